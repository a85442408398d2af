"""Dense batches that an estimator can take as they are.

Cells with the same number of usable samples are stacked, so that NumPy and the kernels see no NaN.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Ints, divide
from ..curves import eigenvectors
from ..curves.features import Features
from ..distributions.quantile_functions import Steps
from .filling import Filler
from .fit_inputs import Inputs, Settings
from .holdout import Holdout
from .screening import Usable

_VALUES_PER_BATCH = 2**19  # With fewer, threads queue for the GIL. More only take memory.
_RESPONSE_VALUES_PER_BATCH = 2**14
_EQUAL = 1e-28  # A variance, as a share of the squared mean, that is only rounding.
_COLLINEAR = 1e-10  # The variance of a mix of standardised covariates that adds nothing.
_SORTED_DIGITS = 10  # Fewer than rounding spoils, and enough to tell curves apart.
_NEGATIVE_ROUNDING = 1e-6  # Of the largest weight, as in cos(90 degrees) in float32.


class Varying(Enum):
    """What differs between the samples of a set."""

    NOTHING = 0
    COVARIATES = 1  # They stand in for the curves wherever a distance is needed.
    CURVES = 2


@dataclass(frozen=True)
class Scaling:
    """The map from plain values to ones whose dot products are integrals.

    All its arrays are (set, point).
    """

    present: Flags
    mean: Floats
    root_weights: Floats  # Of the integration.
    factors: Floats  # One for a lone curve. Else they give each predictor unit total variance.

    def apply(self, points: Floats) -> Floats:
        """Centre and scale (set, sample, point) values."""
        return (points - self.mean[:, None]) * (self.root_weights * self.factors)[:, None]

    def __getitem__(self, sets: slice | Flags | Ints) -> "Scaling":
        return Scaling(*(array[sets] for array in vars(self).values()))


@dataclass(frozen=True)
class Batch:
    """Complete cells with equally many samples, and the same points present."""

    varying: Varying
    sets: Ints  # (set,): its index in the block
    responses: Ints  # (set, response): its index in the block
    samples: Ints  # (set, sample): its index in the block
    n_offered: int  # The samples of the block or the fold, usable or not.
    holdout: Holdout
    scaling: Scaling
    curves: Floats  # (set, sample, point), scaled: what distances and components are taken of
    covariates: Floats  # (set, sample, point), scaled
    raw_y: Floats  # (set, response, sample)
    fillers: tuple[Filler, ...] = ()  # One for each set, with fill="conditional".
    time_of_year: Floats | None = None  # (set, sample), from 0 to 1.
    network: Floats | None = None  # (set, sample, series): the other cells' anomalies.

    @property
    def n(self) -> int:
        return self.samples.shape[1]

    @property
    def _whole_curves(self) -> Floats:
        """The curves. A batch from an outline has none, and a sum over none would pass for zero."""
        if self.curves.shape[1] != self.n:
            raise RuntimeError("This query must declare that it needs the training curves.")
        return self.curves

    @cached_property
    def all_points(self) -> Floats:
        """The samples' curves and covariates side by side, as (set, sample, point)."""
        return self.points(self._whole_curves, self.covariates)

    @cached_property
    def norms(self) -> Floats:
        return np.vecdot(self._whole_curves, self._whole_curves)

    @cached_property
    def remoteness(self) -> Floats:
        """The norms as a key to sort by, in which rounding breaks no ties, as (set, sample)."""
        return divide(self.norms, self.norms.max(axis=1, keepdims=True)).round(_SORTED_DIGITS)

    @cached_property
    def whitening(self) -> Floats:
        """The (set, point, term) matrix that turns covariates into uncorrelated standard terms.

        They are principal axes, so the covariates' order matters only to signs and ties.
        A term that adds nothing is zero.
        """
        if not self.covariates.shape[2]:
            return np.zeros((len(self.sets), 0, 0))
        variances, vectors = eigenvectors.decompose(self.covariates.mT @ self.covariates / self.n)
        spread = np.sqrt(np.where(variances > _COLLINEAR, variances, 0))
        return divide(eigenvectors.fix_signs(vectors), spread[:, None])[..., ::-1]

    @cached_property
    def y_centre(self) -> Floats:
        first = self.raw_y[..., :1]  # Keeps a constant response exact.
        return first + np.mean(self.raw_y - first, axis=-1, keepdims=True)

    @cached_property
    def y_scale(self) -> Floats:
        return np.sqrt(np.mean((self.raw_y - self.y_centre) ** 2, axis=-1, keepdims=True))

    @property
    def y_unit(self) -> Floats:
        """The scale, or one for a constant response."""
        return np.where(self.y_scale > 0, self.y_scale, 1.0)

    @cached_property
    def y(self) -> Floats:
        """The standardised response, which is all that estimators see."""
        return divide(self.raw_y - self.y_centre, self.y_scale)

    @cached_property
    def y_order(self) -> Ints:
        return np.argsort(self.y, axis=-1)

    @cached_property
    def sorted_y(self) -> Floats:
        return np.take_along_axis(self.y, self.y_order, axis=-1)

    @property
    def distribution_of_y(self) -> Steps:
        """The distribution of the training responses."""
        return Steps(self.sorted_y[:, :, None], np.arange(1, self.n + 1) / self.n)

    def unstandardise(self, values: Floats) -> Floats:
        """Undo the standardisation of values shaped (set, response, query, any)."""
        return self.y_centre[..., None] + self.y_scale[..., None] * values

    def standardised(self, values: Floats) -> Floats:
        """Bring values into the standard units of y. A constant response is only centred."""
        return (values - self.y_centre[..., None]) / self.y_unit[..., None]

    def split(self, points: Floats) -> tuple[Floats, Floats]:
        """Split scaled (..., point) values into this batch's curves and covariates."""
        return split_points(points, self.varying, self.covariates.shape[2])

    def points(self, curves: Floats, covariates: Floats) -> Floats:
        """Join curves and covariates into points again, which is the reverse of `split`."""
        if self.varying is not Varying.CURVES:
            curves = np.zeros((*curves.shape[:2], self.scaling.mean.shape[1] - covariates.shape[2]))
        return np.concatenate([curves, covariates], axis=-1) if covariates.shape[2] else curves

    def merge(self, slopes: Floats) -> Floats:
        """Turn slopes along the curves and then the covariates into slopes along all the points."""
        if self.varying is not Varying.COVARIATES:
            return slopes
        as_curves, as_covariates = np.split(slopes, 2, axis=-1)
        merged = np.zeros((*slopes.shape[:-1], self.scaling.mean.shape[1]))
        merged[..., -as_curves.shape[-1] :] = as_curves + as_covariates
        return merged

    def index(self, by_sample: bool = False) -> tuple[Ints, ...]:
        """Return where these cells, and optionally their samples, sit in the block's arrays."""
        if by_sample:
            return self.sets[:, None, None], self.responses[..., None], self.samples[:, None]
        return self.sets[:, None], self.responses

    def select_sets(self, sets: Ints) -> "Batch":
        """Return the batch of some of the sets."""
        arrays = "sets", "responses", "samples", "scaling", "curves", "covariates", "raw_y"
        chosen = {name: getattr(self, name)[sets] for name in arrays}
        chosen["time_of_year"] = None if self.time_of_year is None else self.time_of_year[sets]
        chosen["network"] = None if self.network is None else self.network[sets]
        fillers = tuple(self.fillers[s] for s in sets) if self.fillers else ()
        return replace(self, holdout=self.holdout.select_sets(sets), fillers=fillers, **chosen)

    def replace_responses(self, raw_y: Floats, like: int) -> "Batch":
        """Return the same curves with other responses, all standing in for response `like`."""
        responses = np.repeat(self.responses[:, [like]], raw_y.shape[1], axis=1)
        return replace(self, raw_y=raw_y, responses=responses)


def split_points(points: Floats, varying: Varying, n_covariates: int) -> tuple[Floats, Floats]:
    n_curve_points = points.shape[-1] - n_covariates
    covariates = points[..., n_curve_points:]
    curves = covariates if varying is Varying.COVARIATES else points[..., :n_curve_points]
    return np.ascontiguousarray(curves if curves.shape[-1] else covariates), covariates


def responses_per_batch(n_samples: int) -> int:
    return max(1, _RESPONSE_VALUES_PER_BATCH // n_samples)


def stack(
    usable: list[Usable], inputs: Inputs, settings: Settings, *, singly: bool = False
) -> Iterator[Batch]:
    """Stack the usable cells into batches. With `singly`, each batch has one set."""
    alike = defaultdict(list)
    for cells in usable:
        step = responses_per_batch(len(cells.samples))
        for start in range(0, len(cells.responses), step):
            responses = cells.responses[start : start + step]
            key = len(cells.samples), len(responses), cells.present.tobytes()
            alike[key].append(cells._replace(responses=responses))
    for (n, n_responses, _), members in alike.items():
        by_curves = _VALUES_PER_BATCH // (n * max(n, settings.features.size))
        by_responses = responses_per_batch(n) // n_responses
        step = 1 if singly else max(1, min(by_curves, by_responses))
        for start in range(0, len(members), step):
            yield from _prepare(members[start : start + step], inputs, settings)


def integration_weights(inputs: Inputs, features: Features, sets: Ints, present: Flags) -> Floats:
    """Return the integration weights of all the predictors, as (set, point).

    All the sets have the same points present.
    """
    parts = []
    for predictor, columns, given in zip(
        features.predictors, features.columns, inputs.weights, strict=True
    ):
        if given is None:
            parts.append(np.tile(predictor.grid.weights(present[0, columns]), (len(sets), 1)))
        else:
            parts.append(check_weights(np.where(present[:, columns], given[sets], 0).astype(float)))
    return np.concatenate(parts, axis=1)


def _scale_in_place(
    points: Floats, weights: Floats, present: Flags, features: Features
) -> tuple[Scaling, Ints]:
    """Scale the points, and return the scaling and the value of `Varying` for each set."""
    first = points[:, 0].copy()
    points -= first[:, None]  # Makes equal curves exactly zero.
    shift = points.mean(axis=1)
    points -= shift[:, None]
    scaling = Scaling(present, first + shift, np.sqrt(weights), np.ones(weights.shape))
    points *= scaling.root_weights[:, None]
    varying = np.zeros(len(points), dtype=np.intp)
    for predictor, columns in zip(features.predictors, features.columns, strict=True):
        part = points[..., columns]
        mean = scaling.mean[:, columns]
        variance = np.vecdot(part, part).mean(axis=1)
        varies = variance > _EQUAL * np.vecdot(mean * weights[:, columns], mean)
        part[~varies] = 0
        kind = Varying.CURVES if predictor.is_curve else Varying.COVARIATES
        varying = np.maximum(varying, kind.value * varies)
        if not features.is_one_curve:
            scaling.factors[:, columns] = divide(1.0, np.sqrt(variance * varies))[:, None]
            part *= scaling.factors[:, None, columns]
    return scaling, varying


def _fill_in_place(cells: Usable, points: Floats, inputs: Inputs, features: Features) -> Filler:
    """Complete one set's curves, with a filler that is learnt now or that was stored."""
    points[:, ~cells.present] = np.nan
    if inputs.filling is None:
        return Filler.learn(features, points, cells.present)
    stored = {
        name: values[cells.set, cells.responses[0]] for name, values in inputs.filling.items()
    }
    filler = Filler.restore(features, stored)
    points[:] = filler.fill(points)[0]
    return filler


def _prepare(members: list[Usable], inputs: Inputs, settings: Settings) -> Iterator[Batch]:
    """Fill, scale and stack some cells. They give one batch for each kind of `Varying`."""
    features = settings.features
    sets = np.array([cells.set for cells in members])
    responses = np.array([cells.responses for cells in members])
    samples = np.array([cells.samples for cells in members])
    present = np.array([cells.present for cells in members])
    points = np.ascontiguousarray(inputs.points[sets[:, None], samples], dtype=float)
    fillers = []
    for i, cells in enumerate(members):
        if settings.learns_to_fill:
            fillers.append(_fill_in_place(cells, points[i], inputs, features))
        if cells.has_gaps:
            points[i] = features.fill(points[i], cells.present)
    weights = integration_weights(inputs, features, sets, present)
    scaling, varying = _scale_in_place(points, weights, present, features)
    raw_y = inputs.y[sets[:, None, None], responses[..., None], samples[:, None]]
    raw_y = np.ascontiguousarray(raw_y, dtype=float)
    times = inputs.time_of_year
    network = None if inputs.network is None else inputs.network[sets[:, None], samples]
    for kind in np.unique(varying):
        chosen = slice(None) if (varying == kind).all() else varying == kind
        curves, covariates = split_points(
            points[chosen], Varying(kind), features.n_covariate_points
        )
        yield Batch(
            varying=Varying(kind),
            sets=sets[chosen],
            responses=responses[chosen],
            samples=samples[chosen],
            n_offered=inputs.y.shape[2],
            holdout=inputs.holdout.select_samples(samples[chosen]),
            scaling=scaling[chosen],
            curves=curves,
            covariates=covariates,
            raw_y=raw_y[chosen],
            fillers=tuple(itertools.compress(fillers, varying == kind)),
            time_of_year=None if times is None else times[samples[chosen]],
            network=None if network is None else network[chosen],
        )


def check_weights(weights: Floats) -> Floats:
    """Refuse weights that are infinite or negative, and remove rounding below zero."""
    largest = np.max(np.nan_to_num(weights), axis=-1, keepdims=True)
    if np.isinf(weights).any() or (weights < -_NEGATIVE_ROUNDING * largest).any():
        raise ValueError(
            "weights must be finite and not negative. Use 0 or NaN to leave a grid point out."
        )
    return np.maximum(weights, 0)

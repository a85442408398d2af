"""The fit of a seasonal mean, whose form `answer.seasonal_mean` gives.

The mean is a ridge regression. Each view has a penalty for each harmonic, found by MacKay's
fixed-point steps on the marginal likelihood, so a slope changes with the season only as far as the
data support. The scale and the distribution are fitted to the errors of runs of years that were
held out.
"""

from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ....annual_cycle import harmonics, supported_harmonics
from ....arrays import Arrays, Flags, Floats, Ints, divide
from ....curves.features import Predictor
from ....engine.holdout import Holdout
from ..answer.input_space import InputSpace
from ..answer.mean import Mean
from ..answer.seasonal_mean import (
    CYCLE_HARMONICS,
    N_CYCLE_TERMS,
    N_SLOPE_TERMS,
    SCALE_HARMONICS,
    SLOPE_HARMONICS,
    SeasonalSpace,
)
from ..answer.views import View
from . import scale, tuning
from .candidates import Candidates
from .mean_fitter import MeanFit, MeanFitter
from .sharing import NoPooling

_FREE = 1e-6  # A precision that only keeps collinear terms finite.
_MOST_PRECISION = 1e8
_CYCLE_RIDGE = 1e-5  # For each sample. It steadies the cycle of samples from one season.
_CONSTANT = 1e-7  # Of a feature's spread: anomalies that are smaller are only rounding.

# A seasonal fit has many terms for each feature, so it takes few views. Memories are in steps,
# and the scale uses the first and the third.
_FADES = View("faded means", "fades", (0.3, 2.5, 7, 1, 22, 10**6))
_VALUE = View("value", "fades", (1,))  # Of a covariate, which may be as skewed as rain.
_SEGMENTS = View("parts of the time ahead", "segments", (7,))  # Each day of a week has its own.
_SCORES = View("scores", "scores", (10, 1))


def _is_supported(space: SeasonalSpace, count: int, spare: int = 0) -> Flags:
    """Flag the terms of `count` harmonics that the record supports, as (set, 1, term).

    With `spare`, the record must support that many harmonics more.
    """
    most = supported_harmonics(space.points[..., -1], space.fit.batch.holdout.position)
    orders = (np.arange(1 + 2 * count) + 1) // 2
    return orders <= np.maximum(most - spare, 0)[:, None, None]


def _feature_cycles(space: SeasonalSpace) -> Arrays:
    """Return the annual cycle of each feature, and the factor that standardises its anomalies."""
    features = space.features(space.points)
    waves = harmonics(space.points[..., -1], CYCLE_HARMONICS)
    waves *= _is_supported(space, CYCLE_HARMONICS)
    ridge = _CYCLE_RIDGE * space.fit.batch.n * np.diag(np.arange(N_CYCLE_TERMS) > 0)
    cycle = np.linalg.solve(waves.mT @ waves + ridge, waves.mT @ features)
    spread = np.std(features - waves @ cycle, axis=1)
    is_real = spread > _CONSTANT * np.abs(features).max(axis=1)
    return {"feature_cycle": cycle, "feature_factor": divide(1.0, spread * is_real)}


def _sources(space: SeasonalSpace) -> Ints:
    """For each feature, return the number of its view, or one beyond those for its covariate."""
    features = space.fit.settings.features
    sizes = [predictor.grid.size for predictor in features.predictors if not predictor.is_curve]
    return np.repeat(np.arange(len(space.views) + len(sizes)), [*space.counts, *sizes])


def _penalty_groups(space: SeasonalSpace) -> Ints:
    """Number the terms by their source and harmonic, which share a penalty. Group 0 has none."""
    orders = (np.arange(N_CYCLE_TERMS) + 1) // 2
    of_slopes = (SLOPE_HARMONICS + 1) * _sources(space)[:, None] + orders[:N_SLOPE_TERMS]
    groups = np.concatenate([orders, CYCLE_HARMONICS + 1 + of_slopes.ravel()])
    n_measures, n_hubs = space.fit.settings.network_shape
    groups = np.append(groups, groups.max() + 1 + np.arange(n_measures).repeat(n_hubs))
    if space.fit.settings.effect_points:  # As in `gaussian_process`, no covariate is then shrunk.
        groups[space.covariate_terms] = 0
    return groups


class _Ridge(NamedTuple):
    """The mean of one cell."""

    slopes: Floats
    precisions: Floats
    held_out: Floats
    variance: Floats  # Of the noise, times the design effect.
    freedom: Floats  # Of each term.
    influence: Floats  # (sample, covariate)


def _ridge(
    design: Floats,
    y: Floats,
    weights: Floats,
    design_effect: float,
    folds: list[tuple[Flags, Flags]],
    groups: Ints,
    covariates: Ints,
) -> _Ridge:
    """Fit a weighted ridge regression, with one precision for each of the `groups` of terms.

    A step sets a group's precision to the noise's variance times its degrees of freedom, over the
    sum of its squared slopes.
    """
    roots = np.sqrt(weights)
    weighted = design * roots[:, None]
    # Each fold's test samples are multiplied out once, for the whole fit and for the others'.
    tested = [weighted[test] for _, test in folds]
    grams = [rows.T @ rows for rows in tested]
    gram = np.sum(grams, axis=0)
    products = weighted.T @ (roots * y)
    precisions = np.where(groups == 0, _FREE, tuning.STARTING_PENALTY * len(y))
    for step in range(tuning.PENALTY_STEPS + 1):
        covariance = np.linalg.inv(gram + np.diag(precisions))
        slopes = covariance @ products
        freedom = 1 - precisions * np.diag(covariance)
        squares = max(y @ (weights * y) - slopes @ (2 * products - gram @ slopes), 0)
        variance = design_effect * squares / max(len(y) - freedom.sum(), 1)
        if step < tuning.PENALTY_STEPS:
            sizes = np.bincount(groups, slopes**2)
            used = np.bincount(groups, freedom)
            by_group = np.where(sizes > 0, divide(variance * used, sizes), _MOST_PRECISION)
            precisions = np.where(groups == 0, _FREE, by_group.clip(_FREE, _MOST_PRECISION)[groups])
    held_out = np.empty(len(y))
    for (training, test), own_gram in zip(folds, grams, strict=True):
        in_gap = weighted[~training & ~test]
        precision = gram - own_gram - in_gap.T @ in_gap + np.diag(precisions)
        own_products = products - (roots * y)[~training] @ weighted[~training]
        held_out[test] = design[test] @ np.linalg.solve(precision, own_products)
    influence = weights[:, None] * (design @ covariance[:, covariates])
    return _Ridge(slopes, precisions, held_out, np.array(variance), freedom, influence)


def _ridge_on_some_terms(
    design: Floats,
    is_used: Flags,
    y: Floats,
    weights: Floats,
    design_effect: float,
    folds: list[tuple[Flags, Flags]],
    groups: Ints,
    covariates: Ints,
) -> _Ridge:
    """Do `_ridge` on the flagged terms and the covariates. The other slopes are zero."""
    is_used = np.array(is_used)
    is_used[covariates] = True
    places = np.cumsum(is_used)[covariates] - 1
    found = _ridge(design[:, is_used], y, weights, design_effect, folds, groups[is_used], places)

    def spread_out(values: Floats, otherwise: float) -> Floats:
        whole = np.full(len(groups), otherwise)
        whole[is_used] = values
        return whole

    return found._replace(
        slopes=spread_out(found.slopes, 0.0),
        precisions=spread_out(found.precisions, _MOST_PRECISION),
        freedom=spread_out(found.freedom, 0.0),
    )


def _stacked(cells: list[_Ridge], shape: tuple[int, ...]) -> _Ridge:
    """Return the cells' results as one, whose fields lead with this (set, response) shape."""
    fields = (np.array(field) for field in zip(*cells, strict=True))
    return _Ridge(*(field.reshape(*shape, *field.shape[1:]) for field in fields))


def _folds(holdout: Holdout) -> list[tuple[Flags, Flags]]:
    return holdout.folds(min(tuning.SEASONAL_FOLDS, holdout.units().max() + 1), forward=False)


def _mean_design(space: SeasonalSpace) -> Floats:
    """Return the design without an ensemble's spread, or the root of a curve that is not skewed."""
    is_bent = np.abs(space.fit["root_bend"]) > 1e-100
    of_views = [is_bent[:, p] | (not view.is_rooted) for p, view in space.views]
    of_covariates = [
        np.full(len(is_bent), is_in_the_mean)
        for is_in_the_mean in space.fit.settings.features.is_in_the_mean
    ]
    counts = [*space.counts, *[1] * len(of_covariates)]
    is_used = np.repeat(np.array([*of_views, *of_covariates]).T, counts, axis=1)
    design = space.design(space.points)
    design[..., space.products] *= is_used.repeat(N_SLOPE_TERMS, axis=1)[:, None]
    design[..., :N_CYCLE_TERMS] *= _is_supported(space, CYCLE_HARMONICS)
    # How a slope changes with the season is harder to see than how y does.
    is_supported = _is_supported(space, SLOPE_HARMONICS, spare=1)
    design[..., space.products] *= np.tile(is_supported, is_used.shape[1])
    return design


class SeasonalFitter(MeanFitter):
    """Fits a `SeasonalMean`."""

    space: SeasonalSpace

    def __init__(
        self, space: InputSpace, y: Floats, tried: Candidates, pooling: NoPooling, number: int
    ) -> None:
        super().__init__(space, y, tried, pooling, number)
        holdout = space.fit.batch.holdout
        self.design = _mean_design(self.space)
        self.groups = _penalty_groups(self.space)
        self.folds = [_folds(holdout.select_sets(np.array([s]))) for s in range(len(y))]

    @staticmethod
    def views(predictor: Predictor) -> list[View]:
        if not predictor.is_curve:
            return [_VALUE.rooted()] if predictor.is_number else []
        if predictor.is_ahead and predictor.grid.is_line:
            return [_SEGMENTS.rooted(), _SEGMENTS]
        return [_FADES.rooted(), _FADES, _SCORES] if predictor.grid.is_line else [_SCORES]

    @classmethod
    def predictor_parameters(cls, space: InputSpace) -> Arrays:
        return _feature_cycles(cast(SeasonalSpace, space))

    def dependent_values(self, errors: Floats | None, last: MeanFit | None) -> Floats:
        if errors is not None:
            return errors
        waves = self.design[..., :N_CYCLE_TERMS]
        return self.y - self.y @ waves @ np.linalg.pinv(waves.mT @ waves) @ waves.mT

    def _fit_cell(
        self, s: int, r: int, noise: Floats, design_effect: float
    ) -> tuple[_Ridge, float]:
        """Fit one cell, and return the share of its held-out error that the network removes.

        The network is left out unless that share is clearly positive.
        """
        space = self.space
        y = self.y[s, r]
        fit_terms = partial(
            _ridge_on_some_terms,
            self.design[s],
            y=y,
            weights=1 / noise,
            design_effect=design_effect,
            folds=self.folds[s],
            groups=self.groups,
            covariates=space.covariate_terms,
        )
        varies = np.asarray(self.design[s].any(axis=0))
        alone = fit_terms(varies & (np.arange(len(varies)) < space.products.stop))
        if not space.n_network_terms:
            return alone, 0.0
        together = fit_terms(varies)
        losses = (y - alone.held_out) ** 2 / noise
        gains = losses - (y - together.held_out) ** 2 / noise
        holdout = space.fit.batch.holdout.select_sets(np.array([s]))
        error = np.sqrt(gains.var() * holdout.design_effect(gains[None, None]).item() / len(y))
        if gains.mean() <= tuning.CHANCE_T * error:
            return alone, 0.0
        return together, float(gains.sum() / losses.sum())

    def fit_mean(self, noise: Floats, design_effect: Floats) -> MeanFit:
        space = self.space
        shape = self.y.shape[:2]
        cells = [
            self._fit_cell(s, r, noise[s, r], design_effect[s, r, 0]) for s, r in np.ndindex(shape)
        ]
        ridge = _stacked([found for found, _ in cells], shape)
        self.network_gain = np.reshape([gain for _, gain in cells], shape)
        covariate_factors = space.fit["feature_factor"][:, None, None, sum(space.counts) :]
        return MeanFit(
            coefficients={"fixed_slope": ridge.slopes},
            parameters={"fixed_precision": ridge.precisions},
            fitted=ridge.slopes @ self.design.mT,
            held_out=ridge.held_out,
            variance=ridge.variance,
            freedom=ridge.freedom.sum(axis=-1),
            slope_freedom=ridge.freedom[..., space.covariate_terms],
            influence=ridge.influence * covariate_factors,
        )

    def fit_scale(
        self, terms: Floats, errors: Floats, counted: Flags, design_effect: Floats
    ) -> scale.Scale:
        is_supported = _is_supported(self.space, SCALE_HARMONICS, spare=1)[:, None, :, 1:]
        terms = terms.copy()
        terms[..., 1 : 1 + 2 * SCALE_HARMONICS] *= is_supported
        return scale.regress(terms, errors, counted, design_effect)

    def _variances(self, mean: Mean, labels: Ints, count: int) -> Floats:
        """Return the variance of the mean's part from the features of each label."""
        space = self.space
        slopes = mean.parameters["fixed_slope"][..., space.products]
        slopes = slopes.reshape(*slopes.shape[:2], -1, N_SLOPE_TERMS)
        waves = harmonics(space.points[..., -1], SLOPE_HARMONICS)[:, None]
        parts = waves @ slopes.mT * space.anomalies(space.points)[:, None]
        return np.var(parts @ (labels[:, None] == np.arange(count)), axis=2)

    def _feature_owners(self) -> Ints:
        """Return the number of the predictor that each feature comes from."""
        covariate_owners = self.space.fit.settings.features.covariate_owners
        return np.append(np.repeat(self.space.owners, self.space.counts), covariate_owners)

    def view_sizes(self, mean: Mean) -> Floats:
        return self._variances(mean, _sources(self.space), len(self.space.views))

    def predictor_variances(self, mean: Mean) -> Floats:
        count = len(self.space.fit.settings.features.predictors)
        return self._variances(mean, self._feature_owners(), count)

    def scale_term_owners(self) -> Ints:
        harmonic_terms = np.full(2 * SCALE_HARMONICS, -1)
        return np.append(harmonic_terms, self._feature_owners()[self.space.scale_features])

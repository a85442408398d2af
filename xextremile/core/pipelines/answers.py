"""What fitted cells say about new curves, in the units of y.

Each question is a function of a fit and its new curves. `answer` puts one to a whole block.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays import Arrays, Flags, Floats, divide
from ..curves.fill_values import FILL_SIZE, value_status
from ..distributions import bounds
from ..distributions.laws import Distribution
from ..engine import fpca
from ..engine.context import Fit, Queries
from ..engine.distances import NewCurves
from ..engine.inputs import points_of, read_inputs
from ..engine.protocol import Estimator
from ..evaluation.resampling import Resampling
from ..options import Levels
from . import novelty
from .fitting import Regression, blank, place
from .novelty import Note

Question: TypeAlias = Callable[..., Floats]  # From an estimator, a fit and new curves.

_ULPS = 8 * np.finfo(float).eps  # What standardising a value and undoing that can change.
UNFINISHED = (
    "are unfinished: their last known value was repeated to the end, which can move an estimate "
    "far. Wait for the end, or fit with fill='conditional'."
)


def prepare(fit: Fit, points: Any) -> tuple[NewCurves, Flags]:
    """New (set, query, point) values under the training rules for gaps, and which are usable."""
    features, scaling = fit.settings.features, fit.batch.scaling
    points = np.ascontiguousarray(points[fit.batch.sets], dtype=float)
    usable, variances = np.ones(points.shape[:2], dtype=bool), None
    for s in np.flatnonzero(~(np.abs(points) < FILL_SIZE).all(axis=(1, 2))):
        present = scaling.present[s]
        usable[s] = features.fillable(np.isnan(points[s]), present, fit.options.max_missing)
        for own in features.columns:
            usable[s] &= value_status(points[s, :, own][:, present[own]]) == 0
        points[s, ~usable[s]] = scaling.mean[s]
        if fit.batch.fillers:
            variances = np.zeros(points.shape) if variances is None else variances
            points[s], variances[s] = fit.batch.fillers[s].fill(points[s])
        points[s] = features.fill(points[s], present)
    curves, covariates = fit.batch.split(scaling.apply(points))
    return NewCurves(
        curves=curves, covariates=covariates, unscaled=points, variances=variances
    ), usable


class Asking(NamedTuple):
    question: Question | None  # None if only the notes are wanted.
    shape: tuple[int, ...] = ()  # Of one answer.
    singly: bool = False  # The question takes one set at a time.
    notes: Note = Note.UNFINISHED  # Those to look for.
    warns: bool = False  # Nobody will read the notes, so an unfinished curve must speak up.


def answer(regression: Regression, asking: Asking, block: Arrays) -> Arrays:
    """The `result` as (set, response, query, *shape), NaN where there is none, and the `notes`.

    The block holds the inputs, the kept fields, and `new_0` and so on. If it holds `at`, shaped
    (set, response, query, any), the question gets its cells' share of that too.
    """
    inputs = read_inputs(block, regression.settings)
    points = points_of(block, regression.settings, "new")
    notes = np.zeros((*inputs.y.shape[:2], points.shape[1]), dtype=np.int8)
    result = np.full((*notes.shape, *asking.shape), np.nan)
    for fit in regression.restore(inputs, block, singly=asking.singly):
        new, usable = prepare(fit, points)
        found = Note.UNFINISHED * novelty.unfinished(fit, points[fit.batch.sets])
        for note, find in {Note.OUTSIDE: novelty.outside, Note.SEEN: novelty.seen}.items():
            if note in asking.notes:
                found += note * find(fit, new)
        notes[fit.batch.index()] = (found * usable)[:, None]
        if asking.question is not None:
            extra = {"at": block["at"][fit.batch.index()].astype(float)} if "at" in block else {}
            values = asking.question(regression.estimator_for(fit), fit, new, **extra)
            values.swapaxes(1, 2)[~usable] = np.nan
            result[fit.batch.index()] = values.reshape(*values.shape[:3], *asking.shape)
    if asking.warns and (notes & Note.UNFINISHED).any():
        warnings.warn(f"Some new curves {UNFINISHED}", UserWarning, stacklevel=1)
    return {"result": result, "notes": notes}


def in_y_units(fit: Fit, values: Floats) -> Floats:
    """Standardised (set, response, query, any) values in the units of y, and within its bounds."""
    result = fit.batch.in_y_units(values)
    if np.isnan(fit.bounds).all():
        return result
    # A value on a bound must be that bound, whatever the change of units rounds to.
    standard, plain = fit.standard_bounds[:, :, None, None], fit.bounds[:, :, None, None]
    is_constant = fit.batch.y_scale[..., None] == 0
    result = np.where((values <= standard[..., 0]) & ~is_constant, plain[..., 0], result)
    result = np.where((values >= standard[..., 1]) & ~is_constant, plain[..., 1], result)
    return bounds.clip(result, fit.bounds)


def predict(estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels) -> Floats:
    return in_y_units(fit, new.map(fit, lambda queries, _: estimator.predict(fit, queries, levels)))


def _per_unit(fit: Fit, slopes: Floats) -> Floats:
    """Slopes along the scaled points, as functional derivatives in the units of the data."""
    batch, scaling = fit.batch, fit.batch.scaling
    per_unit = np.where(scaling.present, divide(scaling.factors, scaling.root_weights), np.nan)
    return slopes * batch.y_scale[..., None, None] * per_unit[:, None, None, None]


def derivative(estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels) -> Floats:
    batch = fit.batch
    slopes = batch.merge(new.map(fit, lambda queries, _: estimator.slopes(fit, queries, levels)))
    if not np.isnan(fit.bounds).all():  # An estimate that is held at a bound does not move.
        estimates = predict(estimator, fit, new, levels)
        slopes[(estimates[..., None] == fit.bounds[:, :, None, None]).any(axis=-1)] = 0
    return _per_unit(fit, slopes)


def distribution(estimator: Estimator, fit: Fit, queries: Queries) -> Distribution:
    return estimator.distribution(fit, queries).within(fit.standard_bounds)


def probability(fit: Fit, law: Distribution, at: Floats, *, strictly: bool = False) -> Floats:
    """That y is at most `at`, or below it. `at` is in the units of y."""
    batch = fit.batch
    slack = _ULPS * (
        np.abs(np.nan_to_num(at, posinf=0, neginf=0)) + np.abs(batch.y_centre[..., None])
    )
    found = law.cdf(batch.standardised(at - slack if strictly else at + slack))
    found = np.where(at < fit["lower_bound"][..., None, None], 0, found)
    centre = batch.y_centre[..., None]
    if_constant = at > centre if strictly else at >= centre
    found = np.where(batch.y_scale[..., None] > 0, found, if_constant)
    return np.where(np.isnan(at), np.nan, found)


def cdf(estimator: Estimator, fit: Fit, new: NewCurves, at: Floats) -> Floats:
    return new.map(
        fit, lambda q, rows: probability(fit, distribution(estimator, fit, q), at[:, :, rows])
    )


def quantile(estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels) -> Floats:
    def invert(queries: Queries, rows: slice) -> Floats:
        shape = (*fit.batch.responses.shape, queries.count, len(levels))
        return distribution(estimator, fit, queries).quantile(np.broadcast_to(levels, shape))

    return in_y_units(fit, new.map(fit, invert))


def interval(
    estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling
) -> Floats:
    return bounds.clip(estimator.interval(fit, new, levels, resampling), fit.bounds)


def quantile_interval(
    estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling
) -> Floats:
    return bounds.clip(estimator.quantile_interval(fit, new, levels, resampling), fit.bounds)


def chance_interval(
    estimator: Estimator, fit: Fit, new: NewCurves, at: Floats, resampling: Resampling
) -> Floats:
    def ends(queries: Queries, rows: slice) -> Floats:
        laws = estimator.extreme_laws(fit, queries, resampling)
        return np.stack(
            [probability(fit, law.within(fit.standard_bounds), at[:, :, rows]) for law in laws],
            axis=-1,
        )

    return new.map(fit, ends)


def derivative_interval(
    estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling
) -> Floats:
    from scipy.special import ndtri

    errors = fit.batch.merge(new.map(fit, lambda q, _: estimator.slope_errors(fit, q, levels)))
    margins = ndtri((1 + resampling.confidence) / 2) * _per_unit(fit, errors)
    return derivative(estimator, fit, new, levels)[..., None] + margins[..., None] * [-1, 1]


def tercile_edges(fit: Fit) -> Floats:
    """(set, response, 1, 2), in the units of y."""
    return np.moveaxis(np.quantile(fit.batch.raw_y, [1 / 3, 2 / 3], axis=-1, keepdims=True), 0, -1)


def by_category(up_to_edges: Floats) -> Floats:
    """A value on an edge belongs to the category below it."""
    return np.diff(up_to_edges, prepend=0, append=1).clip(0)


def terciles(estimator: Estimator, fit: Fit, new: NewCurves) -> Floats:
    """The three chances, and then the two edges."""
    edges = tercile_edges(fit).repeat(new.curves.shape[1], axis=2)
    return np.concatenate([by_category(cdf(estimator, fit, new, edges)), edges], axis=-1)


def completed(estimator: Estimator, fit: Fit, new: NewCurves) -> Floats:
    """(set, response, query, 2, point): the filled values, and their standard deviations."""
    assert new.unscaled is not None
    variances = np.zeros(new.unscaled.shape) if new.variances is None else new.variances
    found = np.stack([new.unscaled, np.sqrt(variances)], axis=2)
    found = np.where(fit.batch.scaling.present[:, None, None], found, np.nan)
    return found[:, None].repeat(fit.batch.responses.shape[1], axis=1)


def scores(estimator: Estimator, fit: Fit, new: NewCurves) -> Floats:
    """(set, response, query, curve, component), on each curve's own components."""
    assert new.unscaled is not None
    features, found = fit.settings.features, []
    for number in features.curves:
        own = fit if features.is_one_curve else fpca.of_one_curve(fit, number)
        curves = own.batch.scaling.apply(new.unscaled[..., features.columns[number]])
        found.append(fpca.scores_of(own, curves) * (own["eigenvalues"] > 0)[:, None])
    return np.stack(found, axis=2)[:, None].repeat(fit.batch.responses.shape[1], axis=1)


def components(regression: Regression, block: Arrays) -> Arrays:
    """The FPCA of a model of one curve, from its stored scores."""
    inputs = read_inputs(block, regression.settings)
    sizes = regression.axis_sizes(inputs.y.shape[2])
    results = blank(fpca.DESCRIPTION, inputs.y.shape[:2], sizes)
    for fit in regression.restore(inputs, block):
        place(results, fit.batch, fpca.describe(fit), fpca.DESCRIPTION)
    return results

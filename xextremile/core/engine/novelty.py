"""This module finds how new predictors stand to the training data."""

from functools import partial

import numpy as np

from .. import annual_cycle
from ..arrays import FLOAT32_ROUNDING, Arrays, Flags, Floats, Ints, checksums, divide
from ..curves.fill_values import markers, strongest_marker
from ..distributions import bounds
from ..distributions.quantile_functions import count_up_to
from . import distances, fpca, outline
from .batches import Varying
from .distances import NewCurves
from .estimator_protocol import Estimator
from .fit_context import CurveBlock, Fit
from .fit_inputs import Settings
from .screening import find_reasons
from .stages import Field, Part

# One new sample in (n + 1) / 2 leaves the range of any one measure by chance. A margin, as a share
# of the range, keeps the sum of those chances small, and lets a trend go a few years on.
_MARGIN = 0.05
_LEADING_SCORES = 2
# In training ranges of y. A 99% quantile of 30 years of heavy-tailed floods stays within it.
FAR_RANGES = 2
_MOST_QUERIES = 500  # They suffice to tell how far apart the training curves lie.

FIELDS = {
    "least_known": Field("lower end of the training range", ("range_measure",), per_set=True),
    "greatest_known": Field("upper end of the training range", ("range_measure",), per_set=True),
    "greatest_isolation": Field("squared distance of the loneliest training curve", per_set=True),
}


FLAGS = {
    "unusable": "whether the predictors have too many gaps, or values that cannot be data",
    "unusable_reason": "which predictor made the sample unusable, and why; 0 for none",
    "unfinished": "whether the end of a curve was filled in",
    "outside": "whether the predictors lie beyond the training data",
    "unseen_date": "whether a seasonal model had no training sample near this time of year",
    "far_answer": "whether the answer lies far beyond the training outcomes",
    "in_training": "whether the predictors are those of a training sample",
    "n_filled": "number of missing values of the predictors that were filled in",
    "marker": "a value such as -999 among the predictors that seems to mark missing data",
    "checksum": "CRC-32 of the predictors",
}


def _measures(fit: Fit, curves: Floats, covariates: Floats) -> Floats:
    """Return the covariates, each curve's mean level and the leading scores, as (set, curve,
    measure).
    """
    features = fit.settings.features
    found = [covariates]
    points = fit.batch.scaling.root_weights
    if curves.shape[2] == features.n_curve_points:
        for predictor, columns in zip(features.predictors, features.columns, strict=True):
            if predictor.is_curve:
                level = curves[..., columns] @ points[:, columns, None]
                # Anomalies from a curve's own mean have levels that are only rounding.
                found.append(np.round(divide(level, _largest_level(fit, columns)), 9))
        scores = curves @ fpca.leading_directions(fit, _LEADING_SCORES).mT
        found.append(scores * fit.inverse_sd[..., :_LEADING_SCORES])
    measures = np.concatenate(found, axis=-1)
    unused = len(measure_names(fit.settings)) - measures.shape[2]
    return np.concatenate([measures, np.zeros((*measures.shape[:2], unused))], axis=-1)


def measure_names(settings: Settings) -> list[str]:
    features = settings.features
    names = [f"covariate {i + 1}" for i in range(features.n_covariate_points)]
    names += [f"level of predictor_{i}" for i, p in enumerate(features.predictors) if p.is_curve]
    return names + [f"score {i + 1}" for i in range(_LEADING_SCORES)]


def _largest_level(fit: Fit, columns: slice) -> Floats:
    size = np.sqrt(fit.norms.max(axis=1))
    return (size * np.linalg.norm(fit.batch.scaling.root_weights[:, columns], axis=1))[
        :, None, None
    ]


def _leaves_a_constant(fit: Fit, unscaled: Floats) -> Flags:
    """Flag queries that change a predictor that never varied in training."""
    scaling = fit.batch.scaling
    is_constant = (scaling.factors == 0) & (scaling.root_weights > 0)
    has_moved = ~np.isclose(unscaled, scaling.mean[:, None], rtol=FLOAT32_ROUNDING, atol=0)
    return (has_moved & is_constant[:, None]).any(axis=-1)


def _measure_by_outline(fit: Fit, queries: CurveBlock) -> Floats:
    """Return the squared distances to the training curves, as far as an outline can tell.

    What two curves have beyond the principal components is taken to be unrelated.
    """
    scores = queries.curves @ fpca.all_directions(fit).mT
    norms = np.vecdot(queries.curves, queries.curves)
    products = scores @ fit["scores"].mT
    return queries.out_of_reach(distances.products_to_distances(products, norms, fit.norms))


def _nearest(queries: CurveBlock, squared: Floats) -> Floats:
    """Return the squared distance to the nearest other training curve, as (set, 1, query)."""
    others = queries.own[..., None] != np.arange(squared.shape[2])
    return squared.min(axis=-1, initial=np.inf, where=others)[:, None]


def _isolation(fit: Fit, queries: CurveBlock) -> Floats:
    """Return `_nearest` as a query measures it, which is by the outline if there is one."""
    is_outlined = fit.settings.has_outline and fit.batch.varying is Varying.CURVES
    squared = _measure_by_outline(fit, queries) if is_outlined else queries.squared
    return _nearest(queries, squared)


def _training_isolation(fit: Fit, queries: CurveBlock) -> Floats:
    """Return the larger of the exact and the estimated isolation, which limits false alarms.

    An outline overrates the distances among many rough curves, and underrates them among the few
    curves that its components were fitted to.
    """
    return np.maximum(_nearest(queries, queries.squared), _isolation(fit, queries))


def find_ranges(fit: Fit) -> Arrays:
    known = _measures(fit, fit.batch.curves, fit.batch.covariates)
    low = known.min(axis=1)
    high = known.max(axis=1)
    margin = _MARGIN * (high - low) + 1e-8
    apart = distances.map_training(
        fit, Part(), partial(_training_isolation, fit), most=_MOST_QUERIES
    )
    return {
        "least_known": low - margin,
        "greatest_known": high + margin,
        "greatest_isolation": (1 + 1e-9) * apart.max(axis=(1, 2)),
    }


def flag_outside(fit: Fit, new: NewCurves) -> Flags:
    """Flag the new curves that lie beyond the training data, as (set, query)."""
    assert new.unscaled is not None
    known = fit.found if "least_known" in fit.found else find_ranges(fit)
    measured = _measures(fit, new.curves, new.covariates).swapaxes(0, 1)
    beyond = ((measured < known["least_known"]) | (measured > known["greatest_known"])).any(-1).T
    beyond |= _leaves_a_constant(fit, new.unscaled)
    if fit.batch.curves.shape[2] == fit.settings.features.n_curve_points:
        isolation = new.map(fit, lambda queries, _: _isolation(fit, queries))[:, 0]
        is_isolated = isolation > known["greatest_isolation"][:, None]
        # By an outline, even a training curve lies apart from itself.
        beyond |= is_isolated & (_count_equal_samples(fit, new) == 0)
    return beyond


def flag_outside_baselines(fit: Fit, baseline: NewCurves, new: NewCurves) -> Flags:
    """Flag baselines that lie beyond the training data.

    Along an effect it is meant to lie far out, and its band says so.
    """
    points = list(fit.settings.effect_points)
    covariates = baseline.covariates.copy()
    covariates[..., points] = new.covariates[..., points]
    curves = covariates if fit.batch.varying is Varying.COVARIATES else baseline.curves
    return flag_outside(fit, NewCurves(curves, covariates, baseline.unscaled))


def unfinished(fit: Fit, is_missing: Flags, no_such_day: Flags) -> Flags:
    """Flag the curves that lack their end, from (set, query, point) and (query, point) flags."""
    features = fit.settings.features
    found = np.zeros(is_missing.shape[:2], dtype=bool)
    for predictor, columns in zip(features.predictors, features.columns, strict=True):
        order = columns.start + predictor.grid.ascending
        order = order[fit.batch.scaling.present[0, order]]
        if predictor.grid.is_line and order.size:
            last = order[-1 - np.argmin(no_such_day[:, order[::-1]], axis=1)]
            found |= is_missing[:, np.arange(len(last)), last]
    return found


def _count_equal_samples(fit: Fit, new: NewCurves) -> Ints:
    """Count the training samples that equal each query, as (set, query)."""
    known = np.sort(outline.training_fingerprints(fit))
    sums = outline.fingerprints(fit.batch.points(new.curves, new.covariates))
    rounding = 1e-11 * np.abs(known).max(axis=1, keepdims=True)
    return count_up_to(known, sums + rounding) - count_up_to(known, sums - rounding)


def find_block_reasons(fit: Fit, points: Floats) -> Ints:
    """Return why each of a block's new samples is unusable, as (set, query)."""
    pairs = zip(points[fit.batch.sets], fit.batch.scaling.present, strict=True)
    return np.array([find_reasons(own, present, fit.settings) for own, present in pairs])


def flag_far_answers(estimator: Estimator, fit: Fit, new: NewCurves) -> Flags:
    """Flag the (set, response, query) answers that lie far beyond all the training outcomes."""
    batch = fit.batch
    if not estimator.abilities.has_tail:
        # Their answers are costly, and go far only for predictors that are far.
        new_points = batch.points(new.curves, new.covariates)
        largest = np.vecdot(batch.all_points, batch.all_points).max(axis=1, keepdims=True)
        if (np.vecdot(new_points, new_points) <= largest).all():
            return np.zeros((*batch.responses.shape, new.curves.shape[1]), dtype=bool)
    answers = new.map(fit, lambda queries, _: estimator.answer_range(fit, queries))
    if estimator.abilities.has_distribution:
        answers = bounds.clip(answers, fit.standard_bounds)
    lowest = batch.y.min(axis=-1, keepdims=True)
    highest = batch.y.max(axis=-1, keepdims=True)
    excess = np.maximum(answers.max(axis=-1) - highest, lowest - answers.min(axis=-1))
    return (excess > FAR_RANGES * (highest - lowest)) & (highest > lowest)


def flag_unseen_dates(fit: Fit, new: NewCurves) -> Flags:
    """Flag the (set, query) times of year near which a seasonal fit had no sample."""
    known = fit.batch.time_of_year
    if not fit.options.seasonal or known is None or new.time_of_year is None:
        return np.zeros(new.curves.shape[:2], dtype=bool)
    return annual_cycle.is_uncovered(new.time_of_year, known)


def flags(
    fit: Fit,
    new: NewCurves,
    points: Floats,
    no_such_day: Flags | None,
    usable: Flags,
    is_wanted: bool,
) -> Arrays:
    """Return the `FLAGS` of a block's new points, as (set, query).

    Those that are costly to compute are left out unless `is_wanted`.
    """
    found: Arrays = {"unusable": ~usable}
    if not usable.all():
        found["unusable_reason"] = find_block_reasons(fit, points)
    if is_wanted:
        found["checksum"] = checksums(points[fit.batch.sets])
        each = []
        for columns in fit.settings.features.columns:
            curves = points[fit.batch.sets, :, columns]
            each.append(markers(curves, curves.shape[-1]))
        found["marker"] = strongest_marker(each)
        found |= {
            "outside": usable & flag_outside(fit, new),
            "unseen_date": usable & flag_unseen_dates(fit, new),
            "in_training": usable & (_count_equal_samples(fit, new) == 1),
        }
    is_missing = np.isnan(points[fit.batch.sets])
    if is_missing.any():
        no_such_day = np.zeros(points.shape[1:], bool) if no_such_day is None else no_such_day
        found["unfinished"] = usable & unfinished(fit, is_missing, no_such_day)
        is_filled = is_missing & ~no_such_day & fit.batch.scaling.present[:, None]
        found["n_filled"] = usable * is_filled.sum(axis=-1)
    return found

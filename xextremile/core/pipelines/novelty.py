"""Whether new predictors lie beyond the training data."""

import numpy as np

from ..arrays import FLOAT32_ROUNDING, Flags, Floats, divide
from ..engine import distances
from ..engine.context import Fit, Queries
from ..engine.distances import NewCurves
from ..engine.protocol import Estimator
from ..engine.stages import Part

# One new sample in (n + 1) / 2 leaves the range of any one measure by chance. A margin, as a share
# of the range, keeps the sum of those chances small, and lets a trend go a few years on.
_MARGIN = 0.05
_LEADING_SCORES = 2
_MOST_QUERIES = 500  # They suffice to tell how far apart the training curves lie.


def _measures(fit: Fit, curves: Floats, covariates: Floats, scores: Floats) -> Floats:
    """(set, curve, measure): each curve's mean level, the leading scores, and the covariates."""
    features, found = fit.settings.features, [covariates]
    points = fit.batch.scaling.root_weights
    if curves.shape[2] == features.n_curve_points:
        for predictor, own in zip(features.predictors, features.columns, strict=True):
            if predictor.is_curve:
                level = curves[..., own] @ points[:, own, None]
                # Anomalies from a curve's own mean have levels that are only rounding.
                found.append(np.round(divide(level, _largest_level(fit, own)), 9))
        found.append(scores[..., :_LEADING_SCORES] * fit.inverse_sd[..., :_LEADING_SCORES])
    return np.concatenate(found, axis=-1)


def _largest_level(fit: Fit, own: slice) -> Floats:
    size = np.sqrt(fit.batch.norms.max(axis=1))
    return (size * np.linalg.norm(fit.batch.scaling.root_weights[:, own], axis=1))[:, None, None]


def _out_of_range(fit: Fit, new: NewCurves) -> Flags:
    known = _measures(fit, fit.batch.curves, fit.batch.covariates, fit["scores"])
    low, high = known.min(axis=1, keepdims=True), known.max(axis=1, keepdims=True)
    margin = _MARGIN * (high - low) + 1e-8
    measured = _measures(fit, new.curves, new.covariates, new.scores)
    return ((measured < low - margin) | (measured > high + margin)).any(axis=-1)


def _leaves_a_constant(fit: Fit, unscaled: Floats) -> Flags:
    """A predictor that never varied in training, such as a flag that was always off, has moved."""
    scaling = fit.batch.scaling
    is_constant = (scaling.factors == 0) & (scaling.root_weights > 0)
    has_moved = ~np.isclose(unscaled, scaling.mean[:, None], rtol=FLOAT32_ROUNDING, atol=0)
    return (has_moved & is_constant[:, None]).any(axis=-1)


def _to_nearest_other(queries: Queries) -> Floats:
    others = queries.own[..., None] != np.arange(queries.squared.shape[2])
    return queries.squared.min(axis=-1, initial=np.inf, where=others)[:, None]


def _isolated(fit: Fit, new: NewCurves) -> Flags:
    """Farther from every training curve than any of those is from the rest."""
    known = distances.map_training(fit, Part(), _to_nearest_other, most=_MOST_QUERIES)
    nearest = new.map(fit, lambda queries, _: _to_nearest_other(queries))
    return (nearest > (1 + 1e-9) * known.max(axis=2, keepdims=True))[:, 0]


def outside(estimator: Estimator, fit: Fit, new: NewCurves) -> Floats:
    """One or zero, as (set, response, query)."""
    assert new.unscaled is not None
    beyond = _out_of_range(fit, new) | _leaves_a_constant(fit, new.unscaled)
    if fit.batch.curves.shape[2] == fit.settings.features.n_curve_points:
        beyond |= _isolated(fit, new)
    return np.repeat(1.0 * beyond[:, None], fit.batch.responses.shape[1], axis=1)

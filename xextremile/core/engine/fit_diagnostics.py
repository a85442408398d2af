"""This module computes the fitted values, and some checks on them."""

import numpy as np

from ..arrays import Arrays, Floats
from ..distributions import bounds
from ..distributions.levels import distortion
from .estimator_protocol import Abilities
from .fit_context import Fit
from .stages import Field

_ROUNDING = 1e-9  # In standard deviations of y.


def fields(abilities: Abilities) -> dict[str, Field]:
    found = {
        "fitted": Field("fitted values", ("sample", "tau")),
        "crossing_rate": Field("share of samples whose fitted levels cross", is_diagnostic=True),
    }
    if abilities.holds_out_fitted:
        name = "held-out mean squared error of the mean"
        found["cv_error"] = Field(name, is_diagnostic=True, power_of_y=2)
    ratio = Field("fitted spread over the spread of the residuals", is_diagnostic=True)
    return found | ({"spread_ratio": ratio} if abilities.has_distribution else {})


def crossing_rate(fitted: Floats, levels: tuple[float, ...]) -> Floats:
    steps = np.diff(fitted[..., np.argsort(levels)], axis=-1)
    return (steps < -_ROUNDING).any(axis=-1).mean(axis=-1)


def spread_ratio(y: Floats, fitted: Floats, mean: Floats, levels: tuple[float, ...]) -> Floats:
    """Return the fitted spread over that of the residuals.

    It is NaN where there is no spread to compare with: at tau = 0.5 alone, or without noise.
    """
    farthest = min(levels, key=lambda tau: (-round(abs(tau - 0.5), 12), tau))
    spread = np.mean(fitted[..., levels.index(farthest)] - mean, axis=-1)
    residuals = y - mean
    n = y.shape[-1]
    weights = np.diff(distortion(np.arange(n + 1) / n, farthest))
    expected = np.vecdot(np.sort(residuals), weights) - residuals.mean(axis=-1)
    return spread / np.where(np.abs(expected) > _ROUNDING, expected, np.nan)


def levels_to_fit(fit: Fit, abilities: Abilities) -> tuple[float, ...]:
    """Return the levels asked for, then the mean if the spread ratio needs it."""
    levels = fit.options.tau
    return levels if 0.5 in levels or not abilities.has_distribution else (*levels, 0.5)


def summarise(fit: Fit, values: Floats, abilities: Abilities) -> Arrays:
    """Return the fields, from values at `levels_to_fit` shaped (set, response, sample, level)."""
    levels = fit.options.tau
    fitted = values[..., : len(levels)]
    found = {
        "fitted": bounds.clip(fit.batch.unstandardise(fitted), fit.bounds),
        "crossing_rate": crossing_rate(fitted, levels),
    }
    if abilities.has_distribution:
        mean = values[..., levels_to_fit(fit, abilities).index(0.5)]
        found["spread_ratio"] = spread_ratio(fit.batch.y, fitted, mean, levels)
        if abilities.holds_out_fitted:
            found["cv_error"] = np.mean(((fit.batch.y - mean) * fit.batch.y_scale) ** 2, axis=-1)
    return found

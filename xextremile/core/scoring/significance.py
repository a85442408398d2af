"""This module tests whether a cell beats climatology, and which of many p-values stand out."""

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..engine.holdout import Holdout

FALSE_DISCOVERY_RATE = 0.1


def discoveries(p_values: Floats) -> Flags:
    """Flag the p-values that pass Benjamini and Hochberg's rule, among those that are not NaN."""
    from scipy.stats import false_discovery_control

    known = np.isfinite(p_values)
    passed = np.zeros(np.shape(p_values), dtype=bool)
    if known.any():
        passed[known] = false_discovery_control(p_values[known]) <= FALSE_DISCOVERY_RATE
    return passed


def _totals(values: Floats, units: Ints) -> Floats:
    order = np.argsort(units, kind="stable")
    starts = np.searchsorted(units[order], np.arange(units.max() + 1))
    return np.add.reduceat(values[..., order], starts, axis=-1)


def total_with_error(values: Floats, holdout: Holdout) -> tuple[Floats, Floats, Floats]:
    """Return the sum over the last axis, its standard error, and that error's degrees of freedom.

    The error comes from the totals of groups. A gap adds their covariances, with Newey and West's
    weights. With under two groups, the degrees of freedom are NaN.
    """
    units = holdout.units()
    counts = _totals(1.0 * ~np.isnan(values), units)
    totals = _totals(np.nan_to_num(values), units)
    total = totals.sum(axis=-1)
    n_units = np.sum(counts > 0, axis=-1)
    centred = totals - counts * (total / np.maximum(counts.sum(axis=-1), 1))[..., None]
    variance = np.vecdot(centred, centred)
    n_lags = 2 * holdout.gap
    for lag in range(1, min(n_lags + 1, totals.shape[-1])):
        variance += (
            2 * (1 - lag / (n_lags + 1)) * np.vecdot(centred[..., lag:], centred[..., :-lag])
        )
    freedom = np.maximum(n_units / (holdout.gap + 1) - 1, 1)
    error = np.sqrt(variance.clip(0) * (freedom + 1) / freedom)
    return total, error, np.where(n_units > 1, freedom, np.nan)


def p_value(lead: Floats, holdout: Holdout, variance_factor: float = 1.0) -> Floats:
    """Test whether the mean of the (set, response, sample) leads over a reference is positive.

    It is Diebold and Mariano's test.
    """
    from scipy.special import stdtr

    total, error, freedom = total_with_error(lead, holdout)
    error = error * np.sqrt(variance_factor)
    statistic = np.where(error > 0, total / np.where(error > 0, error, 1), -np.inf)
    return stdtr(freedom, -statistic)

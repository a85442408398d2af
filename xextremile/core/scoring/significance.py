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


def p_value(lead: Floats, holdout: Holdout) -> Floats:
    """Test whether the mean of the (set, response, sample) leads over climatology is positive.

    It is Diebold and Mariano's test on the totals of groups. A gap adds their covariances, with
    Newey and West's weights.
    """
    from scipy.special import stdtr

    units = holdout.units()
    counts = _totals(1.0 * ~np.isnan(lead), units)
    totals = _totals(np.nan_to_num(lead), units)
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
    statistic = np.where(error > 0, total / np.where(error > 0, error, 1), -np.inf)
    return np.where(n_units > 1, stdtr(freedom, -statistic), np.nan)

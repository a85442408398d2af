"""The recent values of a network's hubs, as standardised anomalies without gaps.

A hub is one of the few cells whose values all the others may use. Arrays are (sample, series), with
one series for each hub and measure. What is done here is part of the file format.
"""

import numpy as np

from ..annual_cycle import harmonics, nearest_covered, supported_harmonics
from ..arrays import Floats, divide
from ..curves.fill_values import FILL_SIZE
from ..distributions.fourth_root import NO_BEND, MirroredRoot, skewness

_HARMONICS = 3
_CYCLE = [f"cycle {i}" for i in range(1 + 2 * _HARMONICS)]
TERMS = "root anchor", "root bend", "factor", "lowest credible", "highest credible", *_CYCLE
# How far a new value may pass the training extremes, in their distances from the mean. A flood can
# be several times the record, whereas a value far below any other is more likely a dead sensor.
_MARGIN_BELOW = 0.25
_MARGIN_ABOVE = 3.0
_LEAST_SKEWNESS = 0.5  # A series with more is an amount, and is seen through its fourth root.
_LINEAR_RANGE = 0.1  # Of the root, as a share of the mean distance from its anchor.
_FEWEST_KNOWN = 0.5  # The share of the samples that a series needs. With fewer it is not used.
_RIDGE = 0.02  # Of the correlations from which a silent hub is guessed. Neighbours are collinear.
_CONSTANT = 1e-9  # Of a series' size: a spread that is smaller is only rounding.


def _as_data(values: Floats) -> Floats:
    """Return the values with NaN for infinities and fill values, which cannot be data."""
    return np.where(np.abs(values) < FILL_SIZE, values, np.nan).astype(float)


def _learn_series(values: Floats, waves: Floats) -> Floats:
    """Return the `TERMS` of one series without gaps."""
    is_amount = skewness((values - values.mean())[:, None]).item() > _LEAST_SKEWNESS
    anchor = values.min()
    bend = 1 / (_LINEAR_RANGE * (values.mean() - anchor)) if is_amount else NO_BEND
    rooted = MirroredRoot(anchor, np.array(bend)).apply(values)
    cycle = np.linalg.lstsq(waves, rooted, rcond=1e-6)[0]
    spread = np.std(rooted - waves @ cycle)
    factor = 1 / spread if spread > _CONSTANT * np.abs(values).max() else 0.0
    lowest = anchor - _MARGIN_BELOW * (values.mean() - anchor)
    highest = values.max() + _MARGIN_ABOVE * (values.max() - values.mean())
    return np.concatenate([[anchor, bend, factor, lowest, highest], cycle])


def _standardise(values: Floats, time_of_year: Floats, terms: Floats) -> Floats:
    anchor, bend, factor = terms[:3]
    rooted = MirroredRoot(anchor, bend).apply(_as_data(values))
    anomalies = (rooted - harmonics(time_of_year, _HARMONICS) @ terms[-len(_CYCLE) :]) * factor
    return np.where(factor > 0, anomalies, 0)


def _fill_silent(anomalies: Floats, training: Floats) -> Floats:
    """Replace each NaN by its expectation given the other series, as they went in training."""
    is_missing = np.isnan(anomalies)
    filled = np.nan_to_num(anomalies)
    if not is_missing.any():
        return filled
    products = np.nan_to_num(training).T @ np.nan_to_num(training)
    sizes = np.sqrt(np.diag(products))
    correlations = divide(products, np.outer(sizes, sizes))
    precision = np.linalg.inv(correlations + _RIDGE * np.eye(len(sizes)))
    patterns, which = np.unique(is_missing, axis=0, return_inverse=True)
    for number, silent in enumerate(patterns):
        rows = np.flatnonzero(which.ravel() == number)
        pull = precision[silent] @ filled[rows].T
        filled[np.ix_(rows, silent)] = -np.linalg.solve(precision[np.ix_(silent, silent)], pull).T
    return filled


def learn_anomalies(values: Floats, time_of_year: Floats) -> tuple[Floats, Floats]:
    """Return the training anomalies, and the (term, series) numbers that make them."""
    values = _as_data(values)
    waves = harmonics(time_of_year, _HARMONICS)
    most = supported_harmonics(time_of_year[None], np.arange(len(values))[None]).item()
    waves[:, 1 + 2 * most :] = 0
    terms = np.zeros((len(TERMS), values.shape[1]))
    for number, series in enumerate(values.T):
        is_known = ~np.isnan(series)
        if is_known.mean() >= _FEWEST_KNOWN:
            terms[:, number] = _learn_series(series[is_known], waves[is_known])
    anomalies = _standardise(values, time_of_year, terms)
    return _fill_silent(anomalies, anomalies), terms


def find_anomalies(
    values: Floats, time_of_year: Floats, terms: Floats, training: Floats, training_times: Floats
) -> Floats:
    """Return the anomalies of new values, by the `terms` that the `training` anomalies gave."""
    times = nearest_covered(time_of_year[None], training_times[None])[0]
    return _fill_silent(_standardise(values, times, terms), training)

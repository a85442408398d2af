"""A climatology is the distribution of the training outcomes: all, a site's, or a season's.

It is the reference for skill, and its thirds are the terciles.
"""

from typing import NamedTuple

import numpy as np

from .. import annual_cycle
from ..arrays import Flags, Floats
from ..distributions.quantile_functions import Steps
from ..engine import answer_units
from ..engine.fit_context import Fit

_FEWEST_OF_ITS_OWN = 5  # With fewer training samples, a site or a date has no climatology.
# In years. A sample's weight falls to zero at this distance, so a month has its two neighbours.
_REACH = 45 / 365
# In years. A shorter record has few samples near any date, so its reach is wider in proportion.
_FULL_RECORD = 4.5
_THIRDS = np.array([1 / 3, 2 / 3])


class Climatology(NamedTuple):
    distribution: Steps  # In standard units.
    n_samples: Floats | int  # Their effective number.


def _anomalies(fit: Fit) -> tuple[Floats, Floats]:
    """Return the annual cycle of y, and the distances from it.

    An outcome on a bound stays there.
    """
    batch = fit.batch
    assert batch.time_of_year is not None
    n_units = max(len(np.unique(batch.holdout.units())), 1) / (batch.holdout.gap + 1)
    most = None
    if not fit.settings.as_format_4:
        most = annual_cycle.supported_harmonics(batch.time_of_year, batch.holdout.position)
    n_effective = np.full(batch.y_scale.shape, n_units)
    cycle = annual_cycle.fit(batch.time_of_year, batch.y, n_effective, most)
    anomalies = batch.y - annual_cycle.evaluate(cycle, batch.time_of_year)
    limits = fit.bounds
    anomalies = np.where(batch.raw_y <= limits[..., :1], -np.inf, anomalies)
    return cycle, np.where(batch.raw_y >= limits[..., 1:], np.inf, anomalies)


def _weighted(values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the sorted (set, response, sample) values, the CDF at them, and their effective
    number.
    """
    order = np.argsort(values, axis=-1)[:, :, None]
    totals = np.cumsum(np.take_along_axis(weights[:, None], order, axis=3), axis=3)
    n_effective = weights.sum(axis=-1) ** 2 / np.sum(weights**2, axis=-1)
    ascending = np.take_along_axis(values[:, :, None], order, axis=3)
    return ascending, totals / totals[..., -1:], n_effective[:, None, :, None]


def find_climatology(
    fit: Fit, is_own: Flags | None = None, time_of_year: Floats | None = None
) -> Climatology:
    """Return each query's climatology, from the samples that the (set, query, sample) flags mark.

    With (set, query) times of year, the samples from nearby dates are moved along the annual cycle
    to each query's date.
    """
    batch = fit.batch
    if is_own is None and time_of_year is None:
        return Climatology(batch.distribution_of_y, batch.n)
    weights = np.ones((1, 1, batch.n))
    if is_own is not None:
        weights = 1.0 * (is_own | (is_own.sum(axis=-1, keepdims=True) < _FEWEST_OF_ITS_OWN))
    values, cdf, count = _weighted(batch.y, weights)
    if time_of_year is not None and batch.time_of_year is not None:
        reach: Floats | float = _REACH
        if not fit.settings.as_format_4:
            time_of_year = annual_cycle.nearest_covered(time_of_year, batch.time_of_year)
            years = annual_cycle.count_years(batch.time_of_year, batch.holdout.position)
            reach = _REACH * np.maximum(_FULL_RECORD / np.maximum(years, 0.1), 1)[:, None, None]
        distances = annual_cycle.distance_in_year(
            time_of_year[..., None], batch.time_of_year[:, None]
        )
        near = weights * (1 - distances / reach).clip(0)
        is_known = np.sum(near > 0, axis=-1, keepdims=True) >= _FEWEST_OF_ITS_OWN
        cycle, anomalies = fit.memo.keep("anomalies", lambda: _anomalies(fit))
        anomalies, *others = _weighted(anomalies, np.where(is_known, near, 1))
        moved = anomalies + annual_cycle.evaluate(cycle, time_of_year)[..., None]
        pairs = zip((moved, *others), (values, cdf, count), strict=True)
        values, cdf, count = (np.where(is_known[:, None], *pair) for pair in pairs)
    return Climatology(Steps(values, cdf).clip_to(fit.standard_bounds), count[..., 0])


def tercile_edges(fit: Fit, time_of_year: Floats | None, n_queries: int) -> Floats:
    """Return the two edges of the terciles as (set, response, query, 2), in the units of y."""
    if time_of_year is None or not fit.settings.is_all_year:
        edges = np.quantile(fit.batch.raw_y, _THIRDS, axis=-1, keepdims=True)
        return np.moveaxis(edges, 0, -1).repeat(n_queries, axis=2)
    thirds = np.broadcast_to(_THIRDS, (*fit.batch.responses.shape, n_queries, 2))
    return answer_units.round_to_outcomes(
        fit, find_climatology(fit, None, time_of_year).distribution.quantile(thirds)
    )

"""This module takes a statistic of a series over each of some periods."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._align.result_coords import description
from .._align.units import accumulated, parse_rate
from .._findings import Finding, MissingDataWarning, warn
from .._time import value_periods
from .._time.calendar_numbers import DAY, DAYS_A_MONTH
from .._time.periods import Periods
from .._time.time_axis import TimeAxis
from .._time.value_periods import Coverage
from ..core.arrays import Flags, Floats, Ints
from ..core.curves.fill_values import is_fill_value, markers
from .cut_curves import gather

_LONGEST_HOLIDAY = 5  # In steps. A longer break at a period's edge means that the series stops.
WITHIN = "time_in_period"
_TALLIES = 4  # The numbers that `_tally` gives.
_EVEN = 1e-3  # Lengths that differ by less, as whole seconds may, count alike.
GIVE_BOUNDS = "If the values cover other periods, give their file CF bounds and use open_series."


class _PeriodValues(NamedTuple):
    """These are the values that count for each period."""

    places: Ints  # (period, any): in the order of time, padded with -1.
    expected: Floats  # How many it should have. Infinite if the series starts or stops within it.
    is_cut_across: Flags  # A value lies partly inside it, and partly outside.


def _elapsed_days(axis: TimeAxis, seconds: Ints) -> Floats:
    """Convert times to days. A business-day series does not count its weekends."""
    return seconds / DAY if axis.weekdays is None else 1.0 * axis.business_days(seconds // DAY)


def _assign_to_periods(axis: TimeAxis, covered: Coverage, wanted: Periods) -> _PeriodValues:
    """Find the values that count for each period, and how many there should be."""
    begin, stop = (np.searchsorted(covered.anchor, edge) for edge in (wanted.start, wanted.end))
    places = begin[:, None] + np.arange(max(np.max(stop - begin), 1))
    first = begin.clip(max=len(covered.anchor) - 1)
    last = (stop - 1).clip(0)

    start, end = (_elapsed_days(axis, edge) for edge in covered.periods[:2])
    lengths = np.maximum(end - start, 1 / DAY)
    absent = np.round((start[1:] - end[:-1]) / lengths[:-1]).clip(0)  # In steps, after each value.
    breaks = np.array([np.inf, *absent, np.inf])
    absent_so_far = np.cumsum([0, *absent])
    lead_in = start[first] - _elapsed_days(axis, wanted.start)
    lead_out = _elapsed_days(axis, wanted.end) - end[last]
    # An absent value at an edge is lacking only if its anchor would have been inside.
    phase = (_elapsed_days(axis, covered.anchor) - start) / lengths
    before = np.floor(lead_in / lengths[first] + phase[first] + 1e-6).clip(0, breaks[first])
    after = np.ceil(lead_out / lengths[last] - phase[last] - 1e-6).clip(0, breaks[last + 1])

    expected = stop - begin + before + after + absent_so_far[last] - absent_so_far[first]
    stops = (before > 0) & (breaks[first] >= _LONGEST_HOLIDAY)
    stops |= (after > 0) & (breaks[last + 1] >= _LONGEST_HOLIDAY)
    expected = np.where(stops | (stop == begin), np.inf, expected)
    misfit = np.maximum(np.abs(lead_in) * (before == 0), np.abs(lead_out) * (after == 0))
    # A day that is read from 09:00 to 09:00 still counts as that day, but none is a part of a day.
    are_whole_days = (wanted.start % DAY == 0) & (wanted.end % DAY == 0)
    least = np.where(are_whole_days, min(covered.step, 1), 1 / DAY)
    is_cut_across = np.isfinite(expected) & (misfit > least - 1e-6)
    return _PeriodValues(np.where(places < stop[:, None], places, -1), expected, is_cut_across)


def _check_fit(covered: Coverage, wanted: Periods, members: _PeriodValues) -> Flags:
    """Warn of periods whose edges cut through values, and flag those that can have no outcome."""
    if not members.is_cut_across.any():
        return members.is_cut_across
    number = int(members.is_cut_across.argmax())
    places = members.places[number][members.places[number] >= 0]
    used = covered.periods._replace(
        start=covered.periods.start[places[:1]], end=covered.periods.end[places[-1:]]
    )
    verb = "cover" if covered.is_known else "seem to cover"
    found = (
        f"The values do not add up to {members.is_cut_across.sum()} of the periods wanted: for "
        f"{wanted.text(number)}, they {verb} {used.text(0)}."
    )
    cure = "Choose periods that start and end with the values, or use finer data."
    if not covered.is_known:
        cure = f"{cure} {GIVE_BOUNDS}"
    if not (covered.is_known and covered.months):
        warn(
            Finding(
                f"{found} They were used. {cure}",
                code="misfit_periods_used",
                data={"count": int(members.is_cut_across.sum())},
            )
        )
        return np.zeros_like(members.is_cut_across)
    if members.is_cut_across.sum() == np.isfinite(members.expected).sum():
        raise ValueError(f"{found} {cure}")
    warn(
        Finding(
            f"{found} Those are NaN. {cure}",
            code="misfit_periods_dropped",
            data={"count": int(members.is_cut_across.sum())},
        )
    )
    return members.is_cut_across


def _weight_by_length(
    values: xr.Variable, statistic: str, weights: xr.Variable, units: str, covered: Coverage
) -> tuple[xr.Variable, str]:
    """Weight values of unequal lengths so that they add up, and say how in a sentence."""
    if statistic == "mean":
        is_known = values.notnull()
        weights = weights * is_known.sum(WITHIN) / weights.where(is_known).sum(WITHIN).clip(_EVEN)
    elif statistic != "sum":
        return (
            values,
            "An extreme of finer values tends to be more extreme. Use .resample for one step.",
        )
    elif (rate := parse_rate(units)) is None:
        return values, f"The units {units!r} are no rate, so the values are added as amounts."
    elif covered.months and DAYS_A_MONTH <= rate[1] <= covered.step + 1:
        return values, ""  # So much a month is that month's amount, however long it is.
    return values * weights, "Each value counts by its own interval."


def _tally(values: Any, with_sum: bool) -> Floats:
    """Replace the last axis by its count, its sum, its largest and its smallest value."""
    total = np.nansum(values, axis=-1, dtype=float) if with_sum else np.zeros(values.shape[:-1])
    extremes = np.fmax.reduce(values, axis=-1), np.fmin.reduce(values, axis=-1)
    return np.stack([np.sum(~np.isnan(values), axis=-1), total, *extremes], axis=-1)


def _tally_chunks(values: xr.Variable, with_sum: bool) -> xr.Variable:
    """Tally each chunk in turn, so that a period of a large map is never held whole."""
    values = values.transpose(..., WITHIN)
    if values.chunks is None:
        return xr.Variable(values.dims, _tally(values.data, with_sum))
    chunks = (*values.chunks[:-1], (_TALLIES,) * len(values.chunks[-1]))
    tallies = values.data.map_blocks(
        _tally, with_sum, chunks=chunks, meta=np.empty((0,) * values.ndim)
    )
    return xr.Variable(values.dims, tallies.rechunk({-1: -1}))


def _reduce(statistic: str, tallies: Floats, needed: Floats) -> Floats:
    """Combine the tallies along the last axis into the statistic.

    It is NaN with fewer than `needed` values.
    """
    counts, totals, highs, lows = (tallies[..., i::_TALLIES] for i in range(_TALLIES))
    count = counts.sum(axis=-1)
    total = totals.sum(axis=-1)
    largest = np.fmax.reduce(highs, axis=-1)
    smallest = np.fmin.reduce(lows, axis=-1)
    mean = total / np.maximum(count, 1)
    result = {"max": largest, "min": smallest, "sum": total, "mean": mean}[statistic]
    if statistic in ("mean", "sum") and (marker := markers(smallest.reshape(1, -1)).item()):
        cure = f"If it marks missing data, mask it first, as in x.where(x > {marker + 1})."
        message = f"The series holds {marker}, which went into its {statistic}. {cure}"
        warn(
            Finding(
                message, MissingDataWarning, code="marker_in_statistic", data={"marker": marker}
            )
        )
    # A fill value is passed on whole, for the fit to report. A mean would disguise it.
    for extreme in (largest, smallest):
        result = np.where(is_fill_value(extreme), extreme, result)
    return np.where(count >= needed, result, np.nan)


def _describe_statistic(series: xr.DataArray, statistic: str, step: float) -> dict[str, Any]:
    """Return the long name and the units of a statistic of the series."""
    attrs = description(series, "y")
    attrs["long_name"] = f"{statistic} of {attrs['long_name']}"
    if statistic == "sum" and "units" in attrs:
        attrs["units"] = accumulated(attrs["units"], step)
    return attrs


def reduce_periods(
    values: xr.DataArray,
    axis: TimeAxis,
    periods: Periods,
    statistic: str,
    sample: str,
    most_missing: float,
    is_wanted: Any = True,
) -> tuple[xr.Variable, dict[str, Any], Flags]:
    """Return the statistic along `sample`, its attributes, and which periods hold any time."""
    covered = value_periods.find_coverage(axis)
    members = _assign_to_periods(axis, covered, periods)
    members = members._replace(is_cut_across=members.is_cut_across & is_wanted)
    expected = np.where(
        is_wanted & ~_check_fit(covered, periods, members), members.expected, np.inf
    )
    is_member = members.places >= 0
    source = np.where(is_member, covered.order[members.places], -1)
    by_period = gather(values, axis.dim, source, (sample, WITHIN))
    weights = np.where(is_member, covered.lengths[members.places] / covered.step, np.nan)
    if (np.abs(weights - 1) > _EVEN).any():
        units = str(values.attrs.get("units", ""))
        lengths = xr.Variable((sample, WITHIN), weights)
        by_period, outcome = _weight_by_length(by_period, statistic, lengths, units, covered)
        change = value_periods.describe_changing_step(axis, covered)
        if change:
            warn(Finding(f"{change} {outcome}", code="changing_step", data={"dim": axis.dim}))
    share = 1 if statistic == "sum" else 1 - most_missing
    result = xr.apply_ufunc(
        partial(_reduce, statistic),
        _tally_chunks(by_period, with_sum=statistic in ("sum", "mean")),
        xr.Variable(sample, share * expected - 1e-9),
        input_core_dims=[[WITHIN], []],
        dask="parallelized",
        output_dtypes=[float],
    )
    return result, _describe_statistic(values, statistic, covered.step), is_member[:, 0]

"""A statistic of a series over each of some periods."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._findings import Finding, warn
from .._labelled.coords import description
from .._labelled.units import DAYS_A_MONTH, accumulated
from ..core.arrays import Flags, Floats, Ints
from ..core.curves.fill_values import is_fill_value
from .pairing import Periods
from .periods import gather
from .times import SECONDS_A_DAY, TimeAxis, changing_step, date_of, own_steps, usual_step

_LONGEST_HOLIDAY = 5  # In steps. A longer break at a period's edge means that the series stops.
WITHIN = "time_in_period"
_TALLIES = 4  # The numbers that `_tally` gives.


class _Ruler(NamedTuple):
    """Times and the edges of periods, in whole units in which the series' steps are even."""

    times: Ints
    start: Ints
    end: Ints
    unit: float  # In days.


def _clock(axis: TimeAxis) -> Ints:
    """The times of day, with those added that an even step lacks on every day."""
    clock = np.unique(axis.seconds)
    steps = np.unique(np.diff(clock))
    if len(steps) == 1 and SECONDS_A_DAY % steps[0] == 0:
        return np.arange(clock[0] % steps[0], SECONDS_A_DAY, steps[0])
    return clock


def _month_numbers(days: Ints, calendar: str) -> Ints:
    dates = [date_of(day, calendar) for day in days.tolist()]
    return np.array([12 * date.year + date.month - 1 for date in dates])


def _ruler(axis: TimeAxis, periods: Periods) -> _Ruler:
    start, end, calendar = periods
    if axis.several_a_day:
        clock = _clock(axis)
        ticks = len(clock) * axis.day_number + np.searchsorted(clock, axis.seconds)
        return _Ruler(ticks, len(clock) * start, len(clock) * end, 1 / len(clock))
    if axis.is_monthly:
        months = _month_numbers(start, calendar), _month_numbers(end, calendar)
        return _Ruler(axis.month_number, *months, DAYS_A_MONTH)
    if axis.weekdays is not None:
        count = axis.business_days
        return _Ruler(count(axis.day_number), count(start), count(end), 1)
    return _Ruler(axis.day_number, start, end, 1)


def _members(ruler: _Ruler) -> tuple[Ints, Floats, Floats | None]:
    """The times in each period, padded with -1, and how many values it should have.

    That is infinite where the series does not reach from the period's start to its end. If the
    step changes, it also gives the length of each time's interval, in usual steps.
    """
    order = np.argsort(ruler.times)
    times = ruler.times[order]
    step, jumps = usual_step(times), np.diff(times)
    own = own_steps(times)
    steps = np.maximum(np.round(jumps / (step if own is None else own[:-1])), 1)
    # Thirds of a month are 8 to 11 days.
    longest = np.full(len(times), jumps[steps == 1].max(initial=step)) if own is None else own
    begin, stop = np.searchsorted(times, ruler.start), np.searchsorted(times, ruler.end)
    source = begin[:, None] + np.arange(max(np.max(stop - begin), 1))
    source = np.where(source < stop[:, None], order[source.clip(max=len(times) - 1)], -1)

    first, last = begin.clip(max=len(times) - 1), (stop - 1).clip(0)
    before = (times[first] - ruler.start) // longest[first]
    after = (ruler.end - 1 - times[last]) // longest[last]
    place = np.cumsum([0, *steps])
    expected = before + (place[last] - place[first] + 1) + after
    breaks = np.array([np.inf, *steps, np.inf]) > _LONGEST_HOLIDAY
    cut_short = ((before > 0) & breaks[first]) | ((after > 0) & breaks[last + 1])
    lengths = None if own is None else own[np.argsort(order)] / step
    return source, np.where(cut_short | (stop == begin), np.inf, expected), lengths


def _by_own_intervals(
    values: xr.Variable, statistic: str, lengths: Floats, axis: TimeAxis, attrs: dict[Any, Any]
) -> xr.Variable:
    """Values (period, time) of a record whose step changes, weighted so that they add up."""
    weights = xr.Variable(values.dims[values.get_axis_num(WITHIN) - 1 :][:2], lengths)
    units = str(attrs.get("units", ""))
    outcome = "Each value counts by its own interval."
    if statistic == "mean":
        values = values * weights / weights.where(values.notnull()).mean(WITHIN)
    elif statistic != "sum":
        outcome = "An extreme of finer values tends to be more extreme. Use .resample for one step."
    elif accumulated(units, 1) != units:
        values = values * weights
    else:
        outcome = f"The units {units!r} are no rate, so the values are added as amounts."
    warn(Finding(f"{changing_step(axis) or 'The step changes.'} {outcome}"))
    return values


def _tally(values: Any, with_sum: bool) -> Floats:
    """The count, the sum, the largest and the smallest along the last axis, in its place."""
    total = np.nansum(values, axis=-1, dtype=float) if with_sum else np.zeros(values.shape[:-1])
    extremes = np.fmax.reduce(values, axis=-1), np.fmin.reduce(values, axis=-1)
    return np.stack([np.sum(~np.isnan(values), axis=-1), total, *extremes], axis=-1)


def _tally_chunks(values: xr.Variable, with_sum: bool) -> xr.Variable:
    """Each chunk's tally in turn, so that a period of a large map is never held whole."""
    values = values.transpose(..., WITHIN)
    if values.chunks is None:
        return xr.Variable(values.dims, _tally(values.data, with_sum))
    chunks = (*values.chunks[:-1], (_TALLIES,) * len(values.chunks[-1]))
    tallies = values.data.map_blocks(
        _tally, with_sum, chunks=chunks, meta=np.empty((0,) * values.ndim)
    )
    return xr.Variable(values.dims, tallies.rechunk({-1: -1}))


def _reduce(statistic: str, tallies: Floats, needed: Floats) -> Floats:
    """The statistic from the tallies along the last axis; NaN with fewer than `needed` values."""
    counts, totals, highs, lows = (tallies[..., i::_TALLIES] for i in range(_TALLIES))
    count, total = counts.sum(axis=-1), totals.sum(axis=-1)
    largest, smallest = np.fmax.reduce(highs, axis=-1), np.fmin.reduce(lows, axis=-1)
    mean = total / np.maximum(count, 1)
    result = {"max": largest, "min": smallest, "sum": total, "mean": mean}[statistic]
    # A fill value is passed on whole, for the fit to report. A mean would disguise it.
    for extreme in (largest, smallest):
        result = np.where(is_fill_value(extreme), extreme, result)
    return np.where(count >= needed, result, np.nan)


def _attrs(series: xr.DataArray, statistic: str, step: float) -> dict[str, Any]:
    attrs = description(series, "y")
    attrs["long_name"] = f"{statistic} of {attrs['long_name']}"
    if statistic == "sum" and "units" in attrs:
        attrs["units"] = accumulated(attrs["units"], step)
    return attrs


def over_periods(
    values: xr.DataArray,
    axis: TimeAxis,
    periods: Periods,
    statistic: str,
    sample: str,
    most_missing: float,
    is_wanted: Any = True,
) -> tuple[xr.Variable, dict[str, Any], Flags]:
    """The statistic along `sample`, its attributes, and which periods hold any time."""
    ruler = _ruler(axis, periods)
    source, expected, lengths = _members(ruler)
    expected = np.where(is_wanted, expected, np.inf)
    share = 1 if statistic == "sum" else 1 - most_missing
    by_period = gather(values, axis.dim, source, (sample, WITHIN))
    if lengths is not None:
        by_period = _by_own_intervals(
            by_period, statistic, np.where(source < 0, 0, lengths[source]), axis, values.attrs
        )
    result = xr.apply_ufunc(
        partial(_reduce, statistic),
        _tally_chunks(by_period, with_sum=statistic in ("sum", "mean")),
        xr.Variable(sample, share * expected - 1e-9),
        input_core_dims=[[WITHIN], []],
        dask="parallelized",
        output_dtypes=[float],
    )
    attrs = _attrs(values, statistic, ruler.unit * usual_step(np.sort(ruler.times)))
    return result, attrs, source[:, 0] >= 0

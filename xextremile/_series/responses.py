"""Reducing a time series to one number for each curve."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._labelled.coords import description, merge_coords
from .._labelled.dims import dims_of
from .._labelled.inputs import numeric
from .._labelled.labels import span
from .._labelled.state import PAIRING
from .._labelled.units import DAYS_A_MONTH, accumulated
from ..core.arrays import Flags, Floats, Ints
from ..core.curves.fill_values import is_fill_value
from . import seasons
from .origins import keeping_origins
from .pairing import Pairing, Periods
from .periods import gather, require_whole_months
from .seasons import SeasonArgument
from .times import (
    SECONDS_A_DAY,
    SINCE_START,
    TimeAxis,
    changing_step,
    date_of,
    own_steps,
    time_axis,
    usual_step,
)

STATISTICS = ("max", "min", "mean", "sum")
# The share of a period that a maximum, minimum or mean may lack. Station records seldom have every
# day. With a tenth gone, nine periods in ten still have their true extreme.
MOST_MISSING = 0.1
_LONGEST_HOLIDAY = 5  # In steps. A longer break at a period's edge means that the series stops.
_WITHIN = "time_in_period"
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
    """Values (period, time) of a record whose step changes, weighted so that they add up rightly."""
    weights = xr.Variable(values.dims[values.get_axis_num(_WITHIN) - 1 :][:2], lengths)
    units = str(attrs.get("units", ""))
    outcome = "Each value counts by its own interval."
    if statistic == "mean":
        values = values * weights / weights.where(values.notnull()).mean(_WITHIN)
    elif statistic != "sum":
        outcome = "An extreme of finer values tends to be more extreme. Use .resample for one step."
    elif accumulated(units, 1) != units:
        values = values * weights
    else:
        outcome = f"The units {units!r} are no rate, so the values are added as amounts."
    warnings.warn(
        f"{changing_step(axis) or 'The step changes.'} {outcome}", UserWarning, stacklevel=4
    )
    return values


def _tally(values: Any, with_sum: bool) -> Floats:
    """The count, the sum, the largest and the smallest along the last axis, in its place."""
    total = np.nansum(values, axis=-1, dtype=float) if with_sum else np.zeros(values.shape[:-1])
    extremes = np.fmax.reduce(values, axis=-1), np.fmin.reduce(values, axis=-1)
    return np.stack([np.sum(~np.isnan(values), axis=-1), total, *extremes], axis=-1)


def _tally_chunks(values: xr.Variable, with_sum: bool) -> xr.Variable:
    """Each chunk's tally in turn, so that a period of a large map is never held whole."""
    values = values.transpose(..., _WITHIN)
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


def _check_fine_enough(axis: TimeAxis, pairing: Pairing, periods: Periods) -> None:
    if axis.is_monthly and pairing.season is not None:
        require_whole_months(pairing.season)
    length = np.max(periods.end - periods.start)
    if axis.step > 1.1 * length:  # The slack allows for months of unequal length.
        raise ValueError(
            f"The series has a value every {axis.step} days, so it says nothing of a period of "
            f"{length}. Use finer data, or a longer season."
        )


def _days_in_season(season: SeasonArgument, periods: Periods) -> Flags:
    dates = periods.first_days()
    month, day = np.array([(date.month, date.day) for date in dates]).T
    return seasons.in_season(season, month, day)


def _attrs(series: xr.DataArray, statistic: str, step: float) -> dict[str, Any]:
    attrs = description(series, "y")
    attrs["long_name"] = f"{statistic} of {attrs['long_name']}"
    if statistic == "sum" and "units" in attrs:
        attrs["units"] = accumulated(attrs["units"], step)
    return attrs


def summarise(
    series: xr.DataArray,
    statistic: str,
    curves: xr.DataArray,
    pairing: Pairing,
    *,
    dim: str = "time",
    days: SeasonArgument = None,
    most_missing: float = MOST_MISSING,
    trim: bool = False,
) -> xr.DataArray:
    """The statistic of each curve's period. For daily curves, only `days` get a value.

    With `trim`, curves at either end whose period the series does not touch are left out.
    """
    values = numeric(series, "The series")
    axis, sample = time_axis(values, dim), "date" if pairing.season is None else "year"
    periods = pairing.periods(curves, axis.calendar)
    _check_fine_enough(axis, pairing, periods)
    ruler = _ruler(axis, periods)
    source, expected, lengths = _members(ruler)
    if pairing.season is None:
        expected = np.where(_days_in_season(days, periods), expected, np.inf)
    share = 1 if statistic == "sum" else 1 - most_missing
    by_period = gather(values, axis.dim, source, (sample, _WITHIN))
    if lengths is not None:
        by_period = _by_own_intervals(
            by_period, statistic, np.where(source < 0, 0, lengths[source]), axis, values.attrs
        )
    result = xr.apply_ufunc(
        partial(_reduce, statistic),
        _tally_chunks(by_period, with_sum=statistic in ("sum", "mean")),
        xr.Variable(sample, share * expected - 1e-9),
        input_core_dims=[[_WITHIN], []],
        dask="parallelized",
        output_dtypes=[float],
    )
    attrs = _attrs(values, statistic, ruler.unit * usual_step(np.sort(ruler.times)))
    coords = merge_coords([(values, dims_of(values, [axis.dim]))], [sample])
    response = xr.DataArray(result, coords, name=values.name, attrs=attrs)
    response.attrs[PAIRING] = pairing.to_json()
    response = response.assign_coords({sample: curves[sample].variable})
    if trim:
        touched = np.flatnonzero(source[:, 0] >= 0)
        if not touched.size:
            raise ValueError(
                f"The response has no times in the periods wanted, such as {periods.text(0)}: it "
                f"has {span(axis.index)}. Check the season and the files."
            )
        response = response.isel({sample: slice(touched[0], touched[-1] + 1)})
    return keeping_origins(response, series)


def relabel(
    series: xr.DataArray, covered: seasons.Season | None, dim: str, lag: int | None
) -> xr.DataArray:
    """A series that has one value a year, or a day, under the labels of its curves.

    Each value goes with the curve of its own year or day, or with a `lag`, with an earlier one.
    Its date is kept as the coordinate `response_date`.
    """
    axis = stamps = time_axis(series, dim)
    if covered is not None and (days := series[axis.dim].attrs.get(SINCE_START)):
        # What must come after a curve is the start of the period, and not its middle.
        axis = TimeAxis(axis.dim, axis.index - pd.Timedelta(days=days))
    if covered is None:
        sample, days = "date", 0 if lag is None else 1 + lag
        labels = np.asarray(axis.index.floor("D").shift(-days, "D"))
    elif lag is not None:
        ends = 100 * covered.last.month + covered.last.day
        years = (ends - 100 * axis.month - axis.day) // 1200 + 1
        sample, labels = "year", axis.year - years - lag
    elif covered.crosses_new_year:
        sample, labels = "year", covered.unwrap(stamps.year, stamps.month, stamps.day)[0]
    else:
        sample, labels = "year", stamps.year
    if len(np.unique(labels)) < len(labels):
        raise ValueError(
            f"The response has several values per {'day' if covered is None else 'year'}, but must "
            "have one per curve. Add --response-statistic max, min, mean or sum."
        )
    dates = [date.strftime("%Y-%m-%d") for date in axis.index]
    coords = {sample: labels, "response_date": (sample, dates)}
    return series.rename({axis.dim: sample}).assign_coords(coords)

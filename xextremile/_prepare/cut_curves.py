"""This module cuts a time series into a curve for each year or day."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._align.dim_roles import select_dims
from .._align.input_arrays import numeric
from .._align.result_coords import merge_coords
from .._findings import Finding, warn
from .._parallel.lazy_take import take
from .._read.source_files import copy_origins
from .._read.time_coordinate import drop_strays
from .._time import seasons, value_periods
from .._time.calendar_numbers import CALENDAR, DAY, STEP, days_before
from .._time.seasons import Season, SeasonArgument
from .._time.step_pattern import StepPattern, find_pattern
from .._time.time_axis import TimeAxis
from .._time.value_periods import Coverage
from ..core.arrays import Flags, Ints

# A series keeps to fixed dates if it has at most this many times the dates that one year needs.
_FIXED_DATES = 1.1
_LONGEST_SKIP = 100  # Steps that are read and dropped, and not skipped by another read.


class _CurvePoints(NamedTuple):
    """These are the points along a curve, and the point that each time belongs to, or -1."""

    labels: xr.Variable
    column: Ints


def _label_days(days: Any, axis: TimeAxis, step: float | None = None) -> xr.Variable:
    """Build the ``dayofyear`` coordinate, which notes its calendar and any coarse step."""
    attrs = {"long_name": "day of year", "units": "day", CALENDAR: axis.calendar}
    return xr.Variable("dayofyear", days, attrs | ({STEP: step} if step else {}))


def _season_days(season: Season, calendar: str) -> Ints:
    """List every day of the year that the season can have."""
    before = days_before(calendar)
    first = min(before[season.first.month - 1] + season.first.day, before[season.first.month] + 1)
    last = min(before[season.last.month - 1] + season.last.day, before[season.last.month])
    return np.arange(first, last + 1)


def _monthly_points(season: Season, month: Ints) -> _CurvePoints:
    """Lay out the points of curves that have one value a month."""
    require_whole_months(season)
    months = np.arange(season.first.month, season.last.month + 1)
    labels = xr.Variable("month", months, {"long_name": "month", "units": "month"})
    return _CurvePoints(labels, month - months[0])


def require_whole_months(season: Season) -> None:
    """Refuse a season that cuts through a month."""
    if not season.is_whole_months:
        raise ValueError(
            "The series has one value a month, and the season's dates cut through a month. "
            "Give whole months, such as season=[6, 7, 8], or use finer data."
        )


def _daily_points(axis: TimeAxis, days: Ints, day_of_year: Ints) -> _CurvePoints:
    """Lay out the points of curves that have one or more values a day."""
    if not axis.several_a_day:
        return _CurvePoints(_label_days(days, axis), day_of_year - days[0])
    clock, tick = np.unique(axis.seconds, return_inverse=True)
    labels = _label_days(np.add.outer(days, clock / DAY).ravel(), axis)
    return _CurvePoints(labels, (day_of_year - days[0]) * len(clock) + tick)


def _count_steps(axis: TimeAxis, starts: Ints, inside: Flags) -> Ints:
    """Count each time's place in its season, in steps.

    A step that is cut short at New Year counts too.
    """
    column = np.full(len(starts), -1)
    for start in np.unique(starts[inside]):
        times = np.flatnonzero(inside & (starts == start))
        times = times[np.argsort(axis.day_number[times])]
        days = axis.day_number[times] - start
        steps = np.maximum(np.round(np.diff(days) / axis.step), 1)
        column[times] = np.cumsum([days[0] // axis.step, *steps])
    return column


def _coarse_points(
    axis: TimeAxis,
    pattern: StepPattern | None,
    season: Season,
    year: Ints,
    inside: Flags,
    day_of_year: Ints,
) -> _CurvePoints:
    """Lay out the points for weeks, business days and other steps that skip some dates."""
    days = _season_days(season, axis.calendar)
    start, _ = season.edges(year, axis.calendar)
    shortest = int(np.min(np.diff(season.edges(np.arange(2001, 2005), axis.calendar), axis=0)))
    if pattern is not None:
        step = 7 / pattern.steps_a_week
        column = pattern.count_before(DAY * axis.day_number) - pattern.count_before(DAY * start)
        week = DAY * np.arange(7)
        count = np.min(pattern.count_before(week + DAY * shortest) - pattern.count_before(week))
        return _CurvePoints(_label_days(days[0] + step * np.arange(count), axis, step), column)
    dates = np.unique(day_of_year[inside])
    if len(set(year[inside])) > 1 and len(dates) <= _FIXED_DATES * len(days) / axis.step + 1:
        return _CurvePoints(
            _label_days(dates, axis, axis.step), np.searchsorted(dates, day_of_year)
        )
    column = _count_steps(axis, start, inside)
    count = shortest // axis.step
    # A step that the season's end cuts short would be a gap in some years, unless all have it.
    if np.sum(column == count) >= max(np.sum(column == count - 1), 1):
        count += 1
    centres = days[0] + axis.step * np.arange(count) + (axis.step - 1) / 2
    return _CurvePoints(_label_days(centres, axis, axis.step), column)


def _arrange_years(
    axis: TimeAxis, pattern: StepPattern | None, season: Season
) -> tuple[xr.Variable, Ints, _CurvePoints]:
    """Return the yearly curves' labels, the curve of each time (or -1), and the points."""
    if axis.is_yearly:
        raise ValueError(
            "The series has one value a year, and a curve needs several. Use finer data."
        )
    year, month = season.unwrap(axis.year, axis.month, axis.day)
    inside = season.holds(axis.month, axis.day)
    _require_some(inside)
    day_of_year = days_before(axis.calendar)[month - 1] + axis.day
    if axis.is_monthly:
        points = _monthly_points(season, month)
    elif axis.several_a_day or (axis.step == 1 and pattern is None):
        points = _daily_points(axis, _season_days(season, axis.calendar), day_of_year)
    else:
        points = _coarse_points(axis, pattern, season, year, inside, day_of_year)
    if not points.labels.size:
        raise ValueError(f"The season is shorter than the series' step of {axis.step} days.")
    years = np.arange(year[inside].min(), year[inside].max() + 1)
    name = "year in which the curve starts" if season.crosses_new_year else "year"
    row = np.where(inside & (points.column < points.labels.size), year - years[0], -1)
    return xr.Variable("year", years, {"long_name": name}), row, points


def _require_some(inside: Flags) -> None:
    """Refuse a season that holds none of the series' times."""
    if not inside.any():
        raise ValueError("The series has no times in that season. Check the season and the dates.")


def _arrange_days(axis: TimeAxis, season: SeasonArgument) -> tuple[xr.Variable, Ints, _CurvePoints]:
    """Return the daily curves' labels, the curve of each time (or -1), and the points."""
    if not axis.several_a_day:
        raise ValueError(
            "The series has one value a day, and a curve needs several. Use period='year'."
        )
    days = axis.index.floor("D")
    use_cftime = isinstance(axis.index, xr.CFTimeIndex)
    calendar = axis.calendar if use_cftime else "standard"
    dates: Any = xr.date_range(days.min(), days.max(), calendar=calendar, use_cftime=use_cftime)
    dates = dates[seasons.is_in_season(season, np.asarray(dates.month), np.asarray(dates.day))]
    row = dates.get_indexer(days)
    _require_some(row >= 0)
    clock, column = np.unique(axis.seconds, return_inverse=True)
    hours = clock / 3600 if (clock % 3600).any() else clock // 3600
    labels = xr.Variable("hour", hours, {"long_name": "hour of day", "units": "hour"})
    dates = xr.Variable("date", np.asarray(dates), {"long_name": "date"})
    return dates, row, _CurvePoints(labels, column)


def point_gaps_nearby(source: Ints) -> Ints:
    """Replace each -1 by a nearby position, so that dask chunks stay local. It is masked later."""
    filled = pd.Series(source.ravel()).where(lambda index: index >= 0).ffill().bfill().fillna(0)
    return filled.to_numpy(dtype=int)


def gather(series: xr.DataArray, dim: str, source: Ints, dims: tuple[str, str]) -> xr.Variable:
    """Take the values at the positions `source`, whose `dims` replace `dim`. -1 gives NaN."""
    axis = series.get_axis_num(dim)
    nearby = point_gaps_nearby(source)
    if series.chunks is None:
        shape = (*series.shape[:axis], *source.shape, *series.shape[axis + 1 :])
        # In runs, for netCDF reads a list of positions one by one, and decompresses for each.
        needed, places = np.unique(nearby, return_inverse=True)
        runs = np.split(needed, np.flatnonzero(np.diff(needed) > _LONGEST_SKIP) + 1)
        parts = [
            series.variable.isel({dim: slice(run[0], run[-1] + 1)}).data.take(run - run[0], axis)
            for run in runs
        ]
        data = np.concatenate(parts, axis).take(places, axis).reshape(shape)
    else:
        data = take(series.data, nearby.reshape(source.shape), axis)
    values = xr.Variable((*series.dims[:axis], *dims, *series.dims[axis + 1 :]), data)
    return values.where(xr.Variable(dims, source >= 0)) if (source < 0).any() else values


def _find_overhang(
    covered: Coverage, season: Season, years: Ints, is_used: Flags
) -> Finding | None:
    """Find values that reach beyond their curve's last day, and so into what may be its outcome."""
    after = DAY * season.edges(years[covered.order], covered.periods.calendar)[1]
    is_over = is_used[covered.order] & (covered.periods.end >= after + DAY)
    if not is_over.any() or not (covered.is_known or covered.months):
        return None
    return Finding(
        f"Some values reach beyond the end of their curve, such as that of "
        f"{covered.periods.text(int(is_over.argmax()))}. An outcome that follows at once is then "
        "partly known. End the season where a value ends, or use finer data.",
        code="values_beyond_curve",
    )


def to_curves(
    series: xr.DataArray, dim: str, period: str, season: SeasonArgument, start_month: int | None
) -> xr.DataArray:
    """Cut a series into one curve for each year or day."""
    if period == "day" and start_month is not None:
        raise ValueError("start_month applies to period='year' only. Leave it out.")
    values, axis = drop_strays(numeric(series, "The series"), dim)
    covered = value_periods.find_coverage(axis)
    change = value_periods.describe_changing_step(axis, covered)
    if change:
        cure = "Bring the series to one step first, with .resample."
        if axis.step > 1 and not axis.several_a_day:
            raise ValueError(f"{change} {cure}")
        outcome = "Their curves have gaps, so a fit will leave them out."
        warn(Finding(f"{change} {outcome} {cure}", code="changing_step", data={"dim": axis.dim}))
    if period == "day":
        curves, row, points = _arrange_days(axis, season)
    else:
        part = seasons.parse(season, start_month)
        curves, row, points = _arrange_years(axis, find_pattern(covered), part)
        warn(_find_overhang(covered, part, curves.values[row], row >= 0))
    dims = str(curves.dims[0]), str(points.labels.dims[0])
    coords = merge_coords([(values, select_dims(values, [axis.dim]))], dims)
    source = np.full((curves.size, points.labels.size), -1)
    used = np.flatnonzero(row >= 0)
    source[row[used], points.column[used]] = used
    variable = gather(values, axis.dim, source, dims)
    result = xr.DataArray(variable, coords, name=values.name, attrs=values.attrs)
    return copy_origins(result.assign_coords({dims[0]: curves, dims[1]: points.labels}), series)

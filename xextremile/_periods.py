"""Cutting a time series into curves."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ._blocks.coords import merge_coords
from ._blocks.dims import dims_of
from ._blocks.inputs import numeric
from ._blocks.labels import check_unique, index_of
from .core.arrays import Ints
from .core.options import one_of, whole_number

_INITIALS = "JFMAMJJASOND"
_DAY = 86400


class _Cut(NamedTuple):
    """The labels of the curves and of their points, and where each time belongs; -1 if nowhere."""

    curves: xr.Variable
    points: xr.Variable
    row: Ints
    column: Ints


def months_of(season: str | None, start_month: int | None) -> tuple[int, int]:
    """The first month of a curve and the number of months in it."""
    if season is None:
        first = 1 if start_month is None else whole_number("start_month", start_month, 1)
        if first > 12:
            raise ValueError(f"start_month must be from 1 to 12; got {first}.")
        return first, 12
    if start_month is not None:
        raise ValueError("season already says in which month it starts. Leave start_month out.")
    initials = str(season).upper()
    starts = [m for m in range(12) if (2 * _INITIALS)[m : m + 12].startswith(initials)]
    if len(starts) != 1:
        raise ValueError(
            f"season must be the initials of consecutive months, such as 'JJA' or 'NDJFM', and fit "
            f"only one run of months; got {season!r}."
        )
    return starts[0] + 1, len(initials)


def _month_lengths(times: Any) -> Ints:
    """The most days that each month has in this calendar."""
    calendar = getattr(times, "calendar", "standard")
    if calendar == "360_day":
        return np.full(12, 30)
    return np.array(
        [31, 28 if calendar == "noleap" else 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
    )


def _seconds(times: Any) -> Ints:
    return np.asarray(times.hour) * 3600 + np.asarray(times.minute) * 60 + np.asarray(times.second)


def _repeats(*keys: Ints) -> bool:
    return np.unique(np.stack(keys), axis=1).shape[1] < len(keys[0])


def _by_year(times: Any, first: int, n_months: int) -> _Cut:
    year, month, day = (
        np.asarray(field, dtype=int) for field in (times.year, times.month, times.day)
    )
    if not _repeats(year) and len(set(month)) == 1:
        raise ValueError(
            "The series has one value a year, and a curve needs several. Use finer data."
        )
    monthly, several_a_day = not _repeats(year, month), _repeats(year, month, day)
    year, month = year - (month < first), month + 12 * (month < first)
    inside = month < first + n_months
    if not inside.any():
        raise ValueError("The series has no times in that season. Check the season and the dates.")
    if monthly:
        points = xr.Variable("month", np.arange(first, first + n_months), {"long_name": "month"})
        column = month - first
    else:
        days_before = np.cumsum([0, *np.tile(_month_lengths(times), 2)])
        days = np.arange(days_before[first - 1], days_before[first - 1 + n_months]) + 1
        column = days_before[month - 1] + day - days[0]
        if several_a_day:
            clock, step = np.unique(_seconds(times), return_inverse=True)
            days, column = np.add.outer(days, clock / _DAY).ravel(), column * len(clock) + step
        points = xr.Variable("dayofyear", days, {"long_name": "day of year"})
    years = np.arange(year[inside].min(), year[inside].max() + 1)
    name = "year in which the curve starts" if first + n_months > 13 else "year"
    curves = xr.Variable("year", years, {"long_name": name})
    return _Cut(curves, points, np.where(inside, year - years[0], -1), column)


def _by_day(times: Any) -> _Cut:
    days = times.floor("D")
    if days.is_unique:
        raise ValueError(
            "The series has one value a day, and a curve needs several. Use period='year'."
        )
    use_cftime = isinstance(times, xr.CFTimeIndex)
    calendar = times.calendar if use_cftime else "standard"
    dates = xr.date_range(
        days.min(), days.max(), freq="D", calendar=calendar, use_cftime=use_cftime
    )
    clock, column = np.unique(_seconds(times), return_inverse=True)
    hours = clock / 3600 if (clock % 3600).any() else clock // 3600
    return _Cut(
        xr.Variable("date", np.asarray(dates), {"long_name": "date"}),
        xr.Variable("hour", hours, {"long_name": "hour of day"}),
        dates.get_indexer(days),
        column,
    )


def _times(series: xr.DataArray, dim: str) -> Any:
    times = index_of(series, dim) if dim in series.dims else None
    if not isinstance(times, pd.DatetimeIndex | xr.CFTimeIndex) or not len(times) or times.hasnans:
        raise ValueError(
            f"{dim!r} must be a dim with datetime or cftime labels, none missing. The array has "
            f"the dims {dict(series.sizes)}: name the time dim, and decode the file's times."
        )
    if getattr(times, "tz", None) is not None:
        times = times.tz_localize(None)
    check_unique(times, dim, "the series")
    # Times stored as fractions of a day miss the hour by microseconds.
    ragged = np.any(np.asarray(times.microsecond))
    return times.round("s") if ragged else times


def to_curves(
    series: xr.DataArray, dim: str, period: str, season: str | None, start_month: int | None
) -> xr.DataArray:
    if period not in ("year", "day"):
        one_of("period (for a season, pass season='DJF' or the like)", period, ("year", "day"))
    if period == "day" and (season, start_month) != (None, None):
        raise ValueError("season and start_month apply to period='year' only. Leave them out.")
    times = _times(series, dim)
    cut = _by_day(times) if period == "day" else _by_year(times, *months_of(season, start_month))
    labels = {cut.curves.dims[0]: cut.curves, cut.points.dims[0]: cut.points}
    coords = merge_coords([(series, dims_of(series, [dim]))], list(map(str, labels)))
    source, inside = np.full((cut.curves.size, cut.points.size), -1), np.flatnonzero(cut.row >= 0)
    source[cut.row[inside], cut.column[inside]] = inside
    if np.sum(source >= 0) < len(inside):
        raise ValueError(f"{dim!r} has times under a second apart. Resample the series first.")

    series, axis = numeric(series, "The series"), series.get_axis_num(dim)
    # Gaps read a nearby time and are masked afterwards, so that dask chunks stay local.
    nearby = pd.Series(source.ravel()).where(lambda index: index >= 0).ffill().bfill()
    values = series.variable.isel({dim: nearby.to_numpy(dtype=int)})
    if (source < 0).any():
        values = values.where(xr.Variable(dim, source.ravel() >= 0))
    if series.chunks is not None:
        whole_curves = max(1, round(max(series.chunks[axis]) * len(source) / len(times)))
        values = values.chunk({dim: whole_curves * source.shape[1]})
    shape = (*series.shape[:axis], *source.shape, *series.shape[axis + 1 :])
    dims = (*series.dims[:axis], *labels, *series.dims[axis + 1 :])
    curves = xr.DataArray(values.data.reshape(shape), coords, dims, series.name, series.attrs)
    return curves.assign_coords(labels)

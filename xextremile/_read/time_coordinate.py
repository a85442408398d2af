"""This module finds a series' time axis, and mends its stamps."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._align.coordinate_labels import check_unique, find_dim_index
from .._findings import Finding, MissingDataWarning, warn
from .._time.calendar_numbers import DAY, clock_text
from .._time.step_pattern import StepPattern, find_strays
from .._time.time_axis import TimeAxis, is_date, read_bounds
from .._time.zones import offset_from_attributes, offset_text, offset_to_attributes
from ..core.arrays import Floats

# The steps, in seconds, to which times that were stored with too few digits are put back.
_CLOCK_STEPS = 60 * np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720])
_MOST_JITTER = 0.25  # Of a step. Float32 days since 1850 are off by up to a twentieth of an hour.
_HOUR = 3600
_EUROPEAN_MIDNIGHT = 21 * _HOUR  # In UTC. No daily reading is made so late in local time.
_MOST_LISTED = 3


def _is_time(index: Any) -> bool:
    """Tell whether an index holds dates."""
    return isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex)


def _read_dates(name: Hashable, coord: xr.Variable) -> Any:
    """Read a coordinate's dates, which may be written as YYYYMMDD. It gives None without any."""
    if coord.ndim != 1 or not coord.size:
        return None
    if is_date(coord):
        return coord.to_index() if isinstance(coord.dtype, pd.DatetimeTZDtype) else coord.values
    if coord.dtype.kind in "iuf" and name in ("time", "date") and 1e7 < coord.values.min() < 1e8:
        days = pd.to_datetime(
            coord.values.astype(int).astype(str), format="%Y%m%d", errors="coerce"
        )
        return None if days.hasnans else days + pd.to_timedelta(coord.values % 1, "D").round("s")
    return None


def _find_time_coordinate(series: xr.DataArray, dim: str) -> Hashable | None:
    """Find the times: `dim` itself, a coordinate along it, or for "time" the only dated one."""
    dated = [
        name
        for name, coord in series.coords.variables.items()
        if _read_dates(name, coord) is not None
    ]
    if dim in dated or _is_time(find_dim_index(series, dim)):
        return dim
    if dim in series.dims:
        dated = [name for name in dated if series[name].dims == (dim,)]
    elif dim != "time":
        return None
    dated = [
        str(d) for d in series.dims if d in dated or _is_time(find_dim_index(series, str(d)))
    ] or dated
    return dated[0] if len(dated) == 1 else None


def find_time_dim(series: xr.DataArray, dim: str = "time") -> str | None:
    """Return `dim` if the series has it, or else the dim along which its times run."""
    if dim in series.dims:
        return dim
    name = _find_time_coordinate(series, dim)
    return None if name is None else str(series[name].dims[0])


def index_by_time(series: xr.DataArray, dim: str = "time") -> xr.DataArray:
    """Make a series' times the labels of their dim, where they lie beside it as WRF's do."""
    name = _find_time_coordinate(series, dim)
    if name is None or _is_time(find_dim_index(series, str(name))):
        return series
    coord = series[name].variable
    labels = xr.Variable(coord.dims, _read_dates(name, coord), coord.attrs)
    return series.drop_vars([name]).assign_coords({coord.dims[0]: labels})


def _to_standard_time(times: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, int]:
    """Remove the zone and daylight saving, which would repeat one hour a year and skip another.

    It also returns the seconds by which standard time is ahead of UTC.
    """
    seasons = (pd.Timestamp(times.max().year, month, 15, 12, tz=times.tz) for month in (1, 7))
    offset: Any = min(day.utcoffset() for day in seasons)
    on_the_wall = times.tz_localize(None)
    are_dates = on_the_wall.normalize().is_unique  # Midnight in summer must not become 23:00.
    return on_the_wall if are_dates else times.tz_convert(None) + offset, int(
        offset.total_seconds()
    )


def keep_opening_hours(series: xr.DataArray, dim: str) -> xr.DataArray:
    """Label a zoned series by the wall clock, if its hours keep to that through daylight saving.

    In standard time, the hours from 09:00 to 16:00 would be other hours in summer.
    """
    name = find_time_dim(series, dim)
    times: Any = None if name is None else find_dim_index(series, name)
    if getattr(times, "tz", None) is None or times.hasnans:
        return series
    standard, offset = _to_standard_time(times)
    on_the_wall = times.tz_localize(None)
    if not on_the_wall.is_unique or len(set(on_the_wall.time)) >= len(set(standard.time)):
        return series
    warn(
        Finding(
            f"The hours on {name!r} keep to the wall clock of {times.tz}, so they were counted on "
            "that. In summer it is an hour ahead of the standard time in which series without such "
            "hours are read. To pair it with one of those, give both a fixed offset with "
            "tz_convert.",
            code="wall_clock_hours",
            data={"dim": name},
        )
    )
    attrs = series[name].attrs | offset_to_attributes(offset)
    return series.assign_coords({name: xr.Variable(str(name), on_the_wall, attrs)})


def _read_local_midnights(axis: TimeAxis) -> TimeAxis:
    """Look for days that are stamped at a local midnight in UTC, and so on the date before.

    Daylight saving gives them away: their stamps come an hour earlier in summer. Those of Europe
    are put on their local dates. Other afternoons may be readings, so they only get a warning.
    """
    clock = np.unique((axis.seconds - 1) % DAY + 1)  # Midnight counts as 24:00.
    steps = np.diff(np.sort(axis.stamp))
    if axis.bounds is not None or not steps.size or np.median(steps) != DAY or axis.utc_offset:
        return axis
    has_summer_time = len(clock) == 2 and clock[1] - clock[0] == _HOUR
    is_zoned = len(clock) == 1 and axis.utc_offset == 0
    if not (has_summer_time or is_zoned) or not DAY // 2 < clock[0] < DAY or clock[0] % 900:
        return axis
    found = axis
    outcome = "Each value was kept on the date of its stamp."
    if has_summer_time and clock[0] >= _EUROPEAN_MIDNIGHT:
        offset = int(DAY - clock[1])
        found = replace(axis, index=axis.index.ceil("D"), utc_offset=offset)
        outcome = f"Each value was put on the date that starts then in UTC{offset_text(offset)}."
    stamps = " and ".join(clock_text(int(seconds) % DAY) for seconds in clock)
    warn(
        Finding(
            f"The days on {axis.dim!r} are stamped at {stamps}, as a local midnight is in UTC. "
            f"{outcome} To choose the dates, convert the index to its own zone with tz_convert, "
            "or label it with plain dates.",
            code="local_midnight_in_utc",
            data={"dim": axis.dim},
        )
    )
    return found


def _remove_jitter(axis: TimeAxis) -> TimeAxis:
    """Put times of day that scatter about an even step on that step."""
    seconds: Floats = DAY * (axis.day_number - axis.day_number.min()) + axis.seconds
    steps = np.diff(np.sort(seconds))
    if np.median(steps) >= DAY:  # These are days, with a few further readings.
        return axis
    usual = steps[steps < 2 * np.median(steps)]
    step = int(_CLOCK_STEPS[np.abs(_CLOCK_STEPS - usual.mean()).argmin()]) if usual.size else 1
    if (steps % step).any():
        for phase in (0, step // 2):
            off = (seconds - phase + step // 2) % step - step // 2
            if np.abs(off).max() <= _MOST_JITTER * step:
                snapped = replace(axis, index=axis.index - pd.to_timedelta(off, "s"), bounds=None)
                return snapped if snapped.index.is_unique else axis
    return axis


def time_axis(series: xr.DataArray, dim: str) -> TimeAxis:
    """Check a series' times, and return them as an axis in local standard time."""
    name = find_time_dim(series, dim) or dim
    series = index_by_time(series, dim)
    times: Any = find_dim_index(series, name) if name in series.dims else None
    if not _is_time(times) or not len(times) or times.hasnans:
        raise ValueError(
            f"{dim!r} must be a dim with datetime or cftime labels, none missing. The array has "
            f"the dims {dict(series.sizes)}: name the time dim, and decode the file's times."
        )
    bounds = series[name].attrs.get("bounds") or series[name].encoding.get("bounds")
    if bounds:
        warn(
            Finding(
                f"{name!r} has the bounds {bounds!r}, which a DataArray cannot carry. If its times "
                "mark the end of each interval, as CESM's do, values will fall in the next period. "
                "Read the files with xextremile.open_series, which uses the bounds.",
                code="unread_time_bounds",
                data={"dim": name},
            )
        )
    utc_offset = offset_from_attributes(series[name].attrs)
    if getattr(times, "tz", None) is not None:
        times, utc_offset = _to_standard_time(times)
    check_unique(times, name, "the series")
    # Times stored as fractions of a day miss the hour by microseconds.
    if np.any(np.asarray(times.microsecond)):
        times = times.round("s")
    if not times.is_unique:
        raise ValueError(f"{name!r} has times under a second apart. Resample the series first.")
    axis = _read_local_midnights(TimeAxis(name, times, read_bounds(series, name), utc_offset))
    return _remove_jitter(axis) if axis.several_a_day else axis


def drop_strays(
    series: xr.DataArray, dim: str, pattern: StepPattern | None = None
) -> tuple[xr.DataArray, TimeAxis]:
    """Return a series and its time axis, without the stamps that break its pattern of steps.

    It names those in a warning. A `pattern` that is given, such as a model's, must be kept too.
    """
    axis = time_axis(series, dim)
    is_stray = find_strays(axis)
    if pattern is not None:
        is_stray = is_stray | ~pattern.holds(axis.stamp)
    if not is_stray.any():
        return series, axis
    name = "the series" if series.name is None else repr(series.name)
    if is_stray.all():
        raise ValueError(f"The model's steps are {pattern}, and {name} has none of them.")
    strays = [str(time).removesuffix(" 00:00:00") for time in axis.index[is_stray][:_MOST_LISTED]]
    more = " and others" if is_stray.sum() > _MOST_LISTED else ""
    warn(
        Finding(
            f"{is_stray.sum()} of the times of {name} break the pattern of its other steps, and "
            f"were left out: {', '.join(strays)}{more}. To use them, bring the series to one step "
            "with .resample.",
            MissingDataWarning,
            code="stray_times",
            data={"count": int(is_stray.sum())},
        )
    )
    kept = np.flatnonzero(~is_stray)
    bounds = None if axis.bounds is None else axis.bounds[:, kept]
    return series.isel({axis.dim: kept}), replace(axis, index=axis.index[kept], bounds=bounds)

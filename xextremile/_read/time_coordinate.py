"""This module finds a series' time axis, and mends its stamps."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._align.coordinate_labels import check_unique, find_dim_index
from .._findings import Finding, warn
from .._time.calendar_numbers import DAY
from .._time.time_axis import TimeAxis, is_date, read_bounds
from ..core.arrays import Floats

UTC_OFFSET = "xextremile_utc_offset"  # The attribute of times that are local ones.
# The steps, in seconds, to which times that were stored with too few digits are put back.
_CLOCK_STEPS = 60 * np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720])
_MOST_JITTER = 0.25  # Of a step. Float32 days since 1850 are off by up to a twentieth of an hour.


def _is_time(index: Any) -> bool:
    """Tell whether an index holds dates."""
    return isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex)


def _read_dates(name: Hashable, coord: xr.Variable) -> Any:
    """Read a coordinate's dates, which may be written as YYYYMMDD. It gives None without any."""
    if coord.ndim != 1 or not coord.size:
        return None
    if is_date(coord):
        return coord.values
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


def _to_standard_time(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Remove the zone and daylight saving, which would repeat one hour a year and skip another."""
    on_the_wall = times.tz_localize(None)
    if on_the_wall.normalize().is_unique:  # Dates: midnight in summer must not become 23:00.
        return on_the_wall
    seasons = (pd.Timestamp(times.max().year, month, 15, 12, tz=times.tz) for month in (1, 7))
    return times.tz_convert(None) + min(day.utcoffset() for day in seasons)


def _remove_jitter(axis: TimeAxis) -> TimeAxis:
    """Put times of day that scatter about an even step on that step."""
    seconds: Floats = DAY * (axis.day_number - axis.day_number.min()) + axis.seconds
    steps = np.diff(np.sort(seconds))
    usual = steps[steps < 2 * np.median(steps)]
    step = int(_CLOCK_STEPS[np.abs(_CLOCK_STEPS - usual.mean()).argmin()]) if usual.size else 1
    if (steps % step).any():
        for phase in (0, step // 2):
            off = (seconds - phase + step // 2) % step - step // 2
            if np.abs(off).max() <= _MOST_JITTER * step:
                snapped = TimeAxis(axis.dim, axis.index - pd.to_timedelta(off, "s"))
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
    if getattr(times, "tz", None) is not None:
        times = _to_standard_time(times)
    check_unique(times, name, "the series")
    # Times stored as fractions of a day miss the hour by microseconds.
    if np.any(np.asarray(times.microsecond)):
        times = times.round("s")
    if not times.is_unique:
        raise ValueError(f"{name!r} has times under a second apart. Resample the series first.")
    axis = TimeAxis(name, times, read_bounds(series, name))
    return _remove_jitter(axis) if axis.several_a_day else axis

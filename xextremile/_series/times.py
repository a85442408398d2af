"""A series' time axis: its dates in any calendar, and the step between them."""

import functools
import itertools
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from .._findings import Finding, warn
from .._labelled.labels import check_unique, index_of
from ..core.arrays import Floats, Ints
from .seasons import Date, Season

SECONDS_A_DAY = 86400
UTC_OFFSET = "xextremile_utc_offset"  # The attribute of times that are local ones.
SINCE_START = "xextremile_days_since_start"  # That of yearly times within their CF bounds.
_STEADY = 24  # So many like steps in a row are a stretch with that step, and fewer are gaps.
_LIKE = 1.4  # The largest ratio of two like steps: thirds of a month are 8 to 11 days.
# The steps, in seconds, to which times that were stored with too few digits are put back.
_CLOCK_STEPS = 60 * np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 480, 720])
_MOST_JITTER = 0.25  # Of a step. Float32 days since 1850 are off by up to a twentieth of an hour.
_FEWEST_BUSINESS_DAYS = 15  # Fewer could lack their weekends by chance.


@functools.cache
def _month_start(year: int, month: int, calendar: str) -> int:
    """The number of a month's first day. Months above 12 run into later years."""
    year, month = year + (month - 1) // 12, (month - 1) % 12 + 1
    with warnings.catch_warnings(action="ignore"):  # A winter may start in the year 0.
        return cftime.datetime(year, month, 1, calendar=calendar, has_year_zero=True).toordinal()


def day_numbers(year: Any, month: Any, day: Any, calendar: str) -> Ints:
    """Days counted from a fixed one. A day beyond its month's end is the first of the next."""
    months, which = np.unique(12 * np.asarray(year) + month - 1, return_inverse=True)
    starts = np.array([_month_start(int(m) // 12, int(m) % 12 + 1, calendar) for m in months])
    ends = np.array([_month_start(int(m) // 12, int(m) % 12 + 2, calendar) for m in months])
    return np.minimum(starts[which] + day - 1, ends[which])


def edges(season: Season, years: Ints, calendar: str) -> tuple[Ints, Ints]:
    """The numbers of each season's first day, and of the day after its last."""
    after = Date(season.last.month, season.last.day + 1)
    return day_numbers(years, *season.first, calendar), day_numbers(years, *after, calendar)


def date_of(day_number: int, calendar: str) -> cftime.datetime:
    first = cftime.datetime(2000, 1, 1, calendar=calendar)
    with warnings.catch_warnings(action="ignore"):
        return first + pd.Timedelta(np.timedelta64(day_number - first.toordinal(), "D"))


@dataclass(frozen=True)
class TimeAxis:
    """Times in the series' own order."""

    dim: str
    index: Any  # A DatetimeIndex or a CFTimeIndex.

    @property
    def calendar(self) -> str:
        return getattr(self.index, "calendar", "proleptic_gregorian")

    @cached_property
    def year(self) -> Ints:
        return np.asarray(self.index.year, dtype=int)

    @cached_property
    def month(self) -> Ints:
        return np.asarray(self.index.month, dtype=int)

    @cached_property
    def day(self) -> Ints:
        return np.asarray(self.index.day, dtype=int)

    @cached_property
    def seconds(self) -> Ints:
        """Since midnight."""
        hour, minute = np.asarray(self.index.hour, dtype=int), np.asarray(self.index.minute)
        return 3600 * hour + 60 * minute + np.asarray(self.index.second)

    @cached_property
    def day_number(self) -> Ints:
        return day_numbers(self.year, self.month, self.day, self.calendar)

    @cached_property
    def month_number(self) -> Ints:
        return 12 * self.year + self.month - 1

    @cached_property
    def several_a_day(self) -> bool:
        return _repeats(self.day_number)

    @cached_property
    def is_monthly(self) -> bool:
        """At most one value a month."""
        return not _repeats(self.month_number)

    @cached_property
    def is_yearly(self) -> bool:
        return not _repeats(self.year) and len(set(self.month)) == 1

    @cached_property
    def step(self) -> int:
        """The usual number of days from one date to the next."""
        return usual_step(np.unique(self.day_number))

    @cached_property
    def weekdays(self) -> Ints | None:
        """Of a business-day series, its days of the week, as day numbers modulo 7."""
        seen = np.unique(self.day_number % 7)
        is_business = self.step == 1 and len(seen) in (5, 6) and not self.several_a_day
        return seen if is_business and len(self.index) >= _FEWEST_BUSINESS_DAYS else None

    def business_days(self, day_number: Any) -> Ints:
        """How many business days come before each day."""
        assert self.weekdays is not None
        weeks, weekday = np.divmod(day_number, 7)
        return weeks * len(self.weekdays) + np.searchsorted(self.weekdays, weekday)


def _repeats(keys: Ints) -> bool:
    return len(np.unique(keys)) < len(keys)


def usual_step(ascending: Ints) -> int:
    steps = np.diff(ascending)
    return int(np.quantile(steps, 0.5, method="lower")) if steps.size else 1


def own_steps(ascending: Ints) -> Floats | None:
    """If a record has stretches with different steps, the length of each time's own interval."""
    jumps = np.diff(ascending)
    changes = np.flatnonzero(np.abs(np.diff(np.log(jumps))) > np.log(_LIKE)) + 1
    steps = np.full(len(ascending), np.nan)
    for first, end in itertools.pairwise([0, *changes, len(jumps)]):
        if end - first >= _STEADY:
            steps[first:end] = jumps[first:end]
    if not np.fmax.reduce(steps) > _LIKE * np.fmin.reduce(steps):
        return None
    steps = pd.Series(steps).ffill().bfill().to_numpy()
    return np.minimum(steps, np.append(jumps, np.inf))


def changing_step(axis: TimeAxis) -> str | None:
    """The start of a message, if the record's step changes."""
    seconds = SECONDS_A_DAY * axis.day_number + axis.seconds * axis.several_a_day
    order = np.argsort(seconds)
    if axis.is_monthly or (steps := own_steps(seconds[order])) is None:
        return None
    coarse = np.unique(axis.year[order][steps > _LIKE * steps.min()])
    finest, coarsest = (
        f"{s / 3600:.3g} hours" if s < SECONDS_A_DAY else f"{s / SECONDS_A_DAY:.3g} days"
        for s in (steps.min(), steps.max())
    )
    return (
        f"The step of {axis.dim!r} changes between {finest} and {coarsest}: {len(coarse)} of "
        f"{len(np.unique(axis.year))} years, from {coarse[0]} to {coarse[-1]}, have a coarser one."
    )


def _is_time(index: Any) -> bool:
    return isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex)


def is_date(coord: xr.Variable) -> bool:
    return coord.dtype.kind == "M" or (
        coord.dtype == object and coord.size > 0 and hasattr(coord.values.flat[0], "calendar")
    )


def _dates_of(name: Hashable, coord: xr.Variable) -> Any:
    """A coordinate's dates, which may be written as YYYYMMDD, or None."""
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


def _time_coordinate(series: xr.DataArray, dim: str) -> Hashable | None:
    """`dim` itself, a coordinate along it, or for "time" the only coordinate that has dates."""
    dated = [
        name
        for name, coord in series.coords.variables.items()
        if _dates_of(name, coord) is not None
    ]
    if dim in dated or _is_time(index_of(series, dim)):
        return dim
    if dim in series.dims:
        dated = [name for name in dated if series[name].dims == (dim,)]
    elif dim != "time":
        return None
    dated = [
        str(d) for d in series.dims if d in dated or _is_time(index_of(series, str(d)))
    ] or dated
    return dated[0] if len(dated) == 1 else None


def find_time_dim(series: xr.DataArray, dim: str = "time") -> str | None:
    """`dim`, or the dim along which its times run."""
    if dim in series.dims:
        return dim
    name = _time_coordinate(series, dim)
    return None if name is None else str(series[name].dims[0])


def with_time_index(series: xr.DataArray, dim: str = "time") -> xr.DataArray:
    """With its times as the labels of their dim, where WRF has them beside it."""
    name = _time_coordinate(series, dim)
    if name is None or _is_time(index_of(series, str(name))):
        return series
    coord = series[name].variable
    labels = xr.Variable(coord.dims, _dates_of(name, coord), coord.attrs)
    return series.drop_vars([name]).assign_coords({coord.dims[0]: labels})


def _standard_time(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Without the zone or daylight saving, which would repeat one hour a year and skip another."""
    on_the_wall = times.tz_localize(None)
    if on_the_wall.normalize().is_unique:  # Dates: midnight in summer must not become 23:00.
        return on_the_wall
    seasons = (pd.Timestamp(times.max().year, month, 15, 12, tz=times.tz) for month in (1, 7))
    return times.tz_convert(None) + min(day.utcoffset() for day in seasons)


def _without_jitter(axis: TimeAxis) -> TimeAxis:
    """Times of day that scatter about an even step are put on it."""
    seconds: Floats = SECONDS_A_DAY * (axis.day_number - axis.day_number.min()) + axis.seconds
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
    name, series = find_time_dim(series, dim) or dim, with_time_index(series, dim)
    times: Any = index_of(series, name) if name in series.dims else None
    if not _is_time(times) or not len(times) or times.hasnans:
        raise ValueError(
            f"{dim!r} must be a dim with datetime or cftime labels, none missing. The array has "
            f"the dims {dict(series.sizes)}: name the time dim, and decode the file's times."
        )
    if bounds := series[name].attrs.get("bounds") or series[name].encoding.get("bounds"):
        warn(
            Finding(
                f"{name!r} has the bounds {bounds!r}, which a DataArray cannot carry. If its times "
                "mark the end of each interval, as CESM's do, values will fall in the next period. "
                "Read the files with xextremile.open_series, which uses the bounds."
            )
        )
    if getattr(times, "tz", None) is not None:
        times = _standard_time(times)
    check_unique(times, name, "the series")
    # Times stored as fractions of a day miss the hour by microseconds.
    if np.any(np.asarray(times.microsecond)):
        times = times.round("s")
    if not times.is_unique:
        raise ValueError(f"{name!r} has times under a second apart. Resample the series first.")
    axis = TimeAxis(name, times)
    return _without_jitter(axis) if axis.several_a_day else axis

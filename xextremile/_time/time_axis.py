"""A time axis holds a series' dates in any calendar, and knows the step between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Floats, Ints
from .calendar_numbers import DAY, day_numbers


def bounds_names(name: Any) -> tuple[str, str]:
    """Name the coordinates that hold the CF bounds of a time or a lead, as distances from it."""
    return f"{name}_to_start", f"{name}_to_end"


def read_bounds(array: xr.DataArray, name: Any) -> Floats | None:
    """Read the CF bounds that `open_series` kept for a coordinate, as distances from its labels."""
    names = bounds_names(name)
    if not all(edge in array.coords for edge in names):
        return None
    shape = array[name].shape
    return np.array([np.broadcast_to(array[edge].values, shape) for edge in names])


def is_date(coord: xr.Variable) -> bool:
    """Tell whether a coordinate holds datetime64 or cftime dates."""
    return coord.dtype.kind == "M" or (
        coord.dtype == object and coord.size > 0 and hasattr(coord.values.flat[0], "calendar")
    )


def is_years(coord: xr.Variable) -> bool:
    """Tell whether a coordinate holds whole numbers without units, of the size of modern years."""
    if coord.dtype.kind not in "iuf" or "units" in coord.attrs:
        return False
    return bool(((coord.values % 1 == 0) & (abs(coord.values - 2000) < 500)).all())


def usual_step(ascending: Ints) -> int:
    """Return the median step between ascending numbers, or 1 if there is only one."""
    steps = np.diff(ascending)
    return int(np.quantile(steps, 0.5, method="lower")) if steps.size else 1


def _has_repeats(keys: Ints) -> bool:
    """Tell whether any key occurs twice."""
    return len(np.unique(keys)) < len(keys)


@dataclass(frozen=True)
class TimeAxis:
    """A time axis holds a series' times, in the series' own order."""

    dim: str
    index: Any  # A DatetimeIndex or a CFTimeIndex.
    bounds: Floats | None = None  # (2, time): the days from each time to its start and its end.
    utc_offset: int | None = None  # In seconds, if the zone is known.

    @classmethod
    def from_coordinate(cls, coord: xr.Variable) -> "TimeAxis":
        """Build an axis from dates of any shape, which are flattened."""
        if isinstance(coord.dtype, pd.DatetimeTZDtype):
            return cls("time", pd.DatetimeIndex(coord.to_index()).tz_localize(None))
        values = np.ravel(coord.values)
        if values.dtype.kind == "M":
            return cls("time", pd.DatetimeIndex(values))
        return cls("time", xr.CFTimeIndex(values))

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
        """Return each time's seconds since midnight."""
        hour = np.asarray(self.index.hour, dtype=int)
        minute = np.asarray(self.index.minute)
        return 3600 * hour + 60 * minute + np.asarray(self.index.second)

    @cached_property
    def day_number(self) -> Ints:
        return day_numbers(self.year, self.month, self.day, self.calendar)

    @cached_property
    def stamp(self) -> Ints:
        """Return each time in seconds, on the scale that `Periods` uses."""
        return DAY * self.day_number + self.seconds

    @cached_property
    def month_number(self) -> Ints:
        return 12 * self.year + self.month - 1

    @cached_property
    def several_a_day(self) -> bool:
        """Tell whether any day has more than one value."""
        return _has_repeats(self.day_number)

    @cached_property
    def is_monthly(self) -> bool:
        """Tell whether there is at most one value a month."""
        return not _has_repeats(self.month_number)

    @cached_property
    def is_yearly(self) -> bool:
        """Tell whether there is at most one value a year, always in the same month."""
        return not _has_repeats(self.year) and len(set(self.month)) == 1

    @cached_property
    def step(self) -> int:
        """Return the usual number of days from one date to the next."""
        return usual_step(np.unique(self.day_number))

"""Periods are runs of time, such as those that values, curves or outcomes cover."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core.arrays import Ints
from .calendar_numbers import DAY, day_text, moment_text, to_dates


class Periods(NamedTuple):
    """Each period lasts from its start until just before its end.

    Both are day numbers times `DAY`.
    """

    start: Ints
    end: Ints
    calendar: str
    dims: tuple[Any, ...] = ()  # Of the two arrays, where they belong to labels.

    @classmethod
    def from_days(cls, first: Any, after: Any, calendar: str, dims: Any = ()) -> "Periods":
        """Build periods from the numbers of their first days, and of the days after their last."""
        return cls(DAY * np.asarray(first), DAY * np.asarray(after), calendar, tuple(dims))

    @property
    def first_day(self) -> Ints:
        return self.start // DAY

    @property
    def last_day(self) -> Ints:
        return (self.end - 1) // DAY

    @property
    def middle(self) -> Ints:
        return (self.start + self.end) // 2

    def flat(self) -> "Periods":
        """Return the periods along one axis, without their dims."""
        return Periods(np.ravel(self.start), np.ravel(self.end), self.calendar)

    def merge_along(self, dims: Any) -> "Periods":
        """Merge the periods along those of `dims` that they have, from first start to last end."""
        axes = tuple(i for i, dim in enumerate(self.dims) if dim in dims)
        kept = tuple(dim for dim in self.dims if dim not in dims)
        return Periods(self.start.min(axes), self.end.max(axes), self.calendar, kept)

    def text(self, i: int) -> str:
        """Write the first and the last day of the period at a flat position.

        A period that is not of whole days is written with the times of its start and its end.
        """
        edges = np.ravel(self.start)[i], np.ravel(self.end)[i]
        if any(edge % DAY for edge in edges):
            return " to ".join(moment_text(edge, self.calendar) for edge in edges)
        days = np.ravel(self.first_day)[i], np.ravel(self.last_day)[i]
        return " to ".join(dict.fromkeys(day_text(day, self.calendar) for day in days))

    def to_coords(self, name: str, what: str) -> dict[str, xr.Variable]:
        """Build the coordinates `<name>_first_day` and `<name>_last_day`."""
        return {
            f"{name}_{end}_day": xr.Variable(
                self.dims,
                to_dates(DAY * days, self.calendar),
                {"long_name": f"{end} day of {what}"},
            )
            for end, days in {"first": self.first_day, "last": self.last_day}.items()
        }

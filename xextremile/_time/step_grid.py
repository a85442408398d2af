"""A step grid says when the steps of a series start, also beyond its record."""

from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Ints
from .calendar_numbers import DAY, month_numbers, month_starts
from .value_periods import PARTS_OF_A_MONTH, Coverage


class StepGrid(NamedTuple):
    """Steps start at `origin` and every `length` from there, or else so many times in a month."""

    length: int  # In seconds. The last part of a month runs to the month's end.
    origin: int = 0
    parts_of_month: int = 0

    def count_before(self, moments: Any, calendar: str) -> Ints:
        """Number the first step that starts at or after each moment."""
        if not self.parts_of_month:
            return -((self.origin - moments) // self.length)
        months = month_numbers(moments // DAY, calendar)
        parts = -((DAY * month_starts(months, calendar) - moments) // self.length)
        return self.parts_of_month * months + np.minimum(parts, self.parts_of_month)

    def find_starts(self, numbers: Any, calendar: str) -> Ints:
        """Return the moments at which the steps with these numbers start."""
        if not self.parts_of_month:
            return self.origin + self.length * numbers
        months, parts = np.divmod(numbers, self.parts_of_month)
        return DAY * month_starts(months, calendar) + self.length * parts


def find_grid(covered: Coverage) -> StepGrid | None:
    """Find the grid on which all values start. Whole months and irregular steps have none."""
    length = round(covered.step * DAY)
    if covered.months or not covered.is_steady or not length:
        return None
    starts = covered.periods.start
    calendar = covered.periods.calendar
    grids = [StepGrid(length, int(starts[0] % length))]
    for count in PARTS_OF_A_MONTH:
        if abs(30 // count - covered.step) <= 1:
            grids.append(StepGrid(30 // count * DAY, parts_of_month=count))
    for grid in grids:
        if (grid.find_starts(grid.count_before(starts, calendar), calendar) == starts).all():
            return grid
    return None

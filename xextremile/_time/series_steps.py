"""This module numbers the steps of a series, and finds which are known at a time of issue."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._findings import Finding
from ..core.arrays import Flags, Ints
from .calendar_numbers import DAY, month_numbers
from .step_pattern import StepPattern
from .time_axis import TimeAxis
from .value_periods import Coverage
from .window_times import Length, Windows, is_count
from .zones import clock_shift, find_zone_doubt


@dataclass(frozen=True)
class SeriesSteps:
    """The steps count from the series' first, and include those that it lacks.

    With a pattern, only its steps count, so a weekend is no gap in working days.
    """

    axis: TimeAxis
    covered: Coverage
    pattern: StepPattern | None

    @property
    def step(self) -> Length:
        """Return the usual step, in months or in seconds."""
        if self.covered.months:
            return Length(self.covered.months, in_months=True)
        return Length(round(self.covered.step * DAY), in_months=False)

    @cached_property
    def first_in_pattern(self) -> int:
        """Return the number that the pattern gives to the series' first step."""
        assert self.pattern is not None
        return int(self.pattern.find_numbers(self.covered.periods.start[0]))

    @cached_property
    def numbers(self) -> Ints:
        """Return the number of each value's step, in the order of time."""
        start = self.covered.periods.start
        end = self.covered.periods.end
        if self.pattern is not None:
            return self.pattern.find_numbers(start) - self.first_in_pattern
        absent = np.round((start[1:] - end[:-1]) / (self.covered.step * DAY)).clip(0).astype(int)
        return np.cumsum([0, *(1 + absent)])

    @property
    def size(self) -> int:
        return int(self.numbers[-1]) + 1

    def find_positions(self, numbers: Ints) -> Ints:
        """Find the values of these steps in the series. A step that it lacks gives -1."""
        places = np.searchsorted(self.numbers, numbers).clip(max=len(self.numbers) - 1)
        return np.where(self.numbers[places] == numbers, self.covered.order[places], -1)

    def find_newest_complete(self, moments: Ints) -> Ints:
        """Number the newest step that is over at each moment, though the series may lack it."""
        ends = self.covered.periods.end
        if self.pattern is not None:
            overhang = ends[0] - self.pattern.find_starts(self.first_in_pattern)
            return self.pattern.find_numbers(moments - overhang) - self.first_in_pattern
        places = (np.searchsorted(ends, moments, side="right") - 1).clip(0)
        if self.step.in_months:
            now = month_numbers(moments // DAY, self.axis.calendar)
            then = month_numbers(ends[places] // DAY, self.axis.calendar)
            later = np.where(moments < ends[0], np.minimum(now - then, -1), now - then)
            later = later // self.step.size
        else:
            lengths = np.maximum(ends - self.covered.periods.start, self.step.size)
            later = (moments - ends[places]) // lengths[places]
        # A longer step, such as the last third of a month, may still be running.
        following = np.append(self.numbers[1:], np.iinfo(int).max)
        return np.minimum(self.numbers[places] + later, following[places] - 1)

    def find_issue_times(self, windows: Windows) -> Ints:
        """Return the windows' times of issue, flat and on this series' clock."""
        shift = clock_shift(windows.utc_offset, self.axis.utc_offset)
        return np.ravel(windows.last_steps().end) + shift

    def find_own_steps(self, windows: Windows) -> tuple[Ints, Flags]:
        """Find each window's last step among this series' values, and tell whether it is one."""
        shift = clock_shift(windows.utc_offset, self.axis.utc_offset)
        stamps = self.axis.stamp[self.covered.order]
        last = TimeAxis.from_coordinate(windows.ends).stamp + shift
        places = np.searchsorted(stamps, last).clip(max=len(stamps) - 1)
        is_own = (stamps[places] == last) & (self.step == windows.step)
        if windows.are_dated_exactly:
            # The same label may mark another day of this series' steps, or a day of another zone.
            apart = np.abs(self.covered.periods.end[places] - self.find_issue_times(windows))
            is_own &= apart < (1 if shift else DAY)
        return places, is_own

    def find_first_ahead(self, windows: Windows) -> Ints:
        """Number the first step that has not begun at each window's time of issue."""
        issued = self.find_issue_times(windows)
        if self.pattern is None:
            firsts = self.find_newest_complete(issued - 1) + 2
        else:
            delay = self.covered.periods.start[0] - self.pattern.find_starts(self.first_in_pattern)
            firsts = self.pattern.count_before(issued - delay) - self.first_in_pattern
        places, is_own = self.find_own_steps(windows)
        return np.where(is_own, self.numbers[places] + 1, firsts)

    def count_steps(self, name: str, value: Any) -> int:
        """Convert a length to a number of steps, and refuse one that is not whole."""
        step = self.step
        length = Length.parse(name, value, step)
        enough = math.ceil(length.days / step.days)
        if self.pattern is not None and step.size == DAY and not is_count(value):
            enough = math.ceil(length.days * self.pattern.steps_a_week / 7)
            raise ValueError(
                f"The series has business days, so give {name} as a number of them, such as "
                f"{name}={enough} for {value!r}."
            )
        if length.in_months != step.in_months or length.size % step.size:
            example = f"{enough * step.size}MS" if step.in_months else f"{enough * step.days:g}D"
            example = f"{24 * enough * step.days:g}h" if step.days < 1 else example
            raise ValueError(
                f"{name}={value!r} is not a whole number of the series' steps, which are {step} "
                f"long. Give a number of steps, such as {name}={enough}, or text such as "
                f"{example!r}."
            )
        return length.size // step.size

    def find_label_doubt(self, name: str) -> Finding | None:
        """Find steps of several days, whose labels may mark their first day or their last."""
        if self.covered.is_known or self.covered.months:
            return None
        dim = self.axis.dim
        label = self.axis.index[self.covered.order[0]].strftime("%Y-%m-%d")
        days = round(self.covered.step)
        return Finding(
            f"The labels of {name} do not say which days each step of {self.step} covers. That "
            f"of {label} was taken as {self.covered.periods.text(0)}. To say it, give the file CF "
            "bounds and use open_series, or give the days from each label to its start and end: "
            f".assign_coords({dim}_to_start=0, {dim}_to_end={days}) for a first day, and "
            f"{1 - days} and 1 for a last day.",
            code="ambiguous_step_labels",
        )

    def find_doubts(self, windows: Windows, name: str) -> list[Finding | None]:
        """Find what is in doubt when this series is compared with the windows' times of issue."""
        seconds = DAY if self.step.in_months else min(self.step.size, DAY)
        has_hours = min(self.step.days, windows.step.days) < 1
        zones = find_zone_doubt(windows.utc_offset, self.axis.utc_offset, name, seconds, has_hours)
        return [zones, self.find_label_doubt(name)]

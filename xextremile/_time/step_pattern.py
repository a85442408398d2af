"""A step pattern says which steps a series has, where it skips weekends or parts of the day.

It is the pattern that most of the stamps follow. `find_strays` flags the few that break it, so that
they can be named and left out, and do not redefine it.
"""

import json
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Flags, Ints
from .calendar_numbers import DAY, SHORTEST_MONTH, clock_text
from .time_axis import TimeAxis, usual_step
from .value_periods import STEADY, Coverage

STEPS = "xextremile_steps"  # The attribute of a window's lags that holds its pattern.
_DAY_NAMES = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
_ALL_WEEK = tuple(range(7))
_WORKING_WEEK = tuple(range(5))
_FEWEST_WORKING_DAYS = 15  # Fewer could lack their weekends by chance.
_FEWEST_DAYS_OF_HOURS = 4  # Fewer could lack the same hours by chance.
_MOST_STRAYS = 0.1  # Of the stamps. With more, there is no one pattern that they break.
_CHANCE = 3  # In standard errors. Random gaps seldom make one hour or weekday rarer than this.


class StepPattern(NamedTuple):
    """Steps of one length start at these times of day, on these days of the week."""

    length: int  # In seconds. It is at most a day.
    clock: tuple[int, ...]  # In seconds since midnight.
    weekdays: tuple[int, ...]  # As day numbers modulo 7, of which 0 is Monday.

    @classmethod
    def from_json(cls, fields: Any) -> "StepPattern | None":
        """Rebuild a pattern from its stored form, which is None if no step is skipped."""
        return fields and cls(fields[0], tuple(fields[1]), tuple(fields[2]))

    @property
    def _starts_in_week(self) -> Ints:
        return np.add.outer(DAY * np.array(self.weekdays), self.clock).ravel()

    @property
    def steps_a_week(self) -> int:
        return len(self.weekdays) * len(self.clock)

    def count_before(self, moments: Any) -> Ints:
        """Count the steps that start before each moment. A step's own start gives its number."""
        weeks, within = np.divmod(moments, 7 * DAY)
        return weeks * self.steps_a_week + np.searchsorted(self._starts_in_week, within)

    def find_starts(self, numbers: Any) -> Ints:
        """Return the moments at which the steps with these numbers start."""
        weeks, within = np.divmod(numbers, self.steps_a_week)
        return 7 * DAY * weeks + self._starts_in_week[within]

    def find_numbers(self, moments: Any) -> Ints:
        """Number the newest step that has started at each moment."""
        return self.count_before(moments + 1) - 1

    def holds(self, moments: Any) -> Flags:
        """Tell which moments lie within a step."""
        return moments - self.find_starts(self.find_numbers(moments)) < self.length

    def __str__(self) -> str:
        parts = []
        if len(self.clock) * self.length < DAY:
            parts.append(f"the hours {clock_text(self.clock[0])} to {clock_text(self.clock[-1])}")
        skipped = [name for day, name in enumerate(_DAY_NAMES) if day not in self.weekdays]
        if skipped:
            parts.append(f"working days (without {' and '.join(skipped)})")
        return " of ".join(parts)


def pattern_to_attributes(pattern: StepPattern | None) -> dict[str, str]:
    """Return the attribute in which windows note their steps."""
    return {STEPS: json.dumps(pattern)}


def pattern_from_attributes(attrs: Any) -> StepPattern | None:
    """Read the pattern that windows note. It gives None if they skip no step, or note nothing."""
    return StepPattern.from_json(json.loads(attrs.get(STEPS, "null")))


def find_pattern(covered: Coverage, window: int | None = None) -> StepPattern | None:
    """Find the weekdays and hours that a series keeps to, or None if it skips none.

    A few days cannot show a pattern. But a feed that has exactly the steps of one `window`, and
    lacks only whole nights or weekends, is taken to skip those.
    """
    length = round(covered.step * DAY)
    if not covered.is_steady or not length or DAY % length:
        return None
    starts = covered.periods.start
    days = np.unique(starts // DAY)
    is_one_window = len(starts) == window

    weekdays = tuple(np.unique(days % 7).tolist())
    if len(days) < _FEWEST_WORKING_DAYS:
        lacks_a_weekend = max(weekdays) < len(_WORKING_WEEK) and days[-1] // 7 > days[0] // 7
        weekdays = _WORKING_WEEK if is_one_window and lacks_a_weekend else _ALL_WEEK
    elif usual_step(days) > 1:
        return None

    clock = np.unique(starts % DAY) if length < DAY else np.zeros(1, int)
    if len(np.unique(clock % length)) > 1:
        return None
    if len(days) < (2 if is_one_window else _FEWEST_DAYS_OF_HOURS):
        clock = np.arange(clock[0] % length, DAY, length)
    if weekdays == _ALL_WEEK and len(clock) * length == DAY:
        return None
    return StepPattern(length, tuple(clock.tolist()), weekdays)


def _is_commonest(keys: Ints) -> Flags:
    """Flag the entries that have the commonest key."""
    values, counts = np.unique(keys, return_counts=True)
    return keys == values[counts.argmax()]


def _is_rare(keys: Ints) -> Flags:
    """Flag the keys that come under half as often as is usual, and not by chance."""
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    own = counts[which]
    usual = np.median(own)
    return (own < usual / 2) & (usual - own > _CHANCE * np.sqrt(usual))


def _is_second_in_slot(slots: Ints, keys: Ints) -> Flags:
    """Flag the stamps that share their day or month with one that has the commonest key."""
    is_usual = _is_commonest(keys)
    return ~is_usual & np.isin(slots, slots[is_usual])


def _is_between_steps(days: Ints, step: int) -> Flags:
    """Flag the days that lie between two others which are one usual step apart."""
    is_usual = _is_commonest(days % step)
    before = days - (days - days[is_usual][0]) % step
    return ~is_usual & np.isin(before, days) & np.isin(before + step, days)


def _is_off_the_clock(axis: TimeAxis, step: int) -> Flags:
    """Flag the odd times of day of a series that has several values a day."""
    is_odd = ~_is_commonest(axis.stamp % step)
    if is_odd.mean() > _MOST_STRAYS:  # The hours are uneven, such as 07:00, 14:00 and 21:00.
        is_odd[:] = False
    is_odd |= _is_rare(axis.seconds)
    # Many in a row are a stretch with another step, whose values count by their own lengths.
    odd = np.sort(axis.stamp[is_odd])
    runs = np.cumsum(np.diff(odd, prepend=odd[:1]) > step)
    return is_odd & (np.bincount(runs, minlength=1).max() < STEADY)


def find_strays(axis: TimeAxis) -> Flags:
    """Flag the few stamps that break the pattern which all the others follow."""
    step = usual_step(np.sort(axis.stamp))
    days = round(step / DAY)
    if axis.bounds is not None:  # Each value then says what it covers.
        is_stray = np.zeros(len(axis.index), dtype=bool)
    elif step <= DAY * 3 // 4:
        is_stray = _is_off_the_clock(axis, step)
    elif days == 1:
        is_stray = _is_second_in_slot(axis.day_number, axis.seconds)
    elif days < SHORTEST_MONTH or (np.diff(np.sort(axis.stamp)) == step).mean() > 1 - _MOST_STRAYS:
        is_stray = _is_between_steps(axis.day_number, days)
    else:
        is_stray = _is_second_in_slot(axis.month_number, DAY * axis.day + axis.seconds)
    if days <= 1:
        dates, which = np.unique(axis.day_number, return_inverse=True)
        is_stray = is_stray | _is_rare(dates % 7)[which]
    return is_stray & (is_stray.mean() <= _MOST_STRAYS)

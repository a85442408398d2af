"""The period that each value of a series covers is decided here and nowhere else.

CF bounds come first. Without them the spacing says it: a value covers the part of the day, the
day, the part of the month or the month in which it is stamped. For any other step, such as a week
or a quarter, the stamps leave the period in doubt. Such a value is taken to start on its stamp,
except that weeks which are stamped on Sundays end there, as pandas' weeks do.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from .calendar_numbers import DAY, DAYS_A_MONTH, SHORTEST_MONTH, are_alike, month_starts
from .periods import Periods
from .time_axis import TimeAxis, usual_step

STEADY = 24  # So many like steps in a row are a stretch with that step, and fewer are gaps.
_LIKE = 1.4  # The largest ratio of two like steps: the last 8-day mean of a year is shorter.
PARTS_OF_A_MONTH = 2, 3, 6
_MIDDLE_OF_THE_YEAR = 6, 7
_SUNDAY = 6  # As a day number modulo 7.


class Coverage(NamedTuple):
    """A coverage gives the period of each value of a series, in the order of time."""

    order: Ints  # Their positions in the series.
    periods: Periods
    anchor: Ints  # A value counts for the period that holds this moment.
    step: float  # The usual length, in days.
    is_known: bool  # Else the periods are only the likeliest reading of the stamps.
    is_steady: bool = True  # Else the record has stretches with different steps.

    @property
    def lengths(self) -> Floats:
        """Return the length of each value's period, in days."""
        return (self.periods.end - self.periods.start) / DAY

    @property
    def months(self) -> int:
        """Return the step in whole months, or 0 if it is not a whole number of them."""
        count = round(self.step / DAYS_A_MONTH)
        return count if count and np.isclose(self.step, count * DAYS_A_MONTH) else 0


def _find_local_steps(jumps: Ints) -> Floats | None:
    """Find the step at each time, if a record has stretches with different steps."""
    changes = np.flatnonzero(np.abs(np.diff(np.log(jumps))) > np.log(_LIKE)) + 1
    steps = np.full(len(jumps) + 1, np.nan)
    for first, end in itertools.pairwise([0, *changes, len(jumps)]):
        if end - first >= STEADY:
            steps[first:end] = jumps[first:end]
    if not np.fmax.reduce(steps) > _LIKE * np.fmin.reduce(steps):
        return None
    return pd.Series(steps).ffill().bfill().to_numpy()


def _cover_by_spacing(axis: TimeAxis, order: Ints, ticks: Ints, a_day: int) -> Coverage:
    """Let each value last until the next one, unless a gap follows. A day has `a_day` ticks."""
    step = usual_step(ticks)
    jumps = np.diff(ticks)
    local_steps = _find_local_steps(jumps)
    steps = step if local_steps is None else local_steps
    to_next = np.append(jumps, np.inf)
    ends = ticks + np.where(to_next < 1.5 * steps, to_next, steps).astype(int)
    periods = Periods(ticks * DAY // a_day, ends * DAY // a_day, axis.calendar)
    return Coverage(order, periods, periods.start, step / a_day, step <= a_day, local_steps is None)


def _list_times_of_day(axis: TimeAxis) -> Ints:
    """List the times of day, including those of an even step that every day lacks."""
    clock = np.unique(axis.seconds)
    steps = np.unique(np.diff(clock))
    if len(steps) == 1 and DAY % steps[0] == 0:
        return np.arange(clock[0] % steps[0], DAY, steps[0])
    return clock


def first_months(axis: TimeAxis, count: int) -> Ints:
    """Find the first month of values that each cover `count` months, by their stamps alone.

    They start on a stamp on the 1st, end on one on the last day, or else centre on it.
    """
    months = axis.month_number
    if (axis.day_number + 1 == month_starts(months + 1, axis.calendar)).all():
        return months - count + 1
    if (axis.day == 1).all():
        return months
    is_a_year = count == 12 and axis.month[0] in _MIDDLE_OF_THE_YEAR
    return months // 12 * 12 if is_a_year else months - count // 2


def _cover_by_months(axis: TimeAxis, order: Ints) -> Coverage:
    """Let each value cover one or more whole months."""
    count = usual_step(axis.month_number[order])
    calendar = axis.calendar
    first = first_months(axis, count)[order]
    periods = Periods.from_days(
        month_starts(first, calendar), month_starts(first + count, calendar), calendar
    )
    return Coverage(order, periods, axis.stamp[order], count * DAYS_A_MONTH, count == 1)


def _cover_by_parts_of_months(axis: TimeAxis, order: Ints) -> Coverage | None:
    """Try halves, thirds or sixths of a month, of which the last runs to the month's end."""
    day = axis.day[order] - 1
    months = axis.month_number[order]
    for count in PARTS_OF_A_MONTH:
        width = 30 // count
        part = np.minimum(day // width, count - 1)
        numbers = count * months + part
        is_last = part == count - 1
        is_regular = len(np.unique(day[~is_last] % width)) == 1 and months[-1] > months[0]
        if is_regular and np.diff(numbers).min() == usual_step(numbers) == 1:
            first = month_starts(months, axis.calendar) + part * width
            after = np.where(is_last, month_starts(months + 1, axis.calendar), first + width)
            periods = Periods.from_days(first, after, axis.calendar)
            return Coverage(order, periods, periods.middle, width, is_known=True)
    return None


def _cover_by_stamps(axis: TimeAxis, order: Ints) -> Coverage:
    """Infer each value's period from the stamps alone."""
    days = axis.day_number[order]
    if axis.several_a_day:
        clock = _list_times_of_day(axis)
        ticks = len(clock) * days + np.searchsorted(clock, axis.seconds[order])
        return _cover_by_spacing(axis, order, ticks, len(clock))
    if axis.is_monthly:
        return _cover_by_months(axis, order)
    parts = _cover_by_parts_of_months(axis, order) if axis.step > 1 else None
    if parts:
        return parts
    if axis.step == 7 and (days % 7 == _SUNDAY).all() and are_alike(axis.calendar, "standard"):
        return _cover_by_spacing(axis, order, days - 6, 1)._replace(anchor=DAY * days)
    return _cover_by_spacing(axis, order, days, 1)


def _cover_by_bounds(axis: TimeAxis, order: Ints) -> Coverage:
    """Take each value's period from its CF bounds."""
    assert axis.bounds is not None
    start, end = axis.stamp[order] + np.round(DAY * axis.bounds[:, order]).astype(int)
    # Some files end a period on its last day, or a second before the next one starts.
    short = start[1:] - end[:-1]
    usual = int(np.median(short)) if short.size else 0
    if 0 < usual <= DAY < np.median(end - start):
        end = end + usual
    periods = Periods(start, end, axis.calendar)
    step = float(np.median(end - start)) / DAY
    months = round(step / DAYS_A_MONTH)
    if step >= SHORTEST_MONTH and abs(step - months * DAYS_A_MONTH) < max(3, months / 2):
        step = months * DAYS_A_MONTH
    return Coverage(order, periods, periods.middle, step, is_known=True)


def find_coverage(axis: TimeAxis) -> Coverage:
    """Find the period that each value covers, from its bounds or else from its stamp."""
    order = np.argsort(axis.stamp, kind="stable")
    has_bounds = axis.bounds is not None and np.isfinite(axis.bounds).all()
    return _cover_by_bounds(axis, order) if has_bounds else _cover_by_stamps(axis, order)


def needs_bounds(axis: TimeAxis) -> bool:
    """Tell whether an axis' bounds say more than its stamps, by over a day."""
    if axis.bounds is None or not np.isfinite(axis.bounds).all() or not axis.index.is_unique:
        return False
    given = find_coverage(axis)
    if len(given.order) == 1 or given.lengths.max() <= 1:
        return bool(given.lengths.max() > 1 and given.months != 1)
    inferred = _cover_by_stamps(axis, given.order)
    apart: Any = np.subtract(given.periods[:2], inferred.periods[:2])
    return not inferred.is_known or bool(np.abs(apart).max() > DAY)


def describe_changing_step(axis: TimeAxis, coverage: Coverage) -> str | None:
    """Write the start of a message if the record's step changes, or else return None."""
    if coverage.is_steady:
        return None
    lengths = coverage.lengths
    coarse = np.unique(axis.year[coverage.order][lengths > _LIKE * lengths.min()])
    finest, coarsest = (
        f"{24 * days:.3g} hours" if days < 1 else f"{days:.3g} days"
        for days in (lengths.min(), lengths.max())
    )
    return (
        f"The step of {axis.dim!r} changes between {finest} and {coarsest}: {len(coarse)} of "
        f"{len(np.unique(axis.year))} years, from {coarse[0]} to {coarse[-1]}, have a coarser one."
    )

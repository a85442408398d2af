"""This module numbers days and months, and turns those numbers back into dates.

A curve numbers its days as in the calendar's longest year, so that a date keeps its number.
There are three such years. The `dayofyear` coordinate notes which of them it uses.
"""

import functools
import re
import warnings
from typing import Any

import cftime
import numpy as np

from ..core.arrays import Floats, Ints

CALENDAR = "xextremile_calendar"  # The attribute with the calendar that the curves were cut in.
STEP = "xextremile_step"  # The attribute with the days between values, where that is over one.

DAY = 86400  # In seconds.
DAYS_A_YEAR = 365.242198781  # As UDUNITS has it.
DAYS_A_MONTH = DAYS_A_YEAR / 12
SHORTEST_MONTH = 28
MONTH_SLACK = 3  # In days. So far may some whole months be from their mean length.
LEAP_DAY = 60  # As a day of the year.
MONTH_LENGTHS = {
    "all_leap": np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]),
    "noleap": np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]),
    "360_day": np.full(12, 30),
}
DAYS_IN = {
    "s|secs?|seconds?": 1 / DAY,
    "min|minutes?": 1 / 1440,
    "h|hrs?|hours?": 1 / 24,
    "d|days?": 1,
    "pentads?": 5,
    "weeks?": 7,
    "mon|months?": DAYS_A_MONTH,
    "seasons?": 3 * DAYS_A_MONTH,
    "a|yr|years?": DAYS_A_YEAR,
}
_GREGORIAN = "standard", "gregorian", "proleptic_gregorian"
_YEAR_LENGTHS = {"noleap": 365, "all_leap": 366, "360_day": 360, "julian": 365.25}
_NANOSECOND_DAYS = 106_000  # So far from 1970 does datetime64[ns] reach.


def unit_length_in_days(units: str) -> float | None:
    """Return the length in days of a unit of time, or None for any other unit."""
    lengths = (days for names, days in DAYS_IN.items() if re.fullmatch(names, units, re.I))
    return next(lengths, None)


def are_alike(one: str, other: str) -> bool:
    """Tell whether two calendars give modern dates the same numbers."""
    return one == other or (one in _GREGORIAN and other in _GREGORIAN)


def longest_year(calendar: str) -> str:
    """Name the calendar in which every year is as long as this calendar's longest."""
    return calendar if calendar in MONTH_LENGTHS else "all_leap"


def days_before(calendar: str) -> Ints:
    """Count the days that come before each month of two years and one month more."""
    return np.cumsum([0, *np.tile(MONTH_LENGTHS[longest_year(calendar)], 2)])


@functools.cache
def _month_start(month_number: int, calendar: str) -> int:
    """Return the day number of one month's first day."""
    year, month = divmod(month_number, 12)
    with warnings.catch_warnings(action="ignore"):  # A winter may start in the year 0.
        return cftime.datetime(
            year, month + 1, 1, calendar=calendar, has_year_zero=True
        ).toordinal()


def month_starts(month_numbers: Any, calendar: str) -> Ints:
    """Return the day number of each month's first day. January of the year 0 is the month 0."""
    months, which = np.unique(month_numbers, return_inverse=True)
    starts = np.array([_month_start(month, calendar) for month in months.astype(int).tolist()], int)
    return starts[which].reshape(np.shape(month_numbers))


def day_numbers(year: Any, month: Any, day: Any, calendar: str) -> Ints:
    """Count days from a fixed one. A day beyond its month's end is the first of the next."""
    months = 12 * np.asarray(year) + month - 1
    return np.minimum(month_starts(months, calendar) + day - 1, month_starts(months + 1, calendar))


def _mean_year(calendar: str) -> float:
    """Return the mean length of the calendar's years, in days."""
    return _YEAR_LENGTHS.get(calendar, 365.2425)


def month_numbers(days: Any, calendar: str) -> Ints:
    """Find the month that each day number lies in."""
    since_2000 = (np.asarray(days) - _month_start(12 * 2000, calendar)) / _mean_year(calendar)
    guess = np.floor(12 * (2000 + since_2000)).astype(int)  # It is at most a month off.
    guess = guess - (days < month_starts(guess, calendar))
    return guess + (days >= month_starts(guess + 1, calendar))


def fractional_months(days: Any, calendar: str) -> Floats:
    """Convert day numbers to month numbers, with the share of the month that has passed."""
    months = month_numbers(np.floor(days), calendar)
    first = month_starts(months, calendar)
    after = month_starts(months + 1, calendar)
    return months + (days - first) / (after - first)


def time_of_year(seconds: Any, calendar: str) -> Floats:
    """Return the share of its year that has passed at each time, from 0 to under 1."""
    january = month_numbers(seconds // DAY, calendar) // 12 * 12
    first = month_starts(january, calendar)
    after = month_starts(january + 12, calendar)
    return (seconds / DAY - first) / (after - first)


def to_dates(seconds: Any, calendar: str, use_cftime: bool = False) -> Any:
    """Convert times to datetime64 where that can hold them, and else to cftime."""
    since = np.asarray(seconds) - DAY * _month_start(12 * 1970, calendar)
    if calendar in _GREGORIAN and not use_cftime and (np.abs(since) < _NANOSECOND_DAYS * DAY).all():
        return since.astype("datetime64[s]").astype("datetime64[ns]")
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(cftime.num2date(since, "seconds since 1970-01-01", calendar))


def day_text(day_number: Any, calendar: str) -> str:
    """Write a day number as a date, such as "2001-03-31"."""
    month = int(month_numbers(day_number, calendar))
    return (
        f"{month // 12:04}-{month % 12 + 1:02}-{day_number - _month_start(month, calendar) + 1:02}"
    )


def clock_text(seconds: int) -> str:
    """Write a time of day, such as "09:30"."""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}"


def moment_text(seconds: Any, calendar: str) -> str:
    """Write a moment, such as "2001-03-31 18:00"."""
    return f"{day_text(int(seconds) // DAY, calendar)} {clock_text(int(seconds) % DAY)}"

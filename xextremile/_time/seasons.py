"""A season is the part of the year that a curve or a response covers."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..core.argument_checks import whole_number
from ..core.arrays import Flags, Ints
from .calendar_numbers import MONTH_LENGTHS, day_numbers

SeasonArgument: TypeAlias = str | int | Sequence[int] | Sequence[str] | None

MONTH_END = 31  # As a day: the last of its month, however long that is.
_INITIALS = "JFMAMJJASOND"
_FORMS = (
    "season must be the initials of consecutive months, such as 'JJA', a list of months, such as "
    "[6, 7], or a first and a last date, such as ('06-15', '08-25')"
)


class Date(NamedTuple):
    """A date here is a month and a day, in no particular year."""

    month: int  # It goes on counting after New Year: 13 is the next January.
    day: int


class Season(NamedTuple):
    """A season runs from one date to another, and includes both."""

    first: Date
    last: Date

    @classmethod
    def from_months(cls, first: int, count: int) -> "Season":
        """Build the season of `count` whole months that starts with the month `first`."""
        return cls(Date(first, 1), Date(first + count - 1, MONTH_END))

    @classmethod
    def from_json(cls, dates: Any) -> "Season | None":
        """Rebuild a season from its stored form, which may be None."""
        return dates and cls(*(Date(*date) for date in dates))

    @property
    def crosses_new_year(self) -> bool:
        return self.last.month > 12

    @property
    def is_whole_months(self) -> bool:
        return self.first.day == 1 and self.last.day == MONTH_END

    def unwrap(self, year: Ints, month: Ints, day: Ints) -> tuple[Ints, Ints]:
        """Return the year in which the latest season started, and the month counted from then."""
        early = 100 * month + day < 100 * self.first.month + self.first.day
        return year - early, month + 12 * early

    def edges(self, years: Any, calendar: str) -> tuple[Ints, Ints]:
        """Return the numbers of its first day in these years, and of the day after its last."""
        after = Date(self.last.month, self.last.day + 1)
        return day_numbers(years, *self.first, calendar), day_numbers(years, *after, calendar)

    def holds(self, month: Ints, day: Ints) -> Flags:
        """Tell which of these dates lie in the season."""
        _, month = self.unwrap(np.zeros_like(month), month, day)
        return 100 * month + day <= 100 * self.last.month + self.last.day


def _parse_initials(text: str) -> Season:
    """Parse initials such as "JJA", which must fit only one run of months."""
    initials = text.upper()
    starts = [m for m in range(12) if (2 * _INITIALS)[m : m + 12].startswith(initials)]
    if len(starts) != 1:
        raise ValueError(f"{_FORMS}. Initials must fit only one run of months; got {text!r}.")
    return Season.from_months(starts[0] + 1, len(initials))


def _parse_months(months: Sequence[int]) -> list[Season]:
    """Split a list of months into its runs of consecutive ones."""
    if len(set(months)) < len(months) or not set(months) <= set(range(1, 13)):
        raise ValueError(f"The months of a season run from 1 to 12, each once; got {months!r}.")
    if len(months) == 12:
        return [Season.from_months(months[0], 12)]
    two_years = {*months, *(month + 12 for month in months)}
    runs = []
    for first in (month for month in months if month + 11 not in two_years):
        count = next(n for n in range(1, 13) if first + n not in two_years)
        runs.append(Season.from_months(first, count))
    return runs


def _parse_date(text: str) -> Date:
    """Parse a date such as "06-15"."""
    match = re.fullmatch(r"(\d\d?)-(\d\d?)", text)
    date = Date(int(match[1]), int(match[2])) if match else Date(0, 0)
    longest = np.maximum(MONTH_LENGTHS["all_leap"], 30)
    if not (1 <= date.month <= 12 and 1 <= date.day <= longest[date.month - 1]):
        raise ValueError(f"{_FORMS}, each as month-day; got {text!r}.")
    return date


def _parse_dates(first_text: str, last_text: str) -> Season:
    """Parse a first and a last date, which may lie on either side of New Year."""
    first = _parse_date(first_text)
    last = _parse_date(last_text)
    at_month_end = last.day >= MONTH_LENGTHS["all_leap"][last.month - 1]
    month = last.month + 12 * (last < first)
    return Season(first, Date(month, MONTH_END if at_month_end else last.day))


def parse_runs(season: SeasonArgument) -> list[Season]:
    """Parse a season into its unbroken parts. Only a list of months can have several."""
    if isinstance(season, str):
        return [_parse_initials(season)]
    items: list[Any] = np.atleast_1d(np.asarray(season, dtype=object)).tolist()
    if items and all(isinstance(item, Integral) and not isinstance(item, bool) for item in items):
        return _parse_months([int(item) for item in items])
    if len(items) == 2 and all(isinstance(item, str) for item in items):
        return [_parse_dates(*items)]
    raise ValueError(f"{_FORMS}; got {season!r}.")


def parse(season: SeasonArgument, start_month: int | None = None) -> Season:
    """Parse a season that comes once a year. Without `season` it is twelve months."""
    if season is None:
        first = 1 if start_month is None else whole_number("start_month", start_month, 1)
        if first > 12:
            raise ValueError(f"start_month must be from 1 to 12; got {first}.")
        return Season.from_months(first, 12)
    if start_month is not None:
        raise ValueError("season already says in which month it starts. Leave start_month out.")
    runs = parse_runs(season)
    if len(runs) > 1:
        raise ValueError(
            f"The months {season!r} are not consecutive, and a year's period has no holes. "
            "List every month from the first to the last."
        )
    return runs[0]


def is_in_season(season: SeasonArgument, month: Ints, day: Ints) -> Flags:
    """Tell which days belong to the season. Without a season, all of them do."""
    if season is None:
        return np.ones(len(month), dtype=bool)
    return np.logical_or.reduce([run.holds(month, day) for run in parse_runs(season)])

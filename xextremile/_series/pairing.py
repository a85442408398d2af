"""Which period of a series is each curve's response."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._labelled.calendars import CALENDAR, STEP, days_before
from .._labelled.labels import index_of
from ..core.arrays import Ints
from . import seasons
from .seasons import MONTH_END, Date, Season, SeasonArgument
from .times import TimeAxis, date_of, edges


class Periods(NamedTuple):
    """For each curve, a run of days."""

    start: Ints  # The number of the first day.
    end: Ints  # The number of the day after the last.
    calendar: str

    def first_days(self) -> list[Any]:
        return [date_of(day, self.calendar) for day in self.start.tolist()]

    def last_days(self) -> list[Any]:
        return [date_of(day - 1, self.calendar) for day in self.end.tolist()]

    def text(self, i: int) -> str:
        days = (int(self.start[i]), int(self.end[i]) - 1)
        dates = (date_of(day, self.calendar).strftime("%Y-%m-%d") for day in days)
        return " to ".join(dict.fromkeys(dates))


class Pairing(NamedTuple):
    """A response is the season that starts `offset` years after its curve's label, or that day."""

    season: Season | None  # None for daily curves, whose offset is in days.
    offset: int

    def periods(self, curves: xr.DataArray, calendar: str) -> Periods:
        if self.season is not None:
            years = np.atleast_1d(curves["year"].values).astype(int)
            return Periods(*edges(self.season, years + self.offset, calendar), calendar)
        dates = TimeAxis("date", curves.get_index("date"))
        if _kind(dates.calendar) != _kind(calendar):
            raise ValueError(
                f"The curves are in the {dates.calendar} calendar and the response in {calendar}. "
                "Give them the same with convert_calendar."
            )
        days = dates.day_number + self.offset
        return Periods(days, days + 1, calendar)

    def to_json(self) -> str:
        return json.dumps(self._asdict())

    @classmethod
    def from_json(cls, text: str) -> "Pairing":
        noted = json.loads(text)
        season = noted["season"] and Season(*(Date(*date) for date in noted["season"]))
        return cls(season, noted["offset"])


def _kind(calendar: str) -> str:
    return "standard" if calendar == "proleptic_gregorian" else calendar


def _date(day_of_year: float, calendar: str) -> Date:
    before = days_before(calendar)
    month = int(np.searchsorted(before, int(day_of_year)))
    return Date(month, int(day_of_year) - int(before[month - 1]))


def _season_of_days(days: xr.DataArray) -> Season:
    calendar = days.attrs.get(CALENDAR, "standard")
    first = _date(days.values.min(), calendar)
    last = _date(days.values.max(), calendar)
    # Coarse steps stop short of the ends of their months.
    slack = int(2 * days.attrs.get(STEP, 0))
    if first.day <= slack // 2 + 1:
        first = Date(first.month, 1)
    if days.values.max() + 1 + slack > days_before(calendar)[last.month]:
        last = Date(last.month, MONTH_END)
    return Season(first, last)


def is_cut(curves: xr.DataArray) -> bool:
    """Whether they have the dims that `to_curves` gives."""
    return "year" in curves.dims or {"date", "hour"} <= set(curves.dims)


def span_of(curves: xr.DataArray) -> Season | None:
    """The part of the year that yearly curves cover, or None for daily curves."""
    if "date" in curves.dims and "hour" in curves.dims:
        return None
    if "year" in curves.dims and (years := index_of(curves, "year")) is not None:
        if years.dtype.kind in "iu" and "dayofyear" in curves.xindexes:
            return _season_of_days(curves["dayofyear"])
        if years.dtype.kind in "iu" and "month" in curves.xindexes:
            months = curves["month"].values
            if months.dtype.kind in "iu":
                return Season.of_months(int(months.min()), int(np.ptp(months)) + 1)
    raise ValueError(
        f"Cannot tell when curves with the dims {list(curves.dims)} end. Pass them as to_curves "
        "labels them: (year, dayofyear), (year, month) or (date, hour). A hindcast needs a dim "
        "of start dates."
    )


def calendar_of(curves: xr.DataArray) -> str:
    if "date" in curves.dims:
        return TimeAxis("date", curves.get_index("date")).calendar
    attrs = curves["dayofyear"].attrs if "dayofyear" in curves.coords else {}
    return attrs.get(CALENDAR, "standard")


def _season_or_same(season: SeasonArgument, span: Season) -> Season:
    return span if season is None else seasons.parse(season)


def following(span: Season | None, season: SeasonArgument, lag: int) -> Pairing:
    """The first such period that starts after the curve ends, and then `lag` more."""
    if span is None:
        return Pairing(None, 1 + lag)
    period = _season_or_same(season, span)
    month, day = period.first
    years = next(n for n in range(4) if Date(month + 12 * n, day) > span.last)
    return Pairing(period, years + lag)


def same_year(span: Season | None, season: SeasonArgument) -> Pairing:
    """The period of the curve's own day or year. A curve across New Year starts its own year."""
    if span is None:
        return Pairing(None, 0)
    period = _season_or_same(season, span)
    return Pairing(period, int(span.crosses_new_year and period.first < span.first))


def is_forecast(span: Season | None, pairing: Pairing) -> bool:
    """Whether the response starts only after the curve has ended."""
    if span is None or pairing.season is None:
        return pairing.offset > 0
    month, day = pairing.season.first
    return Date(month + 12 * pairing.offset, day) > span.last

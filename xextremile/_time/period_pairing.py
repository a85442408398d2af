"""This module says which period of a series is the outcome of each yearly or daily curve."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from . import seasons
from .calendar_numbers import CALENDAR, STEP, days_before
from .periods import Periods
from .seasons import MONTH_END, Date, Season, SeasonArgument
from .time_axis import TimeAxis, is_date


class Pairing(NamedTuple):
    """A response is the season that starts `offset` years after its curve's label, or that day."""

    season: Season | None  # None for daily curves, whose offset is in days.
    offset: int
    calendar: str = "standard"  # For years. Dates have their own.

    def periods(self, labels: Mapping[Any, xr.Variable]) -> Periods | None:
        """Return the outcome's period for each of these labels, or None if they have no dates."""
        years = labels.get("year")
        dates = labels.get("date")
        if self.season is not None and years is not None and years.dtype.kind in "iu":
            first, after = self.season.edges(years.values + self.offset, self.calendar)
            return Periods.from_days(first, after, self.calendar, years.dims)
        if self.season is None and dates is not None and is_date(dates):
            axis = TimeAxis.from_coordinate(dates)
            days = axis.day_number.reshape(dates.shape) + self.offset
            return Periods.from_days(days, days + 1, axis.calendar, dates.dims)
        return None


def _to_month_and_day(day_of_year: float, calendar: str) -> Date:
    """Convert a day of the year to a month and a day."""
    before = days_before(calendar)
    month = int(np.searchsorted(before, int(day_of_year)))
    return Date(month, int(day_of_year) - int(before[month - 1]))


def _season_from_days(days: xr.Variable) -> Season:
    """Find the season that a grid of days covers."""
    calendar = days.attrs.get(CALENDAR, "standard")
    first = _to_month_and_day(days.values.min(), calendar)
    last = _to_month_and_day(days.values.max(), calendar)
    # Coarse steps stop short of the ends of their months.
    slack = int(2 * days.attrs.get(STEP, 0))
    if first.day <= slack // 2 + 1:
        first = Date(first.month, 1)
    if days.values.max() + 1 + slack > days_before(calendar)[last.month]:
        last = Date(last.month, MONTH_END)
    return Season(first, last)


def find_grid_season(name: Any, grid: xr.Variable) -> Season | None:
    """Find the part of the year that a grid of days or months covers, or None for other grids."""
    if grid.ndim != 1 or grid.dtype.kind not in "iuf" or not grid.size:
        return None
    first = grid.values.min()
    last = grid.values.max()
    is_days = CALENDAR in grid.attrs or str(name).endswith("dayofyear")
    if is_days and first >= 1 and last < days_before("noleap")[-1]:
        return _season_from_days(grid)
    if str(name).endswith("month") and grid.dtype.kind in "iu" and first >= 1:
        return Season.from_months(int(first), int(last - first) + 1)
    return None


def is_cut(curves: xr.DataArray) -> bool:
    """Tell whether curves have the dims that `to_curves` gives to years and days."""
    return "year" in curves.dims or {"date", "hour"} <= set(curves.dims)


def find_curve_season(curves: xr.DataArray) -> Season | None:
    """Find the part of the year that yearly curves cover. It gives None for daily curves."""
    if "date" in curves.dims and "hour" in curves.dims:
        return None
    if "year" in curves.xindexes and curves["year"].dtype.kind in "iu":
        for name in ("dayofyear", "month"):
            if name not in curves.xindexes:
                continue
            span = find_grid_season(name, curves[name].variable)
            if span:
                return span
    raise ValueError(
        f"Cannot tell when curves with the dims {list(curves.dims)} end. Pass them as to_curves "
        "labels them: (year, dayofyear), (year, month), (date, hour) or (time, lag). A hindcast "
        "needs a dim of start dates."
    )


def _season_or_same(season: SeasonArgument, span: Season) -> Season:
    """Parse a season, or take the curves' own if none is given."""
    return span if season is None else seasons.parse(season)


def pair_with_next_period(span: Season | None, season: SeasonArgument, lag: int) -> Pairing:
    """Pair a curve with the first such period that starts after it, or with one `lag` later."""
    if span is None:
        return Pairing(None, 1 + lag)
    period = _season_or_same(season, span)
    month, day = period.first
    years = next(n for n in range(4) if Date(month + 12 * n, day) > span.last)
    return Pairing(period, years + lag)


def pair_within_year(span: Season | None, season: SeasonArgument) -> Pairing:
    """Pair a curve with the period of its own day or year.

    A curve across New Year starts its own year.
    """
    if span is None:
        return Pairing(None, 0)
    period = _season_or_same(season, span)
    return Pairing(period, int(span.crosses_new_year and period.first < span.first))


def is_forecast(span: Season | None, pairing: Pairing) -> bool:
    """Tell whether the response starts only after the curve has ended."""
    if span is None or pairing.season is None:
        return pairing.offset > 0
    month, day = pairing.season.first
    return Date(month + 12 * pairing.offset, day) > span.last


def is_put_off(span: Season | None, pairing: Pairing) -> bool:
    """Tell whether the same period a year earlier starts within the curve, and runs to its end."""
    if span is None or pairing.season is None:
        return False
    first, last = (Date(d.month + 12 * (pairing.offset - 1), d.day) for d in pairing.season)
    is_a_year = span.last.month - span.first.month >= 11
    return span.first < first <= span.last and (
        last > span.last or (last == span.last and not is_a_year)
    )

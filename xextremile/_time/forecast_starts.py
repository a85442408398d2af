"""This module says which period a forecast is for, given its start date and its lead."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from ..core.arrays import Floats, Ints
from .calendar_numbers import day_numbers, fractional_months, month_starts, unit_length_in_days
from .periods import Periods
from .seasons import Season
from .time_axis import TimeAxis, is_date

START_NAMES = "init", "S", "start", "start_date", "init_time", "reftime", "forecast_reference_time"
LEAD_NAMES = "lead", "L", "step", "lead_time", "leadtime", "forecast_period", "forecastMonth"

# Days and months count from the start's own, and whole months from the first one that is whole.
# The month of the lead counts from the date to which a duration leads, and is then rounded.
Unit: TypeAlias = Literal["day", "month", "whole month", "month of the lead"]


def is_called(name: Any, coord: xr.Variable, names: tuple[str, ...]) -> bool:
    """Tell whether a coordinate has one of these names or standard names."""
    return name in names or coord.attrs.get("standard_name") in names


def is_lead(name: Any, coord: xr.Variable) -> bool:
    """Tell whether a coordinate holds a forecast's leads."""
    is_named = is_called(name, coord, LEAD_NAMES) and coord.dtype.kind in "iuf"
    return coord.ndim < 2 and (is_named or coord.dtype.kind == "m")


def lead_lengths(lead: xr.Variable) -> Floats:
    """Convert leads to days, so that their units do not matter.

    Those without units stay as they are.
    """
    if lead.dtype.kind == "m":
        return lead.values / np.timedelta64(1, "D")
    return lead.values * float(unit_length_in_days(str(lead.attrs.get("units", ""))) or 1)


def split_start_dates(starts: xr.Variable) -> tuple[Ints, ...]:
    """Split starts into years, months and days. A plain year starts on 1 January."""
    if not is_date(starts):
        return starts.values.astype(int), *np.ones((2, *starts.shape), dtype=int)
    axis = TimeAxis.from_coordinate(starts)
    return tuple(part.reshape(starts.shape) for part in (axis.year, axis.month, axis.day))


class Leads(NamedTuple):
    """Each lead's period runs from `first` to `after`, which are counted in the `unit`."""

    name: str
    lengths: list[float]  # The leads themselves, as `lead_lengths` gives them.
    first: list[float]
    after: list[float]
    unit: Unit

    def _origins(self, starts: xr.Variable, days: xr.Variable, calendar: str) -> xr.Variable:
        """Find the day or the month from which `first` and `after` count, for these leads."""
        year, month, day = split_start_dates(starts)
        start_days = xr.Variable(starts.dims, day_numbers(year, month, day, calendar))
        if self.unit == "day":
            return start_days
        if self.unit == "month of the lead":
            valid = start_days + days
            return valid.copy(data=fractional_months(valid.values, calendar))
        is_put_off = (self.unit == "whole month") & (day > 1)
        return xr.Variable(starts.dims, 12 * year + month - 1 + is_put_off)

    def periods(self, starts: xr.Variable, lead: xr.Variable, calendar: str) -> Periods | None:
        """Return the period of each start and lead, or None if a lead is not among these."""
        days = xr.Variable(lead.dims, lead_lengths(lead))
        matches = np.isclose(days.values[..., None], self.lengths, rtol=1e-4)
        if not matches.any(axis=-1).all():
            return None
        origins = self._origins(starts, days, calendar)
        first, after = (
            origins + xr.Variable(lead.dims, np.array(offsets)[matches.argmax(axis=-1)])
            for offsets in (self.first, self.after)
        )
        edges = np.round([first.values, after.values]).astype(int)
        edges = edges if self.unit == "day" else month_starts(edges, calendar)
        return Periods.from_days(edges[0], edges[1], calendar, first.dims)


class AfterStart(NamedTuple):
    """A hindcast's outcome is a season after each start, or else each lead's own period.

    With neither, it is the year that follows the start.
    """

    start: str  # The name of the start dates.
    leads: Leads | None
    season: Season | None
    lag: int
    calendar: str

    def lead_periods(self, labels: Mapping[Any, xr.Variable]) -> Periods | None:
        """Return the period that each start's leads cover, if the labels tell it."""
        if self.leads is None or not {self.start, self.leads.name} <= labels.keys():
            return None
        return self.leads.periods(labels[self.start], labels[self.leads.name], self.calendar)

    def periods(self, labels: Mapping[Any, xr.Variable]) -> Periods | None:
        """Return the period of each outcome, if the labels tell it."""
        if self.start not in labels or (self.season is None and self.leads is not None):
            return self.lead_periods(labels)
        year, month, day = split_start_dates(labels[self.start])
        if self.season is None:
            first, after = (day_numbers(year + n, month, day, self.calendar) for n in (0, 1))
        else:
            has_begun = 100 * month + day > 100 * self.season.first.month + self.season.first.day
            first, after = self.season.edges(year + has_begun + self.lag, self.calendar)
        return Periods.from_days(first, after, self.calendar, labels[self.start].dims)

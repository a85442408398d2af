"""Which period a forecast is for, given its start date and its lead."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core.arrays import Floats, Ints
from .axis import TimeAxis, is_date
from .calendar import day_numbers, in_days, month_starts
from .periods import Periods
from .seasons import Season

START_NAMES = "init", "S", "start", "start_date", "init_time", "reftime", "forecast_reference_time"
LEAD_NAMES = "lead", "L", "step", "lead_time", "leadtime", "forecast_period", "forecastMonth"


def is_called(name: Any, coord: xr.Variable, names: tuple[str, ...]) -> bool:
    return name in names or coord.attrs.get("standard_name") in names


def is_lead(name: Any, coord: xr.Variable) -> bool:
    is_named = is_called(name, coord, LEAD_NAMES) and coord.dtype.kind in "iuf"
    return coord.ndim < 2 and (is_named or coord.dtype.kind == "m")


def lead_lengths(lead: xr.Variable) -> Floats:
    """Leads in days, so that their units do not matter. Those without units stay as they are."""
    if lead.dtype.kind == "m":
        return lead.values / np.timedelta64(1, "D")
    return lead.values * float(in_days(str(lead.attrs.get("units", ""))) or 1)


def dates_of(starts: xr.Variable) -> tuple[Ints, ...]:
    """Years, months and days, each shaped like the starts. A plain year starts on 1 January."""
    if not is_date(starts):
        return starts.values.astype(int), *np.ones((2, *starts.shape), dtype=int)
    axis = TimeAxis.of(starts)
    return tuple(part.reshape(starts.shape) for part in (axis.year, axis.month, axis.day))


class Leads(NamedTuple):
    """The period of each lead, counted from the start."""

    name: str
    lengths: list[float]  # The leads themselves, as `lead_lengths` gives them.
    first: list[int]
    after: list[int]
    # "day"; "month", counted from the start's own; or "whole month", from the first whole one.
    unit: str

    def periods(self, starts: xr.Variable, lead: xr.Variable, calendar: str) -> Periods | None:
        """None if a lead is not among these."""
        starts, lead = starts.to_base_variable(), lead.to_base_variable()
        matches = np.isclose(lead_lengths(lead)[..., None], self.lengths, rtol=1e-4)
        if not matches.any(axis=-1).all():
            return None
        year, month, day = dates_of(starts)
        origin = 12 * year + month - 1 + (self.unit == "whole month") * (day > 1)
        origin = day_numbers(year, month, day, calendar) if self.unit == "day" else origin
        first, after = (
            xr.Variable(starts.dims, origin)
            + xr.Variable(lead.dims, np.array(offsets)[matches.argmax(axis=-1)])
            for offsets in (self.first, self.after)
        )
        days = [
            e.values if self.unit == "day" else month_starts(e, calendar) for e in (first, after)
        ]
        return Periods.of_days(days[0], days[1], calendar, first.dims)


class AfterStart(NamedTuple):
    """A hindcast's outcome: a season after each start, or else each lead's own period.

    With neither, it is the year that follows the start.
    """

    start: str  # The name of the start dates.
    leads: Leads | None
    season: Season | None
    lag: int
    calendar: str

    def of_leads(self, labels: Mapping[Any, xr.Variable]) -> Periods | None:
        if self.leads is None or not {self.start, self.leads.name} <= labels.keys():
            return None
        return self.leads.periods(labels[self.start], labels[self.leads.name], self.calendar)

    def periods(self, labels: Mapping[Any, xr.Variable]) -> Periods | None:
        if self.start not in labels or (self.season is None and self.leads is not None):
            return self.of_leads(labels)
        year, month, day = dates_of(labels[self.start])
        if self.season is None:
            first, after = (day_numbers(year + n, month, day, self.calendar) for n in (0, 1))
        else:
            has_begun = 100 * month + day > 100 * self.season.first.month + self.season.first.day
            first, after = self.season.edges(year + has_begun + self.lag, self.calendar)
        return Periods.of_days(first, after, self.calendar, labels[self.start].dims)

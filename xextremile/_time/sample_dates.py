"""The dates of samples follow from their labels, and from the rule that the response notes.

So they hold after any selection or stacking, and curves need no coordinates for them.
"""

import json
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from .calendar_numbers import CALENDAR, DAY, LEAP_DAY, longest_year, month_starts, time_of_year
from .forecast_starts import START_NAMES, AfterStart, Leads, is_called
from .horizons import Horizon, Horizons
from .period_pairing import Pairing, find_grid_season
from .periods import Periods
from .seasons import Season
from .time_axis import TimeAxis, is_date
from .window_times import Windows

PAIRING = "xextremile_pairing"  # The attribute of y that holds its rule.
START = "xextremile_start_dim"  # That of a y that was paired with a hindcast's start dates.

Rule: TypeAlias = Pairing | AfterStart | Horizon | Horizons
Labels: TypeAlias = Mapping[Any, xr.Variable]


def rule_to_attributes(rule: Rule) -> dict[str, str]:
    """Return the attribute in which a response notes its rule."""
    fields = rule.to_json() if isinstance(rule, Horizons) else rule._asdict()
    return {PAIRING: json.dumps(fields)}


def rule_from_attributes(attrs: Mapping[Any, Any]) -> Rule | None:
    """Read the rule that a response's attributes hold, if there is one."""
    if PAIRING not in attrs:
        return None
    noted = json.loads(attrs[PAIRING])
    if "length" in noted:
        return Horizon.from_json(noted)
    if "rules" in noted:
        return Horizons.from_json(noted)
    noted["season"] = Season.from_json(noted["season"])
    if "start" in noted:
        return AfterStart(**noted | {"leads": noted["leads"] and Leads(*noted["leads"])})
    return Pairing(**noted)


def _holds_dates(coord: xr.Variable) -> bool:
    """Tell whether a coordinate is one date or a list of dates, with none missing."""
    return coord.ndim < 2 and is_date(coord) and not coord.isnull().any()


def dated_label(labels: Labels, dims: Collection[Any], preferred: Any = None) -> Any:
    """Name the coordinate that dates the samples along `dims`, or return None.

    Other dates, such as that of a patient's birth, say nothing of when the outcome came.
    """
    names = [
        name
        for name, coord in labels.items()
        if set(coord.dims) <= set(dims)
        if name in (preferred, *dims, "time", "date") or is_called(name, coord, START_NAMES)
        if _holds_dates(coord)
    ]
    return min(names, key=lambda name: (name != preferred, not labels[name].ndim), default=None)


class SampleDates(NamedTuple):
    """This record dates samples from their labels, their curves' grids and their rule."""

    labels: Labels
    grid: Collection[Any]  # The names of the grid dims.
    rule: Rule | None

    @property
    def calendar(self) -> str:
        """Return the calendar that yearly curves were cut in."""
        grids = (self.labels[dim].attrs for dim in self.grid if dim in self.labels)
        noted = next((attrs[CALENDAR] for attrs in grids if CALENDAR in attrs), None)
        return noted or getattr(self.rule, "calendar", "standard")

    def outcomes(self) -> Periods | None:
        """Return the period of each sample's outcome, if it is known."""
        rule = self.rule
        rule = rule._replace(calendar=self.calendar) if isinstance(rule, Pairing) else rule
        periods = None if rule is None else rule.periods(self.labels)
        return periods and periods.merge_along(self.grid)

    def find_issuing_windows(self) -> Windows | None:
        """Describe the windows whose ends are the times of issue, if the rule names them."""
        if isinstance(self.rule, Horizon | Horizons):
            return self.rule.find_windows(self.labels)
        return None

    def issue_times(self) -> Periods | None:
        """Return periods that each end at a sample's time of issue, if that is known."""
        windows = self.find_issuing_windows()
        return windows and windows.last_steps()

    def _yearly_curves(self) -> Periods | None:
        """Return the period of each sample's curves, if they were cut by year."""
        grids = {dim: self.labels[dim] for dim in self.grid if dim in self.labels}
        is_cut = any(CALENDAR in g.attrs or g.attrs.get("units") == "month" for g in grids.values())
        seasons = [find_grid_season(dim, grid) for dim, grid in grids.items()]
        spans = [season for season in seasons if season]
        if not spans or not (is_cut or isinstance(self.rule, Pairing)):
            return None
        whole = Season(min(span.first for span in spans), max(span.last for span in spans))
        return Pairing(whole, 0, self.calendar).periods(self.labels)

    def curves(self) -> Periods | None:
        """Return the time that all the curves of each sample span, if it is known."""
        if isinstance(self.rule, AfterStart):
            periods = self.rule.lead_periods(self.labels)
            return periods and periods.merge_along(self.grid)
        windows = Windows.find(self.labels)
        if windows:
            periods = windows.periods()
            issued = self.issue_times()
            # A fit leaves out any step that ends after the time of issue.
            end = periods.end if issued is None else np.minimum(periods.end, issued.end)
            return periods._replace(end=end)
        if any(str(dim).endswith("hour") for dim in self.grid):
            return Pairing(None, 0).periods(self.labels)
        return self._yearly_curves()

    def to_coords(self) -> dict[str, xr.Variable]:
        """Build the coordinates of first and last days that results carry, as far as known."""
        coords: dict[str, xr.Variable] = {}
        outcomes = self.outcomes()
        if outcomes:
            coords |= outcomes.to_coords("response", "the period that the prediction is for")
        curves = self.curves()
        if curves:
            coords |= curves.to_coords("curve", "the curves")
        return coords

    def time_of_year(self, name: Any, by_outcome: bool) -> xr.Variable | None:
        """Return the share of the year passed at the label `name`, or at the outcome's middle."""
        if by_outcome:
            periods = self.outcomes()
            return periods and xr.Variable(
                periods.dims, time_of_year(periods.middle, periods.calendar)
            )
        if name not in self.labels:
            return None
        coord = self.labels[name]
        axis = TimeAxis.from_coordinate(self.labels[name])
        windows = Windows.find(self.labels)
        moments = axis.stamp
        if windows and windows.step.in_months:  # A month is the same wherever it is stamped.
            moments = DAY * month_starts(axis.month_number, axis.calendar)
        return xr.Variable(coord.dims, time_of_year(moments, axis.calendar).reshape(coord.shape))

    def find_absent_leap_days(self, dim: Any) -> xr.Variable | None:
        """Flag where a grid of days has a place for 29 February and a curve's year has none."""
        grid = self.labels.get(dim)
        years = self.labels.get("year")
        if grid is None or years is None or years.dtype.kind not in "iu":
            return None
        calendar = grid.attrs.get(CALENDAR, "noleap")
        if longest_year(calendar) != "all_leap":
            return None
        later, day = np.divmod(np.floor(grid.values).astype(int) - 1, 366)
        is_leap_day = day + 1 == LEAP_DAY
        if not is_leap_day.any():
            return None
        february = 12 * (years.values + later[is_leap_day][0]) + 1
        is_short = month_starts(february + 1, calendar) - month_starts(february, calendar) < 29
        return xr.Variable((*years.dims, dim), np.multiply.outer(is_short, is_leap_day))

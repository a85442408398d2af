"""The days of a year's curve, and how they line up between calendars.

A curve numbers its days as in the calendar's longest year, so that a date keeps its number.
There are three such years. The `dayofyear` coordinate notes which of them it uses.
"""

from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Floats, Ints

CALENDAR = "xextremile_calendar"  # The attribute with the calendar that the curves were cut in.
STEP = "xextremile_step"  # The attribute with the days between values, where that is over one.
FROM_TABLE = "xextremile_from_table"  # The attribute of a grid whose points are times of visits.

MONTH_LENGTHS = {
    "all_leap": np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]),
    "noleap": np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]),
    "360_day": np.full(12, 30),
}
_LEAP_DAY = 60


def longest_year(calendar: str) -> str:
    return calendar if calendar in MONTH_LENGTHS else "all_leap"


def days_before(calendar: str) -> Ints:
    """For each month of two years and a month more, the days that come before it."""
    return np.cumsum([0, *np.tile(MONTH_LENGTHS[longest_year(calendar)], 2)])


def _with_leap_days(days: Floats) -> Floats:
    years = (np.floor(days) - 1) // 365
    return days + years + (days - 365 * years >= _LEAP_DAY)


def _without_leap_days(days: Floats) -> Floats:
    """NaN for 29 February."""
    years = (np.floor(days) - 1) // 366
    day = np.floor(days) - 366 * years
    return np.where(day == _LEAP_DAY, np.nan, days - years - (day > _LEAP_DAY))


def _taken(new: xr.DataArray, dim: str, source: Ints, labels: xr.Variable) -> xr.DataArray:
    """`new` at these positions, under these labels; NaN where the position is -1."""
    taken = new.isel({dim: source.clip(0)}).assign_coords({dim: labels})
    return taken.where(xr.Variable(dim, source >= 0)) if (source < 0).any() else taken


def _nearest(wanted: Floats, available: Floats, tolerance: float) -> Ints:
    apart = np.abs(wanted[:, None] - available)
    return np.where(apart.min(axis=1) <= tolerance, apart.argmin(axis=1), -1)


def _renumbered(new: xr.DataArray, dim: str, grid: xr.Variable) -> xr.DataArray:
    """New curves from a calendar with leap days in one without, or the reverse."""
    days = new[dim].values.astype(float)
    if longest_year(grid.attrs[CALENDAR]) == "noleap":
        days = _without_leap_days(days)
        source = np.flatnonzero(~np.isnan(days))
        days = days[source]
    else:
        # 29 February becomes a gap, as it is in three of four training curves.
        leap_days = grid.values[np.isnan(_without_leap_days(grid.values.astype(float)))]
        leap_days = leap_days[:0] if STEP in grid.attrs else leap_days
        source = np.concatenate([np.arange(len(days)), np.full(len(leap_days), -1)])
        days = np.concatenate([_with_leap_days(days), leap_days])
    return _taken(new, dim, source, xr.Variable(dim, days, new[dim].attrs))


def line_up(new: xr.DataArray, dim: str, grid: xr.Variable) -> xr.DataArray:
    """New curves with their days numbered as on the training `grid`."""
    if dim not in new.coords:
        return new
    ours: Any = grid.attrs.get(CALENDAR)
    theirs: Any = new[dim].attrs.get(CALENDAR)
    step = new[dim].attrs.get(STEP)
    if ours and theirs and longest_year(ours) != longest_year(theirs):
        if "360_day" in (ours, theirs):
            raise ValueError(
                f"The model's curves are in the {ours} calendar and the new ones in {theirs}, "
                f"which has other dates. Use series.convert_calendar({ours!r}, align_on='year') "
                "before to_curves."
            )
        new = _renumbered(new, dim, grid)
    if step and (grid.attrs.get(STEP) == step or not ours):
        # Weeks and the like fall on other dates each year: each point takes the nearest value.
        days = new[dim].values
        if (_nearest(days, grid.values, step) >= 0).sum() >= len(days) - 1:
            return _taken(new, dim, _nearest(grid.values, days, step), grid)
    return new

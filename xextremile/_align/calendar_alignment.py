"""This module lines up the days of curves that were cut in different calendars."""

from typing import Any

import numpy as np
import xarray as xr

from .._findings import Finding, MissingDataWarning
from .._time.calendar_numbers import CALENDAR, DAYS_A_MONTH, LEAP_DAY, STEP, longest_year
from ..core.arrays import Floats, Ints

FROM_TABLE = "xextremile_from_table"  # The attribute of a grid whose points are times of visits.


def _insert_leap_days(days: Floats) -> Floats:
    years = (np.floor(days) - 1) // 365
    return days + years + (days - 365 * years >= LEAP_DAY)


def _remove_leap_days(days: Floats) -> Floats:
    """Renumber days for a calendar without leap days. 29 February becomes NaN."""
    years = (np.floor(days) - 1) // 366
    day = np.floor(days) - 366 * years
    return np.where(day == LEAP_DAY, np.nan, days - years - (day > LEAP_DAY))


def _taken(new: xr.DataArray, dim: str, source: Ints, labels: xr.Variable) -> xr.DataArray:
    """Return `new` at these positions and under these labels. A position of -1 gives NaN."""
    taken = new.isel({dim: source.clip(0)}).assign_coords({dim: labels})
    return taken.where(xr.Variable(dim, source >= 0)) if (source < 0).any() else taken


def _nearest(wanted: Floats, available: Floats, tolerance: float) -> Ints:
    apart = np.abs(wanted[:, None] - available)
    return np.where(apart.min(axis=1) <= tolerance, apart.argmin(axis=1), -1)


def _renumbered(new: xr.DataArray, dim: str, grid: xr.Variable) -> xr.DataArray:
    """Renumber new curves from a calendar with leap days to one without, or the reverse."""
    days = new[dim].values.astype(float)
    if longest_year(grid.attrs[CALENDAR]) == "noleap":
        days = _remove_leap_days(days)
        source = np.flatnonzero(~np.isnan(days))
        days = days[source]
    else:
        # 29 February becomes a gap, as it is in three of four training curves.
        leap_days = grid.values[np.isnan(_remove_leap_days(grid.values.astype(float)))]
        leap_days = leap_days[:0] if STEP in grid.attrs else leap_days
        source = np.concatenate([np.arange(len(days)), np.full(len(leap_days), -1)])
        days = np.concatenate([_insert_leap_days(days), leap_days])
    return _taken(new, dim, source, xr.Variable(dim, days, new[dim].attrs))


def line_up(new: xr.DataArray, dim: str, grid: xr.Variable) -> xr.DataArray:
    """Return new curves with their days numbered as on the training `grid`."""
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


def steps_split_by_leap_years(data: xr.DataArray | xr.Dataset, dim: str) -> Finding | None:
    """Find a grid of monthly steps that has one month twice, as 59 and as 60 days."""
    if dim not in data.xindexes or data[dim].dtype.kind != "m":
        return None
    months = data[dim].values / np.timedelta64(1, "D") / DAYS_A_MONTH
    whole = np.round(months)
    is_monthly = np.abs(months - whole).max() < 0.1 and whole.max() > 1
    if not is_monthly or len(np.unique(whole[whole > 0])) == np.sum(whole > 0):
        return None
    return Finding(
        f"Leap years split the monthly steps on {dim!r}, so every start lacks some of them. Join "
        f"them first, as in .groupby((data[{dim!r}].dt.days / "
        "30.44).round().rename('lead')).mean().",
        MissingDataWarning,
        code="leap_years_split_steps",
        data={"dim": dim},
    )

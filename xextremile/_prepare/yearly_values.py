"""This module matches series with one ready-made value a year, such as a total, to periods."""

import cftime
import numpy as np
import xarray as xr

from .._align.coordinate_labels import find_dim_index
from .._findings import Finding, warn
from .._time import value_periods
from .._time.calendar_numbers import DAY, month_numbers, month_starts
from .._time.periods import Periods
from .._time.time_axis import TimeAxis
from ..core.arrays import Flags, Ints
from .cut_curves import gather
from .period_statistics import GIVE_BOUNDS, WITHIN

_PLAIN_YEARS = "xextremile_plain_years"  # The attribute of dates that were only years.
_MID_MONTH = 14, 15, 16
_SLACK = 2 * DAY  # Writers round the middle of a period in different ways.


def date_plain_years(series: xr.DataArray, dim: str) -> xr.DataArray:
    """Turn times that are only years into dates in the middle of each year."""
    index = find_dim_index(series, dim) if dim in series.dims else None
    if index is None or index.dtype.kind not in "iuf" or not 0 < index.min() <= index.max() < 9999:
        return series
    dates = [cftime.datetime(int(year), 7, 1, calendar="noleap") for year in index]
    return series.assign_coords({dim: (dim, dates, {_PLAIN_YEARS: 1})})


def _first_match(matches: Flags) -> Ints:
    """Find the first true column of each row, or -1 if there is none."""
    return np.where(matches.any(axis=1), matches.argmax(axis=1), -1)


def _match_by_bounds(axis: TimeAxis, wanted: Periods) -> Ints:
    """Find the value whose bounds are those of each wanted period."""
    covered = value_periods.find_coverage(axis)
    periods = covered.periods
    apart = np.maximum(
        abs(wanted.start[:, None] - periods.start), abs(wanted.end[:, None] - periods.end)
    )
    found = _first_match(apart <= DAY)
    if (found < 0).all():
        asked, nearest = map(int, np.unravel_index(apart.argmin(), apart.shape))
        raise ValueError(
            f"The series has one value a year, for periods such as {periods.text(nearest)}, and "
            f"none for {wanted.text(asked)}. Ask for its own season, or use finer data."
        )
    return np.where(found < 0, -1, covered.order[found])


def _marks_its_period(axis: TimeAxis, found: Ints, wanted: Periods) -> Flags:
    """Tell whether each stamp is at the start, the middle or the end of its wanted period."""
    stamp = axis.stamp[found]
    month = axis.month_number[found]
    first, last = (month_numbers(day, axis.calendar) for day in (wanted.first_day, wanted.last_day))
    is_mid_month = np.isin(axis.day[found], _MID_MONTH)
    is_on_the_first = axis.day_number[found] == month_starts(month, axis.calendar)
    in_the_middle = (np.abs(2 * month - first - last) <= 1) & is_mid_month
    in_the_last = (month == last) & is_on_the_first
    moments = np.array([wanted.start, wanted.middle, wanted.end])
    return (np.abs(stamp - moments) <= _SLACK).any(axis=0) | in_the_middle | in_the_last


def _match_by_stamps(axis: TimeAxis, wanted: Periods, are_plain_years: bool) -> Ints:
    """Find the value that is stamped in each wanted period, and warn if that is a guess."""
    is_inside = (wanted.start[:, None] <= axis.stamp) & (axis.stamp < wanted.end[:, None])
    if (is_inside.sum(axis=1) > 1).any():
        raise ValueError(
            "The series has one value a year, and a period holds several. Use shorter periods."
        )
    found = _first_match(is_inside)
    first_month = month_numbers(wanted.first_day, axis.calendar)
    # Plain years, New Year's Day and New Year's Eve name a year, and not a part of it.
    names_years = are_plain_years or np.isin(100 * axis.month + axis.day, (101, 1231)).all()
    if names_years:
        by_year = _first_match(first_month[:, None] // 12 == axis.year)
        found = np.where(is_inside.any(), found, by_year)
        is_a_year = wanted.end - wanted.start >= 360 * DAY
        is_doubtful = ~(is_a_year & (first_month % 12 == 0))
    else:
        is_doubtful = ~_marks_its_period(axis, found, wanted)
    is_doubtful = is_doubtful & (found >= 0)
    if is_doubtful.any():
        i = int(is_doubtful.argmax())
        label = (
            axis.year[found[i]] if are_plain_years else axis.index[found[i]].strftime("%Y-%m-%d")
        )
        warn(
            Finding(
                "The series has one value a year, and its times do not say which period that "
                f"covers. The value of {label} was taken as that of {wanted.text(i)}. "
                f"{GIVE_BOUNDS}",
                code="ambiguous_yearly_periods",
            )
        )
    return found


def take_period_values(
    values: xr.DataArray, axis: TimeAxis, wanted: Periods, sample: str
) -> tuple[xr.Variable, Flags]:
    """Take the value of each period as it is, along `sample`, and tell which periods have one."""
    if axis.bounds is None:
        source = _match_by_stamps(axis, wanted, _PLAIN_YEARS in values[axis.dim].attrs)
    else:
        source = _match_by_bounds(axis, wanted)
    found = gather(values, axis.dim, source[:, None], (sample, WITHIN))
    return found.isel({WITHIN: 0}), source >= 0

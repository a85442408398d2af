"""This module handles series that are still arriving: what was known when, and what is stale."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._align.coordinate_labels import find_dim_index
from .._align.dim_roles import select_dims
from .._findings import Finding, MissingDataWarning, NotHeldOutWarning
from .._read.time_coordinate import drop_strays, time_axis
from .._time import value_periods
from .._time.calendar_numbers import DAY, day_numbers, moment_text, month_starts
from .._time.step_pattern import find_pattern
from .._time.time_axis import TimeAxis
from .._time.zones import clock_shift
from .cut_windows import read_steps
from .cutting_rules import Cutting

_DATE = re.compile(r"(\d{4})-(\d\d?)-(\d\d?)(?:[T ]([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?)?")
_ATTRS = {"long_name": "last time up to which every curve has been observed"}
_STALE_STEPS = 1.9  # Two steps, less a margin for months of unequal length.
_FIRST_LOOK = 32  # Steps from the end, in which some station most likely has a value.


def _parse_end_of_date(date: str, calendar: str) -> int:
    """Return the moment that a time names, or at which a day is over. 23:59 stands for the day."""
    parts = _DATE.fullmatch(date.strip())
    year, month, day = (int(part) for part in parts.groups()[:3]) if parts else (0, 0, 0)
    lengths = np.diff(month_starts(12 * year + month - 1 + np.arange(2), calendar))
    last_day = 31 if calendar == "360_day" else lengths[0]  # There, the 31st means the month's end.
    if not (parts and 1 <= month <= 12 and 1 <= day <= last_day):
        raise ValueError(
            f"--as-of needs a date such as 2024-03-31, or a time such as 2024-03-31T18:00; got "
            f"{date!r}."
        )
    within = DAY
    if parts[4] is not None and (parts[4], parts[5]) != ("23", "59"):
        within = 3600 * int(parts[4]) + 60 * int(parts[5]) + int(parts[6] or 0)
    return DAY * int(day_numbers(year, month, day, calendar)) + within


def find_utc_offset(series: xr.DataArray, cutting: Cutting) -> int | None:
    """Return the offset from UTC of a series' clock, if it has times that know their zone."""
    dim = cutting.find_time_dim(series)
    return None if dim is None else time_axis(series, dim).utc_offset


def select_known_values(
    series: xr.DataArray, cutting: Cutting, date: str, utc_offset: int | None
) -> xr.DataArray:
    """Select the values whose periods are over by the end of that date, on the given clock."""
    dim = cutting.find_time_dim(series)
    if dim is None:
        return series
    series, axis = drop_strays(series, dim)
    covered = value_periods.find_coverage(axis)
    end = _parse_end_of_date(date, axis.calendar) + clock_shift(utc_offset, axis.utc_offset)
    kept = np.sort(covered.order[covered.periods.end <= end])
    if not kept.size:
        raise ValueError(f"{series.name!r} has no data by {date}. Check --as-of and the files.")
    return series.isel({dim: kept})


def find_unfinished_year(
    series: xr.DataArray, curves: xr.DataArray, cutting: Cutting, date: str
) -> Finding | None:
    """Find a covariate by year that gives yearly or daily curves a year which is not over.

    Such curves take their own year's value, as in the fit, since it may be a projection.
    """
    if cutting.window is not None or "year" not in series.xindexes:
        return None
    labels = curves.get_index(cutting.sample_dim(curves))
    year = int(np.max(getattr(labels, "year", labels)))
    is_over = date.strip()[:10] >= f"{year:04}-12-31"
    if is_over or year not in series.get_index("year"):
        return None
    return Finding(
        f"The forecast uses the value of {series.name!r} for {year}, a year that was not over on "
        f"{date}. Unless that is a projection, fit with the year before's value in its place.",
        NotHeldOutWarning,
        code="covariate_of_unfinished_year",
        data={"name": str(series.name), "year": year},
    )


def _drop_empty_end(series: xr.DataArray, dim: str) -> xr.DataArray:
    """Drop the steps at the end that no station has, as in a file that is filled day by day."""
    stamps = time_axis(series, dim).stamp
    order = np.argsort(stamps)
    for part in (order[-_FIRST_LOOK:], order):
        has_value = (
            series.variable.isel({dim: part}).notnull().any(select_dims(series, [dim])).values
        )
        if has_value.any():
            return series.isel({dim: np.flatnonzero(stamps <= stamps[part][has_value][-1])})
    return series


def truncate_series(
    series: Mapping[str, xr.DataArray], cutting: Cutting, date: str | None
) -> dict[str, xr.DataArray]:
    """Cut each series to what was known on that date, which is on the first series' clock."""
    name = next(iter(series))
    known = dict(series)
    if date:
        offset = find_utc_offset(series[name], cutting)
        known = {key: select_known_values(own, cutting, date, offset) for key, own in known.items()}
    dim = cutting.find_time_dim(known[name])
    if cutting.window is not None and dim is not None:
        known[name] = _drop_empty_end(known[name], dim)
    return known


def find_late_issue(
    series: xr.DataArray, cutting: Cutting, date: str | None, noted: Mapping[Any, Any]
) -> Finding | None:
    """Find a series of windows that lacks the newest step which was over on that date."""
    dim = cutting.find_time_dim(series)
    if not date or cutting.window is None or dim is None:
        return None
    steps = read_steps(series, dim, cutting.window, noted)[1]
    calendar = steps.axis.calendar
    due = steps.find_newest_complete(np.array([_parse_end_of_date(date, calendar)]))
    if due.item() <= steps.numbers[-1]:
        return None
    return Finding(
        f"No station has {series.name!r} for the last step that was over on {date}. So this is the "
        f"forecast that was due at {moment_text(steps.covered.periods.end[-1], calendar)}, and its "
        "horizon starts then. Run it again when the data have come.",
        MissingDataWarning,
        code="late_issue",
        data={"name": str(series.name)},
    )


def select_newest(curves: xr.DataArray, samples: Sequence[str]) -> xr.DataArray:
    """Select the curves with the latest label on the first sample dim, or else the last ones."""
    if not samples:
        return curves
    index = find_dim_index(curves, samples[0])
    is_time = index is not None and (
        index.dtype.kind in "iufM" or isinstance(index, xr.CFTimeIndex)
    )
    return curves.isel({samples[0]: [int(np.argmax(index)) if is_time else -1]})  # type: ignore[arg-type]


def find_last_point(
    curves: xr.DataArray, grid: Sequence[str], kept: Sequence[str]
) -> xr.DataArray | None:
    """Find the label of each curve's last value, for curves that came ready-made."""
    if len(grid) != 1 or grid[0] not in curves.dims or curves[grid[0]].dtype.kind not in "iuf":
        return None
    labels = (
        curves[grid[0]]
        .astype(float)
        .where(curves.notnull(), -np.inf)
        .max(select_dims(curves, kept))
    )
    attrs = {"long_name": f"last {grid[0]} at which the curve has a value"}
    return labels.where(labels > -np.inf).drop_attrs(deep=False).assign_attrs(attrs)


def _count_from_1970(axis: TimeAxis, seconds: Any) -> Any:
    """Convert moments to seconds since 1970, in the axis' calendar."""
    return 1.0 * seconds - DAY * day_numbers(1970, 1, 1, axis.calendar)


def _is_stale(
    axis: TimeAxis, stamps: xr.DataArray, last: xr.DataArray, cutting: Cutting, moment: int
) -> xr.DataArray:
    """Tell whether a station lacks more than the newest step that could have come by then.

    `stamps` are those of the newest curve, and `last` is each station's last one with a value.
    """
    covered = value_periods.find_coverage(axis)
    now = _count_from_1970(axis, moment)
    newest = _count_from_1970(axis, axis.stamp[covered.order[-1]])
    lateness = now - _count_from_1970(axis, covered.periods.end[-1]) + newest - last
    pattern = find_pattern(covered)
    if pattern is not None and cutting.window is not None:
        # A weekend or a night that the series skips does not make it late.
        origin = moment - int(now)
        last_numbers = xr.apply_ufunc(
            pattern.find_numbers, last.clip(min=-origin).astype(int) + origin, dask="parallelized"
        )
        lateness = (pattern.find_numbers(moment - pattern.length) - last_numbers) * pattern.length
    if cutting.window is None:
        # A season that is over needs no later values, until the next one is over too.
        age = now - stamps.max()
        cycle = DAY * (2 if cutting.period == "day" else 366)
        lateness = xr.where((stamps.max() < newest) & (age < cycle), stamps.max() - last, lateness)
    return lateness > _STALE_STEPS * DAY * covered.step


def _find_last_stamps(
    curves: xr.DataArray, stamps: xr.DataArray, all_stamps: Any, kept: Sequence[str]
) -> xr.DataArray:
    """Find the latest of the stamps at which curves have a value, or minus infinity for none."""
    # A stamp for every value would take twice the memory of the curves. Its rank takes far less.
    table = np.unique(np.append(all_stamps, -np.inf))
    ranks = xr.apply_ufunc(table.searchsorted, stamps.fillna(-np.inf), dask="parallelized")
    known = ranks.astype(np.min_scalar_type(len(table))) * curves.notnull()
    last = known.max(select_dims(known, kept)).reset_coords(drop=True)
    return xr.apply_ufunc(table.take, last, dask="parallelized", output_dtypes=[float])


def find_last_observed(
    series: Mapping[str, xr.DataArray],
    curves: Mapping[str, xr.DataArray],
    cutting: Cutting,
    only_last: bool,
    kept: Sequence[str],
    date: str | None,
    noted: Sequence[Mapping[Any, Any]],
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Find each sample's last time with a value, as CF numbers, and whether it is stale."""
    offset = find_utc_offset(next(iter(series.values())), cutting)
    axes = {}
    clocks = {}
    for name, array in series.items():
        array, axis = drop_strays(array, str(cutting.find_time_dim(array)))
        one = array.isel(dict.fromkeys(select_dims(array, [axis.dim]), 0), drop=True)
        axes[name] = axis
        clocks[name] = one.copy(data=_count_from_1970(axis, axis.stamp))
    times = []
    stale = []
    for name, stamps in cutting.cut_together(clocks, only_last, noted).items():
        axis = axes[name]
        last = _find_last_stamps(curves[name], stamps, clocks[name].values, kept)
        shift = clock_shift(offset, axis.utc_offset)
        times.append(last - shift)
        if date:
            now = _parse_end_of_date(date, axis.calendar) + shift
            stale.append(_is_stale(axis, stamps, last, cutting, now))
    least = xr.concat(times, "variable", join="outer").min("variable")
    attrs = _ATTRS | {"units": "seconds since 1970-01-01", "calendar": axis.calendar}
    is_stale = xr.concat(stale, "variable", join="outer").any("variable") if stale else None
    return least.where(least > -np.inf).drop_attrs(deep=False).assign_attrs(attrs), is_stale

"""The times of one file, decoded by the CF conventions and by the habits of archives."""

import re
import warnings
from datetime import timedelta
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from .._findings import Finding, MissingDataWarning, warn
from .times import SINCE_START, UTC_OFFSET
from .values import numbers_of

_CALENDAR_UNITS = re.compile(r"\s*(month|year)s?\s+since\s+(.*)", re.IGNORECASE)
_SPELT_OUT = re.compile(r"\s*(day as %Y%m%d|month as %Y%m|YYYYMMDD)", re.IGNORECASE)
_OFFSET = re.compile(
    r"(?:(?<=:\d\d)|(?<=\.\d)|(?<=\.\d\d\d)|\s+(?:UTC)?)([+-])(\d\d?):?(\d\d)?\s*$"
)
_ABOUT_A_YEAR = 300  # In days.


def is_time(variable: xr.Variable) -> bool:
    units = str(variable.attrs.get("units", ""))
    return " since " in units.lower() or bool(_SPELT_OUT.match(units))


def _spelt_out(numbers: Any, is_monthly: bool, calendar: str) -> Any:
    """From YYYYMMDD.fraction, or YYYYMM."""

    def date(number: float) -> Any:
        day, part = (100 * int(number) + 1, 0.0) if is_monthly else (int(number), number % 1)
        first = cftime.datetime(day // 10000, day // 100 % 100, day % 100, calendar=calendar)
        return first + timedelta(seconds=round(86400 * part))

    dates = np.vectorize(date, otypes=[object])(numbers)
    units = "seconds since 1970-01-01"
    return _dates(
        np.asarray(cftime.date2num(dates, units, calendar)), {"units": units, "calendar": calendar}
    )


def _calendar_months(months: Any, origin: str, calendar: str) -> Any:
    """Dates so many months after the origin. cftime refuses them, as their lengths differ."""
    start = cftime.num2date(0, f"days since {origin}", calendar)

    def later(whole: int) -> Any:
        year, month = divmod(12 * start.year + start.month - 1 + whole, 12)
        first = start.replace(year=year, month=month + 1, day=1)
        return first.replace(day=min(start.day, first.daysinmonth))

    def date(count: float) -> Any:
        whole = int(np.floor(count + 1e-3))  # A twelfth of a year is not exact in a float.
        days = round(max(count - whole, 0) * (later(whole + 1) - later(whole)).days, 1)
        return later(whole) + timedelta(days=days)

    return np.vectorize(date, otypes=[object])(months)


def _dates(numbers: Any, attrs: dict[Any, Any]) -> Any:
    """As datetime64 where that can hold them, and else as cftime."""
    calendar = str(attrs.get("calendar", "standard")).lower()
    calendar += "_day" * calendar.isdigit()  # The IRI data library writes "360".
    units = _OFFSET.sub("", attrs["units"])  # Days and seasons go by the local time.
    if _SPELT_OUT.match(units):
        return _spelt_out(numbers, units.startswith("month"), calendar)
    if match := _CALENDAR_UNITS.fullmatch(units):
        months = numbers.astype(float) * (12 if match[1].lower() == "year" else 1)
        return _calendar_months(months, match[2], calendar)
    numbers = numbers.astype(float) if numbers.dtype.kind == "f" else numbers
    with warnings.catch_warnings(action="ignore"):  # About the change to cftime.
        return xr.coding.times.decode_cf_datetime(numbers, units, calendar)


def _within_bounds(times: Any, bounds: Any, attrs: dict[Any, Any]) -> Any:
    """Times that lie at or beyond the end of their interval, moved into it.

    Intervals under a day take their start, so that hours stay whole. Others take their middle.
    """
    start, end = bounds.min(axis=1), bounds.max(axis=1)
    astray = ((times >= end) & (end > start)) | (times < start)
    if not astray.any():
        return times
    first, last = _dates(np.array([start[astray][0], end[astray][0]]), attrs)
    is_short = last - first < np.timedelta64(1, "D")
    return np.where(astray, start if is_short else (start + end) / 2, times)


def _bounds(dataset: xr.Dataset, time: xr.Variable) -> Any:
    """The bounds of a time dim in its own units, or None."""
    bounds = dataset.variables.get(time.attrs.get("bounds"))
    if bounds is None or time.ndim != 1 or bounds.size != 2 * time.size:
        return None
    bounds = bounds.transpose(*time.dims, ...)
    numbers = numbers_of(bounds).astype(float)
    if bounds.attrs.get("units", time.attrs["units"]) != time.attrs["units"]:
        # xarray chooses the units of bounds on their own.
        calendar, known = time.attrs.get("calendar", "standard"), np.isfinite(numbers)
        dates = cftime.num2date(numbers[known], bounds.attrs["units"], calendar)
        numbers[known] = cftime.date2num(dates, time.attrs["units"], calendar)
    return numbers


def _days_since_start(numbers: Any, bounds: Any, attrs: dict[Any, Any]) -> dict[str, float]:
    """For yearly values. The stamp alone would hide that a period overlaps a curve."""
    known = np.isfinite(bounds).all(axis=1)
    if not 1 < known.sum() < 10_000:
        return {}
    stamps, starts = (_dates(v[known], attrs) for v in (numbers, bounds.min(axis=1)))
    if abs(pd.to_timedelta(stamps[1] - stamps[0]).days) < _ABOUT_A_YEAR:
        return {}
    return {SINCE_START: pd.to_timedelta(stamps - starts).min() / pd.Timedelta(days=1)}


def decode(dataset: xr.Dataset, time: xr.Variable, is_instant: bool) -> xr.Variable:
    used = ("units", "calendar", "bounds", "_FillValue", "missing_value")
    attrs = {key: value for key, value in time.attrs.items() if key not in used}
    numbers = numbers_of(time)
    try:
        if not is_instant and (bounds := _bounds(dataset, time)) is not None:
            numbers = _within_bounds(numbers, bounds, time.attrs)
            attrs |= _days_since_start(numbers, bounds, time.attrs)
        dates = _dates(numbers, time.attrs)
    except (ValueError, OverflowError, TypeError) as error:
        raise ValueError(
            f"its times in {time.attrs['units']!r} cannot be decoded: {error}. Mend their units or "
            "their calendar"
        ) from error
    if (offset := _OFFSET.search(time.attrs["units"])) and int(offset[2] + (offset[3] or "")):
        attrs[UTC_OFFSET] = f"{offset[1]}{int(offset[2]):02d}:{offset[3] or '00'}"
    return xr.Variable(time.dims, dates, attrs)


def usable_records(dataset: xr.Dataset, time: xr.Variable, is_instant: bool, file: str) -> Any:
    """The positions of those that have a time and a length, or None if all do."""
    faults = {"have no time, and are left out": np.isnan(numbers_of(time).astype(float))}
    if not is_instant and (bounds := _bounds(dataset, time)) is not None:
        lengths = np.ptp(bounds, axis=1)
        if (lengths > 0).sum() > len(lengths) / 2:
            faults["cover no time, as CAM's first does, and are left out"] = lengths == 0
        if count := np.sum(np.isnan(lengths) & ~np.any([*faults.values()], axis=0)):
            warn(
                Finding(
                    f"{count} records of {file} have fill values as time bounds, and go by their "
                    "stamps.",
                    MissingDataWarning,
                )
            )
    for fault, records in faults.items():
        if records.any():
            warn(Finding(f"{records.sum()} records of {file} {fault}.", MissingDataWarning))
    is_faulty = np.any([*faults.values()], axis=0)
    return np.flatnonzero(~is_faulty) if is_faulty.any() else None

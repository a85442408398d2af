"""This module decodes the times of one file, by the CF conventions and the habits of archives."""

import re
import warnings
from datetime import timedelta
from typing import Any

import cftime
import numpy as np
import xarray as xr

from .._align.units import converted
from .._findings import Finding, MissingDataWarning, warn
from .._time.calendar_numbers import DAY, unit_length_in_days
from .._time.time_axis import bounds_names
from .._time.zones import UTC_OFFSET
from .cf_values import read_numbers

_CALENDAR_UNITS = re.compile(r"\s*(month|year)s?\s+since\s+(.*)", re.IGNORECASE)
_SPELT_OUT = re.compile(r"\s*(day as %Y%m%d|month as %Y%m|YYYYMMDD)", re.IGNORECASE)
# It follows the time of day, with any fraction of a second, or a space.
_OFFSET = re.compile(r"(?:(:\d\d?(?:\.\d*)?)|\s+)\s*(?:UTC|GMT|Z)?([+-])(\d\d?):?(\d\d)?\s*$")
_MANY_UNITS = 10**9
_UNITS_OF_SPELT_OUT = "seconds since 1970-01-01"


def is_time(variable: xr.Variable) -> bool:
    """Tell whether a stored variable has the units of a time."""
    units = str(variable.attrs.get("units", ""))
    return " since " in units.lower() or bool(_SPELT_OUT.match(units))


def _read_calendar(attrs: dict[Any, Any]) -> str:
    """Return the CF name of a time's calendar."""
    calendar = str(attrs.get("calendar", "standard")).lower()
    if calendar.isdigit():  # The IRI data library writes "360".
        return f"{calendar}_day"
    return calendar


def _count_from_origin(numbers: Any, attrs: dict[Any, Any]) -> tuple[Any, dict[Any, Any]]:
    """Convert times that are spelt out, as YYYYMMDD.fraction or YYYYMM, to seconds since 1970."""
    units = attrs["units"]
    if not _SPELT_OUT.match(units):
        return numbers, attrs

    def seconds(number: float) -> float:
        if np.isnan(number):
            return np.nan
        is_monthly = units.startswith("month")
        day, part = (100 * int(number) + 1, 0.0) if is_monthly else (int(number), number % 1)
        date = cftime.datetime(
            day // 10000, day // 100 % 100, day % 100, calendar=_read_calendar(attrs)
        )
        return cftime.date2num(date, _UNITS_OF_SPELT_OUT) + round(DAY * part)

    return np.vectorize(seconds, otypes=[float])(numbers), attrs | {"units": _UNITS_OF_SPELT_OUT}


def _add_calendar_months(months: Any, origin: str, calendar: str) -> Any:
    """Find the dates so many months after the origin.

    cftime refuses to, since months differ in length.
    """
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


def _decode_numbers(numbers: Any, attrs: dict[Any, Any]) -> Any:
    """Decode numbers as datetime64 where that can hold them, and else as cftime."""
    calendar = _read_calendar(attrs)
    units = _OFFSET.sub(r"\1", attrs["units"])  # Days and seasons go by the local time.
    match = _CALENDAR_UNITS.fullmatch(units)
    if match:
        months = numbers.astype(float) * (12 if match[1].lower() == "year" else 1)
        return _add_calendar_months(months, match[2], calendar)
    numbers = numbers.astype(float) if numbers.dtype.kind == "f" else numbers
    with warnings.catch_warnings(action="ignore"):  # About the change to cftime.
        return xr.coding.times.decode_cf_datetime(numbers, units, calendar)


def _move_into_bounds(times: Any, bounds: Any, attrs: dict[Any, Any]) -> Any:
    """Move the times that lie outside their interval, or at its end, into it.

    Intervals under a day take their start, so that hours stay whole. Others take their middle.
    """
    start = bounds.min(axis=1)
    end = bounds.max(axis=1)
    astray = ((times >= end) & (end > start)) | (times < start)
    if not astray.any():
        return times
    first, last = _decode_numbers(np.array([start[astray][0], end[astray][0]]), attrs)
    is_short = last - first < np.timedelta64(1, "D")
    return np.where(astray, start if is_short else (start + end) / 2, times)


def _stored_bounds(dataset: xr.Dataset, coord: xr.Variable) -> xr.Variable | None:
    """Return the variable with a coordinate's bounds, if there is one of the right shape."""
    bounds = dataset.variables.get(coord.attrs.get("bounds"))
    if bounds is None or coord.ndim > 1 or bounds.size != 2 * coord.size:
        return None
    return bounds.transpose(*coord.dims, ...)


def _read_time_bounds(dataset: xr.Dataset, time: xr.Variable) -> Any:
    """Read the bounds of a time dim, counted as its stamps are. It gives None without any."""
    bounds = _stored_bounds(dataset, time)
    if bounds is None or not time.ndim:
        return None
    units = _count_from_origin(np.zeros(0), time.attrs)[1]["units"]
    numbers, attrs = _count_from_origin(
        read_numbers(bounds).astype(float), time.attrs | bounds.attrs
    )
    if attrs["units"] != units:  # xarray chooses the units of bounds on their own.
        calendar = _read_calendar(time.attrs)
        known = np.isfinite(numbers)
        dates = cftime.num2date(numbers[known], attrs["units"], calendar)
        numbers[known] = cftime.date2num(dates, units, calendar)
    return numbers


def _bounds_to_coords(name: Any, dims: Any, ends: Any) -> dict[Any, xr.Variable]:
    """Turn bounds into coordinates. They are distances from the labels, so they move with those."""
    return {
        edge: xr.Variable(dims, values, {"long_name": edge.replace("_", " ")})
        for edge, values in zip(bounds_names(name), ends, strict=True)
    }


def lead_bounds(dataset: xr.Dataset, name: Any) -> dict[Any, xr.Variable]:
    """Read the bounds of a forecast's leads, if it has any."""
    lead = dataset.variables[name]
    bounds = _stored_bounds(dataset, lead)
    if bounds is None:
        return {}
    units = lead.attrs.get("units")
    ends = converted(np.sort(read_numbers(bounds)), bounds.attrs.get("units"), units, name)
    distances = np.moveaxis(ends.reshape(*lead.shape, 2), -1, 0) - read_numbers(lead)
    return _bounds_to_coords(name, lead.dims, distances)


def _measure_unit(attrs: dict[Any, Any]) -> float:
    """Return the length in days of the unit that some times are counted in."""
    days = unit_length_in_days(attrs["units"].split()[0])
    if days is not None:
        return days
    # Any other unit that can be decoded is a part of a second, so many of them are measured.
    first, last = _decode_numbers(np.array([0, _MANY_UNITS]), attrs)
    return np.timedelta64(last - first) / np.timedelta64(1, "D") / _MANY_UNITS


def _days_to_bounds(numbers: Any, bounds: Any, attrs: dict[Any, Any]) -> Any:
    """Measure the days from each time to its start and to its end."""
    ends = np.sort(bounds).T
    if not _CALENDAR_UNITS.fullmatch(attrs["units"]):
        return (ends - numbers) * _measure_unit(attrs)
    if not np.isfinite(ends).all():
        return np.full(ends.shape, np.nan)
    spans = _decode_numbers(ends, attrs) - _decode_numbers(numbers, attrs)
    return spans.astype("timedelta64[s]") / np.timedelta64(1, "D")


def decode(dataset: xr.Dataset, name: Any, is_instant: bool) -> dict[Any, xr.Variable]:
    """Decode a time coordinate, and its bounds if it has any."""
    time = dataset.variables[name]
    used = ("units", "calendar", "bounds", "_FillValue", "missing_value")
    attrs = {key: value for key, value in time.attrs.items() if key not in used}
    coords = {}
    try:
        numbers, counted = _count_from_origin(read_numbers(time), time.attrs)
        bounds = None if is_instant else _read_time_bounds(dataset, time)
        if bounds is not None:
            numbers = _move_into_bounds(numbers, bounds, counted)
            coords = _bounds_to_coords(name, time.dims, _days_to_bounds(numbers, bounds, counted))
        dates = _decode_numbers(numbers, counted)
    except (ValueError, OverflowError, TypeError) as error:
        raise ValueError(
            f"its times in {time.attrs['units']!r} cannot be decoded: {error}. Mend their units or "
            "their calendar"
        ) from error
    offset = _OFFSET.search(time.attrs["units"])
    if offset and int(offset[3] + (offset[4] or "")):
        attrs[UTC_OFFSET] = f"{offset[2]}{int(offset[3]):02d}:{offset[4] or '00'}"
    return {name: xr.Variable(time.dims, dates, attrs)} | coords


def usable_records(dataset: xr.Dataset, time: xr.Variable, is_instant: bool, file: str) -> Any:
    """Find the records that have a time and a length. It gives None if all of them do."""
    faults = {"have no time, and are left out": np.isnan(read_numbers(time).astype(float))}
    bounds = None if is_instant else _read_time_bounds(dataset, time)
    if bounds is not None:
        lengths = np.ptp(bounds, axis=1)
        if (lengths > 0).sum() > len(lengths) / 2:
            faults["cover no time, as CAM's first does, and are left out"] = lengths == 0
        count = np.sum(np.isnan(lengths) & ~np.any([*faults.values()], axis=0))
        if count:
            warn(
                Finding(
                    f"{count} records of {file} have fill values as time bounds, and go by their "
                    "stamps.",
                    MissingDataWarning,
                    code="missing_time_bounds",
                    data={"count": int(count), "file": file},
                )
            )
    for fault, records in faults.items():
        if records.any():
            warn(
                Finding(
                    f"{records.sum()} records of {file} {fault}.",
                    MissingDataWarning,
                    code="unusable_records",
                    data={"count": int(records.sum()), "file": file},
                )
            )
    is_faulty = np.any([*faults.values()], axis=0)
    return np.flatnonzero(~is_faulty) if is_faulty.any() else None

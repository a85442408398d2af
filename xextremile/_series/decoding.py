"""One variable of one file, decoded by the CF conventions where xarray alone does not."""

import re
import warnings
from collections.abc import Hashable
from datetime import timedelta
from functools import partial
from typing import Any

import cftime
import numpy as np
import xarray as xr

_VALIDITY = ("valid_range", "valid_min", "valid_max")
_PLACE_NAMES = {"lat", "lon", "latitude", "longitude"}
_CALENDAR_UNITS = re.compile(r"\s*(month|year)s?\s+since\s+(.*)", re.IGNORECASE)


def is_time(variable: xr.Variable) -> bool:
    return " since " in str(variable.attrs.get("units", "")).lower()


def _limits(attrs: dict[Any, Any]) -> tuple[Any, ...]:
    both = np.ravel(attrs.get("valid_range", ()))
    low, high = both if len(both) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    return tuple(None if isinstance(limit, str) else limit for limit in (low, high))


def _is_outside(raw: Any, values: Any, attrs: dict[Any, Any]) -> Any:
    is_packed = raw.dtype.kind in "iu" and bool({"scale_factor", "add_offset"} & attrs.keys())
    outside = np.zeros(raw.shape, dtype=bool)
    for limit, beyond in zip(_limits(attrs), (np.less, np.greater), strict=True):
        if limit is None:
            continue
        limit = np.asarray(limit)
        if is_packed and limit.dtype.kind == "f":
            # CF wants limits in packed units. Floats, as in NCEP's files, are unpacked ones.
            outside |= beyond(values, limit)
        elif raw.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
            unsigned = f"u{raw.dtype.itemsize}"
            outside |= beyond(raw.astype(unsigned), limit.astype(unsigned))
        else:
            outside |= beyond(raw, limit.astype(raw.dtype) if raw.dtype.kind == "f" else limit)
    return outside


def _unpacked(raw: Any, attrs: dict[Any, Any]) -> xr.Variable:
    variable = xr.Variable([f"axis_{i}" for i in range(raw.ndim)], raw, attrs)
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        return xr.conventions.decode_cf_variable(
            "values", variable, decode_times=False, decode_timedelta=False
        )


def _decode_values(attrs: dict[Any, Any], dtype: Any, raw: Any) -> Any:
    from netCDF4 import default_fillvals

    values = np.asarray(_unpacked(raw, attrs).values, dtype=dtype)
    missing = _is_outside(raw, values, attrs)
    # netCDF puts this where nothing was written. For bytes it is an ordinary value.
    if raw.dtype.itemsize > 1 and (raw.dtype.kind == "f" or "_FillValue" not in attrs):
        missing |= raw == np.array(default_fillvals.get(raw.dtype.str[1:], np.nan), raw.dtype)
    return np.where(missing, np.nan, values) if missing.any() else values


def values_of(raw: xr.Variable) -> xr.Variable:
    """A chunked variable unpacked, with NaN for every kind of missing value."""
    if raw.dtype.kind not in "iuf":
        return raw
    example = _unpacked(np.zeros(1, raw.dtype), raw.attrs)
    dtype = np.float32 if example.dtype.kind == "f" and example.dtype.itemsize <= 4 else np.float64
    decode = partial(_decode_values, dict(raw.attrs), dtype)
    data = raw.data.map_blocks(decode, meta=np.empty((0,) * raw.ndim, dtype))
    attrs = {key: value for key, value in example.attrs.items() if key not in _VALIDITY}
    return xr.Variable(raw.dims, data, attrs)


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
    if match := _CALENDAR_UNITS.fullmatch(attrs["units"]):
        months = numbers.astype(float) * (12 if match[1].lower() == "year" else 1)
        return _calendar_months(months, match[2], calendar)
    numbers = numbers.astype(float) if numbers.dtype.kind == "f" else numbers
    with warnings.catch_warnings(action="ignore"):  # About the change to cftime.
        return xr.coding.times.decode_cf_datetime(numbers, attrs["units"], calendar)


def _within_bounds(times: Any, bounds: Any, attrs: dict[Any, Any]) -> Any:
    """Times that lie at or beyond the end of their interval, moved into it.

    Intervals under a day take their start, so that hours stay whole. Others take their middle.
    """
    start, end = bounds.min(axis=1).astype(float), bounds.max(axis=1).astype(float)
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
    if bounds.attrs.get("units", time.attrs["units"]) == time.attrs["units"]:
        return bounds.values
    # xarray chooses the units of bounds on their own.
    calendar = time.attrs.get("calendar", "standard")
    dates = cftime.num2date(bounds.values, bounds.attrs["units"], calendar)
    return cftime.date2num(dates, time.attrs["units"], calendar)


def _decode_time(dataset: xr.Dataset, time: xr.Variable, is_instant: bool) -> xr.Variable:
    numbers = _unpacked(time.values, time.attrs).values
    if not is_instant and (bounds := _bounds(dataset, time)) is not None:
        numbers = _within_bounds(numbers, bounds, time.attrs)
    used = ("units", "calendar", "bounds", "_FillValue", "missing_value")
    attrs = {key: value for key, value in time.attrs.items() if key not in used}
    return xr.Variable(time.dims, _dates(numbers, time.attrs), attrs)


def _tells_places_apart(name: Hashable, variable: xr.Variable) -> bool:
    """Whether a data variable is really a label, which the file failed to list as one."""
    is_place = {str(name).lower(), variable.attrs.get("standard_name")} & _PLACE_NAMES
    is_text = variable.dtype.kind in "OSUT"
    return variable.ndim > 0 and bool(is_place or is_text or "cf_role" in variable.attrs)


def coords_of(dataset: xr.Dataset, name: str, also: str | None) -> dict[Hashable, xr.Variable]:
    """The decoded coordinates of a variable, with its projection and any variable `also`."""
    array = dataset[name]
    mapping = str(array.attrs.get("grid_mapping", "")).split(":")[0].strip()
    times = {dim for dim in array.dims if dim in dataset.coords and is_time(dataset[dim].variable)}
    is_instant = "time: point" in str(array.attrs.get("cell_methods", ""))
    coords = {}
    for label, variable in dataset.variables.items():
        unlisted = _tells_places_apart(label, variable) and not times & set(variable.dims)
        wanted = label in array.coords or label in (mapping, also) or unlisted
        if not wanted or label == name or not set(variable.dims) <= set(array.dims):
            continue
        if is_time(variable):
            coords[label] = _decode_time(dataset, variable, is_instant)
        else:
            decoded = _unpacked(variable.values, variable.attrs)
            coords[label] = xr.Variable(variable.dims, decoded.values, decoded.attrs)
    return coords

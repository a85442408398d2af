"""This module unpacks stored numbers, and puts NaN for every kind of missing value."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._findings import Finding, MissingDataWarning, warn

VALIDITY = ("valid_range", "valid_min", "valid_max")
_PEEKED = 2000  # The values by which a valid range is judged.
_NEARLY_ALL = 0.9


def _valid_limits(attrs: dict[Any, Any]) -> tuple[Any, ...]:
    """Return the least and the greatest valid value, each None if it is not given."""
    both = np.ravel(attrs.get("valid_range", ()))
    low, high = both if len(both) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    return tuple(None if isinstance(limit, str) else limit for limit in (low, high))


def _is_outside(raw: Any, values: Any, attrs: dict[Any, Any]) -> Any:
    """Tell which values lie outside the valid range."""
    is_packed = raw.dtype.kind in "iu" and bool({"scale_factor", "add_offset"} & attrs.keys())
    outside = np.zeros(raw.shape, dtype=bool)
    for limit, beyond in zip(_valid_limits(attrs), (np.less, np.greater), strict=True):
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


def unpack(raw: Any, attrs: dict[Any, Any]) -> xr.Variable:
    """Apply CF's scale, offset and fill value to stored numbers."""
    if isinstance(attrs.get("missing_value"), str) and raw.dtype.kind in "iuf":
        attrs = {key: value for key, value in attrs.items() if key != "missing_value"}
    variable = xr.Variable([f"axis_{i}" for i in range(raw.ndim)], raw, attrs)
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        return xr.conventions.decode_cf_variable(
            "values", variable, decode_times=False, decode_timedelta=False
        )


def _mark_unsigned(attrs: dict[Any, Any], dtype: Any) -> dict[Any, Any]:
    """Mark signed integers as unsigned if their valid range says so, as CF allows for NetCDF-3."""
    low, high = _valid_limits(attrs)
    is_whole = high is not None and np.asarray(high).dtype.kind in "iu"
    if dtype.kind == "i" and is_whole and "_Unsigned" not in attrs and (low is None or low >= 0):
        top = np.iinfo(dtype).max
        is_packed = bool({"scale_factor", "add_offset"} & attrs.keys())
        if (top < int(high) <= 2 * top + 1 and (dtype.itemsize == 1 or not is_packed)) or (
            low is not None and high < 0
        ):
            return attrs | {"_Unsigned": "true"}
    return attrs


def _is_marked(raw: Any, values: Any, attrs: dict[Any, Any]) -> Any:
    """Tell which values match a `missing_value`, even one of another type than the data."""
    found = np.zeros(raw.shape, dtype=bool)
    given = attrs.get("missing_value", ())
    for text in given.replace(",", " ").split() if isinstance(given, str) else np.ravel(given):
        try:
            marker = float(text.rstrip("fFdD") if isinstance(text, str) else text)
        except ValueError:
            continue
        with np.errstate(over="ignore"):
            is_rounded = raw.dtype.kind == "f" and np.asarray(text).dtype != raw.dtype
            found |= raw.astype("f4") == np.float32(marker) if is_rounded else raw == marker
        if raw.dtype.kind != "f" and np.asarray(text).dtype.kind not in "iu":
            # For packed data, such a marker may be an unpacked value.
            found |= np.abs(values - marker) < 1e-3 * abs(attrs.get("scale_factor", 1))
    return found


def _decode_values(attrs: dict[Any, Any], dtype: Any, raw: Any) -> Any:
    """Unpack one block, and mask each kind of missing value in it."""
    from netCDF4 import default_fillvals

    values = np.asarray(unpack(raw, attrs).values, dtype=dtype)
    missing = _is_outside(raw, values, attrs) | _is_marked(raw, values, attrs)
    # netCDF puts this where nothing was written. For bytes it is an ordinary value.
    if raw.dtype.itemsize > 1 and (raw.dtype.kind == "f" or "_FillValue" not in attrs):
        missing |= raw == np.array(default_fillvals.get(raw.dtype.str[1:], np.nan), raw.dtype)
    return np.where(missing, np.nan, values) if missing.any() else values


def decode_lazily(raw: xr.Variable) -> xr.Variable:
    """Unpack a chunked variable lazily, with NaN for every kind of missing value."""
    if raw.dtype.kind not in "iuf":
        return raw
    example = unpack(np.zeros(1, raw.dtype), raw.attrs)
    dtype = np.float32 if example.dtype.kind == "f" and example.dtype.itemsize <= 4 else np.float64
    decode = partial(_decode_values, _mark_unsigned(dict(raw.attrs), raw.dtype), dtype)
    data = raw.data.map_blocks(decode, meta=np.empty((0,) * raw.ndim, dtype))
    attrs = {key: value for key, value in example.attrs.items() if key not in VALIDITY}
    return xr.Variable(raw.dims, data, attrs)


def read_numbers(raw: xr.Variable) -> Any:
    """Read a small variable, such as the times. Whole numbers stay exact if none is missing."""
    attrs = {key: value for key, value in raw.attrs.items() if key not in VALIDITY}
    masked = _decode_values(attrs, np.float64, raw.values)
    return masked if np.isnan(masked).any() else unpack(raw.values, attrs).values


def check_valid_range(raw: xr.Variable, what: str) -> None:
    """Warn of a valid range that was not updated when the units changed. It reads a few values."""
    given = {key: np.asarray(raw.attrs[key]).tolist() for key in VALIDITY if key in raw.attrs}
    if not given or raw.dtype.kind not in "iuf" or not raw.size:
        return
    region = {}
    room = _PEEKED
    for dim in reversed(raw.dims):
        count = max(1, min(room, raw.sizes[dim]))
        start = (raw.sizes[dim] - count) // 2
        room = room // count
        region[dim] = slice(start, start + count)
    some = raw.isel(region).values
    attrs = _mark_unsigned(dict(raw.attrs), raw.dtype)
    values = _decode_values({k: v for k, v in attrs.items() if k not in VALIDITY}, np.float64, some)
    masked = values[~np.isnan(values) & _is_outside(some, values, attrs)]
    # Land or sea may be marked with one value outside the range, on purpose.
    if len(np.unique(masked)) > 2 and len(masked) > _NEARLY_ALL * np.sum(~np.isnan(values)):
        warn(
            Finding(
                f"Nearly all values of {what}, such as {masked[0]:.4g}, are masked by its "
                f"{given}. If that is out of date, pass ignore_valid_range=True "
                "(--ignore-valid-range).",
                MissingDataWarning,
                code="outdated_valid_range",
                data=given,
            )
        )

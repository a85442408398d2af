"""This module converts coordinates to types that NetCDF and Zarr can hold, and restores them."""

from typing import Any, TypeAlias

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from .._time.zones import offset_text

Note: TypeAlias = dict[str, Any]


def _is_text(values: np.ndarray) -> bool:
    """Tell whether all the values that are not missing are text."""
    return values.dtype.kind in "OT" and all(
        isinstance(value, str) for value in values[~pd.isna(values)]
    )


def _encode_text(values: np.ndarray) -> tuple[np.ndarray, Note]:
    """Convert labels to plain strings, and note which were missing."""
    missing = pd.isna(values)
    note = {"kind": "text", "missing": np.flatnonzero(missing).tolist()}
    return np.where(missing, "", values.astype(object)).astype(str), note


def _encode_numbers(name: Any, values: np.ndarray) -> np.ndarray:
    """Convert an array of objects to numbers, and refuse any other objects."""
    numbers = np.array(values.tolist())
    if numbers.dtype.kind not in "biuf" or numbers.shape != values.shape:
        raise TypeError(
            f"The coordinate {name!r} holds {type(values.flat[0]).__name__} objects or mixed "
            "types, which a file cannot. Convert it to numbers, text or dates, or drop it."
        )
    return numbers


def _encode_intervals(name: Any, intervals: pd.IntervalIndex) -> tuple[np.ndarray, Note]:
    """Convert intervals to their midpoints, and note their edges."""
    if intervals.left.dtype.kind not in "iuf":
        raise TypeError(
            f"The coordinate {name!r} holds intervals of time, which a file cannot. Label it "
            "with their starts, and pass their lengths as weights if it is a grid."
        )
    edges = {"left": intervals.left.tolist(), "right": intervals.right.tolist()}
    return np.asarray(intervals.mid), {"kind": "interval", "closed": intervals.closed} | edges


def _name_zone(zone: Any) -> str:
    """Name a time zone so that pandas finds it again on any machine.

    A zone that has no such name is stored as UTC, which keeps the instants.
    """
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo's, or pytz's.
    if name:
        return name
    file = getattr(zone, "_filename", None)  # dateutil keeps only the path that it read.
    if file:
        key = str(file).rpartition("zoneinfo/")[2]
        return "UTC" if key.startswith("/") else f"dateutil/{key}"
    offset = zone.utcoffset(None)
    return f"UTC{offset_text(int(offset.total_seconds()))}" if offset else "UTC"


def _storable_values(name: Any, coord: xr.Variable) -> tuple[np.ndarray, Note]:
    """Convert a coordinate's values to a storable type, and note what they were."""
    if isinstance(coord.dtype, pd.DatetimeTZDtype):
        universal = np.asarray(pd.DatetimeIndex(coord.to_index()).tz_convert(None))
        zone = _name_zone(coord.dtype.tz)
        return universal, {"kind": "time", "dtype": str(universal.dtype), "tz": zone}
    values = np.asarray(coord.values)
    first = values.flat[0] if values.size else None
    if values.dtype.kind in "mM":
        return values, {"kind": "time", "dtype": str(values.dtype)}
    if isinstance(first, cftime.datetime):
        return values, {"kind": "cftime"}
    if isinstance(first, pd.Period):
        return values.astype(str), {"kind": "period", "freq": first.freqstr}
    if isinstance(first, pd.Interval) and values.ndim == 1:
        return _encode_intervals(name, pd.IntervalIndex(values))
    if _is_text(values):
        return _encode_text(values)
    return _encode_numbers(name, values) if values.dtype.kind == "O" else values, {}


def encode(name: Any, coord: xr.Variable) -> tuple[xr.Variable, Note]:
    """Return a coordinate that a file can hold, and a note on how to restore it."""
    if coord.chunks is not None and coord.dtype.kind in "biuf":
        return xr.Variable(coord.dims, coord.data, coord.attrs), {}
    values, note = _storable_values(name, coord)
    attrs = dict(coord.attrs)
    if note.get("kind") in ("time", "cftime"):
        attrs = {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
    return xr.Variable(coord.dims, values, attrs), note


def _decode_times(coord: xr.Variable, note: Note) -> xr.Variable:
    """Restore dates or durations, with their precision and their zone."""
    unit: Any = np.datetime_data(note["dtype"])[0] if note["kind"] == "time" else "ns"
    decoded = xr.decode_cf(
        xr.Dataset({"labels": coord.to_base_variable().compute()}),
        decode_times=xr.coders.CFDatetimeCoder(use_cftime=note["kind"] == "cftime", time_unit=unit),
        decode_timedelta=xr.coders.CFTimedeltaCoder(time_unit=unit),
    )["labels"]
    values = decoded.values.astype(note.get("dtype", object))
    if "tz" in note:
        values = pd.DatetimeIndex(values, tz="UTC").tz_convert(note["tz"])
    return xr.Variable(coord.dims, values, decoded.attrs)


def decode(coord: xr.Variable, note: Note) -> xr.Variable:
    """Restore a stored coordinate from its note."""
    kind = note.get("kind")
    if kind in ("time", "cftime"):
        return _decode_times(coord, note)
    values: Any = coord.values
    if kind == "period":
        periods = [pd.Period(text, note["freq"]) for text in values.flat]
        values = np.array(periods).reshape(coord.shape)
    elif kind == "interval":
        values = pd.IntervalIndex.from_arrays(note["left"], note["right"], note["closed"])
    elif kind == "text":
        values = values.astype(object)
        values.flat[note.get("missing", [])] = np.nan
    return xr.Variable(coord.dims, values, coord.attrs)

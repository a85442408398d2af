"""This module compares two axes, in one way for files, for curves and y, and for queries.

Labels are compared in the same units and the same convention for longitude. Where labels merely
number some places, the places' names and positions count for more.
"""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._parallel.block_jobs import is_lazy
from ..core.arrays import Ints
from .coordinate_labels import (
    equal_values,
    find_dim_index,
    is_latitude,
    is_longitude,
    locate,
    rounding,
    same,
)
from .result_coords import Labelled
from .units import converted

_SAME_PLACE = 1e-3  # In degrees, about 100 m. Station lists round positions differently.
_TIME_LIKE = re.compile(r"year|time|date|day|month|season", re.IGNORECASE)


def _plain_text(values: np.ndarray) -> np.ndarray:
    """Return labels as plain text. Arrays of characters come as bytes, and often padded."""
    if values.dtype.kind not in "OSUT":
        return values
    texts = [
        v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.ravel().tolist()
    ]
    if not all(isinstance(text, str) for text in texts):
        return values
    return np.array([text.strip() for text in texts], dtype=object).reshape(values.shape)


def _convert_labels(name: Hashable, theirs: xr.Variable, ours: xr.Variable) -> np.ndarray:
    values = theirs.values
    units = theirs.attrs.get("units")
    if values.dtype.kind == "m" and ours.dtype.kind in "iuf" and "units" in ours.attrs:
        values = values / np.timedelta64(1, "s")
        units = "s"
    if values.dtype.kind not in "iuf" or not units:
        return values
    if ours.dtype.kind == "m":
        return (
            pd.to_timedelta(np.ravel(converted(values, units, "s", name)), "s")
            .round("us")
            .values.reshape(values.shape)
        )
    return converted(values, units, ours.attrs.get("units"), name)


def comparable(name: Hashable, ours: xr.Variable, theirs: xr.Variable) -> tuple[Any, Any]:
    """Return the values of both coordinates, with theirs in our units and conventions."""
    if is_longitude(name, ours) and theirs.dtype.kind in "iuf" and ours.size:
        west = np.nanmin(ours.values)
        east = np.nanmax(ours.values)
        turns = np.round((theirs.values - (west + east) / 2) / 360)
        is_within = (theirs.values >= west) & (theirs.values <= east)
        moved = theirs.values - 360 * np.where(is_within, 0, turns)
        # Whole turns add rounding of their own, so a label that is nearly ours becomes ours.
        known = np.unique(ours.values[np.isfinite(ours.values)])
        nearest = (
            known[np.searchsorted((known[1:] + known[:-1]) / 2, moved)] if known.size else moved
        )
        is_ours = (moved != theirs.values) & (np.abs(moved - nearest) <= rounding(360))
        return ours.values, np.where(is_ours, nearest, moved) if turns.any() else theirs.values
    return _plain_text(ours.values), _plain_text(_convert_labels(name, theirs, ours))


def agree(name: Hashable, ours: xr.Variable, theirs: xr.Variable, roughly: bool = False) -> bool:
    """Say whether two coordinates say the same, entry by entry. Positions may agree `roughly`."""
    if ours.shape != theirs.shape:
        return False
    a, b = comparable(name, ours, theirs)
    if is_longitude(name, ours) and b.dtype.kind in "iuf":
        b = b - 360 * np.round((b - a) / 360)
    if roughly and is_position(name, ours):
        return bool(np.allclose(a, b, 0, _SAME_PLACE, equal_nan=True))
    return equal_values(a, b)


def is_position(name: Hashable, coord: xr.Variable) -> bool:
    return is_longitude(name, coord) or is_latitude(name, coord)


def indexes(reference: Labelled, array: Labelled, dim: str) -> tuple[Any, Any]:
    """Return the labels of both sides in a comparable form. Either may be None."""
    wanted = find_dim_index(reference, dim)
    available = find_dim_index(array, dim)
    if wanted is None or available is None or isinstance(wanted, pd.MultiIndex):
        return wanted, available
    ours = reference.coords.variables[dim]
    theirs = array.coords.variables[dim]
    if (
        not {ours.dtype.kind, theirs.dtype.kind} & set("OSUT")
        and ours.attrs.get("units") == theirs.attrs.get("units")
        and same(wanted, available)
    ):
        return wanted, available
    pair = comparable(dim, ours, theirs)
    return tuple(
        pd.Index(values)
        if values.dtype.kind in "iufm" or (values.size and isinstance(values[0], str))
        else index
        for values, index in zip(pair, (wanted, available), strict=True)
    )


def _place_keys(reference: Labelled, array: Labelled, dim: str) -> tuple[str, Any, Any] | None:
    """Return the name of what tells the places along a dim apart, and the keys of both sides."""
    names = []
    positions = {}
    for name, ours in reference.coords.variables.items():
        theirs = array.coords.variables.get(name)
        if (
            name == dim
            or name in reference.xindexes
            or theirs is None
            or not ours.dims == theirs.dims == (dim,)
        ):
            continue
        if is_position(name, ours) and not (is_lazy(ours) or is_lazy(theirs)):
            positions[str(name)] = comparable(name, ours, theirs)
        elif "cf_role" in ours.attrs or ours.dtype.kind in "OSUT":
            a, b = map(pd.Index, comparable(name, ours, theirs))
            if (
                a.is_unique
                and b.is_unique
                and ("cf_role" in ours.attrs or a.inferred_type == "string")
            ):
                names.append((repr(name), a, b))
    if names:
        return min(names, key=lambda entry: entry[0])
    if not positions:
        return None
    from scipy.spatial import KDTree

    a, b = (np.stack(side, axis=1).astype(float) for side in zip(*positions.values(), strict=True))
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        return None
    distances, nearest = KDTree(a).query(b, p=np.inf)
    keys = pd.Index(np.where(distances <= _SAME_PLACE, nearest, len(a) + np.arange(len(b))))
    is_unique = keys.is_unique and len(np.unique(a, axis=0)) == len(a)
    return (" and ".join(map(repr, positions)), pd.RangeIndex(len(a)), keys) if is_unique else None


def place_names(array: Labelled, dim: str) -> pd.Index | None:
    """Return the names of the stations along a dim: its labels if they are text, or else a
    coordinate.
    """
    coords = {name: coord for name, coord in array.coords.variables.items() if coord.dims == (dim,)}
    if _TIME_LIKE.search(dim) or isinstance(find_dim_index(array, dim), pd.MultiIndex):
        return None
    for name in sorted(coords, key=lambda name: (name != dim, str(name))):
        if "cf_role" in coords[name].attrs or coords[name].dtype.kind in "OSUT":
            names = pd.Index(_plain_text(coords[name].values))
            is_named = "cf_role" in coords[name].attrs or names.inferred_type == "string"
            if is_named and names.is_unique:
                return names
    return None


def match_places(reference: Labelled, array: Labelled, dim: str) -> tuple[str, Ints] | None:
    """Return where each of the reference's places is in `array`, or -1, and what that goes by.

    None unless the dim's own labels are whole numbers or absent, and something else names places.
    """
    labels = find_dim_index(reference, dim), find_dim_index(array, dim)
    if _TIME_LIKE.search(dim) or all(i is not None and i.dtype.kind not in "iu" for i in labels):
        return None
    keys = _place_keys(reference, array, dim)
    if keys is None:
        return None
    return keys[0], locate(keys[1], keys[2])


def named_like(array: xr.DataArray, reference: xr.DataArray) -> xr.DataArray:
    """Give an array's dims of latitude and longitude the names that the reference uses."""
    for test in (is_latitude, is_longitude):
        theirs, ours = (
            [d for d in a.dims if d in a.coords and test(d, a[d].variable)]
            for a in (array, reference)
        )
        if len(theirs) == len(ours) == 1 and ours[0] not in (*array.dims, *array.coords):
            array = array.rename({theirs[0]: ours[0]})
    return array

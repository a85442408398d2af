"""The files that an array was read from, so that a model is never saved over one of them."""

from typing import Any, TypeVar

import xarray as xr

Array = TypeVar("Array", xr.DataArray, xr.Variable)

_SOURCES = "xextremile_sources"


def origins(*arrays: Any) -> list[str]:
    """As far as they are known: arithmetic makes xarray forget them."""
    found = []
    for array in arrays:
        parts = array.data_vars.values() if isinstance(array, xr.Dataset) else [array]
        for encoding in (getattr(part, "encoding", {}) for part in parts):
            found += [*encoding.get(_SOURCES, ()), encoding.get("source")]
    return [name for name in dict.fromkeys(found) if isinstance(name, str)]


def note_origins(array: Array, names: list[str]) -> Array:
    if names:
        array.encoding[_SOURCES] = tuple(names)
    return array


def keeping_origins(result: xr.DataArray, source: xr.DataArray) -> xr.DataArray:
    return note_origins(result, origins(source))

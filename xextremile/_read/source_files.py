"""An array remembers the files that it came from, so that no model is saved over one of them."""

from typing import Any, TypeVar

import xarray as xr

Array = TypeVar("Array", xr.DataArray, xr.Variable)

_SOURCES = "xextremile_sources"


def origins(*arrays: Any) -> list[str]:
    """List the files that arrays came from, if known. Arithmetic makes xarray forget them."""
    found = []
    for array in arrays:
        parts = array.data_vars.values() if isinstance(array, xr.Dataset) else [array]
        for encoding in (getattr(part, "encoding", {}) for part in parts):
            found += [*encoding.get(_SOURCES, ()), encoding.get("source")]
    return [name for name in dict.fromkeys(found) if isinstance(name, str)]


def note_origins(array: Array, names: list[str]) -> Array:
    """Note in an array's encoding which files it came from."""
    if names:
        array.encoding[_SOURCES] = tuple(names)
    return array


def copy_origins(result: xr.DataArray, source: xr.DataArray) -> xr.DataArray:
    """Note that a result came from the same files as its source."""
    return note_origins(result, origins(source))

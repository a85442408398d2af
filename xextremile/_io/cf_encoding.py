"""This module turns any result into a Dataset that is valid CF, and back."""

import json
import re
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasMultiIndex

from .._version import __version__
from . import label_encoding, provenance
from .output_paths import SIGNATURE

_DROPPED_ATTRS = {
    # These name variables that a result does not keep.
    "ancillary_variables",
    "bounds",
    "cell_measures",
    "climatology",
    "coordinates",
    "formula_terms",
    "grid_mapping",
    # These would make a reader decode values again, or no longer fit them.
    "_FillValue",
    "missing_value",
    "actual_range",
}
# What netCDF allows, less what Zarr would take for a folder or for its own files.
_STORABLE_NAME = re.compile(r"\w[^/\\\x00-\x1f]*(?<!\s)")
_HORIZONTAL = re.compile(r"projection_[xy]_coordinate|(grid_)?(latitude|longitude)")


def _encode_attribute(value: Any) -> Any:
    """Keep an attribute as it is if both formats can hold it, or else write it as JSON text."""
    is_list = isinstance(value, list | tuple | np.ndarray) and np.ndim(value) == 1
    items = value if is_list else [value]
    numbers = all(isinstance(item, Real) and not isinstance(item, bool) for item in items)
    return value if numbers or isinstance(value, str) else json.dumps(value, default=str)


def _check_names(dataset: xr.Dataset) -> None:
    """Refuse a name that NetCDF or Zarr cannot hold."""
    for name in (*dataset.dims, *dataset.variables):
        if not (isinstance(name, str) and _STORABLE_NAME.fullmatch(name)):
            plain = re.sub(r"\W+", "_", str(name)).strip("_")
            raise ValueError(
                f"A file cannot hold the name {name!r}. Rename it in the inputs, as in "
                f".rename({{{name!r}: {plain!r}}})."
            )


def _encode_coordinate(name: Any, coord: xr.Variable) -> tuple[xr.Variable, label_encoding.Note]:
    """Return a coordinate in storable form, and a note on how to restore it."""
    stored, note = label_encoding.encode(name, coord)
    kept = {key: value for key, value in stored.attrs.items() if key not in _DROPPED_ATTRS}
    stored.attrs = {
        key: _encode_attribute(value) for key, value in kept.items() if "/" not in str(key)
    }
    if not {"long_name", "standard_name", "grid_mapping_name"} & kept.keys():
        stored.attrs["long_name"] = name  # CF wants every variable described.
        note["unnamed"] = True
    stored.encoding = {"_FillValue": None}
    return stored, note


def _name_the_projection(stored: xr.Dataset) -> None:
    """Point each variable that lies on the map to the coordinate that describes its projection."""
    coords = stored.coords.variables
    mappings = [name for name, coord in coords.items() if "grid_mapping_name" in coord.attrs]
    horizontal = {
        dim
        for coord in coords.values()
        if _HORIZONTAL.fullmatch(str(coord.attrs.get("standard_name")))
        for dim in coord.dims
    }
    for name in stored.data_vars:
        variable = stored.variables[name]
        if len(mappings) == 1 and variable.ndim and horizontal <= set(variable.dims):
            variable.encoding["grid_mapping"] = mappings[0]


def find_stacked_dims(dataset: xr.Dataset) -> dict[Any, list[Any]]:
    """Return the names of the levels of each dim that has a MultiIndex."""
    # `dataset.indexes` would raise for an index that is not pandas', such as an NDPointIndex.
    return {
        dim: list(index.index.names)
        for dim, index in dataset.xindexes.items()
        if dim in dataset.dims and isinstance(index, PandasMultiIndex)
    }


def encode(dataset: xr.Dataset, title: str) -> tuple[xr.Dataset, dict[str, Any]]:
    """Return the dataset in storable form, and notes on its labels."""
    stacked = find_stacked_dims(dataset)
    dataset = (dataset.reset_index(list(stacked)) if stacked else dataset).drop_encoding()
    _check_names(dataset)
    coords = {}
    notes = {}
    for name, coord in dataset.coords.variables.items():
        coords[name], notes[name] = _encode_coordinate(name, coord)
    source = f"{SIGNATURE} {__version__}"
    attrs = {"title": title} | dataset.attrs | provenance.history(dataset.attrs)
    attrs |= {"Conventions": "CF-1.11", "source": source}
    stored = xr.Dataset({name: dataset.variables[name] for name in dataset}, coords, attrs)
    _name_the_projection(stored)
    return stored, {"coords": notes, "stacked": stacked}


def decode(stored: xr.Dataset, notes: dict[str, Any]) -> xr.Dataset:
    """Restore a dataset from its stored form and the notes on its labels."""
    coords = {
        name: label_encoding.decode(stored.variables[name], note)
        for name, note in notes["coords"].items()
    }
    for name, coord in coords.items():
        if notes["coords"][name].get("unnamed"):
            coord.attrs.pop("long_name", None)
    variables = {name: v for name, v in stored.variables.items() if name not in coords}
    dataset = xr.Dataset(variables, coords, stored.attrs).drop_encoding()
    for name in variables:
        dataset.variables[name].attrs.pop("grid_mapping", None)
    return dataset.set_index(notes["stacked"]) if notes["stacked"] else dataset

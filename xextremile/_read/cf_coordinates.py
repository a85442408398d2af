"""This module decodes one variable of one file by the CF conventions, where xarray does not."""

import re
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._time.forecast_starts import is_lead
from . import cf_time
from .cf_values import unpack

_PLACE_NAMES = {"lat", "lon", "latitude", "longitude"}
_VERSION = "expver"  # ERA5's dim for its final and its preliminary release.


def is_instant(array: xr.DataArray) -> bool:
    """Tell whether a variable's values are instants, and not statistics over intervals."""
    return bool(re.search(r"(?<!\w)time: point", str(array.attrs.get("cell_methods", ""))))


def time_variables(dataset: xr.Dataset, name: str) -> list[Hashable]:
    """Name the variables that give the times along a variable's dims, listed by it or not."""
    array = dataset[name]
    return [
        label
        for label, variable in dataset.variables.items()
        if variable.ndim == 1
        and variable.dims[0] in array.dims
        and label != name
        and cf_time.is_time(variable)
        if label == variable.dims[0]
        or str(label).lower() in ("time", "xtime")
        or variable.attrs.get("standard_name") == "time"
    ]


def refuse_ragged(dataset: xr.Dataset, name: str) -> None:
    """Refuse CF's ragged arrays, which put several stations one after another along one dim."""
    dims = set(dataset.variables[name].dims)
    for label, variable in dataset.variables.items():
        is_counted = variable.attrs.get("sample_dimension") in dims and variable.size > 1
        stations = dataset.sizes.get(variable.attrs.get("instance_dimension"), 0)
        if is_counted or (stations > 1 and dims & set(variable.dims)):
            raise ValueError(
                f"it is a ragged array, in which {label!r} tells several stations apart. Give it "
                "the dims (station, time) first, as with pandas' pivot"
            )


def _tells_places_apart(name: Hashable, variable: xr.Variable) -> bool:
    """Tell whether a data variable is really a label, which the file failed to list as one."""
    is_place = {str(name).lower(), variable.attrs.get("standard_name")} & _PLACE_NAMES
    is_text = variable.dtype.kind in "OSUT"
    return variable.ndim > 0 and bool(is_place or is_text or "cf_role" in variable.attrs)


def decode_coords(dataset: xr.Dataset, name: str, also: str | None) -> dict[Hashable, xr.Variable]:
    """Decode the coordinates of a variable, with its projection and any variable `also`."""
    array = dataset[name]
    mapping = str(array.attrs.get("grid_mapping", "")).split(":")[0].strip()
    dated = time_variables(dataset, name)
    times = {dataset.variables[label].dims[0] for label in dated}
    coords: dict[Hashable, xr.Variable] = {}
    for label, variable in dataset.variables.items():
        unlisted = _tells_places_apart(label, variable) and not times & set(variable.dims)
        wanted = label in array.coords or label in (mapping, also, *dated) or unlisted
        if not wanted or label == name or not set(variable.dims) <= set(array.dims):
            continue
        if cf_time.is_time(variable):
            coords |= cf_time.decode(dataset, label, is_instant(array))
        elif label == "Times" and variable.dtype.kind == "S":  # WRF's, if it has no XTIME.
            texts = np.char.replace(variable.values.astype(str), "_", " ")
            coords[label] = xr.Variable(variable.dims, pd.to_datetime(texts))
        else:
            decoded = unpack(variable.values, variable.attrs)
            coords[label] = xr.Variable(variable.dims, decoded.values, decoded.attrs)
            coords |= cf_time.lead_bounds(dataset, label) if is_lead(label, variable) else {}
    return coords


def _merge_versions(file: str, axis: int, values: Any) -> Any:
    """Take each value from the version that has it, and refuse versions that disagree."""
    most = np.fmax.reduce(values, axis)
    least = np.fmin.reduce(values, axis)
    if (most > least).any():
        raise ValueError(
            f"The versions along {_VERSION!r} in {file} overlap, with different values. Keep one, "
            f"as in .sel({_VERSION}=1)."
        )
    return most


def merge_era5_versions(array: xr.DataArray, file: str) -> xr.DataArray:
    """Merge ERA5's final and preliminary releases, if the array has both."""
    if _VERSION not in array.dims:
        return array
    axis = array.get_axis_num(_VERSION)
    first = array.isel({_VERSION: 0}, drop=True)
    merge = partial(_merge_versions, file, axis)
    data = array.data.rechunk({axis: -1}).map_blocks(merge, drop_axis=axis, meta=first.data._meta)
    return first.copy(data=data)

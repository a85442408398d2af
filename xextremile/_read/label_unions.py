"""This module brings files whose members, leads or named stations differ to the same ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._align import axis_comparison
from .._align.dim_roles import looks_like_members
from .._align.label_matching import take_entries
from .._time.forecast_starts import is_lead


def _find_keys(array: xr.DataArray, dim: str) -> pd.Index | None:
    """Find what tells the entries of a dim apart, if some of them may be absent from a file."""
    names = axis_comparison.place_names(array, dim)
    if names is not None:
        return names
    if dim not in array.xindexes or not array.get_index(dim).is_unique:
        return None
    is_open = looks_like_members(array, dim) or is_lead(dim, array[dim].variable)
    return array.get_index(dim) if is_open else None


def _concatenate(arrays: Sequence[xr.DataArray], dim: str) -> xr.DataArray:
    """Join arrays along `dim`, and keep the coordinates that all of them have."""
    common = set.intersection(*(set(array.coords) for array in arrays))
    arrays = [array.drop_vars(set(array.coords) - common) for array in arrays]
    return xr.concat(arrays, dim, coords="minimal", compat="override", join="override")


def _other_labels(array: xr.DataArray, dim: str) -> Any:
    """List the labels of every dim but `dim`."""
    dims = sorted(map(str, set(array.dims) - {dim}))
    return [(other, array.get_index(other).tolist()) for other in dims]


def extend_to_union(arrays: Sequence[xr.DataArray], dim: str) -> dict[int, xr.DataArray] | None:
    """Extend arrays to all the entries along `dim`, each under the number of its first source.

    Those that differ only along it are joined. None if nothing is absent, or cannot be told.
    """
    keys: list[Any] = [_find_keys(array, dim) for array in arrays]
    units = {array[dim].attrs.get("units") for array in arrays}
    if any(key is None for key in keys) or len({frozenset(key) for key in keys}) < 2:
        return None
    if len(units) > 1 or len({key.dtype.kind in "iuf" for key in keys}) > 1:
        return None
    others = [d for d in arrays[0].dims if d != dim]
    corners = _concatenate(
        [array.isel(dict.fromkeys(others, 0), drop=True) for array in arrays], dim
    )
    every = keys[0].append(keys[1:])
    first = np.flatnonzero(~every.duplicated())
    if dim in corners.xindexes and corners.get_index(dim)[first].is_unique:
        first = first[corners.get_index(dim)[first].argsort()]
    else:  # Each file numbers its stations anew.
        corners = corners.drop_vars(dim, errors="ignore")
    coords = {n: c.variable[first] for n, c in corners.coords.items() if c.dims == (dim,)}

    groups: list[tuple[Any, list[int], set[Any]]] = []
    for number, array in enumerate(arrays):
        labels = _other_labels(array, dim)
        fitting = (g for g in groups if g[0] == labels and g[2].isdisjoint(keys[number]))
        group = next(fitting, None)
        if group is None:
            group = (labels, [], set())
            groups.append(group)
        group[1].append(number)
        group[2].update(keys[number])
    found = {}
    for _, numbers, _ in groups:
        of_group = keys[numbers[0]].append([keys[number] for number in numbers[1:]])
        joined = _concatenate([arrays[number] for number in numbers], dim)
        found[numbers[0]] = take_entries(joined, dim, of_group.get_indexer(every[first]), coords)
    return found

"""This module builds the coordinates and attributes of results."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

from .._parallel.block_jobs import Dims
from .._time.cell_methods import find_method

Labelled = xr.DataArray | xr.Dataset
Result = TypeVar("Result", xr.DataArray, xr.Dataset)

STATISTIC = "xextremile_statistic"  # The attribute of y that says how a period was reduced.
UNIT_ATTRIBUTES = ("units", "units_metadata")
_CF_STATISTICS = {"maximum": "max", "minimum": "min", "mean": "mean", "sum": "sum"}


def merge_coords(
    sources: Sequence[tuple[Labelled, Iterable[Hashable]]], reserved: Collection[str] = ()
) -> xr.Coordinates:
    """Return the coordinates that each source has on the dims listed with it.

    Dim labels come from the first source that has them, and other coordinates from the last. One
    that has a `reserved` name is kept as ``input_<name>``.
    """
    allowed = [(source, set(dims)) for source, dims in sources]
    all_dims = {dim for _, dims in allowed for dim in dims}
    variables: dict[Hashable, xr.Variable] = {}
    indexes = {}
    for source, dims in allowed:
        labelled = {dim for variable in variables.values() for dim in variable.dims}
        for name, index in source.xindexes.items():
            variable = source.coords.variables[name]
            if set(variable.dims) <= dims - labelled:
                variables[name] = variable
                indexes[name] = index
    check_free([*all_dims, *indexes], reserved)
    for source, dims in reversed(allowed):
        for name, variable in source.coords.variables.items():
            if name not in source.xindexes and name not in all_dims and set(variable.dims) <= dims:
                variables.setdefault(f"input_{name}" if name in reserved else name, variable)
    return xr.Coordinates(variables, indexes)


def assign_new_dims(coords: xr.Coordinates, labels: Mapping[str, xr.Variable]) -> xr.Coordinates:
    """Add labels for new dims, as `coords.assign` would, but without its slow alignment."""
    variables = dict(coords.variables)
    indexes = dict(coords.xindexes)
    for dim, variable in labels.items():
        indexes[dim] = PandasIndex(variable.data, dim)
        variables |= indexes[dim].create_variables({dim: variable})
    return xr.Coordinates(variables, indexes)


def check_free(names: Iterable[Hashable], reserved: Collection[str]) -> None:
    for name in names:
        if name in reserved:
            raise ValueError(
                f"The input has a dim called {name!r}, and the result needs that name. Rename "
                f"yours, as in .rename({name}='my_{name}')."
            )


def tau_coordinate(levels: Sequence[float], kind: str = "extremile") -> xr.Variable:
    return xr.Variable("tau", np.array(levels), {"long_name": f"{kind} level"})


def labelled_result(
    variable: xr.Variable,
    order: Dims,
    coords: xr.Coordinates,
    name: str | None,
    attrs: dict[str, Any],
) -> xr.DataArray:
    variable = variable.transpose(*order)
    variable.attrs = attrs
    return xr.DataArray(variable, coords=coords, name=name)


def assign_levels(array: Result, tau: xr.Variable, scalar: bool) -> Result:
    array = array.assign_coords(tau=tau)
    return array.isel(tau=0) if scalar else array


def description(array: xr.DataArray, fallback: str) -> dict[str, Any]:
    """Return the `long_name` and `units` of an input."""
    name = array.attrs.get("long_name") or array.attrs.get("standard_name") or array.name
    units = {key: str(array.attrs[key]) for key in UNIT_ATTRIBUTES if key in array.attrs}
    return {"long_name": str(name or fallback)} | units


def outcome_statistic(attrs: Mapping[Any, Any]) -> str | None:
    """Return "max", "min", "mean" or "sum" if an outcome's attributes say how it was made."""
    if STATISTIC in attrs:
        return str(attrs[STATISTIC])
    # A model of an earlier release has only the long name that `to_response` gave.
    by_name = re.match(r"(max|min|mean|sum) of ", str(attrs.get("long_name", "")))
    if by_name:
        return by_name[1]
    return _CF_STATISTICS.get(find_method(attrs.get("cell_methods"), ["time"]) or "")


def derived(prefix: str, attrs: dict[str, Any]) -> dict[str, Any]:
    """Return attributes for a quantity in the same units, such as "extremile of <long_name>"."""
    return attrs | {"long_name": f"{prefix} of {attrs['long_name']}"}


def grid_units(array: Labelled, dim: str) -> str | None:
    if dim not in array.coords:
        return None
    is_time = array[dim].dtype.kind in "mM" or isinstance(array.indexes.get(dim), xr.CFTimeIndex)
    return "day" if is_time else array[dim].attrs.get("units")

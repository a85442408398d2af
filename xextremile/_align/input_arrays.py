"""This module turns what a user passes into checked, aligned DataArrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._parallel.block_jobs import Dims, is_lazy
from ..core.argument_checks import positive_number
from ..core.engine.batches import check_weights
from .calendar_alignment import FROM_TABLE
from .coordinate_labels import find_dim_index
from .dim_roles import DimArgument, Input, Layout, named, select_dims
from .label_matching import conform
from .result_coords import Labelled
from .units import dequantified

BASIS_DIM = "basis_function"
_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}


def require_data_array(array: Any, label: str) -> xr.DataArray:
    if not isinstance(array, xr.DataArray):
        cure = "Select one variable" if isinstance(array, xr.Dataset) else "Give it named dims"
        raise TypeError(f"{label} must be a DataArray, not a {type(array).__name__}. {cure}.")
    return array


def numeric(array: xr.DataArray, label: str) -> xr.DataArray:
    """Return the array as native floats, with any CF packing still in its attributes undone."""
    array = dequantified(array)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{label} must hold real numbers, not {array.dtype}. Convert with .astype(float), or "
            "divide durations by np.timedelta64(1, 'D')."
        )
    variable = array.variable
    if _PACKING & array.attrs.keys():
        packed = xr.Dataset({"values": xr.Variable(array.dims, array.data, array.attrs)})
        variable = xr.decode_cf(packed, decode_times=False, decode_timedelta=False)[
            "values"
        ].variable
    single = variable.dtype.kind == "f" and variable.dtype.itemsize <= 4
    dtype = np.float32 if single else np.float64
    if variable.dtype != dtype:
        variable = variable.astype(dtype)
    if variable is array.variable:
        return array
    return xr.DataArray(variable, coords=array.coords, name=array.name)


def _plain_array(values: Any, label: str) -> Any:
    try:
        if isinstance(values, pd.Series):
            return values.to_numpy(dtype=float, na_value=np.nan)
        return (
            values
            if hasattr(values, "dask")
            else np.ma.filled(np.ma.asarray(values, float), np.nan)
        )
    except (TypeError, ValueError) as error:
        raise TypeError(f"{label} must be a DataArray or an array of numbers: {error}") from None


def prepare_response(
    y: Any, curves: Labelled, sample_dim: DimArgument, grid_dim: DimArgument
) -> xr.DataArray:
    """Return y as a DataArray.

    An unlabelled y is accepted where it can only mean the sample dim.
    """
    if isinstance(y, xr.DataArray | xr.Dataset):
        return require_data_array(y, "y")
    values = _plain_array(y, "y")
    index = y.index if isinstance(y, pd.Series) else None
    dims = named(sample_dim, "sample_dim", curves, "the curves")
    if not dims:
        free = select_dims(curves, named(grid_dim, "grid_dim", curves, "the curves"))
        by_name = tuple(dim for dim in free if index is not None and dim == index.name)
        by_size = tuple(dim for dim in free if (curves.sizes[dim],) == values.shape)
        dims = free if len(free) == 1 else by_name or by_size
    if not dims or len(dims) != values.ndim:
        raise ValueError(
            f"Cannot tell which dim a y of shape {values.shape} runs along: the curves have "
            f"{dict(curves.sizes)}. Pass sample_dim=..., or make y a DataArray."
        )
    if index is None:
        return xr.DataArray(values, dims=dims)
    return xr.DataArray(values, _series_coords(index, curves, dims[0]), dims, name=y.name)


def _series_coords(index: pd.Index, curves: Labelled, dim: str) -> Any:
    """Return the coordinates that align a Series: its index, unless that only numbers its rows."""
    labels = find_dim_index(curves, dim)
    numbering = index.name != dim and index.equals(pd.RangeIndex(len(index)))
    if labels is None or (numbering and set(labels) != set(index)):
        if labels is not None and any(
            FROM_TABLE in coord.attrs for coord in curves.coords.values()
        ):
            raise ValueError(
                f"y has no ids, and from_table has sorted the samples by {dim!r}, so they cannot "
                f"be paired. Index y by {dim!r}, as in table.groupby({dim!r}).outcome.first()."
            )
        return None
    if isinstance(index, pd.MultiIndex):
        return xr.Coordinates.from_pandas_multiindex(index, dim)
    return {dim: index.rename(dim)}


def _label_option(
    values: Any, curves: Labelled, dims: Dims, label: str, lead: Dims = ()
) -> xr.DataArray:
    """Return an option as a DataArray; an unlabelled one must have the shape of `dims`."""
    if isinstance(values, xr.DataArray):
        return numeric(values, label)
    values = _plain_array(values, label)
    shape = tuple(curves.sizes[dim] for dim in dims)
    if values.shape[len(lead) :] != shape:
        expected = ", ".join(["any"] * len(lead) + list(map(str, shape)))
        raise ValueError(
            f"{label} has shape {values.shape}, but needs ({expected}) for the dims "
            f"{[*lead, *dims]}. Reshape it, or pass a DataArray."
        )
    coords = {dim: curves[dim] for dim in dims if dim in curves.xindexes}
    return xr.DataArray(values, dims=(*lead, *dims)).assign_coords(coords)


def _aligned(
    array: xr.DataArray,
    frame: xr.Dataset,
    core: Dims,
    layout: Layout,
    label: str,
    extra_dims: Dims = (),
) -> xr.Variable:
    extra = select_dims(array, (*core, *layout.cell, *extra_dims))
    if extra:
        raise ValueError(
            f"{label} has the dims {list(extra)}, but may only have {[*core, *layout.cell]}. "
            "Select along the others, or rename them."
        )
    variable = conform(array, frame, (*core, *layout.cell), label, exact=False).variable
    return variable.set_dims({dim: frame.sizes[dim] for dim in core} | dict(variable.sizes))


def _align_weights(
    entry: Input, weights: Any, curves: Labelled, frame: xr.Dataset, layout: Layout
) -> xr.Variable:
    array = _label_option(weights, curves, entry.grid, "weights")
    variable = _aligned(array, frame, entry.grid, layout, "weights")
    if not set(array.dims) & set(entry.grid):
        raise ValueError(f"weights must run along a grid dim, one of {list(entry.grid)}.")
    if not is_lazy(variable) and not np.any(check_weights(variable.values.ravel()) > 0):
        raise ValueError("weights are all zero or NaN. At least one must be positive.")
    return variable


def prepare_weights(
    weights: Any, curves: Labelled, frame: xr.Dataset, layout: Layout
) -> dict[str, xr.Variable]:
    """Return the integration weights under their names in the state.

    One array serves every curve that has its dims.
    """
    if weights is None:
        return {}
    entries = {entry.name: entry for entry in layout.inputs if entry.grid}
    if isinstance(weights, Mapping):
        chosen = {str(name): values for name, values in weights.items()}
    elif len(entries) > 1 and isinstance(weights, xr.DataArray):
        weighted_dims = set(select_dims(weights, layout.cell))
        chosen = {
            str(name): weights
            for name, entry in entries.items()
            if weighted_dims <= set(entry.grid)
        }
    else:
        chosen = dict.fromkeys(entries, weights) if len(entries) == 1 else {}  # type: ignore[arg-type]
    if not chosen or not chosen.keys() <= entries.keys():
        raise ValueError(
            f"weights must be a DataArray on the grid of one of the curves {list(entries)}, or a "
            "dict with their names."
        )
    return {
        entries[name].weights: _align_weights(entries[name], values, curves, frame, layout)
        for name, values in chosen.items()
    }


def prepare_basis(basis: Any, curves: Labelled, frame: xr.Dataset, layout: Layout) -> xr.Variable:
    if len(layout.inputs) > 1 or not layout.grid:
        raise ValueError(
            "basis applies to one curve alone, since several predictors share their components. "
            "Leave it out, or pass the curve's projections on it as covariates."
        )
    array = _label_option(basis, curves, layout.grid, "basis", (BASIS_DIM,))
    function_dims = select_dims(array, (*layout.grid, *layout.cell))
    if len(function_dims) > 1 or not set(layout.grid) <= set(array.dims) or not array.size:
        raise ValueError(
            f"basis has the dims {dict(array.sizes)}, but needs the grid dims {list(layout.grid)} "
            "and one more that lists the functions."
        )
    variable = _aligned(array, frame, layout.grid, layout, "basis", function_dims)
    if not function_dims:
        return variable.set_dims((BASIS_DIM, *variable.dims))
    return xr.Variable(
        [BASIS_DIM if dim in function_dims else dim for dim in variable.dims], variable.data
    )


def prepare_cdf_bandwidth(
    value: Any, curves: Labelled, frame: xr.Dataset, layout: Layout
) -> xr.Variable:
    if np.ndim(value) == 0:
        array = xr.DataArray(positive_number("cdf_bandwidth", value))
    else:
        array = _label_option(value, curves, layout.sample, "cdf_bandwidth")
    return _aligned(array, frame, layout.sample, layout, "cdf_bandwidth")

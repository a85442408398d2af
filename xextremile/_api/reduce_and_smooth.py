"""This module has operations on one array that need no model: the unconditional extremile, and
smoothing.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._align.coordinate_labels import find_dim_index, measure, positions, rounding, span
from .._align.dim_roles import count_entries, select_dims
from .._align.input_arrays import numeric
from .._align.result_coords import derived, description, grid_units, labelled_result, merge_coords
from .._align.units import divided
from .._parallel.block_graphs import run
from .._parallel.block_jobs import PER_SET, Dims, Job, Operand, Output
from .._parallel.chunk_sizes import Cost, Loop
from ..core.arrays import Arrays, Floats
from ..core.distributions.levels import sample_extremiles

MAX_SPLINE_POINTS = 5000


def _apply_to_curves(
    array: xr.DataArray,
    dims: Dims,
    name: str,
    function: Callable[[Arrays], Arrays],
    output_sizes: dict[str, int],
) -> xr.Variable:
    job = Job(
        name,
        function,
        {"result": Output(output_sizes)},
        Cost(max(4 * count_entries(array, dims), 1000) + sum(output_sizes.values())),
    )
    loop = Loop({dim: array.sizes[dim] for dim in select_dims(array, dims)}, {}, {})
    return run(job, {"curves": Operand(array.variable, PER_SET, (dims,))}, loop)["result"]


def _extremiles(levels: tuple[float, ...], extrapolate: bool, block: Arrays) -> Arrays:
    if not extrapolate:
        return {"result": sample_extremiles(block["curves"], levels)}
    from ..core.estimators.auto.answer.atoms import extrapolated_extremiles  # It imports Numba.

    return {"result": extrapolated_extremiles(block["curves"], levels)}


def reduce(
    array: xr.DataArray, levels: tuple[float, ...], dims: Dims, extrapolate: bool
) -> xr.DataArray:
    if not count_entries(array, dims):
        raise ValueError(f"There are no values along {list(dims)}. Check how they were selected.")
    kept = select_dims(array, dims)
    array = numeric(array, "The array")
    coords = merge_coords([(array, kept)], ["tau"])
    result = _apply_to_curves(
        array, dims, "extremile", partial(_extremiles, levels, extrapolate), {"tau": len(levels)}
    )
    attrs = derived("extremile", description(array, "y"))
    return labelled_result(result, ("tau", *kept), coords, None, attrs).rename(array.name)


def _evaluation_points(
    array: xr.DataArray, dim: str, x: Floats, grid: Any
) -> tuple[Floats, xr.Variable]:
    """Return the positions to evaluate at, and their labels."""
    index = find_dim_index(array, dim)
    if index is None or measure(index, index) is None:
        index = pd.Index(np.arange(len(x)))
    if np.ndim(grid) != 1 or not len(grid):
        raise ValueError(
            f"grid must be a flat list of {dim!r} values, as np.linspace gives; got {grid!r}."
        )
    labels = xr.DataArray(np.asarray(grid), {dim: np.asarray(grid)}, dim).get_index(dim)
    at = measure(labels, index)
    slack = rounding(x)
    if at is None or not np.all((at >= x.min() - slack) & (at <= x.max() + slack)):
        raise ValueError(
            f"grid has {span(labels)}, but {dim!r} has {span(index)}. Keep it within that range: "
            "a spline is not to be trusted outside."
        )
    attrs = array[dim].attrs if dim in array.coords else {}
    return at.clip(x.min(), x.max()), xr.Variable(dim, np.asarray(grid), attrs)


def smooth(
    array: xr.DataArray, dim: str, derivative: int, grid: Any, penalty: float | None
) -> xr.DataArray:
    from ..core.curves import splines

    if not splines.MIN_POINTS <= array.sizes[dim] <= MAX_SPLINE_POINTS:
        raise ValueError(
            f"Smoothing takes {splines.MIN_POINTS} to {MAX_SPLINE_POINTS:,} points, and {dim!r} "
            f"has {array.sizes[dim]:,}. Cut a long series into curves, or coarsen it, first."
        )
    x = positions(array, dim)
    at = x
    array = numeric(array, "The curves")
    coords = array.coords
    if grid is not None:
        at, labels = _evaluation_points(array, dim, x, grid)
        coords = merge_coords([(array, select_dims(array, [dim]))]).assign({dim: labels})  # type: ignore[assignment]
    function = partial(splines.smooth, x=x, at=at, derivative=derivative, penalty=penalty)
    result = _apply_to_curves(array, (dim,), "smooth", function, {dim: len(at)})
    attrs = description(array, "curves")
    if derivative:
        attrs = derived(["derivative", "second derivative"][derivative - 1], attrs)
        attrs = divided(attrs, [grid_units(array, dim)] * derivative)
    return labelled_result(result, select_dims(array), coords, None, attrs).rename(array.name)

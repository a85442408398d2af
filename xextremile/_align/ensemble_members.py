"""This module summarises the members of an ensemble, whose order and number carry nothing."""

import math
from functools import partial

import numpy as np
import xarray as xr

from .dim_roles import Input, Layout
from .result_coords import Labelled


def checked(data: Labelled, y: xr.DataArray, dim: str) -> xr.DataArray:
    """Check the member dim.

    Return y without a member dim of length one, which some libraries add.
    """
    if not isinstance(dim, str) or dim not in data.dims:
        raise ValueError(
            f"member_dim={dim!r} must name one dim of the predictors. Choose from "
            f"{list(data.dims)}."
        )
    if getattr(y, "sizes", {}).get(dim, 1) > 1:
        raise ValueError(
            f"y has the member dim {dim!r}, but an ensemble has one outcome. If each member has "
            "its own, pool them with sample_dim."
        )
    return y.squeeze(dim, drop=True) if dim in getattr(y, "dims", ()) else y


def mean(array: xr.DataArray, dim: str | None) -> xr.DataArray:
    """Return the mean over the members.

    Members that are NaN are skipped, so an ensemble may have grown over the years.
    """
    if dim is None or dim not in array.dims:
        return array
    total = array.astype(float).sum(dim)
    count = array.variable.count(dim)
    return (total / count.where(count > 0)).assign_attrs(array.attrs)


def _mean_of_last_axes(values: np.ndarray, n_axes: int) -> np.ndarray:
    """Return the mean of the values that are not NaN, or NaN if there are none."""
    shape = values.shape[:-n_axes]
    rows = np.ascontiguousarray(values).reshape(*shape, math.prod(values.shape[-n_axes:]))
    count = np.sum(~np.isnan(rows), axis=-1)
    return np.nansum(rows, axis=-1) / np.where(count > 0, count, np.nan)


def _average_over_grid(array: xr.DataArray, grid: tuple[str, ...]) -> xr.DataArray:
    """Average with the same rounding for lazy and eager data, so that their checksums agree."""
    if array.chunks is not None:
        array = array.chunk(dict.fromkeys(grid, -1))
    return xr.apply_ufunc(
        partial(_mean_of_last_axes, n_axes=len(grid)),
        array,
        input_core_dims=[grid],
        dask="parallelized",
        output_dtypes=[float],
    )


def spread(array: xr.DataArray, dim: str, entry: Input) -> xr.DataArray:
    """Return the root of the members' standard deviation, which is like a logarithm but finite at
    0.
    """
    if array.sizes.get(dim, 0) < 2:
        raise ValueError(
            f"The model uses the spread of the members of {entry.title}, so it needs two or more "
            f"along {dim!r}. Pass the members, and not their mean."
        )
    count = array.variable.count(dim)
    squares = ((array.astype(float) - mean(array, dim)) ** 2).sum(dim)
    variance = squares / (count - 1).where(count > 1)
    if entry.grid:
        variance = _average_over_grid(variance, entry.grid)
    found = variance.copy(data=np.sqrt(np.sqrt(variance.data)))
    return found.drop_attrs(deep=False).assign_attrs(long_name="root of the spread of the members")


def add_spread_inputs(layout: Layout, data: Labelled, dim: str) -> Layout:
    """Return the layout with one more input for each predictor that has several members."""
    arrays = [data] if isinstance(data, xr.DataArray) else [data[e.name] for e in layout.inputs]
    spreads = [
        Input(f"{entry.name or 'members'} spread", f"spread_{number}", (), spread_of=number)
        for number, (entry, array) in enumerate(zip(layout.inputs, arrays, strict=True))
        if array.sizes.get(dim, 0) > 1
    ]
    return layout._replace(inputs=(*layout.inputs, *spreads))

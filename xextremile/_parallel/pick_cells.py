"""This module picks cells from a map by their numbers, which may themselves be lazy."""

from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Flags, Ints


def _positions(numbers: Ints, shape: dict[str, int]) -> dict[str, Ints]:
    """Convert the cells' flat numbers to positions along each dim."""
    return dict(zip(shape, np.unravel_index(numbers, (*shape.values(),)), strict=True))


def _pick_from_block(
    block: Any, starts: dict[str, int], numbers: Ints, shape: dict[str, int]
) -> tuple[Flags, Any]:
    """Tell which of the cells lie in this block, and return their values."""
    positions = _positions(numbers, shape)
    within = np.stack([positions[name] - start for name, start in starts.items()], axis=-1)
    is_here = ((within >= 0) & (within < block.shape[: len(starts)])).all(axis=1)
    return is_here, block[tuple(within[is_here].T)]


def _join_picks(parts: list[tuple[Flags, Any]]) -> Any:
    """Join the values that each block gave, in the order in which they were asked for."""
    places = np.concatenate([np.flatnonzero(is_here) for is_here, _ in parts])
    return np.concatenate([values for _, values in parts])[np.argsort(places)]


def pick_cells(variable: xr.Variable, shape: dict[str, int], numbers: Any, dim: str) -> xr.Variable:
    """Pick the cells with these numbers from a map of this shape, along the new dim `dim`."""
    cell_dims = [name for name in shape if name in variable.dims]
    if not cell_dims:
        return variable
    if isinstance(numbers, np.ndarray):
        by_dim = _positions(numbers, shape)
        return variable.isel({name: xr.Variable(dim, by_dim[name]) for name in cell_dims})

    import dask.array as da
    from dask import delayed

    # Dask cannot index several dims with lazy positions, so each block gives what it has.
    variable = variable.transpose(*cell_dims, ...).chunk()
    data = variable.data
    count = len(cell_dims)
    # Blocks wait for the numbers' own task. Dask would put off any further one, and hold them all.
    wanted = numbers.to_delayed(optimize_graph=False).item()
    starts = [np.cumsum([0, *sizes]).tolist() for sizes in data.chunks[:count]]
    blocks = data.to_delayed(optimize_graph=False)
    picked = np.empty((1, *data.numblocks[count:]), dtype=object)
    for rest in np.ndindex(data.numblocks[count:]):
        parts = [
            delayed(_pick_from_block, pure=True)(
                blocks[at + rest],
                {name: edges[i] for name, edges, i in zip(cell_dims, starts, at, strict=True)},
                wanted,
                shape,
            )
            for at in np.ndindex(data.numblocks[:count])
        ]
        sizes = (len(numbers), *(c[i] for c, i in zip(data.chunks[count:], rest, strict=True)))
        picked[(0, *rest)] = da.from_delayed(
            delayed(_join_picks, pure=True)(parts), sizes, data.dtype
        )
    return xr.Variable((dim, *variable.dims[count:]), da.block(picked.tolist()))

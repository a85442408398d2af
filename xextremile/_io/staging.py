"""This module turns arrays that are stored by time step into blocks of cells, through the disk.

A fit needs all the times of a cell, and an archive's chunk has all the cells of a time. Dask alone
would hold the whole array to get from one to the other; its P2P rechunk would not, but needs a
cluster. So, as rechunker does, each chunk is read once and written to a Zarr store in pieces, and
the pieces are read back by cell.
"""

import contextlib
import itertools
import math
import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._align.dim_roles import DimArgument, select_dims
from .._parallel.block_jobs import is_lazy
from .._parallel.chunk_sizes import VALUES_PER_TASK
from .._parallel.reread import return_last
from . import atomic_writes, open_outputs, temporary_files
from .block_writes import Runner
from .output_paths import PathLike, local_path, require_zarr

MOST_HELD = 2 * VALUES_PER_TASK  # A rechunk that holds no more values than this stays in memory.
_SPARE_ROOM = 1.05  # File systems round each piece up.
_IN_USE = "in_use"  # A file that is there for as long as the store may be used.
_TIME_DIMS = ("time", "year", "date", "month", "dayofyear", "hour")


def _lazy_variables(array: xr.DataArray | xr.Dataset) -> list[xr.Variable]:
    """List the lazy variables of numbers, which are those that can be staged."""
    parts = array.data_vars.values() if isinstance(array, xr.Dataset) else [array]
    return [p.variable for p in parts if is_lazy(p.variable) and p.dtype.kind in "biuf" and p.size]


def _values_per_cell(variable: xr.Variable, cells: Sequence[str]) -> int:
    """Count the values that one cell has."""
    return math.prod(variable.sizes[dim] for dim in select_dims(variable, cells))


def _is_held_too_long(variable: xr.Variable, cells: Sequence[str]) -> bool:
    """Tell whether one block of cells draws on many chunks that are large together."""
    chunks = variable.chunksizes
    cells_per_chunk = math.prod(max(chunks[dim]) for dim in variable.dims if dim in cells)
    is_split = any(len(chunks[dim]) > 1 for dim in select_dims(variable, cells))
    held = cells_per_chunk * _values_per_cell(variable, cells)
    return is_split and cells_per_chunk > 1 and held > MOST_HELD


def is_needed(arrays: Sequence[Any], cells: Sequence[str]) -> bool:
    """Tell whether any of these arrays is too large to rechunk by cells in memory."""
    return any(_is_held_too_long(v, cells) for array in arrays for v in _lazy_variables(array))


def _block_of_cells(variables: Sequence[xr.Variable], cells: Sequence[str]) -> dict[str, int]:
    """Choose as many cells as a task takes, in rows, within the largest variable's chunks."""
    largest = max(variables, key=lambda variable: variable.size)
    room = VALUES_PER_TASK // sum(_values_per_cell(variable, cells) for variable in variables)
    block = {}
    for dim in reversed([dim for dim in select_dims(largest) if dim in cells]):
        block[dim] = max(1, min(room, max(largest.chunksizes[dim])))
        room //= block[dim]
    return block


def check_room(folder: PathLike, n_bytes: float) -> Path:
    """Refuse a scratch folder that is absent, protected or too small, and return its path."""
    path = local_path(folder)
    cure = "Name another with scratch= (--scratch)."
    if not path.is_dir():
        raise FileNotFoundError(f"The scratch folder {folder} does not exist. Create it. {cure}")
    if not os.access(path, os.W_OK | os.X_OK):
        raise PermissionError(f"The scratch folder {folder} cannot be written to. {cure}")
    free = shutil.disk_usage(path).free
    if free < n_bytes:
        raise OSError(
            f"The scratch folder {folder} has {free / 1e9:.3g} GB free, and a copy of the "
            f"selected data needs {n_bytes / 1e9:.3g} GB. {cure}"
        )
    return path


class _GuardedArray:
    """This Zarr array fails once its folder or a piece is gone, where Zarr would read zeros."""

    def __init__(self, array: Any, folder: Path) -> None:
        self.array = array
        self.folder = folder
        self.shape = array.shape
        self.dtype = array.dtype
        self.ndim = array.ndim

    def __getitem__(self, region: Any) -> Any:
        try:
            values = self.array[region]
            for piece in self._pieces(region):
                piece.stat()
        except (OSError, ValueError) as error:
            self._require_folder()
            raise RuntimeError(
                f"A piece of the staged data in {self.folder} is gone or damaged ({error}). Keep "
                "other programs out of that folder, or name another with scratch= (--scratch)."
            ) from error
        return values

    def _pieces(self, region: Any) -> Iterator[Path]:
        """Yield the file of each piece that a region touches."""
        parts = (*np.index_exp[region], *[slice(None)] * self.ndim)
        sides = zip(parts, self.shape, self.array.chunks, strict=False)
        numbers = (np.unique(np.arange(length)[part] // size) for part, length, size in sides)
        for index in itertools.product(*numbers):
            yield self.array.store.root / self.array.metadata.encode_chunk_key(index)

    def __setitem__(self, region: Any, values: Any) -> None:
        try:
            self.array[region] = values
        finally:
            if not (self.folder / _IN_USE).exists():  # A task that outlived a failed run.
                shutil.rmtree(self.folder, ignore_errors=True)
        self._require_folder()

    def _require_folder(self) -> None:
        """Raise if the staged data have been removed."""
        if not (self.folder / _IN_USE).exists():
            raise RuntimeError(
                f"The staged data in {self.folder} are gone. Compute or save results inside the "
                "`with xe.staged(...)` block. On a cluster, every worker must see that folder."
            )


class _Copy(NamedTuple):
    """A copy links a lazy array to the store that it is written to and read back from."""

    source: Any
    target: _GuardedArray
    result: Any  # The same values as they are read back.
    time_axis: int | None  # The first that is not a cell dim, such as the year.


def _plan_copy(
    variable: xr.Variable, block: dict[str, int], cells: Sequence[str], path: Path
) -> _Copy:
    """Create the store for one variable, and plan the chunks to write and to read."""
    import dask.array as da

    source = {dim: max(variable.chunksizes[dim]) for dim in select_dims(variable)}
    pieces = {dim: block.get(dim, size) for dim, size in source.items()}
    # No two tasks may write to one piece.
    source = {dim: math.ceil(size / pieces[dim]) * pieces[dim] for dim, size in source.items()}
    zarr = require_zarr()
    array = zarr.create_array(
        open_outputs.zarr_store(path),
        shape=variable.shape,
        chunks=tuple(pieces.values()),
        dtype=variable.dtype,
        compressors=zarr.codecs.Crc32cCodec(),
        config={"write_empty_chunks": True},  # Spares comparing every piece with the fill value.
    )
    target = _GuardedArray(array, path.parent)
    chunks = tuple(size if dim in cells else -1 for dim, size in pieces.items())
    name = f"staged-{path.parent.name}-{path.name}"
    meta = variable.data._meta
    return _Copy(
        source=variable.chunk(source).data,
        target=target,
        result=da.from_array(target, chunks, name, meta=meta),
        time_axis=next((i for i, dim in enumerate(variable.dims) if dim not in cells), None),
    )


def _build_copy_task(copies: Sequence[_Copy], name: str) -> Any:
    """Make one task of all the copies, so that a chunk with both curves and y is read once.

    With `dask.array.store`, dask writes all of y first, and holds every such chunk until it comes
    to the curves. A chain of empty tasks makes it go year by year, and keeps no worker waiting.
    """
    from dask.array.core import slices_from_chunks
    from dask.core import flatten
    from dask.delayed import Delayed
    from dask.highlevelgraph import HighLevelGraph

    layer: dict[Any, Any] = {}
    by_time = defaultdict(list)
    for source, target, _, axis in copies:
        keys = flatten(source.__dask_keys__())
        for key, region in zip(keys, slices_from_chunks(source.chunks), strict=True):
            write = f"write-{name}", len(layer)
            layer[write] = (partial(target.__setitem__, region), key)
            by_time[0 if axis is None else region[axis].start / source.shape[axis]].append(write)
    earlier: list[Any] = []
    for step, time in enumerate(sorted(by_time)):
        layer[name, step] = (return_last, *earlier, *by_time[time])
        earlier = [(name, step)]
    graph = HighLevelGraph.from_collections(name, layer, [copy.source for copy in copies])
    return Delayed(earlier[0], graph, layer=name)


@contextlib.contextmanager
def stage(
    arrays: Sequence[Any],
    cells: Sequence[str],
    scratch: PathLike | None,
    run: Runner = atomic_writes.compute,
) -> Iterator[list[Any]]:
    """Yield the arrays in blocks of cells, copied through a scratch folder if they need it."""
    if not is_needed(arrays, cells):
        yield list(arrays)
        return
    copies = [array.copy(deep=False) for array in arrays]
    variables = [variable for array in copies for variable in _lazy_variables(array)]
    needed = _SPARE_ROOM * sum(variable.nbytes for variable in variables)
    parent = check_room(tempfile.gettempdir() if scratch is None else scratch, needed)
    with temporary_files.claim_name(parent, ".xextremile-scratch-") as folder:
        try:
            with atomic_writes.name_target_in_errors(folder):
                folder.mkdir(mode=0o700)
                (folder / _IN_USE).touch()
                block = _block_of_cells(variables, cells)
                plans = [
                    _plan_copy(v, block, cells, folder / str(i)) for i, v in enumerate(variables)
                ]
                run(_build_copy_task(plans, f"stage-{folder.name}"))
            for variable, plan in zip(variables, plans, strict=True):
                variable.data = plan.result
            yield copies
        finally:
            (folder / _IN_USE).unlink(missing_ok=True)


def _find_cell_dims(arrays: Sequence[Any], cell_dim: DimArgument) -> list[str]:
    """Check the cell dims that are given, or else take all dims that are not times."""
    others = [a for a in arrays if not isinstance(a, xr.DataArray | xr.Dataset)]
    if others:
        raise TypeError(f"staged takes DataArrays or Datasets, not a {type(others[0]).__name__}.")
    dims = list(dict.fromkeys(dim for array in arrays for dim in select_dims(array)))
    if cell_dim is not None:
        cells = [cell_dim] if isinstance(cell_dim, str) else list(cell_dim)
        if not set(cells) <= set(dims):
            raise ValueError(f"cell_dim={cell_dim!r} must name dims among {dims}.")
        return cells
    cells = [dim for dim in dims if not dim.endswith(_TIME_DIMS)]
    if cells == dims:
        raise ValueError(f"Cannot tell which of the dims {dims} are cells. Pass cell_dim=...")
    return cells


@contextlib.contextmanager
def staged(
    *arrays: xr.DataArray | xr.Dataset,
    cell_dim: DimArgument = None,
    scratch: PathLike | None = None,
) -> Iterator[Any]:
    """Read lazy arrays once, and hold them on disk in blocks of cells for a ``with`` block.

    Archives store whole maps, one time step at a time, and a fit needs each cell's whole history.
    Without this, it holds all the selected data in memory. Arrays that are small, in memory, or
    already chunked by cell are given back as they are. Compute or save results inside the block:
    the copy is removed when the block ends, however it ends.

    Parameters
    ----------
    *arrays : DataArray or Dataset
        Such as the curves and y. Select and cut them first, so that no more is copied.
    cell_dim : str or sequence of str, optional
        By default all dims but ``time`` and those that ``to_curves`` makes.
    scratch : str or path, optional
        A folder with room for the uncompressed arrays, which is checked first. Every worker of a
        cluster must see it. By default the system's temporary folder.

    Yields
    ------
    The same arrays, as a tuple if there are several.

    Examples
    --------
    >>> import xextremile as xe
    >>> sst = xe.datasets.el_nino().sst.chunk(year=1)
    >>> with xe.staged(sst.sel(month=slice(1, 8)), sst.sel(month=12)) as (curves, december):
    ...     model = curves.extremile.fit(december, tau=0.9, method="auto").compute()
    """
    cells = _find_cell_dims(arrays, cell_dim)
    if scratch is not None:
        check_room(scratch, 0)
    with stage(arrays, cells, scratch) as found:
        yield found[0] if len(found) == 1 else tuple(found)

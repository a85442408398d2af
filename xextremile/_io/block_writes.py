"""This module writes a Dataset to a new NetCDF file or Zarr store, block by block.

xarray writes the metadata and whatever is in memory. Each lazy block is then written by a task
that returns its checksum, so the block is made once and dask keeps the graph's annotations.
"""

import contextlib
import threading
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from .._parallel.block_jobs import is_lazy
from . import manifest, netcdf_files, open_outputs
from .open_outputs import Place
from .output_paths import Form, require_zarr

Runner: TypeAlias = Callable[[Any], Any]  # Computes a dask collection.
# Zarr's compressor takes at most 2 GB at once, and HDF5 4 GB. Smaller chunks also read faster.
LARGEST_CHUNK = 2**28
_CHUNK_INDEX_BYTES = 2048  # What HDF5 adds to a chunked variable. Smaller ones are not chunked.
_KEEP_EMPTY = {"write_empty_chunks": True}


class WriteGate:
    """A gate lets threads write, side by side, until it is closed.

    When a task fails, dask raises at once and its other threads go on. A late write would make
    the output's file again, after it has been removed.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._n_writing = 0
        self._is_open = True

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker in another process gets a gate of its own, which stays open."""
        return WriteGate, ()

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the gate open for one write, or raise if it is closed."""
        with self._changed:
            if not self._is_open:
                raise OSError("The write has ended.")
            self._n_writing += 1
        try:
            yield
        finally:
            with self._changed:
                self._n_writing -= 1
                self._changed.notify_all()

    def close(self) -> None:
        """Refuse further writes, and wait for those that have begun."""
        with self._changed:
            self._is_open = False
            self._changed.wait_for(lambda: not self._n_writing)


class _PendingWrite(NamedTuple):
    """This pairs a lazy variable with the empty array on disk that awaits it."""

    values: Any
    target: Any


def _storable_chunks(variable: xr.Variable) -> dict[Any, int]:
    """Choose equal chunks, bar a smaller last one, as both formats need.

    Tasks must write whole ones.
    """
    sizes = {dim: max(chunks) for dim, chunks in variable.chunksizes.items()}
    size = variable.dtype.itemsize
    for dim in reversed(list(sizes)):
        sizes[dim] = max(1, min(sizes[dim], LARGEST_CHUNK // size))
        size *= sizes[dim]
    return sizes


class _Collector(dict[str, _PendingWrite]):
    """This writer for `Dataset.dump_to_store` leaves the lazy variables for later."""

    def add(self, source: Any, target: Any) -> None:
        if hasattr(source, "dask"):
            self[target.variable_name] = _PendingWrite(source, target)
        else:
            target[...] = source


def _runs_in_this_process() -> bool:
    """Tell whether dask's tasks will run in this process."""
    import dask.base
    import dask.local
    import dask.threaded

    return dask.base.get_scheduler() in (None, dask.threaded.get, dask.local.get_sync)


@contextlib.contextmanager
def _create_netcdf(dataset: xr.Dataset, place: Place) -> Iterator[dict[str, _PendingWrite]]:
    """Create a NetCDF file, and yield the lazy variables that are still to be written."""
    for name, variable in dataset.variables.items():
        if variable.chunks and variable.nbytes > _CHUNK_INDEX_BYTES:
            variable.encoding["chunksizes"] = variable.data.chunksize
        if name in dataset.dims and variable.dtype.kind == "U":
            variable.encoding["dtype"] = "S1"  # CF takes a string dim for an axis of numbers.
    # Processes take turns with the file, so each must close it after a write.
    takes_turns = not _runs_in_this_process()
    store = xr.backends.NetCDF4DataStore.open(str(place), mode="w", autoclose=takes_turns)
    with contextlib.closing(store):
        pending = _Collector()
        dataset.dump_to_store(store, writer=pending)
        netcdf_files.shrink_caches(store.ds)
        if takes_turns:
            store.close()
        yield pending


@contextlib.contextmanager
def _create_zarr(dataset: xr.Dataset, place: Place) -> Iterator[dict[str, _PendingWrite]]:
    """Create a Zarr store, and yield the lazy variables that are still to be written."""
    # Format 2 has a settled way to hold text labels. Chunks of NaN are written too, so that a
    # missing chunk can only mean damage. The store is new, but for a claim at a URL.
    how: dict[str, Any] = {"zarr_format": 2, "consolidated": True, **_KEEP_EMPTY}
    store = open_outputs.zarr_store(place)
    zarr = require_zarr()
    dataset.to_zarr(store, mode="a", compute=False, **how)

    def target(name: Any) -> Any:
        array = zarr.open_array(store, path=name, mode="r+", zarr_format=2)
        return zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, _KEEP_EMPTY))

    lazy = {name: v for name, v in dataset.variables.items() if is_lazy(v)}
    yield {str(name): _PendingWrite(variable.data, target(name)) for name, variable in lazy.items()}


def _write_block(gate: WriteGate, target: Any, block: Any, block_info: Any = None) -> Any:
    """Write one block, and return its checksum as an array of one value."""
    region = tuple(slice(*ends) for ends in block_info[0]["array-location"])
    block = np.asarray(block, order="C")  # Else the write and the checksum would each copy it.
    with gate.writing():
        target[region or ...] = block
    return np.full((1,) * np.ndim(block), int(manifest.checksum(block), 16), dtype=np.uint32)


def _checksums(pending: _PendingWrite, name: str, gate: WriteGate) -> xr.Variable:
    """Return a lazy checksum for each block. Computing them does the writing."""
    values = pending.values
    ndim = pending.values.ndim
    sums = values.map_blocks(
        partial(_write_block, gate, pending.target),
        chunks=(1,) * ndim,
        meta=np.empty((0,) * ndim, np.uint32),
        name=f"write-{uuid.uuid4().hex}",  # Dask's cache would skip a write that it has seen.
    )
    return xr.Variable([f"{name} {axis}" for axis in range(ndim)], sums)


def write(
    dataset: xr.Dataset, place: Place, form: Form, run: Runner, begun: Callable[[], None]
) -> dict[Any, Any]:
    """Write the Dataset, and return each lazy variable's block shape and checksums.

    `begun` is called once the metadata are written.
    """
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        if is_lazy(variable) and variable.dtype.kind not in "biuf":
            variable.load()
        if variable.chunks:
            variable.data = variable.chunk(_storable_chunks(variable)).data
    new_store = _create_netcdf if form == "netcdf" else _create_zarr
    with new_store(dataset, place) as pending, contextlib.closing(WriteGate()) as gate:
        begun()
        tasks = {name: _checksums(write, name, gate) for name, write in pending.items()}
        sums = run(xr.Dataset(tasks))
    return {name: (write.values.chunksize, sums[name].values) for name, write in pending.items()}

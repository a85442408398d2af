"""Writing NetCDF files and Zarr stores so that a failure never harms what was there."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

from . import remote
from .paths import Form, PathLike, check_target, is_url, local_path

Runner: TypeAlias = Callable[[Any], None]
Check: TypeAlias = Callable[[PathLike], None]

# Zarr's compressor takes at most 2 GB at once, and HDF5 4 GB. Smaller chunks also read faster.
LARGEST_CHUNK = 2**28


def _storable_chunks(variable: xr.Variable) -> dict[Any, int]:
    """Both formats store equal chunks, bar a smaller last one. Tasks must write whole ones."""
    sizes = {dim: max(chunks) for dim, chunks in variable.chunksizes.items()}
    size = variable.dtype.itemsize
    for dim in reversed(list(sizes)):
        sizes[dim] = max(1, min(sizes[dim], LARGEST_CHUNK // size))
        size *= sizes[dim]
    return sizes


def _begin(dataset: xr.Dataset, path: PathLike, form: Form) -> Any:
    """Write what is in memory, and return the task that writes the rest."""
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        if variable.chunks:
            variable.data = variable.chunk(_storable_chunks(variable)).data
            if form == "netcdf" and variable.size and variable.dtype.kind in "iuf":
                variable.encoding["chunksizes"] = tuple(sizes[0] for sizes in variable.chunks)
    if form == "netcdf":
        for dim in set(dataset.xindexes) & set(dataset.dims):
            if dataset[dim].dtype.kind == "U":  # CF takes a string dim for an axis of numbers.
                dataset.variables[dim].encoding["dtype"] = "S1"
        return dataset.to_netcdf(path, engine="netcdf4", compute=False)
    # Format 2 has a settled way to hold text labels. Chunks of NaN are written too, so that a
    # missing chunk can only mean damage. The store is new, but for a claim at a URL.
    return dataset.to_zarr(
        path, mode="a", zarr_format=2, consolidated=True, write_empty_chunks=True, compute=False
    )


def compute(task: Any) -> None:
    task.compute()


def _flush(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    is_folder = path.is_dir()
    # Windows and some network file systems cannot flush a folder.
    with contextlib.suppress(OSError) if is_folder else contextlib.nullcontext():
        handle = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def check_writable(target: PathLike, form: Form) -> None:
    if is_url(target) and form == "zarr":
        remote.check_free(str(target))
    else:
        check_target(local_path(target), form)


def write(
    dataset: xr.Dataset,
    target: PathLike,
    form: Form,
    *,
    run: Runner = compute,
    check: Check | None = None,
) -> None:
    """Write beside the target, then rename. `check` sees the finished file first, and may raise."""
    if is_url(target) and form == "zarr":
        url = str(target).rstrip("/")
        return remote.write(dataset, url, lambda data, at: _begin(data, at, form), run, check)
    path = local_path(target)
    check_target(path, form)
    stem = f".{path.name}.{uuid.uuid4().hex[:8]}"
    partial = path.with_name(f"{stem}.partial")
    previous = path.with_name(f"{stem}.previous")
    try:
        run(_begin(dataset, partial, form))
        if check:
            check(partial)
        # Else a crash could keep the rename and lose the data.
        for written in (*partial.rglob("*"), partial):
            _flush(written)
        check_target(path, form)  # Hours may have passed.
        if path.exists():
            shutil.copymode(path, partial)
        if path.is_dir():  # A rename cannot replace a folder.
            path.rename(previous)
        partial.replace(path)
        _flush(path.parent)
    finally:
        if previous.exists() and not path.exists():
            previous.rename(path)
        _remove(partial)
        _remove(previous)

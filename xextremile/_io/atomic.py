"""Writing NetCDF files and Zarr stores so that a failure never harms what was there."""

import contextlib
import functools
import json
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

from .._parallel.again import last_of
from . import leftovers, manifest, netcdf, remote, stores
from .paths import Form, PathLike, check_target, is_url, local_path
from .stores import Place

Runner: TypeAlias = Callable[[Any], Any]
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


def _write_values(
    dataset: xr.Dataset, place: Place, form: Form, run: Runner, begun: Callable[[], None]
) -> dict[Any, Any]:
    """It returns each lazy variable's block shape and checksums. `begun` follows the metadata."""
    import dask

    dataset, sums = dataset.copy(), {}
    for name, variable in dataset.variables.items():
        if variable.chunks and variable.dtype.kind not in "biuf":
            variable.load()
        if variable.chunks:
            storable = variable.chunk(_storable_chunks(variable)).data
            variable.data, sums[name] = manifest.in_flight(storable)
            if form == "netcdf" and variable.size:
                variable.encoding["chunksizes"] = variable.data.chunksize
    start: Callable[..., Any]
    if form == "netcdf":
        for dim in set(dataset.xindexes) & set(dataset.dims):
            if dataset[dim].dtype.kind == "U":  # CF takes a string dim for an axis of numbers.
                dataset.variables[dim].encoding["dtype"] = "S1"
        start = functools.partial(dataset.to_netcdf, place, engine="netcdf4")
    else:
        # Format 2 has a settled way to hold text labels. Chunks of NaN are written too, so that a
        # missing chunk can only mean damage. The store is new, but for a claim at a URL.
        how: dict[str, Any] = {"zarr_format": 2, "consolidated": True, "write_empty_chunks": True}
        start = functools.partial(dataset.to_zarr, stores.store_at(place), mode="a", **how)
    with dask.config.set({"optimization.fuse.active": False}):  # It would swallow the checksums.
        task = start(compute=False)
    begun()
    found = run(_with_checksums(task, list(sums.values())))
    return {
        name: (dataset.variables[name].data.chunksize, own)
        for name, own in zip(sums, found, strict=True)
    }


def _with_checksums(task: Any, names: list[str]) -> Any:
    """A task that also returns the blocks of these arrays from within its own graph.

    Dask may have put a suffix on their names, and would then compute the originals all over again.
    """
    from dask.delayed import Delayed
    from dask.optimization import cull

    graph, _ = cull(dict(task.dask), [task.key])
    keys = [key for key in graph if isinstance(key, tuple)]
    wanted = [sorted(key for key in keys if key[0].startswith(name)) for name in names]
    last = f"checksums-{task.key}"
    return Delayed(last, graph | {last: (last_of, task.key, wanted)})


def compute(task: Any) -> Any:
    return task.compute()


def _manifest(place: Place, attrs: dict[Any, Any], of_blocks: dict[Any, Any]) -> dict[str, str]:
    try:
        with stores.open_raw(place) as written:
            return {manifest.ATTRIBUTE: manifest.build(written, attrs, of_blocks)}
    except manifest.DamageError as error:
        raise OSError(
            f"Not all of the output arrived at {place}: {error}. On a cluster, every worker must "
            "see the output's folder. Nothing was written."
        ) from error


def _write_locally(dataset: xr.Dataset, path: Path, form: Form, run: Runner) -> None:
    added = _manifest(path, dataset.attrs, _write_values(dataset, path, form, run, lambda: None))
    if form == "netcdf":
        return netcdf.add_attributes(path, added)
    objects = {name: json.loads((path / name).read_text()) for name in remote.ROOT_OBJECTS}
    for name, text in remote.with_attributes(objects, added).items():
        (path / name).write_text(text)


def _write_remotely(dataset: xr.Dataset, url: str, run: Runner, check: Check | None) -> None:
    with remote.claimed(url, list(map(str, dataset.variables))) as store:
        place = Path(store.root) if store.is_local else url
        # Even in the moments when the root objects are there, a model lacks the attributes that
        # open it. They come last.
        of_blocks = _write_values(
            dataset.drop_attrs(deep=False), place, "zarr", run, store.withhold
        )
        store.publish({})
        store.publish(dataset.attrs | _manifest(place, dataset.attrs, of_blocks))
        if check:
            check(url)


@contextlib.contextmanager
def naming(target: PathLike) -> Iterator[None]:
    """The libraries' errors for a full disk name no file, or a temporary one."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if getattr(error, "errno", None) is None and not str(error).startswith("NetCDF:"):
            raise
        kind = type(error) if isinstance(error, OSError) else OSError
        raise kind(
            f"Cannot write {target} ({getattr(error, 'strerror', None) or error}). Check that its "
            "disk has room, and that this process and any workers may write there."
        ) from error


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
        return _write_remotely(dataset, str(target).rstrip("/"), run, check)
    path = local_path(target)
    check_target(path, form)
    with naming(path), leftovers.claimed(path.parent, f".{path.name}.") as stem:
        partial, previous = Path(f"{stem}.partial"), Path(f"{stem}.previous")
        _write_locally(dataset, partial, form, run)
        if check:
            check(partial)
        # Else a crash could keep the rename and lose the data.
        for written in (*partial.rglob("*"), partial):
            _flush(written)
        check_target(path, form)  # Hours may have passed.
        with contextlib.suppress(OSError):  # There may be no file, or no modes on this disk.
            shutil.copymode(path, partial)
        try:
            if path.is_dir():  # A rename cannot replace a folder.
                path.rename(previous)
            partial.replace(path)
            _flush(path.parent)
        finally:
            if previous.exists() and not path.exists():
                previous.rename(path)
            leftovers.remove(previous)

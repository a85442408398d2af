"""Writing NetCDF files and Zarr stores so that a failure never harms what was there."""

import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

from ._extras import require

PathLike: TypeAlias = str | os.PathLike[str]
Runner: TypeAlias = Callable[[Any], None]

_ZARR_MARKERS = (".zgroup", "zarr.json")


def local_path(path: PathLike) -> Path:
    if "://" in os.fspath(path):
        raise ValueError(f"{path} is a URL. Use a path on a local or shared file system.")
    return Path(path).expanduser().resolve()


def is_zarr(path: Path) -> bool:
    return any((path / marker).exists() for marker in _ZARR_MARKERS)


def require_zarr() -> Any:
    zarr = require("zarr", "zarr", "A Zarr store")
    # Zarr 3.0 writes text labels in a form that its later releases cannot read.
    if tuple(map(int, zarr.__version__.split(".")[:2])) < (3, 1):
        raise ImportError(
            f"A Zarr store needs zarr 3.1 or later, and {zarr.__version__} is installed. "
            "Upgrade it with: pip install -U zarr"
        )
    return zarr


def check_target(path: Path, form: str) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if form == "zarr":
        require_zarr()
    replaceable = (
        path.is_file()
        if form == "netcdf"
        else path.is_dir() and (is_zarr(path) or not any(path.iterdir()))
    )
    if path.exists() and not replaceable:
        kind = "a file" if form == "netcdf" else "a Zarr store"
        raise FileExistsError(
            f"{path} exists and is not {kind}. Choose another name, or remove it."
        )


def _even_chunks(dataset: xr.Dataset) -> xr.Dataset:
    """Both formats store equal chunks, bar a smaller last one. Tasks must write whole ones."""
    dataset = dataset.drop_encoding()
    for variable in dataset.variables.values():
        if variable.chunks is not None:
            variable.data = variable.chunk(
                {dim: max(c) for dim, c in variable.chunksizes.items()}
            ).data
    return dataset


def _begin(dataset: xr.Dataset, path: Path, form: str) -> Any:
    """Write what is in memory, and return the task that writes the rest."""
    dataset = _even_chunks(dataset)
    if form == "zarr":
        # Format 2 has a settled way to hold text labels. Chunks of NaN are written too, so that a
        # missing chunk can only mean damage.
        return dataset.to_zarr(
            path,
            mode="w-",
            zarr_format=2,
            consolidated=True,
            write_empty_chunks=True,
            compute=False,
        )
    encoding = {
        name: {"chunksizes": tuple(sizes[0] for sizes in variable.chunks)}
        for name, variable in dataset.variables.items()
        if variable.chunks and variable.size and variable.dtype.kind in "iuf"
    }
    return dataset.to_netcdf(path, engine="netcdf4", encoding=encoding, compute=False)


def _compute(task: Any) -> None:
    task.compute()


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def write(dataset: xr.Dataset, target: PathLike, form: str, run: Runner = _compute) -> None:
    """Write beside the target, then rename. `form` is "netcdf" or "zarr"."""
    path = local_path(target)
    check_target(path, form)
    stem = f".{path.name}.{uuid.uuid4().hex[:8]}"
    partial, previous = path.with_name(f"{stem}.partial"), path.with_name(f"{stem}.previous")
    try:
        run(_begin(dataset, partial, form))
        if path.exists():
            shutil.copymode(path, partial)
        if path.is_dir():  # A rename cannot replace a folder.
            path.rename(previous)
        partial.replace(path)
    finally:
        if previous.exists() and not path.exists():
            previous.rename(path)
        _remove(partial)
        _remove(previous)

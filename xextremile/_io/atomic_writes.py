"""This module writes NetCDF files and Zarr stores so that a failure never harms what was there."""

import contextlib
import importlib
import json
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

from . import (
    block_writes,
    manifest,
    netcdf_files,
    open_outputs,
    provenance,
    remote_stores,
    temporary_files,
)
from .block_writes import Runner
from .open_outputs import Place
from .output_paths import Form, PathLike, check_target, is_url, local_path

Check: TypeAlias = Callable[[PathLike], None]


def compute(task: Any) -> Any:
    """Compute a dask collection with the scheduler that is in force."""
    return task.compute()


def _build_final_attributes(
    place: Place, attrs: dict[Any, Any], of_blocks: dict[Any, Any]
) -> dict[str, str]:
    """Build the manifest and the other attributes that need the written values."""
    try:
        with open_outputs.open_raw(place) as written:
            added = provenance.describe_results(written.assign_attrs(attrs))
            return added | {manifest.ATTRIBUTE: manifest.build(written, attrs | added, of_blocks)}
    except manifest.DamageError as error:
        raise OSError(
            f"Not all of the output arrived at {place}: {error}. On a cluster, every worker must "
            "see the output's folder. Nothing was written."
        ) from error


def _write_locally(dataset: xr.Dataset, path: Path, form: Form, run: Runner) -> None:
    """Write the values to a new file or folder, and then add the manifest."""
    added = _build_final_attributes(
        path, dataset.attrs, block_writes.write(dataset, path, form, run, lambda: None)
    )
    if form == "netcdf":
        return netcdf_files.add_attributes(path, added)
    objects = {name: json.loads((path / name).read_text()) for name in remote_stores.ROOT_OBJECTS}
    for name, text in remote_stores.add_root_attributes(objects, added).items():
        (path / name).write_text(text)


def _read_back(written: Path, target: Path) -> None:
    """Raise unless every block of the finished file matches its checksum."""
    try:
        with open_outputs.open_raw(written) as stored:
            manifest.verify(stored, str(written))
    except (manifest.DamageError, RuntimeError) as error:
        raise OSError(
            f"What was written for {target} does not read back as it should ({error}), so it was "
            "not kept. Check the disk, and that every worker sees the same folder."
        ) from error


def _write_remotely(dataset: xr.Dataset, url: str, run: Runner, check: Check | None) -> None:
    """Write a new Zarr store at a URL, which no reader can open until it is complete."""
    with remote_stores.claim_store(url, list(map(str, dataset.variables))) as store:
        place = Path(store.root) if store.is_local else url
        # Even in the moments when the root objects are there, a model lacks the attributes that
        # open it. They come last.
        of_blocks = block_writes.write(
            dataset.drop_attrs(deep=False), place, "zarr", run, store.withhold
        )
        store.publish({})
        store.publish(dataset.attrs | _build_final_attributes(place, dataset.attrs, of_blocks))
        if check:
            check(url)


@contextlib.contextmanager
def name_target_in_errors(target: PathLike) -> Iterator[None]:
    """Name the target in errors such as a full disk's, which name no file or a temporary one."""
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


def _flush_handle(handle: int) -> None:
    """Flush an open file. On macOS, `os.fsync` alone would leave it in the drive's own cache."""
    # Other systems lack the module or the command, and some of macOS's file systems refuse it.
    try:
        fcntl = importlib.import_module("fcntl")
        fcntl.fcntl(handle, fcntl.F_FULLFSYNC)
    except (ImportError, AttributeError, OSError):
        os.fsync(handle)


def _flush(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    is_folder = path.is_dir()
    # Windows and some network file systems cannot flush a folder.
    with contextlib.suppress(OSError) if is_folder else contextlib.nullcontext():
        handle = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            _flush_handle(handle)
        finally:
            os.close(handle)


def check_writable(target: PathLike, form: Form) -> None:
    """Refuse a target that cannot be written, on disk or at a URL."""
    if is_url(target) and form == "zarr":
        remote_stores.check_free(str(target))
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
    with (
        name_target_in_errors(path),
        temporary_files.claim_name(path.parent, f".{path.name}.") as stem,
    ):
        partial = Path(f"{stem}.partial")
        previous = Path(f"{stem}.previous")
        _write_locally(dataset, partial, form, run)
        _read_back(partial, path)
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
            temporary_files.remove(previous)


def write_file(target: PathLike, fill: Callable[[Path], object]) -> None:
    """Write a table or a picture as safely. `fill` writes it to the path that it is given."""
    path = local_path(target)
    check_target(path, "netcdf")
    with (
        name_target_in_errors(path),
        temporary_files.claim_name(path.parent, f".{path.name}.") as stem,
    ):
        partial = Path(f"{stem}.partial")
        fill(partial)
        _flush(partial)
        with contextlib.suppress(OSError):
            shutil.copymode(path, partial)
        partial.replace(path)
        _flush(path.parent)

"""The model file format: the state Dataset, with a version and notes on its labels."""

import json
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .._labelled.state import State
from .._version import __version__
from ..core.status import has_result
from . import atomic, cf, migrations, remote
from .netcdf import open_netcdf
from .paths import Form, PathLike, check_apart, is_url, local_path, require_zarr

Place: TypeAlias = Path | str  # Text is a URL.

FORMAT_VERSION = 3
_VERSION = "xextremile_format_version"
_LABELS = "xextremile_labels"
_UNREADABLE = OSError, RuntimeError, ValueError, KeyError, TypeError


def encode_model(dataset: xr.Dataset) -> xr.Dataset:
    named = dataset.assign_coords({a: list(v) for a, v in State(dataset).regression.axes.items()})
    stored, notes = cf.encode(named, "xextremile model")
    return stored.assign_attrs({_VERSION: FORMAT_VERSION, _LABELS: json.dumps(notes)})


def _is_empty_model(path: PathLike) -> bool:
    try:
        return not has_result(load_model(path, {}).dataset["status"].values).any()
    except _UNREADABLE:
        return False


def _check_replacement(target: PathLike, written: PathLike) -> None:
    """The new file must open, and a model without results must not take the place of any."""
    state = load_model(written, {})
    if is_url(target) or not local_path(target).exists():
        return
    if (reason := state.why_nothing_fitted()) and not _is_empty_model(target):
        raise ValueError(f"{reason} {target} is left as it was.")


def save_model(dataset: xr.Dataset, target: PathLike, form: Form, inputs: Sequence[str]) -> None:
    check_apart(target, inputs)
    atomic.write(encode_model(dataset), target, form, check=partial(_check_replacement, target))


def _check_zarr(url: str) -> None:
    """Zarr reads a missing chunk as NaN, and would unpickle one if the metadata said so."""
    files = [name.rpartition("/") for name in remote.listing(url)]
    n_chunks = Counter(folder for folder, _, name in files if not name.startswith("."))
    for folder in (folder for folder, _, name in files if name == ".zarray"):
        array = json.loads(remote.read(url, f"{folder}/.zarray"))
        if array["dtype"] == "|O" or array["filters"] or "pickle" in str(array["compressor"]):
            raise ValueError(f"{folder} is stored in a form that models never use")
        if n_chunks[folder] < np.prod(np.ceil(np.divide(array["shape"], array["chunks"]))):
            raise ValueError(f"chunks of {folder} are missing")


def _open(path: Place, chunks: Any) -> xr.Dataset:
    # Units such as "days" describe y; only the labels noted as times are decoded, later.
    raw: dict[str, Any] = {"chunks": chunks, "decode_times": False, "decode_timedelta": False}
    if isinstance(path, Path) and not path.is_dir():
        return open_netcdf(path, **raw)
    require_zarr()
    _check_zarr(str(path))
    return xr.open_dataset(path, engine="zarr", zarr_format=2, consolidated=False, **raw)


def _check_version(stored: xr.Dataset, path: Place) -> None:
    version = stored.attrs.get(_VERSION)
    if not isinstance(version, int | np.integer) or version < 1:
        raise ValueError(
            f"{path} is not an xextremile model. Open a file written by model.to_netcdf or "
            "model.to_zarr; for plain data, use xarray.open_dataset."
        )
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has the newer format version {version}, and xextremile {__version__} reads "
            f"up to {FORMAT_VERSION}. Upgrade xextremile."
        )


def _damaged(path: Place, error: Exception) -> ValueError:
    return ValueError(
        f"{path} cannot be read as a model: it is cut short, damaged or of another kind "
        f"({type(error).__name__}: {error}). Copy it again, or fit and save again."
    )


def _identity(path: Place) -> Any:
    """What changes when a file or a store is written again."""
    if isinstance(path, str):
        return remote.identity(path)
    try:
        found = (path / ".zattrs" if path.is_dir() else path).stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns


def _if_unchanged(path: Place, identity: Any, block: Any) -> Any:
    if _identity(path) != identity:
        raise RuntimeError(
            f"{path} was replaced or removed after it was opened lazily. Open it again."
        )
    return block


def _watch(stored: xr.Dataset, path: Place, identity: Any) -> None:
    """Chunks are read by name, so each is checked, once read, to come from the file as it was."""
    check = partial(_if_unchanged, path, identity)
    for variable in stored.variables.values():
        if variable.chunks is not None:
            variable.data = variable.data.map_blocks(check, meta=variable.data._meta)


def _validated(dataset: xr.Dataset) -> State:
    """With the candidates' arrays in the order of their names, whatever the file's is."""
    state = State(dataset)
    inputs = [entry.variable for entry in state.layout.inputs]
    if missing := {*inputs, "response", *state.regression.fields} - set(dataset):
        raise KeyError(sorted(missing))
    axes = state.regression.axes
    moved = {a: list(names) for a, names in axes.items() if dataset[a].values.tolist() != names}
    return State(dataset.sel(moved).drop_vars(axes))


def load_model(source: PathLike, chunks: Any) -> State:
    path: Place = str(source).rstrip("/") if is_url(source) else local_path(source)
    identity = _identity(path)
    if isinstance(path, str) and identity is None and remote.listing(path):
        raise ValueError(
            f"{path} is not a complete Zarr model: it is still being written, its writer was "
            "killed, or it is something else. Wait, or remove it and save again."
        )
    if identity is None and not (isinstance(path, Path) and path.exists()):
        raise FileNotFoundError(f"There is no model at {path}. Check the path.")
    try:
        stored = _open(path, chunks)
    except PermissionError:
        raise
    except _UNREADABLE as error:
        raise _damaged(path, error) from error
    with stored:
        _check_version(stored, path)
        try:
            _watch(stored.load() if chunks is None else stored, path, identity)
            version = int(stored.attrs.pop(_VERSION))
            dataset = cf.decode(stored, json.loads(stored.attrs.pop(_LABELS)))
            state = _validated(migrations.migrate(dataset, version))
        except (*_UNREADABLE, ImportError) as error:
            raise _damaged(path, error) from error
    return _if_unchanged(path, identity, state)

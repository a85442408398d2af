"""A model's file holds its state's Dataset, with a format version and notes on its labels."""

import contextlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._fit.fitted_state import FORMAT_VERSION, SETTINGS, State, check_settings
from .._parallel.chunk_sizes import VALUES_PER_TASK, Cost, Loop, plan_chunks
from .._version import __version__
from ..core.argument_checks import LaterReleaseError
from ..core.status import has_result
from . import (
    atomic_writes,
    cf_encoding,
    format_migrations,
    manifest,
    netcdf_files,
    open_outputs,
    provenance,
    remote_stores,
    window_packing,
)
from .open_outputs import Place
from .output_paths import Form, PathLike, check_apart, is_url, is_web, local_path

_VERSION = "xextremile_format_version"
_LABELS = "xextremile_labels"
_FIRST_WITH_MANIFEST = 3
_LARGEST_EAGER_BLOCK = 2**24  # In bytes. A lazy read takes whole blocks, to check them.


def _chunk_large_model(state: State) -> xr.Dataset:
    """Chunk a large model by cells, so that a lazy reader need not check it all at once."""
    dataset = state.dataset
    cells = {dim: state.dataset.sizes[dim] for dim in state.layout.cell}
    if state.is_lazy or dataset.nbytes < _LARGEST_EAGER_BLOCK:
        return dataset
    per_cell = dataset.nbytes / state.n_cells * VALUES_PER_TASK / _LARGEST_EAGER_BLOCK
    chunks = plan_chunks(Loop(cells, {}, {}), Cost(per_set=per_cell), {}, lazy=True)
    return dataset.assign(
        {
            name: v.chunk({d: chunks.get(str(d), -1) for d in v.dims})
            for name, v in dataset.data_vars.variables.items()
            if set(v.dims) & set(cells)
        }
    )


def encode_model(dataset: xr.Dataset) -> xr.Dataset:
    """Convert a model's Dataset to the form in which it is stored."""
    state = State(dataset)
    named = window_packing.pack_windows(_chunk_large_model(state), state).assign_coords(state.axes)
    named = named.assign_attrs(training_period=provenance.training_period(state))
    stored, notes = cf_encoding.encode(named, "xextremile model")
    return stored.assign_attrs({_VERSION: FORMAT_VERSION, _LABELS: json.dumps(notes)})


def _is_empty_model(path: PathLike) -> bool:
    """Tell whether a path holds a model in which no cell has a result."""
    try:
        return not has_result(load_model(path, {}).dataset["status"].values).any()
    except (OSError, ValueError):
        return False


def _check_replacement(target: PathLike, written: PathLike) -> None:
    """Check that the new file opens, and that a model without results replaces nothing useful."""
    state = load_model(written, {})
    if is_url(target) or not local_path(target).exists():
        return
    reason = state.why_nothing_fitted()
    if reason and not _is_empty_model(target):
        raise ValueError(f"{reason} {target} is left as it was.")


def save_model(dataset: xr.Dataset, target: PathLike, form: Form, inputs: Sequence[str]) -> None:
    """Save a model safely, and never over one of its inputs."""
    check_apart(target, inputs)
    atomic_writes.write(
        encode_model(dataset), target, form, check=partial(_check_replacement, target)
    )


def _check_version(stored: xr.Dataset, path: Place) -> None:
    """Refuse a file that is no model, or whose format is newer than this release."""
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


@contextlib.contextmanager
def _explain_damage(path: Place) -> Iterator[None]:
    """Turn whatever a damaged file makes a library raise into one clear error."""
    try:
        yield
    except (PermissionError, MemoryError, ImportError):
        raise
    except LaterReleaseError as error:
        raise ValueError(f"Cannot open {path}. {error}") from error
    except Exception as error:  # Damaged bytes can make a library raise anything.
        raise ValueError(
            f"{path} cannot be read as a model: it is cut short, damaged or of another kind "
            f"({type(error).__name__}: {error}). Copy it again, or fit and save again."
        ) from error


def _identity(path: Place) -> Any:
    """Return something that changes when a file or a store is written again."""
    if isinstance(path, str):
        return remote_stores.identity(path)
    try:
        return netcdf_files.identity(path / ".zattrs" if path.is_dir() else path)
    except OSError:
        return None


def _require_unchanged(path: Place, identity: Any, block: Any) -> Any:
    """Pass on what was read, unless its file has been replaced since it was opened."""
    if _identity(path) != identity:
        raise RuntimeError(
            f"{path} was replaced or removed after it was opened lazily. Open it again."
        )
    return block


def _validate_state(dataset: xr.Dataset) -> State:
    """Check that a model has its fields, and put its candidates in the order of their names."""
    state = State(dataset)
    inputs = [entry.variable for entry in state.layout.inputs]
    missing = {*inputs, "response", *state.regression.fields} - set(dataset)
    if missing:
        raise KeyError(sorted(missing))
    unknown = sorted(set(map(str, dataset)) - state.known_variables)
    if unknown:
        raise LaterReleaseError(f"the fields {unknown}")
    axes = state.axes
    moved = {a: list(names) for a, names in axes.items() if dataset[a].values.tolist() != names}
    return State(dataset.sel(moved).drop_vars(axes))


def _read_without_manifest(path: Place, chunks: Any, watch: Callable[[Any], Any]) -> xr.Dataset:
    """Open a model of an early format lazily, and pass each chunk that is read through `watch`."""
    stored = open_outputs.open_raw(path, chunks)
    for variable in stored.variables.values():
        if variable.chunks is not None:
            variable.data = variable.data.map_blocks(watch, meta=variable.data._meta)
    return stored


def _read(stored: xr.Dataset, path: Place, chunks: Any, identity: Any) -> xr.Dataset:
    """Read a stored model, and check it against its manifest if its format has one."""
    # A lazy chunk is read by the file's name, which may by then be that of another file.
    watch = partial(_require_unchanged, path, identity)
    if stored.attrs[_VERSION] < _FIRST_WITH_MANIFEST and manifest.ATTRIBUTE not in stored.attrs:
        return stored.load() if chunks is None else _read_without_manifest(path, chunks, watch)
    found = manifest.read_verified(stored, str(path), lazy=chunks is not None, after=watch)
    if isinstance(chunks, Mapping):
        chunks = {dim: size for dim, size in chunks.items() if dim in found.dims}
    return found.chunk(chunks) if chunks else found


def load_model(source: PathLike, chunks: Any) -> State:
    """Open a saved model of any format. It is lazy unless `chunks` is None."""
    path = open_outputs.resolve_place(source)
    identity = _identity(path)
    if (
        isinstance(path, str)
        and identity is None
        and not is_web(path)
        and remote_stores.listing(path)
    ):
        raise ValueError(
            f"{path} is not a complete Zarr model: it is still being written, its writer was "
            "killed, or it is something else. Wait, or remove it and save again."
        )
    if identity is None and not (isinstance(path, Path) and path.exists()):
        raise FileNotFoundError(f"There is no model at {path}. Check the path.")
    with _explain_damage(path):
        stored = open_outputs.open_raw(path)
    with stored:
        _check_version(stored, path)
        with _explain_damage(path):
            check_settings(stored.attrs[SETTINGS])
            version = int(stored.attrs[_VERSION])
            stored = _read(stored, path, chunks, identity)
            del stored.attrs[_VERSION]
            dataset = cf_encoding.decode(stored, json.loads(stored.attrs.pop(_LABELS)))
            state = _validate_state(
                format_migrations.migrate(window_packing.unpack_windows(dataset), version)
            )
    return _require_unchanged(path, identity, state)

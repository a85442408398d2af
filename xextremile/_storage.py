"""The model file format: the state Dataset, with labels in forms that NetCDF and Zarr can hold."""

import json
from numbers import Real
from pathlib import Path
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from . import _files
from ._blocks.state import State
from ._files import PathLike
from ._version import __version__
from .core import fitting

FORMAT_VERSION = 1
_VERSION, _LABELS = "xextremile_format_version", "xextremile_labels"
# They name variables that a model does not keep, or would make a reader decode values again.
_DROPPED_ATTRS = {
    "bounds",
    "climatology",
    "coordinates",
    "grid_mapping",
    "_FillValue",
    "missing_value",
}


def _storable(value: Any) -> Any:
    """An attribute as it is if both formats can hold it, or else as JSON text."""
    items = (
        value if isinstance(value, list | tuple | np.ndarray) and np.ndim(value) == 1 else [value]
    )
    numbers = all(isinstance(item, Real) and not isinstance(item, bool) for item in items)
    return value if numbers or isinstance(value, str) else json.dumps(value, default=str)


def _encode_labels(name: Any, coord: xr.Variable) -> tuple[xr.Variable, dict[str, Any]]:
    """The coordinate in a storable type, and what is needed to restore it."""
    attrs = {key: _storable(v) for key, v in coord.attrs.items() if key not in _DROPPED_ATTRS}
    if coord.chunks is not None and coord.dtype.kind in "biuf":
        return xr.Variable(coord.dims, coord.data, attrs), {}
    values, note = np.asarray(coord.values), {}
    first = values.flat[0] if values.size else None
    if values.dtype.kind in "mM":
        note = {"kind": "time", "dtype": str(values.dtype)}
    elif isinstance(first, cftime.datetime):
        note = {"kind": "cftime"}
    elif isinstance(first, pd.Period):
        values, note = values.astype(str), {"kind": "period", "freq": first.freqstr}
    elif values.dtype.kind in "OT" and all(isinstance(value, str) for value in values.flat):
        values, note = values.astype(object).astype(str), {"kind": "text"}
    elif values.dtype.kind == "O":
        values = np.array(values.tolist())
        if values.dtype.kind not in "biuf" or values.shape != coord.shape:
            raise TypeError(
                f"The coordinate {name!r} holds {type(first).__name__} objects or mixed types, "
                "which a file cannot. Convert it to numbers, text or dates, or drop it."
            )
    if note.get("kind") in ("time", "cftime"):
        attrs = {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
    return xr.Variable(coord.dims, values, attrs), note


def encode(dataset: xr.Dataset) -> tuple[xr.Dataset, dict[str, Any]]:
    """Any result in storable form, and notes on its labels."""
    stacked = {
        dim: list(index.names)
        for dim, index in dataset.indexes.items()
        if dim in dataset.dims and isinstance(index, pd.MultiIndex)
    }
    if stacked:
        dataset = dataset.reset_index(list(stacked))
    encoded = {name: _encode_labels(name, coord.variable) for name, coord in dataset.coords.items()}
    variables = {name: dataset.variables[name] for name in dataset.data_vars}
    attrs = dataset.attrs | {"Conventions": "CF-1.11", "source": f"xextremile {__version__}"}
    stored = xr.Dataset(variables, {name: pair[0] for name, pair in encoded.items()}, attrs)
    return stored, {"coords": {name: pair[1] for name, pair in encoded.items()}, "stacked": stacked}


def _decode_labels(coord: xr.Variable, note: dict[str, Any]) -> xr.Variable:
    kind = note.get("kind")
    if kind in ("time", "cftime"):
        unit = np.datetime_data(note["dtype"])[0] if kind == "time" else "ns"
        times = xr.coders.CFDatetimeCoder(use_cftime=kind == "cftime", time_unit=unit)  # type: ignore[arg-type]
        spans = xr.coders.CFTimedeltaCoder(time_unit=unit)  # type: ignore[arg-type]
        holder = xr.Dataset({"labels": coord.to_base_variable().compute()})
        decoded = xr.decode_cf(holder, decode_times=times, decode_timedelta=spans)["labels"]
        values = decoded.values.astype(note.get("dtype", object))
        return xr.Variable(coord.dims, values, decoded.attrs)
    values = coord.values
    if kind == "period":
        values = np.array([pd.Period(text, note["freq"]) for text in values.flat]).reshape(
            coord.shape
        )
    return xr.Variable(coord.dims, values.astype(object) if kind == "text" else values, coord.attrs)


def _decode(stored: xr.Dataset) -> xr.Dataset:
    labels = json.loads(stored.attrs[_LABELS])
    coords = {
        name: _decode_labels(stored.variables[name], note)
        for name, note in labels["coords"].items()
    }
    variables = {name: v for name, v in stored.variables.items() if name not in coords}
    attrs = {key: value for key, value in stored.attrs.items() if key not in (_VERSION, _LABELS)}
    dataset = xr.Dataset(variables, coords, attrs).drop_encoding()
    return dataset.set_index(labels["stacked"]) if labels["stacked"] else dataset


def encode_model(dataset: xr.Dataset) -> xr.Dataset:
    stored, labels = encode(dataset)
    return stored.assign_attrs({_VERSION: FORMAT_VERSION, _LABELS: json.dumps(labels)})


def _check_zarr(path: Path) -> None:
    """Zarr reads a missing chunk as NaN, and would unpickle one if the metadata said so."""
    for metadata in path.glob("*/.zarray"):
        array = json.loads(metadata.read_text())
        if array["dtype"] == "|O" or array["filters"] or "pickle" in str(array["compressor"]):
            raise ValueError(f"{metadata.parent.name} is stored in a form that models never use")
        expected = np.prod(np.ceil(np.divide(array["shape"], array["chunks"])))
        if sum(not file.name.startswith(".") for file in metadata.parent.iterdir()) < expected:
            raise ValueError(f"chunks of {metadata.parent.name} are missing")


def _open(path: Path, chunks: Any) -> xr.Dataset:
    # Units such as "days" describe y; only the labels noted as times are decoded, later.
    raw: dict[str, Any] = {"chunks": chunks, "decode_times": False, "decode_timedelta": False}
    if not path.is_dir():
        return xr.open_dataset(path, engine="netcdf4", **raw)
    _files.require_zarr()
    _check_zarr(path)
    return xr.open_dataset(path, engine="zarr", zarr_format=2, consolidated=False, **raw)


def _check_version(stored: xr.Dataset, path: Path) -> None:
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


def _damaged(path: Path, error: Exception) -> ValueError:
    return ValueError(
        f"{path} cannot be read as a model: it is cut short, damaged or of another kind "
        f"({type(error).__name__}: {error}). Copy it again, or fit and save again."
    )


def load_model(source: PathLike, chunks: Any) -> State:
    path = _files.local_path(source)
    if not path.exists():
        raise FileNotFoundError(f"There is no model at {path}. Check the path.")
    unreadable = OSError, RuntimeError, ValueError, KeyError, TypeError
    try:
        stored = _open(path, chunks)
    except PermissionError:
        raise
    except unreadable as error:
        raise _damaged(path, error) from error
    with stored:
        _check_version(stored, path)
        try:
            state = State(_decode(stored if chunks is not None else stored.load()))
            if missing := {"curves", "response", *fitting.fields(state.options.method)} - set(
                state.dataset
            ):
                raise KeyError(sorted(missing))
        except (*unreadable, ImportError) as error:
            raise _damaged(path, error) from error
    return state

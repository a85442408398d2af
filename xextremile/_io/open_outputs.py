"""This module opens what we wrote: a NetCDF file, or a Zarr store in a folder or at a URL."""

import json
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from . import manifest, remote_stores
from .netcdf_files import open_netcdf
from .output_paths import PathLike, is_url, is_web, local_path, require_zarr

Place: TypeAlias = Path | str  # Text is a URL.


def resolve_place(name: PathLike) -> Place:
    """Resolve a name to a local path, or keep it as a URL."""
    return str(name).rstrip("/") if is_url(name) else local_path(name)


def zarr_store(place: Place) -> Any:
    """Return the store to hand to xarray.

    Zarr would take a path with "::" in it for a chain of URLs.
    """
    zarr = require_zarr()
    return zarr.storage.LocalStore(place) if isinstance(place, Path) else place


def _read_json(place: Place, name: str) -> Any:
    """Read one JSON object of a store."""
    return json.loads(
        (place / name).read_bytes() if isinstance(place, Path) else remote_stores.read(place, name)
    )


def _list_objects(place: Place) -> set[str]:
    """List the objects of a store, relative to its root."""
    if isinstance(place, Path):
        return {path.relative_to(place).as_posix() for path in place.rglob("*") if path.is_file()}
    return set(remote_stores.listing(place))


def _read_array_metadata(place: Place) -> tuple[dict[str, Any], set[str] | None]:
    """Read each array's metadata, and list the store's objects unless it is on a web server."""
    if is_web(place):
        listed = _read_json(place, ".zmetadata")["metadata"]
        return {
            name: metadata for name, metadata in listed.items() if name.endswith("/.zarray")
        }, None
    objects = _list_objects(place)
    return {name: _read_json(place, name) for name in objects if name.endswith("/.zarray")}, objects


def check_chunks(place: Place) -> None:
    """Refuse a store with missing or pickled chunks, which Zarr would read as NaN or unpickle."""
    arrays, objects = _read_array_metadata(place)
    for key, array in arrays.items():
        name = key.removesuffix("/.zarray")
        if array["dtype"] == "|O" or array["filters"] or "pickle" in str(array["compressor"]):
            raise manifest.DamageError(f"{name} is stored in a form that models never use")
        counts = np.ceil(np.divide(array["shape"], array["chunks"])).astype(int)
        for index in np.ndindex(*counts):
            chunk = f"{name}/{array.get('dimension_separator', '.').join(map(str, index)) or 0}"
            if not (
                remote_stores.holds(str(place), chunk) if objects is None else chunk in objects
            ):
                raise manifest.DamageError(f"chunks of {name} are missing")


def open_raw(place: Place, chunks: Any = None) -> xr.Dataset:
    """Open a file or a store without decoding its times.

    Without `chunks`, it reads values when they are asked for.
    """
    # Units such as "days" describe y; only the labels noted as times are decoded, later.
    raw: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    raw |= {"chunks": chunks, "cache": False}
    if isinstance(place, Path) and not place.is_dir():
        return open_netcdf(place, **raw)
    store = zarr_store(place)
    check_chunks(place)
    return xr.open_dataset(store, engine="zarr", zarr_format=2, consolidated=is_web(place), **raw)

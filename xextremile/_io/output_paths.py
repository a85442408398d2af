"""This module interprets paths, and decides which of them may be written to."""

import json
import os
import stat
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, TypeAlias

from .._extras import require

PathLike: TypeAlias = str | os.PathLike[str]
Form: TypeAlias = Literal["netcdf", "zarr"]

SIGNATURE = "xextremile"  # The `source` attribute of every file that we write starts with it.
_OTHER_FORMATS = {
    *(".csv", ".tsv", ".txt", ".xls", ".xlsx", ".ods", ".json", ".geojson", ".xml", ".html"),
    *(".parquet", ".feather", ".arrow", ".npy", ".npz", ".pkl", ".pickle", ".mat", ".rds", ".shp"),
    *(".png", ".jpg", ".jpeg", ".svg", ".pdf", ".eps", ".gif", ".tif", ".tiff", ".gpkg"),
    *(".grib", ".grib2", ".grb", ".grb2", ".zip", ".gz"),
}
ZARR_MARKERS = (".zgroup", "zarr.json")  # The root object of a store in format 2, and in format 3.


def is_url(path: PathLike) -> bool:
    """Tell whether a path is a URL."""
    return "://" in os.fspath(path)


def is_web(path: PathLike) -> bool:
    """Tell whether a path is on a web server."""
    return os.fspath(path).startswith(("http://", "https://"))


def is_zarr_store(path: PathLike) -> bool:
    """Tell whether a local folder is a Zarr store."""
    return any(Path(path, marker).exists() for marker in ZARR_MARKERS)


def local_path(path: PathLike) -> Path:
    """Resolve a path on a file system, and refuse a URL."""
    if is_url(path):
        raise ValueError(
            f"{path} is a URL, and only a Zarr store can be at one. Use a path on a local or "
            "shared file system, or a Zarr store."
        )
    return Path(path).expanduser().resolve()


def infer_format(path: PathLike) -> Form:
    """Return the format that an output's name asks for."""
    name = os.fspath(path).rstrip("/\\")
    suffix = Path(name).suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise ValueError(
            f"{path} names the format {suffix}, which this output cannot have. End it in .nc or "
            ".zarr. predict and validate also write .csv, and pictures with --plot."
        )
    is_zarr = name.endswith(".zarr") or (is_url(name) and not name.endswith((".nc", ".nc4")))
    return "zarr" if is_zarr else "netcdf"


def require_zarr() -> Any:
    """Import zarr, and refuse a release that is too old."""
    zarr = require("zarr", "zarr", "A Zarr store")
    # Zarr 3.0 writes text labels in a form that its later releases cannot read.
    if tuple(map(int, zarr.__version__.split(".")[:2])) < (3, 1):
        raise ImportError(
            f"A Zarr store needs zarr 3.1 or later, and {zarr.__version__} is installed. "
            "Upgrade it with: pip install -U zarr"
        )
    return zarr


def _is_within(inner: PathLike, outer: PathLike) -> bool:
    """Tell whether one path is or lies in another.

    On disk it goes by identity, so that links and case-blind file systems cannot hide it.
    """
    inner, outer = (os.fspath(name).removeprefix("file://") for name in (inner, outer))
    if is_url(inner) or is_url(outer):
        return f"{inner.rstrip('/')}/".startswith(f"{outer.rstrip('/')}/")
    path = local_path(inner)
    other = local_path(outer)
    places = (place for place in (path, *path.parents) if place.exists())
    return other.exists() and any(place.samefile(other) for place in places)


def check_apart(target: PathLike, inputs: Iterable[PathLike]) -> None:
    """Refuse a target that is an input, holds one, or lies inside one."""
    for name in inputs:
        holds = _is_within(name, target)
        inside = _is_within(target, name)
        if holds and inside:
            raise ValueError(f"{target} is also an input. Write to another name.")
        if holds or inside:
            relation = "holds" if holds else "lies inside"
            raise ValueError(f"{target} {relation} the input {name}. Write somewhere else.")


def _is_our_store(path: Path) -> bool:
    """Tell whether we wrote this store, and nobody has put a group or a file in it since."""
    try:
        source = json.loads((path / ".zattrs").read_text())["source"]
        listed = json.loads((path / ".zmetadata").read_text())["metadata"]
    except (OSError, ValueError, KeyError):
        return False
    entries = [entry for entry in path.iterdir() if not entry.name.startswith(".")]
    only_arrays = all(f"{entry.name}/.zarray" in listed for entry in entries)
    return str(source).startswith(SIGNATURE) and only_arrays


def _is_protected(path: Path) -> bool:
    """Tell whether a file or a folder is write-protected."""
    # A rename ignores the permissions of what it replaces, and so does an administrator.
    return not (path.stat().st_mode & stat.S_IWUSR and os.access(path, os.W_OK))


def _is_mount_point(path: Path) -> bool:
    """Tell whether a path is mounted.

    Linux's own list also has those that are bound from the same disk.
    """
    table = Path("/proc/self/mounts")
    lines = table.read_text(errors="replace").splitlines() if table.exists() else []
    return os.path.ismount(path) or str(path).replace(" ", r"\040") in {
        line.split()[1] for line in lines
    }


def check_target(path: Path, form: Form) -> None:
    """Refuse a target that cannot be written, or that is not ours to replace."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if form == "zarr":
        require_zarr()
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise PermissionError(
            f"Cannot write {path}: its folder is write-protected. Choose another."
        )
    if not path.exists():
        return
    if _is_mount_point(path):
        raise OSError(
            f"{path} is a mount point, which cannot be replaced. Write to a name inside a mounted "
            "folder."
        )
    cure = "Choose another name, or remove it."
    if form == "netcdf" and not path.is_file():
        raise FileExistsError(f"{path} exists and is not a file. {cure}")
    if form == "zarr" and (not path.is_dir() or any(path.iterdir())):
        if not is_zarr_store(path):
            raise FileExistsError(f"{path} exists and is not a Zarr store. {cure}")
        if not _is_our_store(path):
            raise FileExistsError(f"{path} holds data that xextremile did not write. {cure}")
    if _is_protected(path):
        raise PermissionError(f"{path} is write-protected. Choose another name, or allow writing.")

"""This module opens NetCDF files for one pass over their chunks.

netCDF keeps up to 64 MB of decompressed chunks for each variable of each open file, and xarray
keeps 128 files open. Over an archive that is gigabytes in every process, and all for nothing, since
each chunk is read or written once. xarray has no option for it.
"""

from pathlib import Path
from typing import Any

import xarray as xr

from . import format_detection

_CACHE_BYTES = 2**20  # HDF5's own default.


def shrink_caches(group: Any) -> None:
    """Give every chunked variable of a group and its subgroups a small cache."""
    for variable in group.variables.values():
        if isinstance(variable.chunking(), list):
            variable.set_var_chunk_cache(_CACHE_BYTES)
    for child in group.groups.values():
        shrink_caches(child)


def _open_file(path: str, mode: Any) -> Any:
    """Open a NetCDF file with small caches."""
    import netCDF4

    file = netCDF4.Dataset(path, mode)
    shrink_caches(file)
    return file


def identity(path: Path) -> tuple[int, ...]:
    """Return numbers that change when a file is written again."""
    found = path.stat()
    return found.st_ino, found.st_size, found.st_mtime_ns


def _xarrays_lock() -> Any:
    """Return xarray's lock around netCDF. It is private, so this gives None if it has gone."""
    import xarray.backends

    return getattr(getattr(xarray.backends, "netCDF4_", None), "NETCDF4_PYTHON_LOCK", None)


def add_attributes(path: Path, attrs: dict[str, str]) -> None:
    """Add global attributes to a finished file."""
    import netCDF4

    lock = _xarrays_lock()
    if lock is None:
        return xr.Dataset(attrs=attrs).to_netcdf(path, mode="a", engine="netcdf4")
    with lock, netCDF4.Dataset(path, "a") as file:
        file.setncatts(attrs)


def open_netcdf(path: Path, group: str | None = None, **options: Any) -> xr.Dataset:
    """Open a file as `xarray.open_dataset` does. Workers that reopen it get small caches too."""
    from xarray.backends import CachingFileManager, NetCDF4DataStore

    format_detection.check(path)
    lock = _xarrays_lock()
    if lock is None:  # That costs only memory.
        return xr.open_dataset(path, engine="netcdf4", group=group, **options)
    # All who open one file share a handle. With two, closing one can make netCDF4 crash on the
    # other's text variables.
    how: dict[str, Any] = {"lock": lock, "manager_id": str(identity(path))}
    manager = CachingFileManager(_open_file, str(path), mode="r", **how)
    return xr.open_dataset(NetCDF4DataStore(manager, group=group, mode="r"), **options)

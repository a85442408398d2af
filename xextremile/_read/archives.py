"""This module opens a variable that NetCDF files or Zarr stores hold."""

import glob
import math
import os
import re
import uuid
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from .._io import open_outputs, remote_stores
from .._io.netcdf_files import open_netcdf
from .._io.output_paths import PathLike, infer_format, is_url, is_web, local_path
from .._parallel.chunk_sizes import VALUES_PER_TASK
from .._time import value_periods
from .._time.time_axis import TimeAxis, bounds_names, is_date, read_bounds
from ..core.argument_checks import one_of
from . import cf_coordinates, cf_time, cf_values
from .join_files import FilePiece, join
from .repeated_times import OVERLAPS
from .source_files import note_origins

Paths: TypeAlias = PathLike | Iterable[PathLike]

_COMPRESSIONS = "zlib", "szip", "zstd", "bzip2", "blosc", "compressors"
# For a smaller chunk than this, the task would cost more than the reading that it may spare.
_FEWEST_STEPS = 31
_FEWEST_VALUES = 2**19


def _match_pattern(pattern: str) -> list[str]:
    """List the files that match a pattern.

    Folders that exist are taken literally, and in a URL only a star is special.
    """
    if not is_url(pattern):
        folder = next((parent for parent in Path(pattern).parents if parent.is_dir()), Path())
        found = glob.glob(str(Path(pattern).relative_to(folder)), root_dir=folder)
        return [str(folder / name) for name in found]
    if "*" not in pattern or remote_stores.exists(pattern):
        return []
    system, path = remote_stores.locate(pattern)
    with remote_stores.explain_errors(pattern):
        return [
            system.unstrip_protocol(name) for name in system.glob(re.sub(r"([?[])", r"[\1]", path))
        ]


def expand(paths: Paths) -> list[str]:
    """Expand patterns to the files that match them. A name that exists is kept as it is."""
    names = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        name = os.path.expanduser(path)
        names += [name] if os.path.exists(name) else sorted(_match_pattern(name)) or [name]
    if not names:
        raise ValueError("There are no files to read. Give a path, a pattern or a list of them.")
    return list(dict.fromkeys(names))


def _open_undecoded(name: str, group: str | None) -> xr.Dataset:
    """Open a file or a store, with its values and times as they are stored."""
    path: Any = name if is_url(name) and infer_format(name) == "zarr" else local_path(name)
    if not (remote_stores.exists(path) if is_url(path) else path.exists()):
        raise FileNotFoundError(f"There is no file {name}. Check the path.")
    opener: Any = open_netcdf
    if is_url(path) or path.is_dir():
        # A web server cannot list a store's arrays. Elsewhere a listing cannot be out of date.
        opener = partial(xr.open_dataset, engine="zarr", consolidated=is_web(name))
        path = open_outputs.zarr_store(path)
    try:
        return opener(
            path,
            group=group,
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
            cache=False,
        )
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        where = f"The group {group!r} of {name}" if group else name
        raise ValueError(
            f"{where} cannot be read as NetCDF or Zarr ({error}). Check the file."
        ) from error


def _choose_chunks(raw: xr.Variable, time: Any, n_times: int) -> dict[Any, int]:
    """Choose chunks made of whole stored ones, with as much of time as fits.

    A fit needs all the times of a cell. `n_times` counts those of all the files.
    """
    stored = raw.encoding.get("preferred_chunks", {})
    sizes = {dim: max(1, min(stored.get(dim, 1), raw.sizes[dim])) for dim in raw.dims}
    innermost_first = raw.dims[::-1]
    for dim in sorted(innermost_first, key=lambda dim: dim != time):
        size = math.prod(sizes.values())
        if dim != time and time is not None and sizes[time] == raw.sizes[time]:
            size *= n_times / max(raw.sizes[time], 1)
        sizes[dim] = min(raw.sizes[dim], sizes[dim] * max(1, int(VALUES_PER_TASK // size))) or 1
    if time is not None and sizes[time] < n_times:
        # Time is split in any case. In shorter chunks, a season is read without its whole year.
        per_step = math.prod(sizes.values()) / sizes[time]
        n_steps = max(_FEWEST_STEPS, _FEWEST_VALUES / per_step)
        n_stored = stored.get(time, 1)
        sizes[time] = min(sizes[time], n_stored * math.ceil(n_steps / n_stored))
    return sizes


def _drop_plain_bounds(series: xr.DataArray) -> xr.DataArray:
    """Drop the bounds of times that say no more than the stamps."""
    for name, coord in series.coords.variables.items():
        bounds = read_bounds(series, name)
        if bounds is not None and is_date(coord):
            axis = TimeAxis(str(name), TimeAxis.from_coordinate(coord).index, bounds)
            if not value_periods.needs_bounds(axis):
                series = series.drop_vars(bounds_names(name))
    return series


class _StoredVariable:
    """This is a variable for dask to read, whose errors name its file."""

    def __init__(self, raw: xr.Variable, what: str) -> None:
        self.raw = raw
        self.what = what
        self.shape = raw.shape
        self.dtype = raw.dtype
        self.ndim = raw.ndim

    def __getitem__(self, region: Any) -> Any:
        try:
            return self.raw[region].values
        except MemoryError:
            raise
        except Exception as error:  # Each codec has errors of its own.
            raise OSError(
                f"Cannot read {self.what} ({error}). It is damaged or out of reach: copy it again."
            ) from error

    def chunked(self, sizes: Mapping[Any, int]) -> xr.Variable:
        """Return the variable as a dask array with these chunk sizes."""
        import dask.array as da

        chunks = tuple(sizes[dim] for dim in self.raw.dims)
        meta = np.empty((0,) * self.ndim, self.dtype)
        data = da.from_array(self, chunks, f"read-{uuid.uuid4().hex}", meta=meta, fancy=False)
        return xr.Variable(self.raw.dims, data, self.raw.attrs)


class Archive:
    """An archive is a set of files, each of which holds part of a variable or none of it."""

    def __init__(
        self,
        paths: Paths,
        *,
        concat_dim: str | None = None,
        group: str | None = None,
        ignore_valid_range: bool = False,
        overlap: str = "error",
    ) -> None:
        self.overlap = one_of("overlap", overlap, OVERLAPS)
        self.ignore_valid_range = ignore_valid_range
        self.datasets = {name: _open_undecoded(name, group) for name in expand(paths)}
        self.concat_dim = concat_dim
        self.names = sorted({str(name) for data in self.datasets.values() for name in data})

    def list_dims(self, name: str) -> set[Any]:
        """Return the dims that a variable has in any of the files."""
        return {dim for data in self.datasets.values() if name in data for dim in data[name].dims}

    def holds(self, name: str) -> bool:
        """Tell whether any file has this variable."""
        return any(name in data.variables for data in self.datasets.values())

    def would_split_compressed(self, name: str, chunks: Mapping[str, int]) -> bool:
        """Tell whether several of these chunks would each decompress the same stored one."""
        encodings = [data[name].encoding for data in self.datasets.values() if name in data]
        return any(
            size < encoding.get("preferred_chunks", {}).get(dim, 0)
            for encoding in encodings
            if any(map(encoding.get, _COMPRESSIONS))
            for dim, size in chunks.items()
        )

    def read(self, name: str, chunks: Mapping[str, int] | None = None) -> xr.DataArray:
        """Read a variable lazily from all the files that hold it, and join the pieces."""
        holders = {file: data for file, data in self.datasets.items() if name in data.variables}
        if not holders:
            hint = "" if self.names else " If it is in a group, name that with group= (--group)."
            raise ValueError(
                f"There is no variable {name!r} in the input. Choose from {self.names}.{hint}"
            )
        first = next(iter(holders.values()))
        time = next(
            (first[label].dims[0] for label in cf_coordinates.time_variables(first, name)), None
        )
        n_times = sum(data.sizes.get(time, 0) for data in holders.values())
        pieces = []
        for file, dataset in holders.items():
            try:
                pieces.append(
                    FilePiece(self._read_piece(dataset, name, file, n_times, chunks), file)
                )
            except (ValueError, TypeError, OSError, RuntimeError) as error:
                raise ValueError(f"Cannot read {name!r} in {file}: {error}.") from error
        files = [file if is_url(file) else str(local_path(file)) for file in holders]
        return note_origins(_drop_plain_bounds(join(pieces, self.concat_dim, self.overlap)), files)

    def _read_piece(
        self,
        dataset: xr.Dataset,
        name: str,
        file: str,
        n_times: int,
        chunks: Mapping[str, int] | None,
    ) -> xr.DataArray:
        """Read one file's part of a variable, without the records that have no usable time."""
        cf_coordinates.refuse_ragged(dataset, name)
        time = None
        for label in cf_coordinates.time_variables(dataset, name):
            times = dataset.variables[label]
            time = time or times.dims[0]
            kept = cf_time.usable_records(
                dataset, times, cf_coordinates.is_instant(dataset[name]), file
            )
            if kept is not None:
                dataset = dataset.isel({times.dims[0]: kept})
        raw = dataset.variables[name].to_base_variable().copy(deep=False)
        what = f"{name!r} in {file}"
        if self.ignore_valid_range:
            raw.attrs = {
                key: value for key, value in raw.attrs.items() if key not in cf_values.VALIDITY
            }
        cf_values.check_valid_range(raw, what)
        sizes = _choose_chunks(raw, time, n_times)
        if chunks:
            sizes = {dim: chunks.get(str(dim), -1) for dim in raw.dims}
        array = self._decode(dataset, name, _StoredVariable(raw, what).chunked(sizes))
        return cf_coordinates.merge_era5_versions(array, file)

    def _decode(self, dataset: xr.Dataset, name: str, raw: xr.Variable) -> xr.DataArray:
        """Unpack a stored variable, and attach its decoded coordinates."""
        coords = cf_coordinates.decode_coords(dataset, name, self.concat_dim)
        if self.concat_dim in dataset.attrs and self.concat_dim not in (*coords, *raw.dims):
            coords[self.concat_dim] = xr.Variable((), dataset.attrs[self.concat_dim])
        if name in dataset.xindexes:
            coords[name] = dataset.variables[name]
        return xr.DataArray(cf_values.decode_lazily(raw), coords, name=name)


def open_series(
    paths: Paths,
    variable: str,
    *,
    concat_dim: str | None = None,
    group: str | None = None,
    chunks: Mapping[str, int] | None = None,
    ignore_valid_range: bool = False,
    overlap: str = "error",
) -> xr.DataArray:
    """Open one variable of NetCDF files or Zarr stores, lazily, as the command does.

    Unlike :func:`xarray.open_mfdataset`, it puts each value in the period that its CF bounds
    cover, masks netCDF's default fill and values outside ``valid_range``, and matches the files'
    stations and grids by label or refuses them. Named stations, members and leads that only some
    files have are NaN in the others.

    Parameters
    ----------
    paths : str, path or sequence of them
        Files, stores, fsspec URLs of Zarr stores, or patterns such as ``"tas_*.nc"``, in any order.
        They may be stretches of time or tiles of a map. A name that exists is never a pattern.
    variable : str
        The variable to read. Files that lack it are passed over.
    concat_dim : str, optional
        The dim along which to put files side by side, such as "member". Its labels are the files'
        variable or global attribute of that name. Without one, members are in the files' order.
    group : str, optional
        The group that holds the variable.
    chunks : dict, optional
        Chunk sizes; dims left out are whole in each file. By default they follow the storage,
        which is best: smaller ones decompress the same values again. See :func:`staged`.
    ignore_valid_range : bool
        Keep values outside ``valid_range``, for a file whose range is out of date.
    overlap : {"error", "last"}
        What to do where files give one time different values. With "last", the file given later
        wins, but never with a NaN, and a warning counts the revised values. A pattern is sorted by
        name.

    Returns
    -------
    xarray.DataArray

    Examples
    --------
    >>> import tempfile
    >>> import xextremile as xe
    >>> sst = xe.datasets.el_nino().sst
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sst[:30].to_netcdf(f"{folder}/sst_1.nc")
    ...     sst[30:].to_netcdf(f"{folder}/sst_2.nc")
    ...     xe.open_series(f"{folder}/sst_*.nc", "sst").equals(sst)
    True
    """
    return Archive(
        paths,
        concat_dim=concat_dim,
        group=group,
        ignore_valid_range=ignore_valid_range,
        overlap=overlap,
    ).read(variable, chunks)

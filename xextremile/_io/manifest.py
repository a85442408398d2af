"""The manifest lists what an output holds, with a checksum for each block of each variable.

It is one attribute, of JSON. The checksums are of the values and not of their bytes on disk, so
they serve NetCDF and Zarr alike, and survive a copy with another compression.
"""

import json
import math
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..core.argument_checks import LaterReleaseError

ATTRIBUTE = "xextremile_manifest"
_DIGITS = 8  # Hexadecimal ones, of a CRC-32.
_MEANINGFUL = "units", "calendar", "standard_name", "cf_role"


class DamageError(ValueError):
    """A file differs from its manifest, in the way that the message says."""


def _crc(data: Any) -> str:
    """Return the CRC-32 of some bytes, in hexadecimal."""
    return f"{zlib.crc32(data):0{_DIGITS}x}"


def checksum(values: Any) -> str:
    """Return a checksum of values, which is the same for any byte order and any kind of NaN."""
    values = np.asarray(values)
    if values.dtype.kind not in "biuf":
        texts = [v.decode() if isinstance(v, bytes) else str(v) for v in values.ravel().tolist()]
        return _crc(json.dumps(texts).encode())
    if values.dtype.kind == "f":
        is_missing = np.isnan(values)
        if is_missing.any():
            values = np.where(is_missing, np.nan, values)  # NaN has many bit patterns.
    return _crc(np.ascontiguousarray(values, values.dtype.newbyteorder("<")))


def _checksum_attributes(attrs: dict[Any, Any], *more: Any) -> str:
    """Checksum the attributes that an answer can depend on.

    Others, such as `history`, may be edited.
    """
    ours = {k for k in attrs if k in _MEANINGFUL or k.startswith("xextremile_")} - {ATTRIBUTE}
    return checksum([*(f"{key}={attrs[key]}" for key in sorted(ours)), *map(str, more)])


def describe_variable(variable: xr.Variable) -> str:
    """Checksum a variable's dims, its shape and the attributes that give it meaning."""
    return _checksum_attributes(variable.attrs, variable.dims, variable.shape)


def build(written: xr.Dataset, attrs: dict[str, Any], of_blocks: dict[Any, Any]) -> str:
    """Build the manifest of a file as it reads back.

    `of_blocks` has the chunks and checksums of lazy variables.
    """
    variables = {}
    for name, variable in written.variables.items():
        if name in of_blocks:
            block, sums = of_blocks[name]
            text = "".join(f"{value:0{_DIGITS}x}" for value in np.ravel(sums))
        else:
            block = variable.shape
            text = checksum(variable.values)
        variables[name] = {
            "meaning": describe_variable(variable),
            "block": block,
            "checksums": text,
        }
    return json.dumps({"meaning": _checksum_attributes(attrs), "variables": variables})


def _read_checked(name: str, place: str, expected: str, read: xr.Variable, region: Any) -> Any:
    """Read one block, and raise unless it matches its checksum."""
    try:
        values = read[region].values
        if checksum(values) != expected:
            raise DamageError("its values do not match their checksum")
    except Exception as error:  # Each codec has errors of its own.
        raise RuntimeError(
            f"{place} is damaged, or was replaced or removed after it was opened: {name!r} cannot "
            f"be read ({error}). Open it again, copy it again, or make it again."
        ) from error
    return values


def _list_blocks(entry: dict[str, Any], shape: tuple[int, ...]) -> Iterator[tuple[Any, Any, str]]:
    """Yield the index, the region and the checksum of each block of a variable."""
    sizes = [max(size, 1) for size in entry["block"]]
    counts = [max(math.ceil(length / size), 1) for length, size in zip(shape, sizes, strict=True)]
    for number, index in enumerate(np.ndindex(*counts)):
        region = tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, sizes, strict=True))
        yield index, region, entry["checksums"][_DIGITS * number : _DIGITS * (number + 1)]


def _read_and_pass(after: Callable[[Any], Any] | None, *arguments: Any) -> Any:
    """Read one block, and hand it to `after` if there is one."""
    values = _read_checked(*arguments)
    return values if after is None else after(values)


def _read_lazily(
    name: str,
    place: str,
    entry: dict[str, Any],
    variable: xr.Variable,
    after: Callable[[Any], Any] | None,
) -> Any:
    """Return a dask array whose blocks are each checked as they are read."""
    import dask.array as da
    from dask.base import tokenize

    chunks = da.core.normalize_chunks(tuple(entry["block"]), variable.shape)
    label = f"read-{name}-{tokenize(place, entry, after)}"
    read = variable.to_base_variable()
    graph = {
        (label, *index): (partial(_read_and_pass, after, name, place, expected, read, region),)
        for index, region, expected in _list_blocks(entry, variable.shape)
    }
    dtype = variable.dtype.newbyteorder("=")  # Zarr spells the order out, which netCDF warns of.
    return da.Array(graph, label, chunks, meta=np.empty((0,) * variable.ndim, dtype))


def verify(stored: xr.Dataset, place: str) -> None:
    """Read every block of a file in turn, and raise if one does not match its checksum."""
    for name, entry in json.loads(stored.attrs[ATTRIBUTE])["variables"].items():
        variable = stored.variables[name].to_base_variable()
        for _, region, expected in _list_blocks(entry, variable.shape):
            _read_checked(name, place, expected, variable, region)


def read_verified(
    stored: xr.Dataset, place: str, lazy: bool, after: Callable[[Any], Any] | None = None
) -> xr.Dataset:
    """Take a file that is open but not yet read, and check each block as it is read.

    Each block that is read lazily then passes through `after`.
    """
    manifest = json.loads(stored.attrs[ATTRIBUTE])
    lost = sorted(set(manifest["variables"]) - set(map(str, stored.variables)))
    if lost:
        raise DamageError(f"{lost} were lost")
    added = sorted(set(map(str, stored.variables)) - set(manifest["variables"]))
    if added:
        raise LaterReleaseError(f"the fields {added}")
    if manifest["meaning"] != _checksum_attributes(stored.attrs):
        raise DamageError("its attributes have changed")
    found = stored.copy()
    for name, entry in manifest["variables"].items():
        variable = stored.variables[name]
        if entry["meaning"] != describe_variable(variable):
            raise DamageError(f"the shape or the attributes of {name!r} have changed")
        if tuple(entry["block"]) == variable.shape and not (lazy and name in stored.data_vars):
            values = _read_checked(name, place, entry["checksums"], variable, ...)
        else:
            values = _read_lazily(name, place, entry, variable, after)
            values = values if lazy else values.compute(scheduler="synchronous")
        if name not in stored.xindexes:
            found.variables[name].data = values
    del found.attrs[ATTRIBUTE]
    return found

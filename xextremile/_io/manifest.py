"""The manifest: what an output holds, and a checksum for each block of each variable.

It is one attribute, of JSON. The checksums are of the values and not of their bytes on disk, so
they serve NetCDF and Zarr alike, and survive a copy with another compression.
"""

import json
import zlib
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._parallel.again import last_of

ATTRIBUTE = "xextremile_manifest"
_DIGITS = 8  # Hexadecimal ones, of a CRC-32.
_MEANINGFUL = "units", "calendar", "standard_name", "cf_role"


class DamageError(ValueError):
    """The message says what differs from the manifest."""


def _crc(data: Any) -> str:
    return f"{zlib.crc32(data):0{_DIGITS}x}"


def checksum(values: Any) -> str:
    values = np.asarray(values)
    if values.dtype.kind not in "biuf":
        texts = [v.decode() if isinstance(v, bytes) else str(v) for v in values.ravel().tolist()]
        return _crc(json.dumps(texts).encode())
    if values.dtype.kind == "f" and (is_missing := np.isnan(values)).any():
        values = np.where(is_missing, np.nan, values)  # NaN has many bit patterns.
    return _crc(np.ascontiguousarray(values, values.dtype.newbyteorder("<")))


def _of_meaning(attrs: dict[Any, Any], *more: Any) -> str:
    """Of the attributes that an answer can depend on. Others, such as `history`, may be edited."""
    ours = {k for k in attrs if k in _MEANINGFUL or k.startswith("xextremile_")} - {ATTRIBUTE}
    return checksum([*(f"{key}={attrs[key]}" for key in sorted(ours)), *map(str, more)])


def _describe(variable: xr.Variable) -> str:
    return _of_meaning(variable.attrs, variable.dims, variable.shape)


def _of_block(block: Any) -> Any:
    return np.full((1,) * block.ndim, int(checksum(block), 16), dtype=np.uint32)


def in_flight(values: Any) -> tuple[Any, str]:
    """A dask array to write in place of this one, and the name of its blocks' checksums.

    Each write waits for its checksum, so that both draw on one making of the block.
    """
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    name = f"checksum-{values.name}"
    places = np.ndindex(values.numblocks)
    tasks: Any = {(name, *at): (_of_block, (values.name, *at)) for at in places}
    sums = da.Array(
        HighLevelGraph.from_collections(name, tasks, [values]),
        name,
        tuple((1,) * count for count in values.numblocks),
        meta=np.empty((0,) * values.ndim, np.uint32),
    )
    return da.map_blocks(last_of, sums, values, chunks=values.chunks, meta=values._meta), name


def build(written: xr.Dataset, attrs: dict[str, Any], of_blocks: dict[Any, Any]) -> str:
    """For a file as it reads back. `of_blocks` has the chunks and checksums of lazy variables."""
    variables = {}
    for name, variable in written.variables.items():
        if name in of_blocks:
            block, sums = of_blocks[name]
            text = "".join(f"{value:0{_DIGITS}x}" for value in np.ravel(sums))
        else:
            block, text = variable.shape, checksum(variable.values)
        variables[name] = {"meaning": _describe(variable), "block": block, "checksums": text}
    return json.dumps({"meaning": _of_meaning(attrs), "variables": variables})


def _checked(name: str, place: str, expected: str, read: xr.Variable, region: Any) -> Any:
    try:
        values = read[region].values
        if checksum(values) != expected:
            raise DamageError("its values do not match their checksum")
    except Exception as error:  # Each codec has errors of its own.
        raise RuntimeError(
            f"{place} is damaged, or was replaced or removed after it was opened: {name!r} cannot "
            "be read "
            f"({error}). Open it again, copy it again, or make it again."
        ) from error
    return values


def _lazily(name: str, place: str, entry: dict[str, Any], variable: xr.Variable) -> Any:
    import dask.array as da
    from dask.base import tokenize

    chunks = da.core.normalize_chunks(tuple(entry["block"]), variable.shape)
    label = f"read-{name}-{tokenize(place, entry)}"
    read, graph = variable.to_base_variable(), {}
    places = zip(np.ndindex(*map(len, chunks)), da.core.slices_from_chunks(chunks), strict=True)
    for number, (index, region) in enumerate(places):
        expected = entry["checksums"][_DIGITS * number : _DIGITS * (number + 1)]
        graph[label, *index] = (partial(_checked, name, place, expected, read, region),)
    return da.Array(graph, label, chunks, meta=np.empty((0,) * variable.ndim, variable.dtype))


def verified(stored: xr.Dataset, place: str, lazy: bool) -> xr.Dataset:
    """A file that is open but not yet read, with each block checked as it is read."""
    manifest = json.loads(stored.attrs[ATTRIBUTE])
    if odd := sorted(set(manifest["variables"]) ^ set(map(str, stored.variables))):
        raise DamageError(f"{odd} were lost or added")
    if manifest["meaning"] != _of_meaning(stored.attrs):
        raise DamageError("its attributes have changed")
    found = stored.copy()
    for name, entry in manifest["variables"].items():
        variable = stored.variables[name]
        if entry["meaning"] != _describe(variable):
            raise DamageError(f"the shape or the attributes of {name!r} have changed")
        if tuple(entry["block"]) == variable.shape and not (lazy and name in stored.data_vars):
            values = _checked(name, place, entry["checksums"], variable, ...)
        else:
            values = _lazily(name, place, entry, variable)
            values = values if lazy else values.compute(scheduler="synchronous")
        if name not in stored.xindexes:
            found.variables[name].data = values
    del found.attrs[ATTRIBUTE]
    return found

"""This module joins the pieces of a variable that several files hold, by their labels."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._align import axis_comparison
from .._align.coordinate_labels import equal_values, find_dim_index, locate, same
from .._align.dim_roles import looks_like_members
from .._align.units import converted, same_units
from .._time.forecast_starts import START_NAMES, is_called, is_lead
from .._time.time_axis import is_date
from .._time.zones import UTC_OFFSET
from .label_unions import extend_to_union
from .repeated_times import merge_repeated_times
from .time_coordinate import find_time_dim, index_by_time

_ANY_TIME = "xextremile_file"
_GREGORIAN = {"standard", "proleptic_gregorian"}
_EXACTLY: dict[str, Any] = {"compat": "override", "join": "exact", "combine_attrs": "override"}


class FilePiece(NamedTuple):
    """A piece is the part of a variable that one file holds."""

    array: xr.DataArray
    file: str


def _check_alike(pieces: Sequence[FilePiece]) -> None:
    """Refuse pieces whose dims or units differ."""
    first = pieces[0]
    name = pieces[0].array.name
    for piece in pieces[1:]:
        if set(piece.array.dims) != set(first.array.dims):
            raise ValueError(
                f"{name!r} has the dims {list(first.array.dims)} in {first.file} and "
                f"{list(piece.array.dims)} in {piece.file}. Give files of one kind."
            )
    units = {piece.array.attrs.get("units"): piece.file for piece in pieces}
    units.pop(None, None)
    if not all(same_units(one, next(iter(units))) for one in units):
        raise ValueError(
            f"The files give {name!r} in different units: {units}. Convert them first."
        )


def _unify_calendars(pieces: Sequence[FilePiece], time: str) -> list[FilePiece]:
    """Give all pieces cftime dates, if the dates of any file are beyond datetime64."""
    calendars = {
        getattr(piece.array.get_index(time), "calendar", None): piece.file for piece in pieces
    }
    if len(calendars) == 1:
        return list(pieces)
    if not calendars.keys() <= {None, *_GREGORIAN}:
        named = {calendar or "standard": file for calendar, file in calendars.items()}
        raise ValueError(
            f"The files have different calendars: {named}. Give them one with convert_calendar."
        )
    calendar = next(filter(None, calendars))
    return [
        piece._replace(array=piece.array.convert_calendar(calendar, dim=time, use_cftime=True))
        for piece in pieces
    ]


def _find_order(array: xr.DataArray, reference: xr.DataArray, dim: str) -> Any:
    """Find the reference's labels in `array`. It gives None unless it has just those."""
    if array.sizes[dim] != reference.sizes[dim]:
        return None
    places = axis_comparison.match_places(reference, array, dim)
    if places:
        order = places[1]
    else:
        wanted, available = axis_comparison.indexes(reference, array, dim)
        if wanted is None or available is None or same(wanted, available):
            return slice(None)
        if not (wanted.is_unique and available.is_unique):
            return None
        order = locate(wanted, available)
    if (order < 0).any():
        return None
    return slice(None) if np.array_equal(order, np.arange(len(order))) else order


def _convert_labels(array: xr.DataArray, reference: xr.DataArray, dim: str) -> xr.DataArray:
    """Convert the labels along `dim` to the reference's units."""
    coord = array[dim]
    units = reference[dim].attrs.get("units")
    if coord.dtype.kind not in "iuf" or same_units(coord.attrs.get("units"), units):
        return array
    labels = converted(coord.values, coord.attrs["units"], units, dim)
    return array.assign_coords({dim: xr.Variable(dim, labels, reference[dim].attrs)})


def _conform_piece(piece: FilePiece, reference: FilePiece, time: str | None) -> FilePiece:
    """Give a piece the reference's order and labels, along the dims that they share."""
    array = piece.array.transpose(*reference.array.dims)
    ours = reference.array
    shared = set()
    for dim in map(str, set(ours.dims) - {time}):
        order = _find_order(array, ours, dim)
        if order is None and dim in ours.xindexes and dim in array.xindexes:
            array = _convert_labels(array, ours, dim)
        if order is not None:
            array = array.isel({dim: order})
            array = (
                array.assign_coords({dim: ours[dim].variable}) if dim in ours.xindexes else array
            )
        # Tiles have other labels. With the same ones, the places must be the same too.
        if (
            order is not None
            or dim not in ours.xindexes
            or _label_key(array, dim) == _label_key(ours, dim)
        ):
            shared.add(dim)
    for name, coord in ours.coords.items():
        is_moment = not coord.dims and (coord.dtype.kind == "m" or is_date(coord.variable))
        if name in array.coords and set(coord.dims) <= shared and not is_moment:
            theirs = (
                array[name].variable.transpose(*coord.dims)
                if set(array[name].dims) == set(coord.dims)
                else array[name].variable
            )
            if "grid_mapping_name" in coord.attrs or axis_comparison.agree(
                name, coord.variable, theirs
            ):
                continue
            cure = "Give files of the same places, or regrid them."
            if not coord.dims:
                cure = f"If they belong side by side, pass concat_dim={name!r} (--concat-dim)."
            raise ValueError(f"{name!r} differs between {reference.file} and {piece.file}. {cure}")
    return piece._replace(array=array)


def _join_along_time(pieces: Sequence[FilePiece], time: str | None, overlap: str) -> xr.DataArray:
    """Join pieces that have the same labels on all other dims. Their order settles revisions."""
    first = pieces[0]
    files = [piece.file for piece in pieces]
    if time is None and len(pieces) == 1:
        return first.array
    if time is None:
        arrays = [piece.array.expand_dims({_ANY_TIME: ["the same labels"]}) for piece in pieces]
        whole = xr.concat(arrays, _ANY_TIME, coords="minimal", **_EXACTLY)
        merged = merge_repeated_times(whole, _ANY_TIME, files, np.arange(len(files)), overlap)
        return merged.squeeze(_ANY_TIME, drop=True)
    if len(pieces) == 1:
        return merge_repeated_times(
            first.array, time, files, np.zeros(first.array.sizes[time], int), overlap
        )
    order = sorted(range(len(pieces)), key=lambda i: pieces[i].array.get_index(time).min())
    common = set.intersection(*(set(piece.array.coords) for piece in pieces))
    arrays = [pieces[i].array.drop_vars(set(pieces[i].array.coords) - common) for i in order]
    sources = np.repeat(order, [array.sizes[time] for array in arrays])
    series = xr.concat(arrays, time, coords="minimal", **_EXACTLY)
    series = merge_repeated_times(series, time, files, sources, overlap)
    return series if series.get_index(time).is_monotonic_increasing else series.sortby(time)


def _label_key(array: xr.DataArray, dim: Hashable) -> Hashable:
    """Return a key that is equal for arrays that have the same labels along `dim`."""
    index = find_dim_index(array, str(dim))
    return array.sizes[dim] if index is None else tuple(index)


def _join_tiles(pieces: Sequence[FilePiece], time: str | None, overlap: str) -> xr.DataArray:
    """Join pieces that are stretches of time, tiles of a map, or both."""
    for dim in map(str, pieces[0].array.dims):
        if len(pieces) == 1 or dim == time:
            continue
        found = extend_to_union([piece.array for piece in pieces], dim)
        if found:
            pieces = [pieces[number]._replace(array=array) for number, array in found.items()]
    tiles: dict[Hashable, list[FilePiece]] = defaultdict(list)
    for piece in pieces:
        for tile in tiles.values():
            piece = _conform_piece(piece, tile[0], time)
        tiles[tuple(_label_key(piece.array, d) for d in piece.array.dims if d != time)].append(
            piece
        )
    joined = [_join_along_time(tile, time, overlap) for tile in tiles.values()]
    if len(joined) == 1:
        return joined[0]
    try:
        whole = xr.combine_by_coords(
            [tile.to_dataset() for tile in joined],
            data_vars="minimal",
            coords="minimal",
            **_EXACTLY,
        )[joined[0].name]
        if whole.size != sum(tile.size for tile in joined):
            raise ValueError("they do not fill a grid")
        if not all(index.is_unique for index in whole.indexes.values()):
            raise ValueError("they overlap")
    except ValueError as error:
        files = [tile[0].file for tile in tiles.values()]
        dims = [d for d in joined[0].dims if len({_label_key(t, d) for t in joined}) > 1]
        raise ValueError(
            f"The files with {joined[0].name!r} do not join up: {dims} differ between "
            f"{', '.join(files[:3])} ({error}). Give files of the same places, or regrid them."
        ) from error
    return whole


def _group_by_member(
    pieces: Sequence[FilePiece], dim: str, time: str | None
) -> dict[Hashable, list[FilePiece]]:
    """Group the pieces by member: by their labels, or else by their order among equal times."""
    is_labelled = all(dim in piece.array.coords for piece in pieces)
    labels = [tuple(np.ravel(piece.array[dim].values)) for piece in pieces] if is_labelled else []
    starts = [time and piece.array.get_index(time).min() for piece in pieces]
    members: dict[Hashable, list[FilePiece]] = defaultdict(list)
    seen: Counter[Hashable] = Counter()
    for i, piece in enumerate(pieces):
        members[labels[i] if is_labelled else seen[starts[i]]].append(piece)
        seen[starts[i]] += 1
    return members


def _join_members(
    pieces: Sequence[FilePiece], dim: str, time: str | None, overlap: str
) -> xr.DataArray:
    """Join each member's pieces, and put the members side by side along `dim`."""
    members = [
        FilePiece(_join_tiles(member, time, overlap), member[0].file)
        for member in _group_by_member(pieces, dim, time).values()
    ]
    first = members[0]
    for name, coord in first.array.coords.items():
        # A scalar that differs, such as a station's latitude, becomes a label of the member.
        if (
            not coord.dims
            and dim not in first.array.dims
            and "grid_mapping_name" not in coord.attrs
        ):
            values = [member.array.coords.get(name, coord).values for member in members]
            if name == dim or not all(equal_values(values[0], value) for value in values):
                members = [_label_member(member, dim, name) for member in members]
    arrays = [m.array if dim in m.array.dims else m.array.expand_dims(dim) for m in members]
    reference = FilePiece(arrays[0], first.file)
    arrays = [
        _conform_piece(FilePiece(a, m.file), reference, dim).array
        for a, m in zip(arrays, members, strict=True)
    ]
    try:
        return xr.concat(arrays, dim, coords="minimal", **_EXACTLY)
    except ValueError as error:
        raise ValueError(
            f"The files along {dim!r}, such as {first.file} and {members[-1].file}, do not cover "
            f"the same times and places ({error}). Give the same for each."
        ) from error


def _label_member(member: FilePiece, dim: str, name: Hashable) -> FilePiece:
    """Turn a scalar coordinate of a member into a label along the members' dim."""
    array = member.array if dim in member.array.dims else member.array.expand_dims(dim)
    label = xr.Variable(dim, np.ravel(array[name].values), array[name].attrs)
    return member._replace(array=array.assign_coords({name: label}))


def _expand_scalar(array: xr.DataArray, name: Hashable) -> xr.DataArray:
    """Turn a scalar label into a dim.

    Other dates, such as a forecast's valid times, go along it.
    """
    if name not in array.coords or array[name].ndim:
        return array
    array = array.expand_dims(name)
    dated = {n: c for n, c in array.coords.variables.items() if n not in array.dims and is_date(c)}
    moved = dated if is_date(array[name].variable) else {}
    return array.assign_coords(
        {n: c.set_dims((name, *c.dims)) for n, c in moved.items() if name not in c.dims}
    )


def _find_scalar_time(arrays: Sequence[xr.DataArray]) -> Hashable | None:
    """Name the date that each file has one of, if the files are to be joined along it."""
    coords = arrays[0].coords.variables
    starts = [name for name, coord in coords.items() if is_called(name, coord, START_NAMES)]
    has_leads = any(dim in coords and is_lead(dim, coords[dim]) for dim in arrays[0].dims)
    for name in (*starts, "time", "valid_time"):
        dates = [a[name].variable for a in arrays if name in a.coords and not a[name].ndim]
        differ = (
            len(dates) == len(arrays)
            and all(map(is_date, dates))
            and len({d.values.item() for d in dates}) > 1
        )
        if differ and (has_leads or not any(map(find_time_dim, arrays))):
            return name
    return None


def _expand_scalar_dims(pieces: Sequence[FilePiece]) -> list[FilePiece]:
    """Restore the dims of files that hold one time, one start or one member as a scalar."""
    arrays = [piece.array for piece in pieces]
    names = {
        dim
        for array in arrays
        for dim in array.dims
        if looks_like_members(array, dim) or is_date(array[dim].variable)
    }
    for name in filter(None, [_find_scalar_time(arrays), *names]):
        arrays = [_expand_scalar(array, name) for array in arrays]
    return [piece._replace(array=array) for piece, array in zip(pieces, arrays, strict=True)]


def _unify_time_dims(pieces: Sequence[FilePiece]) -> list[FilePiece]:
    """Give all pieces one time dim, even if some hold their times beside it or by another name."""
    arrays = [piece.array for piece in pieces]
    dims = [find_time_dim(array) for array in arrays]
    if not all(dims):
        return list(pieces)
    indexed = [index_by_time(array) for array in arrays]
    time = dims[0]
    found = []
    if len({tuple(a.get_index(dim)[:1]) for a, dim in zip(indexed, dims, strict=True)}) > 1:
        arrays = indexed
    for piece, array, dim in zip(pieces, arrays, dims, strict=True):
        if dim != time:
            array = array.drop_vars(str(time), errors="ignore").rename({dim: time})
        found.append(piece._replace(array=array))
    offsets = {p.array[time].attrs.get(UTC_OFFSET, "+00:00"): p.file for p in found}
    if len(offsets) > 1:
        raise ValueError(
            f"The files keep their times at different UTC offsets: {offsets}. Convert them to one."
        )
    return found


def join(pieces: Sequence[FilePiece], concat_dim: str | None, overlap: str) -> xr.DataArray:
    """Join the pieces of a variable along time, across tiles, and along any `concat_dim`."""
    if len(pieces) > 1:
        pieces = _unify_time_dims(_expand_scalar_dims(pieces))
    _check_alike(pieces)
    time = find_time_dim(pieces[0].array)
    if time is not None and time not in pieces[0].array.xindexes:
        time = None
    if time is not None:
        pieces = _unify_calendars(pieces, time)
    if concat_dim is None or concat_dim == time:
        return _join_tiles(pieces, time, overlap)
    return _join_members(pieces, concat_dim, time, overlap)

"""Sharing across a map: where its cells lie, which of them teach, and the pass that fits those."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._parallel.again import read_again
from .._parallel.graphs import run
from .._parallel.jobs import PER_CELL, Dims, Job, Operand, Output, is_lazy
from ..core.arrays import Flags, Floats, Ints, divide
from ..core.pipelines.teaching import Teaching
from .coords import Labelled
from .labels import index_of, is_latitude, is_longitude, measure
from .state import Schema

# More teachers barely change what a map teaches. There are more candidates, for a map may be
# mostly sea. Neither number depends on the map's size, so nor do the time and memory of this pass.
_MOST_TEACHERS = 300
_MOST_CANDIDATES = 1500
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_TEACHER, _FOLD, _ENTRY = "xextremile_teacher", "xextremile_fold", "xextremile_entry"


def _on_the_sphere(labels: Labelled, dims: Dims) -> list[Any]:
    """Unit vectors, whose distances rise with those along the ground."""
    found: list[Any] = []
    for test in (is_latitude, is_longitude):
        own = [
            c
            for n, c in labels.coords.variables.items()
            if c.dims and set(c.dims) <= set(dims) and test(n, c)
        ]
        found.append(np.deg2rad(own[0].to_base_variable().compute().astype(float)) if own else None)
    lat, lon = found
    if lon is None:
        return [] if lat is None else [np.cos(lat), np.sin(lat)]
    lat = 0.0 * lon if lat is None else lat
    return [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def places(labels: Labelled, dims: Dims, sizes: Mapping[Any, int]) -> xr.Variable:
    """Each cell's number, then its coordinates. The sphere and each ordered dim count equally."""
    shape = {dim: sizes[dim] for dim in dims}
    groups = [_on_the_sphere(labels, dims)]
    for dim in (d for d in dims if not any(d in own.dims for own in groups[0])):
        if (index := index_of(labels, dim)) is not None and (
            along := measure(index, index)
        ) is not None:
            groups.append([xr.Variable(dim, along)])
    columns = [np.arange(math.prod(shape.values()), dtype=float).reshape(*shape.values(), 1)]
    for group in filter(None, groups):
        values = np.stack([own.set_dims(shape).transpose(*dims).values for own in group], axis=-1)
        flat = values.reshape(-1, len(group))
        centred = np.nan_to_num(values - np.nanmean(flat, axis=0))
        columns.append(divide(centred, np.sqrt(np.sum(centred**2) / len(flat))))
    return xr.Variable((*dims, _ENTRY), np.concatenate(columns, axis=-1))


def _candidates(shape: dict[str, int]) -> tuple[dict[str, xr.Variable], Ints]:
    """Their positions, and their turns: an order of which every start is spread over the map.

    The positions are in the map's own order. In any other, a cluster would hold every chunk until
    the last candidate is picked.
    """
    cells = np.argsort(np.arange(math.prod(shape.values())) * _GOLDEN_RATIO % 1)[:_MOST_CANDIDATES]
    positions = np.unravel_index(np.sort(cells), tuple(shape.values()))
    by_dim = {dim: xr.Variable(_TEACHER, own) for dim, own in zip(shape, positions, strict=True)}
    return by_dim, np.argsort(np.argsort(cells))


def _among_the_first(is_known: Flags, turns: Ints) -> Flags:
    """Of (..., teacher) flags."""
    return (is_known[..., turns].cumsum(axis=-1) <= _MOST_TEACHERS)[..., np.argsort(turns)]


def _at(variable: xr.Variable, positions: dict[str, xr.Variable]) -> xr.Variable:
    own = {dim: where for dim, where in positions.items() if dim in variable.dims}
    return variable.isel(own) if own else variable


def _first_known(lessons: Floats, count: int) -> Floats:
    """Of (..., teacher, fold, entry) lessons."""
    order = np.argsort(np.isnan(lessons[..., 0]).all(axis=-1), axis=-1, kind="stable")[..., :count]
    return np.take_along_axis(lessons, order[..., None, None], axis=-3)


def _lessons(
    schema: Schema, teaching: Teaching, variables: Mapping[str, xr.Variable], where: xr.Variable
) -> xr.Variable:
    """With the cell dims that are not shared, and then (teacher, fold, entry)."""
    positions, turns = _candidates({str(dim): where.sizes[dim] for dim in where.dims[:-1]})
    # Each is read apart, or dask would hold the curves' chunks while it picks y from them.
    picked = {name: _at(_again(variable), positions) for name, variable in variables.items()}
    where = _at(where, positions)
    y = picked["response"].set_dims({_TEACHER: where.shape[0], **picked["response"].sizes})
    is_known = y.notnull().any(schema.layout.sample).transpose(..., _TEACHER)
    if is_lazy(is_known):
        flags = is_known.chunk({_TEACHER: -1}).data
        teaches = flags.map_blocks(partial(_among_the_first, turns=turns), meta=flags._meta)
    else:
        teaches = _among_the_first(is_known.data, turns)
    picked["response"] = y.where(is_known.copy(data=teaches))

    cells = (*(dim for dim in schema.layout.cell if dim not in positions), _TEACHER)
    schema = replace(
        schema,
        layout=schema.layout._replace(cell=cells),
        sizes={**schema.sizes, _TEACHER: where.shape[0]},
    )
    operands = schema.operands(picked, {}) | {"place": Operand(where, PER_CELL, ((_ENTRY,),))}
    sizes = {_FOLD: teaching.n_folds, _ENTRY: where.shape[1] + teaching.lesson_size}
    outputs = {"lesson": Output(sizes)}
    job = Job("teach", teaching.run, outputs, schema.cost(outputs, teaching.n_folds))
    found = run(job, operands, schema.loop(operands))["lesson"].transpose(*cells, *sizes)
    count = min(_MOST_TEACHERS, where.shape[0])
    if not is_lazy(found):
        return xr.Variable(found.dims, _first_known(found.data, count))
    data = found.chunk({_TEACHER: -1}).data
    chunks = (*data.chunks[:-3], (count,), *data.chunks[-2:])
    return xr.Variable(
        found.dims, data.map_blocks(_first_known, count, chunks=chunks, meta=data._meta)
    )


def _again(variable: xr.Variable, *after: Any) -> xr.Variable:
    if not (is_lazy(variable) and variable.data.npartitions > 1):
        return variable
    return variable.copy(data=read_again(variable.data, *after))


def prepare(
    schema: Schema, teaching: Teaching, variables: Mapping[str, xr.Variable], labels: Labelled
) -> tuple[dict[str, xr.Variable], dict[str, Operand]]:
    """The variables to fit from, and the operands through which cells learn from each other."""
    dims = tuple(d for d in schema.settings.options.share_across if d in schema.layout.cell)
    if not dims:
        return dict(variables), {}
    where = places(labels, dims, schema.sizes)
    lessons = _lessons(schema, teaching, variables, where)
    operands = {
        "place": Operand(where, PER_CELL, ((_ENTRY,),)),
        "lessons": Operand(lessons, PER_CELL, ((_TEACHER,), (_FOLD,), (_ENTRY,)), is_table=True),
    }
    # Curves are read again once all that is small is there, or dask would hold them until then.
    small = {n: v for n, v in variables.items() if v.size <= variables["response"].size}
    first = [own.data for own in (lessons, *small.values()) if is_lazy(own)]
    return {name: _again(own, *first) for name, own in variables.items()} | small, operands

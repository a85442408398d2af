"""This module places a map's cells, picks the donors that others learn from, and fits them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from .._align.coordinate_labels import find_dim_index, is_latitude, is_longitude, measure
from .._align.result_coords import Labelled
from .._parallel.block_graphs import run
from .._parallel.block_jobs import PER_CELL, Dims, Job, Operand, Output, is_lazy
from .._parallel.pick_cells import pick_cells
from .._parallel.reread import read_again
from ..core.arrays import Arrays, Flags, Floats, Ints, divide
from ..core.engine.fit_inputs import read_inputs
from ..core.engine.pipelines import Regression
from ..core.engine.stages import advance
from .block_schema import Schema

# More donors barely change what a cell borrows. There are more candidates, for several maps may
# be masked differently. So the time and memory of the donors' fits do not grow with the map.
_MOST_DONORS = 300
_MOST_CANDIDATES = 1500
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_DONOR = "xextremile_donor"
_FOLD = "xextremile_fold"
_ENTRY = "xextremile_entry"


@dataclass(frozen=True)
class DonorPass:
    """The first pass of a shared fit fits each donor alone, on each fold's training samples."""

    regression: Regression
    n_folds: int = 1  # One stands for the fit itself, on all samples.
    forward: bool = False

    @property
    def summary_size(self) -> int:
        return self.regression.estimator.summary_size(self.regression.settings)

    def run(self, block: Arrays) -> Arrays:
        """Return each cell's `place` and then its summary, as (set, response, fold, entry).

        A fold has fewer samples, and so a shorter summary.
        """
        regression = self.regression
        places = block["place"]
        inputs = read_inputs(block, regression.settings)
        subsets = [inputs]
        if self.n_folds > 1:
            folds = inputs.holdout.folds(self.n_folds, self.forward)
            subsets = [inputs.subset(training) for training, _ in folds]
        size = places.shape[2] + self.summary_size
        summaries = np.full((*places.shape[:2], self.n_folds, size), np.nan)
        for number, subset in enumerate(subsets):
            for fit in regression.start(subset)[1] if subset.y.size else ():
                cells = fit.batch.index()
                varies = fit.batch.y_scale > 0
                summary = regression.estimator.donor_summaries(advance(fit, regression.groundwork))
                entries = np.concatenate([places[cells], summary], axis=-1)
                summaries[:, :, number, : entries.shape[2]][cells] = np.where(
                    varies, entries, np.nan
                )
        return {"summary": summaries}


def _radians(angles: xr.Variable) -> Any:
    values = angles.to_base_variable().compute().astype(float)
    is_in_radians = str(angles.attrs.get("units", "")).lower().startswith("rad")
    return values if is_in_radians else np.deg2rad(values)


def _unit_vectors(labels: Labelled, dims: Dims) -> list[Any]:
    """Return the cells' positions as unit vectors, whose distances rise with those along the
    ground.
    """
    found: list[Any] = []
    for test in (is_latitude, is_longitude):
        positions = [
            c
            for n, c in labels.coords.variables.items()
            if c.dims and set(c.dims) <= set(dims) and test(n, c)
        ]
        found.append(_radians(positions[0]) if positions else None)
    lat, lon = found
    if lon is None:
        return [] if lat is None else [np.cos(lat), np.sin(lat)]
    lat = 0.0 * lon if lat is None else lat
    return [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def places(labels: Labelled, dims: Dims, sizes: Mapping[Any, int]) -> xr.Variable:
    """Return each cell's number, then its coordinates.

    The sphere and each ordered dim count equally.
    """
    shape = {dim: sizes[dim] for dim in dims}
    groups = [_unit_vectors(labels, dims)]
    for dim in (d for d in dims if not any(d in coord.dims for coord in groups[0])):
        index = find_dim_index(labels, dim)
        along = None if index is None else measure(index, index)
        if along is not None:
            groups.append([xr.Variable(dim, along)])
    columns = [np.arange(math.prod(shape.values()), dtype=float).reshape(*shape.values(), 1)]
    for group in filter(None, groups):
        values = np.stack(
            [coord.set_dims(shape).transpose(*dims).values for coord in group], axis=-1
        )
        flat = values.reshape(-1, len(group))
        centred = np.nan_to_num(values - np.nanmean(flat, axis=0))
        columns.append(divide(centred, np.sqrt(np.sum(centred**2) / len(flat))))
    return xr.Variable((*dims, _ENTRY), np.concatenate(columns, axis=-1))


def _turns(cells: Ints) -> Ints:
    """Return an order of the cells in which any first few are spread over the map."""
    return np.argsort(cells * _GOLDEN_RATIO % 1)


def _first_with_data(has_data: Flags, count: int) -> Ints:
    """Return the numbers of the first such cells, in the map's own order.

    In any other order, a cluster would hold every chunk until the last one is picked.
    """
    turns = _turns(np.arange(has_data.size))
    return np.sort(turns[np.argsort(~has_data.ravel()[turns], kind="stable")[:count]])


def _candidates(y: xr.Variable, shape: dict[str, int], samples: Dims) -> Any:
    """Return the numbers of the cells that may be donors.

    They are lazy if they depend on a lazy y.
    """
    n_cells = math.prod(shape.values())
    if n_cells <= _MOST_CANDIDATES:
        return np.arange(n_cells)
    others = [dim for dim in y.dims if dim not in shape]
    count = _MOST_DONORS if set(others) <= set(samples) else _MOST_CANDIDATES
    has_data = y.notnull().any(others).set_dims(shape).transpose(*shape)
    if not is_lazy(has_data):
        return _first_with_data(has_data.data, count)
    flags = has_data.chunk(-1).data.ravel()
    return flags.map_blocks(_first_with_data, count, chunks=(count,), meta=np.zeros(0, np.intp))


def _flag_donors(is_known: Flags, cells: Ints) -> Flags:
    """Say which of the (..., candidate) flags are among the first donors, in their turns."""
    turns = _turns(cells)
    return (is_known[..., turns].cumsum(axis=-1) <= _MOST_DONORS)[..., np.argsort(turns)]


def _first_known(summaries: Floats, count: int) -> Floats:
    """Keep the first `count` known ones of (..., donor, fold, entry) summaries."""
    order = np.argsort(np.isnan(summaries[..., 0]).all(axis=-1), axis=-1, kind="stable")[
        ..., :count
    ]
    return np.take_along_axis(summaries, order[..., None, None], axis=-3)


def _summaries(
    schema: Schema, donor_pass: DonorPass, variables: Mapping[str, xr.Variable], where: xr.Variable
) -> xr.Variable:
    """Fit the donors. The result has the unshared cell dims, and then (donor, fold, entry)."""
    shape = {str(dim): where.sizes[dim] for dim in where.dims[:-1]}
    numbers = _candidates(_reread(variables["response"]), shape, schema.layout.sample)
    # Each is read apart, or dask would hold the curves' chunks while it picks y from them.
    first = [] if isinstance(numbers, np.ndarray) else [numbers]
    picked = {
        name: pick_cells(_reread(variable, *first), shape, numbers, _DONOR)
        for name, variable in variables.items()
    }
    where = pick_cells(where, shape, numbers, _DONOR)
    y = picked["response"].set_dims({_DONOR: where.shape[0], **picked["response"].sizes})
    is_known = y.notnull().any(schema.layout.sample).transpose(..., _DONOR)
    if is_lazy(is_known):
        flags = is_known.chunk({_DONOR: -1}).data
        is_donor = flags.map_blocks(_flag_donors, numbers, meta=flags._meta)
    else:
        is_donor = _flag_donors(is_known.data, numbers)
    picked["response"] = y.where(is_known.copy(data=is_donor))

    cells = (*(dim for dim in schema.layout.cell if dim not in shape), _DONOR)
    schema = replace(
        schema,
        layout=schema.layout._replace(cell=cells),
        sizes={**schema.sizes, _DONOR: where.shape[0]},
    )
    operands = schema.operands(picked, {}) | {"place": Operand(where, PER_CELL, ((_ENTRY,),))}
    sizes = {_FOLD: donor_pass.n_folds, _ENTRY: where.shape[1] + donor_pass.summary_size}
    outputs = {"summary": Output(sizes)}
    job = Job("donors", donor_pass.run, outputs, schema.cost(outputs, donor_pass.n_folds))
    found = run(job, operands, schema.loop(operands))["summary"].transpose(*cells, *sizes)
    count = min(_MOST_DONORS, where.shape[0])
    if not is_lazy(found):
        return xr.Variable(found.dims, _first_known(found.data, count))
    data = found.chunk({_DONOR: -1}).data
    chunks = (*data.chunks[:-3], (count,), *data.chunks[-2:])
    return xr.Variable(
        found.dims, data.map_blocks(_first_known, count, chunks=chunks, meta=data._meta)
    )


def _reread(variable: xr.Variable, *after: Any) -> xr.Variable:
    if not (is_lazy(variable) and variable.data.npartitions > 1):
        return variable
    return variable.copy(data=read_again(variable.data, *after))


def prepare(
    schema: Schema, donor_pass: DonorPass, variables: Mapping[str, xr.Variable], labels: Labelled
) -> tuple[dict[str, xr.Variable], dict[str, Operand]]:
    """Return the variables to fit from, and the operands that let cells learn from each other."""
    dims = tuple(d for d in schema.settings.options.share_across if d in schema.layout.cell)
    if not dims:
        return dict(variables), {}
    where = places(labels, dims, schema.sizes)
    summaries = _summaries(schema, donor_pass, variables, where)
    operands = {
        "place": Operand(where, PER_CELL, ((_ENTRY,),)),
        "summaries": Operand(summaries, PER_CELL, ((_DONOR,), (_FOLD,), (_ENTRY,)), is_table=True),
    }
    # Curves are read again once all that is small is there, or dask would hold them until then.
    small = {n: v for n, v in variables.items() if v.size <= variables["response"].size}
    first = [array.data for array in (summaries, *small.values()) if is_lazy(array)]
    return {
        name: _reread(variable, *first) for name, variable in variables.items()
    } | small, operands

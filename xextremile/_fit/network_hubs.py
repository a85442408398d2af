"""This module gives each cell of a `network` the other cells' recent values.

A cell never needs the whole map. A bounded number of cells, the hubs, are picked evenly, and each
gives two numbers for each of its windows: the last value, and the mean of the last few. The state
keeps those once for all cells. It knows the hubs by their labels, so they are found again in new
data, whichever of the model's cells are kept.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._align.axis_comparison import place_names
from .._align.dim_roles import Layout
from .._findings import Finding, MissingDataWarning
from .._parallel.block_jobs import PER_SET, Dims, Operand, is_lazy
from .._parallel.reread import read_again
from .._time.window_times import is_lag
from ..core.arrays import Ints, evenly_spaced
from ..core.engine import network_anomalies
from ..core.options import Options

# The state's variables and their dims.
VALUES = "network_values"
TERMS = "network_terms"
OWN_HUB = "network_own_hub"
MEASURE = "network_measure"
HUB = "network_hub"
_TERM = "network_term"
_LABELS = "hub_labels"  # An attribute of `OWN_HUB`, so that a lazy model knows them too.
_N_CELLS = "n_network_cells"  # Another: the number of cells in the fit.
_KNOWN = "xextremile_training_sample"

_MOST_SERIES = 64  # Hubs times their variables. The work of each cell's fit grows with its square.
_RECENT_STEPS = 4
_LABEL_ROUNDING = 1e-6  # Of a label that is a number, as float32 rounds it.
_MOST_LISTED = 10


def count_series(sizes: Mapping[Any, int]) -> tuple[int, int]:
    """Return the number of measures and the number of hubs. Both are zero without a network."""
    return sizes.get(MEASURE, 0), sizes.get(HUB, 0)


def _labels(source: Any, dim: str) -> pd.Index:
    """Return what the cells along a dim are known by: names, or else labels, or else positions."""
    names = place_names(source, dim)
    if names is not None:
        return names
    index = source.get_index(dim)
    return index if index.dtype.kind in "iuf" else index.map(str)


def _shared_inputs(layout: Layout, source: Any, dims: Dims, own_dims: Sequence[Any]) -> list[int]:
    """List the inputs that are windows of the past, and differ along all the network's dims."""
    return [
        number
        for number, entry in enumerate(layout.inputs)
        if len(entry.grid) == 1
        and not entry.ahead
        and entry.grid[0] in source.coords
        and is_lag(entry.grid[0], source[entry.grid[0]].variable)
        and set(dims) <= set(own_dims[number])
    ]


def _measure_hubs(windows: xr.Variable, lag: xr.DataArray, places: dict[str, Ints]) -> list[Any]:
    """Return the hubs' last value and their recent mean, each along `HUB`."""
    dim = str(lag.dims[0])
    recent = windows.isel({dim: np.argsort(lag.values)[-_RECENT_STEPS:]})
    recent = recent.isel({name: xr.Variable(HUB, own) for name, own in places.items()})
    if is_lazy(recent):  # Else dask would hold the hubs' blocks until their own cells are fitted.
        recent = recent.copy(data=read_again(recent.data))
    recent = recent.astype(float)
    return [recent.isel({dim: -1}), recent.mean(dim, skipna=False)]


def _join_measures(measures: list[xr.Variable], sample_sizes: Mapping[str, int]) -> xr.Variable:
    sizes = dict(sample_sizes) | {dim: n for own in measures for dim, n in own.sizes.items()}
    joined = xr.Variable.concat([own.set_dims(sizes) for own in measures], MEASURE)
    return (
        joined.chunk(dict.fromkeys([*sample_sizes, MEASURE, HUB], -1))
        if is_lazy(joined)
        else joined
    )


def _learn(values: Any, times: Any) -> tuple[Any, Any]:
    anomalies, terms = network_anomalies.learn_anomalies(
        values.reshape(times.size, -1), times.ravel()
    )
    return anomalies.reshape(values.shape), terms.reshape(-1, *values.shape[-2:])


def _check_network(layout: Layout, options: Options, shared: list[int]) -> None:
    if not set(options.network) <= set(layout.cell):
        raise ValueError(
            f"network={options.network!r} must name cell dims: those that are neither samples nor "
            f"the curves' grid. Choose from {list(layout.cell)}."
        )
    if not shared or not options.seasonal:
        raise ValueError(
            f"network needs a seasonal fit of windows that differ along {list(options.network)}. "
            "Cut the curves with to_curves(window=...), and leave seasonal out."
        )


def make_variables(
    frame: xr.Dataset, layout: Layout, options: Options, time_of_year: Operand | None
) -> dict[str, xr.Variable]:
    """Pick the hubs of a fit, and return the variables that its state keeps of them."""
    dims = options.network
    windows = [frame.variables[entry.variable] for entry in layout.inputs]
    shared = _shared_inputs(layout, frame, dims, [own.dims for own in windows])
    _check_network(layout, options, shared)
    assert time_of_year is not None
    shape = [frame.sizes[dim] for dim in dims]
    n_cells = math.prod(shape)
    numbers = evenly_spaced(min(n_cells, max(_MOST_SERIES // len(shared), 1)), n_cells)
    places = dict(zip(dims, np.unravel_index(numbers, shape), strict=True))
    measures = []
    for number in shared:
        measures += _measure_hubs(windows[number], frame[layout.inputs[number].grid[0]], places)

    series = [*layout.sample, MEASURE, HUB]
    values, terms = xr.apply_ufunc(
        _learn,
        _join_measures(measures, {dim: frame.sizes[dim] for dim in layout.sample}),
        time_of_year.variable,
        input_core_dims=[series, list(layout.sample)],
        output_core_dims=[series, [_TERM, MEASURE, HUB]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float, float],
        dask_gufunc_kwargs={"output_sizes": {_TERM: len(network_anomalies.TERMS)}},
        keep_attrs=False,
    )
    values.attrs = {"long_name": "recent anomalies of the network's hubs"}
    terms.attrs = {"long_name": "root, factor and annual cycle of each hub's values"}
    own_hub = np.full(n_cells, -1, dtype=np.int32)
    own_hub[numbers] = np.arange(len(numbers))
    labels = {dim: _labels(frame, dim)[places[dim]].tolist() for dim in dims}
    attrs = {"long_name": "number as a hub, or -1", _LABELS: json.dumps(labels), _N_CELLS: n_cells}
    return {VALUES: values, TERMS: terms, OWN_HUB: xr.Variable(dims, own_hub.reshape(shape), attrs)}


def _hub_labels(state: xr.Dataset, dim: str) -> Any:
    return np.array(json.loads(state.variables[OWN_HUB].attrs[_LABELS])[dim])


def has_other_hubs(state: xr.Dataset) -> bool:
    """Tell whether cells were selected from the model, so that some hubs are no longer its own."""
    return state.variables[OWN_HUB].size < state.variables[OWN_HUB].attrs[_N_CELLS]


def training_operands(variables: Mapping[Any, xr.Variable], sample: Dims) -> dict[str, Operand]:
    """Return what the core needs to know of a state's network, if it has one."""
    if VALUES not in variables:
        return {}
    return {
        "network": Operand(variables[VALUES], PER_SET, (sample, (MEASURE,), (HUB,))),
        "own_hub": Operand(variables[OWN_HUB], PER_SET),
    }


def _has_labels(source: Any, dim: str) -> bool:
    return dim in source.coords or place_names(source, dim) is not None


def _find_hubs_by_position(state: xr.Dataset, array: xr.DataArray, dim: str) -> Ints:
    """Return each hub's position among the model's cells, which new data must then match."""
    own_hub = state.variables[OWN_HUB]
    if has_other_hubs(state) or array.sizes[dim] != own_hub.sizes[dim]:
        raise ValueError(
            f"Without labels along {dim!r}, a network needs all its cells, in the model and in the "
            f"new curves. Give both a coordinate, as in curves.assign_coords({dim}=names)."
        )
    numbers = own_hub.values
    places = np.nonzero(numbers >= 0)
    positions = np.full(state.sizes[HUB], -1)
    positions[numbers[places]] = places[own_hub.get_axis_num(dim)]
    return positions


def _find_hubs(state: xr.Dataset, array: xr.DataArray, dim: str) -> Ints:
    """Return each hub's position along a dim of new data, or -1 if it is not there."""
    wanted = _hub_labels(state, dim)
    if dim not in array.dims:
        return np.full(len(wanted), -1)
    if not (_has_labels(state, dim) and _has_labels(array, dim)):
        return _find_hubs_by_position(state, array, dim)
    labels = _labels(array, dim)
    if wanted.dtype.kind in "iuf" and labels.dtype.kind in "iuf":
        tolerance = _LABEL_ROUNDING if wanted.dtype.kind == "f" else 0
        is_same = np.isclose(wanted[:, None], labels.values, rtol=tolerance, atol=0)
    else:
        is_same = wanted.astype(str)[:, None] == np.asarray(labels).astype(str)
    return np.where(is_same.any(axis=1), is_same.argmax(axis=1), -1)


def _term(state: xr.Dataset, name: str, measure: int) -> xr.Variable:
    return state.variables[TERMS].isel(
        {_TERM: network_anomalies.TERMS.index(name), MEASURE: measure}
    )


def read_new_values(
    state: xr.Dataset, layout: Layout, dims: Dims, arrays: list[xr.DataArray]
) -> list[xr.DataArray]:
    """Return the hubs' measures in new data, before those are cut down to the model's cells.

    A value that is not credible counts as missing, since it would move every other cell's answer.
    """
    # A cell dim that was selected away is no longer among a stored predictor's dims.
    stored_dims = [
        (*state[entry.variable].dims, *set(dims) - set(layout.cell)) for entry in layout.inputs
    ]
    measures: list[xr.DataArray] = []
    for number in _shared_inputs(layout, state, dims, stored_dims):
        array = arrays[number]
        array = array.expand_dims([d for d in dims if d not in array.dims and d in array.coords])
        places = {dim: _find_hubs(state, array, dim) for dim in dims}
        is_there = xr.Variable(HUB, np.min([*places.values()], axis=0) >= 0)
        places = {dim: own for dim, own in places.items() if dim in array.dims}
        lag = state[layout.inputs[number].grid[0]]
        for values in _measure_hubs(array.variable, lag, places):
            lowest = _term(state, "lowest credible", len(measures))
            highest = _term(state, "highest credible", len(measures))
            values = values.where(is_there & (lowest <= values) & (values <= highest))
            coords = {dim: array[dim].variable for dim in values.dims if dim in array.xindexes}
            measures.append(xr.DataArray(values, coords))
    return measures


def _apply(values: Any, times: Any, terms: Any, training: Any, training_times: Any) -> Any:
    anomalies = network_anomalies.find_anomalies(
        values.reshape(times.size, -1),
        times.ravel(),
        terms.reshape(len(terms), -1),
        training.reshape(training_times.size, -1),
        training_times.ravel(),
    )
    return anomalies.reshape(values.shape)


def find_new_anomalies(
    state: xr.Dataset, measures: list[xr.DataArray], times: xr.Variable, training_times: xr.Variable
) -> xr.Variable:
    """Return the hubs' anomalies at new samples, whose dims are those of `times`."""
    sizes = {str(dim): size for dim, size in times.sizes.items()}
    values = _join_measures([own.variable for own in measures], sizes)
    series = [MEASURE, HUB]
    known = state.variables[VALUES].stack({_KNOWN: training_times.dims})
    return xr.apply_ufunc(
        _apply,
        values,
        times,
        state.variables[TERMS],
        known,
        training_times.stack({_KNOWN: training_times.dims}),
        input_core_dims=[
            [*sizes, *series],
            [*sizes],
            [_TERM, *series],
            [_KNOWN, *series],
            [_KNOWN],
        ],
        output_core_dims=[[*sizes, *series]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )


def find_silent_hubs(state: xr.Dataset, dims: Dims, measures: list[xr.DataArray]) -> Finding | None:
    """Name the hubs that the model uses, and whose recent values some new sample lacks."""
    if not measures:
        return None
    is_silent = np.zeros(state.sizes[HUB], dtype=bool)
    for number, own in enumerate(measures):
        is_lacking = own.variable.isnull() & (_term(state, "factor", number) > 0)
        is_silent |= is_lacking.any([dim for dim in is_lacking.dims if dim != HUB]).values
    if not is_silent.any():
        return None
    labels = [_hub_labels(state, dim)[is_silent].tolist() for dim in dims]
    names = labels[0] if len(dims) == 1 else list(zip(*labels, strict=True))
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return Finding(
        f"The network's {', '.join(dims)} {names[:_MOST_LISTED]}{more} gave no recent values for "
        "some new samples, or values too far from those of training to be credible. The other "
        "cells' forecasts then come from the rest of the network, and may be a little less sure "
        "than they say.",
        MissingDataWarning,
        code="network_silent",
        data={"names": names},
    )

"""Overlapping windows, and curves ahead, are stored as the one series that they were cut from.

The series has the dim `<name>_step` in place of the windows' two, and `<name>_window_end` gives
each window's last step. Windows that differ where they overlap, as each one's own anomalies would,
are stored as they are.
"""

import json
from typing import Any

import numpy as np
import xarray as xr

from .._fit.fitted_state import State
from .._parallel.block_jobs import is_lazy
from .._parallel.lazy_take import take
from .._parallel.reread import read_again
from .._time.step_pattern import pattern_from_attributes
from .._time.time_axis import TimeAxis
from .._time.window_times import AHEAD_SOURCE, Windows, is_lag, lag_offsets
from ..core.arrays import Ints

_WINDOWS = "xextremile_windows"  # The attribute that holds the dims of the windows.


def _slides(name: str, grid: xr.Variable) -> bool:
    """Tell whether a grid counts steps from each sample's time, backwards or ahead."""
    return is_lag(name, grid) or AHEAD_SOURCE in grid.attrs


def _find_series_places(windows: Windows, lag: xr.Variable) -> Ints | None:
    """Find each (window, lag) value's place in a series of just the steps that windows have."""
    offsets = lag_offsets(lag)
    axis = TimeAxis.from_coordinate(windows.ends)
    ends = axis.stamp if lag.dtype.kind == "m" else axis.month_number
    pattern = pattern_from_attributes(lag.attrs)
    if pattern is not None:
        ends = pattern.find_numbers(ends) * pattern.length
    times = ends[:, None] + offsets
    places = np.unique(times, return_inverse=True)[1].reshape(times.shape)
    overlap = places.max() + 1 < places.size
    return places if overlap and (np.diff(places) == 1).all() else None


def _write_into_series(block: Any, places: Ints) -> Any:
    """Write the values of windows into their places in one series."""
    series = np.empty((*block.shape[:-2], places.max() + 1), block.dtype)
    series[..., places] = block
    return series


def _is_repeated(block: Any, places: Ints) -> Any:
    """Tell whether the windows of a block agree wherever they overlap."""
    is_equal = np.array_equal(_write_into_series(block, places)[..., places], block, equal_nan=True)
    return np.full([1] * block.ndim, is_equal)


def _windows_to_series(data: Any, places: Ints) -> Any:
    """Turn (..., window, lag) values into a series.

    It computes whether their overlaps differ, and then gives None.
    """
    if isinstance(data, np.ndarray):
        return _write_into_series(data, places) if _is_repeated(data, places).item() else None
    # Cut anew, or a cluster would hold the fit's windows until it gets round to this.
    data = read_again(data).rechunk({data.ndim - 2: -1, data.ndim - 1: -1})
    flags = data.map_blocks(
        _is_repeated,
        places=places,
        chunks=[1] * data.ndim,
        dtype=bool,
        meta=data._meta.astype(bool),
    )
    if not flags.all().compute():
        return None
    chunks = (*data.chunks[:-2], (places.max() + 1,))
    return data.map_blocks(
        _write_into_series,
        places=places,
        drop_axis=data.ndim - 1,
        chunks=chunks,
        meta=data._meta[..., 0:0].sum(-1, dtype=data.dtype),
    )


def pack_windows(dataset: xr.Dataset, state: State) -> xr.Dataset:
    """Replace each predictor's windows by their series, where that loses nothing."""
    labels = state.dates.labels
    windows = Windows.find(labels) or state.dates.find_issuing_windows()
    if windows is None or windows.ends.ndim != 1:
        return dataset
    for entry in state.layout.inputs:
        curves = dataset.variables[entry.variable]
        name = entry.variable
        lag = next((d for d in entry.grid if d in labels and _slides(d, labels[d])), None)
        window_dims = (*windows.ends.dims, lag)
        if not set(window_dims) <= set(curves.dims):
            continue
        places = _find_series_places(windows, labels[lag])
        if places is None:
            continue
        last = curves.transpose(..., *window_dims)
        data = _windows_to_series(last.data, places)
        if data is not None:
            attrs = curves.attrs | {_WINDOWS: json.dumps({"dims": curves.dims, "lag": lag})}
            series = xr.Variable((*last.dims[:-2], f"{name}_step"), data, attrs)
            ends = xr.Variable(
                window_dims[0], places[:, -1].astype(np.int32), {"long_name": "last step"}
            )
            dataset = dataset.assign({name: series, f"{name}_window_end": ends})
    return dataset


def unpack_windows(dataset: xr.Dataset) -> xr.Dataset:
    """Cut each stored series into its windows again. They are lazy if the series is."""
    for name in [
        name for name, variable in dataset.variables.items() if _WINDOWS in variable.attrs
    ]:
        series = dataset.variables[name]
        ends = dataset.variables[f"{name}_window_end"]
        attrs = dict(series.attrs)
        noted = json.loads(attrs.pop(_WINDOWS))
        series = series.transpose(..., f"{name}_step")
        places = ends.values[:, None] + np.arange(1 - dataset.sizes[noted["lag"]], 1)
        data = (
            take(series.data, places, series.ndim - 1)
            if is_lazy(series)
            else series.data[..., places]
        )
        curves = xr.Variable((*series.dims[:-1], *ends.dims, noted["lag"]), data, attrs)
        dataset = dataset.drop_vars(f"{name}_window_end").assign(
            {name: curves.transpose(*noted["dims"])}
        )
    return dataset

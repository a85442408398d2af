"""A model in a few lines of text. It computes nothing."""

import numpy as np

from ._blocks.schedule import Dims
from ._blocks.state import State
from .core.status import count_by_status, has_result

_SHOWN = ("n_samples", "n_neighbors", "n_components", "cv_error", "crossing_rate", "spread_ratio")


def _sizes(state: State, dims: Dims) -> str:
    return ", ".join(f"{dim}: {state.dataset.sizes[dim]}" for dim in dims)


def _quantity(state: State, name: str) -> str:
    attrs = state.attrs(name)
    return attrs["long_name"] + (f" [{attrs['units']}]" if "units" in attrs else "")


def _typical(values: np.ndarray) -> str:
    values = values[np.isfinite(values)]
    if not values.size:
        return "nan"
    form = ".3g" if values.dtype.kind == "f" else ".0f"
    low, middle, high = (format(value, form) for value in np.quantile(values, [0, 0.5, 1]))
    return low if low == high else f"median {middle}, from {low} to {high}"


def summarise(state: State, title: str) -> str:
    options, layout, variables = state.options, state.layout, state.dataset.variables
    rows = {
        "response": _quantity(state, "response"),
        "curves": f"{_quantity(state, 'curves')} ({_sizes(state, layout.grid)})",
        "samples": _sizes(state, layout.sample),
        "cells": _sizes(state, layout.cell),
        "tau": ", ".join(f"{tau:.4g}" for tau in options.tau),
    }
    if state.options.kind == "extremile":
        title += f", method={options.method!r}, kernel={options.kernel!r}"
    if state.is_lazy:
        rows["status"] = "lazy; .compute() or .to_netcdf() runs it"
    else:
        status = variables["status"].values
        rows["status"] = count_by_status(status) if layout.cell else count_by_status(status)[2:]
        for name in _SHOWN:
            if name in variables:
                rows[name] = _typical(variables[name].values[has_result(status)])
        if options.bandwidth:
            rows["n_neighbors"] = f"none; bandwidth={options.bandwidth:.3g}"
    return "\n".join(
        [f"<{title}>", *(f"  {name:<14}{text}" for name, text in rows.items() if text)]
    )

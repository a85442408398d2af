"""This module describes a model in a few lines, as text or for a notebook. It computes nothing."""

from html import escape

import numpy as np

from .._align.dim_roles import Input
from .._fit.block_schema import GROUPS
from .._fit.fitted_state import State
from .._parallel.block_jobs import Dims
from ..core.status import Status, count_by_status, has_result

_SHOWN = (
    "n_samples",
    "n_neighbors",
    "n_components",
    "cv_error",
    "crossing_rate",
    "spread_ratio",
    "upper_tail_shape",
    "borrowed_tail",
    "lower_bound",
    "upper_bound",
)
_HIDDEN_IN_CLIMATOLOGY = ("n_samples", "n_neighbors", "n_components")
_NAME_WIDTH = 13


def _sizes(state: State, dims: Dims) -> str:
    return ", ".join(f"{dim}: {state.dataset.sizes[dim]}" for dim in dims)


def _quantity(state: State, name: str) -> str:
    attrs = state.attrs(name)
    return attrs["long_name"] + (f" [{attrs['units']}]" if "units" in attrs else "")


def _predictor(state: State, entry: Input) -> str:
    if entry.categories:
        return f"one of {', '.join(entry.categories)}"
    quantity = _quantity(state, entry.variable)
    return f"{quantity} ({_sizes(state, entry.grid)})" if entry.grid else quantity


def _typical(values: np.ndarray) -> str:
    values = values[np.isfinite(values)]
    if not values.size:
        return "nan"
    form = ".3g" if values.dtype.kind == "f" else ".0f"
    low, middle, high = (format(value, form) for value in np.quantile(values, [0, 0.5, 1]))
    return low if low == high else f"median {middle}, from {low} to {high}"


def _rows(state: State) -> list[tuple[str, str]]:
    options = state.options
    layout = state.layout
    variables = state.dataset.variables
    rows = {
        "samples": _sizes(state, layout.sample),
        "cells": _sizes(state, layout.cell),
        "shared across": ", ".join(state.aliases.get(d, d) for d in options.share_across),
        "members": options.member_dim or "",
        "tau": ", ".join(f"{tau:.4g}" for tau in options.tau),
    }
    held_out = []
    if GROUPS in variables:
        held_out.append("whole groups")
    if options.gap:
        held_out.append(f"gap={options.gap}")
    rows["held out"] = ", ".join(held_out)
    if state.is_lazy:
        rows["status"] = "lazy; .compute() or .to_netcdf() runs it"
    else:
        status = variables["status"].values
        rows["status"] = (
            count_by_status(status) if layout.cell else Status(status.item()).name.lower()
        )
        for name in _SHOWN:
            if name not in variables or (state.is_climatology and name in _HIDDEN_IN_CLIMATOLOGY):
                continue
            is_unbounded = name.endswith("bound") and variables[name].isnull().all()
            if not is_unbounded:
                rows[name] = _typical(variables[name].values[has_result(status)])
        if options.bandwidth:
            rows["n_neighbors"] = f"none; bandwidth={options.bandwidth:.3g}"
    inputs = [
        (entry.name or "curves", _predictor(state, entry))
        for entry in layout.given
        if not state.is_climatology
    ]
    found = [("response", _quantity(state, "response")), *inputs, *rows.items()]
    return [(name, text) for name, text in found if text]


def _title(state: State, class_name: str) -> str:
    if state.kind == "quantile":
        return class_name
    kernel = "" if state.abilities.has_tail else f", kernel={state.options.kernel!r}"
    return f"{class_name}, method={state.options.method!r}{kernel}"


def format_text(state: State, class_name: str) -> str:
    rows = _rows(state)
    width = max(_NAME_WIDTH, *(len(name) for name, _ in rows))
    lines = (f"  {name:<{width}} {text}" for name, text in rows)
    return "\n".join([f"<{_title(state, class_name)}>", *lines])


def format_html(state: State, class_name: str) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
        for name, text in _rows(state)
    )
    return f"<table><caption {left}>{escape(_title(state, class_name))}</caption>{rows}</table>"

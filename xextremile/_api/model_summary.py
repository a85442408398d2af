"""This module describes a model in a few lines, as text or for a notebook. It computes nothing."""

from dataclasses import replace
from html import escape
from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import Input
from .._fit.block_schema import GROUPS
from .._fit.fit_plan import resolve_max_components
from .._fit.fitted_state import State
from .._fit.sample_timing import is_seasonal
from .._parallel.block_jobs import Dims
from ..core.options import DECLARED, Options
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
_NOT_FOR_QUANTILES = ("kernel", "bounds", "cdf_bandwidth")
# The summary shows these in its title, or in rows of their own.
_SHOWN_ELSEWHERE = {
    "method",
    "tau",
    "kernel",
    "sample_dim",
    "grid_dim",
    "groups",
    "gap",
    "share_across",
    "member_dim",
}


def _given_array(state: State, name: str) -> xr.DataArray | None:
    return state.shown(state.dataset[name].copy()) if name in state.dataset else None


def collect_settings(state: State) -> dict[str, Any]:
    """Return each option of the fit, with the value that was used."""
    options = state.options
    layout = state.layout
    weights = {
        entry.name: _given_array(state, entry.weights)
        for entry in layout.inputs
        if entry.weights in state.dataset
    }
    is_independent = state.independence is not None and state.independence.is_declared
    settings = vars(options) | {
        "sample_dim": layout.sample,
        "grid_dim": layout.grid or None,
        "weights": (weights or None) if layout.is_dataset else weights.get(None),
        "basis": _given_array(state, "basis"),
        "cdf_bandwidth": _given_array(state, "cdf_bandwidth")
        if options.cdf_bandwidth_given
        else None,
        "groups": False if is_independent else _given_array(state, GROUPS),
        "share_across": tuple(state.aliases.get(dim, dim) for dim in options.share_across),
        "effects": dict(options.effects) or None,
    }
    del settings["cdf_bandwidth_given"]
    if state.kind != "quantile":
        del settings["solver"]
        return settings
    return {
        name: value
        for name, value in settings.items()
        if "quantile" in DECLARED[name][1].methods and name not in _NOT_FOR_QUANTILES
    }


def _given_settings(state: State) -> str:
    """List the settings that differ from their defaults, as they would be typed."""
    # Two defaults depend on the samples, so they are settled here just as the fit settles them.
    kind = state.sample_kind
    usual = vars(Options(fill=state.options.fill)) | {
        "fill": Options.fill,
        "max_components": resolve_max_components(replace(state.options, max_components=None), kind),
        "seasonal": is_seasonal(replace(state.options, seasonal=None), state.timing, kind),
    }
    words = []
    for name, value in collect_settings(state).items():
        if name in _SHOWN_ELSEWHERE or value is None:
            continue
        if name in ("weights", "basis", "cdf_bandwidth"):
            words.append(f"{name}=<given>")
        elif value != usual[name]:
            words.append(f"{name}={value!r}")
    return ", ".join(words)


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


def _sections(state: State) -> dict[str, list[tuple[str, str]]]:
    """Return the rows of the summary, under their headings."""
    options = state.options
    layout = state.layout
    variables = state.dataset.variables
    shape = {"samples": _sizes(state, layout.sample), "cells": _sizes(state, layout.cell)}
    settings = {
        "shared across": ", ".join(state.aliases.get(d, d) for d in options.share_across),
        "members": options.member_dim or "",
        "tau": ", ".join(f"{tau:.4g}" for tau in options.tau),
    }
    held_out = []
    if GROUPS in variables:
        held_out.append("whole groups")
    if options.gap:
        held_out.append(f"gap={options.gap}")
    settings["held out"] = ", ".join(held_out)
    settings["settings"] = _given_settings(state)
    rows = {}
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
            # There may be no bound, and a fit of the mean alone has no spread to compare.
            is_optional = name.endswith("bound") or name == "spread_ratio"
            if not (is_optional and variables[name].isnull().all()):
                rows[name] = _typical(variables[name].values[has_result(status)])
        if options.bandwidth:
            rows["n_neighbors"] = f"none; bandwidth={options.bandwidth:.3g}"
    inputs = [
        (entry.name or "curves", _predictor(state, entry))
        for entry in layout.given
        if not state.is_climatology
    ]
    sections = {
        "Data": [("response", _quantity(state, "response")), *inputs, *shape.items()],
        "Settings": list(settings.items()),
        "Diagnostics": list(rows.items()),
    }
    return {heading: [row for row in found if row[1]] for heading, found in sections.items()}


def _title(state: State, class_name: str) -> str:
    if state.kind == "quantile":
        return class_name
    kernel = "" if state.abilities.has_tail else f", kernel={state.options.kernel!r}"
    return f"{class_name}, method={state.options.method!r}{kernel}"


def format_text(state: State, class_name: str) -> str:
    rows = [row for section in _sections(state).values() for row in section]
    width = max(_NAME_WIDTH, *(len(name) for name, _ in rows))
    lines = (f"  {name:<{width}} {text}" for name, text in rows)
    return "\n".join([f"<{_title(state, class_name)}>", *lines])


def format_html(state: State, class_name: str) -> str:
    """Return sections that fold, as xarray's do. They need no script and no style sheet."""
    left = 'style="text-align: left"'
    parts = [f"<div><strong>{escape(_title(state, class_name))}</strong></div>"]
    for heading, rows in _sections(state).items():
        cells = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in rows
        )
        tag = "details" if heading == "Diagnostics" else "details open"
        summary = f'<summary style="cursor: pointer">{heading} ({len(rows)})</summary>'
        parts.append(f"<{tag}>{summary}<table>{cells}</table></details>")
    return f"<div>{''.join(parts)}</div>"

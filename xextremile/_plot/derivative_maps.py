"""This module draws the derivative of a map of curves, as one map for each part of the curve."""

import json
from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import Input
from .._fit.fitted_state import State
from .._scoring.curve_significance import PART_POINTS, find_part_points
from . import drawing as draw
from . import label_text, map_drawing, score_drawing

_USUAL_PARTS = 3  # The months of a season, and one row of maps.
# The colours hold the rest of the curve fixed and the test does not, so the legend must say so.
_DOTS = f"tested alone, this part has {score_drawing.SIGNIFICANT}"


def _choose_parts(state: State, entry: Input, parts: Any, significance: Any) -> dict[str, Any]:
    """Return the points of the given parts, or else of the tested ones, or else of equal ones."""
    tested = json.loads(getattr(significance, "attrs", {}).get(PART_POINTS, "{}"))
    tested = {name: tuple(at) for name, at in tested.get(str(entry.name), {}).items() if at}
    if parts is not None:
        (given,) = find_part_points(state, [entry], parts)
        if tested and not given.items() <= tested.items():
            raise ValueError("significance was tested for other parts. Leave parts out.")
        return given
    if tested:
        return tested
    (dim,) = entry.grid
    labels = state.dataset.get_index(dim)
    chosen = {}
    for points in np.array_split(np.arange(len(labels)), min(_USUAL_PARTS, len(labels))):
        ends = dict.fromkeys(label_text.value(labels[point]) for point in points[[0, -1]])
        chosen[f"{dim} {' to '.join(ends)}"] = points
    return chosen


def _integration_weights(state: State, entry: Input, slopes: xr.DataArray) -> xr.DataArray:
    """Return the weights of the fit, which bridge the points that a cell lacks."""
    if entry.weights in state.dataset:
        return state.shown(state.dataset[entry.weights]).compute()
    grid = state.schema.settings.features.predictors[state.layout.inputs.index(entry)].grid
    present = slopes.notnull().any("tau").transpose(..., *entry.grid)
    return present.copy(data=np.apply_along_axis(grid.weights, -1, present.values))


def draw_parts(
    ax: Any,
    state: State,
    entry: Input,
    slopes: xr.DataArray,
    parts: Any,
    significance: Any,
    style: dict[str, Any],
) -> list[Any]:
    """Map how far each estimate moves when the curve rises by one unit throughout a part.

    A test of the whole curve says nothing of any part, so its dots get a map of their own.
    """
    (dim,) = entry.grid
    effects = slopes * _integration_weights(state, entry, slopes)
    points = _choose_parts(state, entry, parts, significance)
    marked = None
    if significance is not None:
        marked = score_drawing.significant_cells(state, significance, entry.name, by_part=True)
    part_dim = state.layout.own_dim("part")
    fields = {}
    marks = {}
    for level, of_level in draw.split_levels(effects, state.kind).items():
        for name, chosen in points.items():
            title = f"{label_text.plain(name)}\n{level}"
            fields[title] = of_level.isel({dim: list(chosen)}).sum(dim, min_count=1)
            if marked is not None and part_dim in marked.dims:
                marks[title] = marked.sel({part_dim: name})
        if marked is not None and part_dim not in marked.dims:
            title = f"whole curve\n{level}"
            fields[title] = of_level.sum(dim, min_count=1)
            marks[title] = marked
    unit = label_text.units(state.attrs(entry.variable).get("units"))
    change = label_text.label(state.attrs("response") | {"long_name": "change in the estimate"})
    label = f"{change}\nif this part is 1 {label_text.plain(unit) or 'unit'} higher"
    return map_drawing.draw_maps(
        ax, fields, label, style, signed=True, marks=marks, mark_label=_DOTS
    )

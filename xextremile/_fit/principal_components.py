"""This module labels the principal components of plain curves, and those of a model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import Input, Layout, format_call, infer_layout
from .._align.result_coords import assign_new_dims, derived, merge_coords
from .._align.units import dequantified
from .._parallel.block_graphs import run
from .._parallel.block_jobs import Job
from ..core.curves.features import Features
from ..core.engine import answer_units, fpca
from ..core.engine.pipelines import REPORT, Decomposition
from ..core.options import Arguments, Options
from . import training_data
from .block_schema import Schema
from .cell_fitting import fit_cells
from .fitted_state import State


def _dataset(
    variables: dict[str, xr.Variable], coords: xr.Coordinates, decompose_curves: dict[str, Any]
) -> xr.Dataset:
    variables["mean"].attrs = derived("mean", decompose_curves)
    return xr.Dataset(variables, coords)


def _no_response(sizes: Any, layout: Layout) -> xr.DataArray:
    """Return a stand-in for y, so that the rules for missing data are those of a fit."""
    shape = [sizes[dim] for dim in layout.sample]
    return xr.DataArray(np.broadcast_to(0.0, shape), dims=layout.sample)


def decompose_curves(
    curves: xr.DataArray, options: Options, arguments: Arguments
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the components with each cell's status, and the whole report on the cells."""
    curves = dequantified(curves)
    layout = infer_layout(
        curves, None, arguments.sample_dim, arguments.grid_dim, partial(format_call, "fpca(")
    )
    prepared = training_data.prepare(curves, _no_response(curves.sizes, layout), layout, arguments)
    pipeline = Decomposition(training_data.make_settings(prepared, options, has_response=False))
    schema = Schema(pipeline, layout, prepared.component_dim, prepared.sizes)
    coords = prepared.coords(training_data.reserved_names(prepared, pipeline))
    found = fit_cells(schema, prepared.variables)
    report = xr.Dataset({name: found[name] for name in REPORT})
    shown = {name: found[name] for name in (*fpca.DESCRIPTION, "status")}
    coords = assign_new_dims(coords, training_data.component_numbers(schema))
    return _dataset(shown, coords, prepared.variables["curves"].attrs), report


def _coords(state: State, dims: tuple[str, ...]) -> xr.Coordinates:
    return merge_coords([(state.dataset, (*state.layout.sample, *dims))], list(fpca.DESCRIPTION))


def _rebuild_components(state: State) -> xr.Dataset:
    schema = state.schema
    layout = state.layout
    operands = state.query_operands(needs_curves=True)
    outputs = schema.outputs(fpca.DESCRIPTION)
    function = partial(answer_units.components, state.regression)
    found = run(
        Job("components", function, outputs, schema.cost(outputs, 0)),
        operands,
        schema.loop(operands),
    )
    coords = _coords(state, (*layout.grid, *layout.cell, state.component_dim))
    variables = schema.labelled(found, fpca.DESCRIPTION, {})
    return _dataset(variables, coords, state.attrs(layout.inputs[0].variable))


def _decompose_one_predictor(state: State, number: int, entry: Input) -> xr.Dataset:
    """Find one curve's own components afresh, since the model keeps only the joint scores."""
    settings = state.schema.settings
    stored = state.dataset.variables
    features = Features((settings.features.predictors[number],))
    n_scores = min(settings.n_scores, features.size)
    options = Options(max_missing=state.options.max_missing, fill=state.options.fill)
    settings = replace(
        settings, options=options, features=features, n_scores=n_scores, has_response=False
    )
    # The samples that the fit used are those with a fitted value.
    used = stored["fitted"].isel(tau=0) * 0
    variables = {name: stored[name] for name in (entry.variable, entry.weights) if name in stored}
    layout = state.layout._replace(inputs=(entry,))
    schema = Schema(Decomposition(settings), layout, state.component_dim, state.dataset.sizes)
    found = fit_cells(schema, variables | {"response": used})
    coords = assign_new_dims(
        _coords(state, (*entry.grid, *layout.cell)), training_data.component_numbers(schema)
    )
    shown = {name: found[name] for name in fpca.DESCRIPTION}
    return _dataset(shown, coords, state.attrs(entry.variable))


def model_components(state: State) -> dict[str | None, xr.Dataset]:
    """Return the components of each of a model's curves, by the curve's name."""
    entries = state.layout.inputs
    if state.schema.settings.features.is_one_curve:
        return {entries[0].name: _rebuild_components(state)}
    return {e.name: _decompose_one_predictor(state, i, e) for i, e in enumerate(entries) if e.grid}

"""Fitting labelled data with any estimator."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..core import fitting
from ..core.arrays import Arrays
from ..core.batches import Settings
from ..core.fit import Fit
from ..core.options import Options
from ..core.status import explain_failure, too_few
from . import inputs, spread
from .align import conform, shared_samples
from .chunks import Cost
from .coords import derived, description, merge_coords, tau_coordinate, with_dims
from .dims import DimArgument, Layout, as_call, check_size, infer_layout, size_of
from .schedule import Job, is_lazy, run
from .state import INPUTS, SETTINGS, Schema, State, describe, field_attrs, grid_of
from .units import dequantified, squared

_KEPT_ATTRS = ("xextremile_pairing",)  # It says which period a prediction is for.
_OPTIONAL = {
    "weights": inputs.as_weights,
    "basis": inputs.as_basis,
    "cdf_bandwidth": inputs.as_cdf_bandwidth,
}


def fit_state(
    curves: xr.DataArray,
    y: Any,
    options: Options,
    sample_dim: DimArgument,
    grid_dim: DimArgument,
    arrays: Mapping[str, Any],
    scalar_tau: bool = False,
) -> State:
    """Check, align and fit. `arrays` holds the options that are arrays; FPCA alone has no y."""
    is_fpca = options.method == "fpca"
    curves = dequantified(curves)
    y = None if is_fpca else inputs.as_response(y, curves, sample_dim, grid_dim)
    call = {"fpca": "fpca(", "quantile": "fit_quantile(y, tau=..., "}.get(
        options.method, "fit(y, tau=..., "
    )
    layout = infer_layout(curves, y, sample_dim, grid_dim, partial(as_call, call))
    if is_fpca:
        y = xr.DataArray(
            np.broadcast_to(0.0, [curves.sizes[d] for d in layout.sample]), dims=layout.sample
        )
    check_size(curves, layout, min(size_of(curves, layout.sample), size_of(y, layout.sample)))
    as_given = curves
    curves, y = shared_samples(curves, y, layout.sample)
    y = conform(inputs.numeric(y, "y"), curves, layout.cell, "y", exact=True)
    curves = inputs.numeric(curves, "The curves")

    component_dim = "component"
    while component_dim in (*curves.dims, *y.dims, *curves.xindexes, *y.xindexes):
        component_dim = f"fpca_{component_dim}"
    coords = merge_coords([(curves, curves.dims), (y, y.dims)], _reserved(options, component_dim))
    variables = {"curves": curves.variable, "response": y.variable}
    if given := {name: value for name, value in arrays.items() if value is not None}:
        frame = xr.Dataset(variables, coords)
        variables |= {name: _OPTIONAL[name](given[name], as_given, frame, layout) for name in given}
    n_scores = _count_scores(options, curves, layout, variables.get("basis"))
    settings = Settings(options, grid_of(curves, layout.grid), n_scores)
    schema = Schema(settings, layout, component_dim, {**curves.sizes, **y.sizes})

    lazy = any(map(is_lazy, variables.values()))
    attrs = {"curves": description(curves, "curves"), "response": description(y, "y")}
    attrs["response"] |= {key: y.attrs[key] for key in _KEPT_ATTRS if key in y.attrs}
    if isinstance(weights := arrays.get("weights"), xr.DataArray):
        attrs["weights"] = description(dequantified(weights), "integration weights")
    # The model keeps its own copy, so that later edits to the inputs cannot change it.
    variables = {
        name: xr.Variable(
            v.dims, v.data if is_lazy(v) else np.array(v.data), attrs.get(name, {"long_name": name})
        )
        for name, v in variables.items()
    }
    found = _run(schema, variables)
    kept = {name: variables[name] for name in INPUTS if name in variables}
    if lazy:
        kept = {name: _chunked_like(v, found["status"]) for name, v in kept.items()}
    numbers = xr.Variable(component_dim, np.arange(1, n_scores + 1), {"long_name": "component"})
    labels = {component_dim: numbers}
    if not is_fpca:
        labels["tau"] = tau_coordinate(options.tau, options.kind)
        found["fitted"].attrs = derived(f"fitted {options.kind}", description(y, "y"))
    if "cv_error" in found:
        found["cv_error"].attrs |= squared(attrs["response"])
    described = {SETTINGS: describe(options, layout, component_dim, scalar_tau)}
    return State(xr.Dataset(kept | found, with_dims(coords, labels), described))


def _reserved(options: Options, component_dim: str) -> set[str]:
    fields = fitting.fields(options.method)
    axes = {axis for field in fields.values() for axis in field.axes}
    own_axes = axes - {"sample", "grid", "component"}
    return {*INPUTS, *fields, *own_axes, component_dim, inputs.BASIS_DIM}


def _count_scores(
    options: Options, curves: xr.DataArray, layout: Layout, basis: xr.Variable | None
) -> int:
    """How many components to keep. Counts that no cell could honour are errors."""
    n, n_points = size_of(curves, layout.sample), size_of(curves, layout.grid)
    most = max(1, min(n - 1, n_points) if basis is None else basis.sizes[inputs.BASIS_DIM])
    if (options.fixed_components or 0) > most:
        source = f"{n} curves of {n_points} points" if basis is None else "the basis"
        raise ValueError(
            f"n_components={options.n_components} is more than {source} can give. "
            f"Use at most {most}."
        )
    if (options.n_neighbors or 0) >= n:
        raise ValueError(
            f"n_neighbors={options.n_neighbors} is too many for {n} samples. Use at most {n - 1}."
        )
    if options.method == "fpca" and options.fixed_components:
        return options.fixed_components
    return min(most, max(options.max_components, options.fixed_components or 0))


def _run(schema: Schema, variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    settings, n, layout = schema.settings, schema.n_samples, schema.layout
    fields = fitting.fields(settings.options.method)
    outputs, operands = schema.outputs(fields), schema.operands(variables, {})
    if not layout.cell and n < settings.min_samples:
        raise ValueError(too_few(n, settings.min_samples))
    collect = partial(_collect, settings, n, not layout.cell)
    curve_chunks = variables["curves"].chunksizes if is_lazy(variables["curves"]) else {}
    n_parts = spread.count_parts(
        n,
        math.prod(schema.sizes[dim] for dim in layout.cell),
        math.prod(len(curve_chunks.get(dim, [n])) for dim in layout.sample),
    )
    job = Job(
        settings.options.method,
        partial(_fit_block, settings, collect),
        outputs,
        Cost(
            n * settings.grid.size,
            n * n / 4 + sum(math.prod(o.sizes.values()) for o in outputs.values()),
        ),
        partial(spread.add_tasks, settings, n_parts, collect) if n_parts > 1 else None,
    )
    found = run(job, operands, schema.loop(operands))
    for name, field in fields.items():
        if (order := schema.order(field)) != found[name].dims:
            found[name] = found[name].transpose(*order)
        found[name].attrs = field_attrs(name, field)
    return found


def _fit_block(settings: Settings, collect: Callable[..., Arrays], block: Arrays) -> Arrays:
    report, fits = fitting.start(block, settings)
    return collect(report, map(fitting.finish, fits))


def _collect(
    settings: Settings, n: int, alone: bool, report: Arrays, fits: Iterable[Fit]
) -> Arrays:
    """The block's results. A model without cells raises where a cell would get a status."""
    if alone and report["status"].item():
        raise ValueError(
            explain_failure(report, settings.min_samples, settings.options.max_missing)
        )
    return fitting.collect(report, fits, settings, n)


def _chunked_like(variable: xr.Variable, status: xr.Variable) -> xr.Variable:
    """In the chunks that the fit read, so that saving the model reads each of them once."""
    return variable.chunk({dim: status.chunksizes.get(dim, -1) for dim in variable.dims})

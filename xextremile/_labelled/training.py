"""Fitting labelled data with any estimator."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._dates.samples import PAIRING, START, SampleDates
from .._dates.windows import Windows
from .._findings import warn
from .._parallel import spread
from .._parallel.graphs import run
from .._parallel.jobs import Job, Operand, is_lazy
from ..core.arrays import Arrays
from ..core.engine.context import Fit
from ..core.engine.inputs import Settings, read_inputs
from ..core.options import Arguments, Options
from ..core.pipelines.fitting import Pipeline, Regression
from ..core.status import explain_failure, too_few
from . import ensembles, inputs, predictors, sharing, timing
from .align import conform, shared_samples
from .calendars import steps_split_by_leap_years
from .coords import Labelled, derived, description, merge_coords, tau_coordinate, with_dims
from .dims import Layout, as_call, check_size, named, size_of
from .groups import as_groups, pooled_by
from .schema import GROUPS, Schema
from .state import OUTCOME, SETTINGS, State, describe, estimator_of
from .timing import Timing, Together

_WINDOW_SCORES = 3  # Windows are many, and each stores its scores. More predict no better.


class Training(NamedTuple):
    """Checked and aligned inputs."""

    layout: Layout
    variables: dict[str, xr.Variable]  # Under their names in the state.
    labels: tuple[Labelled, xr.DataArray]  # The predictors and y, for their coordinates.
    component_dim: str

    @property
    def sizes(self) -> dict[Any, int]:
        return {**self.labels[0].sizes, **self.labels[1].sizes}

    def coords(self, reserved: Iterable[str] = ()) -> xr.Coordinates:
        return merge_coords([(source, source.dims) for source in self.labels], set(reserved))

    def frame(self) -> xr.Dataset:
        return xr.Dataset(self.variables, self.coords(self.variables))


def _own_copy(variable: xr.Variable, attrs: dict[str, Any]) -> xr.Variable:
    """So that later edits to the inputs cannot change the model."""
    data = variable.data if is_lazy(variable) else np.array(variable.data)
    return xr.Variable(variable.dims, data, attrs)


def prepare(
    data: Labelled,
    y: xr.DataArray,
    layout: Layout,
    arguments: Arguments,
    member_dim: str | None = None,
) -> Training:
    check_size(data, layout, min(size_of(data, layout.sample), size_of(y, layout.sample)))
    as_given = data
    data, y = shared_samples(data, y, layout.sample)
    y = conform(inputs.numeric(y, "y"), data, layout.cell, "y", exact=True)

    variables = {}
    for entry, array in zip(
        layout.inputs, predictors.arrays_of(data, layout, member_dim), strict=True
    ):
        variables[entry.variable] = _own_copy(array.variable, description(array, "curves"))
    data = data if member_dim is None else data.isel({member_dim: 0}, drop=True)
    noted = {key: y.attrs[key] for key in (PAIRING, START) if key in y.attrs}
    variables["response"] = _own_copy(y.variable, description(y, "y") | noted)

    component_dim = "component"
    while component_dim in (*data.dims, *y.dims, *data.xindexes, *y.xindexes):
        component_dim = f"fpca_{component_dim}"
    training = Training(layout, variables, (data, y), component_dim)
    if any(
        given is not None
        for given in (arguments.weights, arguments.basis, arguments.cdf_bandwidth, arguments.groups)
    ):
        frame = training.frame()
        optional = inputs.as_weights(arguments.weights, as_given, frame, layout)
        if arguments.basis is not None:
            optional["basis"] = inputs.as_basis(arguments.basis, as_given, frame, layout)
        if (bandwidth := arguments.cdf_bandwidth) is not None:
            optional["cdf_bandwidth"] = inputs.as_cdf_bandwidth(bandwidth, as_given, frame, layout)
        if (groups := as_groups(arguments.groups, as_given, frame, layout)) is not None:
            optional[GROUPS] = groups
        for name, variable in optional.items():
            units = {"units": str(variable.attrs["units"])} if "units" in variable.attrs else {}
            variables[name] = _own_copy(variable, {"long_name": name.replace("_", " ")} | units)
    return training


def settings_for(training: Training, options: Options, has_response: bool = True) -> Settings:
    """Counts that no cell could honour are errors."""
    data, layout = training.labels[0], training.layout
    features, n = predictors.features_of(data, layout), size_of(data, layout.sample)
    lines = [features.predictors[number].grid.is_line for number in features.curves]
    if options.fill == "conditional" and not (lines and all(lines)):
        raise ValueError(
            "fill='conditional' needs curves that each lie on one ordered dim, such as days. For a "
            "field, for text labels or for covariates alone, leave fill out."
        )
    n_points, basis = features.n_curve_points or features.size, training.variables.get("basis")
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
    needed = (options.fixed_components or 1) + features.n_covariate_points + 2
    if options.n_neighbors and options.n_neighbors < needed:
        raise ValueError(
            f"n_neighbors={options.n_neighbors} is too few with these covariates. "
            f"Use at least {needed}."
        )
    return Settings(
        options=options,
        features=features,
        n_scores=min(most, max(options.max_components, options.fixed_components or 0)),
        n_samples=n,
        n_series=size_of(data, layout.sample[1:]),
        has_response=has_response,
        effect_points=predictors.effect_points(layout, options.effects),
    )


def component_numbers(schema: Schema) -> dict[str, xr.Variable]:
    numbers = np.arange(1, schema.settings.n_scores + 1)
    dim = schema.component_dim
    return {dim: xr.Variable(dim, numbers, {"long_name": "component"})}


def reserved_names(training: Training, pipeline: Pipeline) -> set[str]:
    """The names that a state needs for itself."""
    axes = {axis for field in pipeline.fields.values() for axis in field.axes}
    own_axes = map(training.layout.own_dim, axes - {"sample", "grid", "component"})
    fixed = "curves", "response", "weights", "basis", training.component_dim, inputs.BASIS_DIM
    return {*fixed, *training.variables, *pipeline.fields, *own_axes}


def with_outcome_dims(
    y: xr.DataArray, grid: Any, shared: Any
) -> tuple[xr.DataArray, tuple[str, ...]]:
    """y and the shared dims, with a name of its own for each cell dim that the grid has too.

    That is so for a dim that is shared, and for a hindcast's field that predicts a map.
    """
    is_meant = [dim for dim in grid if dim in y.dims and (dim in shared or START in y.attrs)]
    renamed = {dim: OUTCOME + dim for dim in is_meant}
    return y.rename(renamed) if renamed else y, tuple(renamed.get(dim, dim) for dim in shared)


def _with_a_curve_as_outcome(
    data: Labelled, y: xr.DataArray, options: Options, arguments: Arguments
) -> tuple[xr.DataArray, Options]:
    """A shared dim of y that has the name of the curves' grid dim gets a name of its own."""
    grid = named(arguments.grid_dim, "grid_dim", data, "the curves")
    if not grid and isinstance(data, xr.DataArray) and set(data.dims) <= set(y.dims):
        is_plain = (
            len(options.share_across) == 1 and options.member_dim is None and START not in y.attrs
        )
        grid = options.share_across if is_plain else ()
    y, shared = with_outcome_dims(y, grid, options.share_across)
    return y, replace(options, share_across=shared)


def _dated_sample_dim(data: Labelled, y: xr.DataArray) -> str | None:
    """A hindcast's starts and the times of windows are the samples, without being named."""
    if y.attrs.get(START) in y.dims:
        return y.attrs[START]
    windows = Windows.find(data.coords.variables)
    return windows.time if windows and windows.time in y.dims else None


def held_out_by_dates(
    variables: Mapping[Any, xr.Variable], dates: SampleDates, sizes: dict[str, int], gap: int
) -> Together | None:
    """What a fit with these variables needs in order to hold overlapping outcomes out together."""
    groups = variables[GROUPS].transpose(*sizes).values.ravel() if GROUPS in variables else None
    n_series = math.prod(list(sizes.values())[1:])
    return timing.holding_out(timing.Outcomes.of(dates, sizes), groups, gap, n_series)


def by_dates(
    variables: dict[Any, xr.Variable],
    coords: xr.Coordinates,
    layout: Layout,
    options: Options,
    holds_out: bool,
) -> tuple[Options, Timing]:
    """The options and the timing that the samples' dates call for. It may add groups in place."""
    of_y = variables["response"].attrs
    sizes = {d: variables["response"].sizes[d] for d in layout.sample}
    dates = timing.dates_of(coords, layout, of_y)
    found = timing.find(dates, layout, of_y)
    if not (together := holds_out and held_out_by_dates(variables, dates, sizes, options.gap)):
        return options, found
    if together.groups is not None:
        numbers = together.groups.reshape(*sizes.values()).astype(np.int32)
        variables[GROUPS] = xr.Variable(layout.sample, numbers, {"long_name": "sample group"})
    return replace(options, gap=together.gap), found._replace(is_ranked=bool(together.gap))


def fit_state(
    data: Labelled, y: Any, options: Options, arguments: Arguments, scalar_tau: bool, call: str
) -> tuple[State, str | None]:
    """The state, and if pooled samples were taken as independent unasked, their first dim.

    `call` is the start of the user's call, for messages.
    """
    data, estimator = predictors.without_pint(data), estimator_of(options.method)
    members, as_given = options.member_dim, data
    if members is not None:
        y = ensembles.checked(data, y, members)
        data = data.isel({members: 0}, drop=True)
    y = inputs.as_response(y, data, arguments.sample_dim, arguments.grid_dim)
    if arguments.sample_dim is None:
        arguments = replace(arguments, sample_dim=_dated_sample_dim(data, y))
    y, options = _with_a_curve_as_outcome(data, y, options, arguments)
    may_be_numbers = members is not None or START in y.attrs
    layout = predictors.layout_of(
        data, y, arguments.sample_dim, arguments.grid_dim, partial(as_call, call), may_be_numbers
    )
    warn(*(steps_split_by_leap_years(data, dim) for dim in layout.grid))
    if not set(options.share_across) <= set(layout.cell):
        raise ValueError(
            f"share_across={options.share_across!r} must name cell dims: those that are neither "
            f"samples nor the curves' grid. Choose from {list(layout.cell)}."
        )
    if members is not None and estimator.abilities.has_tail:
        layout = ensembles.with_spreads(layout, as_given, members)
    pooled = pooled_by(data, layout) if arguments.groups is None else None
    if pooled and estimator.abilities.groups_by_default:
        arguments, pooled = replace(arguments, groups=pooled), None
    training = prepare(as_given, y, layout, arguments, members)
    holds_out = estimator.abilities.groups_by_default and arguments.groups is not False
    options, timed = by_dates(training.variables, training.coords(), layout, options, holds_out)
    dates = timing.dates_of(training.coords(), layout, training.variables["response"].attrs)
    options = replace(options, seasonal=timing.is_seasonal(options, timed, dates))
    settings = replace(settings_for(training, options), is_all_year=timed.is_all_year)
    is_default = not options.n_components and options.max_components == Options.max_components
    if options.seasonal and is_default and Windows.find(dates.labels):
        settings = replace(settings, n_scores=min(settings.n_scores, _WINDOW_SCORES))
    regression = Regression(settings, estimator)
    of_dates = timing.operands(dates, timed, layout, {d: training.sizes[d] for d in layout.sample})
    schema = Schema(regression, layout, training.component_dim, training.sizes, of_dates)
    coords = training.coords(reserved_names(training, regression))

    variables, shared = (
        sharing.prepare(
            schema, sharing.DonorPass(regression), training.variables, xr.Dataset(coords=coords)
        )
        if options.share_across
        else (training.variables, {})
    )
    found = fit_cells(schema, variables, shared)
    kind = estimator.abilities.kind
    found["fitted"].attrs = derived(f"fitted {kind}", description(training.labels[1], "y"))
    kept = {name: v for name, v in variables.items() if name not in found}
    if is_lazy(found["status"]):
        kept = {name: _chunked_like(v, found["status"]) for name, v in kept.items()}
    labels = component_numbers(schema) | {"tau": tau_coordinate(options.tau, kind)}
    attrs = {SETTINGS: describe(regression, layout, training.component_dim, scalar_tau, timed)}
    return State(xr.Dataset(kept | found, with_dims(coords, labels), attrs)), pooled


def fit_cells(
    schema: Schema,
    variables: Mapping[str, xr.Variable],
    shared: Mapping[str, Operand] | None = None,
) -> dict[str, xr.Variable]:
    """The pipeline's fields."""
    pipeline, n, layout = schema.pipeline, schema.n_samples, schema.layout
    outputs = schema.outputs(pipeline.fields)
    operands = schema.operands(variables, {}) | dict(shared or {})
    if not layout.cell and n < schema.settings.min_samples:
        raise ValueError(too_few(n, schema.settings.min_samples))
    collect = partial(_collect, pipeline, n, not layout.cell)
    first = variables[layout.inputs[0].variable]
    chunks = first.chunksizes if is_lazy(first) else {}
    n_sample_chunks = math.prod(len(chunks.get(dim, [n])) for dim in layout.sample)
    n_parts = spread.count_parts(n, schema.n_cells, n_sample_chunks)
    job = Job(
        name="fit",
        function=partial(_fit_block, pipeline, collect),
        outputs=outputs,
        cost=schema.cost(outputs),
        spread=partial(spread.add_tasks, pipeline, n_parts, collect) if n_parts > 1 else None,
    )
    found = run(job, operands, schema.loop(operands))
    return schema.labelled(found, pipeline.fields, variables["response"].attrs)


def _fit_block(pipeline: Pipeline, collect: Callable[..., Arrays], block: Arrays) -> Arrays:
    report, fits = pipeline.start(read_inputs(block, pipeline.settings))
    return collect(report, map(pipeline.finish, fits))


def _collect(
    pipeline: Pipeline, n: int, alone: bool, report: Arrays, fits: Iterable[Fit]
) -> Arrays:
    """The block's results. A model without cells raises where a cell would get a status."""
    if alone and report["status"].item():
        settings = pipeline.settings
        raise ValueError(
            explain_failure(report, settings.min_samples, settings.options.max_missing)
        )
    return pipeline.collect(report, fits, n)


def _chunked_like(variable: xr.Variable, status: xr.Variable) -> xr.Variable:
    """In the chunks that the fit read, so that saving the model reads each of them once."""
    if not variable.dims:
        return variable
    return variable.chunk({dim: status.chunksizes.get(dim, -1) for dim in variable.dims})

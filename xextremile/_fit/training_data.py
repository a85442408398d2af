"""This module checks and aligns the training data, and derives the core's settings from them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._align import input_arrays, predictors
from .._align.dim_roles import Layout, check_size, count_entries
from .._align.label_matching import conform, shared_samples
from .._align.result_coords import STATISTIC, Labelled, description, merge_coords, outcome_statistic
from .._parallel.block_jobs import is_lazy
from .._time.sample_dates import PAIRING, START
from ..core.engine.fit_inputs import Settings
from ..core.engine.pipelines import Pipeline
from ..core.options import USUAL_MAX_COMPONENTS, Arguments, Options
from .block_schema import GROUPS, Schema
from .fitted_state import OUTCOME
from .sample_groups import number_groups


class Training(NamedTuple):
    """These are the checked and aligned inputs of a fit."""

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
    """Copy a variable, so that later edits to the inputs cannot change the model."""
    data = variable.data if is_lazy(variable) else np.array(variable.data)
    return xr.Variable(variable.dims, data, attrs)


def prepare(
    data: Labelled,
    y: xr.DataArray,
    layout: Layout,
    arguments: Arguments,
    member_dim: str | None = None,
) -> Training:
    check_size(
        data, layout, min(count_entries(data, layout.sample), count_entries(y, layout.sample))
    )
    as_given = data
    data, y = shared_samples(data, y, layout.sample)
    y = conform(input_arrays.numeric(y, "y"), data, layout.cell, "y", exact=True)

    variables = {}
    for entry, array in zip(
        layout.inputs, predictors.predictor_arrays(data, layout, member_dim), strict=True
    ):
        variables[entry.variable] = _own_copy(array.variable, description(array, "curves"))
    data = data if member_dim is None else data.isel({member_dim: 0}, drop=True)
    noted = {key: y.attrs[key] for key in (PAIRING, START) if key in y.attrs}
    statistic = outcome_statistic(y.attrs)
    if statistic:
        noted[STATISTIC] = statistic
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
        optional = input_arrays.prepare_weights(arguments.weights, as_given, frame, layout)
        if arguments.basis is not None:
            optional["basis"] = input_arrays.prepare_basis(arguments.basis, as_given, frame, layout)
        bandwidth = arguments.cdf_bandwidth
        if bandwidth is not None:
            optional["cdf_bandwidth"] = input_arrays.prepare_cdf_bandwidth(
                bandwidth, as_given, frame, layout
            )
        groups = number_groups(arguments.groups, as_given, frame, layout)
        if groups is not None:
            optional[GROUPS] = groups
        for name, variable in optional.items():
            units = {"units": str(variable.attrs["units"])} if "units" in variable.attrs else {}
            variables[name] = _own_copy(variable, {"long_name": name.replace("_", " ")} | units)
    return training


def make_settings(training: Training, options: Options, has_response: bool = True) -> Settings:
    """Return the core's settings, and refuse counts that no cell could honour."""
    data = training.labels[0]
    layout = training.layout
    features = predictors.describe_features(data, layout)
    n = count_entries(data, layout.sample)
    lines = [features.predictors[number].grid.is_line for number in features.curves]
    if options.fill == "conditional" and not (lines and all(lines)):
        raise ValueError(
            "fill='conditional' needs curves that each lie on one ordered dim, such as days. For a "
            "field, for text labels or for covariates alone, leave fill out."
        )
    n_points = features.n_curve_points or features.size
    basis = training.variables.get("basis")
    most = max(1, min(n - 1, n_points) if basis is None else basis.sizes[input_arrays.BASIS_DIM])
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
        n_scores=min(
            most, max(options.max_components or USUAL_MAX_COMPONENTS, options.fixed_components or 0)
        ),
        n_samples=n,
        n_series=count_entries(data, layout.sample[1:]),
        has_response=has_response,
        effect_points=predictors.effect_points(layout, options.effects),
    )


def component_numbers(schema: Schema) -> dict[str, xr.Variable]:
    numbers = np.arange(1, schema.settings.n_scores + 1)
    dim = schema.component_dim
    return {dim: xr.Variable(dim, numbers, {"long_name": "component"})}


def reserved_names(training: Training, pipeline: Pipeline) -> set[str]:
    """Return the names that a state needs for itself."""
    axes = {axis for field in pipeline.fields.values() for axis in field.axes}
    own_axes = map(training.layout.own_dim, axes - {"sample", "grid", "component"})
    fixed = "curves", "response", "weights", "basis", training.component_dim, input_arrays.BASIS_DIM
    return {*fixed, *training.variables, *pipeline.fields, *own_axes}


def rename_outcome_dims(
    y: xr.DataArray, grid: Any, shared: Any
) -> tuple[xr.DataArray, tuple[str, ...]]:
    """Return y and the shared dims, with a name of its own for each cell dim that the grid has too.

    That is so for a dim that is shared, and for a hindcast's field that predicts a map.
    """
    is_meant = [dim for dim in grid if dim in y.dims and (dim in shared or START in y.attrs)]
    renamed = {dim: OUTCOME + dim for dim in is_meant}
    return y.rename(renamed) if renamed else y, tuple(renamed.get(dim, dim) for dim in shared)

"""A fit is resolved here, once, into a frozen plan. `cell_fitting.run_fit` then carries it out.

The plan holds the roles of the dims, the kind of sample, the samples that are held out together,
and the value of every option. Nothing that comes after it chooses a default.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._align import ensemble_members, input_arrays, predictors
from .._align.calendar_alignment import steps_split_by_leap_years
from .._align.dim_roles import DimArgument, Layout, format_call, named
from .._align.result_coords import Labelled
from .._findings import warn
from .._parallel.block_jobs import Dims
from ..core.argument_checks import names
from ..core.engine.estimator_protocol import Abilities
from ..core.engine.fit_inputs import Settings
from ..core.engine.pipelines import Regression
from ..core.options import USUAL_MAX_COMPONENTS, Arguments, Options
from . import network_hubs, sample_timing
from .block_schema import GROUPS, Schema
from .fitted_state import Independence, load_estimator
from .joined_horizons import label_joined_horizons
from .known_at_issue import keep_known_at_issue
from .sample_groups import find_pooled_dim
from .sample_timing import SampleKind, Timing
from .training_data import Training, make_settings, prepare, rename_outcome_dims

_FEWEST_FOR_AN_OUTLINE = 20  # With its ten directions, that of fewer curves is larger than they.
_WINDOW_COMPONENTS = 3  # Windows are many, and each stores its scores. More predict no better.


@dataclass(frozen=True)
class Roles:
    """The roles say which dims list the samples, which lie along a curve, and which are cells."""

    layout: Layout
    kind: SampleKind
    y: xr.DataArray  # A cell dim that has the name of a grid dim has been renamed in it.
    share_across: Dims  # Under the names that they have in `y`.


@dataclass(frozen=True)
class FitPlan:
    """A plan holds everything that a fit needs, checked, aligned and with no choice left open."""

    training: Training  # The aligned arrays, with the layout and any groups.
    regression: Regression  # The estimator, and the settings with the resolved options.
    timing: Timing
    independence: Independence
    scalar_tau: bool

    @property
    def options(self) -> Options:
        return self.regression.settings.options

    def schema(self) -> Schema:
        """Return the map from the core's axes to this fit's dims."""
        training = self.training
        layout = training.layout
        dates = sample_timing.read_sample_dates(
            training.coords(), layout, training.variables["response"].attrs
        )
        sample_sizes = {dim: training.sizes[dim] for dim in layout.sample}
        date_operands = sample_timing.operands(dates, self.timing, layout, sample_sizes)
        return Schema(
            self.regression, layout, training.component_dim, training.sizes, date_operands
        )


def resolve_roles(
    data: Labelled,
    y: Any,
    *,
    sample_dim: DimArgument = None,
    grid_dim: DimArgument = None,
    member_dim: str | None = None,
    share_across: DimArgument = None,
    spell: Callable[[Dims, Dims], str],
) -> Roles:
    """Work out the role of each dim as a fit with these arguments does, without fitting.

    Where the dims are ambiguous, it raises an error with a suggestion. `spell` writes the sample
    dims and the grid dims of that suggestion as the user would type them.
    """
    data = predictors.strip_pint(data)
    shared = names("share_across", share_across)
    if member_dim is not None:
        y = ensemble_members.checked(data, y, member_dim)
        data = data.isel({member_dim: 0}, drop=True)
    y = input_arrays.prepare_response(y, data, sample_dim, grid_dim)
    kind = SampleKind.from_labels({**y.coords.variables, **data.coords.variables}, y.attrs)
    if sample_dim is None:  # A hindcast's starts and the times of windows need not be named.
        dated = [dim for dim in (kind.start_dim, kind.window_dim) if dim in y.dims]
        sample_dim = dated[0] if dated else None

    needs_no_grid = member_dim is not None or kind.are_starts
    grid = named(grid_dim, "grid_dim", data, "the curves")
    has_no_own_dim = isinstance(data, xr.DataArray) and set(data.dims) <= set(y.dims)
    if not grid and has_no_own_dim and len(shared) == 1 and not needs_no_grid:
        grid = shared  # Then y is a curve too, along a dim of the same name.
    y, shared = rename_outcome_dims(y, grid, shared)
    layout = predictors.find_layout(data, y, sample_dim, grid_dim, spell, needs_no_grid)
    if not set(shared) <= set(layout.cell):
        raise ValueError(
            f"share_across={shared!r} must name cell dims: those that are neither "
            f"samples nor the curves' grid. Choose from {list(layout.cell)}."
        )
    return Roles(layout, kind, y, shared)


def _resolve_groups(
    data: Labelled, layout: Layout, groups: Any, abilities: Abilities
) -> tuple[Any, Independence]:
    """Return the `groups` argument to fit with, and what the fit thereby takes as independent."""
    if groups is not None:
        return groups, Independence(is_declared=groups is False)
    pooled_dim = find_pooled_dim(data, layout)
    if pooled_dim and abilities.groups_by_default:
        return pooled_dim, Independence(is_declared=False)
    return None, Independence(is_declared=False, pooled_dim=pooled_dim)


def resolve_holdout(
    variables: dict[Any, xr.Variable],
    coords: xr.Coordinates,
    layout: Layout,
    options: Options,
    joins_overlaps: bool,
) -> tuple[dict[Any, xr.Variable], Options, Timing]:
    """Return the variables, the options and the timing that the samples' dates call for.

    With `joins_overlaps`, samples whose outcomes overlap get common groups or a gap.
    """
    response = variables["response"]
    sizes = {dim: response.sizes[dim] for dim in layout.sample}
    dates = sample_timing.read_sample_dates(coords, layout, response.attrs)
    found = sample_timing.find(dates, layout, response.attrs)
    rule = None
    if joins_overlaps:
        rule = sample_timing.find_overlap_rule(variables.get(GROUPS), dates, sizes, options.gap)
    if rule is None:
        return variables, options, found
    if rule.groups is not None:
        numbers = rule.groups.reshape(*sizes.values()).astype(np.int32)
        groups = xr.Variable(layout.sample, numbers, {"long_name": "sample group"})
        variables = variables | {GROUPS: groups}
    return variables, replace(options, gap=rule.gap), found._replace(is_ranked=bool(rule.gap))


def resolve_max_components(options: Options, kind: SampleKind) -> int:
    if options.max_components is not None:
        return options.max_components
    if options.seasonal and kind.are_windows and options.n_components is None:
        return _WINDOW_COMPONENTS
    return USUAL_MAX_COMPONENTS


def _suits_an_outline(training: Training, settings: Settings) -> bool:
    """Tell whether the model should keep an outline, as `core.engine.outline` explains."""
    layout = training.layout
    curves = [training.variables[layout.inputs[i].variable] for i in settings.features.curves]
    are_each_cells_own = all(set(layout.cell) <= set(variable.dims) for variable in curves)
    is_long = settings.n_samples >= _FEWEST_FOR_AN_OUTLINE
    return bool(curves) and are_each_cells_own and is_long and not settings.learns_to_fill


def _add_network(plan: FitPlan) -> FitPlan:
    """Return the plan with the recent values of the network's hubs among its variables."""
    training = plan.training
    times = plan.schema().date_operands.get("time_of_year")
    added = network_hubs.make_variables(training.frame(), training.layout, plan.options, times)
    shape = network_hubs.count_series(added[network_hubs.VALUES].sizes)
    settings = replace(plan.regression.settings, network_shape=shape)
    return replace(
        plan,
        training=training._replace(variables=training.variables | added),
        regression=replace(plan.regression, settings=settings),
    )


def plan_fit(
    data: Labelled, y: Any, options: Options, arguments: Arguments, scalar_tau: bool, call: str
) -> FitPlan:
    """Resolve a call of the public method named `call` into a plan. It fits nothing."""
    data = predictors.strip_pint(data)
    estimator = load_estimator(options.method)
    abilities = estimator.abilities

    roles = resolve_roles(
        data,
        y,
        sample_dim=arguments.sample_dim,
        grid_dim=arguments.grid_dim,
        member_dim=options.member_dim,
        share_across=options.share_across,
        spell=partial(format_call, f"{call}(y, tau=..., "),
    )
    layout = roles.layout
    # This is said at once, since it explains why the fit may then fail.
    warn(*(steps_split_by_leap_years(data, dim) for dim in layout.grid))
    if options.member_dim is not None and abilities.has_tail:
        layout = ensemble_members.add_spread_inputs(layout, data, options.member_dim)

    y = label_joined_horizons(roles.y, data)
    data = keep_known_at_issue(data, y, layout)

    groups, independence = _resolve_groups(data, layout, arguments.groups, abilities)
    arguments = replace(arguments, groups=groups)
    training = prepare(data, y, layout, arguments, options.member_dim)
    joins_overlaps = abilities.groups_by_default and not independence.is_declared
    variables, options, timing = resolve_holdout(
        training.variables, training.coords(), layout, options, joins_overlaps
    )
    training = training._replace(variables=variables)

    seasonal = sample_timing.is_seasonal(options, timing, roles.kind)
    options = replace(options, share_across=roles.share_across, seasonal=seasonal)
    options = replace(options, max_components=resolve_max_components(options, roles.kind))
    settings = replace(make_settings(training, options), is_all_year=timing.is_all_year)
    if estimator.can_outline:
        settings = replace(settings, has_outline=_suits_an_outline(training, settings))
    plan = FitPlan(training, Regression(settings, estimator), timing, independence, scalar_tau)
    return _add_network(plan) if options.network else plan

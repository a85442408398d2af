"""This module cross-validates a fitted state, and labels scores of any kind."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._align.dim_roles import count_entries, select_dims
from .._align.result_coords import Labelled, derived, merge_coords, tau_coordinate
from .._align.units import mark_difference
from .._fit import donor_cells
from .._fit.block_schema import GROUPS
from .._fit.fitted_state import CATEGORIES, State
from .._parallel.block_graphs import run
from .._parallel.block_jobs import PER_CELL, AddTask, Dims, Job, Operand, Output
from .._parallel.split_fit import MOST_CELLS
from .._queries.thresholds import label_terciles, prepare_thresholds
from ..core.engine.holdout import Holdout
from ..core.engine.pipelines import REPORT
from ..core.scoring.forecast_sources import Scoring, Validation, record_size
from ..core.scoring.scorer import SKILL_RECORDS, record_shapes
from .shared_samples import (
    RECORD,
    Rival,
    match_rival,
    order_samples,
    resolve_state_holdout,
    share_holdout,
)

# The whole name of a coordinate that tells sites apart, such as "station" or "site_id".
_SITE = re.compile(r"(site|station|location|gauge)s?[_ ]?(id|name|number|no|code)?", re.IGNORECASE)


def _check_folds(state: State, n_folds: int, forward: bool) -> None:
    """Refuse, from the labels alone, folds that leave nothing to fit."""
    position = np.arange(state.n_samples) // state.schema.settings.n_series
    ranks = state.schema.date_operands.get("position")
    if ranks:
        position = ranks.variable.values.ravel()
    groups = state.dataset.variables.get(GROUPS)
    group = None if groups is None else groups.transpose(*state.layout.sample).values.reshape(1, -1)
    holdout = Holdout(position[None], group, state.options.gap)
    n_units = holdout.units().max() + 1
    if n_folds > n_units:
        what = "groups" if group is not None else f"labels on {state.layout.sample[0]!r}"
        raise ValueError(f"folds={n_folds} is more than the {n_units} {what}. Use fewer.")
    most = max(training.sum() for training, _ in holdout.folds(n_folds, forward))
    needed = state.schema.settings.min_samples
    if most < needed:
        raise ValueError(
            f"With folds={n_folds}, no fold has more than {most} samples to train on, and {needed} "
            "are needed. Use more folds or a smaller gap. With forward=True, groups must follow "
            "one another along the first sample dim."
        )


def _add_fold_tasks(validation: Validation, add: AddTask, block: Hashable) -> Hashable:
    folds = [add(partial(validation.fold, number), block) for number in range(validation.n_folds)]
    return add(validation.summarise, block, folds)


def site_labels(labels: Labelled, sizes: Mapping[str, int]) -> dict[Any, xr.Variable]:
    """Return labels for each way in which samples may be pooled from different sites."""
    dims = tuple(sizes)
    coords = labels.coords.variables
    found: dict[Any, xr.Variable] = {}
    for dim in dims if len(dims) > 1 else ():
        found[dim] = (
            coords[dim].to_base_variable() if dim in coords else xr.Variable(dim, range(sizes[dim]))
        )
    for name, coord in coords.items():
        names_sites = (
            name in labels.xindexes or _SITE.fullmatch(str(name)) or "cf_role" in coord.attrs
        )
        if coord.dims and set(coord.dims) <= set(dims) and name not in dims and names_sites:
            found[name] = coord.to_base_variable()
    if len(dims) > 2:
        shape = list(sizes.values())[1:]
        found[dims[1:]] = xr.Variable(dims[1:], np.arange(math.prod(shape)).reshape(shape))
    return found


def number_sites(
    labels: Iterable[xr.Variable], known: Iterable[xr.Variable], sizes: Mapping[str, int]
) -> Operand:
    """Return each way's labels as their places among the known ones, or -1."""
    places = []
    for sites, known_sites in zip(labels, known, strict=True):
        distinct = pd.Index(pd.unique(known_sites.values.ravel()))
        numbers = distinct.get_indexer(sites.values.ravel())
        places.append(sites.copy(data=numbers.reshape(sites.shape)))
    stacked = np.stack([way.set_dims(dict(sizes)).transpose(*sizes).values for way in places])
    return Operand(xr.Variable(("way", *sizes), stacked), (), (("way",), tuple(sizes)))


def cell_thresholds(state: State, at: Any, samples: Dims) -> xr.DataArray | None:
    """Return the thresholds to score, if any, lined up with the cells."""
    if at is None:
        return None
    if not state.abilities.has_distribution:
        raise ValueError("A quantile model has no CDF. Leave at out, or use fit(method='auto').")
    at = prepare_thresholds(state, at)
    along = set(at.dims) & set(samples)
    if along:
        raise ValueError(
            f"at has the sample dims {sorted(along)}, but may differ only by cell. Reduce it over "
            "them."
        )
    return at


def _split_thresholds(variable: xr.Variable, sizes: dict[str, int]) -> xr.Variable:
    """Return the axis "at", which comes first, as the thresholds' own dims."""
    data = variable.data.reshape((*sizes.values(), *variable.shape[1:]))
    return xr.Variable((*sizes, *variable.dims[1:]), data, variable.attrs)


def _update_holdout(state: State) -> State:
    """Return a model of an earlier release with the holdout that a new fit would choose."""
    if state.fitted_in_format > 3:
        return state
    return resolve_state_holdout(state, state.abilities.groups_by_default)


def _reference(state: State, name: str, trained_on: str) -> str:
    """Describe what a skill is measured against."""
    is_all_year = state.timing.is_all_year
    if name == "rps_skill" and not is_all_year:
        return f"a third for each tercile, or with ties their shares among {trained_on}"
    text = f"climatology of {trained_on}"
    if is_all_year:
        text += " at the time of year"
    if site_labels(state.dataset, state.sample_sizes):
        text += ", or each site's own if that scores better"
    if state.timing.varies and not is_all_year:
        text += ", or that of the time of year if that scores better"
    return text


def _describe_subject(state: State, name: str) -> str:
    """Say which of a model's answers a variable scores."""
    if name.startswith("extremile_") or name == "exceedance" or state.kind == "quantile":
        return f"the {state.kind}s that predict returns"
    if state.abilities.ranks_raw_y:
        return "the conditional CDF, and not the extremiles that predict returns"
    return "the conditional distribution"


def _describe_scores(
    found: Mapping[str, xr.Variable], state: State, rival: Rival | None, trained_on: str
) -> None:
    """Add the attributes that say what each variable scores, and against what."""
    for name, variable in found.items():
        if name not in ("held_out", "n_held_out", "tercile_outcome"):
            variable.attrs["scored"] = _describe_subject(state, name)
        if name.startswith("extremile_bias"):
            variable.attrs = mark_difference(variable.attrs)
        if name in SKILL_RECORDS:
            variable.attrs["reference"] = _reference(state, name, trained_on)
    if rival is None:
        return
    for name, record in SKILL_RECORDS.items():
        if name in found and record in rival.shapes:
            method = rival.state.options.method
            found[name].attrs["reference"] = f"the other model, with method={method!r}"
    tested = (
        "extremile_skill" if state.kind == rival.state.kind == "extremile" else "quantile_skill"
    )
    found["p_value"].attrs |= {
        "long_name": "p-value for no better than the other model",
        "scored": found[tested].attrs["scored"],
        "paired_test_of": tested,
    }


def run_scoring(
    state: State,
    scoring: Scoring,
    operands: dict[str, Operand],
    at: xr.DataArray | None,
    samples: tuple[Labelled, Dims],
    job: Job,
    trained_on: str,
    rival: Rival | None = None,
) -> xr.Dataset:
    """Run a `job` that lacks its outputs, and label them. `samples` has their labels and dims."""
    source, dims = samples
    layout = state.layout._replace(sample=dims)
    sizes = {**state.dataset.sizes, **source.sizes}
    levels = scoring.regression.settings.options.tau
    schema = replace(state.schema, pipeline=scoring.regression, layout=layout, sizes=sizes)
    tau = xr.Dataset(coords={"tau": tau_coordinate(levels, state.kind)})
    sources = [(tau, ("tau",)), (state.dataset, layout.cell), samples]
    at_sizes: dict[str, int] = {}
    if at is not None:
        at_sizes = {dim: at.sizes[dim] for dim in select_dims(at, layout.cell)}
        operands = operands | {"at": Operand(at.variable, PER_CELL, (tuple(at_sizes),))}
        sources.append((at, tuple(at_sizes)))
    if rival is not None:
        operands = operands | rival.operands(state, dims)
    outputs = schema.outputs(
        scoring.fields, category=len(CATEGORIES), at=math.prod(at_sizes.values())
    )
    per_cell = job.cost.per_cell + 20 * schema.n_samples * len(state.options.tau)
    job = job._replace(outputs=outputs, cost=job.cost._replace(per_cell=per_cell))
    y_attrs = state.attrs("response")
    found = schema.labelled(run(job, operands, schema.loop(operands)), scoring.fields, y_attrs)
    for name, variable in found.items():
        if not scoring.fields[name].power_of_y:
            variable.attrs["units"] = "1"
        if "at" in scoring.fields[name].axes:
            found[name] = _split_thresholds(variable, at_sizes)
    _describe_scores(found, state, rival, trained_on)
    found["held_out"].attrs = derived(f"held-out {state.kind}", y_attrs)
    scores = xr.Dataset(found, merge_coords(sources, list(found)))
    if "rps_skill" in found:
        scores = label_terciles(scores, state.layout.own_dim("category"))
    return scores.isel(tau=0) if state.scalar_tau and len(levels) == 1 else scores


def _prepare_folds(
    state: State, n_folds: int, forward: bool, has_thresholds: bool
) -> tuple[Validation, dict[str, Operand]]:
    """Return the validation of a model, and the operands that it runs on."""
    _check_folds(state, n_folds, forward)
    regression = replace(
        state.regression,
        settings=replace(state.regression.settings, as_format_4=False),
        estimator=state.regression.estimator.refitting_estimator(),
    )
    schema = state.schema
    has_distribution = state.abilities.has_distribution
    validation = Validation(regression, has_distribution, has_thresholds, n_folds, forward)
    inputs = {
        str(name): state.dataset.variables[name]
        for name in state.dataset
        if name not in state.regression.fields or name in ("status", "cdf_bandwidth")
    }
    variables, shared = donor_cells.prepare(
        schema, donor_cells.DonorPass(regression, n_folds, forward), inputs, state.dataset
    )
    operands = schema.operands(variables, {"status": REPORT["status"]}) | shared
    sites = site_labels(state.dataset, state.sample_sizes).values()
    if sites:
        operands["sites"] = number_sites(sites, sites, state.sample_sizes)
    return validation, operands


def _fold_job(state: State, validation: Validation) -> Job:
    spread = partial(_add_fold_tasks, validation) if state.n_cells <= MOST_CELLS else None
    return Job("validate", validation.run, {}, state.schema.cost({}, validation.n_folds), spread)


def _validate_rival(state: State, n_folds: int, forward: bool, at: xr.DataArray | None) -> Rival:
    """Run the folds of the model that takes climatology's place, and keep its records."""
    has_distribution = state.abilities.has_distribution
    validation, operands = _prepare_folds(state, n_folds, forward, at is not None)
    n_thresholds = 0
    if at is not None and has_distribution:
        at_dims = select_dims(at, state.layout.cell)
        n_thresholds = count_entries(at, at_dims)
        operands["at"] = Operand(at.variable, PER_CELL, (at_dims,))
    shapes = record_shapes(state.regression.settings, has_distribution, n_thresholds, 0, False)
    shapes = {name: shape for name, shape in shapes.items() if not name.startswith("plain_")}
    outputs = {"records": Output(state.sample_sizes | {RECORD: record_size(shapes)})}
    job = _fold_job(state, replace(validation, kept_shapes=shapes))
    job = job._replace(outputs=outputs, cost=state.schema.cost(outputs, n_folds))
    return Rival(state, shapes, run(job, operands, state.schema.loop(operands))["records"])


def validate(
    state: State, n_folds: int, forward: bool, at: Any = None, against: State | None = None
) -> xr.Dataset:
    """Score a model on folds of its training samples, against climatology or another model."""
    state = _update_holdout(state)
    at = cell_thresholds(state, at, state.layout.sample)
    rival = None
    if against is not None:
        against = order_samples(match_rival(state, against), state)
        state, against = share_holdout(state, _update_holdout(against))
        rival = _validate_rival(against, n_folds, forward, at)
    validation, operands = _prepare_folds(state, n_folds, forward, at is not None)
    if rival is not None:
        validation = replace(validation, rival_shapes=rival.shapes)
    job = _fold_job(state, validation)
    samples = state.dataset, state.layout.sample
    scores = run_scoring(state, validation, operands, at, samples, job, "the other folds", rival)
    return state.shown(scores.assign_attrs(folds=n_folds, forward=int(forward)), state.dates)

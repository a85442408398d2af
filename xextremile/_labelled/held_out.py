"""Cross-validating a fitted state."""

import math
import re
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._parallel.graphs import run
from .._parallel.jobs import PER_CELL, AddTask, Dims, Job, Operand
from .._parallel.spread import MOST_CELLS
from ..core.evaluation.holdout import Holdout
from ..core.pipelines.cross_validation import Validation
from ..core.pipelines.fitting import REPORT
from . import sharing
from .coords import Labelled, derived, merge_coords
from .dims import dims_of
from .state import CATEGORIES, GROUPS, State
from .thresholds import as_thresholds, with_categories

# The whole name of a coordinate that tells sites apart, such as "station" or "site_id".
_SITE = re.compile(r"(site|station|location|gauge)s?[_ ]?(id|name|number|no|code)?", re.IGNORECASE)


def _check_folds(state: State, n_folds: int, forward: bool) -> None:
    """Refuse, from the labels alone, folds that leave nothing to fit."""
    position = np.arange(state.n_samples) // state.schema.settings.n_series
    groups = state.dataset.variables.get(GROUPS)
    group = None if groups is None else groups.transpose(*state.layout.sample).values.reshape(1, -1)
    holdout = Holdout(position[None], group, state.options.gap)
    if n_folds > (n_units := holdout.units().max() + 1):
        what = "groups" if group is not None else f"labels on {state.layout.sample[0]!r}"
        raise ValueError(f"folds={n_folds} is more than the {n_units} {what}. Use fewer.")
    most = max(training.sum() for training, _ in holdout.folds(n_folds, forward))
    if most < (needed := state.schema.settings.min_samples):
        raise ValueError(
            f"With folds={n_folds}, no fold has more than {most} samples to train on, and {needed} "
            "are needed. Use more folds or a smaller gap. With forward=True, groups must follow "
            "one another along the first sample dim."
        )


def _a_task_for_each_fold(validation: Validation, add: AddTask, block: Hashable) -> Hashable:
    folds = [add(partial(validation.fold, number), block) for number in range(validation.n_folds)]
    return add(validation.summarise, block, folds)


def _sites(state: State) -> dict[str, Operand]:
    """Each way in which the samples may be pooled from places with climatologies of their own."""
    dataset, dims = state.dataset, state.layout.sample
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    labels = [xr.Variable(dim, np.arange(sizes[dim])) for dim in dims if len(dims) > 1]
    for name, coord in dataset.coords.variables.items():
        is_level = name in dataset.xindexes and name not in dims
        if (
            coord.dims
            and set(coord.dims) <= set(dims)
            and name not in dims
            and (is_level or _SITE.fullmatch(str(name)) or "cf_role" in coord.attrs)
        ):
            labels.append(
                coord.to_base_variable().copy(
                    data=pd.factorize(coord.values.ravel())[0].reshape(coord.shape)
                )
            )
    if len(dims) > 2:
        numbers = np.arange(state.schema.settings.n_series).reshape(*list(sizes.values())[1:])
        labels.append(xr.Variable(dims[1:], numbers))
    if not labels:
        return {}
    stacked = np.stack([own.set_dims(sizes).transpose(*dims).values for own in labels])
    return {"sites": Operand(xr.Variable(("way", *dims), stacked), (), (("way",), dims))}


def _thresholds(state: State, at: Any) -> xr.DataArray:
    at = as_thresholds(state, at)
    if along := set(at.dims) & set(state.layout.sample):
        raise ValueError(
            f"at has the sample dims {sorted(along)}, but may differ only by cell. Reduce it over "
            "them."
        )
    return at


def _split_thresholds(variable: xr.Variable, own: dict[str, int]) -> xr.Variable:
    """The axis "at", which comes first, as the thresholds' own dims."""
    data = variable.data.reshape((*own.values(), *variable.shape[1:]))
    return xr.Variable((*own, *variable.dims[1:]), data, variable.attrs)


def validate(state: State, n_folds: int, forward: bool, at: Any = None) -> xr.Dataset:
    _check_folds(state, n_folds, forward)
    regression = replace(state.regression, estimator=state.regression.estimator.for_new_fits())
    schema, validation = state.schema, Validation(regression, n_folds, forward, at is not None)
    inputs = {
        str(name): state.dataset.variables[name]
        for name in state.dataset
        if name not in state.regression.fields or name in ("status", "cdf_bandwidth")
    }
    variables, shared = sharing.prepare(
        schema, sharing.DonorPass(regression, n_folds, forward), inputs, state.dataset
    )
    operands = schema.operands(variables, {"status": REPORT["status"]}) | shared | _sites(state)
    sources: list[tuple[Labelled, Dims]] = [
        (state.dataset, ("tau", *state.layout.sample, *state.layout.cell))
    ]
    own: dict[str, int] = {}
    if at is not None:
        at = _thresholds(state, at)
        own = {dim: at.sizes[dim] for dim in dims_of(at, state.layout.cell)}
        operands["at"] = Operand(at.variable, PER_CELL, (tuple(own),))
        sources.append((at, tuple(own)))
    outputs = schema.outputs(
        validation.fields, category=len(CATEGORIES), at=math.prod(own.values())
    )
    cost = schema.cost(outputs, n_folds)
    job = Job(
        name="validate",
        function=validation.run,
        outputs=outputs,
        cost=cost._replace(per_cell=cost.per_cell + 10 * state.n_samples * len(state.options.tau)),
        spread=partial(_a_task_for_each_fold, validation) if state.n_cells <= MOST_CELLS else None,
    )
    of_y = state.attrs("response")
    found = schema.labelled(run(job, operands, schema.loop(operands)), validation.fields, of_y)
    for name, variable in found.items():
        variable.attrs.setdefault("units", "1")
        if "at" in validation.fields[name].axes:
            found[name] = _split_thresholds(variable, own)
    found["held_out"].attrs = derived(f"held-out {state.kind}", of_y)
    scores = xr.Dataset(
        found, merge_coords(sources, list(found)), {"folds": n_folds, "forward": int(forward)}
    )
    if "rps_skill" in found:
        scores = with_categories(scores, state.layout.own_dim("category"))
    return state.shown(scores.isel(tau=0) if state.scalar_tau else scores)

"""Cross-validating a fitted state."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from .._parallel.graphs import run
from .._parallel.jobs import AddTask, Job
from .._parallel.spread import MOST_CELLS
from ..core.evaluation.holdout import Holdout
from ..core.pipelines.fitting import REPORT
from .coords import derived, merge_coords
from .state import GROUPS, State

if TYPE_CHECKING:
    from ..core.pipelines.cross_validation import Validation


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


def _a_task_for_each_fold(validation: "Validation", add: AddTask, block: Hashable) -> Hashable:
    folds = [add(partial(validation.fold, number), block) for number in range(validation.n_folds)]
    return add(validation.summarise, block, folds)


def validate(state: State, n_folds: int, forward: bool) -> xr.Dataset:
    from ..core.pipelines.cross_validation import Validation

    _check_folds(state, n_folds, forward)
    regression = replace(state.regression, estimator=state.regression.estimator.for_new_fits())
    schema, validation = state.schema, Validation(regression, n_folds, forward)
    operands, outputs = (
        state.operands({"status": REPORT["status"]}),
        schema.outputs(validation.fields),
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
    for variable in found.values():
        variable.attrs.setdefault("units", "1")
    found["held_out"].attrs = derived(f"held-out {state.kind}", of_y)
    dims = ("tau", *state.layout.sample, *state.layout.cell)
    coords = merge_coords([(state.dataset, dims)], list(found))
    scores = xr.Dataset(found, coords, {"folds": n_folds, "forward": int(forward)})
    return scores.isel(tau=0) if state.scalar_tau else scores

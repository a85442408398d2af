"""This module runs the test of whether a model's curves matter, and labels its p-values."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import Input, count_entries
from .._align.result_coords import merge_coords
from .._fit.block_schema import GROUPS
from .._fit.fitted_state import State
from .._fit.sample_groups import find_pooled_dim, number_groups
from .._parallel.block_graphs import run
from .._parallel.block_jobs import Job, Output
from ..core.argument_checks import whole_number
from ..core.scoring.permutation_test import ASPECTS, PermutationTest
from .shared_samples import resolve_state_holdout

PART_POINTS = "part_points"  # The attribute from which a picture learns what the parts were.
_FEWEST_RESAMPLES = 19  # With fewer, no p-value can reach 5%.
_EXAMPLE = "{'spring': slice(3, 5), 'summer': slice(6, 8)}"


def _select_points(state: State, entry: Input, name: str, part: Any) -> tuple[int, ...]:
    """Return the flat positions of a part on one curve's grid. There may be none."""
    if not isinstance(part, Mapping):
        if len(entry.grid) > 1:
            raise ValueError(
                f"The grid has the dims {list(entry.grid)}, so the part {name!r} must say which it "
                f"cuts, as in {{{entry.grid[0]!r}: slice(...)}}."
            )
        part = {entry.grid[0]: part}
    if not all(isinstance(labels, slice) for labels in part.values()):
        raise TypeError(f"The part {name!r} must be a slice of labels, as in parts={_EXAMPLE}.")
    if not set(part) <= set(entry.grid):
        return ()
    shape = [state.dataset.sizes[dim] for dim in entry.grid]
    numbers = np.arange(count_entries(state.dataset, entry.grid)).reshape(shape)
    coords = {dim: state.dataset[dim].variable for dim in entry.grid if dim in state.dataset.coords}
    try:
        chosen = xr.DataArray(numbers, coords, entry.grid).sel(part)
    except (KeyError, TypeError) as error:
        raise ValueError(
            f"The part {name!r} does not fit the labels of {list(part)} ({error}). Give a slice "
            "that .sel takes on the curves, or name its dim, as in {'day': slice(1, 30)}."
        ) from error
    return tuple(chosen.values.ravel().tolist())


def find_part_points(
    state: State, curves: list[Input], parts: Any
) -> list[dict[str, tuple[int, ...]]]:
    """Return, for each curve, the points of each named part."""
    if not isinstance(parts, Mapping) or not parts:
        raise TypeError(f"parts must map names to slices of the grid's labels, as in {_EXAMPLE}.")
    found = [
        {str(name): _select_points(state, entry, name, part) for name, part in parts.items()}
        for entry in curves
    ]
    for name, part in parts.items():
        if not any(points[str(name)] for points in found):
            grid = list(dict.fromkeys(dim for entry in curves for dim in entry.grid))
            raise ValueError(
                f"The part {name!r}, {part}, holds no point of the grid {grid}. Give labels, and "
                "not positions, in the order in which the grid has them."
            )
    return found


def _keep_dependent_samples_together(state: State) -> State:
    """Return the model with the groups and the gap that "auto" takes, whatever its own method."""
    dataset = state.dataset
    pooled_dim = find_pooled_dim(dataset, state.layout)
    if pooled_dim and GROUPS not in dataset:
        groups = number_groups(pooled_dim, dataset, dataset, state.layout)
        state = state if groups is None else State(dataset.assign({GROUPS: groups}))
    return state if state.timing.is_ranked else resolve_state_holdout(state, holds_out=True)


def significance(state: State, parts: Any, n_resamples: Any, seed: Any) -> xr.Dataset:
    """Test every curve in every cell. The result is lazy if the model is."""
    layout = state.layout
    curves = [entry for entry in layout.inputs if entry.grid]
    if not curves:
        raise ValueError(
            "This model has no curves to test. For a covariate, name it in the fit's effects and "
            "see model.effects(), or use validate(against=) with a model that lacks it."
        )
    n_resamples = whole_number("n_resamples", n_resamples, _FEWEST_RESAMPLES)
    seed = np.random.SeedSequence().entropy if seed is None else whole_number("seed", seed, 0)
    if parts is None:
        points = [{"": tuple(range(count_entries(state.dataset, entry.grid)))} for entry in curves]
    else:
        points = find_part_points(state, curves, parts)

    is_declared = state.independence is not None and state.independence.is_declared
    if not is_declared:
        state = _keep_dependent_samples_together(state)
    is_serial = state.sample_kind.are_windows and not is_declared
    numbers = tuple(tuple(of_curve.values()) for of_curve in points)
    test = PermutationTest(state.regression, numbers, is_serial, n_resamples, seed)

    aspect, predictor, part = map(layout.own_dim, ("aspect", "predictor", "part"))
    labels = {
        aspect: list(ASPECTS),
        predictor: [str(entry.name) for entry in curves],
        part: list(points[0]),
    }
    outputs = {"p_value": Output({dim: len(names) for dim, names in labels.items()})}
    operands = state.operands({})
    job = Job("significance", test.run, outputs, state.schema.cost(outputs))
    p_value = run(job, operands, state.schema.loop(operands))["p_value"]
    p_value = p_value.transpose(*labels, *layout.cell)
    p_value.attrs = {"long_name": "p-value for no effect of the curve", "units": "1"}

    coords = merge_coords([(state.dataset, layout.cell)], ["p_value", *labels])
    result = xr.Dataset({"p_value": p_value}, coords, {"n_resamples": n_resamples})
    result = result.assign_coords(labels)
    if len(curves) == 1:
        result = result.isel({predictor: 0}, drop=True)
    if parts is None:
        return state.shown(result.isel({part: 0}, drop=True))
    pairs = zip(curves, points, strict=True)
    on_lines = {str(entry.name): of_curve for entry, of_curve in pairs if len(entry.grid) == 1}
    return state.shown(result.assign_attrs({PART_POINTS: json.dumps(on_lines)}))

"""This module settles how samples are held out, and puts two models on the same footing."""

import json
from dataclasses import replace
from typing import Any, NamedTuple

import xarray as xr

from .._fit.block_schema import GROUPS
from .._fit.fit_plan import resolve_holdout
from .._fit.fitted_state import SETTINGS, State
from .._parallel.block_jobs import PER_CELL, Dims, Operand, is_lazy
from ..core.scoring.forecast_sources import OTHER_OUTCOMES, RecordShapes

RECORD = "xextremile_record"  # The records of one sample, side by side.
_SINGLE_PRECISION = 1e-6  # Values that differ by less are the same ones, stored in two ways.


def _replace_settings(state: State, dataset: xr.Dataset, **changes: Any) -> State:
    described = json.loads(state.dataset.attrs[SETTINGS]) | changes
    return State(dataset.assign_attrs({SETTINGS: json.dumps(described)}))


def resolve_state_holdout(state: State, holds_out: bool) -> State:
    """Return a model with the holdout that a new fit would choose."""
    variables: dict[Any, xr.Variable] = {
        name: state.dataset.variables[name] for name in state.dataset
    }
    variables, options, timing = resolve_holdout(
        variables, state.dataset.coords, state.layout, state.options, holds_out
    )
    dataset = state.dataset.assign(variables)
    return _replace_settings(state, dataset, options=vars(options), timing=timing._asdict())


def _take_holdout(state: State, source: State) -> State:
    dataset = state.dataset.drop_vars(GROUPS, errors="ignore")
    if GROUPS in source.dataset:
        dataset = dataset.assign({GROUPS: source.dataset.variables[GROUPS]})
    options = replace(state.options, gap=source.options.gap)
    timing = state.timing._replace(is_ranked=source.timing.is_ranked)
    return _replace_settings(state, dataset, options=vars(options), timing=timing._asdict())


def share_holdout(state: State, other: State) -> tuple[State, State]:
    """Give both models the first one's groups and gap, or the other's if the first has none."""
    if GROUPS in state.dataset or state.options.gap:
        return state, _take_holdout(other, state)
    return _take_holdout(state, other), other


def _check_labels(state: State, other: State) -> None:
    cure = "Fit both models on the same y, and select the same cells of both."
    ours = state.layout
    theirs = other.layout
    if ours.sample != theirs.sample or set(ours.cell) != set(theirs.cell):
        raise ValueError(
            f"against must be a model of the same samples. It has the sample dims "
            f"{list(theirs.sample)} and the cell dims {list(theirs.cell)}, and this model has "
            f"{list(ours.sample)} and {list(ours.cell)}. {cure}"
        )
    for dim in (*ours.sample, *ours.cell):
        labels = state.dataset.get_index(dim)
        other_labels = other.dataset.get_index(dim)
        is_reordered = (
            len(labels) == len(other_labels)
            and labels.is_unique
            and labels.isin(other_labels).all()
        )
        if not (labels.equals(other_labels) or is_reordered):
            raise ValueError(
                f"against must be a model of the same samples, and its {len(other_labels)} labels "
                f"on {dim!r} are not this model's {len(labels)}. {cure}"
            )


def _order_labels(other: State, state: State, dims: Dims) -> State:
    """Return `other` with its labels on these dims in the order that `state` has them."""
    positions = {}
    for dim in dims:
        labels = state.dataset.get_index(dim)
        other_labels = other.dataset.get_index(dim)
        if not labels.equals(other_labels):
            positions[dim] = other_labels.get_indexer(labels)
    return State(other.dataset.isel(positions)) if positions else other


def order_samples(other: State, state: State) -> State:
    """Return `other` with its samples in the order of `state`.

    Only its training data may be used then, since its fit may count samples by their place.
    """
    return _order_labels(other, state, state.layout.sample)


def are_same_numbers(ours: xr.Variable, theirs: xr.Variable) -> xr.Variable:
    """Flag the values that are equal, if perhaps stored in two precisions."""
    return (ours == theirs) | (abs(ours - theirs) <= _SINGLE_PRECISION * abs(ours))


def _flag_other_outcomes(state: State, other: State) -> xr.Variable:
    """Flag the cells in which the two models were fitted to different values of y."""
    ours = state.dataset.variables["response"]
    theirs = order_samples(other, state).dataset.variables["response"]
    is_same = are_same_numbers(ours, theirs)
    return ~(is_same | (ours.isnull() & theirs.isnull())).all(state.layout.sample)


def match_rival(state: State, other: State) -> State:
    """Refuse a model of other samples, and return `other` at the cells and levels of `state`."""
    _check_labels(state, other)
    other = _order_labels(other, state, state.layout.cell)
    differs = _flag_other_outcomes(state, other)
    if not is_lazy(differs) and differs.values.any():
        raise ValueError(OTHER_OUTCOMES)
    levels = state.options.tau
    if other.options.tau == levels:
        return other
    if not other.abilities.has_distribution:
        raise ValueError(
            f"against is a quantile model at tau={list(other.options.tau)}, and this model has "
            f"tau={list(levels)}. Fit both at the same levels."
        )
    options = replace(other.options, tau=levels)
    return _replace_settings(other, other.dataset, options=vars(options))


class Rival(NamedTuple):
    """A rival is the model that takes climatology's place, with its records of the samples."""

    state: State
    shapes: RecordShapes
    records: xr.Variable  # Along the cells, the samples and `RECORD`.

    def operands(self, state: State, samples: Dims) -> dict[str, Operand]:
        """Return what the scoring of `state` needs of its rival."""
        return {
            "rival_records": Operand(self.records, PER_CELL, (samples, (RECORD,))),
            "other_outcomes": Operand(_flag_other_outcomes(state, self.state), PER_CELL),
        }

"""This module makes findings about samples whose outcomes overlap, and which a fit took as
independent.
"""

import numpy as np

from .._findings import Finding, NotHeldOutWarning
from .._fit.block_schema import GROUPS
from .._fit.fitted_state import State
from .._fit.sample_timing import find_overlap_rule
from .._parallel.block_jobs import is_lazy
from ..core.arrays import Floats

_TOO_SURE = "so the fit will be too sure of itself, and its skill too high."
_COMPARED = 40  # The first samples, whose values are compared.
_FEWEST_SHARED = 3  # Different values, which two windows must have in common.


def find_overlapping_dates(state: State) -> Finding | None:
    """Find outcomes whose periods overlap, and which are held out apart."""
    variables = state.dataset.variables
    gap = state.options.gap
    if state.timing.is_ranked or (GROUPS in variables and is_lazy(variables[GROUPS])):
        return None
    needed = find_overlap_rule(variables.get(GROUPS), state.dates, state.sample_sizes, gap)
    if not needed:
        return None
    cure = f"gap={needed.gap}" if needed.gap else "groups=, with one label for each outcome"
    return Finding(
        f"The outcomes of some samples coincide or overlap, and are held out apart, {_TOO_SURE} "
        f"Pass {cure}, or use method='auto', which holds them out together.",
        NotHeldOutWarning,
        code="overlapping_outcomes",
        data={"gap": needed.gap},
    )


def _slide(curves: Floats) -> bool:
    """Say whether most (sample, point) curves begin with the end of the one before."""
    for shift in range(1, curves.shape[1] - _FEWEST_SHARED + 1):
        for ends, starts in [
            (curves[:-1, shift:], curves[1:, :-shift]),
            (curves[:-1, :-shift], curves[1:, shift:]),
        ]:
            varies = np.sum(np.abs(np.diff(ends)) > 0, axis=1) >= _FEWEST_SHARED - 1
            is_same = ((ends == starts) | (np.isnan(ends) & np.isnan(starts))).all(axis=1)
            if varies.any() and is_same[varies].mean() > 0.5:
                return True
    return False


def _are_alike_in_turn(y: Floats) -> bool:
    """Say whether neighbours correlate by over twice the standard error."""
    centred = np.nan_to_num(y - np.nanmean(y))
    return bool(centred[1:] @ centred[:-1] > 2 / np.sqrt(len(y)) * (centred @ centred))


def _repeat_in_turn(y: Floats) -> bool:
    """Say whether equal outcomes follow one another, and hardly occur otherwise."""
    y = y[~np.isnan(y)]
    n_runs = 1 + np.count_nonzero(np.diff(y))
    return bool(_FEWEST_SHARED < n_runs <= 0.6 * len(y) and len(np.unique(y)) > 0.8 * n_runs)


def find_overlapping_values(state: State, may_compute: bool = False) -> Finding | None:
    """Find windows and lagged starts that were paired by hand, so that no dates tell of them."""
    variables = state.dataset.variables
    layout = state.layout
    first = state.layout.inputs[0]
    if state.options.gap or GROUPS in variables or state.dates.outcomes() or state.is_climatology:
        return None
    curves = variables[first.variable]
    y = variables["response"]
    along = layout.sample[0]
    is_a_line = len(first.grid) == 1 and layout.sample[0] in curves.dims
    if not may_compute and (is_lazy(curves) or is_lazy(y)):  # Then only the labels can tell.
        is_plain = is_a_line and (
            first.grid[0] not in state.dates.labels or state.sample_kind.are_windows
        )
        do_overlap = is_plain and state.timing.varies
        do_repeat = False
    else:
        y = y.transpose(..., along)
        counts = np.asarray((~np.isnan(y.data)).sum(axis=-1))
        place = np.unravel_index(counts.argmax(), counts.shape)
        best = dict(zip(y.dims[:-1], place, strict=True))
        values = np.asarray(y.data[place])
        if np.isfinite(values).sum() < _FEWEST_SHARED or np.isinf(values).any():
            return None
        do_repeat = _repeat_in_turn(values)
        do_overlap = is_a_line and _are_alike_in_turn(values / (np.nanmax(np.abs(values)) or 1))
        start = int(np.isfinite(values).argmax())
        do_overlap = do_overlap and _slide(
            curves.isel(best, missing_dims="ignore")
            .transpose(along, ...)
            .values[start : start + _COMPARED]
        )
    if do_overlap:
        return Finding(
            "The curves seem to be overlapping windows. If their outcomes overlap too, they are "
            f"held out apart, {_TOO_SURE} Pass gap=, the number of later samples that share part "
            "of an outcome, or use to_curves(window=) and to_response(horizon=). If they do not, "
            "say so with groups=False.",
            NotHeldOutWarning,
            code="overlapping_windows",
        )
    if do_repeat:
        return Finding(
            f"Neighbouring samples share their outcomes, as lagged starts do, {_TOO_SURE} Pass "
            "groups=, with one label for each outcome, or pair them with to_response. If that is "
            "chance, say so with groups=False.",
            NotHeldOutWarning,
            code="repeated_outcomes",
        )
    return None


def review_saved_model(state: State, may_compute: bool) -> Finding | None:
    """Find a model of an earlier release whose samples a new fit would hold out together."""
    if not (state.fitted_in_format < 4 and state.abilities.groups_by_default):
        return None
    if not (find_overlapping_dates(state) or find_overlapping_values(state, may_compute)):
        return None
    return Finding(
        "This model was saved by an earlier release, which held out samples apart although their "
        "outcomes overlap, so its ranges are too narrow. Pair the data again with to_response, or "
        "pass gap or groups, and fit again.",
        NotHeldOutWarning,
        code="overlaps_in_earlier_release",
    )

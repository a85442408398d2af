"""The findings about ranges, bands and comparisons that a model cannot get right."""

import numpy as np
import xarray as xr

from .._findings import ExtrapolationWarning, Finding, MethodWarning, NotHeldOutWarning
from .._fit.fitted_state import State
from .._time.time_axis import is_date, is_years
from ..core.arrays import divide
from ..core.engine.novelty import FAR_RANGES
from .answer_findings import describe_cells

# A warning must be rare where nothing is wrong. This is for each cell.
_P_VALUE = 0.005
_CLEAR_Z = 2.58  # A normal variable passes it with that chance.
_MANY_CELLS = 0.1  # The share of a map that must show it. Neighbouring cells err together.
_SHORT_RECORD = 0.75  # Of the longest. Its correlations would be an eighth too low.


def describe_far_answers(how_many: str) -> Finding:
    """Say that answers are far beyond training. `how_many` starts the sentence, as "3 of 40"."""
    return Finding(
        f"{how_many} answers reach far beyond anything that the model was trained on: by over "
        f"{FAR_RANGES} times the whole range of y. Do not trust their size. Check the new "
        "predictors and their units. If the model is from an earlier release, fit it again.",
        ExtrapolationWarning,
        code="far_answers",
    )


def find_far_answers(is_far: np.ndarray) -> Finding | None:
    """Count the answers that lie far beyond all the training outcomes."""
    return describe_far_answers(f"{is_far.sum()} of {is_far.size}") if is_far.any() else None


def find_unseen_dates(is_unseen: np.ndarray) -> Finding | None:
    """Count the new samples from a time of year for which their cell had no data."""
    if not is_unseen.any():
        return None
    return Finding(
        f"{is_unseen.sum()} of {is_unseen.size} new samples are from a time of year for which "
        "their cell had no training data, so the model does not know its annual cycle there. Fit "
        "on a record that has that season.",
        ExtrapolationWarning,
        code="unseen_dates",
        data={"count": int(is_unseen.sum())},
    )


def held_out_errors(state: State) -> xr.Variable:
    """Return y less its held-out estimate at the level nearest to one half."""
    variables = state.dataset.variables
    middle = int(np.argmin(np.abs(np.array(state.options.tau) - 0.5)))
    return variables["response"] - variables["fitted"].isel(tau=middle, missing_dims="ignore")


def _is_widespread(is_flagged: np.ndarray, n_tested: int) -> bool:
    return bool(is_flagged.sum() > _MANY_CELLS * n_tested)


def find_dependent_samples(state: State, result: object = None) -> Finding | None:
    """Find errors that go on from one sample to the next, where the fit took them
    as independent.
    """
    from scipy.stats import rankdata

    dim = state.layout.sample[0]
    labels = state.dataset.variables.get(dim)
    is_in_time = labels is not None and (is_date(labels) or is_years(labels))
    is_grouped = len(state.layout.sample) == 1 and "sample_group" in state.dataset
    if state.options.gap or is_grouped or labels is None or not is_in_time:
        return None
    errors = held_out_errors(state).mean(state.layout.sample[1:]).transpose(..., dim).values
    errors = errors.reshape(-1, labels.size)[:, np.argsort(labels.values)]
    counts = np.sum(~np.isnan(errors), axis=1)
    ranks = rankdata(errors, axis=1, nan_policy="omit") - (counts[:, None] + 1) / 2
    lagged = np.nansum(ranks[:, 1:] * ranks[:, :-1], axis=1)
    correlations = divide(lagged, np.nansum(ranks**2, axis=1)) + divide(1.0, counts)
    is_dependent = correlations * np.sqrt(counts) > _CLEAR_Z
    if not _is_widespread(is_dependent, int(np.sum(counts > 0))):
        return None
    correlation = float(np.median(correlations[is_dependent]).clip(max=0.95))
    gap = int(np.ceil(np.log(0.1) / np.log(correlation)))
    return Finding(
        f"The errors of neighbouring samples along {dim!r} correlate at {correlation:.2f}"
        f"{describe_cells(state, int(is_dependent.sum()))}, but the fit took them as independent, "
        f"so these bands are too narrow. Fit with gap={gap}, or give the trend as a covariate.",
        NotHeldOutWarning,
        code="dependent_samples",
        data={"correlation": correlation, "gap": gap},
    )


def find_seasonal_effects(state: State, result: object = None) -> Finding | None:
    """Find effects that change with the time of year, though the model gives each one slope."""
    if "effect_season_p" not in state.dataset:
        return None
    p_values = state.dataset["effect_season_p"].transpose(state.layout.own_dim("effect"), ...)
    names = [
        name
        for (name, _), own in zip(state.options.effects, p_values.values, strict=True)
        if _is_widespread(own < _P_VALUE, int(np.isfinite(own).sum()))
    ]
    if not names:
        return None
    return Finding(
        f"The effect of {names} changes with the time of year, but the model has one slope for the "
        "whole year, so this is the year's mean effect. Fit each season on its own samples.",
        MethodWarning,
        code="seasonal_effects",
        data={"names": names},
    )


def find_scaled_zeros(state: State, result: object = None) -> Finding | None:
    """Find zeros under a "scale" effect, whose chance no factor can change."""
    if "scale" not in dict(state.options.effects).values():
        return None
    has_zeros = (state.dataset.variables["response"] == 0).any(state.layout.sample)
    has_zeros = has_zeros & (state.dataset.variables["status"] == 0)
    count = int(has_zeros.values.sum())
    if not count:
        return None
    return Finding(
        f"y has zeros{describe_cells(state, count)}, and a 'scale' effect leaves their chance "
        "as it is. If zeros became more or less common, this comparison does not show it. To "
        "compare that chance, fit (y == 0) with a 'shift' effect.",
        MethodWarning,
        code="scaled_zeros",
        data={"count": count},
    )


def find_shifts_past_bounds(state: State) -> Finding | None:
    """Find "shift" effects that would carry outcomes like the training ones past an open bound."""
    names = [name for name, kind in state.options.effects if kind == "shift"]
    if not names:
        return None
    variables = state.dataset.variables
    covariates = {entry.name: variables[entry.variable] for entry in state.layout.inputs}
    dim = state.layout.own_dim("effect")
    slopes = variables["effect_slope"]
    shifts = sum(slopes[{dim: k}] * covariates[name] for k, name in enumerate(names))
    y = variables["response"]
    unshifted = y - shifts
    shifts = y - unshifted  # Now only the samples with an outcome have one.
    samples = state.layout.sample
    lower = variables["lower_bound"]
    upper = variables["upper_bound"]
    falls = (unshifted.min(samples) + shifts.min(samples) < lower) & (y.min(samples) > lower)
    rises = (unshifted.max(samples) + shifts.max(samples) > upper) & (y.max(samples) < upper)
    is_past = (falls | rises).values
    if not _is_widespread(is_past, int(np.sum(variables["status"].values == 0))):
        return None
    count = int(is_past.sum())
    return Finding(
        f"The 'shift' effect of {names} would carry y past its bound{describe_cells(state, count)}"
        ", so the answers near that bound are pressed against it and are too extreme. For an "
        "amount that is above zero, use a 'scale' effect. Otherwise transform y.",
        MethodWarning,
        code="shifts_past_bounds",
        data={"count": count},
    )


def find_uneven_records(state: State, result: object = None) -> Finding | None:
    """Find cells whose records are so much shorter than others' that members drift apart."""
    counts = state.dataset.variables["n_samples"].values
    counts = counts[state.dataset.variables["status"].values == 0]
    count = int(np.sum(counts < _SHORT_RECORD * counts.max(initial=0)))
    if not count:
        return None
    return Finding(
        f"The record is much shorter than the longest{describe_cells(state, count)}, so those "
        "cells' members may go with the others' less than their outcomes do. Fit the years that "
        "all the cells have.",
        MethodWarning,
        code="uneven_records",
        data={"count": count},
    )

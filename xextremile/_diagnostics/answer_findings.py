"""This module makes the findings about answers. Those that look at values compute what is lazy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._findings import (
    ExtrapolationWarning,
    Finding,
    MethodWarning,
    MissingDataWarning,
    NotHeldOutWarning,
)
from .._fit import effect_slopes
from .._fit.fitted_state import State
from .._parallel.block_jobs import is_lazy
from ..core.arrays import Flags, Ints
from ..core.distributions import rounding
from ..core.distributions.bounds import ROUNDING
from ..core.distributions.levels import TRUSTED_REACH, draws
from ..core.options import Options
from ..core.status import Reason, Status, has_result

UNFINISHED = (
    "are unfinished: their last known value was repeated to the end, which can move an estimate "
    "far. Wait for the end, or fit with fill='conditional'."
)
# Where the curves explain more than this share of y's variance, a CDF of raw y is far too wide.
_WELL_PREDICTED = 0.5
_MOST_LISTED = 6
_NEARLY_ALL = 0.9  # Of a curve.


def describe_cells(state: State, count: int) -> str:
    """Say in how many cells something holds. Cells without data, such as land, do not count."""
    if not state.layout.cell:
        return ""
    status = state.dataset.variables["status"]
    n_empty = 0 if is_lazy(status) else int(np.sum(status.values == Status.NO_DATA))
    return f" in {count} of {state.n_cells - n_empty} cells" + (" with data" if n_empty else "")


def other_fill(options: Options) -> str:
    return "" if options.fill == "conditional" else " For long gaps, fit with fill='conditional'."


def too_many_draws(
    levels: Sequence[float], n_samples: int, has_tail: bool, tail_option: str | None, name: str
) -> Finding | None:
    """Find levels that are rarer than the samples support. `tail_option` would fit a tail."""
    reach = n_samples * (TRUSTED_REACH if has_tail else 1)
    beyond = [tau for tau in levels if draws(tau) > reach + 1e-6]
    if not beyond:
        return None
    listed = beyond if len(beyond) <= _MOST_LISTED else f"[{min(beyond)}, ..., {max(beyond)}]"
    outcome = "so the estimate will not be extreme enough"
    if has_tail:
        outcome = f"and a fitted tail can be trusted only to {TRUSTED_REACH} times that"
    cure = "" if has_tail or not tail_option else f" Or fit a tail, with {tail_option}."
    return Finding(
        f"{name}={listed} asks for the extreme of {round(max(map(draws, beyond)))} draws, but "
        f"there are as few as {n_samples} samples, {outcome}. Use a level nearer 0.5, or pool more "
        f"samples.{cure}",
        ExtrapolationWarning,
        code="beyond_the_sample",
        data={"levels": beyond, "n_samples": n_samples},
    )


def find_rare_levels(
    state: State, levels: Sequence[float], n_samples: int, name: str = "tau"
) -> Finding | None:
    option = "method='auto'" if state.abilities.has_distribution else None
    return too_many_draws(levels, n_samples, state.abilities.has_tail, option, name)


def count_answers(state: State, flags: Flags | Ints) -> int:
    """Return the number of answers: one for each new sample in each cell that has a model."""
    return int(has_result(state.dataset.variables["status"].values).mean() * flags.size + 0.5)


def describe_curves(state: State, count: int, flags: Flags | Ints) -> str:
    """Begin a sentence on some new curves. One curve has an answer at each site and horizon."""
    share = f"{count} of {count_answers(state, flags)}"
    if state.n_cells == 1:
        return f"{share} new curves"
    *first, last = ["sample", *(state.aliases.get(dim, dim) for dim in state.layout.cell)]
    return f"In {share} answers (one for each {', '.join(first)} and {last}), the new curves"


def _describe_reason(state: State, code: int) -> str:
    """Say what is wrong with a predictor, given a code of `Reason`."""
    number, reason = Reason.from_code(code)
    entry = state.layout.inputs[number]
    if entry.spread_of is not None:
        return f"{state.layout.inputs[entry.spread_of].title} has under two whole members"
    name = "the curve" if entry.grid else "the covariate"
    name += "" if entry.name is None else f" {entry.name!r}"
    faults = {
        Reason.ABSENT: "has no values" if entry.grid else "is missing (NaN)",
        Reason.GAPS: f"misses more than max_missing={state.options.max_missing} of its values",
        Reason.INFINITE: "holds inf",
        Reason.FILL_VALUE: "holds a fill value, such as 1e20",
    }
    return f"{name} {faults[reason]}"


def unusable(state: State, reasons: Ints) -> Finding | None:
    """Find new samples that have no answer, and give the reason of each."""
    codes, counts = np.unique(reasons[reasons > 0].astype(int), return_counts=True)
    if not codes.size:
        return None
    causes = [
        f"in {count}, {_describe_reason(state, code)}"
        for code, count in zip(codes.tolist(), counts, strict=True)
    ]
    has_gaps = any(Reason.from_code(code)[1] == Reason.GAPS for code in codes.tolist())
    return Finding(
        f"{describe_curves(state, counts.sum(), reasons)} are unusable, and give NaN: "
        f"{'; '.join(causes)}.{other_fill(state.options) if has_gaps else ''}",
        MissingDataWarning,
        code="unusable",
        data={"count": int(counts.sum())},
    )


def unfinished(state: State, flags: Flags) -> Finding | None:
    if not flags.any() or state.options.fill == "conditional":
        return None
    message = f"{describe_curves(state, flags.sum(), flags)} {UNFINISHED}"
    return Finding(message, MissingDataWarning, code="unfinished", data={"count": int(flags.sum())})


def find_outside_curves(state: State, flags: Flags) -> Finding | None:
    if not flags.any():
        return None
    return Finding(
        f"{describe_curves(state, flags.sum(), flags)} lie outside the training data, "
        "so their estimates are extrapolations. model.outside(new), or the command's variable "
        "'outside', says which.",
        ExtrapolationWarning,
        code="outside",
        data={"count": int(flags.sum())},
    )


def find_training_curves(state: State, flags: Flags) -> Finding | None:
    variables = state.dataset.variables
    n_training = np.sum(variables["n_samples"].values * has_result(variables["status"].values))
    if flags.sum() <= n_training / 2:
        return None
    return Finding(
        "These are the training curves, so the answers are not held out, and any score of them "
        "will be too good. Use model.validate() or model.fitted.",
        NotHeldOutWarning,
        code="in_training",
        data={"count": int(flags.sum())},
    )


def named(flags: xr.DataArray) -> str:
    """List the labels of the first few places where the flags hold, such as "site='Ulm',
    year=2003".
    """
    places = np.argwhere(flags.values)

    def text(place: Sequence[int]) -> str:
        labels = {dim: flags.get_index(dim)[i] for dim, i in zip(flags.dims, place, strict=True)}
        return ", ".join(
            f"{dim}={label}".removesuffix(" 00:00:00") for dim, label in labels.items()
        )

    more = f"; and {len(places) - _MOST_LISTED} more" if len(places) > _MOST_LISTED else ""
    return "; ".join(map(text, places[:_MOST_LISTED])) + more


def marked(markers: xr.DataArray, what: str) -> Finding | None:
    """Find values such as -999, which were used as they are."""
    found = np.ravel(markers.values)
    if not found.any():
        return None
    marker = float(found[np.abs(found).argmax()])
    where = f" (at {named(markers != 0)})" if markers.ndim else ""
    return Finding(
        f"{what} hold {marker:.7g}{where}, far from their other values, and it was used as a "
        f"number. If it marks missing data, mask it, as in x.where(~np.isclose(x, {marker:.7g})), "
        "or declare it as the file's _FillValue.",
        MissingDataWarning,
        code="missing_data_marker",
        data={"marker": marker},
    )


def mostly_filled(state: State, n_filled: xr.DataArray) -> Finding | None:
    """Find curves that a conditional fill has all but made up, as those of a dead gauge.

    Unfinished seasons and sparse visits are that fill's purpose. So a curve is named only if the
    training ones were mostly whole, and it has next to nothing, or far less than in another cell.
    """
    if state.options.fill != "conditional":
        return None
    variables = state.dataset.variables
    size = state.schema.settings.features.n_curve_points
    if variables["n_filled"].values.sum() > size * variables["n_samples"].values.sum() / 2:
        return None
    shares = n_filled / size
    cells = [dim for dim in state.shown(state.dataset["status"]).dims if dim in shares.dims]
    has_model = xr.Variable(cells, has_result(variables["status"].values))
    lead = shares - shares.where(has_model, 1).min(cells)
    is_dead = (shares > _NEARLY_ALL) | (lead > 0.5)
    if not is_dead.any():
        return None
    where = f" (at {named(is_dead)})" if is_dead.ndim else ""
    return Finding(
        f"{int(is_dead.sum())} new curves{where} are mostly filled in, as when a gauge has "
        "stopped, so their answers are close to climatology. Check those stations.",
        MissingDataWarning,
        code="mostly_filled",
        data={"count": int(is_dead.sum())},
    )


def review_new_curves(state: State, flags: Mapping[str, Any]) -> list[Finding | None]:
    """Return the findings that every query shares, one for each of the flags."""
    return [
        unusable(state, flags["unusable_reason"]),
        unfinished(state, flags["unfinished"]),
        find_outside_curves(state, flags["outside"]),
        find_training_curves(state, flags["in_training"]),
    ]


def find_negative_estimates(state: State, estimates: xr.DataArray) -> Finding | None:
    """Find negative estimates where y never was negative.

    Snow that seldom melts is too seldom zero for that to be found as a bound.
    """
    if not state.abilities.has_distribution or state.options.bounds is not None:
        return None
    if not (estimates.data < 0).any():
        return None
    y = state.dataset.variables["response"]
    samples = state.layout.sample
    # On the plain arrays, since xarray's reductions would be a tenth of a small fit's time.
    axes = y.get_axis_num(samples)
    known = np.nan_to_num(y.data)
    slack = ROUNDING * abs(known).max(axis=axes)
    limit = np.where(known.min(axis=axes) >= -slack, -slack, -np.inf)
    if (limit == -np.inf).all():  # Every cell's y has been negative.
        return None
    cells = [dim for dim in y.dims if dim not in samples]
    count = int((estimates.variable < xr.Variable(cells, limit)).data.sum())
    if not count:
        return None
    return Finding(
        f"{count} of {estimates.size} estimates are below zero, where y never was. If y cannot be "
        "negative, fit with bounds=(0, None) (--bounds 0 none). If it can, say so with "
        "bounds=(None, None).",
        MethodWarning,
        code="below_zero",
        data={"count": count},
    )


def find_rare_chances(state: State, chances: xr.DataArray) -> Finding | None:
    """Find chances too near 0 or 1 to be trusted. A fitted tail gives any, however small."""
    if not state.abilities.has_tail:
        return None
    values = chances.variable.compute()
    n_samples = state.fewest_samples()
    nearer = np.minimum(values.data, 1 - values.data)
    # On the side of a bound, a small chance is no guess of the tail's.
    lower, upper = (state.dataset.variables[f"{s}_bound"].notnull() for s in ("lower", "upper"))
    is_held = ((values < 0.5) & lower) | ((values > 0.5) & upper)
    is_beyond = (nearer < np.log(2) / (TRUSTED_REACH * n_samples)) & ~is_held.values
    count = np.count_nonzero(is_beyond)
    if not count:
        return None
    return Finding(
        f"{count} of {chances.size} chances lie beyond the extreme of {TRUSTED_REACH * n_samples} "
        f"draws. There are as few as {n_samples} samples, and a fitted tail can be trusted only to "
        f"{TRUSTED_REACH} times that. Take them as small, not as exact.",
        ExtrapolationWarning,
        code="beyond_the_tail",
        data={"count": int(count), "n_samples": n_samples},
    )


def blurred_cdf(state: State, result: object) -> Finding | None:
    """Find cells where a CDF of raw y is far wider than the errors."""
    if not state.abilities.ranks_raw_y:
        return None
    y = state.dataset.variables["response"]
    squares = ((y - y.mean(state.layout.sample)) ** 2).mean(state.layout.sample)
    is_blurred = state.dataset.variables["cv_error"] < (1 - _WELL_PREDICTED) * squares
    count = int(is_blurred.values.sum())
    if not count:
        return None
    return Finding(
        f"The curves predict y well{describe_cells(state, count)}, and there this method's CDF "
        "stays close to climatology, so it is far too wide. Use method='auto'.",
        MethodWarning,
        code="blurred_cdf",
        data={"n_cells": count},
    )


def _flag_cells_at_bounds(state: State) -> xr.Variable:
    """Flag the cells that have a model, and some outcome on a bound."""
    variables = state.dataset.variables
    y = variables["response"]
    on_bound = (y <= variables["lower_bound"]) | (y >= variables["upper_bound"])
    is_predicted = variables["status"] == Status.OK  # Otherwise the CDF is the sample's own.
    return on_bound.any(state.layout.sample) & is_predicted


def unfitted_chance(state: State, result: object) -> Finding | None:
    """Find cells with outcomes on a bound, whose chance the method does not fit."""
    if not state.abilities.clips_to_bounds:
        return None
    count = int(_flag_cells_at_bounds(state).values.sum())
    if not count:
        return None
    return Finding(
        f"Some outcomes sit on a bound{describe_cells(state, count)}, as dry days do. This method "
        "only clips there, so the chance of a value on or near it can be far off. Use "
        "method='auto'.",
        MethodWarning,
        code="unfitted_chance",
        data={"n_cells": count},
    )


def unsuited_effect(state: State, result: object) -> Finding | None:
    """Find cells whose outcomes on a bound neither shift nor scale."""
    kinds = set(dict(state.options.effects).values())
    if not kinds:
        return None
    on_bound = _flag_cells_at_bounds(state)
    is_count = state.dataset.variables["resolution"] > 0
    count = int((on_bound & is_count).values.sum())
    if count:
        return Finding(
            f"y holds small counts{describe_cells(state, count)}, whose distribution neither "
            "shifts nor scales. The slope of their mean holds, but a chance far from the usual can "
            "be off by a factor of two or more. Fit the quantity that is counted, such as the "
            "hottest day.",
            MethodWarning,
            code="effect_on_counts",
            data={"n_cells": count},
        )
    count = int(on_bound.values.sum())
    if "shift" in kinds and count:
        return Finding(
            f"Some outcomes sit on a bound{describe_cells(state, count)}, as dry days do. A shift "
            "only clips there, so the chance of a value on or near it can be far off. Use a "
            "'scale' effect.",
            MethodWarning,
            code="shift_at_bound",
            data={"n_cells": count},
        )
    return None


def unidentified_effects(state: State, result: object = None) -> Finding | None:
    """Find covariates whose effect the training data cannot show."""
    if not state.options.effects:
        return None
    has_model = state.shown(state.dataset["status"]) == Status.OK
    is_unknown = effect_slopes.slopes(state, confidence=0.9)["slope"].isnull() & has_model
    dim = state.layout.own_dim("effect")
    names = is_unknown[dim][is_unknown.any(has_model.dims).values].values.tolist()
    if not names:
        return None
    where = describe_cells(state, int(is_unknown.any(dim).sum()))
    return Finding(
        f"The effect of {names} cannot be estimated{where}: it never varied in training, or other "
        "covariates add up to it. A comparison along it means nothing. Leave it out, or the "
        "covariates that repeat it.",
        MethodWarning,
        code="unidentified_effects",
        data={"names": names},
    )


def unknown_resolution(state: State, result: object) -> Finding | None:
    """Find counts or rounded values that an earlier release took for smooth."""
    if not (state.fitted_in_format < 4 and state.abilities.has_tail):
        return None
    y = state.dataset.variables["response"].transpose(*state.layout.cell, ...).values
    y = y.reshape(state.n_cells, -1).astype(float)
    y = y[np.isfinite(y).any(axis=1) & ~np.isinf(y).any(axis=1)]
    steps = rounding.drop_fine_steps(rounding.find(y), np.nanstd(y, axis=1))
    count = np.count_nonzero(steps)
    if not count:
        return None
    return Finding(
        f"y comes in whole steps{describe_cells(state, int(count))}, as counts do. This model was "
        "saved by an earlier release, which took it for smooth, so its chances are off. Fit it "
        "again.",
        MethodWarning,
        code="unknown_resolution",
        data={"n_cells": int(count)},
    )


# For any query that reads the CDF.
DISTRIBUTION_CHECKS = blurred_cdf, unfitted_chance, unsuited_effect, unknown_resolution

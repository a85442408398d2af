"""What a user should hear about a fit or an answer. Of lazy ones, only the shapes are known."""

import os
import sys
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from .._labelled import ensembles
from .._labelled.labels import index_of
from .._labelled.questions import Question
from .._labelled.state import State
from .._parallel.jobs import is_lazy
from ..core.distributions.bounds import ROUNDING
from ..core.distributions.levels import TRUSTED_REACH, draws
from ..core.options import Options
from ..core.pipelines.answers import UNFINISHED
from ..core.pipelines.novelty import Note
from ..core.status import Status, has_result

NARROW_SPREAD = 0.6
# Where the curves explain more than this share of y's variance, a CDF of raw y is far too wide.
_WELL_PREDICTED = 0.5
_MOST_LISTED = 6
_PACKAGE = os.path.dirname(os.path.dirname(__file__))
BEYOND_THE_SAMPLE = r"(tau|q)=\[.*asks for the extreme"  # Matches the warning of `check_draws`.


def warn(message: str | None) -> None:
    """Warn at the user's own line, however deep in the package the call is."""
    if message is None:
        return
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, UserWarning, stacklevel=depth)


def _where(state: State, count: int) -> str:
    return f" in {count} of {state.n_cells} cells" if state.layout.cell else ""


def narrow_cells(state: State) -> int:
    """How many cells of a default fit have tails that are too close to the mean."""
    if not state.abilities.ranks_raw_y:
        return 0
    return int(np.sum(state.dataset.variables["spread_ratio"].values < NARROW_SPREAD))


def _narrow_tails(state: State) -> str | None:
    if not (narrow := narrow_cells(state)):
        return None
    return (
        f"The fitted tails are too narrow{_where(state, narrow)}: spread_ratio is under "
        f"{NARROW_SPREAD}, as happens when the curves predict y well. Use method='auto'."
    )


def gaps(report: xr.Dataset, options: Options) -> str | None:
    variables = report.variables
    filled, dropped = (int(variables[name].values.sum()) for name in ("n_filled", "n_dropped"))
    is_conditional = options.fill == "conditional"
    if not (dropped or (filled and not is_conditional)):
        return None
    how = "" if is_conditional else " by interpolation"
    return (
        f"The curves have gaps: {filled} missing values were filled{how}, and {dropped} samples "
        f"were left out for missing more than max_missing={options.max_missing} of their curve, "
        f"or a covariate. See n_filled and n_dropped.{_other_fill(options)}"
    )


def _other_fill(options: Options) -> str:
    return " For long gaps, fit with fill='conditional'." * (options.fill != "conditional")


def _bad_values(state: State) -> str | None:
    causes = {
        Status.FILL_VALUES: "The data hold fill values, such as 1e20",
        Status.OUT_OF_BOUNDS: "y has values outside bounds",
    }
    counts = {
        code: int(np.sum(state.dataset.variables["status"].values == code)) for code in causes
    }
    found = [
        f"{causes[code]}{_where(state, n)}, which were not fitted."
        for code, n in counts.items()
        if n
    ]
    return " ".join([*found, "See the status in the diagnostics."]) if found else None


def blurred_cdf(state: State) -> str | None:
    """It computes the diagnostics if they are lazy."""
    if not state.abilities.ranks_raw_y:
        return None
    y = state.dataset.variables["response"]
    squares = ((y - y.mean(state.layout.sample)) ** 2).mean(state.layout.sample)
    is_blurred = state.dataset.variables["cv_error"] < (1 - _WELL_PREDICTED) * squares
    if not (count := int(is_blurred.values.sum())):
        return None
    return (
        f"The curves predict y well{_where(state, count)}, and there this method's CDF stays close "
        "to climatology, so it is far too wide. Use method='auto'."
    )


def unfitted_chance(state: State) -> str | None:
    """It computes the diagnostics if they are lazy."""
    if not state.abilities.clips_to_bounds:
        return None
    variables = state.dataset.variables
    y = variables["response"]
    on_bound = (y <= variables["lower_bound"]) | (y >= variables["upper_bound"])
    is_predicted = variables["status"] == Status.OK  # Otherwise the CDF is the sample's own.
    if not (count := int((on_bound.any(state.layout.sample) & is_predicted).values.sum())):
        return None
    return (
        f"Some outcomes sit on a bound{_where(state, count)}, as dry days do. This method only "
        "clips there, so the chance of a value on or near it can be far off. Use method='auto'."
    )


def below_zero(state: State, estimates: xr.Variable) -> str | None:
    """Snow that seldom melts is too seldom zero for that to be found as a bound."""
    if not state.abilities.has_distribution or state.options.bounds is not None:
        return None
    if not (estimates.data < 0).any():
        return None
    y, samples = state.dataset.variables["response"], state.layout.sample
    slack = ROUNDING * abs(y).max(samples)
    is_suspect = (y.min(samples) >= -slack) & (estimates < -slack)
    if not (count := int(is_suspect.sum().values)):
        return None
    return (
        f"{count} of {estimates.size} estimates are below zero, where y never was. If y cannot be "
        "negative, fit with bounds=(0, None) (--bounds 0 none). If it can, say so with "
        "bounds=(None, None)."
    )


def _same_values(a: xr.Variable, b: xr.Variable) -> bool:
    """Lazy ones are not computed, so they count only if they are the same computation."""
    if is_lazy(a) or is_lazy(b):
        return is_lazy(a) and is_lazy(b) and a.data.name == b.data.name
    return set(a.dims) == set(b.dims) and a.equals(b.transpose(*a.dims))


def _response_among_predictors(state: State) -> str | None:
    variables = state.dataset.variables
    for entry in state.layout.inputs:
        if not entry.grid and _same_values(variables[entry.variable], variables["response"]):
            return (
                f"The predictor {entry.name!r} is y itself, so the fit will seem perfect. Every "
                f"variable of the Dataset is a predictor: use .drop_vars({entry.name!r})."
            )
    return None


def _out_of_order(state: State, option: str, may_descend: bool) -> str | None:
    """For an option that takes the samples' places along the first sample dim to be times."""
    dim = state.layout.sample[0]
    labels = index_of(state.dataset, dim)
    if labels is None or not (labels.dtype.kind in "iufMm" or isinstance(labels, xr.CFTimeIndex)):
        return None
    if labels.is_monotonic_increasing or (may_descend and labels.is_monotonic_decreasing):
        return None
    return (
        f"{option} goes by the order of the samples, and their labels on {dim!r} do not rise. "
        f"If those are times, fit on the data after .sortby({dim!r})."
    )


def _brief(levels: list[float]) -> str:
    return str(levels) if len(levels) <= _MOST_LISTED else f"[{min(levels)}, ..., {max(levels)}]"


def check_draws(
    levels: Sequence[float],
    n_samples: int,
    has_tail: bool,
    tail_option: str | None,
    name: str = "tau",
) -> None:
    """`tail_option` is how the user could ask for a tail."""
    reach = n_samples * (TRUSTED_REACH if has_tail else 1)
    if not (beyond := {tau: round(draws(tau)) for tau in levels if draws(tau) > reach + 1e-6}):
        return
    outcome = "so the estimate will not be extreme enough"
    if has_tail:
        outcome = f"and a fitted tail can be trusted only to {TRUSTED_REACH} times that"
    cure = "" if has_tail or not tail_option else f" Or fit a tail, with {tail_option}."
    warn(
        f"{name}={_brief(list(beyond))} asks for the extreme of {max(beyond.values())} draws, but "
        f"there are as few as {n_samples} samples, {outcome}. Use a level nearer 0.5, or pool more "
        f"samples.{cure}"
    )


def check_levels(
    state: State, levels: Sequence[float], n_samples: int | None = None, name: str = "tau"
) -> None:
    if n_samples is None:
        n_samples = state.n_samples if state.is_lazy else state.fewest_samples()
    option = "method='auto'" if state.abilities.has_distribution else None
    check_draws(levels, n_samples, state.abilities.has_tail, option, name)


def count_unusable(estimates: xr.DataArray, status: xr.DataArray) -> tuple[int, int]:
    """Of the new curves in cells that have a model: those without an estimate, and all."""
    values = estimates.variable.isel(tau=0, missing_dims="ignore")
    fitted = xr.Variable(status.dims, has_result(status.values))
    total = int(fitted.values.sum()) * values.size // fitted.size
    return int((values.isnull() & fitted).sum().values), total


def unusable(state: State, count: int, total: int) -> str:
    return (
        f"{count} of {total} new curves are unusable, and give NaN: they miss more than "
        f"max_missing={state.options.max_missing} of their values, or hold inf or fill values."
        f"{_other_fill(state.options)}"
    )


def extrapolated(count: int, total: int) -> str:
    return (
        f"{count} of {total} new curves lie outside the training data, so their estimates are "
        "extrapolations."
    )


def review_fit(state: State, pooled_by: str | None) -> None:
    if pooled_by and state.abilities.has_distribution and not state.options.gap:
        warn(
            f"The pooled samples are taken as independent. If those of one {pooled_by} are alike, "
            f"the fit will be far too sure of itself: pass groups={pooled_by!r}. If they are not, "
            "say so with groups=False."
        )
    if state.options.gap:
        warn(_out_of_order(state, "gap", may_descend=True))
    if state.options.method == "auto" and state.options.kernel != Options.kernel:
        warn("kernel shapes the local fits, of which method='auto' has none. Leave it out.")
    for dim in state.layout.grid:
        if ensembles.looks_like_members(state.dataset, dim):
            warn(
                f"{dim!r} looks like the members of an ensemble, and was taken as part of the "
                "curve, "
                f"so their order will change the forecast. Pass member_dim={dim!r} (--member-dim)."
            )
    warn(_response_among_predictors(state))
    if not state.is_lazy:
        warn(gaps(state.dataset, state.options))
        warn(_bad_values(state))
        warn(_narrow_tails(state))
        warn(below_zero(state, state.dataset.variables["fitted"]))
    check_levels(state, state.options.tau)


def unfinished(count: int, total: int) -> str:
    return f"{count} of {total} new curves {UNFINISHED}"


def review_new_curves(question: Question) -> None:
    state, notes = question.state, question.notes
    if is_lazy(notes):
        return
    if count := np.count_nonzero(notes.values & Note.UNFINISHED):
        warn(unfinished(int(count), notes.size))
    if count := np.count_nonzero(notes.values & Note.OUTSIDE):
        warn(f"{extrapolated(int(count), notes.size)} model.outside(new) says which.")
    variables = state.dataset.variables
    n_training = np.sum(variables["n_samples"].values * has_result(variables["status"].values))
    if np.count_nonzero(notes.values & Note.SEEN) > n_training / 2:
        warn(
            "These are the training curves, so the answers are not held out, and any score of "
            "them will be too good. Use model.validate() or model.fitted."
        )


def review_estimates(state: State, estimates: xr.DataArray) -> None:
    if not is_lazy(estimates) and np.isnan(estimates.values).any():
        count, total = count_unusable(estimates, state.dataset["status"])
        warn(unusable(state, count, total) if count else None)
    review_signs(state, estimates)


def review_chances(state: State, chances: xr.DataArray) -> None:
    """A fitted tail gives any chance, however small, and only some can be trusted."""
    if is_lazy(chances) or not state.abilities.has_tail:
        return
    nearer = np.minimum(chances.values, 1 - chances.values)
    n_samples = state.fewest_samples()
    # On the side of a bound, a small chance is no guess of the tail's.
    lower, upper = (
        state.dataset.variables[f"{side}_bound"].notnull() for side in ("lower", "upper")
    )
    is_held = ((chances.variable < 0.5) & lower) | ((chances.variable > 0.5) & upper)
    is_beyond = (nearer < np.log(2) / (TRUSTED_REACH * n_samples)) & ~is_held.values
    if count := np.count_nonzero(is_beyond):
        warn(
            f"{count} of {chances.size} chances lie beyond the extreme of "
            f"{TRUSTED_REACH * n_samples} draws. There are as few as {n_samples} samples, and a "
            f"fitted tail can be trusted only to {TRUSTED_REACH} times that. Take them as small, "
            "not as exact."
        )


def review_signs(state: State, estimates: xr.DataArray) -> None:
    if not is_lazy(estimates):
        warn(below_zero(state, estimates.variable))


def review_distribution(state: State) -> None:
    if not state.is_lazy:
        review_cdf(state)


def review_cdf(state: State) -> None:
    """It computes the diagnostics if they are lazy."""
    warn(blurred_cdf(state))
    warn(unfitted_chance(state))


def review_scores(state: State, scores: xr.Dataset) -> None:
    saved, settings = state.regression.estimator, state.regression.settings
    if state.retired_as or saved.recipe(settings) != saved.for_new_fits().recipe(settings):
        warn(
            "This model was saved by an earlier release. validate refits each fold with the "
            "present method='auto', so it scores a new fit, and not this model's own answers."
        )
    if lost := [dim for dim in state.options.share_across if dim not in state.layout.cell]:
        warn(
            f"This model was cut from a map that shared across {lost}, and its folds cannot share "
            "with the cells that are gone. Validate the whole map, and select from the scores."
        )
    if scores.attrs["forward"]:
        warn(_out_of_order(state, "forward=True", may_descend=False))
    if state.is_lazy:
        return
    fitted = has_result(state.dataset.variables["status"].values)
    if count := int(np.sum(fitted & (scores.variables["n_held_out"].values == 0))):
        warn(
            f"No fold had enough samples to train on{_where(state, count)}, so the scores are NaN. "
            "Use more folds."
        )

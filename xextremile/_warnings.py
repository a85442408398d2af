"""What a user should hear about a fit or an answer. Of lazy ones, only the shapes are known."""

import os
import sys
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ._blocks.schedule import is_lazy
from ._blocks.state import State
from .core.levels import draws
from .core.status import Status, has_result

NARROW_SPREAD = 0.6
BEYOND_THE_SAMPLE = r"tau=\[.*asks for the extreme"  # Matches the warning of `check_draws`.


def warn(message: str | None) -> None:
    """Warn at the user's own line, however deep in the package the call is."""
    if message is None:
        return
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(os.path.dirname(__file__)):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, UserWarning, stacklevel=depth)


def _where(state: State, count: int) -> str:
    return f" in {count} of {state.n_cells} cells" if state.layout.cell else ""


def narrow_cells(state: State) -> int:
    """How many cells of a default fit have tails that are too close to the mean."""
    if state.options.method != "local_linear":
        return 0
    return int(np.sum(state.dataset.variables["spread_ratio"].values < NARROW_SPREAD))


def _narrow_tails(state: State) -> str | None:
    if not (narrow := narrow_cells(state)):
        return None
    return (
        f"The fitted tails are too narrow{_where(state, narrow)}: spread_ratio is under "
        f"{NARROW_SPREAD}, as happens when the curves predict y well. Use method='location_scale'."
    )


def gaps(state: State) -> str | None:
    variables = state.dataset.variables
    filled, dropped = (int(variables[name].values.sum()) for name in ("n_filled", "n_dropped"))
    if not (filled or dropped):
        return None
    return (
        f"The curves have gaps: {filled} missing values were filled by interpolation, and "
        f"{dropped} samples were left out for missing more than max_missing="
        f"{state.options.max_missing} of their curve. See n_filled and n_dropped."
    )


def _fill_values(state: State) -> str | None:
    if not (count := int(np.sum(state.dataset.variables["status"].values == Status.FILL_VALUES))):
        return None
    return (
        f"The data hold fill values, such as 1e20{_where(state, count)}, which were not fitted. "
        "Mask them, or read the files with xextremile.open_series."
    )


def fewest_samples(state: State) -> int:
    """Among the cells that have a result. It computes them if they are lazy."""
    variables = state.dataset.variables
    counts = variables["n_samples"].values[has_result(variables["status"].values)]
    return int(counts.min(initial=state.schema.n_samples))


def check_draws(levels: Sequence[float], n_samples: int, cure: str) -> None:
    beyond = {tau: round(draws(tau)) for tau in levels if draws(tau) > n_samples + 1e-9}
    if beyond:
        warn(
            f"tau={list(beyond)} asks for the extreme of {max(beyond.values())} draws, but there "
            f"are as few as {n_samples} samples, so the estimate will not be extreme enough. {cure}"
        )


def check_levels(state: State, levels: Sequence[float], n_samples: int | None = None) -> None:
    if n_samples is None:
        n_samples = state.schema.n_samples if state.is_lazy else fewest_samples(state)
    check_draws(levels, n_samples, "Use a level nearer 0.5, or pool more samples.")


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
    )


def review_fit(state: State) -> None:
    if not state.is_lazy:
        for concern in (gaps, _fill_values, _narrow_tails):
            warn(concern(state))
    check_levels(state, state.options.tau)


def review_estimates(state: State, estimates: xr.DataArray) -> None:
    if not is_lazy(estimates) and np.isnan(estimates.values).any():
        count, total = count_unusable(estimates, state.dataset["status"])
        warn(unusable(state, count, total) if count else None)

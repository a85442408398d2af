"""What a user should hear about a fit. Lazy fits stay silent: nothing is known yet."""

import warnings
from collections.abc import Iterator

import numpy as np

from ._blocks.state import State
from .core.levels import draws
from .core.status import has_result

NARROW_SPREAD = 0.6


def narrow_cells(state: State) -> int:
    """How many cells of a default fit have tails that are too close to the mean."""
    if state.options.method != "local_linear":
        return 0
    return int(np.sum(state.dataset.variables["spread_ratio"].values < NARROW_SPREAD))


def _concerns(state: State) -> Iterator[str]:
    variables, options = state.dataset.variables, state.options
    filled, dropped = (int(variables[name].values.sum()) for name in ("n_filled", "n_dropped"))
    if filled or dropped:
        yield (
            f"The curves have gaps: {filled} missing values were filled by interpolation, and "
            f"{dropped} samples were left out for missing more than max_missing="
            f"{options.max_missing} of their curve. See n_filled and n_samples in the diagnostics."
        )
    counts = variables["n_samples"].values[has_result(variables["status"].values)]
    if state.options.kind == "extremile" and counts.size:
        beyond = {tau: round(draws(tau)) for tau in options.tau if draws(tau) > counts.min() + 1e-9}
        if beyond:
            yield (
                f"tau={list(beyond)} asks for the extreme of {max(beyond.values())} draws, but "
                f"there are as few as {counts.min()} samples, so the estimate will not be extreme "
                "enough. Use a level nearer 0.5, or pool more samples."
            )
    if narrow := narrow_cells(state):
        where = f" in {narrow} of {state.n_cells} cells" if state.layout.cell else ""
        yield (
            f"The fitted tails are too narrow{where}: spread_ratio is under {NARROW_SPREAD}, as "
            "happens when the curves predict y well. Use method='location_scale'."
        )


def review(state: State) -> None:
    if not state.is_lazy:
        for concern in _concerns(state):
            warnings.warn(concern, UserWarning, stacklevel=3)

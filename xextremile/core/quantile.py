"""Linear quantile regression on the scores, by statsmodels, for comparison."""

import threading
import warnings
from collections.abc import Callable

import numpy as np

from . import fpca
from .arrays import Arrays, Floats
from .batches import Settings
from .fit import CHOICES, Field, Fit, Part, Queries, Stage
from .options import Options

FIELDS = {
    "n_components": CHOICES["n_components"],
    "coefficients": Field("coefficients for standardised y and scores", ("tau", "term")),
}
AXES: dict[str, Callable[[Settings], int]] = {"term": lambda settings: 1 + settings.n_scores}

MAX_ITERATIONS = 5000
# An outlier can make the other values tiny in standard deviations. QuantReg stops at an absolute
# error of 1e-6, so below the first of these it goes wrong; below the second, float64 does.
_DWARFED = 1e-3
_LOST_TO_ROUNDING = 1e-11
_WARNING_FILTERS = threading.Lock()  # They are global, so threads must take turns to change them.


def stages(options: Options) -> list[Stage]:
    return [Stage(_regress, _gather)]


def _solve(y: Floats, design: Floats, tau: float) -> tuple[Floats, bool]:
    """The coefficients and whether they converged. QuantReg needs y and the terms near 1."""
    from statsmodels.regression.quantile_regression import QuantReg
    from statsmodels.tools.sm_exceptions import ConvergenceWarning, IterationLimitWarning

    with _WARNING_FILTERS, warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        result = QuantReg(y, design, hasconst=True).fit(tau, vcov="iid", max_iter=MAX_ITERATIONS)
    failures = ConvergenceWarning, IterationLimitWarning
    return result.params, not any(issubclass(warning.category, failures) for warning in raised)


def _solve_exactly(y: Floats, design: Floats, tau: float) -> tuple[Floats, bool]:
    """By the dual linear program, on y scaled by its typical values and not by its outliers."""
    from scipy.optimize import linprog

    middle, spread = np.median(y), _typical_deviation(y)
    result = linprog(
        (middle - y) / spread, A_eq=design.T, b_eq=np.zeros(design.shape[1]), bounds=(tau - 1, tau)
    )
    if not result.success:
        return _solve(y, design, tau)[0], False
    coefficients = -spread * result.eqlin.marginals
    coefficients[0] += middle
    return coefficients, spread > _LOST_TO_ROUNDING


def _typical_deviation(y: Floats) -> float:
    deviations = np.abs(y - np.median(y))
    return float(np.median(deviations[deviations > 0]))


def _regress(fit: Fit, part: Part) -> tuple[Floats, Floats]:
    """This part's levels."""
    y, levels = fit.batch.y, fit.options.tau[part.of(len(fit.options.tau))]
    coefficients = np.zeros((*y.shape[:2], len(levels), fit.design.shape[2]))
    converged = np.ones(coefficients.shape[:3])
    counts = fpca.available_components(fit)
    for s, r, t in np.ndindex(converged.shape):
        terms = np.flatnonzero(fit.design[s, :, : 1 + counts[s]].any(axis=0))
        if len(terms) == 1 or not y[s, r].any():
            coefficients[s, r, t, 0] = np.quantile(y[s, r], levels[t], method="inverted_cdf")
        else:
            solve = _solve if _typical_deviation(y[s, r]) > _DWARFED else _solve_exactly
            solution = solve(y[s, r], fit.design[s][:, terms], levels[t])
            coefficients[s, r, t, terms], converged[s, r, t] = solution
    return coefficients, converged


def _gather(fit: Fit, parts: list[tuple[Floats, Floats]]) -> Arrays:
    coefficients, converged = (np.concatenate(side, axis=2) for side in zip(*parts, strict=True))
    return {
        "coefficients": coefficients,
        "converged": converged.min(axis=2) > 0,
        "n_components": fpca.available_components(fit)[:, None],
    }


def _coefficients(fit: Fit, levels: tuple[float, ...]) -> Floats:
    return fit["coefficients"][:, :, [fit.options.tau.index(tau) for tau in levels]]


def predict(fit: Fit, queries: Queries, levels: tuple[float, ...]) -> Floats:
    return queries.design[:, None] @ _coefficients(fit, levels).mT


def slopes(fit: Fit, queries: Queries, levels: tuple[float, ...]) -> Floats:
    return _coefficients(fit, levels)[:, :, None, :, 1:].repeat(queries.own.shape[1], axis=2)

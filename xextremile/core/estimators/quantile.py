"""Linear quantile regression on the scores, for comparison: by statsmodels, or exactly."""

import threading
import warnings
from dataclasses import dataclass

import numpy as np

from ..arrays import Arrays, Floats, divide
from ..engine import fpca
from ..engine.estimator_protocol import CHOICES, Abilities, Estimator
from ..engine.fit_context import CurveBlock, Fit
from ..engine.fit_inputs import Settings
from ..engine.stages import Field, Part, Stage
from ..options import Levels

_FIELDS = {
    "n_components": CHOICES["n_components"],
    "coefficients": Field("coefficients for standardised y and scores", ("tau", "term")),
}

MAX_ITERATIONS = 5000
# An outlier can make the other values tiny in standard deviations. QuantReg stops at an absolute
# error of 1e-6, so below the first of these it goes wrong; below the second, float64 does.
_DWARFED = 1e-3
_LOST_TO_ROUNDING = 1e-11
_COLLINEAR = 1e-8  # A singular value of the design, as a share of the largest.
_NUDGE = 1e-11  # Of a value's size: far above rounding, and far below what moves the loss.
_WARNING_FILTERS = threading.Lock()  # They are global, so threads must take turns to change them.


@dataclass(frozen=True)
class QuantileRegression(Estimator):
    """The estimator that `fit_quantile` runs."""

    @property
    def abilities(self) -> Abilities:
        return Abilities(kind="quantile", has_distribution=False)

    def fields(self, settings: Settings) -> dict[str, Field]:
        return _FIELDS

    def axes(self, settings: Settings) -> dict[str, list[str]]:
        covariates = [f"covariates {i + 1}" for i in range(settings.features.n_covariate_points)]
        scores = [f"score {i + 1}" for i in range(settings.n_scores)]
        return {"term": ["intercept", *covariates, *scores]}

    def stages(self, settings: Settings) -> list[Stage]:
        scan = _fit_by_simplex if settings.options.solver == "exact" else _fit_by_statsmodels
        return [Stage(scan=scan, merge=_gather, finds=(*_FIELDS, "converged"))]

    def predict(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        return queries.design[:, None] @ _coefficients(fit, levels).mT

    def slopes(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        slopes = fpca.expand_slopes(fit, _coefficients(fit, levels)[:, :, None, :, 1:])
        return slopes.repeat(queries.count, axis=2)


def _solve(y: Floats, design: Floats, tau: float) -> tuple[Floats, bool]:
    """Return the coefficients and whether they converged. QuantReg needs y and the terms near 1."""
    from statsmodels.regression.quantile_regression import QuantReg
    from statsmodels.tools.sm_exceptions import ConvergenceWarning, IterationLimitWarning

    with _WARNING_FILTERS, warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        result = QuantReg(y, design, hasconst=True).fit(tau, vcov="iid", max_iter=MAX_ITERATIONS)
    failures = ConvergenceWarning, IterationLimitWarning
    return result.params, not any(issubclass(warning.category, failures) for warning in raised)


def _solve_by_highs(y: Floats, design: Floats, tau: float) -> tuple[Floats, bool]:
    """Solve the dual linear program, on y scaled by its typical values and not by its outliers."""
    from scipy.optimize import linprog

    middle = np.median(y)
    spread = _typical_deviation(y)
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


def _fit_by_statsmodels(fit: Fit, part: Part) -> tuple[Floats, Floats]:
    """Fit this part's levels with statsmodels."""
    y = fit.batch.y
    levels = fit.options.tau[part.share(len(fit.options.tau))]
    coefficients = np.zeros((*y.shape[:2], len(levels), fit.design.shape[2]))
    converged = np.ones(coefficients.shape[:3])
    counts = fit.n_covariates + fpca.available_components(fit)
    for s, r, t in np.ndindex(converged.shape):
        terms = np.flatnonzero(fit.design[s, :, : 1 + counts[s]].any(axis=0))
        if len(terms) == 1 or not y[s, r].any():
            coefficients[s, r, t, 0] = np.quantile(y[s, r], levels[t], method="inverted_cdf")
        else:
            solve = _solve if _typical_deviation(y[s, r]) > _DWARFED else _solve_by_highs
            solution = solve(y[s, r], fit.design[s][:, terms], levels[t])
            coefficients[s, r, t, terms], converged[s, r, t] = solution
    return coefficients, converged


def _fit_by_simplex(fit: Fit, part: Part) -> tuple[Floats, Floats]:
    """Fit this part's levels with the compiled simplex method."""
    from ..compiled.simplex import quantile_fits

    batch = fit.batch
    levels = np.array(fit.options.tau[part.share(len(fit.options.tau))])
    counts = 1 + fit.n_covariates + fpca.available_components(fit)
    design = fit.design * (np.arange(fit.design.shape[2]) < counts[:, None, None])
    # The method needs independent terms, and a covariate may repeat a score.
    vectors, lengths, rotation = np.linalg.svd(design, full_matrices=False)
    is_real = lengths > _COLLINEAR * lengths[:, :1]

    # An outlier would move the mean so far that the other values lost their digits.
    middle = np.median(batch.raw_y, axis=-1, keepdims=True)
    y = divide(batch.raw_y - middle, batch.y_scale)
    nudges = np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, batch.n)
    untied = y + nudges * (np.abs(y) + _typical_sizes(y))
    found, is_optimal = quantile_fits(vectors, is_real.sum(axis=1), y, untied, levels)

    coefficients = divide(found, (lengths * is_real)[:, None, None]) @ rotation[:, None]
    coefficients[..., 0] += divide(middle - batch.y_centre, batch.y_scale)
    for s, r, t in np.argwhere(is_optimal == 0):
        solution = _solve_by_highs(batch.y[s, r], design[s], levels[t])
        coefficients[s, r, t], is_optimal[s, r, t] = solution
    return coefficients, is_optimal


def _typical_sizes(centred: Floats) -> Floats:
    """Return the median size of the values that are not zero, or one if there are none."""
    sizes = np.sort(np.abs(centred), axis=-1)
    n_zeros = np.sum(sizes == 0, axis=-1, keepdims=True)
    typical = np.take_along_axis(sizes, (sizes.shape[-1] + n_zeros - 1) // 2, axis=-1)
    return np.where(typical > 0, typical, 1)


def _gather(fit: Fit, parts: list[tuple[Floats, Floats]]) -> Arrays:
    coefficients, converged = (np.concatenate(side, axis=2) for side in zip(*parts, strict=True))
    return {
        "coefficients": coefficients,
        "converged": converged.min(axis=2) > 0,
        "n_components": fpca.available_components(fit)[:, None],
    }


def _coefficients(fit: Fit, levels: Levels) -> Floats:
    return fit["coefficients"][:, :, [fit.options.tau.index(tau) for tau in levels]]

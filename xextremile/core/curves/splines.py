"""Cubic smoothing splines, for many curves at once.

SciPy's `make_smoothing_spline` takes one curve at a time, and searches a range of penalties that
depends on the grid's units. One decomposition of the roughness here serves every curve and every
penalty.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_triangular

from ..arrays import Arrays, Floats
from .fill_values import value_status

MIN_POINTS = 4
_PENALTIES_PER_DECADE = 20


def _roughness(x: Floats) -> tuple[Floats, Floats]:
    """Return eigenvalues and vectors of the integrated squared second derivative, less its null
    space.
    """
    steps = np.diff(x)
    inner = np.arange(len(x) - 2)
    differences = np.zeros((len(inner), len(x)))
    differences[inner, inner] = 1 / steps[:-1]
    differences[inner, inner + 1] = -1 / steps[:-1] - 1 / steps[1:]
    differences[inner, inner + 2] = 1 / steps[1:]
    overlap = np.diag((steps[:-1] + steps[1:]) / 3) + np.diag(steps[1:-1] / 6, -1)
    root = solve_triangular(np.linalg.cholesky(overlap), differences, lower=True)
    _, singular, vectors = np.linalg.svd(root, full_matrices=False)
    return singular**2, vectors


def _best_penalties(roughness: Floats, coefficients: Floats) -> Floats:
    """Return each curve's penalty by generalised cross-validation."""
    low = -np.log10(roughness[0]) - 3
    high = -np.log10(roughness[-1]) + 3
    penalties = np.logspace(low, high, round((high - low) * _PENALTIES_PER_DECADE))
    removed = 1 / (1 + 1 / np.outer(roughness, penalties))
    scores = coefficients**2 @ (removed / removed.sum(axis=0)) ** 2
    return penalties[scores.argmin(axis=1), None]


def smooth(block: Arrays, x: Floats, at: Floats, derivative: int, penalty: float | None) -> Arrays:
    """Return the splines through `curves` (curve, point), skipping NaN, evaluated `at`.

    A spline is NaN outside the range that its curve covers.
    """
    order = np.argsort(x)
    x = x[order]
    curves = block["curves"][:, order].astype(float)
    result = np.full((len(curves), len(at)), np.nan)
    known = ~np.isnan(curves) & (value_status(curves) == 0)[:, None]
    patterns, which = np.unique(known, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        if pattern.sum() >= MIN_POINTS:
            rows = which.ravel() == number
            values = curves[np.ix_(rows, pattern)]
            roughness, vectors = _roughness(x[pattern])
            coefficients = (values - values[:, :1]) @ vectors.T
            strength = roughness * (
                _best_penalties(roughness, coefficients) if penalty is None else penalty
            )
            values -= (coefficients * strength / (1 + strength)) @ vectors
            spline = CubicSpline(x[pattern], values, axis=1, bc_type="natural", extrapolate=False)
            result[rows] = spline(at, derivative)
    return {"result": result}

"""The marginal likelihood of a Gaussian process at many penalties.

It needs only the kernel's tridiagonal form, which costs a fraction of its eigenvectors.
"""

import numpy as np

from ..arrays import Floats
from .jit import entry_point, helper

_USED_UP = 1e-13  # Of the trace. A kernel of low rank then has only rounding left.


@helper
def _add_two(row: Floats, a: float, u: Floats, b: float, v: Floats, count: int) -> None:
    for j in range(count):
        row[j] += a * u[j] + b * v[j]


@helper
def _times(matrix: Floats, vector: Floats, out: Floats, count: int) -> float:
    """Multiply a symmetric matrix's leading block by a vector, and return the quadratic form."""
    out[:count] = 0
    for i in range(0, count - 1, 2):
        _add_two(out, vector[i], matrix[i], vector[i + 1], matrix[i + 1], count)
    if count % 2:
        _add_two(out, vector[count - 1], matrix[count - 1], 0.0, vector, count)
    form = 0.0
    for i in range(count):
        form += out[i] * vector[i]
    return form


@helper
def _sandwich(matrix: Floats, y: Floats, v: Floats, c: float, work: Floats, count: int) -> None:
    """With H = I - c v v', turn the leading block into H K H, and each row of y into H y."""
    form = _times(matrix, v, work, count)
    for i in range(count):
        work[i] = c * (work[i] - c * form / 2 * v[i])
    for i in range(count):
        _add_two(matrix[i], -v[i], work, -work[i], v, count)
    for r in range(len(y)):
        along = 0.0
        for i in range(count):
            along += y[r, i] * v[i]
        _add_two(y[r], -c * along, v, 0.0, v, count)


@helper
def _tridiagonalise(matrix: Floats, y: Floats, diagonal: Floats, beside: Floats) -> None:
    """Make the matrix tridiagonal by Householder's reflections, which turn y too."""
    n = len(matrix)
    v = np.zeros(n)
    work = np.zeros(n)
    trace = 0.0
    for i in range(n):
        trace += matrix[i, i]
        diagonal[i] = beside[i] = 0
    left = trace
    for k in range(n - 1, -1, -1):
        diagonal[k] = matrix[k, k]
        left -= diagonal[k]
        squared = 0.0
        for i in range(k):
            v[i] = matrix[k, i]
            squared += v[i] ** 2
        if squared > 1e-200:
            beside[k] = -np.sqrt(squared) if v[k - 1] > 0 else np.sqrt(squared)
            c = 1 / (squared - beside[k] * v[k - 1])
            v[k - 1] -= beside[k]
            _sandwich(matrix, y, v, c, work, k)
        if left <= _USED_UP * trace:
            beside[k] = 0
            return


@helper
def _evaluate_penalties(
    diagonal: Floats, beside: Floats, y: Floats, penalties: Floats, freedom: float, out: Floats
) -> None:
    """Find the likelihoods from the LDL' factors of I + T / penalty, all side by side."""
    count = len(penalties)
    pivot = np.ones(count)
    solved = np.zeros(count)
    left = np.zeros(count)
    log_determinant = np.zeros(count)
    product = np.ones(count)
    for i in range(len(y)):
        for p in range(count):
            ratio = beside[i] / (penalties[p] * pivot[p])
            pivot[p] = 1 + (diagonal[i] - ratio * beside[i]) / penalties[p]
            solved[p] = y[i] - ratio * solved[p]
            left[p] += solved[p] ** 2 / pivot[p]
            product[p] *= pivot[p]
        if i % 16 == 15 or i == len(y) - 1:  # Logarithms are slow, and 16 pivots cannot overflow.
            for p in range(count):
                log_determinant[p] += np.log(product[p])
                product[p] = 1
    for p in range(count):
        out[p] = -(freedom * np.log(max(left[p], 1e-100)) + log_determinant[p]) / 2


@entry_point
def log_likelihoods(
    kernels: Floats, factors: Floats, fixed: Floats, y: Floats, penalties: Floats
) -> Floats:
    """Return the log likelihoods at the best noise variance: (set, response, view, penalty).

    The covariance is proportional to I + factor * kernel / penalty. The kernels are (set, view,
    sample, sample), and their factors (set, view). The (set, term, sample) `fixed` terms, which are
    orthonormal or zero, are projected out of them and of y.
    """
    n_sets, n_views, n, _ = kernels.shape
    out = np.zeros((n_sets, y.shape[1], n_views, len(penalties)))
    matrix = np.empty((n, n))
    turned = np.empty((y.shape[1], n))
    diagonal = np.empty(n)
    beside = np.empty(n)
    work = np.empty(n)
    for s in range(n_sets):
        freedom = n - np.sum(fixed[s] ** 2)
        for view in range(n_views):
            for i in range(n):
                for j in range(n):
                    matrix[i, j] = kernels[s, view, i, j] * factors[s, view]
                for r in range(len(turned)):
                    turned[r, i] = y[s, r, i]
            for term in range(fixed.shape[1]):
                _sandwich(matrix, turned, fixed[s, term], 1.0, work, n)
            _tridiagonalise(matrix, turned, diagonal, beside)
            for r in range(len(turned)):
                _evaluate_penalties(
                    diagonal, beside, turned[r], penalties, freedom, out[s, r, view]
                )
    return out

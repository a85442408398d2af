"""The marginal likelihood of a Gaussian process at many penalties.

It needs only the kernel's tridiagonal form, which costs a fraction of its eigenvectors. Each lane
holds one kernel, and a lane's result does not depend on what the other lanes hold. A symmetric
matrix is a table of its lower triangle, row after row.
"""

import numpy as np

from ..arrays import Floats
from .elementary import log
from .jit import entry_point, helper, inlined
from .lanes import WIDTH, Lanes, any_lane, lane_table, lanes, load, maximum, sqrt, store, where
from .least_squares import packed

_USED_UP = 1e-13  # Of the trace. A kernel of low rank then has only rounding left.
_PIVOTS_PER_LOGARITHM = 16  # Logarithms are slow, and a product of so few cannot overflow.


@inlined
def _dot(a: Floats, b: Floats, count: int) -> Lanes:
    total = lanes(0.0)
    for i in range(count):
        total += load(a, i) * load(b, i)
    return total


@helper
def _multiply(matrix: Floats, vector: Floats, out: Floats, count: int) -> None:
    """Multiply a symmetric matrix's leading block by a vector."""
    for i in range(count):
        row = packed(i)
        own = load(vector, i)
        total = load(matrix, row + i) * own
        for j in range(i):
            entry = load(matrix, row + j)
            total += entry * load(vector, j)
            store(out, j, load(out, j) + entry * own)
        store(out, i, total)


@helper
def _sandwich(matrix: Floats, y: Floats, v: Floats, c: Lanes, work: Floats, count: int) -> None:
    """With H = I - c v v', turn the leading block into H K H, and each response's y into H y."""
    _multiply(matrix, v, work, count)
    half_form = c * _dot(work, v, count) * 0.5
    for i in range(count):
        store(work, i, c * (load(work, i) - half_form * load(v, i)))
    for i in range(count):
        row = packed(i)
        own_v = load(v, i)
        own_work = load(work, i)
        for j in range(i + 1):
            entry = load(matrix, row + j) - own_v * load(work, j) - own_work * load(v, j)
            store(matrix, row + j, entry)
    for r in range(len(y)):
        values = y[r]
        along = c * _dot(values, v, count)
        for i in range(count):
            store(values, i, load(values, i) - along * load(v, i))


@helper
def _tridiagonalise(matrix: Floats, y: Floats, diagonal: Floats, beside: Floats) -> None:
    """Make the matrix tridiagonal by Householder's reflections, which turn y too."""
    n = len(diagonal)
    v = lane_table(n)
    work = lane_table(n)
    trace = lanes(0.0)
    for i in range(n):
        trace += load(matrix, packed(i) + i)
        store(diagonal, i, lanes(0.0))
        store(beside, i, lanes(0.0))
    left = trace
    is_unfinished = trace > 0.0
    for k in range(n - 1, -1, -1):
        row = packed(k)
        store(diagonal, k, where(is_unfinished, load(matrix, row + k), 0.0))
        left -= load(diagonal, k)
        if k == 0 or not any_lane(is_unfinished):
            return
        for i in range(k):
            store(v, i, load(matrix, row + i))
        squared = _dot(v, v, k)
        last = load(v, k - 1)
        length = where(last > 0.0, 0.0 - sqrt(squared), sqrt(squared))
        is_turned = is_unfinished & (squared > 1e-200)
        store(v, k - 1, last - length)
        _sandwich(matrix, y, v, where(is_turned, 1.0 / (squared - length * last), 0.0), work, k)
        is_unfinished = is_unfinished & (left > _USED_UP * trace)
        store(beside, k, where(is_turned & is_unfinished, length, 0.0))


@helper
def _evaluate_penalties(
    diagonal: Floats, beside: Floats, y: Floats, signals: Floats, freedom: Lanes, out: Floats
) -> None:
    """Find the likelihoods from the LDL' factors of I + signal * T, for each signal."""
    count = len(signals)
    per_pivot = lane_table(count)
    solved = lane_table(count)
    left = lane_table(count)
    product = lane_table(count)
    log_determinant = lane_table(count)
    for p in range(count):
        store(per_pivot, p, lanes(1.0))
        store(solved, p, lanes(0.0))
        store(left, p, lanes(0.0))
        store(product, p, lanes(1.0))
        store(log_determinant, p, lanes(0.0))
    for i in range(len(y)):
        for p in range(count):
            ratio = load(beside, i) * signals[p] * load(per_pivot, p)
            pivot = 1.0 + (load(diagonal, i) - ratio * load(beside, i)) * signals[p]
            value = load(y, i) - ratio * load(solved, p)
            store(per_pivot, p, 1.0 / pivot)
            store(solved, p, value)
            store(left, p, load(left, p) + value * value * load(per_pivot, p))
            store(product, p, load(product, p) * pivot)
        if (i + 1) % _PIVOTS_PER_LOGARITHM == 0 or i + 1 == len(y):
            for p in range(count):
                store(log_determinant, p, load(log_determinant, p) + log(load(product, p)))
                store(product, p, lanes(1.0))
    for p in range(count):
        deviance = freedom * log(maximum(load(left, p), 1e-100)) + load(log_determinant, p)
        store(out, p, deviance * -0.5)


@helper
def _fill_triangle(matrix: Floats, lane: int, kernel: Floats, factor: float) -> None:
    """Put a kernel, times its factor, in one lane of a matrix."""
    for i in range(len(kernel)):
        row = packed(i)
        for j in range(i + 1):
            matrix[row + j, lane] = kernel[i, j] * factor


@helper
def _fill_vectors(tables: Floats, lane: int, vectors: Floats) -> None:
    """Put each of some vectors in one lane of its table."""
    for number in range(len(vectors)):
        for i in range(vectors.shape[1]):
            tables[number, i, lane] = vectors[number, i]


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
    n_responses = y.shape[1]
    out = np.zeros((n_sets, n_responses, n_views, len(penalties)))
    signals = 1 / penalties
    matrix = lane_table(packed(n))
    turned = lane_table(n_responses * n).reshape(n_responses, n, WIDTH)
    terms = lane_table(fixed.shape[1] * n).reshape(fixed.shape[1], n, WIDTH)
    diagonal = lane_table(n)
    beside = lane_table(n)
    work = lane_table(n)
    found = lane_table(len(penalties))
    # The kernels of one view have the same rank, so side by side they are finished together.
    n_kernels = n_views * n_sets
    for first in range(0, n_kernels, WIDTH):
        for lane in range(WIDTH):
            view, s = divmod(min(first + lane, n_kernels - 1), n_sets)
            _fill_triangle(matrix, lane, kernels[s, view], factors[s, view])
            _fill_vectors(turned, lane, y[s])
            _fill_vectors(terms, lane, fixed[s])
        freedom = lanes(n)
        for number in range(len(terms)):
            term = terms[number]
            _sandwich(matrix, turned, term, lanes(1.0), work, n)
            freedom -= _dot(term, term, n)
        _tridiagonalise(matrix, turned, diagonal, beside)
        for r in range(n_responses):
            _evaluate_penalties(diagonal, beside, turned[r], signals, freedom, found)
            for lane in range(min(WIDTH, n_kernels - first)):
                view, s = divmod(first + lane, n_sets)
                for p in range(len(penalties)):
                    out[s, r, view, p] = found[p, lane]
    return out

"""Weighted least squares for nested models, from moments.

Symmetric and triangular matrices are packed row by row, so the model with the first k terms is
the start of the table, and one Cholesky factor serves every k. With u = L^-1 x for the query's
terms x and v = L^-1 X'Wy, that model's value at the query is the sum of u v over its terms.
"""

import numpy as np

from ..arrays import Floats, Ints
from .jit import helper, inlined
from .lanes import lanes, load, sqrt, store, where

_ROWS_IN_CACHE = 128
_SINGULAR = 1e-9


@inlined
def packed(row: int) -> int:
    """Return where a row starts in a packed triangle; also the size of the triangle above it."""
    return row * (row + 1) // 2


@helper
def tabulate(table: Floats, design: Floats, y: Floats, order: Ints, terms: int) -> None:
    """Return each curve's products of terms, followed by its terms times y."""
    for j in range(len(order)):
        curve = order[j]
        column = np.uintp(0)
        for a in range(terms + 1):
            left = design[curve, a] if a < terms else y[curve]
            for b in range(min(a + 1, terms)):
                table[j, column] = left * design[curve, b]
                column += np.uintp(1)


@helper
def accumulate(
    sums: Floats, table: Floats, width: int, order: Ints, weights: Floats, count: int
) -> None:
    """Set sums[c] to the sum over j < count of weights[j] * table[order[j], c], for c < width."""
    for a in range(width):
        store(sums, a, lanes(0.0))
    for start in range(0, count, _ROWS_IN_CACHE):
        # Four sums at a time keep the multiply-add units busy.
        for a in range(0, width, 4):
            b = min(a + 1, width - 1)
            c = min(a + 2, width - 1)
            d = min(a + 3, width - 1)
            sum_a = load(sums, a)
            sum_b = load(sums, b)
            sum_c = load(sums, c)
            sum_d = load(sums, d)
            for j in range(start, min(start + _ROWS_IN_CACHE, count)):
                weight = load(weights, j)
                row = np.uintp(order[np.uintp(j)])
                sum_a += weight * table[row, a]
                sum_b += weight * table[row, b]
                sum_c += weight * table[row, c]
                sum_d += weight * table[row, d]
            store(sums, a, sum_a)
            store(sums, b, sum_b)
            store(sums, c, sum_c)
            store(sums, d, sum_d)


@helper
def factorize(moments: Floats, terms: int) -> None:
    """Find the Cholesky factor in place, with the diagonal inverted.

    A term that earlier ones all but determine is dropped, with every term after it: its diagonal
    entry is zero. A term that is zero throughout is dropped alone.
    """
    negligible = _SINGULAR**2 * load(moments, 0)
    sound = lanes(1.0)
    for a in range(terms):
        pivot = load(moments, packed(a) + a)
        size = pivot
        for c in range(a):
            pivot -= load(moments, packed(a) + c) * load(moments, packed(a) + c)
        independent = pivot > _SINGULAR * size + negligible
        sound = where(independent, sound, where(size > 0.0, 0.0, sound))
        inverse = where(independent, sound / sqrt(pivot), 0.0)
        store(moments, packed(a) + a, inverse)
        for b in range(a + 1, terms):
            entry = load(moments, packed(b) + a)
            for c in range(a):
                entry -= load(moments, packed(b) + c) * load(moments, packed(a) + c)
            store(moments, packed(b) + a, entry * inverse)


@helper
def solve_lower(factor: Floats, vector: Floats, terms: int) -> None:
    """Replace the vector by L^-1 times it."""
    for a in range(terms):
        entry = load(vector, a)
        for c in range(a):
            entry -= load(factor, packed(a) + c) * load(vector, c)
        store(vector, a, entry * load(factor, packed(a) + a))


@helper
def solve_upper(factor: Floats, vector: Floats, terms: int) -> None:
    """Replace the vector by L'^-1 times it. Applied to v, this gives the coefficients."""
    for a in range(terms - 1, -1, -1):
        entry = load(vector, a)
        for c in range(a + 1, terms):
            entry -= load(factor, packed(c) + a) * load(vector, c)
        store(vector, a, entry * load(factor, packed(a) + a))


@helper
def whiten_query(factor: Floats, vector: Floats, query: Floats, terms: int) -> None:
    """Set the vector to L^-1 x, for one query x that all lanes share."""
    for a in range(terms):
        store(vector, a, lanes(query[a]))
    solve_lower(factor, vector, terms)

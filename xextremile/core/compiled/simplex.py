"""Linear quantile regression, solved exactly by Barrodale and Roberts's simplex method.

A best fit passes through as many samples as it has terms: the basis. Every other sample pulls on it
with the force tau from above, or 1 - tau from below. The fit is optimal when the basis can balance
those pulls with forces in the same range. Otherwise the most overloaded sample is let go, and the
fit tilts until the loss stops falling, at a sample that then takes its place.

SciPy's HiGHS gives the same loss, but takes milliseconds just to start.
"""

import numpy as np

from ..arrays import Floats, Ints
from .jit import entry_point, helper

_SLACK = 1e-10  # In forces, which are at most one.
_PARALLEL = 1e-9  # A sample that the tilt moves less than this would make the basis singular.
_STEPS_PER_SAMPLE = 20  # A level takes a few steps for each term. This only guards against cycles.


@helper
def _first_basis(design: Floats, terms: int) -> Ints:
    """Return samples that are far from collinear: each is the farthest from the span of
    the others.
    """
    rest = design.copy()
    basis = np.zeros(terms, dtype=np.intp)
    for k in range(terms):
        longest = 0.0
        for i in range(len(rest)):
            length = 0.0
            for a in range(terms):
                length += rest[i, a] ** 2
            if length > longest:
                longest = length
                basis[k] = i
        chosen = rest[basis[k]].copy()
        for i in range(len(rest)):
            along = 0.0
            for a in range(terms):
                along += rest[i, a] * chosen[a]
            for a in range(terms):
                rest[i, a] -= along / longest * chosen[a]
    return basis


@helper
def _invert(design: Floats, basis: Ints, work: Floats) -> None:
    """Do Gauss-Jordan elimination, which leaves the basis's inverse in the right half of `work`."""
    terms = len(basis)
    for k in range(terms):
        for a in range(terms):
            work[k, a] = design[basis[k], a]
            work[k, terms + a] = 1.0 if a == k else 0.0
    for k in range(terms):
        pivot = k
        for row in range(k + 1, terms):
            if abs(work[row, k]) > abs(work[pivot, k]):
                pivot = row
        size = work[pivot, k]
        for a in range(2 * terms):
            swapped = work[pivot, a]
            work[pivot, a] = work[k, a]
            work[k, a] = swapped / size
        for row in range(terms):
            factor = work[row, k] if row != k else 0.0
            for a in range(2 * terms):
                work[row, a] -= factor * work[k, a]


@helper
def _through_basis(work: Floats, basis: Ints, y: Floats, coefficients: Floats) -> None:
    terms = len(basis)
    for a in range(terms):
        coefficients[a] = 0.0
        for k in range(terms):
            coefficients[a] += work[a, terms + k] * y[basis[k]]


@helper
def _residual(design: Floats, y: Floats, coefficients: Floats, i: int, terms: int) -> float:
    residual = y[i]
    for a in range(terms):
        residual -= design[i, a] * coefficients[a]
    return residual


@helper
def _most_overloaded(design: Floats, side: Ints, work: Floats, tau: float) -> tuple[int, float]:
    """Return a place in the basis, and how far its force is over tau, or (negative) under tau
    - 1.
    """
    terms = len(work)
    pull = np.zeros(terms)
    for i in range(len(side)):
        force = 0.0 if side[i] == 0 else (tau if side[i] > 0 else tau - 1)
        for a in range(terms):
            pull[a] += force * design[i, a]
    worst = 0
    overload = 0.0
    for k in range(terms):
        force = 0.0
        for a in range(terms):
            force -= pull[a] * work[a, terms + k]
        excess = force - min(max(force, tau - 1), tau)
        if abs(excess) > abs(overload):
            worst = k
            overload = excess
    return worst, overload


@helper
def _optimise(design: Floats, y: Floats, tau: float, basis: Ints, side: Ints, work: Floats) -> bool:
    """Pivot to the optimum.

    `side` is 1 for a sample above the fit, -1 below, and 0 in the basis.
    """
    n = len(y)
    terms = len(basis)
    coefficients = np.zeros(terms)
    reached_at = np.empty(n)
    speed = np.empty(n)
    for _ in range(_STEPS_PER_SAMPLE * n):
        leaving, overload = _most_overloaded(design, side, work, tau)
        if abs(overload) <= _SLACK:
            return True
        direction = 1 if overload > 0 else -1
        _through_basis(work, basis, y, coefficients)
        for i in range(n):
            speed[i] = 0.0  # At which the tilt brings the fit nearer to the sample.
            for a in range(terms):
                speed[i] -= direction * side[i] * design[i, a] * work[a, terms + leaving]
            reached_at[i] = np.inf
            if speed[i] > _PARALLEL:
                reached_at[i] = side[i] * _residual(design, y, coefficients, i, terms) / speed[i]

        # Each sample that the fit passes pulls the other way, and so takes from the overload.
        remaining = abs(overload)
        for i in np.argsort(reached_at):
            if reached_at[i] == np.inf:
                return False
            remaining -= speed[i]
            if remaining <= _SLACK:
                side[basis[leaving]] = direction
                basis[leaving] = i
                side[i] = 0
                break
            side[i] = -side[i]
        _invert(design, basis, work)
    return False


@entry_point
def quantile_fits(
    design: Floats, ranks: Ints, y: Floats, untied: Floats, levels: Floats
) -> tuple[Floats, Floats]:
    """Return coefficients (set, response, level, term), and one where they are optimal.

    The first `ranks` terms of the (set, sample, term) design must be independent. The basis is
    found for `untied`, which is y with its ties broken, since ties can make the method cycle.
    """
    n_sets, n_responses, n = y.shape
    found = np.zeros((n_sets, n_responses, len(levels), design.shape[2]))
    is_optimal = np.zeros((n_sets, n_responses, len(levels)))
    for s in range(n_sets):
        terms = ranks[s]
        start = _first_basis(design[s], ranks[s])
        work = np.empty((terms, 2 * terms))
        coefficients = np.zeros(terms)
        for r in range(n_responses):
            basis = start.copy()
            side = np.empty(n, dtype=np.intp)
            _invert(design[s], basis, work)
            _through_basis(work, basis, untied[s, r], coefficients)
            for i in range(n):
                side[i] = (
                    1 if _residual(design[s], untied[s, r], coefficients, i, terms) > 0 else -1
                )
            for i in basis:
                side[i] = 0
            for t in range(len(levels)):  # Each level starts from the fit of the last.
                is_optimal[s, r, t] = _optimise(
                    design[s], untied[s, r], levels[t], basis, side, work
                )
                _through_basis(work, basis, y[s, r], found[s, r, t])
    return found, is_optimal

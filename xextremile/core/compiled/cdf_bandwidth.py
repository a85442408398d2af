"""Chagny and Roche's choice of a bandwidth for the conditional CDF. Lanes are queries."""

import numpy as np

from ..arrays import Floats, Ints
from .jit import entry_point, helper, inlined
from .lanes import WIDTH, Lanes, lane_table, lanes, load, maximum, store, where
from .least_squares import packed
from .weighting import TIED, eight_queries, invert, kernel_weight, leave_out

_STEPS = 16  # Steps of the CDFs held at once, so that they stay in the fastest cache.


@helper
def _reach(counts: Floats, totals: Floats, tile: Floats, inverse: Floats, kernel: int) -> None:
    """For each candidate, return the number of curves strictly within it and their total weight."""
    for c in range(len(inverse)):
        count = lanes(0.0)
        total = lanes(0.0)
        for j in range(len(tile)):
            u_squared = load(tile, j) * inverse[c]
            count += where(u_squared < TIED, 1.0, 0.0)
            total += kernel_weight(kernel, u_squared)
        store(counts, c, count)
        store(totals, c, total)


@inlined
def _add_four_products(gram: Floats, steps: Floats, a: int, b: int) -> None:
    """Multiply rows a and a + 1 with rows b and b + 1, in half the loads of one by one."""
    top = packed(a) + b
    bottom = packed(a + 1) + b
    p00 = load(gram, top)
    p01 = lanes(0.0)
    p10 = load(gram, bottom)
    p11 = load(gram, bottom + 1)
    for j in range(_STEPS):
        a0 = load(steps, a * _STEPS + j)
        a1 = load(steps, (a + 1) * _STEPS + j)
        b0 = load(steps, b * _STEPS + j)
        b1 = load(steps, (b + 1) * _STEPS + j)
        p00 = p00 + a0 * b0
        p01 = p01 + a0 * b1
        p10 = p10 + a1 * b0
        p11 = p11 + a1 * b1
    store(gram, top, p00)
    store(gram, bottom, p10)
    store(gram, bottom + 1, p11)
    if b < a:  # Else it lies above the diagonal.
        store(gram, top + 1, load(gram, top + 1) + p01)


@helper
def _integrate_products(
    gram: Floats,
    running: Floats,
    steps: Floats,
    tile: Floats,
    root_gaps: Floats,
    totals: Floats,
    inverse: Floats,
    kernel: int,
) -> None:
    """Set gram[a, b] to the exact integral of F_a F_b over y, for every pair of candidates."""
    n_candidates = len(inverse)
    for pair in range(packed(n_candidates)):
        store(gram, pair, lanes(0.0))
    for c in range(n_candidates):
        store(running, c, lanes(0.0))
    for start in range(0, len(tile), _STEPS):
        size = min(_STEPS, len(tile) - start)
        for c in range(n_candidates):
            cdf = load(running, c)
            share = where(load(totals, c) > 0.0, 1.0 / load(totals, c), 0.0)
            for j in range(size):
                cdf += share * kernel_weight(kernel, load(tile, start + j) * inverse[c])
                store(steps, c * _STEPS + j, cdf * root_gaps[np.uintp(start + j)])
            for j in range(size, _STEPS):
                store(steps, c * _STEPS + j, lanes(0.0))
            store(running, c, cdf)
        for a in range(0, n_candidates, 2):
            for b in range(0, a + 1, 2):
                _add_four_products(gram, steps, a, b)


@helper
def _least_risk(gram: Floats, counts: Floats, candidates: Floats, penalty: float) -> Lanes:
    """Return the first candidate that minimises A + V; the widest if V is infinite for all."""
    best = lanes(candidates[-1])
    least = lanes(np.inf)
    for a in range(len(candidates)):
        bias = lanes(0.0)
        for b in range(a):
            squares = load(gram, packed(a) + a) + load(gram, packed(b) + b)
            difference = squares - 2.0 * load(gram, packed(a) + b)
            bias = maximum(bias, difference - penalty / load(counts, b))
        risk = bias + penalty / load(counts, a)
        better = risk < least * TIED
        best = where(better, candidates[a], best)
        least = where(better, risk, least)
    return best


@entry_point
def choose_cdf_bandwidths(
    squared: Floats,  # (set, query, sample)
    own: Ints,  # (set, query)
    candidates: Floats,  # (set, candidate), ascending, and even in number
    y_order: Ints,  # (set, response, sample)
    root_gaps: Floats,  # (set, response, sample): the root of the step to the next larger y
    penalty: float,  # kappa ln(n)
    kernel: int,
) -> Floats:
    """Return the bandwidth of each query, as (set, response, query)."""
    n_sets, n_responses, n = y_order.shape
    n_queries = own.shape[1]
    n_candidates = candidates.shape[1]
    chosen = np.empty((n_sets, n_responses, n_queries))
    every = np.arange(n)
    place = np.arange(n)
    inverse = np.empty(n_candidates)
    tile = lane_table(n)
    gram = lane_table(packed(n_candidates))
    best = lane_table(1)
    counts = lane_table(n_candidates)
    totals = lane_table(n_candidates)
    running = lane_table(n_candidates)
    steps = lane_table(n_candidates * _STEPS)
    for s in range(n_sets):
        for c in range(n_candidates):
            inverse[c] = 1 / (candidates[s, c] * candidates[s, c])
        for first in range(0, n_queries, WIDTH):
            eight_queries(tile, squared[s], first, every)
            leave_out(tile, own[s], first, every)
            _reach(counts, totals, tile, inverse, kernel)
            for r in range(n_responses):
                invert(place, y_order[s, r])
                eight_queries(tile, squared[s], first, y_order[s, r])
                leave_out(tile, own[s], first, place)
                gaps = root_gaps[s, r]
                _integrate_products(gram, running, steps, tile, gaps, totals, inverse, kernel)
                store(best, 0, _least_risk(gram, counts, candidates[s], penalty))
                for lane in range(min(WIDTH, n_queries - first)):
                    chosen[s, r, first + lane] = best[0, lane]
    return chosen

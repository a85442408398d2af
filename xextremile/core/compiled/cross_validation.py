"""Leave-one-out errors of the local linear mean. Lanes are candidate bandwidths."""

import numpy as np

from ..arrays import Floats, Ints
from .jit import entry_point, helper
from .lanes import WIDTH, lane_table, lanes, load, store
from .least_squares import accumulate, factorize, packed, solve_lower, tabulate, whiten_query
from .weighting import GAUSSIAN, TIED, one_query, weigh_neighbors


@helper
def _count_in_reach(ascending: Floats, radius_squared: float, kernel: int) -> int:
    """Return how many of the sorted neighbours can get weight; the nearest always can."""
    n = len(ascending)
    if kernel == GAUSSIAN:
        return n
    reach = max(radius_squared, min(ascending[0, 0], ascending[1, 0]) / TIED)
    low = 2
    high = n
    while low < high:
        middle = (low + high) // 2
        if reach < ascending[middle, 0] < np.inf:
            high = middle
        else:
            low = middle + 1
    return low


@entry_point
def leave_one_out_errors(
    squared: Floats,  # (set, query, sample)
    nearest_first: Ints,  # (set, query, sample)
    own: Ints,  # (set, query)
    radii_squared: Floats,  # (set, query, group, lane), ascending
    design: Floats,  # (set, sample, term)
    n_terms: Ints,  # (set,)
    y: Floats,  # (set, response, sample)
    kernel: int,
) -> Floats:
    """Sum the squared errors over the queries, as (set, response, group, last term, lane)."""
    n_sets, n_responses, n = y.shape
    n_groups = radii_squared.shape[2]
    most = design.shape[2]
    errors = np.zeros((n_sets, n_responses, n_groups, most, WIDTH))
    table = np.empty((n, packed(most + 1)))
    every = np.arange(n)
    tile = lane_table(n)
    weights = lane_table(n)
    weighted_y = lane_table(n)
    factor = lane_table(packed(most + 1))
    u = lane_table(most)
    for s in range(n_sets):
        terms = n_terms[s]
        # The first response's sums come with the moments, in the rows after them.
        tabulate(table, design[s], y[s, 0], every, terms)
        v = factor[packed(terms) :]
        for q in range(own.shape[1]):
            order = nearest_first[s, q]
            curve = own[s, q]
            one_query(tile, squared[s, q], order, curve)
            for group in range(n_groups):
                count = _count_in_reach(tile, radii_squared[s, q, group, WIDTH - 1], kernel)
                weigh_neighbors(weights, tile, count, load(radii_squared[s, q], group), kernel)
                accumulate(factor, table, packed(terms) + terms, order, weights, count)
                factorize(factor, terms)
                whiten_query(factor, u, design[s, curve], terms)
                for r in range(n_responses):
                    if r > 0:
                        for j in range(count):
                            store(weighted_y, j, load(weights, j) * y[s, r, np.uintp(order[j])])
                        accumulate(v, design[s], terms, order, weighted_y, count)
                    solve_lower(factor, v, terms)
                    residual = lanes(y[s, r, curve])
                    sums = errors[s, r, group]
                    for a in range(terms):
                        residual -= load(u, a) * load(v, a)
                        store(sums, a, load(sums, a) + residual * residual)
    return errors

"""Candidate smoothers for the location-scale method.

Lanes are seven bandwidths and, last, a global fit that weights all curves alike.
"""

import numpy as np

from ..arrays import Floats, Ints
from .jit import helper, kernel
from .lanes import WIDTH, lane_table, lanes, load, store, where
from .least_squares import (
    accumulate,
    factorize,
    packed,
    solve_lower,
    solve_upper,
    tabulate,
    whiten_query,
)
from .weighting import TIED, one_query, weigh_neighbors


@helper
def _list_neighbors(order: Ints, squared: Floats, widest: float) -> int:
    """Put the curves within the widest local radius in `order`, and count them."""
    count = 0
    if widest < np.inf:
        for j in range(len(squared)):
            order[np.uintp(count)] = j
            count += int(squared[j] * TIED <= widest)
    return count


@kernel
def candidate_fits(
    squared: Floats,  # (set, query, sample)
    own: Ints,  # (set, query)
    radii_squared: Floats,  # (set, query, lane): ascending, infinite in a global lane
    query_design: Floats,  # (set, response, query, term)
    design: Floats,  # (set, response, sample, term)
    n_terms: Ints,  # (set,)
    target: Floats,  # (set, response, sample)
    precision: Floats,  # (set, response, sample): a weight for each curve
    ridge: Floats,  # (1, lane)
    shape: int,
    shares: Floats,  # shaped like the values, or empty
) -> tuple[Floats, Floats]:
    """Every nested model's value at each query, as (set, response, query, last term, lane).

    Given each model's share in an average, it also returns the coefficients of that average,
    still to be summed over the lanes.
    """
    n_sets, n_responses, n, most = design.shape
    n_queries = own.shape[1]
    values = np.zeros((n_sets, n_responses, n_queries, most, WIDTH))
    coefficients = np.zeros(shares.shape)
    every, order, tile, weights = np.arange(n), np.arange(n), lane_table(n), lane_table(n)
    moments, everyone = lane_table(packed(most + 1)), np.empty(packed(most + 1))
    u = lane_table(most)
    for s in range(n_sets):
        terms = n_terms[s]
        width = packed(terms) + terms
        table, v = np.empty((n, width)), moments[packed(terms) :]
        for r in range(n_responses):
            tabulate(table, design[s, r], target[s, r], every, terms)
            for c in range(width):
                everyone[c] = 0.0
            for j in range(n):
                for c in range(width):
                    table[j, c] *= precision[s, r, j]
                    everyone[c] += table[j, c]
            for q in range(n_queries):
                curve, radii = own[s, q], load(radii_squared[s], q)
                count = _list_neighbors(order, squared[s, q], radii_squared[s, q, WIDTH - 2])
                one_query(tile, squared[s, q], order[:count], curve)
                weigh_neighbors(weights, tile, count, radii, shape)
                accumulate(moments, table, width, order, weights, count)
                for c in range(width):
                    others = everyone[c] - table[curve, c] if curve >= 0 else everyone[c]
                    store(moments, c, where(radii < np.inf, load(moments, c), others))
                for a in range(1, terms):
                    store(moments, packed(a) + a, load(moments, packed(a) + a) + load(ridge, 0))
                factorize(moments, terms)
                whiten_query(moments, u, query_design[s, r, q], terms)
                solve_lower(moments, v, terms)
                value, nested = lanes(0.0), values[s, r, q]
                for a in range(terms):
                    value += load(u, a) * load(v, a)
                    store(nested, a, value)
                if shares.size:
                    share, averaged = lanes(0.0), coefficients[s, r, q]
                    for a in range(terms - 1, -1, -1):
                        share += load(shares[s, r, q], a)
                        store(averaged, a, share * load(v, a))
                    solve_upper(moments, averaged, terms)
    return values, coefficients

"""Nested least-squares fits for the averaging methods. Lanes are bandwidths."""

import numpy as np

from ..arrays import Floats, Ints
from .jit import entry_point, helper, inlined
from .lanes import WIDTH, Lanes, lane_table, lanes, load, store, where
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
def _list_neighbors(order: Ints, squared: Floats, radii_squared: Floats) -> int:
    """Put the curves within the widest local radius in `order`, and count them."""
    widest = -1.0
    for radius in radii_squared:
        if radius < np.inf:
            widest = max(widest, radius)
    count = 0
    for j in range(len(squared)):
        order[np.uintp(count)] = j
        count += int(squared[j] * TIED <= widest)
    return count


@helper
def _weigh_and_sum(table: Floats, precision: Floats, sums: Floats) -> None:
    """Multiply each curve's row by its precision, and add up all the rows."""
    for c in range(table.shape[1]):
        sums[c] = 0.0
    for j in range(len(table)):
        for c in range(table.shape[1]):
            table[j, c] *= precision[j]
            sums[c] += table[j, c]


@inlined
def _fill_global_lanes(
    moments: Floats, everyone: Floats, table: Floats, left_out: Ints, radii_squared: Lanes
) -> None:
    """Give a global fit the moments of all curves, less those of the few that are left out."""
    is_local = radii_squared < np.inf
    for c in range(table.shape[1]):
        store(moments, c, where(is_local, load(moments, c), everyone[c]))
    for curve in left_out:
        if curve >= 0:
            for c in range(table.shape[1]):
                store(moments, c, load(moments, c) - where(is_local, 0.0, table[curve, c]))


@inlined
def _running_products(sums: Floats, left: Floats, right: Floats, terms: int) -> None:
    total = lanes(0.0)
    for a in range(terms):
        total += load(left, a) * load(right, a)
        store(sums, a, total)


@helper
def _average_coefficients(
    averaged: Floats, factor: Floats, v: Floats, shares: Floats, terms: int
) -> None:
    share = lanes(0.0)  # Of all the models that have term a.
    for a in range(terms - 1, -1, -1):
        share += load(shares, a)
        store(averaged, a, share * load(v, a))
    solve_upper(factor, averaged, terms)


@entry_point
def candidate_fits(
    squared: Floats,  # (set, query, sample); no samples if all lanes are global
    left_out: Ints,  # (set, query, any): the query's own curve first; padded with -1
    radii_squared: Floats,  # (set, query, lane): infinite in a global lane
    query_design: Floats,  # (set, response, query, term)
    design: Floats,  # (set, response, sample, term)
    n_terms: Ints,  # (set,)
    target: Floats,  # (set, response, sample)
    precision: Floats,  # (set, response, sample): a weight for each curve
    ridge: Floats,  # (1, lane)
    kernel: int,
    shares: Floats,  # shaped like the values, or empty
    keep_variances: bool,
) -> tuple[Floats, Floats, Floats]:
    """Return every nested model's value at each query, as (set, response, query, last term, lane).

    Given each model's share in an average, the second result has the coefficients of that average,
    still to be summed over the lanes. The third, if asked for, has x' (X'WX)^-1 x for each value.
    """
    n_sets, n_responses, n, most = design.shape
    n_queries = left_out.shape[1]
    values = np.zeros((n_sets, n_responses, n_queries, most, WIDTH))
    coefficients = np.zeros(shares.shape)
    variances = np.zeros((n_sets, n_responses, n_queries * keep_variances, most, WIDTH))
    every = np.arange(n)
    order = np.arange(n)
    tile = lane_table(n)
    weights = lane_table(n)
    moments = lane_table(packed(most + 1))
    u = lane_table(most)
    everyone = np.empty(packed(most + 1))
    for s in range(n_sets):
        terms = n_terms[s]
        width = packed(terms) + terms
        table = np.empty((n, width))
        v = moments[packed(terms) :]  # The sums with the target follow the moments.
        for r in range(n_responses):
            tabulate(table, design[s, r], target[s, r], every, terms)
            _weigh_and_sum(table, precision[s, r], everyone)
            for q in range(n_queries):
                radii = load(radii_squared[s], q)
                count = _list_neighbors(order, squared[s, q], radii_squared[s, q])
                one_query(tile, squared[s, q], order[:count], left_out[s, q, 0])
                weigh_neighbors(weights, tile, count, radii, kernel)
                accumulate(moments, table, width, order, weights, count)
                _fill_global_lanes(moments, everyone, table, left_out[s, q], radii)
                for a in range(1, terms):
                    store(moments, packed(a) + a, load(moments, packed(a) + a) + load(ridge, 0))
                factorize(moments, terms)
                whiten_query(moments, u, query_design[s, r, q], terms)
                solve_lower(moments, v, terms)
                _running_products(values[s, r, q], u, v, terms)
                if keep_variances:
                    _running_products(variances[s, r, q], u, u, terms)
                if shares.size:
                    _average_coefficients(coefficients[s, r, q], moments, v, shares[s, r, q], terms)
    return values, coefficients, variances

"""The paper's conditional CDF, its equation 8, and its weighted local fit, its equation 9.

`estimators.local_linear` states both. The code works on eight queries at once, one in each lane of
a SIMD vector, and a "tile" holds their squared distances to the training curves.
"""

import numpy as np

from ..arrays import Floats, Ints
from .elementary import LOG_ZERO, exp
from .jit import entry_point, helper
from .lanes import WIDTH, Lanes, any_lane, lane_table, lanes, load, maximum, sqrt, store, where
from .least_squares import accumulate, factorize, packed, solve_lower, solve_upper, tabulate
from .tails import tail_probabilities, take_logs
from .weighting import (
    NO_WEIGHT,
    eight_queries,
    invert,
    kernel_weight,
    leave_out,
    query_in_lane,
    weigh_neighbors,
)


@helper
def _weigh_for_cdf(weights: Floats, tile: Floats, inverse_squared: Floats, kernel: int) -> None:
    """Set the weights L_F(d / hF_i) of equation 8, or equal ones if no curve reaches x."""
    total = lanes(0.0)
    for j in range(len(tile)):
        store(weights, j, kernel_weight(kernel, load(tile, j) * inverse_squared[j]))
        total += load(weights, j)
    if any_lane(total < NO_WEIGHT):
        for j in range(len(tile)):
            is_stand_in = (total < NO_WEIGHT) & (load(tile, j) < np.inf)
            store(weights, j, where(is_stand_in, 1.0, load(weights, j)))


@helper
def _multiply_by_J(weights: Floats, log_tail: Floats, power: float) -> None:
    """Multiply the weights by J_tau, which is the tail probability to the power r - 1.

    A constant factor changes no fit, so the largest J is taken as one, and cannot underflow.
    """
    largest = lanes(LOG_ZERO)
    for j in range(len(weights)):
        largest = maximum(largest, where(load(weights, j) > 0.0, load(log_tail, j), LOG_ZERO))
    for j in range(len(weights)):
        product = load(weights, j) * exp(power * (load(log_tail, j) - largest))
        store(weights, j, where(load(weights, j) > 0.0, product, 0.0))


@helper
def _guarded_estimate(u: Floats, v: Floats, terms: int, low: Lanes, high: Lanes) -> Lanes:
    """Return alpha, from the most components that keep it between `low` and `high`.

    The entries of `v` for the components that are dropped become zero.
    """
    running = load(u, 0) * load(v, 0)
    value = running
    last = lanes(0.0)
    for a in range(1, terms):
        running += load(u, a) * load(v, a)
        tame = (running >= low) & (running <= high)
        value = where(tame, running, value)
        last = where(tame, a, last)
    for a in range(1, terms):
        store(v, a, where(last >= a, load(v, a), 0.0))
    return value


@helper
def _margin(at: Floats, terms: int, y_range: float) -> Lanes:
    """Return how far past the observed responses a fit may go before it counts as wild.

    That is their range, or for a distant query as far as any global linear fit could go.
    """
    size = lanes(0.0)
    for a in range(1, terms):
        size += load(at, a) * load(at, a)
    return maximum(sqrt(size), y_range)


@entry_point
def fit_extremiles(
    squared: Floats,  # (set, query, sample)
    own: Ints,  # (set, query)
    query_design: Floats,  # (set, query, term)
    radius_squared: Floats,  # (set, response, query)
    design: Floats,  # (set, sample, term)
    n_terms: Ints,  # (set, response)
    y: Floats,  # (set, response, sample)
    y_order: Ints,  # (set, response, sample)
    sorted_y: Floats,  # (set, response, sample)
    cdf_inverse_squared: Floats,  # (set, response, sample), in the order of y
    levels: Floats,  # (level, 3): tau, r(tau), the bandwidth's factor
    kernel: int,
    cdf_kernel: int,
    n_outputs: int,
) -> Floats:
    """Return alpha and then the slopes, as (set, response, query, level, output)."""
    n_sets, n_responses, n = y.shape
    n_queries = own.shape[1]
    most = design.shape[2]
    result = np.zeros((n_sets, n_responses, n_queries, len(levels), n_outputs))
    every = np.arange(n)
    place = np.arange(n)
    tile = lane_table(n)
    weights = lane_table(n)
    below = lane_table(n)
    above = lane_table(n)
    moments = lane_table(packed(most + 1))
    at = lane_table(most)
    u = lane_table(most)
    radius = lane_table(1)
    for s in range(n_sets):
        for r in range(n_responses):
            terms = n_terms[s, r]
            order = y_order[s, r]
            table = np.empty((n, packed(terms) + terms))
            v = moments[packed(terms) :]
            tabulate(table, design[s], y[s, r], order, terms)
            invert(place, order)
            lowest = sorted_y[s, r, 0]
            highest = sorted_y[s, r, n - 1]
            for first in range(0, n_queries, WIDTH):
                for lane in range(WIDTH):
                    q = query_in_lane(first, lane, n_queries)
                    radius[0, lane] = radius_squared[s, r, q]
                    for a in range(terms):
                        at[a, lane] = query_design[s, q, a]
                margin = _margin(at, terms, highest - lowest)
                # Equation 8: F(Y_i | x), and 1 - F for the levels below one half.
                eight_queries(tile, squared[s], first, order)
                _weigh_for_cdf(weights, tile, cdf_inverse_squared[s, r], cdf_kernel)
                tail_probabilities(below, above, weights, sorted_y[s, r])
                take_logs(below, below)
                take_logs(above, above)
                leave_out(tile, own[s], first, place)
                for t in range(len(levels)):
                    tau = levels[t, 0]
                    draws = levels[t, 1]
                    factor = levels[t, 2]
                    # The weights of equation 9: W_i = L(d / h) J_tau(F(Y_i | x)).
                    weigh_neighbors(weights, tile, n, load(radius, 0) * (factor * factor), kernel)
                    if tau != 0.5:
                        _multiply_by_J(weights, below if tau > 0.5 else above, draws - 1)
                    # Equation 10: weighted least squares, by the Cholesky factor C of Phi' W Phi.
                    # With C u = the terms at x and C v = Phi' W Y, alpha is the product u . v.
                    accumulate(moments, table, table.shape[1], every, weights, n)
                    factorize(moments, terms)
                    for a in range(terms):
                        store(u, a, load(at, a))
                    solve_lower(moments, u, terms)
                    solve_lower(moments, v, terms)
                    value = _guarded_estimate(u, v, terms, lowest - margin, highest + margin)
                    if n_outputs > 1:
                        solve_upper(moments, v, terms)
                    store(v, 0, value)
                    for lane in range(min(WIDTH, n_queries - first)):
                        for a in range(min(terms, n_outputs)):
                            result[s, r, first + lane, t, a] = v[a, lane]
    return result


@entry_point
def conditional_cdfs(
    squared: Floats, y_order: Ints, sorted_y: Floats, cdf_inverse_squared: Floats, kernel: int
) -> Floats:
    """Return F(y_j | x) at the sorted responses, as (set, response, query, sample)."""
    n_sets, n_responses, n = y_order.shape
    n_queries = squared.shape[1]
    result = np.empty((n_sets, n_responses, n_queries, n))
    tile = lane_table(n)
    weights = lane_table(n)
    below = lane_table(n)
    above = lane_table(n)
    for s in range(n_sets):
        for r in range(n_responses):
            for first in range(0, n_queries, WIDTH):
                eight_queries(tile, squared[s], first, y_order[s, r])
                _weigh_for_cdf(weights, tile, cdf_inverse_squared[s, r], kernel)
                tail_probabilities(below, above, weights, sorted_y[s, r])
                for lane in range(min(WIDTH, n_queries - first)):
                    for j in range(n):
                        result[s, r, first + lane, j] = below[j, lane]
    return result

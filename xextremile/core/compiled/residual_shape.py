"""The distribution of the standardised residuals near a curve, for the location-scale method."""

import numpy as np

from ..arrays import Floats, Ints
from .elementary import exp
from .jit import entry_point, helper
from .lanes import WIDTH, Lanes, lane_table, lanes, load, maximum, sqrt, store, where
from .tails import tail_probabilities, take_logs
from .weighting import eight_queries, invert, leave_out, one_query, query_in_lane, weigh_neighbors


@entry_point
def ranked_probability_scores(
    squared: Floats,  # (set, query, sample)
    own: Ints,  # (set, query)
    radii_squared: Floats,  # (set, query, lane)
    order: Ints,  # (set, response, sample): sorts the residuals
    ascending: Floats,  # (set, response, sample): the sorted residuals
    kernel: int,
) -> Floats:
    """Return the leave-one-out CRPS as (set, response, query, lane). Lanes are bandwidths."""
    n_sets, n_responses, n = order.shape
    scores = np.empty((n_sets, n_responses, own.shape[1], WIDTH))
    tile = lane_table(n)
    weights = lane_table(n)
    for s in range(n_sets):
        for r in range(n_responses):
            for q in range(own.shape[1]):
                one_query(tile, squared[s, q], order[s, r], own[s, q])
                share = 1.0 / weigh_neighbors(weights, tile, n, load(radii_squared[s], q), kernel)
                error = lanes(0.0)
                score = lanes(0.0)
                for j in range(n - 1):
                    observed = 1.0 if order[s, r, j] == own[s, q] else 0.0
                    error += load(weights, j) * share - observed
                    score += error * error * (ascending[s, r, j + 1] - ascending[s, r, j])
                store(scores[s, r], q, score)
    return scores


@helper
def _stretch(weights: Floats, residuals: Floats) -> Lanes:
    """Return the factor, at most 2, that gives centred residuals their mean square about zero back.

    Their local mean is error too, and centring alone would narrow the tails where curves are few.
    """
    mean = lanes(0.0)
    square = lanes(0.0)
    for j in range(len(residuals)):
        mean += load(weights, j) * residuals[j]
        square += load(weights, j) * (residuals[j] * residuals[j])
    return where(square > 0.0, sqrt(square / maximum(square - mean * mean, square * 0.25)), 1.0)


@entry_point
def residual_extremiles(
    squared: Floats,  # (set, query, sample)
    own: Ints,  # (set, query)
    radii_squared: Floats,  # (set, query, candidate)
    shares: Floats,  # (set, response, candidate)
    order: Ints,  # (set, response, sample)
    ascending: Floats,  # (set, response, sample)
    levels: Floats,  # (level, 2): tau, r(tau)
    kernel: int,
    keep_cdf: bool,
) -> tuple[Floats, Floats, Floats]:
    """Return extremiles of the residuals less their mean, their stretch, and if asked their CDF.

    Lanes are queries. Each result is (set, response, query), then the level, 1 and the sample.
    """
    n_sets, n_responses, n = order.shape
    n_queries = own.shape[1]
    result = np.zeros((n_sets, n_responses, n_queries, len(levels)))
    stretch = np.empty((n_sets, n_responses, n_queries, 1))
    cdf = np.empty((n_sets, n_responses, n_queries, n if keep_cdf else 0))
    place = np.arange(n)
    tile = lane_table(n)
    weights = lane_table(n)
    mixture = lane_table(n)
    below = lane_table(n)
    above = lane_table(n)
    log_below = lane_table(n)
    log_above = lane_table(n)
    row = lane_table(1)
    for s in range(n_sets):
        for r in range(n_responses):
            invert(place, order[s, r])
            for first in range(0, n_queries, WIDTH):
                used = min(WIDTH, n_queries - first)
                eight_queries(tile, squared[s], first, order[s, r])
                leave_out(tile, own[s], first, place)
                for j in range(n):
                    store(mixture, j, lanes(0.0))
                for c in range(shares.shape[2]):
                    for lane in range(WIDTH):
                        row[0, lane] = radii_squared[s, query_in_lane(first, lane, n_queries), c]
                    share = shares[s, r, c] / weigh_neighbors(
                        weights, tile, n, load(row, 0), kernel
                    )
                    for j in range(n):
                        store(mixture, j, load(mixture, j) + share * load(weights, j))
                tail_probabilities(below, above, mixture, ascending[s, r])
                take_logs(log_below, below)
                take_logs(log_above, above)
                for t in range(len(levels)):
                    tau = levels[t, 0]
                    draws = levels[t, 1]
                    if tau == 0.5:
                        continue
                    # Summed by parts, the extremile less the mean is the area between F and K(F).
                    tail, log_tail = (below, log_below) if tau > 0.5 else (above, log_above)
                    area = lanes(0.0)
                    for j in range(n - 1):
                        gap = ascending[s, r, j + 1] - ascending[s, r, j]
                        area += (load(tail, j) - exp(draws * load(log_tail, j))) * gap
                    store(row, 0, area if tau > 0.5 else 0.0 - area)
                    for lane in range(used):
                        result[s, r, first + lane, t] = row[0, lane]
                store(row, 0, _stretch(mixture, ascending[s, r]))
                for lane in range(used):
                    stretch[s, r, first + lane, 0] = row[0, lane]
                    for j in range(cdf.shape[3]):
                        cdf[s, r, first + lane, j] = below[j, lane]
    return result, stretch, cdf

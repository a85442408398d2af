"""From squared distances to kernel weights."""

import numpy as np

from ..arrays import Floats, Ints
from ..options import KERNELS
from .elementary import exp
from .jit import entry_point, helper, inlined
from .lanes import WIDTH, Lanes, any_lane, lanes, load, minimum, sqrt, store, where

UNIFORM, TRIANGULAR, EPANECHNIKOV, BIWEIGHT, TRIWEIGHT, GAUSSIAN = range(len(KERNELS))

# Squared distances within this factor of each other are tied. Bandwidths are themselves
# distances, so without it rounding would decide whether a curve lies inside one.
TIED = 1 - 1e-9
NO_WEIGHT = 1e-250


@entry_point
def square_distances(products: Floats, query_norms: Floats, norms: Floats) -> Floats:
    """Turn inner products (set, query, sample) into squared distances, in place."""
    for s in range(products.shape[0]):
        for q in range(products.shape[1]):
            for j in range(products.shape[2]):
                size = query_norms[s, q] + norms[s, j]
                squared = size - 2 * products[s, q, j]
                # Repeated curves must be exactly zero apart, whatever the subtraction leaves.
                products[s, q, j] = squared if squared > 1e-13 * size else 0.0
    return products


@inlined
def kernel_weight(kernel: int, u_squared: Lanes) -> Lanes:
    """Return L(u), up to a constant. It is zero for NaN, which a zero bandwidth produces."""
    if kernel == GAUSSIAN:
        return exp(-0.5 * u_squared)
    weight = 1.0 - u_squared
    if kernel == UNIFORM:
        weight = lanes(1.0)
    elif kernel == TRIANGULAR:
        weight = 1.0 - sqrt(u_squared)
    elif kernel == BIWEIGHT:
        weight = weight * weight
    elif kernel == TRIWEIGHT:
        weight = weight * weight * weight
    return where(u_squared < TIED, weight, 0.0)


@helper
def weigh_neighbors(
    weights: Floats, squared: Floats, count: int, radius_squared: Lanes, kernel: int
) -> Lanes:
    """Fill `weights` with L(d / h) and return their sum.

    An infinite distance leaves a curve out. Where the kernel reaches no curve, the nearest ones
    share the weight.
    """
    inverse = 1.0 / radius_squared
    total = lanes(0.0)
    nearest = lanes(np.inf)
    for j in range(count):
        weight = kernel_weight(kernel, load(squared, j) * inverse)
        store(weights, j, weight)
        total += weight
        nearest = minimum(nearest, load(squared, j))
    unreached = total < NO_WEIGHT
    if any_lane(unreached):
        total = lanes(0.0)
        for j in range(count):
            is_nearest = where(load(squared, j) * TIED <= nearest, 1.0, 0.0)
            store(weights, j, where(unreached, is_nearest, load(weights, j)))
            total += load(weights, j)
    return total


@helper
def one_query(tile: Floats, squared: Floats, order: Ints, own: int) -> None:
    """Put one query's squared distances in every lane, in `order`, leaving curve `own` out."""
    for j in range(len(order)):
        store(tile, j, lanes(np.inf if order[j] == own else squared[order[j]]))


@inlined
def query_in_lane(first: int, lane: int, n_queries: int) -> int:
    """Return the query that a lane works on. Spare lanes repeat the last query."""
    return min(first + lane, n_queries - 1)


@helper
def eight_queries(tile: Floats, squared: Floats, first: int, order: Ints) -> None:
    """Put the squared distances of the queries from `first` on in one lane each, in `order`."""
    for lane in range(WIDTH):
        q = query_in_lane(first, lane, len(squared))
        for j in range(len(order)):
            tile[j, lane] = squared[q, np.uintp(order[j])]


@helper
def leave_out(tile: Floats, own: Ints, first: int, place: Ints) -> None:
    """Move each query's own curve out of reach. `place` is each curve's row in the tile."""
    for lane in range(WIDTH):
        curve = own[query_in_lane(first, lane, len(own))]
        if curve >= 0:
            tile[place[curve], lane] = np.inf


@helper
def invert(place: Ints, order: Ints) -> None:
    for j in range(len(order)):
        place[order[j]] = j

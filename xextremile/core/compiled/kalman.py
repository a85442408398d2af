"""Kalman's filter and smoother for red noise that is seen, with white noise, at some points.

The red noise has the correlation exp(-distance / memory), so a pass along the points is exact.
"""

from typing import Any

import numpy as np

from ..arrays import Flags, Floats
from .jit import entry_point, helper


@helper
def _filter(
    along: Floats,
    seen: Flags,
    columns: Floats,
    noise: Floats,
    state: Floats,
    spread: Floats,
    products: Floats,
) -> float:
    """Filter one curve's (point, column) values, and return their covariance's log determinant.

    It fills the `state` and its `spread` at the seen points, and adds C' S^-1 C to `products`.
    """
    red = noise[0]
    memory = noise[1]
    white = noise[2]
    width = columns.shape[1]
    mean = np.zeros(width)
    surprise = np.zeros(width)
    variance = red
    last = along[0]
    log_determinant = 0.0
    for j in range(len(along)):
        if seen[j]:
            kept = np.exp((last - along[j]) / memory)
            variance = red + kept**2 * (variance - red)
            last = along[j]
            total = variance + white
            for c in range(width):
                surprise[c] = columns[j, c] - kept * mean[c]
                state[j, c] = mean[c] = kept * mean[c] + variance / total * surprise[c]
            for a in range(len(products)):
                factor = surprise[a] / total
                for b in range(len(products)):
                    products[a, b] += factor * surprise[b]
            variance = variance * white / total
            spread[j] = variance
            log_determinant += np.log(total)
    return log_determinant


@helper
def _append_basis(columns: Floats, basis: Floats, values: Floats) -> None:
    for j in range(len(columns)):
        for c in range(basis.shape[1]):
            columns[j, c] = basis[j, c]
        for c in range(values.shape[1]):
            columns[j, basis.shape[1] + c] = values[j, c]


@entry_point
def cross_products(
    along: Floats, seen: Flags, basis: Floats, values: Floats, noise: Floats
) -> Floats:
    """Return C' S^-1 C for each curve, over the points that it has.

    C has the (point, term) basis and then the curve's (curve, point, column) values. `noise` has
    the variance of the red noise, its memory, and the variance of the white noise.
    """
    width = basis.shape[1] + values.shape[2]
    products = np.zeros((len(values), width, width))
    columns = np.empty((len(along), width))
    state = np.empty((len(along), width))
    spread = np.empty(len(along))
    for i in range(len(values)):
        _append_basis(columns, basis, values[i])
        _filter(along, seen[i], columns, noise, state, spread, products[i])
    return products


@entry_point
def smoothed(
    along: Floats, seen: Flags, basis: Floats, values: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Return the red noise's mean at every point, for each column of C as its data, and its
    variance.
    """
    red = noise[0]
    memory = noise[1]
    size = len(along)
    width = basis.shape[1] + values.shape[2]
    states = np.zeros((len(values), size, width))
    spreads = np.full((len(values), size), red)
    columns = np.empty((size, width))
    kept = np.exp((along[:-1] - along[1:]) / memory)
    for i in range(len(values)):
        state = states[i]
        spread = spreads[i]
        _append_basis(columns, basis, values[i])
        _filter(along, seen[i], columns, noise, state, spread, np.zeros((0, 0)))
        for j in range(1, size):
            if not seen[i, j]:
                spread[j] = red + kept[j - 1] ** 2 * (spread[j - 1] - red)
                for c in range(width):
                    state[j, c] = kept[j - 1] * state[j - 1, c]
        for j in range(size - 2, -1, -1):
            ahead = red + kept[j] ** 2 * (spread[j] - red)
            gain = spread[j] * kept[j] / ahead
            spread[j] += gain**2 * (spread[j + 1] - ahead)
            for c in range(width):
                state[j, c] += gain * (state[j + 1, c] - kept[j] * state[j, c])
    return states, spreads


@entry_point
def deviance(along: Floats, seen: Flags, basis: Floats, values: Floats, noise: Floats) -> float:
    """Return twice the negative log likelihood of one column, for standard normal coefficients."""
    k = basis.shape[1]
    size = len(along)
    total: Any = 0.0
    columns = np.empty((size, k + 1))
    state = np.empty((size, k + 1))
    spread = np.empty(size)
    for i in range(len(values)):
        products = np.zeros((k + 1, k + 1))
        _append_basis(columns, basis, values[i])
        total += _filter(along, seen[i], columns, noise, state, spread, products)
        for a in range(k):  # Gaussian elimination leaves what the basis cannot explain.
            pivot = products[a, a] + 1
            total += np.log(pivot)
            for b in range(a + 1, k + 1):
                for c in range(a + 1, k + 1):
                    products[b, c] -= products[b, a] * products[a, c] / pivot
        total += products[k, k]
    return total

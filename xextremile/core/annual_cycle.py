"""Smooth functions of the time of year, which runs from 0 to 1."""

import numpy as np

from .arrays import Floats

# They can follow a monsoon's onset. With fewer, a model's finer cycle would pass for skill.
_MOST_HARMONICS = 12


def harmonics(time_of_year: Floats, count: int) -> Floats:
    """Return a one, and then the cosine and the sine of each harmonic, along a new last axis."""
    waves = np.exp(2j * np.pi * time_of_year[..., None] * np.arange(1, count + 1))
    return np.concatenate([np.ones((*time_of_year.shape, 1)), waves.view(float)], axis=-1)


def apart(one: Floats, other: Floats) -> Floats:
    """Return the distance between times of year, from 0 to a half."""
    return np.abs((one - other + 0.5) % 1 - 0.5)


def fit(time_of_year: Floats, y: Floats, n_effective: Floats) -> Floats:
    """Return the harmonics' coefficients for (set, response, sample) values of unit variance.

    Their number is chosen by Akaike's criterion, and those beyond it are zero.
    """
    terms = harmonics(time_of_year, _MOST_HARMONICS)
    gram = terms.mT @ terms
    products = y @ terms
    best = np.zeros(products.shape)
    least = np.full(n_effective.shape, np.inf)
    for size in range(1, min(terms.shape[2], y.shape[2] // 2) + 1, 2):
        inverse = np.linalg.pinv(gram[:, :size, :size], rcond=1e-8, hermitian=True)
        coefficients = np.zeros(products.shape)
        coefficients[..., :size] = products[..., :size] @ inverse
        errors = np.mean((y - coefficients @ terms.mT) ** 2, axis=-1, keepdims=True)
        criterion = n_effective * np.log(errors + 1e-12) + 2 * size
        best = np.where(criterion < least, coefficients, best)
        least = np.minimum(criterion, least)
    return best


def at(coefficients: Floats, time_of_year: Floats) -> Floats:
    """Return the cycle with these (set, response, term) coefficients, as (set, response, time)."""
    return coefficients @ harmonics(time_of_year, coefficients.shape[2] // 2).mT

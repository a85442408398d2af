"""Smooth functions of the time of year, which runs from 0 to 1."""

import numpy as np

from .arrays import Flags, Floats, Ints

# They can follow a monsoon's onset. With fewer, a model's finer cycle would pass for skill.
_MOST_HARMONICS = 12
_SAMPLES_PER_HARMONIC = 12
_LOST_YEARS = 0.15  # A record loses about this much to its first window and its last horizon.
# In years. Data cover the dates that lie this near to a sample, so monthly samples cover them all.
_COVERED = 16 / 365


def harmonics(time_of_year: Floats, count: int) -> Floats:
    """Return a one, and then the cosine and the sine of each harmonic, along a new last axis."""
    waves = np.exp(2j * np.pi * time_of_year[..., None] * np.arange(1, count + 1))
    return np.concatenate([np.ones((*time_of_year.shape, 1)), waves.view(float)], axis=-1)


def distance_in_year(one: Floats, other: Floats) -> Floats:
    """Return the distance between times of year, from 0 to a half."""
    return np.abs((one - other + 0.5) % 1 - 0.5)


def count_years(time_of_year: Floats, position: Ints) -> Floats:
    """Count how often (set, sample) times go round the year, taken in the order of `position`."""
    order = np.argsort(position, axis=-1, kind="stable")
    steps = np.diff(np.take_along_axis(time_of_year, order, axis=-1))
    return np.minimum(np.sum(steps % 1, axis=-1), np.sum(-steps % 1, axis=-1))


def supported_harmonics(time_of_year: Floats, position: Ints) -> Ints:
    """Return the number of harmonics that each set's record can tell from its weather.

    Only what comes again in other years is a cycle. One year supports one harmonic, two support
    two, three support five, and five support all.
    """
    years = np.floor(count_years(time_of_year, position) + _LOST_YEARS)
    by_samples = time_of_year.shape[1] // _SAMPLES_PER_HARMONIC
    return np.minimum(np.ceil(years**2 / 2), min(by_samples, _MOST_HARMONICS)).astype(np.intp)


def _to_nearest(time_of_year: Floats, known: Floats) -> Floats:
    """Return the signed distance from each (set, query) time to the nearest (set, sample) one."""
    distances = np.empty(time_of_year.shape)
    for s, times in enumerate(time_of_year):
        ascending = np.sort(known[s])
        around = np.concatenate([ascending[-1:] - 1, ascending, ascending[:1] + 1])
        after = np.searchsorted(ascending, times) + 1
        forwards = around[after] - times
        backwards = around[after - 1] - times
        distances[s] = np.where(forwards < -backwards, forwards, backwards)
    return distances


def is_uncovered(time_of_year: Floats, known: Floats) -> Flags:
    """Flag the (set, query) times of year near which a set has no sample."""
    return np.abs(_to_nearest(time_of_year, known)) > _COVERED


def nearest_covered(time_of_year: Floats, known: Floats) -> Floats:
    """Move the times that no sample is near to the nearest sample's.

    Harmonics swing wildly there.
    """
    distances = _to_nearest(time_of_year, known)
    return np.where(np.abs(distances) > _COVERED, (time_of_year + distances) % 1, time_of_year)


def fit(time_of_year: Floats, y: Floats, n_effective: Floats, most: Ints | None) -> Floats:
    """Return the harmonics' coefficients for (set, response, sample) values of unit variance.

    Their number is chosen by Akaike's criterion, up to each set's `most`, and those beyond it are
    zero.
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
        if most is not None:
            criterion[size > 1 + 2 * most] = np.inf
        best = np.where(criterion < least, coefficients, best)
        least = np.minimum(criterion, least)
    return best


def evaluate(coefficients: Floats, time_of_year: Floats) -> Floats:
    """Return the cycle with these (set, response, term) coefficients, as (set, response, time)."""
    return coefficients @ harmonics(time_of_year, coefficients.shape[2] // 2).mT

"""The location-scale method's bandwidths: distances to the k-th neighbour, for a ladder of k."""

import functools

import numpy as np

from . import fpca
from .arrays import Arrays, Floats, Ints
from .compiled.lanes import WIDTH
from .distances import between, join, map_training
from .fit import Fit, Part, Queries, Stage

GLOBAL = np.arange(WIDTH) == WIDTH - 1  # The lane that weights all curves alike.
# The ladders. All but the last measure whole curves; it measures standardised scores.
FOR_LOCATION, FOR_SCALE, FOR_SHAPE, BY_SCORES = range(4)

_MOST_NEIGHBORS = 2000  # Bounds the cost per query; the global lane still uses every curve.


@functools.lru_cache(maxsize=256)
def neighbor_counts(n: int) -> Ints:
    """k as (ladder, lane), in geometric steps. The global lane counts all other curves."""
    most, for_location = min(n - 1, _MOST_NEIGHBORS), max(8, n**0.5)
    least = np.minimum([for_location, 20, max(20, min(n / 10, 200)), for_location], most)
    steps = np.geomspace(least, most, WIDTH - 1, axis=1).round()
    return np.column_stack([steps, np.full(len(least), n - 1)]).astype(int)


def usable_scores(fit: Fit, design: Floats) -> Floats:
    """In standard deviations, and zero for components that are not to be used."""
    usable = np.arange(fit.settings.n_scores) < fpca.available_components(fit)[:, None]
    return design[..., 1:] * usable[:, None]


def squared_distances(fit: Fit, queries: Queries, ladder: int) -> Floats:
    if ladder != BY_SCORES:
        return queries.squared
    return between(usable_scores(fit, queries.design), usable_scores(fit, fit.design))


def _at_ranks(squared: Floats, ranks: Ints) -> Floats:
    nearest = squared
    if squared.shape[-1] > (reach := _MOST_NEIGHBORS + 1):
        nearest = np.partition(squared, reach - 1, axis=-1)[..., :reach]
    found = np.sort(nearest, axis=-1)[..., ranks.clip(max=reach - 1)]
    found[..., GLOBAL] = squared.max(axis=-1)[..., None, None]
    return found


def radii(fit: Fit, queries: Queries) -> Floats:
    """Squared, as (set, query, ladder, lane). The global lane holds the farthest curve's."""
    if queries.are_training and "radii" in fit.found:
        return fit["radii"][np.arange(len(queries.own))[:, None], queries.own]
    counts, by_scores = neighbor_counts(fit.batch.n), squared_distances(fit, queries, BY_SCORES)
    pieces = _at_ranks(queries.squared, counts[:-1]), _at_ranks(by_scores, counts[-1:])
    return np.concatenate(pieces, axis=2)


def unbounded(radii: Floats) -> Floats:
    """Radii as the kernels take them: infinite in the global lane."""
    return np.where(GLOBAL, np.inf, radii)


def _measure(fit: Fit, part: Part) -> Floats:
    return map_training(fit, part, lambda queries: radii(fit, queries)[:, None])


def _keep(fit: Fit, parts: list[Floats]) -> Arrays:
    return {"radii": join(parts)[:, 0]}


# Ranking is most of the cost of a large fit, so it is done once for the later stages.
STAGE = Stage(_measure, _keep)

"""Distances between whole curves, streamed so that no n by n array is needed."""

from collections.abc import Callable

import numpy as np

from .arrays import Floats, Ints
from .compiled.lanes import WIDTH
from .compiled.weighting import square_distances
from .fit import Fit, Part, Queries

_PAIRS_AT_ONCE = 2**20
_MOST_VALIDATION_CURVES = 2000


def query_blocks(fit: Fit, n_queries: int) -> list[slice]:
    pairs = max(len(fit.batch.sets), 1) * fit.batch.n
    step = max(_PAIRS_AT_ONCE // pairs // WIDTH, 1) * WIDTH
    return [slice(start, start + step) for start in range(0, max(n_queries, 1), step)]


def new_queries(fit: Fit, curves: Floats, scores: Floats) -> Queries:
    """Queries for curves that are centred and scaled like the batch's."""
    products = curves @ fit.batch.curves.mT
    squared = square_distances(products, np.vecdot(curves, curves), fit.batch.norms)
    return Queries(squared, fit.design_of(scores), np.full(curves.shape[:2], -1))


def _training_queries(fit: Fit, own: Ints) -> Queries:
    batch, rows = fit.batch, (np.arange(len(own))[:, None], own)
    products = fit["gram"][rows] if "gram" in fit.found else batch.curves[rows] @ batch.curves.mT
    squared = square_distances(products, batch.norms[rows], batch.norms)
    squared[(*rows[:1], np.arange(own.shape[1]), own)] = 0
    return Queries(squared, fit.design[rows], own)


def map_training(
    fit: Fit, part: Part, function: Callable[[Queries], Floats], *, validation: bool = False
) -> Floats:
    """`function` of this part's training curves, each left out, joined along axis 2.

    With `validation`, a large sample is thinned to a fixed subset, spread along the first
    component so that it does not depend on the order of the samples.
    """
    n = fit.batch.n
    own = np.tile(np.arange(n), (len(fit.batch.sets), 1))
    if validation and n > _MOST_VALIDATION_CURVES:
        picks = (np.arange(_MOST_VALIDATION_CURVES) + 0.5) * n / _MOST_VALIDATION_CURVES
        own = np.argsort(fit["scores"][..., 0], axis=1)[:, picks.astype(int)]
    own = own[:, part.of(own.shape[1])]
    blocks = query_blocks(fit, own.shape[1])
    return join([function(_training_queries(fit, own[:, block])) for block in blocks])


def validation_size(fit: Fit) -> int:
    return min(fit.batch.n, _MOST_VALIDATION_CURVES)


def join(pieces: list[Floats]) -> Floats:
    """Join results shaped (set, response, query, ...) along the queries."""
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=2)

"""Distances between whole curves, streamed so that no large n by n array is needed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Arrays, Floats, Ints
from .compiled.lanes import WIDTH
from .compiled.weighting import square_distances
from .fit import Fit, Part, Queries, Stage

_PAIRS_AT_ONCE = 2**20
_MOST_VALIDATION_CURVES = 2000


def query_blocks(fit: Fit, n_queries: int) -> list[slice]:
    pairs = max(len(fit.batch.sets), 1) * fit.batch.n
    step = max(_PAIRS_AT_ONCE // pairs // WIDTH, 1) * WIDTH
    return [slice(start, start + step) for start in range(0, max(n_queries, 1), step)]


def between(a: Floats, b: Floats) -> Floats:
    """Squared Euclidean distances between the rows of two stacks."""
    return square_distances(a @ b.mT, np.vecdot(a, a), np.vecdot(b, b))


def nearest_first(squared: Floats) -> Ints:
    """`argsort` along the last axis, up to rounding, in a third of the time.

    Non-negative floats sort like their bits, so each carries its index in its last few.
    """
    n = squared.shape[-1]
    index_bits = (1 << n.bit_length()) - 1
    keys = squared.view(np.int64) & ~index_bits
    keys |= np.arange(n)
    keys.sort()
    return np.bitwise_and(keys, index_bits, out=keys)


def at_ranks(squared: Floats, order: Ints, ranks: Ints) -> Floats:
    """The distances to the neighbours of these ranks. Twice as fast as `take_along_axis`."""
    starts = np.arange(0, squared.size, squared.shape[-1]).reshape(*squared.shape[:-1], 1)
    return squared.take(starts + order.take(ranks, axis=-1))


def new_queries(fit: Fit, curves: Floats, scores: Floats) -> Queries:
    """Queries for curves that are centred and scaled like the batch's."""
    batch = fit.batch
    return Queries(
        lambda: square_distances(curves @ batch.curves.mT, np.vecdot(curves, curves), batch.norms),
        fit.design_of(scores),
        np.full(curves.shape[:2], -1),
    )


def _training_queries(fit: Fit, own: Ints) -> Queries:
    batch, sets = fit.batch, np.arange(len(own))[:, None]
    # A view saves a copy, and lets BLAS see that the product is symmetric.
    rows: Any = slice(None) if own.shape[1] == batch.n else (sets, own)

    def measure() -> Floats:
        if "squared" in fit.found:
            return fit["squared"][rows]
        products = (
            fit["gram"][sets, own] if "gram" in fit.found else batch.curves[rows] @ batch.curves.mT
        )
        squared = square_distances(products, batch.norms[rows], batch.norms)
        squared[sets, np.arange(own.shape[1]), own] = 0
        return squared

    return Queries(measure, fit.design[rows], own)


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


def _measure_if_few(fit: Fit, part: Part) -> Floats | None:
    few = len(query_blocks(fit, fit.batch.n)) == 1
    return map_training(fit, part, lambda queries: queries.squared[:, None]) if few else None


def _keep(fit: Fit, parts: list[Floats]) -> Arrays:
    return {} if parts[0] is None else {"squared": join(parts)[:, 0]}


# Where all distances fit in one block, they are measured once for the later stages.
STAGE = Stage(_measure_if_few, _keep)

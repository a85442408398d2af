"""Queries and their distances to the training curves, streamed so that no n by n array is large."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Arrays, Floats, Ints, evenly_spaced
from . import fpca
from .fit_context import CurveBlock, Fit, Memo
from .stages import Part, Stage

_PAIRS_AT_ONCE = 2**20  # 8 MB of distances.
_QUERY_MULTIPLE = 8  # Blocks of queries fill whole vectors in the kernels.
_MOST_VALIDATION_CURVES = 2000  # More would barely sharpen a search, whose cost grows with them.


def query_blocks(fit: Fit, n_queries: int) -> list[slice]:
    """Split the queries into runs whose distances to the training curves take little memory."""
    pairs_per_query = max(len(fit.batch.sets), 1) * fit.batch.n
    step = max(_PAIRS_AT_ONCE // pairs_per_query // _QUERY_MULTIPLE, 1) * _QUERY_MULTIPLE
    return [slice(start, start + step) for start in range(0, max(n_queries, 1), step)]


def products_to_distances(products: Floats, query_norms: Floats, norms: Floats) -> Floats:
    """Turn (set, query, sample) inner products into squared distances, in place."""
    from ..compiled.weighting import square_distances

    return square_distances(products, query_norms, norms)


def pairwise_distances(a: Floats, b: Floats) -> Floats:
    """Return squared Euclidean distances between the rows of two stacks."""
    return products_to_distances(a @ b.mT, np.vecdot(a, a), np.vecdot(b, b))


def nearest_first(squared: Floats) -> Ints:
    """Sort along the last axis as `argsort` does, up to rounding, in a third of the time.

    Non-negative floats sort like their bits, so each carries its index in its last few.
    """
    n = squared.shape[-1]
    index_bits = (1 << n.bit_length()) - 1
    keys = squared.view(np.int64) & ~index_bits
    keys |= np.arange(n)
    keys.sort()
    return np.bitwise_and(keys, index_bits, out=keys)


def pick_ranks(squared: Floats, order: Ints, ranks: Ints) -> Floats:
    """Return the distances to the neighbours of these ranks. Twice as fast as `take_along_axis`."""
    starts = np.arange(0, squared.size, squared.shape[-1]).reshape(*squared.shape[:-1], 1)
    return squared.take(starts + order.take(ranks, axis=-1))


def farthest(squared: Floats, queries: CurveBlock) -> Floats:
    """Return the squared distance to the farthest curve that a query may use.

    The result is (set, query, 1).
    """
    if queries.left_out.shape[2] == 1:
        return squared.max(axis=-1, keepdims=True)
    return squared.max(axis=-1, keepdims=True, initial=0, where=squared < np.inf)


def new_queries(fit: Fit, curves: Floats, covariates: Floats) -> CurveBlock:
    """Make the queries for curves that are not among the training samples."""
    batch = fit.batch
    return CurveBlock(
        curves=curves,
        covariates=covariates,
        make_design=lambda: fit.build_design(fpca.project_curves(fit, curves), covariates),
        own=np.full(curves.shape[:2], -1),
        list_left_out=lambda: np.full((*curves.shape[:2], 1), -1),
        measure=lambda: products_to_distances(
            curves @ batch.curves.mT, np.vecdot(curves, curves), batch.norms
        ),
    )


@dataclass(frozen=True)
class NewCurves:
    """Any number of new curves, scaled like the batch's. All arrays lead with (set, query)."""

    curves: Floats
    covariates: Floats
    unscaled: Floats | None = None  # Scaling erases a predictor that never varied in training.
    variances: Floats | None = None  # Of the unscaled values that a conditional fill has guessed.
    time_of_year: Floats | None = None  # From 0 to 1, if the model needs it and the labels give it.
    network: Floats | None = None  # The other cells' anomalies, along a last axis.
    memo: Memo = field(default_factory=Memo)

    def blocks(self, fit: Fit) -> Iterator[tuple[CurveBlock, slice]]:
        """Yield the queries in blocks, each with its rows.

        The last block is kept, so that several questions about few curves share its work.
        """
        for rows in query_blocks(fit, self.curves.shape[1]):
            if self.memo.get("fit") is not fit or self.memo["rows"] != rows:
                queries = new_queries(fit, self.curves[:, rows], self.covariates[:, rows])
                variances = None if self.variances is None else self.variances[:, rows]
                times = None if self.time_of_year is None else self.time_of_year[:, rows]
                network = None if self.network is None else self.network[:, rows]
                lasting = self.memo.keep(("lasting", rows.start), Memo)
                queries = replace(
                    queries,
                    variances=variances,
                    time_of_year=times,
                    network=network,
                    lasting=lasting,
                )
                self.memo.update(fit=fit, rows=rows, queries=queries)
            yield self.memo["queries"], rows

    def map(self, fit: Fit, function: Callable[[CurveBlock, slice], Floats]) -> Floats:
        """Apply a function to each block of queries, and join the results along axis 2."""
        return join([function(*block) for block in self.blocks(fit)])


def training_queries(fit: Fit, own: Ints) -> CurveBlock:
    """Make queries of the (set, query) training samples `own`, each of which is held out."""
    batch = fit.batch
    sets = np.arange(len(own))[:, None]
    # A view saves a copy, and lets BLAS see that the product is symmetric.
    rows: Any = slice(None) if own.shape[1] == batch.n else (sets, own)

    def measure() -> Floats:
        if "squared" in fit.found:
            return fit["squared"][rows]
        has_gram = "gram" in fit.found
        products = fit["gram"][sets, own] if has_gram else batch.curves[rows] @ batch.curves.mT
        squared = products_to_distances(products, batch.norms[rows], batch.norms)
        squared[sets, np.arange(own.shape[1]), own] = 0
        return squared

    return CurveBlock(
        curves=batch.curves[rows],
        covariates=batch.covariates[rows],
        make_design=lambda: fit.design[rows],
        own=own,
        list_left_out=lambda: batch.holdout.left_out(own),
        measure=measure,
        time_of_year=None if batch.time_of_year is None else batch.time_of_year[rows],
        network=None if batch.network is None else batch.network[rows],
    )


def spread_subset(fit: Fit, most: int) -> Ints:
    """Return all samples, or `most` that are spread along the first component, as (set, sample).

    So the choice does not depend on the order of the samples.
    """
    n = fit.batch.n
    if n <= most:
        return np.tile(np.arange(n), (len(fit.batch.sets), 1))
    return np.argsort(fit["scores"][..., 0], axis=1)[:, evenly_spaced(most, n)]


def map_training(
    fit: Fit, part: Part, function: Callable[[CurveBlock], Floats], *, most: int | None = None
) -> Floats:
    """Apply a function to this part's training samples, or to `most` of them.

    The results are joined along axis 2.
    """
    own = spread_subset(fit, most or fit.batch.n)
    own = own[:, part.share(own.shape[1])]
    blocks = query_blocks(fit, own.shape[1])
    return join([function(training_queries(fit, own[:, block])) for block in blocks])


def validation_size(fit: Fit) -> int:
    """Return the number of samples over which a search averages its errors."""
    return min(fit.batch.n, _MOST_VALIDATION_CURVES)


def join(pieces: list[Floats]) -> Floats:
    """Join results shaped (set, response, query, ...) along the queries."""
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=2)


def _measure_if_few(fit: Fit, part: Part) -> Floats | None:
    few = len(query_blocks(fit, fit.batch.n)) == 1
    return map_training(fit, part, lambda queries: queries.measure()[:, None]) if few else None


def _keep(fit: Fit, parts: list[Floats]) -> Arrays:
    return {} if parts[0] is None else {"squared": join(parts)[:, 0]}


# Where all distances fit in one block, they are measured once for the later stages.
STAGE = Stage(scan=_measure_if_few, merge=_keep, finds=(), may_keep=("squared",))

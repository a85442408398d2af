"""Bandwidths: the distance to the k-th neighbour, for a ladder of k."""

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ...arrays import Arrays, Flags, Floats, Ints
from ...engine import distances, fpca
from ...engine.fit_context import CurveBlock, Fit
from ...engine.stages import Part, Stage

_MOST_NEIGHBORS = 2000  # Bounds the cost per query; the global fit still uses every curve.
# The narrowest neighbourhood for n samples. A scale needs more than a mean, and a CDF more still.
_FEWEST: dict[str, Callable[[int], float]] = {
    "mean": lambda n: max(8, n**0.5),
    "scale": lambda n: 20,
    "residuals": lambda n: max(20, min(n / 10, 200)),
}


class Ladder(NamedTuple):
    """Local bandwidths in geometric steps of k, and last a global one that weights all alike."""

    purpose: str
    n_local: int
    by_scores: bool = False  # Distances are between standardised scores, and not whole curves.

    @property
    def rungs(self) -> list[str]:
        return [*(f"bandwidth {i + 1}" for i in range(self.n_local)), "global"]

    @property
    def is_global(self) -> Flags:
        return np.arange(self.n_local + 1) == self.n_local


@functools.lru_cache(maxsize=1024)
def neighbor_counts(ladder: Ladder, n: int) -> Ints:
    """Return k for each rung. The global one counts all other curves."""
    most = min(n - 1, _MOST_NEIGHBORS)
    steps = np.geomspace(min(_FEWEST[ladder.purpose](n), most), most, ladder.n_local)
    return np.append(steps.round(), n - 1).astype(int)


def squared_distances(fit: Fit, queries: CurveBlock, ladder: Ladder) -> Floats:
    def by_scores() -> Floats:
        sides = (fpca.usable_scores(fit, design) for design in (queries.design, fit.design))
        return queries.out_of_reach(distances.pairwise_distances(*sides))

    return queries.memo.keep("by scores", by_scores) if ladder.by_scores else queries.squared


def _nearest_in_order(squared: Floats) -> Floats:
    reach = _MOST_NEIGHBORS + 1
    if squared.shape[-1] > reach:
        squared = np.partition(squared, reach - 1, axis=-1)[..., :reach]
    return np.sort(squared, axis=-1)


def _key(ladder: Ladder) -> str:
    return f"radii of {tuple(ladder)}"


def radii(fit: Fit, queries: CurveBlock, ladder: Ladder) -> Floats:
    """Return the squared radii, as (set, query, rung). The global rung has the farthest curve's."""
    if queries.are_training and _key(ladder) in fit.found:
        return fit[_key(ladder)][np.arange(len(queries.own))[:, None], queries.own]
    squared = squared_distances(fit, queries, ladder)
    ascending, farthest = queries.memo.keep(
        ("ranked", ladder.by_scores),
        lambda: (_nearest_in_order(squared), distances.farthest(squared, queries)),
    )
    local = np.minimum(ascending[..., neighbor_counts(ladder, fit.batch.n)[:-1]], farthest)
    return np.concatenate([local, farthest], axis=-1)


def unbounded(fit: Fit, queries: CurveBlock, ladder: Ladder) -> Floats:
    """Return the radii as the kernels take them: infinite in the global rung."""
    if not ladder.n_local:
        return np.full((*queries.own.shape, 1), np.inf)
    return np.where(ladder.is_global, np.inf, radii(fit, queries, ladder))


def _measure(ladders: list[Ladder], fit: Fit, part: Part) -> Floats:
    def side_by_side(queries: CurveBlock) -> Floats:
        return np.concatenate([radii(fit, queries, ladder) for ladder in ladders], axis=-1)[:, None]

    return distances.map_training(fit, part, side_by_side)


def _keep(ladders: list[Ladder], fit: Fit, parts: list[Floats]) -> Arrays:
    edges = np.cumsum([ladder.n_local + 1 for ladder in ladders])[:-1]
    each = np.split(distances.join(parts)[:, 0], edges, axis=-1)
    return dict(zip(map(_key, ladders), each, strict=True))


def stages(ladders: Iterable[Ladder]) -> list[Stage]:
    """Return the stages that rank the neighbours once, since that is most of a large fit's cost."""
    local = [ladder for ladder in dict.fromkeys(ladders) if ladder.n_local]
    ranking = Stage(
        scan=functools.partial(_measure, local),
        merge=functools.partial(_keep, local),
        finds=tuple(map(_key, local)),
    )
    return [distances.STAGE, ranking] if local else []

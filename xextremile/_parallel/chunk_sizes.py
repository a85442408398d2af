"""This module decides how large a block may be."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

# In float64 values: 64 MiB for a dask task. Blocks of in-memory arrays are smaller, so that
# threads get even shares.
VALUES_PER_TASK = 2**23
_EAGER_BUDGETS = 2**18, 2**21
_EAGER_BLOCKS_PER_THREAD = 3  # More would even the shares out, but each block has a fixed cost.


class Loop(NamedTuple):
    """A loop holds the dims over which work is independent, grouped as the core's leading axes."""

    sets: dict[str, int]
    responses: dict[str, int]
    queries: dict[str, int]

    @property
    def sizes(self) -> dict[str, int]:
        return self.sets | self.responses | self.queries


class Cost(NamedTuple):
    """A cost counts the values that are held, or the equivalent work, for each item of a block."""

    per_set: float = 0
    per_cell: float = 0
    per_query: float = 0
    per_answer: float = 0

    def total(self, loop: Loop, sizes: Mapping[str, int]) -> float:
        """Add up the cost of a block with these sizes."""
        sets, responses, queries = (math.prod(sizes[dim] for dim in group) for group in loop)
        per_response = self.per_cell + queries * self.per_answer
        return sets * (self.per_set + queries * self.per_query + responses * per_response)


def plan_chunks(
    loop: Loop, cost: Cost, existing: Mapping[str, Sequence[int]], lazy: bool, n_threads: int = 1
) -> dict[str, tuple[int, ...]]:
    """Choose the chunks of the loop dims: the existing ones, split where they are too large."""
    chunks = {dim: tuple(existing.get(dim, [size])) for dim, size in loop.sizes.items()}
    smallest, largest = _EAGER_BUDGETS
    n_blocks = _EAGER_BLOCKS_PER_THREAD * n_threads
    share = min(max(cost.total(loop, loop.sizes) / n_blocks, smallest), largest)
    # Splitting repeats what a single cell costs, so it is not worth going below twice that.
    budget = max(VALUES_PER_TASK if lazy else share, 2 * (cost.per_set + cost.per_cell))
    limits = {dim: max(sizes) for dim, sizes in chunks.items()}
    for dim in limits:
        if cost.total(loop, limits) > budget:
            fixed = cost.total(loop, limits | {dim: 0})
            each = cost.total(loop, limits | {dim: 1}) - fixed
            limits[dim] = max(1, int((budget - fixed) / each)) if each else limits[dim]
    return {dim: _split(sizes, limits[dim]) for dim, sizes in chunks.items()}


def _split(sizes: Sequence[int], limit: int) -> tuple[int, ...]:
    """Split each chunk into nearly equal pieces that are no longer than `limit`."""
    pieces = []
    for size in filter(None, sizes):
        count = math.ceil(size / limit)
        pieces += [size // count + (i < size % count) for i in range(count)]
    return tuple(pieces) or (0,)

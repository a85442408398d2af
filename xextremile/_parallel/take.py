"""`numpy.take` with a table of positions, for dask arrays.

Dask can index, rechunk and reshape to the same end. But its chunks in between straddle the rows of
the table, which chains all years into one graph, and its schedulers then hold gigabytes of it. Here
each chunk of the result comes straight from the chunks that have its values.
"""

import itertools
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Ints
from .chunks import VALUES_PER_TASK


class _Picks(NamedTuple):
    """Where each entry of a part of the table comes from."""

    which: Ints  # The chunk, among those that the part draws on.
    within: Ints  # The position in that chunk.


def _assemble(axis: int, picks: _Picks, *chunks: Any) -> Any:
    if len(chunks) == 1:
        return np.take(chunks[0], picks.within, axis)
    shape = chunks[0].shape
    result = np.empty((*shape[:axis], *picks.which.shape, *shape[axis + 1 :]), chunks[0].dtype)
    before = (slice(None),) * axis
    for number, chunk in enumerate(chunks):
        is_own = picks.which == number
        result[*before, is_own] = np.take(chunk, picks.within[is_own], axis)
    return result


def _table_chunks(array: Any, axis: int, n_rows: int, width: int) -> tuple[int, int]:
    """The rows that one chunk of the array spans; or part of a row, if a row is too large."""
    longest = max(array.chunks[axis])
    if width > longest and math.prod(array.chunksize) * width / longest > VALUES_PER_TASK:
        return 1, math.ceil(width / math.ceil(width / longest))
    return max(1, round(longest * n_rows / array.shape[axis])), width


def take(array: Any, table: Ints, axis: int) -> Any:
    """The values at the (row, column) positions along `axis`, whose place those two axes take."""
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    sizes = da.core.normalize_chunks(_table_chunks(array, axis, *table.shape), table.shape)
    starts = np.cumsum([0, *array.chunks[axis]])
    others = [range(count) for i, count in enumerate(array.numblocks) if i != axis]
    name = f"take-{tokenize(array, table, axis)}"
    layer: dict[Any, Any] = {}
    places = itertools.product(*(range(len(chunks)) for chunks in sizes))
    for place, part in zip(places, da.core.slices_from_chunks(sizes), strict=True):
        holders = np.searchsorted(starts, table[part], side="right") - 1
        needed = np.unique(holders)
        picks = _Picks(which=np.searchsorted(needed, holders), within=table[part] - starts[holders])
        assemble = partial(_assemble, axis, picks)
        for index in itertools.product(*others):
            before, after = index[:axis], index[axis:]
            sources = [(array.name, *before, number, *after) for number in needed.tolist()]
            layer[name, *before, *place, *after] = (assemble, *sources)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[array])
    chunks = (*array.chunks[:axis], *sizes, *array.chunks[axis + 1 :])
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), array.dtype))

"""This module does `numpy.take` with a table of positions, for dask arrays.

Dask can index, rechunk and reshape to the same end. But its chunks in between straddle the rows of
the table, which chains all years into one graph, and its schedulers then hold gigabytes of it. Here
each chunk of the result comes straight from the chunks that have its values.
"""

import itertools
import math
import zlib
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Ints
from .chunk_sizes import VALUES_PER_TASK

# Planning a chunk takes several arrays of positions of its size, so this bounds that memory.
_MOST_POSITIONS = 250_000


class Runs(NamedTuple):
    """This is a table whose rows are runs of a list of positions. It is never held whole."""

    positions: Ints
    starts: Ints  # Where each row starts in the list.
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.starts), self.width

    def select_part(self, rows: slice, columns: slice) -> Ints:
        """Return a part of the table."""
        return self.positions[self.starts[rows, None] + np.arange(self.width)[columns]]


class _Picks:
    """This is a part of the table, as positions in the chunks that it draws on, laid end to end.

    Every task on a cluster gets a copy, and a table of windows has megabytes. Its steps from one
    entry to the next are nearly all 1, so those are kept, compressed.
    """

    def __init__(self, positions: Ints) -> None:
        self._shape = positions.shape
        self._steps = zlib.compress(np.diff(positions.ravel(), prepend=0).astype("<i8").tobytes())

    def positions(self) -> Ints:
        return np.frombuffer(zlib.decompress(self._steps), "<i8").cumsum().reshape(self._shape)


def _assemble(axis: int, picks: _Picks, *chunks: Any) -> Any:
    """Build one chunk of the result from the chunks that hold its values."""
    positions = picks.positions()
    if len(chunks) == 1:
        return np.take(chunks[0], positions, axis)
    shape = chunks[0].shape
    result = np.empty((*shape[:axis], *positions.shape, *shape[axis + 1 :]), chunks[0].dtype)
    before = (slice(None),) * axis
    for chunk in chunks:
        is_inside = (positions >= 0) & (positions < chunk.shape[axis])
        result[*before, is_inside] = np.take(chunk, positions[is_inside], axis)
        positions -= chunk.shape[axis]
    return result


def _table_chunks(array: Any, axis: int, n_rows: int, width: int) -> tuple[int, int]:
    """Chunk the table by the rows that one chunk of the array spans, or by parts of a long row."""
    longest = max(array.chunks[axis])
    widest = max(longest, VALUES_PER_TASK * longest // max(math.prod(array.chunksize), 1))
    if width > widest:
        return 1, math.ceil(width / math.ceil(width / widest))
    spanned = round(longest * n_rows / array.shape[axis])
    return max(1, min(spanned, _MOST_POSITIONS // width)), width


def take(array: Any, table: Ints | Runs, axis: int) -> Any:
    """Take the values at a table of positions along `axis`, which the table's two axes replace."""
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
        positions = table.select_part(*part) if isinstance(table, Runs) else table[part]
        holders = np.searchsorted(starts, positions, side="right") - 1
        needed = np.unique(holders)
        offsets = np.cumsum([0, *np.diff(starts)[needed]])[np.searchsorted(needed, holders)]
        picks = _Picks(offsets + positions - starts[holders])
        assemble = partial(_assemble, axis, picks)
        for index in itertools.product(*others):
            before = index[:axis]
            after = index[axis:]
            sources = [(array.name, *before, number, *after) for number in needed.tolist()]
            layer[name, *before, *place, *after] = (assemble, *sources)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[array])
    chunks = (*array.chunks[:axis], *sizes, *array.chunks[axis + 1 :])
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), array.dtype))

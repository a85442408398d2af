"""A dask array that is read anew, so that dask need not hold its chunks from an earlier use.

`dask.graph_manipulation` is meant for this, but leaves a slice pointing at the original's chunks.
"""

from typing import Any

import numpy as np


def last_of(*values: Any) -> Any:
    """As a task, it gives its last argument once the others are there too."""
    return values[-1]


def read_again(array: Any, *after: Any) -> Any:
    """A copy of its tasks, which starts once the arrays `after` are there. Data stay shared."""
    import dask.array as da
    from dask._task_spec import Alias, Task, TaskRef, convert_legacy_graph
    from dask.base import tokenize
    from dask.graph_manipulation import checkpoint
    from dask.highlevelgraph import HighLevelGraph

    gates: list[Any] = [checkpoint(*after)] if after else []
    suffix = tokenize([own.name for own in after] or array.name)

    def renamed(key: Any) -> Any:
        return (f"{key[0]}-{suffix}", *key[1:]) if isinstance(key, tuple) else f"{key}-{suffix}"

    graph = convert_legacy_graph(dict(array.dask))
    names = {key: renamed(key) for key, node in graph.items() if isinstance(node, Task | Alias)}
    if not all((array.name, *at) in names for at in np.ndindex(array.numblocks)):
        return array  # It is in memory.
    layer: Any = {}
    for key, name in names.items():
        needs = {own: names[own] for own in graph[key].dependencies if own in names}
        layer[name] = graph[key].substitute(needs, key=name)
        if gates and not needs:
            layer[name] = Task(name, last_of, TaskRef(gates[0].key), layer[name])
    name = renamed(array.name)
    whole = HighLevelGraph.from_collections(name, layer, [array, *gates])
    return da.Array(whole, name, array.chunks, meta=array._meta)

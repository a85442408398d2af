"""This module reads a dask array anew, so that dask need not hold its chunks from an earlier use.

`dask.graph_manipulation` is meant for this, but leaves a slice pointing at the original's chunks.
So the tasks are copied here, with dask's private task classes. Wherever that cannot be done, the
array is used as it is, which costs only memory.
"""

from typing import Any

import numpy as np


def return_last(*values: Any) -> Any:
    """Return the last argument. As a task, it waits until the others are there too."""
    return values[-1]


def read_again(array: Any, *after: Any) -> Any:
    """Copy an array's tasks, so that they start once the arrays `after` are there.

    The data stay shared.
    """
    try:
        return _copy_tasks(array, after)
    except (ImportError, AttributeError, TypeError):  # Dask's private classes have changed.
        return array


def _copy_tasks(array: Any, after: tuple[Any, ...]) -> Any:
    """Copy the tasks under new names, or return the array itself if they cannot be copied."""
    import dask.array as da
    from dask._task_spec import Alias, Task, TaskRef, convert_legacy_graph
    from dask.base import tokenize
    from dask.graph_manipulation import checkpoint
    from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

    gates: list[Any] = [checkpoint(*after)] if after else []
    suffix = tokenize([other.name for other in after] or array.name)

    def renamed(key: Any) -> Any:
        return (f"{key[0]}-{suffix}", *key[1:]) if isinstance(key, tuple) else f"{key}-{suffix}"

    graph = convert_legacy_graph(dict(array.dask))
    names = {key: renamed(key) for key, node in graph.items() if isinstance(node, Task | Alias)}
    is_in_memory = not all((array.name, *at) in names for at in np.ndindex(array.numblocks))
    # The tasks of a P2P rechunk find each other by their names.
    if is_in_memory or any(type(graph[key]) not in (Task, Alias) for key in names):
        return array

    def copy(key: Any) -> Any:
        node = graph[key]
        needs = {source: names[source] for source in node.dependencies if source in names}
        # With nothing to substitute, an alias would keep its old key, and dask could not fuse it.
        if isinstance(node, Alias):
            node = Alias(names[key], needs.get(node.target, node.target))
        else:
            node = node.substitute(needs, key=names[key])
        if gates and not needs:
            return Task(names[key], return_last, TaskRef(gates[0].key), node)
        return node

    whole = HighLevelGraph.merge(array.dask, *(gate.dask for gate in gates))
    layers = dict(whole.layers)
    dependencies = dict(whole.dependencies)
    gate_layers = {name for gate in gates for name in gate.__dask_layers__()}
    # Layer by layer, for annotations such as `retries` belong to layers.
    for name, layer in array.dask.layers.items():
        tasks = {names[key]: copy(key) for key in layer if key in names}
        layers[renamed(name)] = MaterializedLayer(tasks, annotations=layer.annotations)
        earlier = array.dask.dependencies[name]
        dependencies[renamed(name)] = {name, *earlier, *map(renamed, earlier), *gate_layers}
    copied = HighLevelGraph(layers, dependencies)
    return da.Array(copied, renamed(array.name), array.chunks, meta=array._meta)

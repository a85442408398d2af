"""This module runs a job over labelled arrays, either now on threads or later as a dask graph.

The tasks are written by hand. `apply_ufunc` and `map_blocks` would make one task of one block, and
here a block may be many; they would also fit a block again for each output that is computed.
"""

import itertools
import math
import sys
import uuid
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core.arrays import Arrays
from .blas_threads import call_on_one_thread, limit_from_here
from .block_jobs import Job, Operand, is_lazy
from .chunk_sizes import Loop, plan_chunks


def run(job: Job, operands: Mapping[str, Operand], loop: Loop) -> dict[str, xr.Variable]:
    """Run a job, and return its outputs with the loop dims first.

    They are lazy if any operand is.
    """
    lazy = [operand.variable for operand in operands.values() if is_lazy(operand.variable)]
    # Each block of queries repeats work on the training curves, so their chunks are merged.
    existing: dict[Any, Any] = {
        dim: sizes
        for variable in reversed(lazy)
        for dim, sizes in variable.chunksizes.items()
        if dim not in loop.queries
    }
    chunks = plan_chunks(loop, job.cost, existing, bool(lazy), _count_threads())
    blocks = _BlockGraph(job, operands, loop, chunks)
    arrays = blocks.to_dask_arrays() if lazy else blocks.compute()
    return {
        name: xr.Variable((*loop.sizes, *output.sizes), arrays[name])
        for name, output in job.outputs.items()
    }


class _OperandShape(NamedTuple):
    """This record says how an operand's block is flattened."""

    places: tuple[int | None, ...]  # For each of its own axes, which loop dim that is, if any.
    order: tuple[int, ...]  # Its own axes, with those of the loop dims first.
    loop_dims: tuple[bool, ...]  # Which loop dims it is broadcast over.
    leading: tuple[int, ...]
    core: tuple[int, ...]
    is_table: bool


def _flatten(shapes: dict[str, _OperandShape], groups: list[list[int]], *arrays: Any) -> Arrays:
    """Reshape one block of each operand to the axes that the core expects."""
    block = {}
    extent = [size for group in groups for size in group]
    for (name, shape), given in zip(shapes.items(), arrays, strict=True):
        # Done here, this spares dask two tasks for every chunk of every operand.
        padding = (slice(None) if n in shape.places else None for n in range(len(extent)))
        array = np.asarray(given).transpose(shape.order)[(*padding, ...)]
        full = [size if used else 1 for size, used in zip(extent, shape.loop_dims, strict=True)]
        leading = [math.prod(groups[g]) for g in shape.leading]
        if shape.is_table:
            block[name] = array.reshape(-1, *shape.core)
            leading_shape = array.shape[: len(extent)]
            rows = np.arange(math.prod(leading_shape)).reshape(leading_shape)
            block[f"{name}_index"] = np.broadcast_to(rows, full).reshape(leading)
        else:
            array = np.broadcast_to(array, (*full, *array.shape[len(extent) :]))
            block[name] = array.reshape(*leading, *shape.core)
    return block


def _apply(
    function: Callable[[Arrays], Arrays], flatten: Callable[..., Arrays], *arrays: Any
) -> Arrays:
    """Flatten one block, and run the job's function on it."""
    return function(flatten(*arrays))


def _extract(name: str, shape: tuple[int, ...], results: Arrays, *anchor: None) -> Any:
    """Take one output from a block's results, in its labelled shape."""
    return results[name].reshape(shape)


def _anchor(results: Arrays) -> None:
    """Do nothing, but give a block's task a second dependent.

    Dask optimises collections one by one, and would fuse the task into a sole dependent. Computing
    `fitted` with `diagnostics` would then fit every cell twice.
    """


def _write(outputs: Arrays, region: Any, results: Arrays) -> None:
    """Copy one block's results into their region of the whole outputs."""
    for name, array in outputs.items():
        target = array[(*region, ...)]
        target[...] = results[name].reshape(target.shape)


def _slice_block(region: tuple[slice, ...], array: Any, shape: _OperandShape) -> Any:
    """Slice one block from an array."""
    return array[(*(slice(None) if n is None else region[n] for n in shape.places), ...)]


def _chunk_key(index: tuple[int, ...], array: Any, shape: _OperandShape) -> tuple[Any, ...]:
    """Return the key of the chunk that a block needs."""
    return (array.name, *(0 if n is None else index[n] for n in shape.places))


class _BlockGraph:
    """This class builds the tasks for all blocks, in dask's plain graph format."""

    def __init__(
        self,
        job: Job,
        operands: Mapping[str, Operand],
        loop: Loop,
        chunks: dict[str, tuple[int, ...]],
    ) -> None:
        self.job = job
        self.loop = loop
        self.chunks = chunks
        self.graph: dict[Any, Any] = {}
        self.arrays = []
        self.shapes = {}
        for name, (variable, leading, axes, is_table) in operands.items():
            core = [dim for axis in axes for dim in axis]
            loop_dims = [dim for g in leading for dim in loop[g] if dim in variable.dims]
            names = list(loop.sizes)
            self.arrays.append(variable.data)
            self.shapes[name] = _OperandShape(
                tuple(names.index(d) if d in loop_dims else None for d in map(str, variable.dims)),
                variable.get_axis_num((*loop_dims, *core)),
                tuple(g in leading for g, group in enumerate(loop) for _ in group),
                leading,
                tuple(math.prod(variable.sizes[dim] for dim in axis) for axis in axes),
                is_table,
            )
        self.indices = list(itertools.product(*(range(len(sizes)) for sizes in chunks.values())))

    def _extent(self, index: tuple[int, ...]) -> dict[str, int]:
        """Return the size of one block along each loop dim."""
        return {dim: sizes[i] for (dim, sizes), i in zip(self.chunks.items(), index, strict=True)}

    def _add_block(self, name: str, index: tuple[int, ...], inputs: list[Any]) -> Hashable:
        """Add the tasks of one block, and return the key of its results."""

        def add(function: Callable[..., Any], *arguments: Any) -> Hashable:
            key = (name, len(self.graph))
            self.graph[key] = (partial(call_on_one_thread, function), *arguments)
            return key

        extent = self._extent(index)
        flatten = partial(_flatten, self.shapes, [[extent[dim] for dim in g] for g in self.loop])
        if self.job.spread:
            return self.job.spread(add, add(flatten, *inputs))
        return add(partial(_apply, self.job.function, flatten), *inputs)

    def compute(self) -> Arrays:
        """Run all the blocks now, and return the whole outputs."""
        outputs: Arrays = {
            name: np.empty((*self.loop.sizes.values(), *output.sizes.values()), output.dtype)
            for name, output in self.job.outputs.items()
        }
        edges = [[0, *itertools.accumulate(sizes)] for sizes in self.chunks.values()]
        # Callbacks such as dask's cache skip a task whose key they have seen. These tasks work by
        # side effect, so no key may ever come twice.
        name = f"{self.job.name}-{uuid.uuid4().hex}"
        shapes = self.shapes.values()
        for index in self.indices:
            region = tuple(slice(e[i], e[i + 1]) for e, i in zip(edges, index, strict=True))
            inputs = [_slice_block(region, *pair) for pair in zip(self.arrays, shapes, strict=True)]
            results = self._add_block(name, index, inputs)
            self.graph[f"write-{name}", *index] = (partial(_write, outputs, region), results)
        with limit_from_here():  # Spares the tasks from starting a thread to hold their limit.
            if len(self.graph) == 2 and not _is_watched():  # A single task needs no scheduler.
                (function, *inputs), (write, _) = self.graph.values()
                write(function(*inputs))
            else:
                _local_scheduler()(self.graph, [(f"write-{name}", *i) for i in self.indices])
        return outputs

    def to_dask_arrays(self) -> dict[str, Any]:
        """Return the outputs as dask arrays that share one task for each block."""
        import dask.array as da
        from dask.base import tokenize
        from dask.highlevelgraph import HighLevelGraph

        arrays = []
        loop_chunks = list(self.chunks.values())
        shapes = self.shapes.values()
        for array, shape in zip(self.arrays, shapes, strict=True):
            chunks = [-1 if n is None else loop_chunks[n] for n in shape.places]
            is_dask = isinstance(array, da.Array)
            arrays.append(array.rechunk(chunks) if is_dask else da.from_array(array, chunks))
        token = tokenize(self.job, self.shapes, self.loop, self.chunks, arrays)
        name = f"{self.job.name}-{token}"
        sources = {}
        for index in self.indices:
            inputs = [_chunk_key(index, *pair) for pair in zip(arrays, shapes, strict=True)]
            results = self._add_block(name, index, inputs)
            anchor = (f"anchor-{token}", *index, 0)
            self.graph[anchor] = (_anchor, results)
            sources[index] = (results, anchor)
        shared = HighLevelGraph.from_collections(name, self.graph, dependencies=arrays)
        outputs = {}
        for field, (sizes, dtype) in self.job.outputs.items():
            label = f"{self.job.name}-{field}-{token}"
            layer: dict[Any, Any] = {
                (label, *index, *[0] * len(sizes)): (
                    partial(_extract, field, (*self._extent(index).values(), *sizes.values())),
                    *sources[index],
                )
                for index in self.indices
            }
            graph = HighLevelGraph(
                {**shared.layers, label: layer}, {**shared.dependencies, label: {name}}
            )
            chunks = [*loop_chunks, *((size,) for size in sizes.values())]
            outputs[field] = da.Array(
                graph, label, chunks, meta=np.empty((0,) * len(chunks), dtype)
            )
        return outputs


def _is_watched() -> bool:
    """Tell whether a progress bar or another of dask's callbacks is active."""
    callbacks = sys.modules.get("dask.callbacks")
    return bool(callbacks and callbacks.Callback.active)


def _is_serial() -> bool:
    """Tell whether the user has turned dask's threads off."""
    import dask.config

    return dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")


def _count_threads() -> int:
    """Count the threads on which blocks in memory will run."""
    import dask.config
    from dask.system import CPU_COUNT

    return 1 if _is_serial() else dask.config.get("num_workers", None) or CPU_COUNT


def _local_scheduler() -> Callable[..., Any]:
    """Return dask's threaded scheduler, unless the user has turned threads off.

    Data that are in memory stay in this process.
    """
    import dask.local
    import dask.threaded

    return dask.local.get_sync if _is_serial() else dask.threaded.get

"""These records say what is to be run on every block, and on which arrays."""

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from ..core.arrays import Arrays
from .chunk_sizes import Cost

SET, RESPONSE, QUERY = range(3)
PER_SET = (SET,)
PER_CELL = (SET, RESPONSE)
PER_QUERY = (SET, QUERY)
PER_ANSWER = (SET, RESPONSE, QUERY)

Dims: TypeAlias = tuple[str, ...]
AddTask: TypeAlias = Callable[..., Hashable]


class Operand(NamedTuple):
    """An operand is one input of a job, with the way in which its dims become axes."""

    variable: xr.Variable
    leading: tuple[int, ...]  # The loop groups that become its leading axes.
    axes: tuple[Dims, ...] = ()  # Its other axes, each some dims flattened.
    # A table is too large to repeat for each cell, so cells get `<name>_index` into it.
    is_table: bool = False


class Output(NamedTuple):
    """An output is one result of a job, described by its own dims and its type."""

    sizes: dict[str, int]  # The dims that follow the loop dims.
    dtype: type = np.float64


class Job(NamedTuple):
    """A job is a function to run on every block, with its outputs and its cost."""

    name: str
    function: Callable[[Arrays], Arrays]  # From a block to its results.
    outputs: Mapping[str, Output]
    cost: Cost
    spread: Callable[[AddTask, Hashable], Hashable] | None = None  # The same, as several tasks.


def is_lazy(variable: xr.Variable | xr.DataArray) -> bool:
    """Tell whether an array is backed by dask."""
    return variable.__dask_graph__() is not None  # Ten times as fast as asking for its chunks.

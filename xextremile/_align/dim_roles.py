"""This module works out which dims are samples, which are the grid, and which are cells."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import xarray as xr

from .._parallel.block_jobs import Dims
from .coordinate_labels import is_latitude, is_longitude

DimArgument: TypeAlias = str | Sequence[str] | None

_MEMBERS = re.compile(r"members?|member_id|number|reali[sz]ation|M|ens|ensemble")
# The dims that `to_curves` makes. They only shape the example in an error, and never a fit.
_USUAL_SAMPLE_DIMS = ("year", "date", "time")
_USUAL_GRID_DIMS = ("dayofyear", "month", "hour", "lag", "ahead")
MAX_SAMPLES = 200_000
MAX_VALUES = 500_000_000
MAX_MATRIX_SIDE = 10_000


class Input(NamedTuple):
    """An input describes one predictor: a curve on its grid, or a covariate."""

    name: str | None  # In the user's Dataset; None for a DataArray.
    variable: str  # In the state.
    grid: Dims  # Empty for a covariate.
    categories: tuple[str, ...] | None = None
    spread_of: int | None = None  # If we made it from the members of that input.
    ahead: str | None = None  # "observed" or "forecast", if it follows the time of issue.

    @property
    def weights(self) -> str:
        """Return the name of its integration weights in the state."""
        return "weights" if self.name is None else f"{self.variable}_weights"

    @property
    def title(self) -> str:
        return "The curves" if self.name is None else repr(self.name)


class Layout(NamedTuple):
    sample: Dims
    cell: Dims
    inputs: tuple[Input, ...]  # The curves come first.

    @property
    def grid(self) -> Dims:
        """Return the grid dims of all the curves."""
        return tuple(dict.fromkeys(dim for entry in self.inputs for dim in entry.grid))

    def own_dim(self, axis: str) -> str:
        """Name the dim for an axis of ours, such as "view". It gives way to a dim of the user's."""
        is_taken = axis != "tau" and axis in (*self.sample, *self.cell, *self.grid)
        return f"model_{axis}" if is_taken else axis

    @property
    def given(self) -> tuple[Input, ...]:
        """Return the inputs that the user passes."""
        return tuple(entry for entry in self.inputs if entry.spread_of is None)

    @property
    def is_dataset(self) -> bool:
        return self.inputs[0].name is not None


def select_dims(
    array: xr.DataArray | xr.Dataset | xr.Variable, without: Iterable[str] = ()
) -> Dims:
    excluded = set(without)
    return tuple(dim for dim in array.dims if dim not in excluded)  # type: ignore[misc]


def count_entries(array: xr.DataArray | xr.Dataset, dims: Dims) -> int:
    return math.prod(array.sizes[dim] for dim in dims)


def named(argument: DimArgument, option: str, array: xr.DataArray | xr.Dataset, label: str) -> Dims:
    """Return the dims that an argument names, checked against the array."""
    if argument is None:
        return ()
    dims: Any = tuple(argument) if isinstance(argument, list | tuple) else (argument,)
    if not dims or len(set(dims)) < len(dims) or not set(dims) <= set(array.dims):
        raise ValueError(
            f"{option}={argument!r} must name dims of {label}, each once. "
            f"Choose from {list(array.dims)}."
        )
    return dims


def looks_like_members(data: xr.DataArray | xr.Dataset, dim: Any) -> bool:
    coords = data.coords.variables
    is_marked = dim in coords and coords[dim].attrs.get("standard_name") == "realization"
    return is_marked or bool(_MEMBERS.fullmatch(str(dim)))


def format_call(start: str, sample: Dims, grid: Dims) -> str:
    sample_dim, grid_dim = (repr(dims[0] if len(dims) == 1 else dims) for dims in (sample, grid))
    return f"curves.extremile.{start}sample_dim={sample_dim}, grid_dim={grid_dim})"


def infer_layout(
    curves: xr.DataArray,
    y: xr.DataArray | None,
    sample_dim: DimArgument,
    grid_dim: DimArgument,
    spell: Callable[[Dims, Dims], str],
) -> Layout:
    """Infer the sample, grid and cell dims of a DataArray of curves.

    Without y, a dim left out must be the only one that remains.

    Where the dims are ambiguous, `spell` writes our best guess as the user would type it.
    """
    sample = named(sample_dim, "sample_dim", curves, "the curves")
    grid = named(grid_dim, "grid_dim", curves, "the curves")
    both = [dim for dim in sample if dim in grid]
    if both:
        raise ValueError(f"{both} cannot be both sample_dim and grid_dim. Name each dim once.")
    free = select_dims(curves, (*sample, *grid))
    samples = sample or free
    grids = grid or free
    if y is not None:
        named(sample_dim, "sample_dim", y, "y too")
        extra = [dim for dim in grid if dim in y.dims]
        if extra:
            raise ValueError(
                f"y has the grid dims {extra}, but it must hold one number per curve. Reduce it "
                f"over them, as in y.max({extra[0]!r}), or rename them if they are cells."
            )
        samples = sample or tuple(dim for dim in free if dim in y.dims)
        grids = grid or tuple(dim for dim in free if dim not in y.dims)
    if not ((sample or len(samples) == 1) and (grid or len(grids) == 1)) or samples == grids:
        sample = sample or _suggest_dim(curves, samples, _USUAL_SAMPLE_DIMS)
        others = [dim for dim in reversed(grids) if dim not in sample]
        grid = grid or _suggest_dim(curves, others, _USUAL_GRID_DIMS)
        raise ValueError(_ambiguity(curves, y, sample, grid, spell))
    in_order = dict.fromkeys([*(() if y is None else select_dims(y)), *select_dims(curves)])
    cells = tuple(dim for dim in in_order if dim not in (*samples, *grids))
    return Layout(sample=samples, cell=cells, inputs=(Input(None, "curves", grids),))


def _suggest_dim(curves: xr.DataArray, candidates: Sequence[str], usual: Dims) -> Dims:
    """Pick the likeliest dim for a role: a usual one, or else the first that is not of a map."""

    def rank(dim: str) -> tuple[bool, bool]:
        labels = curves[dim].variable
        return dim not in usual, is_latitude(dim, labels) or is_longitude(dim, labels)

    return tuple(sorted(candidates, key=rank)[:1])


def _ambiguity(
    curves: xr.DataArray,
    y: xr.DataArray | None,
    sample: Dims,
    grid: Dims,
    spell: Callable[[Dims, Dims], str],
) -> str:
    found = f"the curves have dims {list(curves.dims)}"
    found += "" if y is None else f" and y has {list(y.dims)}"
    if not (sample and grid) or curves.ndim < 2:
        return (
            f"Cannot find a sample dim and a grid dim: {found}. The curves need both, and y needs "
            "the sample dim, under the same name, but not the grid dim."
        )
    for dim in select_dims(curves, () if y is None else select_dims(y)):
        if y is not None and looks_like_members(curves, dim):
            return (
                f"Cannot tell which dims are the grid: {found}. If {dim!r} lists the members of "
                f"an ensemble, pass member_dim={dim!r} (--member-dim). Else name the grid_dim."
            )
    return (
        f"Cannot tell which dims are the samples and which the grid: {found}. Name them, as in "
        f"{spell(sample, grid)}."
    )


def check_size(curves: xr.DataArray | xr.Dataset, layout: Layout, n_samples: int) -> None:
    """Refuse, from the shapes alone, a model that one task could not hold or finish."""
    n_points = sum(count_entries(curves, entry.grid) for entry in layout.inputs)
    if not (n_samples and n_points and all(curves.sizes.values())):
        raise ValueError(f"The input is empty: {dict(curves.sizes)}. Check how it was selected.")
    if n_samples > MAX_SAMPLES:
        limit = f"{MAX_SAMPLES:,} samples"
    elif n_samples * n_points > MAX_VALUES:
        limit = f"{MAX_VALUES:,} values (samples times grid points)"
    elif min(n_samples, n_points) > MAX_MATRIX_SIDE:
        limit = f"{MAX_MATRIX_SIDE:,} for the smaller of the two"
    else:
        return
    raise ValueError(
        f"One model of {n_samples:,} samples by {n_points:,} grid points is too large: the limit "
        f"is {limit}. Coarsen the grid, take a subset of the samples, or leave a dim out of "
        "sample_dim or grid_dim so that it gives separate cells."
    )

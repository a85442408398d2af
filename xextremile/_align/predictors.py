"""This module turns a user's DataArray or Dataset into curves on their grids, and covariates."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._parallel.block_jobs import Dims, is_lazy
from .._time.horizons import Horizon, Horizons
from .._time.sample_dates import rule_from_attributes
from .._time.window_times import AHEAD_SOURCE
from ..core.curves.features import Features, Predictor
from ..core.curves.grid import Axis, Grid
from . import ensemble_members
from .coordinate_labels import grid_axis, positions
from .dim_roles import DimArgument, Input, Layout, infer_layout, named, select_dims
from .input_arrays import numeric, require_data_array
from .result_coords import Labelled
from .units import dequantified, is_quantity

_MOST_CATEGORIES = 100  # More are surely names of samples, and no category.


def no_predictor() -> xr.Dataset:
    """Return what a climatology is fitted on: a category that never differs."""
    return xr.Dataset({"nothing": ((), "")})


def _known(array: xr.DataArray) -> list[Any]:
    values = np.ravel(array.values).astype(object)
    return pd.unique(values[~pd.isna(values)]).tolist()


def _categories(array: xr.DataArray) -> tuple[Any, ...] | None:
    """Return the values of a categorical variable, or None if it holds numbers."""
    is_marked = isinstance(array.dtype, pd.CategoricalDtype)
    if not is_marked and array.dtype.kind not in "OSUT":
        return None
    known = _known(array)
    if not is_marked and not any(isinstance(value, str | bytes) for value in known):
        return None
    if len(known) > _MOST_CATEGORIES:
        raise ValueError(
            f"{array.name!r} has {len(known)} categories, and the limit is {_MOST_CATEGORIES}. "
            "Merge some, or if it only labels the samples, make it a coordinate."
        )
    return tuple(sorted({_text(value) for value in known})) or ("",)


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _codes(name: str, categories: tuple[str, ...], values: Any) -> Any:
    flat = np.ravel(values).astype(object)
    codes = np.full(flat.shape, np.nan)
    missing = pd.isna(flat)
    texts = np.array([_text(value) for value in flat[~missing]], dtype=object)
    found = pd.Index(categories, dtype=object).get_indexer(texts)
    codes[~missing] = found
    if (found < 0).any():
        raise ValueError(
            f"{name!r} has the category {texts[found < 0][0]!r}, which the model has never seen. "
            f"It knows {list(categories)}. Use one of those, or fit again with it."
        )
    return codes.reshape(np.shape(values))


def encode_predictor(array: xr.DataArray, entry: Input, label: str) -> xr.DataArray:
    """Return a predictor as floats. A category becomes its place among the known ones."""
    if entry.categories is not None:
        codes = partial(_codes, str(entry.name), entry.categories)
        if is_lazy(array):
            return array.copy(data=array.data.map_blocks(codes, dtype=float))
        return xr.DataArray(codes(array.values), array.coords, array.dims, array.name)
    if entry.name is not None and (array.dtype == object or not isinstance(array.dtype, np.dtype)):
        # Alignment pads booleans with NaN, which makes objects of them.
        values = pd.Series(np.ravel(array.values)).infer_objects()
        if values.dtype.kind not in "mM" and not any(hasattr(v, "calendar") for v in values[:1]):
            plain = values.to_numpy(dtype=float, na_value=np.nan).reshape(array.shape)
            array = xr.DataArray(plain, array.coords, array.dims, array.name, array.attrs)
    return numeric(array, label)


def find_ahead(array: xr.DataArray, grid: Dims) -> str | None:
    """Return "observed" or "forecast" for a predictor that was made with `after`, or else None."""
    if not grid:
        rule = rule_from_attributes(array.attrs)
        return "observed" if isinstance(rule, Horizon | Horizons) else None
    coords = array.coords.variables
    noted = [coords[dim].attrs.get(AHEAD_SOURCE) for dim in grid if dim in coords]
    source = next(filter(None, noted), None)
    # Curves that share their grid in a Dataset may come from different sources.
    return source and array.attrs.get(AHEAD_SOURCE, source)


def _sample_dims(data: xr.Dataset, y: xr.DataArray, sample_dim: DimArgument, grid: Dims) -> Dims:
    if sample_dim is not None:
        named(sample_dim, "sample_dim", y, "y")
        return named(sample_dim, "sample_dim", data, "the predictors")
    shared = tuple(dim for dim in select_dims(y, grid) if dim in data.dims)
    if len(shared) != 1:
        raise ValueError(
            f"Cannot tell which dims are the samples: the predictors have {list(data.dims)} and y "
            f"has {list(y.dims)}. Name them with sample_dim= (--sample-dim), alike on both."
        )
    return shared


def _dataset_layout(
    data: xr.Dataset, y: xr.DataArray, sample_dim: DimArgument, grid_dim: DimArgument
) -> Layout:
    if not data.data_vars:
        raise ValueError(
            "The Dataset has no data variables. A coordinate is not a predictor: add it under "
            "another name, as in .assign(trend=data.year)."
        )
    given = named(grid_dim, "grid_dim", data, "the predictors")
    sample = _sample_dims(data, y, sample_dim, given)
    extra = [dim for dim in given if dim in y.dims]
    if extra:
        raise ValueError(
            f"y has the grid dims {extra}, but it must hold one number per sample. Reduce it over "
            "them, or rename them if they are cells."
        )
    entries = []
    for name, array in data.items():
        grid = (
            tuple(d for d in given if d in array.dims)
            if given
            else select_dims(array, select_dims(y))
        )
        if grid and not set(sample) & set(array.dims):
            raise ValueError(
                f"{name!r} has the dims {list(array.dims)} and none of the sample dims "
                f"{list(sample)}, so it is the same for every sample. Drop it, or rename its dim."
            )
        categories = None if grid else _categories(array)
        entries.append(Input(str(name), "", grid, categories, ahead=find_ahead(array, grid)))
    entries.sort(key=lambda entry: not entry.grid)
    entries = [entry._replace(variable=f"predictor_{i}") for i, entry in enumerate(entries)]
    used = {*sample, *(dim for entry in entries for dim in entry.grid)}
    dims = dict.fromkeys(
        [*select_dims(y), *(dim for array in data.values() for dim in select_dims(array))]
    )
    return Layout(sample, tuple(dim for dim in dims if dim not in used), tuple(entries))


def find_layout(
    data: Labelled,
    y: xr.DataArray | None,
    sample_dim: DimArgument,
    grid_dim: DimArgument,
    spell: Callable[[Dims, Dims], str],
    may_be_numbers: bool = False,
) -> Layout:
    """Infer the layout of a DataArray or a Dataset of predictors.

    With `may_be_numbers`, as for a hindcast, a DataArray needs no grid dim.
    """
    if isinstance(data, xr.DataArray):
        if may_be_numbers and y is not None and grid_dim is None and set(data.dims) <= set(y.dims):
            layout = _dataset_layout(data.to_dataset(name="numbers"), y, sample_dim, None)
            return layout._replace(inputs=(Input(None, "curves", ()),))
        layout = infer_layout(data, y, sample_dim, grid_dim, spell)
        curves = layout.inputs[0]._replace(ahead=find_ahead(data, layout.grid))
        return layout._replace(inputs=(curves,))
    assert y is not None
    return _dataset_layout(data, y, sample_dim, grid_dim)


def strip_pint(data: Any) -> Any:
    if isinstance(data, xr.DataArray):
        return dequantified(data)
    if any(is_quantity(data.variables[name]) for name in data):
        return xr.Dataset({name: dequantified(array) for name, array in data.items()})
    return data


def predictor_arrays(
    data: Any, layout: Layout, member_dim: str | None, label: str | None = None
) -> list[xr.DataArray]:
    """Return an array of numbers for each of the layout's inputs, from what the user passed."""
    pairs = zip(_given_arrays(data, layout), layout.given, strict=True)
    given = [
        encode_predictor(array, entry, label if label and entry.name is None else entry.title)
        for array, entry in pairs
    ]
    spreads = [
        ensemble_members.spread(
            given[entry.spread_of], str(member_dim), layout.inputs[entry.spread_of]
        )
        for entry in layout.inputs
        if entry.spread_of is not None
    ]
    return [*(ensemble_members.mean(array, member_dim) for array in given), *spreads]


def _given_arrays(data: Any, layout: Layout) -> list[xr.DataArray]:
    if not layout.is_dataset:
        return [require_data_array(data, "new")]
    if isinstance(data, xr.DataArray) and len(layout.given) == 1:
        return [data]
    names = [entry.name for entry in layout.given]
    if not isinstance(data, xr.Dataset):
        raise TypeError(f"This model takes a Dataset with {names}, not a {type(data).__name__}.")
    available: Mapping[Any, Any] = {str(name): name for name in data.variables}
    missing = [name for name in names if name not in available]
    if missing:
        raise ValueError(f"The new data lack {missing}. This model takes a Dataset with {names}.")
    return [data[available[name]] for name in names]


def effect_points(layout: Layout, effects: Iterable[tuple[str, str]]) -> tuple[int, ...]:
    """Return the place of each named covariate among the covariates' points."""
    covariates = [entry for entry in layout.inputs if not entry.grid]
    starts = np.cumsum(
        [0, *(len(entry.categories) if entry.categories else 1 for entry in covariates)]
    )
    places = {
        entry.name: int(start)
        for entry, start in zip(covariates, starts, strict=False)
        if entry.name is not None and not entry.categories and entry.spread_of is None
    }
    unknown = [name for name, _ in effects if name not in places]
    if unknown:
        raise ValueError(
            f"effects names {unknown[0]!r}, which is not a numeric covariate. Choose from "
            f"{list(places)}: the variables of a Dataset that have one number for each sample."
        )
    return tuple(places[name] for name, _ in effects)


def describe_features(
    data: Labelled, layout: Layout, by_labels: bool = True, wraps: bool = True
) -> Features:
    """Describe the predictors for the core. Older files lack two rules.

    Without `by_labels`, text and interval labels are equal steps. Without `wraps`, longitudes are
    plain numbers.
    """

    def axis(dim: str) -> Axis:
        return grid_axis(data, dim, wraps) if by_labels else Axis(positions(data, dim))

    def predictor(entry: Input) -> Predictor:
        if entry.grid:
            return Predictor(Grid(tuple(map(axis, entry.grid))), is_ahead=entry.ahead is not None)
        return Predictor.covariate(len(entry.categories or ()), entry.spread_of is not None)

    return Features(tuple(map(predictor, layout.inputs)))

"""This module turns the `groups` argument into a number for each sample."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._align.coordinate_labels import find_dim_index
from .._align.dim_roles import Layout, select_dims
from .._align.label_matching import conform
from .._align.result_coords import Labelled


def find_pooled_dim(frame: Labelled, layout: Layout) -> str | None:
    """Return the first sample dim if samples are pooled over several dims or a stack."""
    first = layout.sample[0]
    index = find_dim_index(frame, first)
    if isinstance(index, pd.MultiIndex):
        return str(index.names[0])
    return first if sum(frame.sizes[dim] > 1 for dim in layout.sample) > 1 else None


def _look_up_labels(name: str, frame: xr.Dataset, layout: Layout) -> xr.DataArray:
    if name in layout.sample:
        return xr.DataArray(np.arange(frame.sizes[name]), dims=name)
    try:
        return frame.coords.to_dataset()[name]
    except (KeyError, AttributeError):
        known = [n for n, c in frame.coords.items() if c.dims and set(c.dims) <= set(layout.sample)]
        raise ValueError(
            f"groups={name!r} is neither a sample dim nor a coordinate. Choose from "
            f"{list(dict.fromkeys([*layout.sample, *known]))}, or pass the labels."
        ) from None


def _unlabelled(labels: Any, as_given: Labelled, layout: Layout) -> xr.DataArray:
    values = np.asarray(labels)
    dims = layout.sample[: values.ndim]
    if not values.ndim or values.shape != tuple(as_given.sizes[dim] for dim in dims):
        sizes = {dim: as_given.sizes[dim] for dim in layout.sample}
        raise ValueError(
            f"groups must be a name, False, or one label for each of the samples {sizes}; got "
            f"{labels if not values.ndim else f'the shape {values.shape}'}."
        )
    coords = {dim: as_given[dim] for dim in dims if dim in as_given.xindexes}
    return xr.DataArray(values, dims=dims).assign_coords(coords)


def number_groups(
    groups: Any, as_given: Labelled, frame: xr.Dataset, layout: Layout
) -> xr.Variable | None:
    """Return a group number for each sample, or None if every sample is alone in its group."""
    if groups is None or groups is False:
        return None
    if isinstance(groups, str):
        labels = _look_up_labels(groups, frame, layout)
    elif isinstance(groups, xr.DataArray):
        labels = groups
    elif isinstance(groups, pd.Series) and groups.index.name == layout.sample[0]:
        labels = xr.DataArray(groups)
    else:
        labels = _unlabelled(groups, as_given, layout)
    extra = select_dims(labels, layout.sample)
    if extra:
        raise ValueError(
            f"groups has the dims {list(extra)}, but may only have the sample dims "
            f"{list(layout.sample)}: all cells have the same groups."
        )
    labels = conform(labels, frame, layout.sample, "groups", exact=False)
    sizes = {dim: frame.sizes[dim] for dim in layout.sample}
    values = xr.Variable(labels.dims, np.asarray(labels.values)).set_dims(sizes).values
    codes, distinct = pd.factorize(values.ravel())
    if (codes < 0).any():
        raise ValueError("groups has missing labels. Give every sample one, or drop those samples.")
    if len(distinct) == 1:
        raise ValueError("groups puts all samples in one group, which leaves none to learn from.")
    if len(distinct) == codes.size:
        return None
    return xr.Variable(layout.sample, codes.reshape(values.shape).astype(np.int32))

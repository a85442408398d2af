"""Lining arrays up by their labels."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._parallel.jobs import Dims, is_lazy
from ..core.arrays import Flags
from .calendars import line_up
from .coords import Labelled
from .labels import check_unique, equal_values, index_of, locate, measure, same, span


def _indexes(reference: Labelled, array: xr.DataArray, dim: str, label: str) -> Any:
    """Both sides' labels, or None if the two already line up."""
    wanted, available = index_of(reference, dim), index_of(array, dim)
    if wanted is None or available is None:
        if reference.sizes[dim] != array.sizes[dim]:
            raise ValueError(
                f"{dim!r} has length {reference.sizes[dim]} in the curves and {array.sizes[dim]} "
                f"in {label}. Give both a {dim!r} coordinate to align by, or the same length."
            )
        return None
    if same(wanted, available):
        return None
    check_unique(wanted, dim, "the curves")
    check_unique(available, dim, label)
    return wanted, available


def shared_samples(curves: Labelled, y: xr.DataArray, dims: Dims) -> tuple[Labelled, xr.DataArray]:
    """The samples that both have, in the curves' order."""
    for dim in dims:
        if indexes := _indexes(curves, y, dim, "y"):
            found = locate(*indexes)
            if (found < 0).all():
                raise ValueError(
                    f"The curves and y share no {dim!r}: the curves have {span(indexes[0])} and y "
                    f"has {span(indexes[1])}. Give them the same kind of labels with assign_coords."
                )
            y = y.isel({dim: found[found >= 0]})
            if (found < 0).any():
                curves = curves.isel({dim: np.flatnonzero(found >= 0)})
    return curves, y


def conform(
    array: xr.DataArray, reference: Labelled, dims: Iterable[str], label: str, *, exact: bool
) -> xr.DataArray:
    """`array` at the reference's labels. Unless `exact`, it may have others too."""
    shared = [dim for dim in dims if dim in array.dims and dim in reference.dims]
    if not shared:
        return array
    for dim in shared:
        if indexes := _indexes(reference, array, dim, label):
            found = locate(*indexes)
            if (found < 0).any() or (exact and len(found) < array.sizes[dim]):
                raise ValueError(
                    f"The {dim!r} coordinate differs: the training curves have {span(indexes[0])}, "
                    f"{label} {span(indexes[1])}. Select the same labels on both (a model has "
                    ".sel too), regrid, or use one convention (0 to 360 or -180 to 180)."
                )
            array = array.isel({dim: found})
    unlabelled = {
        dim for dim in shared if dim not in array.xindexes or dim not in reference.xindexes
    }
    # Where dims have no labels, coordinates such as 2-D lat and lon are what tells cells apart.
    for name in sorted(set(array.coords) & set(reference.coords), key=str):
        ours, theirs = reference.coords[name].variable, array.coords[name].variable
        on = set(ours.dims)
        if on & unlabelled and on <= set(shared) and on == set(theirs.dims):
            array = _checked(array, ours, theirs, partial(_require_equal, name, label))
    return array


def _require_equal(name: Hashable, label: str, ours: Any, theirs: Any) -> Flags:
    if not equal_values(ours, theirs):
        raise ValueError(
            f"The {name!r} coordinate differs between the training curves and {label}. "
            f"Regrid one, or drop_vars({name!r}) if the cells really are the same."
        )
    return np.ones(ours.shape, dtype=bool)


def _checked(
    array: xr.DataArray, ours: xr.Variable, theirs: xr.Variable, check: Callable[..., Flags]
) -> xr.DataArray:
    """Check two coordinates now, or if one is lazy, when `array` is computed."""
    if ours.data is theirs.data and ours.dims == theirs.dims:
        return array
    passed = xr.apply_ufunc(check, ours, theirs, dask="parallelized", output_dtypes=[bool])
    return array.copy(data=array.variable.where(passed).data) if is_lazy(passed) else array


def onto_grid(new: xr.DataArray, reference: xr.Dataset, dim: str) -> xr.DataArray:
    """New curves at the training grid's points, interpolated linearly where need be."""
    if dim in reference.coords:
        new = line_up(new, dim, reference.variables[dim])
    if not (indexes := _indexes(reference, new, dim, "the new curves")):
        return new
    wanted, available = indexes
    found = locate(wanted, available)
    if (found >= 0).all():
        return new.isel({dim: found})
    targets, known = measure(wanted, wanted), measure(available, wanted)
    if (
        targets is None
        or known is None
        or len(known) < 2
        or not (((targets >= known.min()) & (targets <= known.max())) | (found >= 0)).all()
    ):
        raise ValueError(
            f"The new curves do not cover the training grid: on {dim!r} they have "
            f"{span(available)}, and the model needs {span(wanted)}. Extend or relabel them, or "
            "fit on the shorter range."
        )
    order = np.argsort(known)
    step = np.searchsorted(known[order], targets).clip(1, len(known) - 1)
    left, right = order[step - 1], order[step]
    share = xr.Variable(dim, (targets - known[left]) / (known[right] - known[left]))
    # A point that is there takes nothing from its neighbours, which may be NaN.
    left, right = (np.where(found >= 0, found, side) for side in (left, right))
    new = new.drop_vars([name for name, coord in new.coords.items() if dim in coord.dims])
    before, after = (new.isel({dim: side}).astype(float) for side in (left, right))
    return before + (after - before) * share

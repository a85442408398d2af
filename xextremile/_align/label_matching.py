"""This module lines arrays up by their labels."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._parallel.block_jobs import Dims, is_lazy
from .._time.calendar_numbers import CALENDAR
from ..core.arrays import Flags, Floats, Ints
from . import axis_comparison
from .calendar_alignment import FROM_TABLE, line_up
from .coordinate_labels import check_unique, find_dim_index, locate, measure, same, span
from .result_coords import Labelled


class Match(NamedTuple):
    found: Ints  # Where each of the reference's entries is in the other array, or -1.
    wanted: Any  # The labels of both, if it went by them.
    available: Any
    by: str | None = None  # Or else the coordinates that name the places.

    def sides(self, ours: str, theirs: str) -> str:
        if self.by is None:
            return f"{ours} have {span(self.wanted)}, and {theirs} {span(self.available)}"
        count = f"{np.sum(self.found >= 0)} of the {len(self.found)} places"
        return f"by {self.by}, {count} of {ours} are in {theirs}"


def match(reference: Labelled, array: Labelled, dim: str, label: str) -> Match | None:
    """Match an array's entries along `dim` to the reference's. Return None if they line up."""
    wanted, available = axis_comparison.indexes(reference, array, dim)
    is_as_long = reference.sizes[dim] == array.sizes[dim]
    places = axis_comparison.match_places(reference, array, dim)
    if places:
        is_same = is_as_long and np.array_equal(places[1], np.arange(array.sizes[dim]))
        return None if is_same else Match(places[1], wanted, available, places[0])
    if wanted is None or available is None:
        if not is_as_long:
            raise ValueError(
                f"{dim!r} has length {reference.sizes[dim]} in the curves and {array.sizes[dim]} "
                f"in {label}. Give both a {dim!r} coordinate to align by, or the same length."
            )
        return None
    if same(wanted, available):
        return None
    check_unique(wanted, dim, "the curves")
    check_unique(available, dim, label)
    return Match(locate(wanted, available), wanted, available)


def take_entries(
    array: xr.DataArray, dim: str, found: Ints, coords: Mapping[Any, Any]
) -> xr.DataArray:
    """Return the entries `found` along `dim`, with these coordinates on it. -1 gives a missing
    value.
    """
    array = array.drop_vars([name for name, coord in array.coords.items() if dim in coord.dims])
    array = array.isel({dim: found.clip(0)})
    if (found < 0).any():
        array = array.copy(data=array.variable.where(xr.Variable(dim, found >= 0)).data)
    return array.assign_coords(coords)


def shared_samples(curves: Labelled, y: xr.DataArray, dims: Dims) -> tuple[Labelled, xr.DataArray]:
    """Return the samples that both have, in the curves' order."""
    for dim in dims:
        matched = match(curves, y, dim, "y")
        if matched:
            found = matched.found
            if (found < 0).all():
                raise ValueError(
                    f"The curves and y share no {dim!r}: {matched.sides('the curves', 'y')}. Give "
                    "them the same kind of labels with assign_coords."
                )
            y = y.isel({dim: found[found >= 0]})
            if (found < 0).any():
                curves = curves.isel({dim: np.flatnonzero(found >= 0)})
    return curves, y


def conform(
    array: xr.DataArray,
    reference: Labelled,
    dims: Iterable[str],
    label: str,
    *,
    exact: bool,
    reference_label: str = "the training curves",
) -> xr.DataArray:
    """Return `array` at the reference's labels. Unless `exact`, it may have others too."""
    shared = [dim for dim in dims if dim in array.dims and dim in reference.dims]
    if not shared:
        return array
    for dim in shared:
        matched = match(reference, array, dim, label)
        if matched:
            found = matched.found
            if (found < 0).any() or (exact and len(found) < array.sizes[dim]):
                raise ValueError(
                    f"The {dim!r} coordinate differs: {matched.sides(reference_label, label)}. "
                    "Select the same labels on both, or regrid. For some of a model's cells, use "
                    "model.sel."
                )
            array = array.isel({dim: found})
    return _check_positions(array, reference, shared, label)


def _check_positions(
    array: xr.DataArray, reference: Labelled, dims: Iterable[str], label: str
) -> xr.DataArray:
    """Check that coordinates such as 2-D lat and lon agree too, on dims that line up."""
    labels = {dim: (find_dim_index(reference, dim), find_dim_index(array, dim)) for dim in dims}
    unlabelled = {dim for dim, (a, b) in labels.items() if a is None or b is None}
    named = {dim for dim in labels if axis_comparison.match_places(reference, array, dim)}
    named |= {dim for dim, (a, _) in labels.items() if a is not None and a.dtype.kind not in "iuf"}
    for name in sorted(set(array.coords) & set(reference.coords) - set(labels), key=str):
        ours = reference.coords[name].variable
        theirs = array.coords[name].variable
        on = set(ours.dims)
        is_position = axis_comparison.is_position(name, ours) or "cf_role" in ours.attrs
        counts = on - named if is_position else on & unlabelled
        if counts and on <= set(labels) and on == set(theirs.dims):
            attrs = ours.attrs, theirs.attrs
            check = partial(_require_equal, name, label, attrs, not on & unlabelled)
            array = _checked(array, ours, theirs, check)
    return array


def _require_equal(name: Hashable, label: str, attrs: Any, roughly: bool, *values: Any) -> Flags:
    ours, theirs = (
        xr.Variable("point", np.ravel(v), side_attrs)
        for v, side_attrs in zip(values, attrs, strict=True)
    )
    if not axis_comparison.agree(name, ours, theirs, roughly):
        raise ValueError(
            f"The {name!r} coordinate differs between the training curves and {label}. "
            f"Regrid one, or drop_vars({name!r}) if the cells really are the same."
        )
    return np.ones(values[0].shape, dtype=bool)


def _checked(
    array: xr.DataArray, ours: xr.Variable, theirs: xr.Variable, check: Callable[..., Flags]
) -> xr.DataArray:
    """Check two coordinates now, or if one is lazy, when `array` is computed."""
    if ours.data is theirs.data and ours.dims == theirs.dims:
        return array
    passed = xr.apply_ufunc(check, ours, theirs, dask="parallelized", output_dtypes=[bool])
    return array.copy(data=array.variable.where(passed).data) if is_lazy(passed) else array


def _check_step(wanted: Floats, known: Floats, grid: xr.Variable, dim: str) -> None:
    """Refuse curves with a finer step, since a model of daily means must not get midnights."""
    is_time = CALENDAR in grid.attrs or grid.dtype.kind in "mM"
    day = 1 if is_time else {"d": 1, "h": 24}.get(str(grid.attrs.get("units"))[:1])
    if day is None or min(len(wanted), len(known)) < 3:
        return
    ours, theirs = (np.median(np.diff(np.sort(points))) / day for points in (wanted, known))
    is_finer = theirs < 0.75 * ours if CALENDAR in grid.attrs else theirs < 0.75 and ours < 1.01
    if ours > 0.99 and is_finer and not grid.attrs.get(FROM_TABLE):
        raise ValueError(
            f"The model has a value every {ours:.3g} days on {dim!r}, and the new curves have one "
            f"every {theirs:.3g}. Bring them to its step first, as the training data were: for "
            "daily means, series.resample(time='D').mean()."
        )


def _gathered(new: xr.DataArray, dim: str, known: Floats, targets: Floats) -> xr.Variable:
    """Return, at each target, the mean of the values that are nearer to it than to any other."""
    order = np.argsort(targets)
    ascending = targets[order]
    nearest = order[np.searchsorted((ascending[1:] + ascending[:-1]) / 2, known)]
    margin = np.diff(ascending)[[0, -1]] / 2 if len(targets) > 1 else np.zeros(2)
    used = np.flatnonzero(
        (known >= ascending[0] - margin[0]) & (known <= ascending[-1] + margin[1])
    )

    def means(values: Floats) -> Floats:
        totals, counts = np.zeros((2, len(targets), *values.shape[:-1]))
        values = np.moveaxis(values[..., used], -1, 0)
        np.add.at(totals, nearest[used], np.where(np.isnan(values), 0, values))
        np.add.at(counts, nearest[used], ~np.isnan(values))
        return np.moveaxis(totals / np.where(counts > 0, counts, np.nan), 0, -1)

    return xr.apply_ufunc(
        means,
        new.variable.chunk({dim: -1}) if is_lazy(new) else new.variable,
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        exclude_dims={dim},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {dim: len(targets)}},
    )


def _interpolated(
    new: xr.DataArray, dim: str, known: Floats, targets: Floats, found: Ints
) -> xr.Variable:
    order = np.argsort(known)
    step = np.searchsorted(known[order], targets).clip(1, len(known) - 1)
    left = order[step - 1]
    right = order[step]
    share = xr.Variable(dim, (targets - known[left]) / (known[right] - known[left]))
    # A point that is there takes nothing from its neighbours, which may be NaN.
    left, right = (np.where(found >= 0, found, side) for side in (left, right))
    before, after = (new.variable.isel({dim: side}).astype(float) for side in (left, right))
    return before + (after - before) * share


def regrid_curves(
    new: xr.DataArray, reference: xr.Dataset, dim: str, may_lack: bool = False
) -> xr.DataArray:
    """Return new curves at the training grid's points, interpolated linearly where need be.

    With `may_lack`, they need not cover the grid, and what they lack is NaN.
    """
    if dim in reference.coords:
        new = line_up(new, dim, reference.variables[dim])
    matched = match(reference, new, dim, "the new curves")
    if not matched:
        return _check_positions(new, reference, [dim], "the new curves")
    found, wanted, available, by = matched
    targets, known = (None, None) if by else (measure(wanted, wanted), measure(available, wanted))
    is_covered = (found >= 0).all()
    # Curves that have every training point are resampled only if they have further points.
    most_for_selection = len(found) if is_covered else 0
    if targets is not None and known is not None and len(known) > most_for_selection:
        _check_step(targets, known, reference.variables[dim], dim)
        is_spanned = (
            len(known) > 1
            and (((targets >= known.min()) & (targets <= known.max())) | (found >= 0)).all()
        )
        is_few = may_lack and len(known) < len(targets) / 2  # Visits, and no coarser curve.
        if is_spanned or may_lack:
            values = _gathered(new, dim, known, targets).transpose(*new.dims)
            if is_spanned and not is_few:
                values = _interpolated(new, dim, known, targets, found).fillna(values)
            coords = {name: coord for name, coord in new.coords.items() if dim not in coord.dims}
            return xr.DataArray(values, coords, name=new.name)
    if is_covered:
        return new.isel({dim: found})
    raise ValueError(
        f"The new curves do not cover the training grid on {dim!r}: "
        f"{matched.sides('the training curves', 'the new ones')}. Extend or relabel them, or fit "
        "on the shorter range. To forecast from unfinished curves, fit with fill='conditional'."
    )

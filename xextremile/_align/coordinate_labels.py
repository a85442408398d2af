"""This module compares coordinate labels, and turns them into positions."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import FLOAT32_ROUNDING, Floats, Ints
from ..core.curves.grid import Axis


def find_dim_index(array: xr.DataArray | xr.Dataset, dim: str) -> pd.Index | None:
    return array.xindexes[dim].to_pandas_index() if dim in array.xindexes else None


def _is_numeric(index: pd.Index) -> bool:
    return index.dtype.kind in "iuf"


def is_longitude(name: Hashable, coord: xr.Variable) -> bool:
    return _is_called(name, coord, "(nav_|x)?lon(g|gitude)?", "degrees?_?e(ast)?")


def is_latitude(name: Hashable, coord: xr.Variable) -> bool:
    return _is_called(name, coord, "(nav_|x)?lat(itude)?", "degrees?_?n(orth)?")


def _is_called(name: Hashable, coord: xr.Variable, names: str, units: str) -> bool:
    said = (
        (name, names),
        (coord.attrs.get("standard_name"), names),
        (coord.attrs.get("units"), units),
    )
    return coord.dtype.kind in "iuf" and any(re.fullmatch(p, str(text), re.I) for text, p in said)


def span(index: pd.Index) -> str:
    if not len(index):
        return "no labels"
    ends = (index.min(), index.max()) if _is_numeric(index) else (index[0], index[-1])
    return f"{len(index)} labels from {ends[0]} to {ends[1]}"


def check_unique(index: pd.Index, dim: str, label: str) -> None:
    if not index.is_unique:
        repeated = index[index.duplicated()].unique().tolist()
        more = ", ..." if len(repeated) > 5 else ""
        raise ValueError(
            f"{dim!r} of {label} has duplicate labels: {', '.join(map(str, repeated[:5]))}"
            f"{more}. Relabel them, or use .drop_duplicates({dim!r})."
        )


def rounding(labels: Any) -> float:
    """Return how far apart two floats may be and still be the same label."""
    return FLOAT32_ROUNDING * float(np.nanmax(np.abs(labels), initial=0))


def equal_values(a: Any, b: Any) -> bool:
    """Say whether two coordinates hold the same labels in the same places, to rounding."""
    if a.shape != b.shape:
        return False
    if a.dtype.kind == b.dtype.kind == "f":
        return bool(np.allclose(a, b, 0, rounding(a), equal_nan=True))
    return bool(pd.Series(a.ravel(), dtype=object).equals(pd.Series(b.ravel(), dtype=object)))


def locate(wanted: pd.Index, available: pd.Index) -> Ints:
    """Return where each wanted label is, to rounding, among unique available ones; -1 if absent."""
    if _is_numeric(wanted) and _is_numeric(available) and len(available):
        if "f" not in (wanted.dtype.kind, available.dtype.kind):
            return available.get_indexer(wanted)
        targets = np.asarray(wanted, dtype=float)
        order = np.argsort(np.asarray(available))
        ascending = np.asarray(available, dtype=float)[order]
        nearest = np.searchsorted((ascending[1:] + ascending[:-1]) / 2, targets)
        steps = np.concatenate([np.diff(ascending), np.diff(np.unique(targets))])
        tolerance = min(rounding(targets), 0.1 * np.nanmin(steps, initial=np.inf))
        return np.where(np.abs(ascending[nearest] - targets) <= tolerance, order[nearest], -1)
    try:
        return available.get_indexer(wanted)
    except (TypeError, ValueError):  # Labels of kinds that cannot be compared.
        return np.full(len(wanted), -1)


def same(a: pd.Index, b: pd.Index) -> bool:
    try:
        return bool(a.equals(b))
    except TypeError:
        return False


def measure(index: pd.Index, like: pd.Index) -> Floats | None:
    """Return labels as numbers on the scale of `like`, with time in days, or else None."""
    if _is_numeric(like):
        return np.asarray(index, dtype=float) if _is_numeric(index) else None
    if like.inferred_type == index.inferred_type == "period":
        index = pd.PeriodIndex(index).to_timestamp()
        like = pd.PeriodIndex(like).to_timestamp()
    if like.dtype.kind == "m":
        return np.asarray(index / pd.Timedelta(days=1)) if index.dtype.kind == "m" else None
    if like.dtype.kind == "M" or isinstance(like, xr.CFTimeIndex) or like.inferred_type == "date":
        try:
            return np.array([(time - like[0]).total_seconds() for time in index]) / 86400
        except TypeError:
            return None
    return None


def positions(array: xr.DataArray | xr.Dataset, dim: str) -> Floats:
    """Place a grid dim's points at their labels, or at equal steps if those are text."""
    index = find_dim_index(array, dim)
    if index is not None:
        check_unique(index, dim, "the curves")
        measured = measure(index, index)
        if measured is not None:
            if not np.isfinite(measured).all():
                raise ValueError(f"{dim!r} has missing or infinite labels. Drop those points.")
            return measured
    return np.arange(array.sizes[dim], dtype=float)


def _longitude_axis(longitudes: Floats) -> Axis:
    """Return an axis of longitudes that is the same in either convention.

    It starts after its widest gap, and a full ring has no ends.
    """
    if len(longitudes) < 3 or np.ptp(longitudes) >= 360:
        return Axis(longitudes)
    order = np.argsort(longitudes % 360)
    gaps = np.diff(longitudes[order] % 360, append=longitudes[order[0]] % 360 + 360)
    if gaps.max() < 1.5 * np.median(gaps):
        widths = (gaps + np.roll(gaps, 1))[np.argsort(order)] / 2
        return Axis(longitudes % 360, widths=widths)
    start = longitudes[np.roll(order, -1)[gaps.argmax()]]
    return Axis(np.where(longitudes < start, longitudes + 360, longitudes))


def grid_axis(array: xr.DataArray | xr.Dataset, dim: str, wraps: bool = True) -> Axis:
    """Return a grid dim's points, with the weights and the order that its labels imply."""
    index = find_dim_index(array, dim)
    points = positions(array, dim)
    if wraps and index is not None and is_longitude(dim, array.coords.variables[dim]):
        return _longitude_axis(points)
    if index is None or measure(index, index) is not None:
        return Axis(points)
    if index.inferred_type == "interval":
        intervals = pd.IntervalIndex(index)
        edges = [measure(edge, intervals.left) for edge in (intervals.left, intervals.right)]
        left, right = np.array(edges, dtype=float)
        if np.allclose(right - left, right[0] - left[0], atol=0):  # Even ones are equal steps.
            return Axis(np.argsort(np.argsort(left)).astype(float))
        return Axis((left + right) / 2, widths=right - left)
    alphabetical = np.argsort(np.argsort([str(label) for label in index]))
    return Axis(alphabetical.astype(float), widths=np.ones(len(index)), has_order=False)

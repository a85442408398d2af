"""Values that cannot be data: infinities, and fill values that nobody masked."""

import itertools
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..status import Status

FILL_SIZE = 1e19  # Nothing smaller is taken for a fill value.
_CMIP_FILL = 1e20
# netCDF's default is 9.97e36. This also catches a year's mean that has one of those in it.
_NEVER_DATA = 1e34
# Ocean heat content is 1e22 J, so size alone proves little: a fill also dwarfs the other values.
_DWARFING = 1e8
# These are reported even if they come only once. Any other marker is known by being repeated.
_MARKERS = -999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768
# A marker's distance from the nearest other value, as a multiple of the range of those. Two
# floods are never equal and this far out. One can be, but hardly as far as the second number.
_FAR = 2
_VERY_FAR = 50
_FAR_FOR_AMOUNTS = 0.005  # -1 among rainfalls of up to 200 mm.
_LEAST_FROST = -9  # A curve that is otherwise above zero hardly falls so low. -9.9 is a code.
_APART = 0.3  # Of the whole range. Markers on both sides leave each a gap of under a half.
_MOST_MARKERS = 2  # On one side, such as -999 for ice and -9999 for a gap.
_FEWEST_DISTINCT = 10  # Fewer are counts or codes, whose range says little.


def is_fill_value(values: Any) -> Flags:
    """Flag the fill values that can be told without looking at any other value."""
    size = np.abs(values)
    return np.isfinite(size) & ((size >= _NEVER_DATA) | np.isclose(size, _CMIP_FILL, 1e-6, 0))


def _row_status(values: Any) -> Status:
    size = np.abs(values[~np.isnan(values)], dtype=float)
    if np.isinf(size).any():
        return Status.INFINITE_VALUES
    typical = np.quantile(size[size > 0], 0.25, method="lower")
    is_fill = is_fill_value(size).any() or size.max() > _DWARFING * typical
    return Status.FILL_VALUES if is_fill else Status.OK


def value_status(values: Any) -> Ints:
    """Return OK, INFINITE_VALUES or FILL_VALUES for each row along the last axis."""
    largest = np.fmax(
        np.fmax.reduce(values, axis=-1, initial=0), -np.fmin.reduce(values, axis=-1, initial=0)
    )
    status = np.zeros(values.shape[:-1], dtype=np.intp)
    for row in map(tuple, np.argwhere(largest >= FILL_SIZE)):
        status[row] = _row_status(values[row])
    return status


def _is_repeated(is_marked: Flags) -> bool:
    """Tell whether (sample, point) flags mark several readings.

    Overlapping windows repeat one reading along a diagonal, and overlapping outcomes in a run.
    """
    if is_marked.shape[1] > 1:
        return bool(max(is_marked.sum(axis=0).max(), is_marked.sum(axis=1).max()) > 1)
    return bool(np.sum(np.diff(is_marked[:, 0].astype(int), prepend=0) > 0) > 1)


def _find_low_marker(values: Any, distinct: Floats, may_be_a_sign: bool) -> float:
    """Return a repeated value far below the others, or 0. `distinct` is their sorted set."""
    top = distinct[-1 - _MOST_MARKERS]
    for marker, following in itertools.pairwise(distinct[: _MOST_MARKERS + 1]):
        is_marked = values == marker
        gap = (following - marker) / (top - following)
        # Among amounts, which are never negative, one that is needs to be less far.
        is_impossible = may_be_a_sign and marker < 0 <= following and gap > _FAR_FOR_AMOUNTS
        # One winter curve may well have the same slight frost twice, but it looks like no code.
        is_impossible &= len(values) > 1 or marker % 1 == 0 or marker < _LEAST_FROST
        if (gap > _FAR or is_impossible) and _is_repeated(is_marked):
            return marker
        if gap > _VERY_FAR and is_marked.sum() > 1:
            return marker
    return 0


def _find_marker(values: Any) -> float:
    """Return the value that seems to mark missing data among (sample, point) values, or 0."""
    distinct = np.unique(values[np.abs(values) < FILL_SIZE]).astype(float)
    low = distinct[distinct < max(_MARKERS) / 2]
    if low.size and np.isclose(low[:, None], _MARKERS, rtol=1e-6, atol=0).any(axis=1).all():
        return low[0]
    if len(distinct) < _FEWEST_DISTINCT:
        return 0
    below = _find_low_marker(values, distinct, may_be_a_sign=True)
    return below or -_find_low_marker(-values, -distinct[::-1], may_be_a_sign=False)


def _may_hold_marker(values: Any) -> Flags:
    """Flag the rows whose extremes are repeated and set apart. Only those need to be sorted."""
    least = np.fmin.reduce(values, axis=-1, initial=np.inf)
    is_suspect = least <= max(_MARKERS)
    if values.shape[-1] <= _FEWEST_DISTINCT:
        return is_suspect
    greatest = np.fmax.reduce(values, axis=-1, initial=-np.inf)
    is_least = values == least[..., None]
    is_greatest = values == greatest[..., None]
    above = np.fmin.reduce(values, axis=-1, initial=np.inf, where=~is_least)
    below = np.fmax.reduce(values, axis=-1, initial=-np.inf, where=~is_greatest)
    with np.errstate(invalid="ignore", over="ignore"):
        apart = _APART * (greatest - least)
        is_low = (above - least > apart) | ((least < 0) & (above >= 0))
        is_high = greatest - below > apart
    is_low &= is_least.sum(axis=-1) > 1
    is_high &= is_greatest.sum(axis=-1) > 1
    return is_suspect | is_low | is_high


def markers(values: Any, n_points: int = 1) -> Floats:
    """For each row along the last axis, return a repeated value far from all others, or 0.

    A row holds samples of `n_points` each. The value might be real, so it is reported, and is not
    taken for missing.
    """
    found = np.zeros(values.shape[:-1])
    for row in map(tuple, np.argwhere(_may_hold_marker(values))):
        found[row] = _find_marker(values[row].reshape(-1, n_points))
    return found


def strongest_marker(found: Any) -> Floats:
    """Of several findings of `markers` along the first axis, keep the largest in size."""
    found = np.asarray(found)
    return np.take_along_axis(found, np.abs(found).argmax(axis=0)[None], axis=0)[0]

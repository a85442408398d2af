"""Values that cannot be data: infinities, and fill values that nobody masked."""

from typing import Any

import numpy as np

from ..arrays import Flags, Ints
from ..status import Status

FILL_SIZE = 1e19  # Nothing smaller is taken for a fill value.
_CMIP_FILL = 1e20
# netCDF's default is 9.97e36. This also catches a year's mean that has one of those in it.
_NEVER_DATA = 1e34
# Ocean heat content is 1e22 J, so size alone proves little: a fill also dwarfs the other values.
_DWARFING = 1e8
_MARKERS = -999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768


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


def markers(values: Any) -> Ints:
    """For each row along the last axis, return a value such as -999 that lies far below all others,
    or 0.

    It might be real, so it is reported, and is not taken for missing.
    """
    least = np.fmin.reduce(values, axis=-1, initial=0)
    found = np.zeros(least.shape, dtype=np.intp)
    for row in map(tuple, np.argwhere(least <= max(_MARKERS))):
        low = values[row][values[row] < max(_MARKERS) / 2]
        is_marker = np.isclose(low[:, None], _MARKERS, rtol=1e-6, atol=0).any(axis=1)
        found[row] = low.min() if is_marker.all() else 0
    return found

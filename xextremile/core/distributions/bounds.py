"""The least and the greatest value that y can take. NaN stands for no bound."""

from typing import Any

import numpy as np

from ..argument_checks import Bounds
from ..arrays import Flags, Floats, Ints, divide

# An extreme that so many samples share exactly, such as no rain, is no accident of rounding.
_TIED_SHARE = 0.1
_FEWEST_TIED = 3
_HEAP_P_VALUE = 0.01  # A false bound says that a record cannot fall, so it must be rare.
ROUNDING = 1e-6  # Of y's range. Models write rain of -1e-20, and float32 moves a bound.


def _as_numbers(given: Bounds) -> Floats:
    return np.array(given, dtype=float)


def violated(y: Any, given: Bounds | None) -> Flags:
    """Flag the rows of y that pass the given bounds by more than rounding."""
    if given is None:
        return np.zeros(y.shape[:-1], dtype=bool)
    lower, upper = _as_numbers(given)
    least = np.fmin.reduce(y, axis=-1)
    most = np.fmax.reduce(y, axis=-1)
    with np.errstate(invalid="ignore"):  # Infinite values have a status of their own.
        slack = ROUNDING * np.maximum(most - least, np.fmin(np.abs(least), np.abs(most)))
        return (least < lower - slack) | (most > upper + slack)


def find(y: Floats, given: Bounds | None) -> Floats:
    """Return the lower and the upper bound of each row, along a new last axis."""
    if given is not None:
        return np.broadcast_to(_as_numbers(given), (*y.shape[:-1], 2))
    ends = np.stack([np.fmin.reduce(y, axis=-1), np.fmax.reduce(y, axis=-1)], axis=-1)
    tied = np.sum(y[..., None, :] == ends[..., None], axis=-1)
    n_known = np.sum(~np.isnan(y), axis=-1, keepdims=True)
    return np.where(tied >= np.maximum(_FEWEST_TIED, _TIED_SHARE * n_known - 1e-9), ends, np.nan)


def count_near_ends(y: Floats, ends: Floats, steps: Floats) -> tuple[Ints, Ints]:
    """Count the values that lie on each of the two ends, and those that lie one step from it."""
    distances = divide(np.abs(y[..., None, :] - ends[..., None]), steps[..., None])
    return np.sum(distances < 0.5, axis=-1), np.sum(np.abs(distances - 1) < 0.5, axis=-1)


def find_despite_rounding(y: Floats, steps: Floats) -> Floats:
    """Find each row's bounds, without those that rounding to its step explains.

    Rounded values tie everywhere. So a tied extreme is a bound only if it is the zero of a count,
    one of just two values, or clearly more common than the value next to it. Yes and no are
    both bounds, however rare one is.
    """
    from scipy.special import bdtrc

    ends = find(y, None)
    steps = steps[..., None]
    on_it, beside_it = count_near_ends(y, ends, steps)
    is_heap = bdtrc(np.maximum(on_it - 1, 0), on_it + beside_it, 0.5) < _HEAP_P_VALUE
    is_zero_of_count = (ends == 0) & (steps == 1) & [True, False]
    has_two = on_it.sum(axis=-1, keepdims=True) == np.sum(~np.isnan(y), axis=-1, keepdims=True)
    found = np.where((steps == 0) | is_heap | is_zero_of_count | has_two, ends, np.nan)
    is_yes_or_no = (steps == 1) & (np.isnan(y) | (y == 0) | (y == 1)).all(axis=-1, keepdims=True)
    return np.where(is_yes_or_no, [0.0, 1.0], found)


def clip(values: Floats, limits: Floats) -> Floats:
    """Hold (set, response, ...) values within (set, response, 2) limits."""
    if np.isnan(limits).all():
        return values
    lower, upper = np.moveaxis(limits, -1, 0).reshape(
        2, *limits.shape[:2], *[1] * (values.ndim - 2)
    )
    return np.where(values < lower, lower, np.where(values > upper, upper, values))

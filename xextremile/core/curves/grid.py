"""The points at which curves are observed: integration weights, and filling gaps."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints, divide


def trapezoid(positions: Floats) -> Floats:
    """Return trapezoid weights for points in any order."""
    if len(positions) < 2:
        return np.ones(len(positions))
    order = np.argsort(positions)
    half_steps = np.diff(positions[order]) / 2
    weights = np.zeros(len(positions))
    weights[order[1:]] += half_steps
    weights[order[:-1]] += half_steps
    return weights


class Axis(NamedTuple):
    """The points along one grid dim, in any order."""

    positions: Floats
    widths: Floats | None = None  # Integration weights, in place of the trapezoid rule.
    has_order: bool = True  # Without one, as for text labels, no point is another's neighbour.

    def weights(self) -> Floats:
        return trapezoid(self.positions) if self.widths is None else self.widths


@dataclass(frozen=True)
class Grid:
    """The points of a curve or a field, which holds its axes flattened."""

    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.positions) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_line(self) -> bool:
        """Whether curves have a start and an end."""
        return len(self.axes) == 1 and self.axes[0].has_order

    @cached_property
    def ascending(self) -> Ints:
        """The flat indices that put every axis in ascending order."""
        orders = np.ix_(*(np.argsort(axis.positions) for axis in self.axes))
        return np.arange(self.size).reshape(self.shape)[orders].ravel()

    @cached_property
    def _all_weights(self) -> Floats:
        return reduce(
            np.multiply.outer, (axis.weights() for axis in self.axes), np.ones(())
        ).ravel()

    @cached_property
    def _ordered(self) -> dict[int, Floats]:
        """The axes that gaps are filled along, numbered as in (curve, *shape), and their points."""
        numbered = enumerate(self.axes, start=1)
        return {number: np.sort(axis.positions) for number, axis in numbered if axis.has_order}

    def weights(self, present: Flags) -> Floats:
        """Return integration weights when only the `present` points have values."""
        if present.all():
            return self._all_weights
        # A hole in a field, such as land, is not bridged.
        if len(self.axes) > 1 or self.axes[0].widths is not None:
            return self._all_weights * present
        weights = np.zeros(self.size)
        weights[present] = trapezoid(self.axes[0].positions[present])
        return weights

    def fillable(self, missing: Flags, present: Flags, max_missing: float) -> Flags:
        """Flag the curves that miss few enough of the present points, and have values to
        fill from.
        """
        gaps = missing & present
        size = present.sum()
        count = gaps.sum(axis=-1)
        few = (count <= max_missing * size * (1 + 1e-12)) & (count < size)
        if len(self._ordered) == len(self.axes):
            return few
        known = (~missing & present).reshape(len(missing), *self.shape)
        in_reach = known.any(axis=tuple(self._ordered), keepdims=True)
        return few & ~(gaps.reshape(known.shape) & ~in_reach).reshape(gaps.shape).any(axis=-1)

    def fill(self, curves: Floats, present: Flags) -> Floats:
        """Interpolate the gaps in (curve, point) values, and put zero where a point is not
        `present`.

        In a field, a gap takes the mean of its interpolations along each axis.
        """
        filled = np.where(present, curves, np.nan)
        gappy = np.flatnonzero((np.isnan(filled) & present).any(axis=1))
        if gappy.size:
            rows = np.ix_(gappy, self.ascending)
            fields = filled[rows].reshape(-1, *self.shape)
            # A gap with no value in line with it is reached in a later round.
            for _ in self._ordered:
                guesses = np.stack([_interpolate(fields, x, i) for i, x in self._ordered.items()])
                counts = np.sum(~np.isnan(guesses), axis=0)
                guess = np.where(counts > 0, divide(np.nansum(guesses, axis=0), counts), np.nan)
                fields = np.where(np.isnan(fields), guess, fields)
            filled[rows] = fields.reshape(gappy.size, -1)
        filled[:, ~present] = 0
        return filled


def _interpolate(values: Floats, positions: Floats, axis: int) -> Floats:
    """Interpolate linearly over NaN along one axis. The ends repeat the nearest value."""
    values = np.moveaxis(values, axis, -1)
    known = ~np.isnan(values)
    index = np.arange(len(positions))
    last = len(positions) - 1
    before = np.maximum.accumulate(np.where(known, index, -1), axis=-1)
    after = np.minimum.accumulate(np.where(known, index, last + 1)[..., ::-1], axis=-1)[..., ::-1]
    before = np.where(before < 0, after, before)
    after = np.where(after > last, before, after)
    before = before.clip(0, last)
    after = after.clip(0, last)
    share = divide(positions - positions[before], positions[after] - positions[before])
    left = np.take_along_axis(values, before, -1)
    right = np.take_along_axis(values, after, -1)
    return np.moveaxis(left + share * (right - left), -1, axis)

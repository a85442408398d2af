"""A fourth root for skewed amounts, such as rain or a river's flow.

It is anchored at the data's own end, and not at zero, so that a change of units changes nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats, divide

_ROOT = 4
NO_BEND = 1e-200


class FourthRoot(NamedTuple):
    """A fourth root that is increasing and smooth on the whole line.

    With u = bend * (value - anchor), it is 4 ((1 + u)^(1/4) - 1) / bend for u from 0 to `reach`.
    Beyond either end it goes on as a straight line.
    """

    anchor: Floats
    bend: Floats  # Positive for a long upper tail, negative for a long lower one.
    reach: Floats = np.array(np.inf)

    @property
    def is_bent(self) -> Flags:
        return np.abs(self.bend) > NO_BEND

    def select(self, index: Any) -> "FourthRoot":
        """Index all the fields alike."""
        return FourthRoot(*(field[index] for field in np.broadcast_arrays(*self)))

    def apply(self, values: Floats) -> Floats:
        """Apply the transform."""
        distance = values - self.anchor
        u = np.maximum(self.bend * distance, 0)
        within = np.minimum(u, self.reach)
        squared = np.sqrt(1 + within)
        root = np.sqrt(squared)
        mean_slope = _ROOT / ((1 + root) * (1 + squared))  # This form is exact for tiny u too.
        if np.isfinite(self.reach).any():
            mean_slope += divide(u - within, u) * (root / (1 + within) - mean_slope)
        return distance * mean_slope

    def slope(self, values: Floats) -> Floats:
        """Return the derivative of the transform."""
        return (1 + (self.bend * (values - self.anchor)).clip(0, self.reach)) ** (1 / _ROOT - 1)

    def undo(self, transformed: Floats) -> Floats:
        """Apply the inverse of the transform."""
        # With t = bend * transformed / 4, the root adds ((1 + t)^4 - 1 - 4 t) / bend to a line.
        # Whole distributions come through here, so the work is done in place.
        last = (1 + self.reach) ** (1 / _ROOT) - 1
        t = self.bend / _ROOT * transformed
        within = t.clip(0, last)
        values = within + 4
        values *= within
        values += 6
        values *= within
        values *= within
        if np.isfinite(self.reach).any():
            t -= last
            np.maximum(t, 0, out=t)
            t *= _ROOT * ((1 + np.nan_to_num(last, posinf=0)) ** 3 - 1)
            values += t
        values *= divide(np.sign(self.bend), np.abs(self.bend))
        values += transformed
        values += self.anchor
        return values

    def starting_at(self, start: Floats) -> "FourthRoot":
        """Return the same root, up to a linear map, but straight on the near side of `start`."""
        bend = self.bend / (1 + (self.bend * (start - self.anchor)).clip(0))
        return FourthRoot(start, bend)


class MirroredRoot(FourthRoot):
    """The root of a predictor. Beyond its anchor it is its own mirror image, and is never undone.

    The root is steepest at the anchor, so a straight line from there would magnify any new value
    that lies a little below those of training.
    """

    def apply(self, values: Floats) -> Floats:
        distance = values - self.anchor
        squared = np.sqrt(1 + np.abs(self.bend * distance))
        return _ROOT * distance / ((1 + np.sqrt(squared)) * (1 + squared))

    def slope(self, values: Floats) -> Floats:
        return (1 + np.abs(self.bend * (values - self.anchor))) ** (1 / _ROOT - 1)


def _pooled(values: Floats, weights: Floats | float) -> Floats:
    by_point = values.mean(axis=-2, keepdims=True)
    shares = np.broadcast_to(weights, by_point.shape)
    return divide(np.sum(by_point * shares, -1, keepdims=True), shares.sum(-1, keepdims=True))


def skewness(centred: Floats, weights: Floats | float = 1.0) -> Floats:
    """Return the skewness of centred (..., sample, point) values, pooled over the points."""
    squares = centred * centred
    return divide(_pooled(squares * centred, weights), _pooled(squares, weights) ** 1.5)


def long_side(skew: Floats, least: float) -> Floats:
    """Return 1 for a long upper tail, -1 for a long lower one, and 0 for neither."""
    return np.sign(skew) * (np.abs(skew) > least)


def choose_root(
    centred: Floats, side: Floats, straight_within: float, weights: Floats | float = 1.0
) -> FourthRoot:
    """Choose the root for centred (..., sample, point) values. Each point has its own anchor.

    The transform is nearly straight within `straight_within` of the mean distance from the anchor,
    or the nearest values would become outliers.
    """
    least = centred.min(axis=-2, keepdims=True)
    most = centred.max(axis=-2, keepdims=True)
    anchor = np.where(side > 0, least, most)
    bend = side * divide(1 / straight_within, _pooled(np.abs(anchor), weights))
    return FourthRoot(anchor, np.where(bend != 0, bend, NO_BEND))

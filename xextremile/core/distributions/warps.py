"""A fourth root for skewed amounts, such as rain or a river's flow.

It is anchored at the data's own end, and not at zero, so that a change of units changes nothing.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, divide

_ROOT = 4
NO_BEND = 1e-200


class Warp(NamedTuple):
    """A fourth root that is increasing and smooth on the whole line, and straight beyond its
    anchor.
    """

    anchor: Floats
    bend: Floats  # Positive for a long upper tail, negative for a long lower one.

    @property
    def is_bent(self) -> Flags:
        return np.abs(self.bend) > NO_BEND

    def of(self, values: Floats) -> Floats:
        """Return 4 (r - 1) / bend, where r = (1 + bend * distance from the anchor)^(1/4)."""
        distance = values - self.anchor
        squared = np.sqrt(1 + np.maximum(self.bend * distance, 0))
        return _ROOT * distance / ((1 + np.sqrt(squared)) * (1 + squared))  # Exact for tiny u too.

    def slope(self, values: Floats) -> Floats:
        """Return the derivative of the transform."""
        return (1 + (self.bend * (values - self.anchor)).clip(0)) ** (1 / _ROOT - 1)

    def undo(self, warped: Floats) -> Floats:
        """Apply the inverse of the transform."""
        t = (self.bend * warped).clip(0) / _ROOT
        return self.anchor + warped * (1 + t * (1.5 + t * (1 + t / 4)))  # ((1 + t)^4 - 1) / 4t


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


def for_values(
    centred: Floats, side: Floats, straight_within: float, weights: Floats | float = 1.0
) -> Warp:
    """Choose the root for centred (..., sample, point) values. Each point has its own anchor.

    The warp is nearly straight within `straight_within` of the mean distance from the anchor, or
    the nearest values would become outliers.
    """
    least = centred.min(axis=-2, keepdims=True)
    most = centred.max(axis=-2, keepdims=True)
    anchor = np.where(side > 0, least, most)
    bend = side * divide(1 / straight_within, _pooled(np.abs(anchor), weights))
    return Warp(anchor, np.where(bend != 0, bend, NO_BEND))

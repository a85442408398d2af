"""A fourth root for skewed amounts, such as rain or a river's flow.

It is anchored at the data's own end, and not at zero, so that a change of units changes nothing.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, divide

_ROOT = 4
NO_BEND = 1e-200


class Warp(NamedTuple):
    """Increasing and smooth on the whole line. Beyond its anchor it is straight."""

    anchor: Floats
    bend: Floats  # Positive for a long upper tail, negative for a long lower one.

    @property
    def is_bent(self) -> Flags:
        return np.abs(self.bend) > NO_BEND

    def of(self, values: Floats) -> Floats:
        u = self.bend * (values - self.anchor)
        return np.where(u > 0, _ROOT * np.expm1(np.log1p(u.clip(0)) / _ROOT), u) / self.bend

    def slope(self, values: Floats) -> Floats:
        return (1 + (self.bend * (values - self.anchor)).clip(0)) ** (1 / _ROOT - 1)

    def undo(self, warped: Floats) -> Floats:
        t = (self.bend * warped).clip(0) / _ROOT
        return self.anchor + warped * (1 + t * (1.5 + t * (1 + t / 4)))  # ((1 + t)^4 - 1) / 4t


def for_values(
    centred: Floats, skewed: float, straight_within: float, weights: Floats | float = 1.0
) -> Warp:
    """For (..., sample, point) values with no mean. Each point has its anchor; all share a bend.

    Values with a skewness under `skewed` get none. The warp is nearly straight within
    `straight_within` of the mean distance from the anchor, or the nearest would become outliers.
    """

    def pooled(values: Floats) -> Floats:
        by_point = values.mean(axis=-2, keepdims=True)
        shares = np.broadcast_to(weights, by_point.shape)
        return divide(np.sum(by_point * shares, -1, keepdims=True), shares.sum(-1, keepdims=True))

    squares = centred * centred
    skewness = divide(pooled(squares * centred), pooled(squares) ** 1.5)
    least, most = centred.min(axis=-2, keepdims=True), centred.max(axis=-2, keepdims=True)
    anchor = np.where(skewness > 0, least, most)
    bend = np.sign(skewness) * divide(1 / straight_within, pooled(np.abs(anchor)))
    return Warp(anchor, np.where(np.abs(skewness) > skewed, bend, NO_BEND))

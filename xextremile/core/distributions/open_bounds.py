"""Bounds that y comes near and never reaches, such as zero flow in a river that never dries.

On the side of such a bound, y is modelled by the logarithm of its distance from it. The logarithm
takes over smoothly at some start, so the other side of the distribution is left as it is.
"""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats

# Of the distance from the start. Nearer values would be rounded onto the bound in y's own units.
_NEAREST = 1e-9


def exp_then_linear(x: Floats) -> Floats:
    """Return exp(x) below zero and 1 + x above, which is positive and grows only linearly."""
    return np.exp(np.minimum(x, 0)) + np.maximum(x, 0)


def log_slope(x: Floats) -> Floats:
    """Return the derivative of the logarithm of `exp_then_linear`."""
    return 1 / (1 + np.maximum(x, 0))


class OpenBounds(NamedTuple):
    """Both fields are (set, response, 2), for the lower and the upper side."""

    limits: Floats  # NaN where there is no bound, or where some samples sit on it.
    starts: Floats  # From here outwards, the logarithm is taken.

    @classmethod
    def find(cls, y: Floats, limits: Floats) -> "OpenBounds":
        """Find the limits that no (set, response, sample) y reaches, and start at the median."""
        is_clear = np.stack([y.min(axis=-1) > limits[..., 0], y.max(axis=-1) < limits[..., 1]], -1)
        if not is_clear.any():
            return cls(np.full(limits.shape, np.nan), np.zeros(limits.shape))
        median = np.median(y, axis=-1, keepdims=True)
        return cls(np.where(is_clear, limits, np.nan), median.repeat(2, axis=-1))

    @property
    def exist(self) -> bool:
        """Whether any cell has such a bound."""
        return not np.isnan(self.limits).all()

    def select(self, index: Any) -> "OpenBounds":
        """Return the bounds of some of the cells."""
        return OpenBounds(self.limits[index], self.starts[index])

    def start_at_extremes(self, y: Floats) -> "OpenBounds":
        """Start at the least and the greatest of these values, so that none of them is changed."""
        return self._replace(starts=np.stack([y.min(axis=-1), y.max(axis=-1)], axis=-1))

    def _sides(self, values: Floats) -> list[tuple[Floats, Floats, Floats]]:
        """For each side that has a bound, return it, its distance to the start, and the shares.

        A share is a value's distance from the bound over the start's, and is one at most.
        """
        sides = []
        shape = (*self.limits.shape[:2], *[1] * (values.ndim - 2))
        for side in np.flatnonzero(~np.isnan(self.limits).all(axis=(0, 1))):
            bound = self.limits[..., side].reshape(shape)
            distance = self.starts[..., side].reshape(shape) - bound
            sides.append((bound, distance, np.fmin((values - bound) / distance, 1)))
        return sides

    def stretch(self, y: Floats) -> Floats:
        """Map (set, response, ...) values of y onto the whole line."""
        stretched = y
        for bound, distance, share in self._sides(y):
            logarithm = bound + distance * (1 + np.log(np.maximum(share, _NEAREST)))
            stretched = np.where(share < 1, logarithm, stretched)
        return stretched

    def squeeze(self, stretched: Floats) -> Floats:
        """Map values back to between the bounds, which is the reverse of `stretch`."""
        y = stretched
        for bound, distance, share in self._sides(stretched):
            y = np.where(share < 1, bound + distance * np.maximum(np.exp(share - 1), _NEAREST), y)
        return y

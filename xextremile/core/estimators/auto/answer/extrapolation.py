"""How far the mean follows a curve beyond those of training.

The curves' part g of the mean is trusted between the lowest and the highest value that it took in
training. An excess e beyond those counts as reach * tanh(e / reach). What is kept of it, k, widens
the scale by the factor sqrt(1 + (k / doubling)^2). The covariates' slopes are not limited.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Floats, divide


class Limits(NamedTuple):
    """The limits of g. All are (set, response, 1), in the units of the branch."""

    lowest: Floats
    highest: Floats
    reach: Floats  # The most by which g may pass them.
    doubling: Floats  # The excess that doubles the variance.

    @classmethod
    def from_table(cls, table: Floats) -> "Limits":
        return cls(*np.split(table, len(cls._fields), axis=-1))

    def excess(self, g: Floats) -> Floats:
        """Return how far g lies beyond its training range."""
        return g - g.clip(self.lowest, self.highest)

    def damp(self, g: Floats) -> Floats:
        """Return g with its excess limited."""
        excess = self.excess(g)
        return g - excess + self.reach * np.tanh(divide(excess, self.reach))

    def damping_slope(self, damped: Floats) -> Floats:
        """Return the derivative of `damp`, from its result."""
        return 1 - divide(self.excess(damped), self.reach) ** 2

    def widening(self, damped: Floats) -> Floats:
        """Return the factor by which the scale grows with the excess."""
        return np.hypot(1, divide(self.excess(damped), self.doubling))

    def log_widening_slope(self, damped: Floats) -> Floats:
        """Return the derivative of that factor's logarithm."""
        kept = self.excess(damped)
        return divide(kept, kept**2 + self.doubling**2) * (self.doubling > 0)

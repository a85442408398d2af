"""Completing a curve by its conditional expectation, given the values that it has.

The model is x = mean + spread * (loadings @ z + red noise + white noise), with standard normal z.
The loadings are the smooth part, as in PACE (Yao, Mueller and Wang, 2005). The red noise carries a
value over to the next days, which a few smooth functions cannot. `learn_completion` fits the model.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, divide

N_LOADINGS = 7
NOISE_TERMS = "red variance", "memory", "white variance", "usually unknown", "floor"
_SMALL_AMOUNT = 0.1  # Of the spread. It keeps a ratio of amounts near the floor finite.


class Completion(NamedTuple):
    """The model that completes one cell's curves on one line. Points are in ascending order."""

    along: Floats  # From 0 to 1.
    mean: Floats
    spread: Floats
    loadings: Floats  # (point, N_LOADINGS)
    noise: Floats  # The `NOISE_TERMS`.

    @property
    def white_variance(self) -> float:
        """The variance of the independent noise, in units of the spread."""
        return float(self.noise[NOISE_TERMS.index("white variance")])

    @property
    def usually_unknown(self) -> float:
        """The training curves' mean of `unknown`."""
        return float(self.noise[NOISE_TERMS.index("usually unknown")])

    @property
    def floor(self) -> float:
        """The least value of an amount such as rain, or else NaN."""
        return float(self.noise[NOISE_TERMS.index("floor")])

    def expected(self, seen: Flags, values: Floats) -> tuple[Floats, Floats]:
        """Complete (curve, point, column) values from the `seen` points, and give
        their variances.
        """
        from ..compiled import kalman

        mean = self.mean[:, None]
        spread = self.spread[:, None]
        k = N_LOADINGS
        standard = np.where(seen[..., None], divide(values - mean, spread), 0)
        arguments = self.along, seen, self.loadings, standard, self.noise
        products = kalman.cross_products(*arguments)
        red, of_red = kalman.smoothed(*arguments)
        covariance = np.linalg.inv(np.eye(k) + products[:, :k, :k])
        rest = self.loadings - red[..., :k]
        found = mean + spread * (red[..., k:] + rest @ (covariance @ products[:, :k, k:]))
        found = np.fmax(found, self.floor)
        variances = of_red + self.white_variance + np.vecdot(rest @ covariance, rest)
        return np.where(seen[..., None], values, found), ~seen * variances * self.spread**2

    def complete(self, curves: Floats) -> tuple[Floats, Floats]:
        """Fill the NaN in (curve, point) values, and give the variance of what was filled."""
        filled = curves.copy()
        variances = np.zeros(curves.shape)
        gappy = np.isnan(curves).any(axis=1)
        if gappy.any():
            found, variances[gappy] = self.expected(
                ~np.isnan(curves[gappy]), curves[gappy, :, None]
            )
            filled[gappy] = found[..., 0]
        return filled, variances

    def unknown(self, variances: Floats, present: Flags) -> Floats:
        """Return how much of each curve is not known: its mean variance, in units of the spread."""
        return divide(variances, self.spread**2)[:, present].mean(axis=1)

    def variations(self, completed: Floats, seen: Flags, others: Floats) -> Floats:
        """Return what completed curves might really be, as (curve, other, point).

        Each takes the error that completing one of the whole `others` from the same points would
        make. For amounts it is a factor, so that dry days stay dry.
        """
        patterns, which = np.unique(seen, axis=0, return_inverse=True)
        whole = np.broadcast_to(others.T, (len(patterns), *others.T.shape))
        guesses = self.expected(patterns, whole)[0].mT[which.ravel()]
        floor = self.floor
        if np.isnan(floor):
            return completed[:, None] + others - guesses
        small = _SMALL_AMOUNT * self.spread
        factors = divide(completed[:, None] - floor + small, guesses - floor + small)
        return np.where(seen[:, None], completed[:, None], floor + (others - floor) * factors)

"""`auto`'s distribution of y, given its mean and scale on each branch.

On a branch it is the mean plus the scale times a smooth distribution of the held-out residuals. The
branches' quantiles are averaged in the units of y, and the bounds get their own chances.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, divide
from ...distributions.fourth_root import FourthRoot
from ...distributions.quantile_functions import Knots
from ...engine.fit_context import Fit
from ..auto.answer.atoms import Atoms, chances, smooth_chosen
from .branches import PLAIN, TRANSFORMED, transform_of_y

_SLOPE_RIDGE = 5.0  # In observations, towards the mean as it was fitted.


class Branch(NamedTuple):
    """Arrays lead with (set, response)."""

    intercept: Floats  # The mean off the bounds is linear in the overall mean.
    slope: Floats
    quantiles: Floats  # Of the residuals, which have no mean.

    @classmethod
    def of(cls, fit: Fit, y: Floats, location: Floats, scale: Floats, atoms: Atoms) -> "Branch":
        inside = atoms.inside
        count = np.maximum(inside.sum(axis=-1, keepdims=True), 1)

        def mean(values: Floats) -> Floats:
            return np.sum(values * inside, axis=-1, keepdims=True) / count

        errors, spread = y - location, location - mean(location)
        steadying = _SLOPE_RIDGE / count * mean((y - mean(y)) ** 2)
        change = divide(mean(errors * spread), mean(spread**2) + steadying)
        # With nothing on a bound, the mean is already the best that we have.
        on_bounds = 1 - count / fit.batch.n
        change = change * np.sqrt(on_bounds)
        intercept = (mean(errors) - change * mean(location)) * (on_bounds > 0)
        residuals = (errors - intercept - change * location) / scale
        worth_share = 1 / fit.batch.holdout.design_effect(residuals)
        distribution = smooth_chosen(residuals - mean(residuals), inside, worth_share)
        return cls(intercept, 1 + change, distribution.quantiles)

    def at(self, location: Floats, scale: Floats) -> Floats:
        centre = self.intercept + self.slope * location
        return centre[..., None] + scale[..., None] * self.quantiles[:, :, None]


class ResidualModel(NamedTuple):
    """Means and scales are (set, response, query, branch), each in its branch's own units."""

    atoms: Atoms
    transform: FourthRoot
    plain: Branch
    transformed: Branch | None
    held_out: Floats  # The means at the training samples.

    @classmethod
    def of(
        cls, fit: Fit, location: Floats, scale: Floats, any_transformed: bool
    ) -> "ResidualModel":
        """From the held-out means and scales."""
        y, transform = fit.batch.y, transform_of_y(fit)
        atoms = Atoms.from_sample(y, fit.bounds_for_atoms)
        plain = Branch.of(fit, y, location[..., PLAIN], scale[..., PLAIN], atoms)
        transformed = None
        if any_transformed:
            transformed = Branch.of(
                fit, transform.apply(y), location[..., TRANSFORMED], scale[..., TRANSFORMED], atoms
            )
        return cls(atoms, transform, plain, transformed, location)

    def _by_branch(self, location: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The plain quantiles, and what the transformed branch adds to them."""
        plain = self.plain.at(location[..., PLAIN], scale[..., PLAIN])
        if self.transformed is None:
            return plain, np.zeros(1)
        transformed = self.transformed.at(location[..., TRANSFORMED], scale[..., TRANSFORMED])
        return plain, FourthRoot(*(array[..., None] for array in self.transform)).undo(
            transformed
        ) - plain

    def distribution(self, location: Floats, scale: Floats, warp_share: Floats) -> Knots:
        plain, change = self._by_branch(location, scale)
        smooth = plain if self.transformed is None else plain + warp_share[..., None, None] * change
        # The transformed mean tells small amounts apart, which is what the chance of none depends
        # on.
        is_transformed = warp_share[..., None] > 0
        index, at = (
            np.where(is_transformed, v[..., TRANSFORMED], v[..., PLAIN])
            for v in (self.held_out, location)
        )
        return self.atoms.distribution(smooth, chances(self.atoms.regress(index), at))

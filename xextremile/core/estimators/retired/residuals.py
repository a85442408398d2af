"""`auto`'s distribution of y, given its mean and scale on each branch.

On a branch it is the mean plus the scale times a smooth law of the held-out residuals. The
branches' quantiles are averaged in the units of y, and the bounds get their own chances.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, divide
from ...distributions.fourth_root import FourthRoot
from ...distributions.quantile_functions import Knots
from ...engine.fit_context import Fit
from ..auto.answer.atoms import Atoms, chances, smooth_chosen
from .branches import PLAIN, WARPED, warp_of_y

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
        law = smooth_chosen(residuals - mean(residuals), inside, worth_share)
        return cls(intercept, 1 + change, law.quantiles)

    def at(self, location: Floats, scale: Floats) -> Floats:
        centre = self.intercept + self.slope * location
        return centre[..., None] + scale[..., None] * self.quantiles[:, :, None]


class ResidualModel(NamedTuple):
    """Means and scales are (set, response, query, branch), each in its branch's own units."""

    atoms: Atoms
    warp: FourthRoot
    plain: Branch
    warped: Branch | None
    held_out: Floats  # The means at the training samples.

    @classmethod
    def of(cls, fit: Fit, location: Floats, scale: Floats, any_warped: bool) -> "ResidualModel":
        """From the held-out means and scales."""
        y, warp = fit.batch.y, warp_of_y(fit)
        atoms = Atoms.from_sample(y, fit.bounds_for_atoms)
        plain = Branch.of(fit, y, location[..., PLAIN], scale[..., PLAIN], atoms)
        warped = None
        if any_warped:
            warped = Branch.of(fit, warp.apply(y), location[..., WARPED], scale[..., WARPED], atoms)
        return cls(atoms, warp, plain, warped, location)

    def _by_branch(self, location: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The plain quantiles, and what the warped branch adds to them."""
        plain = self.plain.at(location[..., PLAIN], scale[..., PLAIN])
        if self.warped is None:
            return plain, np.zeros(1)
        warped = self.warped.at(location[..., WARPED], scale[..., WARPED])
        return plain, FourthRoot(*(array[..., None] for array in self.warp)).undo(warped) - plain

    def distribution(self, location: Floats, scale: Floats, warp_share: Floats) -> Knots:
        plain, change = self._by_branch(location, scale)
        smooth = plain if self.warped is None else plain + warp_share[..., None, None] * change
        # The warped mean tells small amounts apart, which is what the chance of none depends on.
        is_warped = warp_share[..., None] > 0
        index, at = (
            np.where(is_warped, v[..., WARPED], v[..., PLAIN]) for v in (self.held_out, location)
        )
        return self.atoms.distribution(smooth, chances(self.atoms.regress(index), at))

"""`auto`'s distribution of y, given its mean and scale on each branch.

On a branch it is the mean plus the scale times a smooth law of the held-out residuals. The
branches' quantiles are averaged in the units of y, and the bounds get their own chances.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, divide
from ...distributions.atoms import Atoms, law_where
from ...distributions.laws import Knots
from ...distributions.tails import PROBABILITIES
from ...engine.context import Fit
from ...evaluation import scores
from ..location_scale.mean_and_scale import relative, shares_from
from .branches import PLAIN, WARPED, warp_of_y
from .warps import Warp

_SLOPE_RIDGE = 5.0  # In observations, towards the mean as it was fitted.
_BLENDS = np.linspace(0, 1, 6)  # The shares of the warped branch that are tried.
# Twenty evenly spaced probabilities, the same from either end.
_SCORED_KNOTS = np.searchsorted(PROBABILITIES, (np.arange(10) + 0.5) / 20)
_SCORED_KNOTS = np.concatenate([_SCORED_KNOTS, len(PROBABILITIES) - 1 - _SCORED_KNOTS])
_TRUST = 0.5  # The CRPS is like a root mean square, so this equals the trust in a mean.
# In log prior, for a mean that explains nothing. A root can then only magnify the errors in the
# tail. The more the mean explains, the more there is to straighten, and the less it costs.
_COST_OF_WARPING = 8.0
_COST_FALLS_AS = 2  # A power of the unexplained share of the variance.


class Branch(NamedTuple):
    """Arrays lead with (set, response)."""

    intercept: Floats  # The mean off the bounds is linear in the overall mean.
    slope: Floats
    quantiles: Floats  # Of the residuals, which have no mean.
    shapes: Floats  # Of their tails.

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
        law = law_where(residuals - mean(residuals), inside, worth_share)
        return cls(intercept, 1 + change, *law)

    def at(self, location: Floats, scale: Floats, knots: slice | Ints) -> Floats:
        centre = self.intercept + self.slope * location
        return centre[..., None] + scale[..., None] * self.quantiles[:, :, None, knots]


class ResidualModel(NamedTuple):
    """Means and scales are (set, response, query, branch), each in its branch's own units."""

    atoms: Atoms
    warp: Warp
    plain: Branch
    warped: Branch | None
    held_out: Floats  # The means at the training samples.

    @classmethod
    def of(cls, fit: Fit, location: Floats, scale: Floats, any_warped: bool) -> "ResidualModel":
        """From the held-out means and scales."""
        y, warp = fit.batch.y, warp_of_y(fit)
        atoms = Atoms.of(y, fit.bounds_for_atoms)
        plain = Branch.of(fit, y, location[..., PLAIN], scale[..., PLAIN], atoms)
        warped = None
        if any_warped:
            warped = Branch.of(fit, warp.of(y), location[..., WARPED], scale[..., WARPED], atoms)
        return cls(atoms, warp, plain, warped, location)

    def _by_branch(
        self, location: Floats, scale: Floats, knots: slice | Ints
    ) -> tuple[Floats, Floats]:
        """The plain quantiles, and what the warped branch adds to them."""
        plain = self.plain.at(location[..., PLAIN], scale[..., PLAIN], knots)
        if self.warped is None:
            return plain, np.zeros(1)
        warped = self.warped.at(location[..., WARPED], scale[..., WARPED], knots)
        return plain, Warp(*(array[..., None] for array in self.warp)).undo(warped) - plain

    def warp_share(self, fit: Fit, scale: Floats) -> Floats:
        """(set, response): by the held-out score of the values off the bounds."""
        plain, change = self._by_branch(self.held_out, scale, _SCORED_KNOTS)
        y, levels = fit.batch.y[..., None], tuple(PROBABILITIES[_SCORED_KNOTS])
        losses = []
        for blend in _BLENDS:
            quantiles = (
                Knots(plain + blend * change, PROBABILITIES).within(self.atoms.nearest).values
            )
            losses.append(
                np.vecdot(scores.quantile_score(quantiles, y, levels).sum(-1), self.atoms.inside)
            )
        errors = fit.batch.y - self.held_out[..., PLAIN]
        worth = self.atoms.inside.sum(axis=-1, keepdims=True) / fit.batch.holdout.design_effect(
            errors
        )
        loss = _TRUST * worth * relative(np.stack(losses, axis=-1), 0.0)
        unexplained = np.mean(errors**2, axis=-1, keepdims=True).clip(max=1)
        cost = _COST_OF_WARPING * unexplained**_COST_FALLS_AS
        return shares_from(loss, -cost * _BLENDS) @ _BLENDS

    def distribution(self, location: Floats, scale: Floats, warp_share: Floats) -> Knots:
        plain, change = self._by_branch(location, scale, slice(None))
        smooth = plain if self.warped is None else plain + warp_share[..., None, None] * change
        # The warped mean tells small amounts apart, which is what the chance of none depends on.
        is_warped = warp_share[..., None] > 0
        index, at = (
            np.where(is_warped, v[..., WARPED], v[..., PLAIN]) for v in (self.held_out, location)
        )
        return self.atoms.distribution(smooth, self.atoms.chances(index, at))

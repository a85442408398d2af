"""What a cell takes from the teachers of its map, as far as they prove near and alike.

It takes evidence for views, penalties and the fourth root, and the shape and the spread of the
residuals' law. The mean and the scale's slopes stay its own.
"""

import numpy as np

from ...arrays import Flags, Floats, divide
from ...distributions import tails
from ...distributions.atoms import law_where
from ...distributions.tails import Law
from ...engine.context import Fit
from . import lessons, pooling
from .parameters import PLAIN, Recipe

_FAR_WEIGHT = 0.3  # What a far teacher still counts for in the evidence. In the tails it is none.
_EVIDENCE_POWER = 3  # See `Class.worth`. Evidence depends on the curves too, so it is less alike.
_MOST_EVIDENCE = 2.0  # The map's counts at most as this many cells.
_MOST_AGAINST = 10.0  # In log likelihood, from one teacher: a few must not decide for all.
_FURTHER_OUT = 4.0  # Pooled samples allow a tail to be fitted at this many times the draws.


class Alone:
    """A cell that borrows nothing. Arrays lead with (set, response)."""

    def __init__(self, fit: Fit, recipe: Recipe) -> None:
        self.fit, self.recipe = fit, recipe
        self.borrowed_evidence, self.borrowed_tail = np.zeros((2, *fit.batch.responses.shape))
        self.tail_doubt = np.ones(fit.batch.responses.shape)  # A variance, over that when alone.
        self.stretch = np.ones(fit.batch.responses.shape)  # The factor of the residuals' spread.

    def evidence(self, branch: int, own: Floats) -> Floats:
        return own

    def skewness(self, own: Floats) -> Floats:
        return own

    def warp_odds(self, own: Floats) -> Floats:
        return own

    def law(self, branch: int, values: Floats, inside: Flags, worth_share: Floats) -> Law:
        return law_where(values, inside, worth_share, self.recipe.tail_prior)


class Together(Alone):
    def __init__(self, fit: Fit, recipe: Recipe) -> None:
        super().__init__(fit, recipe)
        self.classes = list(lessons.classes(fit, recipe))
        self.likeness = [np.ones(own.nearness.shape) for own in self.classes]

    def _weights(self, number: int) -> Floats:
        own = self.classes[number]
        return (own.nearness + _FAR_WEIGHT * (own.is_other - own.nearness)) * self.likeness[number]

    def _pooled(self, number: int, theirs: Floats, own: Floats) -> tuple[Floats, Floats]:
        """Log likelihoods, and the share of them that is the teachers'."""
        group, weights = self.classes[number], self._weights(number)
        weights = weights * ~np.isnan(theirs.reshape(len(theirs), -1)).all(axis=1)
        count = group.worth(weights, _EVIDENCE_POWER)
        kept = 1 / count
        added = 1 - kept + np.minimum((count - 1) / 2, _MOST_EVIDENCE - 1)
        pooled = (kept * own.T + added * group.mean(weights, theirs, own).T).T
        return pooled, added / (kept + added) * (1 - 1 / (1 + weights.sum(axis=1)))

    def evidence(self, branch: int, own: Floats) -> Floats:
        found = own.copy()
        for number, group in enumerate(self.classes if own.size else ()):
            mine, theirs = own[group.cells], group.lessons.evidence[:, branch]
            best = np.fmax.reduce(theirs, axis=(1, 2), keepdims=True, initial=0)
            floor = best - _MOST_AGAINST
            # The odds that a cell's data came from a teacher's posterior, and not from the prior.
            posteriors = np.nan_to_num(np.exp(theirs - best)).reshape(len(theirs), -1)
            posteriors = divide(posteriors, posteriors.sum(axis=1, keepdims=True))
            likelihoods = np.exp(
                mine - np.fmax.reduce(mine, axis=(1, 2), keepdims=True, initial=0)
            ).reshape(len(mine), -1)
            usual = divide(np.nansum(likelihoods, axis=1), np.sum(~np.isnan(likelihoods), axis=1))
            odds = divide(np.nan_to_num(likelihoods) @ posteriors.T, usual[:, None])
            self.likeness[number] = np.sqrt(odds / (1 + odds))  # The root, for the odds are noisy.
            # Noise alone has the evidence zero, and must be raised to the floor like the rest.
            theirs = np.maximum(theirs, floor) - np.maximum(0, floor)
            found[group.cells], self.borrowed_evidence[group.cells] = self._pooled(
                number, theirs, mine
            )
        return found

    def skewness(self, own: Floats) -> Floats:
        found = own.copy()
        for number, group in enumerate(self.classes):
            pooled = group.mean(self._weights(number), group.lessons.skewness, own[group.cells])
            found[group.cells] = pooled
        return found

    def warp_odds(self, own: Floats) -> Floats:
        found = own.copy()
        for number, group in enumerate(self.classes):
            theirs = group.lessons.warp_odds.clip(-_MOST_AGAINST, _MOST_AGAINST)
            found[group.cells] = self._pooled(number, theirs, own[group.cells])[0]
        return found

    def law(self, branch: int, values: Floats, inside: Flags, worth_share: Floats) -> Law:
        """The cell's own law, moved towards the teachers' at the cell's own spread."""
        law, batch = super().law(branch, values, inside, worth_share), self.fit.batch
        ascending = pooling.sorted_residuals(values, inside, law, batch.n_offered)
        spread = np.nan_to_num(pooling.spread(ascending))
        worth = inside.sum(axis=-1) * worth_share[..., 0]
        prior = self.recipe.tail_prior._replace(draws=_FURTHER_OUT * self.recipe.tail_prior.draws)
        for group, likeness in zip(self.classes, self.likeness, strict=True):
            cells, likeness = group.cells, divide(likeness, likeness.max(axis=1, keepdims=True))
            group = group._replace(nearness=group.nearness * likeness)
            pooled, count, share, doubt = pooling.shape(
                group, branch, ascending[cells], worth[cells]
            )
            theirs = tails.smooth_law(
                pooled[:, None], (count * worth[cells].clip(1))[:, None, None], prior=prior
            )
            quantiles = spread[cells, None] * theirs.quantiles[:, 0]
            law.quantiles[cells] += share[:, None] * (quantiles - law.quantiles[cells])
            law.shapes[cells] += share[:, None] * (theirs.shapes[:, 0] - law.shapes[cells])
            self.borrowed_tail[cells], self.tail_doubt[cells] = share, doubt
            if branch == PLAIN:  # Only its units are the same in every cell.
                own = spread[cells] * batch.y_scale[cells][:, 0]
                centre = batch.y_centre[cells][:, 0]
                self.stretch[cells] = pooling.stretch(group, own, centre, worth[cells])
        return law


def of(fit: Fit, recipe: Recipe) -> Alone:
    return Alone(fit, recipe) if fit.teachers is None else Together(fit, recipe)

"""What a cell borrows from the donors of its map, as far as they prove near and alike.

It borrows evidence for views, penalties and the fourth root, and the shape and the spread of the
residuals' distribution. The mean and the scale's slopes stay its own.
"""

import numpy as np

from ....arrays import Flags, Floats, divide
from ....engine.fit_context import Fit
from ..answer.atoms import smooth_chosen
from ..answer.parameters import PLAIN, Recipe
from ..answer.tails import SmoothDistribution
from . import pooling, regions, tuning


class NoPooling:
    """A cell that borrows nothing. Arrays lead with (set, response)."""

    def __init__(self, fit: Fit, recipe: Recipe) -> None:
        self.fit = fit
        self.recipe = recipe
        self.borrowed_evidence, self.borrowed_tail = np.zeros((2, *fit.batch.responses.shape))
        self.tail_doubt = np.ones(fit.batch.responses.shape)  # A variance, over that when alone.
        self.spread_factor = np.ones(fit.batch.responses.shape)

    def evidence(self, branch: int, log_bayes_factors: Floats) -> Floats:
        """Return the evidence by which the views are weighed."""
        return log_bayes_factors

    def skewness(self, skewness: Floats) -> Floats:
        """Return the skewness that decides whether y's fourth root is tried."""
        return skewness

    def transform_odds(self, log_odds: Floats) -> Floats:
        """Return the log odds that give the fourth root its share."""
        return log_odds

    def distribution(
        self, branch: int, residuals: Floats, inside: Flags, effective_share: Floats
    ) -> SmoothDistribution:
        """Return the distribution of the residuals."""
        return smooth_chosen(residuals, inside, effective_share, self.recipe.tail_prior)


def _similarity(of_cells: Floats, of_donors: Floats) -> Floats:
    """Return how far each cell and donor favour the same views, from 0 to 1, given their evidence.

    It is the root of the chance that the cell's data came from the donor's posterior, and not from
    the prior. The root is taken because those odds are noisy.
    """

    def likelihoods(evidence: Floats) -> Floats:
        flat = evidence.reshape(len(evidence), -1)
        return np.exp(flat - np.fmax.reduce(flat, axis=1, keepdims=True, initial=0))

    posteriors = np.nan_to_num(likelihoods(of_donors))
    of_cells = likelihoods(of_cells)
    posteriors = divide(posteriors, posteriors.sum(axis=1, keepdims=True))
    under_prior = divide(np.nansum(of_cells, axis=1), np.sum(~np.isnan(of_cells), axis=1))
    odds = divide(np.nan_to_num(of_cells) @ posteriors.T, under_prior[:, None])
    return np.sqrt(odds / (1 + odds))


class RegionalPooling(NoPooling):
    """A cell that borrows from its region."""

    def __init__(self, fit: Fit, recipe: Recipe) -> None:
        super().__init__(fit, recipe)
        self.regions = list(regions.find_regions(fit, recipe))
        self.similarities = [np.ones(region.nearness.shape) for region in self.regions]

    def _weights(self, number: int) -> Floats:
        """Weigh the donors.

        The same views matter all over a map, so far ones count like near ones.
        """
        return self.regions[number].likeness * self.similarities[number]

    def _pooled(self, number: int, of_donors: Floats, of_cells: Floats) -> tuple[Floats, Floats]:
        """Pool log likelihoods, and give the share of the result that is the donors'."""
        region = self.regions[number]
        weights = self._weights(number)
        weights = weights * ~np.isnan(of_donors.reshape(len(of_donors), -1)).all(axis=1)
        n_cells = region.n_effective(weights, tuning.EVIDENCE_CORRELATION_POWER)
        kept = 1 / n_cells
        added = 1 - kept + np.minimum((n_cells - 1) / 2, tuning.MOST_REGIONAL_EVIDENCE - 1)
        pooled = (kept * of_cells.T + added * region.mean(weights, of_donors, of_cells).T).T
        return pooled, added / (kept + added) * (1 - 1 / (1 + weights.sum(axis=1)))

    def evidence(self, branch: int, log_bayes_factors: Floats) -> Floats:
        pooled = log_bayes_factors.copy()
        for number, region in enumerate(self.regions if pooled.size else ()):
            cells = region.cells
            of_donors = region.donors.evidence[:, branch]
            self.similarities[number] = _similarity(pooled[cells], of_donors)
            pooled[cells], self.borrowed_evidence[cells] = self._pooled(
                number, of_donors, pooled[cells]
            )
        return pooled

    def skewness(self, skewness: Floats) -> Floats:
        pooled = skewness.copy()
        for number, region in enumerate(self.regions):
            weights = self._weights(number)
            cells = region.cells
            pooled[cells] = region.mean(weights, region.donors.skewness, skewness[cells])
        is_clear = np.abs(skewness) * np.sqrt(self.fit.batch.n / 6) > tuning.CLEAR_SKEWNESS
        return np.where(is_clear & (np.abs(pooled) <= tuning.LEAST_SKEWNESS), skewness, pooled)

    def transform_odds(self, log_odds: Floats) -> Floats:
        pooled = log_odds.copy()
        for number, region in enumerate(self.regions):
            cells = region.cells
            pooled[cells] = self._pooled(number, region.donors.transform_odds, log_odds[cells])[0]
        return pooled

    def distribution(
        self, branch: int, residuals: Floats, inside: Flags, effective_share: Floats
    ) -> SmoothDistribution:
        """Return the cell's own distribution, moved towards the regional one at the cell's own
        spread.
        """
        distribution = super().distribution(branch, residuals, inside, effective_share)
        batch = self.fit.batch
        ascending = pooling.sorted_residuals(residuals, inside, distribution, batch.n_offered)
        spread = np.nan_to_num(pooling.l_scale(ascending))
        n_effective = inside.sum(axis=-1) * effective_share[..., 0]
        for region, similarity in zip(self.regions, self.similarities, strict=True):
            cells = region.cells
            relative = divide(similarity, similarity.max(axis=1, keepdims=True))
            region = region._replace(nearness=region.nearness * relative)
            curve = pooling.growth_curve(region, branch, ascending[cells], n_effective[cells])
            regional = pooling.regional_distribution(
                curve, n_effective[cells], self.recipe.tail_prior
            )
            quantiles = spread[cells, None] * regional.quantiles
            share = curve.share[:, None]
            distribution.quantiles[cells] += share * (quantiles - distribution.quantiles[cells])
            distribution.shapes[cells] += share * (regional.shapes - distribution.shapes[cells])
            self.borrowed_tail[cells] = curve.share
            self.tail_doubt[cells] = curve.variance_ratio
            if branch == PLAIN:  # Only its units are the same in every cell.
                in_y_units = spread * batch.y_scale[..., 0]
                centre = batch.y_centre[..., 0]
                self.spread_factor[cells] = pooling.spread_factor(
                    region, in_y_units[cells], centre[cells], n_effective[cells]
                )
        return distribution


def choose_pooling(fit: Fit, recipe: Recipe) -> NoPooling:
    """Return what a batch borrows from its donors, if it has any."""
    return NoPooling(fit, recipe) if fit.donors is None else RegionalPooling(fit, recipe)

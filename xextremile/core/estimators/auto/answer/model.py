"""From stored parameters to answers. Nothing here fits, and only gaps need a solve."""

from functools import cached_property

import numpy as np
from scipy import special

from ....arrays import Floats
from ....distributions.fourth_root import FourthRoot
from ....distributions.quantile_functions import Knots
from ....engine.batches import Varying
from ....engine.fit_context import CurveBlock, Fit
from . import gaps, outcome
from .branch import Branch
from .effects import Effects
from .forms import MEANS, branch_fields
from .mean import Posterior
from .parameters import PLAIN, TRANSFORMED, Recipe
from .tails import PROBABILITIES


class AutoModel:
    """A fitted batch. `moments` are means and scales, as (branch, 2, set, response, query).

    Its `fit` is that of y less any effects, and so are its results.
    """

    def __init__(self, fit: Fit, recipe: Recipe) -> None:
        form = MEANS[recipe.mean_form]
        self.effects = Effects(fit)
        fit = self.effects.adjusted
        self.fit = fit
        self.recipe = recipe
        self.space = form.space_type(fit, recipe)
        self.atoms = outcome.find_atoms(fit, fit["resolution"])
        self.open_bounds = outcome.open_bounds(fit)
        self.transform = FourthRoot(fit["warp_anchor"][..., None], fit["warp_bend"][..., None])
        if not fit.settings.as_format_4:
            self.transform = outcome.straightened(
                self.transform, self.open_bounds.stretch(fit.batch.y)
            )
        names = [*branch_fields(fit.settings, recipe), "outline_coefficient"]
        names = [name for name in names if name in fit.found]
        numbers = [PLAIN, TRANSFORMED] if fit["warp_share"].any() else [PLAIN]
        self.branches = [
            Branch(form(self.space, {name: fit[name][..., number] for name in names}))
            for number in numbers
        ]

    @cached_property
    def posteriors(self) -> list[Posterior]:
        """The posterior of each branch's mean."""
        return [branch.posterior(self.recipe.noise_limits) for branch in self.branches]

    @cached_property
    def _training_moments(self) -> Floats:
        """The held-out `moments` of all the training samples."""
        return np.array(
            [[b.parameters["held_out_mean"], b.training_scales()] for b in self.branches]
        )

    @cached_property
    def plain_residuals(self) -> Floats:
        """The held-out errors of the plain branch over its scale, as (set, response, sample)."""
        mean, scale = self._training_moments[PLAIN]
        return (self.open_bounds.stretch(self.fit.batch.y) - mean) / scale

    def points(self, queries: CurveBlock) -> Floats:
        return self.space.gather_points(queries)

    def moments(self, queries: CurveBlock) -> Floats:
        """Return each branch's mean and scale at the queries."""
        if queries.count and queries.are_training:
            own = queries.own[None, None, :, None]
            return np.take_along_axis(self._training_moments, own, axis=-1)
        points = self.points(queries)
        by_branch = []
        for branch in self.branches:
            mean = branch.mean(points)
            by_branch.append([mean, branch.scale(points, mean)])
        moments: Floats = np.array(by_branch)
        if queries.variances is not None:
            gaps.widen(self.branches, moments, points, queries.variances)
        return moments

    def smooth_part(self, moments: Floats) -> Floats:
        """Return the quantiles off the bounds. The branches' are averaged in the units of y."""
        quantiles = self.branches[PLAIN].quantiles(*moments[PLAIN])
        quantiles = self.open_bounds.start_at_extremes(self.fit.batch.y).squeeze(quantiles)
        if len(moments) == 1:
            return quantiles
        sets = np.flatnonzero(self.fit["warp_share"].any(axis=1))
        mean, scale = moments[TRANSFORMED]
        roots = self.branches[TRANSFORMED].quantiles(mean, scale, sets)
        stretched = self.transform.select((sets, ..., None)).undo(roots)
        blend = self.open_bounds.select(sets).squeeze(stretched)
        plain = quantiles[sets]
        blend -= plain
        blend *= self._transform_shares[sets]
        blend += plain
        quantiles[sets] = blend
        if self.fit.batch.varying is Varying.NOTHING:
            quantiles.sort(axis=-1)
        return quantiles

    @cached_property
    def _transform_shares(self) -> Floats:
        """The share of the fourth root in each quantile, as (set, response, 1, knot or 1).

        Without predictors the root serves only the tail towards an open bound, and hands over to y
        itself between the quartiles.
        """
        shares = self.fit["warp_share"][..., None, None]
        if self.fit.batch.varying is not Varying.NOTHING:
            return shares
        from_the_middle = np.sign(self.transform.bend)[..., None] * (0.5 - PROBABILITIES)
        return shares * (0.5 + 2 * from_the_middle).clip(0, 1)

    def index(self, moments: Floats) -> Floats:
        """Return what the chance of a bound depends on.

        The transformed mean tells small amounts apart.
        """
        return np.where(self.fit["warp_share"][..., None] > 0, moments[-1, 0], moments[PLAIN, 0])

    @property
    def has_chance_terms(self) -> bool:
        """Whether the chance of some bound follows more than the mean."""
        return "bound_slope" in self.fit.found and bool(self.fit["bound_slope"].any())

    def extra_log_odds(self, queries: CurveBlock, moments: Floats) -> Floats:
        """Return what the scale's terms add to the bounds' log odds: (set, response, query, 2)."""
        if not self.has_chance_terms:
            return np.zeros((*moments.shape[2:], 2))
        offsets = self.branches[PLAIN].offsets(self.points(queries), moments[PLAIN, 0])
        return offsets @ self.fit["bound_slope"].mT

    def log_odds(self, moments: Floats, extra: Floats) -> Floats:
        """Return the log odds of the lower and the upper bound, as (set, response, query, 2)."""
        intercepts, slopes = np.moveaxis(self.fit["bound_line"][:, :, None], -1, 0)
        return intercepts + slopes * self.index(moments)[..., None] + extra

    def mix(self, moments: Floats, extra: Floats) -> Knots:
        """Return the distribution of y with these moments and these extra log odds."""
        on_bounds = special.expit(self.log_odds(moments, extra))
        return self.atoms.distribution(self.smooth_part(moments), on_bounds)

    def distribution(self, queries: CurveBlock) -> Knots:
        """Return the distribution of y, with any atoms on its bounds."""
        moments = self.moments(queries)
        return self.mix(moments, self.extra_log_odds(queries, moments))

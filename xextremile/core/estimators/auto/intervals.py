"""Confidence intervals, which refit nothing but the law of the residuals.

The Gaussian process says how far off the mean may be, and the scale's slopes have variances.
Resampled residuals give those errors their shape and their dependence, and show how far off the
law may be. Each resample has tails of its own, drawn from what is known of their shapes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Floats, Ints, divide
from ...distributions import tails
from ...distributions.laws import Knots
from ...distributions.tails import PROBABILITIES
from ...engine.context import Queries
from ...engine.distances import NewCurves
from ...evaluation.resampling import Resampling
from .evaluate import Branch, Model
from .parameters import PLAIN

Summary = Callable[[Knots], Floats]  # Such as the extremiles at some levels.
_LEADING_SCORES = 3  # With the covariates, they say which samples an estimate leans on.


class Posterior:
    """Of one branch's mean, for a batch of one set. Its variances are for independent samples."""

    def __init__(self, branch: Branch, noise_limits: tuple[float, float]) -> None:
        space, own = self.branch = branch
        self.kernels, anchors = branch.kernels(), space.anchor_points
        scale = branch.scale(anchors, space.at_anchors(own["held_out_mean"]))
        # Each anchor stands for its share of the samples.
        noise = np.where(own["noise"] > 0, own["noise"] * own["dependence"], 1)[..., None]
        noise = noise * scale.clip(*noise_limits) * anchors.shape[1] / space.fit.batch.n
        covariance = self._across(anchors) + noise[..., None] * np.eye(anchors.shape[1])
        self.inverse, fixed = np.linalg.inv(covariance), space.fixed_terms(anchors)[:, None]
        self.solved_fixed = self.inverse @ fixed
        precision = own["fixed_precision"] + (own["noise"] == 0)[..., None]
        self.of_fixed = np.linalg.inv(
            fixed.mT @ self.solved_fixed + precision[..., None] * np.eye(fixed.shape[3])
        )
        self.unit = divide(own["kernel_unit"], own["dependence"])[..., None]

    def _across(self, points: Floats) -> Floats:
        shape = *self.branch.own["noise"].shape, points.shape[1], self.branch.space.anchors.shape[1]
        return sum(
            (w[..., None, None] * k.of(points)[:, None] for k, w in self.kernels), np.zeros(shape)
        )

    def _variance(self, prior: Floats, across: Floats, fixed: Floats) -> Floats:
        rest = fixed - across @ self.solved_fixed
        found = prior - np.vecdot(across @ self.inverse, across)
        return self.unit * (found.clip(0) + np.vecdot(rest @ self.of_fixed, rest))

    def variance(self, points: Floats) -> Floats:
        """(set, response, query)"""
        prior = sum(
            (w[..., None] * k.with_itself(points)[:, None] for k, w in self.kernels), np.zeros(1)
        )
        return self._variance(
            prior, self._across(points), self.branch.space.fixed_terms(points)[:, None]
        )


def _spread(law: Knots) -> Floats:
    """The standard deviation, as (..., 1), were the law normal between its extremiles of two."""
    lowest, highest = np.moveaxis(law.extremiles((1 - 0.5**0.5, 0.5**0.5)), -1, 0)
    return ((highest - lowest) * special.gamma(1.5))[..., None]


class Estimates(NamedTuple):
    """A summary of some laws."""

    values: Floats  # (..., level)
    offsets: Floats  # From the mean.
    spread: Floats  # (..., 1)

    @classmethod
    def of(cls, law: Knots, summary: Summary) -> "Estimates":
        values = summary(law)
        return cls(values, values - law.extremiles((0.5,)), _spread(law))

    @property
    def yardsticks(self) -> Floats:
        """Errors grow with these: the spread in the middle, and the offset far out."""
        return np.hypot(self.offsets, self.spread)


class Resamples(NamedTuple):
    """Of one cell's residuals. All lead with the resample."""

    sums: Floats  # (resample, term): of the residuals, with unit variance if they are independent.
    size_sums: Floats  # The same of their sizes.
    shortfalls: Floats  # (resample, level): the true offset less the estimated one, in yardsticks.

    @classmethod
    def of(cls, model: Model, cell: int, summary: Summary, indices: Ints, seed: int) -> "Resamples":
        fit, plain, prior = model.fit, model.branches[PLAIN], model.recipe.tail_prior
        mean, n = plain.own["held_out_mean"], fit.batch.n
        residuals = ((fit.batch.y - mean) / plain.scale(model.space.points, mean))[:, [cell]]
        worth = n / fit.batch.holdout.design_effect(residuals).item()
        order, rng = np.argsort(residuals[0, 0]), np.random.default_rng([seed, 1])
        shifts = tails.shape_doubt(n, worth, prior) * rng.standard_normal((len(indices), 2))
        worlds = Knots(
            tails.smooth_law(residuals[0, 0, order], worth, shifts, prior).quantiles, PROBABILITIES
        )
        # A sample keeps its rank, which carries the dependence. Jitter reaches into the tails.
        drawn = worlds.quantile((np.argsort(order)[indices] + rng.uniform(size=indices.shape)) / n)
        refits = Knots(
            tails.smooth_law(np.sort(drawn), worth, prior=prior).quantiles, PROBABILITIES
        )
        true, estimated = Estimates.of(worlds, summary), Estimates.of(refits, summary)
        terms = _terms(model, fit.design)[0]

        def sums(values: Floats) -> Floats:
            return divide(values - values.mean(), values.std()) @ terms / np.sqrt(n)

        return cls(
            sums(drawn),
            sums(np.abs(drawn)),
            divide(true.offsets - estimated.offsets, estimated.yardsticks),
        )

    def truths(self, found: Estimates, errors: Floats, terms: Floats) -> Floats:
        """(resample, query, level), from the standard errors and the terms of the queries."""

        def normal(sums: Floats, terms: Floats) -> Floats:
            return (sums @ divide(terms, np.linalg.norm(terms, axis=1, keepdims=True)).T)[..., None]

        of_mean, of_scale = errors[..., None]
        offsets = found.offsets + self.shortfalls[:, None] * found.yardsticks
        offsets *= np.exp(-of_scale * normal(self.size_sums[:, 1:], terms[:, 1:]))
        return (
            found.values
            - found.offsets
            - of_mean * found.spread * normal(self.sums, terms)
            + offsets
        )


def _terms(model: Model, design: Floats) -> Floats:
    return design[..., : 1 + model.fit.n_covariates + _LEADING_SCORES]


def standard_errors(model: Model, posteriors: list[Posterior], queries: Queries) -> Floats:
    """Of the mean and of the scale, each as a share of the scale: (2, set, response, query)."""
    points, share, found = model.points(queries), model.fit["warp_share"][..., None], np.zeros(1)
    for number, (posterior, (mean, scale)) in enumerate(
        zip(posteriors, model.at(queries), strict=True)
    ):
        own = posterior.branch.own
        spread = scale * _spread(Knots(own["residual_quantile"], PROBABILITIES))
        of_mean = divide(np.sqrt(posterior.variance(points)), spread)
        offsets = posterior.branch.offsets(points, mean)
        of_scale = np.sqrt(np.vecdot(offsets**2, own["scale_variance"][:, :, None]))
        found = found + (1 - share if number == PLAIN else share) * np.stack([of_mean, of_scale])
    # A view that the evidence ruled out may still hide a signal as large as its standard error.
    scores = _terms(model, queries.design)[:, None, :, 1 + model.fit.n_covariates :]
    found[0] = np.sqrt(found[0] ** 2 + np.mean(scores**2, axis=-1) / model.fit.batch.n)
    return found


def of_summary(model: Model, new: NewCurves, summary: Summary, resampling: Resampling) -> Floats:
    """(set, response, query, level, 2) for a batch of one set, in standard units."""
    fit = model.fit
    indices = resampling.indices(fit.batch.holdout, fit.batch.samples[0], fit.settings.n_series)
    posteriors = [Posterior(branch, model.recipe.noise_limits) for branch in model.branches]
    ends = (1 + resampling.confidence * np.array([-1, 1])) / 2

    def bounds(queries: Queries, rows: slice) -> Floats:
        estimates = Estimates.of(model.distribution(model.at(queries)), summary)
        errors, found = standard_errors(model, posteriors, queries), []
        for cell in range(fit.batch.y.shape[1]):
            own = Estimates(*(array[0, cell] for array in estimates))
            resamples = Resamples.of(model, cell, summary, indices, resampling.seed)
            truths = resamples.truths(own, errors[:, 0, cell], _terms(model, queries.design)[0])
            lower, upper = np.quantile(truths, ends, axis=0, method="weibull")
            found.append(
                np.stack([np.minimum(lower, own.values), np.maximum(upper, own.values)], -1)
            )
        return np.stack(found)[None]

    return new.map(fit, bounds)

"""The Gaussian process's posterior variance of the mean and of its gradient.

With S the covariance of y, F the fixed terms and D their prior precision, it is
k(x, x) - k' S^-1 k + r' (F' S^-1 F + D)^-1 r, where r = f(x) - F' S^-1 k.
"""

import numpy as np

from ....arrays import Floats, divide
from ....engine.context import Queries
from ....options import Levels
from .branch import Branch
from .model import Model
from .seasonal import SeasonalBranch, SeasonalPosterior


class Posterior:
    """The posterior of one branch's mean, for a batch of one set of independent samples."""

    def __init__(self, branch: Branch, noise_limits: tuple[float, float]) -> None:
        space, parameters = self.branch = branch
        self.kernels, inducing = branch.kernels(), space.inducing_points
        scale = branch.scale(inducing, space.at_inducing(parameters["held_out_mean"]))
        # Each inducing point stands for its share of the samples.
        noise = np.where(
            parameters["noise_variance"] > 0,
            parameters["noise_variance"] * parameters["dependence"],
            1,
        )[..., None]
        noise = noise * scale.clip(*noise_limits) * inducing.shape[1] / space.fit.batch.n
        covariance = self._across(inducing) + noise[..., None] * np.eye(inducing.shape[1])
        self.inverse, fixed = np.linalg.inv(covariance), space.fixed_terms(inducing)[:, None]
        self.solved_fixed = self.inverse @ fixed
        precision = parameters["fixed_precision"] + (parameters["noise_variance"] == 0)[..., None]
        self.of_fixed = np.linalg.inv(
            fixed.mT @ self.solved_fixed + precision[..., None] * np.eye(fixed.shape[3])
        )
        self.unit = divide(parameters["kernel_unit"], parameters["dependence"])[..., None]

    def _across(self, points: Floats) -> Floats:
        shape = (
            *self.branch.parameters["noise_variance"].shape,
            points.shape[1],
            self.branch.space.inducing.shape[1],
        )
        return sum(
            (w[..., None, None] * k.of(points)[:, None] for k, w in self.kernels), np.zeros(shape)
        )

    def _variance(self, prior: Floats, across: Floats, fixed: Floats) -> Floats:
        rest = fixed - across @ self.solved_fixed
        unexplained = prior - np.vecdot(across @ self.inverse, across)
        return unexplained.clip(0) + np.vecdot(rest @ self.of_fixed, rest)

    def variance(self, points: Floats) -> Floats:
        """The variance of the mean, as (set, response, query)."""
        prior = sum(
            (w[..., None] * k.with_itself(points)[:, None] for k, w in self.kernels), np.zeros(1)
        )
        return self.unit * self._variance(
            prior, self._across(points), self.branch.space.fixed_terms(points)[:, None]
        )

    def slope_variances(self, point: Floats) -> Floats:
        """The variance of the gradient at (set, 1, point) values, in units of the kernel."""
        space, size = self.branch.space, self.branch.space.inducing.shape[1]
        prior = np.zeros((*self.unit.shape[:2], point.shape[2]))
        across = np.zeros((*prior.shape, size))
        for kernel, weight in self.kernels:
            columns = kernel.source.columns
            prior[..., columns] += weight[..., None] * kernel.slope_variances(point)
            across[:, :, columns] += (
                weight[..., None, None] * kernel.slopes(point, np.eye(size)[None]).mT
            )
        fixed = np.zeros((point.shape[2], self.of_fixed.shape[3]))
        space.covariates(fixed.T)[1:] = np.diag(space.fit.settings.features.is_in_the_mean)
        return self._variance(prior, across, fixed)


def posteriors(model: Model) -> list[Posterior | SeasonalPosterior]:
    limits = model.recipe.noise_limits
    return [
        SeasonalPosterior(branch, limits)
        if isinstance(branch, SeasonalBranch)
        else Posterior(branch, limits)
        for branch in model.branches
    ]


def slope_errors(model: Model, queries: Queries, levels: Levels) -> Floats:
    """The standard errors of `Model.slopes`. Those of the branches add, as they share data."""
    points, moments = model.points(queries), model.moments(queries)
    errors = np.zeros((*moments.shape[2:], len(levels), points.shape[2]))
    for posterior, (mean, scale), gains in zip(
        posteriors(model), moments, model.gains(moments, levels), strict=True
    ):
        branch, parameters = posterior.branch, posterior.branch.parameters
        each = [posterior.slope_variances(points[:, [q]]) for q in range(queries.count)]
        of_mean = np.stack(each, axis=2) * parameters["slope_unit"][..., None, None]
        mean_slopes, of_log_scale = branch.mean_slopes(points), np.zeros(of_mean.shape)
        for term in np.eye(parameters["scale_variance"].shape[2]):
            factors = term * np.sqrt(parameters["scale_variance"])
            of_log_scale += branch.term_slopes(points, mean, mean_slopes, factors) ** 2
        variances = gains[0, ..., None] ** 2 * of_mean[:, :, :, None]
        variances += (gains[1] * scale[..., None])[..., None] ** 2 * of_log_scale[:, :, :, None]
        errors += np.sqrt(variances)
    return model.as_the_batch_has_them(errors)

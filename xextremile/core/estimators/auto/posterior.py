"""How far off the mean and its slopes may be, by the Gaussian process's own variances."""

import numpy as np

from ...arrays import Floats, divide
from ...engine.context import Queries
from ...options import Levels
from .evaluate import Branch, Model


class Posterior:
    """Of one branch's mean, for a batch of one set. Its variances are for independent samples."""

    def __init__(self, branch: Branch, noise_limits: tuple[float, float]) -> None:
        space, own = self.branch = branch
        self.kernels, anchors = branch.kernels(), space.anchor_points
        scale = branch.scale(anchors, space.at_anchors(own["held_out_mean"]))
        # Each anchor stands for its share of the samples.
        noise = np.where(own["noise_variance"] > 0, own["noise_variance"] * own["dependence"], 1)[
            ..., None
        ]
        noise = noise * scale.clip(*noise_limits) * anchors.shape[1] / space.fit.batch.n
        covariance = self._across(anchors) + noise[..., None] * np.eye(anchors.shape[1])
        self.inverse, fixed = np.linalg.inv(covariance), space.fixed_terms(anchors)[:, None]
        self.solved_fixed = self.inverse @ fixed
        precision = own["fixed_precision"] + (own["noise_variance"] == 0)[..., None]
        self.of_fixed = np.linalg.inv(
            fixed.mT @ self.solved_fixed + precision[..., None] * np.eye(fixed.shape[3])
        )
        self.unit = divide(own["kernel_unit"], own["dependence"])[..., None]

    def _across(self, points: Floats) -> Floats:
        shape = (
            *self.branch.own["noise_variance"].shape,
            points.shape[1],
            self.branch.space.anchors.shape[1],
        )
        return sum(
            (w[..., None, None] * k.of(points)[:, None] for k, w in self.kernels), np.zeros(shape)
        )

    def _variance(self, prior: Floats, across: Floats, fixed: Floats) -> Floats:
        rest = fixed - across @ self.solved_fixed
        found = prior - np.vecdot(across @ self.inverse, across)
        return found.clip(0) + np.vecdot(rest @ self.of_fixed, rest)

    def variance(self, points: Floats) -> Floats:
        """(set, response, query)"""
        prior = sum(
            (w[..., None] * k.with_itself(points)[:, None] for k, w in self.kernels), np.zeros(1)
        )
        return self.unit * self._variance(
            prior, self._across(points), self.branch.space.fixed_terms(points)[:, None]
        )

    def slope_variances(self, point: Floats) -> Floats:
        """(set, response, point), in units of the kernel, at (set, 1, point) values."""
        space, size = self.branch.space, self.branch.space.anchors.shape[1]
        prior = np.zeros((*self.unit.shape[:2], point.shape[2]))
        across = np.zeros((*prior.shape, size))
        for kernel, weight in self.kernels:
            own = kernel.lens.columns
            prior[..., own] += weight[..., None] * kernel.slope_variances(point)
            across[:, :, own] += (
                weight[..., None, None] * kernel.slopes(point, np.eye(size)[None]).mT
            )
        fixed = np.zeros((point.shape[2], self.of_fixed.shape[3]))
        space.covariates(fixed.T)[1:] = np.diag(space.fit.settings.features.is_in_the_mean)
        return self._variance(prior, across, fixed)


def posteriors(model: Model) -> list[Posterior]:
    return [Posterior(branch, model.recipe.noise_limits) for branch in model.branches]


def slope_errors(model: Model, queries: Queries, levels: Levels) -> Floats:
    """As `Model.slopes`. The branches' errors are added, for they come from the same data."""
    points, at = model.points(queries), model.at(queries)
    found = np.zeros((*at.shape[2:], len(levels), points.shape[2]))
    for posterior, (mean, scale), gains in zip(
        posteriors(model), at, model.gains(at, levels), strict=True
    ):
        branch, own = posterior.branch, posterior.branch.own
        each = [posterior.slope_variances(points[:, [q]]) for q in range(queries.count)]
        of_mean = np.stack(each, axis=2) * own["slope_unit"][..., None, None]
        mean_slopes, of_log_scale = branch.mean_slopes(points), np.zeros(of_mean.shape)
        for term in np.eye(own["scale_variance"].shape[2]):
            factors = term * np.sqrt(own["scale_variance"])
            of_log_scale += branch.term_slopes(points, mean, mean_slopes, factors) ** 2
        variances = gains[0, ..., None] ** 2 * of_mean[:, :, :, None]
        variances += (gains[1] * scale[..., None])[..., None] ** 2 * of_log_scale[:, :, :, None]
        found += np.sqrt(variances)
    return model.as_the_batch_has_them(found)

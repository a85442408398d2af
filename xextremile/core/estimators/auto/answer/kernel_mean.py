"""The mean as a Gaussian process, whose kernel is a weighted sum of the views' kernels.

With f the fixed terms, k[v] the kernel of view v, and z[i] the inducing points,

    mean(x) = f(x)' b + the sum over v and i of w[v] k[v](x, z[i]) a[i].
"""

from typing import ClassVar

import numpy as np

from ....arrays import Floats, divide
from ....engine.fit_inputs import Settings
from ....engine.stages import Field
from .input_space import InputSpace, Kernel
from .mean import Mean
from .parameters import SCALE_SCORES, Recipe


class KernelMean(Mean):
    """The mean of a fit that does not change with the time of year."""

    space_type = InputSpace
    branch_fields: ClassVar[dict[str, Field]] = {
        "view_weight": Field("factor of each view's kernel", ("view",)),
        "sample_weight": Field("coefficient of each sample's kernel", ("sample",)),
        "noise_variance": Field("variance of the noise, in the units of the kernel"),
    }

    @classmethod
    def axes(
        cls, settings: Settings, recipe: Recipe, common: dict[str, list[str]]
    ) -> dict[str, list[str]]:
        covariates = common["covariate"]
        terms = [*(f"score {i + 1}" for i in range(SCALE_SCORES)), "size"]
        curve_terms = [f"{curve}: {term}" for curve in common["curve_number"] for term in terms]
        return {
            "fixed_term": ["constant", *covariates],
            "scale_term": ["mean", *curve_terms, *covariates],
        }

    def kernels(self) -> list[tuple[Kernel, Floats]]:
        """Return the kernels that have any weight, each with its (set, response) weights."""
        if not self.space.views:
            return []
        return self.space.weighted(self.parameters["view_weight"])

    def fixed_part(self, points: Floats) -> Floats:
        return self.parameters["fixed_slope"] @ self.space.fixed_terms(points).mT

    def _sample_weights(self, weight: Floats) -> Floats:
        """Return w[v] a[i] for a view with this weight, as (set, response, inducing point)."""
        return weight[..., None] * self.space.pick_inducing(self.parameters["sample_weight"])

    def coefficients(self, kernel: Kernel, weight: Floats) -> Floats:
        """Return a linear view's coefficient of each feature, as (set, response, feature)."""
        if kernel.place is not None and "outline_coefficient" in self.parameters:
            return self.parameters["outline_coefficient"][..., kernel.place]
        return self._sample_weights(weight) @ kernel.known

    def curve_part(self, points: Floats) -> Floats:
        total = np.zeros((*self.parameters["sample_weight"].shape[:2], points.shape[1]))
        for kernel, weight in self.kernels():
            if kernel.is_radial:
                total += self._sample_weights(weight) @ kernel.evaluate(points).mT
            else:
                total += self.coefficients(kernel, weight) @ kernel.extract(points).mT
        return total

    def covariate_slopes(self) -> Floats:
        return self.parameters["fixed_slope"][:, :, None, 1:]

    def curve_slopes(self, points: Floats) -> Floats:
        gradient = np.zeros((*self.parameters["sample_weight"].shape[:2], *points.shape[1:]))
        for kernel, weight in self.kernels():
            if kernel.is_radial:
                slopes = kernel.slopes(points, self._sample_weights(weight))
            else:
                slopes = kernel.linear_slopes(points, self.coefficients(kernel, weight))
            gradient[..., kernel.source.columns] += slopes.swapaxes(1, 2)
        return gradient

    def scale_terms(self, points: Floats) -> Floats:
        """Return each curve's leading scores and its norm, and then the covariates."""
        if self.space.are_training(points):
            return self.space.fit.memo.keep("scale terms", lambda: self._scale_terms(points))
        return self._scale_terms(points)

    def _scale_terms(self, points: Floats) -> Floats:
        terms = []
        for number in self.space.fit.settings.features.curves:
            source = self.space.predictor(number)
            x = source.select(points)
            terms.append(x @ source.leading.mT)
            terms.append(np.sqrt(np.vecdot(x, x))[..., None] * source.per_size)
        return np.concatenate([*terms, self.space.covariates(points)], axis=-1)[:, None]

    def scale_term_slopes(self, points: Floats, factors: Floats) -> Floats:
        gradient = np.zeros((*factors.shape[:3], points.shape[2]))
        start = 0
        for number in self.space.fit.settings.features.curves:
            source = self.space.predictor(number)
            end = start + SCALE_SCORES
            x = source.select(points)[:, None]
            direction = divide(x, np.linalg.norm(x, axis=-1, keepdims=True))
            norm_slopes = direction * source.per_size[:, None]
            gradient[..., source.columns] += factors[..., start:end] @ source.leading[:, None]
            gradient[..., source.columns] += factors[..., [end]] * norm_slopes
            start = end + 1
        self.space.covariates(gradient)[:] += factors[..., start:]
        return gradient

    def posterior(self, noise: Floats) -> "KernelPosterior":
        return KernelPosterior(self, noise)


class KernelPosterior:
    """The posterior of the Gaussian process.

    With S the covariance of y, F the fixed terms and D their prior precision, the variance is
    k(x, x) - k' S^-1 k + r' (F' S^-1 F + D)^-1 r, where r = f(x) - F' S^-1 k.
    """

    def __init__(self, mean: KernelMean, noise: Floats) -> None:
        space = mean.space
        parameters = mean.parameters
        self.space = space
        self.kernels = mean.kernels()
        self.cells = parameters["noise_variance"].shape
        inducing = space.inducing_points
        count = inducing.shape[1]

        is_unused = parameters["noise_variance"] == 0
        usual_noise = parameters["noise_variance"] * parameters["dependence"]
        usual_noise = np.where(is_unused, 1, usual_noise)[..., None]
        # Each inducing point stands for its share of the samples.
        noise = usual_noise * space.pick_inducing(noise) * count / space.fit.batch.n
        self.inverse = np.linalg.inv(self._covariances(inducing) + noise[..., None] * np.eye(count))

        fixed = space.fixed_terms(inducing)[:, None]
        self.solved_fixed = self.inverse @ fixed
        prior = parameters["fixed_precision"] + is_unused[..., None]
        precision = fixed.mT @ self.solved_fixed + prior[..., None] * np.eye(fixed.shape[3])
        self.fixed_covariance = np.linalg.inv(precision)

    def _covariances(self, points: Floats) -> Floats:
        """Return the prior covariances with the inducing points: (set, response, query, any)."""
        total = np.zeros((*self.cells, points.shape[1], self.space.inducing.shape[1]))
        for kernel, weight in self.kernels:
            total += weight[..., None, None] * kernel.evaluate(points)[:, None]
        return total

    def _variance(self, prior: Floats, covariances: Floats, fixed: Floats) -> Floats:
        rest = fixed - covariances @ self.solved_fixed
        unexplained = prior - np.vecdot(covariances @ self.inverse, covariances)
        return unexplained.clip(0) + np.vecdot(rest @ self.fixed_covariance, rest)

    def variance(self, points: Floats) -> Floats:
        prior = np.zeros((*self.cells, points.shape[1]))
        for kernel, weight in self.kernels:
            prior += weight[..., None] * kernel.prior_variances(points)[:, None]
        fixed = self.space.fixed_terms(points)[:, None]
        return self._variance(prior, self._covariances(points), fixed)

    def slope_variances(self, point: Floats) -> Floats:
        count = self.space.inducing.shape[1]
        prior = np.zeros((*self.cells, point.shape[2]))
        covariances = np.zeros((*prior.shape, count))
        for kernel, weight in self.kernels:
            columns = kernel.source.columns
            prior[..., columns] += weight[..., None] * kernel.slope_variances(point)
            slopes = kernel.slopes(point, np.eye(count)[None])
            covariances[:, :, columns] += weight[..., None, None] * slopes.mT
        fixed = np.zeros((point.shape[2], self.fixed_covariance.shape[3]))
        is_in_the_mean = self.space.fit.settings.features.is_in_the_mean
        self.space.covariates(fixed.T)[1:] = np.diag(is_in_the_mean)
        return self._variance(prior, covariances, fixed)

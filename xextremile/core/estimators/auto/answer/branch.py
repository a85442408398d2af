"""The model of y, or of its fourth root: its mean, its scale and their gradients."""

from typing import NamedTuple

import numpy as np

from ....arrays import Arrays, Floats, divide
from .extrapolation import Limits
from .kernels import InputSpace, Kernel
from .parameters import SCALE_SCORES


class Branch(NamedTuple):
    """The model of y, or of its fourth root. Results lead with (set, response, query)."""

    space: InputSpace
    parameters: Arrays  # Those that `PER_BRANCH` names.

    @property
    def limits(self) -> Limits | None:
        """None for a model of format 3, which follows a curve however far it goes."""
        table = self.parameters.get("mean_limit")
        return None if table is None else Limits.stored_in(table)

    def fixed_part(self, points: Floats) -> Floats:
        return self.parameters["fixed_slope"] @ self.space.fixed_terms(points).mT

    def mean(self, points: Floats) -> Floats:
        mean = self.undamped(points)
        if self.limits is None:
            return mean
        fixed = self.fixed_part(points)
        return fixed + self.limits.damped(mean - fixed)

    def undamped(self, points: Floats) -> Floats:
        """f(x)' b + the sum over views v and inducing points i of w[v] k[v](x, z[i]) a[i]."""
        mean = self.fixed_part(points)
        inducing_weights = self.space.at_inducing(self.parameters["sample_weight"])
        for kernel, weight in self.kernels():
            mean += weight[..., None] * (inducing_weights @ kernel.of(points).mT)
        return mean

    def kernels(self) -> list[tuple[Kernel, Floats]]:
        return self.space.weighted(self.parameters["view_weight"]) if self.space.views else []

    def scale_terms(self, points: Floats, mean: Floats) -> Floats:
        """The scale's regressors: the mean, and then those that all responses share."""
        shared = self.shared_scale_terms(points)[:, None]
        return np.concatenate([mean[..., None], shared.repeat(mean.shape[1], axis=1)], axis=-1)

    def shared_scale_terms(self, points: Floats) -> Floats:
        """Each curve's scores and norm, and the covariates."""
        terms = []
        for number in self.space.fit.settings.features.curves:
            source = self.space.predictor(number)
            x = source.of(points)
            terms += [x @ source.leading.mT, np.sqrt(np.vecdot(x, x))[..., None] * source.per_size]
        return np.concatenate([*terms, self.space.covariates(points)], axis=-1)

    def offsets(self, points: Floats, mean: Floats) -> Floats:
        """The scale's terms less their centres, and cut off."""
        terms, reach = self.scale_terms(points, mean), self.parameters["scale_reach"][:, :, None]
        return (terms - self.parameters["scale_centre"][:, :, None]).clip(-reach, reach)

    def _widening(self, points: Floats) -> tuple[Floats, Floats]:
        """The variance inflation 1 + z' (Z' Z)^-1 z, by which a slope's error adds to the noise.

        It also gives half its gradient along the covariates z.
        """
        z = self.space.covariates(points)[:, None]
        matrix = self.space.fit.found.get("widening", np.zeros(0))
        half_slopes = z @ matrix.reshape(len(z), 1, z.shape[3], z.shape[3])
        return 1 + np.vecdot(z, half_slopes), half_slopes

    def scale(self, points: Floats, mean: Floats) -> Floats:
        """exp(offsets . scale_slope), widened for covariates and curves that lie far out."""
        logarithm = np.vecdot(
            self.offsets(points, mean), self.parameters["scale_slope"][:, :, None]
        )
        scale = np.exp(logarithm) * np.sqrt(self._widening(points)[0])
        if self.limits is None:
            return scale
        return scale * self.limits.widening(mean - self.fixed_part(points))

    def quantiles(self, mean: Floats, scale: Floats) -> Floats:
        """The quantiles of the outcomes off the bounds: line(mean) + scale * residual quantile."""
        line = self.parameters["off_bound_line"]
        quantiles = scale[..., None] * self.parameters["residual_quantile"][:, :, None]
        quantiles += (line[..., :1] + line[..., 1:] * mean)[..., None]
        return quantiles

    def covariate_slopes(self) -> Floats:
        """The gradient of the `fixed_part`, as (set, response, 1, covariate)."""
        return self.parameters["fixed_slope"][:, :, None, 1:]

    def curve_slopes(self, points: Floats) -> Floats:
        """The gradient of the rest of the `undamped` mean."""
        inducing_weights = self.space.at_inducing(self.parameters["sample_weight"])
        gradient = np.zeros((*inducing_weights.shape[:2], *points.shape[1:]))
        for kernel, weight in self.kernels():
            slopes = kernel.slopes(points, weight[..., None] * inducing_weights)
            gradient[..., kernel.source.columns] += slopes.swapaxes(1, 2)
        return gradient

    def mean_slopes(self, points: Floats) -> Floats:
        """The gradient of the mean, as (set, response, query, point)."""
        gradient = self.curve_slopes(points)
        if self.limits is not None:
            damped = self.mean(points) - self.fixed_part(points)
            gradient *= self.limits.damping_slope(damped)[..., None]
        self.space.covariates(gradient)[:] += self.covariate_slopes()
        return gradient

    def term_slopes(self, points: Floats, mean: Floats, of_mean: Floats, factors: Floats) -> Floats:
        """The gradient of the sum of the `offsets` times (set, response, term) factors."""
        is_free = np.abs(self.offsets(points, mean)) < self.parameters["scale_reach"][:, :, None]
        factors = is_free * factors[:, :, None]
        return factors[..., :1] * of_mean + self.shared_term_slopes(points, factors[..., 1:])

    def shared_term_slopes(self, points: Floats, factors: Floats) -> Floats:
        """That of the `shared_scale_terms` times (set, response, query, term) factors."""
        gradient, start = np.zeros((*factors.shape[:3], points.shape[2])), 0
        for number in self.space.fit.settings.features.curves:
            source, end = self.space.predictor(number), start + SCALE_SCORES
            x = source.of(points)[:, None]
            of_size = (
                divide(x, np.linalg.norm(x, axis=-1, keepdims=True)) * source.per_size[:, None]
            )
            gradient[..., source.columns] += factors[..., start:end] @ source.leading[:, None]
            gradient[..., source.columns] += factors[..., [end]] * of_size
            start = end + 1
        self.space.covariates(gradient)[:] += factors[..., start:]
        return gradient

    def log_scale_slopes(self, points: Floats, mean: Floats, of_mean: Floats) -> Floats:
        gradient = self.term_slopes(points, mean, of_mean, self.parameters["scale_slope"])
        variance, half_slopes = self._widening(points)
        self.space.covariates(gradient)[:] += half_slopes / variance[..., None]
        if self.limits is not None:
            of_curves = of_mean.copy()
            self.space.covariates(of_curves)[:] -= self.covariate_slopes()
            rate = self.limits.log_widening_slope(mean - self.fixed_part(points))
            gradient += rate[..., None] * of_curves
        return gradient

"""The model of y, or of its fourth root: its mean, its scale and their gradients."""

from typing import NamedTuple

import numpy as np

from ....arrays import Arrays, Floats, divide
from ....distributions.open_bounds import exp_then_linear, log_slope
from .extrapolation import Limits
from .input_space import InputSpace
from .mean import Mean, Posterior


class Branch(NamedTuple):
    """The model of y, or of its fourth root. Results lead with (set, response, query)."""

    form: Mean

    @property
    def space(self) -> InputSpace:
        return self.form.space

    @property
    def parameters(self) -> Arrays:
        return self.form.parameters

    def replace_parameters(self, changed: Arrays) -> "Branch":
        """Return a copy in which some parameters have other values."""
        return Branch(type(self.form)(self.space, self.parameters | changed))

    @property
    def limits(self) -> Limits | None:
        """The limits of the mean. A model of format 3 has none, and follows any curve."""
        table = self.parameters.get("mean_limit")
        return None if table is None else Limits.from_table(table)

    def mean(self, points: Floats) -> Floats:
        """Return the mean, whose curve part is limited beyond the training data."""
        curve_part = self.form.curve_part(points)
        if self.limits is not None:
            curve_part = self.limits.damp(curve_part)
        return self.form.fixed_part(points) + curve_part

    def scale_terms(self, points: Floats, mean: Floats) -> Floats:
        """Return the scale's regressors: the mean, and then those that all responses share."""
        shared = self.form.scale_terms(points)[:, None]
        return np.concatenate([mean[..., None], shared.repeat(mean.shape[1], axis=1)], axis=-1)

    def offsets(self, points: Floats, mean: Floats) -> Floats:
        """Return the scale's terms less their centres, cut off at their reach."""
        centre = self.parameters["scale_centre"][:, :, None]
        reach = self.parameters["scale_reach"][:, :, None]
        return (self.scale_terms(points, mean) - centre).clip(-reach, reach)

    def _variance_inflation(self, points: Floats) -> tuple[Floats, Floats]:
        """Return 1 + z' (Z' Z)^-1 z for the covariates z, and half its gradient along them.

        It is the factor by which the error of the covariates' slopes adds to the noise. A slope
        that was shrunk has less error, by its degrees of freedom.
        """
        z = self.space.covariates(points)[:, None]
        matrix = self.space.fit.found.get("widening", np.zeros(0))
        matrix = matrix.reshape(len(z), 1, z.shape[3], z.shape[3])
        if "slope_freedom" in self.parameters:
            kept = np.sqrt(self.parameters["slope_freedom"])
            matrix = matrix * kept[..., None] * kept[:, :, None]
        half_slopes = z @ matrix
        return 1 + np.vecdot(z, half_slopes), half_slopes

    def _scale_line(self, points: Floats, mean: Floats) -> Floats:
        """Return the sum of the `offsets` times their slopes."""
        return np.vecdot(self.offsets(points, mean), self.parameters["scale_slope"][:, :, None])

    def scale(self, points: Floats, mean: Floats) -> Floats:
        """Return the scale, widened for covariates and curves that lie far out.

        It rises as a straight line in its terms. Below the usual scale it bends, to stay positive.
        """
        link = np.exp if self.space.recipe.as_format_4 else exp_then_linear
        scale = link(self._scale_line(points, mean)) * np.sqrt(self._variance_inflation(points)[0])
        if self.limits is None:
            return scale
        return scale * self.limits.widening(mean - self.form.fixed_part(points))

    def training_scales(self) -> Floats:
        """Return the scale of each training sample, at its held-out mean."""
        return self.scale(self.space.points, self.parameters["held_out_mean"])

    def quantiles(self, mean: Floats, scale: Floats) -> Floats:
        """Return the quantiles off the bounds: a line in the mean, plus scale times residual."""
        line = self.parameters["off_bound_line"]
        quantiles = scale[..., None] * self.parameters["residual_quantile"][:, :, None]
        quantiles += (line[..., :1] + line[..., 1:] * mean)[..., None]
        return quantiles

    def mean_slopes(self, points: Floats) -> Floats:
        """Return the gradient of the mean, as (set, response, query, point)."""
        gradient = self.form.curve_slopes(points)
        if self.limits is not None:
            damped = self.limits.damp(self.form.curve_part(points))
            gradient *= self.limits.damping_slope(damped)[..., None]
        self.space.covariates(gradient)[:] += self.form.covariate_slopes()
        return gradient

    def term_slopes(
        self, points: Floats, mean: Floats, mean_slopes: Floats, factors: Floats
    ) -> Floats:
        """Return the gradient of the `offsets`, summed with (set, response, term) factors."""
        is_free = np.abs(self.offsets(points, mean)) < self.parameters["scale_reach"][:, :, None]
        factors = is_free * factors[:, :, None]
        through_mean = factors[..., :1] * mean_slopes
        return through_mean + self.form.scale_term_slopes(points, factors[..., 1:])

    def log_scale_slopes(self, points: Floats, mean: Floats, mean_slopes: Floats) -> Floats:
        """Return the gradient of the scale's logarithm."""
        gradient = self.term_slopes(points, mean, mean_slopes, self.parameters["scale_slope"])
        if not self.space.recipe.as_format_4:
            gradient *= log_slope(self._scale_line(points, mean))[..., None]
        inflation, half_slopes = self._variance_inflation(points)
        self.space.covariates(gradient)[:] += half_slopes / inflation[..., None]
        if self.limits is not None:
            curve_slopes = mean_slopes.copy()
            self.space.covariates(curve_slopes)[:] -= self.form.covariate_slopes()
            rate = self.limits.log_widening_slope(mean - self.form.fixed_part(points))
            gradient += rate[..., None] * curve_slopes
        return gradient

    def posterior(self, noise_limits: tuple[float, float]) -> Posterior:
        """Return the posterior of the mean, in which noisier samples count for less."""
        return self.form.posterior(self.training_scales().clip(*noise_limits))

    def mean_variance(self, posterior: Posterior, points: Floats) -> Floats:
        """Return the variance that the mean would have if the samples were independent.

        Intervals resample the residuals in blocks, which brings the dependence in.
        """
        unit = divide(self.parameters["kernel_unit"], self.parameters["dependence"])
        return unit[..., None] * posterior.variance(points)

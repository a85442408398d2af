"""The model of y, or of its fourth root: its mean, its scale and their gradients."""

from typing import NamedTuple

import numpy as np

from ....arrays import Arrays, Floats, Ints, divide
from ....distributions.open_bounds import exp_then_linear, log_slope
from .extrapolation import Limits
from .input_space import InputSpace
from .mean import Mean, Posterior

_FLOOR_REACH = np.array(0.7)  # In logarithms, so the scale may fall to half of its floor.
_LEAST_SCALE = 1e-100  # A branch that a cell does not use has a ceiling of zero.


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

    def _trend_slopes(self) -> Floats:
        """Return the (set, response, covariate) slopes with which the curve part went in training.

        A covariate's own slope and its other views may nearly cancel, and a curve may carry some of
        a trend. Only their sum is known, so it is the sum that is followed far.
        """
        slopes = self.form.covariate_slopes()[:, :, 0]
        return self.parameters.get("curve_trend", np.zeros(slopes.shape))

    def _trend(self, points: Floats) -> Floats:
        return self._trend_slopes() @ self.space.covariates(points).mT

    def followed_part(self, points: Floats) -> Floats:
        """Return the part of the mean that is followed however far a query lies."""
        return self.form.fixed_part(points) + self._trend(points)

    def _followed_slopes(self) -> Floats:
        """Return that part's gradient along the covariates, as (set, response, 1, covariate)."""
        return self.form.covariate_slopes() + self._trend_slopes()[:, :, None]

    def _limited_part(self, points: Floats) -> Floats:
        """Return the rest of the mean, which levels off beyond its training range."""
        rest = self.form.curve_part(points) - self._trend(points)
        return rest if self.limits is None else self.limits.damp(rest)

    def mean(self, points: Floats) -> Floats:
        """Return the mean."""
        return self.followed_part(points) + self._limited_part(points)

    def scale_terms(self, points: Floats, mean: Floats) -> Floats:
        """Return the scale's regressors: the mean, and then those of its form."""
        others = self.form.scale_terms(points)
        others = np.broadcast_to(others, (*mean.shape, others.shape[3]))
        return np.concatenate([mean[..., None], others], axis=-1)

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

    def scale_line(self, points: Floats, mean: Floats) -> Floats:
        """Return the sum of the `offsets` times their slopes."""
        return np.vecdot(self.offsets(points, mean), self.parameters["scale_slope"][:, :, None])

    def _floor(self) -> Limits | None:
        """Return the limits of the scale's line. Format 4 has none, and takes its exponential.

        Terms that cancel in most samples may fail to in an odd one, and must not make it look sure.
        """
        if "scale_floor" not in self.parameters:
            return None
        floor = self.parameters["scale_floor"][..., None]
        return Limits(floor, highest=np.array(np.inf), reach=_FLOOR_REACH, doubling=np.zeros(1))

    def _ceiling(self) -> Limits | None:
        """Return the limits of the scale, which levels off once its range is wider than y's was."""
        if "scale_ceiling" not in self.parameters:
            return None
        ceiling = self.parameters["scale_ceiling"][..., None]
        zero = np.zeros(ceiling.shape)
        return Limits(lowest=zero, highest=ceiling, reach=ceiling / 2, doubling=zero)

    def scale(self, points: Floats, mean: Floats) -> Floats:
        """Return the scale, by which the residuals are multiplied."""
        scale = self._unlimited_scale(points, mean)
        ceiling = self._ceiling()
        return scale if ceiling is None else np.maximum(ceiling.damp(scale), _LEAST_SCALE)

    def _unlimited_scale(self, points: Floats, mean: Floats) -> Floats:
        """Return the scale below its ceiling, widened for covariates and curves that lie far out.

        It rises as a straight line in its terms. Below the usual scale it bends, to stay positive.
        """
        line = self.scale_line(points, mean)
        floor = self._floor()
        scale = np.exp(line) if floor is None else exp_then_linear(floor.damp(line))
        scale *= np.sqrt(self._variance_inflation(points)[0])
        if self.limits is None:
            return scale
        return scale * self.limits.widening(mean - self.followed_part(points))

    def training_scales(self) -> Floats:
        """Return the scale of each training sample, at its held-out mean."""
        return self.scale(self.space.points, self.parameters["held_out_mean"])

    def quantiles(self, mean: Floats, scale: Floats, sets: Ints | slice = slice(None)) -> Floats:
        """Return the quantiles off the bounds: a line in the mean, plus scale times residual."""
        line = self.parameters["off_bound_line"][sets]
        quantiles = scale[sets, ..., None] * self.parameters["residual_quantile"][sets, :, None]
        quantiles += (line[..., :1] + line[..., 1:] * mean[sets])[..., None]
        return quantiles

    def mean_slopes(self, points: Floats) -> Floats:
        """Return the gradient of the mean, as (set, response, query, point)."""
        gradient = self.form.curve_slopes(points)
        self.space.covariates(gradient)[:] -= self._trend_slopes()[:, :, None]
        if self.limits is not None:
            gradient *= self.limits.damping_slope(self._limited_part(points))[..., None]
        self.space.covariates(gradient)[:] += self._followed_slopes()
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
        floor = self._floor()
        if floor is not None:
            line = floor.damp(self.scale_line(points, mean))
            gradient *= (log_slope(line) * floor.damping_slope(line))[..., None]
        inflation, half_slopes = self._variance_inflation(points)
        self.space.covariates(gradient)[:] += half_slopes / inflation[..., None]
        if self.limits is not None:
            curve_slopes = mean_slopes.copy()
            self.space.covariates(curve_slopes)[:] -= self._followed_slopes()
            rate = self.limits.log_widening_slope(mean - self.followed_part(points))
            gradient += rate[..., None] * curve_slopes
        ceiling = self._ceiling()
        if ceiling is not None:
            unlimited = self._unlimited_scale(points, mean)
            scale = ceiling.damp(unlimited)
            gradient *= (ceiling.damping_slope(scale) * divide(unlimited, scale))[..., None]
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

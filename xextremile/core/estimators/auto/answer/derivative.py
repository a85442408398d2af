"""The gradient of the extremiles, and its standard errors.

The mean and the scale have exact gradients along the predictors. An extremile's slopes along those
two have no closed form, so they are found by central differences, and the chain rule joins both.
"""

from functools import cached_property

import numpy as np

from ....arrays import Floats
from ....engine.batches import Varying
from ....engine.fit_context import CurveBlock
from ....options import Levels
from .model import AutoModel
from .parameters import PLAIN

_STEP = 1e-4
_STILL = np.zeros(1)


class Derivative:
    """Both results are (set, response, query, level, point), in the standard units of y."""

    def __init__(self, model: AutoModel, queries: CurveBlock, levels: Levels) -> None:
        self.model = model
        self.queries = queries
        self.levels = levels
        seen = model.effects.hide(queries)
        self.points = model.points(seen)
        self.moments = model.moments(seen)
        self.extra_log_odds = model.extra_log_odds(seen, self.moments)

    def _gain(
        self, moments: Floats = _STILL, log_odds: Floats = _STILL, effect: float = 0.0
    ) -> Floats:
        """Return the extremiles' slopes along a move of the moments, the log odds or the effect."""
        ends = []
        for step in (_STEP, -_STEP):
            moved = self.model.mix(
                self.moments + step * moments, self.extra_log_odds + step * log_odds
            )
            values = self.model.effects.restore(moved.values, self.queries, move=step * effect)
            ends.append(moved._replace(values=values).extremiles(self.levels))
        return ((ends[0] - ends[1]) / (2 * _STEP))[..., None]

    @cached_property
    def _moment_gains(self) -> Floats:
        """The extremiles' slopes along each branch's mean and scale."""
        gains = np.empty((*self.moments.shape, len(self.levels), 1))
        for entry in np.ndindex(self.moments.shape[:2]):
            move = np.zeros(self.moments.shape)
            move[entry] = 1
            gains[entry] = self._gain(moments=move)
        return gains

    def slopes(self) -> Floats:
        """Return the gradient."""
        model = self.model
        gradient = _STILL
        for branch, (mean, scale), (mean_gain, scale_gain) in zip(
            model.branches, self.moments, self._moment_gains, strict=True
        ):
            mean_slopes = branch.mean_slopes(self.points)
            scale_slopes = scale[..., None] * branch.log_scale_slopes(
                self.points, mean, mean_slopes
            )
            gradient = gradient + mean_gain * mean_slopes[:, :, :, None]
            gradient += scale_gain * scale_slopes[:, :, :, None]
        if model.has_chance_terms:
            plain = model.branches[PLAIN]
            mean_slopes = plain.mean_slopes(self.points)
            for side, move in enumerate(np.eye(2)):
                factors = model.fit["bound_slope"][:, :, side]
                slopes = plain.term_slopes(
                    self.points, self.moments[PLAIN, 0], mean_slopes, factors
                )
                gradient += self._gain(log_odds=move) * slopes[:, :, :, None]
        gradient = self._arrange(gradient)
        if model.effects.points:
            self._set_effects(gradient, model.fit["effect_slope"])
        return gradient

    def errors(self) -> Floats:
        """Return the standard errors of the gradient. The branches' add, as they share data."""
        model = self.model
        points = self.points
        errors = _STILL
        for branch, posterior, (mean, scale), (mean_gain, scale_gain) in zip(
            model.branches, model.posteriors, self.moments, self._moment_gains, strict=True
        ):
            parameters = branch.parameters
            mean_variances = np.zeros((*mean.shape, points.shape[2]))
            for q in range(points.shape[1]):
                mean_variances[:, :, q] = posterior.slope_variances(points[:, [q]])
            mean_variances *= parameters["slope_unit"][..., None, None]

            mean_slopes = branch.mean_slopes(points)
            scale_variances = np.zeros(mean_variances.shape)
            for term in np.eye(parameters["scale_variance"].shape[2]):
                factors = term * np.sqrt(parameters["scale_variance"])
                log_slopes = branch.term_slopes(points, mean, mean_slopes, factors)
                scale_variances += (scale[..., None] * log_slopes) ** 2

            variances = mean_gain**2 * mean_variances[:, :, :, None]
            variances += scale_gain**2 * scale_variances[:, :, :, None]
            errors = errors + np.sqrt(variances)
        errors = self._arrange(errors)
        if model.effects.points:
            variances = np.diagonal(model.effects.covariance, axis1=2, axis2=3)
            self._set_effects(errors, np.sqrt(variances))
        return errors

    def _arrange(self, slopes: Floats) -> Floats:
        """Lay slopes out as the batch does, whose covariates stand in for curves that
        never vary.
        """
        fit = self.model.fit
        slopes = slopes[..., : fit.settings.features.size]
        if fit.batch.varying is not Varying.COVARIATES:
            return slopes
        covariate_slopes = self.model.space.covariates(slopes)
        return np.concatenate([np.zeros(covariate_slopes.shape), covariate_slopes], axis=-1)

    def _set_effects(self, slopes: Floats, sizes: Floats) -> None:
        """Write the slopes along the effects' covariates, from their (set, response,
        effect) sizes.
        """
        effects = self.model.effects
        columns = np.array(effects.points) - effects.fit.n_covariates
        slopes[..., columns] = self._gain(effect=1.0) * effects.per_point(sizes)[:, :, None, None]

"""extremile(x, tau) = mean(x) + scale(x) * (the extremile of the residuals near x).

The residuals' CDF is an average too: over bandwidths, by their held-out ranked probability score.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ...arrays import Arrays, Floats, Ints
from ...compiled.lanes import deal_into_lanes
from ...compiled.residual_shape import ranked_probability_scores, residual_extremiles
from ...distributions.levels import draws
from ...distributions.quantile_functions import Distribution, Steps, never_crossing
from ...engine.distances import NewCurves, join, map_training
from ...engine.estimator_protocol import CHOICES, Abilities, Estimator
from ...engine.fit_context import CurveBlock, Fit
from ...engine.fit_inputs import Settings
from ...engine.resampling import Resampling
from ...engine.stages import Field, Part, Stage
from ...options import KERNELS, Levels
from ..unconditional import Unconditional
from . import bootstrap, local_candidates, mean_and_scale, neighborhoods
from .mean_and_scale import MeanAndScale, average, relative, shares_from, standardised_residuals
from .neighborhoods import Ladder

MEAN_AND_SCALE = MeanAndScale(
    first_guess=((local_candidates.Linear(),),),
    location=(
        (
            local_candidates.Linear(),
            local_candidates.LinearByScores(),
            local_candidates.Quadratic(),
        ),
    ),
    scale=(
        (
            local_candidates.ScaleByScores(),
            local_candidates.ScaleByMean(),
            local_candidates.ScaleBySize(),
            local_candidates.ScaleByCovariates(),
        ),
    ),
)
_RESIDUAL_FIELDS = {
    "cdf_bandwidth": CHOICES["cdf_bandwidth"],
    "shape_shares": Field("share of each bandwidth for the residual CDF", ("shape_candidate",)),
}


class _Residuals(NamedTuple):
    """The residuals' distribution near each query. All lead with (set, response, query)."""

    extremiles: Floats  # Less their mean, and stretched.
    stretch: Floats
    cdf: Floats  # At the sorted residuals; empty unless it was asked for.


def _sorted_residuals(fit: Fit) -> tuple[Ints, Floats]:
    residuals = standardised_residuals(fit)
    order = np.argsort(residuals, axis=-1)
    return order, np.take_along_axis(residuals, order, axis=-1)


@dataclass(frozen=True)
class LocationScale(Estimator):
    """The estimator that `method="location_scale"` runs."""

    model: MeanAndScale = MEAN_AND_SCALE
    n_bandwidths: int = 7  # For the residuals' CDF.
    global_bonus: float = 2.0  # The log prior of one CDF for all curves, against each local one.

    @property
    def abilities(self) -> Abilities:
        return Abilities(clips_to_bounds=True)

    @property
    def _ladder(self) -> Ladder:
        return Ladder("residuals", self.n_bandwidths)

    def fields(self, settings: Settings) -> dict[str, Field]:
        return mean_and_scale.FIELDS | _RESIDUAL_FIELDS

    def axes(self, settings: Settings) -> dict[str, list[str]]:
        return self.model.axes(settings) | {"shape_candidate": self._ladder.rungs}

    def recipe(self, settings: Settings) -> dict[str, Any]:
        residuals = {"n_bandwidths": self.n_bandwidths, "global_bonus": self.global_bonus}
        return self.model.recipe() | {"residuals": residuals}

    def restore_recipe(self, recipe: dict[str, Any]) -> Self:
        return replace(self, model=MeanAndScale.from_recipe(recipe), **recipe["residuals"])

    def fallback_estimator(self) -> Estimator:
        return Unconditional(partial(bootstrap.interval, self.model))

    def stages(self, settings: Settings) -> list[Stage]:
        finds = tuple(_RESIDUAL_FIELDS)
        residuals = Stage(scan=self._score_bandwidths, merge=self._average_bandwidths, finds=finds)
        return [*self.model.stages([self._ladder]), residuals]

    def _score_bandwidths(self, fit: Fit, part: Part) -> Floats:
        order, ascending = _sorted_residuals(fit)
        kernel = KERNELS.index(fit.options.cdf_kernel)

        def scores(queries: CurveBlock) -> Floats:
            radii = neighborhoods.unbounded(fit, queries, self._ladder)
            each = [
                ranked_probability_scores(
                    queries.squared, queries.own, radii[..., rungs], order, ascending, kernel
                )[..., :used]
                for rungs, used in deal_into_lanes(radii.shape[2])
            ]
            reach = np.sqrt(neighborhoods.radii(fit, queries, self._ladder))[:, None]
            return np.stack(np.broadcast_arrays(np.concatenate(each, axis=-1), reach), axis=-1)

        return map_training(fit, part, scores)

    def _average_bandwidths(self, fit: Fit, parts: list[Floats]) -> Arrays:
        scores, bandwidths = np.moveaxis(join(parts), -1, 0)
        log_prior = self.global_bonus * self._ladder.is_global
        worth = fit.batch.n / fit.batch.holdout.design_effect(standardised_residuals(fit))
        shares = shares_from(worth * relative(scores.mean(axis=2), log_prior), log_prior)
        return {"shape_shares": shares, "cdf_bandwidth": average(bandwidths, shares)}

    def _residuals(
        self, fit: Fit, queries: CurveBlock, levels: Levels, keep_cdf: bool = False
    ) -> _Residuals:
        extremiles, stretch, cdf = residual_extremiles(
            queries.squared,
            queries.own,
            neighborhoods.unbounded(fit, queries, self._ladder),
            fit["shape_shares"],
            *_sorted_residuals(fit),
            np.array([(tau, draws(tau)) for tau in levels]),
            KERNELS.index(fit.options.cdf_kernel),
            keep_cdf,
        )
        return _Residuals(stretch * never_crossing(extremiles, levels), stretch, cdf)

    def _evaluate(self, fit: Fit, queries: CurveBlock) -> tuple[Floats, Floats]:
        return queries.memo.keep("mean and scale", lambda: self.model.evaluate(fit, queries))

    def predict(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        location, scale = self._evaluate(fit, queries)
        residuals = self._residuals(fit, queries, levels)
        return location[..., None] + scale[..., None] * residuals.extremiles

    def slopes(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        location, _ = self._evaluate(fit, queries)
        of_location, of_scale = self.model.slopes(fit, queries, location)
        extremiles = self._residuals(fit, queries, levels).extremiles
        return of_location[:, :, :, None] + extremiles[..., None] * of_scale[:, :, :, None]

    def distribution(self, fit: Fit, queries: CurveBlock) -> Distribution:
        location, scale = self._evaluate(fit, queries)
        _, stretch, cdf = self._residuals(fit, queries, (0.5,), keep_cdf=True)
        residuals = _sorted_residuals(fit)[1][:, :, None]
        centre = np.sum(residuals * np.diff(cdf, prepend=0), axis=-1, keepdims=True)
        return Steps(location[..., None] + scale[..., None] * stretch * (residuals - centre), cdf)

    def interval(self, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling) -> Floats:
        return bootstrap.interval(self.model, self, fit, new, levels, resampling, is_fitted=True)

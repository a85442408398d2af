"""`auto` in a cell whose predictors are all equal: the distribution of y alone, with its tails."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...distributions.quantile_functions import Distribution, Knots
from ...engine.distances import NewCurves
from ...engine.estimator_protocol import TAIL_SHAPES, TAILED, Abilities, Estimator
from ...engine.fit_context import CurveBlock, Fit
from ...engine.fit_inputs import Settings
from ...engine.resampling import Resampling
from ...engine.stages import Field
from ...options import Levels
from ..auto.answer import atoms
from ..unconditional import no_slopes
from . import uncertainty


def _distribution(fit: Fit) -> Knots:
    batch = fit.batch
    worth_share = 1 / batch.holdout.design_effect(batch.y)
    return atoms.unconditional(batch.y, fit.bounds_for_atoms, worth_share)[0]


@dataclass(frozen=True)
class TailedClimatology(Estimator):
    @property
    def abilities(self) -> Abilities:
        return TAILED

    def fields(self, settings: Settings) -> dict[str, Field]:
        return TAIL_SHAPES

    def distribution(self, fit: Fit, queries: CurveBlock) -> Distribution:
        return _distribution(fit)

    def predict(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        return _distribution(fit).extremiles(levels).repeat(queries.count, axis=2)

    def slopes(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        return no_slopes(fit, queries, levels)

    def interval(self, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling) -> Floats:
        def doubt(queries: CurveBlock) -> uncertainty.Doubt:
            mean = self.predict(fit, queries, (0.5,))
            return uncertainty.Doubt(
                extremiles=self.predict(fit, queries, levels),
                mean=mean,
                mean_error=np.ones(mean.shape)
                * fit.batch.y.std(axis=-1)[..., None, None]
                / np.sqrt(fit.batch.n),
                scale_error=np.zeros(mean.shape),
            )

        return uncertainty.interval(fit, new, levels, resampling, fit.batch.y, doubt)

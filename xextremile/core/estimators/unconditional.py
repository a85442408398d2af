"""The estimator for a cell whose curves are all equal, and so say nothing about y."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..distributions.quantile_functions import Distribution
from ..engine.distances import NewCurves
from ..engine.estimator_protocol import Abilities, Estimator
from ..engine.fit_context import CurveBlock, Fit
from ..engine.fit_inputs import Settings
from ..engine.resampling import Resampling
from ..engine.stages import Field, Stage
from ..options import Levels


def no_slopes(fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
    cells = fit.batch.responses.shape
    n_points = fit.settings.features.size
    return np.zeros((*cells, queries.count, len(levels), n_points))


@dataclass(frozen=True)
class Unconditional(Estimator):
    """The empirical distribution of y, whatever the query."""

    bootstrap: Callable[[Any, Fit, NewCurves, Levels, Resampling], Floats]

    @property
    def abilities(self) -> Abilities:
        return Abilities()

    def fields(self, settings: Settings) -> dict[str, Field]:
        return {}

    def stages(self, settings: Settings) -> list[Stage]:
        return []

    def predict(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        return fit.batch.distribution_of_y.extremiles(levels).repeat(queries.count, axis=2)

    def slopes(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        return no_slopes(fit, queries, levels)

    def distribution(self, fit: Fit, queries: CurveBlock) -> Distribution:
        return fit.batch.distribution_of_y

    def interval(self, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling) -> Floats:
        return self.bootstrap(self, fit, new, levels, resampling)

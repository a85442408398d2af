"""The candidates for the scale that look at one of several predictors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...curves import eigenvectors
from ...engine.fit_context import Fit
from ...engine.fit_inputs import Settings
from ..location_scale.candidates import Candidate, Problem, Smoother, Smoothers
from ..location_scale.local_candidates import ForTheScale
from ..location_scale.nested_fits import Ingredients, only


@dataclass(frozen=True)
class _ScaleByOne(ForTheScale, name="scale by one"):
    """Linear in the leading components of one predictor."""

    predictor: int = 0

    def _count(self, settings: Settings) -> int:
        own = settings.features.predictors[self.predictor]
        return max(own.n_categories - 1, 1) if not own.is_curve else min(2, own.grid.size)

    def projection(self, fit: Fit) -> Floats:
        own, count = fit.settings.features.columns[self.predictor], self._count(fit.settings)

        def make() -> Floats:
            x = fit.batch.curves[..., own]
            is_wide = x.shape[1] < x.shape[2]
            products = x @ x.mT if is_wide else x.mT @ x
            values, vectors = eigenvectors.decompose(products, x if is_wide else None)
            vectors = (vectors * (values > 1e-10 * values[:, -1:])[:, None])[..., : -count - 1 : -1]
            found = np.zeros((len(x), fit.batch.curves.shape[2] + fit.n_covariates, count))
            found[:, own, : vectors.shape[2]] = x.mT @ vectors if is_wide else vectors
            return found

        return fit.memo.keep(self, make)

    def terms(self, fit: Fit, at: Ingredients) -> Floats:
        return at.extras

    def components(self, settings: Settings) -> Ints:
        return np.zeros(1 + self._count(settings), dtype=int)

    def log_prior(self, size: Any) -> Any:
        return self.bonus + only(size > 0) - np.log(max(size.max(), 1))


@dataclass(frozen=True)
class ScaleByEach(Candidate, name="scale by each"):
    """Each of several predictors alone, for one that the mean ignores may still set the scale."""

    ridge: float = 5.0
    bonus: float = 0.0

    def _each(self, settings: Settings) -> list[_ScaleByOne]:
        count = 0 if settings.features.is_one_curve else len(settings.features.predictors)
        return [_ScaleByOne(self.ridge, self.bonus, predictor) for predictor in range(count)]

    def members(self, settings: Settings) -> list[str]:
        each = self._each(settings)
        return [
            f"predictor_{c.predictor}, {member}" for c in each for member in c.members(settings)
        ]

    def smoother(self, problem: Problem) -> Smoother:
        return Smoothers(self._each(problem.fit.settings), problem)

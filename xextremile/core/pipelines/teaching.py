"""The first pass of a shared fit: each teacher alone, on the training samples of each fold."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Arrays
from ..engine.inputs import read_inputs
from ..engine.stages import advance
from .fitting import Regression


@dataclass(frozen=True)
class Teaching:
    regression: Regression
    n_folds: int = 1  # One stands for the fit itself, on all samples.
    forward: bool = False

    @property
    def lesson_size(self) -> int:
        return self.regression.estimator.lesson_size(self.regression.settings)

    def run(self, block: Arrays) -> Arrays:
        """The `lesson` as (set, response, fold, entry). It starts with the cell's `place`.

        A fold has fewer samples, and so a shorter lesson.
        """
        regression, places = self.regression, block["place"]
        inputs = read_inputs(block, regression.settings)
        subsets = [inputs]
        if self.n_folds > 1:
            folds = inputs.holdout.folds(self.n_folds, self.forward)
            subsets = [inputs.subset(training) for training, _ in folds]
        lessons = np.full(
            (*places.shape[:2], self.n_folds, places.shape[2] + self.lesson_size), np.nan
        )
        for number, subset in enumerate(subsets):
            for fit in regression.start(subset)[1] if subset.y.size else ():
                own = regression.estimator.lessons(advance(fit, regression.groundwork))
                found = np.concatenate([places[fit.batch.index()], own], axis=-1)
                lessons[:, :, number, : found.shape[2]][fit.batch.index()] = np.where(
                    fit.batch.y_scale > 0, found, np.nan
                )
        return {"lesson": lessons}

"""The one interface through which `branch.fit_branch` fits any form of the mean."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ....arrays import Arrays, Flags, Floats
from ....curves.features import Predictor
from ....engine.holdout import Holdout
from ..answer.input_space import InputSpace
from ..answer.mean import Mean
from ..answer.views import View
from . import tuning
from .candidates import Candidates
from .scale import Scale
from .sharing import NoPooling


class MeanFit(NamedTuple):
    """One round's fit of the mean to a standardised y. All lead with (set, response)."""

    coefficients: Arrays  # The parameters that are in the units of y, "fixed_slope" among them.
    parameters: Arrays  # The other parameters.
    fitted: Floats
    held_out: Floats
    variance: Floats  # Of y for each unit of the posterior's, with the dependence counted.
    freedom: Floats  # The degrees of freedom that the fit uses.
    slope_freedom: Floats  # (covariate,): from 0 for a slope that is shrunk away, to 1.
    influence: Floats  # (sample, covariate): the covariates' slopes are y times this.


class MeanFitter(ABC):
    """Fits one form of the mean to one branch's standardised (set, response, sample) y."""

    has_centred_errors: ClassVar[bool] = True  # As those of least squares are.

    # By these, the variances of the mean and of its slopes are multiplied for intervals.
    mean_inflation: float = 1.0
    slope_inflation: float = 1.0

    def __init__(
        self, space: InputSpace, y: Floats, tried: Candidates, pooling: NoPooling, number: int
    ) -> None:
        self.space = space
        self.y = y
        # The share of the held-out squared error that the other cells' values remove.
        self.network_gain = np.zeros(y.shape[:2])

    @staticmethod
    @abstractmethod
    def views(predictor: Predictor) -> list[View]:
        """List the views in which this form sees a predictor."""

    @classmethod
    def sample_parameters(cls, holdout: Holdout) -> Arrays:
        """Find those of the form's `set_fields` that its input space needs from the start."""
        return {}

    @classmethod
    def predictor_parameters(cls, space: InputSpace) -> Arrays:
        """Find the rest of the form's `set_fields`, which do not depend on y."""
        return {}

    @classmethod
    def try_views(cls, space: InputSpace, outcomes: list[Floats]) -> list[Candidates]:
        """Find each view's evidence for each form of y. By default there is none."""
        shape = (*outcomes[0].shape[:2], len(space.views), len(tuning.LOG10_PENALTIES))
        n_sets = shape[0]
        none = Candidates(
            numbers=np.zeros(0, dtype=int),
            kernels=np.zeros((n_sets, 0, 0, 0)),
            factors=np.zeros((n_sets, 0)),
            evidence=np.full(shape, np.nan),
        )
        return [none for _ in outcomes]

    @abstractmethod
    def dependent_values(self, errors: Floats | None, last: MeanFit | None) -> Floats:
        """Return the values whose dependence matters to the mean, given the last round, if any."""

    @abstractmethod
    def fit_mean(self, noise: Floats, design_effect: Floats) -> MeanFit:
        """Fit the mean, given each sample's noise variance over the usual one."""

    def add_nonlinear_part(self, found: MeanFit, cells: Flags) -> None:  # noqa: B027
        """Improve the last round's fit of some cells in place, by what is too costly to repeat."""

    @abstractmethod
    def fit_scale(
        self, terms: Floats, errors: Floats, counted: Flags, design_effect: Floats
    ) -> Scale:
        """Fit the scale to the `counted` held-out errors, whose sizes have this design effect."""

    @abstractmethod
    def view_sizes(self, mean: Mean) -> Floats:
        """Return how much each view matters to the mean, as (set, response, view), in any units."""

    @abstractmethod
    def predictor_variances(self, mean: Mean) -> Floats:
        """Return the variance of each predictor's part of the mean: (set, response, predictor)."""

    @abstractmethod
    def scale_term_owners(self) -> np.ndarray:
        """Return the number of the predictor behind each of `Mean.scale_terms`, or -1 for none."""

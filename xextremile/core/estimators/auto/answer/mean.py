"""The one interface of `auto`'s mean, as a saved model runs it.

Every form of the mean is a sum of two parts:

    mean(x) = fixed_part(x) + curve_part(x)

The fixed part holds the constant, or the annual cycle, and the covariates' slopes. The curve part
holds the rest, and `Branch` limits it beyond the training data. A form also says which terms the
scale may follow, and how uncertain the mean is. `forms.MEANS` lists the forms.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

from ....arrays import Arrays, Floats
from ....engine.fit_inputs import Settings
from ....engine.stages import Field
from .input_space import InputSpace
from .parameters import Recipe


class Posterior(Protocol):
    """How uncertain a mean would be if the samples were independent.

    Both variances are in units that `Branch` supplies.
    """

    def variance(self, points: Floats) -> Floats:
        """Return the variance of the mean, as (set, response, query)."""

    def slope_variances(self, point: Floats) -> Floats:
        """Return the variance of the gradient at one query, as (set, response, point)."""


class Mean(ABC):
    """The mean of one branch. Points are (set, query, point), and results (set, response, ...)."""

    space_type: ClassVar[type[InputSpace]]
    branch_fields: ClassVar[dict[str, Field]] = {}  # What this form stores for each branch.
    set_fields: ClassVar[dict[str, Field]] = {}  # What it stores about the predictors.

    def __init__(self, space: InputSpace, parameters: Arrays) -> None:
        self.space = space
        self.parameters = parameters

    @classmethod
    @abstractmethod
    def axes(
        cls, settings: Settings, recipe: Recipe, common: dict[str, list[str]]
    ) -> dict[str, list[str]]:
        """Label the axes of this form's fields, given the labels that all forms have in common."""

    @abstractmethod
    def fixed_part(self, points: Floats) -> Floats:
        """Return the part of the mean that is followed however far a query lies."""

    @abstractmethod
    def curve_part(self, points: Floats) -> Floats:
        """Return the rest of the mean, before it is limited."""

    @abstractmethod
    def covariate_slopes(self) -> Floats:
        """Return the gradient of the fixed part, as (set, response, 1, covariate)."""

    @abstractmethod
    def curve_slopes(self, points: Floats) -> Floats:
        """Return the gradient of the curve part, as (set, response, query, point)."""

    @abstractmethod
    def scale_terms(self, points: Floats) -> Floats:
        """Return what the scale may follow besides the mean: (set, response or 1, query, term)."""

    @abstractmethod
    def scale_term_slopes(self, points: Floats, factors: Floats) -> Floats:
        """Return the scale terms' gradient, summed with (set, response, query, term) factors."""

    @abstractmethod
    def posterior(self, noise: Floats) -> Posterior:
        """Return the posterior, given each training sample's noise variance over the usual one."""

"""What an estimator offers in order to be run on cells. Its values are in standard units of y."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self

import numpy as np

from ..arrays import Arrays, Floats
from ..distributions.quantile_functions import Distribution
from ..options import Levels
from .distances import NewCurves
from .fit_context import Cell, CurveBlock, Fit
from .fit_inputs import Settings
from .resampling import Resampling
from .stages import Field, Stage

_ONLY_AUTO = "This estimator has intervals for extremiles only."
_NO_OUTLINE = "This estimator answers from its training curves."


class Abilities(NamedTuple):
    """What callers may need to know about an estimator. They never ask for its name."""

    kind: Literal["extremile", "quantile"] = "extremile"
    has_distribution: bool = True  # So it has a CDF, intervals, bounds and any level.
    has_tail: bool = False  # It reaches beyond the sample.
    groups_by_default: bool = False  # Pooled samples are grouped by their first dim.
    resamples_by_refitting: bool = True  # So an interval costs a fit for each resample.
    ranks_raw_y: bool = False  # Its CDF blurs, and its tails narrow, when curves predict y well.
    clips_to_bounds: bool = False  # So the chance of a value on a bound is not fitted.
    holds_out_fitted: bool = False  # So its fitted values also give its `cv_error`.


class Estimator(Protocol):
    """A method of estimation, as the engine runs it on a batch of cells."""

    stores_ranges: ClassVar[bool] = False  # For `outside`, which else finds them at each query.
    resamples_batches: ClassVar[bool] = False  # Its intervals take several sets at once.
    can_outline: ClassVar[bool] = False  # So that it can answer without the training curves.

    @property
    def abilities(self) -> Abilities: ...

    def fields(self, settings: Settings) -> Mapping[str, Field]:
        """Return what the estimator keeps for each cell."""

    def axes(self, settings: Settings) -> Mapping[str, Sequence[str]]:
        """Return the fields' own axes, with a name for each entry."""
        return {}

    def outline_fields(self, settings: Settings) -> Mapping[str, Field]:
        """Return what the estimator adds to a model's outline."""
        raise TypeError(_NO_OUTLINE)

    def outline(self, fit: Fit) -> Arrays:
        """Work out those fields from a finished fit."""
        raise TypeError(_NO_OUTLINE)

    def stages(self, settings: Settings) -> list[Stage]:
        """Return the stages of the tuning, which find the fields."""
        raise TypeError("This estimator only answers queries.")

    def recipe(self, settings: Settings) -> dict[str, Any]:
        """Return the choices that a later release might make differently, as JSON."""
        return {}

    def restore_recipe(self, recipe: dict[str, Any]) -> Self:
        """Return the estimator that makes the choices of a saved `recipe`."""
        return self

    def refitting_estimator(self) -> "Estimator":
        """Return the estimator that fits in its place, as in a fold.

        A saved `auto` only answers.
        """
        return self

    def fallback_estimator(self) -> "Estimator":
        """Return the estimator that stands in for it in a cell whose predictors say nothing."""
        return self

    def summary_size(self, settings: Settings) -> int:
        """Return the number of entries in a donor's summary."""
        raise TypeError("This estimator shares nothing between cells.")

    def donor_summaries(self, fit: Fit) -> Floats:
        """Return what cells, each fitted alone, pass on to the others.

        The result is (set, response, entry).
        """
        raise TypeError("This estimator shares nothing between cells.")

    def predict(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        """Return the estimates, as (set, response, query, level)."""

    def answer_range(self, fit: Fit, queries: CurveBlock) -> Floats:
        """Return low and high answers at each query, by which a wild one can be told."""
        return self.predict(fit, queries, fit.options.tau)

    def slopes(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        """Return the gradient, as (set, response, query, level, point).

        The points are those of the scaled curves, and then the covariates.
        """

    def distribution(self, fit: Fit, queries: CurveBlock) -> Distribution:
        """Return the distribution of y at each query."""
        raise TypeError("This estimator has no distribution.")

    def interval(self, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling) -> Floats:
        """Return the ends of the confidence intervals, in the units of y.

        The result is (set, response, query, level, 2). The batch has one set, unless the
        estimator `resamples_batches`.
        """
        raise TypeError("This estimator has no intervals.")

    def quantile_interval(
        self, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling
    ) -> Floats:
        """Return the intervals of the quantiles at these probabilities, shaped as in `interval`."""
        raise TypeError(_ONLY_AUTO)

    def extreme_distributions(
        self, fit: Fit, queries: CurveBlock, resampling: Resampling
    ) -> list[Distribution]:
        """Return the highest and the lowest distribution of y that the data allow, at
        each value.
        """
        raise TypeError(_ONLY_AUTO)

    def drawn_distributions(
        self, fit: Fit, worlds: Sequence[CurveBlock], resampling: Resampling
    ) -> Iterator[tuple[Cell, slice, list[Distribution]]]:
        """Return draws of the true distributions, with the same errors in every world.

        Each entry is a cell, some rows of the queries, and for each world the distributions as
        (1, 1, resample and then query).
        """
        raise TypeError(_ONLY_AUTO)

    def slope_errors(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        """Return the standard errors of the `slopes`."""
        raise TypeError(_ONLY_AUTO)


TAILED = Abilities(
    has_tail=True, groups_by_default=True, resamples_by_refitting=False, holds_out_fitted=True
)
TAIL_SHAPES = {
    "lower_tail_shape": Field("extreme-value shape of the lower tail", is_diagnostic=True),
    "upper_tail_shape": Field("extreme-value shape of the upper tail", is_diagnostic=True),
}
IMPORTANCES = {
    "mean_importance": Field(
        "share of y's variance that it explains", ("predictor",), is_diagnostic=True
    ),
    "scale_importance": Field(
        "share of the scale's model that uses it", ("predictor",), is_diagnostic=True
    ),
}
# The choices that several estimators report.
CHOICES = {
    "n_neighbors": Field("number of neighbours (k)", dtype=np.int32, is_diagnostic=True),
    "n_components": Field("number of components (K)", dtype=np.int32, is_diagnostic=True),
    "cv_error": Field(
        "leave-one-out mean squared error of the mean", is_diagnostic=True, power_of_y=2
    ),
    "cdf_bandwidth": Field("bandwidth of the conditional CDF", ("sample",), is_diagnostic=True),
}

"""`auto` as the engine sees it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

from ...arrays import Arrays, Floats
from ...distributions.quantile_functions import Distribution, Knots
from ...engine.distances import NewCurves
from ...engine.estimator_protocol import TAILED, Abilities, Estimator
from ...engine.fit_context import Cell, CurveBlock, Fit
from ...engine.fit_inputs import Settings
from ...engine.resampling import Resampling
from ...engine.stages import Field, Stage, whole_stage
from ...options import Levels
from .answer import forms, intervals, outline
from .answer.derivative import Derivative
from .answer.model import AutoModel
from .answer.parameters import Recipe
from .fit import choices, procedure
from .fit.regions import Summaries

_RANGE = 0.01, 0.99


@dataclass(frozen=True)
class Auto(Estimator):
    """The estimator that `method="auto"` and `climatology` run."""

    stores_ranges: ClassVar[bool] = True
    resamples_batches: ClassVar[bool] = True
    can_outline: ClassVar[bool] = True
    saved: Recipe | None = None  # A fitted model's own. A new fit takes today's choices.

    @property
    def abilities(self) -> Abilities:
        return TAILED

    def _recipe(self, settings: Settings) -> Recipe:
        return self.saved or choices.choose_recipe(settings)

    def recipe(self, settings: Settings) -> dict[str, Any]:
        return self._recipe(settings).to_json()

    def restore_recipe(self, recipe: dict[str, Any]) -> Self:
        return replace(self, saved=Recipe.from_json(recipe))

    def refitting_estimator(self) -> Estimator:
        return Auto()

    def fields(self, settings: Settings) -> dict[str, Field]:
        return forms.fields(settings, self._recipe(settings))

    def axes(self, settings: Settings) -> dict[str, list[str]]:
        recipe = self._recipe(settings)
        of_outline = outline.axes(settings, recipe) if settings.has_outline else {}
        return forms.axes(settings, recipe) | of_outline

    def outline_fields(self, settings: Settings) -> dict[str, Field]:
        return outline.fields(settings, self._recipe(settings))

    def outline(self, fit: Fit) -> Arrays:
        return outline.describe(self._model(fit))

    def stages(self, settings: Settings) -> list[Stage]:
        run = partial(procedure.run, recipe=self._recipe(settings))
        return [whole_stage(run, self.fields(settings))]

    def summary_size(self, settings: Settings) -> int:
        shapes = Summaries.shapes(settings.n_samples, self._recipe(settings))
        return sum(map(math.prod, shapes))

    def donor_summaries(self, fit: Fit) -> Floats:
        return procedure.donor_summaries(fit, self._recipe(fit.settings))

    def _model(self, fit: Fit) -> AutoModel:
        # The model gets a copy without this memo, so that the two form no cycle.
        return fit.when_finished.keep(
            "model", lambda: AutoModel(replace(fit), self._recipe(fit.settings))
        )

    def distribution(self, fit: Fit, queries: CurveBlock) -> Knots:
        model = self._model(fit)

        def distribution() -> Knots:
            distribution = model.distribution(model.effects.hide(queries))
            distribution = model.effects.restore_distribution(distribution, queries)
            queries.lasting["range"] = intervals.quantiles(_RANGE, distribution)
            return distribution

        return queries.memo.keep("distribution", distribution)

    def predict(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        return self.distribution(fit, queries).extremiles(levels)

    def answer_range(self, fit: Fit, queries: CurveBlock) -> Floats:
        if "range" not in queries.lasting:
            self.distribution(fit, queries)
        return queries.lasting["range"]

    def slopes(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        return Derivative(self._model(fit), queries, levels).slopes()

    def interval(self, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling) -> Floats:
        return intervals.find_intervals(
            self._model(fit), new, lambda distribution: distribution.extremiles(levels), resampling
        )

    def quantile_interval(
        self, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling
    ) -> Floats:
        return intervals.find_intervals(
            self._model(fit), new, partial(intervals.quantiles, levels), resampling
        )

    def extreme_distributions(
        self, fit: Fit, queries: CurveBlock, resampling: Resampling
    ) -> list[Distribution]:
        return [*intervals.extreme_distributions(self._model(fit), queries, resampling)]

    def slope_errors(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        return Derivative(self._model(fit), queries, levels).errors()

    def drawn_distributions(
        self, fit: Fit, worlds: Sequence[CurveBlock], resampling: Resampling
    ) -> Iterator[tuple[Cell, slice, list[Distribution]]]:
        return intervals.drawn_distributions(self._model(fit), worlds, resampling)

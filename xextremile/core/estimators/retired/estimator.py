"""An average of local fits and kernel ridge regressions, with tailed residuals."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ...arrays import Floats
from ...distributions.quantile_functions import Knots
from ...engine.distances import NewCurves
from ...engine.estimator_protocol import (
    CHOICES,
    IMPORTANCES,
    TAIL_SHAPES,
    TAILED,
    Abilities,
    Estimator,
)
from ...engine.fit_context import CurveBlock, Fit
from ...engine.fit_inputs import Settings
from ...engine.resampling import Resampling
from ...engine.stages import Field
from ...options import Levels
from ..auto.estimator import Auto
from ..location_scale import mean_and_scale
from ..location_scale.mean_and_scale import MeanAndScale
from . import branches, ridge, scales, uncertainty  # noqa: F401  (recipes name their candidates)
from .branches import BRANCHES, PLAIN, TRANSFORMED, Piece
from .climatology import TailedClimatology
from .residuals import ResidualModel

_PER_BRANCH = {
    name: field._replace(axes=(*field.axes, "branch"))
    for name, field in mean_and_scale.FIELDS.items()
    if name not in CHOICES
}
_FIELDS = {
    **{name: CHOICES[name] for name in ("n_neighbors", "n_components", "cv_error")},
    **_PER_BRANCH,
    **TAIL_SHAPES,
    "warp_share": Field("share of the fit to the fourth root", is_diagnostic=True),
}
_STEP = 1e-4  # For the slopes of an extremile along the mean and the scale.
_NO_CANDIDATES = MeanAndScale((), (), ((),))
_EACH = ("predictor",)
_OF_SEVERAL = IMPORTANCES | {
    "predictor_weight": Field("weight in distances and components", _EACH),
    "is_trend": Field("whether it has an unpenalised linear term", _EACH, np.int32),
}


@dataclass(frozen=True)
class RetiredAuto(Estimator):
    """A file's recipe gives both values."""

    model: MeanAndScale = _NO_CANDIDATES
    most_for_neighbors: int = 0  # A fit of more samples had no local candidates.

    @property
    def abilities(self) -> Abilities:
        return TAILED

    def fields(self, settings: Settings) -> dict[str, Field]:
        return _FIELDS | ({} if settings.features.is_one_curve else _OF_SEVERAL)

    def _model_for(self, settings: Settings) -> MeanAndScale:
        is_small = settings.n_samples <= self.most_for_neighbors
        return self.model if is_small else self.model.only_global()

    def axes(self, settings: Settings) -> dict[str, list[str]]:
        axes = self._model_for(settings).axes(settings) | {"branch": list(BRANCHES)}
        numbers = [f"predictor_{i}" for i in range(len(settings.features.predictors))]
        return axes | ({} if settings.features.is_one_curve else {"predictor": numbers})

    def recipe(self, settings: Settings) -> dict[str, Any]:
        return self.model.recipe() | {"most_for_neighbors": self.most_for_neighbors}

    def restore_recipe(self, recipe: dict[str, Any]) -> Self:
        model = MeanAndScale.from_recipe(recipe)
        return replace(self, model=model, most_for_neighbors=recipe["most_for_neighbors"])

    def refitting_estimator(self) -> Estimator:
        return Auto()

    def fallback_estimator(self) -> Estimator:
        return TailedClimatology()

    def _pieces(self, fit: Fit) -> Iterable[Piece]:
        """Of a finished fit, with what was found for them."""

        def restored(piece: Piece) -> Piece:
            found = {name: fit[name][piece.index] for name in _PER_BRANCH}
            found["loo_location"] = piece.from_branch_units(found["loo_location"])
            return piece._replace(fit=piece.fit.add_fields(found))

        pieces = map(restored, branches.pieces(fit, fit.found, fit["warp_share"] > 0))
        if not branches.fit_in_memory(fit):
            return pieces
        return fit.when_finished.keep("pieces", lambda: list(pieces))

    def _residuals(self, fit: Fit) -> ResidualModel:
        any_transformed = bool(fit["warp_share"].any())
        make = partial(
            ResidualModel.of, fit, fit["loo_location"], fit["loo_scale"], any_transformed
        )
        return fit.when_finished.keep("residuals", make)

    def _at(self, fit: Fit, queries: CurveBlock) -> tuple[Floats, Floats]:
        """The mean and the scale, as (set, response, query, branch)."""
        if queries.are_training:
            location = queries.pick_own_samples(fit["loo_location"])
            return location, queries.pick_own_samples(fit["loo_scale"])

        def make() -> tuple[Floats, Floats]:
            location = np.zeros((*fit.batch.responses.shape, queries.count, len(BRANCHES)))
            scale = np.ones(location.shape)
            for piece in self._pieces(fit):
                own = piece.queries(fit, queries)
                mean, relative = self._model_for(fit.settings).evaluate(piece.fit, own)
                location[piece.index] = piece.to_branch_units(mean)
                scale[piece.index] = relative * uncertainty.widening(piece.fit, own)
            return location, scale

        return queries.memo.keep("mean and scale", make)

    def distribution(self, fit: Fit, queries: CurveBlock) -> Knots:
        def make() -> Knots:
            return self._residuals(fit).distribution(*self._at(fit, queries), fit["warp_share"])

        return queries.memo.keep("distribution", make)

    def predict(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        return self.distribution(fit, queries).extremiles(levels)

    def _gains(self, fit: Fit, queries: CurveBlock, levels: Levels, branch: int) -> list[Floats]:
        """How the extremiles move with a branch's mean, and with its scale."""
        at, residuals = np.stack(self._at(fit, queries)), self._residuals(fit)

        def extremiles(moved: Floats) -> Floats:
            return residuals.distribution(moved[0], moved[1], fit["warp_share"]).extremiles(levels)

        gains = []
        for mean_or_scale in range(2):
            move = np.zeros(at.shape)
            move[mean_or_scale, ..., branch] = _STEP
            gains.append((extremiles(at + move) - extremiles(at - move)) / (2 * _STEP))
        return gains

    def slopes(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        used = [PLAIN, TRANSFORMED] if fit["warp_share"].any() else [PLAIN]
        gains = {branch: self._gains(fit, queries, levels, branch) for branch in used}
        n_points = queries.curves.shape[2] + fit.n_covariates
        slopes = np.zeros((*fit.batch.responses.shape, queries.count, len(levels), n_points))
        model = self._model_for(fit.settings)
        for piece in self._pieces(fit):
            own = piece.queries(fit, queries)
            location, scale = model.evaluate(piece.fit, own)
            of_mean, of_scale = model.slopes(piece.fit, own, location)
            of_mean = of_mean * piece.unit[..., None]
            of_scale = of_scale * uncertainty.widening(piece.fit, own)[..., None]
            of_scale += scale[..., None] * uncertainty.widening_slopes(piece.fit, own)
            for gain, found in zip(gains[piece.branch], (of_mean, of_scale), strict=True):
                along_points = piece.back(fit, queries, found)[:, :, :, None]
                slopes[piece.cells] += gain[piece.cells][..., None] * along_points
        return slopes

    def _errors(self, fit: Fit, queries: CurveBlock) -> Floats:
        """The branches' `standard_errors`, averaged."""
        errors = np.zeros((2, *fit.batch.responses.shape, queries.count))
        model = self._model_for(fit.settings)
        for piece in self._pieces(fit):
            share = fit["warp_share"][piece.cells][..., None]
            share = share if piece.branch == TRANSFORMED else 1 - share
            own = uncertainty.standard_errors(model, piece.fit, piece.queries(fit, queries))
            errors[:, *piece.cells] += share * own
        return errors

    def interval(self, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling) -> Floats:
        def doubt(queries: CurveBlock) -> uncertainty.Doubt:
            distribution = self.distribution(fit, queries)
            of_mean, of_scale = self._errors(fit, queries)[..., None]
            return uncertainty.Doubt(
                extremiles=distribution.extremiles(levels),
                mean=distribution.extremiles((0.5,)),
                mean_error=of_mean * distribution.spread(),
                scale_error=of_scale,
            )

        location, scale = fit["loo_location"][..., PLAIN], fit["loo_scale"][..., PLAIN]
        residuals = (fit.batch.y - location) / scale
        return uncertainty.interval(fit, new, levels, resampling, residuals, doubt)

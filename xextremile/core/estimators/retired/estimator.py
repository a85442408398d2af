"""The best that we have: more candidates than `location_scale`, and residuals with tails."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ...arrays import Arrays, Floats
from ...distributions.laws import Knots
from ...engine.context import Fit, Queries
from ...engine.distances import NewCurves
from ...engine.inputs import Settings
from ...engine.protocol import CHOICES, Abilities, Estimator
from ...engine.stages import Field, Stage, advance, whole_stage
from ...evaluation.resampling import Resampling
from ...options import Levels
from ..location_scale import local, mean_and_scale
from ..location_scale.mean_and_scale import MeanAndScale
from . import branches, relevance, uncertainty
from .branches import BRANCHES, PLAIN, WARPED, Piece
from .climatology import ABILITIES, TAIL_FIELDS, TailedClimatology, tail_shapes
from .residuals import ResidualModel
from .ridge import KernelRidge
from .spectra import Kernel

# Each kernel costs an eigendecomposition, so these are the few that mattered in the benchmarks.
_KERNELS = (
    Kernel(),
    Kernel(width=4.0),
    Kernel(width=32.0),
    Kernel(evening=-1.0),  # Without it, ridge blurs a mean that lies in a few large components.
    Kernel(evening=0.5),
    Kernel(evening=0.5, width=32.0),
    Kernel(damping=3.0),
    Kernel(damping=10.0),
    Kernel(damping=30.0),
    Kernel(damping=-5.0),
    Kernel(damping=10.0, width=8.0),
)
MEAN_AND_SCALE = MeanAndScale(
    first_guess=((local.Linear(),),),
    location=(
        (local.Linear(), local.LinearByScores(), local.Quadratic()),
        (KernelRidge(_KERNELS),),
    ),
    scale=(
        (
            # A tail multiplies any error in the scale, so a varying one needs more evidence.
            local.ScaleByScores(constant_bonus=1.25),
            local.ScaleByMean(),
            local.ScaleBySize(),
            local.ScaleByCovariates(),
            local.ScaleByEach(),
        ),
    ),
)

_PER_BRANCH = {
    name: field._replace(axes=(*field.axes, "branch"))
    for name, field in mean_and_scale.FIELDS.items()
    if name not in CHOICES
}
_FIELDS = {
    **{name: CHOICES[name] for name in ("n_neighbors", "n_components", "cv_error")},
    **_PER_BRANCH,
    **TAIL_FIELDS,
    "warp_share": Field("share of the fit to the fourth root", is_diagnostic=True),
}
_STEP = 1e-4  # For the slopes of an extremile along the mean and the scale.
_SAMPLES_AT_ONCE = 2000  # Each has a whole quantile function.
_LEAST_WARP_SHARE = 1e-9  # A share above zero also records that the cell has that branch.


@dataclass(frozen=True)
class Auto(Estimator):
    model: MeanAndScale = MEAN_AND_SCALE
    most_for_neighbors: int = 2000  # Local fits cost the square of this. More use global ones only.

    @property
    def abilities(self) -> Abilities:
        return ABILITIES

    def fields(self, settings: Settings) -> dict[str, Field]:
        return _FIELDS | ({} if settings.features.is_one_curve else relevance.FIELDS)

    def _model_for(self, settings: Settings) -> MeanAndScale:
        is_small = settings.n_samples <= self.most_for_neighbors
        return self.model if is_small else self.model.only_global()

    def axes(self, settings: Settings) -> dict[str, list[str]]:
        axes = self._model_for(settings).axes(settings) | {"branch": list(BRANCHES)}
        numbers = [f"predictor_{i}" for i in range(len(settings.features.predictors))]
        return axes | ({} if settings.features.is_one_curve else {"predictor": numbers})

    def recipe(self) -> dict[str, Any]:
        return self.model.recipe() | {"most_for_neighbors": self.most_for_neighbors}

    def with_recipe(self, recipe: dict[str, Any]) -> Self:
        model = MeanAndScale.from_recipe(recipe)
        return replace(self, model=model, most_for_neighbors=recipe["most_for_neighbors"])

    def for_equal_curves(self) -> Estimator:
        return TailedClimatology()

    def stages(self, settings: Settings) -> list[Stage]:
        return [whole_stage(self._tune, self.fields(settings))]

    def _tune(self, fit: Fit) -> Arrays:
        is_warped = branches.is_skewed(fit)
        found = relevance.of_cells(fit)
        found |= self._tune_branches(fit, branches.pieces(fit, found, is_warped))
        location, scale = found["loo_location"], found["loo_scale"]
        residuals = ResidualModel.of(fit, location, scale, bool(is_warped.any()))
        if is_warped.any():
            share = residuals.warp_share(fit, scale).clip(_LEAST_WARP_SHARE)
            found["warp_share"] = is_warped * share
        found |= tail_shapes(residuals.plain.shapes)
        found["cv_error"] = _cv_error(fit, residuals, found)
        if not fit.settings.features.is_one_curve:
            found["scale_importance"] = local.scale_importance(
                labels=self.axes(fit.settings)["scale_candidate"],
                shares=found["scale_shares"][..., PLAIN],
                for_the_mean=found["mean_importance"],
            )
        return {name: found[name] for name in self.fields(fit.settings)}

    def _tune_branches(self, fit: Fit, pieces: Iterable[Piece]) -> Arrays:
        """The mean and the scale of each. On a branch that a cell lacks they are 0 and 1."""
        cells, stages = fit.batch.responses.shape, self._model_for(fit.settings).stages()
        sizes = {name: len(labels) for name, labels in self.axes(fit.settings).items()}
        sizes["sample"] = fit.batch.n
        found = {
            name: np.zeros((*cells, *(sizes[axis] for axis in field.axes)))
            for name, field in _FIELDS.items()
        }
        found["loo_scale"] += 1
        for piece in pieces:
            tuned = advance(piece.fit, stages)
            for name in _PER_BRANCH:
                found[name][piece.index] = tuned[name]
            found["loo_location"][piece.index] = piece.to_branch_units(tuned["loo_location"])
            if piece.branch == PLAIN:
                for name in ("n_neighbors", "n_components"):
                    found[name][piece.cells] = tuned[name]
        return found

    def _pieces(self, fit: Fit) -> Iterable[Piece]:
        """Of a finished fit, with what was found for them."""

        def restored(piece: Piece) -> Piece:
            found = {name: fit[name][piece.index] for name in _PER_BRANCH}
            found["loo_location"] = piece.from_branch_units(found["loo_location"])
            return piece._replace(fit=piece.fit.adding(found))

        pieces = map(restored, branches.pieces(fit, fit.found, fit["warp_share"] > 0))
        if not branches.fit_in_memory(fit):
            return pieces
        return fit.when_finished.keep("pieces", lambda: list(pieces))

    def _residuals(self, fit: Fit) -> ResidualModel:
        any_warped = bool(fit["warp_share"].any())
        make = partial(ResidualModel.of, fit, fit["loo_location"], fit["loo_scale"], any_warped)
        return fit.when_finished.keep("residuals", make)

    def _at(self, fit: Fit, queries: Queries) -> tuple[Floats, Floats]:
        """The mean and the scale, as (set, response, query, branch)."""
        if queries.are_training:
            location = queries.of_own_samples(fit["loo_location"])
            return location, queries.of_own_samples(fit["loo_scale"])

        def make() -> tuple[Floats, Floats]:
            location = np.zeros((*fit.batch.responses.shape, queries.count, len(BRANCHES)))
            scale = np.ones(location.shape)
            for piece in self._pieces(fit):
                own = piece.queries(fit, queries)
                mean, relative = self._model_for(fit.settings).at(piece.fit, own)
                location[piece.index] = piece.to_branch_units(mean)
                scale[piece.index] = relative * uncertainty.widening(piece.fit, own)
            return location, scale

        return queries.memo.keep("mean and scale", make)

    def distribution(self, fit: Fit, queries: Queries) -> Knots:
        def make() -> Knots:
            return self._residuals(fit).distribution(*self._at(fit, queries), fit["warp_share"])

        return queries.memo.keep("distribution", make)

    def predict(self, fit: Fit, queries: Queries, levels: Levels) -> Floats:
        return self.distribution(fit, queries).extremiles(levels)

    def _gains(self, fit: Fit, queries: Queries, levels: Levels, branch: int) -> list[Floats]:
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

    def slopes(self, fit: Fit, queries: Queries, levels: Levels) -> Floats:
        used = [PLAIN, WARPED] if fit["warp_share"].any() else [PLAIN]
        gains = {branch: self._gains(fit, queries, levels, branch) for branch in used}
        n_points = queries.curves.shape[2] + fit.n_covariates
        slopes = np.zeros((*fit.batch.responses.shape, queries.count, len(levels), n_points))
        model = self._model_for(fit.settings)
        for piece in self._pieces(fit):
            own = piece.queries(fit, queries)
            location, scale = model.at(piece.fit, own)
            of_mean, of_scale = model.slopes(piece.fit, own, location)
            of_mean = of_mean * piece.unit[..., None]
            of_scale = of_scale * uncertainty.widening(piece.fit, own)[..., None]
            of_scale += scale[..., None] * uncertainty.widening_slopes(piece.fit, own)
            for gain, found in zip(gains[piece.branch], (of_mean, of_scale), strict=True):
                along_points = piece.back(fit, queries, found)[:, :, :, None]
                slopes[piece.cells] += gain[piece.cells][..., None] * along_points
        return slopes

    def _errors(self, fit: Fit, queries: Queries) -> Floats:
        """The branches' `standard_errors`, averaged."""
        errors = np.zeros((2, *fit.batch.responses.shape, queries.count))
        model = self._model_for(fit.settings)
        for piece in self._pieces(fit):
            share = fit["warp_share"][piece.cells][..., None]
            share = share if piece.branch == WARPED else 1 - share
            own = uncertainty.standard_errors(model, piece.fit, piece.queries(fit, queries))
            errors[:, *piece.cells] += share * own
        return errors

    def interval(self, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling) -> Floats:
        def doubt(queries: Queries) -> uncertainty.Doubt:
            law = self.distribution(fit, queries)
            of_mean, of_scale = self._errors(fit, queries)[..., None]
            return uncertainty.Doubt(
                extremiles=law.extremiles(levels),
                mean=law.extremiles((0.5,)),
                mean_error=of_mean * uncertainty.spread_of(law),
                scale_error=of_scale,
            )

        location, scale = fit["loo_location"][..., PLAIN], fit["loo_scale"][..., PLAIN]
        residuals = (fit.batch.y - location) / scale
        return uncertainty.interval(fit, new, levels, resampling, residuals, doubt)


def _cv_error(fit: Fit, residuals: ResidualModel, found: Arrays) -> Floats:
    batch, means = fit.batch, []
    for start in range(0, batch.n, _SAMPLES_AT_ONCE):
        rows = slice(start, start + _SAMPLES_AT_ONCE)
        location, scale = found["loo_location"][:, :, rows], found["loo_scale"][:, :, rows]
        law = residuals.distribution(location, scale, found["warp_share"])
        means.append(law.extremiles((0.5,))[..., 0])
    errors = (batch.y - np.concatenate(means, axis=-1)) * batch.y_scale
    return np.mean(errors**2, axis=-1)

"""`auto`'s own take on the data, to which its mean and scale are fitted.

The plain branch has y as it is, and the transformed branch has skewed values straightened. With
several predictors, both have the curves less their trends, and each predictor weighted by its
relevance. Those depend on y, so each cell then becomes a set of its own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Arrays, Flags, Floats, Ints, divide
from ...distributions import fourth_root
from ...distributions.fourth_root import FourthRoot
from ...engine import distances, fpca
from ...engine.batches import Varying
from ...engine.fit_context import CurveBlock, Fit
from ...engine.stages import advance

BRANCHES = "plain", "warped"
PLAIN, TRANSFORMED = range(len(BRANCHES))
_VALUES_PER_PIECE = 2**18  # As in a batch.
_SKEWED = 1.0
_STRAIGHT_WITHIN = 0.1
_COLLINEAR = 1e-5  # A singular value of the covariates, as a share of the largest.
_ALL_TREND = 1e-12  # What is left of a curve's variance is then only rounding.


class Cells(NamedTuple):
    """Some cells of a batch, as they index (set, response) arrays."""

    sets: Ints  # (set, 1)
    responses: Ints  # (set, response)


def all_cells(fit: Fit) -> Cells:
    n_sets, n_responses = fit.batch.responses.shape
    return Cells(np.arange(n_sets)[:, None], np.tile(np.arange(n_responses), (n_sets, 1)))


def _cells_per_piece(fit: Fit) -> int:
    n = fit.batch.n
    return max(1, _VALUES_PER_PIECE // (n * max(n, fit.settings.features.size)))


def fit_in_memory(fit: Fit) -> bool:
    """Whether all pieces may be kept. Many responses to one set of curves make too many."""
    return fit.batch.responses.size <= _cells_per_piece(fit)


def one_by_one(fit: Fit, chosen: Flags) -> Iterator[Cells]:
    """The chosen cells, each as a set of its own, in pieces of bounded size."""
    sets, responses = np.nonzero(chosen)
    step = _cells_per_piece(fit)
    for start in range(0, len(sets), step):
        yield Cells(sets[start : start + step, None], responses[start : start + step, None])


def taken(fit: Fit, cells: Cells) -> Fit:
    """An unfitted copy of these cells."""
    batch, sets = fit.batch, cells.sets[:, 0]
    copy = replace(batch.select_sets(sets), responses=batch.responses[cells], raw_y=batch.y[cells])
    return Fit(copy, fit.settings, {"basis": fit["basis"][sets]} if "basis" in fit.found else {})


def _transform(centred: Floats, weights: Floats | float = 1.0) -> FourthRoot:
    side = fourth_root.long_side(fourth_root.skewness(centred, weights), _SKEWED)
    return fourth_root.choose_root(centred, side, _STRAIGHT_WITHIN, weights)


def transform_of_y(fit: Fit) -> FourthRoot:
    """Its arrays are (set, response, 1)."""
    return _transform(fit.batch.y[..., None]).select((..., 0))


def transform_of_points(fit: Fit) -> FourthRoot:
    """For the scaled points, with a bend for each curve. Its arrays are (set, 1, point)."""
    batch, features = fit.batch, fit.settings.features
    points = batch.points(batch.curves, batch.covariates)
    roots = batch.scaling.root_weights[:, None]
    parts = []
    for predictor, own in zip(features.predictors, features.columns, strict=True):
        root = roots[..., own]
        transform = _transform(divide(points[..., own], root) * predictor.is_curve, root**2)
        bend = np.where(
            transform.is_bent & (root > 0), divide(transform.bend, root), fourth_root.NO_BEND
        )
        parts.append((transform.anchor * root, bend))
    return FourthRoot(
        *(np.concatenate(side, axis=-1) for side in zip(*(part[:2] for part in parts), strict=True))
    )


@dataclass(frozen=True)
class Transform:
    """From a batch's scaled points to a branch's curves and covariates."""

    transform: FourthRoot | None
    centre: Floats  # (set, 1, point)
    kept: Floats  # (set, 1, covariate): one for a trend, and else zero.
    trends: Floats  # (set, covariate, point): what is taken out of the curves.
    factors: Floats  # (set, 1, point)

    @classmethod
    def of(cls, fit: Fit, is_transformed: bool, weights: Floats, is_trend: Flags) -> "Transform":
        batch, features = fit.batch, fit.settings.features
        sizes = [predictor.grid.size for predictor in features.predictors]
        transform = transform_of_points(fit) if is_transformed else None
        points = batch.points(batch.curves, batch.covariates)
        points = points if transform is None else transform.apply(points)
        centre = points.mean(axis=1, keepdims=True)
        kept = 1.0 * is_trend.repeat(sizes, axis=1)[:, None, features.n_curve_points :]
        trends = np.zeros((len(points), fit.n_covariates, features.size))
        if fit.n_covariates:
            trends = np.linalg.pinv(batch.covariates * kept, rcond=_COLLINEAR) @ (points - centre)
            trends[..., features.n_curve_points :] = 0
        rest = points - centre - (batch.covariates * kept) @ trends
        starts = [own.start for own in features.columns]
        variances = np.add.reduceat(np.mean(rest**2, axis=1), starts, axis=1)
        before = np.add.reduceat(points.var(axis=1), starts, axis=1)
        factors = np.sqrt(divide(weights, variances * (variances > _ALL_TREND * before)))
        return cls(transform, centre, kept, trends, factors.repeat(sizes, axis=1)[:, None])

    def apply(self, points: Floats) -> tuple[Floats, Floats]:
        covariates = points[..., points.shape[2] - self.kept.shape[2] :] * self.kept
        points = points if self.transform is None else self.transform.apply(points)
        return (points - self.centre - covariates @ self.trends) * self.factors, covariates

    def back(self, points: Floats, slopes: Floats) -> Floats:
        """(set, query, any) slopes along the branch's curves and covariates, along the points."""
        of_curves, of_covariates = np.split(slopes, [points.shape[2]], axis=-1)
        of_curves = of_curves * self.factors
        found = of_curves * (1 if self.transform is None else self.transform.slope(points))
        found[..., points.shape[2] - self.kept.shape[2] :] += (
            of_covariates - of_curves @ self.trends.mT
        ) * self.kept
        return found


class Piece(NamedTuple):
    """Some cells on one branch."""

    branch: int
    cells: Cells
    fit: Fit  # Of the branch's own batch.
    transform: Transform | None = None  # None if that is the outer batch itself.

    @property
    def index(self) -> Any:
        """Its place in (set, response, ..., branch) arrays."""
        return *self.cells, ..., self.branch

    @property
    def unit(self) -> Floats:
        """Its own batch standardises y again, by this much."""
        return np.ones(1) if self.transform is None else self.fit.batch.y_scale

    def to_branch_units(self, means: Floats) -> Floats:
        return means if self.transform is None else self.fit.batch.y_centre + self.unit * means

    def from_branch_units(self, means: Floats) -> Floats:
        if self.transform is None:
            return means
        return self.fit.batch.standardised(means[..., None])[..., 0]

    def _points(self, outer: Fit, queries: CurveBlock) -> Floats:
        sets = self.cells.sets[:, 0]
        return outer.batch.points(queries.curves[sets], queries.covariates[sets])

    def queries(self, outer: Fit, queries: CurveBlock) -> CurveBlock:
        """For new curves."""
        if self.transform is None:
            return queries
        curves, covariates = self.transform.apply(self._points(outer, queries))
        return distances.new_queries(self.fit, curves, covariates)

    def back(self, outer: Fit, queries: CurveBlock, slopes: Floats) -> Floats:
        if self.transform is None:
            return slopes
        found = self.transform.back(self._points(outer, queries), slopes[:, 0])[:, None]
        if outer.batch.varying is Varying.CURVES:
            return found
        of_covariates = found[..., -outer.n_covariates :]
        return np.concatenate([np.zeros(of_covariates.shape), of_covariates], axis=-1)


def _transformed(fit: Fit, branch: int, cells: Cells, relevance: Arrays) -> Piece:
    own = taken(fit, cells)
    weights, is_trend = np.ones((len(cells.sets), 1)), np.zeros((len(cells.sets), 1))
    if not fit.settings.features.is_one_curve:
        weights = relevance["predictor_weight"][cells][:, 0]
        is_trend = relevance["is_trend"][cells][:, 0]
    transform = Transform.of(own, branch == TRANSFORMED, weights, is_trend > 0)
    curves, covariates = transform.apply(own.batch.points(own.batch.curves, own.batch.covariates))
    y = fit.batch.y if branch == PLAIN else transform_of_y(fit).apply(fit.batch.y)
    batch = replace(
        own.batch, varying=Varying.CURVES, curves=curves, covariates=covariates, raw_y=y[cells]
    )
    return Piece(branch, cells, advance(replace(own, batch=batch), [fpca.STAGE]), transform)


def pieces(fit: Fit, relevance: Arrays, is_transformed: Flags) -> Iterator[Piece]:
    """With their FPCA done, and nothing else."""

    def transformed(branch: int, chosen: Flags) -> Iterator[Piece]:
        for cells in one_by_one(fit, chosen):
            make = partial(_transformed, fit, branch, cells, relevance)
            yield fit.memo.keep(("piece", branch), make) if fit_in_memory(fit) else make()

    if fit.settings.features.is_one_curve:
        found = {name: fit[name] for name in (*fpca.FIELDS, "basis", "gram") if name in fit.found}
        yield Piece(PLAIN, all_cells(fit), replace(fit, found=found))
    else:
        yield from transformed(PLAIN, np.ones(is_transformed.shape, dtype=bool))
    yield from transformed(TRANSFORMED, is_transformed)

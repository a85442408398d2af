"""The covariance of the mean between two samples, in each view.

A linear kernel is the dot product of their features, and a radial one is exp(-d^2 / width), for
features of unit total variance. Kernels are taken with the inducing points: all the training
samples, or a selection of very many. A file calls them anchors.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ....arrays import Floats, Ints, divide
from ....distributions.fourth_root import FourthRoot, MirroredRoot
from ....engine import distances, fpca
from ....engine.batches import Batch
from ....engine.fit_context import CurveBlock, Fit
from .parameters import SCALE_SCORES, Recipe
from .views import KINDS, Curve, FeatureMap, View, scores


class InputSpace:
    """The predictors of a batch, as views see them. Points are scaled like the batch's."""

    def __init__(self, fit: Fit, recipe: Recipe) -> None:
        self.fit = fit
        self.views = recipe.views
        self.points = self.gather_points(fit.batch)
        self.inducing: Ints = np.nonzero(fit["is_anchor"])[1].reshape(len(self.points), -1)
        self.owners: Ints = np.array([predictor for predictor, _ in self.views], dtype=int)
        self._predictors: dict[Any, PredictorInput] = {}
        self._kernels: dict[Any, Kernel] = {}

    def gather_points(self, samples: Batch | CurveBlock) -> Floats:
        return self.fit.batch.points(samples.curves, samples.covariates)

    @property
    def all_are_inducing(self) -> bool:
        return self.inducing.shape[1] == self.fit.batch.n

    def pick_inducing(self, values: Floats) -> Floats:
        """Pick the inducing points' entries from (set, any, sample) values."""
        if self.all_are_inducing:
            return values
        return np.take_along_axis(values, self.inducing[:, None], axis=2)

    @cached_property
    def inducing_points(self) -> Floats:
        return self.points if self.all_are_inducing else self.pick_inducing(self.points.mT).mT

    def predictor(self, predictor: int, is_rooted: bool = False) -> "PredictorInput":
        """Return one predictor as views see it, or its fourth root."""
        if (predictor, is_rooted) not in self._predictors:
            self._predictors[predictor, is_rooted] = PredictorInput(self, predictor, is_rooted)
        return self._predictors[predictor, is_rooted]

    def kernel(self, number: int | np.integer) -> "Kernel":
        """Return the kernel of one view."""
        if number not in self._kernels:
            predictor, view = self.views[number]
            self._kernels[number] = Kernel(self.predictor(predictor, view.is_rooted), view)
        return self._kernels[number]

    def weighted(self, weights: Floats) -> list[tuple["Kernel", Floats]]:
        """Return the kernels that have any of the (set, response, view) weights, each with
        its own.
        """
        return [(self.kernel(v), weights[..., v]) for v in np.flatnonzero(weights.any(axis=(0, 1)))]

    def covariates(self, points: Floats) -> Floats:
        """Pick the covariates from some points. The result is a view, which can be written to."""
        features = self.fit.settings.features
        return points[..., features.n_curve_points : features.size]

    def fixed_terms(self, points: Floats) -> Floats:
        """Return the terms with a slope of their own, as (set, query, term): a one, and the
        covariates.
        """
        covariates = self.covariates(points) * self.fit.settings.features.is_in_the_mean
        return np.concatenate([np.ones((*points.shape[:2], 1)), covariates], axis=-1)


class PredictorInput:
    """One predictor's present points in ascending order, as they are or as their fourth root."""

    def __init__(self, space: InputSpace, predictor: int, is_rooted: bool) -> None:
        fit = space.fit
        scaling = space.fit.batch.scaling
        features = fit.settings.features
        grid = features.predictors[predictor].grid
        columns = features.columns[predictor]
        order = grid.ascending[scaling.present[0, columns][grid.ascending]]
        is_whole = np.array_equal(order, np.arange(grid.size))
        self.columns: Any = columns if is_whole else columns.start + order

        self.roots = scaling.root_weights[:, None, self.columns]
        usual = (scaling.mean * scaling.factors)[:, None, self.columns]
        self.usual = usual - usual.mean(axis=-1, keepdims=True)
        self.transform: FourthRoot | None = None
        self.centre = 0.0
        if is_rooted:
            root = FourthRoot if space.fit.settings.as_format_4 else MirroredRoot
            anchor = fit["root_anchor"][:, predictor, None, None]
            self.transform = root(anchor, fit["root_bend"][:, predictor, None, None])
        training = self.select(space.inducing_points)
        if is_rooted:
            self.centre = training.mean(axis=1, keepdims=True)
            training = training - self.centre

        positions = grid.axes[0].positions[order] if grid.is_line else np.zeros(len(order))
        along = 1 - divide(positions[-1] - positions, positions[-1] - positions[0])
        directions = _directions(space, predictor)[..., self.columns]
        self.curve = Curve(training, along, self.roots, self.usual, directions)
        self._features: dict[Any, tuple[FeatureMap, Floats]] = {}

    def values(self, points: Floats) -> Floats:
        """Return the points without the integration weights, and with the mean curve's shape."""
        return divide(points[..., self.columns], self.roots) + self.usual

    def select(self, points: Floats) -> Floats:
        """Pick this predictor's points, and take their root if this input is a rooted one."""
        if self.transform is None:
            return points[..., self.columns]
        return self.transform.apply(self.values(points)) * self.roots - self.centre

    def slope(self, points: Floats) -> Floats:
        """Return the derivative of `select`, as (set, query, 1, point)."""
        return (
            np.ones(1)
            if self.transform is None
            else self.transform.slope(self.values(points))[:, :, None]
        )

    def features(self, view: View) -> tuple[FeatureMap, Floats]:
        """Return the view's map, and its values at the inducing points."""
        key = (view.kind, view.arguments)
        if key not in self._features:
            features = KINDS[view.kind](self.curve, *view.arguments)
            self._features[key] = features, features.extract(self.curve.training)
        return self._features[key]

    @cached_property
    def per_size(self) -> Floats:
        """One over the usual norm of a curve, as (set, 1, 1)."""
        known = self.curve.training
        return divide(1.0, np.sqrt(np.vecdot(known, known).mean(axis=1)))[:, None, None]

    @cached_property
    def leading(self) -> Floats:
        """The (set, SCALE_SCORES, point) matrix that gives the first scores, standardised."""
        matrix = scores(self.curve, SCALE_SCORES, 1).matrix
        return np.pad(matrix, [(0, 0), (0, SCALE_SCORES - matrix.shape[1]), (0, 0)])


def _directions(space: InputSpace, predictor: int) -> Floats:
    """Return a predictor's principal directions, as (set, component, point), up
    to `n_components`.
    """
    fit = space.fit
    features = space.fit.settings.features
    if predictor not in features.curves:
        return np.zeros((len(space.points), 1, features.size))
    if "basis" in fit.found:
        directions = fpca.directions(fit)
    else:
        joint = fit["curve_scores"][:, :, predictor] if len(features.curves) > 1 else fit["scores"]
        directions = fpca.implied_directions(joint, space.points[..., : features.size])
        size = np.linalg.norm(directions[..., features.columns[predictor]], axis=-1, keepdims=True)
        directions = divide(directions, size)  # The scores may be in other units than the points.
    is_used = np.arange(directions.shape[1]) < fpca.available_components(fit)[:, None]
    return directions * is_used[..., None]


class Kernel:
    """One view's kernel, between any points and the inducing points."""

    def __init__(self, source: PredictorInput, view: View) -> None:
        self.source = source
        self.is_radial = view.width > 0
        self.features, self.known = source.features(view)
        if self.is_radial:
            self.norms = np.vecdot(self.known, self.known)
            self.rate = divide(1.0, view.width * self.norms.mean(axis=1))[:, None, None]

    def _compare(self, seen: Floats) -> Floats:
        products = seen @ self.known.mT
        if not self.is_radial:
            return products
        squared = distances.products_to_distances(products, np.vecdot(seen, seen), self.norms)
        squared *= -self.rate
        return np.exp(squared, out=squared)

    def among_inducing(self) -> Floats:
        return self._compare(self.known)

    def evaluate(self, points: Floats) -> Floats:
        """Return k(x, z) for each inducing point z, as (set, query, inducing point)."""
        return self._compare(self.features.extract(self.source.select(points)))

    def prior_variances(self, points: Floats) -> Floats:
        """Return k(x, x), as (set, query)."""
        seen = self.features.extract(self.source.select(points))
        return np.ones(seen.shape[:2]) if self.is_radial else np.vecdot(seen, seen)

    def slopes(self, points: Floats, weights: Floats) -> Floats:
        """Return the gradient of sum(weights * k(x, z)) along the predictor.

        The result is (set, query, any, point).
        """
        x = self.source.select(points)
        if self.is_radial:
            # The slope of exp(-rate |f - a|^2) along f is 2 rate (a - f) times its value.
            seen = self.features.extract(x)
            terms = self._compare(seen)[:, :, None] * weights[:, None]
            pull = (
                terms @ self.known[:, None] - terms.sum(axis=-1, keepdims=True) * seen[:, :, None]
            )
            along_features = 2 * self.rate[..., None] * pull
        else:
            along_features = (weights @ self.known)[:, None].repeat(x.shape[1], axis=1)
        return self.features.pull_back(x, along_features) * self.source.slope(points)

    def slope_variances(self, points: Floats) -> Floats:
        """Return the prior variance of the process's gradient, as (set, query, point)."""
        slope = self.source.slope(points).squeeze(axis=2) if self.source.transform else 1
        variances = self.features.sensitivity(self.source.select(points)) * slope**2
        return 2 * self.rate * variances if self.is_radial else variances

"""The covariance of the mean between two samples, in each view.

A linear kernel is the dot product of their features, and a radial one is exp(-d^2 / width), for
features of unit total variance. Kernels are taken with the inducing points: all the training
samples, or a selection of very many. A file calls them anchors.

Whatever depends on the training curves is worked out only when it is asked for, and is taken from
the model's outline if that has it. So an answer need not read those curves.
"""

from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from ....arrays import Floats, Ints, divide
from ....distributions.fourth_root import FourthRoot, MirroredRoot
from ....engine import fpca
from ....engine.batches import Batch, Varying
from ....engine.fit_context import CurveBlock, Fit, Memo
from ....engine.fit_inputs import Settings
from . import views
from .parameters import SCALE_SCORES, Recipe
from .views import KINDS, FeatureMap, Peaks, ScoreSums, View


def count_inducing(settings: Settings, recipe: Recipe) -> int:
    """Return the most inducing points that a cell can have."""
    return min(settings.n_samples, recipe.most_inducing)


def place_features(settings: Settings, recipe: Recipe, radial: bool) -> dict[int, slice]:
    """Return where an outline keeps the features of each radial view, or of each linear one."""
    predictors = settings.features.predictors
    n_inducing = count_inducing(settings, recipe)
    counts = {
        number: views.count_own_features(view, predictors[predictor].grid.size, n_inducing)
        for number, (predictor, view) in enumerate(recipe.views)
        if (view.width > 0) == radial
    }
    ends = accumulate(counts.values())
    return {v: slice(end - n, end) for (v, n), end in zip(counts.items(), ends, strict=True) if n}


class InputSpace:
    """The predictors of a batch, as views see them. Points are scaled like the batch's."""

    def __init__(self, fit: Fit, recipe: Recipe) -> None:
        self.fit = fit
        self.recipe = recipe
        self.views = recipe.views
        self.inducing: Ints = np.nonzero(fit["is_anchor"])[1].reshape(len(fit.batch.sets), -1)
        self.owners: Ints = np.array([predictor for predictor, _ in self.views], dtype=int)
        self._kernels: dict[Any, Kernel] = {}

    def gather_points(self, samples: Batch | CurveBlock) -> Floats:
        return self.fit.batch.points(samples.curves, samples.covariates)

    @cached_property
    def points(self) -> Floats:
        """The training samples. Only a fit and the confidence intervals need them."""
        return self.gather_points(self.fit.batch)

    def are_training(self, points: Floats) -> bool:
        """Tell whether some points are `points` itself, without having those gathered."""
        return points is vars(self).get("points")

    @property
    def all_are_inducing(self) -> bool:
        return self.inducing.shape[1] == self.fit.batch.n

    def pick_inducing(self, values: Floats) -> Floats:
        """Pick the inducing points' entries from (set, any, sample) values."""
        return _pick(values, self.inducing)

    @cached_property
    def inducing_points(self) -> Floats:
        return self.pick_inducing(self.points.mT).mT

    def predictor(self, predictor: int, is_rooted: bool = False) -> "PredictorInput":
        """Return one predictor as views see it, or its fourth root.

        It does not depend on y, so all the spaces of a batch share it.
        """

        def make() -> PredictorInput:
            # With a memo of its own it forms no cycle, which would keep the batch in memory.
            fit = replace(self.fit, memo=Memo())
            return PredictorInput(fit, self.inducing, predictor, is_rooted)

        return self.fit.memo.keep(("predictor", predictor, is_rooted), make)

    @cached_property
    def _places(self) -> dict[int, slice]:
        settings = self.fit.settings
        if not settings.has_outline:
            return {}
        linear = place_features(settings, self.recipe, radial=False)
        return linear | place_features(settings, self.recipe, radial=True)

    def kernel(self, number: int | np.integer) -> "Kernel":
        """Return the kernel of one view."""
        if number not in self._kernels:
            predictor, view = self.views[number]
            source = self.predictor(predictor, view.is_rooted)
            self._kernels[number] = Kernel(source, view, self._places.get(int(number)))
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


def _pick(values: Floats, inducing: Ints) -> Floats:
    """Pick the inducing points' entries from (set, any, sample) values."""
    if inducing.shape[1] == values.shape[2]:
        return values
    return np.take_along_axis(values, inducing[:, None], axis=2)


class PredictorInput:
    """One predictor's present points in ascending order, as they are or as their fourth root."""

    def __init__(self, fit: Fit, inducing: Ints, number: int, is_rooted: bool) -> None:
        self.fit = fit
        self.inducing = inducing
        self.n_inducing = inducing.shape[1]
        self.number = number
        scaling = fit.batch.scaling
        features = fit.settings.features
        grid = features.predictors[number].grid
        columns = features.columns[number]
        order = grid.ascending[scaling.present[0, columns][grid.ascending]]
        is_whole = np.array_equal(order, np.arange(grid.size))
        self.columns: Any = columns if is_whole else columns.start + order

        positions = grid.axes[0].positions[order] if grid.is_line else np.zeros(len(order))
        self.along = 1 - divide(positions[-1] - positions, positions[-1] - positions[0])
        self.roots = scaling.root_weights[:, None, self.columns]
        usual = (scaling.mean * scaling.factors)[:, None, self.columns]
        self.usual = usual - usual.mean(axis=-1, keepdims=True)
        self.transform: FourthRoot | None = None
        if is_rooted:
            root = FourthRoot if fit.settings.as_format_4 else MirroredRoot
            anchor = fit["root_anchor"][:, number, None, None]
            self.transform = root(anchor, fit["root_bend"][:, number, None, None])
        self._features: dict[Any, FeatureMap] = {}
        self._known: dict[Any, Floats] = {}

    def values(self, points: Floats) -> Floats:
        """Return the points without the integration weights, and with the mean curve's shape."""
        return divide(points[..., self.columns], self.roots) + self.usual

    def _uncentred(self, points: Floats) -> Floats:
        if self.transform is None:
            return points[..., self.columns]
        return self.transform.apply(self.values(points)) * self.roots

    def select(self, points: Floats) -> Floats:
        """Pick this predictor's points, and take their root if this input is a rooted one."""
        x = self._uncentred(points)
        return x if self.transform is None else x - self.root_centre

    def pick_inducing(self, values: Floats) -> Floats:
        """Pick the inducing points' rows from (set, sample, any) values."""
        return _pick(values.mT, self.inducing).mT

    @cached_property
    def _uncentred_training(self) -> Floats:
        return self._uncentred(self.pick_inducing(self.fit.batch.all_points))

    @cached_property
    def root_centre(self) -> Floats:
        """The mean of the training curves' roots, as (set, 1, point)."""
        if "outline_root_centre" in self.fit.found:
            return self.fit["outline_root_centre"][:, None, self.columns]
        return self._uncentred_training.mean(axis=1, keepdims=True)

    @cached_property
    def training(self) -> Floats:
        """What `select` gives for the inducing points."""
        x = self._uncentred_training
        return x if self.transform is None else x - self.root_centre

    def slope(self, points: Floats) -> Floats:
        """Return the derivative of `select`, as (set, query, 1, point)."""
        return (
            np.ones(1)
            if self.transform is None
            else self.transform.slope(self.values(points))[:, :, None]
        )

    def features(self, view: View) -> FeatureMap:
        """Return the view's map."""
        key = (view.kind, view.arguments)
        if key not in self._features:
            self._features[key] = KINDS[view.kind](self, *view.arguments)
        return self._features[key]

    def known_features(self, view: View) -> Floats:
        """Return the view's features at the inducing points."""
        key = (view.kind, view.arguments)
        if key not in self._known:
            features = self.features(view)
            if isinstance(features, ScoreSums):
                self._known[key] = features.of_training
            elif isinstance(features, Peaks):
                self._known[key] = features.standardise(self._training_peaks)
            else:
                self._known[key] = features.extract(self.training)
        return self._known[key]

    @cached_property
    def _training_peaks(self) -> Floats:
        return views.summarise_peaks(self.training, self.roots, self.usual)

    @cached_property
    def peak_scaling(self) -> Floats:
        """The centres and the factors of the peaks' summaries, as (set, 2, summary)."""
        if "outline_peak_scaling" in self.fit.found and self.transform is None:
            count = views.count_peak_summaries(len(self.along))
            return self.fit["outline_peak_scaling"][:, self.number, :, :count]
        return views.scale_peaks(self._training_peaks)

    @cached_property
    def per_size(self) -> Floats:
        """One over the usual norm of a curve, as (set, 1, 1)."""
        if "outline_per_size" in self.fit.found:
            return self.fit["outline_per_size"][:, self.number, None, None]
        squares = np.vecdot(self.training, self.training)
        return divide(1.0, np.sqrt(squares.mean(axis=1)))[:, None, None]

    @property
    def _stored_scores(self) -> Floats:
        """The scores that the model keeps. They may be in other units than the points."""
        if len(self.fit.settings.features.curves) > 1:
            return self.fit["curve_scores"][:, :, self.number]
        return self.fit["scores"]

    @cached_property
    def implied_directions(self) -> Floats:
        """The directions along which the curves have their stored scores, of any length."""
        fit = self.fit
        if "outline_curve_direction" in fit.found:
            return fit["outline_curve_direction"][..., self.columns]
        if len(fit.settings.features.curves) == 1 and fit.batch.varying is Varying.CURVES:
            return fpca.all_directions(fit)[..., self.columns]
        return fpca.implied_directions(self._stored_scores, fit.batch.all_points[..., self.columns])

    @cached_property
    def _lengths(self) -> Floats:
        """Those directions' lengths, as (set, component, 1), or zero beyond `n_components`."""
        lengths = np.linalg.norm(self.implied_directions, axis=-1, keepdims=True)
        is_used = np.arange(lengths.shape[1]) < fpca.available_components(self.fit)[:, None]
        return lengths * is_used[..., None]

    @cached_property
    def directions(self) -> Floats:
        """The principal directions, as (set, component, point). Those not in use are zero."""
        if self.number not in self.fit.settings.features.curves:
            return np.zeros(self.roots.shape)
        return divide(self.implied_directions, self._lengths)

    @cached_property
    def scores(self) -> Floats:
        """The inducing points' scores along the `directions`."""
        if "outline_direction" in self.fit.found and self.transform is None:
            return self.pick_inducing(self._stored_scores) * self._lengths.mT
        return self.training @ self.directions.mT

    @cached_property
    def leading(self) -> Floats:
        """The (set, SCALE_SCORES, point) matrix that gives the first scores, standardised."""
        matrix = views.scores(self, SCALE_SCORES, 1).matrix
        return np.pad(matrix, [(0, 0), (0, SCALE_SCORES - matrix.shape[1]), (0, 0)])


class Kernel:
    """One view's kernel, between any points and the inducing points."""

    def __init__(self, source: PredictorInput, view: View, place: slice | None) -> None:
        self.source = source
        self.view = view
        self.is_radial = view.width > 0
        self.features = source.features(view)
        self.place = None  # Where an outline keeps something for each feature, if it does.
        if place is not None:  # A batch has fewer features if some points are absent.
            count = views.count_own_features(view, len(source.along), source.n_inducing)
            self.place = slice(place.start, place.start + count)

    @cached_property
    def known(self) -> Floats:
        """The features of the inducing points."""
        found = self.source.fit.found
        if self.is_radial and self.place is not None and "outline_feature" in found:
            return found["outline_feature"][:, : self.source.n_inducing, self.place]
        return self.source.known_features(self.view)

    @cached_property
    def norms(self) -> Floats:
        return np.einsum("sif,sif->si", self.known, self.known)  # Faster than vecdot on few.

    @cached_property
    def rate(self) -> Floats:
        return divide(1.0, self.view.width * self.norms.mean(axis=1))[:, None, None]

    @cached_property
    def _columns(self) -> Floats:
        """The inducing points' side of the product in `_compare`, as (set, term, point)."""
        if not self.is_radial:
            return self.known.mT.copy()  # NumPy is slower on small matrices if it sees symmetry.
        norms = self.norms[:, None]
        return np.concatenate([self.known.mT, norms, np.ones(norms.shape)], axis=1)

    def extract(self, points: Floats) -> Floats:
        """Return the features of some points, as (set, query, feature)."""
        return self.features.extract(self.source.select(points))

    def _compare(self, seen: Floats, out: Floats | None = None) -> Floats:
        """Return the kernel between some features and those of the inducing points."""
        if self.is_radial:
            # The exponent is one product, as -|f - a|^2 = (2 f, -1, -|f|^2) . (a, |a|^2, 1).
            norms = np.vecdot(seen, seen)[..., None]
            rows = self.rate * np.concatenate([2 * seen, -np.ones(norms.shape), -norms], axis=2)
            exponent = np.matmul(rows, self._columns, out=out)
            return np.exp(exponent, out=exponent)
        if seen.shape[2] == 1:  # NumPy's matrix product is several times slower for one feature.
            return np.multiply(seen, self._columns, out=out)
        return np.matmul(seen, self._columns, out=out)

    def write_among_inducing(self, out: Floats) -> None:
        """Write the kernel among the inducing points into a (set, point, point) array."""
        self._compare(self.known, out)

    def evaluate(self, points: Floats) -> Floats:
        """Return k(x, z) for each inducing point z, as (set, query, inducing point)."""
        return self._compare(self.extract(points))

    def prior_variances(self, points: Floats) -> Floats:
        """Return k(x, x), as (set, query)."""
        seen = self.extract(points)
        return np.ones(seen.shape[:2]) if self.is_radial else np.vecdot(seen, seen)

    def slopes(self, points: Floats, weights: Floats) -> Floats:
        """Return the gradient of sum(weights * k(x, z)) along the predictor.

        The result is (set, query, any, point).
        """
        if not self.is_radial:
            return self.linear_slopes(points, weights @ self.known)
        # The slope of exp(-rate |f - a|^2) along f is 2 rate (a - f) times its value.
        x = self.source.select(points)
        seen = self.features.extract(x)
        terms = self._compare(seen)[:, :, None] * weights[:, None]
        pull = terms @ self.known[:, None] - terms.sum(axis=-1, keepdims=True) * seen[:, :, None]
        along_features = 2 * self.rate[..., None] * pull
        return self.features.pull_back(x, along_features) * self.source.slope(points)

    def linear_slopes(self, points: Floats, coefficients: Floats) -> Floats:
        """Return that gradient for a linear view with (set, any, feature) coefficients."""
        x = self.source.select(points)
        along_features = coefficients[:, None].repeat(x.shape[1], axis=1)
        return self.features.pull_back(x, along_features) * self.source.slope(points)

    def slope_variances(self, points: Floats) -> Floats:
        """Return the prior variance of the process's gradient, as (set, query, point)."""
        slope = self.source.slope(points).squeeze(axis=2) if self.source.transform else 1
        variances = self.features.sensitivity(self.source.select(points)) * slope**2
        return 2 * self.rate * variances if self.is_radial else variances

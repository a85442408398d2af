"""The model for samples from all round the year: a regression whose coefficients are harmonics.

With t the time of year, the features of a sample are its views' values and its covariates, each
less its own annual cycle and over its standard deviation: the anomalies z. Then

    mean = c(t) + sum over j of b_j(t) z_j + a line in the anomalies of any network
    scale = link(s(t) + a line in the mean, in two anomalies of each curve and in the covariates)

where c, b_j and s are sums of a few harmonics. So nothing jumps from one day to the next.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import ClassVar, cast

import numpy as np

from ....annual_cycle import harmonics, nearest_covered
from ....arrays import Floats, Ints
from ....engine.batches import Batch
from ....engine.fit_context import CurveBlock
from ....engine.fit_inputs import Settings
from ....engine.stages import Field
from .input_space import InputSpace, PredictorInput
from .mean import Mean
from .parameters import Recipe
from .views import Sums, View

CYCLE_HARMONICS = 4  # Of the annual cycles of y and of the features.
SLOPE_HARMONICS = 2
SCALE_HARMONICS = 3
N_CYCLE_TERMS = 1 + 2 * CYCLE_HARMONICS
N_SLOPE_TERMS = 1 + 2 * SLOPE_HARMONICS
_IN_THE_SCALE = [0, 2]  # Among a view's features: the last value, and about the last week.


def feature_counts(settings: Settings, views: tuple[tuple[int, View], ...]) -> list[int]:
    """Return the number of features that each view has."""
    counts = []
    for predictor, view in views:
        if view.kind == "scores":
            counts.append(min(int(view.arguments[0]), settings.n_scores))
        elif view.kind == "segments":
            size = settings.features.predictors[predictor].grid.size
            counts.append(min(int(view.arguments[0]), size))
        else:
            counts.append(len(view.arguments))
    return counts


def _wave_names(count: int) -> list[str]:
    return ["constant", *(f"{wave} {k + 1}" for k in range(count) for wave in ("cos", "sin"))]


class LastResult:
    """Keeps what was found for the last points, since a query asks about them many times."""

    def __init__(self) -> None:
        self._last: tuple[Floats, Floats] | None = None

    def keep(self, points: Floats, find: Callable[[Floats], Floats]) -> Floats:
        """Return `find(points)`, which is not found again if the array is the same object."""
        last = self._last  # It is read once, for another thread may replace it.
        if last is None or last[0] is not points:
            last = points, find(points)
            self._last = last
        return last[1]


class SeasonalSpace(InputSpace):
    """The predictors of a seasonal fit.

    After the predictors, its points have any anomalies of a network, and last the time of year.
    """

    def gather_points(self, samples: Batch | CurveBlock) -> Floats:
        assert samples.time_of_year is not None
        times = samples.time_of_year
        known = self.fit.batch.time_of_year
        if known is not None and times is not known and not self.fit.settings.as_format_4:
            times = nearest_covered(times, known)
        network = [] if samples.network is None else [samples.network]
        return np.concatenate([super().gather_points(samples), *network, times[..., None]], axis=-1)

    @cached_property
    def n_network_terms(self) -> int:
        return math.prod(self.fit.settings.network_shape)

    def network(self, points: Floats) -> Floats:
        """Pick the other cells' anomalies from some points. Each has one slope for all the year."""
        return points[..., self.fit.settings.features.size :][..., : self.n_network_terms]

    @cached_property
    def products(self) -> slice:
        """The places in the `design` of the anomalies times the slopes' harmonics."""
        n_features = sum(self.counts) + self.fit.n_covariates
        return slice(N_CYCLE_TERMS, N_CYCLE_TERMS + N_SLOPE_TERMS * n_features)

    @cached_property
    def counts(self) -> list[int]:
        """The number of features of each view."""
        return feature_counts(self.fit.settings, self.views)

    def _sums(self) -> Iterator[tuple[PredictorInput, Sums]]:
        for (predictor, view), count in zip(self.views, self.counts, strict=True):
            source = self.predictor(predictor, view.is_rooted)
            yield source, Sums(cast(Sums, source.features(view)).matrix[:, :count])

    def features(self, points: Floats) -> Floats:
        """Return the views' values and then the covariates, as (set, query, feature)."""
        of_views = [sums.extract(source.select(points)) for source, sums in self._sums()]
        return np.concatenate([*of_views, self.covariates(points)], axis=-1)

    def anomalies(self, points: Floats) -> Floats:
        """Return the features less their annual cycles, in standard deviations."""
        if self.are_training(points):
            return self._training_anomalies
        return self._new_anomalies.keep(points, self._anomalies)

    @cached_property
    def _training_anomalies(self) -> Floats:
        return self._anomalies(self.points)

    @cached_property
    def _new_anomalies(self) -> LastResult:
        return LastResult()

    def cycles(self, points: Floats) -> Floats:
        """Return the usual value of each feature at the points' times of year."""
        return harmonics(points[..., -1], CYCLE_HARMONICS) @ self.fit["feature_cycle"]

    def _anomalies(self, points: Floats) -> Floats:
        return (self.features(points) - self.cycles(points)) * self.fit["feature_factor"][:, None]

    def pull_back(self, points: Floats, slopes: Floats) -> Floats:
        """Turn (set, any, query, feature) slopes along the anomalies into slopes along
        the points.
        """
        slopes = slopes * self.fit["feature_factor"][:, None, None]
        gradient = np.zeros((*slopes.shape[:3], points.shape[2]))
        *of_views, of_covariates = np.split(slopes, np.cumsum(self.counts, dtype=int), axis=-1)
        for (source, sums), of_view in zip(self._sums(), of_views, strict=True):
            along = sums.pull_back(points, of_view.swapaxes(1, 2)) * source.slope(points)
            gradient[..., source.columns] += along.swapaxes(1, 2)
        self.covariates(gradient)[:] += of_covariates
        return gradient

    def design(self, points: Floats) -> Floats:
        """Return the cycle's harmonics, each anomaly times the slopes', and the network's.

        The result is (set, query, term).
        """
        waves = harmonics(points[..., -1], CYCLE_HARMONICS)
        products = self.anomalies(points)[..., None] * waves[:, :, None, :N_SLOPE_TERMS]
        products = products.reshape(*points.shape[:2], -1)
        return np.concatenate([waves, products, self.network(points)], axis=-1)

    @cached_property
    def covariate_terms(self) -> Ints:
        """The places in the `design` of the covariates' mean slopes."""
        return N_CYCLE_TERMS + N_SLOPE_TERMS * (sum(self.counts) + np.arange(self.fit.n_covariates))

    @cached_property
    def scale_features(self) -> Ints:
        """The anomalies that the scale uses: two of each curve's first view, and the covariates."""
        starts = np.cumsum([0, *self.counts])
        first_views = np.searchsorted(self.owners, self.fit.settings.features.curves)
        places = [starts[v] + np.minimum(_IN_THE_SCALE, self.counts[v] - 1) for v in first_views]
        return np.concatenate([*places, starts[-1] + np.arange(self.fit.n_covariates)])


class SeasonalMean(Mean):
    """The mean of a seasonal fit. "fixed_slope" has the coefficient of each term of the design."""

    space: SeasonalSpace
    space_type = SeasonalSpace
    set_fields: ClassVar[dict[str, Field]] = {
        "feature_cycle": Field(
            "annual cycle of each feature", ("harmonic", "feature"), per_set=True
        ),
        "feature_factor": Field("one over the spread of its anomalies", ("feature",), per_set=True),
    }

    @classmethod
    def axes(
        cls, settings: Settings, recipe: Recipe, common: dict[str, list[str]]
    ) -> dict[str, list[str]]:
        covariates = common["covariate"]
        counts = zip(common["view"], feature_counts(settings, recipe.views), strict=True)
        features = [f"{view} {i + 1}" for view, count in counts for i in range(count)] + covariates
        waves = _wave_names(SLOPE_HARMONICS)
        products = [f"{feature}, {wave}" for feature in features for wave in waves]
        anomalies = [f"{curve}: anomaly {i}" for curve in common["curve_number"] for i in (1, 2)]
        network = [f"network {i + 1}" for i in range(math.prod(settings.network_shape))]
        return {
            "harmonic": _wave_names(CYCLE_HARMONICS),
            "feature": features,
            "fixed_term": [*_wave_names(CYCLE_HARMONICS), *products, *network],
            "scale_term": ["mean", *_wave_names(SCALE_HARMONICS)[1:], *anomalies, *covariates],
        }

    def _slopes(self) -> Floats:
        """Return the (set, response, feature, harmonic) slopes, without the covariates'
        mean ones.
        """
        slopes = self.parameters["fixed_slope"].copy()
        slopes[..., self.space.covariate_terms] = 0
        return slopes[..., self.space.products].reshape(*slopes.shape[:2], -1, N_SLOPE_TERMS)

    def _slopes_by_date(self, points: Floats) -> Floats:
        """Return b_j(t), as (set, response, query, feature)."""
        return harmonics(points[..., -1], SLOPE_HARMONICS)[:, None] @ self._slopes().mT

    def covariate_slopes(self) -> Floats:
        factors = self.space.fit["feature_factor"][:, None, sum(self.space.counts) :]
        return (self.parameters["fixed_slope"][..., self.space.covariate_terms] * factors)[
            :, :, None
        ]

    def fixed_part(self, points: Floats) -> Floats:
        """Return the annual cycle, and the covariates' mean slopes."""
        space = self.space
        slopes = self.parameters["fixed_slope"]
        waves = harmonics(points[..., -1], CYCLE_HARMONICS)
        first = sum(space.counts)
        anomalies = space.covariates(points) - waves @ space.fit["feature_cycle"][..., first:]
        return (
            slopes[..., :N_CYCLE_TERMS] @ waves.mT + self.covariate_slopes()[:, :, 0] @ anomalies.mT
        )

    def curve_part(self, points: Floats) -> Floats:
        anomalies = self.space.anomalies(points)[:, None]
        network_slopes = self.parameters["fixed_slope"][..., self.space.products.stop :]
        from_network = network_slopes @ self.space.network(points).mT
        return np.vecdot(self._slopes_by_date(points), anomalies) + from_network

    def curve_slopes(self, points: Floats) -> Floats:
        return self.space.pull_back(points, self._slopes_by_date(points))

    def scale_terms(self, points: Floats) -> Floats:
        waves = harmonics(points[..., -1], SCALE_HARMONICS)[..., 1:]
        anomalies = self.space.anomalies(points)[..., self.space.scale_features]
        return np.concatenate([waves, anomalies], axis=-1)[:, None]

    def scale_term_slopes(self, points: Floats, factors: Floats) -> Floats:
        each = np.eye(self.space.fit["feature_factor"].shape[1])[self.space.scale_features]
        return self.space.pull_back(points, factors[..., 2 * SCALE_HARMONICS :] @ each)

    def posterior(self, noise: Floats) -> "SeasonalPosterior":
        return SeasonalPosterior(self, noise)


class SeasonalPosterior:
    """The posterior of the regression, whose coefficients have the covariance (X' W X + D)^-1."""

    def __init__(self, mean: SeasonalMean, noise: Floats) -> None:
        self.space = mean.space
        design = self.space.design(self.space.points)[:, None]
        is_unused = mean.parameters["kernel_unit"] == 0
        prior = mean.parameters["fixed_precision"] + is_unused[..., None]
        precision = design.mT @ (design / noise[..., None])
        self.covariance = np.linalg.inv(precision + prior[..., None] * np.eye(design.shape[3]))

    def variance(self, points: Floats) -> Floats:
        design = self.space.design(points)[:, None]
        return np.vecdot(design @ self.covariance, design)

    def slope_variances(self, point: Floats) -> Floats:
        space = self.space
        count = self.space.fit["feature_factor"].shape[1]
        each = np.broadcast_to(np.eye(count)[:, None], (len(point), count, 1, count))
        waves = harmonics(point[..., -1], SLOPE_HARMONICS)[:, None]
        of_terms = space.pull_back(point, each).mT * waves  # (set, feature, point, harmonic)
        of_terms = of_terms.swapaxes(1, 2).reshape(len(point), 1, point.shape[2], -1)
        return np.vecdot(of_terms @ self.covariance[..., space.products, space.products], of_terms)

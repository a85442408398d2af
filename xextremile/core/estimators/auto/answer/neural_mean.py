"""A seasonal mean with a nonlinear part, for fits with many samples.

A river's answer to rain depends on how wet its basin is, and no sum of slopes can say so. Here a
few perceptrons, which are small neural networks, see the seasonal regression's features, its mean
and the time of year. Each gives a shift of the mean, and one more term for the scale. Each was
trained without one run of years, and a new sample gets their average.
"""

from functools import cache, cached_property
from typing import ClassVar

import numpy as np

from ....annual_cycle import harmonics
from ....arrays import Floats, Ints, divide
from ....engine.batches import Batch
from ....engine.fit_context import CurveBlock
from ....engine.fit_inputs import Settings
from ....engine.stages import Field
from .parameters import Recipe
from .seasonal_mean import (
    SLOPE_HARMONICS,
    LastResult,
    SeasonalMean,
    SeasonalPosterior,
    SeasonalSpace,
    feature_counts,
)
from .views import View

N_PERCEPTRONS = 4
WIDTH = 48  # The units in each of the two hidden layers.
SHIFT, SPREAD = range(2)  # The outputs.
_INPUT_HARMONICS = 1
_N_WAVES = 1 + 2 * _INPUT_HARMONICS
_STRAIGHT_WITHIN = 3.0  # In standard deviations. Beyond, an input grows as its logarithm.
_NEW = -1  # In place of a training sample's run of years.


def find_seen_features(settings: Settings, views: tuple[tuple[int, View], ...]) -> Ints:
    """Return the numbers of the features that the perceptrons see.

    They see a curve's principal scores only if it has no other view. Beside faded means, the scores
    mostly help them to learn single years by heart.
    """
    with_other_views = {predictor for predictor, view in views if view.kind != "scores"}
    of_views = [
        view.kind != "scores" or predictor not in with_other_views for predictor, view in views
    ]
    counts = [*feature_counts(settings, views), settings.features.n_covariate_points]
    return np.flatnonzero(np.repeat([*of_views, True], counts))


def count_inputs(settings: Settings, views: tuple[tuple[int, View], ...]) -> int:
    """Count a perceptron's inputs: a one, the harmonics, the features and the regression's mean."""
    return _N_WAVES + len(find_seen_features(settings, views)) + 1


def layer_shapes(n_inputs: int) -> list[tuple[int, int]]:
    """Return each layer's (input, output) shape. The first input of each is a one."""
    return [(n_inputs, WIDTH), (1 + WIDTH, WIDTH), (1 + WIDTH, 2)]


def count_weights(n_inputs: int) -> int:
    """Count the weights of all the perceptrons of one cell."""
    return N_PERCEPTRONS * sum(rows * columns for rows, columns in layer_shapes(n_inputs))


@cache
def _weight_labels(count: int) -> list[str]:
    return [str(entry) for entry in range(count)]


def split_layers(weights: Floats, n_inputs: int) -> list[Floats]:
    """Return views of the layers that lie one after another along the last axis."""
    shapes = layer_shapes(n_inputs)
    ends = np.cumsum([rows * columns for rows, columns in shapes])
    parts = np.split(weights, ends[:-1], axis=-1)
    return [
        part.reshape(*part.shape[:-1], *shape) for part, shape in zip(parts, shapes, strict=True)
    ]


def _soften(values: Floats) -> Floats:
    """Draw in standardised values that lie far out, so that a few storms do not decide all."""
    return _STRAIGHT_WITHIN * np.arcsinh(values / _STRAIGHT_WITHIN)


def _softening_slope(values: Floats) -> Floats:
    return 1 / np.hypot(1, values / _STRAIGHT_WITHIN)


def join_inputs(common: Floats, linear_mean: Floats) -> Floats:
    """Add one cell's standardised regression to the (query, input) inputs of its set."""
    return np.column_stack([common, _soften(linear_mean)])


def run_layers(layers: list[Floats], inputs: Floats) -> tuple[Floats, Floats, Floats]:
    """Return both hidden layers and the outputs, for (..., sample, input) inputs."""
    first = np.maximum(inputs @ layers[0], 0)
    second = np.maximum(first @ layers[1][..., 1:, :] + layers[1][..., :1, :], 0)
    return first, second, second @ layers[2][..., 1:, :] + layers[2][..., :1, :]


class NeuralSpace(SeasonalSpace):
    """Its points also say which perceptron, if any, was trained without that sample."""

    def gather_points(self, samples: Batch | CurveBlock) -> Floats:
        points = super().gather_points(samples)
        runs = self.fit["perceptron_run"]
        if isinstance(samples, CurveBlock):
            runs = np.where(samples.own >= 0, np.take_along_axis(runs, samples.own, axis=1), _NEW)
        return np.concatenate([points[..., :-1], runs[..., None], points[..., -1:]], axis=-1)

    @cached_property
    def seen_features(self) -> Ints:
        """The numbers of the features that the perceptrons see."""
        return find_seen_features(self.fit.settings, self.views)

    @cached_property
    def n_inputs(self) -> int:
        return count_inputs(self.fit.settings, self.views)

    def levels(self, points: Floats) -> Floats:
        """Return the seen features with their annual cycles but without means, standardised."""
        cycles = self.cycles(points) - self.fit["feature_cycle"][:, :1]
        levels = self.anomalies(points) + cycles * self.fit["feature_factor"][:, None]
        return levels[..., self.seen_features]

    def common_inputs(self, points: Floats) -> Floats:
        """Return a one, the harmonics and the features, as (set, query, input)."""
        waves = harmonics(points[..., -1], _INPUT_HARMONICS)
        return np.concatenate([waves, _soften(self.levels(points))], axis=-1)

    def perceptron_shares(self, points: Floats) -> Floats:
        """Return each perceptron's share in each query, as (set, perceptron, query).

        A training sample gets only the perceptron that has not seen it.
        """
        runs = points[:, None, :, -2]
        return np.where(runs == _NEW, 1 / N_PERCEPTRONS, runs == np.arange(N_PERCEPTRONS)[:, None])


class NeuralMean(SeasonalMean):
    """The seasonal regression, plus the perceptrons' shift."""

    space: NeuralSpace
    space_type = NeuralSpace
    branch_fields: ClassVar[dict[str, Field]] = {
        "perceptron_weight": Field(
            "weights of the nonlinear part", ("perceptron_entry",), np.float32
        ),
        "perceptron_unit": Field("size of a perceptron's shift in y, times its share"),
        "perceptron_input_unit": Field("unit in which the perceptrons see the regression's mean"),
    }
    set_fields: ClassVar[dict[str, Field]] = SeasonalMean.set_fields | {
        "perceptron_run": Field(
            "perceptron that was trained without it", ("sample",), np.int8, True
        ),
    }

    @classmethod
    def axes(
        cls, settings: Settings, recipe: Recipe, common: dict[str, list[str]]
    ) -> dict[str, list[str]]:
        axes = super().axes(settings, recipe, common)
        size = count_weights(count_inputs(settings, recipe.views))
        return axes | {
            "perceptron_entry": _weight_labels(size),
            "scale_term": [*axes["scale_term"], "nonlinear part"],
        }

    @cached_property
    def _layers(self) -> dict[tuple[int, int], list[Floats]]:
        """The layers of each (set, response) cell that has any. The others' weights are zero."""
        weights = self.parameters["perceptron_weight"]
        cells = zip(*np.nonzero(weights.any(axis=-1)), strict=True)
        return {
            cell: split_layers(
                weights[cell].astype(float).reshape(N_PERCEPTRONS, -1), self.space.n_inputs
            )
            for cell in cells
        }

    def _linear_mean(self, points: Floats) -> Floats:
        """Return the regression's mean without its constant, in the perceptrons' unit."""
        constant = self.parameters["fixed_slope"][..., :1]
        mean = self.fixed_part(points) + super().curve_part(points) - constant
        return divide(mean, self.parameters["perceptron_input_unit"][..., None])

    def _linear_slopes(self, points: Floats) -> Floats:
        """Return the slopes of `_linear_mean`, as (set, response, query, feature)."""
        slopes = self.parameters["fixed_slope"][..., self.space.products]
        waves = harmonics(points[..., -1], SLOPE_HARMONICS)[:, None]
        by_date = waves @ slopes.reshape(*slopes.shape[:2], -1, waves.shape[3]).mT
        return divide(by_date, self.parameters["perceptron_input_unit"][..., None, None])

    @cached_property
    def _last_outputs(self) -> LastResult:
        return LastResult()

    def perceptron_outputs(self, points: Floats) -> Floats:
        """Return each perceptron's outputs, as (set, response, perceptron, query, output)."""
        return self._last_outputs.keep(points, self._find_outputs)

    def _find_outputs(self, points: Floats) -> Floats:
        cells = self.parameters["perceptron_unit"].shape
        outputs = np.zeros((*cells, N_PERCEPTRONS, points.shape[1], 2))
        if not self._layers:
            return outputs
        common = self.space.common_inputs(points)
        linear_mean = self._linear_mean(points)
        for cell, layers in self._layers.items():
            outputs[cell] = run_layers(layers, join_inputs(common[cell[0]], linear_mean[cell]))[2]
        return outputs

    def perceptron_slopes(self, points: Floats, output: int) -> Floats:
        """Return an output's slopes along the features, directly and through the regression.

        The result is (set, response, perceptron, query, feature).
        """
        space = self.space
        common = space.common_inputs(points)
        linear_mean = self._linear_mean(points)
        of_levels = _softening_slope(space.levels(points))
        of_mean = _softening_slope(linear_mean)[..., None] * self._linear_slopes(points)
        slopes = np.zeros((*of_mean.shape[:2], N_PERCEPTRONS, *of_mean.shape[2:]))
        for cell, layers in self._layers.items():
            first, second, _ = run_layers(layers, join_inputs(common[cell[0]], linear_mean[cell]))
            along_second = layers[2][:, None, 1:, output] * (second > 0)
            along_first = along_second @ layers[1][:, 1:].mT * (first > 0)
            along_inputs = along_first @ layers[0][:, _N_WAVES:].mT
            slopes[cell] = along_inputs[..., -1:] * of_mean[cell]
            slopes[cell][..., space.seen_features] += along_inputs[..., :-1] * of_levels[cell[0]]
        return slopes

    def _average(self, points: Floats, by_perceptron: Floats) -> Floats:
        """Average (set, response, perceptron, query, any) values over the perceptrons."""
        return np.sum(
            by_perceptron * self.space.perceptron_shares(points)[:, None, ..., None], axis=2
        )

    def _gradient(self, points: Floats, output: int) -> Floats:
        slopes = self._average(points, self.perceptron_slopes(points, output))
        return self.space.pull_back(points, slopes)

    def curve_part(self, points: Floats) -> Floats:
        shift = self._average(points, self.perceptron_outputs(points))[..., SHIFT]
        return super().curve_part(points) + self.parameters["perceptron_unit"][..., None] * shift

    def curve_slopes(self, points: Floats) -> Floats:
        unit = self.parameters["perceptron_unit"][..., None, None]
        return super().curve_slopes(points) + unit * self._gradient(points, SHIFT)

    def scale_terms(self, points: Floats) -> Floats:
        spread = self._average(points, self.perceptron_outputs(points))[..., [SPREAD]]
        linear = super().scale_terms(points).repeat(spread.shape[1], axis=1)
        return np.concatenate([linear, spread], axis=-1)

    def scale_term_slopes(self, points: Floats, factors: Floats) -> Floats:
        linear = super().scale_term_slopes(points, factors[..., :-1])
        return linear + factors[..., -1:] * self._gradient(points, SPREAD)

    def posterior(self, noise: Floats) -> "NeuralPosterior":
        return NeuralPosterior(self, noise)


class NeuralPosterior(SeasonalPosterior):
    """The regression's posterior, plus how far the perceptrons disagree."""

    def __init__(self, mean: NeuralMean, noise: Floats) -> None:
        super().__init__(mean, noise)
        self.mean = mean
        parameters = mean.parameters
        # The perceptrons' variance holds the samples' dependence, as "kernel_unit" does.
        self.factor = divide(parameters["perceptron_unit"] ** 2, parameters["kernel_unit"])[
            ..., None
        ]

    def variance(self, points: Floats) -> Floats:
        shifts = self.mean.perceptron_outputs(points)[..., SHIFT]
        return super().variance(points) + self.factor * shifts.var(axis=2, ddof=1)

    def slope_variances(self, point: Floats) -> Floats:
        slopes = self.mean.perceptron_slopes(point, SHIFT)
        each = [self.space.pull_back(point, slopes[:, :, k])[:, :, 0] for k in range(N_PERCEPTRONS)]
        return super().slope_variances(point) + self.factor * np.var(each, axis=0, ddof=1)

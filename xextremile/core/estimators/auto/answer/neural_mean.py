"""A seasonal mean with a nonlinear part, for fits with many samples.

A river's answer to rain depends on how wet its basin is, and no sum of slopes can say so. Here a
few perceptrons, which are small neural networks, see the seasonal regression's features and the
time of year. Each gives a shift of the mean, and one more term for the scale. Each was trained
without one run of years, and a new sample gets their average.
"""

from typing import ClassVar

import numpy as np

from ....annual_cycle import harmonics
from ....arrays import Floats, divide
from ....engine.batches import Batch
from ....engine.fit_context import CurveBlock
from ....engine.fit_inputs import Settings
from ....engine.stages import Field
from .parameters import Recipe
from .seasonal_mean import SeasonalMean, SeasonalPosterior, SeasonalSpace

N_PERCEPTRONS = 4
WIDTH = 48  # The units in each of the two hidden layers.
INPUT_HARMONICS = 2
SHIFT, SPREAD = range(2)  # The outputs.
_NEW = -1  # In place of a training sample's run of years.


def layer_shapes(n_features: int) -> list[tuple[int, int]]:
    """Return each layer's (input, output) shape. The first input of each is a one."""
    return [(1 + 2 * INPUT_HARMONICS + n_features, WIDTH), (1 + WIDTH, WIDTH), (1 + WIDTH, 2)]


def split_layers(weights: Floats, n_features: int) -> list[Floats]:
    """Return views of the layers that lie one after another along the last axis."""
    shapes = layer_shapes(n_features)
    ends = np.cumsum([rows * columns for rows, columns in shapes])
    parts = np.split(weights, ends[:-1], axis=-1)
    return [
        part.reshape(*part.shape[:-1], *shape) for part, shape in zip(parts, shapes, strict=True)
    ]


def run_layers(layers: list[Floats], inputs: Floats) -> tuple[Floats, Floats, Floats]:
    """Return both hidden layers and the outputs, for (..., sample, input) inputs."""
    first = np.maximum(inputs @ layers[0], 0)
    second = np.maximum(first @ layers[1][..., 1:, :] + layers[1][..., :1, :], 0)
    return first, second, second @ layers[2][..., 1:, :] + layers[2][..., :1, :]


class NeuralSpace(SeasonalSpace):
    """Its points also say which perceptron, if any, was trained without that sample."""

    def gather_points(self, samples: Batch | CurveBlock) -> Floats:
        points = super().gather_points(samples)
        runs = self.fit["network_run"]
        if isinstance(samples, CurveBlock):
            runs = np.where(samples.own >= 0, np.take_along_axis(runs, samples.own, axis=1), _NEW)
        return np.concatenate([points[..., :-1], runs[..., None], points[..., -1:]], axis=-1)

    def levels(self, points: Floats) -> Floats:
        """Return the features with their annual cycles but without their means, standardised."""
        cycles = self.cycles(points) - self.fit["feature_cycle"][:, :1]
        return self.anomalies(points) + cycles * self.fit["feature_factor"][:, None]

    def perceptron_inputs(self, points: Floats) -> Floats:
        """Return a one, the harmonics and the features, as (set, query, input).

        The inverse hyperbolic sine keeps a few storms from deciding everything.
        """
        waves = harmonics(points[..., -1], INPUT_HARMONICS)
        return np.concatenate([waves, np.arcsinh(self.levels(points))], axis=-1)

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
        "network_weight": Field("weights of the nonlinear part", ("network_entry",), np.float32),
        "network_unit": Field("size of a perceptron's shift in y, times its share"),
    }
    set_fields: ClassVar[dict[str, Field]] = SeasonalMean.set_fields | {
        "network_run": Field("perceptron that was trained without it", ("sample",), np.int8, True),
    }

    @classmethod
    def axes(
        cls, settings: Settings, recipe: Recipe, common: dict[str, list[str]]
    ) -> dict[str, list[str]]:
        axes = super().axes(settings, recipe, common)
        size = sum(rows * columns for rows, columns in layer_shapes(len(axes["feature"])))
        return axes | {
            "network_entry": [str(entry) for entry in range(N_PERCEPTRONS * size)],
            "scale_term": [*axes["scale_term"], "nonlinear part"],
        }

    def _trained_cells(self) -> list[tuple[int, int]]:
        """List the (set, response) cells that have perceptrons. The others' weights are zero."""
        return [*zip(*np.nonzero(self.parameters["network_weight"].any(axis=-1)), strict=True)]

    def _layers(self, cell: tuple[int, int]) -> list[Floats]:
        weights = self.parameters["network_weight"][cell].astype(float).reshape(N_PERCEPTRONS, -1)
        return split_layers(weights, self.space.fit["feature_factor"].shape[1])

    def perceptron_outputs(self, points: Floats) -> Floats:
        """Return each perceptron's outputs, as (set, response, perceptron, query, output)."""
        cells = self.parameters["network_unit"].shape
        outputs = np.zeros((*cells, N_PERCEPTRONS, points.shape[1], 2))
        trained = self._trained_cells()
        inputs = self.space.perceptron_inputs(points) if trained else np.zeros(0)
        for cell in trained:
            outputs[cell] = run_layers(self._layers(cell), inputs[cell[0]])[2]
        return outputs

    def perceptron_slopes(self, points: Floats, output: int) -> Floats:
        """Return an output's slopes along the features.

        The result is (set, response, perceptron, query, feature).
        """
        inputs = self.space.perceptron_inputs(points)
        n_waves = 1 + 2 * INPUT_HARMONICS
        cells = self.parameters["network_unit"].shape
        slopes = np.zeros((*cells, N_PERCEPTRONS, points.shape[1], inputs.shape[2] - n_waves))
        for cell in self._trained_cells():
            layers = self._layers(cell)
            first, second, _ = run_layers(layers, inputs[cell[0]])
            along_second = layers[2][:, None, 1:, output] * (second > 0)
            along_first = along_second @ layers[1][:, 1:].mT * (first > 0)
            slopes[cell] = along_first @ layers[0][:, n_waves:].mT
        return slopes / np.hypot(1, self.space.levels(points))[:, None, None]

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
        return super().curve_part(points) + self.parameters["network_unit"][..., None] * shift

    def curve_slopes(self, points: Floats) -> Floats:
        unit = self.parameters["network_unit"][..., None, None]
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
        self.factor = divide(parameters["network_unit"] ** 2, parameters["kernel_unit"])[..., None]

    def variance(self, points: Floats) -> Floats:
        shifts = self.mean.perceptron_outputs(points)[..., SHIFT]
        return super().variance(points) + self.factor * shifts.var(axis=2, ddof=1)

    def slope_variances(self, point: Floats) -> Floats:
        slopes = self.mean.perceptron_slopes(point, SHIFT)
        each = [self.space.pull_back(point, slopes[:, :, k])[:, :, 0] for k in range(N_PERCEPTRONS)]
        return super().slope_variances(point) + self.factor * np.var(each, axis=0, ddof=1)

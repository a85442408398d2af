"""The fit of a seasonal mean with a nonlinear part, whose form `answer.neural_mean` gives.

The perceptrons are trained on the regression's held-out errors. Their own held-out shifts then
decide their share, which is zero unless they clearly help.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Arrays, Flags, Floats, Ints, divide
from ....engine.holdout import Holdout
from ..answer.neural_mean import (
    N_PERCEPTRONS,
    SHIFT,
    NeuralSpace,
    count_weights,
    join_inputs,
    run_layers,
)
from . import perceptron_training, tuning
from .mean_fitter import MeanFit
from .seasonal_mean import SeasonalFitter

_LEAST_SPREAD = 1e-3  # Of a standardised input. The weights' single precision would swamp less.


class _Perceptrons(NamedTuple):
    """One cell's perceptrons. Shifts are in the units of the standardised y, with their share."""

    weights: Floats
    unit: float
    fitted: Floats
    held_out: Floats


def _runs(holdout: Holdout) -> Ints:
    """Return the number of the perceptron that is trained without each sample of one set."""
    units = holdout.units()
    return units * N_PERCEPTRONS // (units.max() + 1)


def _whitening(inputs: Floats) -> Floats:
    """Return the matrix that prepares the inputs, whose first is a one and last is the regression.

    The others are taken less their line in the regression's mean, which leaves what is news beside
    it, such as the rise that it expects. Then all are standardised, and their variances are evened.
    Faded means are nearly alike, and what matters is often in their differences.
    """
    ends = [0, -1]
    news = np.eye(inputs.shape[1])
    news[ends, 1:-1] = -np.linalg.lstsq(inputs[:, ends], inputs[:, 1:-1])[0]
    values = inputs @ news[:, 1:]
    centres = values.mean(axis=0)
    spreads = values.std(axis=0)
    factors = divide(1.0, spreads * (spreads > _LEAST_SPREAD))
    standard = (values - centres) * factors
    variances, axes = np.linalg.eigh(standard.T @ standard / len(inputs))
    evening = (axes / (variances + tuning.WHITENING_RIDGE) ** tuning.WHITENING_POWER) @ axes.T
    matrix = np.eye(inputs.shape[1])
    matrix[1:, 1:] = factors[:, None] * evening
    matrix[0, 1:] = -centres @ matrix[1:, 1:]
    return news @ matrix


def _sort_inputs(whitening: Floats, inputs: Floats, errors: Floats) -> Floats:
    """Put the prepared inputs in an order that the data decide. The one stays first.

    Each place has its own starting weights, so the order in which a user happens to list the
    predictors would otherwise change the fit.
    """
    prepared = perceptron_training.round_for_training(inputs @ whitening[:, 1:])
    sizes = np.abs(perceptron_training.round_for_training(errors))
    order = np.argsort(sizes.astype(float) @ prepared, kind="stable")
    return whitening[:, np.append(0, 1 + order)]


def _share(shifts: Floats, errors: Floats, holdout: Holdout) -> float:
    """Return the share of the perceptrons' shift, from how the errors go with the held-out shifts.

    It rests on their regression slope, and rises from nothing as that slope's t statistic passes
    what chance gives.
    """
    products = (shifts - shifts.mean()) * errors
    variance = products.size * products.var() * holdout.design_effect(products[None, None]).item()
    t = float(divide(products.sum(), np.sqrt(variance)))
    if t <= tuning.CHANCE_T:
        return 0.0
    slope = float(products.mean() / shifts.var())
    return min(tuning.ENSEMBLE_GAIN * slope, 1.0) * min(t / tuning.CHANCE_T - 1, 1.0)


def _fit_perceptrons(
    inputs: Floats, model_inputs: Floats, errors: Floats, runs: Ints, holdout: Holdout
) -> _Perceptrons | None:
    """Train one cell's perceptrons, or give up as soon as their held-out shifts show no gain.

    They learn from `inputs` with the regression's held-out mean, which is as noisy as that of a new
    sample. That mean betrays how its own years differ from the rest, though. So they are judged on
    `model_inputs`, which have the mean that the model will give them.
    """
    is_training = np.array([holdout.apart_from(runs == run) for run in range(N_PERCEPTRONS)])
    unit = float(errors.std())
    if unit < 1e-9 or is_training.sum(axis=1).min() < tuning.PERCEPTRON_BATCH:
        return None
    whitening = _sort_inputs(_whitening(inputs), inputs, errors / unit)
    seen = perceptron_training.round_for_training(inputs @ whitening)
    judged = perceptron_training.round_for_training(model_inputs @ whitening)
    targets = perceptron_training.round_for_training(errors / unit)
    for layers in perceptron_training.train(seen, targets, is_training):
        shifts = run_layers(layers, judged)[2][..., SHIFT].astype(float)
        held_out = shifts[runs, np.arange(len(runs))]
        share = _share(held_out, targets.astype(float), holdout)
        if not share:
            return None
    layers = [whitening @ layers[0], *layers[1:]]
    weights = np.concatenate([layer.reshape(N_PERCEPTRONS, -1) for layer in layers], axis=1)
    unit *= share
    return _Perceptrons(weights.ravel(), unit, unit * shifts.mean(axis=0), unit * held_out)


class NeuralFitter(SeasonalFitter):
    """Fits a `NeuralMean`."""

    space: NeuralSpace
    has_centred_errors = False  # The CRPS puts a shift nearer to the median than to the mean.

    @classmethod
    def sample_parameters(cls, holdout: Holdout) -> Arrays:
        sets = np.arange(len(holdout.position))[:, None]
        return {"perceptron_run": np.array([_runs(holdout.select_sets(s)) for s in sets], np.int8)}

    def fit_mean(self, noise: Floats, design_effect: Floats) -> MeanFit:
        linear = super().fit_mean(noise, design_effect)
        cells = self.y.shape[:2]
        size = count_weights(self.space.n_inputs)
        linear.coefficients["perceptron_unit"] = np.zeros(cells)
        linear.coefficients["perceptron_input_unit"] = np.ones(cells)
        linear.parameters["perceptron_weight"] = np.zeros((*cells, size), dtype=np.float32)
        return linear

    def add_nonlinear_part(self, found: MeanFit, cells: Flags) -> None:
        space = self.space
        common = space.common_inputs(space.points)
        for s, r in zip(*np.nonzero(cells), strict=True):
            holdout = space.fit.batch.holdout.select_sets(np.array([s]))
            errors = self.y[s, r] - found.held_out[s, r]
            constant = found.coefficients["fixed_slope"][s, r, 0]
            inputs = join_inputs(common[s], found.held_out[s, r] - constant)
            model_inputs = join_inputs(common[s], found.fitted[s, r] - constant)
            runs = space.fit["perceptron_run"][s]
            perceptrons = _fit_perceptrons(inputs, model_inputs, errors, runs, holdout)
            if perceptrons is not None:
                found.parameters["perceptron_weight"][s, r] = perceptrons.weights
                found.coefficients["perceptron_unit"][s, r] = perceptrons.unit
                found.fitted[s, r] += perceptrons.fitted
                found.held_out[s, r] += perceptrons.held_out

    def scale_term_owners(self) -> Ints:
        return np.append(super().scale_term_owners(), -1)

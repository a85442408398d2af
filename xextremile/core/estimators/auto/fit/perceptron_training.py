"""Training one cell's perceptrons, whose form `answer.neural_mean` gives.

Each perceptron gives the centre and the spread of a logistic distribution for the regression's
errors, and minimises its CRPS by AdamW. They take their steps together, each on its own samples.

Small differences grow during training. So the inputs are rounded first, and the random numbers are
always the same: the same data then give the same perceptrons, whatever the chunks.
"""

from collections.abc import Iterator

import numpy as np

from ....arrays import Flags, Floats
from ....distributions.open_bounds import exp_then_linear
from ..answer.neural_mean import (
    N_PERCEPTRONS,
    SHIFT,
    SPREAD,
    layer_shapes,
    run_layers,
    split_layers,
)
from . import tuning

_STEP = 2.0**-10  # To which standardised inputs are rounded.
_LOGISTIC_SCALE = 0.4  # Of the errors' standard deviation. It is where the spread starts.
_MOMENTUM = 0.9
_SQUARES_MEMORY = 0.99
_WARM_UP = 0.1  # The share of the steps over which the learning rate rises.


def round_for_training(values: Floats) -> Floats:
    """Round standardised values, so that errors of rounding cannot change a perceptron."""
    return (np.round(values / _STEP) * _STEP).astype(np.float32)


def _find_gradient(
    layers: list[Floats], inputs: Floats, errors: Floats, gradient: list[Floats]
) -> None:
    """Write the gradient of the CRPS, summed over (perceptron, sample) samples, for each layer."""
    first, second, outputs = run_layers(layers, inputs)
    spread = _LOGISTIC_SCALE * exp_then_linear(outputs[..., SPREAD]) + 1e-3
    z = (errors - outputs[..., SHIFT]) / spread
    # The CRPS is spread * (|z| + 2 log(1 + exp(-|z|)) - 1).
    size = np.abs(z)
    tail = np.exp(-size)
    pull = (1 - tail) / (1 + tail)
    back = np.empty(outputs.shape, dtype=np.float32)
    back[..., SHIFT] = -np.sign(z) * pull
    along_spread = size * (1 - pull) + 2 * np.log1p(tail) - 1
    back[..., SPREAD] = along_spread * np.minimum(spread, _LOGISTIC_SCALE)
    ones = np.ones((1, errors.shape[1]), dtype=np.float32)
    for number, below in ((2, second), (1, first)):
        np.matmul(ones, back, out=gradient[number][:, :1])
        np.matmul(below.mT, back, out=gradient[number][:, 1:])
        back = back @ layers[number][:, 1:].mT
        back *= below > 0
    np.matmul(inputs.mT, back, out=gradient[0])


def train(inputs: Floats, errors: Floats, is_training: Flags) -> Iterator[list[Floats]]:
    """Train on rounded (sample, input) inputs, with (perceptron, sample) flags for what each sees.

    It yields the layers twice: early on, so that the caller may give up, and at the end.
    """
    rng = np.random.default_rng(0)
    n_inputs = inputs.shape[1]
    starts = [
        rng.uniform(-1, 1, (N_PERCEPTRONS, rows * columns)) / np.sqrt(rows)
        for rows, columns in layer_shapes(n_inputs)
    ]
    weights = np.concatenate(starts, axis=1).astype(np.float32)
    gradient, momentum, squares = np.zeros((3, *weights.shape), dtype=np.float32)
    layers = split_layers(weights, n_inputs)
    gradient_layers = split_layers(gradient, n_inputs)

    steps = tuning.PERCEPTRON_STEPS
    shape = steps, tuning.PERCEPTRON_BATCH
    batches = np.stack([rng.choice(np.flatnonzero(own), shape) for own in is_training], axis=1)
    for step, rows in enumerate(batches, start=1):
        _find_gradient(layers, inputs[rows], errors[rows], gradient_layers)
        momentum += (1 - _MOMENTUM) * (gradient - momentum)
        squares += (1 - _SQUARES_MEMORY) * (gradient * gradient - squares)
        rate = tuning.LEARNING_RATE * min(step / (_WARM_UP * steps), 1) * (1 - step / (steps + 1))
        weights *= 1 - rate * tuning.WEIGHT_DECAY
        weights -= rate * (1 - _SQUARES_MEMORY**step) ** 0.5 * momentum / (np.sqrt(squares) + 1e-6)
        if step in (int(tuning.FIRST_LOOK * steps), steps):
            yield layers

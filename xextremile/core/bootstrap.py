"""Confidence intervals from a residual bootstrap that repeats all of the tuning.

Resampling curves would put copies of a curve among its own neighbours, and leave-one-out tuning
would then choose the narrowest bandwidth. So the curves stay fixed, and each resample is a new
response: the fitted location plus the fitted scale times resampled residuals.
"""

from dataclasses import replace

import numpy as np

from . import location_scale
from .answers import NewCurves, answer, predict_cells
from .arrays import Arrays, Floats, Ints
from .batches import Settings, responses_per_batch
from .fit import Fit, advance
from .fitting import estimator

_FROM_THE_CURVES = ("scores", "eigenvalues", "basis")


def resample_indices(n: int, n_resamples: int, block_length: int, seed: int) -> Ints:
    """Circular blocks, as (resample, sample). They depend on nothing but the arguments."""
    length = min(block_length, n // 2)
    starts = np.random.default_rng(seed).integers(n, size=(n_resamples, -(-n // length), 1))
    return (starts + np.arange(length)).reshape(n_resamples, -1)[:, :n] % n


def _with_responses(fit: Fit, raw_y: Floats, like: int) -> Fit:
    found = {name: fit[name] for name in _FROM_THE_CURVES if name in fit.found}
    if fit.options.cdf_bandwidth_given:
        found["cdf_bandwidth"] = fit["cdf_bandwidth"][:, [like]].repeat(raw_y.shape[1], axis=1)
    return replace(fit, batch=fit.batch.with_responses(raw_y, like), found=found)


def _replicates(
    fit: Fit, world: Fit, r: int, new: NewCurves, levels: tuple[float, ...], indices: Ints
) -> Floats:
    """Response `r` of a single set, refitted on each resample: (resample, query, level)."""
    residuals = location_scale.standardised_residuals(world)[0, r]
    noise = world["loo_scale"][0, r] * (residuals - residuals.mean())[indices]
    responses = fit.batch.y_centre[0, r] + fit.batch.y_scale[0, r] * (world["smooth"][0, r] + noise)
    tuning = estimator(fit.options.method, fit.batch.equal_curves).stages(fit.options)
    step, pieces = responses_per_batch(fit.batch.n), []
    for start in range(0, len(responses), step):
        refit = advance(_with_responses(fit, responses[None, start : start + step], r), tuning)
        pieces.append(predict_cells(refit, new, levels)[0])
    return np.concatenate(pieces)


def _world(fit: Fit) -> Fit:
    """The location-scale fit from which responses are simulated, whatever the method."""
    if fit.options.method != "location_scale" or fit.batch.equal_curves:
        fit = advance(fit, location_scale.stages(fit.options))
    training = NewCurves(fit.batch.curves, fit["scores"])
    mean = training.map(fit, lambda queries, rows: location_scale.predict(fit, queries, (0.5,)))
    return fit.adding({"smooth": mean[..., 0]})


def interval(
    block: Arrays,
    settings: Settings,
    levels: tuple[float, ...],
    confidence: float,
    n_resamples: int,
    block_length: int,
    seed: int,
) -> Arrays:
    """The lower and the upper bound, as (set, response, query, level, 2)."""

    def bounds(fit: Fit, new: NewCurves) -> Floats:
        world, estimate = _world(fit), predict_cells(fit, new, levels)
        indices = resample_indices(fit.batch.n, n_resamples, block_length, seed)
        result = np.empty((*estimate.shape, 2))
        for r in range(estimate.shape[1]):
            replicates = _replicates(fit, world, r, new, levels, indices)
            errors = replicates - replicates.mean(axis=0)
            high, low = np.quantile(errors, [(1 + confidence) / 2, (1 - confidence) / 2], axis=0)
            result[0, r] = np.stack([estimate[0, r] - high, estimate[0, r] - low], axis=-1)
        return result

    return answer(block, settings, (len(levels), 2), bounds, singly=True)

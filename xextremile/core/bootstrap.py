"""Confidence intervals from a residual bootstrap that repeats all of the tuning.

Resampling curves would put copies of a curve among its own neighbours, and leave-one-out tuning
would then choose the narrowest bandwidth. So the curves stay fixed, and each resample is a new
response from a location-scale world whose extremiles are known. The refits' distance from those
extremiles, bias included, is the interval's half width.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import location_scale
from .answers import NewCurves, answer, predict_cells
from .arrays import Arrays, Floats, Ints
from .batches import Settings, responses_per_batch
from .fit import Fit, Queries, advance
from .fitting import estimator
from .levels import sample_extremiles
from .neighborhoods import radii, usable_scores

_FROM_THE_CURVES = ("scores", "eigenvalues", "basis")
# The fit shrinks weak components away, and a world without them is too easy to estimate. Least
# squares on the residuals restores them, but with its own noise; the world lies halfway.
_RESTORED_SHARE = 0.5


class Resampling(NamedTuple):
    confidence: float
    n_resamples: int
    block_length: int
    n_series: int  # Pooled samples are this many series, interleaved. Blocks run along each.
    seed: int

    def indices(self, samples: Ints) -> Ints:
        """Circular blocks, as (resample, sample). Cells with the same samples get the same."""
        n, rng = len(samples), np.random.default_rng(self.seed)
        length = min(self.block_length, n // 2)
        starts = rng.integers(n, size=(self.n_resamples, -(-n // length), 1))
        picks = (starts + np.arange(length)).reshape(self.n_resamples, -1)[:, :n] % n
        in_series = np.argsort(samples % self.n_series, kind="stable")
        return in_series[picks][:, np.argsort(in_series)]


class _World(NamedTuple):
    """For one set of curves, in the units of y. Each array leads with the response."""

    location: Floats  # (response, sample)
    scale: Floats  # (response, sample)
    residuals: Floats  # (response, sample)
    extremiles: Floats  # (response, query, level)


def _untuned(fit: Fit) -> Fit:
    return replace(fit, found={name: fit[name] for name in _FROM_THE_CURVES if name in fit.found})


def _world(fit: Fit, new: NewCurves, levels: tuple[float, ...]) -> _World:
    if fit.options.method != "location_scale" or fit.batch.equal_curves:
        fit = advance(_untuned(fit), location_scale.stages(fit.options))

    def smooth(queries: Queries, rows: slice) -> Floats:
        return np.stack(location_scale.location_and_scale(fit, queries, radii(fit, queries)), -1)

    batch = fit.batch
    location = NewCurves(batch.curves, fit["scores"]).map(fit, smooth)[0, ..., 0]
    new_location, new_scale = np.moveaxis(new.map(fit, smooth)[0], -1, 0)
    scores = usable_scores(fit, fit.design)[0, :, : batch.n // 4]
    slopes = _RESTORED_SHARE * np.linalg.lstsq(scores, (batch.y[0] - location).T)[0].T
    location = location + slopes @ scores.T
    new_location = new_location + slopes @ fit.design_of(new.scores)[0, :, 1 : 1 + len(scores.T)].T
    residuals = location_scale.standardised_residuals(fit)[0]
    residuals = residuals - residuals.mean(axis=-1, keepdims=True)
    shape = sample_extremiles(residuals, levels)[:, None]
    return _World(
        (batch.y_centre + batch.y_scale * location)[0],
        (batch.y_scale * fit["loo_scale"])[0],
        residuals,
        batch.in_y_units(new_location[..., None] + new_scale[..., None] * shape)[0],
    )


def _with_responses(fit: Fit, raw_y: Floats, like: int) -> Fit:
    found = _untuned(fit).found
    if fit.options.cdf_bandwidth_given:
        found["cdf_bandwidth"] = fit["cdf_bandwidth"][:, [like]].repeat(raw_y.shape[1], axis=1)
    return replace(fit, batch=fit.batch.with_responses(raw_y, like), found=found)


def _refit(
    fit: Fit, responses: Floats, like: int, new: NewCurves, levels: tuple[float, ...]
) -> Floats:
    """The estimates from each of these responses, as (resample, query, level)."""
    tuning = estimator(fit.options.method, fit.batch.equal_curves).stages(fit.options)
    step, pieces = responses_per_batch(fit.batch.n), []
    for start in range(0, len(responses), step):
        refit = advance(_with_responses(fit, responses[None, start : start + step], like), tuning)
        pieces.append(predict_cells(refit, new, levels)[0])
    return np.concatenate(pieces)


def interval(
    block: Arrays, settings: Settings, levels: tuple[float, ...], resampling: Resampling
) -> Arrays:
    """The lower and the upper bound, as (set, response, query, level, 2)."""

    def bounds(fit: Fit, new: NewCurves) -> Floats:
        world, estimate = _world(fit, new, levels), predict_cells(fit, new, levels)
        indices, reach = resampling.indices(fit.batch.samples[0]), np.empty(estimate.shape)
        for r, (location, scale, residuals, truth) in enumerate(zip(*world, strict=True)):
            errors = _refit(fit, location + scale * residuals[indices], r, new, levels) - truth
            # Of B errors, the k-th smallest exceeds a new one with probability k / (B + 1).
            reach[0, r] = np.quantile(abs(errors), resampling.confidence, axis=0, method="weibull")
        return np.stack([estimate - reach, estimate + reach], axis=-1)

    return answer(block, settings, (len(levels), 2), bounds, singly=True)

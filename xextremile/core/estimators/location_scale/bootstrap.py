"""Confidence intervals from a residual bootstrap that repeats all of the tuning.

Resampling curves would put copies of a curve among its own neighbours, and leave-one-out tuning
would then choose the narrowest bandwidth. So the curves stay fixed, and each resample is a new
response from a location-scale world whose extremiles are known. The refits' distance from those
extremiles, bias included, is the interval's half width.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...distributions.levels import sample_extremiles
from ...engine import fpca
from ...engine.batches import responses_per_batch
from ...engine.distances import NewCurves
from ...engine.estimator_protocol import Estimator
from ...engine.fit_context import CurveBlock, Fit
from ...engine.resampling import Resampling
from ...engine.stages import advance
from ...options import Levels
from .mean_and_scale import MeanAndScale, standardised_residuals

_FROM_THE_CURVES = ("scores", "eigenvalues", "basis")
# The fit shrinks weak components away, and a world without them is too easy to estimate. Least
# squares on the residuals restores them, but with its own noise; the world lies halfway.
_RESTORED_SHARE = 0.5
_SAMPLES_PER_RESTORED_COMPONENT = 4


class _World(NamedTuple):
    """The fit that resamples take as true. Arrays are in y's units, and lead with the response."""

    location: Floats  # (response, sample)
    scale: Floats  # (response, sample)
    residuals: Floats  # (response, sample)
    extremiles: Floats  # (response, query, level)


def _untuned(fit: Fit) -> Fit:
    found = {name: fit[name] for name in _FROM_THE_CURVES if name in fit.found}
    return Fit(fit.batch, fit.settings, found)


def _world(model: MeanAndScale, fit: Fit, new: NewCurves, levels: Levels) -> _World:
    def smooth(queries: CurveBlock, rows: slice) -> Floats:
        return np.stack(model.evaluate(fit, queries), axis=-1)

    batch = fit.batch
    training = NewCurves(batch.curves, batch.covariates)
    location = training.map(fit, smooth)[0, ..., 0]
    new_location, new_scale = np.moveaxis(new.map(fit, smooth)[0], -1, 0)

    restored = slice(batch.n // _SAMPLES_PER_RESTORED_COMPONENT)
    scores = fpca.usable_scores(fit, fit.design)[0, :, restored]
    new_scores = (fpca.project_curves(fit, new.curves) * fit.inverse_sd)[0, :, restored]
    slopes = _RESTORED_SHARE * np.linalg.lstsq(scores, (batch.y[0] - location).T)[0].T
    location = location + slopes @ scores.T
    new_location = new_location + slopes @ new_scores.T

    residuals = standardised_residuals(fit)[0]
    residuals = residuals - residuals.mean(axis=-1, keepdims=True)
    of_residuals = sample_extremiles(residuals, levels)[:, None]
    return _World(
        location=(batch.y_centre + batch.y_scale * location)[0],
        scale=(batch.y_scale * fit["loo_scale"])[0],
        residuals=residuals,
        extremiles=batch.unstandardise(
            new_location[..., None] + new_scale[..., None] * of_residuals
        )[0],
    )


def _estimates(estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels) -> Floats:
    values = new.map(fit, lambda queries, _: estimator.predict(fit, queries, levels))
    return fit.batch.unstandardise(values)


def _replace_responses(fit: Fit, raw_y: Floats, like: int) -> Fit:
    found = _untuned(fit).found
    if fit.options.cdf_bandwidth_given:
        found["cdf_bandwidth"] = fit["cdf_bandwidth"][:, [like]].repeat(raw_y.shape[1], axis=1)
    return Fit(fit.batch.replace_responses(raw_y, like), fit.settings, found)


def interval(
    world_model: MeanAndScale,
    estimator: Estimator,
    fit: Fit,
    new: NewCurves,
    levels: Levels,
    resampling: Resampling,
    *,
    is_fitted: bool = False,
) -> Floats:
    """Return what `Estimator.interval` does. With `is_fitted`, the fit holds the world's fields."""
    tuned = fit if is_fitted else advance(_untuned(fit), world_model.stages())
    world = _world(world_model, tuned, new, levels)
    estimate = _estimates(estimator, fit, new, levels)
    indices = resampling.indices(fit.batch.holdout, fit.batch.samples[0], fit.settings.n_series)
    tuning = estimator.stages(fit.settings)
    step = responses_per_batch(fit.batch.n)
    reach = np.empty(estimate.shape)
    for r, (location, scale, residuals, truth) in enumerate(zip(*world, strict=True)):
        responses = location + scale * residuals[indices]
        errors = []
        for start in range(0, len(responses), step):
            refit = advance(
                _replace_responses(fit, responses[None, start : start + step], r), tuning
            )
            errors.append(np.abs(_estimates(estimator, refit, new, levels)[0] - truth))
        # Of B errors, the k-th smallest exceeds a new one with probability k / (B + 1).
        reach[0, r] = np.quantile(
            np.concatenate(errors), resampling.confidence, 0, method="weibull"
        )
    return np.stack([estimate - reach, estimate + reach], axis=-1)

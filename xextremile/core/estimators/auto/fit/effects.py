"""The slopes of the covariates in `effects`: by generalised least squares, and then shared.

The mean is fitted with all covariates' slopes left free. They are then linear in y, b = L'y, which
gives their covariance. For a scale, b solves L' (y exp(-b'z))^p = 0. With p = 1/4 that is nearly
as efficient as the logarithm, and allows zeros. Of a count only the mean scales, so there p = 1.
"""

import numpy as np
from scipy import special

from ....annual_cycle import harmonics
from ....arrays import Arrays, Floats, divide
from ....distributions import rounding
from ....engine import fpca
from ....engine.fit_context import Fit
from ..answer.effects import Effects
from ..answer.parameters import Recipe
from . import regions, tuning
from .branch import FittedBranch

_POWER = 1 / 4
_LEAST_GAIN = 0.9  # The share of a true slope that the estimate recovers: L'z, which should be 1.
_NEWTON_STEPS = 8
_SEASON_HARMONICS = 2
_LEAST_FREEDOM = 3  # With fewer, t has no variance.


def _powers(fit: Fit) -> Floats:
    """Return p, as (set, response, 1)."""
    steps = rounding.choose_steps(fit.batch.raw_y, fit.options.resolution)
    is_count = rounding.drop_fine_steps(steps, fit.batch.y_scale[..., 0]) > 0
    return np.where(is_count, 1, _POWER)[..., None]


def linked(fit: Fit) -> Floats:
    """Return y on the scale on which its effects add up."""
    y = fit.batch.raw_y
    return y.clip(0) ** _powers(fit) if Effects(fit).is_scale else y


def estimate(fit: Fit, fitted: FittedBranch) -> Arrays:
    """Return the slopes and their covariance, from a fit to the `linked` y.

    A covariate that is constant, or a combination of others, has no slope of its own. Its variance
    is NaN.
    """
    effects = Effects(fit)
    branch = fitted.branch
    y = linked(fit)
    influence = fitted.influence[..., effects.points] * effects.factors[:, None]
    z = effects.values(fit.batch.covariates)
    is_identified = np.sum(influence * z[:, None], axis=2) > _LEAST_GAIN
    slopes = ((y - y.mean(axis=-1, keepdims=True))[:, :, None] @ influence)[:, :, 0]
    if effects.is_scale:
        power = _powers(fit)
        slopes = np.zeros(slopes.shape)
        for _ in range(_NEWTON_STEPS):
            adjusted = y * np.exp(-power * (slopes @ z.mT))
            relative = divide(adjusted, adjusted.mean(axis=-1, keepdims=True)) - 1
            slopes += (relative[:, :, None] @ influence)[:, :, 0] / power
        influence = influence * divide(1.0, power * y.mean(axis=-1, keepdims=True))[..., None]
    scales = branch.training_scales()
    terms = influence * scales[..., None]
    each = (terms[..., k] * fitted.residuals for k in range(len(effects.points)))
    dependence = np.concatenate(
        [fit.batch.holdout.design_effect(products) for products in each], axis=-1
    )
    # Bands take the slopes as normal, so they get the variance of Student's t.
    freedom = np.maximum(y.shape[2] / dependence - fitted.freedom[..., None], _LEAST_FREEDOM)
    spread = fitted.residuals.std(axis=-1, keepdims=True)
    errors = np.where(is_identified, spread * np.sqrt(dependence * freedom / (freedom - 2)), np.nan)
    covariance = terms.mT @ terms * errors[..., None] * errors[:, :, None]
    return {"effect_slope": slopes, "effect_covariance": covariance.reshape(*y.shape[:2], -1)}


def season_p_values(fit: Fit, held_out_mean: Floats) -> Floats:
    """Return the p-value that each effect is the same all year, as (set, response, effect).

    It is a score test: the errors of y0 should not go with the covariate times any harmonic.
    """
    effects = Effects(fit)
    batch = effects.adjusted.batch
    if batch.time_of_year is None:
        return np.ones(fit["effect_slope"].shape)
    errors = batch.y - held_out_mean
    waves = harmonics(batch.time_of_year, _SEASON_HARMONICS)[..., 1:]
    waves = fpca.orthonormalise((waves - waves.mean(axis=1, keepdims=True)).mT)
    statistics = np.zeros(fit["effect_slope"].shape)
    for k, z in enumerate(np.moveaxis(effects.values(fit.batch.covariates), -1, 0)):
        for wave in waves.swapaxes(0, 1):
            products = errors * (z * wave)[:, None]
            variance = np.vecdot(products, products) * batch.holdout.design_effect(products)[..., 0]
            statistics[..., k] += divide(products.sum(axis=-1) ** 2, variance)
    return special.chdtrc(2 * _SEASON_HARMONICS, statistics)


def variances(fit: Fit) -> Floats:
    """Return the variance of each effect's slope."""
    return np.diagonal(Effects(fit).covariance, axis1=2, axis2=3)


def _pooled(
    region: regions.Region, y: Floats, slope: Floats, variance: Floats, k: int
) -> tuple[Floats, Floats]:
    """Find one effect's empirical Bayes slope in each cell, and its variance over that alone.

    Cells whose y go together err together. Only the rest of their errors averages out, and only
    that rest can explain why their slopes differ.
    """
    donors = region.donors
    weights = region.nearness * (donors.effect_variance[:, k] > 0)
    total = 1 + weights.sum(axis=1)
    mean = (slope + weights @ donors.effect_slope[:, k]) / total
    common = divide(np.sum((y + weights @ donors.y) ** 2, axis=1), np.sum(y**2, axis=1))
    common = (common / total**2).clip(max=1)
    squares = np.vecdot(weights, (donors.effect_slope[:, k] - mean[:, None]) ** 2)
    observed = (squares + (slope - mean) ** 2) / total
    expected = (1 - common) * (variance + weights @ donors.effect_variance[:, k]) / total
    by_chance = (1 - common) * variance
    between = np.maximum(
        observed - expected, ((slope - mean) / tuning.OUTLYING_SLOPE) ** 2 - by_chance
    )
    share = divide(by_chance, by_chance + between.clip(0))
    # Morris's term: the share is itself in doubt.
    uncertainty = divide(2 * (share * (slope - mean)) ** 2 / np.maximum(total - 3, 1), variance)
    return slope + share * (mean - slope), common + (1 - share) * (1 - common) + uncertainty


def shared(fit: Fit, recipe: Recipe) -> Arrays:
    """Return the slopes of a fit, moved towards their region's as far as the cells prove alike."""
    adjusted = Effects(fit).adjusted
    alone = variances(fit)
    slopes = fit["effect_slope"].copy()
    ratios = np.ones(alone.shape)
    y = regions.pad_outcomes(adjusted)
    for region in regions.find_regions(adjusted, recipe):
        for k in range(alone.shape[2]):
            at = region.cells, k
            slopes[at], ratios[at] = _pooled(region, y[region.cells], slopes[at], alone[at], k)
    factors = np.sqrt(ratios[..., None] * ratios[:, :, None]).reshape(*alone.shape[:2], -1)
    return {"effect_slope": slopes, "effect_covariance": fit["effect_covariance"] * factors}


def importances(fit: Fit, of_adjusted: Floats) -> Floats:
    """Return each predictor's share in the variance of y, from the shares in that of y0."""
    effects = Effects(fit)
    batch = fit.batch
    features = fit.settings.features
    shares = of_adjusted * (effects.adjusted.batch.y_scale / batch.y_unit) ** 2
    sizes = effects.values(batch.covariates).std(axis=1)[:, None] * fit["effect_slope"]
    sizes = sizes * (batch.y_centre if effects.is_scale else 1) / batch.y_unit
    starts = [columns.start - features.n_curve_points for columns in features.columns]
    shares[..., [starts.index(point) for point in effects.points]] = sizes**2
    return shares

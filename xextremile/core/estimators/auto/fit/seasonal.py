"""The fit of a seasonal model, whose form `answer.seasonal` gives.

The mean is a ridge regression. Each view has a penalty for each harmonic, found by MacKay's
fixed-point steps on the marginal likelihood, so a slope changes with the season only as far as the
data support. The scale and the law are fitted to the errors of runs of years that were held out.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ....annual_cycle import harmonics
from ....arrays import Arrays, Flags, Floats, Ints, divide
from ....evaluation.holdout import Holdout
from ..answer.parameters import CYCLE_HARMONICS, SCALE_HARMONICS, SLOPE_HARMONICS
from ..answer.seasonal import N_CYCLE_TERMS, N_SLOPE_TERMS, SeasonalBranch, SeasonalSpace
from . import extrapolation, tuning
from .branch import Fitted, residual_law
from .sharing import Alone

_FREE = 1e-6  # A precision that only keeps collinear terms finite.
_MOST_PRECISION = 1e8
_CYCLE_RIDGE = 1e-5  # For each sample. It steadies the cycle of samples from one season.
_CONSTANT = 1e-7  # Of a feature's spread: anomalies that are smaller are only rounding.
_SCORING_STEPS = 12
_LARGEST_WORKING_ERROR = 8.0  # Keeps the first scoring steps from overshooting.


def of_the_features(space: SeasonalSpace) -> Arrays:
    """The annual cycle of each feature, and the factor that standardises its anomalies."""
    features = space.features(space.points)
    waves = harmonics(space.points[..., -1], CYCLE_HARMONICS)
    ridge = _CYCLE_RIDGE * space.fit.batch.n * np.diag(np.arange(N_CYCLE_TERMS) > 0)
    cycle = np.linalg.solve(waves.mT @ waves + ridge, waves.mT @ features)
    spread = np.std(features - waves @ cycle, axis=1)
    is_real = spread > _CONSTANT * np.abs(features).max(axis=1)
    return {"feature_cycle": cycle, "feature_factor": divide(1.0, spread * is_real)}


def _sources(space: SeasonalSpace) -> Ints:
    """For each feature: the number of its view, or one beyond those for its covariate."""
    features = space.fit.settings.features
    sizes = [predictor.grid.size for predictor in features.predictors if not predictor.is_curve]
    return np.repeat(np.arange(len(space.views) + len(sizes)), [*space.counts, *sizes])


def _penalty_groups(space: SeasonalSpace) -> Ints:
    """Terms share a penalty if they have the same source and harmonic. Group 0 has none."""
    orders = (np.arange(N_CYCLE_TERMS) + 1) // 2
    of_slopes = (SLOPE_HARMONICS + 1) * _sources(space)[:, None] + orders[:N_SLOPE_TERMS]
    groups = np.concatenate([orders, CYCLE_HARMONICS + 1 + of_slopes.ravel()])
    if space.fit.settings.effect_points:  # As in `mean`, no covariate is then shrunk.
        groups[space.covariate_terms] = 0
    return groups


class _Ridge(NamedTuple):
    """The mean of one cell."""

    slopes: Floats
    precisions: Floats
    held_out: Floats
    variance: Floats  # Of the noise, times the design effect.
    freedom: Floats
    influence: Floats  # (sample, covariate)


def _ridge(
    design: Floats,
    y: Floats,
    weights: Floats,
    design_effect: float,
    folds: list[tuple[Flags, Flags]],
    groups: Ints,
    covariates: Ints,
) -> _Ridge:
    """Weighted ridge regression, with one precision for each of the `groups` of terms.

    A step sets a group's precision to the noise's variance times its degrees of freedom, over the
    sum of its squared slopes.
    """
    weighted = design * weights[:, None]
    gram, products = weighted.T @ design, weighted.T @ y
    precisions = np.where(groups == 0, _FREE, tuning.STARTING_PENALTY * len(y))
    for step in range(tuning.PENALTY_STEPS + 1):
        covariance = np.linalg.inv(gram + np.diag(precisions))
        slopes, freedom = covariance @ products, 1 - precisions * np.diag(covariance)
        squares = max(y @ (weights * y) - slopes @ (2 * products - gram @ slopes), 0)
        variance = design_effect * squares / max(len(y) - freedom.sum(), 1)
        if step < tuning.PENALTY_STEPS:
            sizes, used = np.bincount(groups, slopes**2), np.bincount(groups, freedom)
            by_group = np.where(sizes > 0, divide(variance * used, sizes), _MOST_PRECISION)
            precisions = np.where(groups == 0, _FREE, by_group.clip(_FREE, _MOST_PRECISION)[groups])
    held_out = np.empty(len(y))
    for training, test in folds:
        out = weighted[~training].T
        precision = gram - out @ design[~training] + np.diag(precisions)
        held_out[test] = design[test] @ np.linalg.solve(precision, products - out @ y[~training])
    influence = weighted @ covariance[:, covariates]
    return _Ridge(slopes, precisions, held_out, np.array(variance), freedom.sum(), influence)


def _stacked(cells: list[_Ridge], shape: tuple[int, ...]) -> _Ridge:
    """The cells' results as one, whose fields lead with this (set, response) shape."""
    fields = (np.array(field) for field in zip(*cells, strict=True))
    return _Ridge(*(field.reshape(*shape, *field.shape[1:]) for field in fields))


def _folds(holdout: Holdout) -> list[tuple[Flags, Flags]]:
    return holdout.folds(min(tuning.SEASONAL_FOLDS, holdout.units().max() + 1), forward=False)


def _scale(terms: Floats, errors: Floats, counted: Flags, design_effect: Floats) -> Arrays:
    """A gamma regression of the errors' sizes with a log link and normal priors, by scoring."""
    centres, spreads = terms.mean(axis=2, keepdims=True), terms.std(axis=2, keepdims=True)
    spreads *= spreads > _CONSTANT * np.abs(terms).max(axis=2, keepdims=True)
    z = divide(terms - centres, spreads).clip(-tuning.SCALE_REACH, tuning.SCALE_REACH)
    z = np.concatenate([np.ones_like(z[..., :1]), z], axis=-1) * counted[..., None]
    sizes = np.abs(errors) * counted
    sizes = divide(sizes, divide(sizes.sum(-1, keepdims=True), counted.sum(-1, keepdims=True)))
    sizes = sizes + tuning.LEAST_ERROR
    precisions = _FREE + (np.arange(z.shape[3]) > 0) * design_effect / tuning.SCALE_PRIOR_SD**2
    covariance = np.linalg.inv(z.mT @ z + precisions[..., None] * np.eye(z.shape[3]))
    slopes = np.zeros((*precisions.shape, 1))
    for _ in range(_SCORING_STEPS):
        working = (sizes[..., None] * np.exp(-z @ slopes) - 1).clip(max=_LARGEST_WORKING_ERROR)
        slopes += covariance @ (z.mT @ working - precisions[..., None] * slopes)
    variances = design_effect * np.diagonal(covariance, axis1=2, axis2=3)
    spreads = spreads[:, :, 0]
    return {
        "scale_slope": divide(slopes[:, :, 1:, 0], spreads),
        "scale_centre": centres[:, :, 0],
        "scale_reach": tuning.SCALE_REACH * spreads,
        "scale_variance": divide(variances[..., 1:], spreads**2),
    }


def _mean_design(space: SeasonalSpace) -> Floats:
    """Without an ensemble's spread, and without the root of a curve that is not skewed."""
    is_bent = np.abs(space.fit["root_bend"]) > 1e-100
    of_views = [is_bent[:, p] | (not view.is_rooted) for p, view in space.views]
    of_covariates = [
        np.full(len(is_bent), is_in_the_mean)
        for is_in_the_mean in space.fit.settings.features.is_in_the_mean
    ]
    counts = [*space.counts, *[1] * len(of_covariates)]
    is_used = np.repeat(np.array([*of_views, *of_covariates]).T, counts, axis=1)
    design = space.design(space.points)
    design[..., N_CYCLE_TERMS:] *= is_used.repeat(N_SLOPE_TERMS, axis=1)[:, None]
    return design


def fit(space: SeasonalSpace, borrowing: Alone, number: int, y: Floats, inside: Flags) -> Fitted:
    """Fit branch `number` to (set, response, sample) values of y, in any units."""
    holdout, points, design = space.fit.batch.holdout, space.points, _mean_design(space)
    centre, unit = y.mean(axis=-1, keepdims=True), y.std(axis=-1, keepdims=True)
    standard = divide(y - centre, unit)
    groups = _penalty_groups(space)
    waves = design[..., :N_CYCLE_TERMS]
    folds = [_folds(holdout.of_sets(np.array([s]))) for s in range(len(y))]
    errors = standard - standard @ waves @ np.linalg.pinv(waves.mT @ waves) @ waves.mT
    stored: Arrays = {}
    branch, scales = SeasonalBranch(space, stored), np.ones(y.shape)
    ridge_of = partial(_ridge, groups=groups, covariates=space.covariate_terms)
    # The first round finds the scale. In the second, noisier samples count for less.
    for _ in range(2):
        design_effect = holdout.design_effect(errors)
        weights = 1 / scales.clip(*borrowing.recipe.noise_limits)
        cells = [
            ridge_of(design[s], standard[s, r], weights[s, r], design_effect[s, r, 0], folds[s])
            for s, r in np.ndindex(y.shape[:2])
        ]
        ridge = _stacked(cells, y.shape[:2])
        stored["fixed_slope"] = unit * ridge.slopes + centre * (np.arange(len(groups)) == 0)
        fixed = branch.fixed_part(points)
        fitted, held_out = stored["fixed_slope"] @ design.mT, centre + unit * ridge.held_out
        limits, damped = extrapolation.fit(
            fitted - fixed, held_out - fixed, y - fixed, y.shape[2] / design_effect, number
        )
        held_out = fixed + damped
        errors = divide(y - held_out, unit)
        terms = branch.scale_terms(points, held_out)
        stored |= _scale(terms, errors, inside, holdout.design_effect(np.abs(errors)))
        scales = branch.scale(points, held_out)
    left, law = residual_law(borrowing, number, y, held_out, scales, inside)
    stored |= {
        "fixed_precision": ridge.precisions,
        "held_out_mean": held_out,
        "mean_limit": np.concatenate(limits, axis=-1),
        "dependence": design_effect[..., 0],
        "kernel_unit": unit[..., 0] ** 2 * ridge.variance,
        "slope_unit": unit[..., 0] ** 2 * ridge.variance,
        "off_bound_line": left.line,
        "residual_quantile": law.quantiles,
    }
    of_views = _variances(branch, _sources(space))[..., : len(space.views)]
    of_terms = (stored["scale_slope"] * stored["scale_reach"]) ** 2
    shares = (
        divide(variances, variances.sum(axis=-1, keepdims=True))
        for variances in (of_views, of_terms)
    )
    influence = ridge.influence * space.fit["feature_factor"][:, None, None, sum(space.counts) :]
    return Fitted(branch, next(shares), next(shares), ridge.freedom, left.values, law, influence)


def _variances(branch: SeasonalBranch, labels: Ints) -> Floats:
    """(set, response, label): the variance of the mean's part from the features of each label."""
    space, slopes = branch.space, branch.parameters["fixed_slope"][..., N_CYCLE_TERMS:]
    slopes = slopes.reshape(*slopes.shape[:2], -1, N_SLOPE_TERMS)
    waves = harmonics(space.points[..., -1], SLOPE_HARMONICS)[:, None]
    parts = waves @ slopes.mT * space.anomalies(space.points)[:, None]
    return np.var(parts @ (labels[:, None] == np.arange(labels.max() + 1)), axis=2)


def importances(fitted: Fitted) -> tuple[Floats, Floats]:
    """Each predictor's share in the mean and in the scale, as (set, response, predictor)."""
    branch = fitted.branch
    assert isinstance(branch, SeasonalBranch)
    features = branch.space.fit.settings.features
    numbers = np.arange(len(features.predictors))
    owners = np.append(branch.space.owners, numbers[len(features.curves) :])[_sources(branch.space)]
    for_mean, shares = _variances(branch, owners), fitted.scale_shares
    of_terms = owners[branch.space.scale_features, None] == numbers
    for_scale = shares[..., 1 + 2 * SCALE_HARMONICS :] @ of_terms
    return for_mean, for_scale + shares[..., :1] * divide(for_mean, for_mean.sum(-1, keepdims=True))

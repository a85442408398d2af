"""The fit of one branch: the views' weights, the mean, the scale and the residuals' law."""

from typing import NamedTuple

import numpy as np

from ....arrays import Arrays, Flags, Floats, divide
from ....engine.batches import Varying
from ..answer.atoms import with_exponential_tail
from ..answer.branch import Branch
from ..answer.kernels import InputSpace
from ..answer.parameters import SCALE_SCORES
from ..answer.tails import Law
from . import evidence, extrapolation, mean, residuals, scale, tuning
from .candidates import Candidates
from .sharing import Alone


class Fitted(NamedTuple):
    """One branch: its parameters, and what the diagnostics need."""

    branch: Branch
    view_shares: Floats
    scale_shares: Floats
    freedom: Floats
    residuals: Floats
    law: Law
    influence: Floats  # (set, response, sample, covariate): the slopes are y times this.


class _Kernel(NamedTuple):
    """The mean's kernel: a weighted sum of the views'. All lead with (set, response)."""

    weights: evidence.Weights
    factors: Floats  # The same weights, as factors of the views' own kernels.
    among_inducing: Floats


def _kernel(space: InputSpace, tried: Candidates, pooled: Floats, y: Floats) -> _Kernel:
    """Weigh the views by the `pooled` evidence, which includes what the cells borrow."""
    numbers, kernels, factors, _ = tried
    shares, scaled = np.zeros((2, *y.shape[:2], len(space.views)))
    weights = evidence.weigh(space, numbers, pooled[:, :, numbers], factors > 0)
    if numbers.size and (steps := evidence.n_joint_steps(space)):
        weights = evidence.starting_weights(space, numbers, weights)
        for s, parts in evidence.subsets(space, kernels, y):
            start = evidence.Weights(weights.views[s], weights.noise[s])
            weights.views[s], weights.noise[s] = evidence.refine(parts, factors[s], start, steps)
    shares[..., numbers] = evidence.without_negligible(weights.views)
    scaled[..., numbers] = shares[..., numbers] * factors[:, None]
    size = kernels.shape[2]
    total = scaled[..., numbers] @ kernels.reshape(len(y), len(numbers), size * size)
    return _Kernel(weights._replace(views=shares), scaled, total.reshape(*y.shape[:2], size, size))


def residual_law(
    borrowing: Alone, number: int, y: Floats, held_out: Floats, scales: Floats, inside: Flags
) -> tuple[residuals.Residuals, Law]:
    left, holdout = residuals.of(y, held_out, scales, inside), borrowing.fit.batch.holdout
    law = borrowing.law(number, left.values, inside, 1 / holdout.design_effect(left.values))
    return left, with_exponential_tail(law, y, inside, ~inside)


def fit(
    space: InputSpace, tried: Candidates, borrowing: Alone, number: int, y: Floats, inside: Flags
) -> Fitted:
    """Fit branch `number` to (set, response, sample) values of y, in any units."""
    holdout, points, features = space.fit.batch.holdout, space.points, space.fit.settings.features
    centre, unit = y.mean(axis=-1, keepdims=True), y.std(axis=-1, keepdims=True)
    standard, pooled = divide(y - centre, unit), borrowing.evidence(number, tried.evidence)
    weights, view_weights, total = _kernel(space, tried, pooled, standard)
    kernel = total if space.all_are_inducing else mean.Nystrom.of(space, view_weights, total)
    n_other_terms = 1 + (SCALE_SCORES + 1) * len(features.curves)
    is_spread = np.append(np.zeros(n_other_terms, bool), ~features.is_in_the_mean)
    design_effect, scales = holdout.design_effect(standard), np.ones(y.shape)
    stored: Arrays = {"view_weight": view_weights, "noise_variance": weights.noise}
    # The first round finds the scale. In the second, noisier samples count for less.
    for _ in range(2):
        stored["dependence"] = design_effect[..., 0]
        noise = (
            weights.noise[..., None] * design_effect * scales.clip(*borrowing.recipe.noise_limits)
        )
        of_mean = mean.fit(space, kernel, noise, standard)
        if space.fit.batch.varying is Varying.NOTHING:  # Then nothing is fitted to hold out from.
            of_mean = of_mean._replace(held_out=np.zeros(y.shape))
        fixed = of_mean.slopes @ space.fixed_terms(points).mT
        parts = (unit * (values - fixed) for values in (of_mean.fitted, of_mean.held_out, standard))
        of_fitted, of_held_out, target = parts
        n_independent = y.shape[2] / design_effect
        limits, damped = extrapolation.fit(of_fitted, of_held_out, target, n_independent, number)
        held_out = centre + unit * fixed + damped
        errors = divide(y - held_out, unit)
        n_effective = inside.sum(axis=-1, keepdims=True) / holdout.design_effect(np.abs(errors))
        terms = Branch(space, stored).scale_terms(points, held_out)
        of_scale = scale.fit(terms, errors, inside, n_effective, is_spread)
        stored["scale_slope"], stored["scale_centre"], stored["scale_reach"] = of_scale[:3]
        scales = Branch(space, stored).scale(points, held_out)
        # What counts for a slope is the dependence of the errors times the signal.
        design_effect = holdout.design_effect(errors * of_mean.held_out)
    is_joint = evidence.n_joint_steps(space) > 0
    variance = unit[..., 0] ** 2 * of_mean.unit * stored["dependence"]
    left, law = residual_law(borrowing, number, y, held_out, scales, inside)
    stored |= {
        "sample_weight": unit * of_mean.sample_weights,
        "fixed_slope": unit * of_mean.slopes + centre * (np.arange(of_mean.slopes.shape[2]) == 0),
        "fixed_precision": of_mean.precisions,
        "held_out_mean": held_out,
        "mean_limit": np.concatenate(limits, axis=-1),
        "scale_variance": tuning.SCALE_VARIANCE_INFLATION * of_scale.variances,
        "kernel_unit": tuning.MEAN_VARIANCE_INFLATION[is_joint] * variance,
        "slope_unit": tuning.SLOPE_VARIANCE_INFLATION[is_joint] * variance,
        "off_bound_line": left.line,
        "residual_quantile": law.quantiles,
    }
    shares = divide(weights.views, weights.views.sum(axis=-1, keepdims=True))
    branch, influence = Branch(space, stored), of_mean.influence[..., 1:]
    return Fitted(branch, shares, of_scale.shares, of_mean.freedom, left.values, law, influence)


def scored_quantiles(branch: Branch) -> Floats:
    """The held-out quantiles of each sample, at the knots by which branches are compared."""
    space, stored = branch
    knots = stored["residual_quantile"][..., residuals.SCORED_KNOTS]
    branch = type(branch)(space, stored | {"residual_quantile": knots})
    held_out = stored["held_out_mean"]
    return branch.quantiles(held_out, branch.scale(space.points, held_out))


def importances(fitted: Fitted) -> tuple[Floats, Floats]:
    """Each predictor's share in the mean and in the scale, as (set, response, predictor)."""
    space, stored = fitted.branch
    features, points = space.fit.settings.features, space.inducing_points
    sizes = [predictor.grid.size for predictor in features.predictors]
    of_points = np.repeat(np.arange(len(sizes)), sizes)[features.n_curve_points :]
    of_terms = np.concatenate([np.repeat(features.curves, SCALE_SCORES + 1), of_points])
    variances = []
    for number in range(len(sizes)):
        alone = {
            "view_weight": stored["view_weight"] * (space.owners == number),
            "fixed_slope": stored["fixed_slope"] * np.append(False, of_points == number),
        }
        variances.append(Branch(space, stored | alone).undamped(points).var(axis=-1))
    for_mean = np.stack(variances, axis=-1)
    for_scale = fitted.scale_shares[..., 1:] @ (of_terms[:, None] == np.arange(len(sizes)))
    for_scale += fitted.scale_shares[..., :1] * divide(for_mean, for_mean.sum(-1, keepdims=True))
    return for_mean, for_scale

"""The fit of one branch: the views' weights, the mean, the scale and the residuals' law."""

from typing import NamedTuple

import numpy as np

from ...arrays import Arrays, Flags, Floats, divide
from ...distributions.tails import Law
from ...engine.batches import Varying
from . import evidence, mean, residuals, scale
from .candidates import Candidates, standardised
from .evaluate import Branch, scale_terms
from .kernels import Space
from .parameters import SCALE_SCORES
from .sharing import Alone

# Factors of the variances for intervals. With these, 90% intervals cover that on simulations.
_SCALE_DOUBT = 2.0  # The scale may lack a term.
# The weights of the views are themselves in doubt. Along a smooth derivative, though, the rough
# views' prior variance is mostly not called for. Each has a second value for `evidence.seeded`
# weights, which already hold some of every view.
_MEAN_DOUBT = 1.2, 1.0
_SLOPE_DOUBT = 0.7, 0.45


class Fitted(NamedTuple):
    """One branch: its parameters, and what the diagnostics need."""

    branch: Branch
    view_shares: Floats
    scale_shares: Floats
    freedom: Floats
    evidence: Floats  # The cell's own, as (view, penalty). NaN for a view that it cannot use.
    residuals: Floats
    law: Law


class _Sum(NamedTuple):
    """The mean's kernel. All lead with (set, response)."""

    weights: evidence.Weights
    factors: Floats  # The same, as factors of the views' own kernels.
    among_anchors: Floats


def _kernel(space: Space, tried: Candidates, pooled: Floats, y: Floats) -> _Sum:
    """`pooled` is the evidence, with whatever the cells borrow."""
    numbers, kernels, factors, _ = tried
    shares, scaled = np.zeros((2, *y.shape[:2], len(space.views)))
    weights = evidence.weigh(space, numbers, pooled[:, :, numbers], factors > 0)
    if numbers.size and (steps := evidence.n_steps(space)):
        weights = evidence.seeded(space, numbers, weights)
        for s, hands in evidence.hands(space, kernels, y):
            start = evidence.Weights(weights.views[s], weights.noise[s])
            weights.views[s], weights.noise[s] = evidence.refine(hands, factors[s], start, steps)
    shares[..., numbers] = evidence.without_negligible(weights).views
    scaled[..., numbers] = shares[..., numbers] * factors[:, None]
    size = kernels.shape[2]
    total = scaled[..., numbers] @ kernels.reshape(len(y), len(numbers), size * size)
    return _Sum(weights._replace(views=shares), scaled, total.reshape(*y.shape[:2], size, size))


def fit(
    space: Space, tried: Candidates, sharing: Alone, number: int, y: Floats, inside: Flags
) -> Fitted:
    """For (set, response, sample) values of y, which need not be standardised."""
    recipe, holdout, points = sharing.recipe, space.fit.batch.holdout, space.points
    centre, unit = y.mean(axis=-1, keepdims=True), y.std(axis=-1, keepdims=True)
    standard, pooled = standardised(y), sharing.evidence(number, tried.evidence)
    weights, view_weights, total = _kernel(space, tried, pooled, standard)
    kernel = total if space.all_are_anchors else mean.Anchored.of(space, view_weights, total)

    features = space.fit.settings.features
    is_spread = np.append(
        np.zeros(1 + (SCALE_SCORES + 1) * len(features.curves), bool), ~features.is_in_the_mean
    )

    # The first round finds the scale. In the second, noisier samples count for less.
    dependence, relative = holdout.design_effect(standard), np.ones(y.shape)
    own: Arrays = {"view_weight": view_weights, "noise_variance": weights.noise}
    for _ in range(2):
        own["dependence"] = dependence[..., 0]
        noise = weights.noise[..., None] * dependence * relative.clip(*recipe.noise_limits)
        found = mean.fit(space, kernel, noise, standard)
        if space.fit.batch.varying is Varying.NOTHING:  # Then nothing is fitted to hold out from.
            found = found._replace(held_out=np.zeros(y.shape))
        held_out, errors = centre + unit * found.held_out, standard - found.held_out
        worth = inside.sum(axis=-1, keepdims=True) / holdout.design_effect(np.abs(errors))
        spread = scale.fit(
            scale_terms(space, points, held_out),
            errors,
            inside,
            worth,
            is_spread,
        )
        own |= {
            "scale_slope": spread.slopes,
            "scale_centre": spread.centres,
            "scale_reach": spread.reaches,
        }
        relative = Branch(space, own).scale(points, held_out)
        # What counts for a slope is the dependence of the errors times the signal.
        dependence = holdout.design_effect(errors * found.held_out)

    is_seeded = evidence.n_steps(space) > 0
    variance = unit[..., 0] ** 2 * found.unit * own["dependence"]
    left = residuals.of(y, held_out, relative, inside)
    law = sharing.law(number, left.values, inside, 1 / holdout.design_effect(left.values))
    own |= {
        "sample_weight": unit * found.sample_weights,
        "fixed_slope": unit * found.slopes + centre * (np.arange(found.slopes.shape[2]) == 0),
        "fixed_precision": found.precisions,
        "held_out_mean": held_out,
        "scale_variance": _SCALE_DOUBT * spread.variances,
        "kernel_unit": _MEAN_DOUBT[is_seeded] * variance,
        "slope_unit": _SLOPE_DOUBT[is_seeded] * variance,
        "off_bound_line": left.line,
        "residual_quantile": law.quantiles,
    }
    shares = divide(weights.views, weights.views.sum(axis=-1, keepdims=True))
    return Fitted(
        Branch(space, own),
        shares,
        spread.shares,
        found.freedom,
        tried.evidence,
        left.values,
        law,
    )


def scored_quantiles(branch: Branch) -> Floats:
    knots = branch.own["residual_quantile"][..., residuals.SCORED_KNOTS]
    branch, held_out = (
        branch._replace(own=branch.own | {"residual_quantile": knots}),
        branch.own["held_out_mean"],
    )
    return branch.quantiles(held_out, branch.scale(branch.space.points, held_out))


def importances(fitted: Fitted) -> Floats:
    """(set, response, for the mean or the scale, predictor)"""
    space, own = fitted.branch
    features, points = space.fit.settings.features, space.anchor_points
    sizes = [predictor.grid.size for predictor in features.predictors]
    of_points = np.repeat(np.arange(len(sizes)), sizes)[features.n_curve_points :]
    of_terms = np.concatenate([np.repeat(features.curves, SCALE_SCORES + 1), of_points])
    variances = []
    for number in range(len(sizes)):
        alone = {
            "view_weight": own["view_weight"] * (space.owners == number),
            "fixed_slope": own["fixed_slope"] * np.append(False, of_points == number),
        }
        variances.append(Branch(space, own | alone).mean(points).var(axis=-1))
    for_mean = np.stack(variances, axis=-1)
    for_scale = fitted.scale_shares[..., 1:] @ (of_terms[:, None] == np.arange(len(sizes)))
    for_scale += fitted.scale_shares[..., :1] * divide(for_mean, for_mean.sum(-1, keepdims=True))
    return np.stack([for_mean, for_scale], axis=2)

"""A fit of `auto`, from a batch with its FPCA to the stored parameters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Arrays, Flags, Floats, Ints, divide, evenly_spaced
from ...distributions import warps
from ...distributions.atoms import Atoms, law_where
from ...distributions.warps import Warp
from ...engine import distances, fpca
from ...engine.batches import Varying
from ...engine.context import Fit, Queries
from ...engine.stages import Part, advance
from . import evidence, mean, parameters, residuals, scale
from .evaluate import Branch, Model, scale_terms
from .kernels import Space
from .parameters import PER_BRANCH, PLAIN, SCALE_SCORES, WARPED, Recipe

_MOST_ANCHORS = 500  # The work grows with their cube. More gained nothing on simulations.
_SKEWED = 0.5  # Values with less skewness are not worth a second fit.
_STRAIGHT_WITHIN = 0.1  # See `warps.for_values`.
# Factors of the variances for intervals. The weights of the views are themselves in doubt, and the
# scale may lack a term. With these, 90% intervals cover that on the simulated scenarios.
_MEAN_DOUBT = 1.2
_SCALE_DOUBT = 2.0


class Fitted(NamedTuple):
    """One branch: its parameters, and what the diagnostics need."""

    branch: Branch
    view_shares: Floats
    scale_shares: Floats
    tail_shapes: Floats
    freedom: Floats


def _of_the_predictors(fit: Fit, recipe: Recipe) -> Arrays:
    """What does not depend on y: the anchors, each curve's own scores, and its fourth root."""
    batch, features = fit.batch, fit.settings.features
    # Evenly by their distance from the mean, whatever the order of the samples.
    ranks = evenly_spaced(min(batch.n, _MOST_ANCHORS), batch.n)
    found: Arrays = {"is_anchor": np.zeros(batch.samples.shape, dtype=np.int8)}
    np.put_along_axis(
        found["is_anchor"], np.argsort(batch.remoteness, kind="stable")[:, ranks], 1, axis=1
    )
    found["widening"] = (batch.whitening @ batch.whitening.mT).reshape(
        len(batch.sets), -1
    ) / batch.n
    if len(features.curves) > 1:
        found["curve_scores"] = np.stack([_own_scores(fit, j) for j in features.curves], axis=2)

    space = Space(fit.adding(found), recipe)
    roots = np.full((2, len(batch.sets), len(features.predictors)), warps.NO_BEND)
    for number in features.curves:
        values = space.lens(number).values(space.anchor_points)
        anomalies = (values - values.mean(axis=1, keepdims=True)).reshape(len(values), -1, 1)
        pooled = warps.for_values(anomalies, _SKEWED, _STRAIGHT_WITHIN)
        side = (np.sign(pooled.bend) * pooled.is_bent)[:, 0, 0]
        end = np.where(side > 0, values.min(axis=(1, 2)), values.max(axis=(1, 2)))
        bend = side * divide(1 / _STRAIGHT_WITHIN, np.abs(values.mean(axis=(1, 2)) - end))
        roots[..., number] = end, np.where(bend == 0, warps.NO_BEND, bend)
    return found | {"root_anchor": roots[0], "root_bend": roots[1]}


def _own_scores(fit: Fit, number: int) -> Floats:
    features, batch = fit.settings.features, fit.batch
    points = batch.points(batch.curves, batch.covariates)
    alone = replace(batch, curves=np.ascontiguousarray(points[..., features.columns[number]]))
    return advance(Fit(alone, fit.settings), [fpca.STAGE])["scores"]


def _usable_views(space: Space, number: int) -> Flags:
    """(set, view). Only the warped branch looks at roots, and only at those of skewed curves."""
    is_bent = (np.abs(space.fit["root_bend"]) > warps.NO_BEND) & (number == WARPED)
    has_length = [len(space.lens(j).curve.along) > 1 for j, _ in space.views]
    usable = np.zeros((len(is_bent), len(space.views)), dtype=bool)
    for v, (predictor, view) in enumerate(space.views):
        if has_length[v] or view.kind == "faded":
            usable[:, v] = is_bent[:, predictor] if view.is_rooted else True
    return usable


def _kernel(space: Space, y: Floats, usable: Flags) -> tuple[evidence.Weights, Floats, Floats]:
    """The weights, the same as factors of the views' kernels, and their sum among the anchors."""
    chosen, size = np.flatnonzero(usable.any(axis=0)), space.anchors.shape[1]
    shares, scaled = np.zeros((2, *y.shape[:2], len(space.views)))
    if not chosen.size:
        return (
            evidence.Weights(shares, np.ones(y.shape[:2])),
            scaled,
            np.zeros((*y.shape[:2], size, size)),
        )
    kernels = np.empty((len(y), len(chosen), size, size))
    for place, v in enumerate(chosen):
        kernels[:, place] = space.kernel(v).among_anchors()
    factors = evidence.unit_factors(space, kernels) * usable[:, chosen]
    dealt = evidence.hands(space, kernels, y)
    sets: list[Ints] = np.array_split(np.arange(len(y)), len(dealt))
    found = np.concatenate(
        [evidence.likelihoods(own, factors[s]) for own, s in zip(dealt, sets, strict=True)]
    )
    weights = evidence.weigh(space, chosen, found, factors > 0)
    if steps := evidence.n_steps(space):
        for own, s in zip(dealt, sets, strict=True):
            start = evidence.Weights(weights.views[s], weights.noise[s])
            weights.views[s], weights.noise[s] = evidence.refine(own, factors[s], start, steps)
    shares[..., chosen] = evidence.without_negligible(weights).views
    scaled[..., chosen] = shares[..., chosen] * factors[:, None]
    total = scaled[..., chosen] @ kernels.reshape(len(y), len(chosen), -1)
    return weights._replace(views=shares), scaled, total.reshape(*y.shape[:2], size, size)


def _fit_branch(space: Space, recipe: Recipe, number: int, y: Floats, inside: Flags) -> Fitted:
    """For (set, response, sample) values of y, which need not be standardised."""
    holdout, points = space.fit.batch.holdout, space.points
    centre, unit = y.mean(axis=-1, keepdims=True), y.std(axis=-1, keepdims=True)
    standard = divide(y - centre, unit)
    weights, view_weights, total = _kernel(space, standard, _usable_views(space, number))
    kernel = total if space.all_are_anchors else mean.Anchored.of(space, view_weights, total)

    # The first round finds the scale. In the second, noisier samples count for less.
    dependence, relative = holdout.design_effect(standard), np.ones(y.shape)
    own: Arrays = {"view_weight": view_weights, "noise": weights.noise}
    for _ in range(2):
        own["dependence"] = dependence[..., 0]
        noise = weights.noise[..., None] * dependence * relative.clip(*recipe.noise_limits)
        found = mean.fit(space, kernel, noise, standard)
        if space.fit.batch.varying is Varying.NOTHING:  # Then nothing is fitted to hold out from.
            found = found._replace(held_out=np.zeros(y.shape))
        held_out, errors = centre + unit * found.held_out, standard - found.held_out
        worth = inside.sum(axis=-1, keepdims=True) / holdout.design_effect(np.abs(errors))
        spread = scale.fit(scale_terms(space, points, held_out), errors, inside, worth)
        own |= {
            "scale_slope": spread.slopes,
            "scale_centre": spread.centres,
            "scale_reach": spread.reaches,
        }
        relative = Branch(space, own).scale(points, held_out)
        # What counts for a slope is the dependence of the errors times the signal.
        dependence = holdout.design_effect(errors * found.held_out)

    left = residuals.of(y, held_out, relative, inside)
    law = law_where(left.values, inside, 1 / holdout.design_effect(left.values), recipe.tail_prior)
    own |= {
        "sample_weight": unit * found.sample_weights,
        "fixed_slope": unit * found.slopes + centre * (np.arange(found.slopes.shape[2]) == 0),
        "fixed_precision": found.precisions,
        "held_out_mean": held_out,
        "scale_variance": _SCALE_DOUBT * spread.variances,
        "kernel_unit": _MEAN_DOUBT * unit[..., 0] ** 2 * found.unit * own["dependence"],
        "off_bound_line": left.line,
        "residual_quantile": law.quantiles,
    }
    shares = divide(weights.views, weights.views.sum(axis=-1, keepdims=True))
    return Fitted(Branch(space, own), shares, spread.shares, law.shapes, found.freedom)


def _scored_quantiles(branch: Branch) -> Floats:
    knots = branch.own["residual_quantile"][..., residuals.SCORED_KNOTS]
    branch, held_out = (
        branch._replace(own=branch.own | {"residual_quantile": knots}),
        branch.own["held_out_mean"],
    )
    return branch.quantiles(held_out, branch.scale(branch.space.points, held_out))


def _importances(fitted: Fitted) -> Floats:
    """(set, response, for the mean or the scale, predictor)"""
    space, own = fitted.branch
    features, points = space.fit.settings.features, space.anchor_points
    owners = np.array([number for number, _ in space.views])
    sizes = [predictor.grid.size for predictor in features.predictors]
    of_points = np.repeat(np.arange(len(sizes)), sizes)[features.n_curve_points :]
    of_terms = np.concatenate([np.repeat(features.curves, SCALE_SCORES + 1), of_points])
    variances = []
    for number in range(len(sizes)):
        alone = {
            "view_weight": own["view_weight"] * (owners == number),
            "fixed_slope": own["fixed_slope"] * np.append(False, of_points == number),
        }
        variances.append(Branch(space, own | alone).mean(points).var(axis=-1))
    for_mean = np.stack(variances, axis=-1)
    for_scale = fitted.scale_shares[..., 1:] @ (of_terms[:, None] == np.arange(len(sizes)))
    for_scale += fitted.scale_shares[..., :1] * divide(for_mean, for_mean.sum(-1, keepdims=True))
    return np.stack([for_mean, for_scale], axis=2)


def _add_warped(found: Arrays, plain: Fitted, recipe: Recipe, atoms: Atoms) -> None:
    """Fit the fourth root of y where it is skewed, and give that fit its share."""
    fit = plain.branch.space.fit
    warp = Warp(
        *(a[..., 0] for a in warps.for_values(fit.batch.y[..., None], _SKEWED, _STRAIGHT_WITHIN))
    )
    found |= {"warp_anchor": warp.anchor[..., 0], "warp_bend": warp.bend[..., 0]}
    found["warp_share"] = np.zeros(fit.batch.responses.shape)
    sets = np.flatnonzero(warp.is_bent.any(axis=(1, 2)))
    if not sets.size or fit.batch.varying is Varying.NOTHING:
        return
    fit, warp, atoms = (
        fit.of_sets(sets),
        Warp(*(a[sets] for a in warp)),
        Atoms(*(a[sets] for a in atoms)),
    )
    y, errors = fit.batch.y, fit.batch.y - plain.branch.own["held_out_mean"][sets]
    warped = _fit_branch(Space(fit, recipe), recipe, WARPED, warp.of(y), atoms.inside)
    quantiles = Warp(*(a[..., None] for a in warp)).undo(_scored_quantiles(warped.branch))
    worth = atoms.inside.sum(axis=-1) / fit.batch.holdout.design_effect(errors)[..., 0]
    log_odds = residuals.warp_evidence(
        y, _scored_quantiles(plain.branch)[sets], quantiles, atoms, worth
    )
    share = found["warp_share"][sets] = warp.is_bent[..., 0] * residuals.warp_share(log_odds)
    for name in PER_BRANCH:
        found[name][sets, ..., WARPED] = (warped.branch.own[name].T * (share > 0).T).T
    found["view_share"][sets] += share[..., None] * (warped.view_shares - plain.view_shares[sets])


def _cv_error(model: Model) -> Floats:
    def mean_of(queries: Queries) -> Floats:
        return model.distribution(model.at(queries)).extremiles((0.5,))

    batch = model.fit.batch
    errors = batch.y - distances.map_training(model.fit, Part(), mean_of)[..., 0]
    return np.mean((errors * batch.y_scale) ** 2, axis=-1)


def run(fit: Fit, recipe: Recipe) -> Arrays:
    """All the `parameters.fields`."""
    found = _of_the_predictors(fit, recipe)
    fit, batch = fit.adding(found), fit.batch
    atoms = Atoms.of(batch.y, fit.bounds_for_atoms)
    plain = _fit_branch(Space(fit, recipe), recipe, PLAIN, batch.y, atoms.inside)
    for name in PER_BRANCH:
        found[name] = np.stack([plain.branch.own[name], np.zeros_like(plain.branch.own[name])], -1)
    found["view_share"] = plain.view_shares.copy()
    _add_warped(found, plain, recipe, atoms)
    means = found["held_out_mean"]
    index = np.where(found["warp_share"][..., None] > 0, means[..., WARPED], means[..., PLAIN])
    found["bound_line"] = atoms.regress(index)

    found["cv_error"] = _cv_error(Model(fit.adding(found), recipe))
    found["lower_tail_shape"], found["upper_tail_shape"] = np.moveaxis(plain.tail_shapes, -1, 0)
    found["n_neighbors"] = np.rint(batch.n / plain.freedom.clip(1))
    found["n_components"] = fpca.available_components(fit)[:, None].repeat(batch.y.shape[1], axis=1)
    if not fit.settings.features.is_one_curve:
        found["mean_importance"], found["scale_importance"] = np.moveaxis(_importances(plain), 2, 0)
    return {name: found[name] for name in parameters.fields(fit.settings)}

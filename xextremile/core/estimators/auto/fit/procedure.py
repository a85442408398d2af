"""A fit of `auto`, from a batch with its FPCA to the stored parameters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....arrays import Arrays, Floats, Ints, divide, evenly_spaced
from ....distributions import fourth_root, rounding
from ....distributions.fourth_root import FourthRoot
from ....distributions.open_bounds import OpenBounds
from ....engine import fpca
from ....engine.batches import Varying
from ....engine.fit_context import Fit
from ..answer import forms, outcome, parameters
from ..answer.atoms import Atoms
from ..answer.effects import Effects
from ..answer.input_space import InputSpace
from ..answer.parameters import PLAIN, TRANSFORMED, Recipe
from ..answer.tails import FEWEST_FOR_A_TAIL
from . import effects, residuals, sharing, tuning
from .branch import FittedBranch, fit_branch
from .candidates import Candidates
from .chances import fit_chances
from .choices import FITTERS
from .pooling import sorted_residuals
from .regions import Summaries, pad_outcomes


def _input_space(fit: Fit, recipe: Recipe) -> InputSpace:
    return forms.MEANS[recipe.mean_form].space_type(fit, recipe)


def _fit_predictors(fit: Fit, recipe: Recipe) -> Arrays:
    """Return the parameters that do not depend on y: inducing points, and each curve's scores and
    root.
    """
    batch = fit.batch
    features = fit.settings.features
    # Evenly by their distance from the mean, whatever the order of the samples.
    ranks = evenly_spaced(min(batch.n, recipe.most_inducing), batch.n)
    inducing = np.argsort(batch.remoteness, kind="stable")[:, ranks]
    stored: Arrays = {"is_anchor": np.zeros(batch.samples.shape, dtype=np.int8)}
    np.put_along_axis(stored["is_anchor"], inducing, 1, axis=1)
    stored |= FITTERS[recipe.mean_form].sample_parameters(batch.holdout)
    whitening = batch.whitening * features.is_in_the_mean[:, None]
    stored["widening"] = (whitening @ whitening.mT).reshape(len(batch.sets), -1) / batch.n
    if len(features.curves) > 1:
        each = [fpca.decompose_one_curve(fit, number)["scores"] for number in features.curves]
        stored["curve_scores"] = np.stack(each, axis=2)
    space = InputSpace(fit.add_fields(stored), recipe)
    roots = np.full((2, len(batch.sets), len(features.predictors)), fourth_root.NO_BEND)
    for number in {number for number, view in recipe.views if view.is_rooted}:
        values = space.predictor(number).values(space.inducing_points)
        anomalies = (values - values.mean(axis=1, keepdims=True)).reshape(len(values), -1, 1)
        side = fourth_root.long_side(fourth_root.skewness(anomalies), tuning.LEAST_SKEWNESS)[
            :, 0, 0
        ]
        end = np.where(side > 0, values.min(axis=(1, 2)), values.max(axis=(1, 2)))
        mean_distance = np.abs(values.mean(axis=(1, 2)) - end)
        bend = side * divide(1 / tuning.ROOT_LINEAR_RANGE, mean_distance)
        roots[..., number] = end, np.where(bend == 0, fourth_root.NO_BEND, bend)
    stored |= {"root_anchor": roots[0], "root_bend": roots[1]}
    space = _input_space(fit.add_fields(stored), recipe)
    return stored | FITTERS[recipe.mean_form].predictor_parameters(space)


class _Transformed(NamedTuple):
    """The fit to y's fourth root, for the sets in which some y is skewed."""

    sets: Ints
    fitted: FittedBranch
    evidence: Floats
    log_odds: Floats  # That it beats the plain branch, from the cell's data alone.
    share: Floats


def _fit_transformed(
    plain: FittedBranch,
    tried: Candidates,
    recipe: Recipe,
    transform: FourthRoot,
    atoms: Atoms,
    open_bounds: OpenBounds,
) -> _Transformed:
    """Fit y's fourth root, and give it the share that the held-out scores favour."""
    sets = np.flatnonzero(transform.is_bent.any(axis=(1, 2)))
    fit = plain.branch.space.fit.select_sets(sets)
    tried = tried.select_sets(sets)
    transform = transform.select(sets)
    open_bounds = open_bounds.select(sets)
    atoms = Atoms(*(a[sets] for a in atoms))
    atoms = atoms._replace(nearest=np.where(np.isnan(open_bounds.limits), atoms.nearest, np.nan))
    y = fit.batch.y
    pooling = sharing.choose_pooling(fit, recipe)
    stretched = open_bounds.stretch(y)
    root = transform.apply(stretched)
    fitted = fit_branch(
        _input_space(fit, recipe),
        tried,
        pooling,
        TRANSFORMED,
        root,
        atoms.inside,
        transform.is_bent[..., 0],
    )
    # Near an open bound errors count by their ratio, so the branches are compared as stretched.
    of_transformed = transform.select((..., None)).undo(fitted.scored_quantiles())
    of_plain = open_bounds.stretch(
        open_bounds.start_at_extremes(y).squeeze(plain.scored_quantiles()[sets])
    )
    design_effect = fit.batch.holdout.design_effect(plain.residuals[sets])[..., 0]
    n_effective = atoms.inside.sum(axis=-1) / design_effect
    log_odds = residuals.transform_evidence(stretched, of_plain, of_transformed, atoms, n_effective)
    share: Floats = transform.is_bent[..., 0] * residuals.warp_share(
        pooling.transform_odds(log_odds)
    )
    if fit.batch.varying is Varying.NOTHING:  # It then gives one tail only, whatever its score.
        share = 1.0 * transform.is_bent[..., 0]
    share *= atoms.inside.sum(axis=-1) >= FEWEST_FOR_A_TAIL  # Fewer cannot show a long one.
    return _Transformed(sets, fitted, tried.evidence, log_odds, share)


class _Branches(NamedTuple):
    """The fits to y and to its fourth root, with what they were based on."""

    pooling: sharing.NoPooling
    atoms: Atoms
    skewness: Floats
    transform: FourthRoot
    evidence: Floats  # For the plain branch, from the cell's data alone.
    plain: FittedBranch
    transformed: _Transformed | None


def _choose_transform(fit: Fit, side: Floats, open_bounds: OpenBounds) -> FourthRoot:
    """Choose y's fourth root, whose long tail is on this (set, response) side."""
    y = fit.batch.y
    is_open = ~np.isnan(np.where(side < 0, open_bounds.limits[..., 1], open_bounds.limits[..., 0]))
    if fit.batch.varying is Varying.NOTHING:  # There is no relation for a root to straighten.
        side = side * is_open
    root = fourth_root.choose_root(y[..., None], side[..., None, None], tuning.ROOT_LINEAR_RANGE)
    transform = root.select((..., 0))
    # Towards an open bound the logarithm stretches y, so the root must not stretch it again.
    start = np.where(
        is_open[..., None] & transform.is_bent, open_bounds.starts[..., :1], transform.anchor
    )
    return outcome.straightened(transform.starting_at(start), open_bounds.stretch(y))


def _fit_branches(fit: Fit, recipe: Recipe) -> _Branches:
    """Fit y, and also its fourth root wherever y is skewed."""
    pooling = sharing.choose_pooling(fit, recipe)
    steps = rounding.choose_steps(fit.batch.raw_y, fit.options.resolution)
    atoms = outcome.find_atoms(fit, steps)
    open_bounds = outcome.open_bounds(fit)
    skewness = fourth_root.skewness(fit.batch.y[..., None])[..., 0, 0]
    side = fourth_root.long_side(pooling.skewness(skewness), tuning.LEAST_SKEWNESS)
    transform = _choose_transform(fit, side, open_bounds)
    has_transform = transform.is_bent.any()

    y = fit.batch.y
    outcomes = [y, transform.apply(open_bounds.stretch(y))] if has_transform else [y]
    space = _input_space(fit, recipe)
    tried = FITTERS[recipe.mean_form].try_views(space, outcomes)
    plain = fit_branch(
        space, tried[PLAIN], pooling, PLAIN, y, atoms.inside, ~transform.is_bent[..., 0]
    )
    transformed = None
    if has_transform:
        transformed = _fit_transformed(
            plain, tried[TRANSFORMED], recipe, transform, atoms, open_bounds
        )
    return _Branches(pooling, atoms, skewness, transform, tried[PLAIN].evidence, plain, transformed)


def _fit_effects(fit: Fit, recipe: Recipe) -> Fit:
    """Return the fit with the slopes of its effects, if it has any."""
    if not recipe.n_effects:
        return fit
    alone = replace(fit, donors=None).add_fields(_fit_predictors(fit, recipe))
    y = effects.linked(fit)
    space = _input_space(alone, recipe)
    tried = FITTERS[recipe.mean_form].try_views(space, [y])[0]
    pooling = sharing.choose_pooling(alone, recipe)
    fitted = fit_branch(
        space, tried, pooling, PLAIN, y, np.ones(y.shape, bool), np.zeros(y.shape[:2], bool)
    )
    fit = fit.add_fields(effects.estimate(fit, fitted))
    return fit if fit.donors is None else fit.add_fields(effects.shared(fit, recipe))


def donor_summaries(given: Fit, recipe: Recipe) -> Floats:
    """Fit each cell alone, and summarise it for the other cells of its map."""
    given = _fit_effects(given, recipe)
    fit = Effects(given).adjusted
    batch = fit.batch
    size = fit.batch.n_offered
    fit = fit.add_fields(_fit_predictors(fit, recipe))
    branches = _fit_branches(fit, recipe)
    plain = branches.plain
    transformed = branches.transformed
    skewness = branches.skewness
    shapes = Summaries.shapes(size, recipe)
    inside = branches.atoms.inside
    summaries = Summaries(*(np.full((*skewness.shape, *shape), np.nan) for shape in shapes))
    summaries.y[:] = pad_outcomes(fit)
    summaries.skewness[:] = skewness
    summaries.y_centre[:] = batch.y_centre[..., 0]
    summaries.y_scale[:] = batch.y_scale[..., 0]
    summaries.n_effective[:] = inside.sum(-1) / batch.holdout.design_effect(plain.residuals)[..., 0]
    if recipe.n_effects:
        summaries.effect_slope[:] = given["effect_slope"]
        summaries.effect_variance[:] = effects.variances(given)
    summaries.evidence[:, :, PLAIN] = branches.evidence
    summaries.residuals[:, :, PLAIN] = sorted_residuals(
        plain.residuals, inside, plain.distribution, size
    )
    if transformed is not None:
        sets = transformed.sets
        fitted = transformed.fitted
        is_bent = branches.transform.is_bent[transformed.sets]
        ascending = sorted_residuals(fitted.residuals, inside[sets], fitted.distribution, size)
        summaries.transform_odds[sets] = np.where(is_bent[..., 0], transformed.log_odds, np.nan)
        summaries.evidence[sets, :, TRANSFORMED] = np.where(
            is_bent[..., None], transformed.evidence, np.nan
        )
        summaries.residuals[sets, :, TRANSFORMED] = np.where(is_bent, ascending, np.nan)
    return summaries.packed()


def _side_by_side(plain: FittedBranch, transformed: _Transformed | None) -> Arrays:
    """Return the parameters of both branches along a last axis, and the branches' shares."""
    first = plain.branch.parameters
    stored = {name: np.stack([values, np.zeros_like(values)], -1) for name, values in first.items()}
    stored |= {"view_share": plain.view_shares(), "warp_share": np.zeros(plain.freedom.shape)}
    stored["network_gain"] = plain.fitter.network_gain.copy()
    if transformed is not None:
        sets = transformed.sets
        fitted = transformed.fitted
        share = transformed.share
        for name in first:
            stored[name][sets, ..., TRANSFORMED] = (
                fitted.branch.parameters[name].T * (share > 0).T
            ).T
        stored["warp_share"][sets] = share
        change = fitted.view_shares() - stored["view_share"][sets]
        stored["view_share"][sets] += share[..., None] * change
        change = fitted.fitter.network_gain - stored["network_gain"][sets]
        stored["network_gain"][sets] += share * change
    return stored


def _resolution(fit: Fit, errors: Floats) -> Floats:
    """Return the step of y, given the spread of its residuals in its own units."""
    steps = rounding.choose_steps(fit.batch.raw_y, fit.options.resolution)
    spread = np.minimum(errors, fit.batch.y_scale[..., 0])
    return steps if fit.options.resolution else rounding.drop_fine_steps(steps, spread)


def _fit_without_effects(fit: Fit, recipe: Recipe) -> Arrays:
    """Return the parameters of y less its effects."""
    stored = _fit_predictors(fit, recipe)
    batch = fit.batch
    fit = fit.add_fields(stored)
    branches = _fit_branches(fit, recipe)
    pooling = branches.pooling
    transform = branches.transform
    plain = branches.plain
    stored |= _side_by_side(plain, branches.transformed)
    stored["residual_quantile"] *= pooling.spread_factor[..., None, None]
    stored |= {"warp_anchor": transform.anchor[..., 0], "warp_bend": transform.bend[..., 0]}
    stored |= {name: getattr(pooling, name) for name in parameters.SHARING_FIELDS}
    means = stored["held_out_mean"]
    index = np.where(
        stored["warp_share"][..., None] > 0, means[..., TRANSFORMED], means[..., PLAIN]
    )
    offsets = plain.branch.offsets(plain.branch.space.points, means[..., PLAIN])
    design_effect = batch.holdout.design_effect(plain.residuals)
    stored |= fit_chances(branches.atoms, index, offsets, design_effect)
    stored["error_spread"] = batch.y_scale[..., 0] * np.std(batch.y - means[..., PLAIN], axis=-1)
    stored["lower_tail_shape"], stored["upper_tail_shape"] = np.moveaxis(
        plain.distribution.shapes, -1, 0
    )
    stored["n_neighbors"] = np.rint(batch.n / plain.freedom.clip(1))
    stored["n_components"] = fpca.available_components(fit)[:, None].repeat(batch.y.shape[1], 1)
    if not fit.settings.features.is_one_curve:
        stored["mean_importance"], stored["scale_importance"] = plain.importances()
    return stored


def run(fit: Fit, recipe: Recipe) -> Arrays:
    """Find all the `forms.fields`."""
    fit = _fit_effects(fit, recipe)
    stored = fit.found | _fit_without_effects(Effects(fit).adjusted, recipe)
    stored["resolution"] = _resolution(fit, stored["error_spread"])
    if recipe.n_effects:
        stored["effect_season_p"] = effects.season_p_values(
            fit, stored["held_out_mean"][..., PLAIN]
        )
        stored["mean_importance"] = effects.importances(fit, stored["mean_importance"])
    return {name: stored[name] for name in forms.fields(fit.settings, recipe)}

"""A fit of `auto`, from a batch with its FPCA to the stored parameters."""

from typing import NamedTuple

import numpy as np

from ...arrays import Arrays, Floats, Ints, divide, evenly_spaced
from ...distributions import warps
from ...distributions.atoms import Atoms
from ...distributions.warps import Warp
from ...engine import distances, fpca
from ...engine.batches import Varying
from ...engine.context import Fit, Queries
from ...engine.stages import Part
from . import branch, candidates, parameters, pooling, residuals, sharing
from .branch import Fitted
from .candidates import Candidates
from .evaluate import Model
from .kernels import Space
from .lessons import Lessons, on_all_samples
from .parameters import PER_BRANCH, PLAIN, WARPED, Recipe

_MOST_ANCHORS = 500  # The work grows with their cube. More gained nothing on simulations.
_SKEWED = 0.5  # Values with less skewness are not worth a second fit.
_STRAIGHT_WITHIN = 0.1  # See `warps.for_values`.


def _of_the_predictors(fit: Fit, recipe: Recipe) -> Arrays:
    """What does not depend on y: the anchors, each curve's own scores, and its fourth root."""
    batch, features = fit.batch, fit.settings.features
    # Evenly by their distance from the mean, whatever the order of the samples.
    ranks = evenly_spaced(min(batch.n, _MOST_ANCHORS), batch.n)
    found: Arrays = {"is_anchor": np.zeros(batch.samples.shape, dtype=np.int8)}
    np.put_along_axis(
        found["is_anchor"], np.argsort(batch.remoteness, kind="stable")[:, ranks], 1, axis=1
    )
    whitening = batch.whitening * features.is_in_the_mean[:, None]
    found["widening"] = (whitening @ whitening.mT).reshape(len(batch.sets), -1) / batch.n
    if len(features.curves) > 1:
        found["curve_scores"] = np.stack(
            [fpca.of_one_curve(fit, j)["scores"] for j in features.curves], axis=2
        )

    space = Space(fit.adding(found), recipe)
    roots = np.full((2, len(batch.sets), len(features.predictors)), warps.NO_BEND)
    for number in features.curves:
        values = space.lens(number).values(space.anchor_points)
        anomalies = (values - values.mean(axis=1, keepdims=True)).reshape(len(values), -1, 1)
        side = warps.long_side(warps.skewness(anomalies), _SKEWED)[:, 0, 0]
        end = np.where(side > 0, values.min(axis=(1, 2)), values.max(axis=(1, 2)))
        bend = side * divide(1 / _STRAIGHT_WITHIN, np.abs(values.mean(axis=(1, 2)) - end))
        roots[..., number] = end, np.where(bend == 0, warps.NO_BEND, bend)
    return found | {"root_anchor": roots[0], "root_bend": roots[1]}


class _Warped(NamedTuple):
    """The fit to y's fourth root, for the sets in which some y is skewed."""

    sets: Ints
    fitted: Fitted
    own_odds: Floats  # That it beats the plain branch, in logarithms. NaN where y is not skewed.
    share: Floats


def _fit_warped(
    plain: Fitted, tried: Candidates, recipe: Recipe, warp: Warp, atoms: Atoms
) -> _Warped:
    fit, sets = plain.branch.space.fit, np.flatnonzero(warp.is_bent.any(axis=(1, 2)))
    fit, warp, atoms = (
        fit.of_sets(sets),
        Warp(*(a[sets] for a in warp)),
        Atoms(*(a[sets] for a in atoms)),
    )
    y, borrowing, is_bent = fit.batch.y, sharing.of(fit, recipe), warp.is_bent[..., 0]
    space, tried = Space(fit, recipe), tried.of_sets(sets)
    fitted = branch.fit(space, tried, borrowing, WARPED, warp.of(y), atoms.inside)
    quantiles = Warp(*(a[..., None] for a in warp)).undo(branch.scored_quantiles(fitted.branch))
    dependence = fit.batch.holdout.design_effect(plain.residuals[sets])[..., 0]
    of_plain, worth = (
        branch.scored_quantiles(plain.branch)[sets],
        atoms.inside.sum(axis=-1) / dependence,
    )
    odds = residuals.warp_evidence(y, of_plain, quantiles, atoms, worth)
    share = is_bent * residuals.warp_share(borrowing.warp_odds(odds))
    return _Warped(sets, fitted, np.where(is_bent, odds, np.nan), share)


class _Both(NamedTuple):
    borrowing: sharing.Alone
    atoms: Atoms
    skewness: Floats
    warp: Warp
    plain: Fitted
    warped: _Warped | None


def _fit_both(fit: Fit, recipe: Recipe) -> _Both:
    y, borrowing = fit.batch.y, sharing.of(fit, recipe)
    atoms = Atoms.of(y, fit.bounds_for_atoms)
    skewness = warps.skewness(y[..., None])[..., 0, 0]
    side = warps.long_side(borrowing.skewness(skewness), _SKEWED)[..., None, None]
    warp = Warp(*(a[..., 0] for a in warps.for_values(y[..., None], side, _STRAIGHT_WITHIN)))
    has_warp = warp.is_bent.any() and fit.batch.varying is not Varying.NOTHING
    space = Space(fit, recipe)
    tried = candidates.tried(space, [y, warp.of(y)] if has_warp else [y])
    plain = branch.fit(space, tried[PLAIN], borrowing, PLAIN, y, atoms.inside)
    warped = _fit_warped(plain, tried[WARPED], recipe, warp, atoms) if has_warp else None
    return _Both(borrowing, atoms, skewness, warp, plain, warped)


def lessons(fit: Fit, recipe: Recipe) -> Floats:
    """What each cell, fitted alone, can teach the others."""
    fit, size = fit.adding(_of_the_predictors(fit, recipe)), fit.batch.n_offered
    _, atoms, skewness, _, plain, warped = _fit_both(fit, recipe)
    shapes = Lessons.shapes(size, recipe)
    found = Lessons(*(np.full((*skewness.shape, *shape), np.nan) for shape in shapes))
    found.y[:], found.skewness[:] = on_all_samples(fit), skewness
    found.y_centre[:], found.y_scale[:] = fit.batch.y_centre[..., 0], fit.batch.y_scale[..., 0]
    found.counts[:] = (
        atoms.inside.sum(axis=-1) / fit.batch.holdout.design_effect(plain.residuals)[..., 0]
    )
    found.evidence[:, :, PLAIN] = plain.evidence
    found.residuals[:, :, PLAIN] = pooling.sorted_residuals(
        plain.residuals, atoms.inside, plain.law, size
    )
    if warped is not None:
        sets, fitted, odds, _ = warped
        ascending = pooling.sorted_residuals(fitted.residuals, atoms.inside[sets], fitted.law, size)
        found.warp_odds[sets], unless_straight = odds, 0 * odds[..., None]
        found.evidence[sets, :, WARPED] = fitted.evidence + unless_straight[..., None]
        found.residuals[sets, :, WARPED] = ascending + unless_straight
    return found.packed()


def _of_the_branches(plain: Fitted, warped: _Warped | None) -> Arrays:
    own = plain.branch.own
    found = {name: np.stack([own[name], np.zeros_like(own[name])], axis=-1) for name in PER_BRANCH}
    found |= {"view_share": plain.view_shares.copy(), "warp_share": np.zeros(plain.freedom.shape)}
    if warped is not None:
        sets, fitted, _, share = warped
        for name in PER_BRANCH:
            found[name][sets, ..., WARPED] = (fitted.branch.own[name].T * (share > 0).T).T
        found["warp_share"][sets] = share
        found["view_share"][sets] += share[..., None] * (
            fitted.view_shares - plain.view_shares[sets]
        )
    return found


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
    borrowing, atoms, _, warp, plain, warped = _fit_both(fit, recipe)
    found |= _of_the_branches(plain, warped)
    found["residual_quantile"] *= borrowing.stretch[..., None, None]
    found |= {"warp_anchor": warp.anchor[..., 0], "warp_bend": warp.bend[..., 0]}
    found |= {name: getattr(borrowing, name) for name in parameters.OF_SHARING}
    means = found["held_out_mean"]
    index = np.where(found["warp_share"][..., None] > 0, means[..., WARPED], means[..., PLAIN])
    found["bound_line"] = atoms.regress(index)

    found["cv_error"] = _cv_error(Model(fit.adding(found), recipe))
    found["lower_tail_shape"], found["upper_tail_shape"] = np.moveaxis(plain.law.shapes, -1, 0)
    found["n_neighbors"] = np.rint(batch.n / plain.freedom.clip(1))
    found["n_components"] = fpca.available_components(fit)[:, None].repeat(batch.y.shape[1], axis=1)
    if not fit.settings.features.is_one_curve:
        found["mean_importance"], found["scale_importance"] = np.moveaxis(
            branch.importances(plain), 2, 0
        )
    return {name: found[name] for name in parameters.fields(fit.settings)}

"""From stored parameters to answers. Nothing here fits, and only gaps need a solve."""

from typing import NamedTuple

import numpy as np

from ...arrays import Arrays, Floats, divide, evenly_spaced
from ...distributions.atoms import Atoms, chances
from ...distributions.laws import Knots
from ...distributions.tails import PROBABILITIES
from ...distributions.warps import Warp
from ...engine.batches import Varying
from ...engine.context import Fit, Queries
from ...options import Levels
from .kernels import Kernel, Space
from .parameters import PER_BRANCH, PLAIN, SCALE_SCORES, WARPED, Recipe

_STEP = 1e-4  # For an extremile's slopes along the mean and the scale, which have no closed form.
_VARIATIONS = 40  # The training curves that stand for what a curve with gaps may really be.
_QUERIES_AT_ONCE = 8


def scale_terms(space: Space, points: Floats, mean: Floats) -> Floats:
    """(set, response, query, term): the mean, each curve's scores and size, and the covariates."""
    terms = []
    for number in space.fit.settings.features.curves:
        lens = space.lens(number)
        x = lens.of(points)
        terms += [x @ lens.leading.mT, np.sqrt(np.vecdot(x, x))[..., None] * lens.per_size]
    shared = np.concatenate([*terms, space.covariates(points)], axis=-1)[:, None]
    return np.concatenate([mean[..., None], shared.repeat(mean.shape[1], axis=1)], axis=-1)


class Branch(NamedTuple):
    """The model of y, or of its fourth root. Results lead with (set, response, query)."""

    space: Space
    own: Arrays  # The parameters that `PER_BRANCH` names.

    def mean(self, points: Floats) -> Floats:
        found = self.own["fixed_slope"] @ self.space.fixed_terms(points).mT
        of_anchors = self.space.at_anchors(self.own["sample_weight"])
        for kernel, weight in self.kernels():
            found += weight[..., None] * (of_anchors @ kernel.of(points).mT)
        return found

    def kernels(self) -> list[tuple[Kernel, Floats]]:
        return self.space.weighted(self.own["view_weight"]) if self.space.views else []

    def offsets(self, points: Floats, mean: Floats) -> Floats:
        """The scale's terms less their centres, and cut off."""
        terms, reach = scale_terms(self.space, points, mean), self.own["scale_reach"][:, :, None]
        return (terms - self.own["scale_centre"][:, :, None]).clip(-reach, reach)

    def _widening(self, points: Floats) -> tuple[Floats, Floats]:
        """Far along a trend, the error in its slope adds to the noise.

        It gives the variance over the noise's, and half its slopes along the covariates.
        """
        z = self.space.covariates(points)[:, None]
        matrix = self.space.fit.found.get("widening", np.zeros(0))
        half_slopes = z @ matrix.reshape(len(z), 1, z.shape[3], z.shape[3])
        return 1 + np.vecdot(z, half_slopes), half_slopes

    def scale(self, points: Floats, mean: Floats) -> Floats:
        logarithm = np.vecdot(self.offsets(points, mean), self.own["scale_slope"][:, :, None])
        return np.exp(logarithm) * np.sqrt(self._widening(points)[0])

    def quantiles(self, mean: Floats, scale: Floats) -> Floats:
        """Of the outcomes off the bounds, at the knots."""
        line = self.own["off_bound_line"]
        found = scale[..., None] * self.own["residual_quantile"][:, :, None]
        found += (line[..., :1] + line[..., 1:] * mean)[..., None]
        return found

    def mean_slopes(self, points: Floats) -> Floats:
        """(set, response, query, point)"""
        of_anchors = self.space.at_anchors(self.own["sample_weight"])
        found = np.zeros((*of_anchors.shape[:2], *points.shape[1:]))
        self.space.covariates(found)[:] = self.own["fixed_slope"][:, :, None, 1:]
        for kernel, weight in self.kernels():
            slopes = kernel.slopes(points, weight[..., None] * of_anchors)
            found[..., kernel.lens.columns] += slopes.swapaxes(1, 2)
        return found

    def term_slopes(self, points: Floats, mean: Floats, of_mean: Floats, factors: Floats) -> Floats:
        """Of the sum of the `offsets` times (set, response, term) factors, along the points."""
        is_free = np.abs(self.offsets(points, mean)) < self.own["scale_reach"][:, :, None]
        factors = is_free * factors[:, :, None]
        found, start = factors[..., :1] * of_mean, 1
        for number in self.space.fit.settings.features.curves:
            lens, end = self.space.lens(number), start + SCALE_SCORES
            x = lens.of(points)[:, None]
            of_size = divide(x, np.linalg.norm(x, axis=-1, keepdims=True)) * lens.per_size[:, None]
            found[..., lens.columns] += factors[..., start:end] @ lens.leading[:, None]
            found[..., lens.columns] += factors[..., [end]] * of_size
            start = end + 1
        self.space.covariates(found)[:] += factors[..., start:]
        return found

    def log_scale_slopes(self, points: Floats, mean: Floats, of_mean: Floats) -> Floats:
        found = self.term_slopes(points, mean, of_mean, self.own["scale_slope"])
        variance, half_slopes = self._widening(points)
        self.space.covariates(found)[:] += half_slopes / variance[..., None]
        return found


class Model:
    """A fitted batch. `at` has the means and scales, as (branch, 2, set, response, query)."""

    def __init__(self, fit: Fit, recipe: Recipe) -> None:
        self.fit, self.recipe, self.space = fit, recipe, Space(fit, recipe)
        self.atoms = Atoms.of(fit.batch.y, fit.bounds_for_atoms)
        self.warp = Warp(fit["warp_anchor"][..., None], fit["warp_bend"][..., None])
        self.branches = [
            Branch(self.space, {n: fit[n][..., number] for n in PER_BRANCH if n in fit.found})
            for number in ([PLAIN, WARPED] if fit["warp_share"].any() else [PLAIN])
        ]

    def points(self, queries: Queries) -> Floats:
        return self.fit.batch.points(queries.curves, queries.covariates)

    def at(self, queries: Queries) -> Floats:
        points, found = self.points(queries), []
        for branch in self.branches:
            if queries.are_training:
                mean = queries.of_own_samples(branch.own["held_out_mean"])
            else:
                mean = branch.mean(points)
            found.append([mean, branch.scale(points, mean)])
        at: Floats = np.array(found)
        if queries.variances is not None:
            for start in range(0, queries.count, _QUERIES_AT_ONCE):
                rows = slice(start, start + _QUERIES_AT_ONCE)
                self._allow_for_gaps(at[..., rows], points[:, rows], queries.variances[:, rows])
        return at

    def _allow_for_gaps(self, at: Floats, points: Floats, variances: Floats) -> None:
        """Widen `at` in place by how the mean varies over what the curves may really be."""
        batch = self.fit.batch
        count = min(batch.n, _VARIATIONS)
        spread_out = evenly_spaced(count, batch.n)
        picks = np.argsort(batch.remoteness, kind="stable")[:, spread_out]
        others = np.take_along_axis(self.space.points, picks[..., None], axis=1)
        unit = (batch.scaling.root_weights * batch.scaling.factors)[:, None]
        new, known = (divide(own, unit) + batch.scaling.mean[:, None] for own in (points, others))
        each = zip(batch.fillers, new, variances, known, batch.scaling.present, strict=True)
        moves = np.array([filler.variations(*own) for filler, *own in each]) * unit[:, None]
        if not (has_gaps := moves.any(axis=(2, 3))[:, None]).any():
            return
        varied = (points[:, :, None] + moves).reshape(len(points), -1, points.shape[2])
        for branch, own in zip(self.branches, at, strict=True):
            means = branch.mean(varied)
            scales = branch.scale(varied, means).reshape(*own.shape[1:], -1)
            means = means.reshape(scales.shape)
            noise = Knots(branch.own["residual_quantile"], PROBABILITIES).spread()
            added = divide(means.var(axis=-1) * (count + 1) / (count - 1), noise**2)
            widened = means.mean(axis=-1), np.sqrt(np.mean(scales**2, axis=-1) + added)
            own[:] = np.where(has_gaps, widened, own)

    def smooth_part(self, at: Floats) -> Floats:
        """The quantiles off the bounds. The branches' are averaged in the units of y."""
        found = self.branches[PLAIN].quantiles(*at[PLAIN])
        if len(at) > 1:
            share = self.fit["warp_share"]
            cells = share > 0
            warp = Warp(*(array[cells][..., None] for array in self.warp))
            warped = warp.undo(self.branches[WARPED].quantiles(*at[WARPED])[cells])
            found[cells] += share[cells, None, None] * (warped - found[cells])
        return found

    def index(self, at: Floats) -> Floats:
        """What the chance of a bound depends on. The warped mean tells small amounts apart."""
        return np.where(self.fit["warp_share"][..., None] > 0, at[-1, 0], at[PLAIN, 0])

    def distribution(self, at: Floats) -> Knots:
        on_bounds = chances(self.fit["bound_line"], self.index(at))
        return self.atoms.distribution(self.smooth_part(at), on_bounds)

    def gains(self, at: Floats, levels: Levels) -> Floats:
        """The extremiles' slopes along each entry of `at`, with a last axis for the level."""
        found = np.empty((*at.shape, len(levels)))
        for entry in np.ndindex(at.shape[:2]):
            move = np.zeros(at.shape)
            move[entry] = _STEP
            up, down = (self.distribution(at + side * move).extremiles(levels) for side in (1, -1))
            found[entry] = (up - down) / (2 * _STEP)
        return found

    def slopes(self, queries: Queries, levels: Levels) -> Floats:
        """(set, response, query, level, point)"""
        points, at = self.points(queries), self.at(queries)
        found = np.zeros((*at.shape[2:], len(levels), points.shape[2]))
        for branch, (mean, scale), gains in zip(
            self.branches, at, self.gains(at, levels), strict=True
        ):
            of_mean = branch.mean_slopes(points)
            of_scale = scale[..., None] * branch.log_scale_slopes(points, mean, of_mean)
            for gain, slopes in zip(gains, (of_mean, of_scale), strict=True):
                found += gain[..., None] * slopes[:, :, :, None]
        return self.as_the_batch_has_them(found)

    def as_the_batch_has_them(self, slopes: Floats) -> Floats:
        """Without curves that vary, a batch has the covariates in their place as well."""
        if self.fit.batch.varying is not Varying.COVARIATES:
            return slopes
        of_covariates = self.space.covariates(slopes)
        return np.concatenate([np.zeros(of_covariates.shape), of_covariates], axis=-1)

"""From stored parameters to answers. Nothing here fits, and only gaps need a solve."""

from typing import NamedTuple

import numpy as np

from ....arrays import Arrays, Floats, divide, evenly_spaced
from ....distributions.laws import Knots
from ....distributions.warps import Warp
from ....engine.batches import Varying
from ....engine.context import Fit, Queries
from ....options import Levels
from .atoms import Atoms, chances
from .extrapolation import Limits
from .kernels import InputSpace, Kernel
from .parameters import PER_BRANCH, PLAIN, SCALE_SCORES, WARPED, Recipe
from .tails import PROBABILITIES

_STEP = 1e-4  # For an extremile's slopes along the mean and the scale, which have no closed form.
_VARIATIONS = 40  # The training curves that stand for what a curve with gaps may really be.
_QUERIES_AT_ONCE = 8


def scale_terms(space: InputSpace, points: Floats, mean: Floats) -> Floats:
    """The scale's regressors: the mean, each curve's scores and norm, and the covariates."""
    terms = []
    for number in space.fit.settings.features.curves:
        source = space.predictor(number)
        x = source.of(points)
        terms += [x @ source.leading.mT, np.sqrt(np.vecdot(x, x))[..., None] * source.per_size]
    shared = np.concatenate([*terms, space.covariates(points)], axis=-1)[:, None]
    return np.concatenate([mean[..., None], shared.repeat(mean.shape[1], axis=1)], axis=-1)


class Branch(NamedTuple):
    """The model of y, or of its fourth root. Results lead with (set, response, query)."""

    space: InputSpace
    parameters: Arrays  # Those that `PER_BRANCH` names.

    @property
    def limits(self) -> Limits | None:
        """None for a model of format 3, which follows a curve however far it goes."""
        table = self.parameters.get("mean_limit")
        return None if table is None else Limits.stored_in(table)

    def fixed_part(self, points: Floats) -> Floats:
        return self.parameters["fixed_slope"] @ self.space.fixed_terms(points).mT

    def mean(self, points: Floats) -> Floats:
        mean = self.undamped(points)
        if self.limits is None:
            return mean
        fixed = self.fixed_part(points)
        return fixed + self.limits.damped(mean - fixed)

    def undamped(self, points: Floats) -> Floats:
        """f(x)' b + the sum over views v and inducing points i of w[v] k[v](x, z[i]) a[i]."""
        mean = self.fixed_part(points)
        inducing_weights = self.space.at_inducing(self.parameters["sample_weight"])
        for kernel, weight in self.kernels():
            mean += weight[..., None] * (inducing_weights @ kernel.of(points).mT)
        return mean

    def kernels(self) -> list[tuple[Kernel, Floats]]:
        return self.space.weighted(self.parameters["view_weight"]) if self.space.views else []

    def offsets(self, points: Floats, mean: Floats) -> Floats:
        """The scale's terms less their centres, and cut off."""
        terms, reach = (
            scale_terms(self.space, points, mean),
            self.parameters["scale_reach"][:, :, None],
        )
        return (terms - self.parameters["scale_centre"][:, :, None]).clip(-reach, reach)

    def _widening(self, points: Floats) -> tuple[Floats, Floats]:
        """The variance inflation 1 + z' (Z' Z)^-1 z, by which a slope's error adds to the noise.

        It also gives half its gradient along the covariates z.
        """
        z = self.space.covariates(points)[:, None]
        matrix = self.space.fit.found.get("widening", np.zeros(0))
        half_slopes = z @ matrix.reshape(len(z), 1, z.shape[3], z.shape[3])
        return 1 + np.vecdot(z, half_slopes), half_slopes

    def scale(self, points: Floats, mean: Floats) -> Floats:
        """exp(offsets . scale_slope), widened for covariates and curves that lie far out."""
        logarithm = np.vecdot(
            self.offsets(points, mean), self.parameters["scale_slope"][:, :, None]
        )
        scale = np.exp(logarithm) * np.sqrt(self._widening(points)[0])
        if self.limits is None:
            return scale
        return scale * self.limits.widening(mean - self.fixed_part(points))

    def quantiles(self, mean: Floats, scale: Floats) -> Floats:
        """The quantiles of the outcomes off the bounds: line(mean) + scale * residual quantile."""
        line = self.parameters["off_bound_line"]
        quantiles = scale[..., None] * self.parameters["residual_quantile"][:, :, None]
        quantiles += (line[..., :1] + line[..., 1:] * mean)[..., None]
        return quantiles

    def mean_slopes(self, points: Floats) -> Floats:
        """The gradient of the mean, as (set, response, query, point)."""
        inducing_weights = self.space.at_inducing(self.parameters["sample_weight"])
        gradient = np.zeros((*inducing_weights.shape[:2], *points.shape[1:]))
        for kernel, weight in self.kernels():
            slopes = kernel.slopes(points, weight[..., None] * inducing_weights)
            gradient[..., kernel.source.columns] += slopes.swapaxes(1, 2)
        if self.limits is not None:
            damped = self.mean(points) - self.fixed_part(points)
            gradient *= self.limits.damping_slope(damped)[..., None]
        self.space.covariates(gradient)[:] += self.parameters["fixed_slope"][:, :, None, 1:]
        return gradient

    def term_slopes(self, points: Floats, mean: Floats, of_mean: Floats, factors: Floats) -> Floats:
        """The gradient of the sum of the `offsets` times (set, response, term) factors."""
        is_free = np.abs(self.offsets(points, mean)) < self.parameters["scale_reach"][:, :, None]
        factors = is_free * factors[:, :, None]
        gradient, start = factors[..., :1] * of_mean, 1
        for number in self.space.fit.settings.features.curves:
            source, end = self.space.predictor(number), start + SCALE_SCORES
            x = source.of(points)[:, None]
            of_size = (
                divide(x, np.linalg.norm(x, axis=-1, keepdims=True)) * source.per_size[:, None]
            )
            gradient[..., source.columns] += factors[..., start:end] @ source.leading[:, None]
            gradient[..., source.columns] += factors[..., [end]] * of_size
            start = end + 1
        self.space.covariates(gradient)[:] += factors[..., start:]
        return gradient

    def log_scale_slopes(self, points: Floats, mean: Floats, of_mean: Floats) -> Floats:
        gradient = self.term_slopes(points, mean, of_mean, self.parameters["scale_slope"])
        variance, half_slopes = self._widening(points)
        self.space.covariates(gradient)[:] += half_slopes / variance[..., None]
        if self.limits is not None:
            of_curves = of_mean.copy()
            self.space.covariates(of_curves)[:] -= self.parameters["fixed_slope"][:, :, None, 1:]
            rate = self.limits.log_widening_slope(mean - self.fixed_part(points))
            gradient += rate[..., None] * of_curves
        return gradient


class Model:
    """A fitted batch. `moments` are means and scales, as (branch, 2, set, response, query)."""

    def __init__(self, fit: Fit, recipe: Recipe) -> None:
        self.fit, self.recipe, self.space = fit, recipe, InputSpace(fit, recipe)
        steps = divide(fit["resolution"][..., None], fit.batch.y_scale)
        self.atoms = Atoms.of(fit.batch.y, fit.bounds_for_atoms, steps)
        self.warp = Warp(fit["warp_anchor"][..., None], fit["warp_bend"][..., None])
        self.branches = [
            Branch(self.space, {n: fit[n][..., number] for n in PER_BRANCH if n in fit.found})
            for number in ([PLAIN, WARPED] if fit["warp_share"].any() else [PLAIN])
        ]

    def points(self, queries: Queries) -> Floats:
        return self.fit.batch.points(queries.curves, queries.covariates)

    def moments(self, queries: Queries) -> Floats:
        points, by_branch = self.points(queries), []
        for branch in self.branches:
            if queries.are_training:
                mean = queries.of_own_samples(branch.parameters["held_out_mean"])
            else:
                mean = branch.mean(points)
            by_branch.append([mean, branch.scale(points, mean)])
        moments: Floats = np.array(by_branch)
        if queries.variances is not None:
            for start in range(0, queries.count, _QUERIES_AT_ONCE):
                rows = slice(start, start + _QUERIES_AT_ONCE)
                self._allow_for_gaps(
                    moments[..., rows], points[:, rows], queries.variances[:, rows]
                )
        return moments

    def _allow_for_gaps(self, moments: Floats, points: Floats, variances: Floats) -> None:
        """Widen `moments` in place by how the mean varies over what the curves may really be."""
        batch = self.fit.batch
        count = min(batch.n, _VARIATIONS)
        spread_out = evenly_spaced(count, batch.n)
        picks = np.argsort(batch.remoteness, kind="stable")[:, spread_out]
        others = np.take_along_axis(self.space.points, picks[..., None], axis=1)
        unit = (batch.scaling.root_weights * batch.scaling.factors)[:, None]
        new, known = (
            divide(values, unit) + batch.scaling.mean[:, None] for values in (points, others)
        )
        each = zip(batch.fillers, new, variances, known, batch.scaling.present, strict=True)
        moves = np.array([filler.variations(*values) for filler, *values in each]) * unit[:, None]
        if not (has_gaps := moves.any(axis=(2, 3))[:, None]).any():
            return
        varied = (points[:, :, None] + moves).reshape(len(points), -1, points.shape[2])
        for branch, values in zip(self.branches, moments, strict=True):
            means = branch.mean(varied)
            scales = branch.scale(varied, means).reshape(*values.shape[1:], -1)
            means = means.reshape(scales.shape)
            noise = Knots(branch.parameters["residual_quantile"], PROBABILITIES).spread()
            added = divide(means.var(axis=-1) * (count + 1) / (count - 1), noise**2)
            widened = means.mean(axis=-1), np.sqrt(np.mean(scales**2, axis=-1) + added)
            values[:] = np.where(has_gaps, widened, values)

    def smooth_part(self, moments: Floats) -> Floats:
        """The quantiles off the bounds. The branches' are averaged in the units of y."""
        quantiles = self.branches[PLAIN].quantiles(*moments[PLAIN])
        if len(moments) > 1:
            share = self.fit["warp_share"]
            cells = share > 0
            warp = Warp(*(array[cells][..., None] for array in self.warp))
            warped = warp.undo(self.branches[WARPED].quantiles(*moments[WARPED])[cells])
            quantiles[cells] += share[cells, None, None] * (warped - quantiles[cells])
        return quantiles

    def index(self, moments: Floats) -> Floats:
        """What the chance of a bound depends on. The warped mean tells small amounts apart."""
        return np.where(self.fit["warp_share"][..., None] > 0, moments[-1, 0], moments[PLAIN, 0])

    def distribution(self, moments: Floats) -> Knots:
        on_bounds = chances(self.fit["bound_line"], self.index(moments))
        return self.atoms.distribution(self.smooth_part(moments), on_bounds)

    def gains(self, moments: Floats, levels: Levels) -> Floats:
        """The extremiles' slopes along each entry of `moments`, with a last axis for the level."""
        gains = np.empty((*moments.shape, len(levels)))
        for entry in np.ndindex(moments.shape[:2]):
            move = np.zeros(moments.shape)
            move[entry] = _STEP
            up, down = (
                self.distribution(moments + side * move).extremiles(levels) for side in (1, -1)
            )
            gains[entry] = (up - down) / (2 * _STEP)
        return gains

    def slopes(self, queries: Queries, levels: Levels) -> Floats:
        """The gradient of the extremiles, as (set, response, query, level, point)."""
        points, moments = self.points(queries), self.moments(queries)
        gradient = np.zeros((*moments.shape[2:], len(levels), points.shape[2]))
        for branch, (mean, scale), sensitivities in zip(
            self.branches, moments, self.gains(moments, levels), strict=True
        ):
            of_mean = branch.mean_slopes(points)
            of_scale = scale[..., None] * branch.log_scale_slopes(points, mean, of_mean)
            for gain, slopes in zip(sensitivities, (of_mean, of_scale), strict=True):
                gradient += gain[..., None] * slopes[:, :, :, None]
        return self.as_the_batch_has_them(gradient)

    def as_the_batch_has_them(self, slopes: Floats) -> Floats:
        """Without curves that vary, a batch has the covariates in their place as well."""
        if self.fit.batch.varying is not Varying.COVARIATES:
            return slopes
        of_covariates = self.space.covariates(slopes)
        return np.concatenate([np.zeros(of_covariates.shape), of_covariates], axis=-1)

"""Confidence intervals, which refit nothing but the distribution of the residuals.

The Gaussian process says how far off the mean may be, and the scale's slopes have variances.
Resampled residuals give those errors their shape and their dependence, and show how far off the
distribution may be. Each resample has tails of its own, drawn from what is known of their shapes.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ....arrays import Floats, divide
from ....distributions.quantile_functions import Distribution, Knots
from ....engine.distances import NewCurves
from ....engine.fit_context import Cell, CurveBlock
from ....engine.resampling import Resampling
from ....options import Levels
from . import tails
from .atoms import Atoms, chances
from .model import AutoModel
from .parameters import PLAIN
from .tails import PROBABILITIES

_DRAWS_AT_ONCE = 2**18  # Bounds the memory, and changes no number.
Summary = Callable[[Knots], Floats]  # Such as the extremiles at some levels.
_LEADING_SCORES = 3  # With the covariates, they say which samples an estimate leans on.


class Estimates(NamedTuple):
    """A summary of some distributions."""

    values: Floats  # (..., level)
    offsets: Floats  # From the mean.
    spread: Floats  # (..., 1)

    @classmethod
    def from_distribution(cls, distribution: Knots, summary: Summary) -> "Estimates":
        """Summarise some distributions."""
        values = summary(distribution)
        mean, spread = distribution.mean_and_spread()
        return cls(values, values - mean, spread)

    @property
    def error_scale(self) -> Floats:
        """What errors are proportional to: the spread in the middle, and the offset far out."""
        return np.hypot(self.offsets, self.spread)


class Resamples(NamedTuple):
    """Bootstrap statistics of one cell's residuals. All lead with the resample."""

    sums: Floats  # (resample, term): of the residuals, with unit variance if they are independent.
    size_sums: Floats  # The same of their sizes.
    shortfalls: Floats  # (resample, level): the true less the estimated offset, standardised.

    @classmethod
    def draw(
        cls, model: AutoModel, cell: Cell, summary: Summary, resampling: Resampling
    ) -> "Resamples":
        """Resample one cell's residuals."""
        fit = model.fit
        prior = model.recipe.tail_prior
        n = fit.batch.n
        holdout = fit.batch.holdout.select_sets(np.array([cell.set]))
        indices = resampling.indices(holdout, fit.batch.samples[cell.set], fit.settings.n_series)
        residuals = model.plain_residuals[cell.slices]
        n_effective = n / holdout.design_effect(residuals).item()
        order = np.argsort(residuals[0, 0])
        rng = np.random.default_rng([resampling.seed, 1])
        shifts = tails.shape_error(n, n_effective, prior) * rng.standard_normal((len(indices), 2))
        true_distributions = Knots(
            tails.smooth_sample(residuals[0, 0, order], n_effective, shifts, prior).quantiles,
            PROBABILITIES,
        )
        # A sample keeps its rank, which carries the dependence. Jitter reaches into the tails.
        drawn = true_distributions.quantile(
            (np.argsort(order)[indices] + rng.uniform(size=indices.shape)) / n
        )
        refits = Knots(
            tails.smooth_sample(np.sort(drawn), n_effective, prior=prior).quantiles, PROBABILITIES
        )
        true = Estimates.from_distribution(true_distributions, summary)
        estimated = Estimates.from_distribution(refits, summary)
        terms = _terms(model, fit.design)[cell.set]

        def sums(values: Floats) -> Floats:
            return divide(values - values.mean(), values.std()) @ terms / np.sqrt(n)

        shortfalls = true.offsets - estimated.offsets
        if "tail_doubt" in fit.found:  # The shape is shared, and the spread is not.
            by_spread = (divide(true.spread, estimated.spread) - 1) * estimated.offsets
            shortfalls = by_spread + np.sqrt(fit["tail_doubt"][cell]) * (shortfalls - by_spread)
        return cls(sums(drawn), sums(np.abs(drawn)), divide(shortfalls, estimated.error_scale))

    def truths(self, estimates: Estimates, errors: Floats, terms: Floats) -> Floats:
        """Return draws of the true values, as (resample, query, level), given the
        standard errors.
        """

        def normal(sums: Floats, terms: Floats) -> Floats:
            return (sums @ divide(terms, np.linalg.norm(terms, axis=1, keepdims=True)).T)[..., None]

        of_mean, of_scale = errors[..., None]
        offsets = estimates.offsets + self.shortfalls[:, None] * estimates.error_scale
        offsets *= np.exp(-of_scale * normal(self.size_sums[:, 1:], terms[:, 1:]))
        return (
            estimates.values
            - estimates.offsets
            - of_mean * estimates.spread * normal(self.sums, terms)
            + offsets
        )


def _terms(model: AutoModel, design: Floats) -> Floats:
    return design[..., : 1 + model.fit.n_covariates + _LEADING_SCORES]


def standard_errors(model: AutoModel, queries: CurveBlock) -> Floats:
    """Return the standard errors of the mean and of the scale, both over the scale.

    The result is (2, set, response, query).
    """
    points = model.points(queries)
    share = model.fit["warp_share"][..., None]
    errors = np.zeros(1)
    for number, (branch, posterior, (mean, scale)) in enumerate(
        zip(model.branches, model.posteriors, model.moments(queries), strict=True)
    ):
        parameters = branch.parameters
        spread = scale * Knots(parameters["residual_quantile"], PROBABILITIES).spread()
        of_mean = divide(np.sqrt(branch.mean_variance(posterior, points)), spread)
        offsets = branch.offsets(points, mean)
        of_scale = np.sqrt(np.vecdot(offsets**2, parameters["scale_variance"][:, :, None]))
        errors = errors + (1 - share if number == PLAIN else share) * np.stack([of_mean, of_scale])
    # A view that the evidence ruled out may still hide a signal as large as its standard error.
    scores = _terms(model, queries.design)[:, None, :, 1 + model.fit.n_covariates :]
    errors[0] = np.sqrt(errors[0] ** 2 + np.mean(scores**2, axis=-1) / model.fit.batch.n)
    return errors


class _Asked(NamedTuple):
    """What draws need to know of some queries."""

    queries: CurveBlock
    values: Floats  # The summary of y.
    estimates: Estimates  # The summary of y as it is stretched at open bounds, where errors add.
    errors: Floats
    terms: Floats

    @classmethod
    def from_queries(
        cls, model: AutoModel, queries: CurveBlock, distribution: Knots, summary: Summary
    ) -> "_Asked":
        seen = model.effects.hide(queries)
        errors = standard_errors(model, seen)
        terms = _terms(model, seen.design)
        stretched = distribution._replace(values=model.open_bounds.stretch(distribution.values))
        estimates = Estimates.from_distribution(stretched, summary)
        values = summary(distribution) if model.open_bounds.exist else estimates.values
        return cls(queries, values, estimates, errors, terms)


def _draws(
    model: AutoModel, worlds: Sequence[_Asked], summary: Summary, resampling: Resampling
) -> Iterator[tuple[Cell, slice, list[Floats]]]:
    """Yield each world's (resample, query, level) true values, by cell and run of queries."""
    shape = worlds[0].estimates.values.shape
    step = max(1, _DRAWS_AT_ONCE // (resampling.n_resamples * shape[3]))

    def truths(resamples: Resamples, cell: Cell, rows: slice, asked: _Asked) -> Floats:
        part = Estimates(*(array[cell][rows] for array in asked.estimates))
        errors = asked.errors[:, cell.set, cell.response, rows]
        draws = resamples.truths(part, errors, asked.terms[cell.set, rows])
        bounds = model.open_bounds.select(cell.slices)
        if bounds.exist:
            stretched = bounds.stretch(asked.values[cell.slices][:, :, None, rows])
            draws = bounds.squeeze(stretched + draws - part.values)[0, 0]
        return model.effects.perturb(draws, cell, asked.queries.covariates[:, rows], resampling)

    for cell in map(Cell._make, np.ndindex(shape[:2])):
        resamples = Resamples.draw(model, cell, summary, resampling)
        for rows in (slice(start, start + step) for start in range(0, shape[2], step)):
            yield cell, rows, [truths(resamples, cell, rows, asked) for asked in worlds]


def _bounds(
    model: AutoModel,
    queries: CurveBlock,
    distribution: Knots,
    summary: Summary,
    resampling: Resampling,
) -> Floats:
    """Return the intervals' ends, as (set, response, query, level, 2)."""
    asked = _Asked.from_queries(model, queries, distribution, summary)
    ends = (1 + resampling.confidence * np.array([-1, 1])) / 2
    values = asked.values
    bounds = np.empty((*values.shape, 2))
    for cell, rows, (truths,) in _draws(model, [asked], summary, resampling):
        lower, upper = np.quantile(truths, ends, axis=0, method="weibull")
        bounds[cell][rows, :, 0] = np.minimum(lower, values[cell][rows])
        bounds[cell][rows, :, 1] = np.maximum(upper, values[cell][rows])
    return bounds


def quantiles(probabilities: Levels | Floats, distribution: Knots) -> Floats:
    return distribution.quantile(
        np.broadcast_to(probabilities, (*distribution.values.shape[:-1], len(probabilities)))
    )


def find_intervals(
    model: AutoModel, new: NewCurves, summary: Summary, resampling: Resampling
) -> Floats:
    """Return the intervals of a summary at new curves, in the units of y."""

    def bounds(queries: CurveBlock, rows: slice) -> Floats:
        distribution = model.distribution(model.effects.hide(queries))
        ends = _bounds(model, queries, distribution, summary, resampling)
        if not model.effects.points:
            return ends
        # Near a bound and far beyond the record, y is not linear in y0.
        ends = model.effects.restore(ends, queries)
        values = summary(model.effects.restore_distribution(distribution, queries))
        return np.stack([np.minimum(ends[..., 0], values), np.maximum(ends[..., 1], values)], -1)

    fit = model.effects.fit
    centre = fit.batch.y_centre[..., None, None]
    scale = fit.batch.y_scale[..., None, None]
    return centre + scale * new.map(fit, bounds)


def _log_odds_errors(model: AutoModel, index: Floats) -> Floats:
    """Return the standard errors of the bounds' logistic regressions.

    The result is (set, response, query, bound).
    """
    fit = model.fit
    held_out = np.moveaxis(model.fit["held_out_mean"], -1, 0)
    known = model.index(held_out[:, None])
    chance = chances(fit["bound_line"], known)
    if model.has_chance_terms:
        offsets = model.branches[PLAIN].offsets(model.space.points, held_out[PLAIN])
        chance = special.expit(model.log_odds(held_out[:, None], offsets @ fit["bound_slope"].mT))
    weights = chance * (1 - chance) / fit.batch.holdout.design_effect(fit.batch.y)[..., None]
    total = weights.sum(axis=2, keepdims=True)
    centre = divide(np.sum(weights * known[..., None], axis=2, keepdims=True), total)
    spread = np.sum(weights * (known[..., None] - centre) ** 2, axis=2, keepdims=True)
    return np.sqrt(
        divide(1.0, total) + divide((index[..., None] - centre) ** 2, spread * (spread > 1e-12))
    )


def _knots(distribution: Knots) -> Floats:
    return distribution.values


def _parts(model: AutoModel, queries: CurveBlock) -> tuple[Knots, Floats, Floats]:
    """Return the distribution off the bounds, the log odds of each bound, and their standard
    errors.
    """
    seen = model.effects.hide(queries)
    moments = model.moments(seen)
    log_odds = model.log_odds(moments, model.extra_log_odds(seen, moments))
    errors = _log_odds_errors(model, model.index(moments))
    if model.has_chance_terms:
        offsets = model.branches[PLAIN].offsets(model.points(seen), moments[PLAIN, 0])
        errors = np.sqrt(errors**2 + offsets**2 @ model.fit["bound_variance"].mT)
    return Knots(model.smooth_part(moments), PROBABILITIES), log_odds, errors


def extreme_distributions(
    model: AutoModel, queries: CurveBlock, resampling: Resampling
) -> list[Knots]:
    """Return the highest distribution, then the lowest, from the bands of the quantiles and the
    bounds' chances.
    """
    smooth, log_odds, errors = _parts(model, queries)
    distributions = []
    band = np.sort(_bounds(model, queries, smooth, _knots, resampling), axis=3)
    margin = special.ndtri((1 + resampling.confidence) / 2) * errors
    for side, sign in ((1, 1), (0, -1)):
        distribution = model.atoms.distribution(
            band[..., side], special.expit(log_odds + sign * margin * [-1, 1])
        )
        distributions.append(model.effects.restore_distribution(distribution, queries))
    return distributions


def drawn_distributions(
    model: AutoModel, worlds: Sequence[CurveBlock], resampling: Resampling
) -> Iterator[tuple[Cell, slice, list[Distribution]]]:
    """Yield draws of the true distributions, as the estimators' protocol describes."""
    parts = [_parts(model, queries) for queries in worlds]
    asked = [
        _Asked.from_queries(model, queries, part[0], _knots)
        for queries, part in zip(worlds, parts, strict=True)
    ]
    normal = np.random.default_rng([resampling.seed, 3]).standard_normal(
        (resampling.n_resamples, 1, 2)
    )

    def distribution(cell: Cell, rows: slice, world: int, truths: Floats) -> Knots:
        log_odds, errors = (array[cell][rows] for array in parts[world][1:])
        chance = special.expit(log_odds + normal * errors).reshape(1, 1, -1, 2)
        atoms = Atoms(*(array[cell.slices] for array in model.atoms))
        mixed = atoms.distribution(np.sort(truths).reshape(1, 1, -1, truths.shape[2]), chance)
        by_query = mixed.values.reshape(1, 1, *truths.shape[:2], -1).swapaxes(2, 3)
        restored = model.effects.restore(by_query, worlds[world], cell.slices, rows)
        return mixed._replace(values=restored.swapaxes(2, 3).reshape(mixed.values.shape))

    for cell, rows, truths in _draws(model, asked, _knots, resampling):
        yield cell, rows, [distribution(cell, rows, *pair) for pair in enumerate(truths)]

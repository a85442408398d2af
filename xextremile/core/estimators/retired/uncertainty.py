"""`auto`'s confidence intervals, which refit nothing but the distribution of the residuals.

An extremile is a mean plus a spread. The candidates say how far off the mean and the scale may
be. Resampled residuals give those errors their shape and their dependence, and show how far off
the spread may be. Each resample has tails of its own, drawn from what is known of their shapes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, divide
from ...distributions.quantile_functions import Knots
from ...engine.distances import NewCurves
from ...engine.fit_context import CurveBlock, Fit
from ...engine.resampling import Resampling
from ...options import Levels
from ..auto.answer import tails
from ..auto.answer.tails import PROBABILITIES
from ..location_scale.candidates import Place, Smoothers
from ..location_scale.mean_and_scale import MeanAndScale, average, standardised_residuals

_LEADING_SCORES = 3  # With the covariates, they say which samples an estimate leans on.
_MOST_LOG_ERROR = 3  # Of the scale. Far from the data its standard error has no limit.


class Doubt(NamedTuple):
    """About some estimates. All lead with (set, response, query), or for one cell the query."""

    extremiles: Floats
    mean: Floats  # This and the rest end in an axis of one.
    mean_error: Floats  # Its standard error, were the samples independent.
    scale_error: Floats  # The same for the logarithm of the scale, against its overall level.


class Resamples(NamedTuple):
    """Of one cell's residuals. All lead with the resample."""

    sums: Floats  # (resample, term): of the residuals, with unit variance if they are independent.
    size_sums: Floats  # The same of their sizes.
    spread_ratios: Floats  # (resample, level): the true spread over the estimated one.

    @classmethod
    def of(
        cls,
        residuals: Floats,
        worth: float,
        terms: Floats,
        indices: Ints,
        levels: Levels,
        seed: int,
    ) -> "Resamples":
        n, rng = len(residuals), np.random.default_rng([seed, 1])
        order = np.argsort(residuals)
        unsure = tails.shape_error(n, worth)
        shifts = unsure * rng.standard_normal((len(indices), 2))
        worlds = Knots(
            tails.smooth_sample(residuals[order], worth, shifts).quantiles, PROBABILITIES
        )
        # A sample keeps its rank, which carries the dependence. Jitter reaches into the tails.
        drawn = worlds.quantile((np.argsort(order)[indices] + rng.uniform(size=indices.shape)) / n)
        estimates = Knots(tails.smooth_sample(np.sort(drawn), worth).quantiles, PROBABILITIES)
        true, estimated = (
            np.abs(_spreads(distribution, levels)) for distribution in (worlds, estimates)
        )

        def sums(values: Floats) -> Floats:
            return divide(values - values.mean(), values.std()) @ terms / np.sqrt(n)

        ratios = np.where(estimated > 0, divide(true, estimated), 1)
        return cls(sums=sums(drawn), size_sums=sums(np.abs(drawn)), spread_ratios=ratios)

    def bounds(self, doubt: Doubt, terms: Floats, resampling: Resampling) -> Floats:
        """(query, level, 2), for queries with these (query, term) terms."""

        def errors(sums: Floats, terms: Floats) -> Floats:
            return (sums @ divide(terms, np.linalg.norm(terms, axis=1, keepdims=True)).T)[..., None]

        mean_errors = doubt.mean_error * errors(self.sums, terms)
        scale_errors = doubt.scale_error * errors(self.size_sums[:, 1:], terms[:, 1:])
        factors = self.spread_ratios[:, None] * np.exp(
            -scale_errors.clip(-_MOST_LOG_ERROR, _MOST_LOG_ERROR)
        )
        truths = doubt.mean - mean_errors + (doubt.extremiles - doubt.mean) * factors
        ends = (1 + resampling.confidence * np.array([-1, 1])) / 2
        lower, upper = np.quantile(truths, ends, axis=0, method="weibull")
        return np.stack(
            [np.minimum(lower, doubt.extremiles), np.maximum(upper, doubt.extremiles)], -1
        )


def _spreads(distribution: Knots, levels: Levels) -> Floats:
    extremiles = distribution.extremiles((*levels, 0.5))
    return extremiles[..., :-1] - extremiles[..., -1:]


def _trend_terms(fit: Fit, design: Floats) -> Floats:
    return design[..., 1 : 1 + fit.n_covariates]


def widening(fit: Fit, queries: CurveBlock) -> Floats:
    """(set, 1, query). Far along a trend, the error in its slope adds to the noise."""
    known, new = _trend_terms(fit, fit.design), _trend_terms(fit, queries.design)
    usual = np.vecdot(known, known).mean(axis=1, keepdims=True)
    return np.sqrt((fit.batch.n + np.vecdot(new, new)) / (fit.batch.n + usual))[:, None]


def widening_slopes(fit: Fit, queries: CurveBlock) -> Floats:
    """(set, 1, query, point), along the curves and then the covariates."""
    new = _trend_terms(fit, queries.design)
    of_logarithm = new @ fit.batch.whitening.mT / (fit.batch.n + np.vecdot(new, new))[..., None]
    slopes = np.concatenate([np.zeros(queries.curves.shape), of_logarithm], axis=-1)
    return widening(fit, queries)[..., None] * slopes[:, None]


def _variance(
    smoothers: Smoothers, place: Place, shares: Floats, noise: Floats, design_effect: Floats
) -> Floats:
    """Of an average: that of its members, and that between them."""
    values = smoothers.values(place)
    between = average((values - average(values, shares)[..., None]) ** 2, shares)
    # The resamples will bring in the dependence, which the members' disagreement already shows.
    return noise * average(smoothers.variances(place), shares) + between / design_effect


def standard_errors(model: MeanAndScale, fit: Fit, queries: CurveBlock) -> Floats:
    """Of the mean and of the scale, each as a share of the scale: (2, set, response, query)."""
    location, scale = model.evaluate(fit, queries)
    of_mean, of_scale = model.smoothers(fit)
    sizes = np.abs(standardised_residuals(fit))
    noise = np.mean(sizes**2, axis=-1, keepdims=True)
    dispersion = divide(sizes.var(axis=-1, keepdims=True), sizes.mean(axis=-1, keepdims=True) ** 2)

    holdout = fit.batch.holdout
    mean_variance = _variance(
        of_mean,
        Place(queries),
        shares=fit["location_shares"],
        noise=noise * scale,
        design_effect=holdout.design_effect(standardised_residuals(fit)),
    )
    mean_error = np.sqrt(divide(mean_variance, noise)) / (scale * widening(fit, queries))
    scale_variance = _variance(
        of_scale,
        Place(queries, location),
        shares=fit["scale_shares"],
        noise=dispersion * scale,
        design_effect=holdout.design_effect(sizes),
    )
    # The resamples already have the error of the scale's overall level.
    scale_error = np.sqrt(np.maximum(scale_variance / scale**2 - dispersion / fit.batch.n, 0))
    return np.stack([mean_error, scale_error])


def interval(
    fit: Fit,
    new: NewCurves,
    levels: Levels,
    resampling: Resampling,
    residuals: Floats,
    doubt_at: Callable[[CurveBlock], Doubt],
) -> Floats:
    """As `Estimator.interval`, for a batch of one set with these held-out residuals."""
    batch, terms = fit.batch, slice(1 + fit.n_covariates + _LEADING_SCORES)
    indices = resampling.indices(batch.holdout, batch.samples[0], fit.settings.n_series)
    worths = batch.n / batch.holdout.design_effect(residuals)[0, :, 0]

    def bounds(queries: CurveBlock, rows: slice) -> Floats:
        doubts, found = doubt_at(queries), []
        for cell, worth in enumerate(worths):
            resamples = Resamples.of(
                residuals[0, cell], worth, fit.design[0, :, terms], indices, levels, resampling.seed
            )
            doubt = Doubt(*(array[0, cell] for array in doubts))
            found.append(resamples.bounds(doubt, queries.design[0, :, terms], resampling))
        return np.stack(found)[None]

    standardised = new.map(fit, bounds)
    return batch.y_centre[..., None, None] + batch.y_scale[..., None, None] * standardised

"""Pooling the shape and the spread of a cell's residuals with its donors'.

As in Hosking and Wallis's regional frequency analysis, a region is homogeneous as far as its cells
differ no more than chance would make them.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ....arrays import Flags, Floats, divide
from ....distributions.quantile_functions import Knots
from ..answer import tails
from ..answer.parameters import PLAIN
from ..answer.tails import PROBABILITIES, SmoothDistribution
from . import tuning
from .regions import Region


def sorted_residuals(
    values: Floats, inside: Flags, distribution: SmoothDistribution, size: int
) -> Floats:
    """Return `size` sorted residuals for each cell.

    One with fewer fills up from its distribution.
    """
    ascending = np.full((*values.shape[:2], size), np.nan)
    # Where sorted values are expected to lie, on a scale on which tails are nearly straight.
    positions = special.logit((np.arange(size) + 0.6) / (size + 0.2))
    knots = special.logit(PROBABILITIES)
    counts = inside.sum(axis=-1)
    if values.shape[2] == size:
        ascending[counts == size] = np.sort(values[counts == size])
    for s, r in np.argwhere((counts < size) & (counts >= tuning.FEWEST_TO_POOL)):
        ascending[s, r] = np.interp(positions, knots, distribution.quantiles[s, r])
    return ascending


def l_scale(ascending: Floats) -> Floats:
    """Return the second L-moment: the expected maximum of two less the mean."""
    return ascending @ tails.maximum_weights(ascending.shape[-1], 2) - ascending.mean(axis=-1)


def _standardised(ascending: Floats) -> Floats:
    return divide(ascending - ascending.mean(axis=-1, keepdims=True), l_scale(ascending)[..., None])


def _l_ratios(standard: Floats) -> Floats:
    """Return the L-skewness and the L-kurtosis, from the expected maxima of three and of four."""
    three, four = (standard @ tails.maximum_weights(standard.shape[-1], r) for r in (3, 4))
    return np.array([2 * three - 3, 5 * four - 10 * three + 6])


class GrowthCurve(NamedTuple):
    """The regional distribution of standardised residuals. All lead with the cell."""

    residuals: Floats  # Sorted, with no mean and an L-scale of one.
    n_cells: Floats  # The effective number of independent cells behind them.
    share: Floats  # Of the cell's distribution, which they take over.
    variance_ratio: Floats  # Of its shape then, over that when alone.


def growth_curve(
    region: Region, branch: int, ascending: Floats, n_effective: Floats
) -> GrowthCurve:
    """Average the sorted residuals, and so all their expected maxima, which fix the tails."""
    donors = region.donors
    power = tuning.TAIL_CORRELATION_POWER
    of_cells = np.nan_to_num(_standardised(ascending))
    of_donors = _standardised(donors.residuals[:, branch])
    is_known = ~np.isnan(of_donors[:, 0])
    of_donors = np.nan_to_num(of_donors)
    weights = region.nearness * is_known * divide(donors.n_effective, donors.n_effective.max())
    shares = divide(weights, weights.sum(axis=1, keepdims=True))
    independence = 1 - 1 / region.n_effective(weights, power)
    # The more the donors really differ, the more a cell keeps to those that look like it.
    for cell_ratio, ratio, variance in zip(
        _l_ratios(of_cells), _l_ratios(of_donors), tuning.L_RATIO_VARIANCES, strict=True
    ):
        donor_variance = divide(variance, donors.n_effective)
        cell_variance = divide(variance, n_effective)
        observed = shares @ ratio**2 - (shares @ ratio) ** 2
        between = (observed - shares @ donor_variance * independence).clip(0)
        discordancy = divide(
            (cell_ratio[:, None] - ratio) ** 2, cell_variance[:, None] + donor_variance
        )
        rate = tuning.DISCORDANCY_RATE * divide(between, between + cell_variance)
        weights = weights * np.exp(-rate[:, None] * discordancy)
    n_cells = region.n_effective(weights, power)
    pooled = (of_cells + weights @ of_donors) / (1 + weights.sum(axis=1, keepdims=True))
    share = (1 - n_cells**-tuning.OWN_DISTRIBUTION_DECAY) * of_cells.any(axis=1)
    n_independent = region.n_effective(weights)
    return GrowthCurve(pooled, n_independent, share, 1 - share * (1 - 1 / n_independent))


def regional_distribution(
    curve: GrowthCurve, n_effective: Floats, prior: tails.Prior
) -> SmoothDistribution:
    """Return the smooth distribution of the pooled residuals, whose tails can be fitted further
    out.
    """
    n_pooled = (curve.n_cells * n_effective.clip(1))[:, None, None]
    further = prior._replace(draws=tuning.REGIONAL_DRAWS_FACTOR * prior.draws)
    trust = ((curve.n_cells[:, None] - 1) / (tuning.CELLS_FOR_A_HEAVIER_TAIL - 1)).clip(0, 1)

    def distribution(with_prior: tails.Prior) -> SmoothDistribution:
        fitted = tails.smooth_sample(curve.residuals[:, None], n_pooled, prior=with_prior)
        return SmoothDistribution(fitted.quantiles[:, 0], fitted.shapes[:, 0])

    if (trust == 1).all():
        return distribution(further)
    usual = distribution(prior)
    far = distribution(further)

    def blend(of_usual: Floats, of_far: Floats, outwards: Floats | float) -> Floats:
        is_heavier = (of_far - of_usual) * outwards > 0
        return of_usual + np.where(is_heavier, trust, 1) * (of_far - of_usual)

    quantiles = np.sort(blend(usual.quantiles, far.quantiles, PROBABILITIES - 0.5))
    quantiles -= Knots(quantiles, PROBABILITIES).extremiles((0.5,))
    return SmoothDistribution(quantiles, blend(usual.shapes, far.shapes, 1.0))


def spread_factor(region: Region, spread: Floats, y_centre: Floats, n_effective: Floats) -> Floats:
    """Return the factor that shrinks each cell's log spread towards its donors', by empirical
    Bayes.

    Spreads are in y's own units. Wetter places vary more, so the donors' is read off a line in
    their mean.
    """
    donors = region.donors
    ratios = divide(l_scale(donors.residuals[:, PLAIN]) * donors.y_scale, spread[:, None])
    weights = region.nearness * (ratios > 0)
    log_ratios = np.log(np.where(ratios > 0, ratios, 1))
    shares = divide(weights, weights.sum(axis=1, keepdims=True))
    mean_differences = donors.y_centre - y_centre[:, None]
    centred = mean_differences - np.vecdot(shares, mean_differences)[:, None]
    # Means that lie closer than the spread, as those of anomalies do, give hardly any slope.
    variance = np.vecdot(shares, centred**2) + np.nan_to_num(spread) ** 2
    slope = divide(np.vecdot(shares, centred * log_ratios), variance)
    log_ratios -= mean_differences * slope[:, None]
    distance = np.vecdot(shares, log_ratios)
    observed = np.vecdot(shares, log_ratios**2) - distance**2
    observed = np.maximum(observed, (distance / tuning.OUTLYING_SPREAD) ** 2)
    independence = 1 - 1 / region.n_effective(weights)
    by_chance = divide(tuning.LOG_SPREAD_VARIANCE, n_effective) * independence
    donors_share = 1 - 1 / (1 + weights.sum(axis=1))  # Two cells meet halfway.
    return np.exp(divide(by_chance, observed).clip(0, 1) * donors_share * distance)

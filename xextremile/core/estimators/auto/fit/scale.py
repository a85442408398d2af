"""The scale: its logarithm is linear in a few terms.

Each term alone, at each slope on a grid, is weighed against a constant scale by the Laplace
likelihood of the held-out errors. A slope is its posterior mean.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ....arrays import Flags, Floats, divide
from . import tuning


class Scale(NamedTuple):
    """A fitted scale. All are (set, response, term)."""

    slopes: Floats
    centres: Floats
    reaches: Floats
    variances: Floats  # Of the slopes.
    shares: Floats


def fit(
    terms: Floats,
    errors: Floats,
    counted: Flags,
    n_effective: Floats,
    is_spread: Flags,
) -> Scale:
    """Fit log scale = sum of slope * term, to (set, response, sample, term) terms.

    Only the `counted` samples are used, and `n_effective` is their effective sample size.
    """
    terms, grid = np.ascontiguousarray(terms.mT), tuning.SCALE_SLOPES
    centres, spreads = terms.mean(axis=-1, keepdims=True), terms.std(axis=-1, keepdims=True)
    spreads *= spreads > 1e-9 * np.abs(terms).max(axis=-1, keepdims=True) + 1e-9
    z = divide(terms - centres, spreads).clip(-tuning.SCALE_REACH, tuning.SCALE_REACH)
    inverse_scales = np.exp(z[..., None] * -grid)
    log_scales = divide(z @ counted[..., None], counted.sum(axis=-1)[..., None, None]) * grid
    prior = np.exp(-((grid / tuning.SCALE_PRIOR_SD) ** 2) / 2) * (spreads > 0)
    prior = divide(prior, prior.sum(axis=(2, 3), keepdims=True))
    prior[:, :, is_spread] *= (
        tuning.ENSEMBLE_SPREAD_ODDS * (grid > 0) * np.exp((grid / tuning.SCALE_PRIOR_SD) ** 2 / 4)
    )

    slopes, shares = np.zeros(z.shape[:3]), np.zeros(z.shape[:3])
    for _ in range(tuning.SCALE_ROUNDS):
        sizes = (np.abs(errors) + 1e-12) * counted * np.exp(-slopes[:, :, None] @ z)[:, :, 0]
        sizes = divide(sizes, sizes.sum(axis=-1, keepdims=True))
        levels = (sizes[:, :, None, None] @ inverse_scales)[..., 0, :]
        loss = (np.log(np.where(levels > 0, levels, 1)) + log_scales) * n_effective[..., None]
        log_odds = np.log(prior + 1e-300) - loss
        total = np.logaddexp(
            special.logsumexp(log_odds, axis=(2, 3), keepdims=True), tuning.CONSTANT_SCALE_LOG_ODDS
        )
        posterior = np.exp(log_odds - total)
        slopes += posterior @ grid
        shares += (1 - shares.sum(axis=-1, keepdims=True)) * posterior.sum(axis=-1)
    # A slope that was found is known as well as in a regression, and one that was not may exist.
    variances = posterior @ grid**2 + divide(shares, n_effective)
    spreads = spreads[..., 0]
    return Scale(
        slopes=divide(slopes, spreads),
        centres=centres[..., 0],
        reaches=tuning.SCALE_REACH * spreads,
        variances=divide(variances, spreads**2),
        shares=shares,
    )

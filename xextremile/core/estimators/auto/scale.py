"""The scale: its logarithm is linear in a few terms.

Each term alone, at each slope on a grid, is weighed against a constant scale by the gamma
quasi-likelihood of the held-out errors' sizes. A slope is its posterior mean.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Flags, Floats, divide

_SLOPES = np.linspace(-1.2, 1.2, 25)  # For each standard deviation of a term.
_PRIOR_SPREAD = 0.3
_ODDS_OF_CONSTANT = 1.0  # In log prior. A tail multiplies any error in the scale.
_DISPERSION = 0.7  # Of the sizes: 0.57 for normal noise, and 1 for Laplace's.
_REACH = 3.0  # In standard deviations. Beyond, the scale stays as it is.
_FAVOUR_FOR_SPREAD = (
    10.0  # An ensemble's spread is meant to raise the scale, and may do so steeply.
)
_ROUNDS = 2  # The second finds a second term.


class Scale(NamedTuple):
    """All are (set, response, term)."""

    slopes: Floats
    centres: Floats
    reaches: Floats
    variances: Floats  # Of the slopes.
    shares: Floats


def fit(
    terms: Floats,
    errors: Floats,
    counted: Flags,
    worth: Floats,
    is_spread: Flags,
) -> Scale:
    """From (set, response, sample, term) terms. The `counted` samples are worth so many."""
    terms = np.ascontiguousarray(terms.mT)
    centres, spreads = terms.mean(axis=-1, keepdims=True), terms.std(axis=-1, keepdims=True)
    spreads *= spreads > 1e-9 * np.abs(terms).max(axis=-1, keepdims=True) + 1e-9
    z = divide(terms - centres, spreads).clip(-_REACH, _REACH)
    inverse_scales = np.exp(z[..., None] * -_SLOPES)
    log_scales = divide(z @ counted[..., None], counted.sum(axis=-1)[..., None, None]) * _SLOPES
    prior = np.exp(-((_SLOPES / _PRIOR_SPREAD) ** 2) / 2) * (spreads > 0)
    prior = divide(prior, prior.sum(axis=(2, 3), keepdims=True))
    prior[:, :, is_spread] *= (
        _FAVOUR_FOR_SPREAD * (_SLOPES > 0) * np.exp((_SLOPES / _PRIOR_SPREAD) ** 2 / 4)
    )

    slopes, shares = np.zeros(z.shape[:3]), np.zeros(z.shape[:3])
    for _ in range(_ROUNDS):
        sizes = (np.abs(errors) + 1e-12) * counted * np.exp(-slopes[:, :, None] @ z)[:, :, 0]
        sizes = divide(sizes, sizes.sum(axis=-1, keepdims=True))
        levels = (sizes[:, :, None, None] @ inverse_scales)[..., 0, :]
        loss = (
            (np.log(np.where(levels > 0, levels, 1)) + log_scales) * worth[..., None] / _DISPERSION
        )
        log_odds = np.log(prior + 1e-300) - loss
        total = np.logaddexp(
            special.logsumexp(log_odds, axis=(2, 3), keepdims=True), _ODDS_OF_CONSTANT
        )
        posterior = np.exp(log_odds - total)
        slopes += posterior @ _SLOPES
        shares += (1 - shares.sum(axis=-1, keepdims=True)) * posterior.sum(axis=-1)
    # A slope that was found is known as well as in a regression, and one that was not may exist.
    variances = posterior @ _SLOPES**2 + shares * divide(_DISPERSION, worth)
    spreads = spreads[..., 0]
    return Scale(
        slopes=divide(slopes, spreads),
        centres=centres[..., 0],
        reaches=_REACH * spreads,
        variances=divide(variances, spreads**2),
        shares=shares,
    )

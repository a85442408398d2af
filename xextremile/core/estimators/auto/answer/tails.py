"""A smooth quantile function of a sample, with an extreme-value tail on each side.

Under an extreme-value distribution the expected maximum of r draws is a + b (r^g - 1) / g. A sample
gives it without bias at small r, so three such values fix a, b and the shape g.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from ....arrays import Floats, divide
from ....distributions.quantile_functions import Knots

# The knots of every such quantile function: even in the middle, then even in log probability, out
# to one in ten million.
_LOGITS = np.sinh(np.linspace(-1, 1, 161) * np.arcsinh(4)) * 4
PROBABILITIES = special.expit(_LOGITS)

_RAW_SHAPES = -1.0, 0.9  # At 1 there is no mean.
_NO_SHIFT = np.zeros(2)
_SKEWNESS_VARIANCE = 0.1866  # Of the L-skewness of n normal samples, times n.
FEWEST_FOR_A_TAIL = 4
_MOST_TO_SMOOTH = 500  # More samples need no smoothing.


class Prior(NamedTuple):
    """What is believed of a distribution before its sample is seen.

    Files of format 2 use the defaults.
    """

    # Temperatures have shapes near -0.25, and rain near 0.15. A sample's is shrunk to the middle.
    shape: float = -0.05
    shape_spread: float = 0.22
    weight: float = 30  # In maxima of r draws: from 60 samples the shape is shrunk halfway.
    skewness: float = 0.17  # The usual size of the L-skewness: that of a Gumbel distribution.
    draws: float = 2  # From 60 samples, the tail is fitted at this many and more.


DEFAULT_PRIOR = Prior()


class Tail(NamedTuple):
    """An upper tail. The arrays end in an axis of one."""

    draws: int  # The tail is fitted at this many draws, and at twice and four times as many.
    anchor: Floats  # The expected maximum of twice that many.
    rise: Floats  # From the least number of draws to the greatest.
    shape: Floats

    def quantiles(self, knots: slice = slice(None)) -> Floats:
        """Return the quantiles of the extreme-value distribution that has these expected maxima."""
        g = np.where(np.abs(self.shape) < 1e-6, 1e-6, self.shape)
        slope = self.rise * g / (2**g - 2**-g)
        reduced = -np.log(2 * self.draws * np.logaddexp(0, -_LOGITS[knots]))
        growth = np.expm1(g * reduced - special.gammaln(1 - g))
        return self.anchor + slope / g * growth

    def share(self) -> Floats:
        """Return the tail's weight in the quantile function, which rises across the range of its
        fit.
        """
        beyond = 1 - PROBABILITIES
        return (np.log(1 / (max(self.draws, 2) * beyond)) / np.log(4)).clip(0, 1)

    def upside_down(self) -> "Tail":
        """Return the tail whose quantiles are the negatives of these."""
        return self._replace(anchor=-self.anchor, rise=-self.rise)

    def attach_to(self, body: Floats) -> None:
        """Move the last knots of a quantile function to the tail, as far as that has a share."""
        share = self.share()
        outer = slice(np.count_nonzero(share == 0), None)
        change = self.quantiles(outer)
        change -= body[..., outer]
        change *= share[outer]
        body[..., outer] += change


def _fewest_draws(n: int, prior: Prior) -> int:
    """Return the least r at which a tail is fitted. It grows with the root of the sample size."""
    return max(1, min(round(prior.draws * (n / 60) ** 0.5), n // 4))


def shape_weight(n: int, n_effective: Floats | float, prior: Prior) -> Floats | float:
    """Return the weight of a sample's own shape against the prior's: m / (m + prior.weight).

    m is the number of maxima that `n_effective` independent samples hold.
    """
    maxima = n_effective / max(_fewest_draws(n, prior), 2)
    return maxima / (maxima + prior.weight)


def shape_error(n: int, n_effective: float, prior: Prior = DEFAULT_PRIOR) -> float:
    """Return the standard deviation of the true shape about the fitted one."""
    return prior.shape_spread * float(np.sqrt(1 - shape_weight(n, n_effective, prior)))


@functools.lru_cache(maxsize=256)
def maximum_weights(n: int, draws: int) -> Floats:
    """Return the chance that each of n sorted values is the largest of some drawn without
    replacement.
    """
    rank = np.arange(1, n + 1)
    log_count = special.gammaln(rank + 1) - special.gammaln(np.maximum(rank - draws, 0) + 1)
    at_most = np.where(rank >= draws, np.exp(log_count - log_count[-1]), 0)
    return np.diff(at_most, prepend=0)


def fit_tail(ascending: Floats, n_effective: Floats | float, prior: Prior) -> Tail:
    """Fit an upper tail. With M(r) the expected maximum, 2^g = (M(4r) - M(2r)) / (M(2r) - M(r))."""
    n = ascending.shape[-1]
    draws = _fewest_draws(n, prior)
    low, middle, high = (ascending @ maximum_weights(n, k * draws)[:, None] for k in (1, 2, 4))
    floor = 1e-12 * np.abs(high - low) + 1e-300
    raw = np.log2(np.maximum(high - middle, floor)) - np.log2(np.maximum(middle - low, floor))
    shape = prior.shape + shape_weight(n, n_effective, prior) * (
        raw.clip(*_RAW_SHAPES) - prior.shape
    )
    return Tail(draws=draws, anchor=middle, rise=np.maximum(high - low, 0), shape=shape)


@functools.lru_cache(maxsize=64)
def _smoothing_weights(n: int) -> Floats:
    """Harrell and Davis's quantile weights. SciPy's `hdquantiles` takes one sample at a time."""
    edges = np.arange(n + 1)[:, None] / n
    cdf = special.betainc((n + 1) * PROBABILITIES, (n + 1) * PROBABILITIES[::-1], edges)
    return np.diff(cdf, axis=0)


def _body(ascending: Floats) -> Floats:
    """Return the smooth quantiles of a sorted sample, without tails."""
    n = ascending.shape[-1]
    if n <= _MOST_TO_SMOOTH:
        return ascending @ _smoothing_weights(n)
    place = (n * PROBABILITIES - 0.5).clip(0, n - 1)
    below = np.minimum(place.astype(int), n - 2)
    return ascending[..., below] + (place - below) * (
        ascending[..., below + 1] - ascending[..., below]
    )


class SmoothDistribution(NamedTuple):
    """A smooth distribution with extreme-value tails."""

    quantiles: Floats  # At PROBABILITIES. Their mean is the sample's.
    shapes: Floats  # Of the lower and the upper tail.


def chance_of_symmetry(centred: Floats, n_effective: Floats | float, prior: Prior) -> Floats:
    """Return the posterior chance that a distribution is symmetric, from its sample's L-skewness
    and even odds.
    """
    n = centred.shape[-1]
    of_two, of_three = (centred @ maximum_weights(n, draws)[:, None] for draws in (2, 3))
    skewness = divide(2 * of_three - 3 * of_two, of_two)
    if_symmetric = _SKEWNESS_VARIANCE / n_effective
    if_not = if_symmetric + prior.skewness**2
    log_odds = np.log(if_not / if_symmetric) - skewness**2 * (1 / if_symmetric - 1 / if_not)
    return special.expit(log_odds / 2)


def _towards(tail: Tail, other: Tail, share: Floats, shape_shift: Floats) -> Tail:
    """Move a tail towards another by some share, and shift its shape."""
    return Tail(
        draws=tail.draws,
        anchor=tail.anchor + share * (other.anchor - tail.anchor),
        rise=tail.rise + share * (other.rise - tail.rise),
        shape=(tail.shape + share * (other.shape - tail.shape) + shape_shift).clip(*_RAW_SHAPES),
    )


def smooth_sample(
    ascending: Floats,
    n_effective: Floats | float,
    shape_shift: Floats = _NO_SHIFT,
    prior: Prior = DEFAULT_PRIOR,
) -> SmoothDistribution:
    """Smooth sorted samples and give them tails. `shape_shift` moves the lower and upper shape."""
    mean = ascending.mean(axis=-1, keepdims=True)
    centred = ascending - mean
    body = _body(centred)
    if ascending.shape[-1] < FEWEST_FOR_A_TAIL:
        return SmoothDistribution(mean + body, np.full((*mean.shape[:-1], 2), np.nan))
    raw_lower = fit_tail(-centred[..., ::-1], n_effective, prior)
    raw_upper = fit_tail(centred, n_effective, prior)

    # As far as the distribution may be symmetric, each side learns from the other.
    borrowed = chance_of_symmetry(centred, n_effective, prior) / 2
    body += borrowed * (-body[..., ::-1] - body)
    lower = _towards(raw_lower, raw_upper, borrowed, shape_shift[..., :1])
    upper = _towards(raw_upper, raw_lower, borrowed, shape_shift[..., 1:])

    quantiles = np.broadcast_to(body, (*upper.shape.shape[:-1], len(PROBABILITIES))).copy()
    upper.attach_to(quantiles)
    lower.upside_down().attach_to(quantiles[..., ::-1])
    quantiles.sort(axis=-1)
    quantiles += mean - Knots(quantiles, PROBABILITIES).extremiles((0.5,))
    return SmoothDistribution(quantiles, np.concatenate([lower.shape, upper.shape], axis=-1))

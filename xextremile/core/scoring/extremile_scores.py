"""This module judges extremiles by their own loss, which is equation 1 of the paper:

    J_tau(F(Y | x)) (Y - estimate)^2.

The true extremile minimises its mean, and makes the mean of J_tau(F(Y | x)) (estimate - Y) zero.
F(Y | x) is the rank of a sample's error under the `yardstick`, among the scored samples' errors.
"""

import numpy as np

from ..arrays import Arrays, Floats, divide
from ..distributions.levels import draws
from ..distributions.quantile_functions import count_up_to
from ..engine.holdout import Holdout
from ..options import Levels
from .significance import total_with_error

BIAS_CONFIDENCE = 0.9  # The default of every other interval in the package.
_CHANCE_LEAD = 1.0  # In standard errors. A yardstick with twice this lead gives all the weights.


def _weight_up_to(count: Floats, n_samples: Floats, tau: float) -> Floats:
    """Return the weight of the `count` lowest samples in an unbiased estimate of the extremile.

    For an upper level, it is the chance that r draws without replacement all come from those.
    """
    from scipy.special import gammaln

    if tau < 0.5:
        return 1 - _weight_up_to(n_samples - count, n_samples, 1 - tau)
    r = np.minimum(draws(tau), n_samples)
    is_possible = count > r - 1
    ways = gammaln(count + 1) - gammaln(np.where(is_possible, count - r + 1, 1))
    all_ways = gammaln(n_samples + 1) - gammaln(n_samples - r + 1)
    return np.exp(np.where(is_possible, ways - all_ways, -np.inf))


def rank_weights(errors: Floats, levels: Levels) -> Floats:
    """Return J_tau for (set, response, sample) errors, with the levels along a new last axis.

    The weights average one, tied errors share theirs, and a missing error has none.
    """
    is_known = ~np.isnan(errors)
    n_samples = np.maximum(is_known.sum(axis=-1, keepdims=True), 1)
    filled = np.where(is_known, errors, np.inf)
    ascending = np.sort(filled, axis=-1)
    up_to = np.minimum(count_up_to(ascending, filled), n_samples)
    below = np.minimum(count_up_to(ascending, np.nextafter(filled, -np.inf)), up_to - 1)
    weights = []
    for tau in levels:
        share = _weight_up_to(up_to, n_samples, tau) - _weight_up_to(below, n_samples, tau)
        weights.append(np.where(is_known, share * n_samples / (up_to - below), np.nan))
    return np.stack(weights, axis=-1)


def share_of_weights(scores: Floats, rival_scores: Floats) -> Floats:
    """Return the share that the first of two models' yardsticks has in their common weights.

    Other predictors give other ranks, and either model's own would favour it. So two yardsticks
    that are about as good count alike. But one that knows clearly less gives wrong ranks, and does
    not count. The scores are (set, response, sample, 1), and all NaN without predictors.
    """
    leads = rival_scores - scores
    count = np.sum(~np.isnan(leads), axis=2, keepdims=True)
    total = np.nansum(leads, axis=2, keepdims=True)
    error = np.sqrt(np.nansum((leads - divide(total, count)) ** 2, axis=2, keepdims=True))
    lead = divide(total, error)
    preference = np.sign(lead) * (np.abs(lead) / _CHANCE_LEAD - 1).clip(0, 1)
    is_blind = np.isnan(scores).all(axis=2, keepdims=True)
    is_rival_blind = np.isnan(rival_scores).all(axis=2, keepdims=True)
    return np.where(is_blind == is_rival_blind, (1 + preference) / 2, is_rival_blind)


def _influence(misses: Floats, weights: Floats, errors: Floats) -> Floats:
    """Return each sample's influence on the weighted mean of the misses, up to a constant.

    A sample counts by its own weight, and also by raising the rank of every sample above it.
    """
    order = np.argsort(errors, axis=-1)[..., None]
    sorted_misses = np.take_along_axis(misses, order, axis=2)
    sorted_weights = np.take_along_axis(weights, order, axis=2)
    gains = np.nan_to_num(np.diff(sorted_weights, axis=2, prepend=0) * sorted_misses)
    influence = np.empty(misses.shape)
    by_rank = sorted_weights * sorted_misses - np.cumsum(gains, axis=2)
    np.put_along_axis(influence, order, by_rank, axis=2)
    return influence


def bias(
    misses: Floats, weights: Floats, errors: Floats, levels: Levels, holdout: Holdout
) -> Arrays:
    """Return the bias and its interval, from each estimate less its outcome.

    The expected maximum of more draws than there are samples cannot be checked, and gets NaN.
    """
    from scipy.special import stdtrit

    count = np.sum(~np.isnan(errors), axis=-1, keepdims=True)
    count = np.where(count >= np.array([draws(tau) for tau in levels]), count, np.nan)
    estimate = np.nansum(weights * misses, axis=2) / count
    _, error, freedom = total_with_error(_influence(misses, weights, errors).mT, holdout)
    margin = stdtrit(freedom, (1 + BIAS_CONFIDENCE) / 2) * error / count
    return {
        "extremile_bias": estimate,
        "extremile_bias_lower": estimate - margin,
        "extremile_bias_upper": estimate + margin,
    }


def allow_for_ranks(found: Arrays, by_own_ranks: Arrays, levels: Levels) -> Arrays:
    """Widen the interval of a `bias`, to allow for a yardstick that knows less than the model.

    Wrong ranks make tails look too wide, and more samples do not cure that. So the interval's
    other end reaches as far as it would with the ranks that the model itself gives.
    """
    lower = found["extremile_bias_lower"]
    upper = found["extremile_bias_upper"]
    lowest = np.minimum(lower, by_own_ranks["extremile_bias_lower"])
    highest = np.maximum(upper, by_own_ranks["extremile_bias_upper"])
    return found | {
        "extremile_bias_lower": np.where(np.greater(levels, 0.5), lowest, lower),
        "extremile_bias_upper": np.where(np.less(levels, 0.5), highest, upper),
    }

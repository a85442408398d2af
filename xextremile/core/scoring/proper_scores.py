"""This module has proper scores of a distribution against an outcome. Lower is better."""

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..distributions.levels import draws
from ..distributions.quantile_functions import Steps, count_up_to
from ..options import Levels


def quantile_score(quantiles: Floats, y: Floats, levels: Levels) -> Floats:
    """Return the check loss of (..., level) quantiles against (..., 1) outcomes."""
    return ((y < quantiles) - np.array(levels)) * (quantiles - y)


def _weights(cdf: Floats, tau: float) -> tuple[Floats, Floats]:
    """Return the integrals of J_tau(u) and of u J_tau(u) up to each value of the CDF."""
    r = draws(tau)
    if tau >= 0.5:
        mass = cdf**r
        return mass, r / (r + 1) * cdf * mass
    above = (1 - cdf) ** r
    return 1 - above, (1 - above * (1 + r * cdf)) / (r + 1)


def tail_scores(distribution: Steps, y: Floats, levels: Levels) -> Floats:
    """Return twice the quantile score, integrated with the weight J_tau, as (..., level).

    At tau = 0.5 the weight is even, and this is the continuous ranked probability score. The
    quantile function is constant on each step, so the integral is exact.
    """
    errors = distribution.values - y
    # Summed by parts, the weights need no differences.
    drops = -np.diff(errors, append=0)
    drops_of_excess = -np.diff(np.maximum(errors, 0), append=0)
    cdf = distribution.probabilities.clip(0, 1)
    scores = []
    for tau in levels:
        mass, moment = _weights(cdf, tau)
        scores.append(2 * (np.vecdot(drops_of_excess, mass) - np.vecdot(drops, moment)))
    return np.stack(scores, axis=-1)


def smoothing_gain(distribution: Steps, n: Floats | int) -> Floats:
    """Return the mean excess of the CRPS of n draws over that of their distribution."""
    cdf = distribution.probabilities[..., :-1]
    return np.vecdot(np.diff(distribution.values), cdf * (1 - cdf)) / np.maximum(n - 1, 1)


def roc_area(chances: Floats, happened: Flags, fold: Ints) -> Floats:
    """Return how often an event had a higher chance than a non-event of its fold. Ties count half.

    Each fold has tercile edges of its own. Across folds, those alone would tell events apart.
    """
    is_known = ~np.isnan(chances)
    events = happened & is_known
    others = ~happened & is_known
    wins, pairs = np.zeros((2, *chances.shape[:-1]))
    for in_fold in fold == np.unique(fold)[:, None]:
        values = chances[..., in_fold]
        ascending = np.sort(np.where(others[..., in_fold], values, np.inf), axis=-1)
        below = count_up_to(ascending, values) + count_up_to(ascending, np.nextafter(values, -1))
        wins += np.sum(below * events[..., in_fold], axis=-1) / 2
        pairs += events[..., in_fold].sum(axis=-1) * others[..., in_fold].sum(axis=-1)
    return wins / np.where(pairs > 0, pairs, np.nan)

"""The shape and the spread of a cell's residuals, in the light of its teachers'.

As in Hosking and Wallis's regional frequency analysis, cells are alike as far as they differ no
more than chance would make them.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Flags, Floats, divide
from ...distributions import tails
from ...distributions.tails import PROBABILITIES, Law
from .lessons import Class
from .parameters import PLAIN

_FEWEST_TO_COMPARE = 8
_TAIL_POWER = 20  # See `Class.worth`. The shapes of two samples are far less alike than the values.
_EAGERNESS = 10.0  # A cell keeps 1 / count^10 of its own law, which the pooled one includes too.
# What chance gives in n samples, times n. A normal law has 0.19, 0.09 and 0.5, and rain has more.
_RATIO_VARIANCES = 0.4, 0.2  # Of the L-skewness and the L-kurtosis.
_SPREAD_VARIANCE = 0.6  # Of the logarithm of the spread.
# Among unlike teachers. With less, a map's light tails learn from its heavy ones.
_CHOOSINESS = 2.0
_UNLIKE = 0.5  # The share of the teachers' real differences that does not average out.
_ODD = 2.0  # In standard deviations of the teachers. The further beyond, the less a cell borrows.


def _ranks(n: int) -> Floats:
    """Where n sorted values are expected to lie, on a scale on which tails are nearly straight."""
    return special.logit((np.arange(n) + 0.6) / (n + 0.2))


def sorted_residuals(values: Floats, inside: Flags, law: Law, size: int) -> Floats:
    """As in `Lessons`. A cell with fewer samples fills up from its smooth law."""
    found = np.full((*values.shape[:2], size), np.nan)
    for cell in np.ndindex(values.shape[:2]):
        if (count := inside[cell].sum()) == size:
            found[cell] = np.sort(values[cell])
        elif count >= _FEWEST_TO_COMPARE:
            found[cell] = np.interp(_ranks(size), special.logit(PROBABILITIES), law.quantiles[cell])
    return found


def spread(ascending: Floats) -> Floats:
    """The expected maximum of two less the mean, which outliers move less than a variance."""
    return ascending @ tails.maximum_weights(ascending.shape[-1], 2) - ascending.mean(axis=-1)


def _standard(ascending: Floats) -> Floats:
    return divide(ascending - ascending.mean(axis=-1, keepdims=True), spread(ascending)[..., None])


def _ratios(standard: Floats) -> Floats:
    """(2, cell): the L-skewness and the L-kurtosis, from the expected maxima of three and four."""
    three, four = (standard @ tails.maximum_weights(standard.shape[-1], r) for r in (3, 4))
    return np.array([2 * three - 3, 5 * four - 10 * three + 6])


class Shape(NamedTuple):
    """All lead with the cell."""

    residuals: Floats  # Sorted, with no mean and a spread of one.
    n_cells: Floats  # The independent cells that they are worth.
    share: Floats  # Of the cell's law, which they take over.
    doubt: Floats  # The variance of its shape then, over that when alone.


def shape(group: Class, branch: int, ascending: Floats, worth: Floats) -> Shape:
    """Averaging sorted samples averages all their expected maxima, and those fix the tails."""
    own, theirs = np.nan_to_num(_standard(ascending)), _standard(group.lessons.residuals[:, branch])
    is_known, theirs = ~np.isnan(theirs[:, 0]), np.nan_to_num(theirs)
    weights = group.nearness * is_known * divide(group.lessons.counts, group.lessons.counts.max())

    # The more the teachers really differ, the more a cell keeps to those that look like it.
    shares = divide(weights, weights.sum(axis=1, keepdims=True))
    independence, unlike = 1 - 1 / group.worth(weights, _TAIL_POWER), np.zeros(len(own))
    for mine, ratio, variance in zip(_ratios(own), _ratios(theirs), _RATIO_VARIANCES, strict=True):
        by_chance, own_chance = divide(variance, group.lessons.counts), divide(variance, worth)
        observed = shares @ ratio**2 - (shares @ ratio) ** 2
        real = (observed - shares @ by_chance * independence).clip(0)
        apart = divide((mine[:, None] - ratio) ** 2, own_chance[:, None] + by_chance)
        weights = weights * np.exp(-_CHOOSINESS * divide(real, real + own_chance)[:, None] * apart)
        unlike += divide(real, own_chance)

    count = group.worth(weights, _TAIL_POWER)
    pooled = (own + weights @ theirs) / (1 + weights.sum(axis=1, keepdims=True))
    share = (1 - count**-_EAGERNESS) * own.any(axis=1) / (1 + _UNLIKE * unlike)
    return Shape(pooled, count, share, 1 - share * (1 - 1 / group.worth(weights)))


def stretch(group: Class, own_spread: Floats, y_centre: Floats, worth: Floats) -> Floats:
    """The factor that takes each cell's spread towards the teachers'. Both are in y's own units.

    Wetter places vary more, so the teachers' spread is read off a line in their mean.
    """
    theirs = spread(group.lessons.residuals[:, PLAIN]) * group.lessons.y_scale
    ratios = divide(theirs, own_spread[:, None])
    weights, apart = group.nearness * (ratios > 0), np.log(np.where(ratios > 0, ratios, 1))
    shares = divide(weights, weights.sum(axis=1, keepdims=True))

    wetter = group.lessons.y_centre - y_centre[:, None]
    centred = wetter - np.vecdot(shares, wetter)[:, None]
    # Means that lie closer than the spread, as those of anomalies do, give hardly any slope.
    variance = np.vecdot(shares, centred**2) + np.nan_to_num(own_spread) ** 2
    apart -= wetter * divide(np.vecdot(shares, centred * apart), variance)[:, None]

    distance = np.vecdot(shares, apart)
    observed = np.maximum(np.vecdot(shares, apart**2) - distance**2, (distance / _ODD) ** 2)
    by_chance = divide(_SPREAD_VARIANCE, worth) * (1 - 1 / group.worth(weights))
    not_its_own = 1 - 1 / (1 + weights.sum(axis=1))  # Two cells meet halfway.
    return np.exp(divide(by_chance, observed).clip(0, 1) * not_its_own * distance)

"""The limits of the mean and of the scale, beyond what the training data show."""

import numpy as np

from ....arrays import Floats, divide
from ....distributions.quantile_functions import Knots
from ..answer.extrapolation import Limits
from ..answer.input_space import InputSpace
from ..answer.parameters import TRANSFORMED
from ..answer.tails import PROBABILITIES
from . import tuning

_ROUNDING = 1e-6  # Of the range. A smaller error tells no more.


def fit_trend(space: InputSpace, curve_part: Floats) -> Floats:
    """Regress the (set, response, sample) curve part on the covariates, and return the slopes."""
    covariates = space.covariates(space.points)
    whitening = space.fit.batch.whitening
    slopes = curve_part @ covariates @ whitening @ whitening.mT / space.fit.batch.n
    return slopes * space.fit.settings.features.is_in_the_mean


def fit_ceiling(y: Floats, residual_quantiles: Floats, branch: int) -> Floats:
    """Return the scale at which the central 98% of the outcomes is about as wide as all of y was.

    The residuals' tails and the scale are fitted apart, and their product may be far more than any
    sample supports.
    """
    ends = Knots(residual_quantiles, PROBABILITIES).quantile(np.array([0.01, 0.99]))
    widest = tuning.WIDEST_RANGE[branch] * np.ptp(y, axis=-1)
    width = np.maximum(ends[..., 1] - ends[..., 0], _ROUNDING * widest)
    ceiling = divide(widest, width)
    # A short record's usual range may be wider than that, and is left alone up to twice as much.
    return np.clip(tuning.USUAL_SCALES, ceiling, 2 * ceiling)


def fit_limits(
    fitted: Floats, held_out: Floats, target: Floats, n_effective: Floats, branch: int
) -> tuple[Limits, Floats]:
    """Return the limits, and the held-out values within them.

    `fitted` and `held_out` are the curves' part of the mean, and `target` is y less the rest. With
    t the t statistic of the held-out correlation, the reach is the training range times
    least + ((t - t0) / t0)^2, so a clear relation is followed far and a doubtful one is not.

    The bulk of the samples decides t, though, and a relation may fail just at its edge. So the
    reach is also limited by the square of the range over the worst held-out error.
    """
    x, y = (values - values.mean(axis=-1, keepdims=True) for values in (held_out, target))
    correlation = divide(np.vecdot(x, y), np.sqrt(np.vecdot(x, x) * np.vecdot(y, y)))[..., None]
    correlation = correlation.clip(0, 1 - 1e-12)
    t = correlation * np.sqrt(n_effective / (1 - correlation**2))
    clarity = np.maximum(t / tuning.DOUBTFUL_T, 1)
    share = tuning.LEAST_REACH + (clarity - 1) ** 2
    if branch == TRANSFORMED:
        share = np.minimum(share, tuning.MOST_REACH_OF_ROOT)
    ends = np.partition(fitted, [0, 1, -2, -1], axis=-1)
    lowest = ends[..., :1]
    highest = ends[..., -1:]
    worst_error = np.abs(target - held_out).max(axis=-1, keepdims=True)
    resolved = divide(highest - lowest, worst_error + _ROUNDING * (highest - lowest))
    share = np.minimum(share, tuning.LEAST_REACH + tuning.REACH_BY_WORST_ERROR * resolved**2)
    noise = np.std(target - held_out, axis=-1, keepdims=True)
    limits = Limits(lowest, highest, share * (highest - lowest), clarity * noise)
    # A sample that is held out does not vouch for its own place in the range.
    of_others = limits._replace(
        lowest=np.where(fitted == lowest, ends[..., 1:2], lowest),
        highest=np.where(fitted == highest, ends[..., -2:-1], highest),
    )
    return limits, of_others.damp(held_out)

"""The limits of the mean beyond the training curves, from how clearly the curves predict y."""

import numpy as np

from ....arrays import Floats, divide
from ..answer.extrapolation import Limits
from ..answer.parameters import TRANSFORMED
from . import tuning


def fit_limits(
    fitted: Floats, held_out: Floats, target: Floats, n_effective: Floats, branch: int
) -> tuple[Limits, Floats]:
    """Return the limits, and the held-out values within them.

    `fitted` and `held_out` are the curves' part of the mean, and `target` is y less the rest. With
    t the t statistic of the held-out correlation, the reach is the training range times
    least + ((t - t0) / t0)^2, so a clear relation is followed far and a doubtful one is not.
    """
    x, y = (values - values.mean(axis=-1, keepdims=True) for values in (held_out, target))
    correlation = divide(np.vecdot(x, y), np.sqrt(np.vecdot(x, x) * np.vecdot(y, y)))[..., None]
    correlation = correlation.clip(0, 1 - 1e-12)
    t = correlation * np.sqrt(n_effective / (1 - correlation**2))
    clarity = np.maximum(t / tuning.DOUBTFUL_T, 1)
    share = tuning.LEAST_REACH + (clarity - 1) ** 2
    share = np.minimum(
        share, tuning.MOST_REACH_OF_ROOT if branch == TRANSFORMED else tuning.MOST_REACH
    )
    ends = np.partition(fitted, [0, 1, -2, -1], axis=-1)
    lowest = ends[..., :1]
    highest = ends[..., -1:]
    noise = np.std(target - held_out, axis=-1, keepdims=True)
    limits = Limits(lowest, highest, share * (highest - lowest), clarity * noise)
    # A sample that is held out does not vouch for its own place in the range.
    of_others = limits._replace(
        lowest=np.where(fitted == lowest, ends[..., 1:2], lowest),
        highest=np.where(fitted == highest, ends[..., -2:-1], highest),
    )
    return limits, of_others.damp(held_out)

"""The held-out residuals, the chances of the bounds, and the share of the fit to y's root."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ....arrays import Flags, Floats, divide
from ....distributions import bounds
from ....scoring import proper_scores
from ..answer.atoms import Atoms
from ..answer.tails import PROBABILITIES
from . import tuning

# Twenty evenly spaced probabilities, the same from either end.
_HALF = np.searchsorted(PROBABILITIES, (np.arange(10) + 0.5) / 20)
SCORED_KNOTS = np.concatenate([_HALF, len(PROBABILITIES) - 1 - _HALF])


class Residuals(NamedTuple):
    """Held-out residuals. All lead with (set, response)."""

    line: Floats  # The mean of the outcomes off the bounds: intercept and slope in the mean.
    values: Floats  # Over the scale. Those off the bounds have no mean.
    offset: Floats  # The mean that was taken off them.


def standardise(y: Floats, mean: Floats, scale: Floats, inside: Flags) -> Residuals:
    """Standardise the outcomes off the bounds: (y - intercept - slope * mean) / scale."""
    count = np.maximum(inside.sum(axis=-1, keepdims=True), 1)

    def average(values: Floats) -> Floats:
        return np.sum(values * inside, axis=-1, keepdims=True) / count

    errors = y - mean
    spread = mean - average(mean)
    steadying = tuning.OFF_BOUND_RIDGE / count * average((y - average(y)) ** 2)
    # With nothing on a bound, the mean is already the best that we have.
    on_bounds = 1 - count / y.shape[2]
    change = divide(average(errors * spread), average(spread**2) + steadying) * np.sqrt(on_bounds)
    intercept = (average(errors) - change * average(mean)) * (on_bounds > 0)
    values = (errors - intercept - change * mean) / scale
    return Residuals(
        np.concatenate([intercept, 1 + change], axis=-1), values - average(values), average(values)
    )


def transform_evidence(
    y: Floats, plain: Floats, transformed: Floats, atoms: Atoms, n_effective: Floats
) -> Floats:
    """Return the log odds for the fourth root: n_effective * log(plain CRPS / transformed CRPS),
    tempered.

    The scores are those of the branches' held-out quantiles at `SCORED_KNOTS`.
    """

    def log_score(quantiles: Floats) -> Floats:
        levels = tuple(PROBABILITIES[SCORED_KNOTS])
        each = proper_scores.quantile_score(
            bounds.clip(quantiles, atoms.nearest), y[..., None], levels
        )
        return np.log(np.vecdot(each.sum(axis=-1), atoms.inside) + 1e-12)

    return tuning.CRPS_TEMPERING * n_effective * (log_score(plain) - log_score(transformed))


def warp_share(evidence: Floats) -> Floats:
    """Turn the log odds for the fourth root into its share."""
    share = special.expit(evidence)
    return share * (share > tuning.LEAST_TRANSFORM_SHARE)

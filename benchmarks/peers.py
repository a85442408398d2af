"""What a user could do by hand, in plain NumPy, and the scores by which everyone is judged.

A forecaster takes training curves (site, sample, point), their y and new curves. It gives
quantiles at `PROBABILITIES`, as (site, sample, probability).
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

PROBABILITIES = (np.arange(100) + 0.5) / 100
DRAWS = np.log(0.5) / np.log(0.95)
TAIL_WEIGHTS = DRAWS * PROBABILITIES ** (DRAWS - 1)
N_FOLDS = 5
_MOST_SPLINES = 35  # refund's own default for `pfr`.
_PENALTIES = np.logspace(-8, 4, 25)


def fold_numbers(n: int) -> np.ndarray:
    return np.arange(n) // 3 % N_FOLDS


def mean_scores(quantiles: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The CRPS and the score that is weighted for level 0.95, along a new last axis."""
    errors = y[..., None] - quantiles
    losses = 2 * np.mean(errors * (PROBABILITIES - (errors < 0)), axis=-2)
    return np.stack([losses.mean(axis=-1), np.mean(losses * TAIL_WEIGHTS, axis=-1)], axis=-1)


WORST_CASE_HEADER = (
    "worst cell's CRPS",
    "worst forecast's",
    "largest 99.5% quantile over the record",
    "80% range holds: lowest 5% of means",
    "highest 5%",
)


def worst_cases(quantiles: np.ndarray, y: np.ndarray, peer: np.ndarray) -> np.ndarray:
    """Return what an average hides, for (site, sample, probability) quantiles and a peer's.

    The worst cell's CRPS is over the peer's. The worst single forecast's CRPS, and the distance of
    the largest quantile from the lowest outcome, are over the range of their cell's outcomes.
    """
    extent = np.ptp(y, axis=1)
    by_cell = mean_scores(quantiles, y)[:, 0] / mean_scores(peer, y)[:, 0]
    by_forecast = mean_scores(quantiles[:, :, None], y[..., None])[..., 0] / extent[:, None]
    reach = (quantiles[..., -1].max(axis=1) - y.min(axis=1)) / extent
    # An outcome on an end of the range, such as a dry day, is within it.
    low = quantiles[..., 9:11].mean(axis=-1)
    high = quantiles[..., 89:91].mean(axis=-1)
    is_held = (low <= y) & (y <= high)
    means = quantiles.mean(axis=-1)
    lowest, highest = np.quantile(means, [0.05, 0.95], axis=1, keepdims=True)
    held = is_held[means <= lowest].mean(), is_held[means >= highest].mean()
    return np.array([by_cell.max(), by_forecast.max(), reach.max(), *held])


def join_worst_cases(each: list[np.ndarray]) -> np.ndarray:
    """Join the `worst_cases` of several cases: the worst of the worst, and the mean of
    the shares.
    """
    return np.append(np.max(each, axis=0)[:3], np.mean(each, axis=0)[3:])


def geometric_mean(values: Any) -> np.ndarray:
    return np.exp(np.mean(np.log(values), axis=0))


def _law(residuals: np.ndarray) -> np.ndarray:
    return np.quantile(residuals, PROBABILITIES, axis=1).T[:, None]


def climatology(curves: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    return _law(y).repeat(new.shape[1], axis=1)


def _penalised(terms: np.ndarray, y: np.ndarray, new: np.ndarray, penalties: Any) -> np.ndarray:
    """Least squares under the penalty with the least leave-one-out error, plus those errors."""
    centre = terms.mean(axis=1, keepdims=True)
    mean = y.mean(axis=1, keepdims=True)
    size = np.sqrt(np.sum((terms - centre) ** 2, axis=(1, 2), keepdims=True)) + 1e-300
    x = (terms - centre) / size
    new = (new - centre) / size
    y = (y - mean)[..., None]
    residuals = []
    predictions = []
    for penalty in penalties:
        smoother = np.linalg.solve(x.mT @ x + penalty + 1e-12 * np.eye(x.shape[2]), x.mT)
        leverage = 1 / x.shape[1] + np.vecdot(x, smoother.mT)
        residuals.append((y - x @ (smoother @ y))[..., 0] / (1 - leverage).clip(1e-9))
        predictions.append((new @ (smoother @ y))[..., 0])
    best = np.argmin(np.mean(np.square(residuals), axis=-1), axis=0), np.arange(len(y))
    return (mean + np.array(predictions)[best])[..., None] + _law(np.array(residuals)[best])


def line_through(summary: Any, curves: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    return _penalised(summary(curves)[..., None], y, summary(new)[..., None], [0.0])


def smooth_ridge(curves: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    """A coefficient function of cubic splines, with a penalty on its roughness."""
    from scipy.interpolate import BSpline

    n_points = curves.shape[2]
    n_splines = max(min(_MOST_SPLINES, n_points), 4)
    knots = np.arange(-3, n_splines + 1) / (n_splines - 3)
    splines = BSpline.design_matrix(np.linspace(0, 1, n_points), knots, 3).toarray()
    bends = np.diff(np.eye(n_splines), 2, axis=0)
    penalties = [strength * bends.T @ bends for strength in _PENALTIES]
    return _penalised(curves @ splines, y, new @ splines, penalties)


SIMPLE: dict[str, Callable[..., np.ndarray]] = {
    "climatology": climatology,
    "last value": partial(line_through, partial(np.take, indices=-1, axis=-1)),
    "total": partial(line_through, partial(np.sum, axis=-1)),
    "peak": partial(line_through, partial(np.max, axis=-1)),
}
PEERS = SIMPLE | {"smooth ridge": smooth_ridge}

"""Learning a `Completion` from whatever values the training curves have.

The noise is chosen by likelihood from a grid, and the loadings are fitted by EM, in turns.
"""

import itertools

import numpy as np

from ..arrays import Flags, Floats, divide
from .completion import N_LOADINGS, Completion

_SMOOTH_PRIOR = 6.0  # In curves: the weight of smooth loadings against the data's own.
_EM_STEPS = 5
_STEPS = 3.0, 1.7  # By these factors the noise's terms are moved, in each round.
_MOST_VALUES = 800  # They suffice to choose three numbers, and the time grows with them.
_LEAST_NOISE = 1e-5
_SKEWED = 0.5  # Values with more skewness are amounts, such as rain, and have a floor.


def _basis(along: Floats) -> Floats:
    """Return a constant, a line and cosines, each as large as smooth curves tend to have it."""
    k = np.arange(1, N_LOADINGS - 1)
    return np.column_stack([along**0, 2 * along - 1, np.cos(np.pi * along[:, None] * k) / k])


def _smoothed(means: Floats, counts: Floats, variance: float, basis: Floats) -> Floats:
    """Return a smooth fit to the means at each point, plus as much of the rest as is more than
    chance.
    """
    weighted = basis.T * counts
    ridge = np.diag(np.arange(N_LOADINGS) > 0) * 1.0
    smooth = basis @ np.linalg.solve(weighted @ basis + ridge, weighted @ means)
    known = counts > 0
    real = np.average(
        (means - smooth)[known] ** 2 - variance / counts[known], weights=counts[known] ** 2
    )
    return smooth + (means - smooth) * divide(
        max(real, 0) * counts, max(real, 0) * counts + variance
    )


def _mean_and_spread(curves: Floats, seen: Flags, basis: Floats) -> tuple[Floats, Floats]:
    counts = 1.0 * seen.sum(axis=0)
    means = divide(np.nansum(curves, axis=0), counts)
    variance = np.nansum((curves - means) ** 2) / max(np.sum((counts - 1).clip(0)), 1) or np.nanvar(
        curves
    )
    mean = _smoothed(means, counts, float(variance), basis)
    squares = (curves - mean) ** 2
    overall = np.nanmean(squares)
    if not overall > 0:
        return mean, np.zeros(len(mean))
    sizes = np.sqrt(squares / overall)
    by_point = _smoothed(
        divide(np.nansum(sizes, axis=0), counts),
        counts,
        float(np.nanvar(sizes)),
        basis * (np.arange(N_LOADINGS) < 4),
    )
    spread = by_point.clip(0.2 * np.nanmean(sizes))
    return mean, spread * np.sqrt(np.nanmean(squares / spread**2))


def _covariance(products: Floats, prior: Floats) -> Floats:
    """Find the coefficients' covariance by EM, shrunk towards a multiple of the identity."""
    k = N_LOADINGS
    n = len(products)
    for _ in range(_EM_STEPS):
        each = np.linalg.inv(np.linalg.inv(prior) + products[:, :k, :k])
        means = each @ products[:, :k, k:]
        total = np.sum(each + means * means.mT, axis=0)
        level = k / np.trace(np.linalg.inv(total / n))
        prior = (total + _SMOOTH_PRIOR * level * np.eye(k)) / (n + _SMOOTH_PRIOR)
    return prior


def learn(along: Floats, curves: Floats, present: Flags) -> tuple[Completion, Floats, Floats]:
    """Learn from (curve, point) values with NaN for gaps, and return them completed, with their
    variances.
    """
    from ..compiled import kalman

    seen = ~np.isnan(curves)
    basis = _basis(along)
    mean, spread = _mean_and_spread(curves, seen, basis)
    standard = np.where(seen, divide(curves - mean, spread), 0)[..., None]
    # Evenly by their size, whatever their order.
    by_size = np.lexsort(
        (
            np.sum(standard[..., 0] * (1 + along), axis=1).round(9),
            np.sum(standard**2, axis=(1, 2)).round(9),
        )
    )
    some = by_size[:: max(1, min(seen.sum() // _MOST_VALUES, len(curves) // 12))]

    of_some = seen[some], standard[some]

    def loss(noise: Floats) -> float:
        return kalman.deviance(along, of_some[0], loadings, of_some[1], noise)

    step = 1 / max(len(along) - 1, 1)
    prior = 0.1 * np.eye(N_LOADINGS)
    loadings = 0.1**0.5 * basis
    starts = itertools.product((2 * step, 0.3), ((0.1, 0.9), (0.6, 0.3), (0.6, 0.01), (0.02, 0.02)))
    noise = min((np.array([red, memory, white]) for memory, (red, white) in starts), key=loss)
    for factor in _STEPS:
        prior = _covariance(kalman.cross_products(along, seen, basis, standard, noise), prior)
        loadings = basis @ np.linalg.cholesky(prior)
        best = loss(noise)
        for term, move in itertools.product(np.eye(3), (factor, 1 / factor)):
            while True:
                tried = noise * move**term
                if not (tried.min() > _LEAST_NOISE and tried.max() < 20):
                    break
                found = loss(tried)
                if not found < best - 0.5:
                    break
                noise = tried
                best = found
    is_amount = np.sum(standard**3) > _SKEWED * seen.sum()
    floor = np.nanmin(curves) if is_amount else np.nan
    model = Completion(along, mean, spread, loadings, np.append(noise, [0, floor]))
    filled, variances = model.complete(curves)
    usually_unknown = model.unknown(variances, present).mean()
    return model._replace(noise=np.append(noise, [usually_unknown, floor])), filled, variances

"""Extremile levels and the weights that they put on a distribution."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..curves.fill_values import value_status

TRUSTED_REACH = 20  # In sample sizes: as far as a tail's bias and intervals have been measured.


def check_levels(tau: ArrayLike, name: str = "tau") -> tuple[float, ...]:
    """Check the levels, and return them as a tuple in the order given."""
    try:
        levels = np.atleast_1d(np.asarray(tau, dtype=float))
    except (TypeError, ValueError):
        levels = np.empty(0)
    if levels.ndim != 1 or not levels.size:
        raise ValueError(
            f"{name} must be a number or a flat list, such as [0.1, 0.9]; got {tau!r}."
        )
    outside = levels[~((levels > 0) & (levels < 1))]
    if outside.size:
        raise ValueError(
            f"{name} must lie strictly between 0 and 1 (write 0.9 for 90%); got {outside.tolist()}."
        )
    distinct, counts = np.unique(levels, return_counts=True)
    if (counts > 1).any():
        raise ValueError(f"{name} repeats {distinct[counts > 1].tolist()}. Give each level once.")
    return tuple(levels.tolist())


def draws(tau: float) -> float:
    """Return r(tau). The extremile is the expected maximum, or minimum, of this many draws."""
    return math.log(0.5) / (math.log(tau) if tau >= 0.5 else math.log1p(-tau))


def tau_for_maximum(n_draws: ArrayLike) -> Any:
    """Return the level whose extremile is the expected maximum of `n_draws` independent draws.

    Parameters
    ----------
    n_draws : float or array_like
        At least 1. The reading as a maximum is exact for whole numbers.

    Returns
    -------
    float or numpy.ndarray
        ``0.5 ** (1 / n_draws)``.

    Examples
    --------
    >>> import xextremile as xe
    >>> round(xe.tau_for_maximum(20), 4)
    0.9659
    """
    counts = np.asarray(n_draws, dtype=float)
    if not np.all((counts >= 1) & np.isfinite(counts)):
        raise ValueError(f"n_draws must be finite and at least 1, such as 20; got {n_draws!r}.")
    levels = 0.5 ** (1 / counts)
    return levels if counts.ndim else float(levels)


def tau_for_minimum(n_draws: ArrayLike) -> Any:
    """Return the level whose extremile is the expected minimum of `n_draws` independent draws.

    Parameters
    ----------
    n_draws : float or array_like
        At least 1. The reading as a minimum is exact for whole numbers.

    Returns
    -------
    float or numpy.ndarray
        ``1 - 0.5 ** (1 / n_draws)``.

    Examples
    --------
    >>> import xextremile as xe
    >>> round(xe.tau_for_minimum(20), 4)
    0.0341
    """
    return 1 - tau_for_maximum(n_draws)


def distortion(probability: Floats, tau: float) -> Floats:
    """Apply K_tau, which turns a CDF into the CDF whose mean is the extremile."""
    return probability ** draws(tau) if tau >= 0.5 else 1 - (1 - probability) ** draws(tau)


def sample_extremiles(values: Floats, levels: Sequence[float]) -> Floats:
    """Return extremiles of the empirical distribution along the last axis, which becomes the level.

    NaN is skipped. No values, an infinite one or a fill value give NaN.
    """
    ascending = np.sort(np.asarray(values, dtype=float), axis=-1)
    ascending[value_status(ascending) > 0] = np.nan
    counts = np.sum(~np.isnan(ascending), axis=-1, keepdims=True)
    gaps = np.nan_to_num(np.diff(ascending, axis=-1))
    distinct, which = np.unique(counts, return_inverse=True)
    cdf = np.minimum(np.arange(1, values.shape[-1]) / np.maximum(distinct[:, None], 1), 1)
    which = which.reshape(counts.shape[:-1])
    areas = [np.sum(gaps * (1 - distortion(cdf, tau))[which], axis=-1) for tau in levels]
    return ascending[..., :1] + np.stack(areas, axis=-1)


@functools.lru_cache(maxsize=1024)
def normal_moments(tau: float) -> tuple[float, float]:
    """Return the extremile of a standard normal, and the variance about it under the
    weight J_tau.
    """
    # The integrand is smooth and vanishes at both ends, so a plain sum is exact to rounding.
    z = np.linspace(-10, 40, 2501)
    beyond = np.array([math.erfc(abs(point) / math.sqrt(2)) / 2 for point in z])
    log_cdf = np.concatenate([np.log(beyond[z < 0]), np.log1p(-beyond[z >= 0])])
    with np.errstate(over="ignore"):
        log_density = (draws(tau) - 1) * log_cdf - z**2 / 2
    density = np.exp(log_density - log_density.max())
    mean = np.average(z, weights=density)
    variance = np.average((z - mean) ** 2, weights=density)
    return float(np.sign(tau - 0.5) * mean), float(variance)


def bandwidth_factor(tau: float) -> float:
    """Return [4 tau (1 - tau) V J(tau)^2]^(1/5), by which the bandwidth grows in the tails."""
    if tau == 0.5:
        return 1.0
    weight_at_tau = draws(tau) / (2 * max(tau, 1 - tau))
    return (4 * tau * (1 - tau) * normal_moments(tau)[1]) ** 0.2 * weight_at_tau**0.4

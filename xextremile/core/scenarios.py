"""Simulated curves and responses whose extremiles are known exactly.

In every scenario y = location + scale * noise, so its extremile is location + scale times that of
the noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, special
from scipy.interpolate import BSpline

from .arrays import Floats
from .curves.grid import trapezoid
from .distributions.levels import draws, normal_moments


class Noise(NamedTuple):
    """The distribution of a scenario's errors."""

    draw: Callable[[np.random.Generator, int], Floats]
    extremile: Callable[[float], float]


def _gamma_extremile(tau: float) -> float:
    def survival(y: float) -> float:
        if tau >= 0.5:
            return 1 - special.gammainc(2, y) ** draws(tau)
        return special.gammaincc(2, y) ** draws(tau)

    median = special.gammaincinv(2, tau)
    return integrate.quad(survival, 0, median)[0] + integrate.quad(survival, median, np.inf)[0]


NORMAL = Noise(lambda rng, n: rng.standard_normal(n), lambda tau: normal_moments(tau)[0])
GAMMA = Noise(lambda rng, n: rng.gamma(2.0, size=n), _gamma_extremile)


class Sample(NamedTuple):
    """Simulated curves, with the true mean and scale of their responses."""

    curves: Floats
    location: Floats
    scale: Floats
    noise: Noise = NORMAL


def _paper_model(curves: Floats, s: Floats) -> Sample:
    weights = trapezoid(s)
    location = curves @ (2 * np.cos(2 * np.pi * s) * weights)
    return Sample(curves, location, 0.25 * (1 + np.abs(curves) @ weights))


def _splines(rng: np.random.Generator, n: int, s: Floats) -> Sample:
    knots = [0, 0, 0, 0, 0.25, 0.5, 0.75, 1, 1, 1, 1]
    basis = BSpline.design_matrix(s, knots, 3).toarray().T[1:-1]
    return _paper_model(rng.normal(0, [0.5, 0.5, 0.25, 0.05, 0.05], (n, 5)) @ basis, s)


def _waves(rng: np.random.Generator, n: int, s: Floats) -> Sample:
    angle = np.pi * s
    basis = [s**0, np.sin(angle), np.cos(10 * angle), np.sin(30 * angle), np.cos(40 * angle)]
    return _paper_model(rng.normal([0, 2, 0, 0, 0], [0.25, 1, 0.5, 0.05, 0.05], (n, 5)) @ basis, s)


def _brownian(rng: np.random.Generator, n: int, s: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the curves, and their first two standard normal coefficients."""
    z = rng.standard_normal((n, 20))
    frequencies = (np.arange(1, 21) - 0.5) * np.pi
    return z / frequencies @ (np.sqrt(2) * np.sin(np.outer(frequencies, s))), z[:, 0], z[:, 1]


def _strong(rng: np.random.Generator, n: int, s: Floats) -> Sample:
    curves, z1, z2 = _brownian(rng, n, s)
    return Sample(curves, 3 * z1 - 2 * z2, np.full(n, 0.5))


def _curved(rng: np.random.Generator, n: int, s: Floats) -> Sample:
    curves, z1, z2 = _brownian(rng, n, s)
    return Sample(curves, np.sin(1.5 * z1) + 0.3 * z2**2, 0.3 * np.exp(0.4 * z1))


def _skewed(rng: np.random.Generator, n: int, s: Floats) -> Sample:
    curves, z1, _ = _brownian(rng, n, s)
    return Sample(curves, np.zeros(n), np.exp(0.5 * z1), GAMMA)


# Each scenario, and its usual number of grid points.
SCENARIOS = {
    "A": (_splines, 100),
    "B": (_waves, 100),
    "strong": (_strong, 60),
    "curved": (_curved, 60),
    "skewed": (_skewed, 60),
}

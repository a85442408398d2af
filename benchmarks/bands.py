"""How often `auto`'s 90% bands hold the truth: ``python benchmarks/bands.py``.

y is the integral of a curve times a smooth function, plus noise. That function is the derivative.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from common import print_table, red_noise
from scipy import stats

import xextremile  # noqa: F401  (registers the accessor)

RUNS = 300
NEW_CURVES = 4
THRESHOLD = 0.6
TIME = xr.DataArray(np.linspace(0, 1, 40), dims="t")
warnings.simplefilter("ignore")


def smooth_curves(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Sums of eight sines."""
    k = np.arange(8)[:, None]
    sines = np.sqrt(2) * np.sin(np.pi * (k + 0.5) * TIME.values) / (k + 1)
    return rng.normal(size=(*shape[:-1], len(k))) @ sines


class Case(NamedTuple):
    derivative: xr.DataArray
    curves: Callable[..., np.ndarray] = red_noise
    noise: Any = stats.norm(0, 0.5)


# All of these informed the widths of the bands, with other seeds.
CASES = {
    "rising": Case(3 * TIME**2),
    "falling, logistic noise": Case(3 * (1 - TIME), noise=stats.logistic(0, 0.3)),
    "a wave, Gumbel noise": Case(3 * np.cos(2 * np.pi * TIME), noise=stats.gumbel_r(0, 0.4)),
    "a sine": Case(3 * np.sin(2 * np.pi * TIME)),
    "a bump": Case(4 * np.exp(-(((TIME - 0.5) / 0.2) ** 2))),
    "an arch, smooth curves": Case(2 * np.sin(np.pi * TIME), smooth_curves),
    "a wave, smooth curves": Case(2 * np.cos(2 * np.pi * TIME), smooth_curves),
}


def coverage(case: Case, n: int, rng: np.random.Generator) -> list[str]:
    values = case.curves(rng, (RUNS, n + NEW_CURVES, len(TIME)))
    curves = xr.DataArray(values, {"t": TIME}, ("run", "year", "t"))
    mean = (curves * case.derivative).integrate("t")
    y = mean[:, :n] + case.noise.rvs((RUNS, n), rng)
    model = curves[:, :n].extremile.fit(y, 0.5, sample_dim="year", method="auto")
    new = curves[:, n:]
    mean = mean[:, n:]

    def share(truth: xr.DataArray, **asked: Any) -> str:
        band = model.interval(new, **asked)
        return f"{((band.lower <= truth) & (truth <= band.upper)).mean().item():.2f}"

    return [
        share(mean + case.noise.ppf(0.98), q=0.98),
        share(mean.copy(data=case.noise.cdf(THRESHOLD - mean)), at=THRESHOLD),
        share(case.derivative, derivative=True),
    ]


if __name__ == "__main__":
    generator = np.random.default_rng(3)
    print_table(
        ("derivative, and data", "samples", "0.98 quantile", "a chance", "derivative"),
        ([name, n, *coverage(c, n, generator)] for name, c in CASES.items() for n in (60, 200)),
    )

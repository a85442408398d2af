"""Beyond the sample, and on pure noise: ``python benchmarks/tails.py``.

An error is a share of the true expected maximum's distance from the mean.
"""

import warnings
from typing import Any

import lmoments3.distr
import numpy as np
import scoringrules
import xarray as xr
from common import print_table, red_noise
from scipy import integrate, special, stats

import xextremile as xe

DRAWS = np.array([100, 1000])
LEVELS = xe.tau_for_maximum(DRAWS)
RUNS = 300
# The first set informed the design, and the second did not.
LAWS = {
    "development": {
        "normal": stats.norm(),
        "logistic": stats.logistic(),
        "gamma 2": stats.gamma(2),
        "lognormal 0.6": stats.lognorm(0.6),
        "t4": stats.t(4),
        **{f"GEV {shape}": stats.genextreme(-shape) for shape in (-0.25, 0, 0.15)},
    },
    "held back": {
        "exponential": stats.expon(),
        "Weibull 2": stats.weibull_min(2),
        "Laplace": stats.laplace(),
        "beta 2, 5": stats.beta(2, 5),
        "t8": stats.t(8),
        "skew normal": stats.skewnorm(4),
    },
}
warnings.simplefilter("ignore")


def expected_maxima(law: Any) -> np.ndarray:
    return np.array([integrate.quad(lambda u, r=r: law.ppf(u ** (1 / r)), 0, 1)[0] for r in DRAWS])


def gev_maxima(negative_shape: float, location: float, scale: float) -> np.ndarray:
    """Return the expected maxima of a GEV distribution, from SciPy's parameters for it."""
    shape = min(-negative_shape, 0.95)  # At 1 there would be no mean.
    return location + scale * (DRAWS**shape * special.gamma(1 - shape) - 1) / shape


def by_maximum_likelihood(sample: np.ndarray) -> np.ndarray:
    return gev_maxima(*stats.genextreme.fit(sample))


def by_l_moments(sample: np.ndarray) -> np.ndarray:
    fitted = lmoments3.distr.gev.lmom_fit(sample)
    return gev_maxima(fitted["c"], fitted["loc"], fitted["scale"])


def judge(law: Any, seed: int, signal: float = 0) -> np.ndarray:
    """(bias or RMSE or coverage, estimator, draws)"""
    rng = np.random.default_rng(seed)
    truth = expected_maxima(law)
    y = xr.DataArray(law.rvs((RUNS, 60), random_state=rng), dims=("run", "year"))
    curves = xr.DataArray(red_noise(rng, (RUNS, 61, 30)), dims=("run", "year", "day"))
    known = curves[:, :60]
    new = curves[:, 60]
    mean = signal * law.std() * curves[..., -5:].mean("day")
    model = known.extremile.fit(y + mean[:, :60], LEVELS, sample_dim="year", method="auto")
    estimates = [
        (model.predict(new) - mean[:, 60]).T,
        y.extremile.reduce(LEVELS, "year", extrapolate=True).T,
        y.extremile.reduce(LEVELS, "year").T,
        [by_maximum_likelihood(sample) for sample in y.values],
        [by_l_moments(sample) for sample in y.values],
    ]
    errors = (np.array(estimates) - truth) / (truth - law.mean())
    bounds = model.interval(new) - mean[:, 60]
    covered = np.full(errors.shape[::2], np.nan)
    covered[0] = ((truth > bounds.lower.values.T) & (truth < bounds.upper.values.T)).mean(axis=0)
    return np.array([errors.mean(axis=1), np.sqrt(np.mean(errors**2, axis=1)), covered])


def pair(values: np.ndarray) -> str:
    return " / ".join(f"{value:.2f}" for value in values)


def tails(title: str, laws: dict[str, Any]) -> None:
    found = np.array([judge(law, seed) for seed, law in enumerate(laws.values())])
    header = f"{title}: auto at 100 / 1,000 draws", "bias", "RMSE", "90% intervals cover"
    print_table(
        header, ([name, *map(pair, own[:, 0])] for name, own in zip(laws, found, strict=True))
    )
    names = (
        "auto",
        "reduce, extrapolated",
        "reduce",
        "GEV by maximum likelihood",
        "GEV by L-moments",
    )
    bias = np.abs(found[:, 0]).mean(axis=0)
    error = np.exp(np.log(found[:, 1]).mean(axis=0))
    rows = zip(names, map(pair, bias), map(pair, error), strict=True)
    print_table((title, "mean absolute bias", "RMSE, geometric mean"), rows)
    found = np.array([judge(law, seed, signal=2)[:, 0] for seed, law in enumerate(laws.values())])
    row = np.abs(found[:, 0]).mean(0), np.exp(np.log(found[:, 1]).mean(0)), found[:, 2].mean(0)
    header = "with curves that predict y", "mean absolute bias", "RMSE", "90% intervals cover"
    print_table(header, [("auto", *map(pair, row))])


def noise_over_climatology(method: str) -> float:
    rng = np.random.default_rng(0)
    q = (np.arange(100) + 0.5) / 100
    curves = xr.DataArray(red_noise(rng, (RUNS, 130, 90)), dims=("run", "year", "day"))
    y = xr.DataArray(rng.normal(size=(RUNS, 130)), dims=("run", "year"))
    model = curves[:, :30].extremile.fit(y[:, :30], 0.5, sample_dim="year", method=method)
    ours = model.quantile(curves[:, 30:], q).transpose(..., "quantile").values
    plain = np.quantile(y[:, :30], q, axis=1).T[:, None].repeat(100, axis=1)
    scores = [scoringrules.crps_quantile(y.values[:, 30:], v, q).mean() for v in (ours, plain)]
    return scores[0] / scores[1]


if __name__ == "__main__":
    methods = "auto", "location_scale", "local_linear"
    ratios = [(method, f"{noise_over_climatology(method):.3f}") for method in methods]
    print_table(("pure noise, 30 years", "CRPS over climatology's"), ratios)
    for heading, chosen in LAWS.items():
        tails(heading, chosen)

"""How well `validate` judges extremiles, and how often `significance` and `against` reject.

Each simulated run is one cell of a map. Name the parts to run: order, rejections, paired or time.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from common import print_table, ratio, red_noise, seasons, times_in_turn
from scipy.stats import spearmanr

import xextremile as xe
from xextremile.core.scenarios import GAMMA

LEVELS = [0.1, 0.5, 0.9]
FITS: list[dict[str, Any]] = [
    {},
    {"n_neighbors": 12, "n_components": 5},
    {"n_neighbors": 60, "n_components": 1},
    {"method": "auto"},
]
RUNS = 1000


def simulate(name: str, seed: int) -> xr.Dataset:
    """Return a scenario. In "river", all is skewed, and y's spread grows with its mean."""
    if name != "river":
        return xe.simulate(name, n=200, seed=seed, tau=LEVELS)
    rng = np.random.default_rng(seed)
    curves = xr.DataArray(np.exp(red_noise(rng, (200, 8))), dims=("sample", "day"))
    scale = curves.isel(day=-1) ** 0.8
    of_noise = xr.DataArray([GAMMA.extremile(tau) for tau in LEVELS], {"tau": LEVELS})
    y = scale * GAMMA.draw(rng, 200)
    return xr.Dataset({"curves": curves, "response": y, "extremile": of_noise * scale})


def judge_scenario(name: str, runs: int = 10) -> tuple[float, float]:
    """Return the mean rank correlation, and the mean error of the bias in noise deviations."""
    data = xr.concat([simulate(name, seed) for seed in range(runs)], "run")
    truth = data["extremile"]
    noise = (data.response - truth.sel(tau=0.5)).std("sample")
    models = [
        data.curves.extremile.fit(data.response, LEVELS, sample_dim="sample", **fit) for fit in FITS
    ]
    scores = xr.concat([model.validate() for model in models], "fit")
    errors = scores.held_out - truth
    skill = scores.extremile_skill.transpose(..., "fit").values.reshape(-1, len(FITS))
    squared = (
        (errors**2).mean("sample").transpose(*scores.extremile_skill.transpose(..., "fit").dims)
    )
    pairs = zip(skill, squared.values.reshape(skill.shape), strict=True)
    correlation = np.mean([spearmanr(ours, -true).statistic for ours, true in pairs])
    return float(correlation), float(
        (abs(scores.extremile_bias - errors.mean("sample")) / noise).mean()
    )


def rejected(curves: Any, y: xr.DataArray, **options: Any) -> list[str]:
    """Return the shares of runs in which the tests of the mean and the spread reject at 5%."""
    model = curves.chunk().extremile.fit(y, **{"sample_dim": "year"} | options)
    return [f"{share:.3f}" for share in (model.significance().p_value <= 0.05).mean("run").values]


def rejection_rows() -> Iterator[list[str]]:
    """Yield the rates for 33 years of 8 points, and for dependent samples."""
    rng = np.random.default_rng(0)
    curves = xr.DataArray(red_noise(rng, (RUNS, 33, 8)), dims=("run", "year", "month"))
    noise = xr.DataArray(rng.standard_normal((RUNS, 33)), dims=("run", "year"))
    end = curves.isel(month=-1)
    trend = xr.DataArray(np.linspace(-2, 2, 33), dims="year")
    yield ["no effect", *rejected(curves, noise)]
    yield ["no effect, skewed", *rejected(curves, np.exp(noise))]
    trending = xr.Dataset({"curve": curves + trend, "trend": trend})
    yield ["a common trend, as a covariate", *rejected(trending, noise + trend)]
    yield ["correlation 0.6 at the end", *rejected(curves, 0.6 * end + 0.8 * noise)]
    yield [
        "correlation 0.6 in the middle",
        *rejected(curves, 0.6 * curves.isel(month=3) + 0.8 * noise),
    ]
    yield ["correlation 0.95 at the end", *rejected(curves, 3 * end + noise)]
    yield ["a log spread with slope 0.6", *rejected(curves, np.exp(0.6 * end) * noise)]

    days = {"time": xr.date_range("2000-01-01", periods=400)}
    series = xr.DataArray(red_noise(rng, (2, RUNS // 2, 400)), days, ("which", "run", "time"))
    windows = series[0].extremile.to_curves(window=10)
    outcomes = series[1].extremile.to_response("mean", after=windows, horizon=7)
    yield ["no effect, overlapping windows", *rejected(windows, outcomes, sample_dim="time")]

    shared = rng.standard_normal((9, RUNS // 2, 20, 1)) + 0.3 * rng.standard_normal(
        (9, RUNS // 2, 20, 4)
    )
    pooled = xr.DataArray(shared, dims=("month", "run", "year", "site"))
    yield ["no effect, alike sites", *rejected(pooled[1:], pooled[0], sample_dim=("year", "site"))]


def paired_rows() -> Iterator[list[str]]:
    """Yield how often one of two equally good models is found to be better."""
    rng = np.random.default_rng(1)
    both = xr.DataArray(
        red_noise(rng, (2, RUNS // 2, 60, 8)), dims=("which", "run", "year", "month")
    )
    noise = rng.standard_normal((RUNS // 2, 60))
    for slope in (0, 0.6):
        y = slope * both.isel(month=-1).sum("which") + noise
        for kind in ("fit", "fit_quantile"):
            options = {"solver": "exact"} if kind == "fit_quantile" else {}
            first, second = (
                getattr(curves.extremile, kind)(y, LEVELS, sample_dim="year", **options)
                for curves in both
            )
            share = (first.validate(against=second).p_value <= 0.05).mean()
            yield [f"{kind}, slope {slope}", f"{share:.3f}"]


def time_rows() -> Iterator[list[str]]:
    """Yield times on a map, over those of the fit."""
    curves, y = seasons(200)
    for method, task in (("local_linear", "significance"), ("auto", "validate")):
        fit = partial(curves.extremile.fit, y, LEVELS, sample_dim="year", method=method)
        fitting, judging = times_in_turn(fit, getattr(fit(), task), rounds=3)
        yield [f"{task}, {method}", f"{ratio(judging, fitting):.1f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", xe.ExtremileWarning)
    wanted = sys.argv[1:] or ["order", "rejections", "paired", "time"]
    if "order" in wanted:
        names = "A", "B", "strong", "curved", "skewed", "river"
        rows = ([name, *(f"{value:.2f}" for value in judge_scenario(name))] for name in names)
        print_table(["scenario", "rank correlation", "error of the bias"], rows)
    if "rejections" in wanted:
        print_table(["rejected at 5%", "mean", "spread"], rejection_rows())
    if "paired" in wanted:
        print_table(["two equally good models", "rejected at 5%"], paired_rows())
    if "time" in wanted:
        print_table(["task", "time over a fit's"], time_rows())

"""Accuracy: ``python benchmarks/accuracy.py [errors] [peers] [coverage] [spectra]``.

Each run fits on one simulated sample and is judged against the truth at new curves. The peers and
the real spectra need the ``benchmarks`` extra.
"""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import resources
from multiprocessing import get_context

import numpy as np
import pandas as pd
import xarray as xr
from common import LEVELS, print_table

import xextremile as xe

SCENARIOS = ("A", "B", "strong", "curved", "skewed")
METHODS = ("local_linear", "location_scale", "auto")
CONTENTS = ("fat", "moisture", "protein")
RUNS = 100
QUANTILES = (np.arange(50) + 0.5) / 50
warnings.simplefilter("ignore")


def samples(scenario: str, n: int, run: int) -> tuple[xr.Dataset, xr.Dataset]:
    return xe.simulate(scenario, n, seed=[run, 1, n]), xe.simulate(scenario, 200, seed=[run, 2, n])


def over_runs(function: Callable[..., list[float]], *arguments: object) -> np.ndarray:
    return np.mean(list(POOL.map(partial(function, *arguments), range(RUNS))), axis=0)


def squared_error(estimate: xr.DataArray, data: xr.Dataset) -> float:
    return 1000 * float(((estimate - data.extremile) ** 2).mean())


def spread(extremiles: xr.DataArray) -> float:
    return float((extremiles.sel(tau=0.9) - extremiles.sel(tau=0.1)).mean())


def judge(scenario: str, n: int, method: str, run: int) -> list[float]:
    train, test = samples(scenario, n, run)
    model = train.curves.extremile.fit(train.response, LEVELS, method=method)
    estimate = model.predict(test.curves)
    return [
        squared_error(estimate, test),
        spread(estimate) / spread(test.extremile),
        float((estimate.diff("tau") < 0).any()),
        squared_error(model.fitted.sel(tau=[0.1, 0.9]), train),
    ]


def side_by_side(values: Iterable[float], form: str = ".2f") -> str:
    return " / ".join(format(value, form) for value in values)


def errors() -> None:
    def rows(n: int) -> Iterator[list[str]]:
        ratios = []
        for scenario in SCENARIOS:
            found = np.array([over_runs(judge, scenario, n, method) for method in METHODS])
            ratios.append(found[:, 0] / found[METHODS.index("location_scale"), 0])
            yield [scenario, *map(side_by_side, found.T, [".1f", ".2f", ".2f", ".1f"])]
        mean = np.exp(np.log(ratios).mean(axis=0))
        yield ["over location_scale's, geometric mean", side_by_side(mean, ".3f"), "", "", ""]

    measures = "MSE x 1000", "spread over the true one", "runs that cross", "in-sample tails"
    for n in (60, 200, 800):
        print_table((f"n={n}: {' / '.join(METHODS)}", *measures), rows(n))


def judge_peers(scenario: str, run: int) -> list[float]:
    from quantile_forest import RandomForestQuantileRegressor

    train, test = samples(scenario, 200, run)
    linear = train.curves.extremile.fit_quantile(train.response, QUANTILES)
    functions = linear.fpca.eigenfunctions.isel(component=slice(5))
    known, new = ((data.curves * functions).integrate("s").values for data in (train, test))
    forest = RandomForestQuantileRegressor(
        min_samples_leaf=5, max_samples_leaf=None, random_state=0
    )
    by_forest = forest.fit(known, train.response.values).predict(new, list(QUANTILES))
    estimates = [
        linear.predict(test.curves).rename(tau="p"),
        xr.DataArray(by_forest, {"sample": test["sample"], "p": QUANTILES}),
    ]
    # An extremile is an integral of the quantile function, which `reduce` takes on an even grid.
    return [squared_error(q.extremile.reduce(LEVELS, dim="p"), test) for q in estimates]


def peers() -> None:
    print_table(
        ("n=200: MSE x 1000", "linear quantile regression", "quantile forest"),
        ([name, *over_runs(judge_peers, name).round(1)] for name in SCENARIOS),
    )


def covered(scenario: str, method: str, run: int) -> list[float]:
    train, test = samples(scenario, 200, run)
    model = train.curves.extremile.fit(train.response, LEVELS, method=method)
    bounds = model.interval(test.curves[:50], 0.9, seed=run)
    inside = (bounds.lower <= test.extremile) & (test.extremile <= bounds.upper)
    width = float((bounds.upper - bounds.lower).mean())
    return [*inside.mean("sample").sel(tau=[0.1, 0.5, 0.9]).values, float(inside.mean()), width]


def coverage() -> None:
    print_table(
        ("90% intervals", "method", "tau=0.1", "0.5", "0.9", "all nine", "width"),
        (
            [name, method, *(f"{value:.2f}" for value in over_runs(covered, name, method))]
            for name in SCENARIOS[:3]
            for method in METHODS
        ),
    )


def held_out_share(curves: xr.DataArray, y: xr.DataArray, method: str) -> float:
    """The share of y between levels 0.1 and 0.9, by five-fold cross-validation."""
    fold = np.random.default_rng(0).permutation(len(y)) % 5
    inside = 0
    for held in (fold == k for k in range(5)):
        model = curves[~held].extremile.fit(y[~held], [0.1, 0.9], method=method)
        low, high = model.predict(curves[held])
        inside += int(((low <= y[held]) & (y[held] <= high)).sum())
    return inside / len(y)


def spectra() -> None:
    with resources.files("fdars").joinpath("data/tecator.csv").open() as file:
        table = pd.read_csv(file, index_col="sample")
    absorbance = xr.DataArray(table.filter(like="ch").values, dims=("sample", "channel"))
    contents = [xr.DataArray(table[name].values, dims="sample") for name in CONTENTS]

    def rows() -> Iterator[list[str]]:
        for order, name in enumerate(("smoothed", "first derivative", "second derivative")):
            curves = absorbance.extremile.smooth("channel", derivative=order)
            shares = [[held_out_share(curves, y, method) for method in METHODS] for y in contents]
            yield [name, *map(side_by_side, shares)]

    print_table((f"Tecator, between 0.1 and 0.9: {' / '.join(METHODS)}", *CONTENTS), rows())


if __name__ == "__main__":
    tables = {table.__name__: table for table in (errors, peers, coverage, spectra)}
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as POOL:
        for name in sys.argv[1:] or tables:
            tables[name]()

"""Forecasts on any day: ``python benchmarks/windows.py [accuracy] [cost] [cluster]``.

Each task trains on the first 70% of its record, and forecasts from the first of each later month.
The peer is a regression that an expert might write by hand.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from common import peak_memory, print_table, ratio, red_noise, times_in_turn
from peers import PROBABILITIES, WORST_CASE_HEADER, geometric_mean, mean_scores, worst_cases
from real_tasks import climate_file
from threadpoolctl import threadpool_limits

import xextremile  # noqa: F401  (registers the accessor)

warnings.simplefilter("ignore")


class Task(NamedTuple):
    file: str
    names: list[str]  # The outcome is a statistic of the first.
    window: int
    horizon: int
    statistic: str = "max"


SNOW = "snw_day_CanESM5_historical_r1i1p1f1_gn_19910101-20101231"
DEVELOPMENT = {
    "hottest of 3 days": Task("germany_daily", ["tasmax"], 30, 3),
    "wettest of a month": Task("germany_daily", ["pr"], 60, 30),
    "Danube, a week": Task("danube_flow_daily", ["q"], 60, 7),
    "low flow": Task("camels_east_daily", ["q"], 90, 60, "min"),
    "snow in a month": Task(SNOW, ["snw"], 60, 30),
    "Pacific, a season": Task("pacific_ssta_monthly", ["ssta"], 12, 3),
}
HELD_BACK = {
    "hottest of a month": Task("germany_daily", ["tasmax"], 90, 30),
    "Danube, a month": Task("danube_flow_daily", ["q"], 90, 30),
    "flood from flow and rain": Task("camels_east_daily", ["q", "pr"], 60, 7),
    "drought, a season": Task("us_climdiv_monthly", ["pdsi"], 12, 3, "min"),
    "coldest of a week": Task("germany_daily", ["tasmin"], 30, 7, "min"),
    "Danube, low water": Task("danube_flow_daily", ["q"], 60, 30, "min"),
}


def series_of(task: Task) -> xr.Dataset:
    """Eight sites without gaps, as (site, time)."""
    data = xr.load_dataset(climate_file(f"{task.file}.nc"))[task.names]
    data = data.sel(time=slice("1960", "2009")) if "danube" in task.file else data
    data = data.stack(site=["lat", "lon"], create_index=False) if "lat" in data.dims else data
    data = data.dropna("site").transpose("site", "time").astype(float)
    data = data.isel(site=(data["snw"].max("time") > 30).values) if task.file == SNOW else data
    return data.isel(site=np.linspace(0, data.sizes["site"] - 1, 8).astype(int))


def rooted(values: xr.DataArray, power: float = 0.25) -> np.ndarray:
    """Take a root of amounts, and leave other values as they are."""
    return values.values ** (power if values.min() >= 0 else 1)


def ridge_errors(terms: np.ndarray, errors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return what a ridge regression leaves. Its penalty is chosen on the last quarter it knows."""
    terms = (terms - terms[known].mean(axis=0)) / terms[known].std(axis=0)
    early = known & (np.cumsum(known) < 0.75 * known.sum())

    def left(rows: np.ndarray, penalty: float) -> np.ndarray:
        gram = terms[rows].T @ terms[rows] + penalty * rows.sum() * np.eye(terms.shape[1])
        return errors - terms @ np.linalg.solve(gram, terms[rows].T @ errors[rows])

    best = min(10.0 ** np.arange(-3, 4), key=lambda p: np.abs(left(early, p))[known & ~early].sum())
    return left(known, best)


def by_hand(
    curves: xr.Dataset,
    y: xr.DataArray,
    known: np.ndarray,
    further: Sequence[np.ndarray] = (),
    others: np.ndarray | None = None,
) -> np.ndarray:
    """Fit least squares on faded means and harmonics, with the fourth root of amounts.

    `further` holds more (site, time) terms, and `others` (time, any) terms for a ridge.
    """

    def line(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
        return terms @ np.linalg.lstsq(terms[known], values[known])[0]

    turns = np.exp(2j * np.pi * curves.time.dt.decimal_year.values[:, None] * [1, 2, 3])
    waves = np.c_[np.ones(len(turns)), turns.view(float)]
    ages = np.arange(curves.sizes["lag"])[::-1]
    means = np.dstack(
        [rooted(own) @ np.exp(-ages[:, None] / [0.3, 2, 8, 1e3]) for own in curves.values()]
    )
    means = np.dstack([means, *further])
    quantiles = []
    for x, outcomes in zip(means, rooted(y), strict=True):
        terms = np.c_[waves, x, x[:, :2] * waves[:, 1:2], x[:, :2] * waves[:, 2:3]]
        errors = outcomes - line(terms, outcomes)
        if others is not None:
            errors = ridge_errors(others - line(terms, others), errors, known)
        mean = outcomes - errors
        sizes = np.abs(errors)
        spread = np.maximum(line(np.c_[waves[:, :5], mean], sizes), sizes[known].mean() / 10)
        quantiles.append(
            mean[:, None] + np.outer(spread, np.quantile((errors / spread)[known], PROBABILITIES))
        )
    return np.maximum(quantiles, 0) ** 4 if y.min() >= 0 else np.array(quantiles)


def over_the_peer(task: Task) -> list[float]:
    series = series_of(task)
    curves = series.map(lambda own: own.extremile.to_curves(window=task.window))
    first = task.names[0]
    is_daily = task.window > 12
    y = series[first].extremile.to_response(task.statistic, curves[first], horizon=task.horizon)
    curves, y = (own.isel(time=slice(-task.horizon)) for own in (curves, y))
    step = np.arange(y.sizes["time"])
    split = int(0.7 * y.sizes["time"])
    known = step < split - task.horizon
    later = (step >= split) & ((y.time.dt.day.values == 1) | (not is_daily))
    past = curves.isel(time=step[known][:: 5 if is_daily else 1])
    model = past.extremile.fit(y, sample_dim="time", method="auto", share_across="site")
    ours = model.quantile(curves.isel(time=later), PROBABILITIES).transpose("site", "time", ...)
    pair = ours.values, by_hand(curves, y, known)[:, later]
    scores = [geometric_mean(mean_scores(own, y.values[:, later])) for own in pair]
    pit = model.score(curves.isel(time=later), y).pit
    held = float(((pit > 0.1) & (pit < 0.9)).mean())
    return [*(scores[0] / scores[1]), held, *worst_cases(pair[0], y.values[:, later], pair[1])]


def accuracy() -> None:
    for title, tasks in {"development": DEVELOPMENT, "held back": HELD_BACK}.items():
        rows = {name: over_the_peer(task) for name, task in tasks.items()}
        rows["geometric mean"] = geometric_mean([*rows.values()])
        header = title, "CRPS", "level 0.95", "the 80% range holds", *WORST_CASE_HEADER
        print_table(header, ([name, *np.round(own, 3)] for name, own in rows.items()))


def simulated(cells: int, seed: int = 0) -> xr.DataArray:
    days = xr.date_range("1980", "2019-12-31")
    values = red_noise(np.random.default_rng(seed), (cells, len(days)))
    return xr.DataArray(
        values + np.cos(np.arange(len(days)) / 58.13), {"time": days}, ("cell", "time")
    )


def fitted(series: xr.DataArray) -> Any:
    curves = series.extremile.to_curves(window="60D", every="5D")
    y = series.extremile.to_response("max", curves, horizon="7D")
    return lambda: curves.extremile.fit(y, sample_dim="time", method="auto")


def cost() -> None:
    rows = []
    for name, series in {"normal": simulated(1)[0], "skewed": np.exp(simulated(1)[0])}.items():
        fit = fitted(series)
        windows = series.extremile.to_curves(window=60, every=5).values
        with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "model.nc")
            fit().to_netcdf(path)
            times = times_in_turn(fit, lambda w=windows: np.linalg.svd(w, full_matrices=False))
            rows.append([name, round(ratio(*times)), round(path.stat().st_size / series.nbytes, 1)])
    print_table(("40 years of windows", "time over the SVD's", "file over the series"), rows)


def cluster() -> None:
    from distributed import Client

    rows = []
    with (
        Client(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        for cells in (20, 40, 400):  # The first compiles.
            path = Path(folder, f"{cells}.nc")
            simulated(cells).rename("x").to_netcdf(path)
            start = time.perf_counter()
            fitted(xr.open_dataarray(path, chunks={"cell": 10}))().to_zarr(
                path.with_suffix(".zarr")
            )
            held = max(client.run(peak_memory).values())
            rows.append([cells, round(time.perf_counter() - start), round(held / 1e6)])
    print_table(("cells", "seconds", "a worker's peak MB"), rows[1:])


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ["accuracy", "cost", "cluster"]:
        {"accuracy": accuracy, "cost": cost, "cluster": cluster}[chosen]()

"""Unfinished, gappy and sparse curves: ``python benchmarks/gaps.py [TABLE ...]``.

The tables are unfinished, sparse and time.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from common import print_table, ratio, red_noise, seasons, times_in_turn
from map_tasks import DEVELOPMENT, HELD_BACK, Map
from maps import held_out, ours
from peers import N_FOLDS, PROBABILITIES, fold_numbers, geometric_mean, mean_scores
from real_tasks import climate_file
from threadpoolctl import threadpool_limits

import xextremile as xe

CONDITIONAL = {"method": "auto", "fill": "conditional"}
warnings.simplefilter("ignore")


def simulated() -> Iterator[Map]:
    rng = np.random.default_rng(0)
    curves = red_noise(rng, (40, 60, 60))
    yield Map(curves, 2 * curves.mean(axis=-1) + 0.4 * rng.normal(size=(40, 60)))


def smooth() -> Iterator[Map]:
    runs = [xe.simulate("strong", 60, seed=seed) for seed in range(20)]
    yield Map(np.array([run.curves for run in runs]), np.array([run.response for run in runs]))


def on_a_part(case: Map, share: float) -> list[float]:
    """The CRPS over that of a refit on the known part, and the share between 0.1 and 0.9."""
    curves, y = case
    known = np.arange(curves.shape[2]) < round(share * curves.shape[2])
    folds = fold_numbers(y.shape[1])
    quantiles = np.empty((*y.shape, len(PROBABILITIES)))
    for held in (folds == k for k in range(N_FOLDS)):
        new = np.where(known, curves[:, held], np.nan)
        quantiles[:, held] = ours(curves[:, ~held], y[:, ~held], new, **CONDITIONAL)
    refit = held_out(partial(ours, method="auto"), Map(curves[..., known], y))
    low, high = (quantiles[..., i : i + 2].mean(axis=-1) for i in (9, 89))
    return [
        geometric_mean(mean_scores(quantiles, y))[0] / geometric_mean(mean_scores(refit, y))[0],
        np.mean((low <= y) & (y <= high)),
    ]


def unfinished() -> None:
    tasks = {"red noise": simulated, "smooth curves": smooth}
    tasks |= {name: DEVELOPMENT[name] for name in ("flood from rain", "summer drought")}
    tasks |= {name: HELD_BACK[name] for name in ("runoff from rain", "Danube, low water")}
    rows = (
        [name, share, *np.mean([on_a_part(case, share) for case in task()], axis=0).round(3)]
        for name, task in tasks.items()
        for share in (0.25, 0.5, 0.75)
    )
    print_table(("task", "known", "CRPS over a refit's", "between 0.1 and 0.9"), rows)


def bilirubin() -> float:
    """The RMSE of its largest logarithm from day 1,200 to 2,300, from the visits before."""
    data = xr.load_dataset(climate_file("pbc_sparse.nc"))
    table = data[["t"]].assign(level=np.log(data.bili)).to_dataframe().dropna().reset_index()
    later = (
        table[(table.t > 1200) & (table.t <= 2300)].groupby("subject")["level"].max().to_xarray()
    )
    visits = xe.from_table(
        table.loc[table.t <= 1200, ["subject", "t", "level"]], sample="subject", grid="t"
    )
    held_out = visits.level.extremile.fit(later, 0.5, **CONDITIONAL).validate().held_out
    return float(np.sqrt(((held_out - later) ** 2).mean()))


def flies(**options: Any) -> float:
    data = xr.load_dataset(climate_file("medfly.nc"))
    is_kept = np.random.default_rng(0).random(data.nEggs.shape).argsort(axis=1) < 5
    model = data.nEggs.where(is_kept).extremile.fit(data.nEggsRemain, 0.5, method="auto", **options)
    return model.validate().crps_skill.item()


def known_process(seed: int) -> float:
    """The completion's RMSE over that of the exact one, for 300 curves of five values."""
    rng = np.random.default_rng(seed)
    t = np.linspace(0, 1, 50)
    apart = np.abs(t[:, None] - t)
    covariance = [
        np.exp(-((apart / 0.3) ** 2)),
        np.exp(-apart / 0.3),
        0.1 + np.minimum.outer(t, t),
    ][seed % 3] + 0.05 * np.eye(50)
    whole = rng.multivariate_normal(np.zeros(50), covariance, 300)
    seen = rng.random(whole.shape).argsort(axis=1) < 5
    exact = [
        covariance[:, s] @ np.linalg.solve(covariance[np.ix_(s, s)], x[s])
        for x, s in zip(whole, seen, strict=True)
    ]
    curves = xr.DataArray(np.where(seen, whole, np.nan) + np.sin(4 * t), {"t": t}, ("sample", "t"))
    found = curves.extremile.fit(whole.mean(axis=1), 0.5, **CONDITIONAL).complete(curves) - np.sin(
        4 * t
    )
    return np.sqrt(np.mean((found.values - whole) ** 2) / np.mean((exact - whole) ** 2))


def sparse() -> None:
    rows = {
        "bilirubin, RMSE": bilirubin(),
        "medflies on five days, CRPS skill": flies(fill="conditional"),
        "the same, interpolated": flies(max_missing=1),
        "known processes, worst RMSE over the exact one's": max(map(known_process, range(6))),
    }
    print_table(
        ("sparse curves", "measured"), ([name, f"{value:.3f}"] for name, value in rows.items())
    )


def timing() -> None:
    curves, y = seasons(100)
    gappy = curves.where(np.random.default_rng(1).random(curves.shape) > 1 / 3)
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        whole, filled = times_in_turn(
            partial(curves.extremile.fit, y, 0.9, sample_dim="year", method="auto"),
            partial(gappy.extremile.fit, y, 0.9, sample_dim="year", **CONDITIONAL),
            rounds=5,
        )
    print_table(
        ("a third missing", "time"), [("over a complete fit's", f"{ratio(filled, whole):.1f}")]
    )


if __name__ == "__main__":
    tables = {"unfinished": unfinished, "sparse": sparse, "time": timing}
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()

"""Our time beside a peer's on the same work: ``python benchmarks/beside_peers.py [PART ...]``.

The parts are files, cells, small and windows. The files need Linux, two idle cores and 2 GB in the
temporary folder. All else runs on one core.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import archive
import dask
import numpy as np
import pandas as pd
import xarray as xr
from common import LEVELS, print_table, ratio, red_noise, seasons, times_in_turn
from threadpoolctl import threadpool_limits

import xextremile as xe

Rows = Iterator[tuple[str, ...]]
warnings.simplefilter("ignore")

TWO_DEGREES = 90, 180
N_YEARS = 40
N_SCORES = 3  # For the quantile regression.


def row(work: str, ours: np.ndarray, peer: str, theirs: np.ndarray) -> tuple[str, ...]:
    """Describe one comparison, from the seconds of each round."""
    seconds = [f"{np.median(times):.3g} s" for times in (ours, theirs)]
    return work, seconds[0], peer, seconds[1], f"{ratio(ours, theirs):.2g}"


def time_on_one_core(*tasks: Callable[[], Any], rounds: int) -> np.ndarray:
    """Time some tasks in turn, after a first round that loads their code."""
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        return times_in_turn(*tasks, rounds=rounds + 1)[:, 1:]


def from_files() -> Rows:
    """Compare the command with one read of its input. Its times include starting Python."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        paths = archive.files(folder, N_YEARS, TWO_DEGREES, n_distinct=N_YEARS)
        options = f"{archive.SUMMER} --tau 0.1 0.5 0.9 --method auto --share-across lat lon"
        fit = [*archive.COMMAND, "fit", *paths, *options.split(), "-o", "model.nc"]
        predict = [*archive.COMMAND, "predict", "model.nc", paths[-1], "-o", "y.nc"]
        read, fitting, predicting = times_in_turn(
            partial(archive.read_once, paths),
            partial(archive.measure, fit, folder),
            partial(archive.measure, predict, folder),
            rounds=3,
        )
    yield row("files: shared fit of `auto`", fitting, "one read", read)
    yield row("files: `predict` for one year", predicting, "one read", read)


def quantile_loop(curves: xr.DataArray, y: xr.DataArray) -> None:
    """Fit each cell and level as a user of statsmodels would, on the leading scores."""
    from statsmodels.regression.quantile_regression import QuantReg

    for values, outcomes in zip(curves.values, y.values, strict=True):
        left = np.linalg.svd(values - values.mean(axis=0), full_matrices=False).U
        design = np.column_stack([np.ones(len(left)), left[:, :N_SCORES]])
        with warnings.catch_warnings(action="ignore"):  # Some fits reach its limit of iterations.
            for level in LEVELS:
                QuantReg(outcomes, design).fit(level)


def on_cells() -> Rows:
    """Compare fits and queries on 300 cells, each with 60 curves of 90 points."""
    curves, y = seasons(300)
    new = curves[:, 0] + 0.1
    fit = partial(curves.extremile.fit, y, LEVELS, sample_dim="year")
    model = fit(method="auto")
    svd, default, auto, predict, validate, interval = time_on_one_core(
        partial(np.linalg.svd, curves.values, full_matrices=False),
        fit,
        partial(fit, method="auto"),
        partial(model.predict, new),
        model.validate,
        partial(model.interval, new),
        rounds=5,
    )
    yield row("cells: the default fit", default, "SVD", svd)
    yield row("cells: fit of `auto`", auto, "SVD", svd)
    yield row("cells: its `predict`", predict, "SVD", svd)
    yield row("cells: its `validate`", validate, "its fit", auto)
    yield row("cells: its `interval`", interval, "its fit", auto)

    quantiles = partial(curves.extremile.fit_quantile, y, LEVELS, sample_dim="year")
    loop, default, auto, exact = time_on_one_core(
        partial(quantile_loop, curves, y),
        fit,
        partial(fit, method="auto"),
        partial(quantiles, n_components=N_SCORES, solver="exact"),
        rounds=1,
    )
    yield row("cells: the default fit", default, "statsmodels", loop)
    yield row("cells: fit of `auto`", auto, "statsmodels", loop)
    yield row('cells: `fit_quantile(solver="exact")`', exact, "statsmodels", loop)


def one_small_fit() -> Rows:
    """Compare one default fit of the paper's scenario A."""
    data = xe.simulate("A")
    svd, default = time_on_one_core(
        partial(np.linalg.svd, data.curves.values, full_matrices=False),
        partial(data.curves.extremile.fit, data.response, LEVELS),
        rounds=200,
    )
    yield row("one model: the default fit", default, "SVD", svd)


def boost_quantiles(features: np.ndarray, y: np.ndarray) -> None:
    """Fit LightGBM to each level, with its default settings and no tuning."""
    import lightgbm

    data = lightgbm.Dataset(features, y, params={"verbose": -1})
    for level in LEVELS:
        lightgbm.train({"objective": "quantile", "alpha": level, "num_threads": 1}, data)


def on_windows() -> Rows:
    """Compare a week's peak, from windows of 60 days on every fifth day for 40 years."""
    days = pd.date_range("1980", periods=N_YEARS * 365)
    season = 2 * np.pi * days.dayofyear.to_numpy() / 365.25
    values = np.exp(red_noise(np.random.default_rng(0), (len(days),)) / 2 + np.cos(season))
    series = xr.DataArray(values, {"time": days})
    curves = series.extremile.to_curves(window=60, every=5)
    y = series.extremile.to_response("max", curves, horizon=7).dropna("time")
    curves = curves.sel(time=y.time)
    features = np.column_stack([curves.transpose("time", ...).values, y.time.dt.dayofyear])
    boosted, auto = time_on_one_core(
        partial(boost_quantiles, features, y.values),
        partial(curves.extremile.fit, y, LEVELS, method="auto"),
        rounds=3,
    )
    yield row("windows: fit of `auto`", auto, "LightGBM", boosted)


if __name__ == "__main__":
    parts = {"files": from_files, "cells": on_cells, "small": one_small_fit, "windows": on_windows}
    rows = (found for name in sys.argv[1:] or parts for found in parts[name]())
    print_table(("work", "ours", "peer", "its time", "ratio"), rows)

"""The speed table: ``python benchmarks/speed.py [TABLE ...]``. It needs two idle cores.

The tables are fits, auto, after, processes (Linux only) and cores.

Every fit goes through the public call with nine levels and all tuning. The yardstick is
``numpy.linalg.svd`` of the same curves in the same run.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from typing import Any

import dask
import numpy as np
import xarray as xr
from common import LEVELS, peak_memory, print_table, ratio, seasons, times_in_turn
from threadpoolctl import threadpool_limits

import xextremile as xe

Rows = Iterator[tuple[str, ...]]
warnings.simplefilter("ignore")

METHODS = ("local_linear", "location_scale", "auto")
TRIM = "MALLOC_TRIM_THRESHOLD_"
KEEP_MEMORY = {f"distributed.nanny.pre-spawn-environ.{TRIM}": None}
STEAL_SOONER = {"distributed.scheduler.work-stealing-interval": "100ms"}
FIRST_FIT = """
import time, xextremile as xe
sst = xe.datasets.el_nino().sst
start = time.perf_counter()
sst[:, :8].extremile.fit(sst[:, -1], [0.1, 0.5, 0.9], method={!r})
print(time.perf_counter() - start)
"""
IMPORT = """
import time, xarray
start = time.perf_counter()
import xextremile
print(time.perf_counter() - start)
"""


def fit(curves: xr.DataArray, y: xr.DataArray, tau: Any = LEVELS, **options: Any) -> Any:
    return curves.extremile.fit(y, tau, sample_dim=y.dims[-1], **options)


def svd(curves: xr.DataArray) -> Callable[[], Any]:
    return partial(np.linalg.svd, curves.values, full_matrices=False)


def on_one_core() -> Rows:
    curves, y = seasons(600)
    yardstick, default, other, auto, shared = times_in_turn(
        svd(curves),
        partial(fit, curves, y),
        partial(fit, curves, y, method="location_scale"),
        partial(fit, curves, y, method="auto"),
        partial(fit, curves[0], y),
    )
    measured = f"{ratio(default, yardstick):.2f} x SVD ({np.median(default) / 0.6:.2f} ms a cell)"
    yield "600 cells of 60 curves by 90 points", measured
    yield "the same, location_scale", f"{ratio(other, default):.2f} x default"
    measured = f"{ratio(auto, other):.2f} x location_scale ({np.median(auto) / 0.6:.1f} ms a cell)"
    yield "the same, auto", measured
    yield "one set of curves for 600 responses", f"{ratio(default, shared):.2f} x faster"
    few, many = times_in_turn(partial(fit, curves, y), partial(fit, *seasons(6000)), rounds=5)
    yield "ten times the cells", f"{ratio(many, few):.1f} x the time"


def auto_on_a_map() -> Rows:
    curves, y = seasons(300)
    auto = partial(fit, method="auto")
    new = curves[:, 0] + 0.1
    with_a_trend = xr.Dataset({"curves": curves, "time": ("year", np.arange(60.0))})
    tasks = {
        "auto, 300 cells of 60 curves by 90 points": partial(auto, curves, y),
        "the same, with a covariate": partial(auto, with_a_trend, y),
        "the same, with a skewed y": partial(auto, curves, np.exp(y)),
        "the same, with skewed curves too": partial(auto, np.exp(curves), np.exp(y)),
        "predict, one new curve in each cell": partial(auto(curves, y).predict, new),
        "the same, all skewed": partial(auto(np.exp(curves), np.exp(y)).predict, np.exp(new)),
    }
    yardstick, *times = times_in_turn(svd(curves), *tasks.values(), rounds=5)
    for name, own in zip(tasks, times, strict=True):
        yield name, f"{ratio(own, yardstick):.2f} x SVD ({np.median(own) / 0.3:.2f} ms a cell)"


def after_the_fit() -> Rows:
    curves, y = seasons(300)
    new = curves[:, 0] + 0.1
    for method in METHODS:
        model = fit(curves, y, method=method)
        calls = {
            "fit": partial(fit, curves, y, method=method),
            "predict": partial(model.predict, new),
            "validate": model.validate,
        } | ({"interval": partial(model.interval, new)} if method == "auto" else {})
        for name, own in zip(calls, times_in_turn(*calls.values(), rounds=3), strict=True):
            yield f"{name}, {method}, 300 cells", f"{np.median(own) / 0.3:.1f} ms a cell"
    for cells in (1, 200):
        curves, y = seasons(cells)
        rounds = 5 if cells > 1 else 51
        exact = partial(curves.extremile.fit_quantile, y, LEVELS, sample_dim="year", solver="exact")
        default, quantiles = times_in_turn(partial(fit, curves, y), exact, rounds=rounds)
        yield f"exact quantile fit, cells: {cells}", f"{ratio(quantiles, default):.1f} x default"


def on_two_cores() -> Rows:
    def compute(inputs: Any, workers: int) -> None:
        with dask.config.set(num_workers=workers):
            fit(*inputs).fitted.compute()

    eager = seasons(3600)
    lazy = [array.chunk(cell=150) for array in eager]
    for name, inputs in {"NumPy input": eager, "dask threads": lazy}.items():
        one, two = times_in_turn(*(partial(compute, inputs, n) for n in (1, 2)))
        yield f"two cores against one, {name}", f"{ratio(one, two):.2f} x faster"

    # One cluster at a time: even an idle one takes from the two cores.
    clusters = [(1, {}), (2, {}), (2, STEAL_SOONER), (2, KEEP_MEMORY)]
    times = [[on_a_cluster(lazy, *cluster) for cluster in clusters] for _ in range(9)]
    (one, two, stealing, kept), (svd_one, svd_two, *_) = np.transpose(times)
    yield "two cores against one, distributed", f"{ratio(one, two):.2f} x faster"
    yield "the same, stealing work every 0.1 s", f"{ratio(one, stealing):.2f} x faster"
    yield "the SVD alone, distributed", f"{ratio(svd_one, svd_two):.2f} x faster"
    yield f"workers without {TRIM}", f"{ratio(two, kept):.2f} x faster"


def on_a_cluster(inputs: list[xr.DataArray], workers: int, settings: dict[str, Any]) -> np.ndarray:
    """The seconds that a new cluster takes for the fit, and for the SVD."""
    from distributed import Client, wait

    os.environ.pop(TRIM, None)  # Dask leaves the last workers' environment set in this process.
    with (
        dask.config.set(settings),
        Client(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as client,
    ):
        curves, y = client.persist(inputs)
        client.run(fit, *seasons(2))  # Loads the kernels.
        yardstick = curves.data.map_blocks(
            lambda block: np.linalg.svd(block, full_matrices=False).S, drop_axis=2, dtype=float
        )
        wait([curves, y])
        times = times_in_turn(lambda: fit(curves, y).fitted.compute(), yardstick.compute, rounds=1)
        return times[:, 0]


def large_model(method: str) -> tuple[str, ...]:
    small, large = (xe.simulate("strong", n) for n in (2000, 20_000))
    run = partial(fit, tau=[0.1, 0.5, 0.9], method=method)
    short = np.median(times_in_turn(partial(run, small.curves, small.response)))
    long = times_in_turn(partial(run, large.curves, large.response), rounds=1).item()
    measured = f"{peak_memory() / 2**30:.2f} GiB, {long / short:.0f} x 2,000 ({long:.0f} s)"
    return f"20,000 curves by 60 points, {method}", measured


def in_new_processes() -> Rows:
    def seconds(code: str, **environment: str) -> float:
        run = partial(subprocess.run, env=os.environ | environment, capture_output=True, check=True)
        return float(run([sys.executable, "-c", code]).stdout)

    yield "import, after xarray", f"{min(seconds(IMPORT) for _ in range(3)):.2f} s"
    for method in METHODS:
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (seconds(FIRST_FIT.format(method), NUMBA_CACHE_DIR=cache) for _ in "ab")
        yield f"first fit, {method}", f"{cold:.0f} s ever, {warm:.1f} s cached"
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            yield pool.submit(large_model, method).result()


if __name__ == "__main__":
    with_one_core = {
        "fits": on_one_core,
        "auto": auto_on_a_map,
        "after": after_the_fit,
    }
    tables = with_one_core | {"processes": in_new_processes, "cores": on_two_cores}
    for chosen in sys.argv[1:] or tables:
        with ExitStack() as limits:
            if chosen in with_one_core:
                limits.enter_context(threadpool_limits(1))
                limits.enter_context(dask.config.set(scheduler="synchronous"))
            print_table((chosen, "measured"), tables[chosen]())

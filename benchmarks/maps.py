"""Held-out accuracy on real maps: ``python benchmarks/maps.py [TASK ...]``.

Each figure is a score over the best peer's, in geometric mean over a task's sites and maps. That
peer is chosen for each task after the fact, which no user could do.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from common import print_ratios, print_table
from map_tasks import DEVELOPMENT, HELD_BACK, Map
from peers import (
    N_FOLDS,
    PEERS,
    PROBABILITIES,
    WORST_CASE_HEADER,
    fold_numbers,
    geometric_mean,
    join_worst_cases,
    mean_scores,
    worst_cases,
)

import xextremile  # noqa: F401  (registers the accessor)


def ours(curves: np.ndarray, y: np.ndarray, new: np.ndarray, **options: Any) -> np.ndarray:
    def labelled(values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values, dims=("site", "year", "point")[: values.ndim])

    with warnings.catch_warnings(action="ignore"):
        model = labelled(curves).extremile.fit(labelled(y), 0.5, sample_dim="year", **options)
        return model.quantile(labelled(new), PROBABILITIES).transpose(..., "quantile").values


OURS = {
    "auto": partial(ours, method="auto"),
    "shared": partial(ours, method="auto", share_across="site"),
}


def held_out(forecaster: Callable[..., np.ndarray], case: Map) -> np.ndarray:
    curves, y = case
    folds = fold_numbers(y.shape[1])
    quantiles = np.empty((*y.shape, len(PROBABILITIES)))
    for held in (folds == k for k in range(N_FOLDS)):
        quantiles[:, held] = forecaster(curves[:, ~held], y[:, ~held], curves[:, held])
    return quantiles


def task_scores(forecasts: list[np.ndarray], cases: list[Map]) -> np.ndarray:
    pairs = zip(forecasts, cases, strict=True)
    return geometric_mean([geometric_mean(mean_scores(own, y)) for own, (_, y) in pairs])


def table(title: str, tasks: dict[str, Any]) -> None:
    scores = {}
    worst = []
    for name, task in tasks.items():
        try:
            cases = list(task())
        except FileNotFoundError as error:
            print(f"Skipped {name!r}: {error}", file=sys.stderr)
            continue
        forecasts = {who: [held_out(f, c) for c in cases] for who, f in (PEERS | OURS).items()}
        scores[name] = {who: task_scores(own, cases) for who, own in forecasts.items()}
        for who in OURS:
            each = zip(forecasts[who], cases, forecasts["climatology"], strict=True)
            found = join_worst_cases([worst_cases(own, y, peer) for own, (_, y), peer in each])
            worst.append([name, who, *found.round(2)])
    print_ratios(title, scores, list(OURS))
    print_table((f"{title}, beside climatology", "", *WORST_CASE_HEADER), worst)


if __name__ == "__main__":
    for heading, all_tasks in {"development": DEVELOPMENT, "held back": HELD_BACK}.items():
        table(
            heading, {n: t for n, t in all_tasks.items() if n in sys.argv[1:] or not sys.argv[1:]}
        )

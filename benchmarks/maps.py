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
from common import print_ratios
from map_tasks import DEVELOPMENT, HELD_BACK, Map
from peers import N_FOLDS, PEERS, PROBABILITIES, fold_numbers, geometric_mean, mean_scores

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


def map_scores(forecaster: Callable[..., np.ndarray], case: Map) -> np.ndarray:
    curves, y = case
    folds = fold_numbers(y.shape[1])
    quantiles = np.empty((*y.shape, len(PROBABILITIES)))
    for held in (folds == k for k in range(N_FOLDS)):
        quantiles[:, held] = forecaster(curves[:, ~held], y[:, ~held], curves[:, held])
    return geometric_mean(mean_scores(quantiles, y))


def task_scores(forecaster: Callable[..., np.ndarray], cases: list[Map]) -> np.ndarray:
    return geometric_mean([map_scores(forecaster, case) for case in cases])


def table(title: str, tasks: dict[str, Any]) -> None:
    scores = {}
    for name, task in tasks.items():
        try:
            cases = list(task())
        except FileNotFoundError as error:
            print(f"Skipped {name!r}: {error}", file=sys.stderr)
            continue
        scores[name] = {who: task_scores(f, cases) for who, f in (PEERS | OURS).items()}
    print_ratios(title, scores, list(OURS))


if __name__ == "__main__":
    for heading, all_tasks in {"development": DEVELOPMENT, "held back": HELD_BACK}.items():
        table(
            heading, {n: t for n, t in all_tasks.items() if n in sys.argv[1:] or not sys.argv[1:]}
        )

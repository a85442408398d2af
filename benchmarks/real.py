"""Held-out accuracy on real data: ``python benchmarks/real.py [--more] [TASK ...]``.

It needs the ``benchmarks`` extra. With ``--more``, everyone also gets a task's further predictors.
Sample i is in fold (i // 3) % 5. Each figure is a score over the best peer's, in geometric mean
over a task's cases. That peer is chosen for each task after the fact, which no user could do.
"""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
import scoringrules
import xarray as xr
from common import print_table
from real_tasks import DEVELOPMENT, HELD_BACK, Case
from threadpoolctl import threadpool_limits

import xextremile  # noqa: F401  (registers the accessor)

PROBABILITIES = (np.arange(100) + 0.5) / 100
DRAWS = np.log(0.5) / np.log(0.95)
TAIL_WEIGHTS = DRAWS * PROBABILITIES ** (DRAWS - 1)
METHODS = ("auto", "location_scale", "local_linear")

Forecaster = Callable[[Case, Case], np.ndarray]  # From training and test cases to quantiles.


def subset(case: Case, rows: np.ndarray) -> Case:
    return Case(case.curves[rows], case.y[rows], {name: v[rows] for name, v in case.more.items()})


def matrices(train: Case, test: Case) -> tuple[np.ndarray, np.ndarray]:
    """All the predictors side by side, each centred and scaled to unit total variance."""
    sides = []
    for known, new in zip(
        *([case.curves, *case.more.values()] for case in (train, test)), strict=True
    ):
        known, new = known.reshape(len(known), -1), new.reshape(len(new), -1)
        sides.append([(x - known.mean(0)) / np.sqrt(known.var(0).sum()) for x in (known, new)])
    return tuple(np.hstack(side) for side in zip(*sides, strict=True))


def climatology(train: Case, test: Case) -> np.ndarray:
    return np.tile(np.quantile(train.y, PROBABILITIES), (len(test.y), 1))


def ridge(train: Case, test: Case) -> np.ndarray:
    from sklearn.linear_model import RidgeCV

    (known, new), penalties = matrices(train, test), np.logspace(-8, 4, 49)
    model = RidgeCV(penalties, scoring="neg_mean_squared_error", store_cv_results=True)
    held_out = model.fit(known, train.y).cv_results_[:, penalties == model.alpha_].ravel()
    return model.predict(new)[:, None] + np.quantile(train.y - held_out, PROBABILITIES)


def partial_least_squares(train: Case, test: Case) -> np.ndarray:
    from sklearn.cross_decomposition import PLSRegression
    from sklearn.model_selection import PredefinedSplit, cross_val_predict

    known, new = matrices(train, test)
    folds = PredefinedSplit(np.arange(len(known)) % 5)
    counts = range(1, 1 + min(20, known.shape[1], len(known) // 3))
    models = [PLSRegression(count, scale=False) for count in counts]
    residuals = [train.y - cross_val_predict(model, known, train.y, cv=folds) for model in models]
    best = np.argmin(np.mean(np.square(residuals), axis=1))
    mean = models[best].fit(known, train.y).predict(new)
    return mean[:, None] + np.quantile(residuals[best], PROBABILITIES)


def gaussian_process(train: Case, test: Case) -> np.ndarray:
    from scipy.stats import norm
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, WhiteKernel

    known, new = matrices(train, test)
    model = GaussianProcessRegressor(1.0 * RBF(2.0) + WhiteKernel(0.5), normalize_y=True)
    mean, sd = model.fit(known, train.y).predict(new, return_std=True)
    return norm.ppf(PROBABILITIES, mean[:, None], sd[:, None])


def quantile_forest(train: Case, test: Case) -> np.ndarray:
    from quantile_forest import RandomForestQuantileRegressor

    known, new = matrices(train, test)
    forest = RandomForestQuantileRegressor(
        100, min_samples_leaf=5, max_features=1 / 3, max_samples_leaf=None, random_state=0
    )
    return forest.fit(known, train.y).predict(new, list(PROBABILITIES))


def ours(method: str, train: Case, test: Case) -> np.ndarray:
    def labelled(case: Case) -> xr.Dataset:
        arrays = {"curve": case.curves} | case.more
        return xr.Dataset({n: (("sample", f"{n}_point")[: v.ndim], v) for n, v in arrays.items()})

    model = labelled(train).extremile.fit(xr.DataArray(train.y, dims="sample"), 0.5, method=method)
    return model.quantile(labelled(test), PROBABILITIES).values.T


PEERS = (climatology, ridge, partial_least_squares, gaussian_process, quantile_forest)


def scores(forecaster: Forecaster, case: Case) -> np.ndarray:
    """The CRPS, and the score that is weighted for level 0.95."""
    fold, losses = (np.arange(len(case.y)) // 3) % 5, []
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        for held in (fold == k for k in range(5)):
            quantiles = forecaster(subset(case, ~held), subset(case, held))
            losses += list(
                scoringrules.quantile_score(case.y[held, None], quantiles, PROBABILITIES)
            )
    loss = 2 * np.mean(losses, axis=0)
    return np.array([loss.mean(), np.mean(loss * TAIL_WEIGHTS)])


def geometric_mean(values: Any) -> np.ndarray:
    return np.exp(np.mean(np.log(values), axis=0))


def cases_of(name: str, more: bool) -> list[Case]:
    try:
        cases = list((DEVELOPMENT | HELD_BACK)[name]())
    except (FileNotFoundError, ImportError) as error:
        print(f"Skipped {name!r}: {error}", file=sys.stderr)
        return []
    return [case for case in cases if case.more] if more else [c._replace(more={}) for c in cases]


def task_scores(forecaster: Forecaster, cases: list[Case]) -> np.ndarray:
    return geometric_mean([scores(forecaster, case) for case in cases])


def table(title: str, names: list[str], more: bool, pool: ProcessPoolExecutor) -> None:
    rows, ratios = [], []
    for name in names:
        if cases := cases_of(name, more):
            forecasters = [*PEERS, *(partial(ours, method) for method in METHODS)]
            found = np.array(list(pool.map(partial(task_scores, cases=cases), forecasters)))
            peers, own = np.split(found, [len(PEERS)])
            ratios.append(own / peers.min(axis=0))
            rows.append((name, PEERS[peers[:, 0].argmin()].__name__.replace("_", " ")))
    if ratios:
        rows += [("geometric mean", ""), ("worst", "")]
        ratios += [geometric_mean(ratios), np.max(ratios, axis=0)]
        header = title, "best peer", *METHODS, *(f"{method}, level 0.95" for method in METHODS)
        print_table(
            header,
            (
                [*row, *(f"{v:.3f}" for v in r.T.ravel())]
                for row, r in zip(rows, ratios, strict=True)
            ),
        )


if __name__ == "__main__":
    wanted = [word for word in sys.argv[1:] if word != "--more"]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        for heading, tasks in {"development": DEVELOPMENT, "held back": HELD_BACK}.items():
            chosen = [name for name in tasks if not wanted or name in wanted]
            table(heading, chosen, "--more" in sys.argv, workers)

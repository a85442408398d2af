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

import numpy as np
import xarray as xr
from common import print_ratios, print_table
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
from real_tasks import DEVELOPMENT, HELD_BACK, Case, climate_file
from threadpoolctl import threadpool_limits

import xextremile  # noqa: F401  (registers the accessor)

METHODS = ("auto", "location_scale", "local_linear")
BEST_PUBLISHED = {"FloodModeling1": 0.00396, "Covid3Month": 0.0389}  # From tsml-eval.

Forecaster = Callable[[Case, Case], np.ndarray]  # From training and test cases to quantiles.


def subset(case: Case, rows: np.ndarray) -> Case:
    return Case(case.curves[rows], case.y[rows], {name: v[rows] for name, v in case.more.items()})


def matrices(train: Case, test: Case) -> tuple[np.ndarray, np.ndarray]:
    """All the predictors side by side, each centred and scaled to unit total variance."""
    sides = []
    for known, new in zip(
        *([case.curves, *case.more.values()] for case in (train, test)), strict=True
    ):
        known = known.reshape(len(known), -1)
        new = new.reshape(len(new), -1)
        sides.append([(x - known.mean(0)) / np.sqrt(known.var(0).sum()) for x in (known, new)])
    return tuple(np.hstack(side) for side in zip(*sides, strict=True))


def on_the_curve_alone(peer: Callable[..., np.ndarray], train: Case, test: Case) -> np.ndarray:
    return peer(train.curves[None], train.y[None], test.curves[None])[0]


def ridge(train: Case, test: Case) -> np.ndarray:
    from sklearn.linear_model import RidgeCV

    known, new = matrices(train, test)
    penalties = np.logspace(-8, 4, 49)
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


FORECASTERS: dict[str, Forecaster] = {
    **{name: partial(on_the_curve_alone, peer) for name, peer in PEERS.items()},
    "ridge": ridge,
    "partial least squares": partial_least_squares,
    "Gaussian process": gaussian_process,
    "quantile forest": quantile_forest,
    **{method: partial(ours, method) for method in METHODS},
}


def held_out(forecaster: Forecaster, case: Case) -> np.ndarray:
    folds = fold_numbers(len(case.y))
    quantiles = np.empty((len(case.y), len(PROBABILITIES)))
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        for held in (folds == k for k in range(N_FOLDS)):
            quantiles[held] = forecaster(subset(case, ~held), subset(case, held))
    return quantiles


def cases_of(name: str, more: bool) -> list[Case]:
    try:
        cases = list((DEVELOPMENT | HELD_BACK)[name]())
    except (FileNotFoundError, ImportError) as error:
        print(f"Skipped {name!r}: {error}", file=sys.stderr)
        return []
    return [case for case in cases if case.more] if more else [c._replace(more={}) for c in cases]


def forecast_cases(forecaster: Forecaster, cases: list[Case]) -> list[np.ndarray]:
    return [held_out(forecaster, case) for case in cases]


def task_scores(forecasts: list[np.ndarray], cases: list[Case]) -> np.ndarray:
    pairs = zip(forecasts, cases, strict=True)
    return geometric_mean([mean_scores(own, case.y) for own, case in pairs])


def table(title: str, names: list[str], more: bool, pool: ProcessPoolExecutor) -> None:
    found = {}
    worst = []
    for name in names:
        cases = cases_of(name, more)
        if cases:
            each = pool.map(partial(forecast_cases, cases=cases), FORECASTERS.values())
            forecasts = dict(zip(FORECASTERS, each, strict=True))
            found[name] = {who: task_scores(own, cases) for who, own in forecasts.items()}
            by_case = zip(forecasts["auto"], cases, forecasts["climatology"], strict=True)
            figures = [worst_cases(own[None], c.y[None], peer[None]) for own, c, peer in by_case]
            worst.append([name, *join_worst_cases(figures).round(2)])
    print_ratios(title, found, list(METHODS))
    print_table((f"{title}: auto beside climatology", *WORST_CASE_HEADER), worst)


def published(name: str) -> list[str]:
    """The RMSE of the mean on the default split of a data set of the TSER archive."""
    data = xr.load_dataset(climate_file(f"tser_{name.lower()}.nc")).isel(channel=0)
    train, test = (data.isel(case=data.train.values == side) for side in (1, 0))
    with warnings.catch_warnings(action="ignore"):
        found = [train.X.extremile.fit(train.y, 0.5, method=m).predict(test.X) for m in METHODS]
    return [f"{np.sqrt(np.mean((own - test.y) ** 2)):.4f}" for own in found]


if __name__ == "__main__":
    wanted = [word for word in sys.argv[1:] if word != "--more"]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        for heading, tasks in {"development": DEVELOPMENT, "held back": HELD_BACK}.items():
            chosen = [name for name in tasks if not wanted or name in wanted]
            table(heading, chosen, "--more" in sys.argv, workers)
    if climate_file("tser_covid3month.nc").exists():
        rows = ([name, *published(name), best] for name, best in BEST_PUBLISHED.items())
        print_table(("RMSE", *METHODS, "best published"), rows)

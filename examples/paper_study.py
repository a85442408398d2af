"""Rerun section 4 of Battagliola and Bladt, "Extremile scalar-on-function regression".

``python examples/paper_study.py`` prints each of its tables with 300 repetitions, using every core.
``--quick`` makes two repetitions.
"""

import argparse
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr
from dask.diagnostics import ProgressBar

import xextremile as xe

LEVELS = np.arange(1, 10) / 10
SCENARIOS = ("A", "B")


class Setting(NamedTuple):
    n: int = 200
    n_grid: int = 100
    kappa: float = 1


BENCHMARK = "n=200, S=100, kappa=1"
SETTINGS = {
    BENCHMARK: Setting(),
    "n=100": Setting(n=100),
    "n=300": Setting(n=300),
    "S=50": Setting(n_grid=50),
    "S=200": Setting(n_grid=200),
    "kappa=0.5": Setting(kappa=0.5),
    "kappa=2": Setting(kappa=2),
}
Outcome = dict[tuple[str, ...], Any]  # By measure, scenario and setting.


def squared_error(estimate: xr.DataArray, data: xr.Dataset) -> np.ndarray:
    return ((estimate - data.extremile) ** 2).mean("sample").values


def crosses(model: xe.ExtremileModel | xe.QuantileModel) -> bool:
    return model.diagnostics.crossing_rate.item() > 0


def all_settings(scenario: str, seed: int) -> Outcome:
    outcome: Outcome = {}
    for name, (n, n_grid, kappa) in SETTINGS.items():
        data = xe.simulate(scenario, n, n_grid, seed)
        model = data.curves.extremile.fit(data.response, LEVELS, kappa=kappa)
        outcome["mse", scenario, name] = squared_error(model.fitted, data)
        outcome["extremile", scenario, name] = crosses(model)
        outcome["quantile", scenario, name] = (
            crosses(data.curves.extremile.fit_quantile(data.response, LEVELS))
            if kappa == 1
            else outcome["quantile", scenario, BENCHMARK]  # Quantiles do not depend on kappa.
        )
    return outcome


def variations_on_a(seed: int) -> Outcome:
    data = xe.simulate("A", seed=seed)
    gaussian = data.curves.extremile.fit(data.response, LEVELS, kernel="gaussian")
    # The samples are independent, so the first 80% are a random 80%.
    train = data.isel(sample=slice(160))
    test = data.isel(sample=slice(160, None))
    predicted = train.curves.extremile.fit(train.response, LEVELS).predict(test.curves)
    return {
        ("mse", "A", "gaussian"): squared_error(gaussian.fitted, data),
        ("extremile", "A", "gaussian"): crosses(gaussian),
        ("mse", "A", "80/20"): squared_error(predicted, test),
    }


def repetition(seed: int) -> Outcome:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xe.MethodWarning)
        # A few held-out curves lie outside the training curves by chance, and are scored too.
        warnings.simplefilter("ignore", xe.ExtrapolationWarning)
        return all_settings("A", seed) | all_settings("B", seed) | variations_on_a(seed)


def print_table(title: str, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")


def report(runs: Sequence[Outcome]) -> None:
    def amse(scenario: str, setting: str) -> list[str]:
        mse = 1000 * np.array([run["mse", scenario, setting] for run in runs])
        return [
            f"{m:.1f} ({sd:.0f})" for m, sd in zip(mse.mean(0), mse.std(0, ddof=1), strict=True)
        ]

    def rate(*key: str) -> str:
        return f"{np.mean([run[key] for run in runs]):.2f}"

    for scenario in SCENARIOS:
        print_table(
            f"Scenario {scenario}: AMSE x 1000 (standard deviation) over {len(runs)} repetitions",
            ["setting", *LEVELS],
            ([name, *amse(scenario, name)] for name in SETTINGS),
        )
    columns = [(kind, scenario) for scenario in SCENARIOS for kind in ("extremile", "quantile")]
    print_table(
        "Share of repetitions in which levels cross",
        ["setting", *(f"{scenario}, {kind}" for kind, scenario in columns)],
        ([name, *(rate(*column, name) for column in columns)] for name in SETTINGS),
    )
    print_table(
        "Scenario A: AMSE x 1000 by the kernel of the local fit",
        ["kernel", *LEVELS, "crossing"],
        (
            [kernel, *amse("A", name), rate("extremile", "A", name)]
            for kernel, name in {"Epanechnikov": BENCHMARK, "Gaussian": "gaussian"}.items()
        ),
    )
    print_table(
        "Scenario A: APMSE x 1000, fitting 80% of the curves and predicting 20%",
        ["setting", *LEVELS],
        [[BENCHMARK, *amse("A", "80/20")]],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two repetitions, to try it out")
    quick = parser.parse_args().quick
    tasks = [dask.delayed(repetition)(seed) for seed in range(2 if quick else 300)]
    # Processes, because statsmodels' quantile regression holds the interpreter's lock.
    with ProgressBar(out=sys.stderr, dt=1):
        runs = dask.compute(*tasks, scheduler="processes", chunksize=1)
    report(runs)


if __name__ == "__main__":
    main()

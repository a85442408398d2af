"""What sharing across a map gains and costs: ``python benchmarks/sharing.py [TABLE ...]``.

The tables are tails, halves, correlated, noise and time. maps.py has the scores on real maps.
"""

import sys
import time
import tracemalloc
import warnings
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from common import print_table, red_noise, seasons
from map_tasks import read
from peers import PROBABILITIES, geometric_mean, mean_scores
from real_tasks import climate_file
from scipy import integrate, special, stats
from threadpoolctl import threadpool_limits

import xextremile as xe

YEARS = 40
DRAWS = 100
LEVEL = xe.tau_for_maximum(DRAWS)
# A file, a variable, and the months whose largest value is y. All informed the design.
RECORDS = {
    "CCSM3, winter": ("control_ccsm3_eqpac_monthly.nc", "tas", slice(0, 3)),
    "CESM, winter": ("control_cesm104_eqpac_monthly.nc", "tas", slice(0, 3)),
    "divisions, wettest month": ("us_climdiv_monthly.nc", "pr", slice(0, 12)),
    "divisions, hottest month": ("us_climdiv_monthly.nc", "tas", slice(0, 12)),
    "CCSM3, summer": ("control_ccsm3_eqpac_monthly.nc", "tas", slice(6, 9)),
    "CESM, autumn": ("control_cesm104_eqpac_monthly.nc", "tas", slice(9, 12)),
    "divisions, wettest spring month": ("us_climdiv_monthly.nc", "pr", slice(2, 5)),
    "divisions, wettest autumn month": ("us_climdiv_monthly.nc", "pr", slice(8, 11)),
}
warnings.simplefilter("ignore")


def expected_maximum(values: np.ndarray, draws: int) -> np.ndarray:
    """Without bias, from samples of at least that many along the last axis."""
    n = values.shape[-1]
    return np.sort(values) @ (special.comb(np.arange(n), draws - 1) / special.comb(n, draws))


def regional_gev(values: np.ndarray, draws: int) -> np.ndarray:
    """Hosking and Wallis's: each site's own mean and L-scale, and the region's mean L-skewness."""
    one, two, three = (expected_maximum(values, r) for r in (1, 2, 3))
    c = 2 / (3 + np.mean((2 * three - 3 * two + one) / (two - one))) - np.log(2) / np.log(3)
    shape = -(7.859 * c + 2.9554 * c**2)
    return one + (two - one) * (draws**shape - 1) / (2**shape - 1)


def on_a_record(file: str, name: str, months: slice) -> list[float]:
    """Fits to 40 years, judged by the rest. The divisions' rest allows only 50 draws, roughly."""
    values = read(file, name)[..., months].max(axis=-1)
    values = values[np.isfinite(values).all(axis=1) & (values.std(axis=1) > 0)]
    lon = xr.open_dataset(climate_file(file)).coords.get("lon")
    n = values.shape[1]
    draws = DRAWS if lon is not None else DRAWS // 2
    found = []
    if lon is None:  # Their years are shuffled, which takes the trend out of the comparison.
        values = values[:, np.random.default_rng(0).permutation(n)]
    for start in range(0, min(n - YEARS + 1, 12 * YEARS), YEARS):
        known = values[:, start : start + YEARS]
        truth = expected_maximum(np.delete(values, np.s_[start : start + YEARS], axis=1), draws)
        y = xr.DataArray(
            known,
            None if lon is None else {"lon": lon.values},
            ("site" if lon is None else "lon", "year"),
        )
        fit = partial(y.extremile.climatology, xe.tau_for_maximum(draws), sample_dim="year")
        shared = fit(share_across=y.dims[0])
        estimates = np.array([fit().predict(), shared.predict(), regional_gev(known, draws)])
        band = shared.interval(n_resamples=100)
        errors = np.mean(((estimates - truth) / values.std(axis=1)) ** 2, axis=1)
        found.append([*errors, np.mean((band.lower.values < truth) & (truth < band.upper.values))])
    alone, shared_error, gev, covered = np.mean(found, axis=0)
    return [np.sqrt(shared_error / alone), np.sqrt(gev / alone), covered]


def tails() -> None:
    found = {name: on_a_record(*record) for name, record in RECORDS.items()}
    found["geometric mean"] = list(geometric_mean([*found.values()]))
    header = "expected maximum: RMSE over that alone", "shared", "regional GEV", "90% bands cover"
    print_table(header, ([name, *(f"{v:.2f}" for v in own)] for name, own in found.items()))


def true_maximum(law: Any) -> float:
    return integrate.quad(lambda u: law.ppf(u ** (1 / DRAWS)), 0, 1)[0]


def correlated() -> None:
    """Maps of 30 cells with one law. The more they move together, the less they can teach."""
    rng = np.random.default_rng(1)
    correlations = (0, 0.5, 0.9, 0.98)
    laws = {"beta 3, 3": stats.beta(3, 3), "normal": stats.norm(), "Gumbel": stats.gumbel_r()}
    laws["lognormal 0.6"] = stats.lognorm(0.6)

    def shared_over_alone(law: Any, correlation: float) -> str:
        common, own = (rng.normal(size=(100, cells, YEARS)) for cells in (1, 30))
        normal = correlation**0.5 * common + (1 - correlation) ** 0.5 * own
        y = xr.DataArray(law.ppf(stats.norm.cdf(normal)), dims=("map", "site", "year"))
        fit = partial(y.extremile.climatology, LEVEL, sample_dim="year")
        truth = true_maximum(law)
        errors = [((fit(share_across=d).predict() - truth) ** 2).mean() for d in ("site", None)]
        return f"{np.sqrt(errors[0] / errors[1]):.2f}"

    rows = (
        [name, *(shared_over_alone(law, r) for r in correlations)] for name, law in laws.items()
    )
    print_table(("RMSE over that alone, by correlation", *map(str, correlations)), rows)


def halves() -> None:
    """One half follows its last day, with short tails, and the other its peak, with long ones."""
    rng = np.random.default_rng(0)
    laws = (stats.beta(3, 3), stats.lognorm(0.6))
    values = red_noise(rng, (2, 100, YEARS + 100, 60))
    means = np.stack([values[0, ..., -1], 2 * values[1].max(axis=-1)])
    noise = [(law.rvs(means.shape[1:], rng) - law.mean()) / law.std() for law in laws]
    tops = [(true_maximum(law) - law.mean()) / law.std() for law in laws]
    outcomes = means + noise
    truths = (means + np.reshape(tops, (2, 1, 1)))[..., YEARS:]
    curves = xr.DataArray(values.reshape(200, -1, 60), dims=("site", "year", "day"))
    y = xr.DataArray(outcomes.reshape(200, -1), dims=("site", "year"))

    def judged(labels: dict[str, Any], **options: Any) -> np.ndarray:
        known = curves[:, :YEARS].assign_coords(labels)
        new = curves[:, YEARS:]
        model = known.extremile.fit(
            y[:, :YEARS], LEVEL, sample_dim="year", method="auto", **options
        )
        quantiles = model.quantile(new, PROBABILITIES).transpose(..., "quantile").values
        crps = mean_scores(quantiles, y.values[:, YEARS:])[:, 0].reshape(2, -1).mean(axis=1)
        errors = model.predict(new).values.reshape(truths.shape) - truths
        return np.concatenate([crps, np.sqrt(np.mean(errors**2, axis=(1, 2)))])

    alone = judged({})
    cases = {"in order": {"site": np.arange(200.0)}, "without labels": {}}
    rows = (
        [name, *(judged(labels, share_across="site") / alone).round(3)]
        for name, labels in cases.items()
    )
    print_table(
        (
            "two halves, over alone",
            "CRPS, one",
            "CRPS, other",
            "tail RMSE, one",
            "tail RMSE, other",
        ),
        rows,
    )


def noise() -> None:
    rng = np.random.default_rng(0)
    shares = []
    for _ in range(20):
        curves = red_noise(rng, (YEARS, 20, 30)).swapaxes(1, 2)  # Correlated along the cells.
        y = xr.DataArray(red_noise(rng, (YEARS, 30)), {"x": np.arange(30.0)}, ("year", "x"))
        model = xr.DataArray(curves, dims=("year", "x", "day")).extremile.fit(
            y, 0.5, sample_dim="year", method="auto", share_across="x"
        )
        scores = model.validate()
        shares.append([(scores.p_value < 0.05).mean(), scores.rps_skill.mean()])
    print_table(
        ("noise: share with p_value under 0.05", "mean rps_skill"),
        [np.mean(shares, axis=0).round(3)],
    )


def cost(cells: int, **options: Any) -> tuple[float, float]:
    """Seconds, and the most MB that arrays held, for lazy curves that are made as they are read."""
    import dask.array as da

    def block(rows: np.ndarray) -> np.ndarray:
        curves, y = seasons(len(rows), seed=int(rows[0]))
        return np.concatenate([curves, y.values[..., None]], axis=-1)

    both = da.arange(cells, chunks=100).map_blocks(
        block, new_axis=[1, 2], chunks=(100, 60, 91), meta=np.empty((0, 0, 0))
    )
    curves = xr.DataArray(both[..., :90], {"x": np.arange(float(cells))}, ("x", "year", "day"))
    y = xr.DataArray(both[..., 90], dims=("x", "year"))
    tracemalloc.start()
    start = time.perf_counter()
    curves.extremile.fit(
        y, 0.9, sample_dim="year", method="auto", **options
    ).diagnostics.cv_error.compute()
    found = time.perf_counter() - start, tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return found


def timing() -> None:
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        cost(100)
        cases = {
            "10,000, alone": cost(10_000),
            "10,000, shared": cost(10_000, share_across="x"),
            "1,000, shared": cost(1000, share_across="x"),
        }
    print_table(("cells", "seconds", "MB"), ([name, *np.round(own)] for name, own in cases.items()))


if __name__ == "__main__":
    tables = {
        "tails": tails,
        "halves": halves,
        "correlated": correlated,
        "noise": noise,
        "time": timing,
    }
    for chosen in sys.argv[1:] or tables:
        tables[chosen]()

"""Dependent samples, further predictors and bounds: ``python benchmarks/trust.py``.

All figures are on samples that the fit has not seen. The table on bounds needs the climate files,
as in real_tasks.py.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import scoringrules
import xarray as xr
from common import print_table, red_noise
from real_tasks import climate, windows

import xextremile  # noqa: F401  (registers the accessor)

METHODS = ("auto", "location_scale", "local_linear")
PROBABILITIES = (np.arange(100) + 0.5) / 100
RUNS = 100
Rows = Iterator[list[str]]
warnings.simplefilter("ignore")


def ensemble(shared: float, years: int, seed: int) -> tuple[xr.DataArray, xr.DataArray]:
    """Eight members a year that share this much of their curve and of their noise."""
    rng = np.random.default_rng(seed)

    def draw(points: int) -> xr.DataArray:
        common, own = (red_noise(rng, (40, years, members, points)) for members in (1, 8))
        values = shared**0.5 * common + (1 - shared) ** 0.5 * own
        return xr.DataArray(values, dims=("run", "year", "member", "day"))

    curves = draw(30)
    return curves, curves[..., -10:].mean("day") + 0.7 * draw(1)[..., 0]


def pooled() -> Rows:
    for shared in (0, 0.7, 0.95):
        curves, y = ensemble(shared, 40, 1)
        new, outcomes = ensemble(shared, 25, 2)
        for groups in ("year", False):
            row = [f"{shared:.0%}", repr(groups)]
            for method in METHODS:
                options = {"sample_dim": ("year", "member"), "method": method, "groups": groups}
                model = curves.extremile.fit(y, [0.1, 0.5, 0.9], **options)
                low, mean, high = model.predict(new)
                inside = ((low < outcomes) & (outcomes < high)).mean().item()
                honesty = (
                    model.diagnostics.cv_error.mean() / ((mean - outcomes) ** 2).mean()
                ).item()
                row.append(f"{inside:.0%}, {honesty:.2f}")
            yield row


def seasons(years: int) -> tuple[xr.Dataset, xr.DataArray]:
    """A curve that predicts y, and two more curves and a number that do not."""
    rng = np.random.default_rng(3)
    names = "curve", "noise_1", "noise_2"
    data = xr.Dataset(
        {n: (("run", "year", "day"), red_noise(rng, (RUNS, years, 60))) for n in names}
    )
    data["noise_3"] = ("run", "year"), rng.normal(size=(RUNS, years))
    return data, data.curve[..., -20:].mean("day") + 0.5 * rng.normal(size=(RUNS, years))


def cost_of_noise(method: str) -> float:
    data, y = seasons(160)

    def crps(known: xr.Dataset) -> float:
        model = known.head(year=60).extremile.fit(y[:, :60], 0.5, sample_dim="year", method=method)
        found = model.quantile(known.tail(year=100), PROBABILITIES).transpose(..., "quantile")
        return scoringrules.crps_quantile(y.values[:, 60:], found.values, PROBABILITIES).mean()

    return crps(data) / crps(data[["curve"]]) - 1


def exceedance_with_a_trend(method: str, names: list[str]) -> float:
    data, y = seasons(100)
    data["time"] = "year", np.arange(100.0)
    y = y + 0.03 * data.time
    data = data[names]
    model = data.head(year=60).extremile.fit(y[:, :60], 0.9, sample_dim="year", method=method)
    return (y[:, 60:] > model.predict(data.tail(year=40))).mean().item()


def further_predictors() -> Rows:
    yield ["CRPS lost to three predictors of noise", *(f"{cost_of_noise(m):.1%}" for m in METHODS)]
    for what, names in {"without": ["curve"], "with": ["curve", "time"]}.items():
        shares = (f"{exceedance_with_a_trend(method, names):.0%}" for method in METHODS)
        yield [f"a trend: over level 0.9, {what} time", *shares]


def at_zero(series: np.ndarray, method: str) -> tuple[float, float]:
    """From 30 days to the next: the least estimate, and the error in the chance of zero."""
    curves, after = windows(series, 30, 1, 11)
    curves = xr.DataArray(curves, dims=("sample", "day"))
    y = xr.DataArray(after[:, 0], dims="sample")
    is_later = np.arange(len(y)) % 50 >= 35
    model = curves[~is_later].extremile.fit(y[~is_later], 0.1, method=method, gap=2)
    errors = model.cdf(curves[is_later], 0) - (y <= 0).where(y.notnull())[is_later]
    return model.predict(curves[is_later]).min().item(), abs(errors.mean().item())


def bounded() -> Rows:
    snow = climate("snw_day_*.nc", "snw").stack(cell=("lat", "lon")).T
    for name, places in {"rain": climate("ahccd_1950-2013.nc", "pr"), "snow": snow[::3]}.items():
        found = [
            np.array([at_zero(place, method) for place in places.values]) for method in METHODS
        ]
        yield [name, *(f"{own[:, 0].min():.2g}, {own[:, 1].max():.3f}" for own in found)]


if __name__ == "__main__":
    title = "shared: between 0.1 and 0.9, cv_error over the true error"
    print_table((title, "groups", *METHODS), pooled())
    print_table(("60 years", *METHODS), further_predictors())
    try:
        print_table(("least estimate, worst error in cdf(0)", *METHODS), bounded())
    except FileNotFoundError as error:
        print(f"Skipped rain and snow: {error}", file=sys.stderr)

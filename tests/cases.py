"""Small data sets and comparisons that the tests share."""

import contextlib
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import xextremile  # noqa: F401  (registers the accessor)

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
DIMS = {"sample_dim": "year", "grid_dim": "day"}

SUMMER = (
    "--curves tas --season MAM --response tas --response-season JJA --response-statistic max "
    "--tau 0.8"
)

ESTIMATORS = {
    "local_linear": lambda curves, y, tau, **options: curves.extremile.fit(y, tau, **options),
    "location_scale": lambda curves, y, tau, **options: curves.extremile.fit(
        y, tau, method="location_scale", **options
    ),
    "auto": lambda curves, y, tau, **options: curves.extremile.fit(
        y, tau, method="auto", **options
    ),
    "quantile": lambda curves, y, tau, **options: curves.extremile.fit_quantile(y, tau, **options),
}


EXTREMILE_METHODS = [name for name in ESTIMATORS if name != "quantile"]


def walks(n=30, points=12, seed=0, **cells):
    """Random walks (year, day, *cells), and a response that depends on them a little."""
    rng = np.random.default_rng(seed)
    coords = {"year": 1980 + np.arange(n), "day": np.arange(points, dtype=float)}
    coords |= {dim: 10.1 * np.arange(size) for dim, size in cells.items()}
    steps = xr.DataArray(rng.normal(size=[len(c) for c in coords.values()]), coords)
    curves = steps.cumsum("day").rename("tas").assign_attrs(units="K")
    signal = curves.mean("day")
    y = 0.4 * signal + signal.copy(data=rng.normal(size=signal.shape))
    return curves, y.rename("peak").assign_attrs(units="mm")


def members(shared, years, seed, runs=1, signal=1):
    """Eight members a year that share this much of their curve and of their noise."""
    rng = np.random.default_rng(seed)

    def draw(*shape):
        common, own = (rng.normal(size=(runs, years, n, *shape)) for n in (1, 8))
        return shared**0.5 * common + (1 - shared) ** 0.5 * own

    curves = xr.DataArray(draw(12).cumsum(-1), dims=("run", "year", "member", "day"))
    return curves, signal * 0.4 * curves.mean("day") + draw()


def dated(start, end, freq="D", calendar="standard"):
    """A series whose values spell their dates, such as 20040229."""
    time = xr.date_range(
        start, end, freq=freq, calendar=calendar, use_cftime=calendar != "standard"
    )
    values = np.asarray(time.year * 10000 + time.month * 100 + time.day + time.hour / 100)
    return xr.DataArray(values, {"time": time}, name="tas", attrs={"units": "K"})


def weather(start="1980", end="1999-12-31", freq="D", calendar="standard", **cells):
    """Noise about 285 K, as (time, *cells)."""
    coords = {"time": dated(start, end, freq, calendar).time} | cells
    values = np.random.default_rng(0).normal(285, 1, [len(labels) for labels in coords.values()])
    return xr.DataArray(values, coords, list(coords), "tas", {"units": "K"})


def assert_close(actual, expected, tolerance=1e-8):
    """The same labels and NaN, and values within `tolerance` of the expected ones' size."""
    actual, expected = actual.compute(), expected.compute()
    size = float(abs(expected).max().fillna(0))
    xr.testing.assert_allclose(
        actual.transpose(*expected.dims), expected, rtol=0, atol=tolerance * size
    )


def assert_values(actual, expected, tolerance=1e-8):
    size = np.nanmax(np.abs(np.asarray(expected)))
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * size)


@contextlib.contextmanager
def nothing_computed():
    def refuse(*arguments, **options):
        raise AssertionError("A dask graph was computed.")

    with dask.config.set(scheduler=refuse):
        yield


def river(start="1990", end="2005-12-31", seed=0, **cells):
    """A daily flow with an annual cycle, whose anomalies last longer in winter."""
    flow = weather(start, end, **cells)
    shocks = np.random.default_rng(seed).normal(size=flow.shape)
    cycle = np.cos(2 * np.pi * flow.time.dt.dayofyear.values / 365.25)
    for day, memory in enumerate(0.8 + 0.17 * cycle[1:], start=1):
        shocks[day] = memory * shocks[day - 1] + (1 - memory**2) ** 0.5 * shocks[day]
    values = np.exp(2 + 0.5 * cycle + 0.4 * shocks.T).T
    return flow.copy(data=values).rename("flow").assign_attrs(units="m3 s-1")

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_close, assert_values, nothing_computed, walks
from scipy.interpolate import make_smoothing_spline


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_it_matches_scipy_and_skips_gaps(derivative):
    curves = walks(3, 20)[0]
    curves["day"], grid = curves.day**1.2, np.linspace(1, 30, 9)
    curves[1, 5] = np.nan
    found = curves.extremile.smooth("day", derivative=derivative, grid=grid, penalty=2.0)
    known = [curve.dropna("day") for curve in curves]
    splines = [make_smoothing_spline(c.day.values, c.values, lam=2.0) for c in known]
    assert_values(found, [spline(grid, derivative) for spline in splines])


def test_the_chosen_penalty_is_scipys():
    x = np.linspace(0, 20, 60)
    values = np.sin(x / 2) + np.random.default_rng(0).normal(0, 0.2, 60)
    found = xr.DataArray(values, {"x": x}).extremile.smooth("x")
    assert_values(found, make_smoothing_spline(x, values)(x), 0.01)


def test_it_is_lazy_and_free_of_the_grids_units_and_order():
    curves = walks(6, 20, lat=2)[0]
    expected = curves.extremile.smooth("day", derivative=1)
    other = curves.assign_coords(day=curves.day * 1e6).isel(day=slice(None, None, -1))
    with nothing_computed():
        found = other.chunk(day=7, year=2).extremile.smooth("day", derivative=1)
    assert_close(1e6 * found.sortby("day").assign_coords(day=curves.day), expected)


def test_time_is_measured_in_days():
    time = pd.date_range("2001-01-01", periods=8, freq="12h")
    series = xr.DataArray(np.arange(8.0), {"time": time}, attrs={"units": "K"})
    slope = series.extremile.smooth("time", derivative=1, grid=time[2:4])
    assert_values(slope, [2, 2])
    assert slope.units == "K (day)-1"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dim": "age"}, "Choose from"),
        ({"dim": "day", "derivative": 3}, "0, 1 or 2"),
        ({"dim": "day", "grid": [5, 99]}, "within that range"),
        ({"dim": "day", "grid": 50}, "flat list"),
        ({"dim": "day", "penalty": -1}, "positive"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        walks()[0].extremile.smooth(**options)

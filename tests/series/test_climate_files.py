"""Real station and model output, from Ouranosinc/xclim-testdata. It is not ours to ship."""

import numpy as np
import pytest
import xarray as xr
from cases import ESTIMATORS, SUMMER, assert_close
from climate_files import FOLDER

import xextremile as xe

pytestmark = pytest.mark.skipif(
    FOLDER is None, reason="Set XEXTREMILE_CLIMATE_FILES to a folder with the climate files."
)


@pytest.mark.parametrize(
    ("pattern", "predictor", "response", "season"),
    [
        ("ahccd*", "tasmax", "pr", "MAM"),
        ("CanESM2*", "pr", "pr", "MAM"),
        ("tas.*", "tas", "tas", "DJF"),
        ("snw*", "snw", "snw", "ASO"),
    ],
)
def test_a_season_against_the_annual_maximum(method, pattern, predictor, response, season):
    def fit(data):
        curves = data[predictor].extremile.to_curves(season=season)
        y = data[response].groupby("time.year").max()
        return ESTIMATORS[method](curves, y, [0.2, 0.5, 0.8], sample_dim="year"), y

    with xr.open_mfdataset(FOLDER.glob(pattern), chunks={"time": 3650}, data_vars="all") as data:
        lazy, (model, y) = fit(data)[0].compute(), fit(data.compute())
    assert_close(lazy.fitted, model.fitted)
    means = model.fitted.mean("year")
    assert np.isfinite(means).all()
    assert (means[0] <= means[2]).all()
    assert (abs(means[1] - y.mean("year")) <= y.std("year")).all()


def test_the_command_and_python_agree_on_the_hottest_day(command):
    path = FOLDER / "ahccd_1950-2013.nc"
    tasmax = xe.open_series(path, "tasmax")
    spring = tasmax.extremile.to_curves(season="MAM")
    hottest = tasmax.extremile.to_response("max", after=spring, season="JJA")
    model = spring.extremile.fit(hottest, tau=[0.8], sample_dim="year")
    command(f"fit {path} {SUMMER.replace('tas', 'tasmax')} -o model.nc")
    assert_close(xe.open_model("model.nc").fitted, model.fitted)
    assert 50 < model.diagnostics.n_samples.min() < 64


def test_late_springs_lie_outside_the_early_ones():
    tasmax = xe.open_series(FOLDER / "CanESM2_1950-2100.nc", "tasmax").compute()
    spring = tasmax.extremile.to_curves(season="MAM")
    hottest = tasmax.extremile.to_response("max", after=spring, season="JJA")
    model = spring.sel(year=slice(1950, 2020)).extremile.fit(hottest, 0.9, sample_dim="year")
    assert (model.outside(spring.sel(year=slice(2071, 2100))).mean("year") >= 0.5).all()

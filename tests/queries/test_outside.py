import warnings

import numpy as np
import pytest
import xarray as xr
from cases import DIMS, SUMMER, walks, weather

import xextremile as xe


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize("scenario", ["A", "B", "strong"])
def test_few_curves_from_the_training_law_are_flagged(scenario):
    data = xr.concat([xe.simulate(scenario, 160, 30, seed) for seed in range(15)], "run")
    known = data.isel(sample=slice(60))
    model = known.curves.extremile.fit(known.response, 0.9, sample_dim="sample")
    assert 0 < model.outside(data.curves[:, 60:]).mean() < 0.15
    assert not model.outside(known.curves).any()


@pytest.mark.slow
def test_a_shift_or_a_new_shape_is_flagged(fit):
    curves, y = walks(60, lat=2)
    y[:, 1] = np.nan
    model, typical = fit(curves, y, **DIMS), curves.mean("year")
    zigzag = xr.DataArray(3 * (-1) ** np.arange(12), dims="day")
    for new, expected in [(typical, False), (typical + 9, True), (typical + zigzag, True)]:
        assert model.outside(new).values.tolist() == [expected, False]
    assert not model.outside(typical * np.nan).any()


@pytest.mark.slow
def test_an_eager_predict_warns_and_the_command_counts(command, recwarn):
    series = weather()
    series.to_netcdf("in.nc")
    warmer = series.where(series.time.dt.year < 1997, series + 5)
    warmer.to_netcdf("warmer.nc")
    command(f"fit in.nc {SUMMER} -o m.nc")
    assert "3 of 20 new curves lie outside" in command("predict m.nc warmer.nc -o out.nc")
    assert xr.load_dataset("out.nc").outside.values.tolist() == [False] * 17 + [True] * 3
    model = xe.open_model("m.nc")
    model.predict(series.extremile.to_curves(season="MAM"))
    assert not [warning for warning in recwarn if "outside" in str(warning.message)]
    with pytest.warns(UserWarning, match="3 of 20 new curves lie outside"):
        model.predict(warmer.extremile.to_curves(season="MAM"))


@pytest.mark.slow
@pytest.mark.parametrize("constant", [False, 0.1, "snow"])
def test_a_predictor_that_never_varied_is_flagged_when_it_does(fit, constant):
    curves, y = walks(30)
    still = 0 * curves if constant == "snow" else xr.full_like(y, constant, type(constant))
    data = xr.Dataset({"heat": curves, "still": still})
    model = fit(data, y)
    assert not model.outside(data).any()
    assert not model.outside(data.assign(still=still.astype("float32"))).any()
    assert model.outside(data.assign(still=still + 1)).all()


def test_a_dead_gauge_is_named_and_an_unfinished_season_is_not():
    curves, y = walks(30, lat=3)
    model = curves.extremile.fit(y, sample_dim="year", method="auto", fill="conditional")
    new = 0.5 * curves[0].drop_vars("year")
    with pytest.warns(
        xe.MissingDataWarning, match=r"1 new curves \(at lat=10.1\) are mostly filled"
    ):
        model.predict(new.where((new.lat != new.lat[1]) | (new.day < 3)))
    with warnings.catch_warnings(action="error", category=xe.MissingDataWarning):
        assert model.predict(new[:3]).notnull().all()

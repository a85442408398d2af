"""Windows, the time that follows them, and one model for the whole year."""

import functools
import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_close, assert_values, dated, nothing_computed, river, weather

import xextremile as xe

AUTO = {"sample_dim": "time", "method": "auto"}


def cut(series, statistic="max", window="20D", every="5D", horizon="7D"):
    curves = series.extremile.to_curves(window=window, every=every)
    return curves, series.extremile.to_response(statistic, after=curves, horizon=horizon)


@functools.cache
def fitted():
    curves, y = cut(river(site=["a", "b"]).sel(time=slice("2001")))
    return curves.extremile.fit(y, [0.5, 0.9], share_across="site", **AUTO)


def later(**more):
    return cut(river(site=["a", "b"]).sel(time=slice("2002", None)), **more)


@pytest.mark.slow
@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize(
    ("freq", "window", "every", "horizon"),
    [("D", "6D", "4D", "3D"), ("6h", 6, "24h", 3), ("MS", "6MS", 4, "3MS")],
)
def test_windows_are_those_of_a_plain_loop(calendar, freq, window, every, horizon, lazy):
    series = dated("2000", "2003" if freq == "MS" else "2000-04", freq, calendar)
    values = series.values
    with nothing_computed():
        curves, y = cut(series.chunk(time=17) if lazy else series, "min", window, every, horizon)
    ends = range(5, len(values), 4)
    assert_values(curves, [values[end - 5 : end + 1] for end in ends], 0)
    assert_values(y, [values[end + 1] if end + 3 < len(values) else np.nan for end in ends], 0)
    assert (curves.time.values == series.time.values[ends]).all()


def test_absent_days_are_gaps_and_a_season_keeps_its_windows():
    series = dated("2000", "2001-12-31").drop_sel(time=pd.date_range("2000-06-10", periods=2))
    curves = series.extremile.to_curves(window=3, season="JJA")
    assert set(curves.time.dt.month.values) == {6, 7, 8}
    assert_values(curves.sel(time="2000-06-12"), [np.nan, np.nan, 20000612], 0)
    with pytest.raises(ValueError, match="horizon"):
        series.extremile.to_response("max", after=curves)
    with pytest.raises(ValueError, match="leave season"):
        series.extremile.to_response("max", after=curves, horizon=2, season="JJA")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_later_years_are_calibrated_in_each_season_and_beat_one_relation():
    series = river("1980", "2019-12-31", site=list("abc"))
    (curves, y) = cut(series.sel(time=slice("1999")))
    (new, outcomes) = cut(series.sel(time=slice("2000", None)))
    seasonal, plain = (
        curves.extremile.fit(y, seasonal=s, **AUTO).score(new, outcomes) for s in (None, False)
    )
    inside = ((seasonal.pit > 0.1) & (seasonal.pit < 0.9)).groupby("time.season").mean(...)
    assert (abs(inside - 0.8) < 0.05).all()
    assert (seasonal.crps < plain.crps).all()


@pytest.mark.slow
def test_a_cycle_is_reproduced_without_skill_or_jumps():
    noise = weather("1980", "2009-12-31")
    cycle = 6 * np.cos(2 * np.pi * noise.time.dt.decimal_year) + np.sin(
        4 * np.pi * noise.time.dt.decimal_year
    )
    curves, y = cut(noise + cycle, "mean", horizon=1)
    model = curves.extremile.fit(y, **AUTO)
    assert abs(model.validate().crps_skill) < 0.03
    days = pd.date_range("2011-12-01", "2013-01-31")
    same = model.predict(curves[0].drop_vars("time").expand_dims(time=days) * 0 + 285)
    assert abs(same.diff("time", 2)).max() < 0.01  # A smooth cycle's is at most 0.003.
    expected = 285 + cycle.shift(time=-1).sel(time=curves.time)
    assert abs(model.fitted - expected).mean() < 0.1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_terciles_are_those_of_the_time_of_year():
    chances = fitted().terciles(later()[0])
    assert abs(chances.groupby("time.season").mean(["time", "site"]) - 1 / 3).max() < 0.12
    edges = chances.upper_edge.groupby("time.season").mean(...)
    assert edges.sel(season="DJF") > 1.5 * edges.sel(season="JJA")


def test_the_derivative_is_the_slope_and_bands_hold_the_estimates():
    model, new = fitted(), later()[0].isel(time=[3, 40])
    bump = xr.DataArray(np.random.default_rng(0).normal(size=20), {"lag": new.lag})
    change = (model.predict(new + 1e-4 * bump) - model.predict(new - 1e-4 * bump)) / 2e-4
    slopes = model.derivative(new)
    assert_close((slopes * bump).integrate("lag", "D"), change, 1e-4)
    for estimate, asked in (
        (model.predict(new), {}),
        (slopes, {"derivative": True}),
        (model.cdf(new, 9), {"at": 9}),
    ):
        band = model.interval(new, n_resamples=20, **asked)
        assert (
            (band.lower <= estimate) & (estimate <= band.upper) & (band.lower < band.upper)
        ).mean() > 0.9


@pytest.mark.slow
def test_the_mean_has_the_standard_error_of_a_regression():
    series = weather("1980", "1999-12-31", site=np.arange(40))
    curves, y = cut(series, "mean", horizon=1)
    band = curves.extremile.fit(y, **AUTO).interval(
        curves.isel(time=[100, 130]) * 0 + 285, n_resamples=50
    )
    assert ((band.lower < 285) & (band.upper > 285)).mean() > 0.8
    assert (band.upper - band.lower).mean() < 0.3


@pytest.mark.slow
def test_covariates_members_counts_and_gaps_go_together(tmp_path):
    flow, rng = river(), np.random.default_rng(1)
    curves = flow.extremile.to_curves(window=20, every=5)
    y = (flow > 10).astype(float).extremile.to_response("sum", after=curves, horizon=10)
    members = curves + xr.DataArray(rng.normal(0, 0.3, (3, len(curves))), dims=("member", "time"))
    data = xr.Dataset({"flow": members, "idle": ("time", rng.normal(size=len(curves)))})
    model = data.extremile.fit(y, member_dim="member", fill="conditional", bounds=(0, 10), **AUTO)
    model.to_netcdf(tmp_path / "model.nc")
    new, model = data.isel(time=slice(0, 73, 6)), xe.open_model(tmp_path / "model.nc")
    assert np.isin(model.quantile(new, [0.1, 0.9]), np.arange(11)).all()
    importance = model.diagnostics.mean_importance
    assert importance.sel(predictor="flow") > 20 * importance.sel(predictor="idle")
    wide, narrow = (
        model.predict(new.isel(lag=slice(n)), [0.1, 0.9]).diff("tau").mean() for n in (8, 20)
    )
    assert wide > narrow


@pytest.mark.slow
@pytest.mark.parametrize("name", ["model.nc", "model.zarr"])
def test_windows_are_stored_as_their_series(name, lazy, tmp_path):
    series = river("1980", "2009-12-31", site=["a", "b"])
    curves, y = cut(series.chunk(site=1) if lazy else series, window="60D")
    model, path = curves.extremile.fit(y, **AUTO), tmp_path / name
    (model.to_netcdf if name.endswith("nc") else model.to_zarr)(path)
    assert sum(os.path.getsize(own) for own in (path, *path.rglob("*"))) < 6 * series.nbytes
    opened = xe.open_model(path, chunks={} if lazy else None)
    assert_values(opened._dataset.curves, curves, 0)
    assert_close(opened.predict(0.9 * curves[:3]), model.predict(0.9 * curves[:3]))


@pytest.mark.slow
def test_windows_that_differ_where_they_overlap_are_stored_whole(tmp_path):
    curves, y = cut(river())
    anomalies = curves - curves.mean("lag")
    anomalies.extremile.fit(y, **AUTO).to_netcdf(tmp_path / "model.nc")
    assert_values(xe.open_model(tmp_path / "model.nc")._dataset.curves, anomalies, 0)


def test_seasonal_needs_auto_and_dates():
    curves, y = cut(river("1990", "1992-12-31"))
    with pytest.raises(ValueError, match="method='auto'"):
        curves.extremile.fit(y, seasonal=True)
    with pytest.warns(xe.MethodWarning, match="all round the year"):
        curves.extremile.fit(y, gap=1)
    with pytest.raises(ValueError, match="samples that have dates"):
        curves.drop_vars("time").extremile.fit(y.values, seasonal=True, **AUTO)
    with pytest.warns(xe.MethodWarning, match="span 0.9 years"):
        curves[:70].extremile.fit(y, **AUTO)
    with pytest.raises(ValueError, match="no dates"):
        fitted().predict(later()[0].isel(time=0, drop=True))


def test_the_picture_shows_the_series_and_both_ranges():
    import matplotlib.pyplot as plt

    model, new = fitted().sel(site="a"), later()[0].sel(site="a")[10]
    line, usual, wide, _, median = model.plot.forecast(new, ax=plt.figure().add_subplot())
    heights = wide.get_paths()[0].vertices[:, 1]
    assert_values(
        [heights.min(), median.get_ydata()[0], heights.max()], model.quantile(new, [0.1, 0.5, 0.9])
    )
    assert_values(line.get_ydata(), new)
    assert np.ptp(usual.get_paths()[0].vertices[:, 1]) > np.ptp(heights)
    plt.close("all")


def test_the_times_of_windows_are_the_samples_without_being_named():
    curves, y = cut(river("1990", "1993-12-31", site=["a", "b"]).transpose("site", "time"))
    assert curves.extremile.fit(y, method="auto").diagnostics.status.dims == ("site",)


@pytest.mark.slow
def test_a_sharp_annual_cycle_is_no_skill():
    noise = weather("1980", "2009-12-31")
    monsoon = 10 * np.exp(-(((noise.time.dt.dayofyear - 200) / 20) ** 2))
    curves, y = cut(noise + monsoon, "mean", horizon=3)
    assert curves.extremile.fit(y, **AUTO).validate().crps_skill < 0.03

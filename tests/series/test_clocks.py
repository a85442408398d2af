"""Zones, patterns of steps, and what is known at the time of issue."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import SUMMER, assert_values, weather

import xextremile as xe
from xextremile._align.rates import parse_rate
from xextremile._io import label_encoding
from xextremile._time.cell_methods import find_method
from xextremile.core.curves.fill_values import markers

PLAIN = {"method": "auto", "seasonal": False}


def noise(time, seed=0, name="q"):
    return xr.DataArray(
        np.random.default_rng(seed).normal(size=len(time)), {"time": time}, name=name
    )


def cut(series, window, every, horizon, statistic="sum"):
    recent = series.extremile.to_curves(window=window, every=every)
    return recent, series.extremile.to_response(statistic, after=recent, horizon=horizon)


def office_hours(first, last):
    time = pd.date_range(first, last, freq="h")
    return time[(time.hour >= 9) & (time.hour <= 16) & (time.day_of_week < 5)]


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_a_coarser_window_loses_the_step_that_is_not_over():
    hourly = noise(pd.date_range("2000", periods=400, freq="6h"))
    recent, y = cut(hourly, 4, None, 3)
    days = hourly.resample(time="D").mean().extremile.to_curves(window=3).rename(lag="day_lag")
    both = xr.merge([recent.rename("hours"), days.rename("days")], join="inner")
    with pytest.warns(xe.NotHeldOutWarning, match="'days' reaches beyond the time of issue"):
        model = both.extremile.fit(y, **PLAIN)
    new = 0.9 * both.isel(time=5)
    changed = new.assign(days=new.days + xr.DataArray([0, 0, 9], dims="day_lag"))
    answer = model.predict(new)
    assert answer == model.predict(changed)
    assert answer.response_first_day == new.time


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_windows_of_two_zones_are_compared_by_the_instant():
    utc = noise(pd.date_range("2020", periods=900, freq="h", tz="UTC"))
    denver = utc.assign_coords(time=utc.get_index("time").tz_convert("America/Denver"))
    local = denver.extremile.to_curves(window=12)
    y = utc.extremile.to_response("max", after=local, horizon="6h")
    assert_values(y[:-6], [utc.values[end : end + 6].max() for end in range(12, 895)])

    recent, y = cut(utc, 12, 6, 3)
    both = xr.merge([recent.rename("utc"), local.rename("local")], join="inner")
    with pytest.warns(xe.NotHeldOutWarning, match=r"UTC-07:00.*last 7 steps were left out"):
        both.extremile.fit(y, **PLAIN)
    with pytest.warns(xe.ExtremileWarning, match="no stated zone"):
        noise(pd.date_range("2020", periods=900, freq="h")).extremile.to_response(
            "max", after=local, horizon=1
        )


@pytest.mark.parametrize("zone", ["Europe/Brussels", "Europe/London", "Europe/Athens"])
def test_local_midnights_in_utc_get_their_own_dates(zone):
    days = pd.date_range("2020", "2021-12-31")
    with pytest.warns(xe.ExtremileWarning, match="local midnight"):
        found = noise(days.tz_localize(zone).tz_convert(None)).extremile.to_curves(window=3)
    xr.testing.assert_equal(found, noise(days).extremile.to_curves(window=3))


@pytest.mark.parametrize(
    "time",
    [pd.bdate_range("2020", "2020-06"), office_hours("2020", "2020-02")],
    ids=["working days", "office hours"],
)
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_a_whole_number_counts_own_steps_and_the_model_remembers_them(time, tmp_path):
    series = noise(time)
    recent, y = cut(series, 10, 1, 3)
    assert_values(recent, np.lib.stride_tricks.sliding_window_view(series.values, 10))
    assert_values(y, series.rolling(time=3).sum().shift(time=-3)[9:])
    recent[:-20].extremile.fit(y, **PLAIN).to_netcdf(tmp_path / "model.nc")
    model = xe.open_model(tmp_path / "model.nc")
    answers = model.predict(recent[-15:-3])
    assert (answers.response_last_day.values == time[-12:].floor("D")).all()
    every_step = noise(pd.date_range(time[0], periods=100, freq=time[1] - time[0]))
    with pytest.raises(ValueError, match="working days"):
        model.predict(every_step.extremile.to_curves(window=10))


def test_opening_hours_keep_to_the_wall_clock():
    time = office_hours("2020-03", "2020-05")
    with pytest.warns(xe.ExtremileWarning, match="wall clock of Europe/Berlin"):
        found = cut(noise(time.tz_localize("Europe/Berlin")), 16, 8, 8)
    for ours, plain in zip(found, cut(noise(time), 16, 8, 8), strict=True):
        xr.testing.assert_equal(ours, plain)


def test_a_feed_of_one_window_and_a_holiday():
    series = noise(pd.bdate_range("2020", "2020-12-31"))
    for last in range(100, 105):
        assert_values(
            series[last - 10 : last].extremile.to_curves(window=10), [series[last - 10 : last]]
        )
    ones = xr.ones_like(series).drop_sel(time="2020-07-03")
    assert set(cut(ones, 10, 1, 20)[1].dropna("time").values) == {20}


@pytest.mark.parametrize(
    ("freq", "stray"),
    [
        ("h", "2020-01-03 10:30"),
        ("D", "2020-02-03 10:30"),
        ("B", "2020-03-07"),
        ("MS", "2021-03-17"),
    ],
)
def test_a_stray_time_is_named_and_changes_nothing(freq, stray):
    series = noise(pd.date_range("2020", periods=200, freq=freq))
    spoilt = xr.concat([series, noise(pd.DatetimeIndex([stray]))], "time").sortby("time")
    with pytest.warns(xe.MissingDataWarning, match=stray):
        found = cut(spoilt, 4, 2, 3)
    for ours, clean in zip(found, cut(series, 4, 2, 3), strict=True):
        xr.testing.assert_identical(ours, clean)


def test_weeks_say_how_their_labels_were_read_and_can_be_told():
    daily = noise(pd.date_range("2001-01-01", periods=140))
    weekly = daily.resample(time="W").mean()
    with pytest.warns(
        xe.ExtremileWarning, match=r"2001-01-07 was taken as 2001-01-01 to 2001-01-07"
    ):
        recent = weekly.extremile.to_curves(window=2)
    assert daily.extremile.to_response("max", after=recent, horizon=1)[0] == daily[14]
    recent = weekly.assign_coords(time_to_start=0, time_to_end=7).extremile.to_curves(window=2)
    assert daily.extremile.to_response("max", after=recent, horizon=1)[0] == daily[20]


@pytest.mark.filterwarnings("ignore:.*outside the training")
def test_another_hour_is_warned_of():
    series = noise(pd.date_range("2020", periods=800, freq="3h"))
    recent, y = cut(series, "1D", "1D", "3h")
    model = recent.extremile.fit(y, **PLAIN)
    with pytest.warns(xe.ExtrapolationWarning, match=r"time of day.*03:00.*21:00"):
        model.predict(series[:10].extremile.to_curves(window="1D")[-1])


def test_a_coarser_gauge_is_named():
    time = pd.date_range("2020", "2020-02", freq="15min")
    sites = pd.Index(["fine", "coarse"], name="site")
    both = xr.concat([noise(time), noise(time[::4])], sites, join="outer")
    recent, y = cut(both, "3h", "24h", "3h")
    with pytest.warns(xe.MissingDataWarning, match="no model at site=coarse"):
        recent.extremile.fit(y, **PLAIN)


def test_each_unusable_sample_has_its_reason():
    series = noise(pd.date_range("2020", periods=400))
    recent, y = cut(series, 10, 5, 3)
    other = series.extremile.to_curves(window=7, every=5).rename(lag="other_lag")
    apart = xr.merge([recent, other.rename("rain")], join="outer")
    with pytest.raises(ValueError, match=r"'rain' has no values.*dates differ"):
        apart.extremile.fit(y, **PLAIN)

    data = xr.Dataset({"flow": recent, "soil": noise(recent.time.values, 1)})
    data["soil"][3] = np.nan
    with pytest.warns(xe.MissingDataWarning, match="'soil' is missing") as caught:
        model = data.extremile.fit(y, **PLAIN)
    assert "max_missing" not in str(caught[0].message)
    new = data.isel(time=[3, 4, 5]).copy(deep=True)
    new["flow"][1, :5] = np.nan
    new["flow"][2, 0] = np.inf
    with pytest.warns(xe.MissingDataWarning, match=r"max_missing.*holds inf.*'soil' is missing"):
        model.predict(new)


@pytest.mark.parametrize("marker", [-999999, 9999.9, -99, -999 - 273.15, 999 * 0.0283, 1e10])
def test_any_repeated_far_value_is_a_marker(marker):
    values = np.random.default_rng(0).normal(size=2000)
    values[[400, 401, 900]] = marker
    assert markers(values) == marker
    windows = np.lib.stride_tricks.sliding_window_view(values, 20)
    assert markers(windows.ravel(), 20) == marker


def test_a_record_flood_is_no_marker_though_windows_repeat_it():
    values = np.random.default_rng(0).lognormal(size=2000)
    values[400] = 8 * values.max()
    windows = np.lib.stride_tricks.sliding_window_view(values, 20)
    assert markers(windows.ravel(), 20) == markers(windows.max(axis=1)) == 0


def test_a_marker_in_a_mean_is_named_with_its_cell():
    series = weather("2000", "2001", site=["a", "b"])
    series[[40, 90], 1] = 9999.9
    with pytest.warns(xe.MissingDataWarning, match=r"\(at site=b\) holds 9999.9"):
        cut(series, 5, 5, 5, "mean")


def test_numpy_durations_are_lengths():
    ones = xr.ones_like(noise(pd.date_range("2001", "2002")))
    recent, y = cut(ones, np.timedelta64(31, "D"), np.timedelta64(1, "W"), np.timedelta64(3, "M"))
    assert recent.sizes["lag"] == 31
    assert y[0] == 28 + 31 + 30


@pytest.mark.parametrize(
    "zone",
    [
        "Europe/Paris",
        "dateutil/Europe/Paris",
        datetime.timezone(datetime.timedelta(hours=-9.5), "X"),
    ],
)
def test_any_zone_is_stored(zone):
    time = pd.date_range("2000-03-20", periods=20, tz=zone)
    stored, note = label_encoding.encode("time", noise(time).time.variable)
    assert (pd.DatetimeIndex(stored.values, tz="UTC").tz_convert(note["tz"]).hour == 0).all()


@pytest.mark.parametrize("unit", ["milliseconds", "microseconds"])
def test_bounds_in_parts_of_a_second(unit, tmp_path):
    starts = pd.date_range("2000-01-03", periods=9, freq="7D")
    edges = np.stack([starts, starts + pd.Timedelta("7D")], 1)
    data = noise(starts).to_dataset().assign(edges=(("time", "side"), edges))
    data.time.attrs["bounds"] = "edges"
    data.time.encoding["units"] = f"{unit} since 1970-01-01"
    data.to_netcdf(tmp_path / "weeks.nc")
    assert_values(xe.open_series(tmp_path / "weeks.nc", "q").time_to_end, np.full(9, 7.0))


@pytest.mark.parametrize(
    "units",
    [
        "mm per day",
        "mm/Day",
        "kg/(m2 s)",
        "kg.m-2.s-1",
        "kg m**-2 s**-1",
        "m³/s",
        "mm (3 h)-1",
        "mW m-2",
        "knot",
    ],
)
def test_a_rate_is_its_amount_over_its_time(units):
    unit = pytest.importorskip("cf_units").Unit
    amount, days = parse_rate(units)
    ratio = unit(amount) / unit(f"{days} day") / unit(units.replace("**", "^"))
    assert ratio.convert(1.0, "1") == pytest.approx(1)


@pytest.mark.parametrize("units", ["mm", "K", "Pa", "m2 s-2", "kg m-2", "%", "1", "days", ""])
def test_an_amount_is_no_rate(units):
    assert parse_rate(units) is None


def test_cell_methods_are_parsed():
    assert find_method("area: mean lead: area: sum (comment: lead: mean)", ["lead"]) == "sum"
    assert find_method("mislead: sum lead: point", ["lead"]) == "point"


def test_as_of_refuses_an_impossible_time(command):
    weather("2000", "2001").to_netcdf("o.nc")
    command(
        "fit o.nc --curves tas --window 5 --every 5 --response tas --response-statistic max "
        "--horizon 2 -o m.nc"
    )
    assert "--as-of needs" in command("predict m.nc o.nc --as-of 2000-05-05T24:30 -o p.nc", 1)


@pytest.mark.slow
def test_as_of_names_a_covariate_whose_year_is_not_over(command):
    weather().to_netcdf("o.nc")
    years = np.arange(1980, 2000)
    xr.DataArray(np.sin(years), {"year": years}, name="annual").to_netcdf("y.nc")
    command(f"fit o.nc {SUMMER} --covariates annual --covariate-file y.nc --method auto -o m.nc")
    line = "predict m.nc o.nc --covariate-file y.nc -o p.nc --as-of"
    assert "'annual' for 1999, a year that was not over" in command(f"{line} 1999-06-01")
    assert "not over" not in command(f"{line} 1999-12-31")


def test_whole_periods_leave_out_part_years(lazy):
    series = noise(pd.date_range("2000-03-01", "2004-08-31"))
    found = (series.chunk(time=99) if lazy else series).extremile.to_response("max", start_month=10)
    assert found.year.values.tolist() == [2000, 2001, 2002]
    years = [series.sel(time=slice(f"{year}-10", f"{year + 1}-09")) for year in range(2000, 2003)]
    assert_values(found, [year.max() for year in years])
    with warnings.catch_warnings(action="error"):
        assert series.extremile.to_response("sum", season="JJA").sizes == {"year": 5}


@pytest.mark.parametrize(("low", "marker"), [(-0.3, 0), (-1.4, 0), (-1, -1), (-9.9, -9.9)])
def test_two_equal_frosts_in_one_curve_are_no_marker(low, marker):
    curve = np.linspace(1, 12, 30)
    curve[[20, 21]] = low
    assert markers(curve, 30) == marker

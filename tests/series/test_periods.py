"""Every value covers a period, however its time is written."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_values, weather

import xextremile as xe

CALENDARS = "standard", "noleap", "360_day", "all_leap", "julian"
MONTHS = {"units": "months"}
STEPS = {  # What the days of one value have in common, given their dates and their numbers.
    "day": lambda t, i: i,
    "week": lambda t, i: i // 7,
    "third": lambda t, i: (t.year, t.month, min((t.day - 1) // 10, 2)),
    "month": lambda t, i: (t.year, t.month),
    "quarter": lambda t, i: (t.year, (t.month - 1) // 3),
}


def truth(calendar, seed=0):
    time = xr.date_range("1999", "2005", calendar=calendar, use_cftime=True, inclusive="left")
    return xr.DataArray(np.random.default_rng(seed).normal(size=len(time)), {"time": time})


def plain_mean(daily, is_wanted):
    return np.mean(
        [v for t, v in zip(daily.time.values, daily.values, strict=True) if is_wanted(t)]
    )


def write(daily, step, place, has_bounds, path):
    """Write means over steps, stamped at this share of each, and return the steps' edges."""
    keys = [STEPS[step](t, i) for i, t in enumerate(daily.time.values)]
    starts = np.flatnonzero([True] + [a != b for a, b in itertools.pairwise(keys)])
    edges = np.append(starts, len(keys)).astype(float)
    means = np.add.reduceat(daily.values, starts) / np.diff(edges)
    attrs = {"units": "days since 1999-01-01", "calendar": daily.time.dt.calendar}
    attrs |= {"bounds": "time_bnds"} if has_bounds else {}
    data = xr.Dataset(
        {"v": ("time", means)}, {"time": ("time", edges[:-1] + place * np.diff(edges), attrs)}
    )
    if has_bounds:
        data["time_bnds"] = ("time", "nv"), np.stack([edges[:-1], edges[1:]], axis=1)
    data.to_netcdf(path)
    return edges.astype(int)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_any_way_to_write_a_series_gives_the_mean_of_its_days(seed, tmp_path):
    rng = np.random.default_rng(seed)
    daily, step = truth(rng.choice(CALENDARS), seed), rng.choice(["day", "third", "month"])
    place = rng.choice([0, 0.5, 1])
    # Without bounds, a stamp at the end cannot be told from one at the next period's start.
    write(daily, step, place, place == 1 or rng.random() < 0.5, tmp_path / "v.nc")
    series = xe.open_series(tmp_path / "v.nc", "v")
    autumn = series.extremile.to_curves(season="SON")
    winter = series.extremile.to_response("mean", after=autumn, season="DJF")
    for year in range(1999, 2004):
        months = {(year, 12), (year + 1, 1), (year + 1, 2)}
        expected = plain_mean(daily, lambda t, months=months: (t.year, t.month) in months)
        assert winter.sel(year=year).values == pytest.approx(expected)


def test_a_seasonal_mean_serves_its_own_season_only(tmp_path):
    time = pd.date_range("1980-06", periods=20, freq="12MS")
    bounds = np.stack([time, time + pd.DateOffset(months=3)], axis=1)
    data = xr.Dataset(
        {"v": ("time", np.arange(20.0)), "b": (("time", "nv"), bounds)}, {"time": time}
    )
    data.time.attrs["bounds"], data.time.encoding["units"] = "b", "days since 1980-01-01"
    spring = weather().extremile.to_curves(season="MAM")
    data.to_netcdf(tmp_path / "v.nc")
    series = xe.open_series(tmp_path / "v.nc", "v")
    assert_values(series.extremile.to_response("mean", after=spring, season="JJA"), np.arange(20))
    with pytest.raises(ValueError, match="06-01"):
        series.extremile.to_response("mean", after=spring, season="JAS")


def test_a_yearly_stamp_in_the_middle_month_is_doubted():
    summers = xr.DataArray(
        np.arange(20.0), {"time": pd.date_range("1980-07", periods=20, freq="12MS")}
    )
    starts = pd.date_range("1980-05", periods=20, freq="12MS")
    hindcast = xr.DataArray(np.zeros((20, 1)), {"init": starts, "lead": ("lead", [3], MONTHS)})
    with warnings.catch_warnings(action="error"):
        summers.extremile.to_response("mean", after=hindcast, season="JAS")
    with pytest.warns(xe.ExtremileWarning, match="1980-07-01 was taken as that of 1980-06-01"):
        summers.extremile.to_response("mean", after=hindcast, season="JJA")


@pytest.mark.slow
@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("place", [0, 0.5, 1])
def test_a_horizon_starts_where_the_last_step_of_its_window_ends(step, place, tmp_path):
    daily = truth("noleap")
    edges = write(daily, step, place, True, tmp_path / "v.nc")
    curves = xe.open_series(tmp_path / "v.nc", "v").extremile.to_curves(window=3)[:-2]
    if step == "third":  # Their lengths differ, so no one offset from the labels gives their ends.
        with pytest.warns(xe.ExtremileWarning, match="do not say on which day each ends"):
            daily.extremile.to_response("mean", after=curves, horizon=2)
        return
    with warnings.catch_warnings(action="error"):
        y = daily.extremile.to_response("mean", after=curves, horizon=2)
    assert_values(y, [daily.values[end : end + 2].mean() for end in edges[3:-2]])
    answer = curves.extremile.fit(y, method="auto").predict(0.5 * curves[0])
    assert answer.curve_first_day == daily.time.values[0]
    assert answer.response_first_day == daily.time.values[edges[3]]


def test_horizons_that_cut_through_days_and_daily_cycles_are_said():
    hourly = weather("2000", "2000-03", "h")
    curves = hourly.extremile.to_curves(window=24, every=7)
    with pytest.warns(xe.ExtremileWarning, match="do not add up"):
        hourly.resample(time="D").max().extremile.to_response("max", after=curves, horizon=1)
    y = hourly.extremile.to_response("max", after=curves, horizon=3)
    with pytest.warns(xe.MethodWarning, match="a daily cycle will count as skill"):
        curves.extremile.fit(y, method="auto", seasonal=False)


def test_results_carry_their_days_and_curves_of_two_seasons_merge(tmp_path):
    tas = weather()
    both = xr.Dataset(
        {
            "spring": tas.extremile.to_curves(season="MAM"),
            "june": tas.extremile.to_curves(season=[6]).rename(dayofyear="day"),
        }
    )
    y = tas.extremile.to_response("max", after=both.june.rename(day="dayofyear"), season="DJF")
    both.extremile.fit(y, method="auto").to_netcdf(tmp_path / "model.nc")
    answer = xe.open_model(tmp_path / "model.nc").predict(both.sel(year=1987))
    days = [f"{what}_{end}_day" for what in ("curve", "response") for end in ("first", "last")]
    texts = [str(answer[name].values)[:10] for name in days]
    assert texts == ["1987-03-01", "1987-06-30", "1987-12-01", "1988-02-29"]


def lagged(years, seed, lags=(0, 5, 10, 15, 20, 25)):
    """Starts five days apart that share a winter, and whose curves are near copies."""
    rng = np.random.default_rng(seed)
    starts = pd.DatetimeIndex(
        [pd.Timestamp(f"{y}-09-01") + pd.Timedelta(days=d) for y in years for d in lags]
    )
    signal = rng.normal(size=(len(years), 40, 6))
    values = signal.repeat(len(lags), axis=0) + 0.05 * rng.normal(size=(len(starts), 40, 6))
    coords = {
        "init": starts,
        "site": np.arange(40),
        "lead": ("lead", np.arange(6), {"units": "months"}),
    }
    hindcast = xr.DataArray(values, coords, ("init", "site", "lead"))
    time = pd.date_range(f"{years[0]}-07", periods=12 * len(years), freq="MS")
    outcomes = (0.5 * signal[..., 3] + rng.normal(size=signal.shape[:2])).repeat(12, axis=0)
    observed = xr.DataArray(outcomes, {"time": time, "site": np.arange(40)})
    return hindcast, observed.extremile.to_response("mean", after=hindcast, season="DJF")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_lagged_starts_are_held_out_together_unasked():
    (past, y), (new, outcomes) = lagged(range(1980, 2010), 0), lagged(range(2010, 2030), 1)
    low, high = past.extremile.fit(y, method="auto").quantile(new, [0.1, 0.9])
    assert 0.74 < ((low < outcomes) & (outcomes < high)).mean() < 0.86
    with pytest.warns(xe.NotHeldOutWarning, match="groups="):
        past.isel(site=0).extremile.fit(y.isel(site=0))


def test_a_forecast_from_another_month_is_warned_of():
    past, y = (own.isel(site=0) for own in lagged(range(1980, 2010), 0))
    march = past.isel(init=[0]).assign_coords(init=[pd.Timestamp("2020-03-01")])
    with pytest.warns(xe.ExtrapolationWarning, match="another time of year"):
        past.extremile.fit(y, method="auto").predict(march)


def test_windows_made_by_hand_are_told_of_gap():
    series = np.random.default_rng(0).normal(size=300)
    cut = np.lib.stride_tricks.sliding_window_view(series, 30)
    curves = xr.DataArray(cut[:, :20], dims=("sample", "step"))
    with pytest.warns(xe.NotHeldOutWarning, match="gap="):
        curves.extremile.fit(cut[:, 20:].mean(axis=1), method="auto")


@pytest.mark.slow
def test_an_annual_cycle_is_no_skill(method):
    hourly = weather("1990", "1995-12-31 23:00", "6h")
    hourly = hourly + 8 * np.cos(2 * np.pi * hourly.time.dt.dayofyear / 365.25)
    days = hourly.extremile.to_curves(period="day").isel(date=slice(None, None, 5))
    y = hourly.extremile.to_response("max", after=days)
    options = {} if method == "quantile" else {"method": method}
    fit = days.extremile.fit_quantile if method == "quantile" else days.extremile.fit
    skill = fit(y, **options).validate().quantile_skill
    assert skill < 0.03
    assert "time of year" in skill.attrs["reference"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@pytest.mark.parametrize("shared", ["", "--share-across lat"])
def test_a_hindcasts_field_may_have_the_dims_of_the_map(shared, command):
    observed = weather("1985", "2015-12-31", "MS", lat=[1.0, 2, 3])
    starts = pd.date_range("1985-05", periods=30, freq="12MS")
    field = observed.sel(time=starts + pd.DateOffset(months=1)).rename(time="init") + np.arange(3)
    field = field.assign_coords(init=starts, lead=((), 1, {"units": "months"})).rename("f")
    field.to_netcdf("field.nc")
    observed.to_netcdf("observed.nc")
    command(
        "fit field.nc --curves f --response tas --response-file observed.nc --grid-dim lat "
        f"--response-statistic mean --method auto {shared} -o model.nc"
    )
    command("predict model.nc field.nc -o out.nc")
    y = observed.extremile.to_response("mean", after=field)
    model = field.extremile.fit(y, grid_dim="lat", method="auto", share_across=shared.split()[1:])
    assert model.fitted.dims == ("init", "lat")
    assert_values(xr.load_dataset("out.nc").extremile[0], model.predict(field))
    assert abs(model.sel(lat=2).fitted - y.sel(lat=2)).mean() < 0.1


def test_a_marker_does_not_hide_in_a_mean():
    series = weather()
    series[200] = -999
    with pytest.warns(xe.MissingDataWarning, match="-999, which went into its mean"):
        series.extremile.to_response("mean", series.extremile.to_curves(season="MAM"), season="JJA")

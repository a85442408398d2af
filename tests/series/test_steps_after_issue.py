"""Outcomes and curves ahead start with the first step that has not begun at the time of issue."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_values, nothing_computed, weather

import xextremile as xe
from xextremile._time.sample_dates import SampleDates, rule_from_attributes

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*do not say which days"),
    pytest.mark.filterwarnings("ignore:.*paired by the instant"),
    pytest.mark.filterwarnings("ignore:.*That step was left out"),
]
DAYS = pd.date_range("2001", "2001-12-31")
HOURLY_FIT = (
    "fit h.nc --curves tas --window 6 --every 24 --response tas --response-statistic mean "
    "--method auto --no-seasonal -o m.nc --horizon"
)


def numbered(time):
    return xr.DataArray(np.arange(len(time), dtype=float), {"time": time}, "time")


def reported_periods(y):
    return SampleDates(y.coords.variables, [], rule_from_attributes(y.attrs)).outcomes()


@pytest.mark.parametrize("has_bounds", [False, True])
@pytest.mark.parametrize(
    ("fine", "starts", "into_step"),
    [
        ("D", pd.date_range("2001", periods=30, freq="7D"), "6D"),
        ("D", pd.date_range("2001", periods=30, freq="7D"), "0D"),
        ("D", pd.date_range("2001", periods=40, freq="5D"), "0D"),
        ("D", DAYS[DAYS.day.isin([1, 6, 11, 16, 21, 26])], "2D"),
        ("D", DAYS[DAYS.day.isin([1, 11, 21])], "0D"),
        ("h", pd.date_range("2001", periods=40, freq="6h"), "0h"),
        ("h", DAYS[:30], "12h"),
    ],
)
def test_coarse_steps_follow_the_time_of_issue(fine, starts, into_step, has_bounds):
    labels = starts[:-1] + pd.Timedelta(into_step)
    coarse = numbered(labels)
    if has_bounds:
        coarse["time_to_start"] = "time", (starts[:-1] - labels) / pd.Timedelta("1D")
        coarse["time_to_end"] = "time", (starts[1:] - labels) / pd.Timedelta("1D")
    recent = numbered(pd.date_range("2001", periods=100, freq=fine)).extremile.to_curves(window=3)
    first = starts.searchsorted(recent.get_index("time") + pd.Timedelta(1, fine))

    y = coarse.extremile.to_response("min", after=recent, horizon=2, lag=1)
    assert_values(y, first + 1)
    assert_values(coarse.extremile.to_response("max", after=recent, horizon=2), first + 1)
    assert_values(coarse.extremile.to_curves(after=recent, horizon=1)[:, 0], first)
    periods = reported_periods(y)
    days = periods.to_coords("response", "")
    assert (days["response_first_day"] == starts[first + 1].floor("D").values).all()
    assert_values(
        periods.end - periods.start, (starts[first + 3] - starts[first + 1]).total_seconds()
    )


@pytest.mark.parametrize("starts", [DAYS[DAYS.is_quarter_start], DAYS[DAYS.is_month_start]])
def test_a_window_that_ends_within_a_step_of_months_has_no_outcome(starts):
    recent = numbered(DAYS[:200]).extremile.to_curves(window=3)
    with pytest.warns(UserWarning, match="end within a step.*Those are NaN"):
        y = numbered(starts).extremile.to_response("mean", after=recent, horizon=1)
    issued = recent.get_index("time") + pd.Timedelta("1D")
    assert_values(y, numbered(starts).reindex(time=issued))


@pytest.mark.parametrize(("zone", "skipped"), [("Asia/Tokyo", 2), ("Etc/GMT-12", 2), ("EST", 1)])
def test_days_of_another_zone_are_the_same_ahead_and_as_outcomes(zone, skipped):
    noons = (DAYS[:20] + pd.Timedelta("12h")).tz_localize("UTC")
    recent = numbered(noons).extremile.to_curves(window=2)
    other = numbered(DAYS.tz_localize(zone))
    expected = np.arange(1, 20) + skipped
    assert_values(other.extremile.to_response("mean", after=recent, horizon=1), expected)
    assert_values(other.extremile.to_curves(after=recent, horizon=1)[:, 0], expected)


def test_an_outcome_that_waits_for_the_next_step_says_its_dates():
    recent = numbered(DAYS[:40]).extremile.to_curves(window=10)
    weeks = numbered(DAYS).resample(time="W").mean()
    with pytest.warns(xe.ExtremileWarning, match="outcome covers 2001-01-15 to 2001-01-21"):
        y = weeks.extremile.to_response("mean", after=recent, horizon=1)
    assert_values(y[:6], [17] * 5 + [24])


def test_an_archive_skips_the_day_that_has_begun_as_a_series_does():
    hours = numbered(pd.date_range("2001", periods=96, freq="h"))
    recent = hours.extremile.to_curves(window=6, every=24)
    labels = {"init": DAYS[:4], "lead": pd.to_timedelta(range(4), "D")}
    forecasts = xr.DataArray(np.add.outer(np.arange(4.0), np.arange(4)), labels)
    observed = numbered(DAYS).extremile.to_curves(after=recent, horizon=2)
    assert_values(observed[0], [1, 2])
    with pytest.warns(xe.ExtremileWarning, match="lack up to the first 18 h"):
        assert_values(forecasts.extremile.to_curves(after=recent, horizon=2), observed)


@pytest.mark.parametrize(
    ("freq", "text", "count"), [("D", "1MS", 31), ("B", "7D", 5), ("B", "1MS", 22)]
)
def test_a_refused_horizon_names_one_that_works(freq, text, count):
    series = numbered(pd.date_range("2001", periods=100, freq=freq))
    recent = series.extremile.to_curves(window=3)
    with pytest.raises(ValueError, match=f"such as horizon={count}"):
        series.extremile.to_curves(after=recent, horizon=text)
    assert series.extremile.to_curves(after=recent, horizon=count).sizes["ahead"] == count


def test_a_gauge_has_the_same_whole_years_alone_and_beside_others(lazy):
    gauges = weather("2000", "2003-12-31", site=["whole", "late", "early", "paused", "holiday"])
    gauges.loc[:"2000-01-02", "late"] = np.nan
    gauges.loc["2002-12-20":, "early"] = np.nan
    gauges.loc["2001-12-10":"2003-01-09", "paused"] = np.nan
    gauges.loc["2001-12-31":"2002-01-02", "holiday"] = np.nan
    with nothing_computed():
        found = (gauges.chunk(time=400) if lazy else gauges).extremile.to_response("max")
    found = found.compute()
    assert_values(found.count("year"), [4, 3, 2, 1, 4])
    for site in gauges.site.values:
        alone = gauges.sel(site=site).dropna("time").extremile.to_response("max")
        assert_values(found.sel(site=site), alone.reindex(year=found.year))


def test_one_late_step_is_named_in_the_singular():
    hours = weather("2000", "2000-03", "h")
    issuing = hours.extremile.to_curves(window=6, every=24)
    y = hours.extremile.to_response("mean", after=issuing, horizon=6)
    days = hours.resample(time="D").mean()
    days["time"] = days.time + np.timedelta64(5, "h")
    with pytest.warns(xe.NotHeldOutWarning, match="A curve reaches.*Its last step was left out"):
        days.extremile.to_curves(window=3).extremile.fit(y, method="auto", seasonal=False)


def test_as_of_uses_only_hours_that_are_over_and_says_them(command):
    weather("2000", "2000-03", "h").rename("tas").to_netcdf("h.nc")
    said = command(f"{HOURLY_FIT} 3 6")
    assert "over 2000-02-28 06:00 to 2000-02-28 12:00, at the longest of 2 horizons" in said
    for time, hour in [("10:00", 10), ("10:59", 10), ("11:00", 11)]:
        said = command(f"predict m.nc h.nc --as-of 2000-02-05T{time} -o p{time[:2]}{time[3:]}.nc")
        assert f"over 2000-02-05 {hour}:00 to 2000-02-05 {hour + 6}:00" in said


def test_predict_gives_the_findings_of_a_reopened_fit(command):
    hours = weather("2000", "2000-03", "h").rename("tas")
    hours.to_netcdf("h.nc")
    command(f"{HOURLY_FIT} 3".replace("--every 24", "--every 23"))
    with pytest.warns(xe.MethodWarning, match="different times of day") as heard:
        xe.open_model("m.nc").predict(hours.extremile.to_curves(window=6)[-1:])
    said = command("predict m.nc h.nc --latest -o p.nc")
    for warning in heard:
        assert str(warning.message) in said

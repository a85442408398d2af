"""Curves ahead, lists of horizons, and the memory that windows take."""

import functools
import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_close, assert_values, dated, nothing_computed, river, weather

import xextremile as xe
from xextremile._prepare import curves_ahead

pytestmark = pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
PLAIN = {"method": "auto", "seasonal": False}
COMMAND = (
    "fit obs.nc --curves flow rain --window 10D --every 3D --years 2000 2002 --response flow "
    "--response-statistic max --method auto --no-seasonal -o m.nc"
)


def basin():
    """A river that answers to the rain of its own day, which nothing earlier foretells."""
    time = pd.date_range("2000", "2003-06-30")
    rain, error = np.random.default_rng(0).normal(size=(2, len(time)))
    return xr.Dataset(
        {"flow": ("time", rain + 0.1 * error), "rain": ("time", rain)}, {"time": time}
    )


def archive(starts, leads):
    """Forecasts whose values spell their start's number and their lead's."""
    values = 100.0 * np.arange(len(starts))[:, None] + np.arange(len(leads))
    return xr.DataArray(values, {"init": starts, "lead": leads}, name="rain")


@pytest.mark.parametrize(("freq", "horizon"), [("D", "3D"), ("6h", 3), ("MS", "3MS"), ("B", 3)])
def test_curves_ahead_are_the_steps_after_each_window(freq, horizon, lazy):
    time = pd.date_range("2000", periods=60, freq=freq)
    series = xr.DataArray(np.arange(60.0), {"time": time})
    with nothing_computed():
        source = series.chunk(time=7) if lazy else series
        recent = source.extremile.to_curves(window=4, every=2)
        coming = source.extremile.to_curves(after=recent, horizon=horizon)
    expected = np.arange(4.0, 61, 2)[:, None] + np.arange(3)
    assert coming.dims == ("time", "ahead")
    assert_values(coming, np.where(expected < 60, expected, np.nan), 0)


def test_an_archive_gives_the_newest_start_that_is_not_after_the_time_of_issue(lazy):
    recent = dated("2000-01-01", "2000-01-09").extremile.to_curves(window=2)
    starts = pd.date_range("2000-01-04", periods=3, freq="3D")
    forecasts = archive(starts, pd.to_timedelta(range(4), "D")).expand_dims(member=2)
    with nothing_computed():
        source = forecasts.chunk(init=1) if lazy else forecasts
        coming = source.extremile.to_curves(after=recent, horizon="3D")
    # The window that is labelled 3 January is issued as the 4th begins.
    firsts = np.array([np.nan, 0, 1, 2, 100, 101, 102, 200])[:, None] + np.arange(3)
    assert_values(coming.isel(member=1), np.where(firsts % 100 < 4, firsts, np.nan), 0)


def test_leads_of_hours_count_from_the_hour_of_their_start():
    recent = dated("2000-01-01", "2000-01-02", "6h").extremile.to_curves(window=2)
    starts = pd.date_range("2000-01-01 12:00", periods=2, freq="12h")
    forecasts = archive(starts, pd.to_timedelta(range(0, 30, 6), "h"))
    assert_values(forecasts.extremile.to_curves(after=recent, horizon=2)[:, 0], [0, 1, 100, 101])
    summed = forecasts.assign_attrs(cell_methods="lead: sum")
    assert_values(summed.extremile.to_curves(after=recent, horizon=2)[:, 0], [1, 2, 101, 102])


@pytest.mark.slow
def test_a_model_uses_what_is_ahead_says_so_and_stores_it_once(tmp_path):
    data = basin()
    known = data.map(lambda series: series.extremile.to_curves(window=10, every=2))
    y = data.flow.extremile.to_response("mean", after=known.flow, horizon=6)
    known["coming"] = data.rain.extremile.to_curves(after=known.flow, horizon=6)
    known.extremile.fit(y, **PLAIN).to_netcdf(tmp_path / "m.nc")
    model = xe.open_model(tmp_path / "m.nc")
    predictors = model._state.regression.settings.features.predictors
    assert [predictor.is_ahead for predictor in predictors] == [False, False, True]
    assert xr.load_dataset(tmp_path / "m.nc", decode_times=False).predictor_2.ndim == 1
    assert_values(model._dataset.predictor_2, known.coming, 0)
    scores = model.validate()
    assert scores.crps_skill > 0.5
    assert "observed values ahead" in repr(model)
    assert "observed values ahead" in scores.attrs["comment"]


def test_each_horizon_of_a_list_is_that_horizon_alone_and_lag_skips_steps(lazy):
    series = weather("2000", "2000-06", site=["a", "b"])
    series = series.chunk(time=50) if lazy else series
    recent = series.extremile.to_curves(window=5)
    both = series.extremile.to_response("sum", after=recent, horizon=["1D", "7D"])
    week = series.extremile.to_response("sum", after=recent, horizon=7)
    assert_close(both.sel(horizon="7D", drop=True), week)
    seventh = series.extremile.to_response("mean", after=recent, horizon=1, lag=6)
    assert_close(seventh, series.shift(time=-7).sel(time=recent.time))


@functools.cache
def fitted(statistic, sign=1):
    series = sign * river("1990", "1992-12-31")
    recent = series.extremile.to_curves(window=10, every=6)
    y = series.extremile.to_response(statistic, after=recent, horizon=[3, 1, 2])
    return recent[:90].extremile.fit(y, **PLAIN), recent[100:], y


@pytest.mark.parametrize(("statistic", "sign"), [("max", 1), ("min", -1)])
def test_answers_keep_the_order_of_their_horizons(statistic, sign):
    model, new, _ = fitted(statistic)
    apart = xr.concat([model.isel(horizon=[i]).quantile(new, 0.1) for i in range(3)], "horizon")
    assert (sign * apart.sortby("horizon").diff("horizon") < 0).any()
    for answer in (model.quantile(new, 0.1), model.predict(new, 0.9), -model.cdf(new, 8)):
        assert (sign * answer.sortby("horizon").diff("horizon") >= 0).all()
    together = model.quantile(new, 0.1)
    assert_values(np.sort(together.transpose("time", ...)), np.sort(apart.transpose("time", ...)))
    assert_close(model.quantile(new.chunk(time=30), 0.1), together)
    assert ((together.response_last_day - together.time).dt.days == together.horizon).all()


def test_sums_that_fall_are_not_sorted():
    model, new, _ = fitted("sum", -1)
    assert (model.quantile(new, 0.5).sortby("horizon").diff("horizon") < 0).all()


def test_joined_outcomes_get_their_own_dates_or_a_warning():
    series = river("1990", "1991-12-31")
    recent = series.extremile.to_curves(window=10, every=5)
    each = [series.extremile.to_response("max", after=recent, horizon=n) for n in (1, 14)]
    y = xr.concat(each, pd.to_timedelta([1, 14], "D").rename("reach"))
    answer = recent[:-9].extremile.fit(y, **PLAIN).predict(recent[-1])
    assert (answer.response_last_day - answer.time == answer.reach).all()
    with pytest.warns(xe.ExtremileWarning, match="All were dated as the first"):
        recent.extremile.fit(xr.concat(each, "part"), **PLAIN)


def test_the_fan_has_dates_and_what_came():
    import matplotlib.dates
    import matplotlib.pyplot as plt

    model, new, y = fitted("max")
    past, *_, median, came = model.plot.forecast(new[3], observed=y, ax=plt.figure().add_subplot())
    issued = matplotlib.dates.date2num(new.time.values[3]) + 1
    assert past.get_xdata()[-1] == issued
    assert_values(median.get_xdata(), issued + np.arange(4), 0)
    assert_values(median.get_ydata()[1:], model.quantile(new[3], 0.5).sortby("horizon"))
    assert_values(came.get_ydata(), y.sel(time=new.time[3]))
    plt.close("all")


def test_a_long_horizon_is_taken_in_batches(lazy):
    hourly = weather("2000", "2000-04", "h")
    recent = hourly.extremile.to_curves(window=2)
    source = hourly.chunk(time=1000) if lazy else hourly
    found = source.extremile.to_response("max", after=recent, horizon="10D")
    assert_values(found, hourly.rolling(time=240).max().shift(time=-240)[1:], 0)


def test_windows_that_cannot_fit_are_refused(monkeypatch):
    monkeypatch.setattr("xextremile._prepare.cut_windows.find_memory_limit", lambda: 1e8)
    with pytest.raises(ValueError, match=r"0.4 GB.*every="):
        weather("2000", "2002", "h").extremile.to_curves(window="150D")


@pytest.mark.slow
def test_the_command_reads_beyond_the_time_of_issue_only_what_is_ahead(command):
    data = basin()
    data.to_netcdf("obs.nc")
    assert "observed values ahead" in command(f"{COMMAND} --horizon 1D 3D --ahead rain")
    past = data.sel(time=slice("2003-03-10"))
    known = past.map(lambda series: series.extremile.to_curves(window="10D")).isel(time=[-1])
    known["rain_ahead"] = data.rain.extremile.to_curves(after=known.flow, horizon=3)
    expected = xe.open_model("m.nc").predict(known).transpose("horizon", ...).values.ravel()

    def issued(flags, name="p.nc"):
        command(f"predict m.nc {flags} -o {name}")
        return xr.load_dataset(name).extremile.transpose("horizon", ...).values.ravel()

    assert_values(issued("obs.nc --as-of 2003-03-10 --plot p.png", "week_1.nc"), expected)
    assert os.path.getsize("p.png")
    data.assign(flow=past.flow).to_netcdf("feed.nc")
    assert_values(issued("feed.nc --latest"), expected)

    past.to_netcdf("past.nc")
    forecasts = archive(
        pd.to_datetime(["2003-03-10", "2003-03-12"]), pd.to_timedelta(range(5), "D")
    )
    forecasts[0] = data.rain.sel(time=slice("2003-03-10", "2003-03-14")).values
    forecasts.to_netcdf("nwp.nc")
    assert_values(issued("past.nc --latest --ahead-file nwp.nc"), expected)
    said = command("predict m.nc past.nc --latest --ahead-file nwp.nc -o p.csv")
    assert "run that started at 2003-03-10 00:00, 1 day before the time of issue.\n" in said
    assert len(pd.read_csv("p.csv")) == 2

    issued("obs.nc --as-of 2003-04-10", "week_2.nc")
    assert "observed values ahead" in command("validate m.nc obs.nc --issued week_*.nc -o s.nc")
    assert xr.load_dataset("s.nc").n_held_out.values.tolist() == [2, 2]


@pytest.mark.slow
def test_the_command_fits_members_ahead_and_a_lag(command):
    data = basin()
    data.to_netcdf("obs.nc")
    leads = pd.to_timedelta(range(4), "D")
    truth = xr.concat([data.rain.shift(time=-n) for n in range(4)], pd.Index(leads, name="lead"))
    errors = np.random.default_rng(1).normal(0, 0.2, (3, *truth.shape))
    members = truth.expand_dims(member=3) + errors
    members.rename(time="init").to_netcdf("nwp.nc")
    flags = "--horizon 1 --response-lag 2 --ahead rain --ahead-file nwp.nc --member-dim member"
    assert "observed values" not in command(f"{COMMAND} {flags}")
    said = command("predict m.nc obs.nc --ahead-file nwp.nc --as-of 2003-03-10 -o p.nc")
    assert "run that started at 2003-03-11 00:00, at the time of issue" in said
    answer = xr.load_dataset("p.nc")
    assert answer.response_first_day == np.datetime64("2003-03-13")
    assert abs(answer.extremile.item() - data.flow.sel(time="2003-03-13")) < 0.6


@pytest.mark.parametrize(
    ("last_start", "code", "words"),
    [
        ("2000-01-10", "run_used", "2000-01-10 00:00, at the time of issue"),
        ("2000-01-08", "run_used", "2000-01-08 00:00, 2 days before"),
        ("2000-01-07", "stale_run", "2000-01-07 00:00, 3 days before"),
    ],
)
def test_a_run_is_stale_once_the_next_one_is_overdue(last_start, code, words):
    recent = dated("2000-01-01", "2000-01-09").extremile.to_curves(window=2)
    starts = pd.date_range(end=last_start, periods=3, freq="2D")
    found = curves_ahead.describe_newest_run(
        archive(starts, pd.to_timedelta(range(9), "D")), recent
    )
    assert found.code == code
    assert words in found.message


@pytest.mark.filterwarnings("ignore:The values do not add up")
@pytest.mark.parametrize(
    ("of_windows", "of_outcome", "horizon", "of_ahead", "n_steps"),
    [
        ("h", "D", 1, "h", 42),  # The windows end at 06:00, 18 hours before the outcome starts.
        ("h", "D", 1, "D", 1),
        ("D", "D", [1, 3], "6h", 12),
        ("MS", "MS", 2, "D", 62),  # July and August.
        ("MS", "MS", 2, "MS", 2),
        ("B", "B", 3, "B", 3),
        ("B", "B", 3, "D", 5),
    ],
)
def test_curves_ahead_last_until_the_outcome_ends(
    of_windows, of_outcome, horizon, of_ahead, n_steps
):
    def series(freq):
        return weather("2000", "2001", freq)

    every = 24 if of_windows == "h" else 1
    recent = series(of_windows).extremile.to_curves(window=6, every=every)[:9]
    y = series(of_outcome).extremile.to_response("max", after=recent, horizon=horizon)
    reach = curves_ahead.find_reach(y)
    assert curves_ahead.cut_ahead(series(of_ahead), recent, reach, "time").ahead.size == n_steps
    if of_ahead == "h":
        runs = archive(pd.date_range("2000", periods=9), pd.to_timedelta(range(60), "h"))
        assert curves_ahead.cut_ahead(runs, recent, reach, "time").ahead.size == n_steps


def test_one_run_may_have_its_start_as_a_scalar():
    recent = dated("2000-01-01", "2000-01-04").extremile.to_curves(window=2)[-1:]
    runs = archive(pd.date_range("2000-01-03", periods=3), pd.to_timedelta(range(4), "D"))
    coming = runs.sel(init="2000-01-04").extremile.to_curves(after=recent, horizon=2)
    assert_values(coming, [[101, 102]], 0)


def test_running_totals_are_named_even_if_lazy(lazy):
    recent = dated("2000-01-01", "2000-01-09").extremile.to_curves(window=2)
    runs = archive(pd.date_range("2000-01-01", periods=12), pd.to_timedelta(range(1, 5), "D"))
    amounts = runs.copy(data=np.random.default_rng(0).exponential(size=runs.shape))
    totals = amounts.copy(data=amounts.values.cumsum(axis=1)).assign_attrs(GRIB_stepType="accum")
    totals = totals.chunk(init=1, lead=2) if lazy else totals
    with pytest.warns(xe.ExtremileWarning, match=r"x - x.shift\(lead=1, fill_value=0\)"):
        totals.extremile.to_curves(after=recent, horizon=3)
    mended = (totals - totals.shift(lead=1, fill_value=0)).assign_attrs(totals.attrs)
    assert_values(mended.extremile.to_curves(after=recent, horizon=3), amounts[2:10, :3])


@pytest.mark.parametrize(
    ("hour", "spacing", "words"),
    [
        ("12:00", 24, "taken as calendar days, but 3 of 3 .* 12 h later"),
        ("18:00", 12, "In 3 of 3 curves ahead, .* had begun .* first 6 h"),
    ],
)
def test_steps_that_do_not_start_at_the_time_of_issue_are_named(hour, spacing, words):
    recent = dated("2000-01-01", "2000-01-04").extremile.to_curves(window=2)
    leads = pd.to_timedelta(spacing * np.arange(1, 5), "h")
    runs = archive(pd.date_range(f"2000-01-01 {hour}", periods=5), leads)
    with pytest.warns(xe.ExtremileWarning, match=words):
        runs.assign_attrs(cell_methods="lead: sum").extremile.to_curves(after=recent, horizon=2)


def test_leads_that_count_from_one_are_named():
    recent = dated("2000-01-01", "2000-01-04").extremile.to_curves(window=2)
    runs = archive(pd.date_range("2000-01-03", periods=3), pd.to_timedelta(range(1, 5), "D"))
    with pytest.warns(xe.MissingDataWarning, match="cell_methods='lead: sum'"):
        runs.extremile.to_curves(after=recent, horizon=2)
    mended = runs.assign_attrs(cell_methods="lead: sum")
    assert_values(mended.extremile.to_curves(after=recent, horizon=2)[:, 0], [0, 100, 200], 0)


def save_basins_and_their_forecasts():
    data = basin().expand_dims(site=["weir", "mill"])
    data.to_netcdf("obs.nc")
    leads = pd.Index(pd.to_timedelta(range(4), "D"), name="lead")
    runs = xr.concat([data.rain.shift(time=-n) for n in range(4)], leads).rename(time="init")
    runs.to_netcdf("nwp.nc")
    return data, runs


@pytest.mark.slow
def test_a_model_of_forecasts_does_not_read_what_was_observed_unasked(command):
    data, _ = save_basins_and_their_forecasts()
    command(f"{COMMAND} --horizon 1 --ahead rain --ahead-file nwp.nc")
    for line in (
        "predict m.nc obs.nc --as-of 2003-03-10",
        "validate m.nc obs.nc --years 2003 2003",
    ):
        assert "--ahead-file" in command(f"{line} -o out.nc", status=1)
        assert "know the future" in command(f"{line} --ahead-file obs.nc -o out.nc")
        assert "know the future" not in command(f"{line} --ahead-file nwp.nc -o out.nc")
    known = data.map(lambda series: series.extremile.to_curves(window="10D")).isel(time=[-9])
    known["rain_ahead"] = data.rain.extremile.to_curves(after=known.flow, horizon=1)
    with pytest.warns(xe.NotHeldOutWarning, match="know the future"):
        xe.open_model("m.nc").predict(known)


@pytest.mark.slow
def test_a_station_that_the_forecasts_lack_costs_only_its_own_answer(command):
    _, runs = save_basins_and_their_forecasts()
    command(f"{COMMAND} --horizon 1 --ahead rain --ahead-file nwp.nc")
    line = "predict m.nc obs.nc --as-of 2003-03-10"
    command(f"{line} --ahead-file nwp.nc -o all.nc")
    runs.sel(site=["mill"], init="2003-03-11").to_netcdf("today.nc")
    said = command(f"{line} --ahead-file today.nc -o some.nc", status=3)
    assert "There is none for site=weir" in said
    whole, part = (xr.load_dataset(name).extremile for name in ("all.nc", "some.nc"))
    assert_close(part, whole.where(whole.site == "mill"))


@pytest.mark.slow
def test_forecasts_are_not_scored_against_another_models_outcomes(command):
    basin().to_netcdf("obs.nc")
    command(f"{COMMAND} --horizon 2")
    others = {"lag": "--response-lag 2", "mean": "--response-statistic mean", "old": "--every 4D"}
    for name, flags in others.items():
        command(f"{COMMAND} --horizon 2 {flags} -o {name}.nc")
        command(f"predict {name}.nc obs.nc --as-of 2003-03-10 -o by_{name}.nc")
    line = "validate m.nc obs.nc -o s.nc --issued"
    assert "is 2003-03-13, and not 2003-03-11" in command(f"{line} by_lag.nc", status=1)
    assert "Unless that is the same outcome" in command(f"{line} by_mean.nc")
    assert "Unless that is the same outcome" not in command(f"{line} by_old.nc")

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import dated, nothing_computed

LENGTHS = {"standard": 366, "noleap": 365, "360_day": 360, "all_leap": 366, "julian": 366}


def cut(series, lazy, *arguments, **options):
    with nothing_computed():
        series = series.chunk(time=100) if lazy else series
        curves = series.extremile.to_curves("time", *arguments, **options)
    assert (curves.chunks is not None) == lazy
    return curves.compute()


@pytest.mark.parametrize(("calendar", "length"), LENGTHS.items())
def test_dates_line_up_and_the_rest_is_nan(calendar, length, lazy):
    series = dated("2003-02-10", "2005-11-20", calendar=calendar).drop_isel(time=[40, 41, 500])
    curves = cut(series, lazy)
    assert dict(curves.sizes) == {"year": 3, "dayofyear": length}
    assert (curves.name, curves.attrs) == ("tas", {"units": "K"})
    np.testing.assert_array_equal(curves.values[curves.notnull()], series)
    month_and_day = curves - 10000 * curves.year
    np.testing.assert_array_equal(month_and_day.min("year"), month_and_day.max("year"))


def test_the_leap_day_has_its_own_place(lazy):
    curves = cut(dated("2003-01-01", "2004-12-31"), lazy).sel(dayofyear=[60, 61])
    np.testing.assert_array_equal(curves, [[np.nan, 20030301], [20040229, 20040301]])


@pytest.mark.parametrize("calendar", LENGTHS)
def test_a_winter_runs_across_new_year(calendar, lazy):
    series = dated("2001-01-01", "2003-12-30", calendar=calendar)
    curves = cut(series, lazy, season="DJF")
    assert curves.year.values.tolist() == [2000, 2001, 2002, 2003]
    assert (curves.dayofyear.diff("dayofyear") == 1).all()
    winter = curves.sel(year=2001).dropna("dayofyear")
    np.testing.assert_array_equal(winter, series.sel(time=slice("2001-12", "2002-02")))


def test_monthly_data_and_a_start_month(lazy):
    curves = cut(dated("2000-10-01", "2002-08-01", "MS"), lazy, start_month=10)
    assert curves.month.values.tolist() == list(range(10, 22))
    np.testing.assert_array_equal(curves[:, [0, -1]], [[20001001, 20010901], [20011001, np.nan]])


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_one_curve_a_day(calendar, lazy):
    series = dated("2001-02-27T06", "2001-03-25T12", "3h", calendar)
    curves = cut(series, lazy, "day")
    assert curves.dims == ("date", "hour")
    assert curves.hour.values.tolist() == list(range(0, 24, 3))
    np.testing.assert_array_equal(curves.values.ravel(), [np.nan] * 2 + [*series] + [np.nan] * 3)


def test_other_dims_and_shuffled_times(lazy):
    series = dated("2001-01-01", "2002-12-31") * xr.DataArray([1, 2], {"lat": [5, 6]})
    shuffled = series.isel(time=np.random.default_rng(0).permutation(730)).T
    xr.testing.assert_equal(cut(shuffled, lazy).transpose(..., "lat"), cut(series, lazy))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "week"}, "season='DJF'"),
        ({"period": "day"}, "one value a day"),
        ({"season": "J"}, "only one run"),
        ({"season": "JJA", "start_month": 6}, "Leave start_month out"),
        ({"start_month": 13}, "1 to 12"),
        ({"dim": "step"}, "name the time dim"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        dated("2001-01-01", "2002-12-31").extremile.to_curves(**options)


def test_duplicate_times_are_named():
    with pytest.raises(ValueError, match="duplicate labels: 2001-01-02"):
        dated("2001-01-01", "2001-03-01").isel(time=[0, 1, 1, 2]).extremile.to_curves()


@pytest.mark.parametrize(
    ("season", "first", "last"),
    [
        ([3], "2001-03-01", "2001-03-31"),
        (3, "2001-03-01", "2001-03-31"),
        ([1, 12], "2001-12-01", "2002-01-31"),
        (("06-15", "08-25"), "2001-06-15", "2001-08-25"),
        (("11-20", "03-10"), "2001-11-20", "2002-03-10"),
        (("06-15", "06-14"), "2001-06-15", "2002-06-14"),
    ],
)
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_season_as_months_or_dates(season, first, last, calendar):
    series = dated("2000-01-01", "2003-12-31", calendar=calendar)
    curve = cut(series, False, season=season).sel(year=2001)
    np.testing.assert_array_equal(curve.dropna("dayofyear"), series.sel(time=slice(first, last)))
    assert curve.isnull().sum() <= 1


@pytest.mark.parametrize("season", [[1, 3], [0], [3, 3], ("02-31", "03-05"), ("06-15",), [], 1.5])
def test_bad_seasons(season):
    with pytest.raises(ValueError, match=r"season|consecutive"):
        dated("2001-01-01", "2002-12-31").extremile.to_curves(season=season)


def test_a_season_filters_daily_curves():
    curves = cut(dated("2001-01-01", "2002-12-31T18", "6h"), False, "day", season=[1, 7])
    assert curves.sizes["date"] == 4 * 31
    assert set(curves.date.dt.month.values) == {1, 7}


def restarting(step):
    """As satellite composites, which start again on 1 January."""
    days = pd.date_range("1980", "1999-12-31")
    return days[(days.day_of_year - 1) % step == 0]


COARSE = {f"{n} days": pd.date_range("1980", "1999-12-31", freq=f"{n}D") for n in (5, 7, 8, 16)}
COARSE |= {f"{n} days from New Year": restarting(n) for n in (8, 16)}
COARSE["business days"] = pd.bdate_range("1980", "1999-12-31")
COARSE["thirds of months"] = restarting(1)[restarting(1).day.isin([1, 11, 21])]


@pytest.mark.slow
@pytest.mark.parametrize("times", COARSE.values(), ids=COARSE)
@pytest.mark.parametrize("season", [None, "MAM", "DJF"])
def test_coarse_series_keep_their_step(times, season):
    series = xr.DataArray(np.arange(len(times)), {"time": times})
    curves = cut(series, False, season=season).sel(year=slice(1980, 1998))
    assert curves.notnull().all()
    assert (curves.diff("dayofyear") == 1).all()
    firsts = times[curves.values[:, 0].astype(int)]
    month = {None: 1, "MAM": 3, "DJF": 12}[season]
    starts = pd.DatetimeIndex([f"{year}-{month}-01" for year in curves.year.values])
    np.testing.assert_array_equal(firsts, times[times.searchsorted(starts)])

    noise = series.copy(data=np.random.default_rng(0).normal(size=len(times)))
    training = cut(noise, False, season=season).sel(year=curves.year)
    model = training.extremile.fit(training.mean("dayofyear"), 0.5)
    one_season = noise.sel(time=slice(f"1991-{month}", f"{1992 if month == 12 else 1991}"))
    alone = model.predict(cut(one_season, False, season=season).sel(year=1991))
    assert alone == pytest.approx(model.predict(training.sel(year=1991)).item())


@pytest.mark.parametrize(("zone", "offset"), [("Europe/Berlin", 1), ("Australia/Sydney", 10)])
def test_zoned_hours_are_in_standard_time(zone, offset):
    times = pd.date_range("2021-01-01", "2021-12-31", freq="h", tz=zone)
    series = xr.DataArray((times.tz_convert("UTC").hour + offset) % 24, {"time": times})
    curves = cut(series, False, "day")[1:-2]
    np.testing.assert_array_equal(curves, curves.hour.broadcast_like(curves))


def test_zoned_dates_stay_on_their_day():
    series = dated("2001-01-01", "2002-12-31")
    zoned = series.assign_coords(time=series.get_index("time").tz_localize("Europe/Berlin"))
    xr.testing.assert_identical(cut(zoned, False), cut(series, False))


@pytest.mark.parametrize("minute", [0, 30])
def test_hours_stored_as_float32_days(minute):
    series = dated(f"2010-01-01T00:{minute:02}", "2010-02-01", "h")
    origin, day = np.datetime64("1850-01-01", "us"), np.timedelta64(86400_000_000, "us")
    days = ((series.time.values - origin) / day).astype("float32").astype(float)
    ragged = series.assign_coords(time=origin + days * day)
    xr.testing.assert_equal(cut(ragged, False, "day"), cut(series, False, "day"))


def test_a_time_dim_by_another_name():
    series = dated("2001-01-01", "2002-12-31")
    xr.testing.assert_equal(
        series.rename(time="valid_time").extremile.to_curves(), cut(series, False)
    )


@pytest.mark.parametrize("where", ["attrs", "encoding"])
def test_bounds_that_cannot_be_read_give_a_warning(where):
    series = dated("2001-01-01", "2002-12-31", "MS")
    getattr(series.time, where)["bounds"] = "time_bnds"
    with pytest.warns(UserWarning, match="open_series"):
        series.extremile.to_curves()

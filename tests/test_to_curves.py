import numpy as np
import pytest
import xarray as xr
from cases import nothing_computed

LENGTHS = {"standard": 366, "noleap": 365, "360_day": 360, "all_leap": 366, "julian": 366}


def dated(start, end, freq="D", calendar="standard"):
    """A series whose values spell their dates, such as 20040229."""
    time = xr.date_range(
        start, end, freq=freq, calendar=calendar, use_cftime=calendar != "standard"
    )
    values = np.asarray(time.year * 10000 + time.month * 100 + time.day + time.hour / 100)
    return xr.DataArray(values, {"time": time}, name="tas", attrs={"units": "K"})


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

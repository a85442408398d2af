import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import SUMMER, assert_close, dated, nothing_computed, weather

import xextremile as xe


def response(series, statistic, of="MAM", **options):
    return series.extremile.to_response(statistic, series.extremile.to_curves(season=of), **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*The season overlaps the end of")
@pytest.mark.parametrize(
    ("of", "season", "lag", "first", "last"),
    [
        ("MAM", "JJA", 0, 20010601, 20010831),
        ("MAM", "JJA", 2, 20030601, 20030831),
        ("OND", "JFM", 0, 20020101, 20020331),
        ("MAM", "MJJ", 0, 20020501, 20020731),
        ("DJF", "MAM", 0, 20020301, 20020531),
        ("DJF", [2], 0, 20030201, 20030228),
        ("SON", "DJF", 0, 20011201, 20020228),
        ("MAM", None, 0, 20020301, 20020531),
        (None, None, 0, 20020101, 20021231),
        (("05-01", "06-14"), ("06-15", "08-25"), 0, 20010615, 20010825),
        (("05-01", "06-15"), ("06-15", "08-25"), 0, 20020615, 20020825),
    ],
)
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.filterwarnings("ignore:The season overlaps the end")
def test_the_first_period_after_the_curve(of, season, lag, first, last, calendar):
    series = dated("2000-01-01", "2004-12-31", calendar=calendar)
    ends = [response(series, end, of, season=season, lag=lag) for end in ("min", "max")]
    assert [end.sel(year=2001) for end in ends] == [first, last]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*The values do not add up")
@pytest.mark.parametrize("statistic", ["max", "min", "mean", "sum"])
@pytest.mark.parametrize("freq", ["D", "6h", "MS", "7D", "B"])
@pytest.mark.filterwarnings("ignore:The values do not add up")
def test_it_agrees_with_groupby(statistic, freq, lazy):
    series = weather(end="1984-12-31", freq=freq, site=[4, 5])
    expected = getattr(series[series.time.dt.season == "JJA"].groupby("time.year"), statistic)()
    if (freq, statistic) == ("MS", "mean"):  # Months count by their length.
        total = (series * series.time.dt.days_in_month)[series.time.dt.season == "JJA"]
        expected = total.groupby("time.year").sum() / 92
    with nothing_computed():
        found = response(series.chunk(time=200) if lazy else series, statistic, season="JJA")
    assert_close(found, expected)


def test_daily_curves_get_the_next_day():
    hours = dated("2001-05-29", "2001-06-03T12", "6h")
    curves = hours.extremile.to_curves(period="day")
    found = hours.extremile.to_response("min", after=curves)
    np.testing.assert_array_equal(found, [20010530, 20010531, 20010601, 20010602, np.nan, np.nan])
    days = dated("2001-05-29", "2001-06-03")
    found = days.extremile.to_response("max", after=curves, season=[6], lag=1)
    np.testing.assert_array_equal(found, [np.nan, 20010601, 20010602, 20010603, np.nan, np.nan])


def test_curves_that_were_cut_further_or_labelled_by_hand():
    series = dated("1950-01-01", "1953-12-31")
    early = series.extremile.to_curves().sel(dayofyear=slice(1, 100))
    assert series.extremile.to_response("min", early, season="MJJ")[0] == 19500501
    monthly = xe.datasets.el_nino().sst[:3, :8]
    assert series.extremile.to_response("min", monthly, season="DJF")[1] == 19511201
    with pytest.raises(ValueError, match="as to_curves labels them"):
        series.extremile.to_response("min", monthly.rename(month="m"))


@pytest.mark.filterwarnings("ignore:.*The values do not add up")
@pytest.mark.parametrize("freq", ["D", "6h", "7D", "MS"])
@pytest.mark.filterwarnings("ignore:The values do not add up")
def test_a_period_that_the_series_does_not_cover_is_nan(freq):
    series = weather(end="1983-12-31", freq=freq)
    assert response(series[series.time.dt.month <= 7], "max", season="JJA").isnull().all()
    stops = "1983-07-31" if freq == "MS" else "1983-08-23"
    found = response(series.sel(time=slice(stops)), "max", season="JJA")
    assert found.isnull().values.tolist() == [False, False, False, True]


@pytest.mark.parametrize("absent", [False, True])
def test_gaps_in_a_period(absent):
    series = weather(end="1982-12-31")
    series.loc["1980-07-04"] = series.loc["1981-07-01":"1981-07-10"] = np.nan
    series = series.dropna("time") if absent else series
    assert response(series, "sum", season="JJA").isnull().values.tolist() == [True, True, False]
    assert response(series, "max", season="JJA").isnull().values.tolist() == [False, True, False]


def test_a_series_too_coarse_for_the_period():
    curves = weather().extremile.to_curves(season="MAM")
    with pytest.raises(ValueError, match="cut through a month"):
        weather(freq="MS").extremile.to_response("max", curves, season=("06-15", "08-25"))
    with pytest.raises(ValueError, match="value every 365 days"):
        weather(freq="YS-JUL").extremile.to_response("max", curves, season="JJA")


@pytest.mark.parametrize(
    ("freq", "units", "amount"),
    [
        ("D", "mm/day", "mm"),
        ("D", "mm d**-1", "mm"),
        ("D", "kg m-2 s-1", "86400 kg m-2"),
        ("6h", "mm h-1", "6 mm"),
        ("D", "W m-2", "86400 J m-2"),
        ("D", "mm", "mm"),
        ("MS", "mm month-1", "mm"),
    ],
)
def test_the_sum_of_a_rate_is_an_amount(freq, units, amount):
    series = weather(end="1982", freq=freq).assign_attrs(units=units)
    assert response(series, "sum", season="JJA").units == amount
    assert response(series, "mean", season="JJA").units == units


@pytest.mark.slow
def test_the_command_pairs_as_python_does_and_says_how(command):
    series = weather()
    series.to_netcdf("in.nc")
    flags = SUMMER.replace("MAM", "10 11 12").replace("JJA", "01-01 03-31")
    printed = command(f"fit in.nc {flags} -o same.nc")
    assert "add --response-after" in printed
    assert "1998-10-01 to 1998-12-31 goes with the max of tas over 1998-01-01 to 1998-03" in printed

    printed = command(f"fit in.nc {flags} --response-lag 1 --years 1981 1995 -o m.nc")
    assert "warning" not in printed
    pair = "1994-10-01 to 1994-12-31 goes with the max of tas over 1996-01-01 to 1996-03-31"
    assert pair in printed
    assert pair in xr.load_dataset("m.nc").xextremile_pair
    curves = series.extremile.to_curves(season="OND")
    y = series.extremile.to_response("max", curves, season="JFM", lag=1)
    model = curves.sel(year=slice(1981, 1995)).extremile.fit(y, [0.8])
    assert_close(xe.open_model("m.nc").fitted, model.fitted)

    printed = command("predict m.nc in.nc --years 1999 1999 --cdf 287 288 -o out.nc")
    assert "1999 is for the max of tas over 2001-01-01 to 2001-03-31" in printed
    written = xr.load_dataset("out.nc")
    assert written.response_last_day.values == np.datetime64("2001-03-31")
    assert_close(written.cdf, model.cdf(curves.sel(year=[1999]), [287.0, 288.0]))


def test_a_response_with_one_value_a_year(command):
    weather().to_netcdf("in.nc")
    times = pd.date_range("1980-02-01", periods=21, freq="12MS")
    xr.DataArray(times.year + 0.0, {"time": times}, name="y").to_netcdf("y.nc")
    line = "fit in.nc --curves tas --season OND --response y --response-file y.nc --tau 0.5 -o m.nc"
    for flag, later in {"": 0, "--response-after": 1}.items():
        assert ("add --response-after" in command(f"{line} {flag}")) == (not flag)
        stored = xr.load_dataset("m.nc")
        assert (stored.response == stored.year + later).all()


def test_max_missing_does_not_loosen_the_response(command):
    series = weather()
    series.loc["1985-07-01":"1985-07-20"] = np.nan
    series.to_netcdf("in.nc")
    command(f"fit in.nc {SUMMER} --max-missing 0.9 -o m.nc")
    assert xr.load_dataset("m.nc").response.sel(year=1985).isnull()

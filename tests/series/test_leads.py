"""Each lead of a hindcast covers a period, however it is written."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xextremile as xe

CALENDARS = "standard", "noleap", "360_day", "all_leap", "julian"
MONTHS, FROM_GRIB = {"units": "months"}, {"GRIB_dataType": "fcmean"}
DAYS = pd.date_range("1999", "2004-12-31")
DAILY = xr.DataArray(np.random.default_rng(0).normal(size=len(DAYS)), {"time": DAYS})


def starts_on(*dates):
    return pd.to_datetime([f"{year}-{date}" for year in range(1999, 2004) for date in dates])


def hindcast(starts, leads, name="step", lead_attrs=None, attrs=None):
    leads = np.asarray(leads) if lead_attrs is not None else pd.to_timedelta(leads, "D").values
    coords = {"init": starts, name: (name, leads, lead_attrs)}
    return xr.DataArray(np.zeros((len(starts), len(leads))), coords, attrs=attrs)


def paired(forecasts, daily=DAILY, **options):
    with warnings.catch_warnings(action="error"):
        return daily.extremile.to_response("mean", after=forecasts, **options)


# Leads for the start's own month and the next two, with the lead_marks that they need.
IN_MONTHS = {
    "starts": ("lead", [0, 1, 2], MONTHS, None),
    "middles": ("L", [0.5, 1.5, 2.5], MONTHS | {"pointwidth": 1.0}, None),
    "ends": ("lead", [1, 2, 3], MONTHS, "end"),
    "numbers": ("forecastMonth", [1, 2, 3], {}, None),
}


@pytest.mark.parametrize("seed", range(24))
def test_any_way_to_write_a_month_gives_the_mean_of_its_days(seed):
    rng, (name, leads, attrs, marks) = np.random.default_rng(seed), [*IN_MONTHS.values()][seed % 4]
    time = xr.date_range("1999", "2005", calendar=rng.choice(CALENDARS), use_cftime=True)
    daily = xr.DataArray(rng.normal(size=len(time)), {"time": time})
    starts, lead = starts_on(f"{rng.integers(1, 13)}-01"), int(rng.integers(3))
    forecasts = hindcast(starts, leads, name, attrs)
    if rng.random() < 0.5:
        y = paired(forecasts.isel({name: lead}), daily, lead_marks=marks)
    else:
        y = paired(forecasts, daily, lead_marks=marks).isel({name: lead})
    for start, value in zip(starts + pd.DateOffset(months=lead), y.values, strict=True):
        days = [(t.year, t.month) == (start.year, start.month) for t in time]
        assert value == pytest.approx(daily.values[days].mean())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_durations_that_lead_to_months_give_those_months(seed):
    """One list has the leads of all starts, which may be late in the month, or in a leap year."""
    rng, marks = np.random.default_rng(seed), [None, "start", "middle", "end"][seed % 4]
    month, share = rng.integers(1, 13), {"start": 0, "middle": 0.5}.get(marks, 1)
    starts = starts_on(*(f"{month}-{day:02}" for day in rng.choice([1, 9, 25], 2, replace=False)))
    wanted = {}
    for start in starts:
        for count in range(1, 4):
            period = start.to_period("M") + count
            days = (period.start_time - start).days + share * period.days_in_month
            wanted[start, days] = period
    leads = sorted({days for _, days in wanted})
    forecasts = hindcast(starts, leads, attrs=FROM_GRIB if marks is None else None)
    y = paired(forecasts, lead_marks=marks)
    for (start, days), period in wanted.items():
        value = y.sel(init=start)[leads.index(days)]
        assert value == pytest.approx(DAILY.sel(time=str(period)).mean())


@pytest.mark.parametrize(
    ("leads", "lead_attrs", "attrs", "marks", "days"),
    [
        ([1, 3, 7], None, None, None, [(1, 2), (3, 4), (7, 8)]),
        ([1, 3, 7], None, {"GRIB_stepType": "accum"}, None, [(0, 1), (1, 3), (3, 7)]),
        ([7, 14], None, None, "end", [(0, 7), (7, 14)]),
        ([3.5, 10.5], None, None, None, [(0, 7), (7, 14)]),
        ([24, 48], {"units": "hours"}, {"cell_methods": "step: sum"}, None, [(0, 1), (1, 2)]),
        ([1, 3], {"units": "pentads"}, None, None, [(5, 10), (15, 20)]),
        ([0, 92], None, None, None, [(0, 92), (92, 184)]),
        ([30, 60, 90], None, None, "end", [(0, 30), (30, 60), (60, 90)]),
    ],
)
def test_each_lead_gets_its_own_days(leads, lead_attrs, attrs, marks, days):
    y = paired(hindcast(starts_on("05-01"), leads, "step", lead_attrs, attrs), lead_marks=marks)
    since = DAILY.sel(time=slice("1999-05-01", None))
    np.testing.assert_allclose(y[0], [since[first:after].mean() for first, after in days])


@pytest.mark.parametrize("leads", [[31, 61, 92], [30, 60, 90], [15, 45, 76]])
def test_month_long_durations_without_a_zero_ask_what_they_mark(leads):
    with pytest.warns(xe.ExtremileWarning, match="was taken as 1999-0[56].*lead_marks"):
        DAILY.extremile.to_response("mean", after=hindcast(starts_on("05-01"), leads))


def test_leads_that_do_not_show_their_length_are_doubted():
    weeks = hindcast(starts_on("05-01"), [3.5, 10.5])
    with pytest.warns(xe.ExtremileWarning, match="pair all the leads first"):
        DAILY.extremile.to_response("mean", after=weeks.isel(step=1))
    seasons = hindcast(starts_on("05-01"), [3, 6], "lead", MONTHS)
    with pytest.warns(xe.ExtremileWarning, match="pointwidth"):
        DAILY.extremile.to_response("mean", after=seasons, lead_marks="end")
    seasons.lead.attrs["pointwidth"] = 3
    expected = DAILY.sel(time=slice("1999-05", "1999-07")).mean()
    assert paired(seasons, lead_marks="end")[0, 0] == pytest.approx(expected)

"""Short records, closed seasons, dependent years and far answers: each is right, or is named."""

import format_4_queries
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import walks
from scipy.signal import lfilter

import xextremile as xe

BEYOND = pytest.mark.filterwarnings("ignore:.*lie outside the training data")


def red_noise(time, memory=0.8, seed=0, sites=1):
    shocks = np.random.default_rng(seed).normal(size=(sites, len(time)))
    values = lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)
    return xr.DataArray(20 + values, {"time": time}, ("site", "time"))


@pytest.mark.filterwarnings("ignore:The samples span")
@pytest.mark.parametrize("years", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_noise_has_no_skill_in_a_short_record(years):
    time = pd.date_range("2015", periods=365 * years)
    noise = red_noise(time, 0, seed=1, sites=5).extremile.to_curves(window=5, every=3)
    y = red_noise(time, sites=5).extremile.to_response("max", after=noise, horizon=3)
    skill = noise.extremile.fit(y, method="auto").validate().crps_skill
    assert abs(skill.mean()) < 0.05


@BEYOND
@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
def test_a_gauge_that_closes_for_the_winter_beside_one_that_does_not():
    flow = red_noise(pd.date_range("2000", "2007-12-31"), sites=2)
    is_open = (flow.site == 0) | flow.time.dt.month.isin(range(4, 11))
    recent = flow.where(is_open).extremile.to_curves(window=10, every=5)
    y = flow.where(is_open).extremile.to_response("max", after=recent, horizon=5)
    model = recent.extremile.fit(y, method="auto")
    new = red_noise(pd.date_range("2010", "2010-07-15"), seed=1, sites=2)
    new = new.extremile.to_curves(window=10)
    model.quantile(new.sel(time="2010-07-15"), q=0.5)
    with pytest.warns(xe.ExtrapolationWarning, match="1 of 2 .* time of year"):
        median = model.quantile(new.sel(time="2010-01-20"), q=0.5)
    assert abs(median - 20).max() < 3


@BEYOND
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize("ask", ["predict", "derivative"])
def test_an_answer_far_beyond_training_is_named_for_any_method(fit, ask, lazy):
    curves, y = walks(40)
    model = fit(curves, curves.mean("day") + 0.01 * y)
    with pytest.warns(xe.ExtrapolationWarning, match="far beyond"):
        getattr(model, ask)(curves[:2] + 300).compute()


@pytest.mark.filterwarnings("ignore::xextremile.ExtremileWarning")
def test_a_saved_models_far_answers_are_named_by_its_chances_and_by_the_command(command):
    path = format_4_queries.FOLDER / "scale.nc"
    new = xr.load_dataset(format_4_queries.FOLDER / "scale_new.nc").drop_vars("observed")
    new["trend"] = new.trend - 40
    with pytest.warns(xe.ExtrapolationWarning, match="far beyond"):
        xe.open_model(path).cdf(new, at=1)
    new.to_netcdf("new.nc")
    assert "far beyond" in command(f"predict {path} new.nc -o out.nc")


@pytest.mark.parametrize("ask", ["interval", "compare"])
def test_dependent_years_are_named_unless_a_gap_allows_for_them(ask):
    years = {"year": np.arange(1940, 2020)}
    causes = xr.Dataset({"warming": xr.DataArray(np.linspace(0, 1, 80), years)})
    shocks = xr.DataArray(np.random.default_rng(0).normal(size=80), years)
    red = shocks.copy(data=lfilter([1], [1, -0.7], shocks))
    worlds = [xr.Dataset({"warming": value}) for value in (0.9, 0.2)][: 1 + (ask == "compare")]

    def answer(noise, **options):
        effects = {"warming": "shift"}
        model = causes.extremile.fit(
            causes.warming + noise, method="auto", effects=effects, **options
        )
        return getattr(model, ask)(*worlds)

    answer(shocks)
    answer(red, gap=5)
    with pytest.warns(xe.NotHeldOutWarning, match="correlate at 0.[5-8].*gap="):
        answer(red)


@BEYOND
@pytest.mark.parametrize("swing", [0, 1])
def test_an_effect_that_changes_with_the_season_is_named(swing, recwarn):
    time = pd.date_range("1990", "2009-12-31")
    series = red_noise(time, 0.3)[0]
    warming = series.copy(data=np.linspace(0, 2, time.size))
    series = series + warming * (1 + swing * np.cos(2 * np.pi * time.day_of_year.values / 365.25))
    recent = red_noise(time, seed=1)[0].extremile.to_curves(window=5, every=10)
    y = series.extremile.to_response("mean", after=recent, horizon=5)
    causes = xr.Dataset({"recent": recent, "warming": warming.sel(time=recent.time)})
    model = causes.extremile.fit(y, method="auto", effects={"warming": "shift"})
    now = 0.999 * causes.isel(time=-20)
    model.compare(now, now.assign(warming=now.warming - 1))
    assert any("changes with the time of year" in str(w.message) for w in recwarn) == bool(swing)


@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
@pytest.mark.parametrize(("sign", "bounds"), [(1, (0, None)), (-1, (None, 0))])
def test_a_shift_that_would_pass_a_bound_is_named(sign, bounds):
    warming = xr.DataArray(np.linspace(0, 1, 70), {"year": 1950 + np.arange(70)})
    noise = 0.35 * np.random.default_rng(0).normal(size=70)

    def fit(y):
        y = sign * y.where(y.year != 1960)
        causes = xr.Dataset({"warming": warming})
        return causes.extremile.fit(y, method="auto", effects={"warming": "shift"}, bounds=bounds)

    fit(2 + 5 * warming + noise)  # A true shift may be far larger than the distance to the bound.
    with pytest.warns(xe.MethodWarning, match="past its bound.*'scale' effect"):
        fit(np.exp(1.2 * warming + noise))

"""Scoring a fit on data that came later."""

import numpy as np
import pytest
import xarray as xr
from cases import DIMS, ESTIMATORS, assert_close, assert_values, nothing_computed, walks, weather
from scores import probability

import xextremile as xe

P = (np.arange(2000) + 0.5) / 2000


def split():
    curves, y = walks(70, lat=3)
    return curves[:40], y, curves[40:]


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize("method", ["auto", "location_scale"])
def test_scores_are_those_of_a_plain_calculation(method):
    past, y, new = split()
    model = past.extremile.fit(y, [0.1, 0.9], method=method, **DIMS)
    scores, outcomes, members = model.score(new, y, at=[0]), y[40:], model.quantile(new, P)
    crps = probability.crps_for_ensemble(members, outcomes, "quantile", preserve_dims=["lat"])
    plain = probability.crps_for_ensemble(
        y[:40].rename(year="old"), outcomes, "old", preserve_dims=["lat"]
    )
    assert_close(scores.crps, crps, 0.01)
    assert_close(1 - scores.crps_skill, crps / plain, 0.01)
    assert_close(scores.exceedance, (outcomes > model.predict(new)).mean("year"))
    assert_close(scores.pit, model.cdf(new, outcomes), 0.05)

    terciles = model.terciles(new)
    came = np.array([outcomes <= terciles.lower_edge, outcomes <= terciles.upper_edge])
    ours, even = terciles.values[:2].cumsum(axis=0), np.reshape([1 / 3, 2 / 3], (2, 1, 1))
    ratio = ((ours - came) ** 2).sum(axis=(0, 1)) / ((even - came) ** 2).sum(axis=(0, 1))
    assert_values(scores.rps_skill, 1 - ratio)
    assert set(scores) == set(model.validate(at=0))
    assert "training samples" in scores.crps_skill.reference


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_it_is_lazy_and_goes_by_labels(method):
    past, y, new = split()
    model = ESTIMATORS[method](past, y, 0.8, **DIMS)
    with nothing_computed():
        lazy = model.score(
            new.chunk(year=7, lat=2), y[:65].isel(year=slice(None, None, -1), lat=[2, 0, 1])
        )
    assert (lazy.n_held_out == 25).all()
    assert_close(lazy.quantile_skill, model.score(new[:25], y).quantile_skill)


def test_a_climatology_is_scored_too():
    y = split()[1]
    scores = y[:40].extremile.climatology(sample_dim="year").score(None, y[40:])
    assert (scores.n_held_out == 30).all()
    assert abs(scores.crps_skill).max() < 0.05


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_training_samples_and_other_periods_are_warned_of():
    tas = weather(end="2009-12-31")
    spring = tas.extremile.to_curves(season="MAM")
    summer, autumn = (
        tas.extremile.to_response("max", after=spring, season=s) for s in ("JJA", "SON")
    )
    model = spring[:20].extremile.fit(summer, method="auto")
    with pytest.warns(xe.NotHeldOutWarning, match="2 of the scored samples"):
        model.score(spring[18:] + 0.01, summer)
    with pytest.warns(xe.ExtremileWarning, match="2000-09-01.*not 2000-06-01"):
        model.score(spring[20:], autumn)
    past, y, _ = split()
    with pytest.warns(xe.NotHeldOutWarning, match="3 of the scored samples"):
        past.extremile.fit(y, **DIMS).score(past[:3], y)


def test_bad_outcomes_are_refused():
    past, y, new = split()
    model = past.extremile.fit(y, **DIMS)
    for observed, words in [
        (y.assign_attrs(units="m"), "units of observed"),
        (y[:40], "share no 'year'"),
        (y.isel(lat=0, drop=True), "needs those of the new samples"),
        (xr.where(y > 1, 1e20, y), "fill values"),
    ]:
        with pytest.raises(ValueError, match=words):
            model.score(new, observed)


def test_training_years_are_named_when_lazy_or_revised():
    curves, y = walks(40)
    model = curves[:30].extremile.fit(y)
    with pytest.warns(xe.NotHeldOutWarning, match="2 of the scored samples"):
        model.score((curves[28:] + 1e-3).assign_attrs(curves.attrs).chunk(), y)


def test_the_command_names_training_samples_that_have_no_dates(command):
    curves, y = walks(40)
    data = xr.Dataset({"x": curves, "y": y}).drop_vars("year").rename(year="case")
    data.isel(case=slice(30)).to_netcdf("past.nc")
    data.isel(case=slice(27, None)).to_netcdf("later.nc")
    command("fit past.nc --curves x --response y -o model.nc")
    assert "3 of the scored samples" in command("validate model.nc later.nc -o scores.nc")

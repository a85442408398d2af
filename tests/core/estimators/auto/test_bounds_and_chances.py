"""Bounds that y stays off, and chances that follow their predictors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_values, walks
from scipy import special, stats

import xextremile as xe

# These tests ask at and beyond the edge of training on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")


def one_covariate(values, name="x"):
    return xr.Dataset({name: ("case", values)}, {"case": np.arange(len(values))})


@pytest.mark.parametrize("side", [1, -1])
def test_low_flows_are_near_the_truth_and_their_bands_stay_off_the_bound(side):
    truth = stats.gamma(2)
    y = xr.DataArray(side * truth.rvs((40, 150), random_state=3), dims=("year", "site"))
    bounds = (0, None) if side > 0 else (None, 0)
    model = y.extremile.climatology(sample_dim="year", bounds=bounds)
    q = np.array([0.1, 0.01])
    asked = q if side > 0 else 1 - q
    chances = truth.cdf(side * model.quantile(q=asked)).mean(axis=1)
    np.testing.assert_allclose(chances, q, atol=0.012)
    band = side * model.isel(site=slice(10)).interval(q=asked, n_resamples=50).to_dataarray()
    assert band.min() > 0


def test_a_bound_leaves_the_other_tail_as_it_is():
    y = xr.DataArray(np.random.default_rng(0).lognormal(size=50), dims="year")
    free = y.extremile.climatology(bounds=(None, None)).quantile(q=[0.9, 0.99])
    assert_values(y.extremile.climatology(bounds=(0, None)).quantile(q=[0.9, 0.99]), free)


def test_rounded_low_flows_never_round_to_zero():
    flows = np.random.default_rng(1).lognormal(-3, 0.7, 40).round(2).clip(0.01)
    model = xr.DataArray(flows, dims="year").extremile.climatology(bounds=(0, None))
    assert model.quantile(q=0.002).item() == pytest.approx(0.01)


@pytest.mark.filterwarnings("ignore:.*would carry y past its bound")
@pytest.mark.parametrize("effects", [None, {"x": "shift"}, {"x": "scale"}])
def test_no_covariate_carries_y_onto_a_bound_and_the_derivative_holds(effects):
    rng = np.random.default_rng(0)
    data = one_covariate(np.linspace(1, 5, 80))
    y = data.x * rng.lognormal(0, 0.2, 80)
    model = data.extremile.fit(y, [0.1, 0.5], method="auto", bounds=(0, None), effects=effects)
    new = one_covariate(np.array([-1.0, 0.5, 3, 14]))
    assert model.quantile(new, q=0.01).min() > 0
    assert model.interval(new, n_resamples=30).lower.min() > 0
    expected = (model.predict(new + 1e-6) - model.predict(new - 1e-6)) / 2e-6
    assert_values(model.derivative(new).x, expected, 1e-4)


def test_a_bound_does_not_bend_a_straight_relation():
    data = one_covariate(np.linspace(1, 10, 60))
    y = data.x + 0.1 * np.random.default_rng(0).normal(size=60)
    model = data.extremile.fit(y, method="auto", bounds=(0, None))
    new = one_covariate(np.array([1.5, 5, 10, 20]))
    np.testing.assert_allclose(model.predict(new), new.x, atol=0.15)


@pytest.mark.parametrize("intercept", [-4, -1, 0, 3])
def test_the_chance_of_yes_follows_a_logistic_truth_at_any_base_rate(intercept):
    rng = np.random.default_rng(abs(intercept))
    data = one_covariate(rng.normal(size=450))
    y = 1.0 * (special.expit(intercept + 2 * data.x) > rng.random(450))
    model = data.extremile.fit(y, method="auto")
    new = one_covariate(np.linspace(-2, 2, 9))
    chance = 1 - model.cdf(new, at=0)
    assert abs(chance - special.expit(intercept + 2 * new.x)).mean() < 0.05
    np.testing.assert_allclose(model.predict(new), chance, atol=1e-5)
    assert model.interval(new, n_resamples=20).upper.max() <= 1


def test_a_count_that_a_season_never_has_is_nearly_impossible_there():
    time = pd.date_range("1990", "2004-12-31")
    summer = -np.cos(2 * np.pi * time.day_of_year.values / 365.25)
    heat = xr.DataArray(
        3 * summer + np.random.default_rng(0).normal(size=time.size), {"time": time}
    )
    recent = heat.extremile.to_curves(window=10, every=7)
    hot_days = (1.0 * (heat > 3.5)).extremile.to_response("sum", after=recent, horizon=7)
    model = recent[:-60].extremile.fit(hot_days, method="auto", bounds=(0, 7))
    chance = 1 - model.cdf(recent[-60:], at=0)
    assert chance[chance.time.dt.month == 1].max() < 0.002
    assert chance[chance.time.dt.month == 6].min() > 0.6


def test_a_scaled_zero_keeps_its_chance_and_compare_says_that_it_cannot_move():
    data = one_covariate(np.linspace(0, 2, 200))
    y = (np.random.default_rng(0).normal(size=200) + 1 - data.x).clip(0)
    model = data.extremile.fit(y, method="auto", effects={"x": "scale"})
    new = one_covariate(np.linspace(0.1, 1.9, 7))
    on_it, beside_it = model.cdf(new, at=[0, 1e-9])
    np.testing.assert_allclose(on_it, (y == 0).mean(), atol=0.03)
    np.testing.assert_allclose(on_it, beside_it, atol=1e-6)
    with pytest.warns(xe.MethodWarning, match="leaves their chance as it is"):
        model.compare(new, new - 0.1)


def test_a_scale_effect_of_a_long_tailed_covariate_levels_off_far_beyond_the_record():
    rng = np.random.default_rng(0)
    data = one_covariate(rng.lognormal(0, 1.3, 400))
    y = (0.2 + data.x) * rng.lognormal(0, 0.5, 400)
    model = data.extremile.fit(y, method="auto", effects={"x": "scale"})
    assert model.quantile(1.01 * data.max(), q=0.99) < 10 * y.max()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
def test_an_unfinished_curve_widens_the_range_after_a_gappy_training():
    curves, _ = walks(1300, 12)
    y = curves[:, -1] + 0.5 * np.random.default_rng(1).normal(size=1300)
    gappy = curves.where(np.random.default_rng(2).random(curves.shape) > 0.3)
    model = gappy[:300].extremile.fit(y[:300], method="auto", fill="conditional")
    low, high = model.quantile(curves[300:].where(curves.day < 9), q=[0.1, 0.9])
    assert 0.74 < ((low < y) & (y < high)).mean() < 0.88

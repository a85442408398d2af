"""The nonlinear part of a seasonal fit, against outcomes whose true mean and spread are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_close, assert_values

import xextremile as xe
from xextremile.core.estimators.auto.fit import tuning

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning"),
]

N_KNOWN = 2000
LEVELS = [0.1, 0.5, 0.9]


def basins(interaction=1.0, sites=1):
    """Return predictors and a y that answers to rain as far as it is wet, with the true moments."""
    rng = np.random.default_rng(0)
    time = pd.date_range("1990", periods=2 * (N_KNOWN + 600))
    wetness = xr.DataArray(rng.normal(size=(sites, time.size)), {"time": time}, ("site", "time"))
    recent = wetness.extremile.to_curves(window=4, every=2)
    now = recent.isel(lag=-1, drop=True)
    rain = now.copy(data=rng.gamma(2, size=now.shape))
    mean = now + interaction * (rain - 2) * np.tanh(now)
    spread = 0.3 + 0.2 * interaction * np.minimum(now**2, 3)
    y = mean + spread * rng.normal(size=now.shape)
    return xr.Dataset({"recent": recent, "rain": rain}), y, mean, spread


def fit(predictors, y):
    return predictors.isel(time=slice(N_KNOWN)).extremile.fit(
        y, LEVELS, method="auto", groups=False
    )


@pytest.fixture(scope="module")
def fitted():
    predictors, y, mean, spread = basins()
    return fit(predictors, y), predictors.isel(time=slice(N_KNOWN, None)), y, mean, spread


def test_it_learns_an_interaction_and_a_spread_that_no_line_can(fitted):
    model, new, y, mean, spread = fitted
    # The best line leaves an error of 0.9.
    assert (model.predict(new, 0.5) - mean).std() < 0.2
    low, high = model.quantile(new, q=[0.1, 0.9])
    assert xr.corr(high - low, spread) > 0.8
    assert 0.76 < ((low < y) & (y < high)).mean() < 0.86


def test_the_order_of_the_predictors_changes_nothing():
    predictors, y, _, _ = basins()
    noise = np.random.default_rng(1).normal(size=predictors.recent.shape)
    predictors["heat"] = predictors.recent.copy(data=noise)
    predictors["wind"] = predictors.heat.sum("lag") ** 2
    new = predictors.isel(time=slice(N_KNOWN, None))
    one, other = (fit(predictors[list(predictors)[::step]], y) for step in (1, -1))
    assert one._dataset.perceptron_unit.any()
    assert_close(one.predict(new), other.predict(new), 1e-5)


def test_its_derivative_is_that_of_its_prediction(fitted):
    model, new = fitted[0], fitted[1].isel(time=slice(6))
    slopes = model.derivative(new)
    up, down = (model.predict(new.assign(rain=new.rain + step)) for step in (1e-7, -1e-7))
    assert_close(slopes.rain, (up - down) / 2e-7, 1e-4)
    up, down = (model.predict(new.assign(recent=new.recent + step)) for step in (1e-7, -1e-7))
    along_days = np.trapezoid(slopes.recent.transpose(*up.dims, "lag"), axis=-1)
    assert_values(along_days, (up - down) / 2e-7, 1e-4)


def test_its_intervals_cover_the_true_mean(fitted):
    model, new, _, mean, _ = fitted
    band = model.interval(new, tau=0.5, n_resamples=60)
    assert 0.8 < ((band.lower < mean) & (mean < band.upper)).mean() < 0.99


def test_a_saved_model_holds_plain_arrays_and_answers_the_same(fitted, tmp_path):
    model, new = fitted[:2]
    model.to_netcdf(tmp_path / "model.nc")
    assert xr.load_dataset(tmp_path / "model.nc").perceptron_weight.any()
    assert_close(xe.open_model(tmp_path / "model.nc").predict(new), model.predict(new))


def test_it_costs_nothing_where_the_truth_is_a_line(monkeypatch):
    predictors, y, mean, _ = basins(interaction=0, sites=2)
    new = predictors.isel(time=slice(N_KNOWN, None))
    error = (fit(predictors, y).predict(new, 0.5) - mean).std()
    monkeypatch.setattr(tuning, "FEWEST_FOR_PERCEPTRONS", np.inf)
    assert error < 1.05 * (fit(predictors, y).predict(new, 0.5) - mean).std()


def test_it_finds_nothing_in_noise_whose_outcomes_overlap():
    time = pd.date_range("1990", periods=6000)
    noise = np.random.default_rng(0).normal(size=(6, time.size))
    series = xr.DataArray(noise, {"time": time}, ("site", "time"))
    recent = series.extremile.to_curves(window=30, every=3)[:, :-20]
    y = series.extremile.to_response("mean", after=recent, horizon=30)
    model = recent.extremile.fit(y, 0.5, method="auto")
    # By chance, one site in fifteen would pass the first look.
    assert model._dataset.perceptron_unit.any("branch").sum() <= 1


def test_chunks_and_the_order_of_the_cells_change_nothing():
    predictors, y, _, _ = basins(sites=2)
    expected = fit(predictors, y).fitted
    backwards = {"site": [1, 0]}
    found = fit(predictors.isel(backwards).chunk(site=1), y.isel(backwards)).fitted
    assert_close(found.isel(backwards), expected, 1e-6)

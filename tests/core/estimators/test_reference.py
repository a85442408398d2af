"""The authors' numbers, from their R package."""

import numpy as np
import pytest
import xarray as xr
from cases import DATA, assert_values

from xextremile.core.distributions.levels import bandwidth_factor


@pytest.fixture(scope="module", params=["berkeley_girls", "curved", "scenario_a", "scenario_b"])
def case(request):
    data = xr.load_dataset(DATA / "reference" / f"{request.param}.nc")
    return data, data.curves.extremile.fit(data.response, data.tau.values, weights=data.weights)


def test_tuning(case):
    data, model = case
    assert model.diagnostics.n_neighbors == data.n_neighbors
    assert model.diagnostics.n_components == data.n_components
    assert_values(model.diagnostics.cv_error, data.cv_error, 1e-5)
    assert_values(model.diagnostics.cdf_bandwidth, data.cdf_bandwidth, 1e-12)
    assert_values([bandwidth_factor(tau) for tau in data.tau.values], data.bandwidth_factor, 1e-5)


def test_estimates(case):
    data, model = case
    allowed = 1e-5 * data.response.std()
    assert np.abs(model.fitted - data.fitted).max() < allowed
    assert np.abs(model.predict(data.new_curves) - data.predicted).max() < allowed


def test_derivative(case):
    data, model = case
    ours = model.derivative(data.new_curves).transpose(*data.derivative.dims)
    assert_values(ours, data.derivative, 1e-5)

import itertools

import numpy as np
import oracle
import pytest
import xarray as xr
from cases import assert_close, assert_values, nothing_computed, walks

import xextremile as xe
from xextremile.core.distributions.levels import bandwidth_factor


@pytest.mark.parametrize("r", [1, 2, 3, 5])
def test_reduce_is_the_expected_extreme_of_r_draws(r):
    values = [0.3, -1.0, 4.0, 0.3, 2.5]
    every_draw = np.array(list(itertools.product(values, repeat=r)))
    y = xr.DataArray([*values, np.nan], dims="year")
    assert_values(y.extremile.reduce(xe.tau_for_maximum(r)), every_draw.max(axis=1).mean())
    assert_values(y.extremile.reduce(xe.tau_for_minimum(r)), every_draw.min(axis=1).mean())


@pytest.mark.parametrize("tau", [0.9, [0.9, 0.2]])
@pytest.mark.parametrize("dim", ["year", ("year", "lat"), None])
def test_reduce_is_shaped_like_quantile(tau, dim):
    y = walks(lat=2, lon=3)[1]
    with nothing_computed():
        result = y.chunk(year=7, lon=1).extremile.reduce(tau, dim)
    assert_close(result * 0, y.quantile(tau, dim).rename(quantile="tau") * 0)
    assert result.dims == y.quantile(tau, dim).rename(quantile="tau").dims
    assert_close(result, y.extremile.reduce(tau, dim))
    assert result.attrs == {"long_name": "extremile of peak", "units": "mm"}


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_reduce_gives_nan_for_no_values_or_an_infinite_one():
    y = xr.DataArray([[np.nan, np.nan], [1, np.inf], [1, np.nan]], dims=("cell", "year"))
    np.testing.assert_array_equal(y.extremile.reduce(0.9, "year"), [np.nan, np.nan, 1])


@pytest.mark.slow
def test_the_bandwidth_factor():
    assert bandwidth_factor(0.1) == pytest.approx(1.140527, abs=1e-6)
    levels = [0.001, 0.3, 0.5, 0.99]
    assert_values(list(map(bandwidth_factor, levels)), list(map(oracle.bandwidth_factor, levels)))


@pytest.mark.parametrize("n_draws", [0, 0.5, np.nan, np.inf])
def test_too_few_draws(n_draws):
    with pytest.raises(ValueError, match="at least 1"):
        xe.tau_for_maximum(n_draws)

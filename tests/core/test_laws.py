"""Distributions that hold for any data, tried on seeded random cases."""

import tempfile

import numpy as np
import pytest
import xarray as xr
from cases import DIMS, ESTIMATORS, assert_close, assert_values, walks
from hypothesis import given, settings
from hypothesis import strategies as st

import xextremile as xe

every_method = pytest.mark.parametrize("method", ESTIMATORS)
averaging_methods = pytest.mark.parametrize("method", ["location_scale", "auto"])
distribution = settings(derandomize=True, database=None, deadline=None, max_examples=15)
seeds, shifts = st.integers(0, 10**6), st.floats(-100, 100)
scales = st.floats(-9, 9).map(lambda power: 10**power)
levels = st.lists(st.integers(5, 95), min_size=1, max_size=4, unique=True).map(
    lambda percent: np.array(percent) / 100
)
data = st.builds(walks, st.integers(10, 70), st.integers(2, 30), seeds, lat=st.integers(1, 4))


def fit(method, curves, y, tau, **options):
    return ESTIMATORS[method](curves, y, tau, **DIMS, **options)


def tolerance(method):
    return 1e-4 if method == "quantile" else 1e-7  # QuantReg iterates to a tolerance.


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@every_method
@distribution
@given(data, levels, scales, shifts, scales, shifts)
def test_shifting_and_scaling(method, data, tau, y_scale, y_shift, scale, shift):
    curves, y = data
    moved = fit(method, (curves + shift) * scale, (y + y_shift) * y_scale, tau).fitted
    assert_close(moved / y_scale - y_shift, fit(method, *data, tau).fitted, tolerance(method))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@every_method
@distribution
@given(data, levels, seeds)
def test_permuting_samples(method, data, tau, seed):
    order = np.random.default_rng(seed).permutation(len(data[1]))
    permuted = fit(method, data[0][order], data[1][order], tau).fitted
    assert_close(permuted, fit(method, *data, tau).fitted[:, order], tolerance(method))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@every_method
@distribution
@given(data, levels, st.lists(st.integers(1, 40), min_size=5, max_size=5))
def test_chunking_changes_nothing(method, data, tau, sizes):
    curves, y = data[0].chunk(dict(zip(data[0].dims, sizes, strict=False))), data[1]
    y = y.chunk(year=sizes[3], lat=sizes[4]) if sizes[3] % 2 else y
    model, expected = fit(method, curves, y, tau), fit(method, *data, tau)
    assert_close(model.fitted, expected.fitted)
    assert_close(model.predict(curves[:5]), expected.predict(data[0][:5]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@every_method
@distribution
@given(data, levels, seeds)
def test_a_cell_does_not_depend_on_its_neighbours(method, data, tau, seed):
    curves, y = data
    other_curves, other_y = walks(*curves.shape[:2], seed, lat=curves.sizes["lat"])
    other_y[: seed % 5] = np.nan
    mixed = curves.where(y.lat == 0, 1e6 * other_curves), y.where(y.lat == 0, other_y)
    alone = fit(method, curves[..., 0], y[:, 0], tau).fitted
    assert_close(fit(method, *mixed, tau).fitted[..., 0], alone)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@every_method
@distribution
@given(data, levels)
def test_saving_and_opening_changes_nothing(method, data, tau):
    model = fit(method, *data, tau)
    with tempfile.TemporaryDirectory() as folder:
        model.to_netcdf(f"{folder}/model.nc")
        opened = xe.open_model(f"{folder}/model.nc")
    xr.testing.assert_identical(opened.predict(data[0] + 0.1), model.predict(data[0] + 0.1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@averaging_methods
@distribution
@given(data, levels)
def test_negating_y_swaps_the_levels(method, data, tau):
    curves, y = data
    assert_values(-(-y).extremile.reduce(1 - tau, "year"), y.extremile.reduce(tau, "year"))
    model, negated = fit(method, *data, tau), fit(method, curves, -y, 1 - tau)
    assert_values(-negated.fitted, model.fitted)
    assert_values(-negated.predict(curves + 0.1), model.predict(curves + 0.1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@averaging_methods
@distribution
@given(data, st.floats(0, 4), scales)
def test_levels_never_cross(method, data, skew, distance):
    curves, y = data[0], np.exp(skew * data[1] / data[1].std()).round(1)
    tau = [1e-4, 0.1, 0.4999999, 0.5, 0.5000001, 0.7, 0.7000001, 0.9999]
    model = fit(method, curves, y, tau)
    for values in (model.fitted, model.predict(curves * distance)):
        assert (values.diff("tau") >= 0).all()
    assert not model.diagnostics.crossing_rate.any()


@pytest.mark.slow
@pytest.mark.parametrize("n", [200, 500], ids=["exact kernels", "anchors"])
@pytest.mark.parametrize("scenario", ["B", "skewed"])
def test_rounding_is_not_magnified_at_new_smooth_curves(scenario, n):
    """Their kernels have eigenvalues down to rounding. Another order rounds another way."""
    known, new = xe.simulate(scenario, n, seed=3), xe.simulate(scenario, 20, seed=4)
    predictions = [
        curves.extremile.fit(known.response, 0.9, method="auto").predict(new.curves)
        for curves in (known.curves, known.curves[::-1])
    ]
    assert_close(*predictions, 1e-8)

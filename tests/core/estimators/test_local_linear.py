"""The compiled estimator against the plain one, and against closed forms."""

import numpy as np
import oracle
import pytest
import xarray as xr
from cases import assert_close, assert_values, walks

import xextremile as xe

LEVELS = [0.1, 0.35, 0.5, 0.8]
OPTIONS = [
    {},
    *({"kernel": name, "cdf_kernel": name, "max_components": 3} for name in oracle.KERNELS),
    {"kernel": "gaussian", "cdf_kernel": "uniform"},
    {"n_components": 3},
    {"n_components": 0.95},
    {"n_neighbors": 20},
    {"bandwidth": 25.0},
    {"scale_bandwidth": False},
    {"cdf_bandwidth": 9.0},
    {"kappa": 0.05},
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_matches_the_plain_version(options):
    curves, y = walks(45, seed=1)
    curves, y, new = curves[:40], y[:40], curves[40:]
    model = curves.extremile.fit(y, LEVELS, **options)
    plain = oracle.LocalLinear(curves.values, y.values, oracle.trapezoid(curves.day), **options)
    assert model.diagnostics.n_components == plain.n_components
    assert model.diagnostics.n_neighbors == plain.n_neighbors
    assert_values(model.diagnostics.cv_error, plain.cv_error)
    assert_values(model.diagnostics.cdf_bandwidth, plain.cdf_bandwidth)
    assert_values(model.fitted, plain.fitted(LEVELS), 1e-7)
    assert_values(model.predict(new), plain.predict(new.values, LEVELS), 1e-7)
    assert_values(model.derivative(new), plain.derivative(new.values, LEVELS), 1e-7)
    at = [-1, y.values[3], 0.5]
    assert_values(model.cdf(new, at).T, [plain.cdf(x, at) for x in new.values])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_tied_responses_match_the_plain_version():
    curves, y = walks(40, seed=2)
    y = y.round().clip(0)
    options = {"n_neighbors": 35, "n_components": 2}
    plain = oracle.LocalLinear(curves.values, y.values, oracle.trapezoid(curves.day), **options)
    expected = plain.fitted(LEVELS)
    unbounded = curves.extremile.fit(y, LEVELS, bounds=(None, None), **options)
    assert_values(unbounded.fitted, expected, 1e-7)
    assert_values(curves.extremile.fit(y, LEVELS, **options).fitted, expected.clip(0), 1e-7)


def test_the_middle_level_is_the_local_linear_mean():
    curves, y = walks(50)
    model = curves[1:].extremile.fit(y, 0.5, n_neighbors=30, n_components=2)
    weights = oracle.trapezoid(curves.day)
    differences = (curves[1:] - curves[0]).values
    distances = np.sqrt(differences**2 @ weights)
    root = np.sqrt(np.clip(1 - (distances / np.sort(distances)[30]) ** 2, 0, None))
    scores = differences * weights @ model.fpca.eigenfunctions[:2].values.T
    design = np.column_stack([np.ones(49), scores])
    mean = np.linalg.lstsq(design * root[:, None], y[1:].values * root)[0][0]
    assert_values(model.predict(curves[0]), mean)


def test_a_noiseless_linear_response_returns_its_coefficient_function(fit):
    grid = np.linspace(0, 1, 41) ** 1.5
    basis = np.array([grid**0, np.sin(3 * grid), grid**2])
    values = np.random.default_rng(0).normal(size=(60, 3)) @ basis
    curves = xr.DataArray(values, {"year": np.arange(60), "s": grid})
    beta = np.array([1.0, -2.0, 0.5]) @ basis
    y = 3 + (curves * beta).integrate("s")
    model = fit(curves, y, n_components=3)
    assert_values(model.derivative(curves[:4]), np.broadcast_to(beta, (3, 4, 41)), 1e-5)
    assert_values(model.predict(curves[:4]), np.broadcast_to(y[:4], (3, 4)), 1e-5)


@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@pytest.mark.parametrize("method", ["local_linear", "location_scale"])
def test_other_levels_need_no_refit(method):
    curves, y = walks()
    model = curves.extremile.fit(y, 0.7, method=method)
    direct = curves.extremile.fit(y, [0.2, 0.85], method=method)
    assert_close(model.predict(curves, tau=[0.2, 0.85]), direct.predict(curves), 1e-12)


@pytest.mark.slow
def test_a_prediction_does_not_depend_on_the_other_new_curves(fit):
    curves, y = walks(50)
    model = fit(curves[:30], y)
    assert_close(model.predict(curves[41]), model.predict(curves[30:]).sel(year=2021))


def test_a_basis_is_orthonormalised_and_used_in_order(fit):
    curves, y = walks(40)
    functions = curves.extremile.fpca(sample_dim="year").eigenfunctions[:3]
    mixed = xr.DataArray(np.tril(np.ones((3, 3))) @ functions.values, dims=("k", "day"))
    expected = fit(curves, y, n_components=3).fitted
    assert_close(fit(curves, y, basis=mixed, n_components=3).fitted, expected, 1e-5)


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_cdf_bandwidths_can_be_given_back():
    curves, y = walks(lat=3)
    model = curves.extremile.fit(y, 0.8, sample_dim="year")
    given = model.diagnostics.cdf_bandwidth[::-1]
    again = curves.extremile.fit(y, 0.8, sample_dim="year", cdf_bandwidth=given)
    assert_close(again.fitted, model.fitted)


def test_diagnostics_follow_their_definitions():
    data = xe.simulate("B", n=80)
    model = data.curves.extremile.fit(data.response, [0.5, 0.9, 0.3, 0.4])
    fitted, mean = model.fitted.sortby("tau"), model.fitted.sel(tau=0.5)
    crossed = (fitted.diff("tau") < 0).any("tau").mean()
    assert model.diagnostics.crossing_rate == crossed > 0
    residuals = np.sort(data.response - mean)
    expected = np.diff(oracle.distortion(np.linspace(0, 1, 81), 0.9)) @ residuals - residuals.mean()
    assert_values(model.diagnostics.spread_ratio, (fitted.sel(tau=0.9) - mean).mean() / expected)


def test_narrow_tails_warn_once_and_name_the_other_method():
    data = xr.concat([xe.simulate("strong", seed=seed) for seed in range(3)], "run")
    with pytest.warns(UserWarning, match="3 of 3 cells.*auto") as caught:
        data.curves.extremile.fit(data.response, [0.1, 0.9], sample_dim="sample")
    assert len(caught) == 1


def test_the_repr_says_what_was_fitted_and_chosen():
    curves, y = walks()
    model = curves.extremile.fit(y, [0.1, 0.9])
    rows = dict(line.split(maxsplit=1) for line in repr(model).splitlines()[1:])
    assert rows["response"] == "peak [mm]"
    assert (rows["tau"], rows["status"]) == ("0.1, 0.9", "ok")
    for name in ("n_neighbors", "n_components", "crossing_rate", "spread_ratio"):
        assert float(rows[name]) == pytest.approx(model.diagnostics[name].item(), rel=0.01)

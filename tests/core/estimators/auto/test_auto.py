"""`auto`: its signals, its tails, its bounds and its slopes."""

import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr
from cases import DIMS, EXTREMILE_METHODS, assert_values, members, walks
from scipy import integrate, special, stats

import xextremile as xe
from xextremile.core.distributions.quantile_functions import Knots
from xextremile.core.estimators.auto.answer import tails
from xextremile.core.estimators.auto.fit import tuning


def fit(curves, y, tau=(0.1, 0.5, 0.9), **options):
    return curves.extremile.fit(y, tau, method="auto", **options)


def rain(n=200, seed=0, **cells):
    curves, y = walks(n, seed=seed, **cells)
    return curves, (y - 0.3).clip(0) ** 2


@pytest.mark.slow
def test_the_low_rank_form_is_close_to_the_exact_one(monkeypatch):
    data = xe.simulate("curved", 650, seed=1)
    low_rank = fit(data.curves, data.response).predict(data.curves[:50])
    monkeypatch.setattr(tuning, "MOST_INDUCING_POINTS", 1000)
    exact = fit(data.curves, data.response).predict(data.curves[:50])
    assert 0 < (low_rank - exact).std() < (exact - data.extremile).std() / 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_many_curves_are_fitted_through_anchors(tmp_path):
    data = xe.simulate("A", 2100, 12, seed=0, tau=[0.1, 0.9])
    fit(data.curves, data.response, data.tau).to_netcdf(tmp_path / "model.nc")
    errors = xe.open_model(tmp_path / "model.nc").predict(data.curves) - data.extremile
    assert errors.std() < 0.15 * data.response.std()


@pytest.mark.parametrize("shape", [-0.25, 1e-9, 0.15])
def test_a_tail_has_the_quantiles_of_the_law_with_its_expected_maxima(shape):
    def expected_maximum(r):
        return (r**shape * special.gamma(1 - shape) - 1) / shape

    rise = expected_maximum(8) - expected_maximum(2)
    tail = tails.Tail(2, anchor=expected_maximum(4), rise=rise, shape=np.array([shape]))
    assert_values(tail.quantiles(), stats.genextreme(-shape).ppf(tails.PROBABILITIES), 1e-4)


def test_the_weights_of_a_maximum_are_those_of_all_subsets():
    from itertools import combinations

    values = np.sort(np.random.default_rng(0).normal(size=9))
    expected = np.mean([max(subset) for subset in combinations(values, 4)])
    assert values @ tails.maximum_weights(9, 4) == pytest.approx(expected)


def test_knots_integrate_like_quadrature():
    distribution = Knots(np.array([0.0, 1, 1, 4]), np.array([0.1, 0.3, 0.6, 0.95]))
    expected = integrate.quad(
        lambda u: np.interp(u ** (1 / 7), *distribution[::-1]), 0, 1, limit=200
    )[0]
    assert distribution.extremiles((xe.tau_for_maximum(7),)).item() == pytest.approx(
        expected, rel=1e-6
    )


@pytest.mark.parametrize("side", [1, -1])
def test_extrapolation_is_nearly_unbiased_where_the_sample_falls_short(side):
    y = xr.DataArray(side * np.random.default_rng(0).gumbel(size=(500, 60)), dims=("run", "year"))
    tau = (xe.tau_for_maximum if side > 0 else xe.tau_for_minimum)(1000)

    def share(**options):
        found = side * y.extremile.reduce(tau, "year", **options).mean()
        return (found - np.euler_gamma) / np.log(1000)

    assert 0.9 < share(extrapolate=True) < 1.1
    with pytest.warns(UserWarning, match="extrapolate=True"):
        assert share() < 0.65


@pytest.mark.slow
def test_the_shapes_tell_a_heavy_tail_from_a_short_one():
    curves, y = walks(2000, 4)
    y = y.copy(data=stats.genextreme(-0.2).rvs(2000, random_state=0))
    found = fit(curves, y).diagnostics
    assert found.lower_tail_shape < 0 < found.upper_tail_shape
    assert found.upper_tail_shape == pytest.approx(0.2, abs=0.1)


def test_it_warns_only_beyond_the_trusted_reach(recwarn):
    curves, y = walks(50)
    model = fit(curves, y)
    model.predict(curves[0], xe.tau_for_maximum(1000))
    assert not recwarn
    with pytest.warns(UserWarning, match="trusted only to 20 times"):
        model.predict(curves[0], xe.tau_for_minimum(1100))


@pytest.mark.parametrize("data", [walks, rain])
def test_extremiles_quantiles_and_the_cdf_agree(data):
    curves, y = data(80)
    model, new = fit(curves, y), curves[:4]
    q = (np.arange(4000) + 0.5) / 4000
    with pytest.warns(UserWarning, match="trusted"):
        maxima = model.quantile(new, q ** (1 / 20)).mean("quantile")
    assert_values(maxima, model.predict(new, xe.tau_for_maximum(20)), 1e-3)
    assert_values(model.cdf(new, model.quantile(new, 0.99)), np.full(4, 0.99))


@pytest.mark.slow
def test_intervals_beyond_the_sample_cover():
    curves, y = walks(60, 6, run=150)
    y = y.copy(data=np.random.default_rng(1).gumbel(size=y.shape))
    bounds = fit(curves, y, xe.tau_for_maximum(1000), **DIMS).interval(curves.mean("year"))
    truth = np.euler_gamma + np.log(1000)
    assert ((bounds.lower < truth) & (truth < bounds.upper)).mean() > 0.8


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize("skewed", [False, True])
def test_the_derivative_is_that_of_the_prediction(skewed):
    curves, y = walks(40, 8)
    curves, y = (np.exp(curves / 2), np.exp(y)) if skewed else (curves, y)
    model = fit(curves, y, weights=np.ones(8))
    assert (model.diagnostics.warp_share > 0) == skewed
    new, step = (curves[0] + curves[1]) / 2, 1e-6 * xr.DataArray(np.eye(8), dims=("move", "day"))
    expected = (model.predict(new + step) - model.predict(new - step)) / 2e-6
    assert_values(model.derivative(new), expected.transpose("tau", "move"), 1e-4)


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize("method", EXTREMILE_METHODS)
@pytest.mark.parametrize("side", [1, -1])
def test_nothing_passes_a_bound_that_the_data_show(method, side):
    curves, y = rain(80)
    model, new = curves.extremile.fit(side * y, [0.05, 0.5, 0.95], method=method), 3 * curves
    assert model.diagnostics["lower_bound" if side > 0 else "upper_bound"] == 0
    bounds = model.interval(new[:5], n_resamples=10).to_dataarray()
    for values in (model.fitted, model.predict(new), model.quantile(new, [0.05, 0.95]), bounds):
        assert (side * values).min() >= 0
    assert (model.cdf(new, -side * 1e-9) == (side < 0)).all()


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize("method", EXTREMILE_METHODS)
def test_given_bounds_hold_and_are_checked(method):
    curves, y = walks(60)
    share = special.expit(3 * y)
    found = curves.extremile.fit(share, [0.05, 0.95], method=method, bounds=(0, 1)).predict(
        curves * 3
    )
    assert 0 <= found.min() < found.max() <= 1
    with pytest.raises(ValueError, match="bounds"):
        curves.extremile.fit(share, 0.5, method=method, bounds=(0.5, None))


@pytest.mark.parametrize("side", [1, -1])
def test_a_method_that_only_clips_warns_about_the_chance_of_a_dry_day(side, recwarn):
    curves, y = rain(80)
    with pytest.warns(UserWarning, match="sit on a bound.*method='auto'"):
        curves.extremile.fit(side * y, 0.5, method="location_scale").cdf(curves, 0)
    recwarn.clear()
    curves.extremile.fit(side * y, 0.5, method="auto").cdf(curves[:9], 0)
    never_dry = curves.extremile.fit(y + 1, 0.5, method="location_scale", bounds=(0, None))
    never_dry.cdf(curves[:9], 0)
    assert not recwarn


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "location_scale"])
def test_negative_estimates_of_a_positive_y_warn(method, recwarn, command):
    curves, y = walks(40)
    y = y + curves.mean("day")
    snow, new = y - y.min(), curves - 3 * curves.std()
    with warnings.catch_warnings(action="ignore"):
        model = curves.extremile.fit(snow, 0.1, method=method)
    for ask in (model.predict, model.interval, partial(model.quantile, q=0.1)):
        with pytest.warns(UserWarning, match=r"below zero, where y never was.*bounds=\(0, None\)"):
            ask(new)
    recwarn.clear()
    curves.extremile.fit(snow - 1, 0.1, method=method).predict(new)
    for bounds in [(0, None), (None, None)]:
        curves.extremile.fit(snow, 0.1, method=method, bounds=bounds).predict(new)
    assert not [warning for warning in recwarn if "below zero" in str(warning.message)]

    model.to_netcdf("m.nc")
    new.to_netcdf("new.nc")
    assert "below zero, where y never was" in command("predict m.nc new.nc -o out.nc")


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_the_chance_of_a_dry_day_follows_the_curve():
    (curves, y), (new, _) = rain(300), rain(1000, seed=1)
    truth = stats.norm.cdf(0.3 - 0.4 * new.mean("day"))
    errors = fit(curves, y).cdf(new, 0) - truth
    assert abs(errors.mean()) < 0.05
    assert abs(errors).mean() < abs(truth - truth.mean()).mean() / 2


def test_many_responses_to_one_set_of_curves_are_each_fitted_as_if_alone():
    curves, y = rain(70, lat=60)
    model = fit(curves[..., 0], y, sample_dim="year")
    alone = fit(curves[..., 0], y[:, -1])
    assert_values(model.predict(curves[:3, :, 0])[..., -1], alone.predict(curves[:3, :, 0]))


@pytest.mark.slow
@pytest.mark.parametrize(("statistic", "view"), [("sum", "total|smooth"), ("max", "peaks")])
def test_it_finds_a_total_or_a_peak_and_says_so(statistic, view):
    rng = np.random.default_rng(0)
    daily = rng.gamma(0.7, 10, (12, 40, 180)) * (rng.random((12, 40, 180)) < 0.4)
    curves = xr.DataArray(daily, dims=("run", "year", "day"))
    number = getattr(curves, statistic)("day")
    y = number + 0.5 * number.std().item() * rng.normal(size=number.shape)
    model, told = fit(curves, y, **DIMS), fit(xr.Dataset({"n": number}), y, sample_dim="year")
    assert model.validate().crps_skill.mean() > 0.75 * told.validate().crps_skill.mean()
    shares = model.diagnostics.view_share.mean("run")
    assert shares.sum() == pytest.approx(1)
    assert shares.where(shares.view.str.contains(view)).sum() > 0.6


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_a_skewed_curve_is_seen_through_its_root_though_y_is_not_skewed():
    rng = np.random.default_rng(0)
    roots = rng.uniform(0, 2, (20, 240, 10))
    curves = xr.DataArray(roots**4, dims=("site", "year", "day"))
    y = xr.DataArray(roots[..., -1] + 0.05 * rng.normal(size=(20, 240)), dims=("site", "year"))
    model = curves[:, :40].extremile.fit(y[:, :40], 0.5, method="auto", **DIMS)
    errors = model.predict(curves[:, 40:]) - y[:, 40:]
    of_a_line = np.sqrt(
        1 - np.corrcoef(curves[..., -1].values.ravel(), y.values.ravel())[0, 1] ** 2
    )
    assert errors.std() < 0.6 * of_a_line * y.std()


def test_members_with_one_observed_outcome_keep_their_skill():
    curves, y = (array[0] for array in members(0.7, 60, 0, signal=2))
    y = y.mean("member").broadcast_like(y)
    model = fit(curves, y, sample_dim=("year", "member"))
    assert model.diagnostics.cv_error < 0.6 * y.var()


def test_a_kernel_for_local_fits_is_said_to_have_no_effect():
    with pytest.warns(UserWarning, match="kernel shapes the local fits"):
        fit(*walks(), kernel="uniform")

import numpy as np
import oracle
import pytest
import xarray as xr
from cases import assert_values, walks
from oracle_location_scale import LocationScale

import xextremile as xe

LEVELS = np.arange(1, 10) / 10


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize("scenario", ["A", "B", "strong", "curved", "skewed"])
def test_it_beats_the_default_keeps_its_spread_and_never_crosses(scenario):
    data = xr.concat([xe.simulate(scenario, 300, seed=seed) for seed in range(20)], "run")
    train, test = data.isel(sample=slice(200)), data.isel(sample=slice(200, None))
    ours, default = (
        train.curves.extremile.fit(
            train.response, LEVELS, sample_dim="sample", method=method
        ).predict(test.curves)
        for method in ("location_scale", "local_linear")
    )
    truth = test.extremile.transpose(*ours.dims)
    assert ((ours - truth) ** 2).mean() < ((default - truth) ** 2).mean()
    assert 0.9 < (ours[-1] - ours[0]).mean() / (truth[-1] - truth[0]).mean() < 1.15
    assert (ours.diff("tau") >= 0).all()


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_the_extremiles_are_those_of_its_own_cdf():
    data = xe.simulate("skewed", 150)
    model = data.curves.extremile.fit(data.response, LEVELS, method="location_scale")
    at = np.linspace(-15, 45, 30001)
    cdf = model.cdf(data.curves[:3], at).values.clip(0, 1)
    integrals = [at[0] + np.trapezoid(1 - oracle.distortion(cdf, t), at, axis=0) for t in LEVELS]
    assert_values(model.predict(data.curves[:3]), integrals, 1e-3)


@pytest.mark.slow
def test_the_derivative_has_the_slopes_of_the_mean_and_of_the_scale():
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 20)
    z = rng.uniform(-1, 1, 3000)
    curves = xr.DataArray(np.outer(z, grid**0), {"sample": np.arange(3000), "s": grid})
    y = 2 * z + (1 + 0.5 * z) * rng.normal(size=3000)
    model = curves.extremile.fit(y, [0.1, 0.5, 0.9], method="location_scale")
    slopes = model.derivative(curves[abs(z) < 0.5]).integrate("s").mean("sample")
    # The standard normal's extremile at 0.9 is 1.32; the slopes' standard error is about 0.05.
    np.testing.assert_allclose(slopes, 2 + 0.5 * np.array([-1.32, 0, 1.32]), atol=0.2)


def test_the_cv_error_is_that_of_the_fitted_mean():
    curves, y = walks(60)
    model = curves.extremile.fit(y, 0.5, method="location_scale")
    assert_values(model.diagnostics.cv_error, ((model.fitted - y) ** 2).mean())


@pytest.mark.parametrize(
    "option",
    [
        {"n_neighbors": 10},
        {"bandwidth": 1.0},
        {"scale_bandwidth": False},
        {"cdf_bandwidth": 1.0},
        {"kappa": 2},
    ],
    ids=str,
)
def test_an_option_that_does_not_apply_is_an_error(option):
    curves, y = walks()
    with pytest.raises(ValueError, match=f"{next(iter(option))} cannot be used with"):
        curves.extremile.fit(y, 0.9, method="location_scale", **option)


@pytest.mark.parametrize(
    "option",
    [{"kernel": "uniform"}, {"cdf_kernel": "uniform"}, {"n_components": 1}, {"max_components": 1}],
    ids=str,
)
def test_an_option_that_applies_is_not_ignored(option):
    data = xe.simulate("curved", 100)
    plain, changed = (
        data.curves.extremile.fit(data.response, 0.9, method="location_scale", **given).fitted
        for given in ({}, option)
    )
    assert abs(plain - changed).max() > 1e-4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize(("scenario", "n"), [("curved", 50), ("skewed", 40), ("strong", 18)])
def test_it_equals_the_plain_version(scenario, n):
    data, levels = xe.simulate(scenario, n + 4, 14), [0.1, 0.5, 0.8]
    curves, y, new = data.curves[:n], data.response[:n], 1.5 * data.curves[n:]
    model = curves.extremile.fit(y, levels, method="location_scale")
    plain = LocationScale(curves.values, y.values, oracle.trapezoid(data.s.values))
    assert_values(model.fitted, plain.fitted(levels))
    assert_values(model.predict(new), plain.predict(new.values, levels))
    assert_values(model.cdf(new[0], [-1, 0.5, 2]), plain.cdf(new[0].values, [-1, 0.5, 2]))

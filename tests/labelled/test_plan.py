"""What a fit resolves before it starts, and what it tells the user afterwards."""

import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from cases import nothing_computed, walks

import xextremile as xe
from xextremile._fit.fit_plan import resolve_roles


def series():
    time = xr.date_range("2000", "2003-12-31")
    return xr.DataArray(np.random.default_rng(0).normal(size=time.size), {"time": time})


def windows(statistic="max"):
    curves = series().extremile.to_curves(window=12, every=7)
    return curves, series().extremile.to_response(statistic, after=curves, horizon=5)


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    ours = [one for one in caught if issubclass(one.category, xe.ExtremileWarning)]
    return result, sorted(str(one.message) for one in ours)


@pytest.mark.parametrize(("given", "used"), [(None, 3), (9, 9), (10, 10), (11, 11)])
def test_max_components_takes_effect_whenever_it_is_given(given, used):
    curves, y = windows()
    model = curves.extremile.fit(y, method="auto", max_components=given)
    assert model.fpca.sizes["component"] == used


def test_roles_are_resolved_without_computing():
    curves, y = windows()
    with nothing_computed():
        roles = resolve_roles(curves.chunk(), y.expand_dims(site=2).chunk(), spell=lambda *_: "")
    assert (roles.layout.sample, roles.layout.grid) == (("time",), ("lag",))
    assert roles.layout.cell == ("site",)
    assert roles.kind.are_windows


def doubtful_fit(prepare=lambda array: array):
    """Pooled samples with no groups, a gap in a curve, and tails that come out too narrow."""
    data = xe.simulate("strong", seed=0)
    curves = xr.DataArray(data.curves.values.reshape(50, 4, -1), dims=("year", "site", "s"))
    y = xr.DataArray(data.response.values.reshape(50, 4), dims=("year", "site"))
    curves[0, 0, 5] = np.nan
    return prepare(curves).extremile.fit(y, [0.1, 0.9], sample_dim=["year", "site"])


def test_lazy_and_reopened_models_give_the_warnings_of_the_eager_fit_once(tmp_path):
    eager, expected = heard(doubtful_fit)
    assert len(expected) == 3
    new = xr.DataArray(0.9 * xe.simulate("strong", seed=0).curves.values[1], dims="s")
    assert not heard(lambda: eager.predict(new))[1]

    with nothing_computed():
        lazy, at_first = heard(lambda: doubtful_fit(xr.DataArray.chunk))
        assert not heard(lambda: lazy.predict(new))[1]
    computed, later = heard(lazy.compute)
    assert sorted(at_first + later) == expected
    assert not heard(lambda: computed.predict(new))[1]
    assert heard(lambda: dask.compute(lazy)[0].predict(new))[1] == later

    eager.to_netcdf(tmp_path / "model.nc")
    reopened = xe.open_model(tmp_path / "model.nc")
    assert heard(lambda: reopened.predict(new))[1] == expected
    assert not heard(lambda: reopened.predict(new))[1]


@pytest.mark.parametrize("by", ["to_response", "cell_methods"])
def test_outcomes_of_another_statistic_are_named(by):
    curves, highest = windows()
    lowest = windows("min")[1]
    if by == "cell_methods":
        highest = highest.assign_attrs(long_name="high", cell_methods="area: mean time: maximum")
        lowest = lowest.assign_attrs(long_name="low", cell_methods="time: minimum")
    model = curves[:160].extremile.fit(highest, method="auto")
    for observed, count in [(highest, 0), (lowest, 1)]:
        said = heard(lambda observed=observed: model.score(curves[165:], observed))[1]
        assert sum("statistic 'min'" in message for message in said) == count


@pytest.mark.parametrize("name", ["status", "units", "model_id"])
def test_a_stations_coordinate_is_kept_whatever_its_name(name, tmp_path):
    curves, y = walks(50, site=3)
    labels = ["open", "closed", "open"]
    curves = curves.assign_coords({name: ("site", labels)})
    heard(lambda: curves[:40].extremile.fit(y, sample_dim="year").to_netcdf(tmp_path / "m.nc"))
    model = xe.open_model(tmp_path / "m.nc")
    new = curves[40:]
    results, _ = heard(
        lambda: [
            model.fitted,
            model.diagnostics,
            model.fpca,
            curves.extremile.fpca(sample_dim="year", grid_dim=curves.dims[1]),
            model.predict(new),
            model.validate(),
            model.score(new, y),
        ]
    )
    for result in results:
        kept = name if name in result.coords else f"input_{name}"
        assert result[kept].values.tolist() == labels
    assert model.diagnostics["status"].values.tolist() == [0, 0, 0]


@pytest.mark.parametrize("units", ["degC", "K", "degrees_Fahrenheit", "mm"])
def test_differences_of_temperatures_say_so(units):
    curves, y = walks(50)
    y = y.assign_attrs(units=units)
    if units != "mm":
        y.attrs["units_metadata"] = "temperature: on_scale"
    data = xr.Dataset(
        {"x": curves.assign_attrs(units="m"), "trend": ("year", np.linspace(0, 1, 50))}
    )
    new = data.isel(year=0, drop=True)
    model = heard(lambda: data.extremile.fit(y, method="auto", effects={"trend": "shift"}))[0]
    odds = heard(lambda: model.compare(new, new.assign(trend=0.5), at=0))[0]
    scores = model.validate(2)
    differences = [
        odds.change,
        odds.change_upper,
        odds.intensity_change_lower,
        scores.crps,
        model.diagnostics.cv_error,
        model.diagnostics.resolution,
        model.effects().slope_lower,
        heard(lambda: model.derivative(new))[0].x,
        curves.assign_attrs(y.attrs).extremile.smooth(curves.dims[1], derivative=1),
    ]
    expected = None if units == "mm" else "temperature: difference"
    assert [array.attrs.get("units_metadata") for array in differences] == [expected] * 9
    for array in (model.fitted, scores.held_out):
        assert array.attrs.get("units_metadata") == y.attrs.get("units_metadata")
    assert "units_metadata" not in odds.chance.attrs
    assert heard(lambda: model.ensemble(new, 2))[0].member.units == "1"

"""A model's outline gives the answers of its training curves, and spares reading them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_values

import xextremile  # noqa: F401  (registers the accessor)

pytestmark = pytest.mark.filterwarnings("ignore::xextremile.ExtremileWarning")
N = 40


def seasons(n_cells=4, n_years=N + 3, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_cells, n_years, 24)).cumsum(axis=-1) / 4
    labels = {"cell": np.arange(n_cells), "year": np.arange(n_years), "day": np.arange(24)}
    curves = xr.DataArray(values, labels)
    y = np.tanh(curves[..., -3:].mean("day")) + 0.2 * rng.normal(size=(n_cells, n_years))
    return curves, y


def awkward_map():
    """It has a skewed cell, a constant one, one with gaps and absent days, and one of land."""
    curves, y = seasons(5)
    curves[0] = np.exp(curves[0])
    y[0] = np.exp(2 * y[0])
    curves[1] = 7.0
    curves[2, :, :3] = np.nan
    curves[2, 5, 10] = np.nan
    y[2, :4] = np.nan
    curves[3] = np.nan
    return curves, y, {}


def several_predictors():
    curves, y = seasons()
    rain = np.exp(seasons(seed=1)[0]).isel(day=slice(9)).rename(day="week")
    data = xr.Dataset({"heat": curves, "rain": rain, "warming": curves.year / N})
    data["heat"][0] = 1.0
    data["rain"][0] = 1.0
    return data, y + np.sqrt(rain[..., -1].drop_vars("week")), {"effects": {"warming": "shift"}}


def given_basis():
    curves, y = seasons()
    return curves, y, {"basis": np.cos(np.outer(np.arange(4), np.linspace(0, np.pi, 24)))}


def few_components():
    return *seasons(), {"n_components": 2, "share_across": "cell"}


def share_of_the_variance():
    return *seasons(), {"n_components": 0.95}


def without_outline(model):
    dataset = model._dataset
    return type(model)(dataset.drop_vars([n for n in dataset if n.startswith("outline_")]))


def with_unreadable_curves(model):
    def refuse(block):
        raise AssertionError("The training curves were read.")

    dataset = model._dataset.chunk()
    for entry in model._state.layout.inputs:
        if entry.grid:
            variable = dataset.variables[entry.variable]
            variable.data = variable.data.map_blocks(refuse, meta=variable.data._meta)
    return type(model)(dataset)


def answers(model, new):
    found = [model.predict(new), model.quantile(new, 0.9), model.cdf(new, 0.5), model.terciles(new)]
    slopes = model.derivative(new)
    return found + (list(slopes.values()) if isinstance(slopes, xr.Dataset) else [slopes])


def assert_outline_suffices(model, new):
    from_outline = answers(with_unreadable_curves(model), new)
    for found, expected in zip(from_outline, answers(without_outline(model), new), strict=True):
        assert np.isfinite(expected).any()
        assert_values(found, expected)


CASES = awkward_map, several_predictors, given_basis, few_components, share_of_the_variance


@pytest.mark.parametrize("case", CASES)
def test_answers_need_no_training_curves(case):
    data, y, options = case()
    past = {"year": slice(N)}
    model = data[past].extremile.fit(y[past], 0.9, sample_dim="year", method="auto", **options)
    assert_outline_suffices(model, data.isel(year=slice(N - 1, None)))


@pytest.mark.slow
def test_forecasts_from_windows_and_a_network_need_none():
    rng = np.random.default_rng(0)
    labels = {"site": [1, 2, 3], "time": pd.date_range("2000", periods=1500)}
    series = xr.DataArray(np.exp(rng.normal(size=(3, 1500)) / 2), labels, name="flow")
    curves = series.extremile.to_curves(window=20, every=3)
    y = series.extremile.to_response("max", after=curves, horizon=2)
    model = curves[:, :-5].extremile.fit(y[:, :-5], 0.9, method="auto", network="site")
    assert_outline_suffices(model, curves[:, -4:])


def test_a_saved_model_answers_and_checks_new_curves_without_reading_its_own(tmp_path, monkeypatch):
    from xextremile._cli.main import main
    from xextremile._io import manifest

    curves, y = seasons()
    model = curves[:, :N].extremile.fit(y[:, :N], 0.9, sample_dim="year", method="auto")
    model.to_netcdf(tmp_path / "model.nc")
    new = curves[:, N - 1 : N + 1] + xr.DataArray([0, 9], dims="year")
    new.rename("curves").to_netcdf(tmp_path / "new.nc")
    names = []
    read = manifest._read_checked
    monkeypatch.setattr(manifest, "_read_checked", lambda *a: names.append(a[0]) or read(*a))
    paths = [tmp_path / name for name in ("model.nc", "new.nc", "out.nc")]
    assert main(["predict", *paths[:2], "--curves", "curves", "-o", paths[2]]) == 0
    assert "outline_direction" in names
    assert "curves" not in names
    written = xr.load_dataset(paths[2]).transpose("year", ...)
    assert written.in_training.all("cell").values.tolist() == [True, False]
    assert written.outside.any("cell").values.tolist() == [False, True]


def test_the_outline_flags_about_the_curves_that_the_training_curves_do():
    curves, y = seasons(20, N + 50)
    model = curves[:, :N].extremile.fit(y[:, :N], sample_dim="year", method="auto")
    usual = curves[:, N:]
    jagged = usual + 3 * (-1.0) ** usual.day
    assert model.outside(jagged).all()
    exact = curves[:, :N].extremile.fit(y[:, :N], sample_dim="year")
    assert (model.outside(usual) != exact.outside(usual)).mean() < 0.01
    assert not model.outside(curves[:, :N]).any()


def test_rough_curves_with_few_components_raise_few_false_alarms():
    noise = xr.DataArray(np.random.default_rng(0).normal(size=(700, 60)), dims=("year", "day"))
    options = {"method": "auto", "max_components": 3}
    model = noise[:200].extremile.fit(noise[:200, -1] + noise[200:400, 0], **options)
    # By chance, one in 200 is the loneliest, and as many leave each end of three ranges.
    assert model.outside(noise[200:]).mean() < 7 / 200


def test_no_new_curves_get_no_answers():
    curves, y = seasons(2)
    model = curves.extremile.fit(y, 0.9, sample_dim="year", method="auto")
    none = curves.isel(year=slice(0))
    bands = model.interval(none, q=[0.1, 0.9]), model.interval(none, derivative=True)
    assert [found.sizes["year"] for found in (*answers(model, none), *bands)] == [0] * 7


@pytest.mark.parametrize("picked", [{"cell": 0}, {"year": slice(19)}])
def test_shared_curves_and_short_records_keep_no_outline(picked):
    curves, y = seasons()
    model = curves.isel(picked, drop=True).extremile.fit(y, sample_dim="year", method="auto")
    assert not [name for name in model._dataset if name.startswith("outline_")]

"""Several curves, and covariates."""

import numpy as np
import pytest
import xarray as xr
from cases import ESTIMATORS, assert_close, assert_values, nothing_computed, walks, weather

import xextremile as xe

TAU = (0.2, 0.5, 0.9)


def mixed(n=60, seed=0, **cells):
    """Two curves, a number, a flag and a category. y rises by 0.5 mm for each K of warming."""
    rng, (heat, y) = np.random.default_rng([seed, 1]), walks(n, seed=seed, **cells)
    data = xr.Dataset(
        {
            "warming": ("year", rng.normal(0, 4, n), {"units": "K"}),
            "heat": heat,
            "is_wet": ("year", rng.random(n) < 0.5),
            "wind": walks(n, 5, seed + 1000, **cells)[0].rename(day="level"),
            "phase": ("year", rng.choice(["cold", "neutral", "warm"], n)),
        }
    )
    return data, (y + 0.5 * data.warming + 3 * (data.phase == "warm")).assign_attrs(units="mm")


def tolerance(method):
    return 1e-4 if method == "quantile" else 1e-6


@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_one_curve_gives_exactly_the_result_of_a_data_array(method):
    curves, y = walks(lat=2)
    data = curves.to_dataset()
    model, plain = (ESTIMATORS[method](x, y, TAU, sample_dim="year") for x in (data, curves))
    xr.testing.assert_identical(model.fitted, plain.fitted)
    xr.testing.assert_identical(model.diagnostics, plain.diagnostics)
    xr.testing.assert_identical(model.predict(data), plain.predict(curves))
    xr.testing.assert_equal(model.derivative(data).tas, plain.derivative(curves))
    xr.testing.assert_equal(model.fpca["tas"].to_dataset(), plain.fpca)


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_order_names_and_units_change_nothing(method):
    data, y = mixed()
    other = xr.Dataset(
        {
            "e": data.phase.str.replace("cold", "zero"),
            "d": (1e6 * data.wind).assign_coords(level=1000 * data.level),
            "c": ~data.is_wet,
            "b": data.heat + 273.15,
            "a": 32 - 1.8 * data.warming,
        }
    )
    new = {"year": slice(8)}
    expected, found = (ESTIMATORS[method](x, y, TAU).predict(x[new]) for x in (data, other))
    assert_close(found, expected, tolerance(method))


def test_slopes_are_recovered_with_their_units(method):
    data, y = mixed(200)
    slopes = (
        ESTIMATORS[method](data, y, 0.5)
        .derivative(data.isel(year=slice(30)))
        .mean("year", keep_attrs=True)
    )
    assert slopes.warming.item() == pytest.approx(0.5, abs=0.06)
    assert slopes.warming.units == "mm (K)-1"
    effects = slopes.phase.sel(phase_category=["warm", "cold"])
    assert (effects[0] - effects[1]).item() == pytest.approx(3, abs=0.6)
    assert (slopes.heat.dims, slopes.wind.dims) == (("day",), ("level",))


@pytest.mark.filterwarnings("ignore:.*kernel shapes the local")
def test_autos_derivative_is_that_of_its_prediction():
    data, y = mixed()
    data = data[["warming", "wind"]]
    model = data.extremile.fit(np.exp(y / 4), TAU, method="auto", kernel="uniform")
    new = data.isel(year=[0, 1]).mean("year")
    slopes = model.derivative(new)
    for name, slope in {"warming": slopes.warming, "wind": slopes.wind.integrate("level")}.items():
        ahead, behind = (model.predict(new.assign({name: new[name] + h})) for h in (1e-6, -1e-6))
        assert_values(slope, (ahead - behind) / 2e-6, 1e-4)


@pytest.mark.parametrize("names", [["warming"], ["phase"], ["warming", "is_wet", "phase"]])
def test_covariates_alone(method, names):
    data, y = mixed(200)
    new = data[names].isel(year=slice(40))
    found = ESTIMATORS[method](data[names], y, 0.5).predict(new)
    truth = 0.5 * data.warming * ("warming" in names) + 3 * (data.phase == "warm") * (
        "phase" in names
    )
    assert (found - truth).std() < 0.6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
def test_a_map_is_its_cells_lazy_or_saved(method, tmp_path):
    data, y = mixed(30, lat=3)
    data.heat[3, 4, 1], data.warming[5] = np.nan, np.nan
    new, options = data.isel(year=slice(8)), {"sample_dim": "year"}
    with nothing_computed():
        chunked = data.assign(data[["heat", "wind", "warming"]].chunk(lat=2, year=7))
        lazy = ESTIMATORS[method](chunked, y, TAU, **options)
    lazy.to_netcdf(tmp_path / "model.nc")
    model = xe.open_model(tmp_path / "model.nc")
    alone = ESTIMATORS[method](data.isel(lat=1), y[:, 1], TAU)
    assert_close(model.predict(new).isel(lat=1), alone.predict(new.isel(lat=1)), tolerance(method))
    assert_close(model.validate(3).held_out.isel(lat=1), alone.validate(3).held_out, 1e-4)
    assert model.diagnostics.n_samples.values.tolist() == [29] * 3  # A covariate is never filled.
    assert model.predict(new).isel(year=5).isnull().all()
    assert set(model.fpca.children) == {"heat", "wind"}
    kept = data.wind.drop_isel(year=5).extremile.fpca(sample_dim="year", grid_dim="level")
    assert_close(model.fpca["wind"].eigenvalues[:2], kept.eigenvalues[:2])


def test_auto_tells_what_matters_to_the_mean_and_to_the_scale():
    data, y = mixed(250)
    noise = np.random.default_rng(2).normal(size=250)
    y = 0.5 * data.warming + np.where(data.is_wet, 2, 0.5) * noise
    found = data.extremile.fit(y, 0.9, method="auto").diagnostics
    assert found.mean_importance.idxmax() == "warming"
    assert found.mean_importance.drop_sel(predictor="warming").max() < 0.02
    assert found.scale_importance.idxmax() == "is_wet"


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_auto_carries_a_trend_forward():
    curves, y = walks(100, run=60)
    data = xr.Dataset({"heat": curves, "time": 1.0 * curves.year})
    y, past, later = y + 0.05 * curves.year, {"year": slice(60)}, {"year": slice(60, None)}
    model = data[past].extremile.fit(y[past], 0.9, sample_dim="year", method="auto")
    assert 0.05 < (y[later] > model.predict(data[later])).mean() < 0.17
    assert model.outside(data[later])[5:].all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize("method", ["local_linear", "location_scale", "auto"])
def test_intervals_and_plots(method):
    data, y = mixed(40)
    model, new = data.extremile.fit(y, TAU, method=method), data.isel(year=slice(3))
    bounds, estimate = model.interval(new, n_resamples=20), model.predict(new)
    assert ((bounds.lower < estimate) & (estimate < bounds.upper)).all()
    assert len(model.plot.extremiles(new)) == 3
    (line, *_) = model.plot.derivative(new.isel(year=0), curve="wind")
    assert_values(line.get_ydata(), model.derivative(new).wind[0, 0])
    assert len(model.plot.fpca(2, curve="heat")[0].get_xdata()) == 12
    with pytest.raises(ValueError, match="curve must be one of 'heat', 'wind'"):
        model.plot.fpca()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.drop_vars("wind"), r"lack \['wind'\]"),
        (lambda data: data.heat, "takes a Dataset"),
        (lambda data: data.assign(phase=data.phase.str.upper()), "never seen"),
        (lambda data: data.assign(warming=data.warming.assign_attrs(units="degF")), "degF"),
    ],
)
def test_new_data_that_do_not_match(spoil, message):
    data, y = mixed(30)
    with pytest.raises((TypeError, ValueError), match=message):
        data.extremile.fit(y, 0.5).predict(spoil(data))


def test_a_variable_called_extremile_is_still_an_attribute():
    assert isinstance(xe.simulate("A", 20).extremile, xr.DataArray)


SUMMER = "--season MAM --response tas --response-season JJA --response-statistic max --tau 0.8"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@pytest.mark.parametrize("curves", ["--curves tas pr", "--curves tas --curves pr"])
def test_the_command_gives_what_python_gives(curves, command, scratch):
    tas = weather("1970", lat=[0.0, 1.0])
    pr = (tas[::-1].values - tas).rename("pr").assign_attrs(units="mm")[::5]
    nino = weather("1972", freq="MS").rename("nino")
    warming = (weather("1960", freq="YS") - 285).rename("warming").assign_attrs(units="K")
    (scratch / "pr").mkdir()  # A folder of that name is no input.
    for array in (tas, pr, nino, warming):
        array.to_netcdf(f"{array.name}.nc")
    more = "--covariate-file warming.nc nino.nc"
    command(f"fit {curves} tas.nc pr.nc --covariates year warming nino {more} {SUMMER} -o m.nc")
    command(f"predict m.nc tas.nc pr.nc {more} -o out.nc")
    assert "--covariate-file" in command("predict m.nc tas.nc pr.nc -o other.nc", 1)

    spring = tas.extremile.to_curves(season="MAM")
    days = xr.DataArray([31, 30, 31], dims="month")
    data = xr.Dataset(
        {
            "tas": spring,
            "pr": pr.extremile.to_curves(season="MAM").rename(dayofyear="pentad"),
            "trend": 1.0 * spring.year,
            "warming": warming.groupby("time.year").mean(),
            "nino": nino.extremile.to_curves(season="MAM").weighted(days).mean("month"),
        }
    ).sel(year=spring.year)
    y = tas.extremile.to_response("max", spring, season="JJA")
    expected = data.extremile.fit(y, [0.8], sample_dim="year").predict(data)
    assert expected.isnull().any("lat").sum() == 2
    assert_values(xr.load_dataset("out.nc")["extremile"].transpose(*expected.dims), expected)


@pytest.mark.slow
def test_the_command_takes_daily_covariates_and_categories(command):
    load = weather("2000", "2000-03-31 23:00", "h")
    days = load.time[::24]
    kind = xr.DataArray(np.where(days.dt.dayofweek > 4, "weekend", "work"), {"time": days})
    load = load + 5 * (load.time.dt.dayofweek > 4)
    weather("2000", "2000-03-31 23:00", "h").rename("heat").to_netcdf("heat.nc")
    load.rename("load").to_netcdf("load.nc")
    kind.rename("kind").to_netcdf("kind.nc")
    flags = "--period day --response load --response-statistic mean --tau 0.5 --method auto"
    command(f"fit heat.nc load.nc kind.nc --curves heat --covariates kind year {flags} -o m.nc")
    command("predict m.nc heat.nc kind.nc -o out.nc")
    found = xr.load_dataset("out.nc")["extremile"][0]
    assert_values(found, load.resample(time="D").mean(), 1e-4)


@pytest.mark.parametrize("lazy", [[], ["heat"], ["heat", "outcome"]])
def test_y_among_the_predictors_warns(lazy, recwarn):
    heat, y = walks(lat=2)
    data = xr.Dataset({"heat": heat, "outcome": y})
    data = data.assign({name: data[name].chunk(lat=1) for name in lazy})
    with pytest.warns(UserWarning, match="is y itself.*drop_vars\\('outcome'\\)"):
        data.extremile.fit(data.outcome, 0.5, sample_dim="year", method="auto")
    recwarn.clear()
    last_year = data.assign(outcome=data.outcome.roll(year=1))
    last_year.extremile.fit(data.outcome, 0.5, sample_dim="year", method="auto")
    assert not recwarn


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_intervals_are_finite_with_many_categories_on_a_short_record():
    heat, y = walks(14, 40, run=12)
    kinds = ("year", np.resize(list("abcde"), 14))
    data = xr.Dataset({"heat": heat, "kind": kinds})
    model = data.extremile.fit(heat.mean("day") + 0.01 * y, 0.9, sample_dim="year", method="auto")
    new = data.assign(heat=heat.roll(year=1) + 0.5 * heat)
    ends = model.interval(new, n_resamples=20)
    assert (ends.lower < ends.upper).all()

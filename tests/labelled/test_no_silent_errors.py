"""Input that could give a wrong number without a word."""

import multiprocessing
import sys
import warnings

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from cases import DIMS, SUMMER, assert_close, assert_values, walks, weather
from dask.cache import Cache

import xextremile as xe


def mean_fit(shift, lazy):
    curves, y = walks(40, 30, lat=300)
    curves = curves.chunk(lat=100) if lazy else curves
    return float(curves.extremile.fit(y + shift, 0.5, **DIMS).fitted.mean())


@pytest.mark.slow
def test_dasks_cache_changes_nothing(lazy):
    expected = [mean_fit(shift, lazy) for shift in (5, 100, 5)]
    with Cache(1e8):
        assert [mean_fit(shift, lazy) for shift in (5, 100, 5)] == expected


@pytest.mark.skipif(sys.platform != "linux", reason="Forking is safe only on Linux.")
def test_a_forked_process_can_fit(lazy):
    expected = mean_fit(0, lazy)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(mean_fit, [0, lazy]).get(120) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("fill", [9.969209968386869e36, 1e20, -1e30])
def test_fill_values_get_a_status(fit, fill):
    curves, y = walks(lat=3)
    clean = fit(curves, y, **DIMS)
    curves[3, 4, 0] = y[5, 1] = fill
    with warnings.catch_warnings(action="ignore"):
        model, predicted = fit(curves.astype("float32"), y, **DIMS), clean.predict(curves)
    assert model.diagnostics.status.values.tolist() == [7, 7, 0]
    assert predicted.isnull().sum() == predicted[:, 3, 0].isnull().sum() == 3
    assert y.extremile.reduce(0.9, "year").isnull().values.tolist() == [False, True, False]
    with pytest.raises(ValueError, match="fill values"):
        fit(curves[..., 0], y[:, 0]).compute()


def test_values_that_are_merely_huge_are_fitted(fit):
    curves, y = walks()
    assert_values(fit(curves * 1e22, y * 1e22).fitted, fit(curves, y).fitted * 1e22, 1e-5)


@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_units_of_new_curves_and_thresholds():
    curves, y = walks()
    model = curves.extremile.fit(y, 0.9)
    for same in (curves.assign_attrs(units="kelvin"), curves.drop_attrs()):
        assert_close(model.predict(same), model.predict(curves))
    for ask in (model.predict, model.derivative, model.interval, lambda new: model.cdf(new, 0)):
        with pytest.raises(ValueError, match=r"'degC'.*'K'"):
            ask(curves.assign_attrs(units="degC"))
    assert_close(model.cdf(curves, y.assign_attrs(units="millimeter")), model.cdf(curves, y))
    with pytest.raises(ValueError, match=r"'m'.*'mm'"):
        model.cdf(curves, y.assign_attrs(units="m"))


@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_pint_arrays(lazy):
    curves, y = walks()
    expected, units = curves.extremile.fit(y, 0.9).predict(curves), pint.UnitRegistry()
    data = curves.chunk().data if lazy else curves.data
    quantity = curves.copy(data=units.Quantity(data, "kelvin")).drop_attrs()
    model = quantity.extremile.fit(y.copy(data=units.Quantity(y.data, "mm")), 0.9)
    assert_close(model.predict(quantity), expected)
    assert model.predict(curves).units == "millimeter"
    with pytest.raises(ValueError, match="degree_Celsius"):
        model.predict(curves.copy(data=units.Quantity(data, "degC")))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@pytest.mark.parametrize("season", [None, "MAM", "DJF", "NDJFM"])
@pytest.mark.parametrize("freq", ["D", "12h"])
def test_calendars_line_up_by_date(season, freq):
    leap = weather(end="2000-12-31", freq=freq)
    plain = leap.convert_calendar("noleap")
    leap = leap.where((leap.time.dt.month != 2) | (leap.time.dt.day != 29))
    both = [s.extremile.to_curves(season=season).sel(year=slice(1980, 1999)) for s in (leap, plain)]
    for training in both:
        model = training.extremile.fit(training[:, -20:].mean("dayofyear"), 0.8)
        assert_close(model.predict(both[0]), model.predict(both[1]))
    with pytest.raises(ValueError, match="convert_calendar"):
        model.predict(weather("1980", "1982", freq, "360_day").extremile.to_curves(season=season))


@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_text_labels_on_the_grid_have_no_order(fit):
    curves, y = walks()
    curves = curves.assign_coords(day=list("lkjihgfedcba"))
    expected = fit(curves, y, weights=np.ones(12)).predict(curves)
    shuffled = curves.isel(day=np.random.default_rng(0).permutation(12))
    assert_close(fit(shuffled, y).predict(curves), expected, 1e-5)
    curves[3, 5] = np.nan
    counts = fit(curves, y).diagnostics
    assert (counts.n_filled, counts.n_dropped) == (0, 1)


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
def test_gaps_in_stacked_variables_are_filled_within_each(fit):
    curves, y = walks(name=2)
    curves, y = curves.assign_coords(name=["rain", "heat"]), y[:, 0].drop_vars("name")
    curves[3, 5] = (curves[3, 4] + curves[3, 6]) / 2
    expected = fit(curves, y, grid_dim=("day", "name")).fitted
    curves[3, 5, 0] = np.nan
    assert_close(fit(curves, y, grid_dim=("day", "name")).fitted, expected, 1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_uneven_intervals_weigh_by_their_widths(fit, tmp_path):
    curves, y = walks()
    bins = pd.IntervalIndex.from_breaks(np.arange(13) ** 2)
    curves = curves.assign_coords(day=bins.mid)
    expected = fit(curves, y, weights=np.asarray(bins.length)).predict(curves)
    binned = curves.assign_coords(day=bins)
    fit(binned, y).to_netcdf(tmp_path / "model.nc")
    assert_close(xe.open_model(tmp_path / "model.nc").predict(binned), expected, 1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_a_level_beyond_the_sample_warns_on_every_path(lazy, command):
    curves, y = walks()
    curves, y = (curves.chunk(), y.chunk()) if lazy else (curves, y)
    model, far = curves.extremile.fit(y, 0.9), xe.tau_for_minimum(100)
    for call in [
        lambda: curves.extremile.fit(y, far),
        lambda: curves.extremile.fit_quantile(y, far),
        lambda: model.predict(curves, far),
        lambda: model.derivative(curves, far),
        lambda: model.interval(curves[0], tau=far, n_resamples=5),
        lambda: y.extremile.reduce(far),
    ]:
        with pytest.warns(UserWarning, match="100 draws.* 30 samples") as caught:
            call()
        assert caught[-1].filename == __file__
    weather().to_netcdf("in.nc")
    assert command(f"fit in.nc {SUMMER} 0.999 -o m.nc").count("693 draws") == 1
    assert command("predict m.nc in.nc --tau 0.99 -o out.nc").count("69 draws") == 1


@pytest.mark.parametrize("outlier", [1e5, 1e9, -1e9])
def test_one_wild_y_does_not_move_the_quantiles(outlier):
    curves, y = walks(60)
    y[7] = np.sign(outlier) * 50  # A quantile depends only on which side such a point lies.
    expected = curves.extremile.fit_quantile(y, [0.2, 0.5, 0.8]).fitted
    y[7] = outlier
    model = curves.extremile.fit_quantile(y, [0.2, 0.5, 0.8])
    assert model.diagnostics.status == 0
    assert_close(model.fitted, expected, 1e-3)
    y[7] = 1e17
    assert curves.extremile.fit_quantile(y, 0.5).diagnostics.status == 6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@pytest.mark.filterwarnings("ignore:The fitted tails are too narrow")
def test_unusable_curves_are_counted(command):
    series = weather(site=[1, 2])
    series.loc["1985-04-01":"1985-04-30", 1] = np.nan
    series.to_netcdf("in.nc")
    assert "1 samples were left out" in command(f"fit in.nc {SUMMER} -o m.nc")
    model = xe.open_model("m.nc")
    assert model.diagnostics.n_dropped.values.tolist() == [1, 0]
    assert "In 1 of 40 answers" in command("predict m.nc in.nc -o out.nc")
    with pytest.warns(xe.MissingDataWarning, match="1 samples were left out"):
        model = model.compute()
    with pytest.warns(UserWarning, match="In 1 of 40 answers .* new curves are unusable"):
        model.predict(series.extremile.to_curves(season="MAM"))
    series.sel(time=slice("1980-03-20")).to_netcdf("early.nc")
    assert "In 2 of 2 answers" in command("predict m.nc early.nc -o out.nc", 1)
    assert xr.load_dataset("out.nc").sizes["year"] == 20


QUERIES = {"predict": {}, "cdf": {"at": 0}, "quantile": {"q": 0.5}, "terciles": {}, "interval": {}}


@pytest.mark.parametrize("query", [*QUERIES, "derivative"])
def test_every_query_says_that_a_curve_is_unfinished(query, lazy):
    curves, y = walks()
    model, new = curves.extremile.fit(y, 0.8, method="auto"), curves[:2].where(curves.day < 11)
    with pytest.warns(UserWarning, match="unfinished.*fill='conditional'"):
        getattr(model, query)(new.chunk() if lazy else new, **QUERIES.get(query, {})).compute()


def test_the_command_counts_unfinished_curves(command):
    curves, y = walks()
    curves.extremile.fit(y, 0.8).to_netcdf("m.nc")
    curves[:3].where((curves.day < 11) | (curves.year > 1980)).to_netcdf("new.nc")
    assert "1 of 3 new curves are unfinished" in command("predict m.nc new.nc -o out.nc")


@pytest.mark.parametrize("query", QUERIES)
def test_asking_about_the_training_curves_warns_once(query, recwarn):
    curves, y = walks(lat=3)
    ask = getattr(curves.extremile.fit(y, 0.8, method="auto", **DIMS), query)
    for new in (curves[:5], curves + 0.01, curves[5:].drop_vars("year")):
        ask(new, **QUERIES[query])
    assert ["not held out" in str(warning.message) for warning in recwarn].count(True) == 1


def test_a_chance_beyond_the_trusted_tail_warns():
    curves, y = walks()
    with pytest.warns(UserWarning, match="trusted only to 20 times"):
        curves.extremile.fit(y, 0.8, method="auto").cdf(curves[0], at=50)


@pytest.mark.parametrize("stacked", [False, True])
def test_pooled_sites_with_other_means_show_no_skill_from_noise(stacked):
    curves, y = walks(20, site=5)
    y = y.copy(data=np.random.default_rng(1).normal(size=y.shape) + 3 * np.arange(5))
    data, dims = xr.Dataset({"x": curves, "name": curves.site.astype(str)}), ("year", "site")
    if stacked:
        data, y, dims = data.stack(sample=dims), y.stack(sample=dims), "sample"
    scores = data.extremile.fit(y, 0.5, method="auto", sample_dim=dims).validate()
    assert max(scores.crps_skill, scores.rps_skill) < 0.1
    assert scores.p_value > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("dim", ["view", "category", "point", "curve", "predictor", "noise"])
def test_a_users_dim_may_have_a_name_of_ours(dim, tmp_path):
    curves, y = walks(**{dim: 2})
    curves.extremile.fit(y, 0.8, method="auto", **DIMS).to_netcdf(tmp_path / "m.nc")
    model = xe.open_model(tmp_path / "m.nc")
    assert model.diagnostics.status.dims == model.validate().rps_skill.dims == (dim,)

"""Awkward labels, layouts and types. Each test runs for every estimator, eager and lazy."""

import numpy as np
import oracle
import pandas as pd
import pytest
import xarray as xr
from cases import DIMS, assert_close, assert_values, walks

SHUFFLE = np.random.default_rng(0).permutation
CLOSE = 1e-6  # QuantReg stops iterating at about this.


@pytest.mark.slow
def test_any_order_of_dims_samples_and_grid(fit):
    curves, y = walks(lat=3)
    expected = fit(curves, y, **DIMS)
    for day in (SHUFFLE(12), slice(None, None, -1)):
        model = fit(curves.T.isel(day=day), y[SHUFFLE(30), ::-1], **DIMS)
        assert model.fitted.dims == ("tau", "year", "lat")
        assert_close(model.fitted, expected.fitted, CLOSE)
        assert_close(
            model.derivative(curves[0]).sortby("day"), expected.derivative(curves[0]), CLOSE
        )


def test_only_shared_years_are_used(fit):
    curves, y = walks(40)
    assert_close(fit(curves[:35], y[5:]).fitted, fit(curves[5:35], y[5:35]).fitted)
    with pytest.raises(ValueError, match=r"1980 to 1999.*2000 to 2019"):
        fit(curves[:20], y[20:])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_cell_coordinates_equal_to_rounding(fit):
    curves, y = walks(lon=3)
    single = y.assign_coords(lon=y.lon.astype("float32"))
    model = fit(curves, single, **DIMS)
    assert_close(model.fitted, fit(curves, y, **DIMS).fitted)
    assert_close(model.predict(curves.assign_coords(lon=single.lon)), model.predict(curves))


def test_cell_coordinates_that_differ_never_give_a_smaller_map(fit):
    curves, y = (array.assign_coords(lon=[0, 100, 200]) for array in walks(lon=3))
    for other in (y.assign_coords(lon=[0, 100, -150]), y[:, :2]):
        with pytest.raises(ValueError, match="'lon' coordinate differs"):
            fit(curves, other, **DIMS)
    with pytest.raises(ValueError, match="'lon' coordinate differs"):
        fit(curves, y, **DIMS).predict(curves[..., :2])


def test_duplicate_labels(fit):
    curves, y = walks()
    years = [1980, *range(1980, 2009)]
    with pytest.raises(ValueError, match="duplicate labels: 1980"):
        fit(curves, y.assign_coords(year=years))
    with pytest.raises(ValueError, match="duplicate labels: 0"):
        fit(curves.assign_coords(day=[0, *range(11)]), y)
    lined_up = fit(curves.assign_coords(year=years), y.assign_coords(year=years))
    assert_values(lined_up.fitted, fit(curves, y).fitted)


@pytest.mark.slow
def test_unlabelled_responses(fit):
    curves, y = walks()
    expected = fit(curves, y).fitted
    for plain in (y.values, y.values.tolist(), pd.Series(y.values), y.to_series().iloc[::-1]):
        assert_close(fit(curves, plain).fitted, expected)
    with pytest.raises(ValueError, match="Pass sample_dim"):
        fit(curves[:12], y.values[:12])


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "int16", ">f8", ">i4"])
def test_other_types_and_read_only_arrays(fit, dtype):
    curves, y = ((100 * array).round() for array in walks())
    other_curves, other_y = curves.astype(dtype), y.astype(dtype)
    other_curves.values.flags.writeable = other_y.values.flags.writeable = False
    fitted = fit(other_curves, other_y).fitted
    assert fitted.dtype == np.float64
    assert_close(fitted, fit(curves, y).fitted, 1e-12)


def test_packed_values(fit):
    curves, y = walks()
    packed = (100 * curves).round().astype("int16")
    packed[0] = -999
    packed.attrs = {"scale_factor": 0.01, "add_offset": 273.0, "_FillValue": -999}
    assert_close(fit(packed, y).fitted[:, 1:], fit(0.01 * packed[1:].drop_attrs(), y).fitted, CLOSE)


@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_inputs_are_never_changed_nor_held(fit, lazy):
    curves, y = walks(lat=2)
    curves[3, 4] = np.nan
    before = curves.copy(deep=True), y.copy(deep=True)
    model = fit(curves, y, **DIMS).compute()
    expected = model.predict(curves)
    xr.testing.assert_identical(curves, before[0])
    xr.testing.assert_identical(y, before[1])
    curves[:], y[:] = 0, 0
    assert_close(model.predict(before[0]), expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 273.15)])
def test_other_units(fit, scale, shift):
    curves, y = walks()
    expected = fit(curves, y)
    assert_close((fit(curves, y * scale + shift).fitted - shift) / scale, expected.fitted, CLOSE)
    other = (curves * scale + shift).assign_coords(day=curves.day * scale + shift)
    model = fit(other, y)
    assert_close(model.predict(other), expected.predict(curves), CLOSE)
    assert_values(model.derivative(other[0]) * scale**2, expected.derivative(curves[0]), CLOSE)


DAYS = np.array([0, 1, 2, 4, 7, 8, 12, 13, 14, 20, 21, 29])
GRIDS = {
    "uneven": (DAYS, DAYS),
    "datetime": (pd.date_range("2001-02-10", periods=30)[DAYS], DAYS),
    "timedelta": (pd.to_timedelta(DAYS, "D"), DAYS),
    "cftime": (xr.date_range("2001-02-10", periods=30, calendar="360_day")[DAYS], DAYS),
    "none": (None, np.arange(12)),
}


@pytest.mark.slow
@pytest.mark.parametrize(("labels", "positions"), GRIDS.values(), ids=GRIDS)
def test_kinds_of_grid(fit, labels, positions):
    curves, y = walks()
    other = curves.drop_vars("day") if labels is None else curves.assign_coords(day=labels)
    curves = curves.assign_coords(day=positions)
    expected = fit(curves, y, weights=oracle.trapezoid(positions)).derivative(curves[:2])
    assert_values(fit(other, y).derivative(other[:2]), expected, CLOSE)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_stacked_dims(fit):
    curves, y = walks(15, member=2, lat=2, lon=2)
    expected = fit(curves, y, sample_dim=("year", "member"), grid_dim="day")
    stacks = {"run": ("year", "member"), "place": ("lat", "lon")}
    model = fit(curves.stack(stacks), y.stack(stacks), sample_dim="run")
    assert_close(model.fitted.unstack(), expected.fitted, CLOSE)
    assert_close(model.predict(curves.stack(stacks)).unstack(), expected.predict(curves), CLOSE)
    assert (expected.diagnostics.n_samples == 30).all()


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_extra_coordinates_and_attributes_are_kept(fit):
    curves, y = walks(j=2, i=3)
    extra = {"lat": (("j", "i"), np.arange(6.0).reshape(2, 3)), "height": 2.0}
    curves = curves.assign_coords(extra | {"phase": ("year", list("abc") * 10)})
    model = fit(curves, y, 0.9, **DIMS)
    for result in (model.fitted, model.predict(curves)):
        assert set(result.coords) == {"year", "j", "i", "lat", "height", "phase", "tau"}
        assert result.tau.ndim == 0
        assert result.units == "mm"
        assert "of peak" in result.long_name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_cells_without_labels_are_told_apart_by_their_other_coordinates(fit):
    curves, y = (array.drop_vars(["j", "i"]) for array in walks(j=2, i=3))
    lat = xr.DataArray(np.arange(6.0).reshape(2, 3) / 10, dims=("j", "i"))
    curves, expected = curves.assign_coords(lat=lat), fit(curves, y, **DIMS).fitted
    assert_values(fit(curves, y.assign_coords(lat=lat.T.astype("f4")), **DIMS).fitted, expected)
    with pytest.raises(ValueError, match="'lat' coordinate differs"):
        fit(curves, y.assign_coords(lat=lat + 1), **DIMS).compute()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@pytest.mark.parametrize(
    "names",
    [("sample", "grid", "cell"), ("cell", "component", "sample"), ("grid", "cell", "component")],
)
def test_dims_with_names_that_the_package_might_use(fit, names):
    curves, y = walks(lat=2)
    renaming = dict(zip(curves.dims, names, strict=True))
    other = curves.rename(renaming)
    model = fit(other, y.rename(year=names[0], lat=names[2]), sample_dim=names[0])
    expected = fit(curves, y, **DIMS)
    assert_close(model.derivative(other), expected.derivative(curves).rename(renaming))
    assert_values(model.fpca.scores, expected.fpca.scores)


def test_a_dim_called_tau_is_an_error(fit):
    curves, y = walks(tau=2)
    with pytest.raises(ValueError, match="dim called 'tau'"):
        fit(curves, y, **DIMS)
    with pytest.raises(ValueError, match="dim called 'tau'"):
        fit(*walks()).predict(curves)


def test_ambiguous_dims_show_the_call_to_write(fit):
    with pytest.raises(ValueError, match="sample_dim='year', grid_dim='day'"):
        fit(*walks(lat=2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_one_set_of_curves_for_a_map_of_responses(fit):
    curves, y = walks()[0], walks(lat=2, lon=2, seed=1)[1]
    y[:3, 0, 1] = np.nan
    model = fit(curves, y)
    for cell in ({"lat": 0, "lon": 1}, {"lat": 1, "lon": 1}):
        alone = fit(curves, y.isel(cell))
        assert_close(model.fitted.isel(cell), alone.fitted, CLOSE)
        assert_close(model.predict(curves).isel(cell), alone.predict(curves), CLOSE)
        assert_close(model.isel(**cell).predict(curves), alone.predict(curves), CLOSE)


def test_one_response_for_a_map_of_curves(fit):
    curves, y = walks(lat=2)[0], walks()[1]
    assert_close(
        fit(curves, y, grid_dim="day").fitted[..., 1], fit(curves[..., 1], y).fitted, CLOSE
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_a_field_as_the_curve_with_area_weights(fit):
    curves, y = walks(lat=4)
    y, area = y.mean("lat"), np.cos(np.deg2rad(curves.lat))
    flat = curves.stack(point=("day", "lat")).drop_vars(["point", "day", "lat"])
    flat = flat.assign_coords(point=[f"point {i}" for i in range(48)])  # They have no order.
    expected = fit(flat, y, weights=np.tile(area, 12))
    model = fit(curves, y, grid_dim=("lat", "day"), weights=area[::-1])
    assert_close(model.fitted, expected.fitted, CLOSE)
    slopes = model.derivative(curves[0]).transpose("tau", "day", "lat")
    assert_values(slopes.values.reshape(3, -1), expected.derivative(flat[0]), CLOSE)


def test_new_curves_on_another_grid(fit):
    curves, y = walks()
    model, other = fit(curves, y), curves.interp(day=np.linspace(11, 0, 19))
    assert_close(model.predict(other), model.predict(other.interp(day=curves.day)))
    with pytest.raises(ValueError, match="do not cover the training grid"):
        model.predict(curves[:, 1:])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_one_new_curve_extra_dims_and_a_far_curve(fit):
    curves, y = walks()
    model, many = fit(curves, y), walks(4, member=2, seed=1)[0]
    assert model.predict(many).dims == ("tau", "year", "member")
    assert_close(model.predict(many[2, :, 1]), model.predict(many)[:, 2, 1])
    assert model.predict(many[:0]).shape == (3, 0, 2)
    assert np.isfinite(model.predict(many * 1e6)).all()
    assert np.isfinite(model.derivative(many + 1e3)).all()

"""`network`: a cell uses the other cells' recent values."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_close, assert_values, nothing_computed

import xextremile as xe

pytestmark = pytest.mark.filterwarnings("ignore:.*lie outside the training data")

SITES = ["spring", "twin", "mouth", "elsewhere"]
N_KNOWN = 600


def gauges():
    """The mouth has tomorrow what the spring and its twin have today. The last is unrelated."""
    time = pd.date_range("2000", periods=2100)
    source, *noise = np.random.default_rng(0).normal(size=(5, time.size))
    values = [source + 0.1 * noise[0], source + 0.1 * noise[1]]
    values += [np.roll(source, 1) + 0.3 * noise[2], noise[3]]
    return xr.DataArray(values, {"site": SITES, "time": time}, name="q")


def cut(flow):
    recent = flow.extremile.to_curves(window=5, every=3)
    return recent, flow.extremile.to_response("max", after=recent, horizon=1)


def fit(recent, y, **options):
    options = {"method": "auto", "network": "site"} | options
    return recent.isel(time=slice(N_KNOWN)).extremile.fit(y, **options)


@pytest.fixture(scope="module")
def fitted():
    recent, y = cut(gauges())
    return fit(recent, y), recent.isel(time=slice(N_KNOWN, -1)), y


def test_the_gauge_upstream_is_used_and_the_others_are_not(fitted):
    model, new, y = fitted
    assert (model.predict(new) - y).sel(site="mouth").std() < 0.36
    gain = model.diagnostics.network_gain
    assert gain.sel(site="mouth") == pytest.approx(1 - 0.095 / 1.09, abs=0.03)
    assert not gain.drop_sel(site="mouth").any()
    alone = fit(*cut(gauges()), network=None)
    assert_close(
        model.predict(new).drop_sel(site="mouth"), alone.predict(new).drop_sel(site="mouth")
    )


def test_held_out_and_later_scores_use_it(fitted):
    model, new, y = fitted
    for scores in (model.validate(), model.score(new, y)):
        assert scores.crps_skill.sel(site="mouth") > 0.6


@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
@pytest.mark.parametrize("how", ["silent", "absent"])
def test_a_station_without_data_is_named_and_the_rest_stand_in(fitted, how):
    model, new, y = fitted
    new = new.where(new.site != "spring") if how == "silent" else new.drop_sel(site="spring")
    with pytest.warns(xe.MissingDataWarning, match=r"network's site \['spring'\]"):
        found = model.predict(new)
    assert found.drop_sel(site="spring").notnull().all()
    assert (found - y).sel(site="mouth").std() < 0.38


@pytest.mark.parametrize("value", [-999, -8, 300])
def test_a_station_with_an_incredible_value_counts_as_silent(fitted, value):
    model, new, _ = fitted
    mouth = model.sel(site=["mouth"])
    with pytest.warns(xe.MissingDataWarning, match=r"network's site \['spring'\]"):
        found = mouth.predict(new.where(new.site != "spring", value))
    with pytest.warns(xe.MissingDataWarning):
        assert_close(found, mouth.predict(new.drop_sel(site="spring")))


def test_cells_without_labels_go_by_the_models_present_order(fitted):
    model, new, _ = fitted
    order = [2, 0, 3, 1]
    expected = model.predict(new).isel(site=order)
    unlabelled = fit(*cut(gauges().drop_vars("site")))
    new = new.drop_vars("site")
    for own in (model, unlabelled):
        assert_values(own.isel(site=order).predict(new.isel(site=order)), expected)
        with pytest.raises(ValueError, match="a network needs all its cells"):
            own.isel(site=[2]).predict(new.isel(site=[2]))


def test_a_selection_of_cells_still_finds_its_hubs_in_any_order(fitted):
    model, new, _ = fitted
    found = model.sel(site=["mouth"]).predict(new.isel(site=[3, 1, 0, 2]))
    assert_close(found, model.predict(new).sel(site=["mouth"]))


def test_a_cells_own_values_reach_it_only_through_its_curve(fitted):
    model, new, _ = fitted
    new = new.isel(time=slice(3))
    step = 1e-6 * (new.site == "mouth")
    expected = (model.predict(new + step) - model.predict(new - step)).sel(site="mouth") / 2e-6
    slopes = model.derivative(new).sel(site="mouth").transpose("time", "lag")
    assert_values(np.trapezoid(slopes), expected, 1e-4)


@pytest.mark.slow
def test_a_lazy_map_and_its_file_give_the_same(fitted, tmp_path):
    model, new, _ = fitted

    def as_map(array):
        values = array.transpose("site", ...)
        coords = {"lat": [50.1, 50.2], "lon": [7.0, 8.0], **values.drop_vars("site").coords}
        shape = (2, 2, *values.shape[1:])
        dims = ("lat", "lon", *values.dims[1:])
        return xr.DataArray(values.values.reshape(shape), coords, dims, attrs=array.attrs)

    recent, y = map(as_map, cut(gauges()))
    with nothing_computed():
        lazy = fit(recent.chunk(lat=1), y, network=["lat", "lon"])
        answer = lazy.predict(as_map(new).chunk(lon=1))
    expected = as_map(model.predict(new))
    assert_values(answer.transpose(*expected.dims), expected)
    lazy.to_netcdf(tmp_path / "model.nc")
    answer = xe.open_model(tmp_path / "model.nc").predict(as_map(new))
    assert_values(answer.transpose(*expected.dims), expected)


@pytest.mark.slow
def test_the_command_fits_it_and_forecasts_the_latest_day(fitted, command):
    gauges().to_netcdf("flow.nc")
    command(
        "fit flow.nc --curves q --window 5 --every 3 --response q --response-statistic max "
        "--horizon 1 --method auto --network site -o model.nc"
    )
    command("predict model.nc flow.nc --latest -o latest.nc")
    latest = xr.load_dataset("latest.nc").extremile.squeeze()
    assert latest.sel(site="mouth") == pytest.approx(gauges()[:2, -1].mean().item(), abs=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": "time"}, "must name cell dims"),
        ({"seasonal": False}, "needs a seasonal fit of windows"),
        ({"method": "local_linear"}, "use method='auto'"),
    ],
)
def test_what_it_cannot_do_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit(*cut(gauges()), **options)

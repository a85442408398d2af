"""Missing and degenerate data. Each test runs for every estimator, eager and lazy."""

import contextlib

import numpy as np
import pytest
import xarray as xr
from cases import DIMS, assert_close, assert_values, walks

CLOSE = 1e-6  # QuantReg stops iterating at about this.


def statuses(model):
    status = model.diagnostics.status.compute()
    meanings = dict(zip(status.flag_values, status.flag_meanings.split(), strict=True))
    return [meanings[code] for code in status.values.ravel()]


@pytest.mark.slow
def test_a_sample_without_y_or_a_curve_is_left_out_in_that_cell(fit):
    curves, y = walks(lat=2)
    y[0, 0], curves[1, :, 0] = np.nan, np.nan
    model = fit(curves, y, **DIMS)
    assert model.diagnostics.n_samples.values.tolist() == [28, 30]
    assert model.fitted[:, :2, 0].isnull().all()
    assert_close(model.fitted[:, 2:, 0], fit(curves[2:, :, 0], y[:, 0]).fitted, CLOSE)
    assert_close(model.fitted[..., 1], fit(curves[..., 1], y[:, 1]).fitted, CLOSE)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_points_missing_for_every_sample_leave_the_integrals(fit):
    curves, y = walks(lat=2)
    curves[:, 7:, 0] = np.nan
    model, short = fit(curves, y, **DIMS), fit(curves[:, :7, 0], y[:, 0])
    assert_close(model.predict(curves)[..., 0], short.predict(curves[..., 0]), CLOSE)
    assert model.derivative(curves[0])[:, 0, 7:].isnull().all()
    assert not model.diagnostics.n_filled.any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_gaps_are_filled_up_to_max_missing(fit, lazy):
    curves, y = walks(points=20)
    curves["day"] = curves.day**1.2
    curves[0, [3, 4]], curves[1, 9], curves[2, [1, 5, 8]] = np.nan, np.nan, np.nan
    expecting = contextlib.nullcontext([None]) if lazy else pytest.warns(match="3 missing values")
    with expecting as caught:
        model = fit(curves, y)
    assert sum(w is None or "gaps" in str(w.message) for w in caught) == 1
    assert (model.diagnostics.n_filled, model.diagnostics.n_samples) == (3, 29)
    filled = curves.interpolate_na("day").drop_isel(year=2)
    assert_close(model.fitted.drop_isel(year=2), fit(filled, y).fitted, CLOSE)
    assert_close(model.predict(curves).drop_isel(year=2), model.predict(filled))
    assert model.predict(curves[2]).isnull().all()
    assert fit(curves, y, max_missing=0.15).diagnostics.n_samples == 30


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_bad_cells_get_a_status_and_leave_the_others_alone(fit):
    curves, y = walks(lat=5)
    clean = fit(curves[..., 4], y[:, 4]).compute()
    curves[..., 0], y[9:, 1], curves[3, 3, 2], y[3, 3] = np.nan, np.nan, np.inf, -np.inf
    model = fit(curves, y, **DIMS)
    assert statuses(model) == ["no_data", "too_few_samples", *["infinite_values"] * 2, "ok"]
    for result in (model.fitted, model.predict(curves)):
        assert result[..., :4].isnull().all()
    assert_close(model.fitted[..., 4], clean.fitted, CLOSE)
    for lat, message in enumerate(["usable samples: 0", "usable samples: 9", "inf", "inf"]):
        with pytest.raises(ValueError, match=message):
            fit(curves[..., lat], y[:, lat]).compute()


def test_a_map_without_data(fit):
    curves, y = walks(lat=2)
    model = fit(curves * np.nan, y, **DIMS).compute()
    assert model.predict(curves).isnull().all()
    assert model.fpca.scores.isnull().all()
    assert "2 no_data" in repr(model)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize("value", [0, 273.15])
def test_equal_curves_give_the_unconditional_answer(fit, method, value):
    curves, y = walks(31)
    model = fit(xr.full_like(curves, value), y)
    tau = model.fitted.tau.values
    expected = y.extremile.reduce(tau, extrapolate=method == "auto")
    if method == "quantile":
        expected = y.quantile(tau, method="inverted_cdf")
    assert statuses(model) == ["equal_curves"]
    assert_values(model.fitted[:, 3], expected)
    assert_values(model.predict(curves[0]), expected)
    assert not model.derivative(curves[0]).any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_a_constant_response_gives_that_constant(fit, method):
    curves, y = walks()
    model = fit(curves, xr.full_like(y, 0.1))
    assert statuses(model) == ["constant_response"]
    assert (model.fitted == 0.1).all()
    assert (model.predict(curves + 1) == 0.1).all()
    if method != "quantile":
        assert model.cdf(curves[0], [0.09, 0.1]).values.tolist() == [0, 1]


DEGENERATE = {
    "ties": lambda curves, y: (curves, (y - 1).clip(0)),
    "one wet year": lambda curves, y: (curves, 1.0 * (y.year == 1985)),
    "repeated curves": lambda curves, y: (curves.copy(data=curves[np.arange(40) % 4]), y),
    "mostly no snow": lambda curves, y: (curves * (curves.year > 2016), y),
    "rank one": lambda curves, y: (curves.isel(day=5, drop=True) * curves.day, y),
    "one grid point": lambda curves, y: (curves[:, [5]], y),
    "ten samples": lambda curves, y: (curves[:10], y),
    "more points than samples": lambda curves, y: walks(15, 300),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@pytest.mark.parametrize("change", DEGENERATE.values(), ids=DEGENERATE)
def test_degenerate_data_give_sensible_values(fit, change):
    curves, y = change(*walks(40))
    model, reach = fit(curves, y, [0.2, 0.5, 0.8]).compute(), y.max() - y.min()
    for values in (model.fitted, model.predict(curves)):
        assert ((y.min() - reach <= values) & (values <= y.max() + reach)).all()
        assert (values.mean("year").diff("tau") >= -1e-4 * reach).all()
    assert np.isfinite(model.derivative(curves)).all()

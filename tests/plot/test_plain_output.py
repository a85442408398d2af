"""Pictures, summaries and messages say what a reader would take them to say."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xextremile as xe
from xextremile._plot import label_text

pytestmark = pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def river():
    """A skewed flow that is a hundred times as high in spring as in autumn, and never dry."""
    time = xr.date_range("2001", "2010-12-31")
    noise = np.random.default_rng(0).normal(size=len(time))
    flow = xr.DataArray(np.exp(2.3 * np.sin(time.day_of_year / 58.1) + noise), {"time": time})
    windows = flow.extremile.to_curves(window="60D", every="5D")
    peak = flow.extremile.to_response("max", after=windows, horizon=["1D", "5D"])
    model = windows[:-30].extremile.fit(peak, method="auto", bounds=(0, None))
    return model, windows.sel(time="2010-08-26", method="nearest"), peak[:-30]


@pytest.fixture(scope="module")
def mapped():
    """Six cells, of which one is land."""
    rng = np.random.default_rng(0)
    coords = {"year": np.arange(40), "month": [1, 2, 3], "lat": [0, 10], "lon": [0, 10, 20]}
    curves = xr.DataArray(rng.normal(size=(40, 3, 2, 3)), coords)
    curves[..., 0, 0] = np.nan
    y = 5 * curves.sum("month", skipna=False) + rng.normal(size=(40, 2, 3))
    return curves, y, curves.extremile.fit(y, [0.1, 0.9], sample_dim="year")


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_the_usual_range_is_that_of_real_outcomes_near_the_date(river):
    model, today, peak = river
    usual = model.plot.forecast(today)[1].get_paths()[0].vertices[:, 1]
    peak = peak.sel(time=peak.time < today.time, horizon="1D")
    near = peak.sel(time=abs(peak.time.dt.dayofyear - today.time.dt.dayofyear) <= 15)
    assert 0 < near.quantile(0.05) <= usual.min() <= near.quantile(0.15)


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_a_fan_has_room_and_explains_its_lines(river):
    model, today, _ = river
    past = model.plot.forecast(today)[0]
    np.testing.assert_array_equal(past.get_ydata(), today[-21:])
    names = {text.get_text() for text in past.axes.get_legend().get_texts()}
    assert {"median", "time of issue"} <= names
    assert len(model.plot.forecast(today, history=60)[0].get_ydata()) == 60
    with pytest.raises(ValueError, match="history must be"):
        model.plot.forecast(today, history=0)


def test_a_fan_continues_the_series_of_its_outcome_wherever_that_is_listed():
    rng = np.random.default_rng(0)
    time = {"time": xr.date_range("2000", periods=900)}
    series = {n: xr.DataArray(rng.normal(size=900), time, name=n) for n in ("rain", "flow")}
    windows = xr.Dataset({n: s.extremile.to_curves(window=5, every=9) for n, s in series.items()})
    peak = series["flow"].extremile.to_response("max", after=windows.flow, horizon=3)
    model = windows.extremile.fit(peak, method="auto")
    today = windows.isel(time=50)
    np.testing.assert_array_equal(model.plot.forecast(today)[0].get_ydata(), today.flow)
    ax = plt.figure().gca()
    rain = model.plot.forecast(today, curve="rain", ax=ax)[0]
    assert (rain.get_label(), ax.get_ylabel()) == ("observed rain", "highest flow")


def test_a_map_of_extremile_skill_is_not_titled_by_a_test_of_the_cdf(mapped):
    model = mapped[2]
    scores = model.validate()
    mesh, _ = model.plot.skill(scores.assign(p_value=0 * scores.p_value))
    assert mesh.axes.get_title().startswith("dots: a CDF with significant skill")
    mesh, _ = model.plot.skill(scores.assign(p_value=0 * scores.p_value + 1), ax=plt.figure().gca())
    assert mesh.axes.get_title() == "held-out extremile skill"
    assert mesh.colorbar.ax.get_ylabel() == "extremile skill, averaged over levels"
    assert mesh.axes.get_xlabel() == "longitude"


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_a_map_of_the_derivative_says_what_its_colours_are(mapped):
    curves, _, model = mapped
    label = model.plot.derivative(0.1 * curves[0], tau=0.9)[0].colorbar.ax.get_ylabel()
    assert label == "change in the estimate\nif this part is 1 unit higher"


@pytest.mark.parametrize(
    ("tau", "text"),
    [
        (xe.tau_for_minimum(10), "level 0.067 (expected min of 10 draws)"),
        (xe.tau_for_maximum(1000), "level 0.99931 (expected max of 1,000 draws)"),
        (0.875, "level 0.875 (expected max of 5.2 draws)"),
    ],
)
def test_a_level_is_printed_with_few_digits(tau, text):
    assert label_text.level(tau) == text


def test_an_error_suggests_the_dim_that_runs_along_the_curve(mapped):
    curves = mapped[0]
    with pytest.raises(ValueError, match="grid_dim='month'"):
        curves.extremile.fpca(sample_dim="year")
    with pytest.raises(ValueError, match="sample_dim='year', grid_dim='depth'"):
        curves.rename(month="depth").transpose("lat", ...).extremile.fpca()


def test_cells_are_picked_with_a_dict(mapped):
    model = mapped[2]
    expected = model.fitted.sel(lat=10, lon=20)
    assert model.sel({"lat": 9, "lon": 21}, method="nearest").fitted.equals(expected)
    assert model.isel({"lat": 1, "lon": 2}).fitted.equals(expected)
    with pytest.raises(TypeError, match="one dict"):
        model.sel({"lat": 10}, lon=20)


def test_warnings_count_answers_and_leave_out_the_land(mapped):
    curves, y, model = mapped
    counted = "In 5 of 5 answers (one for each sample, lat and lon), the new curves lie outside"
    with pytest.warns(xe.ExtrapolationWarning) as caught:
        model.predict(curves[0] + 20)
    assert any(str(warning.message).startswith(counted) for warning in caught)
    with pytest.warns(xe.MethodWarning, match="of 5 cells with data"):
        curves.extremile.fit(y, [0.1, 0.9], sample_dim="year")


def test_a_fit_of_the_mean_alone_shows_no_spread_ratio(river):
    assert "spread_ratio" not in repr(river[0])

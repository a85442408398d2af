import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import DIMS, ESTIMATORS, assert_values, walks, weather

import xextremile as xe
from xextremile._plot import label_text


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


@pytest.fixture
def ax():
    return plt.subplots(1, 2)[1][0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_lines_hold_the_models_numbers(fit, ax):
    curves, y = walks()
    model = fit(curves, y)
    for draw, expected in [
        (lambda: model.plot.extremiles(curves[:2], ax=ax), model.predict(curves[:2]).T),
        (lambda: model.plot.extremiles(curves, ax=ax), model.predict(curves)),
        (lambda: model.plot.derivative(curves[0], ax=ax), model.derivative(curves[0])),
        (lambda: model.plot.fpca(2, ax=ax), model.fpca.eigenfunctions[:2]),
    ]:
        lines = draw()
        assert all(line.axes is ax for line in lines)
        assert_values([line.get_ydata() for line in lines], expected)
    observed = model.plot.diagnostics(ax=ax)[0].get_offsets()
    assert_values(observed, np.column_stack([model.fitted.sel(tau=0.5), y]))
    assert ax.get_ylabel() == "peak [mm]"


def test_bands_and_quantiles_lie_beside_the_extremiles(ax):
    curves, y = walks()
    model, other = curves.extremile.fit(y, [0.2, 0.8]), curves.extremile.fit_quantile(y, [0.2, 0.8])
    line, band, dashed = model.plot.extremiles(curves[0], interval=0.9, quantiles=other, ax=ax)
    edge, bounds = band.get_paths()[0].vertices[:, 1], model.interval(curves[0], 0.9)
    assert_values([edge.min(), edge.max()], [bounds.lower.min(), bounds.upper.max()])
    assert_values(dashed.get_ydata(), other.predict(curves[0]))
    assert (line.get_linestyle(), dashed.get_linestyle()) == ("-", "--")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_a_grid_of_cells_gives_maps_or_says_how_to_pick_one(fit):
    curves, y = walks(lat=2, lon=3)
    model = fit(curves, y, **DIMS)
    meshes = model.plot.extremiles(curves[0])
    assert_values([mesh.get_array() for mesh in meshes], model.predict(curves[0]))
    assert_values(
        model.plot.diagnostics("n_samples", ax=plt.subplot())[0].get_array(), np.full((2, 3), 30)
    )
    assert model.plot.diagnostics()[0].axes.get_title() == "status"
    for draw in (
        model.plot.fpca,
        lambda: model.plot.derivative(curves),
        lambda: model.plot.extremiles(curves),
    ):
        with pytest.raises(ValueError, match=r"model.isel\(lat=0, lon=0\)"):
            draw()


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_a_field_as_the_curve_gives_maps():
    curves, y = walks(lat=4)
    model = curves.extremile.fit(y.mean("lat"), 0.9, grid_dim=("day", "lat"))
    assert_values(model.plot.derivative(curves[0])[0].get_array(), model.derivative(curves[0]))
    assert len(model.plot.fpca(2)) == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_a_skill_map_marks_the_cells_that_pass(method):
    curves, y = walks(40, lat=3, lon=2)
    y = y.copy(data=np.random.default_rng(1).normal(size=y.shape))
    y[:, 2, 0] += 3 * curves[..., 2, 0].mean("day")
    model = ESTIMATORS[method](curves.isel(lat=[2, 0, 1]), y, 0.8, **DIMS)
    scores = model.validate()
    _, dots = model.plot.skill(scores)
    assert dots.get_offsets().tolist() == [[0, 20.2]]
    passing, _ = model.isel(lon=0).plot.skill(scores, ax=plt.figure().gca())
    assert passing.get_xdata().tolist() == [20.2]
    outcomes, line = model.sel(lat=0, lon=0).plot.skill(scores, ax=plt.figure().gca())
    np.testing.assert_array_equal(outcomes.get_offsets()[:, 1], y[:, 0, 0])
    np.testing.assert_array_equal(line.get_ydata(), scores.held_out.sel(lat=0, lon=0))
    levels = model.plot.calibration(scores, ax=plt.figure().gca())[-1]
    assert levels.get_ydata() == pytest.approx(1 - scores.exceedance.mean().item())


def test_outcomes_are_shown_only_where_they_are_known():
    curves, y = walks()
    model = curves[:20].extremile.fit(y, [0.2, 0.8])

    def shown(new, **options):
        ax = plt.figure().gca()
        model.plot.extremiles(new, ax=ax, **options)
        across = [line.get_ydata()[0] for line in ax.lines if line.get_gid() == "observed"]
        return across + [
            v for dots in ax.collections for v in dots.get_offsets()[:, 1].compressed()
        ]

    assert shown(curves[10:]) == y.values[10:20].tolist()
    assert shown(curves[3]) == [y[3]]
    assert shown(curves[10:] + 0.1) == []
    assert shown(curves[20:], observed=y) == y.values[20:].tolist()


def test_the_html_escapes_the_users_text():
    curves, y = walks()
    model = curves.rename(day="<i>").extremile.fit(
        y.assign_attrs(long_name="<script>", units="a&b"), 0.8
    )
    html = model._repr_html_()
    assert "&lt;script&gt; [a&amp;b]" in html
    assert "<script>" not in html
    assert "<i>" not in html


@pytest.mark.parametrize(("extreme", "side"), [("maximum", 1), ("minimum", -1)])
def test_extremes_against_draws(extreme, side):
    curves, y = walks(40)
    model = curves.extremile.fit(y, 0.9, method="auto")
    line, _, sample = model.plot.extremes(curves[0], extreme=extreme)
    draws, values = line.get_data()
    assert (draws[0], draws[-1]) == (1, 800)
    tau = 0.5 + side * (xe.tau_for_maximum(800) - 0.5)
    assert values[-1] == pytest.approx(model.predict(curves[0], tau).item())
    ends = [[1, y.mean()], [40, side * (side * y).max()]]
    np.testing.assert_allclose(sample.get_offsets()[[0, -1]], ends)


def on_the_globe(stations):
    curves, y = walks(40, lat=3, lon=2)
    y = y + 3 * curves.mean("day")
    if stations:
        curves, y = (a.stack(site=("lat", "lon")).reset_index("site") for a in (curves, y))
    return curves, curves.extremile.fit(y, [0.5, 0.9], method="auto", **DIMS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize("stations", [False, True])
def test_every_map_takes_a_projection(stations):
    curves, model = on_the_globe(stations)
    robinson, degrees, scores = ccrs.Robinson(), ccrs.PlateCarree(), model.validate()
    how = {"subplot_kws": {"projection": robinson}, "transform": degrees}
    skill = model.plot.skill(scores, **how)
    for artists in (
        model.plot.extremiles(curves[0], **how),
        model.plot.diagnostics(**how),
        model.plot.terciles(curves[0], scores=scores, **how),
        skill,
    ):
        assert all(artist.axes.projection == robinson for artist in artists)
        artists[0].figure.canvas.draw()
    dots = skill[1]
    on_screen = dots.get_offset_transform().transform(dots.get_offsets())
    expected = robinson.transform_points(degrees, *dots.get_offsets().T)[:, :2]
    assert len(expected) == 6
    assert_values(on_screen, dots.axes.transData.transform(expected), 1e-6)


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_the_tercile_map_shows_the_likeliest_category():
    curves, model = on_the_globe(stations=False)
    chances = model.terciles(curves[0])
    layers = np.ma.stack(
        [mesh.get_array() for mesh in model.plot.terciles(curves[0], ax=plt.figure().gca())]
    )
    np.testing.assert_array_equal(layers.argmax(axis=0), chances.argmax("category"))
    assert_values(layers.max(axis=0), 100 * chances.max("category"))
    _, *lines = model.plot.reliability(model.validate(), ax=plt.figure().gca())
    assert all(np.abs(np.diff(line.get_xydata())).mean() < 0.15 for line in lines)


@pytest.mark.parametrize("asked", [{"q": [0.5, 0.98]}, {"at": [0.0, 1.0]}])
def test_quantiles_and_chances_are_drawn_with_their_bands(asked, ax):
    curves, y = walks()
    model = curves.extremile.fit(y, 0.5, method="auto")
    _, band = model.plot.extremiles(curves[0] / 2, interval=0.9, ax=ax, **asked)
    edge, bounds = band.get_paths()[0].vertices[:, 1], model.interval(curves[0] / 2, **asked)
    assert_values([edge.min(), edge.max()], [bounds.lower.min(), bounds.upper.max()])
    _, band = model.plot.derivative(curves[0], interval=0.9, ax=ax)
    assert (
        band.get_paths()[0].vertices[:, 1].max()
        == model.interval(curves[0], derivative=True).upper.max()
    )


@pytest.mark.parametrize(
    ("units", "printed"),
    [
        ("degC (degC)-1 (month)-1", "°C per °C per month"),
        ("kg m-2 s-1", "kg m⁻² s⁻¹"),
        ("(K)2", "K²"),
        ("1", ""),
    ],
)
def test_units_are_as_printed(units, printed):
    assert label_text.units(units) == printed


@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_levels_and_days_are_named_and_the_legend_hides_nothing(ax):
    series = weather().assign_attrs(long_name="heat", units="degC")
    winter = series.extremile.to_curves(season="ONDJFM")
    y = series.extremile.to_response("max", after=winter, season="JJA")
    model = winter.extremile.fit(y, [0.5, xe.tau_for_maximum(50)], method="auto")
    lines = model.plot.extremiles(winter[1:-1], ax=ax)
    assert [line.get_label() for line in lines] == [
        "level 0.5 (mean)",
        "level 0.986 (expected max of 50 draws)",
    ]
    assert ax.get_ylabel() == "highest heat [°C]"
    ax.figure.canvas.draw()
    highest = ax.transData.transform((0, ax.dataLim.y1))[1]
    assert ax.get_legend().get_window_extent().y0 > highest
    ax = plt.figure().gca()
    model.plot.derivative(winter[3], ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels()][2:4] == ["1 Dec", "1 Jan"]


@pytest.mark.slow
@pytest.mark.parametrize("text", ["$ at 5% of $_", r"\frac$x$", "_hidden"])
def test_any_text_is_drawn_as_text(text):
    curves, y = (
        a.rename(lat=text).assign_attrs(long_name=text, units=text) for a in walks(lat=2, lon=2)
    )
    model = curves.extremile.fit(y, 0.9, **DIMS)
    model.plot.extremiles(curves[0], ax=plt.figure().gca())[0].figure.canvas.draw()
    model.isel(**{text: 0, "lon": 0}).plot.derivative(curves[0, :, 0, 0], ax=plt.figure().gca())[
        0
    ].figure.canvas.draw()
    line = model.isel(lon=0).plot.extremiles(curves[0, ..., 0], ax=plt.figure().gca())[0]
    line.figure.canvas.draw()
    assert (
        line.axes.get_legend().get_texts()[0].get_text().replace(r"\$", "$").strip() == f"{text} 0"
    )


def test_a_rotated_pole_is_drawn_in_its_place():
    """The origin of EURO-CORDEX's grid is at 18 E, 50.75 N."""
    import cartopy.crs as ccrs

    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    pole["grid_mapping_name"] = "rotated_latitude_longitude"
    y = walks(rlat=2, rlon=2)[1].assign_coords(rlat=[-1, 1], rlon=[-1, 1])
    ax = plt.figure().add_subplot(projection=ccrs.PlateCarree())
    with pytest.raises(ValueError, match="transform="):
        y.extremile.climatology(sample_dim="year").plot.diagnostics("n_samples", ax=ax)
    model = y.assign_coords(pole=((), 0, pole)).extremile.climatology(sample_dim="year")
    model.plot.diagnostics("n_samples", ax=ax)
    assert np.reshape(ax.get_extent(), (2, 2)).mean(axis=1) == pytest.approx([18, 50.75], abs=0.2)

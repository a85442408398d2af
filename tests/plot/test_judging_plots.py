"""Pictures of the extremiles' scores, of significance, and of a map's derivative."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

pytestmark = [
    pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning"),
    pytest.mark.filterwarnings("ignore::xextremile.MethodWarning"),
]


@pytest.fixture
def mapped():
    """In the northern row, y is the sum of the third and the fourth month."""
    rng = np.random.default_rng(0)
    coords = {"year": np.arange(60), "lat": [0, 10], "lon": [0, 10, 20], "month": np.arange(1, 7)}
    curves = xr.DataArray(rng.normal(size=(60, 2, 3, 6)), coords)
    y = curves.sel(month=[3, 4]).sum("month") * (curves.lat > 0) + rng.normal(size=(60, 2, 3))
    yield curves, curves.extremile.fit(y, 0.9, sample_dim="year")
    plt.close("all")


def test_a_map_of_curves_has_a_map_of_the_derivative_for_each_part(mapped):
    curves, model = mapped
    new = 0.5 * curves[0]
    tested = model.significance({"early": slice(1, 2), "middle": slice(3, 4)})
    _, middle, _, dots = model.plot.derivative(new, significance=tested)
    expected = model.derivative(new).sel(month=[3, 4]).sum("month")
    np.testing.assert_allclose(middle.get_array(), expected)
    assert {(0, 10), (10, 10), (20, 10)} <= set(map(tuple, dots.get_offsets().tolist()))
    assert len(dots.get_offsets()) < 6
    assert model.plot.derivative(new)[2].axes.get_title().startswith("month 5 to 6\nlevel 0.9")


def test_the_default_method_is_drawn_by_its_extremiles(mapped):
    _, model = mapped
    scores = model.validate()
    mesh, _ = model.plot.skill(scores, significance=model.significance())
    np.testing.assert_allclose(mesh.get_array(), scores.extremile_skill)
    ax = plt.figure().gca()
    points = model.plot.calibration(scores, ax=ax)[-1]
    np.testing.assert_allclose(points.get_xydata(), [[0.9, 1 - scores.exceedance.mean()]])
    np.testing.assert_allclose(ax.child_axes[0].lines[-1].get_ydata(), scores.extremile_bias.mean())


def test_a_test_of_the_whole_curve_dots_no_part(mapped):
    curves, model = mapped
    new = 0.5 * curves[0]
    *parts, whole, dots = model.plot.derivative(new, significance=model.significance())
    assert [len(part.axes.collections) for part in parts] == [1, 1, 1]
    assert dots.axes.get_title().startswith("whole curve")
    np.testing.assert_allclose(whole.get_array(), model.derivative(new).integrate("month"))
    (legend,) = dots.axes.figure.legends
    assert "tested alone, this part has a link to the mean" in legend.get_texts()[0].get_text()


def test_the_colours_of_skill_reach_negative_cells_but_no_outlier(mapped):
    _, model = mapped
    scores = model.validate()
    scores["extremile_skill"].values[:] = [[-0.3, -0.35, -0.4], [-0.45, -0.5, -30]]
    mesh, _ = model.plot.skill(scores)
    assert -1 < mesh.norm.vmin <= -0.5

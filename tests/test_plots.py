import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import DIMS, assert_values, walks


@pytest.fixture
def ax():
    return plt.subplots(1, 2)[1][0]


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
        lambda: model.plot.derivative(curves[0]),
        lambda: model.plot.extremiles(curves),
    ):
        with pytest.raises(ValueError, match=r"model.isel\(lat=0, lon=0\)"):
            draw()


def test_a_field_as_the_curve_gives_maps():
    curves, y = walks(lat=4)
    model = curves.extremile.fit(y.mean("lat"), 0.9, grid_dim=("day", "lat"))
    assert_values(model.plot.derivative(curves[0])[0].get_array(), model.derivative(curves[0]))
    assert len(model.plot.fpca(2)) == 2

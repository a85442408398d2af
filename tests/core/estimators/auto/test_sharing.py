"""Cells that learn from each other, and climatologies."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from cases import DIMS, assert_close, assert_values, nothing_computed, walks
from dask.callbacks import Callback
from distributed import Client
from scipy import stats

import xextremile as xe
from xextremile._fit import donor_cells


def fit(curves, y, across=("lat", "lon"), tau=0.9, **options):
    return curves.extremile.fit(y, tau, method="auto", share_across=across, **DIMS | options)


def holed():
    curves, y = walks(lat=4, lon=3, model=2)
    y[:, 0, 0], y[:9, 1, 1] = np.nan, np.nan
    return curves, np.exp(y / 2)


@pytest.mark.slow
def test_chunking_changes_nothing_and_other_dims_are_other_maps(monkeypatch):
    monkeypatch.setattr(donor_cells, "_MOST_DONORS", 9)
    curves, y = holed()
    expected = fit(curves, y)
    with nothing_computed():
        lazy = fit(curves.chunk(lat=1, lon=2, model=1), y.chunk(lat=3))
        scores = lazy.validate()
    fitted, held_out = dask.compute(lazy.fitted, scores.held_out)
    assert_close(fitted, expected.fitted)
    assert_close(held_out, expected.validate().held_out)
    assert_close(fit(curves[..., 1], y[..., 1]).fitted, expected.fitted[..., 1])
    assert expected.diagnostics.borrowed_evidence[1:].min() > 0.3


@pytest.mark.slow
def test_on_a_cluster_and_from_a_file(tmp_path):
    curves, y = holed()
    expected = fit(curves, y)
    with Client(
        n_workers=1, threads_per_worker=2, dashboard_address="127.0.0.1:0", host="127.0.0.1"
    ):
        fit(curves.chunk(lat=2).persist(), y).to_zarr(tmp_path / "m.zarr")
        scores = xe.open_model(tmp_path / "m.zarr", chunks={}).validate().compute()
    assert_close(scores.crps_skill, expected.validate().crps_skill)
    cell = {"lat": 2, "lon": 1}
    picked, new = xe.open_model(tmp_path / "m.zarr").isel(**cell), curves[:3] + 0.1
    assert_close(picked.predict(new.isel(cell)), expected.predict(new).isel(cell))
    assert_close(picked.interval(new.isel(cell)).upper, expected.interval(new).upper.isel(cell))
    with pytest.warns(UserWarning, match="cut from a map"):
        picked.validate()


@pytest.mark.slow
@pytest.mark.parametrize("is_large", [False, True])
def test_the_chunks_do_not_wait_in_memory_for_the_donors(monkeypatch, is_large):
    if is_large:  # Then the donors are known only once y has been read.
        monkeypatch.setattr(donor_cells, "_MOST_CANDIDATES", 20)
        monkeypatch.setattr(donor_cells, "_MOST_DONORS", 9)

    def source(rows):
        return np.random.default_rng(rows[0]).normal(size=(len(rows), 12, 5))

    def shape_of(value):
        return getattr(value, "shape", None)

    def count(key, result, graph, state, worker):
        held.append(
            sum(shape_of(own) in {(2, 12, 5), (2, 12, 4)} for own in state["cache"].values())
        )

    shape = {"new_axis": [1, 2], "chunks": (2, 12, 5), "meta": np.empty((0, 0, 0))}
    both = xr.DataArray(
        da.arange(60, chunks=2).map_blocks(source, **shape), dims=("site", "year", "day")
    )
    model, held = fit(both[..., :4], both[..., 4], "site"), []
    with Callback(posttask=count):
        model.fitted.compute(scheduler="synchronous")
    assert 0 < max(held) < 10  # Of 30.


@pytest.mark.parametrize(
    ("shape", "chunks"), [({"site": 2000}, 50), ({"lat": 40, "lon": 50}, (2, 50))]
)
def test_picking_the_donors_comes_back_to_no_chunk(shape, chunks):
    """A cluster would hold a chunk between its uses, and so the whole map."""
    source = da.zeros(tuple(shape.values()), chunks=chunks)
    numbers = donor_cells._first_with_data(np.ones(source.shape, bool), 1500)
    picked = donor_cells.pick_cells(xr.Variable(tuple(shape), source), shape, numbers, "donor").data
    uses = dask.core.get_deps(dict(picked.dask))[1]
    assert max(len(uses[key]) for key in dask.core.flatten(source.__dask_keys__())) <= 2


@pytest.mark.parametrize("dims", [("lat", "year", "lon"), ("lon", "lat"), ("year", "lon")])
def test_cells_picked_by_lazy_numbers_are_those_of_plain_indexing(dims):
    shape, rng = {"lat": 5, "lon": 7}, np.random.default_rng(0)
    variable = xr.Variable(dims, rng.normal(size=[shape.get(dim, 3) for dim in dims]))
    numbers = np.array([0, 6, 8, 20, 21, 34])
    places = {"lat": numbers // 7, "lon": numbers % 7}
    expected = variable.isel({d: xr.Variable("donor", places[d]) for d in shape if d in dims})
    found = donor_cells.pick_cells(variable.chunk(2), shape, da.from_array(numbers), "donor")
    np.testing.assert_array_equal(found, expected.transpose(*found.dims))


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_a_fold_learns_nothing_from_the_years_that_it_holds_out():
    curves, y = walks(lat=3, lon=3)
    expected = fit(curves[6:], y[6:]).predict(curves[:6])
    assert_close(fit(curves, y).validate().held_out[:6], expected)


@pytest.mark.slow
@pytest.mark.parametrize("skewed", [False, True])
def test_copies_of_a_cell_teach_it_nothing(skewed):
    curves, y = walks(40)
    y, new = np.exp(y) if skewed else y, curves[:3] + 0.1
    alone = fit(curves, y, None, 0.99)
    shared = fit(curves.expand_dims(site=200), y.expand_dims(site=200), "site", 0.99).isel(site=7)
    assert_values(shared.predict(new), alone.predict(new), 1e-3)
    assert_values(shared.interval(new).to_dataarray(), alone.interval(new).to_dataarray(), 1e-3)


@pytest.mark.parametrize("placed", [False, True])
@pytest.mark.parametrize(
    "distributions", [(stats.beta(3, 3), stats.lognorm(0.6)), (stats.uniform(-2, 4), stats.t(4))]
)
def test_each_half_of_a_map_keeps_its_own_tail_and_knows_it_better(placed, distributions):
    rng = np.random.default_rng(0)
    y = xr.DataArray(
        np.concatenate([distribution.rvs((100, 40), rng) for distribution in distributions]),
        dims=("site", "year"),
    )
    lon = np.r_[np.linspace(150, 210, 100), np.linspace(0, 60, 100)]  # One lies across 180.
    y = (
        y.assign_coords(lat=("site", np.zeros(200)), lon=("site", (lon + 180) % 360 - 180))
        if placed
        else y
    )
    truth = np.array([[distribution.ppf(0.99)] for distribution in distributions])

    def errors(**options):
        found = y.extremile.climatology(sample_dim="year", **options).quantile(q=0.99)
        return np.sqrt(np.mean((found.values.reshape(2, -1) - truth) ** 2, axis=1))

    assert (errors(share_across="site") < (0.95 if placed else 1.1) * errors()).all()


def test_like_cells_share_their_spread_and_an_odd_one_keeps_its_own():
    values = np.random.default_rng(0).normal(size=(100, 30))
    values[0] *= 5

    def spreads(y, **options):
        model = xr.DataArray(y, dims=("site", "year")).extremile.climatology(
            sample_dim="year", **options
        )
        return np.diff(model.quantile(q=[0.25, 0.75]).values, axis=0)[0] / 1.349

    shared = spreads(values, share_across="site")
    assert shared[1:].std() < 0.75 * values[1:].std(axis=1).std()
    assert shared[0] == pytest.approx(values[0].std(), rel=0.15)
    assert_values(spreads(273 + values / 8, share_across="site"), shared / 8)


def test_two_cells_do_not_pass_each_other_in_spread():
    y = xr.DataArray(stats.zscore(np.random.default_rng(0).normal(size=(40, 2))) * [1, 1.1])
    model = y.extremile.climatology(sample_dim="dim_0", share_across="dim_1")
    narrower, wider = np.diff(model.predict(tau=[0.3, 0.7]).values, axis=0)[0]
    alone = np.diff(y.extremile.climatology(sample_dim="dim_0").predict(tau=[0.3, 0.7]), axis=0)[0]
    assert alone[0] < narrower <= wider < alone[1]


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_sharing_improves_a_map_of_like_cells():
    curves, y = walks(130, lat=8, lon=8)
    truth = 0.4 * curves[30:].mean("day") + stats.norm.ppf(0.9)
    errors = [
        ((fit(curves[:30], y[:30], across).quantile(curves[30:], 0.9) - truth) ** 2).mean()
        for across in (None, ("lat", "lon"))
    ]
    assert errors[1] < 0.85 * errors[0]


@pytest.mark.slow
def test_correlated_noise_is_seldom_significant():
    rng = np.random.default_rng(0)
    curves, y = walks(run=12, lat=10)
    noise = rng.normal(size=(30, 12, 1)) + 0.6 * rng.normal(size=y.shape)
    model = fit(curves + 2 * curves[..., 0], y.copy(data=noise), "lat")
    assert (model.validate().p_value < 0.05).mean() <= 0.08


@pytest.mark.slow
def test_a_curve_as_the_outcome_may_have_the_grids_name(tmp_path):
    curves, y = walks(later=5)
    curves = curves[..., 0].drop_vars("later")
    expected = fit(curves, y, "later").predict(curves[:2])
    curves.extremile.fit(y.rename(later="day"), 0.9, method="auto", share_across="day").to_netcdf(
        tmp_path / "m.nc"
    )
    model = xe.open_model(tmp_path / "m.nc")
    assert_close(model.predict(curves[:2]), expected.rename(later="day"))
    assert_values(model.isel(day=2).predict(curves[:2]), expected[:, 2])
    assert model.fitted.dims == model.validate().held_out.dims == ("year", "day")
    assert model.derivative(curves[0]).dims == ("outcome_day", "day")
    assert model.cdf(curves[0], at=y.rename(later="day").mean("year")).dims == ("day",)
    assert_values(model.plot.extremiles(curves[0])[0].get_ydata(), expected[0])


@pytest.mark.slow
def test_a_climatology_is_the_extrapolated_sample(tmp_path, lazy):
    y = walks(lat=3)[1].clip(0)
    (y.chunk(lat=1) if lazy else y).extremile.climatology(0.99, sample_dim="year").to_netcdf(
        tmp_path / "m.nc"
    )
    model = xe.open_model(tmp_path / "m.nc")
    assert_values(model.predict(), y.extremile.reduce(0.99, "year", extrapolate=True))
    assert_values(model.cdf(at=0), (y == 0).mean("year"))
    band, level = model.interval(q=0.99), model.quantile(q=0.99)
    assert ((band.lower < level) & (level < band.upper)).all()
    assert not model.diagnostics.status.any()
    assert abs(model.validate().crps_skill).max() < 0.1
    with pytest.raises(TypeError, match="no predictors"):
        model.quantile(0.99)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share_across": "day"}, "must name cell dims"),
        ({"method": "local_linear"}, "method='auto'"),
    ],
)
def test_bad_sharing(options, message):
    curves, y = walks(lat=2)
    with pytest.raises(ValueError, match=message):
        curves.extremile.fit(y, 0.9, **DIMS | {"method": "auto", "share_across": "lat"} | options)


def test_the_command_shares(command):
    curves, y = walks(lat=3, lon=2)
    xr.merge([curves, y]).to_netcdf("a.nc")
    command(
        "fit a.nc --curves tas --response peak --sample-dim year --tau 0.9 --method auto "
        "--share-across lat lon -o m.nc"
    )
    assert_values(xe.open_model("m.nc").fitted[0], fit(curves, y).fitted)

import pickle
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import xarray as xr
from cases import DIMS, ESTIMATORS, assert_close, nothing_computed, walks
from threadpoolctl import threadpool_info

import xextremile as xe
from xextremile.core.engine.pipelines import Pipeline

CHUNKINGS = [{"lat": 1}, {"year": 1}, {"day": 5, "lon": 2}, {"year": 7, "lat": 2, "lon": 1}]


def results(model, new):
    found = [model.fitted, model.predict(new), model.derivative(new), model.fpca.eigenfunctions]
    found += [model.cdf(new, [0, 1])] if hasattr(model, "cdf") else []
    return [*found, *model.diagnostics.values()]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
@pytest.mark.parametrize("chunks", CHUNKINGS, ids=str)
def test_nothing_is_computed_early_and_any_chunking_agrees(method, chunks):
    curves, y = walks(lat=3, lon=2)
    curves[3, 4], y[:, 0, 0] = np.nan, np.nan
    expected = results(ESTIMATORS[method](curves, y, [0.2, 0.9], **DIMS), curves[:3])
    with nothing_computed():
        model = ESTIMATORS[method](curves.chunk(chunks), y, [0.2, 0.9], **DIMS)
        lazy = results(model, curves[:3])
        assert "lazy" in repr(model)
    assert all(result.chunks is not None for result in lazy)
    for found, wanted in zip(dask.compute(*lazy), expected, strict=True):
        assert_close(found, wanted)


@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_any_one_lazy_input_gives_a_lazy_result():
    curves, y = walks(lat=3)
    model, weights = curves.extremile.fit(y, 0.9, **DIMS), xr.ones_like(curves.day)
    with nothing_computed():
        lazy = [
            curves.extremile.fit(y.chunk(year=4), 0.9, **DIMS).predict(curves),
            model.predict(curves.chunk(year=4)),
            curves.extremile.fit(y, 0.9, weights=weights.chunk(), **DIMS).predict(curves),
        ]
    assert all(result.chunks for result in lazy)
    assert_close(lazy[0], model.predict(curves))
    assert_close(lazy[1], model.predict(curves))


@pytest.fixture
def tuned(monkeypatch):
    """Collects an entry for each cell that is tuned."""
    cells, finish = [], Pipeline.finish

    def counting(pipeline, fit):
        cells.extend(fit.batch.responses.ravel())
        return finish(pipeline, fit)

    monkeypatch.setattr(Pipeline, "finish", counting)
    return cells


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_each_cell_is_tuned_once(tuned, tmp_path):
    curves, y = walks(lat=6)
    model = curves.chunk(lat=2, year=10).extremile.fit(y, 0.9, **DIMS)
    dask.compute(model.fitted, model.diagnostics, model.predict(curves))
    assert len(tuned) == 6
    model.to_netcdf(tmp_path / "model.nc")
    assert len(tuned) == 12
    done = [model.compute(), model.persist(), *dask.compute(model), *dask.persist(model)]
    tuned.clear()
    for ready in [*done, xe.open_model(tmp_path / "model.nc", chunks={})]:
        assert isinstance(ready, xe.ExtremileModel)
        dask.compute(results(ready, curves[:2]))
    assert not tuned


def test_the_graph_grows_with_chunks_and_not_cells():
    def size(cells, chunk):
        curves, y = walks(lat=cells)
        return len(curves.chunk(lat=chunk).extremile.fit(y, 0.9, **DIMS).fitted.__dask_graph__())

    assert size(400, 100) == size(40, 10) < size(40, 5)


def test_blocks_stay_bounded_when_chunks_run_along_time():
    curves = xr.DataArray(
        dask.array.zeros((60, 90, 180, 360), chunks=(1, -1, -1, -1)),
        dims=("year", "day", "lat", "lon"),
    )
    chunks = curves.extremile.fit(curves.max("day"), 0.9, **DIMS).fitted.chunksizes
    assert 60 * 90 * max(chunks["lat"]) * max(chunks["lon"]) * 8 <= 64 * 2**20


@pytest.mark.slow
@pytest.mark.parametrize("points", [20, 400])
def test_one_large_fit_is_spread_over_tasks(method, points):
    curves, y = walks(300, points)
    y[5] = np.nan
    whole, parts = (ESTIMATORS[method](curves.chunk(year=n), y, [0.1, 0.8]) for n in (300, 60))
    assert len(parts.fitted.__dask_graph__()) > len(whole.fitted.__dask_graph__()) + 20
    for found, wanted in zip(
        *dask.compute(results(parts, curves[:3]), results(whole, curves[:3])), strict=True
    ):
        assert_close(found, wanted)


@pytest.mark.slow
def test_above_the_validation_limit_the_order_of_samples_does_not_matter():
    curves, y = walks(2100, 4)
    forward, backward = (curves[::step].extremile.fit(y, 0.9).fitted for step in (1, -1))
    assert_close(backward[::-1], forward)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_models_pickle(fit):
    curves, y = walks(lat=2)
    model = fit(curves, y, **DIMS)
    xr.testing.assert_identical(
        pickle.loads(pickle.dumps(model)).predict(curves), model.predict(curves)
    )


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize("lazily", [False, True])
def test_blas_has_one_thread_during_a_fit_and_gets_its_own_back(lazily, monkeypatch):
    def eigh(matrix, real=np.linalg.eigh):
        seen.update(threads())
        return real(matrix)

    curves, y = walks(lat=600)
    curves[..., 0].extremile.fit(y[..., 0], 0.9)  # Loads every BLAS that a fit uses.
    seen, before = set(), threads()
    monkeypatch.setattr(np.linalg, "eigh", eigh)
    with dask.config.set(num_workers=2):
        (curves.chunk(lat=50) if lazily else curves).extremile.fit(y, 0.9, **DIMS).compute()
    assert (seen, threads()) == ({1}, before)


def test_fits_in_the_users_own_threads_agree_and_leave_blas_as_it_was():
    curves, y = walks()
    expected, before = curves.extremile.fit(y, 0.9).fitted, threads()
    with ThreadPoolExecutor(4) as pool:
        inputs = [curves, curves.chunk()] * 20
        for fitted in pool.map(lambda c: c.extremile.fit(y, 0.9).fitted.values, inputs):
            np.testing.assert_allclose(fitted, expected)
    assert threads() == before

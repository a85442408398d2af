"""Archives that are compressed a time step at a time."""

import pickle
import shutil
import threading
from collections import Counter

import dask.array
import numpy as np
import pytest
import xarray as xr
from cases import SUMMER, assert_close, assert_values, walks, weather
from dask.callbacks import Callback
from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

import xextremile as xe
from xextremile._io import staging
from xextremile._parallel import lazy_take
from xextremile._read import archives


@pytest.fixture
def archive(scratch, monkeypatch):
    """Twelve yearly files, with the limits shrunk so that they count as large."""
    monkeypatch.setattr(staging, "MOST_HELD", 5000)
    monkeypatch.setattr(staging, "VALUES_PER_TASK", 10_000)
    for module in (archives, lazy_take):
        monkeypatch.setattr(module, "VALUES_PER_TASK", 1000)
    tas = weather(end="1991-12-31", lat=np.arange(3.0), lon=np.arange(5.0)).astype("float32")
    tas[400, 1] = np.nan
    encoding = {"tas": {"zlib": True, "chunksizes": (1, 3, 5)}}
    for year, part in tas.groupby("time.year"):
        part.to_netcdf(f"tas_{year}.nc", encoding=encoding)
    (scratch / "room").mkdir()
    return tas


@pytest.fixture
def reads(monkeypatch):
    """How often each stored time step is read."""
    counts, read, lock = Counter(), NetCDF4ArrayWrapper._getitem, threading.Lock()

    def counted(self, key):
        if self.variable_name == "tas":
            with lock:
                steps = np.atleast_1d(np.arange(self.shape[0])[key[0]])
                counts.update((self.datastore._filename, step) for step in steps)
        return read(self, key)

    monkeypatch.setattr(NetCDF4ArrayWrapper, "_getitem", counted)
    return counts


def summer(tas):
    spring = tas.extremile.to_curves(season="MAM")
    return spring, tas.extremile.to_response("max", spring, season="JJA")


def fit(spring, hottest):
    return spring.extremile.fit(hottest, [0.8], sample_dim="year")


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_staged_arrays_are_the_same_in_blocks_of_cells(archive, reads, scratch):
    lazy = summer(xe.open_series("tas_*.nc", "tas"))
    assert lazy[0].data.npartitions > 12  # A season of a map is not held whole.
    with xe.staged(*lazy, scratch="room") as staged:
        assert sum(path.is_dir() for path in (scratch / "room").iterdir()) == 1
        assert staged[0].chunks == ((12,), (92,), (1, 1, 1), (5,))
        for found, expected in zip(staged, summer(archive), strict=True):
            xr.testing.assert_identical(found.compute(), expected)
        model = fit(*staged)
        assert_close(model.fitted, fit(*summer(archive)).fitted)
    assert max(reads.values()) == 1
    assert lazy[0].chunks[2] == (3,)
    assert not any((scratch / "room").iterdir())
    with pytest.raises(RuntimeError, match="inside the `with"):
        model.fitted.compute()


@pytest.mark.slow
@pytest.mark.parametrize("seasons", [("MAM", "JJA"), ("OND", "JFM"), (None, None)])
def test_only_a_few_years_of_a_century_are_held_at_once(archive, seasons):
    tas = weather(end="2079-12-31", lat=np.arange(15.0)).chunk(time=40) + 1
    curves = tas.extremile.to_curves(season=seasons[0])
    y, held = tas.extremile.to_response("max", curves, season=seasons[1]), []

    def count(key, result, graph, state, worker):
        made = (value for name, value in state["cache"].items() if name in state["finished"])
        held.append(sum(getattr(value, "size", 0) for value in made))

    with dask.config.set(scheduler="sync"), Callback(posttask=count), xe.staged(curves, y):
        assert 0 < max(held) < 6 * tas.size / 100


def test_open_files_keep_no_large_cache_of_chunks(archive, monkeypatch):
    sizes, read = set(), NetCDF4ArrayWrapper._getitem

    def noting(self, key):
        if self.variable_name == "tas":
            sizes.add(self.get_array().get_var_chunk_cache()[0])
        return read(self, key)

    monkeypatch.setattr(NetCDF4ArrayWrapper, "_getitem", noting)
    pickle.loads(pickle.dumps(xe.open_series("tas_*.nc", "tas"))).compute(scheduler="sync")
    assert sizes == {2**20}


@pytest.mark.parametrize("seed", range(10))
def test_take_agrees_with_numpy(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(lazy_take, "VALUES_PER_TASK", int(rng.choice([10, 10**6])))
    values, axis = rng.normal(size=(9, 10, 11)), seed % 3
    table = rng.integers(9, size=rng.integers(1, 8, size=2))
    lazy = dask.array.from_array(values, tuple(rng.integers(1, 10, size=3)))
    np.testing.assert_array_equal(lazy_take.take(lazy, table, axis), np.take(values, table, axis))


def test_a_dataset_and_uneven_tiles(archive):
    spring = summer(archive)[0].chunk(year=(5, 7), lat=(1, 2), lon=(2, 3))
    data = xr.Dataset({"spring": spring, "trend": spring.year.chunk(5), "wet": spring > 285})
    with xe.staged(data, cell_dim=["lat", "lon"]) as staged:
        assert len(staged.chunksizes["year"]) == 1
        xr.testing.assert_identical(staged.compute(), data.compute())


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["max", "min", "mean", "sum"])
def test_a_response_is_the_same_from_parts_of_its_period(archive, statistic):
    lazy, spring = xe.open_series("tas_*.nc", "tas"), summer(archive)[0]
    found = lazy.extremile.to_response(statistic, spring, season="DJF")
    assert_close(found, archive.extremile.to_response(statistic, spring, season="DJF"), 1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@pytest.mark.parametrize("flags", ["", "--chunks lat=1", "--workers 2"])
def test_the_command_reads_each_step_once(flags, archive, reads, command, scratch):
    command(f"fit tas_*.nc {SUMMER} -o model.nc --scratch room {flags}")
    assert max(reads.values(), default=0) == (0 if "workers" in flags else 1)
    reads.clear()
    command(f"predict model.nc tas_*.nc -o out.nc {flags.replace('--workers 2', '')}")
    assert max(reads.values()) == 1
    spring, hottest = summer(archive)
    found = xr.load_dataset("out.nc")["extremile"]
    assert_values(found, fit(spring, hottest).predict(spring))
    assert not [*scratch.glob(".*"), *(scratch / "room").iterdir()]


def test_mistakes_are_refused_before_anything_is_read(archive, reads, command, monkeypatch):
    line = f"fit tas_*.nc {SUMMER} -o model.nc"
    assert "does not exist" in command(f"{line} --scratch nowhere", 1)
    assert "n_components" in command(f"{line} --n-components 50", 1)
    usage = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    assert "GB free" in command(line, 1)
    assert not reads


def test_the_scratch_space_goes_after_a_failure(archive, scratch):
    spring, _ = summer(xe.open_series("tas_*.nc", "tas"))
    with pytest.raises(KeyboardInterrupt), xe.staged(spring, scratch="room"):
        raise KeyboardInterrupt

    def fail_late(block, block_id=None):
        if block_id[0] == 7:
            raise OSError("The disk is full.")
        return block

    spoilt = spring.copy(data=spring.data.map_blocks(fail_late, meta=spring.data._meta))
    with pytest.raises(OSError, match="full"), xe.staged(spoilt, scratch="room"):
        pass
    assert not any((scratch / "room").iterdir())


def test_what_needs_no_copy_gets_none(scratch):
    curves, y = walks(lat=3)
    curves = curves.chunk(lat=1)
    with xe.staged(curves, y, cell_dim="lat", scratch=".") as staged:
        assert staged[0] is curves
        assert not any(scratch.iterdir())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize("cells", [{}, {"lat": 40}])
def test_eager_calls_report_their_progress(cells):
    curves, y = walks(**cells)
    model = curves.extremile.fit(y, 0.9, sample_dim="year", method="auto")
    for call in (
        lambda: curves.extremile.fit(y, 0.9, sample_dim="year"),
        model.validate,
        lambda: model.interval(curves[0], n_resamples=10),
    ):
        finished = []
        with Callback(posttask=lambda key, *rest, seen=finished: seen.append(key)):
            call()
        assert finished

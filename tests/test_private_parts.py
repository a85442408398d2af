"""The private parts of other libraries that the package uses.

Each pair of tests says when a part has changed, and shows that the package then still works.
"""

import sys

import dask.array as da
import dask.threaded
import numpy as np
import xarray as xr
import xarray.backends.netCDF4_
from cases import assert_close, walks

import xextremile as xe
from xextremile._align.units import is_quantity
from xextremile._io import netcdf_files
from xextremile._parallel import blas_threads
from xextremile._parallel.reread import read_again
from xextremile.core.compiled import jit


def test_dasks_tasks_can_be_copied():
    array = da.arange(12, chunks=4)[1:] + 1
    copy = read_again(array)
    assert copy.name != array.name
    np.testing.assert_array_equal(copy, np.arange(2, 13))


def test_the_copy_of_a_slice_of_whole_chunks_can_be_computed():
    # Such a slice only gives new names to chunks that are in memory.
    copy = read_again(da.from_array(np.arange(12), chunks=4)[:8])
    np.testing.assert_array_equal(-copy, -np.arange(8))


def test_without_dasks_task_classes_an_array_is_used_as_it_is(monkeypatch):
    array = da.arange(12, chunks=4) + 1
    monkeypatch.setitem(sys.modules, "dask._task_spec", None)
    assert read_again(array) is array


def test_dask_keeps_its_pools_where_a_forked_process_clears_them():
    assert {"default_pool", "pools", "pools_lock"} <= vars(dask.threaded).keys()


def test_without_those_pools_a_fork_raises_nothing(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.threaded", bare := type(sys)("dask.threaded"))
    blas_threads._forget_the_parents_threads()
    assert bare.default_pool is None


def double(x):
    return 2 * x


def test_numba_keeps_its_cache_where_ours_replaces_it():
    import numba

    ours = jit._forgiving_cache(double)
    assert isinstance(ours, type(numba.njit(double, cache=True)._cache))


def test_without_numbas_cache_class_a_kernel_still_runs(monkeypatch):
    jit.helper(double).compile("(int64,)")  # Numba itself imports that module when it first works.
    monkeypatch.setitem(sys.modules, "numba.core.caching", None)
    assert jit.entry_point(lambda x: 2 * x)(21) == 42


def test_xarray_has_its_netcdf_lock():
    assert netcdf_files._xarrays_lock() is xarray.backends.netCDF4_.NETCDF4_PYTHON_LOCK


def test_without_that_lock_a_model_saves_and_opens(monkeypatch, tmp_path):
    monkeypatch.setattr(netcdf_files, "_xarrays_lock", lambda: None)
    model = walks()[0].extremile.fit(walks()[1])
    model.to_netcdf(tmp_path / "model.nc")
    assert_close(xe.open_model(tmp_path / "model.nc").fitted, model.fitted)


def test_looking_for_a_quantity_reads_no_file(tmp_path):
    walks()[0].to_netcdf(tmp_path / "a.nc")
    with xr.open_dataarray(tmp_path / "a.nc") as unread:
        assert not is_quantity(unread.variable)
        assert not unread.variable._in_memory


def test_without_xarrays_private_data_a_quantity_is_still_found():
    class Variable:
        data = type("Quantity", (), {"magnitude": 1})

    assert is_quantity(Variable())

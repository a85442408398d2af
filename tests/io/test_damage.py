"""Damaged or incomplete outputs are refused, and a failed run leaves nothing and harms nothing."""

import errno
import functools
import http.server
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import netCDF4
import numpy as np
import pytest
import xarray as xr
from cases import DIMS, assert_close, walks

import xextremile as xe
from xextremile._io import atomic_writes, output_paths, temporary_files

REFUSED = ValueError, OSError, RuntimeError
pytestmark = pytest.mark.usefixtures("scratch")


@pytest.fixture(scope="module")
def model():
    curves, y = walks(lat=4)
    weights = np.linspace(1, 3, 12)
    return curves.extremile.fit(y, [0.2, 0.9], method="auto", weights=weights, **DIMS)


def answers(model):
    new = walks(lat=4)[0][:3] + 0.1
    return xr.merge(
        [model.predict(new), model.diagnostics, model.fitted.rename(year="y")], compat="override"
    ).compute()


def spoil(path, rng):
    data = bytearray(path.read_bytes())
    start, length = rng.integers(len(data)), rng.choice([1, 8, 200])
    stretch = data[start : start + length]
    data[start : start + length] = (
        bytes(len(stretch)) if rng.random() < 0.5 else rng.bytes(len(stretch))
    )
    path.write_bytes(data)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["netcdf", "zarr"])
def test_a_model_damaged_anywhere_is_refused_or_answers_the_same(model, form, scratch):
    if form == "netcdf" and netCDF4.__hdf5libversion__.startswith("1."):
        pytest.skip("A damaged file can abort HDF5 before version 2; see docs/file-format.md.")
    getattr(model, f"to_{form}")("whole")
    rng, expected, refusals = np.random.default_rng(0), answers(model), 0
    for number in range(40):
        path = scratch / f"damaged_{number}"
        (shutil.copytree if form == "zarr" else shutil.copy)("whole", path)
        files = sorted(file for file in path.rglob("*") if file.is_file()) or [path]
        spoil(files[rng.integers(len(files))], rng)
        try:
            found = answers(xe.open_model(path, chunks={} if number % 2 else None))
        except REFUSED as error:
            refusals += 1
            assert path.name in str(error)  # noqa: PT017
        else:
            xr.testing.assert_allclose(found, expected, rtol=1e-12)
    assert refusals > 10


def test_a_lost_optional_variable_is_noticed(model):
    model.to_zarr("m.zarr")
    shutil.rmtree("m.zarr/weights")
    with pytest.raises(ValueError, match=r"weights.*lost"):
        xe.open_model("m.zarr")


def test_a_lazy_read_checks_only_the_blocks_that_it_needs(scratch):
    curves, y = walks(lat=4)
    curves.chunk(lat=1).extremile.fit(y, 0.9, **DIMS).to_zarr("m.zarr")
    shutil.copy("m.zarr/fitted/0.0.0", "m.zarr/fitted/0.0.3")
    opened = xe.open_model("m.zarr", chunks={})
    assert opened.isel(lat=1).fitted.notnull().all()
    with pytest.raises(RuntimeError, match=r"m.zarr is damaged.*'fitted'"):
        opened.fitted.compute()


@pytest.mark.slow
def test_a_copy_in_another_format_with_a_new_history_still_opens(model):
    model.to_zarr("m.zarr")
    copy = xr.open_zarr("m.zarr", decode_times=False).drop_encoding().assign_attrs(history="copied")
    copy.to_netcdf("m.nc", encoding={"curves": {"zlib": True}})
    assert_close(xe.open_model("m.nc").fitted, model.fitted)


def test_chunks_that_a_worker_wrote_elsewhere_are_missed(scratch):
    def out_of_sight(task):
        found = task.compute()
        next(scratch.glob(".out.zarr.*.partial/v/1")).unlink()
        return found

    data = xr.Dataset({"v": ("x", da.ones(4, chunks=2))})
    with pytest.raises(OSError, match="every worker must see"):
        atomic_writes.write(data, "out.zarr", "zarr", run=out_of_sight)
    assert not any(scratch.iterdir())


@pytest.mark.parametrize("form", ["netcdf", "zarr"])
def test_a_thread_that_outlives_a_failed_write_leaves_nothing(form, scratch):
    has_started, has_failed = threading.Event(), threading.Event()

    def late_or_failing(block):
        if block[0]:
            has_started.wait(30)
            raise OSError("The input is gone.")
        has_started.set()
        has_failed.wait(30)
        return block

    values = da.arange(2, chunks=1).map_blocks(late_or_failing, meta=np.zeros(0, int))
    with ThreadPoolExecutor(2) as pool:
        run = functools.partial(xr.Dataset.compute, scheduler="threads", pool=pool)
        with pytest.raises(OSError, match="input is gone"):
            atomic_writes.write(xr.Dataset({"v": ("x", values)}), "out", form, run=run)
        has_failed.set()
    assert not any(scratch.iterdir())


@pytest.mark.parametrize("harm", [os.remove, lambda path: os.truncate(path, 100)])
def test_a_staged_piece_that_is_harmed_is_an_error(harm, scratch):
    ones = xr.DataArray(da.ones((40, 900_000), dtype="i1", chunks=(10, -1)), dims=("time", "cell"))
    with xe.staged(ones, scratch=".") as copy:
        harm(next(scratch.glob(".xextremile-scratch-*/0/c/0/0")))
        with pytest.raises(RuntimeError, match="gone or damaged"):
            copy.min().compute()


def test_a_later_run_removes_what_a_dead_one_left_and_names_what_it_cannot_judge(model, scratch):
    for name, host in {"0000dead": socket.gethostname(), "00abroad": "another"}.items():
        (scratch / f".m.nc.{name}.lock").write_text(host)
        (scratch / f".m.nc.{name}.partial").touch()
    with (
        warnings.catch_warnings(action="ignore"),
        temporary_files.claim_name(scratch, ".m.nc.") as live,
    ):
        live.mkdir()
        with pytest.warns(UserWarning, match=r"abroad\.partial may be left"):
            model.to_netcdf("m.nc")
        assert live.exists()
    assert sorted(p.name for p in scratch.glob(".*")) == [
        ".m.nc.00abroad.lock",
        ".m.nc.00abroad.partial",
    ]


@pytest.mark.slow
def test_sigterm_with_workers_leaves_nothing(scratch):
    xr.merge(walks(40, cell=150)).to_netcdf("in.nc")
    flags = "--curves tas --response peak --sample-dim year --tau 0.9 --chunks cell=5 --workers 2"
    with subprocess.Popen(
        [sys.executable, *f"-m xextremile fit in.nc {flags} -o z.zarr".split()]
    ) as run:
        while len([*scratch.glob(".z.zarr*.partial/curves/[0-9]*")]) < 3 and run.poll() is None:
            time.sleep(0.02)
        run.terminate()
    assert run.returncode == 143
    assert [path.name for path in scratch.iterdir()] == ["in.nc"]


def test_a_mount_point_is_refused_early_and_a_disk_without_modes_is_fine(model, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    model.to_netcdf("m.nc")
    monkeypatch.setattr(os, "chmod", refuse)
    model.isel(lat=0).to_netcdf("m.nc")
    assert "lat" not in xe.open_model("m.nc").fitted.dims
    monkeypatch.setattr(output_paths.os.path, "ismount", lambda path: True)
    with pytest.raises(OSError, match="mount point"):
        atomic_writes.check_writable("m.nc", "netcdf")


@pytest.mark.parametrize(
    "error", [OSError(errno.ENOSPC, "No space left"), RuntimeError("NetCDF: HDF error")]
)
def test_a_full_disk_names_the_output(error):
    def full(task):
        raise error

    with pytest.raises(OSError, match=r"Cannot write \S*/out.nc .*has room"):
        atomic_writes.write(xr.Dataset(), "out.nc", "netcdf", run=full)


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["a::b", "run[1]", "all*"])
def test_a_path_is_taken_literally(model, folder):
    for name, shift in {folder: 0, "run1": 1}.items():
        os.mkdir(name)
        (walks()[0] + shift).rename("tas").to_netcdf(f"{name}/t_1.nc")
    model.to_zarr(f"{folder}/m.zarr")
    assert_close(xe.open_model(f"{folder}/m.zarr").fitted, model.fitted)
    assert_close(xe.open_series(f"{folder}/t_*.nc", "tas"), walks()[0])


def test_a_chain_of_urls_is_refused_before_anything_is_written(model, scratch):
    with pytest.raises(ValueError, match="chain of URLs"):
        model.to_zarr("filecache::memory://bucket/m.zarr")
    assert not any(scratch.iterdir())


@pytest.mark.slow
def test_a_web_server_needs_no_listings(model, scratch, monkeypatch):
    class Handler(http.server.SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(404)

    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    model.to_zarr("m.zarr")
    handler = functools.partial(Handler, directory=scratch)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            opened = xe.open_model(f"http://127.0.0.1:{server.server_port}/m.zarr")
        finally:
            server.shutdown()
    assert_close(opened.fitted, model.fitted)


@pytest.mark.parametrize(("form", "name"), [("netcdf", "out.nc"), ("zarr", "out.zarr")])
def test_a_block_is_made_once_for_its_write_and_its_checksum(form, name, tmp_path):
    made = []

    def make(block):
        made.append(block.shape)
        return block + 1

    values = 2 * da.zeros((8, 4), chunks=(2, 4)).map_blocks(make, meta=np.empty((0, 0)))
    atomic_writes.write(xr.Dataset({"a": (("x", "y"), values)}), tmp_path / name, form)
    assert made == [(2, 4)] * 4


@pytest.mark.slow
@pytest.mark.parametrize("save", ["to_netcdf", "to_zarr"])
def test_inputs_whose_dask_names_begin_alike_are_saved_whole(save, scratch):
    curves, y = walks(lat=2)
    names = ["sst", "sst2", *(f"staged-{i}" for i in (1, 10))]
    data = xr.Dataset({n: (i + curves) ** 2 for i, n in enumerate(names)})
    lazy = data.map(lambda a: a.copy(data=da.from_array(a.values, -1, name=a.name)))
    options = {"sample_dim": "year", "method": "auto"}
    getattr(lazy.extremile.fit(y, 0.9, **options), save)("m")
    assert_close(xe.open_model("m").fitted, data.extremile.fit(y, 0.9, **options).fitted)


@pytest.mark.parametrize(("form", "name"), [("netcdf", "out.nc"), ("zarr", "out.zarr")])
def test_a_write_that_does_not_read_back_leaves_the_old_file(form, name, scratch):
    def with_a_wrong_checksum(task):
        return task.compute() + 1

    atomic_writes.write(
        xr.Dataset({"v": ("x", [1.0, 2])}, attrs={"source": "xextremile"}), name, form
    )
    data = xr.Dataset({"v": ("x", da.ones(4, chunks=2))})
    with pytest.raises(OSError, match="does not read back"):
        atomic_writes.write(data, name, form, run=with_a_wrong_checksum)
    assert xr.load_dataset(name).v.values.tolist() == [1, 2]
    assert [path.name for path in scratch.iterdir()] == [name]

"""A real cluster: worker processes on loopback."""

import os
import signal
import time
from functools import partial

import dask
import psutil
import pytest
import xarray as xr
from cases import DIMS, ESTIMATORS, assert_close, walks
from distributed import Client, LocalCluster

import xextremile as xe
from xextremile._cli.cluster_runner import runner
from xextremile._cli.main import main


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [{"lat": 2}, {"year": 40, "day": 5}], ids=str)
@pytest.mark.parametrize("cells", [1, 5])
def test_it_agrees_with_an_eager_run(client, method, chunks, cells):
    curves, y = walks(120, lat=cells)
    expected = ESTIMATORS[method](curves, y, [0.1, 0.9], **DIMS)
    model = ESTIMATORS[method](curves.chunk(chunks), y, [0.1, 0.9], **DIMS).persist()
    assert_close(model.fitted, expected.fitted)
    assert_close(model.predict(curves[:3]), expected.predict(curves[:3]))
    assert_close(client.compute(model).result().fitted, expected.fitted)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@pytest.mark.parametrize("form", ["netcdf", "zarr"])
def test_workers_write_and_read_a_model(client, tmp_path, form):
    curves, y = walks(lat=7)
    model = curves.chunk(lat=2).extremile.fit(y, 0.9, **DIMS)
    getattr(model, f"to_{form}")(tmp_path / "model")
    opened = xe.open_model(tmp_path / "model", chunks={})
    assert_close(opened.predict(curves), curves.extremile.fit(y, 0.9, **DIMS).predict(curves))


@pytest.mark.slow
def test_the_command_uses_a_running_scheduler(client, tmp_path):
    curves, y = walks(lat=3)
    xr.merge([curves, y]).to_netcdf(tmp_path / "in.nc")
    command = f"fit {tmp_path}/in.nc --curves tas --response peak --tau 0.9 --sample-dim year"
    assert main(f"{command} --scheduler {client.scheduler.address} -o {tmp_path}/m.nc".split()) == 0
    assert_close(
        xe.open_model(tmp_path / "m.nc").fitted, curves.extremile.fit(y, [0.9], **DIMS).fitted
    )


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def hold_last_chunk(folder, block, block_id=None):
    """The last chunk reports its worker, and waits until that worker has been killed."""
    if block_id[-1] == 7 and not (folder / "killed").exists():
        (folder / f"{os.getpid()}.pid").touch()
        wait_for((folder / "killed").exists)
    return block


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_a_killed_worker_changes_nothing(client, tmp_path):
    curves, y = walks(lat=16)
    chunks = curves.chunk(lat=2).data
    held = curves.copy(
        data=chunks.map_blocks(partial(hold_last_chunk, tmp_path), meta=chunks._meta)
    )
    ours = set(client.run(os.getpid).values())
    future = client.compute(dask.delayed(held.extremile.fit(y, 0.9, **DIMS).fitted))
    wait_for(lambda: any(tmp_path.glob("*.pid")))
    pid = int(next(tmp_path.glob("*.pid")).stem)
    assert pid in ours
    assert not future.done()
    os.kill(pid, signal.SIGKILL)
    (tmp_path / "killed").touch()
    assert_close(future.result(), curves.extremile.fit(y, 0.9, **DIMS).fitted)


@pytest.mark.slow
def test_two_runs_at_once_listen_on_loopback_only():
    before = set(psutil.Process().net_connections())
    earlier = set(psutil.Process().children(recursive=True))
    with runner(1, None), runner(1, None):
        ours = {psutil.Process(), *psutil.Process().children(recursive=True)} - earlier
        sockets = {socket for process in ours for socket in process.net_connections()} - before
        listening = [socket.laddr for socket in sockets if socket.status == "LISTEN"]
    assert {address.ip for address in listening} == {"127.0.0.1"}
    assert not {8786, 8787} & {address.port for address in listening}


def test_workers_start_with_the_allocator_set_to_reuse_memory(monkeypatch):
    for name in ("MALLOC_ARENA_MAX", "MALLOC_TRIM_THRESHOLD_"):
        monkeypatch.delenv(name, raising=False)  # Earlier clusters leave theirs in this process.
    with runner(1, None):
        # glibc reads these only as a process starts, which is the environment that psutil shows.
        (pid,) = Client.current().run(os.getpid).values()
        environment = psutil.Process(pid).environ()
    assert environment["MALLOC_ARENA_MAX"] == "1"
    assert "MALLOC_TRIM_THRESHOLD_" not in environment


@pytest.mark.slow
def test_workers_that_keep_dying_give_one_clear_error():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        pytest.raises(RuntimeError, match="Workers kept dying"),
        runner(1, None) as run,
    ):
        run(dask.delayed(os._exit)(1))

"""Sharing between cells keeps what dask offers."""

import logging

import dask
import numpy as np
import pytest
import xarray as xr
from cases import DIMS, assert_close, walks
from distributed import Client, LocalCluster

AUTO = {"method": "auto", **DIMS}


@pytest.fixture(scope="module")
def client():
    local = "127.0.0.1:0"
    addresses = {"dashboard_address": local, "worker_dashboard_address": local}
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        **addresses,
    )
    with cluster, Client(cluster, set_as_default=False) as found:
        yield found


@pytest.mark.slow
def test_after_a_p2p_rechunk(client):
    curves, y = walks(12, 4, lat=4)
    shuffled = curves.chunk(year=1).data.rechunk((-1, -1, 1), method="p2p")
    lazy = curves.copy(data=shuffled).extremile.fit(y, share_across="lat", **AUTO)
    eager = curves.extremile.fit(y, share_across="lat", **AUTO)
    assert_close(client.compute(lazy.fitted).result(timeout=120), eager.fitted)


@pytest.mark.slow
@pytest.mark.parametrize("action", ["share", "save"])
def test_retries_are_kept(action, client, tmp_path):
    curves, y = walks(12, 4, lat=4)

    def flaky(block):
        if not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise OSError("a passing fault")
        return block

    data = curves.chunk(lat=2).data
    with dask.annotate(retries=3):
        lazy = curves.copy(data=data.map_blocks(flaky, meta=data._meta))
    with dask.config.set({"optimization.fuse.active": False, "scheduler": client}):
        if action == "share":
            lazy.extremile.fit(y, share_across="lat", **AUTO).fitted.compute()
        else:
            lazy.extremile.fit(y, **AUTO).to_zarr(tmp_path / "model.zarr")
    assert (tmp_path / "failed").exists()


@pytest.mark.slow
def test_an_ensemble_that_shares_along_one_of_two_cell_dims_validates():
    x = xr.DataArray(
        np.random.default_rng(0).normal(size=(20, 3, 4, 3, 4)),
        {"lat": range(3), "lon": range(4)},
        ("year", "lat", "lon", "day", "member"),
    )
    y, options = x.isel(day=0, member=0) + 1, {"share_across": "lon", "member_dim": "member"}
    lazy = x.chunk(lon=2).extremile.fit(y.chunk(lon=2), **options, **AUTO).validate()
    assert_close(lazy.held_out, x.extremile.fit(y, **options, **AUTO).validate().held_out)

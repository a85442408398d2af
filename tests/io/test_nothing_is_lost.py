import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from cases import DIMS, SUMMER, assert_close, walks, weather

import xextremile as xe
from xextremile._io import block_writes

pytestmark = pytest.mark.usefixtures("scratch")


@pytest.fixture
def model():
    curves, y = walks(lat=4)
    return curves.extremile.fit(y, 0.9, **DIMS)


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("project.zarr/obs", "project.zarr"),
        ("project.zarr/obs", "project.zarr/obs/model.zarr"),
        ("project.zarr/obs", "project.zarr/obs/model.nc"),
        ("in.nc", "soft.nc"),
        ("in.nc", "hard.nc"),
        ("in.nc", "project.zarr/../in.nc"),
    ],
)
def test_an_input_is_never_written_to(source, target, command):
    weather().to_zarr("project.zarr", group="obs", consolidated=False)
    weather().to_netcdf("in.nc")
    os.symlink("in.nc", "soft.nc")
    os.link("in.nc", "hard.nc")
    assert "input" in command(f"fit {source} {SUMMER} -o {target}", 1)
    curves = xe.open_series(source, "tas").extremile.to_curves(season="MAM")
    model = curves.extremile.fit(np.arange(20), 0.8).compute()
    with pytest.raises(ValueError, match="input"):
        (model.to_zarr if target.endswith("zarr") else model.to_netcdf)(target)
    assert_close(xe.open_series(source, "tas"), weather(), 0)


@pytest.mark.slow
def test_only_our_own_stores_are_replaced(model):
    weather().to_zarr("theirs.zarr", consolidated=False)
    model.to_zarr("shared.zarr")
    model.to_zarr("shared.zarr")
    weather().to_zarr("shared.zarr", group="obs", zarr_format=2)
    for name in ("theirs.zarr", "shared.zarr"):
        with pytest.raises(FileExistsError, match="did not write"):
            model.to_zarr(name)


@pytest.mark.parametrize("form", ["netcdf", "zarr"])
def test_a_protected_output_is_refused(model, form):
    getattr(model, f"to_{form}")("model")
    Path("model").chmod(0o555)
    with pytest.raises(PermissionError, match="write-protected"):
        getattr(model, f"to_{form}")("model")


def test_a_run_without_results_keeps_the_old_model(command):
    weather(site=[1, 2]).to_netcdf("long.nc")
    weather(end="1988-12-31", site=[1, 2]).to_netcdf("short.nc")
    command(f"fit long.nc {SUMMER} -o m.nc")
    assert "9, where 10 are needed" in command(f"fit short.nc {SUMMER} -o m.nc", 1)
    curves, y = walks(9, lat=2)
    with pytest.raises(ValueError, match="9, where 10 are needed"):
        curves.extremile.fit(y, 0.8, **DIMS).to_netcdf("m.nc")
    assert (xe.open_model("m.nc").diagnostics.n_samples == 20).all()
    assert sorted(os.listdir()) == ["long.nc", "m.nc", "short.nc"]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["netcdf", "zarr"])
def test_a_file_replaced_under_a_lazy_model(model, form):
    getattr(model, f"to_{form}")("model")
    lazy = xe.open_model("model", chunks={})
    getattr(model.isel(lat=slice(None, None, -1)), f"to_{form}")("model")
    with pytest.raises(RuntimeError, match="Open it again"):
        lazy.fitted.compute()


@pytest.mark.parametrize("form", ["netcdf", "zarr"])
def test_all_is_flushed_before_the_rename(model, form, monkeypatch):
    def record(handle):
        if not Path("model").exists():
            flushed.add(os.fstat(handle).st_ino)

    flushed = set()
    monkeypatch.setattr(os, "fsync", record)
    getattr(model, f"to_{form}")("model")
    assert {path.stat().st_ino for path in (Path("model"), *Path("model").rglob("*"))} <= flushed


@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_chunks_too_large_for_a_compressor_are_split(model, monkeypatch):
    monkeypatch.setattr(block_writes, "LARGEST_CHUNK", 1000)
    curves, y = walks(lat=4)
    curves.chunk().extremile.fit(y, 0.9, **DIMS).to_zarr("model.zarr")
    assert 8 * np.prod(xr.open_zarr("model.zarr").curves.encoding["chunks"]) <= 1000
    assert_close(xe.open_model("model.zarr").predict(curves), model.predict(curves))

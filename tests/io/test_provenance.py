"""A saved model is told apart from others, keeps no secrets, and reaches the disk."""

import os

import numpy as np
import pytest
import xarray as xr
from cases import DIMS, assert_values, walks

import xextremile as xe
from xextremile._io import provenance


def saved_id(model, name="model.nc"):
    (model.to_zarr if name.endswith(".zarr") else model.to_netcdf)(name)
    with xr.open_dataset(name) as stored:
        return stored.attrs["model_id"]


def test_models_that_answer_differently_have_different_identifiers(scratch):
    curves, y = walks(site=3)
    y[0] = 0
    variants = [
        (curves, y),
        (curves, y.where(y != 0)),
        (curves, y.assign_attrs(units="furlong")),
        (curves.assign_attrs(units="furlong"), y),
        (curves.assign_coords(day=curves.day + 1), y),
        (curves.assign_coords(site=[3, 2, 1]), y.assign_coords(site=[3, 2, 1])),
        (curves.assign_coords(site=[1, 2, 3]), y.assign_coords(site=[1, 2, 3])),
    ]
    ids = [saved_id(x.extremile.fit(outcome, **DIMS)) for x, outcome in variants]
    assert len(set(ids)) == len(variants)
    assert saved_id(curves.chunk(site=1).extremile.fit(y, **DIMS), "model.zarr") == ids[0]


def test_cells_of_a_shared_fit_differ_from_a_fit_of_those_cells(scratch):
    curves, y = walks(site=6)
    options = DIMS | {"method": "auto", "share_across": "site"}
    picked = curves.extremile.fit(y, 0.9, **options).isel(site=[0, 1])
    alone = curves.isel(site=[0, 1]).extremile.fit(y.isel(site=[0, 1]), 0.9, **options)
    assert not np.allclose(picked.fitted, alone.fitted)
    assert saved_id(picked) != saved_id(alone)


@pytest.mark.parametrize("password", ["a?b", "a#b", "?a", "12#3", "a/b?c", "a@b#c", "/a", "a:b"])
@pytest.mark.parametrize("user", ["me", "me@example.org", ""])
def test_a_password_is_left_out_whole(user, password):
    url = f"https://{user}:{password}@example.org:8000/run@2020/a.zarr?token=x@y"
    assert provenance.remove_secrets(url) == "https://example.org:8000/run@2020/a.zarr"


@pytest.mark.parametrize(
    "url",
    [
        "s3://bucket/run@2020/a.zarr",
        "https://example.org:8000/run@2020/a.zarr",
        "https://[::1]:8000/run@2020/a.zarr",
        "file:///data/12:00/run@2020",
        "file://C:/run@2020",
        "zip://a.zarr::s3://bucket/run@2020.zip",
    ],
)
def test_an_at_sign_in_a_path_is_kept(url):
    assert provenance.remove_secrets(url) == url


@pytest.mark.parametrize("kind", ["NDPointIndex", "RangeIndex"])
@pytest.mark.filterwarnings("ignore:These are the training curves")
def test_a_map_with_an_index_that_is_not_pandas_is_saved(scratch, kind):
    if not hasattr(xr.indexes, kind):
        pytest.skip(f"This xarray has no {kind}.")
    curves, y = walks(site=3)
    if kind == "RangeIndex":
        index = xr.indexes.RangeIndex.arange(0.0, 3.0, 1.0, dim="site")
        curves = curves.assign_coords(xr.Coordinates.from_xindex(index))
    else:
        curves = curves.drop_vars("site")
        curves = curves.assign_coords(lat=("site", [1.0, 2, 3]), lon=("site", [4.0, 5, 6]))
        try:
            curves = curves.set_xindex(("lat", "lon"), xr.indexes.NDPointIndex)
        except ValueError:
            pytest.skip("This xarray's NDPointIndex takes no points along a single dim.")
    model = curves.extremile.fit(y.drop_vars("site"), **DIMS)
    model.to_netcdf("model.nc")
    opened = xe.open_model("model.nc")
    assert_values(opened.predict(curves), model.predict(curves))
    for name in curves.isel(day=0, drop=True).coords:
        assert_values(opened.fitted[name], curves[name])


@pytest.mark.parametrize("is_supported", [True, False])
def test_a_write_on_macos_empties_the_drives_cache(scratch, monkeypatch, is_supported):
    fcntl = pytest.importorskip("fcntl")
    flushed = []

    def control(handle, command):
        if not is_supported:
            raise OSError("This file system cannot.")
        flushed.append(command)

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda handle: flushed.append("fsync"))
    curves, y = walks()
    curves.extremile.fit(y).to_netcdf("model.nc")
    assert flushed == [51 if is_supported else "fsync"] * 2  # The file, and then its folder.

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import DATA, DIMS, assert_close, nothing_computed, walks

import xextremile as xe
from xextremile._io import atomic_writes
from xextremile._io.model_files import encode_model


@pytest.fixture(params=["netcdf", "zarr"])
def form(request):
    return request.param


def save(model, path, form):
    getattr(model, f"to_{form}")(path)
    return path


def assert_same_model(opened, model, new):
    assert type(opened) is type(model)
    assert repr(opened.compute()) == repr(model.compute())
    for ask in [
        lambda m: m.fitted,
        lambda m: m.diagnostics,
        lambda m: m.fpca,
        lambda m: m.predict(new),
        lambda m: m.derivative(new),
    ]:
        xr.testing.assert_identical(ask(opened).compute(), ask(model).compute())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
def test_an_opened_model_is_the_same(fit, form, tmp_path):
    curves, y = walks(lat=3)
    curves[2, 3], y[:, 0], y.attrs["units"] = np.nan, np.nan, "days"
    model = fit(curves.astype("float32"), y, weights=1 + curves.day, **DIMS)
    path = save(model, tmp_path / "model", form)
    assert_same_model(xe.open_model(path), model, curves[:3])
    with nothing_computed():
        lazy = xe.open_model(path, chunks={"lat": 2})
    assert lazy.fitted.chunksizes["lat"] == (2, 1)
    assert_same_model(lazy, model, curves[:3])


LABELS = {
    "cftime": xr.date_range("0001-02-28", periods=12, calendar="360_day"),
    "standard cftime": xr.date_range("2001-02-28", periods=12, use_cftime=True),
    "datetime": pd.date_range("2001-01-01", periods=12, freq="90min"),
    "timedelta": pd.to_timedelta(np.arange(12), "h"),
    "period": pd.period_range("2001-01", periods=12, freq="M"),
    "text": [f"Montréal {'x' * i}" for i in range(12)],
    "zoned": pd.date_range("2001-03-25", periods=12, freq="h", tz="Europe/Berlin"),
    "interval": pd.interval_range(0.0, 12.0),
    "float32": np.arange(12, dtype="float32") / 10,
    "multiindex": pd.MultiIndex.from_product([["b", "a"], pd.date_range("2001", periods=6)]),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_kinds_of_labels(labels, form, tmp_path):
    curves, y = walks(12, lat=12)
    for dim in curves.dims:
        coords = {dim: labels}
        if isinstance(labels, pd.MultiIndex):
            named = labels.set_names([f"{dim}_1", f"{dim}_2"])
            coords = xr.Coordinates.from_pandas_multiindex(named, dim)
        curves = curves.assign_coords(coords)
    y = y.drop_vars(y.coords).assign_coords(curves.sum("day").coords)
    model = curves.extremile.fit(y, 0.8, **DIMS)
    assert_same_model(xe.open_model(save(model, tmp_path / "model", form)), model, curves[:2])


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_a_missing_station_name(form, tmp_path):
    curves, y = walks(lat=3)
    curves.coords["station"] = "lat", np.array(["Amos", None, "Oslo"], dtype=object)
    opened = xe.open_model(save(curves.extremile.fit(y, 0.8, **DIMS), tmp_path / "model", form))
    assert opened.fitted.station.fillna("?").values.tolist() == ["Amos", "?", "Oslo"]


def test_a_name_that_a_file_cannot_hold(form, tmp_path):
    curves, y = walks()
    with pytest.raises(ValueError, match=r"rename\(\{'m/s': 'm_s'"):
        save(curves.rename(day="m/s").extremile.fit(y, 0.8), tmp_path / "model", form)
    assert not any(tmp_path.iterdir())


def test_the_file_is_plain_cf(tmp_path):
    save(walks()[0].extremile.fit(walks()[1], 0.9), tmp_path / "model.nc", "netcdf")
    stored = xr.load_dataset(tmp_path / "model.nc")
    assert stored.xextremile_format_version == 5
    assert stored.Conventions.startswith("CF-")
    assert stored.fitted.units == "mm"
    assert len(stored.status.flag_values) == len(stored.status.flag_meanings.split())


@pytest.mark.parametrize(
    "name", ["local_linear.nc", "location_scale.nc", "quantile.nc", "zarr.zip"]
)
@pytest.mark.filterwarnings("ignore:The fitted tails are too narrow")
def test_files_of_format_1_still_open(name, tmp_path):
    path, expected = DATA / "format_1" / name, xr.load_dataset(DATA / "format_1" / "expected.nc")
    if path.suffix == ".zip":
        shutil.unpack_archive(path, tmp_path)
    model = xe.open_model(tmp_path if path.suffix == ".zip" else path)
    assert_close(model.predict(expected.new), expected[path.stem])
    assert model.diagnostics.status.values.tolist() == [0, 1]


@pytest.fixture
def model():
    curves, y = walks(lat=4)
    return curves.extremile.fit(y, 0.9, **DIMS)


@pytest.mark.slow
def test_a_failed_write_leaves_the_old_file_and_no_other(model, form, tmp_path):
    def fail(block):
        raise OSError("The disk is gone.")

    curves, y = walks(lat=4)
    broken = curves.copy(data=curves.chunk(lat=1).data.map_blocks(fail, meta=curves.data))
    path = save(model, tmp_path / "model", form)
    with pytest.raises(OSError, match="disk is gone"):
        save(broken.extremile.fit(y, 0.1, **DIMS), path, form)
    assert_same_model(xe.open_model(path), model, curves[:2])
    assert list(tmp_path.iterdir()) == [path]


KILLED_WHILE_WRITING = """
import os, sys
from cases import DIMS, walks
curves, y = walks(lat=4)
dying = curves.chunk(lat=1).data.map_blocks(lambda block: os._exit(9), meta=curves.data)
getattr(curves.copy(data=dying).extremile.fit(y, 0.1, **DIMS), "to_" + sys.argv[1])(sys.argv[2])
"""


@pytest.mark.slow
def test_a_killed_write_leaves_the_old_file(model, form, tmp_path):
    path = save(model, tmp_path / "model", form)
    run = subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, form, path], cwd=DATA.parent)
    assert run.returncode == 9
    assert_same_model(xe.open_model(path), model, walks(lat=4)[0][:2])


@pytest.mark.slow
def test_a_lazy_model_can_replace_the_file_that_it_reads(model, form, tmp_path):
    path = save(model, tmp_path / "model", form)
    save(xe.open_model(path, chunks={"lat": 1}).isel(lat=[1, 2]), path, form)
    assert_close(xe.open_model(path).fitted, model.fitted[:, 1:3])


def test_a_folder_of_other_files_is_never_replaced(model, form, tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(FileExistsError, match="Choose another name"):
        save(model, tmp_path, form)


def test_files_that_are_not_whole_models(model, tmp_path):
    path, other = save(model, tmp_path / "model.nc", "netcdf"), tmp_path / "other.nc"
    whole, stored = path.read_bytes(), xr.load_dataset(path)
    for content in (b"", b"text", whole[: len(whole) // 2], whole[:-10]):
        other.write_bytes(content)
        with pytest.raises(ValueError, match="cut short"):
            xe.open_model(other)
    for message, dataset in {
        "not an xextremile model": walks()[0].to_dataset(),
        "newer format version 6.*Upgrade": stored.assign_attrs(xextremile_format_version=6),
        "damaged.*scores": stored.drop_vars("scores"),
        "damaged.*attributes have changed": stored.assign_attrs(
            xextremile_settings=stored.xextremile_settings.replace("epanechnikov", "uniform")
        ),
    }.items():
        dataset.to_netcdf(other)
        with pytest.raises(ValueError, match=message):
            xe.open_model(other)
    with pytest.raises(FileNotFoundError, match="no model at"):
        xe.open_model(tmp_path / "absent.nc")


def test_an_old_zarr_is_refused_before_anything_is_written(model, tmp_path, monkeypatch):
    monkeypatch.setattr("zarr.__version__", "3.0.8")
    with pytest.raises(ImportError, match=r"zarr 3\.1 or later, and 3\.0\.8 is installed"):
        model.to_zarr(tmp_path / "model.zarr")
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_a_store_with_a_missing_chunk_or_a_pickle_codec(model, tmp_path):
    path = save(model, tmp_path / "model.zarr", "zarr")
    next((path / "fitted").glob("0*")).unlink()
    with pytest.raises(ValueError, match="chunks of fitted are missing"):
        xe.open_model(path)
    metadata = save(model, path, "zarr") / "year" / ".zarray"
    metadata.write_text(
        json.dumps(json.loads(metadata.read_text()) | {"filters": [{"id": "pickle"}]})
    )
    with pytest.raises(ValueError, match="form that models never use"):
        xe.open_model(path)


def later(settings, **changes):
    return {"xextremile_settings": json.dumps(settings | changes)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda d, s: d.assign_attrs(later(s, options=s["options"] | {"new": 1})), "'new'"),
        (lambda d, s: d.assign_attrs(later(s, options=s["options"] | {"fill": "ai"})), "'ai'"),
        (lambda d, s: d.assign_attrs(later(s, novelty=True)), "'novelty'"),
        (lambda d, s: d.assign(novel=d.status), "'novel'"),
    ],
)
@pytest.mark.parametrize("has_checksums", [True, False])
def test_what_a_later_release_added_asks_for_an_upgrade(change, named, has_checksums, tmp_path):
    stored = encode_model(walks()[0].extremile.fit(walks()[1])._dataset)
    settings, path = json.loads(stored.attrs["xextremile_settings"]), tmp_path / "model.nc"
    if has_checksums:
        atomic_writes.write(change(stored, settings), path, "netcdf")
    else:
        atomic_writes.write(stored, tmp_path / "sound.nc", "netcdf")
        change(xr.load_dataset(tmp_path / "sound.nc"), settings).to_netcdf(path)
    with pytest.raises(ValueError, match=f"{named}.*Upgrade") as caught:
        xe.open_model(path)
    assert "damaged" not in str(caught.value)

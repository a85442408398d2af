"""Zarr by URL, against a mock of S3 on loopback."""

import uuid

import fsspec
import pytest
import xarray as xr
from cases import DIMS, SUMMER, assert_close, assert_values, walks, weather
from moto.server import ThreadedMotoServer

import xextremile as xe
from xextremile._io import atomic_writes, model_files, remote_stores


@pytest.fixture(scope="module")
def s3():
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "mock",
            "AWS_SECRET_ACCESS_KEY": "mock",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "NO_PROXY": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        yield fsspec.filesystem("s3")
    server.stop()


@pytest.fixture
def bucket(s3):
    name = uuid.uuid4().hex
    s3.mkdir(name)
    return f"s3://{name}"


@pytest.fixture
def model():
    curves, y = walks(lat=2)
    return curves.chunk(lat=1).extremile.fit(y, [0.2, 0.9], **DIMS)


@pytest.mark.slow
def test_a_model_comes_back_whole_and_is_never_replaced(bucket, model, s3):
    url, new = f"{bucket}/model.zarr", walks(lat=2)[0][:3]
    model.to_zarr(url)
    before = remote_stores.listing(url)
    with pytest.raises(FileExistsError, match="another name"):
        model.isel(lat=0).to_zarr(url)
    assert remote_stores.listing(url) == before
    assert_close(xe.open_model(url).predict(new), model.predict(new))
    lazy = xe.open_model(url, chunks={})
    s3.rm_file(f"{url}/fitted/0.0.1")
    with pytest.raises(ValueError, match="chunks of fitted are missing"):
        xe.open_model(url)
    s3.rm(url, recursive=True)
    with pytest.raises(RuntimeError, match="replaced or removed"):
        lazy.fitted.compute()


@pytest.mark.slow
def test_an_unfinished_store_cannot_be_opened_or_taken(bucket, model):
    url = f"{bucket}/model.zarr"

    def fail_at_the_end(task):
        task.compute()
        with pytest.raises(ValueError, match="still being written"):
            xe.open_model(url)
        with pytest.raises(FileNotFoundError):
            xr.open_zarr(url)
        with pytest.raises(FileExistsError, match="being written"):
            model.to_zarr(url)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        atomic_writes.write(
            model_files.encode_model(model._dataset), url, "zarr", run=fail_at_the_end
        )
    assert not remote_stores.listing(bucket)


def test_a_writer_that_loses_a_race_harms_nothing(bucket, model, s3, monkeypatch):
    monkeypatch.setattr(remote_stores, "check_free", lambda url: None)
    for name in (".xextremile_writing", "theirs"):
        s3.pipe_file(f"{bucket}/{name}.zarr/{name}", b"theirs")
        with pytest.raises(FileExistsError):
            model.to_zarr(f"{bucket}/{name}.zarr")
        assert remote_stores.listing(f"{bucket}/{name}.zarr") == [name]


def test_wrong_addresses(bucket, model):
    with pytest.raises(FileNotFoundError, match="no model"):
        xe.open_model(f"{bucket}/none.zarr")
    with pytest.raises(FileNotFoundError, match="no file"):
        xe.open_series(f"{bucket}/none.zarr", "tas")
    with pytest.raises(FileNotFoundError, match="bucket"):
        model.to_zarr("s3://no-such-bucket/model.zarr")
    with pytest.raises(ValueError, match="only a Zarr store"):
        model.to_netcdf(f"{bucket}/model.nc")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_the_command_from_store_to_store(bucket, command):
    tas = weather(lat=[0.0, 1.0])
    for i, part in enumerate([tas[:3000], tas[3000:]]):
        part.to_zarr(f"{bucket}/tas_{i}.zarr", zarr_format=2 + i, consolidated=False)
    inputs, model = f"{bucket}/tas_*.zarr", f"{bucket}/model.zarr"
    assert "lies inside" in command(f"fit {inputs} {SUMMER} -o {bucket}/tas_0.zarr/model.zarr", 1)
    command(f"fit {inputs} {SUMMER} -o {model}")
    assert "exists" in command(f"fit {inputs} {SUMMER} -o {model}", 1)
    command(f"predict {model} {inputs} -o {bucket}/out.zarr")
    spring = tas.extremile.to_curves(season="MAM")
    hottest = tas.extremile.to_response("max", spring, season="JJA")
    expected = spring.extremile.fit(hottest, [0.8], sample_dim="year").predict(spring)
    assert_values(xr.open_zarr(f"{bucket}/out.zarr")["extremile"], expected)


@pytest.mark.slow
def test_a_file_url(model, tmp_path):
    url = (tmp_path / "model.zarr").as_uri()
    model.to_zarr(url)
    assert_close(xe.open_model(url).fitted, model.fitted)
    assert_close(xe.open_model(tmp_path / "model.zarr").fitted, model.fitted)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["/run[1].zarr", "/run?.zarr", "/run*", ""])
def test_a_failed_write_removes_only_its_own_objects(name, bucket, model, s3):
    def fail(task):
        task.compute()
        s3.pipe_file(f"{bucket}/run1.zarr/curves/0", b"theirs")
        raise RuntimeError("The job failed.")

    with pytest.raises(RuntimeError, match="job failed"):
        atomic_writes.write(
            model_files.encode_model(model._dataset), bucket + name, "zarr", run=fail
        )
    assert remote_stores.listing(bucket) == ["run1.zarr/curves/0"]


@pytest.mark.slow
def test_a_folder_marker_is_not_a_chunk(bucket, model, s3):
    model.to_zarr(f"{bucket}/m.zarr")
    s3.rm_file(f"{bucket}/m.zarr/fitted/0.0.1")
    s3.call_s3("put_object", Bucket=bucket.removeprefix("s3://"), Key="m.zarr/fitted/", Body=b"")
    with pytest.raises(ValueError, match="chunks of fitted are missing"):
        xe.open_model(f"{bucket}/m.zarr")

"""Answers must not depend on what another machine's LAPACK or rounding is free to change."""

import hashlib
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from cases import ESTIMATORS, assert_close, walks
from scipy import stats

import xextremile as xe
from xextremile.core.curves import eigenvectors
from xextremile.core.distributions.quantile_functions import Knots

TAU = (0.21, 0.87)
numpys_eigh = np.linalg.eigh


def another_eigh(matrices):
    """As right as NumPy's, with other signs, and other axes for equal eigenvalues."""
    values, vectors = numpys_eigh(matrices)
    rng = np.random.default_rng(0)
    for s, own in enumerate(values):
        space = np.cumsum(np.diff(own, prepend=own[0]) > 1e-14 * own[-1])
        for number in np.unique(space):
            tied = space == number
            turn = stats.ortho_group.rvs(tied.sum(), random_state=rng) if tied.sum() > 1 else [[-1]]
            vectors[s][:, tied] = vectors[s][:, tied] @ turn
    return values, vectors


def balanced(n):
    curves, y = walks(n, 40, seed=3)
    index = np.arange(n)
    covariates = {
        "warming": 0.1 * index,
        "season": np.array(["DJF", "MAM", "JJA", "SON"])[index % 4],
        "is_late": index % 2 == 0,
        "is_wet": index // 2 % 2 == 0,
    }
    data = xr.Dataset({"curve": curves} | {k: ("year", v) for k, v in covariates.items()})
    return data, y * (1 + index % 4) + 0.3 * data.warming


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize(
    "names", [["season"], ["is_late", "is_wet"], ["curve", "warming"], ["curve", "season"]], ids=str
)
def test_a_saved_model_answers_alike_with_other_eigenvectors(method, names, tmp_path, monkeypatch):
    data, y = balanced(36)
    model, new = ESTIMATORS[method](data[names], y, TAU), data[names].isel(year=slice(6))
    expected = model.predict(new)
    model.to_netcdf(tmp_path / "model.nc")
    monkeypatch.setattr(np.linalg, "eigh", another_eigh)
    assert_close(xe.open_model(tmp_path / "model.nc").predict(new), expected, 1e-8)


def test_tied_axes_are_still_eigenvectors():
    rows = np.eye(5)[np.arange(20) % 5][None] - 0.2
    for products, given in ((rows.mT @ rows, None), (rows @ rows.mT, rows)):
        values, vectors = eigenvectors.decompose(products, given)
        np.testing.assert_allclose(vectors * values @ vectors.mT, products, atol=1e-12)
        np.testing.assert_allclose(vectors[0].T @ vectors[0], np.eye(len(values[0])), atol=1e-12)


def test_the_order_of_many_dry_days_changes_nothing():
    data, y = balanced(340)
    data, rain = data[["curve", "warming"]], (y - y.median()).clip(0)
    shuffled, new = {"year": np.random.default_rng(0).permutation(340)}, data.isel(year=slice(6))
    expected = ESTIMATORS["auto"](data, rain, TAU).predict(new)
    found = ESTIMATORS["auto"](data[shuffled], rain[shuffled], TAU).predict(new)
    assert_close(found, expected, 1e-6)


@pytest.mark.parametrize("width", [1e-3, 1e-8, 1e-13])
def test_close_knots_keep_their_digits(width):
    probabilities = np.array([0.9, 0.9 + width])
    low, high = map(Fraction, probabilities)
    exact = 1 - (high**8 - low**8) / (8 * (high - low))
    found = Knots(np.array([0.0, 1]), probabilities).extremiles((xe.tau_for_maximum(7),))
    assert found.item() == pytest.approx(float(exact), rel=1e-13, abs=0)


def test_each_processor_has_its_own_compiled_files(monkeypatch):
    from xextremile.core.compiled import jit

    here = jit._processor()
    monkeypatch.setattr("numba.config.CPU_NAME", "another")
    assert jit._processor() != here
    assert hashlib.sha256(jit._SOURCES + here.encode()).hexdigest().startswith(jit._DIGEST)


def test_a_broken_file_system_gives_its_own_cause(monkeypatch):
    def broken(url):
        raise ImportError("Install s3fs") from AttributeError("botocore is too old")

    monkeypatch.setattr("fsspec.core.url_to_fs", broken)
    with pytest.raises(ImportError, match="botocore is too old"):
        xe.open_model("s3://bucket/model.zarr")


def test_of_two_writers_to_one_file_url_one_is_refused(tmp_path, monkeypatch):
    from xextremile._io import remote_stores

    monkeypatch.setattr(remote_stores, "check_free", lambda url: None)  # Both passed it at once.
    monkeypatch.setattr("fsspec.implementations.local.LocalFileSystem.exists", lambda *_: False)
    url = f"file://{tmp_path}/model.zarr"
    with remote_stores.claim_store(url, []), pytest.raises(FileExistsError, match="being written"):
        remote_stores.claim_store(url, []).__enter__()

"""The fixed methods keep their numbers, and saved models their answers."""

import warnings

import format_2
import format_2_auto
import format_3
import format_3_auto
import format_4
import format_4_queries
import format_5
import format_5_outline
import frozen
import numpy as np
import pytest
import xarray as xr
from cases import DATA, assert_values

import xextremile as xe

VERSIONS = format_2, format_3, format_3_auto, format_4, format_4_queries, format_5, format_5_outline


@pytest.fixture(scope="module")
def released():
    return xr.load_dataset(DATA / "frozen.nc")


@pytest.mark.parametrize("run", frozen.RUNS)
def test_the_first_release_is_reproduced(run, released):
    function, *arguments = frozen.RUNS[run]
    found = function(*arguments)
    names = [name for name in released if name.startswith(f"{run}.")]
    assert len(names) > 7
    for name in names:
        assert_values(np.ravel(found[name.split(".")[1]]), released[name], 1e-9)


@pytest.mark.parametrize(
    ("version", "model"),
    [(version, model) for version in VERSIONS for model in version.MODELS],
)
def test_saved_files_answer_as_they_did(version, model):
    found, expected = version.answers(model), xr.load_dataset(version.FOLDER / "expected.nc")
    names = [name for name in expected if name.startswith(f"{model}.")]
    assert len(names) > 7
    for name in names:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-7, atol=1e-8, err_msg=name)


def check_auto_of_format_2(name, path=None):
    model = xe.open_model(path or format_2_auto.FOLDER / f"{name}.nc")
    found = format_2_auto.answers(model, name)
    expected = xr.load_dataset(format_2_auto.FOLDER / "expected.nc")
    keys = [key for key in expected if key.startswith(f"{name}.")]
    assert len(keys) > 20
    for key in keys:
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-7, atol=1e-8, err_msg=key)


@pytest.mark.slow
@pytest.mark.parametrize("name", format_2_auto.MODELS)
def test_auto_of_format_2_answers_as_it_did_and_can_be_saved_again(name, tmp_path):
    check_auto_of_format_2(name)
    xe.open_model(format_2_auto.FOLDER / f"{name}.nc").to_netcdf(tmp_path / "again.nc")
    check_auto_of_format_2(name, tmp_path / "again.nc")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("constant", "value", "name"),
    [
        ("spectra._N_ANCHORS", 199, "curved_450"),
        ("spectra._N_ANCHORS", 199, "curved_2100"),
        ("spectra._MOST_EXACT", 500, "trend_420"),
        ("views._MOST_UNMUTED", 2, "curved_40"),
        ("ridge.TRUST", 0.3, "grouped"),
        ("branches._STRAIGHT_WITHIN", 0.11, "warped"),
        ("residuals._SLOPE_RIDGE", 6.0, "bounded"),
        ("uncertainty._LEADING_SCORES", 2, "trend_50"),
    ],
)
def test_those_files_notice_a_changed_constant(constant, value, name, monkeypatch):
    monkeypatch.setattr(f"xextremile.core.estimators.retired.{constant}", value)
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        check_auto_of_format_2(name)


@pytest.mark.slow
def test_validating_an_auto_with_other_views_says_that_it_refits(tmp_path):
    with pytest.warns(UserWarning, match="refits each fold with the present"):
        xe.open_model(format_3.FOLDER / "members.nc").validate()
    format_3.cases()["members"][0].to_netcdf(tmp_path / "new.nc")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*refits each fold")
        xe.open_model(tmp_path / "new.nc").validate()


def test_validating_an_old_auto_says_that_it_refits():
    model = xe.open_model(format_2.FOLDER / "auto.nc")
    with pytest.warns(UserWarning, match="refits each fold with the present"):
        found = model.validate()
    data, y = format_2.training_data()
    new = data.curve.extremile.fit(y, model.fitted.tau, method="auto", gap=1, sample_dim="year")
    assert_values(found.held_out, new.validate().held_out)

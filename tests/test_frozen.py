"""The fixed methods keep their numbers, and saved models their answers."""

import format_2
import frozen
import numpy as np
import pytest
import xarray as xr
from cases import DATA, assert_values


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


@pytest.mark.parametrize("model", format_2.MODELS)
def test_files_of_format_2_answer_as_they_did(model):
    found, expected = format_2.answers(model), xr.load_dataset(format_2.FOLDER / "expected.nc")
    names = [name for name in expected if name.startswith(f"{model}.")]
    assert len(names) > 7
    for name in names:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-7, atol=1e-8, err_msg=name)

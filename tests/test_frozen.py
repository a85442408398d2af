"""The fixed methods keep their numbers, and saved models their answers."""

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

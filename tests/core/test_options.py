"""Levels, options and sizes that must be refused."""

import contextlib
import inspect
import subprocess
import sys

import numpy as np
import pytest
from cases import ROOT, assert_close, walks

import xextremile as xe
from xextremile.core.options import DECLARED


@pytest.mark.parametrize("tau", [0, 1, np.nan, 90, [0.1, 0.1], [], "high", None, [[0.1, 0.2]]])
def test_bad_levels(fit, tau):
    with pytest.raises(ValueError, match="tau"):
        fit(*walks(), tau)


def test_unsorted_levels_keep_their_order(fit):
    shuffled = fit(*walks(), [0.9, 0.2, 0.5])
    assert shuffled.fitted.tau.values.tolist() == [0.9, 0.2, 0.5]
    assert_close(shuffled.fitted.sortby("tau"), fit(*walks(), [0.2, 0.5, 0.9]).fitted)


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_extreme_levels_are_finite_and_warn(fit, method, lazy):
    curves, y = walks()
    silent = lazy or method == "quantile"
    with contextlib.nullcontext() if silent else pytest.warns(match="693 draws.*30 samples"):
        model = fit(curves, y, [0.001, 0.999])
    for values in (model.fitted, model.predict(curves)):
        assert (abs(values - y.mean()) < 2 * (y.max() - y.min())).all()
        assert values[0].mean() < y.mean() < values[1].mean()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "quantile"},
        {"n_components": 0},
        {"n_components": 1.5},
        {"n_components": 13},
        {"max_components": 0},
        {"n_neighbors": 30},
        {"n_neighbors": 4, "n_components": 3},
        {"n_neighbors": 10, "bandwidth": 1.0},
        {"bandwidth": -1},
        {"scale_bandwidth": "no"},
        {"kernel": "box"},
        {"cdf_kernel": None},
        {"cdf_bandwidth": 0},
        {"cdf_bandwidth": np.zeros(30)},
        {"cdf_bandwidth": 1.0, "kappa": 2},
        {"kappa": np.nan},
        {"max_missing": 10},
        {"weights": -np.ones(12)},
        {"weights": np.zeros(12)},
        {"weights": np.ones(11)},
        {"basis": np.ones((2, 11))},
        {"basis": np.full((2, 12), np.nan)},
        {"sample_dim": "time"},
        {"grid_dim": "year", "sample_dim": "year"},
    ],
    ids=lambda options: "-".join(options),
)
def test_a_bad_option_is_named(options):
    curves, y = walks()
    with pytest.raises(ValueError, match=next(iter(options))):
        curves.extremile.fit(y, 0.9, **options)


def test_values_that_are_not_numbers(fit):
    curves, y = walks()
    with pytest.raises(TypeError, match="real numbers"):
        fit(curves, y.astype(str))
    with pytest.raises(TypeError, match="Select one variable"):
        fit(curves, y).predict(curves.to_dataset())


TOO_LARGE = """
import resource
from functools import partial
import dask.array, numpy as np, psutil, pytest, xarray as xr
from cases import ESTIMATORS

import xextremile as xe
from xextremile.core.options import DECLARED

cap = psutil.Process().memory_info().vms + 2**28
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for shape in [(200_001, 2000), (100, 6_000_000), (10_001, 10_001), (10**9, 10**6)]:
    for zeros in [partial(np.broadcast_to, np.int8(0)), partial(dask.array.zeros, chunks=-1)]:
        curves = xr.DataArray(zeros(shape), dims=("year", "day"))
        for fit in ESTIMATORS.values():
            with pytest.raises(ValueError, match="too large: the limit is .* Coarsen"):
                fit(curves, xr.DataArray(zeros(shape[:1]), dims="year"), 0.9)
        with pytest.raises(ValueError, match="too large"):
            curves.extremile.fpca(sample_dim="year")
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="The memory cap needs Linux.")
def test_too_large_a_fit_is_refused_under_a_memory_cap():
    subprocess.run([sys.executable, "-c", TOO_LARGE], cwd=ROOT / "tests", check=True)


@pytest.mark.parametrize("call", ["fit", "fit_quantile", "climatology"])
def test_the_public_signatures_follow_the_declarations(call):
    parameters = inspect.signature(getattr(xe.ExtremileAccessor, call)).parameters
    found = {name: own.default for name, own in parameters.items() if name not in ("self", "y")}
    expected = {name: DECLARED[name][0] for name in found} | {"tau": 0.5}
    expected |= {"n_components": 0.95} if call == "fit_quantile" else {}
    assert {name: value or None for name, value in found.items()} == {
        name: value or None for name, value in expected.items()
    }
    if call == "fit":
        assert DECLARED.keys() - found.keys() == {"solver", "cdf_bandwidth_given"}

import numpy as np
import oracle
import pytest
import xarray as xr
from cases import assert_values
from scipy import stats

import xextremile as xe

NOISE = dict.fromkeys(["A", "B", "strong", "curved"], stats.norm) | {"skewed": stats.gamma(2)}


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "noise"), NOISE.items())
def test_the_truth_is_the_extremile_of_the_response(scenario, noise):
    data = xe.simulate(scenario, 5000, tau=[0.05, 0.5, 0.9])
    low, mean, high = (oracle.moment(noise, tau) for tau in data.tau.values)
    scale = (data.extremile[2] - data.extremile[1]) / (high - mean)
    location = data.extremile[1] - scale * mean
    assert_values(data.extremile[0], location + scale * low)
    assert stats.kstest((data.response - location) / scale, noise.cdf).pvalue > 0.001


@pytest.mark.parametrize("scenario", ["A", "B"])
def test_the_papers_model(scenario):
    data = xe.simulate(scenario, 10, tau=[0.5, 0.9])
    mean = (2 * np.cos(2 * np.pi * data.s) * data.curves).integrate("s")
    scale = 0.25 * (1 + abs(data.curves).integrate("s"))
    assert_values(data.extremile, [mean, mean + scale * oracle.moment(stats.norm, 0.9)])


def test_it_is_seeded():
    xr.testing.assert_identical(xe.simulate("B", seed=3), xe.simulate("B", seed=3))
    assert not xe.simulate("B", seed=3).equals(xe.simulate("B", seed=4))


def test_the_data_sets():
    from statsmodels.datasets import elnino

    assert_values(xe.datasets.el_nino().sst, elnino.load_pandas().data.set_index("YEAR"))
    growth = xe.datasets.berkeley_growth()
    assert growth.sex.to_series().value_counts().to_dict() == {"female": 54, "male": 39}
    assert growth.age[[0, -1]].values.tolist() == [1, 18]

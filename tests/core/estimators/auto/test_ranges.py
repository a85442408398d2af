"""`auto` gives no absurd range, however hard the case."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

# Many queries here lie beyond the training data on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::xextremile.ExtremileWarning")

N_SITES = 12
INPUTS = {"normal": stats.norm(), "lognormal": stats.lognorm(1.2), "t3": stats.t(3)}
NOISES = {"normal": stats.norm(), "lognormal": stats.lognorm(1), "t3": stats.t(3)}
# Each gives the outcome from the driver and the noise, and rises with the noise.
RELATIONS = {
    "none": lambda x, e: e + 0 * x,
    "line": lambda x, e: x + 0.5 * e,
    "strong line": lambda x, e: x + 0.02 * e,
    "saturating": lambda x, e: np.tanh(x) + 0.1 * e,
    "growing spread": lambda x, e: np.hypot(x, 0.3) * (2 + 0.5 * e),
    "threshold": lambda x, e: np.maximum(x - 1 + 0.3 * e, 0),
    "nearly constant": lambda x, e: 0.01 * (x + e > 3),
    "long lower tail": lambda x, e: -np.hypot(x, 1) + 0.1 * e,
}


def hard_case(kind, inputs, noise, relation, n, seed):
    """Return the 1% and 99% quantiles of `auto` and of the truth, and the training y."""
    rng = np.random.default_rng(seed)
    driver = INPUTS[inputs].rvs((N_SITES, n), random_state=rng)
    y = RELATIONS[relation](driver, NOISES[noise].rvs(driver.shape, random_state=rng))
    low = driver.min(axis=1, keepdims=True)
    high = driver.max(axis=1, keepdims=True)
    # From half a range below the training values to a whole range above them.
    asked = low + (high - low) * np.array([-0.5, 0, 0.5, 1, 1.3, 2])
    truth = RELATIONS[relation](asked[..., None], NOISES[noise].ppf([0.01, 0.99]))

    time = pd.date_range("1980", periods=n + asked.shape[1], freq="11D")
    x = xr.DataArray(np.c_[driver, asked], {"time": time}, ("site", "time"))
    wiggles = xr.DataArray(rng.normal(size=(*x.shape, 6)), dims=("site", "time", "day"))
    predictors = xr.Dataset({"curve": wiggles, "x": x})
    if "curve" in kind:
        predictors = x + 0.1 * wiggles * abs(x) * xr.DataArray(np.linspace(1, 0, 6), dims="day")
    options = {"sample_dim": "time", "method": "auto", "seasonal": "seasonal" in kind}
    if "shared" in kind:
        options["share_across"] = "site"
    if "effect" in kind:
        options["effects"] = {"x": "shift"}
    model = predictors.isel(time=slice(n)).extremile.fit(x[:, :n].copy(data=y), **options)
    found = model.quantile(predictors.isel(time=slice(n, None)), q=[0.01, 0.99])
    return found.transpose("site", "time", "quantile").values, truth, y


def ranges_beyond(values, y):
    """Return by how many training ranges the values lie outside the training y."""
    low = y.min(axis=1)[:, None, None]
    high = y.max(axis=1)[:, None, None]
    return np.maximum(values - high, low - values) / np.maximum(high - low, 1e-12)


KINDS = "curve", "covariate", "shared curve", "effect", "seasonal curve", "seasonal covariate"


def draw_cases(count, seed):
    rng = np.random.default_rng(seed)
    every = list(itertools.product(KINDS, INPUTS, NOISES, RELATIONS, (12, 30, 150)))
    return [(*every[i], i) for i in rng.choice(len(every), count, replace=False).tolist()]


CASES = [
    pytest.param(case, marks=[pytest.mark.slow] if number >= 6 else [], id=" ".join(map(str, case)))
    for number, case in enumerate(draw_cases(60, seed=0))
]


@pytest.mark.parametrize("case", CASES)
def test_ranges_stay_near_the_training_outcomes_unless_the_truth_does_not(case):
    found, truth, y = hard_case(*case)
    is_near = (ranges_beyond(truth, y) < 5).all(axis=-1)
    assert is_near.any()
    assert ranges_beyond(found, y)[is_near].max() < 5

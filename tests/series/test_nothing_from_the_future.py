"""One true hourly series is written with random steps, labels, zones and calendars.

Whatever the command makes of those, a plain loop over the true hours must agree with it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xextremile._prepare.cutting_rules import Cutting
from xextremile._prepare.match_covariates import match_to_curves

N_HOURS = 24 * 7 * 14
ORIGIN = pd.Timestamp("2021-01-04")  # A Monday.
# These warnings say how a week was read, or that two zones' days differ. The values must hold too.
pytestmark = [
    pytest.mark.filterwarnings("ignore:.*do not say which days"),
    pytest.mark.filterwarnings("ignore:.*paired by the instant"),
    pytest.mark.filterwarnings("ignore:.*do not add up"),
]


class Writer(NamedTuple):
    """It says how the true hours become one series."""

    length: int
    zone: int
    starts: np.ndarray  # The true hour, in UTC, at which each value starts.
    into_step: int  # The hours from there to its label.

    @classmethod
    def draw(cls, rng, lengths):
        length = int(rng.choice(lengths))
        zone = int(rng.choice([0, 0, -7, 1, 10]))
        local = np.arange(168, N_HOURS - 168, length)
        if length <= 24 and rng.random() < 0.4:
            local = local[local // 24 % 7 < 5]
        if length < 6 and rng.random() < 0.4:
            local = local[(local % 24 >= 9) & (local % 24 < 18)]
        into_step = int(rng.choice({24: [0, 12], 168: [0, 144]}.get(length, [0])))
        return cls(length, zone, local - zone, into_step)

    def write(self, truth):
        time = ORIGIN + pd.to_timedelta(self.starts + self.into_step, "h")
        time = time.tz_localize("UTC").tz_convert(f"Etc/GMT{-self.zone:+}")
        sums = [truth[start : start + self.length].sum() for start in self.starts]
        return xr.DataArray(sums, {"time": time}, name="v")


def draw_case(seed):
    rng = np.random.default_rng(seed)
    return rng, rng.normal(size=N_HOURS), Writer.draw(rng, [1, 3, 6, 24, 168])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_no_predictor_changes_with_a_value_after_the_time_of_issue(seed):
    rng, truth, first = draw_case(seed)
    second = Writer.draw(rng, [1, 6, 24, 168])
    covariate = Writer.draw(rng, [1, 6, 24, 168])
    cutting = Cutting(window=3)
    last = int(rng.integers(len(first.starts) // 2, len(first.starts) - 1))
    issue = first.starts[last] + first.length

    def predictors(hours):
        curves = cutting.cut_together({"a": first.write(hours), "b": second.write(hours)})
        arrays = [*curves.values(), match_to_curves(covariate.write(hours), curves["a"], cutting)]
        return [array.isel(time=last - 2).values for array in arrays]

    found = predictors(truth)
    changed = predictors(truth + 100 * (np.arange(N_HOURS) >= issue))
    for one, other in zip(found, changed, strict=True):
        assert np.isfinite(one).all()
        np.testing.assert_array_equal(one, other)
    newest = covariate.starts[covariate.starts + covariate.length <= issue][-1]
    assert found[2] == pytest.approx(truth[newest : newest + covariate.length].sum())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_each_outcome_is_that_of_a_plain_loop(seed):
    rng, truth, first = draw_case(seed)
    outcome = Writer.draw(rng, [1, 3, 6, 24])
    horizon = int(rng.integers(1, 9))
    lag = int(rng.integers(0, 3))
    recent = first.write(truth).extremile.to_curves(window=3, every=2)
    series = outcome.write(truth)
    found = series.extremile.to_response("sum", after=recent, horizon=horizon, lag=lag).values

    n_compared = 0
    for value, issue in zip(found, first.starts[2::2] + first.length, strict=True):
        later = series.values[outcome.starts >= issue][lag : lag + horizon]
        if issue >= outcome.starts[0] and len(later) == horizon:
            assert value == pytest.approx(later.sum())
            n_compared += 1
    assert n_compared > len(found) / 2


def test_a_covariate_by_year_is_that_of_the_last_whole_year():
    days = pd.date_range("2001-12-01", "2002-01-31")
    recent = xr.DataArray(np.zeros(len(days)), {"time": days}).extremile.to_curves(window=3)
    yearly = xr.DataArray([2000.0, 2001, 2002], {"year": [2000, 2001, 2002]})
    found = match_to_curves(yearly, recent, Cutting(window=3))
    np.testing.assert_array_equal(found, np.where(recent.time < days[30], 2000, 2001))

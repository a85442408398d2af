"""Members go together as the outcomes did, and depend on a sample's labels alone."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_close, river, walks

import xextremile as xe

pytestmark = pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")


def stations(count):
    """Outcomes that correlate at 0.8, of which the last two stations have only the last third."""
    rng = np.random.default_rng(0)
    curves, _ = walks(151, 4)
    values = 2 * rng.normal(size=(150, 1)) + rng.normal(size=(150, count))
    values[:100, -2:] = np.nan
    return curves, xr.DataArray(values, {"year": curves.year[:-1]}, ("year", "site"))


def test_records_of_different_lengths_keep_their_correlation_in_any_chunks():
    curves, y = stations(5)
    members = curves[:-1].extremile.fit(y, method="auto").ensemble(curves[-1], 2000)
    correlations = np.corrcoef(members.transpose("site", "member"))
    np.testing.assert_allclose(correlations[np.triu_indices(5, 1)], 0.8, atol=0.1)
    lazy = curves[:-1].extremile.fit(y.chunk(site=2), method="auto")
    assert_close(lazy.ensemble(curves[-1], 2000), members)


def test_short_records_on_a_large_map_are_named():
    curves, y = stations(70)
    model = curves[:-1].extremile.fit(y, method="auto")
    with pytest.warns(xe.MethodWarning, match="shorter than the longest in 2 of 70 cells"):
        model.ensemble(curves[-1], 3)


def test_samples_along_a_further_dim_are_independent():
    curves, y = walks(41)
    model = curves[:40].extremile.fit(y[:40], method="auto")
    members = model.ensemble(curves[40:].expand_dims(run=["a", "b"]), 1000).squeeze("year")
    assert abs(xr.corr(members.sel(run="a"), members.sel(run="b"))) < 0.1


@pytest.mark.parametrize(
    "spellings",
    [
        (2020, 2020.0, np.float32(2020), np.int16(2020)),
        (pd.Timestamp("2020-03-01"), np.datetime64("2020-03-01", "s"), datetime.date(2020, 3, 1)),
    ],
)
def test_a_label_gets_the_same_members_however_it_is_spelt(spellings):
    curves, y = walks(41)
    model = curves[:40].extremile.fit(y[:40], method="auto")
    first, *others = (
        model.ensemble(curves[40:].assign_coords(year=[label]), 3).values for label in spellings
    )
    for members in others:
        np.testing.assert_allclose(members, first)


def test_members_that_cannot_fit_in_memory_are_refused_at_once():
    curves, y = walks(41)
    model = curves[:40].extremile.fit(y[:40], method="auto")
    with pytest.raises(ValueError, match=r"members=10000000000000 would take about 320,000 GB"):
        model.ensemble(curves[40], 10**13)


def test_members_of_a_longer_horizon_are_never_lower():
    flow = river("2000", "2005-12-31")
    recent = flow.extremile.to_curves(window=10, every=7)
    y = flow.extremile.to_response("max", after=recent, horizon=[1, 2, 5])
    members = recent[:-9].extremile.fit(y, method="auto").ensemble(recent[-3:], 200)
    assert members.diff("horizon").min() >= 0

"""The permutation test of whether the curves matter."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from xextremile.core.engine.holdout import Holdout
from xextremile.core.scoring.permutation_test import draw_orders, least_rank_p_values

pytestmark = pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")


def noise(runs, n=40):
    rng = np.random.default_rng(0)
    coords = {"run": np.arange(runs), "year": np.arange(n), "month": np.arange(1, 9)}
    curves = xr.DataArray(rng.normal(size=(runs, n, 8)), coords)
    return curves, xr.DataArray(rng.normal(size=(runs, n)), dims=("run", "year"))


def p_values(curves, y, parts=None, **options):
    model = curves.extremile.fit(y, **{"sample_dim": "year"} | options)
    return model.significance(parts, n_resamples=199).p_value.compute()


def test_the_least_rank_matches_a_plain_version_with_ties():
    statistics = np.random.default_rng(0).integers(0, 30, size=(6, 200)).astype(float)
    statistics[:, 0] = [28, 3, 12, 20, 0, 5]
    statistics[4] = 0
    ranks = stats.rankdata(-statistics, method="max", axis=1)
    relative = statistics / statistics.mean(axis=1, keepdims=True).clip(1e-9)
    keys = list(zip(ranks.min(axis=0), -relative.max(axis=0), strict=True))
    expected = []
    for views in ([0, 1], [2, 3], [4, 5]):
        observed = ranks[views, 0].min(), -relative[views, 0].max()
        expected.append(np.mean([key <= observed for key in keys]))
    np.testing.assert_allclose(least_rank_p_values(statistics, 3), expected)


def test_groups_move_whole_and_windows_in_blocks():
    year = np.arange(30) // 3
    orders = draw_orders(Holdout(year[None], year[None]), False, 50, 0)
    assert (np.sort(orders) == np.arange(30)).all()
    assert (np.ptp(year[orders].reshape(-1, 3), axis=1) == 0).all()
    orders = draw_orders(Holdout(np.arange(400)[None], gap=5), True, 50, 0)
    assert (np.sort(orders) == np.arange(400)).all()
    assert np.mean(np.diff(orders) == 1) > 0.95


def test_it_finds_the_aspect_the_part_and_the_predictor():
    curves, errors = (array[0] for array in noise(1, n=200))
    y = curves.sel(month=2, drop=True) + np.exp(0.7 * curves.sel(month=8, drop=True)) * errors
    both = xr.Dataset({"cause": curves, "other": curves.copy(data=curves.values[::-1])})
    found = p_values(both, y, {"early": slice(1, 3), "late": slice(6, 8)})
    assert found.dims == ("aspect", "predictor", "part")
    assert (found.sel(predictor="cause") <= 0.01).values.tolist() == [[True, False], [False, True]]
    assert (found.sel(predictor="other") > 0.01).all()


@pytest.mark.slow
def test_a_trend_alike_sites_and_overlaps_are_no_effect():
    curves, y = (array.chunk() for array in noise(300))
    trend = curves.year / 10
    pooled = curves.expand_dims(site=3) + 0.2 * curves.shift(run=1, fill_value=0)
    days = {"time": xr.date_range("2000-01-01", periods=200)}
    walks = np.random.default_rng(1).normal(size=(2, 300, 200))
    series = xr.DataArray(walks, days, ("which", "run", "time")).chunk()
    windows = series[0].extremile.to_curves(window=8)
    outcomes = series[1].extremile.to_response("mean", after=windows, horizon=5)
    with pytest.warns(UserWarning, match="independent|overlap"):
        found = [
            p_values(xr.Dataset({"x": curves + trend, "trend": trend}), y + trend),
            p_values(pooled, y.expand_dims(site=3), sample_dim=("year", "site")),
            p_values(windows, outcomes, sample_dim="time"),
        ]
    for each in found:
        np.testing.assert_allclose((each <= 0.05).mean("run"), 0.05, atol=0.04)


def test_neither_the_chunks_nor_the_method_change_a_number():
    curves, y = noise(5)
    y[1, :7] = np.nan
    y[2] = np.nan
    y[3] = 1
    expected = p_values(curves, y)
    assert expected.isnull().all("aspect").values.tolist() == [False, False, True, True, False]
    xr.testing.assert_equal(p_values(curves.chunk(run=2), y, method="auto"), expected)
    xr.testing.assert_equal(p_values(curves[1], y[1], n_components=1), expected.isel(run=1))
    xr.testing.assert_equal(p_values(curves[..., ::-1], y), expected)


def test_bad_parts_are_refused():
    curves, y = noise(1)
    with pytest.raises(ValueError, match="holds no point"):
        p_values(curves, y, {"autumn": slice(9, 11)})
    with pytest.raises(TypeError, match="slice"):
        p_values(curves, y, {"May": 5})

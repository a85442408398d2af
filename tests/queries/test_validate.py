import numpy as np
import oracle
import pytest
import scoringrules
import xarray as xr
from cases import (
    DIMS,
    ESTIMATORS,
    EXTREMILE_METHODS,
    assert_close,
    assert_values,
    members,
    nothing_computed,
    walks,
)
from scipy import stats

import xextremile as xe

LEVELS = [0.2, 0.5, 0.9]
FINE = (np.arange(4000) + 0.5) / 4000


def refits(method, curves, y, folds=4, gap=0, forward=False):
    """Each fold's own model, training y and test samples."""
    index = np.arange(len(y))
    for test in np.array_split(index, folds)[int(forward) :]:
        train = (index < test[0] - gap) | ((index > test[-1] + gap) & (not forward))
        yield ESTIMATORS[method](curves, y.where(train), LEVELS, gap=gap), y[train], test


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize("how", [{}, {"gap": 2}, {"forward": True}], ids=str)
def test_it_equals_fits_by_hand(method, how):
    curves, y = walks(50)
    model = ESTIMATORS[method](curves, y, LEVELS, gap=how.get("gap", 0))
    scores = model.validate(4, forward="forward" in how)
    folds = list(refits(method, curves, y, **how))
    expected = xr.concat([fold.predict(curves[test]) for fold, _, test in folds], "year")
    assert_close(scores.held_out, expected.reindex(year=y.year), 1e-5)
    assert scores.n_held_out == expected.sizes["year"]
    assert_close(scores.exceedance, (y > expected).mean("year"))

    ours, plain = 0, 0
    for fold, known, test in folds:
        ask = fold.predict if method == "quantile" else fold.quantile
        quantiles, outcomes = ask(curves[test], LEVELS).values.T, y.values[test, None]
        ours += scoringrules.quantile_score(outcomes, quantiles, np.array(LEVELS)).sum(0)
        quantiles = np.quantile(known, LEVELS, method="inverted_cdf")
        plain += scoringrules.quantile_score(outcomes, quantiles, np.array(LEVELS)).sum(0)
    np.testing.assert_allclose(scores.quantile_skill, 1 - ours / plain, atol=1e-5)


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize("method", EXTREMILE_METHODS)
def test_the_scores_equal_those_of_scoringrules(method):
    curves, y = walks(50)
    scores = ESTIMATORS[method](curves, y, LEVELS).validate(4)
    weights = np.array([oracle.extremile_weight(FINE, 1 - FINE, tau) for tau in LEVELS])
    crps, tails = np.zeros(2), np.zeros((2, 3))
    for fold, known, test in refits(method, curves, y):
        outcomes, quantiles = y.values[test], fold.quantile(curves[test], FINE).values.T
        crps[0] += scoringrules.crps_quantile(outcomes, quantiles, FINE).sum()
        ensemble = np.tile(known, (len(test), 1))
        crps[1] += scoringrules.crps_ensemble(outcomes, ensemble, estimator="nrg").sum()
        for i, values in enumerate([quantiles, np.quantile(known, FINE, method="inverted_cdf")]):
            tails[i] += weights @ scoringrules.quantile_score(outcomes[:, None], values, FINE).sum(
                0
            )
        assert_values(scores.pit[test], fold.cdf(curves[test], y[test]))
    assert scores.crps_skill == pytest.approx(1 - crps[0] / crps[1], abs=1e-3)
    np.testing.assert_allclose(scores.tail_skill, 1 - tails[0] / tails[1], atol=1e-3)


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_a_folds_own_y_does_not_reach_its_predictions(method):
    curves, y = walks(50)
    changed = y.where(y.year >= 1990, 50 * y**2)
    before, after = (
        ESTIMATORS[method](curves, v, LEVELS).validate().held_out for v in (y, changed)
    )
    assert_close(after[:, :10], before[:, :10], 0)
    assert (after[:, 10:] != before[:, 10:]).all()


@pytest.mark.slow
def test_it_is_lazy_and_follows_the_rules_for_cells(method):
    curves, y = walks(lat=12)
    y[:, 0], y[3, 1], y[4, 2], y[:, 3], curves[..., 4] = np.nan, np.nan, np.inf, 2, 1
    expected = ESTIMATORS[method](curves, y, 0.8, **DIMS).validate()
    assert expected.n_held_out.values[:5].tolist() == [0, 29, 0, 30, 30]
    assert (expected.held_out[:, 3] == 2).all()
    with nothing_computed():
        lazy = ESTIMATORS[method](curves.chunk(lat=5, year=7), y, 0.8, **DIMS).validate()
    xr.testing.assert_allclose(lazy.compute(), expected)
    alone = ESTIMATORS[method](curves[..., 1], y[:, 1], 0.8).validate()
    xr.testing.assert_allclose(alone, expected.isel(lat=1))


@pytest.mark.slow
@pytest.mark.parametrize("grouped", [False, True])
def test_noise_is_seldom_significant(method, grouped):
    curves, y = members(0.9, 20, 0, runs=60, signal=0)
    how = {"sample_dim": ("year", "member"), "groups": "year"}
    if not grouped:
        curves, y, how = curves[:, :, 0], y[:, :, 0], {"sample_dim": "year"}
    scores = ESTIMATORS[method](curves, y, 0.5, **how).validate(3)
    assert (scores.p_value < 0.05).mean() <= 0.08


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize("method", EXTREMILE_METHODS[1:])
def test_skill_is_significant_and_near_that_on_new_data(method):
    curves, y = walks(160, lat=30)
    y = y + 0.4 * curves.mean("day")
    model = ESTIMATORS[method](curves[:60], y[:60], 0.9, **DIMS)
    scores, q = model.validate(), FINE[20::40]
    quantiles = model.quantile(curves[60:], q).transpose(..., "quantile").values
    known = np.broadcast_to(y.values[:60].T, (100, 30, 60))
    ratio = scoringrules.crps_quantile(y.values[60:], quantiles, q).mean(0)
    ratio /= scoringrules.crps_ensemble(y.values[60:], known).mean(0)
    assert scores.crps_skill.mean() == pytest.approx(1 - ratio.mean(), abs=0.05)
    assert (scores.p_value < 0.05).mean() > 0.9
    assert scores.exceedance.mean() == pytest.approx(
        float(scores.expected_exceedance.mean()), abs=0.03
    )


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize("method", EXTREMILE_METHODS)
def test_the_pit_is_spread_over_ties(method):
    curves, y = walks(100, lat=5)
    dry = y.copy(data=np.random.default_rng(1).normal(size=y.shape).clip(0))
    model = ESTIMATORS[method](curves, dry, 0.9, **DIMS)
    first_fold = ESTIMATORS[method](curves[20:], dry, 0.9, **DIMS).cdf(curves[:20], 0)
    share = (model.validate().pit / first_fold).where(dry == 0).values.ravel()
    assert stats.kstest(share[np.isfinite(share)], "uniform").pvalue > 0.001


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize(
    ("n", "folds", "message"),
    [(30, 1, "at least 2"), (30, 31, "more than the 30"), (11, 5, "10 are needed")],
)
def test_bad_folds(n, folds, message):
    curves, y = walks(n)
    with pytest.raises(ValueError, match=message):
        curves.extremile.fit(y, 0.8).validate(folds)


@pytest.mark.slow
def test_the_command(command, method):
    curves, y = walks(lat=2, member=2)
    xr.merge([curves, y]).to_netcdf("in.nc")
    flags = "--sample-dim year member --groups year --gap 1 --tau 0.8"
    command(f"fit in.nc --curves tas --response peak {flags} --method {method} -o m.nc")
    assert "Of 2 cells" in command("validate m.nc --folds 4 --forward -o scores.nc")
    model = ESTIMATORS[method](
        curves, y, [0.8], sample_dim=("year", "member"), groups="year", gap=1
    )
    xr.testing.assert_allclose(xr.load_dataset("scores.nc"), model.validate(4, forward=True))
    assert "also an input" in command("validate m.nc -o m.nc", 1)


@pytest.mark.parametrize("method", EXTREMILE_METHODS)
def test_quantile_inverts_cdf(method, lazy):
    curves, y = walks(lat=2)
    model = ESTIMATORS[method](curves.chunk() if lazy else curves, 1e3 + y, 0.8, **DIMS)
    found = model.quantile(curves[:4], [0.9, 0.1, 0.5]).compute()
    assert found.dims == ("quantile", "year", "lat")
    assert (model.cdf(curves[:4], found) >= found["quantile"] - 1e-9).all()
    assert (model.cdf(curves[:4], found - 1e-6) < found["quantile"]).all()
    assert model.quantile(curves[0], 0.5).dims == ("lat",)
    with pytest.raises(ValueError, match="q must lie"):
        model.quantile(curves, 95)


def test_the_defaults_cdf_warns_only_where_it_is_blurred(recwarn):
    data = xe.simulate("strong", 60)
    model = data.curves.extremile.fit(data.response, 0.5)
    for ask in (model.cdf, model.quantile):
        with pytest.warns(UserWarning, match="close to climatology"):
            ask(data.curves[0], 0.5)
    data.curves.extremile.fit(data.response.roll(sample=7), 0.5).cdf(data.curves[0], 0.5)
    data.curves.extremile.fit(data.response, 0.5, method="location_scale").cdf(data.curves[0], 0.5)
    assert not recwarn


def test_options_that_go_by_order_warn_of_unsorted_years(recwarn):
    curves, y = walks(40)
    backwards, shuffled = curves[::-1], curves.roll(year=7, roll_coords=True)
    with pytest.warns(UserWarning, match="forward=True goes by the order.*sortby"):
        backwards.extremile.fit(y, 0.5, method="auto").validate(forward=True)
    with pytest.warns(UserWarning, match="gap goes by the order.*sortby"):
        shuffled.extremile.fit(y, 0.5, method="auto", gap=1)
    recwarn.clear()
    backwards.extremile.fit(y, 0.5, method="auto", gap=1).validate()
    shuffled.sortby("year").extremile.fit(y, 0.5, method="auto", gap=1).validate(forward=True)
    assert not recwarn

"""The extremiles' own scores, one model against another, and a model's settings."""

import itertools

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xextremile as xe
from xextremile.core.engine.holdout import Holdout
from xextremile.core.scoring import extremile_scores

pytestmark = [
    pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning"),
    pytest.mark.filterwarnings("ignore::xextremile.MethodWarning"),
]
LEVELS = [0.1, 0.5, 0.9]


def sites(n=50):
    rng = np.random.default_rng(0)
    coords = {"site": ["a", "b", "c"], "year": 1950 + np.arange(n), "month": np.arange(1, 7)}
    curves = xr.DataArray(rng.normal(size=(3, n, 6)).cumsum(axis=-1), coords)
    return curves, curves.sel(month=6, drop=True) + rng.normal(size=(3, n))


def fit(curves, y, tau=LEVELS, **options):
    return curves.extremile.fit(y, tau, sample_dim="year", **options)


def test_the_weights_give_the_mean_extreme_of_all_subsets():
    values = np.array([0.3, -1.0, 2.0, np.nan, 0.3, 5.0, 1.1, 0.3])
    levels = (xe.tau_for_minimum(3), 0.5, xe.tau_for_maximum(3))
    weights = extremile_scores.rank_weights(values[None, None], levels)[0, 0]
    subsets = np.array(list(itertools.combinations(values[~np.isnan(values)], 3)))
    expected = [subsets.min(axis=1).mean(), np.nanmean(values), subsets.max(axis=1).mean()]
    np.testing.assert_allclose(np.nanmean(weights * values[:, None], axis=0), expected)


def test_the_interval_of_the_bias_holds_the_truth_nine_times_in_ten():
    y = np.random.default_rng(0).normal(size=(1, 1000, 200))
    levels = (xe.tau_for_minimum(2), xe.tau_for_maximum(3))
    truth = np.array([-1, 1.5]) / np.sqrt(np.pi)
    weights = extremile_scores.rank_weights(y, levels)
    holdout = Holdout(np.arange(200)[None])
    found = extremile_scores.bias(truth - y[..., None], weights, y, levels, holdout)
    holds = (found["extremile_bias_lower"] < 0) & (found["extremile_bias_upper"] > 0)
    np.testing.assert_allclose(holds.mean(axis=(0, 1)), 0.9, atol=0.03)


def test_the_bias_is_near_the_true_one_with_the_same_weights_for_all_methods():
    data = xe.simulate("strong", seed=1, tau=LEVELS)
    weighted_outcomes = []
    for options in ({}, {"n_neighbors": 12, "n_components": 5}):
        scores = data.curves.extremile.fit(data.response, LEVELS, **options).validate()
        true_bias = (scores.held_out - data["extremile"]).mean("sample")
        np.testing.assert_allclose(scores.extremile_bias, true_bias, atol=0.2)
        assert "CDF" in scores.crps_skill.attrs["scored"]
    for method in ("local_linear", "location_scale"):  # One tuning at a time, on later data.
        model = data.curves[:100].extremile.fit(data.response, 0.5, method=method)
        scores = model.score(data.curves[100:], data.response)
        weighted_outcomes.append(scores.held_out.mean() - scores.extremile_bias)
        loss = ((scores.held_out - data.response) ** 2).mean()
        plain = ((data.response[:100].mean() - data.response[100:]) ** 2).mean()
        np.testing.assert_allclose(scores.extremile_skill, 1 - loss / plain)
    np.testing.assert_allclose(weighted_outcomes, data.response[100:].mean())


def test_a_level_beyond_the_samples_has_no_bias():
    scores = fit(*sites(), tau=[0.9, 0.995]).validate()
    assert scores.extremile_bias.notnull().values.tolist() == [[True] * 3, [False] * 3]


def test_against_gives_the_ratio_of_the_two_models_scores(lazy):
    curves, y = sites()
    curves = curves.chunk(site=2) if lazy else curves
    first = fit(curves, y)
    second = fit(curves.sel(month=[1, 2]), y.T, tau=0.7)
    paired = first.validate(against=second, at=0).compute()
    ours = first.validate(at=0).compute()
    theirs = fit(curves.sel(month=[1, 2]), y).validate(at=0).compute()
    for name in ("crps", "tail", "quantile", "rps", "brier"):
        expected = 1 - (1 - ours[f"{name}_skill"]) / (1 - theirs[f"{name}_skill"])
        np.testing.assert_allclose(paired[f"{name}_skill"], expected, atol=1e-10)
    errors = [((each.held_out.sel(tau=0.5) - y) ** 2).mean("year") for each in (ours, theirs)]
    np.testing.assert_allclose(paired.extremile_skill.sel(tau=0.5), 1 - errors[0] / errors[1])
    np.testing.assert_allclose(paired.extremile_bias, ours.extremile_bias)
    assert (paired.p_value < 0.05).all()
    np.testing.assert_allclose(second.validate(against=second).extremile_skill, 0)


def test_against_on_later_data_is_a_paired_t_test():
    curves, y = (array.isel(site=0) for array in sites(70))
    first = fit(curves[:40], y, 0.5)
    second = fit(curves[:40], y, 0.5, n_components=1)
    losses = [(model.predict(curves[40:]) - y) ** 2 for model in (first, second)]
    expected = stats.ttest_rel(*losses, alternative="less").pvalue
    np.testing.assert_allclose(first.score(curves[40:], y, against=second).p_value, expected)


def test_against_a_quantile_model_or_a_climatology():
    curves, y = sites(70)
    early = curves.isel(year=slice(40))
    later = curves.isel(year=slice(40, None))
    model = fit(early, y)
    quantiles = early.extremile.fit_quantile(y, LEVELS, sample_dim="year", solver="exact")
    for judge in (
        lambda one, other: one.validate(against=other),
        lambda one, other: one.score(later, y, against=other),
    ):
        there = judge(model, quantiles)
        back = judge(quantiles, model)
        np.testing.assert_allclose((1 - there.quantile_skill) * (1 - back.quantile_skill), 1)
        np.testing.assert_allclose(there.p_value + back.p_value, 1)
        assert "other model" in there.quantile_skill.attrs["reference"]
        assert "climatology" in there.crps_skill.attrs["reference"]
    assert model.score(later, y, at=0, against=quantiles).brier_skill.notnull().all()
    assert model.validate(at=0, against=quantiles).brier_skill.notnull().all()
    plain = y.isel(year=slice(40)).extremile.climatology(tau=LEVELS, sample_dim="year")
    model = fit(early, y, method="auto")
    assert (model.score(later, y, against=plain).extremile_skill > 0).all()
    assert (plain.score(later, y, against=model).extremile_skill < 0).all()


def test_against_uses_the_groups_of_the_model_that_has_some():
    curves, y = sites()
    grouped = fit(curves, y, groups=np.arange(50) % 10)
    paired = fit(curves, y).validate(against=grouped)
    np.testing.assert_allclose(paired.held_out, grouped.validate().held_out)
    np.testing.assert_allclose(paired.extremile_skill, 0)


def test_against_refuses_other_samples(lazy):
    curves, y = sites()
    curves = curves.chunk() if lazy else curves
    model = fit(curves, y)
    others = fit(curves[:, 1:], y), fit(curves, y + 1), fit(curves, y).isel(site=[2, 1, 1])
    for other in (*others, fit(curves, y.where(y.year > 1950))):
        with pytest.raises(ValueError, match="same samples"):
            model.validate(against=other).compute()
    with pytest.raises(ValueError, match="same samples"):
        model.score(curves, y, against=others[0])
    with pytest.raises(TypeError, match="fitted model"):
        model.validate(against=y)


@pytest.mark.slow
def test_against_aligns_sites_and_years_by_label(lazy):
    curves, y = sites(70)
    curves = curves.chunk() if lazy else curves
    early = curves.isel(year=slice(40))
    later = curves.isel(year=slice(40, None))
    model = fit(early, y)
    plain = fit(early, y, n_components=1)
    turned = fit(early.isel(site=[2, 0, 1], year=slice(None, None, -1)), y, n_components=1)
    xr.testing.assert_allclose(model.validate(against=turned), model.validate(against=plain))
    xr.testing.assert_allclose(
        model.score(later, y, against=turned), model.score(later, y, against=plain)
    )


def test_each_model_is_scored_on_its_own_predictors():
    curves, y = sites(70)
    both = xr.Dataset({"warm": curves, "wet": curves.roll(year=7)})
    early = both.isel(year=slice(40))
    later = both.isel(year=slice(40, None))
    models = [fit(data, y) for data in (early.warm, early.wet, early)]
    crps = [
        model.score(data, y).crps
        for model, data in zip(models, (later.warm, later.wet, later), strict=True)
    ]
    for first, second in itertools.permutations(range(3), 2):
        paired = models[first].score(later, y, against=models[second])
        np.testing.assert_allclose(paired.crps_skill, 1 - crps[first] / crps[second])
    renamed = fit(early.rename(warm="t"), y)
    paired = models[0].score(later.rename(warm="t"), y, against=renamed)
    np.testing.assert_allclose(paired.crps_skill, 1 - crps[0] / crps[2])

    namesake = fit(early.wet.rename("warm"), y)
    for new, other in ((later.warm, models[1]), (later.warm, namesake), (later, namesake)):
        with pytest.raises(ValueError, match=r"different predictors.*Pass a Dataset"):
            models[0].score(new, y, against=other)
    with pytest.raises(ValueError, match="Cannot tell which"):
        models[0].score(later.rename(warm="t"), y, against=models[1])


def test_a_model_that_knows_less_does_not_change_the_weights():
    curves, y = sites(100)
    model = fit(curves, y, method="auto")
    alone = model.validate().extremile_skill
    plain = y.extremile.climatology(tau=LEVELS, sample_dim="year")
    np.testing.assert_allclose(model.validate(against=plain).extremile_skill, alone, atol=0.02)
    blind = fit(curves.roll(year=7), y, method="auto")
    np.testing.assert_allclose(model.validate(against=blind).extremile_skill, alone, atol=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_weights_follow_the_true_ranks_on_skewed_data_whose_spread_varies(sign, monkeypatch):
    rng = np.random.default_rng(0)
    logs = 0.7 * rng.normal(size=(3000, 6)).cumsum(axis=1)
    curves = xr.DataArray(np.exp(logs), {"year": np.arange(3000), "day": np.arange(6)})
    noise = sign * np.exp(0.5 * rng.normal(size=3000))
    y = curves.isel(day=-1, drop=True) * noise
    ranked = []
    rank_weights = extremile_scores.rank_weights

    def keep_errors(errors, levels):
        ranked.append(errors.ravel())
        return rank_weights(errors, levels)

    monkeypatch.setattr(extremile_scores, "rank_weights", keep_errors)
    fit(curves[:300], y, 0.1, method="auto").score(curves[300:], y)
    assert stats.spearmanr(ranked[0], noise[300:]).statistic > 0.95


def test_the_interval_holds_zero_for_outcomes_drawn_from_the_model_itself():
    rng = np.random.default_rng(0)
    logs = rng.normal(size=(2000, 6)).cumsum(axis=1) / 2
    curves = xr.DataArray(np.exp(logs), {"year": np.arange(2000), "day": np.arange(6)})
    y = curves.isel(day=-1, drop=True) * np.exp(rng.normal(size=2000))
    model = fit(curves[:100], y, 0.1, method="auto")
    quantiles = model.quantile(curves[100:], q=(np.arange(200) + 0.5) / 200).transpose("year", ...)
    n_held = 0
    for _ in range(10):
        drawn = quantiles.values[np.arange(1900), rng.integers(200, size=1900)]
        scores = model.score(curves[100:], y[100:].copy(data=drawn))
        n_held += bool(scores.extremile_bias_lower < 0 < scores.extremile_bias_upper)
    assert n_held >= 7  # A 90% interval does worse once in 80 times.


def test_the_summary_of_windows_lists_only_what_was_given():
    days = {"time": xr.date_range("2000-01-01", periods=1500)}
    series = xr.DataArray(np.random.default_rng(0).normal(size=1500), days).chunk()
    windows = series.extremile.to_curves(window="10D", every="7D")
    y = series.extremile.to_response("max", after=windows, horizon="7D")
    usual = repr(windows.extremile.fit(y, method="auto"))
    assert "seasonal" not in usual
    assert "max_components" not in usual
    assert "max_components=10" in repr(windows.extremile.fit(y, method="auto", max_components=10))
    assert "seasonal=False" in repr(windows.extremile.fit(y, method="auto", seasonal=False))


def test_a_model_shows_its_settings():
    curves, y = sites()
    model = fit(curves, y, n_neighbors=20, kappa=2.0)
    assert (model.tau, model.method) == (tuple(LEVELS), "local_linear")
    assert model.sizes == {"year": 50, "month": 6, "site": 3}
    assert model.settings["max_components"] == 10
    xr.testing.assert_identical(curves.extremile.fit(y, **model.settings).fitted, model.fitted)
    for text in (repr(model), model._repr_html_()):
        assert "n_neighbors=20, kappa=2.0" in text
    assert model._repr_html_().count("<details") == 3
    with pytest.raises(TypeError):
        model.settings["kappa"] = 1


@pytest.mark.slow
def test_the_command_compares_and_tests(command):
    curves, y = sites()
    first = fit(curves, y)
    second = fit(curves, y, n_components=1)
    first.to_netcdf("first.nc")
    second.to_netcdf("second.nc")
    line = "validate first.nc --against second.nc --significance"
    assert "beat the other model" in command(f"{line} -o out.nc --plot out.png")
    written = xr.load_dataset("out.nc")
    np.testing.assert_allclose(written.p_value, first.validate(against=second).p_value)
    np.testing.assert_allclose(written.significance, first.significance().p_value)
    command(f"{line} -o out.csv")
    command(f"{line} -o second.nc", status=1)

    xr.Dataset({"x": curves, "y": y}).to_netcdf("data.nc")
    start = "fit data.nc --curves x --response y --sample-dim year --years 1950 1979"
    command(f"{start} -o first.nc")
    command(f"{start} --n-components 1 -o second.nc")
    command("validate first.nc data.nc --years 1980 1999 --against second.nc -o later.nc")
    later = curves.sel(year=slice(1980, None))
    expected = xe.open_model("first.nc").score(later, y, against=xe.open_model("second.nc"))
    np.testing.assert_allclose(xr.load_dataset("later.nc").p_value, expected.p_value)

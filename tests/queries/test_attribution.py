"""Effects, comparisons of two worlds, and members that go together."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from cases import assert_close, assert_values, river, walks
from scipy import stats

import xextremile as xe

AUTO = {"sample_dim": "year", "method": "auto"}
WARMING = xr.DataArray(np.linspace(-1, 0, 50), {"year": 1975 + np.arange(50)}, attrs={"units": "K"})
NOW, THEN = (xr.Dataset({"warming": value}) for value in (0.0, -1.2))


def fit(y, kind="shift", **options):
    return xr.Dataset({"warming": WARMING}).extremile.fit(
        y, effects={"warming": kind}, **AUTO | options
    )


def drawn(law, cells, seed=0):
    return xr.DataArray(
        law.rvs((50, cells), random_state=seed), {"year": WARMING.year, "x": np.arange(cells)}
    )


def test_a_shift_has_the_slope_and_the_band_of_least_squares():
    y = drawn(stats.norm(), 30) + 0.3 * WARMING
    ours = fit(y).effects().sel(effect="warming")
    theirs = [sm.OLS(own, sm.add_constant(WARMING.values)).fit() for own in y.values.T]
    assert np.median(abs(ours.slope - [own.params[1] for own in theirs])) < 0.02
    widths = (ours.slope_upper - ours.slope_lower) / [
        np.ptp(own.conf_int(0.1)[1]) for own in theirs
    ]
    assert 0.95 < widths.mean() < 1.1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize(
    ("law", "kind", "slope"),
    [
        (stats.gumbel_r(), "shift", 0),
        (stats.genextreme(0.1, 30, 1.5), "shift", 1),
        (stats.gamma(4), "scale", 0.14),
    ],
)
def test_probability_ratios_are_right_and_their_bands_cover(law, kind, slope):
    y, at = drawn(law, 150), law.isf(0.1)
    y = y + slope * WARMING if kind == "shift" else y * np.exp(slope * WARMING)
    truth = 0.1 / law.sf(at + 1.2 * slope if kind == "shift" else at * np.exp(1.2 * slope))
    odds = fit(y, kind).compare(NOW, THEN, at=at)
    assert abs(np.log(odds.probability_ratio.median() / truth)) < np.log(1.3)
    covers = (odds.probability_ratio_lower <= truth) & (truth <= odds.probability_ratio_upper)
    assert 0.84 <= covers.mean() <= 0.97


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize("side", ["upper", "lower"])
def test_a_comparison_agrees_with_the_other_queries(side):
    model = fit(drawn(stats.gamma(6), 2) * np.exp(0.3 * WARMING), "scale", tau=[0.2, 0.9])
    odds, at = model.compare(NOW, THEN, at=[4, 7], side=side), [4, 7]
    now, then = (abs((side == "upper") - model.cdf(world, at)) for world in (NOW, THEN))
    assert_close(odds.change, model.predict(NOW) - model.predict(THEN))
    assert_close(odds.probability_ratio, now / then)
    assert_close(odds.return_period, 1 / now)
    assert_close(odds.intensity_change, odds["at"] - model.quantile(THEN, model.cdf(NOW, at)))
    assert_close(
        odds.intensity_change,
        odds["at"] * (1 - np.exp(-1.2 * model.effects().slope[0].drop_vars("effect"))),
        1e-6,
    )
    assert odds.return_period.units == "year"


def test_what_two_worlds_share_cancels():
    model = fit(drawn(stats.norm(), 3) + WARMING)
    same, odds, slopes = model.compare(NOW, NOW, at=1), model.compare(NOW, THEN), model.effects()
    assert_values(same[["probability_ratio_lower", "probability_ratio_upper"]].to_array(), 1)
    assert_values(
        odds.change_upper - odds.change_lower,
        1.2 * (slopes.slope_upper - slopes.slope_lower)[0],
        0.02,
    )


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_an_impossible_baseline_and_an_unnamed_covariate_are_said():
    y = drawn(stats.uniform(), 1) + 5 * WARMING
    with pytest.warns(xe.ExtrapolationWarning, match="impossible in the baseline"):
        assert fit(y).compare(NOW, THEN, at=0.5).probability_ratio == np.inf
    with pytest.warns(xe.MethodWarning, match="'warming', which was not named in effects"):
        xr.Dataset({"warming": WARMING}).extremile.fit(y, **AUTO).compare(NOW, THEN)


def test_bad_effects_are_refused():
    y = drawn(stats.norm(), 1).isel(x=0)
    with pytest.raises(ValueError, match="may not be negative"):
        fit(y, "scale")
    with pytest.raises(
        ValueError, match=r"'heat', which is not a numeric covariate.*\['warming'\]"
    ):
        xr.Dataset({"warming": WARMING}).extremile.fit(y, method="auto", effects={"heat": "shift"})
    with pytest.raises(ValueError, match="no effects"):
        y.extremile.climatology().effects()


@pytest.mark.parametrize(
    ("slopes", "most"), [(np.ones(100), 0.6), (np.repeat([2.0, -2], 50), 1.05)]
)
def test_cells_share_an_effect_as_far_as_they_are_alike(slopes, most):
    y = drawn(stats.norm(), 100) + WARMING * xr.DataArray(slopes, dims="x")
    shared, alone = (
        ((fit(y, share_across=dim).effects().slope - slopes) ** 2).mean() for dim in ("x", None)
    )
    assert np.sqrt(shared / alone) < most


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["shift", "scale"])
def test_effects_work_beside_curves_and_categories(kind, tmp_path):
    curves, noise = walks(50, x=20)
    curves = curves.assign_coords(year=WARMING.year)
    base = (
        20
        + 0.5 * noise.drop_attrs().assign_coords(year=WARMING.year)
        + curves.mean("day").drop_attrs()
    )
    y = base + 2 * WARMING if kind == "shift" else base * np.exp(0.1 * WARMING)
    data = xr.Dataset({"spring": curves, "kind": ("year", list("ab") * 25), "warming": WARMING})
    data.extremile.fit(y.drop_attrs(), 0.8, effects={"warming": kind}, **AUTO).to_netcdf(
        tmp_path / "m.nc"
    )
    model, new = xe.open_model(tmp_path / "m.nc"), data.isel(year=[7, 30])
    assert model.effects().slope.mean() == pytest.approx(2 if kind == "shift" else 0.1, rel=0.1)
    for name in "warming", "spring":
        up, down = (model.predict(new.assign({name: new[name] + step})) for step in (1e-4, -1e-4))
        slope = model.derivative(new)[name]
        assert_close(
            slope.integrate("day") if name == "spring" else slope, (up - down) / 2e-4, 1e-4
        )
    band = model.interval(new, derivative=True)
    assert (band.warming_lower < band.warming_upper).all()


def test_an_effect_in_a_seasonal_fit():
    flow = river("1980", "2019-12-31")
    trend = (flow.time.dt.decimal_year - 2000) / 20
    flow = (flow * np.exp(0.3 * trend)).rename("flow")
    rain = river("1980", "2019-12-31", seed=1).extremile.to_curves(window=10, every=10)
    y = flow.extremile.to_response("mean", after=rain, horizon=30)
    data = xr.Dataset({"rain": rain, "trend": trend.sel(time=rain.time)})
    slopes = data.extremile.fit(y, method="auto", effects={"trend": "scale"}).effects(0.99)
    assert 0.2 < slopes.slope_lower < 0.3 < slopes.slope_upper < 0.4


@pytest.mark.slow
def test_the_command_compares_and_draws_members(command):
    y = (drawn(stats.norm(), 2) + WARMING).rename("y")
    curves = walks(50)[0].assign_coords(year=WARMING.year)
    data = xr.Dataset({"tas": curves, "warming": WARMING, "y": y})
    data.to_netcdf("data.nc")
    (WARMING - 1.2).assign_attrs(units="K").rename("warming").to_netcdf("cooler.nc")
    command(
        "fit data.nc --curves tas --covariates warming --response y --sample-dim year --grid-dim "
        "day --method auto --effects warming=shift -o m.nc"
    )
    command(
        "predict m.nc data.nc --years 2024 2024 --baseline cooler.nc --at -1 --side lower "
        "--interval 0.8 --members 7 --seed 3 --plot worlds.png -o p.nc"
    )
    model, new, written = xe.open_model("m.nc"), data.sel(year=[2024]), xr.load_dataset("p.nc")
    odds = model.compare(
        new, new.assign(warming=new.warming - 1.2), at=[-1], side="lower", level=0.8, seed=3
    )
    for name, expected in (*odds.items(), ("ensemble", model.ensemble(new, 7, seed=3))):
        np.testing.assert_allclose(written[name].squeeze(), expected.squeeze(), rtol=1e-8)
    assert plt.imread("worlds.png").ndim == 3


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_the_picture_marks_the_event_at_its_return_periods():
    model = fit(drawn(stats.norm(), 1).isel(x=0) + WARMING)
    artists = model.plot.comparison(NOW, THEN, at=1, ax=plt.figure().add_subplot())
    odds = model.compare(NOW, THEN, at=1)
    marks = [artists[i].get_xdata()[0] for i in (2, 5)]
    np.testing.assert_allclose(marks, [1 / odds.chance, 1 / odds.baseline_chance], rtol=0.02)
    plt.close("all")


def correlated(years, seed):
    curves, y = walks(years, seed=seed, x=25)
    rng = np.random.default_rng(seed + 10)
    errors = 0.8 * rng.normal(size=(years, 1)) + 0.6 * rng.normal(size=(years, 25))
    return curves, y.copy(data=0.4 * curves.mean("day").values + errors)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_members_keep_each_cells_law_and_the_cells_dependence():
    new, outcomes = correlated(60, 0)
    areal, covered = outcomes.mean("x"), []
    for seed in range(1, 7):  # One training set's dependence is too uncertain to judge by.
        curves, y = correlated(60, seed)
        model = curves.extremile.fit(y, **AUTO)
        low, high = model.ensemble(new, 200).mean("x").quantile([0.05, 0.95], "member")
        covered.append(((low < areal) & (areal < high)).mean())
    assert 0.82 < np.mean(covered) < 0.96
    members = model.ensemble(new[0], 4000)
    shares = (members <= model.quantile(new[0], [0.1, 0.5, 0.9])).mean("member")
    assert abs(shares - shares["quantile"]).max() < 0.03


def test_members_depend_on_the_seed_and_the_label_alone():
    curves, y = correlated(30, 0)
    model, new = curves.extremile.fit(y, **AUTO), 0.5 * curves[:3]
    members = model.ensemble(new, 50)
    assert_close(model.ensemble(new[1], 50), members.isel(year=1))
    assert_close(model.isel(x=[3, 4]).ensemble(new.isel(x=[3, 4]), 50), members.isel(x=[3, 4]))
    assert abs(xr.corr(members[:, 0], members[:, 1], "member").mean()) < 0.4
    assert not np.allclose(model.ensemble(new, 50, seed=1), members)


def test_q_may_differ_by_cell_and_curve(lazy):
    curves, y = walks(x=3)
    model, new = curves.extremile.fit(y, **AUTO), 0.5 * curves[:2]
    q = y[:2].copy(data=[[0.1, 0.5, 0.7], [0.2, np.nan, 0.9]]).drop_attrs()
    given = q.isel(x=[2, 0, 1])
    assert_close(model.cdf(new, model.quantile(new, given.chunk() if lazy else given)), q)
    assert model.quantile(new, xr.DataArray([0.1, 0.9], dims="level")).dims[0] == "quantile"
    with pytest.raises(ValueError, match="strictly between"):
        model.quantile(new, 2 * q)


def test_a_baseline_is_outside_by_its_curve_and_not_by_its_effect():
    curves, y = (own.assign_coords(year=WARMING.year) for own in walks(50))
    data = xr.Dataset({"tas": curves, "warming": WARMING})
    model = data.extremile.fit(y, effects={"warming": "shift"}, **AUTO)
    now = data.isel(year=-2).assign(tas=0.1 * curves[0].drop_vars("year"))
    with warnings.catch_warnings(action="error"):
        model.compare(now, now.assign(warming=-5))
    with pytest.warns(xe.ExtrapolationWarning, match="outside the training"):
        model.compare(now, now.assign(tas=now.tas + 50))


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_a_scale_of_counts_has_the_slope_of_their_mean_and_says_its_limit():
    rates = 3 * np.exp(0.7 * WARMING.values[:, None])
    y = drawn(stats.norm(), 200).copy(data=stats.poisson(rates).rvs((50, 200), random_state=0))
    model = fit(y, "scale")
    slopes = model.effects()
    assert slopes.slope.median() == pytest.approx(0.7, abs=0.07)
    assert 0.84 < ((slopes.slope_lower < 0.7) & (slopes.slope_upper > 0.7)).mean() < 0.97
    with pytest.warns(xe.MethodWarning, match="small counts"):
        model.compare(NOW, THEN, at=5)


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize("twin", [0 * WARMING, 2 * WARMING], ids=["constant", "collinear"])
def test_an_effect_that_cannot_be_told_apart_has_no_slope(twin):
    data, y = xr.Dataset({"warming": WARMING, "twin": twin}), drawn(stats.norm(), 2) + WARMING
    with pytest.warns(xe.MethodWarning, match=r"effect of \['twin'\] cannot be estimated in 2"):
        model = data.extremile.fit(y, effects={"twin": "shift"}, **AUTO)
    assert model.effects().to_array().isnull().all()
    with pytest.warns(xe.MethodWarning, match="cannot be estimated"):
        model.compare(NOW.assign(twin=0.0), NOW.assign(twin=-1.0))


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_a_ratio_of_two_zeros_has_no_band():
    odds = fit(drawn(stats.norm(), 20) + WARMING).compare(NOW, THEN, at=30)
    ratios = odds[["probability_ratio", "probability_ratio_lower", "probability_ratio_upper"]]
    assert (odds.chance == 0).any()
    assert ratios.to_array().where(odds.chance == 0).isnull().all()


def test_an_effect_is_not_credited_with_a_weak_covariate_that_goes_with_it():
    other = WARMING + 0.15 * drawn(stats.norm(), 1, seed=5).isel(x=0, drop=True)
    data = xr.Dataset({"warming": WARMING, "other": other})
    y = drawn(stats.norm(), 400) + 0.7 * other
    slopes = data.extremile.fit(y, effects={"warming": "shift"}, **AUTO).effects()
    assert abs(slopes.slope.mean()) < 0.15  # Three standard errors.
    assert ((slopes.slope_lower < 0) & (slopes.slope_upper > 0)).mean() > 0.84

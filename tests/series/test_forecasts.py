"""From a hindcast to a verified forecast."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import DIMS, ESTIMATORS, EXTREMILE_METHODS, assert_close, assert_values, dated, walks
from scipy import stats
from scores.probability import brier_score
from sklearn.metrics import roc_auc_score

import xextremile as xe


def hindcast(leads, starts=None, **attrs):
    starts = (
        xr.date_range("2000-06-01", periods=3, freq="12MS", calendar="360_day")
        if starts is None
        else starts
    )
    return xr.DataArray(
        np.zeros((len(starts), len(leads))), {"S": starts, "L": ("L", leads, attrs)}, ("S", "L")
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("after", "options", "first", "last"),
    [
        (hindcast([0]), {"season": "JJAS"}, [20000601], [20000930]),
        (hindcast([0]), {"season": "MAM", "lag": 1}, [20020301], [20020531]),
        (hindcast([0.5, 1.5], units="months"), {}, [20000601, 20000701], [20000630, 20000731]),
        (hindcast([2.5], units="months", pointwidth=3.0), {}, [20000701], [20000930]),
        (hindcast([0, 7], units="months"), {}, [20000601, 20010101], [20000630, 20010131]),
        (hindcast(pd.to_timedelta([7, 14], "D")), {}, [20000608, 20000615], [20000614, 20000621]),
        (hindcast([1, 2], [2000.0, 2001.0]), {}, [20010101, 20020101], [20011231, 20021231]),
    ],
)
def test_starts_and_leads_get_their_periods(after, options, first, last, lazy):
    series = dated("2000", "2005").chunk(time=500) if lazy else dated("2000", "2005")
    for statistic, expected in {"min": first, "max": last}.items():
        y = series.extremile.to_response(statistic, after=after, **options)
        assert np.ravel(y[0]).tolist() == expected


def test_a_yearly_series_is_taken_as_it_is_if_its_stamps_fit():
    series, after = dated("2000-08-01", "2001-09", "12MS"), hindcast([0])
    y = series.extremile.to_response("sum", after=after, season="JJAS")
    np.testing.assert_array_equal(y, [20000801, 20010801, np.nan])
    with pytest.raises(ValueError, match="no times in the periods"):
        series.extremile.to_response("sum", after=after, season="OND")
    with pytest.raises(ValueError, match="Give them units"):
        series.extremile.to_response("sum", after=after)


def ensemble(n, members=12, runs=1, seed=0):
    rng = np.random.default_rng(seed)
    mean, spread = rng.normal(size=(runs, n, 1)), np.exp(0.6 * rng.normal(size=(runs, n, 1)))
    values = xr.DataArray(
        mean + spread * rng.normal(size=(runs, n, members + 1)), dims=("run", "year", "member")
    )
    return values[..., 1:], values[..., 0]


@pytest.mark.slow
def test_the_order_and_number_of_members_carry_nothing(method, tmp_path):
    curves, y = walks(member=6)
    fit = ESTIMATORS[method]
    model = fit(curves, y.mean("member"), 0.8, member_dim="member")
    shuffled = curves.copy(data=np.random.default_rng(0).permuted(curves, axis=2))
    fit(shuffled, y.mean("member"), 0.8, member_dim="member").to_netcdf(tmp_path / "m.nc")
    larger = walks(3, seed=1, member=11)[0]
    assert_close(
        xe.open_model(tmp_path / "m.nc").predict(larger[..., ::-1]), model.predict(larger), 1e-6
    )
    assert model.derivative(larger).dims == ("year", "day")
    with pytest.warns(UserWarning, match="member_dim='member'"):
        fit(curves, y.mean("member"), 0.8, grid_dim=("day", "member"))


def test_the_spread_informs_the_scale_and_not_the_mean():
    members, y = ensemble(150, runs=5)
    model = members.extremile.fit(y, 0.5, sample_dim="year", method="auto", member_dim="member")
    even = xr.DataArray(stats.norm.ppf((np.arange(12) + 0.5) / 12), dims="member")
    narrow, wide = (model.quantile(size * even, [0.1, 0.5, 0.9]) for size in (0.5, 2))
    assert 2.5 < ((wide[2] - wide[0]) / (narrow[2] - narrow[0])).mean() < 5
    assert abs(wide[1] - narrow[1]).mean() < 0.25
    with pytest.raises(ValueError, match="two or more"):
        model.predict(members.mean("member"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize("method", EXTREMILE_METHODS)
def test_scores_are_those_of_other_libraries(method, lazy):
    curves, y = walks(45, lat=2)
    at = xr.DataArray([[0.0, 1], [-1, 0.5]], {"lat": y.lat, "level": ["a", "b"]})
    model = (curves.chunk(lat=1) if lazy else curves).extremile.fit(y, 0.5, method=method, **DIMS)
    scores, runs = model.validate(at=at).compute(), np.arange(45) // 9
    edges = xr.concat(
        [y[runs != k].quantile([1 / 3, 2 / 3], "year") for k in runs], y.year
    ).drop_vars("quantile")
    shares = xr.concat([(y[runs != k] <= at).mean("year") for k in runs], y.year)

    def brier(chances, happened):
        return brier_score(chances.clip(0, 1), happened.astype(float), reduce_dims="year")

    up_to = (
        scores.tercile_probability.cumsum("category")[:2]
        .drop_vars("category")
        .rename(category="quantile")
    )
    even = xr.DataArray([1 / 3, 2 / 3], dims="quantile")
    ours, plain = (brier(chances, y <= edges).sum("quantile") for chances in (up_to, even))
    assert_values(scores.rps_skill, 1 - ours / plain)
    assert_values(
        scores.brier_skill.T,
        (1 - brier(scores.held_out_cdf, y <= at) / brier(shares, y <= at)).transpose("lat", ...),
    )
    outcome = (y > edges).sum("quantile")
    assert_values(scores.tercile_outcome, outcome)
    for k, area in enumerate(scores.roc_area[:, 0]):  # Each fold counts by its pairs.
        came = (outcome[:, 0] == k).values.reshape(5, 9)
        chances = scores.tercile_probability[k, :, 0]
        pairs = came.sum(axis=1) * (~came).sum(axis=1)
        each = [roc_auc_score(came[f], chances[runs == f]) for f in np.flatnonzero(pairs)]
        assert_values(area, np.average(each, weights=pairs[pairs > 0]))
    first = curves[9:].extremile.fit(y[9:], 0.5, method=method, **DIMS)
    assert_values(scores.tercile_probability[:, :9], first.terciles(curves[:9]))
    assert_values(scores.held_out_cdf[:, :9], first.cdf(curves[:9], at))


@pytest.mark.slow
def test_noise_has_no_tercile_skill():
    curves, y = walks(38, run=100)
    y = y.copy(data=np.random.default_rng(1).normal(size=y.shape))
    assert (
        -0.05
        < curves.extremile.fit(y, 0.5, method="auto", **DIMS).validate().rps_skill.mean()
        < 0.02
    )


@pytest.mark.slow
def test_a_dry_season_has_no_normal_tercile_and_no_skill_from_that():
    curves, y = walks(60, run=20)
    rain = y.copy(data=np.random.default_rng(1).normal(size=y.shape) - 1.2).clip(0)
    model = curves.extremile.fit(rain, 0.5, method="auto", **DIMS)
    chances = model.terciles(curves[0])
    assert not chances.sel(category="normal").any()
    assert_values(chances.sel(category="below"), model.cdf(curves[0], 0))
    assert model.validate().rps_skill.mean() < 0.02
    band = model.interval(curves[0], at=0)
    assert (
        (band.lower < chances[0]) & (chances[0] < band.upper) & (band.upper - band.lower < 0.5)
    ).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_bands_cover_for_a_quantile_a_chance_and_a_derivative():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 30)
    curves = (
        xr.DataArray(rng.normal(size=(80, 63, 30)), {"day": t}, ("run", "year", "day"))
        .rolling(day=5, min_periods=1)
        .mean()
    )
    slopes = 6 * np.cos(2 * np.pi * curves.day)
    mean = (curves * slopes).integrate("day")
    model = curves[:, 3:].extremile.fit(
        mean[:, 3:] + 0.5 * rng.normal(size=(80, 60)), 0.5, method="auto", **DIMS
    )
    for asked, truth in [
        ({"q": 0.98}, mean[:, :3] + 0.5 * stats.norm.ppf(0.98)),
        ({"at": 0.5}, mean[:, :3].copy(data=stats.norm.cdf(0.5, mean[:, :3], 0.5))),
        ({"derivative": True}, slopes),
    ]:
        band = model.interval(curves[:, :3], **asked)
        assert 0.85 < ((band.lower < truth) & (truth < band.upper)).mean() < 0.96, asked


def test_what_an_interval_cannot_be_asked():
    curves, y = walks()
    with pytest.raises(ValueError, match="tau and q exclude"):
        curves.extremile.fit(y, 0.5, method="auto").interval(curves[0], tau=0.5, q=0.5)
    with pytest.raises(ValueError, match="method='auto'"):
        curves.extremile.fit(y, 0.5).interval(curves[0], derivative=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_three_commands_verify_a_hindcast(command):
    members, y = ensemble(31, runs=2)
    starts = xr.date_range("1990-05", periods=31, freq="12MS", calendar="360_day")
    east = {"units": "degree_east"}
    members = (
        members.rename(year="S", run="X", member="M")
        .assign_coords(S=starts, X=("X", [1.0, 2], east))
        .rename("prec")
    )
    observed = y.rename(year="time", run="lon").assign_coords(
        time=pd.date_range("1990-08", periods=31, freq="12MS"), lon=[1.0, 2]
    )
    members[:, :30, :8].to_netcdf("hindcast.nc")
    members[:, 30:].to_netcdf("forecast.nc")
    observed.rename("rf").to_netcdf("observed.nc")
    wet = observed.mean("time").rename("wet")
    wet.to_netcdf("wet.nc")
    said = command(
        "fit hindcast.nc --curves prec --response rf --response-file observed.nc "
        "--response-season JJAS --member-dim M --method auto --tau 0.5 -o m.nc"
    )
    assert "1990-06-01 to 1990-09-30" in said
    assert "rps_skill" in command("validate m.nc --at wet --at-file wet.nc -o scores.nc")
    command(
        "predict m.nc forecast.nc --terciles --quantile 0.9 --cdf-file wet.nc --interval 0.9 -o "
        "out.nc"
    )
    paired = observed.extremile.to_response("sum", after=members, season="JJAS")
    model = members[:, :30, :8].extremile.fit(paired, 0.5, method="auto", member_dim="M")
    out = xr.load_dataset("out.nc")
    new = members[:, 30:]
    assert_values(out.tercile_probability, model.terciles(new))
    assert_values(out.cdf, model.cdf(new, wet))
    assert_values(out.outcome_upper, model.interval(new, q=[0.9]).upper)
    assert_values(xr.load_dataset("scores.nc").brier_skill, model.validate(at=wet).brier_skill)

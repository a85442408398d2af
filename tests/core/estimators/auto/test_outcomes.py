"""Counts, rounded values, far curves and odd cells."""

import format_3_auto
import numpy as np
import pytest
import xarray as xr
from cases import assert_close, assert_values, nothing_computed, walks
from scipy import stats

import xextremile as xe

AUTO = {"sample_dim": "year", "method": "auto"}


def by_year(values, **coords):
    return xr.DataArray(np.asarray(values, float), coords, ("year", *(coords or ["cell"])))


def curves_and_signal(n, cells, seed=0):
    curves = walks(n, seed=seed, cell=cells)[0]
    return curves, curves.isel(day=-1, drop=True).drop_attrs() / 12**0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize("size", [1e6, 3], ids=["poisson", "negative binomial"])
@pytest.mark.parametrize("rate", [0.4, 1])
def test_counts_get_the_right_chances(rate, size):
    curves, signal = curves_and_signal(100, 60)
    distribution = stats.nbinom(size, size / (size + rate * np.exp(0.5 * signal.values[..., None])))
    y = signal.copy(data=distribution.rvs(random_state=0)[..., 0])
    model, k = curves[:50].extremile.fit(y, **AUTO), np.arange(4)
    errors = model.cdf(curves[50:], k).transpose(..., "at").values - distribution.cdf(k)[50:]
    assert np.abs(errors.mean(axis=(0, 1))).max() < 0.04
    assert (model.diagnostics.resolution == 1).all()
    assert_values(model.cdf(curves[50:], k + 0.7), model.cdf(curves[50:], k))
    for whole in (
        model.quantile(curves[50:], [0.1, 0.9]),
        model.interval(curves[50], q=0.9, n_resamples=9).upper,
    ):
        assert (whole % 1 == 0).all()


def test_resolution_can_be_given_or_turned_off():
    y = by_year(np.random.default_rng(0).poisson(2, (40, 1)) * 0.5)
    steps = [
        y.extremile.climatology(sample_dim="year", resolution=r).diagnostics.resolution.item()
        for r in (None, 0, 0.25)
    ]
    assert steps == [0.5, 0, 0.25]
    with pytest.raises(ValueError, match="does not keep to resolution=1"):
        y.extremile.climatology(sample_dim="year", resolution=1)
    fine = by_year(np.random.default_rng(0).normal(0, 50, (400, 1)).round())
    assert fine.extremile.climatology(sample_dim="year").diagnostics.resolution == 0


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_ties_from_rounding_are_no_bound():
    y = by_year(np.random.default_rng(0).normal(33, 0.75, (25, 300))).pipe(
        lambda v: (2 * v).round() / 2
    )
    assert (y.extremile.climatology(sample_dim="year").cdf(at=y.max("year")) == 1).mean() < 0.05
    assert (y.extremile.reduce(0.999, "year", extrapolate=True) > y.max("year")).mean() > 0.9


def test_rain_in_whole_millimetres_keeps_its_dry_days():
    rng = np.random.default_rng(0)
    curves, signal = curves_and_signal(60, 40)
    y = signal.copy(
        data=np.round(rng.gamma(0.8, 8, signal.shape) * (rng.random(signal.shape) < 0.3))
    )
    assert abs(curves.extremile.fit(y, **AUTO).cdf(0.5 * curves, 0).mean() - (y == 0).mean()) < 0.03


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_curves_that_say_nothing_leave_the_chance_of_a_dry_day_alone():
    rng, curves = np.random.default_rng(0), curves_and_signal(90, 100)[0]
    y = curves[:40, 0].copy(data=rng.gamma(1, 5, (40, 100)) * (rng.random((40, 100)) < 0.4))
    chances = curves[:40].extremile.fit(y.drop_vars("day"), **AUTO).cdf(curves[40:], 0)
    by_counting = (y == 0).mean("year")
    assert ((chances - 0.6) ** 2).mean() < 2 * ((by_counting - 0.6) ** 2).mean()


def test_a_seldom_wet_cell_has_an_exponential_tail():
    y = by_year(np.r_[np.zeros(27), 2, 5, 23][:, None])
    assert 1 - y.extremile.climatology(sample_dim="year").cdf(at=30).item() == pytest.approx(
        0.1 * np.exp(-3), rel=0.03
    )


@pytest.mark.slow
def test_many_dry_days_have_finite_bands():
    rng = np.random.default_rng(0)
    rain = xr.DataArray(
        (rng.gamma(0.7, 5, 20000) * (rng.random(20000) < 0.25)).round(1), dims="day"
    )
    band = rain.extremile.climatology().interval(q=0.99, n_resamples=30)
    assert band.lower < rain.quantile(0.99) < band.upper


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_an_old_model_of_counts_says_so():
    model = xe.open_model(format_3_auto.FOLDER / "counts.nc")
    with pytest.warns(xe.MethodWarning, match="whole steps.*Fit it again"):
        model.cdf(xr.load_dataset(format_3_auto.FOLDER / "counts_new.nc").curve, 9)


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_a_far_curve_goes_as_far_as_the_evidence():
    curves, signal = curves_and_signal(40, 40)
    noise, far = np.random.default_rng(1).normal(size=signal.shape), 0 * curves[0] + 1e4
    idle = curves.extremile.fit(signal.copy(data=noise), **AUTO)
    assert abs(idle.quantile(far.assign_attrs(units="K"), 0.5)).max() < 5

    level = curves.mean("day").drop_attrs() / 2
    clear = curves.extremile.fit(2 * level + noise, **AUTO)
    warm = (0 * curves[0] + 10).assign_attrs(units="K")
    assert 0.85 < clear.predict(warm).median() / 10 < 1.05
    widths = [clear.quantile(new, [0.1, 0.9]).diff("quantile").median() for new in (warm, warm * 0)]
    assert widths[0] > 1.1 * widths[1]


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_the_derivative_follows_the_damping():
    curves, signal = curves_and_signal(40, 1)
    y = np.exp(0.5 * signal + 0.3 * np.random.default_rng(1).normal(size=signal.shape))
    model, far = curves.extremile.fit(y, [0.5, 0.9], **AUTO), curves[0] * 0 + 1.3 * curves.max()
    change = (model.predict(far + 1e-4) - model.predict(far - 1e-4)) / 2e-4
    assert_close(model.derivative(far).integrate("day"), change, 1e-4)


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_a_wild_value_stays_in_its_cell_and_is_named():
    curves, signal = curves_and_signal(50, 6)
    y = (15 + signal + np.random.default_rng(1).normal(size=signal.shape))[:30]
    wild = y.copy()
    wild[3, 2] = -9999
    with pytest.warns(xe.MissingDataWarning, match=r"-9999 \(at cell=20.2\)"):
        spoilt = curves.extremile.fit(wild, share_across="cell", **AUTO)
    clean = curves.extremile.fit(y.where(y.cell != y.cell[2]), share_across="cell", **AUTO)
    assert abs(spoilt.quantile(curves[30:], 0.01) - clean.quantile(curves[30:], 0.01)).max() < 0.5
    curves[40, 5, 1] = -999
    with pytest.warns(
        xe.MissingDataWarning, match=r"new curves hold -999 \(at year=2020, cell=10.1"
    ):
        clean.predict(curves[30:])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_skewed_cells_among_normal_ones_keep_their_root():
    curves, signal = curves_and_signal(30, 40)
    odd, shared, alone = [5, 20, 35], [], []
    # Thirty years may show little of a cell's skewness, so the shares of several maps are pooled.
    for seed in range(1, 6):
        noise = np.random.default_rng(seed).normal(size=signal.shape)
        y = (signal + noise).where(
            ~signal.cell.isin(signal.cell[odd]), np.exp(1.2 * signal + 0.5 * noise)
        )
        for shares, dim in ((shared, "cell"), (alone, None)):
            shares.append(curves.extremile.fit(y, share_across=dim, **AUTO).diagnostics.warp_share)
    shared, alone = np.array(shared), np.array(alone)
    assert shared[:, odd].mean() > 0.5 > np.delete(shared, odd, axis=1).mean()
    assert shared[:, odd].mean() > 0.8 * alone[:, odd].mean()


def test_cells_that_move_as_one_lose_little_by_sharing():
    rng, distribution = np.random.default_rng(0), stats.gumbel_r()
    normal = 0.9**0.5 * rng.normal(size=(60, 1, 40)) + 0.1**0.5 * rng.normal(size=(60, 12, 40))
    y = xr.DataArray(distribution.ppf(stats.norm.cdf(normal)), dims=("map", "site", "year"))
    tau, truth = xe.tau_for_maximum(100), np.log(100) + np.euler_gamma
    shared, alone = (
        (
            (y.extremile.climatology(tau, sample_dim="year", share_across=dims).predict() - truth)
            ** 2
        ).mean()
        for dims in ("site", None)
    )
    assert np.sqrt(shared / alone) < 1.05


def test_a_masked_globe_shares_eagerly_and_lazily():
    y = by_year(
        np.full((30, 60, 120), np.nan), lat=np.linspace(-88, 88, 60), lon=3.0 * np.arange(120)
    )
    y[:, 28:32, 58:63] = np.random.default_rng(0).gumbel(size=(30, 4, 5))
    eager = y.extremile.climatology(share_across=("lat", "lon"))
    assert eager.diagnostics.borrowed_tail.mean() > 0.5
    with nothing_computed():
        lazy = y.chunk(lat=30, lon=60).extremile.climatology(share_across=("lat", "lon"))
    assert_close(lazy.quantile(q=0.99), eager.quantile(q=0.99))


def test_positions_may_be_in_radians():
    rng = np.random.default_rng(0)
    y = by_year(rng.gumbel(size=(30, 40)) * np.linspace(1, 2, 40))
    places = rng.uniform(-80, 80, (2, 40))

    def level(factor, units):
        coords = {
            n: ("cell", factor * p, {"units": units})
            for n, p in zip(("lat", "lon"), places, strict=True)
        }
        return y.assign_coords(coords).extremile.climatology(share_across="cell").quantile(q=0.99)

    assert_values(level(np.pi / 180, "radian"), level(1, "degree"))


def test_grouped_samples_may_come_in_any_order():
    curves, y = walks(30, run=3)
    y = y.where(np.random.default_rng(0).random(y.shape) > 0.1)
    order = np.random.default_rng(1).permutation(30)
    fits = [
        own.extremile.fit(y, sample_dim=("year", "run"), method="auto")
        for own in (curves, curves[order, :, ::-1])
    ]
    assert_close(*(model.predict(0.5 * curves[:3]) for model in fits))


@pytest.mark.slow
def test_noise_has_no_roc_area():
    curves, y = walks(38, cell=200)
    noise = y.copy(data=np.random.default_rng(1).normal(size=y.shape))
    areas = curves.extremile.fit(noise, **AUTO).validate().roc_area.mean("cell")
    assert abs(areas - 0.5).max() < 0.025

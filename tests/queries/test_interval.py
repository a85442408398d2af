import numpy as np
import pytest
import xarray as xr
from cases import DIMS, EXTREMILE_METHODS, assert_close, nothing_computed, walks
from scipy import signal

import xextremile as xe


@pytest.fixture(params=EXTREMILE_METHODS)
def method(request):
    return request.param


def width(bounds):
    return float((bounds.upper - bounds.lower).mean())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_coverage_is_near_the_level(method):
    runs = [xe.simulate("A", 120, 20, seed, tau=[0.1, 0.5, 0.9]) for seed in range(50)]
    data = xr.concat(runs, "run")
    train, test = data.isel(sample=slice(100)), data.isel(sample=slice(100, None))
    model = train.curves.extremile.fit(train.response, data.tau, sample_dim="sample", method=method)
    bounds = model.interval(test.curves, n_resamples=39)
    assert 0.84 < ((bounds.lower < test.extremile) & (test.extremile < bounds.upper)).mean() < 0.96


@pytest.mark.slow
def test_the_width_at_the_mean_curve_is_that_of_a_sample_mean():
    curves, _ = walks(400)
    y = np.random.default_rng(5).normal(size=400)
    model = curves.extremile.fit(y, 0.5, n_components=1, bandwidth=1e6)
    bounds = model.interval(curves.mean("year"), n_resamples=400)
    assert width(bounds) == pytest.approx(2 * 1.645 * y.std() / 20, rel=0.15)


@pytest.mark.slow
def test_it_is_lazy_seeded_and_the_same_for_any_chunking(method):
    curves, y = walks(lat=3)
    options = {"n_resamples": 20, "seed": 4, "block_length": 3}
    model = curves.extremile.fit(y, [0.2, 0.9], method=method, **DIMS)
    expected = model.interval(curves[:4], **options)
    with nothing_computed():
        chunked = curves.chunk(lat=1, year=7)
        lazy = chunked.extremile.fit(y, [0.2, 0.9], method=method, **DIMS)
        bounds = lazy.interval(chunked[:4], **options)
    assert_close(bounds.to_dataarray(), expected.to_dataarray())
    assert_close(model.interval(curves[2], **options).lower, expected.lower.isel(year=2))
    assert bounds.lower.attrs["units"] == "mm"
    assert width(model.interval(curves[:4], **options | {"seed": 5})) != width(expected)
    assert width(model.interval(curves[:4], 0.5, **options)) < width(expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@pytest.mark.parametrize("members", [1, 12])
def test_blocks_widen_it_for_dependent_years(method, members):
    curves, y = walks(240 // members if members == 1 else 40, member=members)
    y = y.copy(
        data=signal.lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=y.shape), 0)
    )
    model = curves.extremile.fit(y, 0.5, sample_dim=("year", "member"), method=method)
    new = curves.mean(["year", "member"])
    plain, blocks = (model.interval(new, n_resamples=60, block_length=n) for n in (None, 10))
    assert width(blocks) > 1.5 * width(plain)


@pytest.mark.slow
def test_unusual_cells(method):
    curves, y = walks(lat=4)
    curves[..., 0], curves[..., 1], y[:, 2] = np.nan, 1.0, 7.0
    model = curves.extremile.fit(y, 0.8, method=method, **DIMS)
    bounds, estimate = model.interval(curves[0], n_resamples=20), model.predict(curves[0])
    assert bounds.lower[0].isnull()
    assert bounds.lower[2] == bounds.upper[2] == 7
    assert ((bounds.lower < estimate) & (estimate < bounds.upper))[[1, 3]].all()


@pytest.mark.parametrize(
    "option", [{"level": 90}, {"n_resamples": 1}, {"block_length": 0}, {"block_length": 16}]
)
def test_bad_options(option):
    curves, y = walks()
    with pytest.raises(ValueError, match=next(iter(option))):
        curves.extremile.fit(y, 0.9).interval(curves, **option)

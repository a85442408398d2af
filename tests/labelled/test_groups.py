"""Dependent samples."""

import numpy as np
import oracle
import pytest
import xarray as xr
from cases import DIMS, ESTIMATORS, EXTREMILE_METHODS, assert_close, assert_values, members, walks

import xextremile as xe
from xextremile.core.engine.holdout import Holdout

POOLED = {"sample_dim": ("year", "member")}


@pytest.fixture(params=EXTREMILE_METHODS)
def method(request):
    return request.param


@pytest.mark.parametrize("gap", [0, 2])
@pytest.mark.parametrize("grouped", [False, True])
def test_what_is_left_out(gap, grouped):
    rng = np.random.default_rng(0)
    position, group = np.sort(rng.integers(15, size=(2, 30))), rng.integers(9, size=(2, 30))
    holdout, own = Holdout(position, group if grouped else None, gap), np.tile(range(30), (2, 1))
    expected = np.eye(30, dtype=bool) | (grouped & (group[..., None] == group[:, None]))
    expected |= (gap > 0) & (abs(position[..., None] - position[:, None]) <= gap)
    np.testing.assert_array_equal(holdout.mask(own), expected)
    listed = (holdout.left_out(own)[..., None] == np.arange(30)).any(axis=2)
    np.testing.assert_array_equal(listed, expected)
    values = rng.normal(size=(2, 3, 30))
    assert_values(holdout.sum_left_out(values), values @ expected.mT)


@pytest.mark.parametrize("how", [{"groups": np.arange(48) // 4}, {"gap": 3}], ids=["groups", "gap"])
def test_a_fitted_mean_is_a_fit_without_the_left_out_samples(how):
    curves, y = walks(48)
    model = curves.extremile.fit(y, 0.5, n_components=2, n_neighbors=30, **how)
    plain = oracle.LocalLinear(
        curves.values, y.values, oracle.trapezoid(curves.day), n_components=2, n_neighbors=30
    )
    expected, index = [], np.arange(48)
    for i, x in enumerate(curves.values):
        out = index // 4 == i // 4 if "groups" in how else abs(index - i) <= 3
        weights = plain.kernel_weights(np.where(out & (index != i), np.inf, plain.pairwise[i]), 30)
        expected.append(plain.solve(x, weights * ~out, 2)[0])
    assert_values(model.fitted, expected)
    assert model.diagnostics.cv_error == pytest.approx(np.mean((y.values - expected) ** 2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize("shared", [0, 0.7, 0.95])
@pytest.mark.parametrize("method", EXTREMILE_METHODS[1:])
def test_grouped_members_are_calibrated_on_new_years(method, shared):
    (curves, y), (new, outcome) = members(shared, 40, 0, runs=10), members(shared, 100, 1, runs=10)
    model = curves.extremile.fit(y, [0.1, 0.5, 0.9], groups="year", method=method, **POOLED)
    low, middle, high = model.predict(new)
    assert 0.74 < ((low < outcome) & (outcome < high)).mean() < 0.86
    assert model.diagnostics.cv_error.mean() == pytest.approx(
        float(((outcome - middle) ** 2).mean()), 0.33
    )


@pytest.mark.slow
def test_copies_of_a_sample_do_not_narrow_the_interval(method):
    curves, y = (array[0] for array in members(1, 30, 0))
    new = curves[:6, 0]
    widths = []
    for model in (
        ESTIMATORS[method](curves[:, 0], y[:, 0], 0.5),
        ESTIMATORS[method](curves, y, 0.5, groups="year", **POOLED),
    ):
        bounds = model.interval(new, n_resamples=60)
        widths.append(float((bounds.upper - bounds.lower).mean()))
    assert 0.7 < widths[1] / widths[0] < 1.5


@pytest.mark.slow
def test_every_way_to_name_groups(fit, tmp_path):
    curves, y = walks(15, member=3, lat=2)
    curves.coords["era"] = ("year", list("abcdefghijklmno"))
    expected = fit(curves, y, groups="year", **POOLED)
    for groups in ("era", curves.era[::-1], np.arange(15), np.arange(45).reshape(15, 3) // 3):
        assert_close(fit(curves, y, groups=groups, **POOLED).fitted, expected.fitted)
    expected.to_netcdf(tmp_path / "model.nc")
    assert_close(
        xe.open_model(tmp_path / "model.nc").validate().held_out, expected.validate().held_out
    )


def test_pooled_samples_warn_until_the_user_has_decided(recwarn):
    curves, y = walks(15, member=3)
    for method in EXTREMILE_METHODS[:2]:
        with pytest.warns(UserWarning, match="groups='year'"):
            silent = ESTIMATORS[method](curves, y, 0.7, **POOLED)
        assert_close(
            ESTIMATORS[method](curves, y, 0.7, groups=False, **POOLED).fitted, silent.fitted
        )
    assert not [warning for warning in recwarn if "pooled" in str(warning.message)]


@pytest.mark.slow
def test_a_large_grouped_fit_is_the_same_in_parts(method):
    curves, y = walks(300)
    how = {"groups": np.arange(300) % 40, "gap": 2}
    whole, parts = (ESTIMATORS[method](c, y, 0.8, **how) for c in (curves, curves.chunk(year=60)))
    assert_close(parts.fitted, whole.fitted)


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"groups": "decade"}, "neither a sample dim"),
        ({"groups": True}, "one label for each"),
        ({"groups": np.zeros(30)}, "one group"),
        ({"groups": [np.nan, *range(29)]}, "missing labels"),
        ({"groups": xr.DataArray(np.arange(12), dims="day")}, "only have the sample dims"),
        ({"groups": np.arange(30) < 28}, "smaller groups"),
        ({"gap": 14}, "smaller gap"),
        ({"gap": -1}, "gap must be"),
    ],
)
def test_bad_groups(how, message):
    curves, y = walks()
    with pytest.raises(ValueError, match=message):
        curves.extremile.fit(y, 0.9, **how, **DIMS)

"""Unfinished, gappy and sparse curves, tables, and the scikit-learn class."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import DIMS, ESTIMATORS, assert_close, assert_values, walks
from scipy import stats

import xextremile as xe
from xextremile.core.compiled import kalman
from xextremile.core.curves.completion import Completion

AUTO = {"method": "auto", "fill": "conditional"}


def thinned(curves, share=0.6):
    return curves.where(np.random.default_rng(0).random(curves.shape) < share)


def conditioned(covariance, curve):
    seen = ~np.isnan(curve)
    weights = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen]).T
    return weights @ curve[seen], np.diag(covariance - weights @ covariance[seen])


def test_the_kalman_passes_are_the_plain_gaussian_formulas():
    rng = np.random.default_rng(0)
    along, loadings, noise = (
        np.sort(rng.random(15)),
        rng.normal(size=(15, 7)),
        np.array([0.7, 0.2, 0.1, 0, np.nan]),
    )
    covariance = (
        loadings @ loadings.T + 0.7 * np.exp(-abs(along[:, None] - along) / 0.2) + 0.1 * np.eye(15)
    )
    curves = thinned(xr.DataArray(rng.normal(size=(6, 15)))).values
    found = Completion(along, np.zeros(15), np.ones(15), loadings, noise).complete(curves)
    assert_values(np.stack(found, axis=1), [conditioned(covariance, curve) for curve in curves])
    seen = ~np.isnan(curves)
    densities = [
        stats.multivariate_normal(cov=covariance[np.ix_(s, s)]).logpdf(x[s])
        for x, s in zip(curves, seen, strict=True)
    ]
    deviance = kalman.deviance(along, seen, loadings, np.nan_to_num(curves)[..., None], noise)
    assert deviance + seen.sum() * np.log(2 * np.pi) == pytest.approx(-2 * sum(densities))


@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_sparse_curves_are_completed_nearly_as_well_as_with_the_true_covariance():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 40)
    covariance = np.exp(-(((t[:, None] - t) / 0.3) ** 2)) + 0.05 * np.eye(40)
    whole = rng.multivariate_normal(np.zeros(40), covariance, 300)
    sparse = xr.DataArray(
        np.where(rng.random(whole.shape).argsort(axis=1) < 5, whole, np.nan), dims=("id", "t")
    )
    found = sparse.extremile.fit(whole.mean(axis=1), 0.5, **AUTO).complete(sparse)
    exact = np.array([conditioned(covariance, curve)[0] for curve in sparse.values])
    assert np.std(found.values - whole) < 1.15 * np.std(exact - whole)


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize("n", [19, 30])
def test_complete_curves_give_the_same_numbers(method, n):
    curves, y = walks(n=n, lat=2)
    plain, filled = (
        ESTIMATORS[method](curves, y, 0.8, fill=fill, **DIMS)
        for fill in ("interpolate", "conditional")
    )
    xr.testing.assert_equal(filled.fitted, plain.fitted)
    # Only the plain model can answer from an outline, whose sums round otherwise.
    rounding = 1e-13 if method == "auto" and n >= 20 else 0
    assert_close(filled.predict(curves[:3] + 1), plain.predict(curves[:3] + 1), rounding)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_the_fill_is_stored_learnt_in_each_fold_and_free_of_units(method, tmp_path, lazy):
    curves, y = walks(lat=2)
    curves, fit = (
        thinned(curves),
        lambda c, y: ESTIMATORS[method](c, y, 0.8, fill="conditional", **DIMS),
    )
    fit(curves.chunk(lat=1) if lazy else curves, y).to_netcdf(tmp_path / "m.nc")
    model = xe.open_model(tmp_path / "m.nc")
    other = 1e6 * curves[::-1, ::-1] + 3
    assert_close(
        model.predict(curves[:4, :6]), fit(other, y).predict(1e6 * curves[:4, :6] + 3), 1e-4
    )
    assert_close(model.validate().held_out[:6], fit(curves[6:], y).predict(curves[:6]), 1e-6)
    assert_close(model.transform(curves), model.fpca.scores)
    assert_close(model.fpca.scores, curves.extremile.fpca(**DIMS, fill="conditional").scores)
    assert_close(model.complete(curves).where(curves.notnull()), curves)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize("known", [3, 9])
@pytest.mark.parametrize("is_rain", [False, True])
def test_an_unfinished_curve_widens_the_outcome_as_far_as_it_should(known, is_rain):
    curves, _ = walks(160, run=12)
    curves = (curves.diff("day") - 0.3).clip(0) ** 2 if is_rain else curves
    y = curves.sum("day") + 0.3 * np.random.default_rng(1).normal(size=(160, 12))
    model = curves[:80].extremile.fit(y[:80], 0.5, **AUTO, **DIMS)
    low, high = model.quantile(curves[80:, :known], [0.1, 0.9])
    assert 0.74 < ((low < y) & (y < high)).mean() < (0.9 if is_rain else 0.86)
    assert not is_rain or model.complete(curves[80:, :known]).min() >= 0


@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_several_curves_are_each_filled_and_transformed():
    curves, y = walks()
    data = xr.Dataset(
        {"a": thinned(curves), "b": 100 * curves.rename(day="hour") ** 2, "t": 1.0 * y.year}
    )
    model = data.extremile.fit(y, 0.5, **AUTO)
    assert list(model.complete(data)) == ["a", "b"]
    for name, scores in model.transform(data).items():
        assert_values(scores, model.fpca[name].scores)


def test_a_field_cannot_be_filled_so():
    curves, y = walks(lat=2)
    with pytest.raises(ValueError, match="one ordered dim"):
        curves.extremile.fit(y[:, 0], 0.5, grid_dim=("day", "lat"), **AUTO)


def visits(n, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"id": np.arange(n).repeat(4), "day": rng.uniform(0, 100, 4 * n)})
    level = rng.normal(size=n)
    return table.assign(
        value=level[table.id] + 0.1 * rng.normal(size=4 * n), arm=np.array(["a", "b"])[table.id % 2]
    ), level


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_a_table_predicts_for_new_samples_at_other_times():
    (table, y), (later, outcome) = visits(80, 0), visits(5, 1)
    model = xe.from_table(table, sample="id", grid="day").extremile.fit(y, 0.5, **AUTO)
    assert_values(model.predict(xe.from_table(later, sample="id", grid="day")), outcome, 0.15)


def test_times_go_to_the_nearest_point_and_repeats_are_averaged():
    table = pd.DataFrame(
        {
            "id": list("baaaa"),
            "day": [10, 0, 1, 4, 9],
            "v": [7, 1, 3, 5, np.nan],
            "age": [2, 1, 1, 1, 1],
        }
    )
    found = xe.from_table(table, sample="id", grid="day", points=3)
    assert (found.day.values.tolist(), found.age.values.tolist()) == ([0, 5, 10], [1, 2])
    np.testing.assert_array_equal(found.v, [[2, 5, np.nan], [np.nan, np.nan, 7]])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(columns="day"), "no column 'day'"),
        (lambda t: t[:0], "empty.*'id'"),
        (lambda t: t.assign(value=["<0.1", *t.value[1:]]), "'value' holds text such as '<0.1'"),
        (lambda t: t.assign(day="Monday"), "'day' holds text"),
        (lambda t: t.assign(id=np.nan), "'id' has missing"),
    ],
)
def test_a_bad_table_names_its_column(spoil, message):
    with pytest.raises((ValueError, TypeError), match=message):
        xe.from_table(spoil(visits(3, 0)[0]), sample="id", grid="day")


def test_the_command_fills(command):
    curves, y = walks()
    xr.merge([thinned(curves), y]).to_netcdf("a.nc")
    command(
        "fit a.nc --curves tas --response peak --tau 0.5 --method auto --fill conditional -o m.nc"
    )
    model = xe.open_model("m.nc")
    assert_values(model.fitted[0], thinned(curves).extremile.fit(y, 0.5, **AUTO).fitted)
    line, _, known = model.plot.completed(curves[0, :5])
    assert_values(line.get_ydata(), model.complete(curves[0, :5]))
    assert len(known.get_offsets()) == 5

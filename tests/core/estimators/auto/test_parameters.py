"""A saved `auto` answers from its parameters alone."""

import re

import numpy as np
import pytest
import xarray as xr
from cases import DIMS, ROOT, walks

import xextremile as xe
from xextremile.core.estimators.auto.answer.parameters import Recipe
from xextremile.core.estimators.auto.answer.tails import Prior
from xextremile.core.estimators.auto.fit import kernel_mean, tuning

AUTO = ROOT / "xextremile/core/estimators/auto"


def data():
    curves, y = walks(50, lat=3)
    y = np.exp(y + 0.02 * (y.year - 2000))
    y[:, 1] = (y[:, 1] - 0.5).clip(0)
    return xr.Dataset(
        {"a": np.exp(curves / 2), "b": curves[::-1].drop_vars("year"), "t": 1.0 * y.year}
    ), y


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    predictors, y = data()
    path = tmp_path_factory.mktemp("saved") / "model.nc"
    predictors.extremile.fit(y, [0.2, 0.9], method="auto", **DIMS).to_netcdf(path)
    return path


def answers(model):
    new = 1.01 * data()[0].isel(year=slice(4))
    found = [model.predict(new), model.quantile(new, 0.9), model.cdf(new, 1), model.outside(new)]
    return [*found, model.derivative(new)]


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_changing_every_tuned_constant_changes_no_answer(saved, monkeypatch):
    def everything(model):
        return [*answers(model), model.interval(data()[0].isel(year=slice(2)), n_resamples=9)]

    expected, changed = everything(xe.open_model(saved)), list(filter(str.isupper, vars(tuning)))
    others = {"VIEW_LOG_PRIORS": {"total": 3}, "TAIL_PRIOR": Prior(0.2, 0.1, 5, 0.3)}
    others["TAIL_SHAPE_BY_EFFECT"] = {}
    for name in changed:
        value = getattr(tuning, name)
        if name not in others:
            other = value + 1 if isinstance(value, int) else 1.3 * np.array(value)
            others[name] = tuple(other) if isinstance(value, tuple) else other
        monkeypatch.setattr(tuning, name, others[name])
    monkeypatch.setattr(kernel_mean, "_FOR_A_LINE", kernel_mean._FOR_A_LINE[3:])
    assert len(changed) > 30
    for found, before in zip(everything(xe.open_model(saved)), expected, strict=True):
        xr.testing.assert_identical(found, before)
    refitted = data()[0].extremile.fit(data()[1], [0.2, 0.9], method="auto", **DIMS)
    assert not np.allclose(answers(refitted)[0], expected[0], rtol=1e-3)


def test_a_view_from_a_later_release_is_refused_by_name():
    with pytest.raises(ValueError, match=r"ripples.*Upgrade"):
        Recipe.from_json({"views": [{"kind": "ripples"}]})


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
def test_an_answer_decomposes_and_solves_nothing(saved, monkeypatch):
    for name in ("eigh", "svd", "solve", "inv", "pinv", "cholesky", "qr", "lstsq"):
        monkeypatch.delattr(np.linalg, name)
    assert np.isfinite(answers(xe.open_model(saved))[0]).all()


@pytest.mark.parametrize("path", sorted(AUTO.glob("answer/*.py")), ids=lambda path: path.stem)
def test_what_answers_imports_nothing_that_fits(path):
    assert not re.search(r"from \.\.(fit| import .*\bfit)\b", path.read_text())


@pytest.mark.slow
def test_the_file_is_not_much_larger_than_its_input_and_its_outline(tmp_path):
    curves, y = walks(60, 90, lat=100)
    model = curves.extremile.fit(y, np.arange(1, 10) / 10, method="auto", **DIMS)
    model.to_netcdf(tmp_path / "m.nc")
    outline = sum(v.nbytes for name, v in model._dataset.items() if name.startswith("outline_"))
    assert outline < 0.75 * curves.nbytes
    assert (tmp_path / "m.nc").stat().st_size - outline < 1.5 * (curves.nbytes + y.nbytes)

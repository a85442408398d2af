"""A saved `auto` answers from its parameters alone."""

import importlib
import re

import numpy as np
import pytest
import xarray as xr
from cases import DIMS, ROOT, walks

import xextremile as xe
from xextremile.core.distributions.tails import Prior
from xextremile.core.estimators.auto import choices, evidence
from xextremile.core.estimators.auto.parameters import Recipe

FITTING = (
    "branch",
    "candidates",
    "lessons",
    "pooling",
    "sharing",
    "choices",
    "evidence",
    "fit",
    "mean",
    "residuals",
    "scale",
)
ANSWERING = "evaluate", "intervals", "kernels", "parameters", "posterior", "views"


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


def test_changing_every_tuned_constant_changes_no_answer(saved, monkeypatch):
    def everything(model):
        return [*answers(model), model.interval(data()[0].isel(year=slice(2)), n_resamples=9)]

    expected, changed = everything(xe.open_model(saved)), []
    for name in FITTING:
        module = importlib.import_module(f"xextremile.core.estimators.auto.{name}")
        source = (ROOT / f"{module.__name__.replace('.', '/')}.py").read_text()
        for constant in re.findall(r"(?m)^([A-Z_]+) = ", source):
            value = getattr(module, constant)
            if (
                isinstance(value, int | float)
                or np.asarray(value, dtype=object).flat[0].__class__ is float
            ):
                other = value + 1 if isinstance(value, int) else 1.3 * np.array(value)
                monkeypatch.setattr(
                    module, constant, tuple(other) if isinstance(value, tuple) else other
                )
                changed.append(constant)
    monkeypatch.setattr(evidence, "_BONUSES", {"total": 3})
    monkeypatch.setattr(choices, "TAIL_PRIOR", Prior(0.2, 0.1, 5, 0.3))
    monkeypatch.setattr(choices, "_FOR_A_LINE", choices._FOR_A_LINE[3:])
    assert len(changed) > 30
    for found, before in zip(everything(xe.open_model(saved)), expected, strict=True):
        xr.testing.assert_identical(found, before)
    refitted = data()[0].extremile.fit(data()[1], [0.2, 0.9], method="auto", **DIMS)
    assert not np.allclose(answers(refitted)[0], expected[0], rtol=1e-3)


def test_a_view_from_a_later_release_is_refused_by_name():
    with pytest.raises(ValueError, match=r"ripples.*Upgrade"):
        Recipe.from_json({"views": [{"kind": "ripples"}]})


def test_an_answer_decomposes_and_solves_nothing(saved, monkeypatch):
    for name in ("eigh", "svd", "solve", "inv", "pinv", "cholesky", "qr", "lstsq"):
        monkeypatch.delattr(np.linalg, name)
    assert np.isfinite(answers(xe.open_model(saved))[0]).all()


@pytest.mark.parametrize("name", ANSWERING)
def test_what_answers_imports_nothing_that_fits(name):
    source = (ROOT / "xextremile/core/estimators/auto" / f"{name}.py").read_text()
    assert not re.search(rf"from \.( import .*)?\b({'|'.join(FITTING)})\b", source)


def test_the_file_is_not_much_larger_than_its_input(tmp_path):
    curves, y = walks(60, 90, lat=100)
    curves.extremile.fit(y, np.arange(1, 10) / 10, method="auto", **DIMS).to_netcdf(
        tmp_path / "m.nc"
    )
    assert (tmp_path / "m.nc").stat().st_size < 1.5 * (curves.nbytes + y.nbytes)

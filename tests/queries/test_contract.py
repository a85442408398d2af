"""What every query promises, with every method that answers it."""

import functools
import importlib
import pkgutil
import warnings

import numpy as np
import pytest
import xarray as xr
from cases import DIMS, ESTIMATORS, assert_close, nothing_computed, walks

import xextremile as xe
from xextremile import _queries
from xextremile.core.engine.pipelines import Regression

FEW = {"n_resamples": 4}
ALL, AUTO = [*ESTIMATORS], ["auto"]
EXTREMILES = [method for method in ALL if method != "quantile"]
# By name: the call, the methods that answer it, and the command's flags and variable for it.
QUERIES = {
    "predict": (lambda m, new: m.predict(new), ALL, "", None),
    "derivative": (lambda m, new: m.derivative(new), ALL, None, None),
    "complete": (lambda m, new: m.complete(new), ALL, None, None),
    "transform": (lambda m, new: m.transform(new), ALL, None, None),
    "cdf": (lambda m, new: m.cdf(new, [0.0, 1]), EXTREMILES, "--cdf 0 1", "cdf"),
    "quantile": (lambda m, new: m.quantile(new, [0.3]), EXTREMILES, "--quantile 0.3", "outcome"),
    "terciles": (lambda m, new: m.terciles(new), EXTREMILES, "--terciles", "tercile_probability"),
    "ensemble": (lambda m, new: m.ensemble(new, 3), EXTREMILES, "--members 3", "ensemble"),
    "compare": (
        lambda m, new: m.compare(new, new).change_upper,
        AUTO,
        "--baseline new.nc",
        "change_upper",
    ),
    "intervals": (
        lambda m, new: m.interval(new, **FEW).upper,
        EXTREMILES,
        "--interval 0.9 --n-resamples 4",
        "upper",
    ),
    "intervals of q": (
        lambda m, new: m.interval(new, q=[0.3], **FEW).lower,
        AUTO,
        "--quantile 0.3 --interval 0.9 --n-resamples 4",
        "outcome_lower",
    ),
    "intervals of at": (
        lambda m, new: m.interval(new, at=[0.0], **FEW).lower,
        AUTO,
        "--cdf 0 --interval 0.9 --n-resamples 4",
        "cdf_lower",
    ),
    "intervals of slopes": (
        lambda m, new: m.interval(new, derivative=True).lower,
        AUTO,
        None,
        None,
    ),
}
PAIRS = [(name, method) for name, (_, methods, *_) in QUERIES.items() for method in methods]
every_pair = pytest.mark.parametrize(("name", "method"), PAIRS)
SHARED_FINDINGS = {
    "unusable": xe.MissingDataWarning,
    "unfinished": xe.MissingDataWarning,
    "outside the training": xe.ExtrapolationWarning,
}


def training():
    """The middle of three cells is masked."""
    curves, y = walks(30, lat=3)
    return curves, y.where(y.lat != y.lat[1])


@functools.cache
def fitted(method):
    curves, y = training()
    return ESTIMATORS[method](curves, y, [0.2, 0.8], **DIMS)


def new_curves():
    """An ordinary curve, one far outside, an unusable one and an unfinished one."""
    new = 0.3 * walks(4, seed=1, lat=3)[0].assign_coords(year=[2030, 2031, 2032, 2033])
    new[1], new[2, 2:], new[3, -1] = new[1] + 40, np.nan, np.nan
    return new.assign_attrs(units="K")


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), caught


def test_every_module_of_a_query_is_under_contract():
    names = [module.name for module in pkgutil.iter_modules(_queries.__path__)]
    modules = {name: importlib.import_module(f"{_queries.__name__}.{name}") for name in names}
    declaring = {name for name, module in modules.items() if hasattr(module, "query")}
    assert declaring | {"intervals"} == {name.split()[0] for name in QUERIES}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@every_pair
def test_labels_masked_cells_and_warnings(name, method):
    new = new_curves()
    found, caught = heard(lambda: QUERIES[name][0](fitted(method), new))
    for dim in ("year", "lat"):
        xr.testing.assert_identical(found[dim].reset_coords(drop=True), new[dim])
    assert found.attrs["long_name"]
    has_answer = xr.DataArray(np.outer([1, 1, 0, 1], [1, 0, 1]) > 0, dims=("year", "lat"))
    assert (found.notnull() == has_answer).all()
    for words, category in SHARED_FINDINGS.items():
        assert [w.category for w in caught if words in str(w.message)] == [category]
    assert all(issubclass(w.category, xe.ExtremileWarning) for w in caught)
    assert {w.filename for w in caught} == {__file__}
    with pytest.warns(xe.NotHeldOutWarning, match="training curves"):
        QUERIES[name][0](fitted(method), training()[0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
@every_pair
def test_lazy_and_reopened_models_agree(name, method, tmp_path):
    ask, model, new = QUERIES[name][0], fitted(method), new_curves()
    expected = ask(model, new)
    model.to_netcdf(tmp_path / "model.nc")
    assert_close(ask(xe.open_model(tmp_path / "model.nc"), new), expected)
    lazy = xe.open_model(tmp_path / "model.nc", chunks={"lat": 2})
    with nothing_computed():
        answers = ask(lazy, new), ask(model, new.chunk(lat=1))
    for answer in answers:
        assert answer.chunks
        assert answer.attrs == expected.attrs
        assert_close(answer, expected)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "method"), [p for p in PAIRS if QUERIES[p[0]][2] is not None])
def test_the_command_agrees(name, method, command):
    (ask, _, flags, variable), model, new = QUERIES[name], fitted(method), new_curves()
    expected, caught = heard(lambda: ask(model, new))
    model.to_netcdf("model.nc")
    new.to_netcdf("new.nc")
    with warnings.catch_warnings(action="always"):
        said = command(f"predict model.nc new.nc {flags} -o out.nc")
    written = xr.load_dataset("out.nc")[variable or expected.name]
    np.testing.assert_allclose(written.transpose(*expected.dims), expected, atol=1e-10)
    assert len(caught) >= len(SHARED_FINDINGS)
    assert all(str(w.message) in said for w in caught)


@pytest.mark.parametrize(
    ("name", "method"), [(n, m) for n in QUERIES for m in EXTREMILES if (n, m) not in PAIRS]
)
def test_the_other_methods_refuse_and_name_the_cure(name, method):
    with pytest.raises(ValueError, match="method='auto'"):
        QUERIES[name][0](fitted(method), new_curves())


@pytest.mark.slow
def test_the_command_restores_a_fit_once_for_all_its_queries(command, monkeypatch):
    fitted("auto").to_netcdf("model.nc")
    new_curves().to_netcdf("new.nc")
    calls, restore = [], Regression.restore
    monkeypatch.setattr(Regression, "restore", lambda *a, **k: calls.append(1) or restore(*a, **k))
    command("predict model.nc new.nc --cdf 0 --quantile 0.3 --terciles -o out.nc")
    assert len(calls) == 1

import warnings

import numpy as np
import pytest
import xarray as xr
from cases import DIMS, assert_close, walks
from scipy.optimize import linprog

import xextremile as xe
from xextremile.core.estimators import quantile


@pytest.mark.parametrize("scenario", ["A", "B", "skewed"])
def test_the_check_loss_is_that_of_an_exact_linear_program(scenario):
    data = xe.simulate(scenario, 120)
    model = data.curves.extremile.fit_quantile(data.response, [0.05, 0.5, 0.9])
    count = 1 + int((model.fpca.explained_variance_ratio.cumsum() < 0.95).sum())
    assert model.diagnostics.n_components == count
    design = np.column_stack([np.ones(120), model.fpca.scores[:, :count]])
    for tau in model.fitted.tau.values:
        exact = linprog(
            [0] * (1 + count) + [tau] * 120 + [1 - tau] * 120,
            A_eq=np.hstack([design, np.eye(120), -np.eye(120)]),
            b_eq=data.response,
            bounds=[(None, None)] * (1 + count) + [(0, None)] * 240,
        )
        residuals = data.response - model.fitted.sel(tau=tau)
        assert (residuals * (tau - (residuals < 0))).sum() == pytest.approx(exact.fun, rel=1e-4)


@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_fitted_is_the_prediction_at_the_training_curves():
    curves, y = walks(lat=2)
    model = curves.extremile.fit_quantile(y, [0.9, 0.1], **DIMS)
    assert_close(model.predict(curves), model.fitted)
    assert_close(model.predict(curves, tau=0.1), model.fitted.sel(tau=0.1))
    with pytest.raises(ValueError, match=r"fit_quantile again for \[0.5\]"):
        model.predict(curves, tau=0.5)


def test_non_convergence_is_a_status_and_not_a_warning(monkeypatch):
    monkeypatch.setattr(quantile, "MAX_ITERATIONS", 2)
    curves, y = walks(lat=3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        status = curves.extremile.fit_quantile(y, 0.9, **DIMS).diagnostics.status
    assert {status.flag_meanings.split()[code] for code in status.values} == {"not_converged"}


def least_loss(design, y, tau):
    """By the primal linear program."""
    n, terms = design.shape
    costs = [*np.zeros(terms), *np.full(n, tau), *np.full(n, 1 - tau)]
    equal = np.hstack([design, np.eye(n), -np.eye(n)])
    limits = [(None, None)] * terms + [(0, None)] * (2 * n)
    return linprog(costs, A_eq=equal, b_eq=y, bounds=limits, method="highs").fun


AWKWARD = {
    "plain": lambda curves, y: (curves, y),
    "ties": lambda curves, y: (curves, y.round()),
    "mostly zero": lambda curves, y: (curves, (y - 1).clip(0)),
    "an outlier": lambda curves, y: (curves, y.where(y.year != 1990, 1e7)),
    "repeated samples": lambda curves, y: (
        curves.copy(data=curves.values[np.arange(60) % 20]),
        y.copy(data=y.values[np.arange(60) % 30].round()),
    ),
    "whole numbers": lambda curves, y: ((curves / 4).round(), (y / 2).round()),
}


@pytest.mark.slow
@pytest.mark.parametrize("spoil", AWKWARD.values(), ids=AWKWARD)
def test_the_exact_solver_finds_the_least_loss(spoil, monkeypatch):
    monkeypatch.delattr(quantile, "_solve_by_highs")  # It must need no help.
    curves, y = spoil(*walks(60, lat=4))
    tau = xr.DataArray([0.9, 0.05, 0.5, 0.25], dims="tau")
    model = curves.extremile.fit_quantile(y, tau, n_components=5, solver="exact", **DIMS)
    assert not model.diagnostics.status.any()
    errors = y - model.fitted.drop_vars("tau")
    loss = (errors * (tau - (errors < 0))).sum("year")
    for cell, level in np.ndindex(4, 4):
        scores = model.fpca.scores.isel(lat=cell, component=slice(5)).transpose("year", ...)
        design = np.column_stack([np.ones(60), scores])
        expected = least_loss(design, y.values[:, cell], tau.values[level])
        assert loss.isel(lat=cell, tau=level).item() == pytest.approx(expected, rel=1e-8)


def test_the_exact_solver_takes_a_covariate_that_repeats_another():
    curves, y = walks(41)
    once = xr.Dataset({"curve": curves, "first": curves[:, 0].drop_vars("day")})
    found, expected = (
        data.extremile.fit_quantile(y, 0.7, solver="exact").fitted
        for data in (once.assign(again=2 * once["first"]), once)
    )
    assert_close(found, expected)

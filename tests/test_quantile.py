import warnings

import numpy as np
import pytest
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

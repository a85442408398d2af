"""This query gives the extremiles, or a quantile model's quantiles, at new curves."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._align.result_coords import assign_levels, derived, tau_coordinate
from .._diagnostics import answer_findings
from .._fit.fitted_state import State
from ..core.arrays import Floats
from ..core.distributions.levels import check_levels
from ..core.engine import answer_units
from ..core.engine.distances import NewCurves
from ..core.engine.estimator_protocol import Estimator
from ..core.engine.fit_context import Fit
from ..core.options import Levels
from .horizon_order import keep_horizon_order
from .query import Query
from .request import Request


def chosen_levels(state: State, tau: Any) -> tuple[Levels, bool]:
    """Return the levels that `tau` asks for, and whether it is a single number."""
    if tau is None:
        return state.options.tau, state.scalar_tau
    levels = check_levels(tau)
    others = set(levels) - set(state.options.tau)
    if others and not state.abilities.has_distribution:
        raise ValueError(
            f"This quantile model was fitted at tau={list(state.options.tau)} only. Each level "
            f"is its own regression, so call fit_quantile again for {sorted(others)}."
        )
    return levels, np.ndim(tau) == 0


def evaluate(estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels) -> Floats:
    estimates = new.map(fit, lambda queries, _: estimator.predict(fit, queries, levels))
    return answer_units.restore_y_units(fit, estimates)


def query(request: Request, tau: Any = None) -> Query:
    state = request.state
    levels, is_scalar = chosen_levels(state, tau)

    def label(values: xr.Variable) -> xr.DataArray:
        attrs = derived(f"conditional {state.kind}", state.attrs("response"))
        estimates = request.labelled(keep_horizon_order(state, values), state.kind, attrs)
        return assign_levels(estimates, tau_coordinate(levels, state.kind), is_scalar)

    return Query(
        evaluate=partial(evaluate, levels=levels),
        sizes={"tau": len(levels)},
        label=label,
        needs_training_curves=False,
        levels={"tau": levels},
        checks=(answer_findings.find_negative_estimates,),
    )

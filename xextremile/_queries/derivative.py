"""This query estimates how an estimate changes with each point of the curve, and with each
covariate.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import Input
from .._align.result_coords import assign_levels, grid_units, tau_coordinate
from .._align.units import divided
from .._fit.fitted_state import State
from ..core.arrays import Floats, divide
from ..core.engine.distances import NewCurves
from ..core.engine.estimator_protocol import Estimator
from ..core.engine.fit_context import Fit
from ..core.options import Levels
from . import predict
from .query import PREDICTORS, Query
from .request import POINT, Request


def per_unit(fit: Fit, slopes: Floats) -> Floats:
    """Turn slopes along the scaled points into functional derivatives in the units of the data."""
    batch = fit.batch
    scaling = fit.batch.scaling
    factors = np.where(scaling.present, divide(scaling.factors, scaling.root_weights), np.nan)
    return batch.merge(slopes) * batch.y_scale[..., None, None] * factors[:, None, None, None]


def evaluate(estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels) -> Floats:
    slopes = new.map(fit, lambda queries, _: estimator.slopes(fit, queries, levels))
    if not np.isnan(fit.bounds).all():  # An estimate that is held at a bound does not move.
        estimates = predict.evaluate(estimator, fit, new, levels)
        slopes[(estimates[..., None] == fit.bounds[:, :, None, None]).any(axis=-1)] = 0
    return per_unit(fit, slopes)


def describe_density(state: State, entry: Input) -> str:
    """Return words such as " per month" for the grid dims that the units cannot mention."""
    if entry.weights in state.dataset:
        return "" if "units" in state.attrs(entry.weights) else " per unit of weight"
    has_units = "units" in state.attrs("response")
    unnamed = [dim for dim in entry.grid if not (has_units and grid_units(state.dataset, dim))]
    return "".join(f" per {grid_units(state.dataset, dim) or dim}" for dim in unnamed)


def _attrs(state: State, entry: Input) -> dict[str, Any]:
    per = [state.attrs(entry.variable).get("units")]
    if entry.weights in state.dataset:
        per.append(state.attrs(entry.weights).get("units"))
    else:
        per += [grid_units(state.dataset, dim) for dim in entry.grid]
    what = "functional derivative" if entry.grid else "slope"
    what = "effect of each category on" if entry.categories else f"{what} of"
    attrs = state.attrs("response")
    long_name = f"{what} the {state.kind} of {attrs['long_name']}{describe_density(state, entry)}"
    return divided(attrs | {"long_name": long_name}, per)


def query(request: Request, tau: Any = None) -> Query:
    state = request.state
    levels, is_scalar = predict.chosen_levels(state, tau)

    def label(values: xr.Variable) -> Any:
        slopes = request.split_by_predictor(values, "derivative", partial(_attrs, state))
        return assign_levels(slopes, tau_coordinate(levels, state.kind), is_scalar)

    return Query(
        evaluate=partial(evaluate, levels=levels),
        sizes={"tau": len(levels), POINT: state.schema.settings.features.size},
        label=label,
        needs_training_curves=False,
        needs=(PREDICTORS,),
        levels={"tau": levels},
    )

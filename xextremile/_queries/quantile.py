"""This query gives the quantiles of y at new curves."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._align.axis_comparison import named_like
from .._align.dim_roles import select_dims
from .._align.input_arrays import numeric
from .._align.label_matching import conform
from .._align.result_coords import derived, merge_coords
from .._diagnostics import answer_findings
from .._parallel.block_jobs import PER_ANSWER, Operand, is_lazy
from ..core.arrays import Floats
from ..core.distributions.levels import check_levels
from ..core.engine import answer_units
from ..core.engine.distances import NewCurves
from ..core.engine.estimator_protocol import Estimator
from ..core.engine.fit_context import CurveBlock, Fit
from ..core.options import Levels
from .horizon_order import keep_horizon_order
from .query import DISTRIBUTION, Query
from .request import Request


def invert_distribution(estimator: Estimator, fit: Fit, new: NewCurves, q: Floats) -> Floats:
    """Return the quantiles at (set, response, query, any) probabilities. NaN gives NaN."""

    def invert(queries: CurveBlock, rows: slice) -> Floats:
        return answer_units.distribution(estimator, fit, queries).quantile(q[:, :, rows])

    return np.where(np.isnan(q), np.nan, answer_units.round_to_outcomes(fit, new.map(fit, invert)))


def evaluate(estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels) -> Floats:
    shape = (*fit.batch.responses.shape, new.curves.shape[1], len(levels))
    return invert_distribution(estimator, fit, new, np.broadcast_to(levels, shape))


def _checked(q: Floats) -> Floats:
    outside = q[(q <= 0) | (q >= 1)]
    if outside.size:
        check_levels(outside[0], "q")
    return q


def _evaluate_each(estimator: Estimator, fit: Fit, new: NewCurves, q: Floats) -> Floats:
    return invert_distribution(estimator, fit, new, _checked(q))


def differs_by_answer(request: Request, q: Any) -> bool:
    """Say whether `q` is matched by label.

    One along a single dim of its own is a list of levels.
    """
    if not isinstance(q, xr.DataArray):
        return False
    return q.ndim > 1 or bool(set(select_dims(request.state.internal(q))) & set(request.dims))


def _matched_query(request: Request, given: xr.DataArray) -> Query:
    state = request.state
    q = named_like(state.internal(numeric(given, "q")), state.dataset["status"])
    q = request.matched(conform(q, state.dataset, state.layout.cell, "q", exact=False), "q")
    q_dims = select_dims(q, request.dims)
    levels = {}
    known = np.empty(0) if is_lazy(q) else _checked(q.values)[q.notnull().values]
    if known.size:
        levels["q"] = tuple({float(known.min()), float(known.max())})

    def label(values: xr.Variable) -> xr.DataArray:
        attrs = derived("conditional quantile", state.attrs("response"))
        values = keep_horizon_order(state, values, given=q)
        quantiles = request.labelled(values, "outcome", attrs)
        return quantiles.assign_coords(merge_coords([(q, q_dims), (quantiles, request.dims)]))

    return Query(
        evaluate=_evaluate_each,
        sizes={dim: q.sizes[dim] for dim in q_dims},
        label=label,
        needs_training_curves=False,
        needs=(DISTRIBUTION,),
        operands={"q": Operand(q.variable, PER_ANSWER, (q_dims,))},
        levels=levels,
        checks=(*answer_findings.DISTRIBUTION_CHECKS, answer_findings.find_negative_estimates),
    )


def query(request: Request, q: Any) -> Query:
    return _matched_query(request, q) if differs_by_answer(request, q) else levels_query(request, q)


def levels_query(request: Request, q: Any) -> Query:
    levels = check_levels(q, "q")

    def label(values: xr.Variable) -> xr.DataArray:
        attrs = derived("conditional quantile", request.state.attrs("response"))
        labels = xr.Variable("quantile", np.array(levels), {"long_name": "probability"})
        values = keep_horizon_order(request.state, values)
        quantiles = request.labelled(values, "outcome", attrs).assign_coords(quantile=labels)
        return quantiles.isel(quantile=0) if np.ndim(q) == 0 else quantiles

    return Query(
        evaluate=partial(evaluate, levels=levels),
        sizes={"quantile": len(levels)},
        label=label,
        needs_training_curves=False,
        needs=(DISTRIBUTION,),
        levels={"q": levels},
        checks=(*answer_findings.DISTRIBUTION_CHECKS, answer_findings.find_negative_estimates),
    )

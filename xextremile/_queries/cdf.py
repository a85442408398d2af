"""This query gives the chance that y is at most a threshold."""

from typing import Any

import xarray as xr

from .._align.dim_roles import select_dims
from .._align.result_coords import check_free, merge_coords
from .._diagnostics import answer_findings
from .._parallel.block_jobs import PER_ANSWER, Operand
from ..core.arrays import Floats
from ..core.engine import answer_units
from ..core.engine.distances import NewCurves
from ..core.engine.estimator_protocol import Estimator
from ..core.engine.fit_context import CurveBlock, Fit
from .horizon_order import keep_horizon_order
from .query import DISTRIBUTION, Query
from .request import Request
from .thresholds import prepare_thresholds


def evaluate(estimator: Estimator, fit: Fit, new: NewCurves, at: Floats) -> Floats:
    def chances(queries: CurveBlock, rows: slice) -> Floats:
        distribution = answer_units.distribution(estimator, fit, queries)
        return answer_units.probability(fit, distribution, at[:, :, rows])

    return new.map(fit, chances)


def thresholds(request: Request, at: Any) -> xr.DataArray:
    """Return `at`, lined up with the cells and the new curves."""
    if not isinstance(at, xr.DataArray):
        check_free(request.dims, ["at"])
    return request.matched(prepare_thresholds(request.state, at), "at")


def query(request: Request, at: Any) -> Query:
    state = request.state
    at = thresholds(request, at)
    at_dims = select_dims(at, request.dims)

    def label(values: xr.Variable) -> xr.DataArray:
        what = state.attrs("response")["long_name"]
        name = f"conditional probability that {what} is at most the threshold"
        values = keep_horizon_order(state, values, reverse=True, given=at)
        chances = request.labelled(values, "cdf", {"long_name": name, "units": "1"})
        return chances.assign_coords(merge_coords([(at, at_dims), (chances, request.dims)]))

    return Query(
        evaluate=evaluate,
        sizes={dim: at.sizes[dim] for dim in at_dims},
        label=label,
        needs_training_curves=False,
        needs=(DISTRIBUTION,),
        operands={"at": Operand(at.variable, PER_ANSWER, (at_dims,))},
        checks=(*answer_findings.DISTRIBUTION_CHECKS, answer_findings.find_rare_chances),
    )

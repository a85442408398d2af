"""This query gives the chances that y is below normal, normal and above normal."""

import numpy as np
import xarray as xr

from .._align.dim_roles import select_dims
from .._align.result_coords import derived
from .._diagnostics import answer_findings
from .._findings import Finding
from .._fit import sample_timing
from .._fit.fitted_state import CATEGORIES, State
from ..core.arrays import Floats
from ..core.engine import answer_units
from ..core.engine.distances import NewCurves
from ..core.engine.estimator_protocol import Estimator
from ..core.engine.fit_context import Fit
from ..core.scoring.climatologies import tercile_edges
from . import cdf
from .query import DISTRIBUTION, Query
from .request import Request
from .thresholds import label_terciles


def evaluate(estimator: Estimator, fit: Fit, new: NewCurves) -> Floats:
    """Return the three chances, and then the two edges."""
    edges = new.map(fit, lambda queries, _: tercile_edges(fit, queries.time_of_year, queries.count))
    chances = answer_units.category_chances(cdf.evaluate(estimator, fit, new, edges))
    return np.concatenate([chances, edges], axis=-1)


def _find_rare_chances(state: State, chances: xr.DataArray) -> Finding | None:
    return answer_findings.find_rare_chances(
        state, chances[:2].cumsum(chances.dims[:1], skipna=False)
    )


def _find_whole_year_edges(state: State) -> Finding | None:
    y_attrs = state.dataset.variables["response"].attrs
    if not sample_timing.find(state.dates, state.layout, y_attrs).is_all_year:
        return None
    cure = "Give the new data their dates."
    if state.fitted_in_format < 4:
        cure = "This model was saved by an earlier release: fit it again."
    return Finding(
        "The training samples are from all round the year, and these terciles are the whole "
        f"year's, so they mostly tell the season. For those of the time of year: {cure}",
        code="terciles_of_whole_year",
    )


def query(request: Request) -> Query:
    state = request.state
    dim = state.layout.own_dim("category")
    y_attrs = state.attrs("response")
    is_by_date = state.timing.is_all_year and "time_of_year" in request.date_operands()

    def label(values: xr.Variable) -> xr.DataArray:
        attrs = {
            "long_name": f"probability of each tercile of {y_attrs['long_name']}",
            "units": "1",
        }
        found = request.labelled(values, "terciles", attrs)
        edges = found.variable[3:]
        # Without dates, all new curves have the same, except that unusable ones have NaN.
        if not is_by_date and edges.size:
            edges = edges.max(select_dims(found, [dim, *state.layout.cell]))
        coords = {
            f"{side}_edge": (
                edges.dims[1:],
                edges.data[i],
                derived(f"{side} tercile edge", y_attrs),
            )
            for i, side in enumerate(["lower", "upper"])
        }
        return label_terciles(found[:3], dim).assign_coords(coords)

    return Query(
        evaluate=evaluate,
        sizes={dim: len(CATEGORIES) + 2},
        label=label,
        needs_training_curves=False,
        needs=(DISTRIBUTION,),
        checks=(*answer_findings.DISTRIBUTION_CHECKS, _find_rare_chances),
        by_labels=None if is_by_date else _find_whole_year_edges(state),
    )

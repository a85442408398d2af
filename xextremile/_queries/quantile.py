"""The quantiles of y at new curves."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._labelled.coords import derived
from ..core.arrays import Floats
from ..core.distributions.levels import check_levels
from ..core.engine.context import Fit, Queries
from ..core.engine.distances import NewCurves
from ..core.engine.protocol import Estimator
from ..core.options import Levels
from ..core.pipelines import answers
from . import checks
from .query import DISTRIBUTION, Query
from .request import Request


def evaluate(estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels) -> Floats:
    def invert(queries: Queries, rows: slice) -> Floats:
        shape = (*fit.batch.responses.shape, queries.count, len(levels))
        return answers.distribution(estimator, fit, queries).quantile(
            np.broadcast_to(levels, shape)
        )

    return answers.as_outcomes(fit, new.map(fit, invert))


def query(request: Request, q: Any) -> Query:
    levels = check_levels(q, "q")

    def label(values: xr.Variable) -> xr.DataArray:
        attrs = derived("conditional quantile", request.state.attrs("response"))
        labels = xr.Variable("quantile", np.array(levels), {"long_name": "probability"})
        quantiles = request.labelled(values, "outcome", attrs).assign_coords(quantile=labels)
        return quantiles.isel(quantile=0) if np.ndim(q) == 0 else quantiles

    return Query(
        evaluate=partial(evaluate, levels=levels),
        sizes={"quantile": len(levels)},
        label=label,
        needs=(DISTRIBUTION,),
        levels={"q": levels},
        checks=(*checks.OF_DISTRIBUTIONS, checks.below_zero),
    )

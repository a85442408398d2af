"""This module finds the usual outcomes at a forecast's time of year, for the grey band of its fan.

It takes the training outcomes from nearby dates just as they came. Moving them along the annual
cycle, as the reference for skill does, would carry a river's low flows down to zero.
"""

from functools import partial
from typing import Any

import numpy as np

from .._queries import quantile
from .._queries.query import Query
from .._queries.request import Request
from ..core import annual_cycle
from ..core.arrays import Flags, Floats
from ..core.engine import answer_units
from ..core.engine.distances import NewCurves
from ..core.engine.estimator_protocol import Estimator
from ..core.engine.fit_context import CurveBlock, Fit
from ..core.options import Levels
from ..core.scoring import climatologies

_REACH = 15.5 / 365  # In years. The annual cycle changes little within a month.
_FEWEST_SAMPLES = 10  # A 10% quantile needs so many.


def _flag_nearby_dates(fit: Fit, time_of_year: Floats | None) -> Flags | None:
    """Flag the training samples near each query's time of year, as (set, query, sample)."""
    trained = fit.batch.time_of_year
    if time_of_year is None or trained is None:
        return None
    distances = annual_cycle.distance_in_year(time_of_year[..., None], trained[:, None])
    nearest = np.sort(distances, axis=-1)[..., :_FEWEST_SAMPLES]
    return distances <= np.maximum(nearest[..., -1:], _REACH)


def _evaluate(estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels) -> Floats:
    def invert(queries: CurveBlock, rows: slice) -> Floats:
        shape = (*fit.batch.responses.shape, queries.count, len(levels))
        is_near = _flag_nearby_dates(fit, queries.time_of_year)
        distribution = climatologies.find_climatology(fit, is_near).distribution
        return distribution.quantile(np.broadcast_to(levels, shape))

    return answer_units.round_to_outcomes(fit, new.map(fit, invert))


def query(request: Request, q: Any) -> Query:
    """Build the query for the quantiles of the usual outcomes."""
    quantiles = quantile.levels_query(request, q)
    return quantiles._replace(evaluate=partial(_evaluate, levels=quantiles.levels["q"]), checks=())

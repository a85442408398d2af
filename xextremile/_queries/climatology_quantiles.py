"""This query gives the quantiles of the training outcomes at each new sample's time of year."""

from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.engine import answer_units
from ..core.engine.distances import NewCurves
from ..core.engine.estimator_protocol import Estimator
from ..core.engine.fit_context import CurveBlock, Fit
from ..core.options import Levels
from ..core.scoring import climatologies
from . import quantile
from .query import Query
from .request import Request


def evaluate(estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels) -> Floats:
    def invert(queries: CurveBlock, rows: slice) -> Floats:
        shape = (*fit.batch.responses.shape, queries.count, len(levels))
        distribution = climatologies.find_climatology(fit, None, queries.time_of_year).distribution
        return distribution.quantile(np.broadcast_to(levels, shape))

    return answer_units.round_to_outcomes(fit, new.map(fit, invert))


def climatology_query(request: Request, q: Any) -> Query:
    quantiles = quantile.levels_query(request, q)
    return quantiles._replace(evaluate=partial(evaluate, levels=quantiles.levels["q"]), checks=())

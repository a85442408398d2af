"""This query gives the quantiles of the training outcomes at each new sample's time of year."""

from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.engine.context import Fit, Queries
from ..core.engine.distances import NewCurves
from ..core.engine.protocol import Estimator
from ..core.options import Levels
from ..core.pipelines import answers, climatologies
from . import quantile
from .query import Query
from .request import Request


def evaluate(estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels) -> Floats:
    def invert(queries: Queries, rows: slice) -> Floats:
        shape = (*fit.batch.responses.shape, queries.count, len(levels))
        law = climatologies.of(fit, None, queries.time_of_year).law
        return law.quantile(np.broadcast_to(levels, shape))

    return answers.as_outcomes(fit, new.map(fit, invert))


def query(request: Request, q: Any) -> Query:
    of_quantiles = quantile.at_levels(request, q)
    return of_quantiles._replace(
        evaluate=partial(evaluate, levels=of_quantiles.levels["q"]), checks=()
    )

"""This query gives new curves with their gaps filled."""

from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Floats
from ..core.engine.distances import NewCurves
from ..core.engine.estimator_protocol import Estimator
from ..core.engine.fit_context import Fit
from .query import CURVES, Query
from .request import POINT, Request

MOMENT = "xextremile_moment"  # A filled value, and then its standard deviation.


def evaluate(estimator: Estimator, fit: Fit, new: NewCurves) -> Floats:
    assert new.unscaled is not None
    variances = np.zeros(new.unscaled.shape) if new.variances is None else new.variances
    moments = np.stack([new.unscaled, np.sqrt(variances)], axis=2)
    moments = np.where(fit.batch.scaling.present[:, None, None], moments, np.nan)
    return moments[:, None].repeat(fit.batch.responses.shape[1], axis=1)


def query(request: Request) -> Query:
    state = request.state

    def label(values: xr.Variable) -> Any:
        filled = request.split_by_predictor(
            values, "curves", lambda entry: state.attrs(entry.variable)
        )
        curves = [entry.name for entry in state.layout.given if entry.grid]
        return filled[curves] if state.layout.is_dataset else filled

    sizes = {MOMENT: 2, POINT: state.schema.settings.features.size}
    return Query(evaluate, sizes, label, needs=(CURVES,))

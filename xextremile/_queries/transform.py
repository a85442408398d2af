"""This query gives the scores of new curves on each curve's own principal components."""

from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Floats
from ..core.engine import fpca
from ..core.engine.distances import NewCurves
from ..core.engine.estimator_protocol import Estimator
from ..core.engine.fit_context import Fit
from .query import CURVES, Query
from .request import Request

_CURVE = "xextremile_curve"


def evaluate(estimator: Estimator, fit: Fit, new: NewCurves) -> Floats:
    assert new.unscaled is not None
    features = fit.settings.features
    scores = []
    for number in features.curves:
        alone = fit if features.is_one_curve else fpca.decompose_one_curve(fit, number)
        curves = alone.batch.scaling.apply(new.unscaled[..., features.columns[number]])
        scores.append(fpca.project_curves(alone, curves) * (alone["eigenvalues"] > 0)[:, None])
    return np.stack(scores, axis=2)[:, None].repeat(fit.batch.responses.shape[1], axis=1)


def query(request: Request) -> Query:
    state = request.state
    settings = request.state.schema.settings
    component = state.component_dim

    def label(values: xr.Variable) -> Any:
        scores = request.labelled(values, "scores", {"long_name": "principal component scores"})
        scores = scores.assign_coords({component: state.dataset[component].variable})
        cells = [dim for dim in request.dims if dim in state.layout.cell]
        scores = scores.transpose(_CURVE, ..., component, *cells)
        parts = {state.layout.inputs[i].name: scores[i] for i in settings.features.curves}
        return xr.Dataset(parts) if state.layout.is_dataset else parts[None]

    sizes = {_CURVE: len(settings.features.curves), component: settings.n_scores}
    return Query(evaluate, sizes, label, needs=(CURVES,))

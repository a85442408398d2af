"""The standard errors of the derivative."""

import numpy as np

from ....arrays import Floats
from ....engine.fit_context import CurveBlock
from ....options import Levels
from .model import AutoModel


def slope_errors(model: AutoModel, queries: CurveBlock, levels: Levels) -> Floats:
    """Return the standard errors of `AutoModel.slopes`. The branches' add, as they share data."""
    points = model.points(queries)
    moments = model.moments(queries)
    errors = np.zeros((*moments.shape[2:], len(levels), points.shape[2]))
    for branch, posterior, (mean, scale), (mean_gain, scale_gain) in zip(
        model.branches,
        model.posteriors,
        moments,
        model.gains(queries, moments, levels),
        strict=True,
    ):
        parameters = branch.parameters
        each = [posterior.slope_variances(points[:, [q]]) for q in range(queries.count)]
        mean_variances = np.stack(each, axis=2) * parameters["slope_unit"][..., None, None]

        mean_slopes = branch.mean_slopes(points)
        log_scale_variances = np.zeros(mean_variances.shape)
        for term in np.eye(parameters["scale_variance"].shape[2]):
            factors = term * np.sqrt(parameters["scale_variance"])
            log_scale_variances += branch.term_slopes(points, mean, mean_slopes, factors) ** 2

        log_scale_gain = scale_gain * scale[..., None]
        variances = mean_gain[..., None] ** 2 * mean_variances[:, :, :, None]
        variances += log_scale_gain[..., None] ** 2 * log_scale_variances[:, :, :, None]
        errors += np.sqrt(variances)
    return model.arrange_slopes(errors)

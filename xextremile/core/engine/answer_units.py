"""This module prepares new curves for a fit, and brings its answers back to the units of y."""

from typing import Any

import numpy as np

from ..arrays import Arrays, Flags, Floats
from ..curves.fill_values import FILL_SIZE
from ..distributions import bounds, rounding
from ..distributions.quantile_functions import Distribution
from . import fpca
from .distances import NewCurves
from .estimator_protocol import Estimator
from .fit_context import CurveBlock, Fit
from .fit_inputs import read_inputs
from .pipelines import Regression, blank, place
from .screening import find_reasons

_ULPS = 8 * np.finfo(float).eps  # What standardising a value and undoing that can change.


def prepare(
    fit: Fit, points: Any, time_of_year: Floats | None = None, network: Floats | None = None
) -> tuple[NewCurves, Flags]:
    """Fill and scale new (set, query, point) values as in training, and say which are usable."""
    features = fit.settings.features
    scaling = fit.batch.scaling
    points = np.ascontiguousarray(points[fit.batch.sets], dtype=float)
    usable = np.ones(points.shape[:2], dtype=bool)
    variances = None
    for s in np.flatnonzero(~(np.abs(points) < FILL_SIZE).all(axis=(1, 2))):
        present = scaling.present[s]
        usable[s] = find_reasons(points[s], present, fit.settings) == 0
        points[s, ~usable[s]] = scaling.mean[s]
        if fit.batch.fillers:
            variances = np.zeros(points.shape) if variances is None else variances
            points[s], variances[s] = fit.batch.fillers[s].fill(points[s])
        points[s] = features.fill(points[s], present)
    curves, covariates = fit.batch.split(scaling.apply(points))
    times = None if time_of_year is None else np.broadcast_to(time_of_year, usable.shape)
    network = None if network is None else network[fit.batch.sets]
    return NewCurves(curves, covariates, points, variances, times, network), usable


def restore_y_units(fit: Fit, values: Floats) -> Floats:
    """Convert standardised (set, response, query, any) values to y's units, within its bounds."""
    result = fit.batch.unstandardise(values)
    if np.isnan(fit.bounds).all():
        return result
    # A value on a bound must be that bound, whatever the change of units rounds to.
    standard = fit.standard_bounds[:, :, None, None]
    plain = fit.bounds[:, :, None, None]
    is_constant = fit.batch.y_scale[..., None] == 0
    result = np.where((values <= standard[..., 0]) & ~is_constant, plain[..., 0], result)
    result = np.where((values >= standard[..., 1]) & ~is_constant, plain[..., 1], result)
    return bounds.clip(result, fit.bounds)


def round_to_outcomes(fit: Fit, values: Floats) -> Floats:
    """Convert values to y's units and round them to its resolution, so that they can occur."""
    return bounds.clip(
        rounding.read_resolution(fit.found, fit.batch.raw_y).rounded(restore_y_units(fit, values)),
        fit.bounds,
    )


def distribution(estimator: Estimator, fit: Fit, queries: CurveBlock) -> Distribution:
    return estimator.distribution(fit, queries).clip_to(fit.standard_bounds)


def probability(
    fit: Fit, distribution: Distribution, at: Floats, *, strictly: bool = False
) -> Floats:
    """Return the probability that y is at most `at`, or `strictly` below it.

    `at` is in the units of y.
    """
    batch = fit.batch
    slack = _ULPS * (
        np.abs(np.nan_to_num(at, posinf=0, neginf=0)) + np.abs(batch.y_centre[..., None])
    )
    resolution = rounding.read_resolution(fit.found, batch.raw_y)
    found = distribution.cdf(
        batch.standardised(resolution.edge(at - slack if strictly else at + slack, strictly))
    )
    found = np.where(at < fit["lower_bound"][..., None, None], 0, found)
    centre = batch.y_centre[..., None]
    if_constant = at > centre if strictly else at >= centre
    found = np.where(batch.y_scale[..., None] > 0, found, if_constant)
    return np.where(np.isnan(at), np.nan, found)


def category_chances(up_to_edges: Floats) -> Floats:
    """Turn the chances up to each edge into chances of categories.

    A value on an edge belongs to the category below it.
    """
    return np.diff(up_to_edges, prepend=0, append=1).clip(0)


def components(regression: Regression, block: Arrays) -> Arrays:
    """Return the FPCA of a model of one curve, from its stored scores."""
    inputs = read_inputs(block, regression.settings)
    sizes = regression.axis_sizes(inputs.y.shape[2])
    results = blank(fpca.DESCRIPTION, inputs.y.shape[:2], sizes)
    for fit in regression.restore(block):
        place(results, fit.batch, fpca.describe(fit), fpca.DESCRIPTION)
    return results

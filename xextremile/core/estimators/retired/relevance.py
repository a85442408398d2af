"""How much each of several predictors matters to the mean.

y is taken as the sum of Gaussian processes, a few for each predictor, and noise. Their variances
maximise a penalised marginal likelihood. A fixed number of multiplicative steps, in place of an
optimiser with tolerances, makes the result the same for any order or units of the predictors.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Arrays, Flags, Floats, Ints, divide, evenly_spaced
from ...engine import distances
from ...engine.context import Fit
from ...engine.stages import Field
from . import branches, views

_EACH = ("predictor",)
FIELDS = {
    "mean_importance": Field("share of y's variance that it explains", _EACH, is_diagnostic=True),
    "scale_importance": Field("share of the scale's model that uses it", _EACH, is_diagnostic=True),
    "predictor_weight": Field("weight in distances and components", _EACH),
    "is_trend": Field("whether it has an unpenalised linear term", _EACH, np.int32),
}

_MOST_SAMPLES = 300  # Each step inverts a matrix of this side.
_STEPS = 30  # More changed no held-out score.
_STEP_POWER = 0.7  # A half always gains likelihood. More gets there sooner.
_DAMPING = 10.0  # This and the width are those of `auto`'s most useful kernels.
_CURVE_WIDTH = 4.0
_COVARIATE_WIDTH = 2.0  # A length scale of one standard deviation.
_COST = 2.0  # In log likelihood, for a variance as large as y's. It drives noise to zero.
_COST_OF_BENDING = 8.0  # A slow bend could stand in for a trend, and would not carry it forward.
_LEAST_NOISE = 1e-6  # Keeps the covariance invertible.
# A covariate that the processes shrink by less than a third, as when its t statistic is over 1.7,
# is not shrunk at all.
_KEPT_IF_OVER = 2 / 3
# Nor is one whose squared t statistic alone is over this. A curve that shares its trend could
# otherwise take half of it, and would not carry that half forward.
_CLEAR_ALONE = 4.0
_LEAST_WEIGHT = 1e-3  # Of the greatest: no predictor vanishes, for the scale may need it.
_UNSEEN_WEIGHT = 0.05  # What a subset of the samples could have missed.


class Relevance(NamedTuple):
    """For cells that are each a set with one response. All are (set, predictor)."""

    mean_importance: Floats
    predictor_weight: Floats  # They sum to one.
    is_trend: Flags


class _Process(NamedTuple):
    predictor: int  # -1 for noise.
    kernel: Floats  # (set, sample, sample)
    cost: float = 0.0
    is_slope: bool = False


def _centred(kernel: Floats) -> Floats:
    kernel = kernel - kernel.mean(axis=1, keepdims=True)
    kernel = kernel - kernel.mean(axis=2, keepdims=True)
    variance = np.trace(kernel, axis1=1, axis2=2)[:, None, None] / kernel.shape[1]
    return divide(kernel, variance * (variance > 1e-12))


def _processes(fit: Fit, rows: Ints) -> list[_Process]:
    batch, features = fit.batch, fit.settings.features
    points = np.take_along_axis(batch.points(batch.curves, batch.covariates), rows[..., None], 1)
    damped = {own.start: np.exp(_DAMPING * (along - 1)) for own, along in views.progress(fit)}
    found = []
    for j, (predictor, own) in enumerate(zip(features.predictors, features.columns, strict=True)):
        x = np.ascontiguousarray(points[..., own])
        found.append(_Process(j, _centred(x @ x.mT), _COST, is_slope=not predictor.is_curve))
        if not predictor.n_categories:
            width = _CURVE_WIDTH if predictor.is_curve else _COVARIATE_WIDTH
            radial = _centred(np.exp(distances.between(x, x) / -width))
            found.append(_Process(j, radial, _COST if predictor.is_curve else _COST_OF_BENDING))
        if own.start in damped:
            late = x * damped[own.start][:, None]
            found.append(_Process(j, _centred(late @ late.mT), _COST))
    if not batch.holdout.is_independent:
        found.append(_Process(-1, batch.holdout.closeness(rows)))
    return [*found, _Process(-1, np.broadcast_to(np.eye(rows.shape[1]), found[0].kernel.shape))]


class _Variances(NamedTuple):
    """All lead with (set, process)."""

    values: Floats
    freedom: Floats  # The degrees of freedom that each process uses.
    fitted: Floats  # Its part of the fit, at each sample.


def _maximise(kernels: Floats, costs: Floats, y: Floats) -> _Variances:
    """For (set, process, sample, sample) kernels, the last of them noise, and (set, sample) y."""
    n_sets, n_processes, n, _ = kernels.shape
    flat = kernels.reshape(n_sets, n_processes, n * n)
    variances = np.full((n_sets, n_processes), 0.5 / n_processes)
    variances[:, -1] = 0.5
    for _ in range(_STEPS):
        covariance = (variances[:, None] @ flat).reshape(n_sets, n, n)
        inverse = np.linalg.inv(covariance + 1)  # The one stands for the unknown mean.
        dual = inverse @ y[..., None]
        each = (kernels @ dual[:, None])[..., 0]
        # Twice the likelihood's slope along a variance is its gain less its size.
        gains = (each @ dual)[..., 0].clip(0)
        sizes = (flat @ inverse.reshape(n_sets, -1, 1))[..., 0]
        found = _Variances(variances, variances * sizes, variances[..., None] * each)
        variances = variances * divide(gains, sizes + 2 * costs) ** _STEP_POWER
        variances[:, -1] = np.maximum(variances[:, -1], _LEAST_NOISE)
    return found


def _learn(fit: Fit) -> Relevance:
    batch, predictors = fit.batch, fit.settings.features.predictors
    count = min(batch.n, _MOST_SAMPLES)
    # Evenly by the size of y. Among equal ones, such as dry days, the predictors decide.
    rows = np.lexsort((batch.remoteness, np.abs(batch.y[:, 0])))[:, evenly_spaced(count, batch.n)]
    y, processes = np.take_along_axis(batch.y[:, 0], rows, axis=1), _processes(fit, rows)
    kernels = np.stack([process.kernel for process in processes], axis=1)
    variances = _maximise(kernels, np.array([process.cost for process in processes]), y)

    owner = np.array([p.predictor for p in processes])[:, None] == np.arange(len(predictors))
    is_slope = np.array([p.is_slope for p in processes])[:, None]
    n_slopes = np.array([max(predictor.n_categories - 1, 1) for predictor in predictors])
    is_kept = variances.freedom @ (owner & is_slope) > _KEPT_IF_OVER * np.sqrt(n_slopes)
    squared_correlations = np.einsum("si,spij,sj->sp", y, kernels, y) / count**2
    worth = batch.n / batch.holdout.design_effect(batch.y)[:, 0]
    is_trend = is_kept | (worth * squared_correlations @ (owner & is_slope) > _CLEAR_ALONE)
    if count < batch.n:  # With so many samples a slope costs nothing.
        is_trend[:] = [not predictor.is_curve for predictor in predictors]

    weights = variances.values @ (owner & ~is_slope)
    weights += ~is_trend * (variances.values @ (owner & is_slope))
    floor = _LEAST_WEIGHT + _UNSEEN_WEIGHT * (1 - count / batch.n)
    weights = np.maximum(weights, floor * weights.max(axis=1, keepdims=True).clip(_LEAST_NOISE))
    return Relevance(
        mean_importance=(variances.fitted.mT @ owner).var(axis=1),
        predictor_weight=weights / weights.sum(axis=1, keepdims=True),
        is_trend=is_trend,
    )


def of_cells(fit: Fit) -> Arrays:
    """`Relevance` as (set, response, predictor) arrays. A lone curve needs none."""
    if fit.settings.features.is_one_curve:
        return {}
    shape = fit.batch.responses.shape
    n_predictors = len(fit.settings.features.predictors)
    found = {name: np.zeros((*shape, n_predictors)) for name in Relevance._fields}
    for cells in branches.one_by_one(fit, np.ones(shape, dtype=bool)):
        for name, values in _learn(branches.taken(fit, cells))._asdict().items():
            found[name][cells] = values[:, None]
    return found

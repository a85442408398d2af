"""The mean: a Gaussian process plus a constant and the covariates' slopes.

With S the covariance of y, F the fixed terms and D their prior precision, the slopes are
b = (F' S^-1 F + D)^-1 F' S^-1 y, and the samples' weights are a = S^-1 (y - F b). If P is the
matrix that takes y to a, then the errors of samples B that are left out together are
P[B, B]^-1 a[B]. So nothing is refitted.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...arrays import Floats, Ints, divide
from ...evaluation.holdout import Holdout
from .kernels import Space

_FREE = 1e-4  # The precision of a slope that is not shrunk. It keeps collinear ones finite.
_CLEAR = 3.0  # A covariate with a larger squared t statistic is not shrunk.
# Nor is one with this much alone. A curve that shares its trend could otherwise take half of it,
# and would not carry that half forward.
_CLEAR_ALONE = 4.0
_LEAST_PRIOR = 0.05  # A slope's prior variance, over that of its estimate.
_JITTER = 1e-10  # Of the anchors' kernel, so that it has a Cholesky factor.
_ROWS_AT_ONCE = 2000


class Exact:
    """S^-1, for (set, response, sample, sample) kernels and (set, response, sample) noise."""

    def __init__(self, kernel: Floats, noise: Floats) -> None:
        covariance = kernel.copy()
        np.einsum("srii->sri", covariance)[:] += noise
        self.inverse = np.linalg.inv(covariance)

    def solve(self, columns: Floats) -> Floats:
        return self.inverse @ columns

    def diagonal(self) -> Floats:
        return np.diagonal(self.inverse, axis1=2, axis2=3)

    def blocks(self, s: int, rows: Ints) -> Floats:
        """(response, block, row, row)"""
        return self.inverse[s][:, rows[..., None], rows[:, None]]

    def sample_weights(self, rest: Floats) -> Floats:
        """For (set, response, sample) values of y less the fixed terms."""
        return self.solve(rest[..., None])[..., 0]


class Anchored(NamedTuple):
    """The kernel of very many samples as R R', from their kernels with the anchors (Nystrom)."""

    space: Space
    root: Floats  # R, as (set, response, sample, anchor)
    unroot: Floats  # The inverse of the Cholesky factor among the anchors.

    @classmethod
    def of(cls, space: Space, weights: Floats, among_anchors: Floats) -> "Anchored":
        size = among_anchors.shape[2]
        jitter = _JITTER * np.trace(among_anchors, axis1=2, axis2=3)[..., None, None] + 1e-100
        unroot = _inverse_root(among_anchors + jitter * np.eye(size))
        root = np.zeros((*weights.shape[:2], space.fit.batch.n, size))
        kernels = space.weighted(weights)
        for start in range(0, space.fit.batch.n, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            for kernel, weight in kernels:
                root[:, :, rows] += (
                    weight[..., None, None] * kernel.of(space.points[:, rows])[:, None]
                )
            root[:, :, rows] = root[:, :, rows] @ unroot.mT
        return cls(space, root, unroot)


def _inverse_root(matrices: Floats) -> Floats:
    found = np.linalg.cholesky(matrices)
    for cell in np.ndindex(found.shape[:2]):
        found[cell] = linalg.lapack.dtrtri(found[cell], lower=True)[0]
    return found


class LowRank:
    """The same as `Exact`, by Woodbury's identity: S^-1 = 1 / noise - U U'."""

    def __init__(self, kernel: Anchored, noise: Floats) -> None:
        self.kernel, self.noise = kernel, noise[..., None]
        scaled = kernel.root / np.sqrt(self.noise)
        self.inner = _inverse_root(scaled.mT @ scaled + np.eye(scaled.shape[3]))
        self.u = scaled @ self.inner.mT
        self.u /= np.sqrt(self.noise)

    def solve(self, columns: Floats) -> Floats:
        return columns / self.noise - self.u @ (self.u.mT @ columns)

    def diagonal(self) -> Floats:
        return 1 / self.noise[..., 0] - np.vecdot(self.u, self.u)

    def blocks(self, s: int, rows: Ints) -> Floats:
        u = self.u[s][:, rows]
        return np.eye(rows.shape[1]) / self.noise[s][:, rows] - u @ u.mT

    def sample_weights(self, rest: Floats) -> Floats:
        found, anchors = np.zeros(rest.shape), self.kernel.space.anchors[:, None]
        of_anchors = rest[:, :, None] @ self.u @ self.inner @ self.kernel.unroot
        np.put_along_axis(found, anchors, of_anchors[:, :, 0], axis=2)
        return found


class Mean(NamedTuple):
    """All lead with (set, response)."""

    sample_weights: Floats
    slopes: Floats
    precisions: Floats  # The slopes' prior ones.
    held_out: Floats
    unit: Floats  # The variance of y for each unit of the covariance.
    freedom: Floats  # The degrees of freedom that the fit uses.


def _precisions(space: Space, y: Floats, information: Floats, pull: Floats, unit: Floats) -> Floats:
    """(set, response, term): a covariate is shrunk as far as it fails to prove itself."""
    features, batch = space.fit.settings.features, space.fit.batch
    found = np.full(pull[..., 0].shape, _FREE)
    found[..., 0] = 0
    if not features.n_covariate_points:
        return found
    covariance = np.linalg.inv(information + found[..., None] * np.eye(pull.shape[2]))
    slopes, worth = covariance @ pull, batch.n / batch.holdout.design_effect(y)[..., 0]
    for number in range(len(features.curves), len(features.predictors)):
        points, first = features.columns[number], features.n_curve_points - 1
        own = slice(points.start - first, points.stop - first)
        count = max(features.predictors[number].n_categories - 1, 1)
        certainty = np.linalg.inv(covariance[..., own, own])
        t_squared = divide(
            (slopes[:, :, own].mT @ certainty @ slopes[:, :, own])[..., 0, 0], count * unit
        )
        alone = worth * np.sum((y @ space.points[..., points] / batch.n) ** 2, axis=-1)
        precision = (
            np.trace(certainty, axis1=2, axis2=3) / count / np.maximum(t_squared - 1, _LEAST_PRIOR)
        )
        found[..., own] += np.where((t_squared > _CLEAR) | (alone > _CLEAR_ALONE), 0, precision)[
            ..., None
        ]
    return found


def _errors(
    holdout: Holdout, solver: Exact | LowRank, dual: Floats, left: Floats, right: Floats
) -> Floats:
    """Of dependent samples. P is the solver's matrix less left @ right'."""
    errors = np.empty(dual.shape)
    for s in range(len(dual)):
        for rows, is_query in holdout.blocks(s, dual.shape[2]):
            block = solver.blocks(s, rows) - left[s][:, rows] @ right[s][:, rows].mT
            found = np.linalg.solve(block, dual[s][:, rows, None])[..., 0]
            errors[s][:, rows[is_query]] = found[:, is_query]
    return errors


def fit(space: Space, kernel: Floats | Anchored, noise: Floats, y: Floats) -> Mean:
    """For standardised (set, response, sample) values of y, and their noise."""
    solver = LowRank(kernel, noise) if isinstance(kernel, Anchored) else Exact(kernel, noise)
    batch, fixed = space.fit.batch, space.fixed_terms(space.points)[:, None]
    across, solved = solver.solve(fixed), solver.solve(y[..., None])
    information, pull = fixed.mT @ across, across.mT @ y[..., None]
    identity = np.eye(fixed.shape[3])

    explained = pull.mT @ np.linalg.solve(information + _FREE * identity, pull)
    unit = (np.vecdot(y, solved[..., 0]) - explained[..., 0, 0]).clip(0) / (batch.n - len(identity))
    precisions = _precisions(
        space, y, information, pull, unit * batch.holdout.design_effect(y)[..., 0]
    )
    covariance = np.linalg.inv(information + precisions[..., None] * identity)
    slopes = covariance @ pull

    dual, left = (solved - across @ slopes)[..., 0], across @ covariance
    diagonal = solver.diagonal() - np.vecdot(left, across)
    if batch.holdout.is_independent:
        errors = dual / diagonal
    else:
        errors = _errors(batch.holdout, solver, dual, left, across)
    return Mean(
        sample_weights=solver.sample_weights(y - (fixed @ slopes)[..., 0]),
        slopes=slopes[..., 0],
        precisions=precisions,
        held_out=y - errors,
        unit=unit,
        freedom=np.sum(1 - noise * diagonal, axis=-1),
    )

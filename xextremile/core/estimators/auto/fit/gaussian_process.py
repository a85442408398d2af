"""The mean: a Gaussian process plus a constant and the covariates' slopes.

With S the covariance of y, F the fixed terms and D their prior precision, the slopes are
b = (F' S^-1 F + D)^-1 F' S^-1 y, and the samples' weights are a = S^-1 (y - F b). If P is the
matrix that takes y to a, then the errors of samples B that are left out together are
P[B, B]^-1 a[B]. So nothing is refitted.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ....arrays import Floats, Ints, divide
from ....engine.holdout import Holdout
from ..answer.input_space import InputSpace
from . import tuning

_FREE = 1e-4  # The precision of a slope that is not shrunk. It keeps collinear ones finite.
_JITTER = 1e-10  # Of the inducing points' kernel, so that it has a Cholesky factor.
_ROWS_AT_ONCE = 2000


class Exact:
    """The inverse S^-1, for (set, response, sample, sample) kernels and noise for each sample."""

    def __init__(self, kernel: Floats, noise: Floats) -> None:
        covariance = kernel.copy()
        np.einsum("srii->sri", covariance)[:] += noise
        self.inverse = np.linalg.inv(covariance)

    def solve(self, columns: Floats) -> Floats:
        return self.inverse @ columns

    def diagonal(self) -> Floats:
        return np.diagonal(self.inverse, axis1=2, axis2=3)

    def blocks(self, s: int, rows: Ints) -> Floats:
        """Return blocks on the diagonal of S^-1, as (response, block, row, row)."""
        return self.inverse[s][:, rows[..., None], rows[:, None]]

    def sample_weights(self, rest: Floats) -> Floats:
        """Return the weights a, from (set, response, sample) values of y less the fixed terms."""
        return self.solve(rest[..., None])[..., 0]


class Nystrom(NamedTuple):
    """The kernel of very many samples as R R', from kernels with the inducing points."""

    space: InputSpace
    root: Floats  # R, as (set, response, sample, inducing point)
    unroot: Floats  # The inverse of the Cholesky factor among the inducing points.

    @classmethod
    def approximate(cls, space: InputSpace, weights: Floats, among_inducing: Floats) -> "Nystrom":
        size = among_inducing.shape[2]
        jitter = _JITTER * np.trace(among_inducing, axis1=2, axis2=3)[..., None, None] + 1e-100
        unroot = _inverse_root(among_inducing + jitter * np.eye(size))
        root = np.zeros((*weights.shape[:2], space.fit.batch.n, size))
        kernels = space.weighted(weights)
        for start in range(0, space.fit.batch.n, _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            for kernel, weight in kernels:
                root[:, :, rows] += (
                    weight[..., None, None] * kernel.evaluate(space.points[:, rows])[:, None]
                )
            root[:, :, rows] = root[:, :, rows] @ unroot.mT
        return cls(space, root, unroot)


def _inverse_root(matrices: Floats) -> Floats:
    factors = np.linalg.cholesky(matrices)
    for cell in np.ndindex(factors.shape[:2]):
        factors[cell] = linalg.lapack.dtrtri(factors[cell], lower=True)[0]
    return factors


class LowRank:
    """The inverse S^-1 of a Nystrom kernel, by Woodbury's identity: S^-1 = 1 / noise - U U'."""

    def __init__(self, kernel: Nystrom, noise: Floats) -> None:
        self.kernel = kernel
        self.noise = noise[..., None]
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
        weights = np.zeros(rest.shape)
        inducing = self.kernel.space.inducing[:, None]
        inducing_weights = rest[:, :, None] @ self.u @ self.inner @ self.kernel.unroot
        np.put_along_axis(weights, inducing, inducing_weights[:, :, 0], axis=2)
        return weights


class Solution(NamedTuple):
    """A fitted mean. All lead with (set, response)."""

    sample_weights: Floats
    slopes: Floats
    precisions: Floats  # The slopes' prior ones.
    slope_freedom: Floats
    fitted: Floats
    held_out: Floats
    influence: Floats  # (sample, term): the slopes are y times this.
    unit: Floats  # The variance of y for each unit of the covariance.
    freedom: Floats  # The degrees of freedom that the fit uses.


def _precisions(
    space: InputSpace, y: Floats, information: Floats, score: Floats, unit: Floats
) -> Floats:
    """Return the slopes' prior precisions, by empirical Bayes: 1 / (variance * (t^2 - 1)),
    or none.
    """
    features = space.fit.settings.features
    batch = space.fit.batch
    precisions = np.full(score[..., 0].shape, _FREE)
    precisions[..., 0] = 0
    # An effect would take over whatever was shrunk out of a covariate that goes with it.
    if not features.n_covariate_points or space.fit.settings.effect_points:
        return precisions
    covariance = np.linalg.inv(information + precisions[..., None] * np.eye(score.shape[2]))
    slopes = covariance @ score
    n_effective = batch.n / batch.holdout.design_effect(y)[..., 0]
    for number in range(len(features.curves), len(features.predictors)):
        points = features.columns[number]
        first = features.n_curve_points - 1
        terms = slice(points.start - first, points.stop - first)
        count = max(features.predictors[number].n_categories - 1, 1)
        certainty = np.linalg.inv(covariance[..., terms, terms])
        t_squared = divide(
            (slopes[:, :, terms].mT @ certainty @ slopes[:, :, terms])[..., 0, 0], count * unit
        )
        alone = n_effective * np.sum((y @ space.points[..., points] / batch.n) ** 2, axis=-1)
        mean_certainty = np.trace(certainty, axis1=2, axis2=3) / count
        precision = mean_certainty / np.maximum(t_squared - 1, tuning.LEAST_SLOPE_PRIOR)
        is_clear = alone > tuning.CLEAR_MARGINAL_T_SQUARED
        precisions[..., terms] += np.where(is_clear, 0, precision)[..., None]
    return precisions


def _errors(
    holdout: Holdout, solver: Exact | LowRank, dual: Floats, left: Floats, right: Floats
) -> Floats:
    """Return the held-out errors of dependent samples.

    P is the solver's matrix less left @ right'.
    """
    errors = np.empty(dual.shape)
    for s in range(len(dual)):
        for rows, is_query in holdout.blocks(s, dual.shape[2]):
            block = solver.blocks(s, rows) - left[s][:, rows] @ right[s][:, rows].mT
            of_block = np.linalg.solve(block, dual[s][:, rows, None])[..., 0]
            errors[s][:, rows[is_query]] = of_block[:, is_query]
    return errors


def solve(space: InputSpace, kernel: Floats | Nystrom, noise: Floats, y: Floats) -> Solution:
    """Fit the mean to standardised (set, response, sample) values of y, and their noise."""
    solver = LowRank(kernel, noise) if isinstance(kernel, Nystrom) else Exact(kernel, noise)
    batch = space.fit.batch
    fixed = space.fixed_terms(space.points)[:, None]
    across = solver.solve(fixed)
    solved = solver.solve(y[..., None])
    information = fixed.mT @ across
    score = across.mT @ y[..., None]
    identity = np.eye(fixed.shape[3])

    explained = score.mT @ np.linalg.solve(information + _FREE * identity, score)
    unit = (np.vecdot(y, solved[..., 0]) - explained[..., 0, 0]).clip(0) / (batch.n - len(identity))
    precisions = _precisions(
        space, y, information, score, unit * batch.holdout.design_effect(y)[..., 0]
    )
    covariance = np.linalg.inv(information + precisions[..., None] * identity)
    slopes = covariance @ score

    dual = (solved - across @ slopes)[..., 0]
    left = across @ covariance
    diagonal = solver.diagonal() - np.vecdot(left, across)
    if batch.holdout.is_independent:
        errors = dual / diagonal
    else:
        errors = _errors(batch.holdout, solver, dual, left, across)
    return Solution(
        sample_weights=solver.sample_weights(y - (fixed @ slopes)[..., 0]),
        slopes=slopes[..., 0],
        precisions=precisions,
        slope_freedom=1 - precisions * np.diagonal(covariance, axis1=2, axis2=3),
        fitted=y - noise * dual,
        held_out=y - errors,
        influence=left,
        unit=unit,
        freedom=np.sum(1 - noise * diagonal, axis=-1),
    )

"""The eigenvectors of a kernel, from which ridge regression follows for every penalty at once.

The constant and the covariates are never penalised. They are taken out of the kernel, and put in
front of its eigenvectors.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, divide, evenly_spaced
from ...engine import distances
from ...engine.fit_context import CurveBlock, Fit
from . import views

_MOST_EXACT = 400  # With more samples, a kernel is taken only at some anchors (Nystrom's method).
_N_ANCHORS = 200
_NEGLIGIBLE = 1e-12  # Of the largest eigenvalue.


class Kernel(NamedTuple):
    damping: float = 0.0  # See `views.damped`.
    evening: float = 0.0  # See `views.evened`.
    width: float | None = None  # h in exp(-d^2 / h); None for the linear kernel.


class Basis(NamedTuple):
    """Functions of a curve: the kernel at some anchors, or else the view's own points."""

    view: views.View
    width: float | None
    anchors: Floats | None  # (set, anchor, any), in the view.

    def of(self, curves: Floats) -> Floats:
        seen = self.view.of(curves)
        if self.anchors is None:
            return seen
        if self.width is None:
            return seen @ self.anchors.mT
        return np.exp(distances.pairwise_distances(seen, self.anchors) / -self.width)

    def with_itself(self, curves: Floats) -> Floats:
        seen = self.view.of(curves)
        return np.vecdot(seen, seen) if self.width is None else np.ones(curves.shape[:2])

    def slopes(self, curves: Floats, coefficients: Floats) -> Floats:
        """Of (set, response, function) sums, as (set, response, query, point)."""
        slopes = coefficients[:, :, None]
        if self.anchors is not None and self.width is not None:
            terms = slopes * self.of(curves)[:, None]
            pull = terms.sum(axis=-1, keepdims=True) * self.view.of(curves)[:, None]
            slopes = (terms @ self.anchors[:, None] - pull) * (2 / self.width)
        elif self.anchors is not None:
            slopes = slopes @ self.anchors[:, None]
        flat = self.view.back(slopes.reshape(len(slopes), -1, slopes.shape[-1]))
        found = flat.reshape(*slopes.shape[:3], -1)
        return np.broadcast_to(found, (*slopes.shape[:2], curves.shape[1], found.shape[-1]))


class Spectrum(NamedTuple):
    """`extend` carries the eigenvectors from the training curves to new ones."""

    vectors: Floats  # (set, sample, vector): orthonormal or zero, the fixed terms first.
    values: Floats  # (set, 1, vector), without the fixed terms. They sum to the number of samples.
    basis: Basis
    of_basis: Floats  # (set, function, vector): the vectors as sums of the basis functions
    of_fixed: Floats  # (set, fixed term, vector): and of the fixed terms.
    size: Floats  # (set, 1, 1): what the kernel was divided by.
    between_fixed: Floats | None  # Q'KQ for the fixed terms Q, if the kernel is exact.

    def extend(self, fit: Fit, queries: CurveBlock) -> Floats:
        fixed = fixed_terms(fit, queries.design)
        rest = self.basis.of(queries.curves) @ self.of_basis + fixed @ self.of_fixed
        return np.concatenate([fixed, rest], axis=-1)

    def unseen(self, fit: Fit, queries: CurveBlock, extended: Floats) -> Floats:
        """(set, query): the prior variance in the directions that no training curve has."""
        if self.between_fixed is None:
            return np.zeros(extended.shape[:2])
        fixed, n_fixed = fixed_terms(fit, queries.design), self.of_fixed.shape[1]
        across = self.basis.of(queries.curves) @ self.vectors[..., :n_fixed]
        whole = self.basis.with_itself(queries.curves) + np.vecdot(
            fixed, fixed @ self.between_fixed - 2 * across
        )
        seen = np.sum(extended[..., n_fixed:] ** 2 * self.values, axis=-1)
        return np.maximum(divide(whole, self.size[..., 0]) - seen, 0)


def fixed_terms(fit: Fit, design: Floats) -> Floats:
    """Orthonormal at the training samples."""
    return design[..., : 1 + fit.n_covariates] / np.sqrt(fit.batch.n)


def _eigen(matrix: Floats, size: Floats) -> tuple[Floats, Floats]:
    """Values (set, 1, vector) and vectors, both zero where the value is only rounding."""
    values, vectors = np.linalg.eigh(matrix)
    real = values[:, None] > _NEGLIGIBLE * size
    return values[:, None] * real, vectors * real


def _trace(matrix: Floats) -> Floats:
    return np.trace(matrix, axis1=1, axis2=2)[:, None, None]


def _basis(fit: Fit, kernel: Kernel) -> Basis:
    view = (
        views.evened(fit, kernel.evening) if kernel.evening else views.damped(fit, kernel.damping)
    )
    seen, n = view.of(fit.batch.curves), fit.batch.n
    if kernel.width is None and seen.shape[2] < min(n, _MOST_EXACT):
        return Basis(view, None, None)
    if n > _MOST_EXACT:
        # Evenly by their distance from the mean, whatever the order of the samples.
        picks = evenly_spaced(_N_ANCHORS, n)
        order = np.argsort(fit.batch.remoteness, kind="stable")
        seen = np.take_along_axis(seen, order[:, picks, None], axis=1)
    return Basis(view, kernel.width, seen)


def decompose(fit: Fit, kernel: Kernel) -> Spectrum:
    basis, fixed, n = _basis(fit, kernel), fixed_terms(fit, fit.design), fit.batch.n
    functions = basis.of(fit.batch.curves)
    along_fixed = fixed.mT @ functions
    rest = functions - fixed @ along_fixed
    between_fixed = None
    if basis.anchors is not None and n <= _MOST_EXACT:
        between_fixed = along_fixed @ fixed
        values, vectors = _eigen(rest - rest @ fixed @ fixed.mT, _trace(functions))
        # Rounding mixes the fixed terms into vectors with tiny values. Dividing would magnify that.
        vectors -= fixed @ (fixed.mT @ vectors)
        of_basis = divide(vectors, values)
    else:
        whitening = np.eye(functions.shape[2])[None]
        if basis.anchors is not None:
            among_anchors = basis._replace(view=views.View(np.ones(1))).of(basis.anchors)
            values, vectors = _eigen(among_anchors, _trace(among_anchors) * 1e3)
            whitening = divide(vectors, np.sqrt(values))
            rest = rest @ whitening
        values, vectors = _eigen(rest.mT @ rest, np.full((len(rest), 1, 1), n))
        vectors = divide(vectors, np.sqrt(values))
        of_basis, vectors = whitening @ vectors, rest @ vectors
    size = values.sum(axis=-1, keepdims=True) / n
    return Spectrum(
        vectors=np.concatenate([fixed, vectors], axis=-1),
        values=divide(values, size),
        basis=basis,
        of_basis=of_basis,
        of_fixed=-along_fixed @ of_basis,
        size=size,
        between_fixed=between_fixed,
    )

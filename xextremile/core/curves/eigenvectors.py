"""Eigenvectors that are the same on every machine.

LAPACK may give any sign, and any axes where eigenvalues are equal, as they are for equally common
categories. A saved model finds its axes again when it is opened, so they must follow from the data.
"""

import numpy as np

from ..arrays import Floats

_TIED = 1e-8  # Of an eigenvalue. A smaller gap leaves the axes to rounding.
_NEGLIGIBLE = 1e-12  # Of the largest eigenvalue. Callers drop the vectors below it.
_NO_LOADING = 1e-6  # Of the largest: far above rounding.


def fix_signs(vectors: Floats) -> Floats:
    """Make each of some (set, point, vector) vectors positive at the first point it loads on."""
    sizes = np.abs(vectors)
    first = np.argmax(sizes > _NO_LOADING * sizes.max(axis=1, keepdims=True), axis=1)
    return vectors * np.sign(np.take_along_axis(vectors, first[:, None], axis=1))


def decompose(products: Floats, rows: Floats | None = None) -> tuple[Floats, Floats]:
    """Do `eigh` on a stack, and turn tied axes towards the points in their order.

    The products are between points, or else between these (set, sample, point) `rows`.
    """
    values, vectors = np.linalg.eigh(products)
    is_tied = np.diff(values) < _TIED * values[:, 1:]  # With the next one.
    is_tied &= values[:, 1:] > _NEGLIGIBLE * values[:, -1:]
    for s in np.flatnonzero(is_tied.any(axis=1)):
        edges = np.flatnonzero(np.diff(is_tied[s], prepend=False, append=False))
        for first, last in edges.reshape(-1, 2):
            tied = vectors[s, :, first : last + 1]
            loadings = tied if rows is None else rows[s].T @ tied
            tied[:] = tied @ _rotation(loadings)[:, ::-1]  # The last vector leads.
    return values, vectors


def _rotation(loadings: Floats) -> Floats:
    """Do Gram-Schmidt on the (point, axis) rows, passing over those that add nothing."""
    rest = loadings.copy()
    axes = []
    for _ in range(loadings.shape[1]):
        sizes = np.linalg.norm(rest, axis=1)
        point = np.argmax(sizes > _NO_LOADING * sizes.max())
        axis = rest[point] / sizes[point]
        rest -= np.outer(rest @ axis, axis)
        axes.append(axis)
    return np.transpose(axes)

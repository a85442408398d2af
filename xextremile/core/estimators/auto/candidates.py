"""Each view's kernel, and how well it explains y.

Most of that work does not depend on y, so it is done once for y and for its fourth root.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Ints, divide
from ...distributions import warps
from . import evidence
from .kernels import Space


class Candidates(NamedTuple):
    """The views that some set of a batch can use."""

    numbers: Ints
    kernels: Floats  # (set, candidate, anchor, anchor)
    factors: Floats  # (set, candidate): see `evidence.unit_factors`.
    evidence: Floats  # (set, response, view, penalty), for all views. NaN for those not used.

    def of_sets(self, sets: Ints) -> "Candidates":
        if len(sets) == len(self.kernels):
            return self
        return Candidates(self.numbers, self.kernels[sets], self.factors[sets], self.evidence[sets])


def standardised(y: Floats) -> Floats:
    return divide(y - y.mean(axis=-1, keepdims=True), y.std(axis=-1, keepdims=True))


def _usable_views(space: Space) -> Flags:
    """(set, view). Only a skewed curve is also seen through its root."""
    is_bent = np.abs(space.fit["root_bend"]) > warps.NO_BEND
    usable = np.zeros((len(is_bent), len(space.views)), dtype=bool)
    for v, (predictor, view) in enumerate(space.views):
        if len(space.lens(predictor).curve.along) > 1 or view.kind == "faded":
            usable[:, v] = is_bent[:, predictor] if view.is_rooted else True
    return usable


def tried(space: Space, outcomes: list[Floats]) -> list[Candidates]:
    """For each of some (set, response, sample) forms of y."""
    y = standardised(np.concatenate(outcomes, axis=1))
    usable, size = _usable_views(space), space.anchors.shape[1]
    numbers = np.flatnonzero(usable.any(axis=0))
    kernels = np.empty((len(y), len(numbers), size, size))
    for place, number in enumerate(numbers):
        kernels[:, place] = space.kernel(number).among_anchors()
    factors = evidence.unit_factors(space, kernels) * usable[:, numbers]

    found = np.full((*y.shape[:2], len(space.views), len(evidence.POWERS)), np.nan)
    for sets, hands in evidence.hands(space, kernels, y) if numbers.size else ():
        own = evidence.likelihoods(hands, factors[sets])
        found[sets, :, numbers] = np.where(factors[sets, None, :, None] > 0, own, np.nan)
    each = np.split(found, len(outcomes), axis=1)
    return [Candidates(numbers, kernels, factors, own) for own in each]

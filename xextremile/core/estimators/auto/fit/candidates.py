"""Each view's kernel, and how well it explains y.

Most of that work does not depend on y, so it is done once for y and for its fourth root.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, Ints, divide
from ....distributions import fourth_root
from ..answer.input_space import InputSpace
from . import evidence, tuning


class Candidates(NamedTuple):
    """The views that some set of a batch can use."""

    numbers: Ints
    kernels: Floats  # (set, candidate, inducing point, inducing point)
    factors: Floats  # (set, candidate): see `evidence.unit_factors`.
    evidence: Floats  # (set, response, view, penalty), for all views. NaN for those not used.

    def select_sets(self, sets: Ints) -> "Candidates":
        if len(sets) == len(self.kernels):
            return self
        return Candidates(self.numbers, self.kernels[sets], self.factors[sets], self.evidence[sets])


def _usable_views(space: InputSpace) -> Flags:
    """Flag the views that each set can use. Only a skewed curve is also seen through its root."""
    is_bent = np.abs(space.fit["root_bend"]) > fourth_root.NO_BEND
    usable = np.zeros((len(is_bent), len(space.views)), dtype=bool)
    for v, (predictor, view) in enumerate(space.views):
        if len(space.predictor(predictor).along) > 1 or view.kind == "faded":
            usable[:, v] = is_bent[:, predictor] if view.is_rooted else True
    return usable


def try_kernels(space: InputSpace, outcomes: list[Floats]) -> list[Candidates]:
    """Work out the kernels, and their evidence for each of some forms of y."""
    y = np.concatenate(outcomes, axis=1)
    y = divide(y - y.mean(axis=-1, keepdims=True), y.std(axis=-1, keepdims=True))
    usable = _usable_views(space)
    size = space.inducing.shape[1]
    numbers = np.flatnonzero(usable.any(axis=0))
    kernels = np.empty((len(y), len(numbers), size, size))
    for place, number in enumerate(numbers):
        space.kernel(number).write_among_inducing(kernels[:, place])
    factors = evidence.unit_factors(space, kernels) * usable[:, numbers]

    by_view = np.full((*y.shape[:2], len(space.views), len(tuning.LOG10_PENALTIES)), np.nan)
    for sets, parts in evidence.subsets(space, kernels, y) if numbers.size else ():
        ratios = evidence.log_bayes_factors(parts, factors[sets])
        by_view[sets, :, numbers] = np.where(factors[sets, None, :, None] > 0, ratios, np.nan)
    each = np.split(by_view, len(outcomes), axis=1)
    return [Candidates(numbers, kernels, factors, part) for part in each]

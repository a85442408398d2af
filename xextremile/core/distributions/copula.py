"""The Gaussian copula that makes the members of different cells go together.

A cell's held-out ranks become normal scores z of unit length. With one normal matrix W that all
cells share, its members lie at the probabilities Phi(W z). Two cells' members then correlate as
their scores do, and a cell with a whole record needs no other cell's data.
"""

import numpy as np
from scipy import special, stats

from ..arrays import Flags, Floats, divide

_VALUES_AT_ONCE = 2**20  # Of W. It bounds the memory, and changes no number.
_LEAST_MISSING = 0.05  # Of the samples. Fewer lower a correlation by under 3%.
_PENALTIES = 10.0 ** np.arange(-3, 3)  # Of the ridge regression, for each sample.


def normal_scores(values: Floats) -> Floats:
    """Turn each row's ranks into centred normal scores. NaN stays NaN."""
    # Rounded, so that ties stay ties whatever the chunks.
    ranks = stats.rankdata(values.round(9), axis=-1, nan_policy="omit")
    counts = np.sum(~np.isnan(values), axis=-1, keepdims=True)
    scores = special.ndtri(ranks / (counts + 1))
    return scores - divide(np.nansum(scores, axis=-1, keepdims=True), counts)


def _extend_record(scores: Floats, is_known: Flags, others: Floats) -> Floats:
    """Guess one cell's scores at the samples that it lacks, from (cell, sample) others.

    It is a ridge regression on the cells that have most of those samples. The cell's own held-out
    errors are added in turn, so that the guesses go with the others no more than the truth would.
    """
    is_useful = np.mean(~np.isnan(others[:, ~is_known]), axis=1) > 0.5
    if not is_useful.any():
        return np.zeros(int(np.sum(~is_known)))
    terms = np.nan_to_num(others[is_useful]).T
    own = scores[is_known]
    left, sizes, right = np.linalg.svd(terms[is_known], full_matrices=False)
    gains = sizes / (sizes**2 + _PENALTIES[:, None] * len(own))  # (penalty, axis)
    projected = own @ left
    errors = (own - (gains * sizes * projected) @ left.T) / (1 - (gains * sizes) @ left.T**2)
    best = np.argmin(np.sum(errors**2, axis=1))
    guesses = terms[~is_known] @ (right.T @ (gains[best] * projected))
    return guesses + np.resize(errors[best], len(guesses))


def complete_scores(scores: Floats, others: Floats | None) -> Floats:
    """Fill the NaN in (set, response, sample) scores, and give each row unit length.

    With zeros there, a short record would seem to go with a long one far less than it does.
    """
    completed = np.nan_to_num(scores)
    if others is not None:
        is_short = np.isnan(scores).mean(axis=-1) > _LEAST_MISSING
        others = normal_scores(others) if is_short.any() else others
        for cell in zip(*np.nonzero(is_short), strict=True):
            is_known = ~np.isnan(scores[cell])
            completed[cell][~is_known] = _extend_record(scores[cell], is_known, others)
    return divide(completed, np.linalg.norm(completed, axis=-1, keepdims=True))


def draw_probabilities(scores: Floats, members: int, seed: list[int]) -> Floats:
    """Return Phi(W z) for (set, response, sample) scores, as (set, response, member)."""
    rng = np.random.default_rng(seed)
    step = max(1, _VALUES_AT_ONCE // scores.shape[2])
    normal = np.empty((*scores.shape[:2], members))
    for start in range(0, members, step):
        shared = rng.standard_normal((min(step, members - start), scores.shape[2]))
        normal[..., start : start + step] = scores @ shared.T
    return special.ndtr(normal)

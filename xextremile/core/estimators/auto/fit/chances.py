"""The chances of y's bounds, such as that of a dry day or of "no".

A bound's log odds are a line in the held-out mean. That mean is fitted by least squares, though,
and does not tell a chance of 1% from one of 0.01%. So where the evidence is clear, the log odds
also follow the scale's terms, among which are the covariates and the time of year.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ....arrays import Arrays, Flags, Floats, divide
from ..answer.atoms import Atoms
from . import tuning

_NEWTON_STEPS = 10
_LARGEST_STEP = 2.0  # In log odds. It keeps Newton's method from overshooting.
_FREE = 1e-9  # The precision of the intercept, which only keeps it finite.
_OUTWARDS = np.array([-1, 1])  # A higher mean moves y from the lower bound, and to the upper.


class _Logistic(NamedTuple):
    """A logistic regression for each of some cells."""

    coefficients: Floats  # (cell, term)
    variances: Floats  # Of each coefficient, given the others.
    evidence: Floats  # (cell,): the log marginal likelihood, by Laplace's approximation.


def _regress(design: Floats, happened: Flags, precisions: Floats, weight: Floats) -> _Logistic:
    """Fit (cell, sample, term) terms with normal priors. Each sample has its cell's `weight`."""
    coefficients = np.zeros((len(design), design.shape[2]))
    coefficients[:, 0] = special.logit(happened.mean(axis=-1))
    for _ in range(_NEWTON_STEPS):
        chance = special.expit(np.vecdot(design, coefficients[:, None]))
        gradient = np.vecdot(design.mT, (weight * (happened - chance))[:, None])
        gradient -= precisions * coefficients
        curvature = design.mT @ (design * (weight * chance * (1 - chance))[..., None])
        curvature += np.diag(precisions)
        step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
        largest = np.abs(step).max(axis=-1, keepdims=True)
        coefficients += step / np.maximum(largest / _LARGEST_STEP, 1)
    log_odds = np.vecdot(design, coefficients[:, None])
    likelihood = np.sum(weight * (happened * log_odds - np.logaddexp(0, log_odds)), axis=-1)
    occam = np.linalg.slogdet(curvature)[1] - np.log(precisions[1:]).sum()
    evidence = likelihood - (coefficients**2 @ precisions + occam) / 2
    return _Logistic(coefficients, 1 / np.diagonal(curvature, axis1=1, axis2=2), evidence)


def _try_terms(
    index: Floats, terms: Floats, happened: Flags, weight: Floats, outwards: int
) -> tuple[_Logistic, Flags]:
    """Find each cell's best regression on standardised terms, and whether it beats the index."""
    ones = np.ones((*index.shape, 1))
    line_design = np.concatenate([ones, index[..., None]], axis=-1)
    line = _regress(line_design, happened, np.array([_FREE, 1]), weight)
    best = None
    for precision in tuning.CHANCE_TERM_PRECISIONS:
        precisions = np.append([_FREE, 1], np.full(terms.shape[2], precision))
        found = _regress(np.concatenate([line_design, terms], -1), happened, precisions, weight)
        is_backwards = found.coefficients[:, 1] * outwards < 0
        if is_backwards.any():
            design = np.concatenate([ones, 0 * ones, terms], axis=-1)
            found = _choose(is_backwards, _regress(design, happened, precisions, weight), found)
        best = found if best is None else _choose(found.evidence > best.evidence, found, best)
    assert best is not None
    return best, best.evidence > line.evidence + tuning.CHANCE_TERM_LOG_ODDS


def _choose(is_first: Flags, first: _Logistic, second: _Logistic) -> _Logistic:
    pairs = zip(first, second, strict=True)
    return _Logistic(*(np.where(is_first, one.T, other.T).T for one, other in pairs))


def fit_chances(atoms: Atoms, index: Floats, offsets: Floats, design_effect: Floats) -> Arrays:
    """Fit the bounds' log odds to the held-out `index` and the scale's terms.

    A higher index may only make the lower bound rarer, and the upper one commoner. Where the curves
    say nothing, a sample's held-out mean falls as its own y rises, and would give a steep slope
    the wrong way.
    """
    lines = atoms.regress(index)
    is_backwards = lines[..., 1] * _OUTWARDS < 0
    lines = np.where(is_backwards[..., None], atoms.regress(np.zeros(index.shape)), lines)
    slopes = np.zeros((*lines.shape[:3], offsets.shape[3]))
    variances = np.zeros(slopes.shape)
    for side, outwards in enumerate(_OUTWARDS):
        happened = atoms.on_bound[..., side]
        cells = np.nonzero(happened.any(axis=-1) & ~happened.all(axis=-1))
        if not cells[0].size:
            continue
        # The scale's first term is the held-out mean again, and the index takes its place.
        kept = index[cells] * ~is_backwards[(*cells, side)][:, None]
        columns = np.concatenate([kept[..., None], offsets[cells][..., 1:]], axis=-1)
        centres = columns.mean(axis=1)
        spreads = columns.std(axis=1)
        factors = divide(1.0, spreads * (spreads > 1e-9))
        standard = (columns - centres[:, None]) * factors[:, None]
        found, is_better = _try_terms(
            standard[..., 0], standard[..., 1:], happened[cells], 1 / design_effect[cells], outwards
        )
        coefficients = found.coefficients[:, 1:] * factors
        intercepts = found.coefficients[:, 0] - np.vecdot(coefficients, centres)
        better = (cells[0][is_better], cells[1][is_better], side)
        lines[better] = np.stack([intercepts, coefficients[:, 0]], axis=-1)[is_better]
        slopes[..., 1:][better] = coefficients[is_better, 1:]
        variances[..., 1:][better] = (found.variances[:, 1:] * factors**2)[is_better, 1:]
    return {"bound_line": lines, "bound_slope": slopes, "bound_variance": variances}

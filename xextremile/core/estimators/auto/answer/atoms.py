"""Outcomes that sit on a bound, such as dry days, and the smooth distribution of the others."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ....arrays import Flags, Floats, divide
from ....curves.fill_values import value_status
from ....distributions import bounds, rounding
from ....distributions.quantile_functions import Knots
from . import tails
from .tails import PROBABILITIES, SmoothDistribution

_SLOPE_PENALTY = 1.0  # In observations. It keeps a perfect separation finite.
_NEWTON_STEPS = 12
_CERTAIN = 1e3  # Log odds whose chance rounds to one.
# With more zeros than this for each one, a rounded smooth distribution gives zero too high a
# chance.
_HEAP = 2
OVER_HALF = 0.501
_LEAST_INSIDE = 1e-6  # The chance off the bounds, so that knots stay apart.


def smooth_chosen(
    values: Floats,
    chosen: Flags,
    effective_share: Floats | float = 1.0,
    prior: tails.Prior = tails.DEFAULT_PRIOR,
) -> SmoothDistribution:
    """Return the smooth distribution of the chosen values in each row; all zero where there are
    none.
    """
    rows = values.shape[:-1]
    counts = chosen.sum(axis=-1)
    distribution = SmoothDistribution(
        np.zeros((*rows, len(PROBABILITIES))), np.full((*rows, 2), np.nan)
    )
    ascending = np.sort(np.where(chosen, values, np.inf), axis=-1)
    for count in np.unique(counts[counts > 0]).tolist():
        alike = counts == count
        n_effective = count * np.broadcast_to(effective_share, (*rows, 1))[alike]
        # Each row is its own matrix, so that even its rounding does not depend on the others.
        alike_distribution = tails.smooth_sample(
            ascending[alike, None, :count], n_effective[:, None], prior=prior
        )
        distribution.quantiles[alike] = alike_distribution.quantiles[:, 0]
        distribution.shapes[alike] = alike_distribution.shapes[:, 0]
    return distribution


def add_exponential_tail(
    distribution: SmoothDistribution, y: Floats, inside: Flags, on_bound: Flags
) -> SmoothDistribution:
    """Make the excess over a bound exponential, where too few values are off it to show a shape.

    The distribution keeps its mean.
    """
    counts = inside.sum(axis=-1, keepdims=True)
    is_seldom = (counts > 0) & (counts < tails.FEWEST_FOR_A_TAIL)
    if not is_seldom.any():
        return distribution
    bound = divide(np.sum(y, -1, where=on_bound, keepdims=True), on_bound.sum(-1, keepdims=True))
    excess = divide(np.sum(y - bound, -1, where=inside, keepdims=True), counts)
    centred = -np.log1p(-PROBABILITIES) - 1
    mean = Knots(distribution.quantiles, PROBABILITIES).extremiles((0.5,))
    quantiles = mean + excess * np.where(excess > 0, centred, centred[::-1])
    is_seldom &= on_bound.any(axis=-1, keepdims=True)
    return distribution._replace(quantiles=np.where(is_seldom, quantiles, distribution.quantiles))


class Atoms(NamedTuple):
    """The point masses on the bounds of y. The last axis is the lower and the upper bound."""

    limits: Floats  # (set, response, 2); NaN for none.
    on_bound: Flags  # (set, response, sample, 2)
    nearest: Floats  # (set, response, 2): how near to a bound a value off it may come.

    @classmethod
    def from_sample(cls, y: Floats, limits: Floats, steps: Floats | None = None) -> "Atoms":
        """Find the atoms of a sample.

        `steps` is the resolution of y in its standard deviations, as (set, response, 1).

        The zeros of a count get no atom, unless they far outnumber the ones. They are the part of
        the smooth distribution that rounds to zero or less.
        """
        if steps is not None and steps.any():
            on_it, beside_it = bounds.count_near_ends(y, limits, steps)
            is_rounded = (steps >= rounding.FINEST) & (on_it > 0) & (on_it <= _HEAP * beside_it)
            limits = np.where(is_rounded, np.nan, limits)
        on_bound = np.stack([y <= limits[..., :1], y >= limits[..., 1:]], axis=-1)
        inside = ~on_bound.any(axis=-1)
        ends = y.min(-1, initial=np.inf, where=inside), y.max(-1, initial=-np.inf, where=inside)
        # Where a bound has its own chance, the smooth part must add none to it.
        has_atom = on_bound.any(axis=2) & inside.any(axis=-1, keepdims=True)
        nearest = (limits + np.stack(ends, -1)) / 2
        if steps is not None:  # Nor may it round to the bound.
            nearest = np.where(steps > 0, limits + OVER_HALF * steps * [1, -1], nearest)
        return cls(limits, on_bound, np.where(has_atom, nearest, limits))

    @property
    def inside(self) -> Flags:
        return ~(self.on_bound[..., 0] | self.on_bound[..., 1])

    def regress(self, index: Floats) -> Floats:
        """Return each bound's log odds as a line in the `index`: (set, response, bound, 2)."""
        if not self.on_bound.any():
            return np.broadcast_to([-_CERTAIN, 0], (*index.shape[:2], 2, 2))
        centre = index.mean(axis=-1, keepdims=True)
        spread = index.std(axis=-1, keepdims=True)
        unit = divide(1.0, spread * (spread > 1e-9))
        sides = [_logistic((index - centre) * unit, self.on_bound[..., side]) for side in (0, 1)]
        intercepts, slopes = np.stack(sides, axis=-1).transpose(2, 0, 1, 3)
        return np.stack([intercepts - slopes * unit * centre, slopes * unit], axis=-1)

    def distribution(self, smooth: Floats, chances: Floats) -> Knots:
        """Mix the atoms with the smooth part's (set, response, query, knot) quantiles."""
        smooth = bounds.clip(smooth, self.nearest)
        if not self.on_bound.any():
            return Knots(smooth, PROBABILITIES)
        chances = chances / np.maximum(chances.sum(axis=-1, keepdims=True) / (1 - _LEAST_INSIDE), 1)
        low = chances[..., :1]
        high = chances[..., 1:]
        probabilities = np.concatenate([low, low + (1 - low - high) * PROBABILITIES, 1 - high], -1)
        has_atom = np.asarray(self.on_bound.any(axis=2, keepdims=True))
        limits = self.limits[:, :, None]
        ends = np.where(has_atom, limits, smooth[..., [0, -1]])
        return Knots(np.concatenate([ends[..., :1], smooth, ends[..., 1:]], axis=-1), probabilities)


def chances(coefficients: Floats, index: Floats) -> Floats:
    """Return the chance of each bound, as (set, response, query, 2), from `Atoms.regress`."""
    intercepts, slopes = np.moveaxis(coefficients[:, :, None], -1, 0)
    return special.expit(intercepts + slopes * index[..., None])


def _logistic(x: Floats, happened: Flags) -> Floats:
    """Fit the intercept and the slope of a ridge logistic regression, by Newton's method."""
    share = happened.mean(axis=-1, keepdims=True)
    is_certain = (share == 0) | (share == 1)
    design = np.stack([np.ones(x.shape), x], axis=-1)
    start = special.logit(np.where(is_certain, 0.5, share))
    coefficients = np.concatenate([start, np.zeros(start.shape)], axis=-1)[..., None]
    penalty = np.diag([1e-9, _SLOPE_PENALTY])
    for _ in range(_NEWTON_STEPS):
        chance = special.expit(design @ coefficients)
        gradient = design.mT @ (happened[..., None] - chance) - penalty @ coefficients
        curvature = design.mT @ (design * chance * (1 - chance)) + penalty
        coefficients = coefficients + np.linalg.solve(curvature, gradient).clip(-2, 2)
    return np.where(is_certain, (2 * share - 1) * [_CERTAIN, 0], coefficients[..., 0])


def unconditional(
    y: Floats, limits: Floats, effective_share: Floats | float = 1.0, seldom: bool = False
) -> tuple[Knots, Floats]:
    """Return the distribution of (set, response, sample) values, skipping NaN, and the shapes of
    its tails.

    With `seldom`, even a few values off a bound get a tail.
    """
    known = ~np.isnan(y)
    atoms = Atoms.from_sample(np.where(known, y, np.fmin.reduce(y, axis=-1, keepdims=True)), limits)
    distribution = smooth_chosen(y, atoms.inside & known, effective_share)
    if seldom:
        distribution = add_exponential_tail(
            distribution, y, atoms.inside & known, ~atoms.inside & known
        )
    chances = divide(
        np.sum(atoms.on_bound & known[..., None], axis=2), known.sum(-1, keepdims=True)
    )
    return atoms.distribution(
        distribution.quantiles[:, :, None], chances[:, :, None]
    ), distribution.shapes


def extrapolated_extremiles(values: Floats, levels: tuple[float, ...]) -> Floats:
    """Return what `sample_extremiles` does for (row, sample) values, but with tails."""
    y = np.where(value_status(values)[:, None] > 0, np.nan, values.astype(float))[:, None]
    limits = bounds.find_despite_rounding(y, rounding.find(y))
    extremiles = unconditional(y, limits, seldom=True)[0].extremiles(levels)[:, 0, 0]
    return np.where(np.isnan(y).all(axis=-1), np.nan, extremiles)

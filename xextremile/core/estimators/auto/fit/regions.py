"""The donor cells of a map, and how near and how dependent they are for each cell.

A donor is fitted alone first, and the other cells borrow from its summary, as in the region of
influence of regional frequency analysis.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, divide
from ....engine.fit_context import Fit
from ..answer import tails
from ..answer.parameters import BRANCHES, Recipe
from . import tuning


class Summaries(NamedTuple):
    """What some donors pass on. All arrays lead with the donor, and what one lacks is NaN."""

    y: Floats  # (sample): standardised, and zero for a sample that the cell lacks.
    evidence: Floats  # (branch, view, penalty)
    skewness: Floats  # Of y.
    transform_odds: Floats
    residuals: Floats  # (branch, rank): sorted, as if the cell had every sample.
    n_effective: Floats  # The effective sample size of its residuals.
    y_centre: Floats  # The mean and the standard deviation of y, in its own units.
    y_scale: Floats
    effect_slope: Floats  # (effect)
    effect_variance: Floats

    @staticmethod
    def shapes(n: int, recipe: Recipe) -> list[tuple[int, ...]]:
        """Return the shape of each field for one donor with n samples."""
        evidence = len(BRANCHES), len(recipe.views), len(tuning.LOG10_PENALTIES)
        effects = (recipe.n_effects,)
        return [(n,), evidence, (), (), (len(BRANCHES), n), (), (), (), effects, effects]

    def packed(self) -> Floats:
        """Lay each donor's fields side by side in one row."""
        return np.concatenate([a.reshape(*self.n_effective.shape, -1) for a in self], axis=-1)

    @classmethod
    def unpacked(cls, table: Floats, n: int, recipe: Recipe) -> "Summaries":
        """Split the rows of a table into fields again."""
        shapes = cls.shapes(n, recipe)
        parts = np.split(table, np.cumsum([int(np.prod(shape)) for shape in shapes]), axis=1)[:-1]
        return cls(*(a.reshape(len(table), *s) for a, s in zip(parts, shapes, strict=True)))


def pad_outcomes(fit: Fit) -> Floats:
    """Return the standardised y, with zero for the samples that a cell lacks."""
    batch = fit.batch
    padded = np.zeros((*batch.responses.shape, fit.batch.n_offered))
    np.put_along_axis(padded, batch.samples[:, None], batch.y, axis=2)
    return padded


class Region(NamedTuple):
    """The cells of a batch that lie on one map, and that map's donors."""

    cells: Flags  # (set, response)
    donors: Summaries
    among_donors: dict[int, Floats]  # (donor, donor): squared correlations of y, by their power.
    with_cells: dict[int, Floats]  # (cell, donor): the same.
    likeness: Floats  # (cell, donor): see `_likeness`. It is zero for the cell itself.
    nearness: Floats  # (cell, donor): from 1 down to 0.

    def n_effective(self, weights: Floats, power: int = 1) -> Floats:
        """Return the effective number of cells in a weighted mean: (sum of w)^2 / (w' R w).

        The cell itself has the weight 1. R, the correlation of the statistic that is averaged, is
        taken to be this power of the squared correlation of y.
        """
        total = 1 + weights.sum(axis=1)
        cross_terms = 2 * self.with_cells[power] + weights @ self.among_donors[power]
        return (total**2 / np.maximum(1 + np.vecdot(weights, cross_terms), total)).clip(1)

    def mean(self, weights: Floats, of_donors: Floats, of_cells: Floats) -> Floats:
        """Return the weighted mean over the cell itself and the donors that know each value."""
        flat = of_donors.reshape(len(of_donors), -1)
        is_known = ~np.isnan(flat)
        total = (weights @ np.where(is_known, flat, 0)).reshape(of_cells.shape)
        return (of_cells + total) / (1 + weights @ is_known).reshape(of_cells.shape)


def _squared_correlations(a: Floats, b: Floats) -> Floats:
    """Return the adjusted R squared between each two rows, over the samples that both have."""
    has_a = 1.0 * (a != 0)
    has_b = 1.0 * (b != 0)
    squared = divide((a @ b.T) ** 2, (a**2 @ has_b.T) * (has_a @ b.T**2))
    freedom = has_a @ has_b.T - 1
    return divide(freedom * squared - 1, freedom - 1)


def _raise_by_squaring(base: Floats, power: int) -> Floats:
    """Raise to a whole power. NumPy's own is many times slower, above all for a negative base."""
    if power == 1:
        return base
    half = _raise_by_squaring(base, power // 2)
    return half * half * base if power % 2 else half * half


def _take_powers(squared: Floats) -> dict[int, Floats]:
    """Raise squared correlations to each power that `Region.n_effective` is asked for."""
    powers = 1, tuning.EVIDENCE_CORRELATION_POWER, tuning.TAIL_CORRELATION_POWER
    return {power: _raise_by_squaring(squared, power) for power in powers}


def _l_skewness(y: Floats) -> Floats:
    ascending = np.sort(y)
    two, three = (ascending @ tails.maximum_weights(y.shape[1], draws) for draws in (2, 3))
    return divide(2 * three - 3 * two, two)


def _likeness(cells: Floats, donors: Floats, n_effective: Floats) -> Floats:
    """Return nearly 1, unless a cell's and a donor's L-skewness differ by far more than chance.

    So a wild value stays in its own cell, and a skewed cell among symmetric ones keeps its shape.
    """
    squares = (_l_skewness(cells)[:, None] - _l_skewness(donors)) ** 2
    return np.exp(-((squares * n_effective / tuning.ODD_SKEWNESS**2) ** 2))


def _nearness(cells: Floats, donors: Floats) -> Floats:
    """Return a Gaussian kernel of the distance, with a nearest-neighbour bandwidth."""
    squared = np.zeros((len(cells), len(donors)))
    for of_cells, of_donors in zip(cells.T, donors.T, strict=True):
        squared += (of_cells[:, None] - of_donors) ** 2
    rank = min(max(tuning.FEWEST_NEAR, int(tuning.NEAR_SHARE * len(donors))), len(donors) - 1)
    width = np.partition(squared, rank, axis=1)[:, [rank]]
    return np.exp(-squared / (width + 1e-12))


def find_regions(fit: Fit, recipe: Recipe) -> Iterator[Region]:
    """Return the regions of a batch: one for each map that has donors."""
    donors = fit.donors
    y = pad_outcomes(fit)
    assert donors is not None
    for number in np.unique(donors.maps).tolist():
        if number not in donors.memo:
            donors.memo.clear()  # A block may have many maps, and takes them in turn.
            places, table = donors.select_map(number)
            summaries = Summaries.unpacked(table, y.shape[2], recipe)
            among = _take_powers(_squared_correlations(summaries.y, summaries.y))
            donors.memo[number] = places, summaries, among
        places, summaries, among = donors.memo[number]
        cells = donors.maps == number
        if len(places):
            here = donors.places[cells]
            with_cells = _take_powers(_squared_correlations(y[cells], summaries.y))
            is_other = here[:, :1] != places[:, 0]
            likeness = is_other * _likeness(y[cells], summaries.y, summaries.n_effective)
            nearness = likeness * _nearness(here[:, 1:], places[:, 1:])
            yield Region(cells, summaries, among, with_cells, likeness, nearness)

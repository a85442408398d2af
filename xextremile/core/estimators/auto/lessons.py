"""What the teachers of a map know, and how they stand to the cells that learn from them.

Cells that move together repeat one another, so they are counted as
(sum of weights)^2 / (weighted sum of their squared correlations).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, divide
from ...engine.context import Fit
from .evidence import POWERS
from .parameters import BRANCHES, Recipe

_NEAR_SHARE = 0.25  # Of the teachers: those that count as near.
_FEWEST_NEAR = 8


class Lessons(NamedTuple):
    """Of some cells, which all arrays lead with. A lesson that a cell lacks is NaN."""

    y: Floats  # (sample): standardised, and zero for a sample that the cell lacks.
    evidence: Floats  # (branch, view, penalty)
    skewness: Floats  # Of y.
    warp_odds: Floats
    residuals: Floats  # (branch, rank): sorted, as if the cell had every sample.
    counts: Floats  # What its residuals are worth, in independent samples.
    y_centre: Floats  # The mean and the standard deviation of y, in its own units.
    y_scale: Floats

    @staticmethod
    def shapes(n: int, recipe: Recipe) -> list[tuple[int, ...]]:
        both = len(BRANCHES)
        return [(n,), (both, len(recipe.views), len(POWERS)), (), (), (both, n), (), (), ()]

    def packed(self) -> Floats:
        return np.concatenate([a.reshape(*self.counts.shape, -1) for a in self], axis=-1)

    @classmethod
    def unpacked(cls, table: Floats, n: int, recipe: Recipe) -> "Lessons":
        shapes = cls.shapes(n, recipe)
        parts = np.split(table, np.cumsum([int(np.prod(shape)) for shape in shapes]), axis=1)[:-1]
        return cls(*(a.reshape(len(table), *s) for a, s in zip(parts, shapes, strict=True)))


def on_all_samples(fit: Fit) -> Floats:
    """The standardised y, as in `Lessons`."""
    batch = fit.batch
    found = np.zeros((*batch.responses.shape, fit.batch.n_offered))
    np.put_along_axis(found, batch.samples[:, None], batch.y, axis=2)
    return found


class Class(NamedTuple):
    """The cells of a batch that lie on one map, and its teachers."""

    cells: Flags  # (set, response)
    lessons: Lessons
    among: Floats  # (teacher, teacher): squared correlations.
    with_cells: Floats  # (cell, teacher): the same.
    is_other: Flags  # (cell, teacher)
    nearness: Floats  # (cell, teacher): from 1 down to 0.

    def worth(self, weights: Floats, power: int = 1) -> Floats:
        """How many independent cells each cell and its weighted teachers are worth.

        That depends on the question. The correlation of two cells' answers to it is taken to be
        this power of the squared correlation of their y.
        """
        total = 1 + weights.sum(axis=1)
        repeated = 1 + np.vecdot(weights, 2 * self.with_cells**power + weights @ self.among**power)
        return (total**2 / np.maximum(repeated, total)).clip(1)

    def mean(self, weights: Floats, theirs: Floats, own: Floats) -> Floats:
        """Over the teachers that know each value, and the cell itself."""
        flat = theirs.reshape(len(theirs), -1)
        total = (weights @ np.nan_to_num(flat)).reshape(own.shape)
        return (own + total) / (1 + weights @ ~np.isnan(flat)).reshape(own.shape)


def _squared_correlations(a: Floats, b: Floats) -> Floats:
    """Less what chance gives, over the samples that both have."""
    has_a, has_b = 1.0 * (a != 0), 1.0 * (b != 0)
    squared = divide((a @ b.T) ** 2, (a**2 @ has_b.T) * (has_a @ b.T**2))
    freedom = has_a @ has_b.T - 1
    return divide(freedom * squared - 1, freedom - 1)


def _nearness(cells: Floats, teachers: Floats, is_other: Flags) -> Floats:
    """A bell as wide as the distance within which the near teachers lie."""
    squared = np.sum((cells[:, None] - teachers) ** 2, axis=-1)
    rank = min(max(_FEWEST_NEAR, int(_NEAR_SHARE * len(teachers))), len(teachers) - 1)
    width = np.partition(squared, rank, axis=1)[:, [rank]]
    return is_other * np.exp(-squared / (width + 1e-12))


def classes(fit: Fit, recipe: Recipe) -> Iterator[Class]:
    teachers, y = fit.teachers, on_all_samples(fit)
    assert teachers is not None
    for number in np.unique(teachers.maps).tolist():
        if number not in teachers.memo:
            teachers.memo.clear()  # A block may have many maps, and takes them in turn.
            places, table = teachers.of_map(number)
            lessons = Lessons.unpacked(table, y.shape[2], recipe)
            teachers.memo[number] = places, lessons, _squared_correlations(lessons.y, lessons.y)
        (places, lessons, among), cells = teachers.memo[number], teachers.maps == number
        if len(places):
            own, with_cells = teachers.places[cells], _squared_correlations(y[cells], lessons.y)
            is_other = own[:, :1] != places[:, 0]
            nearness = _nearness(own[:, 1:], places[:, 1:], is_other)
            yield Class(cells, lessons, among, with_cells, is_other, nearness)

"""What a cell takes from the teachers of its map, as far as they prove near and alike.

It takes evidence for views, penalties and the fourth root, and the shape of the residuals' law.
Slopes, the mean and the scale stay its own. Cells that move together repeat one another, so they
are counted as (sum of weights)^2 / (weighted sum of their squared correlations).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Flags, Floats, divide
from ...distributions import tails
from ...distributions.atoms import law_where
from ...distributions.tails import PROBABILITIES, Law
from ...engine.context import Fit
from .evidence import POWERS
from .parameters import BRANCHES, Recipe

_NEAR_SHARE = 0.25  # Of the teachers: those that count as near.
_FEWEST_NEAR = 8
_FAR_WEIGHT = 0.3  # What a far teacher still counts for in the evidence. In the tails it is none.
_OWN_EVIDENCE = 0.25  # The least that a cell keeps of its own.
_MOST_EVIDENCE = 3.0  # The map's counts at most as this many cells.
_MOST_AGAINST = 10.0  # In log likelihood, from one teacher: a few must not decide for all.
# Of a squared correlation. The shapes of two samples are far less alike than their values.
_TAIL_POWER = 20
_FURTHER_OUT = 2.5  # Pooled samples allow a tail to be fitted at this many times the draws.
_EAGERNESS = 4.0  # A cell keeps 1 / count^4 of its own law, which the pooled one includes too.
_UNLIKE = 0.25  # The share of the teachers' real differences that does not average out.
_SKEWNESS_VARIANCE = 0.25  # Of the L-skewness of n samples, times n, for mildly skewed laws.


class Lessons(NamedTuple):
    """Of some cells, which all arrays lead with. A lesson that a cell lacks is NaN."""

    y: Floats  # (sample): standardised, and zero for a sample that the cell lacks.
    evidence: Floats  # (branch, view, penalty)
    skewness: Floats  # Of y.
    warp_odds: Floats
    residuals: Floats  # (branch, rank): sorted, as if the cell had every sample.
    counts: Floats  # What its residuals are worth, in independent samples.

    @staticmethod
    def shapes(n: int, recipe: Recipe) -> list[tuple[int, ...]]:
        both = len(BRANCHES)
        return [(n,), (both, len(recipe.views), len(POWERS)), (), (), (both, n), ()]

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


def _ranks(n: int) -> Floats:
    """Where n sorted values are expected to lie, on a scale on which tails are nearly straight."""
    return special.logit((np.arange(n) + 0.6) / (n + 0.2))


def _spread(ascending: Floats) -> Floats:
    """The expected maximum of two centred values, which outliers move less than a variance."""
    return ascending @ tails.maximum_weights(ascending.shape[-1], 2)


def _standard(ascending: Floats) -> Floats:
    centred = ascending - ascending.mean(axis=-1, keepdims=True)
    return divide(centred, _spread(centred)[..., None])


def _skewness(standard: Floats) -> Floats:
    return 2 * standard @ tails.maximum_weights(standard.shape[-1], 3) - 3


def sorted_residuals(values: Floats, inside: Flags, law: Law, size: int) -> Floats:
    """As in `Lessons`. A cell with fewer samples fills up from its smooth law."""
    found = np.full((*values.shape[:2], size), np.nan)
    for cell in np.ndindex(values.shape[:2]):
        if (count := inside[cell].sum()) == size:
            found[cell] = np.sort(values[cell])
        elif count >= _FEWEST_NEAR:
            found[cell] = np.interp(_ranks(size), special.logit(PROBABILITIES), law.quantiles[cell])
    return found


class Alone:
    """A cell that borrows nothing. Arrays lead with (set, response)."""

    def __init__(self, fit: Fit, recipe: Recipe) -> None:
        self.fit, self.recipe = fit, recipe
        self.borrowed_evidence, self.borrowed_tail = np.zeros((2, *fit.batch.responses.shape))
        self.tail_doubt = np.ones(fit.batch.responses.shape)  # A variance, over that when alone.

    def evidence(self, branch: int, own: Floats) -> Floats:
        return own

    def skewness(self, own: Floats) -> Floats:
        return own

    def warp_odds(self, own: Floats) -> Floats:
        return own

    def law(self, branch: int, values: Floats, inside: Flags, worth_share: Floats) -> Law:
        return law_where(values, inside, worth_share, self.recipe.tail_prior)


class _Class(NamedTuple):
    """The cells of a batch that lie on one map, and its teachers."""

    cells: Flags  # (set, response)
    lessons: Lessons
    among: Floats  # (teacher, teacher): squared correlations.
    with_cells: Floats  # (cell, teacher): the same.
    is_other: Flags  # (cell, teacher)
    nearness: Floats  # (cell, teacher): from 1 down to 0.

    def worth(self, weights: Floats, power: int = 1) -> Floats:
        """How many independent cells each cell and its weighted teachers are worth."""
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


class Together(Alone):
    def __init__(self, fit: Fit, recipe: Recipe) -> None:
        super().__init__(fit, recipe)
        self.classes = list(self._classes())
        self.likeness = [np.ones(own.nearness.shape) for own in self.classes]

    def _classes(self) -> Iterator[_Class]:
        teachers, y = self.fit.teachers, on_all_samples(self.fit)
        assert teachers is not None
        for number in np.unique(teachers.maps).tolist():
            if number not in teachers.memo:
                teachers.memo.clear()  # A block may have many maps, and takes them in turn.
                places, table = teachers.of_map(number)
                lessons = Lessons.unpacked(table, y.shape[2], self.recipe)
                teachers.memo[number] = places, lessons, _squared_correlations(lessons.y, lessons.y)
            (places, lessons, among), cells = teachers.memo[number], teachers.maps == number
            if len(places):
                own = teachers.places[cells]
                is_other = own[:, :1] != places[:, 0]
                nearness = _nearness(own[:, 1:], places[:, 1:], is_other)
                yield _Class(
                    cells,
                    lessons,
                    among,
                    _squared_correlations(y[cells], lessons.y),
                    is_other,
                    nearness,
                )

    def _weights(self, number: int) -> Floats:
        own = self.classes[number]
        return (own.nearness + _FAR_WEIGHT * (own.is_other - own.nearness)) * self.likeness[number]

    def _pooled(self, number: int, theirs: Floats, own: Floats) -> tuple[Floats, Floats]:
        """Log likelihoods, and the share of them that is the teachers'."""
        group, weights = self.classes[number], self._weights(number)
        weights = weights * ~np.isnan(theirs.reshape(len(theirs), -1)).all(axis=1)
        count = group.worth(weights)
        kept = _OWN_EVIDENCE + (1 - _OWN_EVIDENCE) / count
        added = 1 - kept + np.minimum((count - 1) / 2, _MOST_EVIDENCE - 1 + _OWN_EVIDENCE)
        pooled = (kept * own.T + added * group.mean(weights, theirs, own).T).T
        return pooled, added / (kept + added) * (1 - 1 / (1 + weights.sum(axis=1)))

    def evidence(self, branch: int, own: Floats) -> Floats:
        found = own.copy()
        for number, group in enumerate(self.classes if own.size else ()):
            mine, theirs = own[group.cells], group.lessons.evidence[:, branch]
            best = np.fmax.reduce(theirs, axis=(1, 2), keepdims=True, initial=0)
            floor = best - _MOST_AGAINST
            # The odds that a cell's data came from a teacher's posterior, and not from the prior.
            posteriors = np.nan_to_num(np.exp(theirs - best)).reshape(len(theirs), -1)
            posteriors = divide(posteriors, posteriors.sum(axis=1, keepdims=True))
            likelihoods = np.exp(
                mine - np.fmax.reduce(mine, axis=(1, 2), keepdims=True, initial=0)
            ).reshape(len(mine), -1)
            usual = divide(np.nansum(likelihoods, axis=1), np.sum(~np.isnan(likelihoods), axis=1))
            odds = divide(np.nan_to_num(likelihoods) @ posteriors.T, usual[:, None])
            self.likeness[number] = odds / (1 + odds)
            # Noise alone has the evidence zero, and must be raised to the floor like the rest.
            theirs = np.maximum(theirs, floor) - np.maximum(0, floor)
            found[group.cells], self.borrowed_evidence[group.cells] = self._pooled(
                number, theirs, mine
            )
        return found

    def skewness(self, own: Floats) -> Floats:
        found = own.copy()
        for number, group in enumerate(self.classes):
            pooled = group.mean(self._weights(number), group.lessons.skewness, own[group.cells])
            found[group.cells] = pooled
        return found

    def warp_odds(self, own: Floats) -> Floats:
        found = own.copy()
        for number, group in enumerate(self.classes):
            theirs = group.lessons.warp_odds.clip(-_MOST_AGAINST, _MOST_AGAINST)
            found[group.cells] = self._pooled(number, theirs, own[group.cells])[0]
        return found

    def law(self, branch: int, values: Floats, inside: Flags, worth_share: Floats) -> Law:
        """The cell's own law, moved towards the teachers' at the cell's own spread."""
        law, size = super().law(branch, values, inside, worth_share), self.fit.batch.n_offered
        ascending = sorted_residuals(values, inside, law, size)
        spread = _spread(ascending)
        own, worth = np.nan_to_num(_standard(ascending)), inside.sum(axis=-1) * worth_share[..., 0]
        prior = self.recipe.tail_prior._replace(draws=_FURTHER_OUT * self.recipe.tail_prior.draws)
        for group, likeness in zip(self.classes, self.likeness, strict=True):
            cells, likeness = group.cells, divide(likeness, likeness.max(axis=1, keepdims=True))
            group = group._replace(nearness=group.nearness * likeness)
            pooled, count, share, doubt = _pool(group, branch, own[cells], worth[cells])
            theirs = tails.smooth_law(
                pooled[:, None], (count * worth[cells].clip(1))[:, None, None], prior=prior
            )
            quantiles = np.nan_to_num(spread[cells, None]) * theirs.quantiles[:, 0]
            law.quantiles[cells] += share[:, None] * (quantiles - law.quantiles[cells])
            law.shapes[cells] += share[:, None] * (theirs.shapes[:, 0] - law.shapes[cells])
            self.borrowed_tail[cells], self.tail_doubt[cells] = share, doubt
        return law


def _pool(group: _Class, branch: int, own: Floats, worth: Floats) -> tuple[Floats, ...]:
    """The mean of the sorted residuals, the cells that it is worth, its share, and `tail_doubt`.

    Averaging sorted samples averages all their expected maxima, and those fix the tails.
    As in Hosking and Wallis's regional frequency analysis, the teachers are alike as far as their
    L-skewness varies no more than chance would make it.
    """
    theirs = _standard(group.lessons.residuals[:, branch])
    is_known, theirs = ~np.isnan(theirs[:, 0]), np.nan_to_num(theirs)
    skewness, by_chance = _skewness(theirs), divide(_SKEWNESS_VARIANCE, group.lessons.counts)
    own_chance = divide(_SKEWNESS_VARIANCE, worth)
    weights = group.nearness * is_known * divide(group.lessons.counts, group.lessons.counts.max())

    def real_differences(weights: Floats) -> Floats:
        """The variance of the teachers' L-skewness, less what chance gives."""
        shares = divide(weights, weights.sum(axis=1, keepdims=True))
        observed = shares @ skewness**2 - (shares @ skewness) ** 2
        return (observed - (shares @ by_chance) * (1 - 1 / group.worth(weights, _TAIL_POWER))).clip(
            0
        )

    # The more they really differ, the more a cell keeps to those that look like it.
    real = real_differences(weights)
    apart = divide((_skewness(own)[:, None] - skewness) ** 2, own_chance[:, None] + by_chance)
    weights = weights * np.exp(-divide(real, real + own_chance)[:, None] * apart)
    trust = divide(own_chance, own_chance + _UNLIKE * real_differences(weights))
    count = group.worth(weights, _TAIL_POWER)
    pooled = (own + weights @ theirs) / (1 + weights.sum(axis=1, keepdims=True))
    share = trust * (1 - count**-_EAGERNESS) * own.any(axis=1)
    return pooled, count, share, 1 - share * (1 - 1 / group.worth(weights))


def of(fit: Fit, recipe: Recipe) -> Alone:
    return Alone(fit, recipe) if fit.teachers is None else Together(fit, recipe)

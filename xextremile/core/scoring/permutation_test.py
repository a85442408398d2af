"""This module tests whether curves move the mean or the spread of y, by permuting the samples.

1. The covariates, the time of year and the series of pooled samples are regressed out of both y
   and the curves, as in Freedman and Lane (1983).
2. The target is what is left of y, or for the spread the size of the errors after the mean.
3. A view V is a few linear summaries of a curve. Its statistic is |V' target|^2, over the sum of
   the squared terms of that product, so that a change of spread does not pass for one of the mean.
4. The views are combined by their least rank among the permutations. The least rank over all the
   parts of a curve allows for their number, as in Westfall and Young (1993).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import annual_cycle
from ..arrays import Arrays, Floats, Ints, divide
from ..curves.grid import Grid
from ..engine.batches import Batch
from ..engine.fit_context import Memo
from ..engine.fit_inputs import read_inputs
from ..engine.holdout import Holdout
from ..engine.pipelines import Regression
from .yardstick import Ridge, equalise_errors, smooth_terms

ASPECTS = "mean", "spread"
# In a small sample the sum of squared terms is noisy, which costs power. So for each aspect it is
# shrunk towards what equal variances would give, as if so many further samples had shown that.
_PRIOR_SAMPLES = 24, 64
_N_COMPONENTS = 8  # In the view of the whole curve. Later ones hardly change its statistic.
_COSINE_WEIGHTS = np.array([0.7, 1.0, 0.9, 0.7, 0.4])  # They smooth over a fifth of the curve.
_BLOCK_IN_GAPS = 8  # A block's ends then cut only a few percent of the overlapping pairs.
_FEWEST_BLOCKS = 6  # They have 720 orders, which is enough for a small p-value.
_MOST_SERIES = 200  # Beyond this, a term for each series would take more memory than the curves.
_ROUNDING = 1e-9  # A relative difference that is only rounding.
_VALUES_AT_ONCE = 2**18  # Of permuted targets, so that they stay in the cache.


def draw_orders(holdout: Holdout, is_serial: bool, n_resamples: int, seed: int) -> Ints:
    """Draw (resample, sample) orders for a holdout of one set. The first is the observed order.

    Groups move whole. Serial samples move in blocks, which start at a random place.
    """
    rng = np.random.default_rng(seed)
    units = holdout.units()
    sizes = np.bincount(units)
    n_units = len(sizes)
    length = 1
    if is_serial or holdout.gap:
        gap = holdout.gap * n_units / len(np.unique(holdout.position))
        wanted = max(_BLOCK_IN_GAPS * gap, math.sqrt(n_units))
        length = max(1, min(math.ceil(wanted), n_units // _FEWEST_BLOCKS))
    block = np.arange(n_units) // length
    by_unit = np.argsort(units, kind="stable")
    starts = np.cumsum(sizes) - sizes
    member = np.argsort(by_unit) - starts[units]
    orders = np.empty((1 + n_resamples, len(units)), dtype=np.intp)
    orders[0] = np.arange(len(units))
    step = max(1, _VALUES_AT_ONCE // len(units))
    for first in range(1, len(orders), step):
        rows = orders[first : first + step]
        keys = rng.random((len(rows), block[-1] + 1))
        shuffled = np.argsort(keys[:, block], axis=1, kind="stable")
        source = ((shuffled + rng.integers(n_units, size=(len(rows), 1))) % n_units)[:, units]
        # Each group takes the members of another in order, and starts again if they run out.
        rows[:] = by_unit[starts[source] + member % sizes[source]]
    return orders


def _fixed_terms(batch: Batch, n_series: int) -> Floats:
    """Return an orthonormal (set, sample, term) basis of all that is held fixed."""
    terms = [np.ones((*batch.samples.shape, 1)), batch.covariates]
    if batch.time_of_year is not None:
        counts = annual_cycle.supported_harmonics(batch.time_of_year, batch.holdout.position)
        counts = counts.clip(1)
        waves = annual_cycle.harmonics(batch.time_of_year, int(counts.max()))
        terms.append(waves * (np.arange(waves.shape[2]) <= 2 * counts[:, None, None]))
    if 1 < n_series <= _MOST_SERIES and not batch.holdout.is_independent:
        terms.append(1.0 * (batch.samples[..., None] % n_series == np.arange(n_series)))
    basis, sizes, _ = np.linalg.svd(np.concatenate(terms, axis=-1), full_matrices=False)
    return basis * (sizes > _ROUNDING * sizes[:, :1])[:, None]


def _remove(fixed: Floats, columns: Floats) -> Floats:
    """Regress the fixed terms out of (set, sample, any) columns. Mere rounding becomes zero."""
    rest = columns - fixed @ (fixed.mT @ columns)
    is_left = np.abs(rest).max(axis=1) > _ROUNDING * np.abs(columns).max(axis=1)
    return rest * is_left[:, None]


def _error_sizes(fixed: Floats, curves: Ridge, y: Floats) -> Floats:
    """Return the target for the spread: how far each error of the mean is from their median."""
    line = curves.fit(y)
    bend = Ridge(_remove(fixed, smooth_terms(curves, curves.components))).fit(line.residuals)
    leverage = np.vecdot(fixed, fixed)[:, None] + line.leverage
    errors = equalise_errors(bend.residuals, leverage + bend.leverage * (1 - leverage))
    sizes = np.abs(errors - np.median(errors, axis=-1, keepdims=True))
    return _remove(fixed, sizes.mT).mT


def _views(curves: Ridge, root_weights: Floats, is_line: bool) -> list[Floats]:
    """Return the (set, sample, any) views of scaled curves, whose points are in ascending order."""
    whole = curves.components[..., :_N_COMPONENTS] * np.sqrt(curves.shares[:, None, :_N_COMPONENTS])
    shapes: list[Floats] = [np.ones((*root_weights.shape, 1))]
    if is_line:
        weights = divide(root_weights**2, np.vecdot(root_weights, root_weights)[:, None])
        elapsed = np.cumsum(weights, axis=-1)[..., None]
        last_value = 1.0 * (elapsed > 1 - _ROUNDING)
        last_quarter = 1.0 * (elapsed > 0.75 + _ROUNDING)
        angles = np.pi * (elapsed - weights[..., None] / 2) * np.arange(len(_COSINE_WEIGHTS))
        shapes += [last_value, last_quarter, np.cos(angles) * _COSINE_WEIGHTS]
    return [whole, *(curves.centred @ (shape * root_weights[..., None]) for shape in shapes)]


class _StackedViews(NamedTuple):
    """These are the views of all the parts of a curve, side by side."""

    columns: Floats  # (set, column, sample)
    membership: Floats  # (view, column): one where the column is the view's.
    squares: Floats  # (set, view, sample): each sample's squared length in each view.

    @classmethod
    def from_views(cls, views: list[Floats]) -> "_StackedViews":
        columns = np.concatenate([view.mT for view in views], axis=1)
        membership = np.eye(len(views)).repeat([view.shape[2] for view in views], axis=1)
        return cls(columns, membership, membership @ columns**2)

    def statistics(self, s: int, target: Floats, orders: Ints, prior_samples: int) -> Floats:
        """Return the (view, resample) statistics of one set and one target."""
        found = np.empty((len(self.membership), len(orders)))
        prior = prior_samples * np.mean(target**2) / len(target)
        step = max(1, _VALUES_AT_ONCE // len(target))
        for first in range(0, len(orders), step):
            rows = slice(first, first + step)
            permuted = target.take(orders[rows], mode="clip").T  # That mode skips a slow check.
            products = self.columns[s] @ permuted
            products *= products
            permuted *= permuted
            permuted += prior
            variances = self.squares[s] @ permuted + np.finfo(float).tiny
            found[:, rows] = self.membership @ products / variances
        return found


def least_rank_p_values(statistics: Floats, n_parts: int) -> Floats:
    """Return each part's p-value, from (view, resample) statistics that lead with the observed.

    It is the share of resamples in which any view of any part ranks as high as the part's best.
    Ties go by the largest statistic over its view's mean. Otherwise every view's top resample would
    tie with the strongest effect, and no p-value could be small.
    """
    count = statistics.shape[1]
    ranks = np.sum(statistics >= statistics[:, :1] * (1 - _ROUNDING), axis=1)
    least = ranks.reshape(n_parts, -1).min(axis=1)
    ascending = np.sort(statistics, axis=1)
    relative = divide(statistics, statistics.mean(axis=1, keepdims=True))
    observed = relative[:, 0].reshape(n_parts, -1).max(axis=1) * (1 - _ROUNDING)
    largest = relative.max(axis=0)
    lowered = statistics * (1 - _ROUNDING)
    p_values = np.ones(n_parts)
    for part in np.flatnonzero(least < count):
        place = count - least[part]
        is_higher = (lowered > ascending[:, place, None]).any(axis=0)
        is_as_high = (lowered > ascending[:, place - 1, None]).any(axis=0)
        p_values[part] = np.mean(is_higher | (is_as_high & (largest >= observed[part])))
    return p_values


@dataclass(frozen=True)
class PermutationTest:
    """This tests each curve of each cell in a block."""

    regression: Regression  # Only for its screening and scaling of the inputs.
    parts: tuple[tuple[tuple[int, ...], ...], ...]  # For each curve and part, its points.
    is_serial: bool  # Neighbouring samples may be alike, even where they do not overlap.
    n_resamples: int
    seed: int

    def run(self, block: Arrays) -> Arrays:
        """Return `p_value` as (set, response, aspect, curve, part). NaN is nothing to test."""
        inputs = read_inputs(block, self.regression.settings)
        shape = (len(ASPECTS), len(self.parts), len(self.parts[0]))
        p_values = np.full((*inputs.y.shape[:2], *shape), np.nan)
        memo = Memo()
        for fit in self.regression.start(inputs)[1]:
            p_values[fit.batch.index()] = self._test_batch(fit.batch, shape, memo)
        return {"p_value": p_values}

    def _orders(self, batch: Batch, s: int, memo: Memo) -> Ints:
        """Return a set's orders. They depend on its samples alone, and so not on the chunks."""
        key = batch.samples[s].tobytes()
        if key not in memo:
            memo.clear()
            holdout = batch.holdout.select_sets(np.array([s]))
            if holdout.is_independent and not self.is_serial:
                holdout = Holdout(np.arange(batch.n)[None])
            memo[key] = draw_orders(holdout, self.is_serial, self.n_resamples, self.seed)
        return memo[key]

    def _test_batch(self, batch: Batch, shape: tuple[int, ...], memo: Memo) -> Floats:
        settings = self.regression.settings
        features = settings.features
        fixed = _fixed_terms(batch, settings.n_series)
        points = batch.points(batch.curves, batch.covariates)[..., : features.n_curve_points]
        points = _remove(fixed, points)
        all_curves = Ridge(points)
        y = _remove(fixed, batch.y.mT).mT
        targets = np.stack([y, _error_sizes(fixed, all_curves, y)], axis=2)
        p_values = np.full((*batch.responses.shape, *shape), np.nan)
        for curve, parts in enumerate(self.parts):
            grid = features.predictors[curve].grid
            tested = [number for number, part in enumerate(parts) if part]
            views = []
            for number in tested:
                chosen = features.columns[curve].start + _in_order(grid, parts[number])
                is_all = np.array_equal(chosen, np.arange(points.shape[2]))
                ridge = all_curves if is_all else Ridge(points[..., chosen])
                views += _views(ridge, batch.scaling.root_weights[:, chosen], grid.is_line)
            if not views:
                continue
            stacked = _StackedViews.from_views(views)
            varies = stacked.squares.reshape(len(points), len(tested), -1).max(axis=-1) > 0
            for s, response, aspect in np.argwhere(targets.any(axis=-1)):
                orders = self._orders(batch, s, memo)
                target = targets[s, response, aspect]
                statistics = stacked.statistics(s, target, orders, _PRIOR_SAMPLES[aspect])
                found = least_rank_p_values(statistics, len(tested))
                p_values[s, response, aspect, curve, tested] = np.where(varies[s], found, np.nan)
        return p_values


def _in_order(grid: Grid, points: tuple[int, ...]) -> Ints:
    """Return some points of a grid in ascending order."""
    return grid.ascending[np.isin(grid.ascending, points)]

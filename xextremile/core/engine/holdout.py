"""This module alone decides which samples a fit may use for a query.

A training sample is estimated without itself, without its group, and without the samples within
`gap` of it along the first sample dim. Folds and resamples keep the same samples together.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Ints, divide

_FEWEST_BLOCKS = 20  # So that a block leaves out little more than its queries would alone.
_FEWEST_SCORED_BLOCKS = 30


@dataclass(frozen=True)
class Holdout:
    """A holdout says which samples of a batch are left out together.

    Both arrays are (set, sample).
    """

    position: Ints  # Along the first sample dim.
    group: Ints | None = None  # None if each sample is a group of its own.
    gap: int = 0

    @property
    def is_independent(self) -> bool:
        return self.group is None and not self.gap

    def select_samples(self, samples: Ints) -> "Holdout":
        """Select samples by (set, sample) indices, from a holdout that has one set."""
        group = None if self.group is None else self.group[0, samples]
        return Holdout(self.position[0, samples], group, self.gap)

    def select_sets(self, sets: Ints) -> "Holdout":
        group = None if self.group is None else self.group[sets]
        return Holdout(self.position[sets], group, self.gap)

    def mask(self, own: Ints) -> Flags:
        """Flag what is left out for each of the training samples `own`, as (set, query, sample)."""
        sets = np.arange(len(own))[:, None]
        out = own[..., None] == np.arange(self.position.shape[1])
        if self.group is not None:
            out |= self.group[sets, own, None] == self.group[:, None]
        if self.gap:
            centre = self.position[sets, own, None]
            near = self.position[:, None] >= centre - self.gap
            out |= near & (self.position[:, None] <= centre + self.gap)
        return out

    def left_out(self, own: Ints) -> Ints:
        """List what `mask` flags, as (set, query, any).

        Each list starts with `own` and is padded with -1.
        """
        if self.is_independent or not own.size:
            return own[..., None]
        others = self.mask(own)
        np.put_along_axis(others, own[..., None], False, axis=-1)
        counts = others.sum(axis=-1, keepdims=True)
        lists = np.full((*own.shape, counts.max()), -1)
        lists[np.arange(counts.max()) < counts] = np.nonzero(others)[2]
        return np.concatenate([own[..., None], lists], axis=-1)

    def sum_left_out(self, values: Floats) -> Floats:
        """Sum (set, any, sample) values, for each sample, over those that are left out with it."""
        sums = np.empty(values.shape)
        for s, position in enumerate(self.position):
            group = np.arange(len(position)) if self.group is None else self.group[s]
            sums[s] = _sum_within(values[s], group, 0)
            if self.gap:
                # Add the window, less the part of it that is in the group.
                place_in_group = group * (position.max() + self.gap + 1) + position
                sums[s] += _sum_within(values[s], position, self.gap)
                sums[s] -= _sum_within(values[s], place_in_group, self.gap)
        return sums

    def fewest_kept(self) -> Ints:
        """Return, for each set, the fewest samples that any of its samples is estimated from."""
        ones = np.ones(self.position.shape)[:, None]
        return (ones.shape[2] - self.sum_left_out(ones).max(axis=(1, 2))).astype(int)

    def design_effect(self, residuals: Floats) -> Floats:
        """Return how many samples are worth one independent one, as (set, response, 1).

        It is at least 1.
        """
        if self.is_independent:
            return np.ones((*residuals.shape[:2], 1))
        centred = residuals - residuals.mean(axis=-1, keepdims=True)
        shared = np.vecdot(centred, self.sum_left_out(centred))
        return np.maximum(divide(shared, np.vecdot(centred, centred)), 1)[..., None]

    def units(self, s: int = 0) -> Ints:
        """Return each sample's group, or else its position, numbered in order of appearance."""
        if self.group is None:
            return np.unique(self.position[s], return_inverse=True)[1]
        _, first, which = np.unique(self.group[s], return_index=True, return_inverse=True)
        return np.argsort(np.argsort(first))[which]

    def blocks(self, s: int, most: int) -> list[tuple[Ints, Flags]]:
        """Return blocks for a method that holds out many queries at once, and may leave out too
        many.

        Each entry has blocks of one size: what they leave out, and which of those are the queries.
        Of over `most` samples, an even share of the blocks is given.
        """
        one = self.select_sets(np.array([s]))
        units = self.units(s)
        # Runs of units share a gap, so that the cost grows with the gap and not its square.
        length = min(2 * self.gap + 1, max(1, (units.max() + 1) // _FEWEST_BLOCKS))
        block = units // length
        every = max(1, min(len(units) // most, (block.max() + 1) // _FEWEST_SCORED_BLOCKS))
        by_size = defaultdict(list)
        for number in range(0, block.max() + 1, every):
            is_query = block == number
            rows = np.flatnonzero(one.mask(np.flatnonzero(is_query)[None])[0].any(axis=0))
            by_size[len(rows)].append((rows, is_query[rows]))
        return [tuple(map(np.array, zip(*alike, strict=True))) for alike in by_size.values()]  # type: ignore[misc]

    def apart_from(self, test: Flags) -> Flags:
        """For a holdout of one set, flag the samples that lie beyond the gap around these."""
        if not self.gap:
            return ~test
        return _sum_within(test.astype(float), self.position[0], self.gap) == 0

    def folds(self, count: int, forward: bool) -> list[tuple[Flags, Flags]]:
        """Return the training and the test samples of each fold, for a holdout of one set."""
        units = self.units()
        position = self.position[0]
        splits = []
        for run in np.array_split(np.arange(units.max() + 1), count):
            test = np.isin(units, run)
            training = self.apart_from(test)
            if forward:
                training &= position < position[test].min()
            splits.append((training, test))
        return splits


def _sum_within(values: Floats, keys: Ints, reach: int) -> Floats:
    """Sum the values, for each sample, over those whose key is within `reach` of its own."""
    order = np.argsort(keys)
    running = np.cumsum(values[..., order], axis=-1)
    running = np.concatenate([np.zeros((*values.shape[:-1], 1)), running], axis=-1)
    first = np.searchsorted(keys[order], keys - reach)
    after = np.searchsorted(keys[order], keys + reach, side="right")
    return running[..., after] - running[..., first]

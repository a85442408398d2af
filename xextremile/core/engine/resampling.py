"""This module resamples, and keeps dependent samples together."""

from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from .holdout import Holdout


class Resampling(NamedTuple):
    confidence: float
    n_resamples: int
    block_length: int
    seed: int

    def _runs(self, count: int) -> Ints:
        """Draw circular blocks of `count` things in a row, as (resample, thing)."""
        length = max(1, min(self.block_length, count // 2))
        n_blocks = -(-count // length)
        starts = np.random.default_rng(self.seed).integers(
            count, size=(self.n_resamples, n_blocks, 1)
        )
        return (starts + np.arange(length)).reshape(self.n_resamples, -1)[:, :count] % count

    def indices(self, holdout: Holdout, samples: Ints, n_series: int) -> Ints:
        """Draw (resample, sample) indices for a batch of one set.

        Equal samples give equal indices.
        """
        if holdout.is_independent:
            # Pooled samples are `n_series` series, interleaved. Blocks run along each.
            in_series = np.argsort(samples % n_series, kind="stable")
            return in_series[self._runs(len(samples))][:, np.argsort(in_series)]
        # Each group takes the members of another in order, and starts again if they run out.
        units = holdout.units()
        by_unit = np.argsort(units, kind="stable")
        sizes = np.bincount(units)
        starts = np.cumsum(sizes) - sizes
        member = np.argsort(by_unit) - starts[units]
        source = self._runs(len(sizes))[:, units]
        return by_unit[starts[source] + member % sizes[source]]

"""This module resamples, and keeps dependent samples together."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from .holdout import Holdout


class Resampling(NamedTuple):
    confidence: float
    n_resamples: int
    block_length: int
    seed: int

    def indices(self, holdout: Holdout, samples: Ints, n_series: int) -> Ints:
        """Draw (resample, sample) indices for a batch of one set.

        Equal samples give equal indices.
        """
        if holdout.is_independent:
            # Pooled samples are `n_series` series, interleaved. Blocks run along each.
            in_series = np.argsort(samples % n_series, kind="stable")
            return in_series[_draw_runs(self, len(samples))][:, np.argsort(in_series)]
        # Each group takes the members of another in order, and starts again if they run out.
        units = holdout.units()
        by_unit = np.argsort(units, kind="stable")
        sizes = np.bincount(units)
        starts = np.cumsum(sizes) - sizes
        member = np.argsort(by_unit) - starts[units]
        source = _draw_runs(self, len(sizes))[:, units]
        return by_unit[starts[source] + member % sizes[source]]


@lru_cache(maxsize=1)  # Cell after cell asks for the same.
def _draw_runs(resampling: Resampling, count: int) -> Ints:
    """Draw circular blocks of `count` things in a row, as (resample, thing)."""
    length = max(1, min(resampling.block_length, count // 2))
    n_blocks = -(-count // length)
    rng = np.random.default_rng(resampling.seed)
    starts = rng.integers(count, size=(resampling.n_resamples, n_blocks, 1))
    runs = (starts + np.arange(length)).reshape(resampling.n_resamples, -1)
    return runs[:, :count] % count

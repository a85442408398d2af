"""From a block of raw cells to dense batches that an estimator can take as they are.

The rules for missing and unusable data are applied here, once for all estimators. Cells with the
same number of usable samples are then stacked, so that NumPy and the kernels see no NaN.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .arrays import Arrays, Flags, Floats, Ints, divide
from .grid import Grid
from .options import Options
from .screening import value_status
from .status import Status

_VALUES_PER_BATCH = 2**18  # Stays in cache, yet keeps threads from queueing for the GIL.
_RESPONSE_VALUES_PER_BATCH = 2**14


@dataclass(frozen=True)
class Settings:
    """What all cells of a fit have in common."""

    options: Options
    grid: Grid
    n_scores: int  # The number of components kept.

    @property
    def min_samples(self) -> int:
        return 2 if self.options.method == "fpca" else 10


@dataclass(frozen=True)
class Batch:
    """Complete cells with equally many samples."""

    equal_curves: bool
    sets: Ints  # (set,): its index in the block
    responses: Ints  # (set, response): its index in the block
    samples: Ints  # (set, sample): its index in the block
    present: Flags  # (set, point)
    root_weights: Floats  # (set, point)
    mean: Floats  # (set, point)
    curves: Floats  # (set, sample, point): centred and scaled, so that dot products are integrals
    raw_y: Floats  # (set, response, sample)

    @property
    def n(self) -> int:
        return self.samples.shape[1]

    @cached_property
    def norms(self) -> Floats:
        return np.vecdot(self.curves, self.curves)

    @cached_property
    def y_centre(self) -> Floats:
        first = self.raw_y[..., :1]  # Keeps a constant response exact.
        return first + np.mean(self.raw_y - first, axis=-1, keepdims=True)

    @cached_property
    def y_scale(self) -> Floats:
        return np.sqrt(np.mean((self.raw_y - self.y_centre) ** 2, axis=-1, keepdims=True))

    @cached_property
    def y(self) -> Floats:
        """The standardised response, which is all that estimators see."""
        return divide(self.raw_y - self.y_centre, self.y_scale)

    @cached_property
    def y_order(self) -> Ints:
        return np.argsort(self.y, axis=-1)

    @cached_property
    def sorted_y(self) -> Floats:
        return np.take_along_axis(self.y, self.y_order, axis=-1)

    def in_y_units(self, values: Floats) -> Floats:
        """Undo the standardisation of values shaped (set, response, query, level)."""
        return self.y_centre[..., None] + self.y_scale[..., None] * values

    def index(self, by_sample: bool = False) -> tuple[Ints, ...]:
        """Where these cells, and optionally their samples, sit in the block's arrays."""
        if by_sample:
            return self.sets[:, None, None], self.responses[..., None], self.samples[:, None]
        return self.sets[:, None], self.responses

    def with_responses(self, raw_y: Floats, like: int) -> "Batch":
        """The same curves with other responses, all standing in for response `like`."""
        responses = np.repeat(self.responses[:, [like]], raw_y.shape[1], axis=1)
        return replace(self, raw_y=raw_y, responses=responses)


class _Group(NamedTuple):
    """Cells that share their curves and their usable samples."""

    set: int
    responses: list[int]
    samples: Ints
    present: Flags
    gaps: Ints | None  # The number of values to fill in each usable sample; None if complete.


def screen(block: Arrays, settings: Settings) -> tuple[Arrays, list[_Group]]:
    """Each cell's status and counts, and the groups of cells that can be fitted."""
    curves, y, weights = block["curves"], block["response"], block.get("weights")
    report: Arrays = {
        name: np.zeros(y.shape[:2], dtype=np.int32)
        for name in ("status", "n_samples", "n_filled", "n_dropped")
    }
    complete: Any = np.isfinite(curves).all(axis=(1, 2))
    if weights is not None:
        complete &= ~np.isnan(weights).any(axis=1)
    known, everywhere = ~np.isnan(y), np.ones(curves.shape[2], dtype=bool)
    of_curves = value_status(curves.reshape(len(curves), -1))[:, None]
    report["status"][:] = np.where(of_curves, of_curves, value_status(y))
    infinite = report["status"] > 0
    groups = []
    for s in range(len(curves)):
        patterns = defaultdict(list)
        for r in range(y.shape[1]):
            if not infinite[s, r]:
                patterns[known[s, r].tobytes()].append(r)
        for responses in patterns.values():
            cells = s, (responses if len(responses) > 1 else responses[0])
            samples, present, gaps = known[s, responses[0]].nonzero()[0], everywhere, None
            observed = len(samples)
            if not complete[s]:
                missing = np.isnan(curves[s, samples])
                if weights is not None:
                    missing |= np.isnan(weights[s])
                observed = int(np.sum(~missing.all(axis=1)))
                usable = settings.grid.fillable(
                    missing, ~missing.all(axis=0), settings.options.max_missing
                )
                samples, present = samples[usable], ~missing[usable].all(axis=0)
                gaps = np.sum(missing[usable] & present, axis=1)
                report["n_filled"][cells] = gaps.sum()
                report["n_dropped"][cells] = observed - len(samples)
            report["n_samples"][cells] = len(samples)
            if len(samples) >= settings.min_samples:
                groups.append(_Group(s, responses, samples, present, gaps))
            else:
                report["status"][cells] = Status.TOO_FEW_SAMPLES if observed else Status.NO_DATA
    return report, groups


def responses_per_batch(n_samples: int) -> int:
    return max(1, _RESPONSE_VALUES_PER_BATCH // n_samples)


def stack(
    groups: list[_Group], block: Arrays, settings: Settings, *, singly: bool = False
) -> Iterator[Batch]:
    """The groups as batches; with `singly`, one set of curves in each."""
    alike = defaultdict(list)
    for group in groups:
        step = responses_per_batch(len(group.samples))
        for start in range(0, len(group.responses), step):
            responses = group.responses[start : start + step]
            alike[len(group.samples), len(responses)].append(group._replace(responses=responses))
    for (n, n_responses), members in alike.items():
        by_curves = _VALUES_PER_BATCH // (n * max(n, settings.grid.size))
        step = 1 if singly else max(1, min(by_curves, responses_per_batch(n) // n_responses))
        for start in range(0, len(members), step):
            yield from _prepare(members[start : start + step], block, settings.grid)


def _prepare(groups: list[_Group], block: Arrays, grid: Grid) -> Iterator[Batch]:
    sets = np.array([group.set for group in groups])
    responses = np.array([group.responses for group in groups])
    samples = np.array([group.samples for group in groups])
    present = np.array([group.present for group in groups])
    curves = np.ascontiguousarray(block["curves"][sets[:, None], samples], dtype=float)
    for i, group in enumerate(groups):
        if group.gaps is not None:
            curves[i] = grid.fill(curves[i], group.present)
    if "weights" in block:
        weights = check_weights(np.where(present, block["weights"][sets], 0).astype(float))
    else:
        weights = np.array([grid.weights(group.present) for group in groups])
    first = curves[:, 0].copy()
    curves -= first[:, None]  # Makes equal curves exactly zero.
    shift = curves.mean(axis=1)
    curves -= shift[:, None]
    root_weights, mean = np.sqrt(weights), first + shift
    curves *= root_weights[:, None]
    variance = np.vecdot(curves, curves).mean(axis=1)
    equal = variance <= 1e-28 * np.vecdot(mean * weights, mean)
    curves[equal] = 0
    raw_y = block["response"][sets[:, None, None], responses[..., None], samples[:, None]]
    raw_y = np.ascontiguousarray(raw_y, dtype=float)
    arrays: list[Any] = [sets, responses, samples, present, root_weights, mean, curves, raw_y]
    for kind in np.unique(equal):
        chosen = slice(None) if (equal == kind).all() else equal == kind
        yield Batch(bool(kind), *(array[chosen] for array in arrays))


def check_weights(weights: Floats) -> Floats:
    """Weights (..., point) with rounding below zero removed, as in cos(90 degrees) in float32."""
    largest = np.max(np.nan_to_num(weights), axis=-1, keepdims=True)
    if np.isinf(weights).any() or (weights < -1e-6 * largest).any():
        raise ValueError(
            "weights must be finite and not negative. Use 0 or NaN to leave a grid point out."
        )
    return np.maximum(weights, 0)

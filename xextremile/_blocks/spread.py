"""One large fit as many tasks: each stage scans parts of the samples, and merges them."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from ..core import fitting
from ..core.arrays import Arrays
from ..core.batches import Settings
from ..core.fit import Fit, Part, Stage
from .schedule import AddTask

_MOST_CELLS = 8  # With more cells than this, the cells themselves keep the workers busy.
_SAMPLES_PER_PART = 500
_FEWEST_SAMPLES_PER_PART = 50
_MOST_PARTS = 128

Progress = tuple[Arrays, list[Fit]]


def count_parts(n_samples: int, n_cells: int, n_sample_chunks: int) -> int:
    """As many as the samples have chunks, or as their number calls for."""
    if n_cells > _MOST_CELLS:
        return 1
    by_chunks = min(n_sample_chunks, n_samples // _FEWEST_SAMPLES_PER_PART) if n_cells == 1 else 1
    return min(max(by_chunks, n_samples // _SAMPLES_PER_PART, 1), _MOST_PARTS)


def _start(settings: Settings, block: Arrays) -> Progress:
    report, fits = fitting.start(block, settings)
    return report, list(fits)


def _stage(fit: Fit, number: int) -> Stage | None:
    stages = fitting.stages(fit.settings, fit.batch.equal_curves)
    return stages[number] if number < len(stages) else None


def _scan(number: int, part: Part, progress: Progress) -> list[Any]:
    return [
        stage.scan(fit, part) if (stage := _stage(fit, number)) else None for fit in progress[1]
    ]


def _merge(number: int, progress: Progress, scans: list[list[Any]]) -> Progress:
    report, fits = progress
    return report, [
        fit.adding(stage.merge(fit, list(parts))) if (stage := _stage(fit, number)) else fit
        for fit, *parts in zip(fits, *scans, strict=True)
    ]


def _finish(collect: Callable[..., Arrays], progress: Progress) -> Arrays:
    return collect(*progress)


def add_tasks(
    settings: Settings, n_parts: int, collect: Callable[..., Arrays], add: AddTask, block: Hashable
) -> Hashable:
    progress = add(partial(_start, settings), block)
    for number in range(len(fitting.stages(settings))):
        scans = [add(partial(_scan, number, Part(i, n_parts)), progress) for i in range(n_parts)]
        progress = add(partial(_merge, number), progress, scans)
    return add(partial(_finish, collect), progress)

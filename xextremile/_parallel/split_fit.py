"""This module splits one large fit into tasks.

Each stage scans parts of the samples, and merges them.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from ..core.arrays import Arrays
from ..core.engine.fit_context import Fit
from ..core.engine.fit_inputs import read_inputs
from ..core.engine.pipelines import Pipeline, has_equal_curves
from ..core.engine.stages import Part, Stage
from .block_jobs import AddTask

MOST_CELLS = 8  # With more cells than this, the cells themselves keep the workers busy.
_SAMPLES_PER_PART = 500  # Enough work that the scheduler's millisecond a task does not count.
_FEWEST_SAMPLES_PER_PART = 50
_MOST_PARTS = 128

Progress = tuple[Arrays, list[Fit]]


def count_parts(n_samples: int, n_cells: int, n_sample_chunks: int) -> int:
    """Choose the number of parts: as many as the samples have chunks, or as their number needs."""
    if n_cells > MOST_CELLS:
        return 1
    by_chunks = min(n_sample_chunks, n_samples // _FEWEST_SAMPLES_PER_PART) if n_cells == 1 else 1
    return min(max(by_chunks, n_samples // _SAMPLES_PER_PART, 1), _MOST_PARTS)


def _start(pipeline: Pipeline, block: Arrays) -> Progress:
    """Read a block's inputs, and begin its fits."""
    report, fits = pipeline.start(read_inputs(block, pipeline.settings))
    return report, list(fits)


def _stage(pipeline: Pipeline, number: int, fit: Fit) -> Stage | None:
    """Return the stage with this number, or None if this fit has fewer."""
    stages = pipeline.stages(has_equal_curves(fit))
    return stages[number] if number < len(stages) else None


def _scan(stage_of: Callable[[Fit], Stage | None], part: Part, progress: Progress) -> list[Any]:
    """Run one stage of each fit on one part of the samples."""
    scans = []
    for fit in progress[1]:
        stage = stage_of(fit)
        scans.append(stage.scan(fit, part) if stage else None)
    return scans


def _merge(
    stage_of: Callable[[Fit], Stage | None], progress: Progress, scans: list[list[Any]]
) -> Progress:
    """Finish one stage of each fit from the scans of all the parts."""
    report, fits = progress
    finished = []
    for fit, *parts in zip(fits, *scans, strict=True):
        stage = stage_of(fit)
        finished.append(stage.finish(fit, list(parts)) if stage else fit)
    return report, finished


def _finish(collect: Callable[..., Arrays], progress: Progress) -> Arrays:
    """Collect the block's results from its finished fits."""
    return collect(*progress)


def add_tasks(
    pipeline: Pipeline, n_parts: int, collect: Callable[..., Arrays], add: AddTask, block: Hashable
) -> Hashable:
    """Add the tasks of every stage for one block, and return the key of its results."""
    progress = add(partial(_start, pipeline), block)
    for number in range(len(pipeline.stages())):
        stage_of = partial(_stage, pipeline, number)
        scans = [add(partial(_scan, stage_of, Part(i, n_parts)), progress) for i in range(n_parts)]
        progress = add(partial(_merge, stage_of), progress, scans)
    return add(partial(_finish, collect), progress)

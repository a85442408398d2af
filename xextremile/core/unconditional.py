"""The estimator for a cell whose curves are all equal, and so say nothing about y."""

from collections.abc import Callable

import numpy as np

from .arrays import Floats
from .batches import Settings
from .fit import Field, Fit, Queries, Stage
from .levels import sample_extremiles
from .options import Options

FIELDS: dict[str, Field] = {}
AXES: dict[str, Callable[[Settings], int]] = {}


def stages(options: Options) -> list[Stage]:
    return []


def predict(fit: Fit, queries: Queries, levels: tuple[float, ...]) -> Floats:
    return sample_extremiles(fit.batch.y, levels)[:, :, None].repeat(queries.own.shape[1], axis=2)


def slopes(fit: Fit, queries: Queries, levels: tuple[float, ...]) -> Floats:
    cells = fit.batch.responses.shape
    return np.zeros((*cells, queries.own.shape[1], len(levels), fit.settings.n_scores))


def distribution(fit: Fit, queries: Queries) -> tuple[Floats, Floats]:
    return fit.batch.sorted_y[:, :, None], np.arange(1, fit.batch.n + 1) / fit.batch.n

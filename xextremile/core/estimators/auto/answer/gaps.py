"""How much less is known of y when a curve's gaps were filled with `fill="conditional"`.

Some training curves are completed from the same points as the new one, and each one's error is
added to it. The variance of the mean across those versions adds to that of the residuals. The
residuals already hold what the training curves' own gaps cost, so that much is taken off again.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, divide, evenly_spaced
from ....distributions.quantile_functions import Knots
from .branch import Branch
from .input_space import InputSpace
from .tails import PROBABILITIES

_VARIATIONS = 40  # The training curves that stand for what a curve with gaps may really be.
_QUERIES_AT_ONCE = 8


class _Versions(NamedTuple):
    """What a branch says of the versions of some curves. All are (set, response, query)."""

    mean: Floats
    squared_scale: Floats
    added: Floats  # The variance of the mean, over that of the residuals.


def _pick_samples(space: InputSpace) -> np.ndarray:
    """Pick (set, sample) training samples, evenly by their distance from the mean."""
    batch = space.fit.batch
    ranks = evenly_spaced(min(batch.n, _VARIATIONS), batch.n)
    return np.argsort(batch.remoteness, kind="stable")[:, ranks]


def _vary(space: InputSpace, points: Floats, variances: Floats) -> tuple[Floats, Flags]:
    """Return the (set, query, version, point) versions of some curves, and which have gaps."""
    batch = space.fit.batch
    size = space.fit.settings.features.size  # A seasonal model's points end in their time.
    others = np.take_along_axis(space.points, _pick_samples(space)[..., None], axis=1)
    unit = (batch.scaling.root_weights * batch.scaling.factors)[:, None]
    new = divide(points[..., :size], unit) + batch.scaling.mean[:, None]
    known = divide(others[..., :size], unit) + batch.scaling.mean[:, None]
    moves = np.zeros((*points.shape[:2], *others.shape[1:]))
    for s, filler in enumerate(batch.fillers):
        moves[s, ..., :size] = unit[s] * filler.variations(
            new[s], variances[s], known[s], batch.scaling.present[s], space.fit.settings.as_format_4
        )
    return points[:, :, None] + moves, np.asarray(moves.any(axis=(2, 3)))


def _summarise(branch: Branch, versions: Floats) -> _Versions:
    count = versions.shape[2]
    points = versions.reshape(len(versions), -1, versions.shape[3])
    means = branch.mean(points)
    scales = branch.scale(points, means).reshape(*means.shape[:2], -1, count)
    means = means.reshape(scales.shape)
    noise = Knots(branch.parameters["residual_quantile"], PROBABILITIES).spread()
    added = divide(means.var(axis=-1) * (count + 1) / (count - 1), noise**2)
    return _Versions(means.mean(axis=-1), np.mean(scales**2, axis=-1), added)


def training_cost(branch: Branch) -> Floats:
    """Return the variance that the training curves' gaps add, on average, as (set, response)."""
    space = branch.space
    picks = _pick_samples(space)
    fillers = zip(space.fit.batch.fillers, picks, strict=True)
    variances = np.array([np.asarray(filler.training_variances)[own] for filler, own in fillers])
    points = np.take_along_axis(space.points, picks[..., None], axis=1)
    versions, _ = _vary(space, points, variances)
    return _summarise(branch, versions).added.mean(axis=-1)


def widen(branches: list[Branch], moments: Floats, points: Floats, variances: Floats) -> None:
    """Widen the (branch, 2, set, response, query) means and scales of gappy curves in place."""
    for start in range(0, points.shape[1], _QUERIES_AT_ONCE):
        rows = slice(start, start + _QUERIES_AT_ONCE)
        versions, has_gaps = _vary(branches[0].space, points[:, rows], variances[:, rows])
        if not has_gaps.any():
            continue
        for branch, values in zip(branches, moments[..., rows], strict=True):
            found = _summarise(branch, versions)
            held = branch.parameters.get("gap_variance", np.zeros(1))[..., None]
            scale = np.sqrt(found.squared_scale + (found.added - held).clip(0))
            values[:] = np.where(has_gaps[:, None], [found.mean, scale], values)

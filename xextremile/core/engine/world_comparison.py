"""This module compares two worlds' distributions of y, with bands from draws that both share."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..distributions.quantile_functions import Distribution
from ..options import Levels
from . import answer_units
from .distances import NewCurves, join
from .estimator_protocol import Estimator
from .fit_context import Cell, Fit
from .resampling import Resampling

EVENT_STATISTICS = (
    "chance",
    "baseline_chance",
    "return_period",
    "probability_ratio",
    "intensity_change",
)


def _statistics(
    fit: Fit, distributions: Sequence[Distribution], levels: Levels, at: Floats, is_upper: bool
) -> Floats:
    """Return the change at each level, and then the `EVENT_STATISTICS` at each `at`.

    The result is (set, response, query, any).
    """
    new, old = (
        answer_units.restore_y_units(fit, distribution.extremiles(levels))
        for distribution in distributions
    )
    if not at.shape[3]:
        return new - old
    distributions = [distribution.clip_to(fit.standard_bounds) for distribution in distributions]
    below = [
        answer_units.probability(fit, distribution, at, strictly=is_upper)
        for distribution in distributions
    ]
    chance, baseline = (1 - chance if is_upper else chance for chance in below)
    # A difference of quantiles is `at` less its like, and stays sound beyond a tail's end.
    rarity = distributions[0].cdf(fit.batch.standardised(at))
    now, then = (
        answer_units.restore_y_units(fit, distribution.quantile(rarity))
        for distribution in distributions
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        event_statistics = [chance, baseline, 1 / chance, chance / baseline]
    return np.concatenate(
        [new - old, *event_statistics, np.where(np.isnan(at), np.nan, now - then)], axis=-1
    )


def _ends(draws: Floats, confidence: float) -> Floats:
    """Return the ends of a band from draws along the first axis, which may be infinite.

    NaN is skipped.
    """
    count = np.sum(~np.isnan(draws), axis=0, keepdims=True)
    outside = np.maximum(np.rint((1 - confidence) / 2 * (count + 1)).astype(int) - 1, 0)
    return np.take_along_axis(
        np.sort(draws, axis=0), np.concatenate([outside, count - 1 - outside]), 0
    )


def _select_cell(fit: Fit, cell: Cell) -> Fit:
    """Cut out as much of one cell's fit as `_statistics` needs."""
    found = {name: fit[name][cell.slices] for name in ("lower_bound", "upper_bound", "resolution")}
    batch = fit.batch.select_sets(np.array([cell.set]))
    batch = batch.replace_responses(fit.batch.raw_y[cell.slices], cell.response)
    return Fit(batch, fit.settings, found)


def compare(
    estimator: Estimator,
    fit: Fit,
    new: NewCurves,
    baseline: NewCurves,
    levels: Levels,
    is_upper: bool,
    resampling: Resampling,
    at: Floats | None = None,
) -> Floats:
    """Return the `_statistics`, each as its estimate and the ends of its band."""
    at = np.zeros((*fit.batch.responses.shape, new.curves.shape[1], 0)) if at is None else at
    pieces = []
    count = resampling.n_resamples
    for (ours, rows), (theirs, _) in zip(new.blocks(fit), baseline.blocks(fit), strict=True):
        distributions = [estimator.distribution(fit, queries) for queries in (ours, theirs)]
        values = _statistics(fit, distributions, levels, at[:, :, rows], is_upper)[
            ..., None
        ].repeat(3, -1)
        for cell, some, drawn in estimator.drawn_distributions(fit, (ours, theirs), resampling):
            thresholds = np.tile(at[cell.slices][:, :, rows][:, :, some], (count, 1))
            draws = _statistics(_select_cell(fit, cell), drawn, levels, thresholds, is_upper)
            lower, upper = _ends(draws.reshape(count, -1, draws.shape[3]), resampling.confidence)
            cell_values = values[cell][some]
            # An estimate that is NaN has no band, whatever a few draws give.
            estimates = cell_values[..., 0]
            cell_values[..., 1] = np.where(lower < estimates, lower, estimates)
            cell_values[..., 2] = np.where(upper > estimates, upper, estimates)
        pieces.append(values)
    return join(pieces)

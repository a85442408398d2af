"""What a fitted block of cells says about new curves. Nothing here tunes again.

The block holds the fit's inputs and fields, and `new` shaped (set, query, point).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from . import fpca
from .arrays import Arrays, Flags, Floats, divide
from .batches import Settings, screen, stack
from .fit import Fit, Queries
from .fitting import axis_sizes, blank, estimator, given, place
from .screening import FILL_SIZE, value_status


class NewCurves(NamedTuple):
    curves: Floats  # (set, query, point), centred and scaled like the batch's
    scores: Floats  # (set, query, component)

    def map(self, fit: Fit, function: Callable[[Queries, slice], Floats]) -> Floats:
        """`function` of each block of queries, joined along axis 2."""
        from .distances import join, new_queries, query_blocks

        return join(
            [
                function(new_queries(fit, self.curves[:, rows], self.scores[:, rows]), rows)
                for rows in query_blocks(fit, self.curves.shape[1])
            ]
        )


def restore(block: Arrays, settings: Settings, *, singly: bool = False) -> Iterator[Fit]:
    kept = fpca.FIELDS | dict(estimator(settings.options.method).FIELDS)
    for batch in stack(screen(block, settings)[1], block, settings, singly=singly):
        found = given(batch, block, settings)
        for name, field in kept.items():
            values = block[name][batch.index(by_sample="sample" in field.axes)]
            found[name] = np.ascontiguousarray(values[:, 0] if field.per_set else values)
        yield Fit(batch, settings, found)


def _prepare(fit: Fit, block: Arrays) -> tuple[NewCurves, Flags]:
    """The new curves under the training rules for gaps, and which of them are usable."""
    batch, curves = fit.batch, np.ascontiguousarray(block["new"][fit.batch.sets], dtype=float)
    usable = np.ones(curves.shape[:2], dtype=bool)
    for s in np.flatnonzero(~(np.abs(curves) < FILL_SIZE).all(axis=(1, 2))):
        present = batch.present[s]
        usable[s] = fit.settings.grid.fillable(
            np.isnan(curves[s]), present, fit.options.max_missing
        )
        usable[s] &= value_status(curves[s][:, present]) == 0
        curves[s, ~usable[s]] = batch.mean[s]
        curves[s] = fit.settings.grid.fill(curves[s], present)
    curves = (curves - batch.mean[:, None]) * batch.root_weights[:, None]
    return NewCurves(curves, curves @ fpca.directions(fit).mT), usable


def answer(
    block: Arrays,
    settings: Settings,
    shape: tuple[int, ...],
    function: Callable[[Fit, NewCurves], Floats],
    *,
    singly: bool = False,
) -> Arrays:
    """`function` for every cell, as (set, response, query, *shape); NaN where there is none."""
    result = np.full((*block["response"].shape[:2], block["new"].shape[1], *shape), np.nan)
    for fit in restore(block, settings, singly=singly):
        new, usable = _prepare(fit, block)
        values = function(fit, new)
        values.swapaxes(1, 2)[~usable] = np.nan
        result[fit.batch.index()] = values
    return {"result": result}


def predict_cells(fit: Fit, new: NewCurves, levels: tuple[float, ...]) -> Floats:
    method = estimator(fit.options.method, fit.batch.equal_curves)
    return fit.batch.in_y_units(new.map(fit, lambda q, rows: method.predict(fit, q, levels)))


def predict(block: Arrays, settings: Settings, levels: tuple[float, ...]) -> Arrays:
    return answer(block, settings, (len(levels),), lambda fit, new: predict_cells(fit, new, levels))


def derivative(block: Arrays, settings: Settings, levels: tuple[float, ...]) -> Arrays:
    def expand(fit: Fit, new: NewCurves) -> Floats:
        method = estimator(fit.options.method, fit.batch.equal_curves)
        slopes = new.map(fit, lambda queries, rows: method.slopes(fit, queries, levels))
        per_sd = fpca.eigenfunctions(fit) * fit.inverse_sd.mT
        return (slopes * fit.batch.y_scale[..., None, None]) @ per_sd[:, None, None]

    return answer(block, settings, (len(levels), settings.grid.size), expand)


def cdf(block: Arrays, settings: Settings) -> Arrays:
    """The block also holds `at`, shaped (set, response, query, threshold)."""

    def evaluate(fit: Fit, new: NewCurves) -> Floats:
        batch, method = fit.batch, estimator(fit.options.method, fit.batch.equal_curves)
        centre, scale = batch.y_centre[..., None], batch.y_scale[..., None]
        at = block["at"][batch.index()].astype(float) - centre
        at = divide(at, np.where(scale > 0, scale, 1.0))

        def look_up(queries: Queries, rows: slice) -> Floats:
            values, probabilities = method.distribution(fit, queries)
            values = np.where(scale > 0, values, 0)
            found = np.empty(at[:, :, rows].shape)
            for a in range(at.shape[3]):
                reached = values <= at[:, :, rows, a, None]
                found[..., a] = np.max(reached * probabilities, axis=-1)
            return found

        return np.where(np.isnan(at), np.nan, new.map(fit, look_up))

    return answer(block, settings, block["at"].shape[3:], evaluate)


def components(block: Arrays, settings: Settings) -> Arrays:
    sizes = axis_sizes(settings, block["curves"].shape[1])
    results = blank(fpca.DESCRIPTION, block["response"].shape[:2], sizes)
    for fit in restore(block, settings):
        place(results, fit.batch, fpca.describe(fit), fpca.DESCRIPTION)
    return results

"""Fitting a block of cells with any estimator.

A block holds `curves` (set, sample, point) and `response` (set, response, sample), and may hold
`weights` (set, point), `basis` (set, function, point) and `cdf_bandwidth` (like the response).
"""

import functools
import importlib
from collections.abc import Iterable, Iterator
from typing import Any, cast

import numpy as np

from . import diagnostics, fpca
from .arrays import Arrays, Floats
from .batches import Batch, Settings, screen, stack
from .fit import Estimator, Field, Fit, Part, Stage, advance
from .status import Status

REPORT = {
    "status": Field("outcome of the fit", dtype=np.int32),
    "n_samples": Field("number of samples used", dtype=np.int32),
    "n_filled": Field("number of missing values filled", dtype=np.int32),
    "n_dropped": Field("number of samples left out for their gaps", dtype=np.int32),
}


@functools.cache
def estimator(method: str, equal_curves: bool = False) -> Estimator:
    name = "unconditional" if equal_curves and method != "quantile" else method
    return cast(Estimator, importlib.import_module(f".{name}", __package__))


def fields(method: str) -> dict[str, Field]:
    """What a fit returns. The method "fpca" stops after the decomposition."""
    if method == "fpca":
        return REPORT | fpca.DESCRIPTION
    checks = {"fitted": diagnostics.FITTED, "crossing_rate": diagnostics.CROSSING_RATE}
    if method != "quantile":
        checks["spread_ratio"] = diagnostics.SPREAD_RATIO
    return REPORT | fpca.FIELDS | dict(estimator(method).FIELDS) | checks


def axis_sizes(settings: Settings, n_samples: int) -> dict[str, int]:
    method = settings.options.method
    own = {} if method == "fpca" else estimator(method).AXES
    return {
        "sample": n_samples,
        "grid": settings.grid.size,
        "component": settings.n_scores,
        "tau": len(settings.options.tau),
    } | {name: size(settings) for name, size in own.items()}


def _fitted(fit: Fit, part: Part) -> Floats:
    from .distances import map_training

    predict = estimator(fit.options.method, fit.batch.equal_curves).predict
    levels = diagnostics.levels_to_fit(fit)
    return map_training(fit, part, lambda queries: predict(fit, queries, levels))


def _summarise(fit: Fit, parts: list[Floats]) -> Arrays:
    return diagnostics.summarise(fit, np.concatenate(parts, axis=2))


def stages(settings: Settings, equal_curves: bool = False) -> list[Stage]:
    options = settings.options
    if options.method == "fpca":
        return [fpca.STAGE]
    tuning = estimator(options.method, equal_curves).stages(options)
    return [fpca.STAGE, *tuning, Stage(_fitted, _summarise)]


def given(batch: Batch, block: Arrays, settings: Settings) -> Arrays:
    """What the user supplied in place of something that a fit would find."""
    found = {"basis": block["basis"][batch.sets].astype(float)} if "basis" in block else {}
    if settings.options.cdf_bandwidth_given:
        found["cdf_bandwidth"] = block["cdf_bandwidth"][batch.index(by_sample=True)].astype(float)
        if not (batch.equal_curves or np.all(found["cdf_bandwidth"] > 0)):
            raise ValueError(
                "cdf_bandwidth must be positive for every sample that is used. Replace its NaN "
                "or non-positive values, or leave it out to have it chosen from the data."
            )
    return found


def start(block: Arrays, settings: Settings) -> tuple[Arrays, Iterator[Fit]]:
    """The cells' report, and a fit for each batch with no stage run yet."""
    report, groups = screen(block, settings)
    batches = stack(groups, block, settings)
    return report, (Fit(batch, settings, given(batch, block, settings)) for batch in batches)


def finish(fit: Fit) -> Fit:
    return advance(fit, stages(fit.settings, fit.batch.equal_curves))


def blank(kept: dict[str, Field], cells: tuple[int, ...], sizes: dict[str, int]) -> Arrays:
    """The fields as a cell without a result has them: NaN, or zero for counts."""
    return {
        name: np.full(
            (*cells, *(sizes[axis] for axis in field.axes)),
            np.nan if field.dtype is np.float64 else 0,
            dtype=field.dtype,
        )
        for name, field in kept.items()
    }


def place(results: Arrays, batch: Batch, found: Arrays, kept: dict[str, Field]) -> None:
    """Write what was found for a batch into the block's arrays."""
    for name, field in kept.items():
        if name in found:
            index = batch.index(by_sample="sample" in field.axes)
            results[name][index] = found[name][:, None] if field.per_set else found[name]


def collect(report: Arrays, fits: Iterable[Fit], settings: Settings, n_samples: int) -> Arrays:
    """The fields of the whole block, shaped (set, response, ...), from its finished fits."""
    kept, is_fpca = fields(settings.options.method), settings.options.method == "fpca"
    results = blank(kept, report["status"].shape, axis_sizes(settings, n_samples))
    results |= {name: counts.copy() for name, counts in report.items()}
    for fit in fits:
        found = fpca.describe(fit) if is_fpca else fit.found
        place(results, fit.batch, found | {"status": _status(fit)}, kept)
    return results


def _status(fit: Fit) -> Any:
    if fit.batch.equal_curves:
        return Status.EQUAL_CURVES
    status = np.where(fit.found.get("converged", True), Status.OK, Status.NOT_CONVERGED)
    if fit.options.method == "fpca":
        return status
    return np.where(fit.batch.y_scale[..., 0] > 0, status, Status.CONSTANT_RESPONSE)

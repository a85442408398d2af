"""This module runs a block of cells through the stages of a fit, and collects what they find."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Arrays, Floats
from ..distributions import bounds, rounding
from ..options import CLIMATOLOGY
from ..status import Status
from . import distances, filling, fit_diagnostics, fpca, novelty, outline
from .batches import Batch, Varying, stack
from .estimator_protocol import Estimator
from .fit_context import Fit
from .fit_inputs import Inputs, Settings, read_inputs
from .screening import screen
from .stages import Field, Part, Stage, advance, whole_stage


def _count(long_name: str) -> Field:
    return Field(long_name, dtype=np.int32, is_diagnostic=True)


REPORT = {
    "status": _count("outcome of the fit"),
    "n_samples": _count("number of samples used"),
    "n_filled": _count("number of missing values filled"),
    "n_dropped": _count("number of samples left out for their gaps"),
    "marker": Field(
        "a value such as -999 that seems to mark missing data; 0 for none", is_diagnostic=True
    ),
}
_CHECKSUM = {"checksum": Field("CRC-32 of the predictors", dtype=np.int32)}
BOUNDS = {
    "lower_bound": Field("least possible value", is_diagnostic=True, power_of_y=1),
    "upper_bound": Field("greatest possible value", is_diagnostic=True, power_of_y=1),
}
FILLING = {name: Field(*about, per_set=True) for name, about in filling.STORED.items()}


@dataclass(frozen=True)
class Pipeline(ABC):
    """A pipeline says what is done to every cell."""

    settings: Settings

    @property
    @abstractmethod
    def fields(self) -> dict[str, Field]:
        """Return all the fields that a block gives."""

    @abstractmethod
    def stages(self, equal_curves: bool = False) -> list[Stage]: ...

    @abstractmethod
    def results(self, fit: Fit) -> Arrays:
        """Return the fields of a finished fit, with its status."""

    @property
    def axes(self) -> Mapping[str, Sequence[str]]:
        return {}

    def axis_sizes(self, n_samples: int) -> dict[str, int]:
        return {
            "sample": n_samples,
            "grid": self.settings.features.size,
            "component": self.settings.n_scores,
            "tau": len(self.settings.options.tau),
        } | {name: len(entries) for name, entries in self.axes.items()}

    def start(self, inputs: Inputs, *, singly: bool = False) -> tuple[Arrays, Iterator[Fit]]:
        """Return the cells' report, and a fit for each batch with no stage run yet."""
        report, usable = screen(inputs, self.settings)
        batches = stack(usable, inputs, self.settings, singly=singly)

        def unfitted(batch: Batch) -> Fit:
            donors = None if inputs.donors is None else inputs.donors.select_cells(batch.index())
            return Fit(batch, self.settings, _given(batch, inputs), donors=donors)

        return report, map(unfitted, batches)

    def finish(self, fit: Fit) -> Fit:
        return advance(fit, self.stages(has_equal_curves(fit)))

    def collect(self, report: Arrays, fits: Iterable[Fit], n_samples: int) -> Arrays:
        """Return the fields of the whole block, shaped (set, response, ...), from its finished
        fits.
        """
        results = blank(self.fields, report["status"].shape, self.axis_sizes(n_samples))
        results |= {name: counts.copy() for name, counts in report.items() if name in results}
        for fit in fits:
            place(results, fit.batch, self.results(fit), self.fields)
        return results


@dataclass(frozen=True)
class Decomposition(Pipeline):
    """This pipeline finds the principal components alone."""

    @property
    def fields(self) -> dict[str, Field]:
        return REPORT | fpca.DESCRIPTION

    def stages(self, equal_curves: bool = False) -> list[Stage]:
        return [fpca.STAGE]

    def results(self, fit: Fit) -> Arrays:
        status = Status.EQUAL_CURVES if has_equal_curves(fit) else Status.OK
        return fpca.describe(fit) | {"status": np.array(status)}


@dataclass(frozen=True)
class Regression(Pipeline):
    """This pipeline runs FPCA, an estimator's tuning, and its fitted values."""

    estimator: Estimator

    def estimator_for(self, fit: Fit) -> Estimator:
        return self._acting(has_equal_curves(fit))

    def _acting(self, equal_curves: bool) -> Estimator:
        return self.estimator.fallback_estimator() if equal_curves else self.estimator

    def _kept_by(self, estimator: Estimator) -> dict[str, Field]:
        limits = BOUNDS if estimator.abilities.has_distribution else {}
        ranges = novelty.FIELDS if estimator.stores_ranges else {}
        filled = FILLING if self.settings.learns_to_fill else {}
        return fpca.FIELDS | filled | limits | ranges | dict(estimator.fields(self.settings))

    @cached_property
    def kept(self) -> dict[str, Field]:
        """Return the fields that queries need."""
        of_batch = outline.BATCH_FIELDS if self.settings.has_outline else {}
        return self._kept_by(self.estimator) | of_batch | self._outline_of_curves

    @cached_property
    def _outline_of_curves(self) -> dict[str, Field]:
        if not self.settings.has_outline:
            return {}
        return outline.CURVE_FIELDS | dict(self.estimator.outline_fields(self.settings))

    @cached_property
    def fields(self) -> dict[str, Field]:
        return REPORT | _CHECKSUM | self.kept | fit_diagnostics.fields(self.estimator.abilities)

    @cached_property
    def axes(self) -> Mapping[str, Sequence[str]]:
        axes = dict(self.estimator.axes(self.settings))
        if self.estimator.stores_ranges:
            axes["range_measure"] = novelty.measure_names(self.settings)
        if self.settings.has_outline:
            axes |= outline.axes(self.settings)
        return axes | (filling.axes(self.settings.features) if self.settings.learns_to_fill else {})

    @property
    def groundwork(self) -> list[Stage]:
        return [fpca.STAGE, whole_stage(self._find_bounds, BOUNDS)]

    def tuning(self, equal_curves: bool) -> list[Stage]:
        return [*self.groundwork, *self._acting(equal_curves).stages(self.settings)]

    def stages(self, equal_curves: bool = False) -> list[Stage]:
        checks = tuple(fit_diagnostics.fields(self.estimator.abilities))
        fitted = Stage(scan=self._fitted, merge=self._check_fitted, finds=checks)
        stages = self.tuning(equal_curves)
        if self.estimator.stores_ranges:
            stages.append(whole_stage(novelty.find_ranges, novelty.FIELDS))
        return [*stages, fitted]

    def _find_bounds(self, fit: Fit) -> Arrays:
        given = fit.options.bounds if self.estimator.abilities.has_distribution else (None, None)
        y = fit.batch.raw_y
        if given is None and self.estimator.abilities.has_tail:
            limits = bounds.find_despite_rounding(
                y, rounding.choose_steps(y, fit.options.resolution)
            )
        else:
            limits = bounds.find(y, given)
        return {"lower_bound": limits[..., 0], "upper_bound": limits[..., 1]}

    def _fitted(self, fit: Fit, part: Part) -> Floats:
        estimator = self.estimator_for(fit)
        levels = fit_diagnostics.levels_to_fit(fit, estimator.abilities)
        return distances.map_training(fit, part, lambda q: estimator.predict(fit, q, levels))

    def _check_fitted(self, fit: Fit, parts: list[Floats]) -> Arrays:
        return fit_diagnostics.summarise(fit, distances.join(parts), self.estimator.abilities)

    def results(self, fit: Fit) -> Arrays:
        names = self._kept_by(self.estimator_for(fit)) | fit_diagnostics.fields(
            self.estimator.abilities
        )
        missing = names.keys() - fit.found.keys()
        if missing:
            raise RuntimeError(f"No stage found the fields {sorted(missing)}.")
        given = ["cdf_bandwidth"] if fit.options.cdf_bandwidth_given else []
        found = {name: fit[name] for name in (*names, *given)} | {"status": _status(fit)}
        if self.settings.has_outline:
            found |= outline.describe_batch(fit)
            if fit.batch.varying is Varying.CURVES:
                found |= outline.describe_curves(fit) | self.estimator.outline(fit)
        return found

    def restore(self, block: Arrays, *, singly: bool = False) -> Iterator[Fit]:
        """Yield the fits of a block that holds the kept fields. Nothing is tuned again.

        If the model has an outline, the block may lack the training curves.
        """
        if "predictor_0" in block:
            fits = self.start(read_inputs(block, self.settings), singly=singly)[1]
        else:
            batches = outline.restore_batches(block, self.settings)
            fits = (Fit(batch, self.settings) for batch in batches)
        for fit in fits:
            found: Arrays = {name: np.full(fit.batch.responses.shape, np.nan) for name in BOUNDS}
            has_curves = fit.batch.varying is Varying.CURVES
            for name, field in self.kept.items():
                if has_curves or name not in self._outline_of_curves:
                    values = block[name][fit.batch.index(by_sample="sample" in field.axes)]
                    found[name] = np.ascontiguousarray(values[:, 0] if field.per_set else values)
            yield fit.add_fields(found)


def has_equal_curves(fit: Fit) -> bool:
    return fit.batch.varying is Varying.NOTHING


def _status(fit: Fit) -> Any:
    if has_equal_curves(fit) and fit.options.method != CLIMATOLOGY:
        return Status.EQUAL_CURVES
    status = np.where(fit.found.get("converged", True), Status.OK, Status.NOT_CONVERGED)
    return np.where(fit.batch.y_scale[..., 0] > 0, status, Status.CONSTANT_RESPONSE)


def _given(batch: Batch, inputs: Inputs) -> Arrays:
    """Return what is known before the first stage: from the user, or from filling the gaps."""
    found = {} if inputs.basis is None else {"basis": inputs.basis[batch.sets].astype(float)}
    if batch.fillers:
        each = [filler.stored() for filler in batch.fillers]
        found |= {name: np.array([part[name] for part in each]) for name in FILLING}
    if inputs.cdf_bandwidth is not None:
        found["cdf_bandwidth"] = inputs.cdf_bandwidth[batch.index(by_sample=True)].astype(float)
        if batch.varying is not Varying.NOTHING and not np.all(found["cdf_bandwidth"] > 0):
            raise ValueError(
                "cdf_bandwidth must be positive for every sample that is used. Replace its NaN "
                "or non-positive values, or leave it out to have it chosen from the data."
            )
    return found


def blank(fields: Mapping[str, Field], cells: tuple[int, ...], sizes: dict[str, int]) -> Arrays:
    """Return the fields as a cell without a result has them: NaN, or zero for counts."""
    return {
        name: np.full(
            (*cells, *(sizes[axis] for axis in field.axes)),
            np.nan if field.dtype is np.float64 else 0,
            dtype=field.dtype,
        )
        for name, field in fields.items()
    }


def place(results: Arrays, batch: Batch, found: Arrays, fields: Mapping[str, Field]) -> None:
    """Write what was found for a batch into the block's arrays."""
    for name, values in found.items():
        index = batch.index(by_sample="sample" in fields[name].axes)
        results[name][index] = values[:, None] if fields[name].per_set else values

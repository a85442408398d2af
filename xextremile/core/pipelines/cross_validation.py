"""Scoring a block of cells: on folds that are fitted afresh, or on samples that came later."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Arrays, Floats, Ints
from ..curves.fill_values import value_status
from ..distributions.laws import Knots
from ..engine.context import Fit, Queries
from ..engine.inputs import points_of, read_inputs
from ..engine.protocol import Abilities
from ..engine.stages import Field, advance
from ..evaluation.holdout import Holdout
from ..options import Levels
from ..status import has_result
from . import answers, verification
from .fitting import Regression, blank, has_equal_curves


class _Samples(NamedTuple):
    """Those to be scored."""

    points: Floats  # (set, sample, point)
    y: Floats  # (set, response, sample)
    time_of_year: Floats | None
    sites: Ints  # (way, sample)


class _AsIssued(NamedTuple):
    """Stands in for an estimator, with forecasts that were made earlier. Units are standard."""

    estimates: Floats
    law: Knots | None

    @property
    def abilities(self) -> Abilities:
        return Abilities(has_distribution=self.law is not None)

    def predict(self, fit: Fit, queries: Queries, levels: Levels) -> Floats:
        return self.estimates

    def distribution(self, fit: Fit, queries: Queries) -> Knots | None:
        return self.law


def _as_issued(fit: Fit, block: Arrays, rows: slice) -> Any:
    def standard(name: str) -> Floats:
        return np.nan_to_num(fit.batch.standardised(block[name][fit.batch.index()][:, :, rows]))

    has_law = "issued_law" in block
    law = Knots(standard("issued_law"), block["issued_knots"]) if has_law else None
    return _AsIssued(standard("issued"), law)


@dataclass(frozen=True)
class Scoring:
    """A block holds the inputs of the fit and its `status`.

    It may hold thresholds `at`, and `sites`: (any, sample) labels, for each way in which the
    samples may be pooled from places that each have their own climatology.
    """

    regression: Regression
    has_thresholds: bool

    @property
    def has_distribution(self) -> bool:
        return self.regression.estimator.abilities.has_distribution

    @property
    def fields(self) -> dict[str, Field]:
        return verification.fields(self.has_distribution, self.has_thresholds)

    def _records(
        self, fits: Iterable[Fit], new: _Samples, known_sites: Ints, block: Arrays
    ) -> Arrays:
        at, records = block.get("at", np.zeros((*new.y.shape[:2], 0))), dict[str, Floats]()
        for fit in fits:
            curves, usable = answers.prepare(fit, new.points, new.time_of_year)
            cells, estimator = fit.batch.index(), self.regression.estimator_for(fit)
            y = np.where(usable[:, None], new.y[cells], np.nan)[..., None].astype(float)
            for queries, rows in curves.blocks(fit):
                pairs = zip(known_sites, new.sites, strict=True)
                sites = [(known[fit.batch.samples], sites[rows]) for known, sites in pairs]
                outcomes = verification.Outcomes(y[:, :, rows], at[cells], sites)
                estimator = _as_issued(fit, block, rows) if "issued" in block else estimator
                for name, values in verification.records(estimator, fit, queries, outcomes).items():
                    shape = (*new.y.shape, *values.shape[3:])
                    records.setdefault(name, np.full(shape, np.nan))[:, :, rows][cells] = values
        return records

    def _summary(
        self, of: Arrays, y: Floats, holdout: Holdout, fold: Ints, block: Arrays
    ) -> Arrays:
        if not of:
            sizes = self.regression.axis_sizes(y.shape[2]) | {"category": 3}
            sizes["at"] = block["at"].shape[2] if self.has_thresholds else 0
            return blank(self.fields, y.shape[:2], sizes)
        results = verification.summarise(of, y, holdout, fold)
        return {name: results[name] for name in self.fields}


@dataclass(frozen=True)
class Later(Scoring):
    """The saved fit on new samples. The block also holds its fields, and `observed`.

    It may hold forecasts to score in place of the fit's: `issued` at each level, and perhaps the
    quantiles `issued_law` at the probabilities `issued_knots`.
    """

    gap: int = 0  # Between new samples whose outcomes overlap.
    lacks_law: bool = False

    @property
    def has_distribution(self) -> bool:
        return super().has_distribution and not self.lacks_law

    def run(self, block: Arrays) -> Arrays:
        settings, y = self.regression.settings, block["observed"].astype(float)
        if value_status(y).any():
            raise ValueError(
                "observed holds infinite values, or fill values such as 1e20. Mark them as "
                "missing, as in y.where(abs(y) < 1e19)."
            )
        fits = self.regression.restore(read_inputs(block, settings), block)
        sites = block.get("new_sites", np.zeros((0, y.shape[2]), int))
        new = _Samples(points_of(block, settings, "new"), y, block.get("new_time_of_year"), sites)
        known_sites = block.get("sites", np.zeros((0, block["response"].shape[2]), int))
        records = self._records(fits, new, known_sites, block)
        holdout = Holdout(block["new_position"][None], None, self.gap)
        return self._summary(records, y, holdout, np.zeros(y.shape[2], int), block)


@dataclass(frozen=True)
class Validation(Scoring):
    """Each fold fits everything afresh on the other samples."""

    n_folds: int
    forward: bool

    def run(self, block: Arrays) -> Arrays:
        return self.summarise(block, map(partial(self.fold, block=block), range(self.n_folds)))

    def fold(self, number: int, block: Arrays) -> Arrays:
        """Its `test` samples, and their records as (set, response, sample, ...)."""
        inputs = read_inputs(block, self.regression.settings, number)
        training, test = inputs.holdout.folds(self.n_folds, self.forward)[number]
        y = np.where(has_result(block["status"])[..., None], inputs.y, np.nan)
        sites, times = block.get("sites", np.zeros((0, len(test)), int)), inputs.time_of_year

        def fits() -> Iterator[Fit]:
            for fit in self.regression.start(inputs._replace(y=y).subset(training))[1]:
                yield advance(fit, self.regression.tuning(has_equal_curves(fit)))

        new = _Samples(
            inputs.points[:, test],
            y[..., test],
            times if times is None else times[test],
            sites[:, test],
        )
        return self._records(fits() if training.any() else (), new, sites[:, training], block) | {
            "test": test
        }

    def summarise(self, block: Arrays, folds: Iterable[Arrays]) -> Arrays:
        inputs = read_inputs(block, self.regression.settings)
        of: Arrays = {}
        fold = np.zeros(inputs.y.shape[2], dtype=int)
        for number, records in enumerate(folds):
            fold[records["test"]] = number
            for name in records.keys() - {"test"}:
                shape = (*inputs.y.shape, *records[name].shape[3:])
                of.setdefault(name, np.full(shape, np.nan))[:, :, records["test"]] = records[name]
        return self._summary(of, inputs.y, inputs.holdout, fold, block)

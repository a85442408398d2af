"""Folds, later data and issued files each produce forecasts here, for the one scorer.

`scorer.score_samples` turns forecasts and outcomes into a record for each sample, and
`scorer.summarise` turns the records into skills.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arrays import Arrays, Floats, Ints
from ..curves.fill_values import value_status
from ..distributions.quantile_functions import Knots
from ..engine import answer_units
from ..engine.distances import NewCurves
from ..engine.estimator_protocol import Estimator
from ..engine.fit_context import CurveBlock, Fit
from ..engine.fit_inputs import read_inputs
from ..engine.holdout import Holdout
from ..engine.pipelines import Regression, blank, has_equal_curves
from ..engine.stages import Field, advance
from ..status import has_result
from . import scorer
from .scorer import Forecasts, Observations
from .yardstick import Yardstick

RecordShapes: TypeAlias = dict[str, tuple[int, ...]]  # Each record's shape for one sample.

# A climatology weighs every training sample for every forecast. This bounds the pairs in memory.
_MOST_PAIRS = 2**20
OTHER_OUTCOMES = (
    "against must be a model of the same samples, and it was fitted to other values of y. Fit both "
    "models on the same y, in the same units."
)


def record_size(shapes: RecordShapes) -> int:
    """Count the numbers in one sample's records."""
    return sum(math.prod(shape) for shape in shapes.values())


def _pack(records: Arrays, shapes: RecordShapes) -> Floats:
    """Put each sample's records side by side along the last axis of one array."""
    columns = [
        records[name].reshape(*records[name].shape[:3], math.prod(shape))
        for name, shape in shapes.items()
    ]
    return np.concatenate(columns, axis=-1)


def _unpack(packed: Floats, shapes: RecordShapes) -> Arrays:
    """Split what `_pack` joined."""
    records = {}
    start = 0
    for name, shape in shapes.items():
        stop = start + math.prod(shape)
        records[name] = packed[..., start:stop].reshape(*packed.shape[:3], *shape)
        start = stop
    return records


def forecast(estimator: Estimator, fit: Fit, queries: CurveBlock) -> Forecasts:
    """Return a fit's forecasts for some curves, at the fitted levels."""
    estimates = answer_units.restore_y_units(fit, estimator.predict(fit, queries, fit.options.tau))
    if not estimator.abilities.has_distribution:
        return Forecasts(estimates, None)
    return Forecasts(estimates, answer_units.distribution(estimator, fit, queries))


class ScoredSamples(NamedTuple):
    """These are the outcomes of all the samples that one batch is scored on."""

    y: Floats  # (set, response, sample)
    at: Floats  # (set, response, threshold)
    # There is a row for each way in which samples may be pooled from sites.
    training_sites: Ints  # (way, training sample)
    sites: Ints  # (way, sample)

    def select(self, fit: Fit, rows: slice, time_of_year: Floats | None) -> Observations:
        """Return the observations of the samples in `rows`."""
        pairs = zip(self.training_sites, self.sites, strict=True)
        sites = [(known[fit.batch.samples], new[rows]) for known, new in pairs]
        return Observations(self.y[:, :, rows, None].astype(float), self.at, sites, time_of_year)


def _score_curves(estimator: Estimator, fit: Fit, new: NewCurves, samples: ScoredSamples) -> Arrays:
    """Forecast from new curves, a few at a time, and return the records of all."""
    parts = []
    yardstick = Yardstick(fit) if estimator.abilities.has_distribution else None
    for queries, rows in new.blocks(fit):
        outcomes = samples.select(fit, rows, queries.time_of_year)
        if yardstick is not None:
            outcomes = outcomes._replace(yardstick=yardstick.judge(queries, outcomes.y))
        parts.append(scorer.score_samples(forecast(estimator, fit, queries), outcomes, fit))
    return _join_records(parts)


def _join_records(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts], axis=2) for name in parts[0]}


def _place_records(
    records: Arrays, batch_records: Arrays, fit: Fit, shape: tuple[int, ...]
) -> None:
    """Write a batch's records into those of a block of this (set, response, sample) shape."""
    for name, values in batch_records.items():
        if name not in records:
            records[name] = np.full((*shape, *values.shape[3:]), np.nan)
        records[name][fit.batch.index()] = values


def _checked_outcomes(observed: Floats) -> Floats:
    if value_status(observed).any():
        raise ValueError(
            "observed holds infinite values, or fill values such as 1e20. Mark them as "
            "missing, as in y.where(abs(y) < 1e19)."
        )
    return observed.astype(float)


def _thresholds(block: Arrays, y: Floats) -> Floats:
    return block.get("at", np.zeros((*y.shape[:2], 0)))


def _site_numbers(block: Arrays, name: str, n_samples: int) -> Ints:
    return block.get(name, np.zeros((0, n_samples), int))


@dataclass(frozen=True)
class Scoring:
    """A scoring says which scores a block of cells gives, and sums its records up.

    With `rival_shapes`, a block holds another model's packed `rival_records`, and the flags
    `other_outcomes` for cells in which that model was fitted to another y.
    """

    regression: Regression
    has_distribution: bool
    has_thresholds: bool
    rival_shapes: RecordShapes = field(default_factory=dict, kw_only=True)

    @property
    def fields(self) -> dict[str, Field]:
        return scorer.fields(self.has_distribution, self.has_thresholds, self.has_distribution)

    def _summarise_records(
        self, records: Arrays, y: Floats, holdout: Holdout, fold: Ints, block: Arrays
    ) -> Arrays:
        if not records:  # No cell of the block has a fit.
            sizes = self.regression.axis_sizes(y.shape[2]) | {"category": 3}
            sizes["at"] = _thresholds(block, y).shape[2]
            return blank(self.fields, y.shape[:2], sizes)
        rival = {}
        if self.rival_shapes:
            if block["other_outcomes"].any():
                raise ValueError(OTHER_OUTCOMES)
            rival = _unpack(block["rival_records"], self.rival_shapes)
        levels = self.regression.settings.options.tau
        results = scorer.summarise(records, y, levels, holdout, fold, rival)
        return {name: results[name] for name in self.fields}


@dataclass(frozen=True)
class OutOfSampleScoring(Scoring):
    """This scores samples that came after the fit. A block holds their outcomes, `observed`."""

    gap: int  # Between new samples whose outcomes overlap.

    def _summarise_new(self, records: Arrays, y: Floats, block: Arrays) -> Arrays:
        holdout = Holdout(block["new_position"][None], None, self.gap)
        return self._summarise_records(records, y, holdout, np.zeros(y.shape[2], int), block)


@dataclass(frozen=True)
class LaterDataScoring(OutOfSampleScoring):
    """This scores a saved fit on new curves: `evaluate` as a query, and then `run` on its result.

    An answer is one array, so each sample's records travel side by side along its last axis.
    """

    record_shapes: RecordShapes
    training_sites: Ints  # (way, training sample)

    def evaluate(
        self,
        estimator: Estimator,
        fit: Fit,
        new: NewCurves,
        observed: Floats,
        at: Floats | None = None,
        sites: Floats | None = None,
    ) -> Floats:
        """Return the records of new curves. Each operand is (set, response, query, any)."""
        y = _checked_outcomes(observed[..., 0])
        samples = ScoredSamples(
            y=y,
            at=np.zeros((*y.shape[:2], 0)) if at is None else at[:, :, 0],
            training_sites=self.training_sites,
            sites=np.zeros((0, y.shape[2]), int) if sites is None else sites[0, 0].T.astype(int),
        )
        return _pack(_score_curves(estimator, fit, new, samples), self.record_shapes)

    def run(self, block: Arrays) -> Arrays:
        """Sum up a block that holds `records`, as `evaluate` gave them."""
        y = _checked_outcomes(block["observed"])
        return self._summarise_new(_unpack(block["records"], self.record_shapes), y, block)


def _issued_forecasts(fit: Fit, block: Arrays, rows: slice) -> Forecasts:
    """Return some of a block's issued forecasts. A missing one has no outcome, so any will do."""
    cells = fit.batch.index()
    estimates = np.nan_to_num(block["issued"][:, :, rows][cells].astype(float))
    if "issued_quantiles" not in block:
        return Forecasts(estimates, None)
    quantiles = np.nan_to_num(fit.batch.standardised(block["issued_quantiles"][:, :, rows][cells]))
    distribution = Knots(quantiles, block["issued_probabilities"])
    return Forecasts(estimates, distribution.clip_to(fit.standard_bounds))


@dataclass(frozen=True)
class IssuedScoring(OutOfSampleScoring):
    """This scores forecasts that were issued earlier. The saved fit is only their reference.

    A block holds that fit, the estimates `issued`, and perhaps their distribution as
    `issued_quantiles` at `issued_probabilities`.
    """

    @property
    def fields(self) -> dict[str, Field]:
        # The extremile's loss weighs outcomes by their rank given the curves, which are not read.
        return scorer.fields(self.has_distribution, self.has_thresholds, has_extremiles=False)

    def run(self, block: Arrays) -> Arrays:
        """Score the block's forecasts and sum them up."""
        y = _checked_outcomes(block["observed"])
        records: Arrays = {}
        for fit in self.regression.restore(block):
            cells = fit.batch.index()
            samples = ScoredSamples(
                y=y[cells],
                at=_thresholds(block, y)[cells],
                training_sites=_site_numbers(block, "sites", block["response"].shape[2]),
                sites=_site_numbers(block, "new_sites", y.shape[2]),
            )
            _place_records(records, self._score_batch(fit, samples, block), fit, y.shape)
        return self._summarise_new(records, y, block)

    def _score_batch(self, fit: Fit, samples: ScoredSamples, block: Arrays) -> Arrays:
        n_sets, n_responses, n_samples = samples.y.shape
        step = max(1, _MOST_PAIRS // (n_sets * n_responses * fit.batch.n))
        parts = []
        for start in range(0, n_samples, step):
            rows = slice(start, start + step)
            times = None
            if "new_time_of_year" in block:
                times = np.tile(block["new_time_of_year"][rows], (n_sets, 1))
            forecasts = _issued_forecasts(fit, block, rows)
            parts.append(scorer.score_samples(forecasts, samples.select(fit, rows, times), fit))
        return _join_records(parts)


@dataclass(frozen=True)
class Validation(Scoring):
    """This scores each fold by a fit that is made afresh on the other samples.

    A block holds the inputs of the fit and its `status`, and perhaps thresholds `at` and `sites`.
    """

    n_folds: int
    forward: bool
    # With these, the result is the packed `records` themselves, for use as another's rival.
    kept_shapes: RecordShapes = field(default_factory=dict)

    def run(self, block: Arrays) -> Arrays:
        """Score all the folds of a block, one after the other."""
        return self.summarise(block, (self.fold(number, block) for number in range(self.n_folds)))

    def fold(self, number: int, block: Arrays) -> Arrays:
        """Return a fold's `test` samples, and their records as (set, response, sample, ...)."""
        inputs = read_inputs(block, self.regression.settings, number)
        training, test = inputs.holdout.folds(self.n_folds, self.forward)[number]
        y = np.where(has_result(block["status"])[..., None], inputs.y, np.nan)
        sites = _site_numbers(block, "sites", len(test))
        times = None if inputs.time_of_year is None else inputs.time_of_year[test]
        network = None if inputs.network is None else inputs.network[:, test]
        points = inputs.points[:, test]
        outcomes = y[..., test]

        def fits() -> Iterator[Fit]:
            if training.any():
                for fit in self.regression.start(inputs._replace(y=y).subset(training))[1]:
                    yield advance(fit, self.regression.tuning(has_equal_curves(fit)))

        records: Arrays = {}
        for fit in fits():
            cells = fit.batch.index()
            curves, usable = answer_units.prepare(fit, points, times, network)
            samples = ScoredSamples(
                y=np.where(usable[:, None], outcomes[cells], np.nan),
                at=_thresholds(block, y)[cells],
                training_sites=sites[:, training],
                sites=sites[:, test],
            )
            batch_records = _score_curves(self.regression.estimator_for(fit), fit, curves, samples)
            _place_records(records, batch_records, fit, outcomes.shape)
        return records | {"test": test}

    def summarise(self, block: Arrays, folds: Iterable[Arrays]) -> Arrays:
        """Put the records of the folds in the order of the samples, and sum them up."""
        inputs = read_inputs(block, self.regression.settings)
        records: Arrays = {}
        fold = np.zeros(inputs.y.shape[2], dtype=int)
        for number, fold_records in enumerate(folds):
            test = fold_records["test"]
            fold[test] = number
            for name in fold_records.keys() - {"test"}:
                shape = (*inputs.y.shape, *fold_records[name].shape[3:])
                records.setdefault(name, np.full(shape, np.nan))[:, :, test] = fold_records[name]
        if self.kept_shapes and not records:
            return {"records": np.full((*inputs.y.shape, record_size(self.kept_shapes)), np.nan)}
        if self.kept_shapes:
            return {"records": _pack(records, self.kept_shapes)}
        return self._summarise_records(records, inputs.y, inputs.holdout, fold, block)

"""Cross-validation of a block of cells. Each fold fits everything afresh on the other samples."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Arrays, Flags, Floats, Ints
from ..engine.context import Fit, Queries
from ..engine.inputs import Inputs, read_inputs
from ..engine.stages import Field, advance
from ..evaluation import scores
from ..evaluation.holdout import Holdout
from ..status import has_result
from . import answers
from .fitting import Regression, has_equal_curves

_FOR_ALL = {
    "held_out": Field(
        "prediction for each sample from the other folds", ("sample", "tau"), power_of_y=1
    ),
    "quantile_skill": Field("skill of the quantile at probability tau", ("tau",)),
    "exceedance": Field("share of outcomes above the prediction", ("tau",)),
    "expected_exceedance": Field("share of outcomes that the model expects above it", ("tau",)),
    "p_value": Field("p-value for no better than climatology"),
    "n_held_out": Field("number of samples predicted", dtype=np.int32),
}
_FOR_DISTRIBUTIONS = {
    "crps_skill": Field("skill by the continuous ranked probability score"),
    "tail_skill": Field("skill by the quantile score with the extremile's weights", ("tau",)),
    "pit": Field("probability of a value at most the outcome", ("sample",)),
}
# What is recorded for each sample and level, in the units of y. The level 0.5 is added last.
_RECORDS = (
    "estimate",
    "expected",
    "quantile_score",
    "plain_quantile_score",
    "tail_score",
    "plain_tail_score",
    "below",
    "up_to",
    "gain",
)
_PIT_SEED = 0


@dataclass(frozen=True)
class Validation:
    regression: Regression
    n_folds: int
    forward: bool

    @property
    def fields(self) -> dict[str, Field]:
        has_distribution = self.regression.estimator.abilities.has_distribution
        return (_FOR_DISTRIBUTIONS if has_distribution else {}) | _FOR_ALL

    def run(self, block: Arrays) -> Arrays:
        """The block holds the inputs of the fit, and its `status`."""
        return self.summarise(block, map(partial(self.fold, block=block), range(self.n_folds)))

    def fold(self, number: int, block: Arrays) -> tuple[Flags, Floats]:
        """Its test samples, and their records as (set, response, sample, record, level)."""
        inputs = read_inputs(block, self.regression.settings)
        training, test = inputs.holdout.folds(self.n_folds, self.forward)[number]
        y = np.where(has_result(block["status"])[..., None], inputs.y, np.nan)
        n_levels = len(self.regression.settings.options.tau) + 1
        records = np.full((*y.shape[:2], test.sum(), len(_RECORDS), n_levels), np.nan)
        if not training.any():
            return test, records
        points, outcomes = inputs.points[:, test], y[..., test]
        for fit in self.regression.start(_subset(inputs._replace(y=y), training))[1]:
            fit = advance(fit, self.regression.tuning(has_equal_curves(fit)))
            new, usable = answers.prepare(fit, points)
            own = outcomes[fit.batch.index()].astype(float)[..., None]
            found = new.map(fit, partial(self._records, fit, own))
            found[~usable[:, None] | np.isnan(own[..., 0])] = np.nan
            records[fit.batch.index()] = found
        return test, records

    def _records(self, fit: Fit, outcomes: Floats, queries: Queries, rows: slice) -> Floats:
        estimator, batch, levels = self.regression.estimator_for(fit), fit.batch, fit.options.tau
        outcomes = outcomes[:, :, rows]
        y, unit = batch.standardised(outcomes), batch.y_unit[..., None]
        at_levels = np.broadcast_to(levels, (*y.shape[:3], len(levels)))
        plain, quantiles = fit.batch.law_of_y, estimator.predict(fit, queries, levels)
        found = {"estimate": answers.in_y_units(fit, quantiles), "expected": 1 - at_levels}
        if estimator.abilities.has_distribution:
            law = answers.distribution(estimator, fit, queries)
            quantiles = law.quantile(at_levels)
            found |= {
                "expected": 1 - answers.probability(fit, law, found["estimate"]),
                "tail_score": unit * scores.tail_scores(law.as_steps(), y, (*levels, 0.5)),
                "plain_tail_score": unit * scores.tail_scores(plain, y, (*levels, 0.5)),
                "below": answers.probability(fit, law, outcomes, strictly=True),
                "up_to": answers.probability(fit, law, outcomes),
                "gain": unit * scores.smoothing_gain(plain)[..., None],
            }
        found["quantile_score"] = unit * scores.quantile_score(quantiles, y, levels)
        found["plain_quantile_score"] = unit * scores.quantile_score(
            plain.quantile(at_levels), y, levels
        )
        records = np.full((*y.shape[:3], len(_RECORDS), len(levels) + 1), np.nan)
        for name, values in found.items():
            records[:, :, :, _RECORDS.index(name), : values.shape[-1]] = values
        return records

    def summarise(self, block: Arrays, folds: Iterable[tuple[Flags, Floats]]) -> Arrays:
        inputs, settings = read_inputs(block, self.regression.settings), self.regression.settings
        records = np.full((*inputs.y.shape, len(_RECORDS), len(settings.options.tau) + 1), np.nan)
        for test, found in folds:
            records[:, :, test] = found
        of = dict(zip(_RECORDS, np.moveaxis(records, 3, 0), strict=True))
        estimates = of["estimate"][..., :-1]
        count = np.sum(~np.isnan(estimates[..., :1]), axis=2)

        def mean(values: Floats) -> Floats:
            return np.nansum(values, axis=2) / np.where(count > 0, count, np.nan)

        def skill(name: str) -> Floats:
            plain = mean(of[f"plain_{name}"])
            return 1 - mean(of[name]) / np.where(plain > 0, plain, np.nan)

        results = {
            "held_out": estimates,
            "quantile_skill": skill("quantile_score")[..., :-1],
            "exceedance": mean(inputs.y[..., None] > estimates),
            "expected_exceedance": mean(of["expected"])[..., :-1],
            "n_held_out": count[..., 0].astype(np.int32),
        }
        lead = np.sum((of["plain_quantile_score"] - of["quantile_score"])[..., :-1], axis=-1)
        if "pit" in self.fields:
            below, up_to = of["below"][..., 0], of["up_to"][..., 0]
            jitter = np.random.default_rng(_PIT_SEED).uniform(size=below.shape[2])
            results["pit"] = below + jitter * (up_to - below)
            results["crps_skill"] = skill("tail_score")[..., -1]
            results["tail_skill"] = skill("tail_score")[..., :-1]
            # Merely smoothing the climatology gains a little, and that is no skill of the curves.
            lead = (of["plain_tail_score"] - of["tail_score"])[..., -1] - of["gain"][..., 0]
        return results | {"p_value": _p_value(lead, inputs.holdout)}


def _subset(inputs: Inputs, chosen: Flags) -> Inputs:
    bandwidth = inputs.cdf_bandwidth
    return inputs._replace(
        points=inputs.points[:, chosen],
        y=inputs.y[..., chosen],
        holdout=inputs.holdout.of_samples(np.flatnonzero(chosen)[None]),
        cdf_bandwidth=None if bandwidth is None else bandwidth[..., chosen],
    )


def _totals(values: Floats, units: Ints) -> Floats:
    order = np.argsort(units, kind="stable")
    starts = np.searchsorted(units[order], np.arange(units.max() + 1))
    return np.add.reduceat(values[..., order], starts, axis=-1)


def _p_value(lead: Floats, holdout: Holdout) -> Floats:
    """That the mean of the (set, response, sample) leads over climatology is not positive.

    It is Diebold and Mariano's test on the totals of groups. A gap adds their covariances, with
    Newey and West's weights.
    """
    from scipy.special import stdtr

    units = holdout.units()
    counts, totals = _totals(1.0 * ~np.isnan(lead), units), _totals(np.nan_to_num(lead), units)
    total, n_units = totals.sum(axis=-1), np.sum(counts > 0, axis=-1)
    centred = totals - counts * (total / np.maximum(counts.sum(axis=-1), 1))[..., None]
    variance, n_lags = np.vecdot(centred, centred), 2 * holdout.gap
    for lag in range(1, min(n_lags + 1, totals.shape[-1])):
        variance += (
            2 * (1 - lag / (n_lags + 1)) * np.vecdot(centred[..., lag:], centred[..., :-lag])
        )
    freedom = np.maximum(n_units / (holdout.gap + 1) - 1, 1)
    error = np.sqrt(variance.clip(0) * (freedom + 1) / freedom)
    statistic = np.where(error > 0, total / np.where(error > 0, error, 1), -np.inf)
    return np.where(n_units > 1, stdtr(freedom, -statistic), np.nan)

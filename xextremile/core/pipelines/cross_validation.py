"""Cross-validation of a block of cells. Each fold fits everything afresh on the other samples."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Arrays, Floats, Ints
from ..distributions.laws import Distribution, Steps
from ..engine.context import Fit, Queries
from ..engine.inputs import read_inputs
from ..engine.stages import Field, advance
from ..evaluation import scores
from ..evaluation.significance import p_value
from ..status import has_result
from . import answers
from .fitting import Regression, blank, has_equal_curves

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
    "tercile_probability": Field("held-out probability of each tercile", ("category", "sample")),
    "tercile_outcome": Field("observed tercile: 0 below, 1 normal, 2 above", ("sample",)),
    "rps_skill": Field("skill by the ranked probability score of the terciles"),
    "roc_area": Field("area under the ROC curve", ("category",)),
    "pit": Field("probability of a value at most the outcome", ("sample",)),
}
_FOR_THRESHOLDS = {
    "held_out_cdf": Field(
        "held-out probability of a value at most the threshold", ("at", "sample")
    ),
    "brier_skill": Field("skill by the Brier score", ("at",)),
}
_PIT_SEED = 0
_FEWEST_OF_ITS_OWN = 5  # A site with fewer training samples has no climatology of its own.


def _scores(
    fit: Fit, law: Distribution, outcomes: Floats, edges: Floats, has_distribution: bool
) -> Arrays:
    """Of one law at each query, in the units of y. The level 0.5 comes last in `tail`."""
    y, unit, levels = fit.batch.standardised(outcomes), fit.batch.y_unit[..., None], fit.options.tau
    quantiles = law.quantile(np.broadcast_to(levels, (*y.shape[:3], len(levels))))
    found = {"quantile": unit * scores.quantile_score(quantiles, y, levels)}
    if has_distribution:
        found["tail"] = unit * scores.tail_scores(law.as_steps(), y, (*levels, 0.5))
        found["up_to_edges"] = answers.probability(fit, law, edges)
    return found


def _climatology(fit: Fit, known: Ints, new: Ints) -> tuple[Steps, Floats]:
    """For each query, that of the training samples with its label, and their number."""
    is_own = known[:, None] == new[:, None]
    is_own |= is_own.sum(axis=-1, keepdims=True) < _FEWEST_OF_ITS_OWN
    counts = np.cumsum(
        np.take_along_axis(is_own[:, None], fit.batch.y_order[:, :, None], axis=3), axis=3
    )
    return Steps(fit.batch.sorted_y[:, :, None], counts / counts[..., -1:]), counts[..., -1]


def _even_chances(fit: Fit, edges: Floats, shares: Floats) -> Floats:
    """The reference for terciles: a third each, unless tied values keep the training from that."""
    is_tied = (np.sum(fit.batch.raw_y[..., None] == edges[:, :, :1, :2], axis=2) > 1).any(axis=-1)
    even = np.where(is_tied[..., None, None], shares[..., :2], [1 / 3, 2 / 3])
    return np.concatenate([even, shares[..., 2:]], axis=-1)


@dataclass(frozen=True)
class Validation:
    regression: Regression
    n_folds: int
    forward: bool
    has_thresholds: bool = False

    @property
    def has_distribution(self) -> bool:
        return self.regression.estimator.abilities.has_distribution

    @property
    def fields(self) -> dict[str, Field]:
        found = (_FOR_DISTRIBUTIONS if self.has_distribution else {}) | _FOR_ALL
        return found | (_FOR_THRESHOLDS if self.has_thresholds else {})

    def run(self, block: Arrays) -> Arrays:
        """The block holds the inputs of the fit and its `status`.

        It may hold thresholds `at`, and `sites`: (any, sample) labels, for each way in which the
        samples may be pooled from places that each have their own climatology.
        """
        return self.summarise(block, map(partial(self.fold, block=block), range(self.n_folds)))

    def fold(self, number: int, block: Arrays) -> Arrays:
        """Its `test` samples, and their records as (set, response, sample, ...)."""
        inputs = read_inputs(block, self.regression.settings, number)
        training, test = inputs.holdout.folds(self.n_folds, self.forward)[number]
        y = np.where(has_result(block["status"])[..., None], inputs.y, np.nan)
        points, outcomes, records = inputs.points[:, test], y[..., test], {"test": test}
        sites = block.get("sites", np.zeros((0, len(test))))
        at = block.get("at", np.zeros((*y.shape[:2], 0)))
        fits = (
            self.regression.start(inputs._replace(y=y).subset(training))[1]
            if training.any()
            else ()
        )
        for fit in fits:
            fit = advance(fit, self.regression.tuning(has_equal_curves(fit)))
            (new, usable), cells = answers.prepare(fit, points), fit.batch.index()
            own = np.where(usable[:, None], outcomes[cells], np.nan)[..., None].astype(float)
            edges = np.concatenate([answers.tercile_edges(fit), at[cells][:, :, None]], axis=-1)
            for queries, rows in new.blocks(fit):
                labels = [(site[training][fit.batch.samples], site[test][rows]) for site in sites]
                own_edges = edges.repeat(queries.count, axis=2)
                for name, values in self._records(
                    fit, queries, own[:, :, rows], own_edges, labels
                ).items():
                    values[np.isnan(own[:, :, rows, 0])] = np.nan
                    shape = (*outcomes.shape, *values.shape[3:])
                    records.setdefault(name, np.full(shape, np.nan))[:, :, rows][cells] = values
        return records

    def _records(
        self, fit: Fit, queries: Queries, outcomes: Floats, edges: Floats, sites: list[Any]
    ) -> Arrays:
        """`edges` has the terciles' and then the thresholds. The references' are called `plain`."""
        estimator, batch, levels = self.regression.estimator_for(fit), fit.batch, fit.options.tau
        estimates = estimator.predict(fit, queries, levels)
        found = {"estimate": answers.in_y_units(fit, estimates)}
        if self.has_distribution:
            law = answers.distribution(estimator, fit, queries)
            found |= _scores(fit, law, outcomes, edges, True) | {
                "expected": 1 - answers.probability(fit, law, found["estimate"]),
                "below": answers.probability(fit, law, outcomes, strictly=True),
                "up_to": answers.probability(fit, law, outcomes),
                "happened": np.where(np.isnan(edges), np.nan, outcomes <= edges),
            }
        else:
            errors = scores.quantile_score(estimates, batch.standardised(outcomes), levels)
            found["quantile"] = batch.y_unit[..., None] * errors
            found["expected"] = 1 - np.broadcast_to(levels, estimates.shape)

        references: list[tuple[Steps, Any]] = [(batch.law_of_y, batch.n)]
        references += [_climatology(fit, *site) for site in sites]
        each = [_scores(fit, own, outcomes, edges, self.has_distribution) for own, _ in references]
        if self.has_distribution:
            each[0]["up_to_edges"] = _even_chances(fit, edges, each[0]["up_to_edges"])
            for own, (plain, count) in zip(each, references, strict=True):
                gain = batch.y_unit * scores.smoothing_gain(plain, count)
                own["gain"] = np.broadcast_to(gain[..., None], outcomes.shape)
        return found | {
            f"plain_{name}": np.stack([own[name] for own in each], axis=-1) for name in each[0]
        }

    def summarise(self, block: Arrays, folds: Iterable[Arrays]) -> Arrays:
        settings = self.regression.settings
        inputs = read_inputs(block, settings)
        of: Arrays = {}
        for records in folds:
            for name in records.keys() - {"test"}:
                shape = (*inputs.y.shape, *records[name].shape[3:])
                of.setdefault(name, np.full(shape, np.nan))[:, :, records["test"]] = records[name]
        if not of:
            sizes = self.regression.axis_sizes(inputs.y.shape[2]) | {"category": 3}
            sizes["at"] = block["at"].shape[2] if self.has_thresholds else 0
            return blank(self.fields, inputs.y.shape[:2], sizes)
        summary = _Summary(of)
        results = {
            "held_out": of["estimate"],
            "quantile_skill": summary.skill("quantile"),
            "exceedance": summary.mean(inputs.y[..., None] > of["estimate"]),
            "expected_exceedance": summary.mean(of["expected"]),
            "n_held_out": summary.count[..., 0].astype(np.int32),
        }
        lead = np.sum(summary.plain("quantile") - of["quantile"], axis=-1)
        if self.has_distribution:
            results |= summary.of_distributions()
            # Merely smoothing the climatology gains a little, and that is no skill of the curves.
            lead = (summary.plain("tail") - of["tail"])[..., -1] - summary.plain("gain")[..., 0]
        results["p_value"] = p_value(lead, inputs.holdout)
        return {name: results[name] for name in self.fields}


class _Summary:
    """Of the records of all folds. Each cell's reference is the one with the best mean score."""

    def __init__(self, records: Arrays) -> None:
        self.of, self.count = records, np.sum(~np.isnan(records["estimate"][..., :1]), axis=2)
        overall = (
            records["plain_tail"][..., -1:, :] if "tail" in records else records["plain_quantile"]
        )
        self.best = np.nansum(overall, axis=(2, 3)).argmin(axis=-1)[..., None, None, None]

    def plain(self, name: str) -> Floats:
        return np.take_along_axis(self.of[f"plain_{name}"], self.best, axis=-1)[..., 0]

    def mean(self, values: Floats) -> Floats:
        return np.nansum(values, axis=2) / np.where(self.count > 0, self.count, np.nan)

    def _skill(self, ours: Floats, plain: Floats) -> Floats:
        return 1 - self.mean(ours) / np.where(self.mean(plain) > 0, self.mean(plain), np.nan)

    def skill(self, name: str) -> Floats:
        return self._skill(self.of[name], self.plain(name))

    def of_distributions(self) -> Arrays:
        of, tail_skill = self.of, self.skill("tail")
        below, up_to = of["below"][..., 0], of["up_to"][..., 0]
        jitter = np.random.default_rng(_PIT_SEED).uniform(size=below.shape[2])
        brier = [
            (chances - of["happened"]) ** 2
            for chances in (of["up_to_edges"], self.plain("up_to_edges"))
        ]
        chances = answers.by_category(of["up_to_edges"][..., :2]).mT
        outcome = 2 - of["happened"][..., :2].sum(axis=-1)
        return {
            "pit": below + jitter * (up_to - below),
            "crps_skill": tail_skill[..., -1],
            "tail_skill": tail_skill[..., :-1],
            "tercile_probability": chances,
            "tercile_outcome": outcome,
            "rps_skill": self._skill(*(b[..., :2].sum(axis=-1, keepdims=True) for b in brier))[
                ..., 0
            ],
            "roc_area": scores.roc_area(chances, outcome[:, :, None] == np.arange(3)[:, None]),
            "held_out_cdf": of["up_to_edges"][..., 2:].mT,
            "brier_skill": self._skill(*(b[..., 2:] for b in brier)),
        }

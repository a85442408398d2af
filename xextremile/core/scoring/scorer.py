"""This module scores forecasts against outcomes, sample by sample, and sums the records up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Arrays, Flags, Floats, Ints
from ..distributions import rounding
from ..distributions.quantile_functions import Distribution, Steps
from ..engine import answer_units
from ..engine.fit_context import Fit
from ..engine.fit_inputs import Settings
from ..engine.holdout import Holdout
from ..engine.stages import Field
from ..options import Levels
from . import climatologies, extremile_scores, proper_scores
from .significance import p_value

_FOR_ALL = {
    "held_out": Field(
        "prediction for each sample that was not trained on", ("sample", "tau"), power_of_y=1
    ),
    "quantile_skill": Field("skill of the quantile at probability tau", ("tau",)),
    "exceedance": Field("share of outcomes above the prediction", ("tau",)),
    "expected_exceedance": Field("share of outcomes that the model expects above it", ("tau",)),
    "p_value": Field("p-value for no better than climatology"),
    "n_held_out": Field("number of samples predicted", dtype=np.int32),
}
_FOR_DISTRIBUTIONS = {
    "crps": Field("continuous ranked probability score", power_of_y=1),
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
_FOR_EXTREMILES = {
    "extremile_skill": Field("skill of the extremile by its own loss", ("tau",)),
    "extremile_bias": Field("estimated extremile less the true one", ("tau",), power_of_y=1),
    "extremile_bias_lower": Field(
        f"lower end of the {extremile_scores.BIAS_CONFIDENCE:.0%} interval of the bias",
        ("tau",),
        power_of_y=1,
    ),
    "extremile_bias_upper": Field(
        f"upper end of the {extremile_scores.BIAS_CONFIDENCE:.0%} interval of the bias",
        ("tau",),
        power_of_y=1,
    ),
}
# The record that each skill is made from. A rival that has it takes climatology's place.
SKILL_RECORDS = {
    "extremile_skill": "yardstick_error",
    "quantile_skill": "quantile",
    "crps_skill": "tail",
    "tail_skill": "tail",
    "rps_skill": "up_to_edges",
    "brier_skill": "up_to_edges",
}
# Each fold is training data for the others, so two models' differences go together across folds.
# That can up to double the variance of their sum. With this factor, ties are rejected about 5% of
# the time. Against climatology the cost of fitting already makes the test cautious.
_SHARED_TRAINING_VARIANCE = 1.5
_PIT_SEED = 0


def fields(has_distribution: bool, has_thresholds: bool, has_extremiles: bool) -> dict[str, Field]:
    """Return the scores that forecasts with these abilities get."""
    found = (_FOR_DISTRIBUTIONS if has_distribution else {}) | _FOR_ALL
    found |= _FOR_EXTREMILES if has_extremiles else {}
    return found | (_FOR_THRESHOLDS if has_thresholds else {})


class Forecasts(NamedTuple):
    """These are the forecasts for some samples, whatever made them."""

    estimates: Floats  # (set, response, query, level), in the units of y.
    distribution: Distribution | None  # In the standard units of the reference.


class Observations(NamedTuple):
    """These are the outcomes of some samples, with what else their scores need."""

    y: Floats  # (set, response, query, 1)
    at: Floats  # (set, response, threshold)
    # For each way in which samples may be pooled from sites: the labels of the training samples,
    # as (set, sample), and those of the queries.
    sites: Sequence[tuple[Ints, Ints]]
    time_of_year: Floats | None  # (set, query)
    yardstick: Arrays | None = None  # Its records of y. Only known curves have them.


def record_shapes(
    settings: Settings, has_distribution: bool, n_thresholds: int, n_ways: int, is_dated: bool
) -> dict[str, tuple[int, ...]]:
    """Return the shape, for one sample, of each record that `score_samples` gives."""
    n_levels = len(settings.options.tau)
    n_references = (1 + n_ways) * (2 if is_dated and not settings.is_all_year else 1)
    compared = {"quantile": n_levels}
    own = {"estimate": n_levels, "expected": n_levels}
    shapes: dict[str, tuple[int, ...]] = {}
    if has_distribution:
        n_edges = 2 + n_thresholds
        compared |= {"tail": n_levels + 1, "up_to_edges": n_edges}
        own |= {"below": 1, "up_to": 1, "happened": n_edges}
        own |= {"yardstick_error": 1, "yardstick_score": 1}
        shapes["plain_estimate"] = (n_levels, n_references)
        shapes["plain_gain"] = (1, n_references)
    shapes |= {name: (size,) for name, size in (own | compared).items()}
    return shapes | {f"plain_{name}": (size, n_references) for name, size in compared.items()}


def _scores(fit: Fit, distribution: Distribution, y: Floats, edges: Floats | None) -> Arrays:
    """Score one distribution at each query, in the units of y.

    The level 0.5 comes last in `tail`.
    """
    levels = fit.options.tau
    resolution = rounding.read_resolution(fit.found, fit.batch.raw_y)
    quantiles = distribution.quantile(np.broadcast_to(levels, (*y.shape[:3], len(levels))))
    found = {
        "quantile": proper_scores.quantile_score(
            answer_units.round_to_outcomes(fit, quantiles), y, levels
        )
    }
    if edges is not None:
        steps = distribution.to_steps()
        steps = Steps(
            resolution.rounded(fit.batch.unstandardise(steps.values)), steps.probabilities
        )
        found["tail"] = proper_scores.tail_scores(steps, y, (*levels, 0.5))
        found["up_to_edges"] = answer_units.probability(fit, distribution, edges)
    return found


def _even_chances(fit: Fit, edges: Floats, shares: Floats) -> Floats:
    """Return the reference for terciles: a third each, unless tied values keep the training from
    that.
    """
    n_ties = np.sum(fit.batch.raw_y[..., None] == edges[:, :, :1, :2], axis=2)
    is_tied = (n_ties > 1).any(axis=-1) | (fit.found.get("resolution", 0) > 0)
    even = np.where(is_tied[..., None, None], shares[..., :2], [1 / 3, 2 / 3])
    return np.concatenate([even, shares[..., 2:]], axis=-1)


def _references(fit: Fit, outcomes: Observations, edges: Floats | None) -> Arrays:
    """Return the scores of each climatology, along a last axis."""
    ways = [None, *(known[:, None] == new[:, None] for known, new in outcomes.sites)]
    times: list[Floats | None] = [None]
    if outcomes.time_of_year is not None:
        times = (
            [outcomes.time_of_year] if fit.settings.is_all_year else [None, outcomes.time_of_year]
        )
    each = []
    for distribution, count in (
        climatologies.find_climatology(fit, way, time) for time in times for way in ways
    ):
        found = _scores(fit, distribution, outcomes.y, edges)
        each.append(found)
        if outcomes.yardstick is not None:
            extremiles = fit.batch.unstandardise(distribution.extremiles(fit.options.tau))
            found["estimate"] = np.broadcast_to(extremiles, found["quantile"].shape)
        if edges is not None:
            gain = fit.batch.y_unit * proper_scores.smoothing_gain(distribution, count)
            found["gain"] = np.broadcast_to(gain[..., None], outcomes.y.shape)
    if edges is not None and not fit.settings.is_all_year:
        each[0]["up_to_edges"] = _even_chances(fit, edges, each[0]["up_to_edges"])
    return {f"plain_{name}": np.stack([part[name] for part in each], axis=-1) for name in each[0]}


def score_samples(forecasts: Forecasts, outcomes: Observations, fit: Fit) -> Arrays:
    """Score forecasts against outcomes, and return (set, response, query, ...) records.

    This is the one scorer. `fit` supplies only the reference: its training outcomes give the
    climatologies and the terciles. The names of the reference's records start with "plain".
    """
    levels = fit.options.tau
    y = outcomes.y
    estimates = forecasts.estimates
    distribution = forecasts.distribution
    edges = None
    found = {"estimate": estimates}
    if distribution is not None:
        n_queries = y.shape[2]
        terciles = climatologies.tercile_edges(fit, outcomes.time_of_year, n_queries)
        edges = np.concatenate([terciles, outcomes.at[:, :, None].repeat(n_queries, 2)], -1)
        found |= _scores(fit, distribution, y, edges) | {
            "expected": 1 - answer_units.probability(fit, distribution, estimates),
            "below": answer_units.probability(fit, distribution, y, strictly=True),
            "up_to": answer_units.probability(fit, distribution, y),
            "happened": np.where(np.isnan(edges), np.nan, y <= edges),
        }
    else:
        found["quantile"] = proper_scores.quantile_score(estimates, y, levels)
        found["expected"] = 1 - np.broadcast_to(levels, estimates.shape)
    found |= outcomes.yardstick or {}
    found |= _references(fit, outcomes, edges)
    return _blank_samples(found, np.isnan(y[..., 0]))


def _blank_samples(records: Arrays, is_unknown: Flags) -> Arrays:
    """Return the records with NaN for the flagged (set, response, sample) samples."""
    return {
        name: np.where(
            is_unknown.reshape(is_unknown.shape + (1,) * (values.ndim - 3)), np.nan, values
        )
        for name, values in records.items()
    }


def summarise(
    records: Arrays, y: Floats, levels: Levels, holdout: Holdout, fold: Ints, rival: Arrays
) -> Arrays:
    """Return the `fields`, from the records of all samples. `fold` says which fit gave each.

    `rival` is empty, or has another model's records. Then only the samples of both are scored.
    """
    if rival:
        is_unknown = np.isnan(records["estimate"][..., 0] + rival["estimate"][..., 0])
        records = _blank_samples(records, is_unknown)
        rival = _blank_samples(rival, is_unknown)
    summary = _Summary(records, rival)
    results = {
        "held_out": records["estimate"],
        "quantile_skill": summary.skill("quantile"),
        "exceedance": summary.mean(y[..., None] > records["estimate"]),
        "expected_exceedance": summary.mean(records["expected"]),
        "n_held_out": summary.count[..., 0].astype(np.int32),
    }
    lead = np.sum(summary.reference("quantile") - records["quantile"], axis=-1)
    if "tail" in records:
        results |= summary.distribution_scores(fold)
    if "tail" in records and not rival:
        # Merely smoothing the climatology gains a little, and that is no skill of the curves.
        lead = (summary.plain("tail") - records["tail"])[..., -1] - summary.plain("gain")[..., 0]
    if "yardstick_error" in records:
        scores, extremile_lead = summary.judge_extremiles(y, levels, holdout)
        results |= scores
        if "yardstick_error" in rival:  # Two tunings of the paper's estimator have the same CDF.
            lead = extremile_lead
    variance_factor = _SHARED_TRAINING_VARIANCE if rival and fold.any() else 1.0
    return results | {"p_value": p_value(lead, holdout, variance_factor)}


class _Summary:
    """A summary averages the records of all folds.

    The reference is the rival, or else the climatology with the cell's best mean score.
    """

    def __init__(self, records: Arrays, rival: Arrays) -> None:
        self.records = records
        self.rival = rival
        self.count = np.sum(~np.isnan(records["estimate"][..., :1]), axis=2)
        overall = (
            records["plain_tail"][..., -1:, :] if "tail" in records else records["plain_quantile"]
        )
        self.best = np.nansum(overall, axis=(2, 3)).argmin(axis=-1)[..., None, None, None]

    def plain(self, name: str) -> Floats:
        return np.take_along_axis(self.records[f"plain_{name}"], self.best, axis=-1)[..., 0]

    def reference(self, name: str) -> Floats:
        return self.rival[name] if name in self.rival else self.plain(name)

    def mean(self, values: Floats) -> Floats:
        return np.nansum(values, axis=2) / np.where(self.count > 0, self.count, np.nan)

    def _skill(self, ours: Floats, plain: Floats) -> Floats:
        return 1 - self.mean(ours) / np.where(self.mean(plain) > 0, self.mean(plain), np.nan)

    def skill(self, name: str) -> Floats:
        return self._skill(self.records[name], self.reference(name))

    def judge_extremiles(
        self, y: Floats, levels: Levels, holdout: Holdout
    ) -> tuple[Arrays, Floats]:
        """Return the extremiles' scores, and each sample's lead over the reference."""
        errors = self.records["yardstick_error"][..., 0]
        weights = extremile_scores.rank_weights(errors, levels)
        misses = self.records["estimate"] - y[..., None]
        scores = extremile_scores.bias(misses, weights, errors, levels, holdout)
        pit = (self.records["below"] + self.records["up_to"])[..., 0] / 2
        own_weights = extremile_scores.rank_weights(pit, levels)
        by_own_ranks = extremile_scores.bias(misses, own_weights, pit, levels, holdout)
        scores = extremile_scores.allow_for_ranks(scores, by_own_ranks, levels)
        reference = self.plain("estimate")
        if "yardstick_error" in self.rival:
            reference = self.rival["estimate"]
            rival_errors = self.rival["yardstick_error"][..., 0]
            rival_weights = extremile_scores.rank_weights(rival_errors, levels)
            share = extremile_scores.share_of_weights(
                self.records["yardstick_score"], self.rival["yardstick_score"]
            )
            weights = share * weights + (1 - share) * rival_weights
        loss = weights * misses**2
        reference_loss = weights * (reference - y[..., None]) ** 2
        scores["extremile_skill"] = self._skill(loss, reference_loss)
        return scores, np.sum(reference_loss - loss, axis=-1)

    def distribution_scores(self, fold: Ints) -> Arrays:
        records = self.records
        tail_skill = self.skill("tail")
        below = records["below"][..., 0]
        up_to = records["up_to"][..., 0]
        jitter = np.random.default_rng(_PIT_SEED).uniform(size=below.shape[2])
        brier = (records["up_to_edges"] - records["happened"]) ** 2
        reference_happened = self.rival.get("happened", records["happened"])
        plain_brier = (self.reference("up_to_edges") - reference_happened) ** 2
        # The first two edges are those of the terciles, and the rest are the user's thresholds.
        rps = brier[..., :2].sum(axis=-1, keepdims=True)
        plain_rps = plain_brier[..., :2].sum(axis=-1, keepdims=True)
        chances = answer_units.category_chances(records["up_to_edges"][..., :2]).mT
        outcome = 2 - records["happened"][..., :2].sum(axis=-1)
        return {
            "pit": below + jitter * (up_to - below),
            "crps": self.mean(records["tail"][..., -1:])[..., 0],
            "crps_skill": tail_skill[..., -1],
            "tail_skill": tail_skill[..., :-1],
            "tercile_probability": chances,
            "tercile_outcome": outcome,
            "rps_skill": self._skill(rps, plain_rps)[..., 0],
            "roc_area": proper_scores.roc_area(
                chances, outcome[:, :, None] == np.arange(3)[:, None], fold
            ),
            "held_out_cdf": records["up_to_edges"][..., 2:].mT,
            "brier_skill": self._skill(brier[..., 2:], plain_brier[..., 2:]),
        }

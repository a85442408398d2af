"""This module scores a saved fit, or forecasts that it issued, on samples that came later."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._align import axis_comparison
from .._align.dim_roles import count_entries, select_dims
from .._align.input_arrays import numeric
from .._align.label_matching import match, take_entries
from .._align.result_coords import outcome_statistic
from .._align.units import check_units, dequantified
from .._diagnostics import answer_findings
from .._findings import Finding, NotHeldOutWarning
from .._fit import sample_timing
from .._fit.fitted_state import State
from .._parallel.block_jobs import PER_ANSWER, PER_CELL, Dims, Job, Operand, is_lazy
from .._queries.query import Query
from .._queries.query_engine import Answers, ask
from .._queries.request import NewSamples, Request, align_cells
from .._time.sample_dates import rule_from_attributes
from .._time.time_axis import is_date, is_years
from ..core.curves.fill_values import markers, strongest_marker
from ..core.scoring.forecast_sources import IssuedScoring, LaterDataScoring, record_size
from ..core.scoring.scorer import record_shapes
from . import held_out_scores
from .paired_predictors import split_predictors
from .shared_samples import RECORD, Rival, match_rival

_TRAINED = "xextremile_trained_"  # The training samples' dims make way for the new samples'.


class IssuedForecasts(NamedTuple):
    """These forecasts run first along their levels, then along the samples and the cells."""

    estimates: xr.DataArray  # Along `tau`.
    distribution: xr.DataArray | None  # Quantiles, with their probabilities as labels.


def _outcomes(request: NewSamples, observed: Any) -> tuple[xr.DataArray, list[Finding]]:
    """Return `observed` at the model's cells and at the new samples.

    Those that it lacks are NaN.
    """
    state = request.state
    if not isinstance(observed, xr.DataArray):
        raise TypeError("observed must be a DataArray, with the labels of the new samples.")
    check_units(dequantified(observed), state.attrs("response").get("units"), "observed")
    y = axis_comparison.named_like(
        state.internal(numeric(observed, "observed")), state.dataset["status"]
    )
    y, findings = align_cells(state, y, "observed")
    if set(y.dims) != set(request.dims):
        raise ValueError(
            f"observed has the dims {list(y.dims)}, and needs those of the new samples and the "
            f"cells: {list(request.dims)}. Select or reduce the others."
        )
    for dim in request.samples:
        owner = next(array for array in request.new if dim in array.dims)
        matched = match(owner, y, dim, "observed")
        if matched:
            if (matched.found < 0).all():
                sides = matched.sides("the new curves", "observed")
                raise ValueError(f"The new curves and observed share no {dim!r}: {sides}.")
            y = take_entries(y, dim, matched.found, {})
    return y, findings


def _other_period(request: NewSamples, observed: xr.DataArray) -> Finding | None:
    ours = request.dates.outcomes()
    rule = rule_from_attributes(observed.attrs)
    theirs = rule and request.dates._replace(rule=rule).outcomes()
    if not (ours and theirs) or all(
        np.array_equal(*edges) for edges in zip(ours[:2], theirs[:2], strict=True)
    ):
        return None
    return Finding(
        f"observed covers other days than the model predicts: {theirs.text(0)}, and not "
        f"{ours.text(0)}. Make it with the same to_response as in the fit.",
        code="other_period",
    )


def _count_training_overlaps(request: NewSamples) -> int:
    """Count how many new outcomes overlap a training one.

    Without their periods, the labels tell.
    """
    state = request.state
    known = sample_timing.OutcomePeriods.from_dates(state.dates, state.sample_sizes)
    new = known and sample_timing.OutcomePeriods.from_dates(request.dates, request.samples)
    if known and new:
        n_begun = np.searchsorted(np.sort(known.start), new.end)
        n_over = np.searchsorted(np.sort(known.end), new.start, "right")
        return int(np.sum(n_begun > n_over))
    dim = state.layout.sample[0]
    training = state.dates.labels.get(dim)
    labels = request.dates.labels.get(dim)
    if training is None or labels is None or not (is_date(labels) or is_years(labels)):
        return 0
    return int(pd.Index(np.ravel(labels)).isin(training.values).sum())


def _find_training_samples(request: NewSamples, is_known: Any) -> Finding | None:
    """Find new samples that have a training curve, or an outcome from the time of training."""
    count = _count_training_overlaps(request)
    if is_known is not None and not is_lazy(is_known):
        count = max(count, int(is_known.any(set(is_known.dims) - request.samples.keys()).sum()))
    if not count:
        return None
    return Finding(
        f"{count} of the scored samples are ones that the model was trained on, or overlap those, "
        "so the scores are too good. Select later samples (--years), or use validate.",
        NotHeldOutWarning,
        code="scored_on_training",
        data={"count": count},
    )


def review_curves(
    answers: Answers, written: Mapping[str, Any] | None = None
) -> list[Finding | None]:
    """Return the findings of any query. For scores, even one training sample is named."""
    findings = filter(None, answers.findings(written))
    others = [finding for finding in findings if finding.code != "in_training"]
    return [
        *others,
        _find_training_samples(answers.request, (written or answers.flags)["in_training"]),
    ]


def _other_statistic(state: State, observed: xr.DataArray) -> Finding | None:
    """Find outcomes that are, say, minima, where the model predicts maxima."""
    ours = outcome_statistic(state.dataset.variables["response"].attrs)
    theirs = outcome_statistic(observed.attrs)
    if ours is None or theirs is None or ours == theirs:
        return None
    return Finding(
        f"observed holds the statistic {theirs!r} of each period, and the model predicts its "
        f"{ours!r}, so the scores mean little. Make it with to_response({ours!r}) "
        f"(--response-statistic {ours}), as in the fit.",
        code="other_statistic",
        data={"model": ours, "observed": theirs},
    )


def _find_marker(state: State, y: xr.DataArray, dims: Dims) -> Finding | None:
    """Find a value such as -999 among outcomes that are in memory."""
    if is_lazy(y):
        return None
    marks = markers(y.transpose(..., *dims).values.reshape(-1, y.size // state.n_cells))
    return answer_findings.marked(xr.DataArray(strongest_marker(marks)), "The observed values")


class _LaterOutcomes(NamedTuple):
    """These are the outcomes of new samples, lined up, with what their scores need."""

    y: xr.Variable
    at: xr.DataArray | None
    labels: xr.Dataset  # The coordinates and the sizes of the samples and the cells.
    position: xr.Variable  # Each sample's place in the order of time.
    gap: int  # Samples that are this many places apart may have overlapping outcomes.
    sites: dict[str, Operand]  # "sites" of the training samples and "new_sites", or neither.
    findings: list[Finding | None]


def _line_up(samples: NewSamples, observed: Any, at: Any) -> _LaterOutcomes:
    """Check the outcomes and the thresholds, and match them to the samples."""
    state = samples.state
    sizes = samples.samples
    dims = tuple(sizes)
    if not dims:
        raise ValueError(
            "Scores need a dim of new samples. Select with a list, as in .sel(year=[2024])."
        )
    y, station_findings = _outcomes(samples, observed)
    labels = xr.Dataset(coords=samples.coords()).assign(xextremile_sizes=y.variable)

    sites = {}
    known = held_out_scores.site_labels(state.dataset, state.sample_sizes)
    new = held_out_scores.site_labels(labels, sizes)
    ways = [name for name in known if name in new]
    if ways:
        known_sites = [known[name] for name in ways]
        sites["sites"] = held_out_scores.number_sites(known_sites, known_sites, state.sample_sizes)
        sites["new_sites"] = held_out_scores.number_sites(
            [new[name] for name in ways], known_sites, sizes
        )

    periods = sample_timing.OutcomePeriods.from_dates(samples.dates, sizes)
    if periods is None:
        position = xr.Variable(dims[0], np.arange(sizes[dims[0]])).set_dims(sizes)
        gap = state.options.gap
    else:
        position = xr.Variable(dims, periods.ranks.reshape(*sizes.values()))
        gap = 0 if periods.are_apart_within(periods.ranks) else periods.gap_needed()

    findings = [
        *station_findings,
        _other_period(samples, observed),
        _other_statistic(state, observed),
        _find_marker(state, y, dims),
    ]
    at = held_out_scores.cell_thresholds(state, at, dims)
    return _LaterOutcomes(y.variable, at, labels, position, gap, sites, findings)


def _summarise(
    samples: NewSamples,
    outcomes: _LaterOutcomes,
    scoring: LaterDataScoring | IssuedScoring,
    operands: dict[str, Operand],
    rival: Rival | None = None,
) -> xr.Dataset:
    """Run the scoring on each block of cells, and label its results."""
    state = samples.state
    dims = tuple(samples.samples)
    operands = operands | {
        "observed": Operand(outcomes.y, PER_CELL, (dims,)),
        "new_position": Operand(outcomes.position, (), (dims,)),
    }
    job = Job("score", scoring.run, {}, state.schema.cost({}))
    scores = held_out_scores.run_scoring(
        state,
        scoring,
        operands,
        outcomes.at,
        (outcomes.labels, dims),
        job,
        "the training samples",
        rival,
    )
    return samples.shown(scores)


def _records_query(request: Request, outcomes: _LaterOutcomes, scoring: LaterDataScoring) -> Query:
    """Declare the query that forecasts from each new curve and scores that forecast."""
    operands = {"observed": Operand(outcomes.y, PER_ANSWER, ((),))}
    if outcomes.at is not None:
        at_dims = select_dims(outcomes.at, request.state.layout.cell)
        operands["at"] = Operand(outcomes.at.variable, PER_ANSWER, (at_dims,))
    if outcomes.sites:
        new_sites = outcomes.sites["new_sites"]
        operands["sites"] = Operand(new_sites.variable, PER_ANSWER, new_sites.axes[:1])
    return Query(
        evaluate=scoring.evaluate,
        sizes={RECORD: record_size(scoring.record_shapes)},
        label=lambda values: request.labelled(values, "records", {}),
        operands=operands,
    )


def _add_observed_samples(request: Request, observed: xr.DataArray) -> Request:
    """Give the request of a climatology, which has no curves, the samples of the outcomes."""
    state = request.state
    dims = select_dims(state.internal(observed), state.layout.cell)
    sizes = {dim: observed.sizes[dim] for dim in dims}
    coords = {dim: observed[dim].variable for dim in dims if dim in observed.coords}
    return request.replace_arrays([request.new[0].expand_dims(sizes).assign_coords(coords)])


class LaterScores(NamedTuple):
    """These are the scores of a model on new curves, with the flags of those curves."""

    scores: xr.Dataset
    findings: list[Finding | None]
    answers: (
        Answers  # If they are lazy, `review_curves` gives their findings once they are computed.
    )


def _forecast_and_record(
    request: Request, outcomes: _LaterOutcomes, flagged: bool
) -> tuple[LaterDataScoring, xr.Variable, Answers]:
    """Score each forecast of one model. Return the scoring, the records and the curves' flags."""
    state = request.state
    training_sites = np.zeros((0, state.n_samples), int)
    if outcomes.sites:
        training_sites = outcomes.sites["sites"].variable.values.reshape(-1, state.n_samples)
    n_thresholds = 0
    if outcomes.at is not None:
        n_thresholds = count_entries(outcomes.at, select_dims(outcomes.at, state.layout.cell))
    has_distribution = state.abilities.has_distribution
    shapes = record_shapes(
        state.regression.settings,
        has_distribution,
        n_thresholds,
        n_ways=len(training_sites),
        is_dated="time_of_year" in request.date_operands(),
    )
    scoring = LaterDataScoring(
        state.regression, has_distribution, n_thresholds > 0, outcomes.gap, shapes, training_sites
    )
    answers = ask(request, {"records": _records_query(request, outcomes, scoring)}, flagged=flagged)
    records = state.internal(answers.results["records"]).variable
    return scoring, records, answers._replace(queries={}, results={})


def _record_rival(
    request: Request, ours: Request, outcomes: _LaterOutcomes
) -> tuple[Rival, list[Finding | None]]:
    """Score the other model's forecasts of the same outcomes."""
    state = request.state
    labels = request.coords().indexes
    is_alike = request.samples == ours.samples and all(
        labels[dim].equals(index)
        for dim, index in ours.coords().indexes.items()
        if dim in ours.samples and dim in labels
    )
    if not is_alike:
        raise ValueError(
            f"The new samples are {ours.samples} for this model and {request.samples} for against. "
            "Give the predictors of both for the same samples, in the same order."
        )
    at = outcomes.at if state.abilities.has_distribution else None
    scoring, records, flags = _forecast_and_record(request, outcomes._replace(at=at), False)
    return Rival(state, scoring.record_shapes, records), review_curves(flags)


def score_curves(
    state: State,
    new: Any,
    observed: Any,
    at: Any,
    against: State | None = None,
    *,
    rival_new: Any = None,
    flagged: bool = False,
) -> LaterScores:
    """Score the model's forecasts from new curves.

    `against` is asked about `rival_new`, or else `new` holds the predictors of both. For
    `flagged`, see `ask`.
    """
    states = [state] if against is None else [state, match_rival(state, against)]
    if against is not None and rival_new is None:
        new, rival_new = split_predictors(state, states[1], new)
    has_predictors = not all(each.is_climatology for each in states)
    requests = [
        Request(each, None if each.is_climatology and has_predictors else given)
        for each, given in zip(states, [new, rival_new], strict=False)
    ]
    for number, request in enumerate(requests):
        if request.state.is_climatology and isinstance(observed, xr.DataArray):
            samples = observed
            if has_predictors:  # The climatology is asked about the other model's samples.
                other = requests[1 - number]
                samples = xr.DataArray(_outcomes(other, observed)[0].variable, other.coords())
            requests[number] = _add_observed_samples(request, samples)
    request = requests[0]
    outcomes = _line_up(request, observed, at)
    scoring, records, flags = _forecast_and_record(request, outcomes, flagged)
    findings = [*outcomes.findings, *review_curves(flags)]
    rival = None
    if against is not None:
        rival, rival_findings = _record_rival(requests[1], request, outcomes)
        scoring = replace(scoring, rival_shapes=rival.shapes)
        findings += rival_findings
    operands = {"records": Operand(records, PER_CELL, (tuple(request.samples), (RECORD,)))}
    return LaterScores(_summarise(request, outcomes, scoring, operands, rival), findings, flags)


def _set_apart(operand: Operand, dims: Dims) -> Operand:
    """Rename the training samples' dims in an operand, since the new samples have their names."""

    def renamed(names: Any) -> Any:
        return tuple(_TRAINED + dim if dim in dims else dim for dim in names)

    variable = xr.Variable(renamed(operand.variable.dims), operand.variable.data)
    return operand._replace(variable=variable, axes=tuple(map(renamed, operand.axes)))


def score_forecasts(
    state: State, forecasts: IssuedForecasts, observed: Any, at: Any
) -> tuple[xr.Dataset, list[Finding | None]]:
    """Score forecasts that were made earlier, against the model's climatology and terciles."""
    first_level = forecasts.estimates.isel(tau=0, drop=True)
    samples = NewSamples(state, [first_level])
    dims = tuple(samples.samples)
    outcomes = _line_up(samples, observed, at)
    outcomes = outcomes._replace(y=outcomes.y.where(first_level.variable.notnull()))

    training = state.query_operands(needs_curves=False)
    operands = {f"new_{name}": operand for name, operand in samples.date_operands().items()}
    if outcomes.sites:
        training["sites"] = outcomes.sites["sites"]
        operands["new_sites"] = outcomes.sites["new_sites"]
    for name, operand in training.items():
        operands[name] = _set_apart(operand, state.layout.sample)
    operands["issued"] = Operand(forecasts.estimates.variable, PER_CELL, (dims, ("tau",)))
    quantiles = forecasts.distribution
    if quantiles is not None:
        knot = str(quantiles.dims[0])
        probabilities = quantiles[knot].variable.to_base_variable()
        operands["issued_quantiles"] = Operand(quantiles.variable, PER_CELL, (dims, (knot,)))
        operands["issued_probabilities"] = Operand(probabilities, (), ((knot,),))

    options = replace(state.options, tau=tuple(forecasts.estimates["tau"].values.tolist()))
    settings = replace(state.regression.settings, options=options)
    regression = replace(state.regression, settings=settings)
    scoring = IssuedScoring(regression, quantiles is not None, at is not None, outcomes.gap)
    findings = [*outcomes.findings, _find_training_samples(samples, None)]
    return _summarise(samples, outcomes, scoring, operands), findings

"""``xextremile predict``."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._findings import Finding, MissingDataWarning
from .._io import models
from .._labelled.align import conform
from .._labelled.dims import dims_of
from .._labelled.state import State
from .._queries import cdf, checks, compare, ensemble, intervals, predict, quantile, terciles
from .._queries.query import ALL_BANDS, Query
from .._queries.request import Request, at_the_cells
from .._queries.running import Answers, ask
from .._series.feeds import newest
from ..core.status import has_result
from . import new_data, outputs, pictures, shared
from .new_data import NewData
from .running import runner

LAW, KNOT = "distribution", "probability"  # The whole forecast, which --issued scores.
SOME_UNANSWERED = 3  # The exit status.
_COMPARISON = "comparison"  # Its variables keep their own names.
_IN_A_TABLE = {f"outcome{end}": f"quantile{end}" for end in ("", "_lower", "_upper")}


def _check_flags(arguments: argparse.Namespace) -> None:
    resamples = shared.given(arguments, ["n_resamples", "block_length"])
    is_seed_idle = arguments.seed is not None and arguments.members is None
    if arguments.interval is None and not arguments.baseline and (resamples or is_seed_idle):
        raise ValueError("--n-resamples, --block-length and --seed need --interval, such as 0.9.")
    if not arguments.baseline and shared.given(arguments, ["at", "at_file", "side"]):
        raise ValueError("--at and --side need --baseline. For plain chances, use --cdf.")


def _whole_law(request: Request) -> Query:
    from ..core.estimators.auto.answer.tails import PROBABILITIES

    query = quantile.at_levels(request, PROBABILITIES)
    return query._replace(
        label=lambda values: query.label(values).rename(quantile=KNOT), levels={}, checks=()
    )


def _queries(
    arguments: argparse.Namespace, request: Request, baseline: Request | None
) -> dict[str, Query]:
    """What the flags ask for, by its name in the output. An interval's name starts its ends'."""
    state, q = request.state, arguments.quantile
    queries = {state.kind: predict.query(request, arguments.tau)}
    if (at := shared.thresholds("--cdf", arguments.cdf, arguments.cdf_file)) is not None:
        queries["cdf"] = cdf.query(request, at)
    if q:
        queries["outcome"] = quantile.query(request, q)
    if arguments.terciles:
        queries["tercile_probability"] = terciles.query(request)
    if arguments.members is not None:
        queries["ensemble"] = ensemble.query(request, arguments.members, arguments.seed or 0)
    if (arguments.latest or arguments.as_of) and state.abilities.has_distribution:
        queries[LAW] = _whole_law(request)
    bootstrap = shared.given(arguments, ["n_resamples", "block_length", "seed"])
    level = 0.9 if arguments.interval is None else arguments.interval
    resampling = intervals.resampling_for(state, level, **bootstrap)
    if baseline is not None:
        events, side = (
            shared.thresholds("--at", arguments.at, arguments.at_file),
            arguments.side or "upper",
        )
        if at is not None and events is not None and not np.array_equal(at, events):
            raise ValueError("--cdf and --at share the dim 'at'. Give both the same values.")
        queries[_COMPARISON] = compare.query(
            request, baseline, arguments.tau, events, side, resampling._replace(seed=0)
        )
    if arguments.interval is None:
        return queries
    queries[""] = intervals.of_extremiles(request, arguments.tau, resampling)
    if at is not None and ALL_BANDS.holds_for(state):
        queries["cdf_"] = intervals.of_chances(request, at, resampling)
    if q and ALL_BANDS.holds_for(state):
        queries["outcome_"] = intervals.of_quantiles(request, q, resampling)
    return queries


def _answers(arguments: argparse.Namespace, state: State, new: Any, baseline: Any) -> Answers:
    request, other = Request(state, new), None
    if baseline is not None:
        request, other = compare.paired(request, Request(state, baseline))
    return ask(request, _queries(arguments, request, other), flagged=True)


def _parts(name: str, result: Any) -> dict[Any, str]:
    """The names in the output of a query's variables."""
    prefix = "" if name == _COMPARISON else name
    return {part: f"{prefix}{part}" for part in result} if isinstance(result, xr.Dataset) else {}


def _beside(request: Request, array: xr.DataArray) -> xr.Variable:
    """A value for each sample and station of the input, in the order of the answers."""
    array = conform(array, request.new[0], request.samples, "the curves", exact=False)
    return request.state.shown(at_the_cells(request.state, array, "the curves")[0]).variable


def _as_dataset(answers: Answers, data: NewData) -> xr.Dataset:
    request, variables = answers.request, dict[str, Any]()
    for name, result in answers.results.items():
        variables |= {own: result[part] for part, own in _parts(name, result).items()} or {
            name: result
        }
    flags = {"status": request.state.shown(request.state.dataset["status"]).variable}
    flags |= {name: answers.flag(name) for name in answers.flags}
    if data.last_observed is not None:
        flags["last_observed"] = _beside(request, data.last_observed)
    if data.is_stale is not None:
        is_stale = _beside(request, data.is_stale) == 1
        variables = {name: own.where(~is_stale) for name, own in variables.items()}
        is_stale.attrs = {"long_name": "whether the data were too old for a forecast"}
        flags["stale"] = is_stale
    return xr.Dataset(variables | flags)


def _last_period(request: Request) -> str | None:
    """The days that the last prediction is for, in words."""
    outcomes, what = request.dates.outcomes(), request.state.attrs("response")["long_name"]
    if outcomes is None:
        return None
    labels = request.dates.labels
    at = [
        f"{d} {labels[d].to_index()[-1]}".removesuffix(" 00:00:00")
        for d in outcomes.dims
        if d in labels
    ]
    return (
        f"The prediction{' at ' * bool(at)}{', '.join(at)} is for the {what} over "
        f"{outcomes.text(-1)}."
    )


def _late(written: xr.Dataset, is_answered: xr.DataArray) -> Finding | None:
    """Find stations whose newest curve has gaps, or ends before the others'."""
    last = written.get("last_observed", xr.zeros_like(is_answered, float)).compute()
    ends_early = is_answered & (last < last.max())
    has_gaps = is_answered & (written["n_filled"].compute() > 0)
    if not (is_doubtful := ends_early | has_gaps).any():
        return None
    where = f" at {checks.named(is_doubtful)}" * bool(is_doubtful.ndim)
    early = " The stations end on different days." * bool(ends_early.any())
    return Finding(
        f"The newest curve has gaps{where}, which were filled in.{early} See last_observed and "
        "n_filled.",
        MissingDataWarning,
    )


def _review(answers: Answers, only_last: bool, written: xr.Dataset) -> Callable[[], int]:
    """What tells the user about the predictions and gives the exit status. With none, it raises."""
    request, values = answers.request, dict[Any, Any](written.data_vars)
    state = request.state
    for name, result in answers.results.items():
        if parts := _parts(name, result):
            values[name] = xr.Dataset({part: written[own] for part, own in parts.items()})
    values |= {name: written[name].compute() for name in answers.flags}
    is_unusable = values["unusable"].values
    unusable, total = checks.unusable(state, is_unusable), checks.count_answers(state, is_unusable)
    if unusable and is_unusable.sum() == total:
        raise ValueError(f"{unusable.message} Nothing was written.")
    outside = checks.outside(state, values["outside"].values)
    outside = outside or Finding(f"0 of {total} new curves lie outside the training data.")

    # The labels are those in memory, since a file holds them encoded.
    flags = answers.flag("unusable")
    has_model = xr.Variable(written["status"].dims, has_result(written["status"].values))
    is_lost = values["unusable"].variable | written.variables.get("stale", False)
    is_lost = flags.copy(data=(is_lost.compute() & has_model).transpose(*flags.dims).values != 0)
    is_answered, is_lost = (
        newest(own, [*request.samples]) for own in (~is_lost & has_model, is_lost)
    )
    n_answered, n_lost = int(is_answered.sum()), int(is_lost.sum())
    cells = shared.counted(n_answered + n_lost, "cell")
    line = f"The newest sample has an answer in {n_answered} of {cells}."
    if n_lost and n_answered:
        places = checks.named(is_lost.squeeze([*request.samples][:1], drop=True))
        line += f" There is none for {places}."
    if only_last and not n_answered:
        raise ValueError(f"{line} The data are stale, or have too many gaps. Nothing was written.")
    findings = answers.findings(values)
    if only_last:
        findings.append(_late(written.drop_vars(written.coords), is_answered))

    def tell() -> int:
        shared.tell(findings, printed=[unusable, outside])
        print(line)
        return SOME_UNANSWERED if n_lost and (only_last or request.findings) else 0

    return tell


def run(arguments: argparse.Namespace) -> int:
    others = [arguments.cdf_file, arguments.at_file, *(arguments.baseline or [])]
    files = [
        arguments.model,
        *arguments.inputs,
        *(arguments.covariate_file or []),
        *filter(None, others),
    ]
    outputs.check(arguments, files)
    _check_flags(arguments)
    state = models.load_model(arguments.model, chunks={})
    if reason := state.why_nothing_fitted():
        raise ValueError(f"{arguments.model} has nothing to predict with. {reason}")
    if state.is_climatology:
        raise ValueError(
            f"{arguments.model} is a climatology, which takes no new data. Ask it in Python."
        )
    if outputs.is_table(arguments):  # Then even a single level names its column.
        arguments.tau = arguments.tau or list(state.options.tau)
    data, only_last = (
        new_data.read(arguments, state, arguments.inputs),
        bool(arguments.latest or arguments.as_of),
    )
    baseline = new_data.baseline(arguments, state, data) if arguments.baseline else None
    reports: list[Callable[[], int]] = []
    rehearse = partial(_answers, arguments, state, data.predictors, baseline)
    staged = [own for own in (data.predictors, data.last_observed) if own is not None]
    with (
        runner(arguments.workers, arguments.scheduler) as compute,
        shared.by_cells(arguments, staged, state.layout.cell, compute, rehearse) as arrays,
    ):
        data = data._replace(last_observed=arrays[1] if arrays[1:] else None)
        answers = _answers(arguments, state, arrays[0], baseline)
        results = outputs.traced(_as_dataset(answers, data), state, arguments, files)
        rows = dims_of(results["unusable"], answers.request.samples)
        table = outputs.Table([*rows, *answers.request.samples], [LAW, KNOT], _IN_A_TABLE)

        def review(written: xr.Dataset) -> None:
            reports.append(_review(answers, only_last, written))

        outputs.deliver(results, "xextremile predictions", state, arguments, compute, review, table)
        shared.report(state, arguments.output)
        if arguments.plot:
            draw = partial(pictures.of_predictions, state, arrays[0], baseline, arguments)
            outputs.picture(arguments.plot, results.attrs, draw)
    if period := _last_period(answers.request):
        print(period)
    return reports[0]()

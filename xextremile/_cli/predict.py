"""``xextremile predict``."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._io import models
from .._labelled.dims import dims_of
from .._labelled.state import State
from .._queries import cdf, compare, ensemble, intervals, predict, quantile, terciles
from .._queries.query import ALL_BANDS, Query
from .._queries.request import Request, at_the_cells
from .._queries.running import Answers, ask
from . import new_data, outputs, pictures, reports, shared
from .new_data import NewData
from .running import runner

LAW, KNOT = "distribution", "probability"  # The whole forecast, which --issued scores.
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
        events = shared.thresholds("--at", arguments.at, arguments.at_file)
        side = arguments.side or "upper"
        if at is not None and events is not None and not np.array_equal(at, events):
            raise ValueError("--cdf and --at share the dim 'at'. Give both the same values.")
        queries[reports.COMPARISON] = compare.query(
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


def _beside(request: Request, array: xr.DataArray) -> xr.Variable:
    """A value for each sample and station of the input, in the order of the answers."""
    array = request.matched(array, "the curves")
    return request.state.shown(at_the_cells(request.state, array, "the curves")[0]).variable


def _as_dataset(answers: Answers, data: NewData) -> xr.Dataset:
    request, variables = answers.request, dict[str, Any]()
    for name, result in answers.results.items():
        parts = reports.parts_of(name, result)
        variables |= {output: result[part] for part, output in parts.items()} or {name: result}
    flags = {"status": request.state.shown(request.state.dataset["status"]).variable}
    flags |= {name: answers.flag(name) for name in answers.flags}
    if data.last_observed is not None:
        flags["last_observed"] = _beside(request, data.last_observed)
    if data.is_stale is not None:
        is_stale = _beside(request, data.is_stale) == 1
        variables = {name: array.where(~is_stale) for name, array in variables.items()}
        is_stale.attrs = {"long_name": "whether the data were too old for a forecast"}
        flags["stale"] = is_stale
    return xr.Dataset(variables | flags)


def _unless(is_stale: xr.DataArray, new: Any) -> Any:
    """Without the first curves of stale stations, so that no forecast is drawn for them."""
    if isinstance(new, xr.DataArray):
        return new.where(~is_stale)
    first = next(iter(new))
    return new.assign({first: new[first].where(~is_stale)})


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
    data = new_data.read(arguments, state, arguments.inputs)
    only_last = bool(arguments.latest or arguments.as_of)
    baseline = new_data.baseline(arguments, state, data) if arguments.baseline else None
    endings: list[Callable[[], int]] = []
    rehearse = partial(_answers, arguments, state, data.predictors, baseline)
    staged = [array for array in (data.predictors, data.last_observed) if array is not None]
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
            endings.append(reports.review(answers, only_last, written))

        outputs.deliver(results, "xextremile predictions", state, arguments, compute, review, table)
        shared.report(state, arguments.output)
        if arguments.plot:
            shown = arrays[0] if data.is_stale is None else _unless(data.is_stale, arrays[0])
            draw = partial(pictures.of_predictions, state, shown, baseline, arguments)
            outputs.picture(arguments.plot, results.attrs, draw)
    return endings[0]()

"""``xextremile predict`` applies a saved model to new data, and writes the answers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import select_dims
from .._fit.fitted_state import State
from .._io import model_files
from .._prepare.new_data import NewData, read_baseline, read_new_data
from .._queries import cdf, compare, ensemble, intervals, predict, quantile, terciles
from .._queries.query import ALL_BANDS, Query
from .._queries.query_engine import Answers, ask
from .._queries.request import Request, align_cells
from .._scoring.issued_forecasts import DISTRIBUTION_VARIABLE, KNOT, TITLE
from . import result_pictures, run_reports, write_outputs
from .cluster_runner import runner, stage_by_cells
from .command_records import PredictCommand

_IN_A_TABLE = {f"outcome{end}": f"quantile{end}" for end in ("", "_lower", "_upper")}
_OPTIONAL_FLAGS = ("last_observed", "stale")  # The report looks for these in every output.
_DEFAULT_CONFIDENCE_LEVEL = 0.9  # For a comparison, as in `compare`.


def _query_whole_distribution(request: Request) -> Query:
    """Build the query for the quantiles that describe a forecast's whole distribution."""
    from ..core.estimators.auto.answer.tails import PROBABILITIES

    query = quantile.levels_query(request, PROBABILITIES)
    return query._replace(
        label=lambda values: query.label(values).rename(quantile=KNOT), levels={}, checks=()
    )


def _build_queries(
    command: PredictCommand, request: Request, baseline: Request | None
) -> dict[str, Query]:
    """Build each query under its name in the output. An interval's name is its ends' prefix."""
    state = request.state
    queries = {state.kind: predict.query(request, command.tau)}
    thresholds = command.cdf.read()
    if thresholds is not None:
        queries["cdf"] = cdf.query(request, thresholds)
    if command.quantiles:
        queries["outcome"] = quantile.query(request, command.quantiles)
    if command.terciles:
        queries["tercile_probability"] = terciles.query(request)
    if command.members is not None:
        seed = command.resampling.get("seed", 0)
        queries["ensemble"] = ensemble.query(request, command.members, seed)
    if command.selection.only_newest and state.abilities.has_distribution:
        queries[DISTRIBUTION_VARIABLE] = _query_whole_distribution(request)

    level = command.confidence_level
    resampling = intervals.make_resampling(
        state, _DEFAULT_CONFIDENCE_LEVEL if level is None else level, **command.resampling
    )
    if baseline is not None:
        events = command.events.read()
        if thresholds is not None and events is not None and not np.array_equal(thresholds, events):
            raise ValueError("--cdf and --at share the dim 'at'. Give both the same values.")
        queries[run_reports.COMPARISON] = compare.query(
            request, baseline, command.tau, events, command.side, resampling
        )
    if level is None:
        return queries
    queries[""] = intervals.extremile_query(request, command.tau, resampling)
    if thresholds is not None and ALL_BANDS.holds_for(state):
        queries["cdf_"] = intervals.chance_query(request, thresholds, resampling)
    if command.quantiles and ALL_BANDS.holds_for(state):
        queries["outcome_"] = intervals.quantile_query(request, command.quantiles, resampling)
    return queries


def _ask_model(command: PredictCommand, state: State, new: Any, baseline: Any) -> Answers:
    """Ask the model all that the command wants, lazily and in one pass over the data."""
    request = Request(state, new)
    baseline_request = None
    if baseline is not None:
        request, baseline_request = compare.paired(request, Request(state, baseline))
    return ask(request, _build_queries(command, request, baseline_request), flagged=True)


def _align_with_answers(request: Request, array: xr.DataArray) -> xr.Variable:
    """Put a value for each sample and station of the input in the order of the answers."""
    array = request.matched(array, "the curves")
    return request.state.shown(align_cells(request.state, array, "the curves")[0]).variable


def _collect_results(answers: Answers, data: NewData) -> xr.Dataset:
    """Gather the answers and the flags in one Dataset. Stale stations get no answers."""
    request = answers.request
    variables = dict[str, Any]()
    for name, result in answers.results.items():
        parts = run_reports.name_output_variables(name, result)
        variables |= {output: result[part] for part, output in parts.items()} or {name: result}
    flags = {"status": request.state.shown(request.state.dataset["status"]).variable}
    flags |= {name: answers.flag(name) for name in answers.flags}
    if data.last_observed is not None:
        flags["last_observed"] = _align_with_answers(request, data.last_observed)
    if data.is_stale is not None:
        is_stale = _align_with_answers(request, data.is_stale) == 1
        variables = {name: array.where(~is_stale) for name, array in variables.items()}
        is_stale.attrs = {"long_name": "whether the data were too old for a forecast"}
        flags["stale"] = is_stale
    return write_outputs.combine_results(variables | flags, _OPTIONAL_FLAGS)


def _mask_stale_stations(is_stale: xr.DataArray, new: Any) -> Any:
    """Mask the first curves of stale stations, so that no forecast is drawn for them."""
    if isinstance(new, xr.DataArray):
        return new.where(~is_stale)
    first = next(iter(new))
    return new.assign({first: new[first].where(~is_stale)})


def _load_model(path: str) -> State:
    """Open a model lazily, and refuse one that cannot be applied to new data."""
    state = model_files.load_model(path, chunks={})
    reason = state.why_nothing_fitted()
    if reason:
        raise ValueError(f"{path} has nothing to predict with. {reason}")
    if state.is_climatology:
        raise ValueError(f"{path} is a climatology, which takes no new data. Ask it in Python.")
    return state


def run(command: PredictCommand, written: list[str]) -> int:
    """Apply a saved model to new data, write the answers, and return the exit status."""
    write_outputs.check_destination(command)
    destination = command.destination
    state = _load_model(command.model)
    if destination.is_table and command.tau is None:  # Then even a single level names its column.
        command = replace(command, tau=tuple(state.options.tau))
    data = read_new_data(state, command.files, command.changes, command.selection)
    baseline = None
    if command.baseline:
        files = replace(command.files, inputs=command.baseline)
        baseline = read_baseline(state, files, command.changes, command.selection, data)

    endings: list[Callable[[], int]] = []
    rehearse = partial(_ask_model, command, state, data.predictors, baseline)
    arrays = [array for array in (data.predictors, data.last_observed) if array is not None]
    with (
        runner(command.cluster.workers, command.cluster.scheduler) as compute,
        stage_by_cells(command, arrays, state.layout.cell, compute, rehearse) as staged,
    ):
        predictors = staged[0]
        if data.last_observed is not None:
            data = data._replace(last_observed=staged[1])
        answers = _ask_model(command, state, predictors, baseline)
        results = write_outputs.add_provenance(_collect_results(answers, data), state, command)
        samples = answers.request.samples
        rows = [*select_dims(results["unusable"], samples), *samples]
        table = write_outputs.TableLayout(rows, [DISTRIBUTION_VARIABLE, KNOT], _IN_A_TABLE)

        def review(computed: xr.Dataset) -> None:
            endings.append(
                run_reports.review_predictions(answers, command.selection.only_newest, computed)
            )

        write_outputs.deliver(results, TITLE, state, destination, compute, review, table)
        written.append(destination.path)
        run_reports.print_statuses(state, destination.path)
        try:
            if destination.plot:
                if data.is_stale is not None:
                    predictors = _mask_stale_stations(data.is_stale, predictors)
                draw = partial(
                    result_pictures.draw_predictions, state, predictors, baseline, command
                )
                write_outputs.save_picture(destination.plot, results.attrs, draw)
        finally:  # The warnings concern the output that was written, even if the picture fails.
            run_reports.tell_findings(data.findings)
            status = endings[0]()
    return status

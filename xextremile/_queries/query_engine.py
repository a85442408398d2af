"""This module answers any number of queries with one alignment, one restored fit and one review."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._align.result_coords import check_free
from .._diagnostics import answer_findings, overlap_findings, range_findings
from .._findings import Finding, MissingDataWarning, warn
from .._fit.fitted_state import State
from .._parallel.block_graphs import run
from .._parallel.block_jobs import PER_QUERY, QUERY, Job, Operand, Output, is_lazy
from .._parallel.chunk_sizes import Cost
from ..core.arrays import Arrays, Flags, Floats
from ..core.engine import answer_units, novelty
from ..core.engine.distances import NewCurves
from ..core.engine.fit_context import Fit
from ..core.engine.fit_inputs import join_points, no_such_days, read_network
from ..core.engine.pipelines import Regression
from . import date_findings
from .query import Query
from .request import Request

_NUMBERS: dict[str, Any] = {
    "unusable_reason": np.int32,
    "n_filled": np.int32,
    "marker": np.float64,
    "checksum": np.int32,
}
_FLAGS = {name: Output({}, _NUMBERS.get(name, np.bool_)) for name in novelty.FLAGS}


class _Task(NamedTuple):
    """A task is the part of a query that a worker needs."""

    name: str
    evaluate: Callable[..., Floats]
    shape: tuple[int, ...]
    operands: tuple[str, ...]
    has_baseline: bool


def _baseline(fit: Fit, block: Arrays, name: str) -> tuple[NewCurves, Flags]:
    points = join_points(block, fit.settings, name)
    times = block.get(f"{name}_time_of_year")
    return answer_units.prepare(fit, points, times, read_network(block, f"{name}_"))


def _answer_block(
    regression: Regression,
    tasks: Sequence[_Task],
    flagged: bool,
    singly: bool,
    block: Arrays,
) -> Arrays:
    """Return each task's values and the flags, all as (set, response, query). NaN is no answer."""
    points = join_points(block, regression.settings, "new")
    shape = (*block["response"].shape[:2], points.shape[1])
    results = {task.name: np.full((*shape, *task.shape), np.nan) for task in tasks}
    results |= {name: np.zeros(shape, output.dtype) for name, output in _FLAGS.items()}
    times = block.get("new_time_of_year")
    network = read_network(block, "new_")
    no_such_day = no_such_days(block, regression.settings, "new_")
    for fit in regression.restore(block, singly=singly):
        new, usable = answer_units.prepare(fit, points, times, network)
        cells = fit.batch.index()
        for name, is_flagged in novelty.flags(
            fit, new, points, no_such_day, usable, flagged
        ).items():
            results[name][cells] = is_flagged[:, None]
        for task in tasks:
            operands: dict[str, Any] = {
                n: block[f"{task.name}_{n}"][cells].astype(float) for n in task.operands
            }
            is_answered = usable
            if task.has_baseline:
                operands["baseline"], is_known = _baseline(fit, block, task.name)
                is_answered = usable & is_known
                results["unusable"][cells] |= ~is_known[:, None]
                if not is_known.all():
                    points_of_baseline = join_points(block, fit.settings, task.name)
                    reasons = novelty.find_block_reasons(fit, points_of_baseline)[:, None]
                    earlier = results["unusable_reason"][cells]
                    results["unusable_reason"][cells] = np.where(earlier, earlier, reasons)
                if flagged:
                    is_far = is_known & novelty.flag_outside_baselines(
                        fit, operands["baseline"], new
                    )
                    results["outside"][cells] |= is_far[:, None]
            values = task.evaluate(regression.estimator_for(fit), fit, new, **operands)
            values.swapaxes(1, 2)[~is_answered] = np.nan
            results[task.name][cells] = values.reshape(*values.shape[:3], *task.shape)
        is_far = novelty.flag_far_answers(regression.estimator_for(fit), fit, new)
        results["far_answer"][cells] = is_far & usable[:, None]
    # Nobody will read the flags of a lazy answer, and these can mean that it is far off.
    if not flagged and results["far_answer"].any():
        warn(range_findings.describe_far_answers("Some"))
    if not flagged and not regression.settings.learns_to_fill and results["unfinished"].any():
        warn(
            Finding(
                f"Some new curves {answer_findings.UNFINISHED}",
                MissingDataWarning,
                code="unfinished",
            )
        )
    return results


def _cost(state: State, queries: Sequence[Query], reads_curves: bool) -> Cost:
    n = state.n_samples
    settings = state.schema.settings
    refits = max((query.refits for query in queries), default=0)
    n_values = sum(math.prod(query.sizes.values()) for query in queries)
    return Cost(
        per_set=(n if reads_curves else settings.n_scores) * settings.features.size,
        per_cell=n * (4 + settings.n_scores) + refits * n * n / 4,
        per_query=settings.features.size,
        per_answer=(1 + refits) * (n_values + n / 4),
    )


class Answers(NamedTuple):
    """These are the results of `ask`. It is lazy if the model or the new curves are."""

    request: Request
    queries: Mapping[str, Query]
    results: dict[str, Any]  # Labelled, by the queries' names.
    flags: dict[str, xr.Variable]  # For each new curve in each cell: see `novelty.FLAGS`.

    def flag(self, name: str, written: Mapping[str, Any] | None = None) -> xr.DataArray:
        """Return a flag with its labels. Its values are the `written` ones, if those are given."""
        attrs = {"long_name": novelty.FLAGS[name]}
        flag = self.request.shown(self.request.labelled(self.flags[name], name, attrs))
        if written is not None and isinstance(written[name], xr.DataArray):
            # The labels are those in memory, since a file holds them encoded.
            return flag.copy(data=written[name].transpose(*flag.dims).values)
        return flag

    def findings(self, written: Mapping[str, Any] | None = None) -> list[Finding | None]:
        """Return what the user should hear. Lazy answers give only what their labels show.

        `written` has the results and the flags of lazy answers, once they have been computed.
        """
        state = self.request.state
        queries = self.queries
        is_computed = written is not None or not is_lazy(self.flags["unusable"])
        n_samples = state.n_samples if state.is_lazy and not is_computed else state.fewest_samples()
        found = [
            answer_findings.find_rare_levels(state, levels, n_samples, name)
            for query in queries.values()
            for name, levels in query.levels.items()
        ]
        found += self.request.findings
        for query in queries.values():
            if query.baseline is not None:
                found += query.baseline.findings
        found += date_findings.review_dates(self.request)
        found += [overlap_findings.review_saved_model(state, is_computed)]
        found += [query.by_labels for query in queries.values()]
        if not is_computed:
            return found
        values = self.results | self.flags if written is None else written
        found += answer_findings.review_new_curves(
            state, {name: values[name].values for name in self.flags}
        )
        found += [
            range_findings.find_far_answers(values["far_answer"].values),
            range_findings.find_unseen_dates(values["unseen_date"].values),
            self.request.find_silent_hubs(),
        ]
        if values["n_filled"].values.any():
            found += [answer_findings.mostly_filled(state, self.flag("n_filled", values))]
        found += [answer_findings.marked(self.flag("marker", values), "The new curves")]
        for name, query in queries.items():
            found += [check(state, state.internal(values[name])) for check in query.checks]
        return found


def _operands(request: Request, prefix: str) -> dict[str, Operand]:
    operands = {}
    for i, (entry, array) in enumerate(zip(request.state.layout.inputs, request.new, strict=True)):
        operands[f"{prefix}_{i}"] = Operand(array.variable, PER_QUERY, (entry.grid,))
    for name, operand in request.date_operands().items():
        operands[f"{prefix}_{name}"] = Operand(operand.variable, (QUERY,), operand.axes[1:])
    if request.network_measures:
        operands[f"{prefix}_network"] = request.network_operand()
    return operands


def ask(request: Request, queries: Mapping[str, Query], *, flagged: bool = False) -> Answers:
    """Answer the queries. Lazy answers have their flags worked out only if they are `flagged`."""
    state = request.state
    needs_curves = any(query.needs_training_curves for query in queries.values())
    operands = state.query_operands(needs_curves)
    operands |= _operands(request, "new")
    tasks = []
    outputs = dict(_FLAGS)
    for name, query in queries.items():
        for ability in query.needs:
            if not ability.holds_for(state):
                raise ability.error(ability.refusal)
        check_free(request.dims, query.sizes)
        shape = tuple(query.sizes.values())
        has_baseline = query.baseline is not None
        tasks.append(_Task(name, query.evaluate, shape, tuple(query.operands), has_baseline))
        operands |= {} if query.baseline is None else _operands(query.baseline, name)
        operands |= {f"{name}_{argument}": operand for argument, operand in query.operands.items()}
        outputs[name] = Output(query.sizes)
    flagged = flagged or not any(is_lazy(operand.variable) for operand in operands.values())
    resamples = any(query.refits for query in queries.values())
    singly = resamples and not state.regression.estimator.resamples_batches
    function = partial(_answer_block, state.regression, tasks, flagged, singly)
    cost = _cost(state, [*queries.values()], reads_curves="predictor_0" in operands)
    job = Job(next(iter(queries), "flags"), function, outputs, cost)
    found = run(job, operands, state.schema.loop(operands, request.samples))
    results = {name: request.shown(query.label(found[name])) for name, query in queries.items()}
    return Answers(request, queries, results, {name: found[name] for name in novelty.FLAGS})

"""``xextremile predict``."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr

from .._findings import Finding
from .._io import atomic, cf, models
from .._io.paths import PathLike
from .._labelled.dims import Input, Layout, dims_of
from .._labelled.state import State
from .._queries import cdf, checks, intervals, predict, quantile, terciles
from .._queries.query import ALL_BANDS, Query
from .._queries.request import Request
from .._queries.running import Answers, ask
from .._series.cutting import Cutting, within_years
from .._series.reading import Archive
from . import shared
from .predictors import Sources
from .running import runner


def _curves_variable(archive: Archive, state: State) -> str:
    grid = set(state.layout.grid)
    names = {name for name in archive.names if grid <= archive.dims_of(name)}
    if len(candidates := names or set(archive.names)) != 1:
        raise ValueError(
            f"Say which variable holds the curves, with --curves and one of {archive.names}."
        )
    return candidates.pop()


def _names(arguments: argparse.Namespace, state: State, archive: Archive) -> list[Any]:
    """The variables that hold the curves, and those that hold the covariates."""
    recipe, inputs = shared.recipe_of(state), state.layout.given
    curves = [entry.name for entry in inputs if entry.grid]
    covariates = [entry.name for entry in inputs if not entry.grid]
    if not state.layout.is_dataset:  # A hindcast may have no grid.
        curves, covariates = [None], []
    if not state.layout.is_dataset and not (arguments.curves or recipe.get("curves")):
        curves = [_curves_variable(archive, state)]
    found = []
    for flag, fitted in {"curves": curves, "covariates": covariates}.items():
        names = getattr(arguments, flag) or recipe.get(flag) or fitted
        names = [names] if isinstance(names, str) else names
        if len(names) != len(fitted):
            raise ValueError(
                f"The model has {len(fitted)} {flag}, and --{flag} names {len(names)}. Give one "
                "for each, in the order of the fit, or leave the flag out."
            )
        # The fit's own names, in any order, mean themselves.
        own = recipe.get(flag) or fitted
        found.append(list(own) if state.layout.is_dataset and set(names) == set(own) else names)
    return found


def _new_data(arguments: argparse.Namespace, state: State) -> Any:
    """The predictors, read and cut as the flags say, or as in the fit."""
    recipe, layout = shared.recipe_of(state), state.layout
    reading = recipe.get("reading", {}) | shared.given(arguments, shared.READING)
    sources = Sources(arguments, reading)
    of_curves, of_covariates = _names(arguments, state, sources.inputs)
    if not of_curves:  # A model of covariates alone, which only Python can fit.
        of_curves, of_covariates = of_covariates[:1], of_covariates[1:]
    series = {name: sources.series(name) for name in of_curves}
    first, grid = series[of_curves[0]], layout.inputs[0].grid
    shared.check_chunks(arguments, [*first.dims, *layout.cell])
    cutting = Cutting(**shared.given(arguments, Cutting._fields))
    if not cutting.wanted and not set(grid) <= set(first.dims):
        cutting = Cutting(**recipe.get("cutting", {}) | shared.given(arguments, ["time_dim"]))
    curves = {name: cutting.curves(array) for name, array in series.items()}
    first = curves[of_curves[0]]
    samples = dims_of(first, (*grid, *layout.cell, state.options.member_dim or ""))
    if arguments.years:
        first = curves[of_curves[0]] = within_years(first, arguments.years, samples)
    new = sources.beside(curves, of_covariates, cutting, samples, layout.cell)
    if isinstance(new, xr.Dataset):
        new = xr.Dataset(
            {
                e.name: _on_grid(a, e, layout, samples)
                for e, a in zip(layout.given, new.values(), strict=True)
            }
        )
    return new


def _on_grid(array: xr.DataArray, entry: Input, layout: Layout, samples: Any) -> xr.DataArray:
    """Grid dims that two curves would share were given names of their own, perhaps otherwise."""
    own = dims_of(array, [*samples, *layout.cell])
    is_renamed = len(own) == len(entry.grid) == 1 and entry.grid[0].endswith(own[0])
    return array.rename({own[0]: entry.grid[0]}) if is_renamed and own != entry.grid else array


def _queries(arguments: argparse.Namespace, request: Request) -> dict[str, Query]:
    """What the flags ask for, by its name in the output. An interval's name starts its ends'."""
    state, q = request.state, arguments.quantile
    queries = {state.kind: predict.query(request, arguments.tau)}
    if (at := shared.thresholds("--cdf", arguments.cdf, arguments.cdf_file)) is not None:
        queries["cdf"] = cdf.query(request, at)
    if q:
        queries["outcome"] = quantile.query(request, q)
    if arguments.terciles:
        queries["tercile_probability"] = terciles.query(request)
    bootstrap = shared.given(arguments, ["n_resamples", "block_length", "seed"])
    if arguments.interval is None:
        if bootstrap:
            raise ValueError(
                "--n-resamples, --block-length and --seed need --interval, such as 0.9."
            )
        return queries
    resampling = intervals.resampling_for(state, arguments.interval, **bootstrap)
    queries[""] = intervals.of_extremiles(request, arguments.tau, resampling)
    if at is not None and ALL_BANDS.holds_for(state):
        queries["cdf_"] = intervals.of_chances(request, at, resampling)
    if q and ALL_BANDS.holds_for(state):
        queries["outcome_"] = intervals.of_quantiles(request, q, resampling)
    return queries


def _answers(arguments: argparse.Namespace, state: State, new: Any) -> Answers:
    request = Request(state, new)
    return ask(request, _queries(arguments, request), flagged=True)


def _as_dataset(answers: Answers) -> xr.Dataset:
    state, variables = answers.request.state, dict[str, Any]()
    for name, result in answers.results.items():
        parts = result if isinstance(result, xr.Dataset) else {"": result}
        variables |= {f"{name}{part}": array for part, array in parts.items()}
    variables["status"] = state.shown(state.dataset["status"]).variable
    return xr.Dataset(variables | {name: answers.flag(name) for name in answers.flags})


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


def _review(answers: Answers, written: xr.Dataset) -> Callable[[], None]:
    """What tells the user about the predictions. If there are none, it raises."""
    state, values = answers.request.state, dict[Any, Any](written.data_vars)
    for name, result in answers.results.items():
        if isinstance(result, xr.Dataset):
            values[name] = xr.Dataset({part: written[f"{name}{part}"] for part in result})
    values |= {name: written[name].compute() for name in answers.flags}
    is_unusable = values["unusable"].values
    unusable, total = checks.unusable(state, is_unusable), checks.count_answers(state, is_unusable)
    if unusable and is_unusable.sum() == total:
        raise ValueError(f"{unusable.message} Nothing was written.")
    outside = checks.outside(state, values["outside"].values)
    outside = outside or Finding(f"0 of {total} new curves lie outside the training data.")
    return partial(shared.tell, answers.findings(values), printed=[unusable, outside])


def run(arguments: argparse.Namespace) -> None:
    files = [
        arguments.model,
        *arguments.inputs,
        *(arguments.covariate_file or []),
        *filter(None, [arguments.cdf_file]),
    ]
    form = shared.checked_output(arguments, files)
    state = models.load_model(arguments.model, chunks={})
    if reason := state.why_nothing_fitted():
        raise ValueError(f"{arguments.model} has nothing to predict with. {reason}")
    if state.is_climatology:
        raise ValueError(
            f"{arguments.model} is a climatology, which takes no new data. Ask it in Python."
        )
    new = _new_data(arguments, state)
    reports: list[Callable[[], None]] = []

    def check(written: PathLike) -> None:
        with shared.reopened(written) as dataset:
            reports.append(_review(answers, dataset))

    rehearse = partial(_answers, arguments, state, new)
    with (
        runner(arguments.workers, arguments.scheduler) as compute,
        shared.by_cells(arguments, [new], state.layout.cell, compute, rehearse) as data,
    ):
        answers = _answers(arguments, state, data[0])
        result = _as_dataset(answers)
        period = _last_period(answers.request)
        stored, _ = cf.encode(result, "xextremile predictions")
        atomic.write(stored, arguments.output, form, run=compute, check=check)
    shared.report(state, arguments.output)
    if period:
        print(period)
    reports[0]()

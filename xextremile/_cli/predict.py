"""``xextremile predict``."""

import argparse
import warnings
from functools import partial
from typing import Any

import xarray as xr

from .._io import atomic, cf
from .._io.paths import PathLike
from .._labelled.dims import Input, Layout, dims_of
from .._labelled.questions import Question
from .._labelled.state import State
from .._model import reviews
from .._model.base import Model
from .._model.models import ExtremileModel, open_model
from .._series.cutting import Cutting, response_periods, within_years
from .._series.reading import Archive
from ..core.pipelines.novelty import Note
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


def _new_data(arguments: argparse.Namespace, state: State) -> tuple[Any, xr.DataArray]:
    """All the predictors, and the first alone: read and cut as the flags say, or as in the fit."""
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
    return new, first


def _on_grid(array: xr.DataArray, entry: Input, layout: Layout, samples: Any) -> xr.DataArray:
    """Grid dims that two curves would share were given names of their own, perhaps otherwise."""
    own = dims_of(array, [*samples, *layout.cell])
    is_renamed = len(own) == len(entry.grid) == 1 and entry.grid[0].endswith(own[0])
    return array.rename({own[0]: entry.grid[0]}) if is_renamed and own != entry.grid else array


def _answers(arguments: argparse.Namespace, model: Model, new: Any) -> xr.Dataset:
    result = model.predict(new, arguments.tau).to_dataset()
    result["status"] = model.diagnostics["status"].variable
    question = Question(model._state, new, Note.OUTSIDE)
    result["outside"], result["unfinished"] = (
        model._state.shown(question.noted(note)) for note in (Note.OUTSIDE, Note.UNFINISHED)
    )
    bootstrap = shared.given(arguments, ["n_resamples", "block_length", "seed"])
    if bootstrap and arguments.interval is None:
        raise ValueError("--n-resamples, --block-length and --seed need --interval, such as 0.9.")
    if not isinstance(model, ExtremileModel):
        if flags := shared.given(
            arguments, ["interval", "cdf", "cdf_file", "quantile", "terciles"]
        ):
            raise ValueError(
                f"A quantile model has no intervals and no CDF. Leave --{next(iter(flags))} out."
            )
        return result
    wanted: dict[str, dict[str, Any]] = {"": {"tau": arguments.tau}}
    if (at := shared.thresholds("--cdf", arguments.cdf, arguments.cdf_file)) is not None:
        result["cdf"], wanted["cdf_"] = model.cdf(new, at), {"at": at}
    if arguments.quantile:
        result["outcome"], wanted["outcome_"] = (
            model.quantile(new, arguments.quantile),
            {"q": arguments.quantile},
        )
    if arguments.terciles:
        result["tercile_probability"] = model.terciles(new)
    has_all_bands = model._state.abilities.has_tail and not model._state.retired_as
    for prefix, what in wanted.items() if arguments.interval is not None else ():
        if has_all_bands or not prefix:
            ends = model.interval(new, arguments.interval, **what, **bootstrap)
            result.update({prefix + str(side): end for side, end in ends.items()})
    return result


def _add_periods(result: xr.Dataset, new: xr.DataArray, state: State) -> str | None:
    """Add the days that each prediction is for, and describe the last in words."""
    attrs = state.dataset["response"].attrs
    if (periods := response_periods(new, attrs)) is None:
        return None
    dim = "date" if "date" in new.dims else "year"
    for name, days in {"first": periods.first_days(), "last": periods.last_days()}.items():
        described = {"long_name": f"{name} day of the period that the prediction is for"}
        result[f"response_{name}_day"] = xr.Variable(dim, days, described)
    label = new.get_index(dim)[-1]
    return (
        f"The prediction at {dim} {label} is for the {attrs['long_name']} over {periods.text(-1)}."
    )


def _review(state: State, written: xr.Dataset) -> list[str]:
    """What to say of the predictions. If there are none, it raises."""
    unusable, total = reviews.count_unusable(written[state.kind], written["status"])
    if unusable == total:
        raise ValueError(f"{reviews.unusable(state, unusable, total)} Nothing was written.")
    messages = [reviews.unusable(state, unusable, total)] * bool(unusable)
    if count := int(written["unfinished"].sum()):
        reviews.warn(reviews.unfinished(count, total))
    if "cdf" in written:
        reviews.review_chances(state, state.internal(written["cdf"]).compute())
    lowest = written["lower" if "lower" in written else state.kind]
    reviews.warn(reviews.below_zero(state, lowest.variable))
    if not (n_outside := int(written["outside"].sum())):
        return [*messages, f"0 of {total} new curves lie outside the training data."]
    outside = reviews.extrapolated(n_outside, total)
    return [*messages, f"{outside} The variable 'outside' says which."]


def run(arguments: argparse.Namespace) -> None:
    files = [
        arguments.model,
        *arguments.inputs,
        *(arguments.covariate_file or []),
        *filter(None, [arguments.cdf_file]),
    ]
    form = shared.checked_output(arguments, files)
    model = open_model(arguments.model, chunks={})
    state = model._state
    if reason := state.why_nothing_fitted():
        raise ValueError(f"{arguments.model} has nothing to predict with. {reason}")
    if state.is_climatology:
        raise ValueError(
            f"{arguments.model} is a climatology, which takes no new data. Ask it in Python."
        )
    new, first = _new_data(arguments, state)
    messages: list[str] = []

    def answers(new: Any) -> xr.Dataset:
        with warnings.catch_warnings():  # It is given below, by the usable samples.
            warnings.filterwarnings("ignore", reviews.BEYOND_THE_SAMPLE)
            return _answers(arguments, model, new)

    def check(written: PathLike) -> None:
        with shared.reopened(written) as dataset:
            messages.extend(_review(state, dataset))

    with (
        runner(arguments.workers, arguments.scheduler) as compute,
        shared.by_cells(
            arguments, [new], state.layout.cell, compute, partial(answers, new)
        ) as data,
    ):
        result = answers(data[0])
        period = _add_periods(result, first, state)
        stored, _ = cf.encode(result, "xextremile predictions")
        with warnings.catch_warnings():  # `check` counts them.
            warnings.filterwarnings("ignore", "Some new curves are unfinished")
            atomic.write(stored, arguments.output, form, run=compute, check=check)
    shared.report(state, arguments.output)
    for message in filter(None, [period, *messages]):
        print(message)
    if arguments.cdf or arguments.cdf_file or arguments.quantile or arguments.terciles:
        reviews.review_cdf(state)
    levels = arguments.tau or state.options.tau
    reviews.check_levels(state, levels, state.fewest_samples())
    reviews.check_levels(state, arguments.quantile or [], state.fewest_samples(), "q")

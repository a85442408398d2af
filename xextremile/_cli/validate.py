"""``xextremile validate``: on folds of the training data, on later data, or on issued forecasts."""

import argparse
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._findings import warn
from .._io import models
from .._labelled.dims import dims_of
from .._labelled.state import State
from .._model.models import as_model
from .._queries import score
from .._queries.request import Request
from .._queries.running import Answers, ask
from .._series.cutting import Cutting, Response
from .._series.reading import Archive
from ..core.evaluation.significance import FALSE_DISCOVERY_RATE, discoveries
from . import issued, new_data, outputs, pictures, shared
from .fit import response_of
from .running import runner

_DEFAULT_FOLDS = 5


def _observed(
    arguments: argparse.Namespace, state: State, curves: xr.DataArray, cutting: Cutting
) -> xr.DataArray:
    """The outcomes of these curves, made as in the fit unless the flags say otherwise."""
    recipe, given = shared.recipe_of(state), response_of(arguments)
    if not (name := arguments.response or recipe.get("response")):
        raise ValueError(
            "This model does not say how its outcomes were made. Give --response, and the flags "
            "that fit would take for it, such as --response-statistic."
        )
    changed = {
        key: value
        for key, value in given._asdict().items()
        if value != Response._field_defaults[key]
    }
    archive = Archive(
        arguments.response_file or arguments.inputs, **new_data.reading_of(arguments, state)
    )
    response = Response(**recipe.get("pairing", {}) | changed)
    return response.of(shared.read(archive, name, arguments), curves, cutting)


def _as_issued(arguments: argparse.Namespace, state: State, at: Any) -> xr.Dataset:
    """No curves are read. Those of a training sample stand in, under the forecasts' labels."""
    forecasts, unsupported = issued.read(arguments.issued, state)
    if at is not None and forecasts.law is None:
        raise ValueError("--at needs forecasts that were issued with --latest or --as-of.")
    labels = forecasts.estimates.isel(tau=0, drop=True)
    samples = {dim: labels[dim].variable for dim in dims_of(labels, state.layout.cell)}
    arrays = []
    for entry in state.layout.inputs:
        one = state.dataset[entry.variable].isel(
            dict.fromkeys(state.layout.sample, 0), drop=True, missing_dims="ignore"
        )
        one = xr.zeros_like(one, dtype=float).drop_vars(samples, errors="ignore")
        arrays.append(
            one.expand_dims({dim: coord.size for dim, coord in samples.items()}).assign_coords(
                samples
            )
        )
    request = Request.of_arrays(state, arrays)
    y = _observed(arguments, state, arrays[0], new_data.cutting_of(arguments, state))
    scores, findings = score.score(request, y, at, forecasts)
    warn(*findings)
    return scores.drop_vars(unsupported)


def _scores(arguments: argparse.Namespace, state: State) -> tuple[xr.Dataset, Answers | None]:
    """The scores. Those of later curves come with their flags, as in the output of `predict`."""
    at = shared.thresholds("--at", arguments.at, arguments.at_file)
    if not (arguments.inputs or arguments.response_file):
        if arguments.issued:
            raise ValueError("--issued needs the files with the outcomes, after the model's name.")
        folds = _DEFAULT_FOLDS if arguments.folds is None else arguments.folds
        return as_model(state).validate(folds, forward=arguments.forward, at=at), None
    if arguments.folds is not None or arguments.forward:
        raise ValueError("--folds and --forward split the training data. Leave the files out.")
    if arguments.issued:
        return _as_issued(arguments, state, at), None
    data = new_data.read(arguments, state, arguments.inputs or arguments.response_file)
    y = _observed(arguments, state, data.first_curves, data.cutting)
    request = Request(state, data.predictors)
    scores, findings = score.score(request, y, at)
    warn(*findings)
    answers = ask(request, {}, flagged=True)
    return scores.assign({name: answers.flag(name) for name in answers.flags}), answers


def _median(values: Any) -> str:
    known = np.asarray(values)[np.isfinite(values)]
    return f"{np.median(known):.2f}" if known.size else "undefined"


def _summary(scores: xr.Dataset) -> str:
    if "p_value" not in scores:
        return f"The median exceedance is {_median(scores['exceedance'].values)}."
    name = "crps_skill" if "crps_skill" in scores else "quantile_skill"
    p_values = scores["p_value"].values
    cells = shared.counted(int(np.isfinite(p_values).sum()), "cell")
    text = (
        f"The median {name} is {_median(scores[name].values)}. Of {cells}, "
        f"{discoveries(p_values).sum()} beat climatology at a false discovery rate of "
        f"{FALSE_DISCOVERY_RATE:.0%}."
    )
    if "rps_skill" in scores and np.isfinite(terciles := scores["rps_skill"].values).any():
        text += f"\nFor terciles, the median rps_skill is {_median(terciles)}."
    return text


def run(arguments: argparse.Namespace) -> None:
    more = arguments.response_file, arguments.covariate_file, arguments.issued, [arguments.at_file]
    files = [
        arguments.model,
        *arguments.inputs,
        *(file for some in more for file in some or () if file),
    ]
    outputs.check(arguments, files)
    state = models.load_model(arguments.model, chunks={})
    scores, answers = _scores(arguments, state)
    scores = outputs.traced(scores, state, arguments, files)
    cells, reviewed = dims_of(scores["n_held_out"]), []
    samples = dims_of(scores["held_out"], ["tau", *cells])
    by_sample = [
        str(name)
        for name, variable in scores.variables.items()
        if set(variable.dims) & set(samples)
    ]

    def review(written: xr.Dataset) -> None:
        if not written["n_held_out"].values.any():
            later = "No new sample has both a forecast and its whole outcome. Check the dates."
            folds = "No fold of any cell could be fitted. Use more --folds."
            raise ValueError(later if arguments.inputs or arguments.response_file else folds)
        if answers is not None:
            flags = {name: written[name].compute() for name in answers.flags}
            warn(*score.of_curves(answers, flags))
        kept = [name for name in scores if arguments.plot or name not in by_sample]
        values = {name: scores[name].copy(data=written[name].values) for name in kept}
        reviewed.append(scores.assign(values))

    with runner(arguments.workers, arguments.scheduler) as compute:
        title, table = "xextremile held-out scores", outputs.Table(cells, by_sample)
        outputs.deliver(scores, title, state, arguments, compute, review, table)
    if arguments.plot:
        outputs.picture(
            arguments.plot, scores.attrs, partial(pictures.of_scores, state, reviewed[0])
        )
    print(f"Wrote {arguments.output}. {_summary(reviewed[0])}")

"""``xextremile validate`` scores a model on folds, on later data, or on issued forecasts."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import select_dims
from .._api.model_classes import model_from_state
from .._diagnostics.fit_findings import note_observed_ahead
from .._findings import warn
from .._fit.fitted_state import State
from .._io import model_files
from .._prepare.data_recipe import DataRecipe
from .._prepare.new_data import SampleSelection, read_new_data, read_outcomes
from .._queries.query_engine import Answers
from .._scoring import later_scores
from .._scoring.issued_forecasts import score_issued
from ..core.scoring.significance import FALSE_DISCOVERY_RATE, discoveries
from . import result_pictures, run_reports, write_outputs
from .cluster_runner import runner
from .command_records import ValidateCommand


def _score_issued(command: ValidateCommand, state: State, at: Any) -> xr.Dataset:
    """Score forecasts as they were written, against outcomes that are made as in the fit."""
    cutting = DataRecipe.from_model(state).apply_changes(command.changes).cutting
    outcomes = partial(read_outcomes, state, command.files, command.changes, cutting=cutting)
    scores, findings = score_issued(state, command.issued, outcomes, at=at, years=command.years)
    warn(*findings)
    return scores


def _score_later_data(
    command: ValidateCommand, state: State, at: Any, rival: State | None
) -> tuple[xr.Dataset, Answers]:
    """Score the model on later curves. The scores come with their flags, as in `predict`."""
    files = replace(command.files, inputs=command.files.inputs or command.files.response)
    data = read_new_data(state, files, command.changes, SampleSelection(command.years))
    y = read_outcomes(state, files, command.changes, data.first_curves, data.cutting)
    rival_new = None
    if rival is not None and not rival.is_climatology:  # It cuts its curves by its own recipe.
        selection = SampleSelection(command.years)
        rival_new = read_new_data(rival, files, command.changes, selection).predictors
    scored = later_scores.score_curves(
        state, data.predictors, y, at, rival, rival_new=rival_new, flagged=True
    )
    warn(*scored.findings)
    scores = scored.scores
    answers = scored.answers
    flags = {name: answers.flag(name) for name in answers.flags}
    return write_outputs.combine_results({**scores, **flags}).assign_attrs(scores.attrs), answers


def _format_median(values: Any) -> str:
    """Write the median of the finite values, to two decimals."""
    known = np.asarray(values)[np.isfinite(values)]
    return f"{np.median(known):.2f}" if known.size else "undefined"


def _summarise_scores(scores: xr.Dataset) -> str:
    """Describe the scores in a sentence or two."""
    if "p_value" not in scores:
        return f"The median exceedance is {_format_median(scores['exceedance'].values)}."
    name = "crps_skill" if "crps_skill" in scores else "quantile_skill"
    reference = "the other model" if "paired_test_of" in scores["p_value"].attrs else "climatology"
    name = scores["p_value"].attrs.get("paired_test_of", name)
    p_values = scores["p_value"].values
    cells = run_reports.count_in_words(int(np.isfinite(p_values).sum()), "cell")
    text = (
        f"The median {name} is {_format_median(scores[name].values)}. Of {cells}, "
        f"{discoveries(p_values).sum()} beat {reference} at a false discovery rate of "
        f"{FALSE_DISCOVERY_RATE:.0%}."
    )
    if "rps_skill" in scores and np.isfinite(scores["rps_skill"].values).any():
        terciles = scores["rps_skill"].values
        text += f"\nFor terciles, the median rps_skill is {_format_median(terciles)}."
    if "extremile_skill" in scores and name != "extremile_skill":
        skill = _format_median(scores["extremile_skill"].values)
        text += f"\nFor the extremiles, the median extremile_skill is {skill}."
    if "significance" in scores:
        mean, spread = (discoveries(p).sum() for p in scores["significance"].values)
        tests = run_reports.count_in_words(int(scores["significance"][0].count()), "test")
        text += (
            f"\nOf {tests} of a curve, {mean} find an effect on the mean and {spread} on the "
            "spread, at the same rate."
        )
    return text


def run(command: ValidateCommand, written: list[str]) -> int:
    """Score a saved model, write the scores, and return the exit status."""
    write_outputs.check_destination(command)
    destination = command.destination
    state = model_files.load_model(command.model, chunks={})
    at = command.events.read()
    rival = None if command.against is None else model_files.load_model(command.against, chunks={})
    answers = None
    if command.issued:
        scores = _score_issued(command, state, at)
    elif command.has_later_data:
        scores, answers = _score_later_data(command, state, at, rival)
    else:
        model = model_from_state(state)
        against = None if rival is None else model_from_state(rival)
        scores = model.validate(command.folds, forward=command.forward, at=at, against=against)
        if command.significance:
            scores["significance"] = model.significance()["p_value"]
    scores = write_outputs.add_provenance(note_observed_ahead(state, scores), state, command)
    cells = select_dims(scores["n_held_out"])
    samples = select_dims(scores["held_out"], ["tau", *cells])
    by_sample = [
        str(name)
        for name, variable in scores.variables.items()
        if set(variable.dims) & set(samples)
    ]
    reviewed = []

    def review(computed: xr.Dataset) -> None:
        if not computed["n_held_out"].values.any():
            later = "No new sample has both a forecast and its whole outcome. Check the dates."
            folds = "No fold of any cell could be fitted. Use more --folds."
            raise ValueError(later if command.has_later_data else folds)
        if answers is not None:
            flags = {name: computed[name].compute() for name in answers.flags}
            warn(*later_scores.review_curves(answers, flags))
        kept = [name for name in scores if destination.plot or name not in by_sample]
        values = {name: scores[name].copy(data=computed[name].values) for name in kept}
        reviewed.append(scores.assign(values))

    with runner(command.cluster.workers, command.cluster.scheduler) as compute:
        title = "xextremile held-out scores"
        table = write_outputs.TableLayout(cells, by_sample)
        write_outputs.deliver(scores, title, state, destination, compute, review, table)
        written.append(destination.path)
    if destination.plot:
        draw = partial(result_pictures.draw_scores, state, reviewed[0])
        write_outputs.save_picture(destination.plot, scores.attrs, draw)
    print(f"Wrote {destination.path}. {_summarise_scores(reviewed[0])}")
    if state.observed_ahead_note:
        print(state.observed_ahead_note)
    return 0

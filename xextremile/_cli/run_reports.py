"""This module tells the user what the command wrote, and chooses the exit status of `predict`."""

from collections.abc import Callable, Iterable
from typing import Any

import xarray as xr

from .._diagnostics import answer_findings
from .._diagnostics.fit_findings import FitReview
from .._findings import Finding, MissingDataWarning, warn
from .._fit.fitted_state import State
from .._prepare.latest_data import select_newest
from .._queries.query_engine import Answers
from .._queries.request import Request
from ..core.status import count_by_status, has_result

SOME_UNANSWERED = 3  # The exit status.
COMPARISON = "comparison"  # The name of the query whose variables keep their own names.
# These findings are counts that a run is expected to give, so they are printed and not warned of.
_REPORTED_CODES = {"gaps", "narrow_tails", "unusable", "outside", "none_outside", "run_used"}


def count_in_words(number: int, noun: str) -> str:
    """Write a count, such as "1 cell" or "3 cells"."""
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def print_statuses(state: State, path: str) -> None:
    """Say that an output was written, and count the model's cells by their status."""
    status = state.dataset["status"].values
    print(f"Wrote {path}. {count_in_words(status.size, 'cell')}: {count_by_status(status)}.")


def tell_findings(findings: Iterable[Finding | None]) -> None:
    """Print the findings that belong to the command's report, and warn of the others."""
    found = list(dict.fromkeys(filter(None, findings)))
    for finding in found:
        if finding.code in _REPORTED_CODES:
            print(finding.message)
    warn(*(finding for finding in found if finding.code not in _REPORTED_CODES))


def tell_fit_findings(state: State) -> None:
    """Tell the findings about a saved model's fit, as Python does when it is first asked."""
    tell_findings(FitReview().take_new(state, may_compute=True))


def name_output_variables(name: str, result: Any) -> dict[Any, str]:
    """Map each variable of a query's result to its name in the output."""
    prefix = "" if name == COMPARISON else name
    return {part: f"{prefix}{part}" for part in result} if isinstance(result, xr.Dataset) else {}


def _describe_last_period(request: Request) -> str | None:
    """Say in words which days the last prediction is for."""
    outcomes = request.dates.outcomes()
    what = request.state.attrs("response")["long_name"]
    if outcomes is None:
        return None
    labels = request.dates.labels
    at = [
        f"{d} {labels[d].to_index()[-1]}".removesuffix(" 00:00:00")
        for d in outcomes.dims
        if d in labels
    ]
    subject = f"The prediction at {', '.join(at)}" if at else "The prediction"
    return f"{subject} is for the {what} over {outcomes.text(-1)}."


def _find_late_stations(written: xr.Dataset, is_answered: xr.DataArray) -> Finding | None:
    """Find stations whose newest curve has gaps, or ends before the others'."""
    last = written.get("last_observed", xr.zeros_like(is_answered, float)).compute()
    ends_early = is_answered & (last < last.max())
    has_gaps = is_answered & (written["n_filled"].compute() > 0)
    is_doubtful = ends_early | has_gaps
    if not is_doubtful.any():
        return None
    where = f" at {answer_findings.named(is_doubtful)}" if is_doubtful.ndim else ""
    early = ""
    if ends_early.any():
        early = " The stations end on different days."
        if "stale" not in written:
            early += " To refuse one that is two steps late, with exit status 3, use --as-of."
    return Finding(
        f"The newest curve has gaps{where}, which were filled in.{early} See last_observed and "
        "n_filled.",
        MissingDataWarning,
        code="newest_curve_has_gaps",
        data={"count": int(is_doubtful.sum())},
    )


def review_predictions(answers: Answers, only_last: bool, written: xr.Dataset) -> Callable[[], int]:
    """Check the predictions, and raise if there is none.

    The function that it returns tells the user about them, and gives the exit status.
    """
    request = answers.request
    values = dict[Any, Any](written.data_vars)
    state = request.state
    for name, result in answers.results.items():
        parts = name_output_variables(name, result)
        if parts:
            values[name] = xr.Dataset({part: written[output] for part, output in parts.items()})
    values |= {name: written[name].compute() for name in answers.flags}
    is_unusable = values["unusable"].values
    unusable = answer_findings.unusable(state, values["unusable_reason"].values)
    total = answer_findings.count_answers(state, is_unusable)
    if unusable and is_unusable.sum() == total:
        raise ValueError(f"{unusable.message} Nothing was written.")
    outside = answer_findings.find_outside_curves(state, values["outside"].values)
    outside = outside or Finding(
        "No new curve lies outside the training data.",
        code="none_outside",
        data={"total": int(total)},
    )

    # The labels are those in memory, since a file holds them encoded.
    flags = answers.flag("unusable")
    has_model = xr.Variable(written["status"].dims, has_result(written["status"].values))
    is_lost = values["unusable"].variable | written.variables.get("stale", False)
    is_lost = flags.copy(data=(is_lost.compute() & has_model).transpose(*flags.dims).values != 0)
    is_answered, is_lost = (
        select_newest(mask, [*request.samples]) for mask in (~is_lost & has_model, is_lost)
    )
    n_answered = int(is_answered.sum())
    n_lost = int(is_lost.sum())
    cells = count_in_words(n_answered + n_lost, "cell")
    line = f"The newest sample has an answer in {n_answered} of {cells}."
    if n_lost and n_answered:
        places = answer_findings.named(is_lost.squeeze([*request.samples][:1], drop=True))
        line += f" There is none for {places}."
    if only_last and not n_answered:
        raise ValueError(f"{line} The data are stale, or have too many gaps. Nothing was written.")
    findings = answers.findings(values)
    if only_last:
        findings.append(_find_late_stations(written.drop_vars(written.coords), is_answered))

    def tell() -> int:
        period = _describe_last_period(request)
        if period:
            print(period)
        tell_fit_findings(state)
        tell_findings([unusable, outside, *findings])
        print(line)
        return SOME_UNANSWERED if n_lost and (only_last or request.lacks_or_adds_stations) else 0

    return tell

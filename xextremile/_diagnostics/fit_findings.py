"""This module has the findings about a fit and about its held-out scores."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from .._align.coordinate_labels import find_dim_index
from .._align.dim_roles import looks_like_members
from .._findings import Finding, MethodWarning, MissingDataWarning, NotHeldOutWarning
from .._fit.absent_predictors import describe_absences
from .._fit.fitted_state import State
from .._parallel.block_jobs import is_lazy
from .._time.calendar_numbers import DAY, DAYS_A_YEAR
from .._time.time_axis import TimeAxis
from ..core.options import Options
from ..core.status import Status, has_result
from . import overlap_findings, range_findings
from .answer_findings import (
    describe_cells,
    find_negative_estimates,
    find_rare_levels,
    marked,
    named,
    other_fill,
    unidentified_effects,
)

NARROW_SPREAD = 0.6
_FEWEST_YEARS = 2.5  # Then each date has at least two other years to be judged by, or nearly.
_EXAMINED_SAMPLES = 50  # So many curves show which steps a gauge has.
_MOST_STEPS_OF_COARSER = 0.75  # Working days are five in seven.


def narrow_tails(state: State) -> Finding | None:
    """Find cells of a default fit whose tails are too close to the mean."""
    if not state.abilities.ranks_raw_y:
        return None
    narrow = int(np.sum(state.dataset.variables["spread_ratio"].values < NARROW_SPREAD))
    if not narrow:
        return None
    which = f"{narrow} of them have" if state.layout.cell else "they have"
    return Finding(
        f"The fitted tails are too narrow{describe_cells(state, narrow)}: {which} a spread_ratio "
        f"under {NARROW_SPREAD}, as happens when the curves predict y well. Use method='auto'.",
        MethodWarning,
        code="narrow_tails",
        data={"n_cells": narrow},
    )


def gaps(report: xr.Dataset, options: Options, absences: str = "") -> Finding | None:
    """Find values that were filled in, and samples that were left out.

    `absences` names the predictors that some samples lack altogether.
    """
    variables = report.variables
    filled, dropped = (int(variables[name].values.sum()) for name in ("n_filled", "n_dropped"))
    is_conditional = options.fill == "conditional"
    if not (dropped or (filled and not is_conditional)):
        return None
    how = "" if is_conditional else " by interpolation"
    members = "" if options.member_dim is None else ", or for having under two whole members"
    why = f" for missing more than max_missing={options.max_missing} of their curve{members}."
    cure = other_fill(options)
    if absences:
        why = f". {absences}"
        cure = ""
    return Finding(
        f"The curves have gaps: {filled} missing values were filled{how}, and {dropped} samples "
        f"were left out{why} See n_filled and n_dropped.{cure}",
        MissingDataWarning,
        code="gaps",
        data={"n_filled": filled, "n_dropped": dropped},
    )


def _find_gaps(state: State) -> Finding | None:
    """Find the gaps of a fit, with the reasons for which samples were left out."""
    variables = state.dataset.variables
    absences = ""
    if variables["n_dropped"].values.any():
        absences = describe_absences(variables, state.layout, state.options.max_missing)
    return gaps(state.dataset, state.options, absences)


def _find_coarser_cells(state: State) -> Finding | None:
    """Find cells without a model whose curves lack steps in a regular way, as a coarser gauge's."""
    entry = state.layout.inputs[0]
    curves = state.dataset.variables[entry.variable]
    # Gauges lie along one dim. A map's empty cells are sea or land, and it is costly to read again.
    are_gauges = len(set(state.layout.cell) & set(curves.dims)) == 1
    if len(entry.grid) != 1 or not are_gauges:
        return None
    status = state.dataset["status"]
    is_unfitted = np.isin(status.values, (Status.NO_DATA, Status.TOO_FEW_SAMPLES))
    if not is_unfitted.any():
        return None
    sample = state.layout.sample[0]
    stride = max(state.dataset.sizes[sample] // _EXAMINED_SAMPLES, 1)
    some = curves.isel({sample: slice(None, None, stride)}, missing_dims="ignore")
    is_known = some.notnull()
    # Steps are lacking in every curve that has any, where an outage would leave other curves whole.
    shares = is_known.mean(entry.grid).max(state.layout.sample[:1] if sample in some.dims else ())
    shares = shares.max([dim for dim in shares.dims if dim not in status.dims]).compute()
    is_sparse = (shares > 0) & (shares < _MOST_STEPS_OF_COARSER)
    is_coarser = status.copy(data=is_unfitted) & is_sparse
    if not is_coarser.any():
        return None
    return Finding(
        f"There is no model at {named(state.shown(is_coarser))}, where every curve lacks many of "
        "the steps. Such a gauge seems to have a coarser step, or other hours, than the axis that "
        "it shares. Bring all to one step with .resample, or fit it apart.",
        MissingDataWarning,
        code="coarser_cells",
        data={"n_cells": int(is_coarser.sum())},
    )


def _bad_values(state: State) -> Finding | None:
    causes = {
        Status.FILL_VALUES: "The data hold fill values, such as 1e20",
        Status.OUT_OF_BOUNDS: "y has values outside bounds",
    }
    counts = {
        code: int(np.sum(state.dataset.variables["status"].values == code)) for code in causes
    }
    found = [
        f"{causes[code]}{describe_cells(state, n)}, which were not fitted."
        for code, n in counts.items()
        if n
    ]
    message = " ".join([*found, "See the status in the diagnostics."])
    return (
        Finding(
            message, MissingDataWarning, code="bad_values", data={"n_cells": sum(counts.values())}
        )
        if found
        else None
    )


def _same_values(a: xr.Variable, b: xr.Variable, may_compute: bool) -> bool:
    """Compare two variables. Uncomputed ones count only if they are the same computation."""
    if not may_compute and (is_lazy(a) or is_lazy(b)):
        return is_lazy(a) and is_lazy(b) and a.data.name == b.data.name
    return set(a.dims) == set(b.dims) and a.equals(b.transpose(*a.dims))


def _response_among_predictors(state: State, may_compute: bool) -> Finding | None:
    variables = state.dataset.variables
    for entry in state.layout.inputs:
        if not entry.grid and _same_values(
            variables[entry.variable], variables["response"], may_compute
        ):
            return Finding(
                f"The predictor {entry.name!r} is y itself, so the fit will seem perfect. Every "
                f"variable of the Dataset is a predictor: use .drop_vars({entry.name!r}).",
                code="response_among_predictors",
                data={"name": entry.name},
            )
    return None


def _out_of_order(state: State, option: str, may_descend: bool) -> Finding | None:
    """Find unsorted samples, for an option that takes their order to be that of time."""
    dim = state.layout.sample[0]
    labels = find_dim_index(state.dataset, dim)
    if labels is None or not (labels.dtype.kind in "iufMm" or isinstance(labels, xr.CFTimeIndex)):
        return None
    if labels.is_monotonic_increasing or (may_descend and labels.is_monotonic_decreasing):
        return None
    return Finding(
        f"{option} goes by the order of the samples, and their labels on {dim!r} do not rise. "
        f"If those are times, fit on the data after .sortby({dim!r}).",
        code="samples_out_of_order",
        data={"option": option, "dim": dim},
    )


def _too_few_years(state: State) -> Finding | None:
    if not state.options.seasonal:
        return None
    stamps = TimeAxis.from_coordinate(state.dates.labels[state.timing.label]).stamp
    years = np.ptp(stamps) / DAY / DAYS_A_YEAR
    if years >= _FEWEST_YEARS:
        return None
    return Finding(
        f"The samples span {years:.1f} years, too few to tell the annual cycle from the weather of "
        "those years, so the ranges may be too narrow. Use a longer record, or seasonal=False.",
        MethodWarning,
        code="too_few_years",
        data={"years": float(years)},
    )


def _daily_cycle(state: State) -> Finding | None:
    """Find outcomes of under a day, which come at different times of day."""
    outcomes = state.dates.outcomes()
    if not (outcomes and state.sample_kind.are_windows):
        return None
    if np.max(outcomes.end - outcomes.start) >= DAY or np.ptp(outcomes.start % DAY) == 0:
        return None
    return Finding(
        "The outcomes are from different times of day, and the reference for skill and terciles "
        "is the same for all, so a daily cycle will count as skill. To avoid that, cut the windows "
        "with every='1D', and fit a model for each time of day.",
        MethodWarning,
        code="daily_cycle",
    )


def _review_labels(state: State) -> Iterator[Finding | None]:
    """Yield the findings that the labels and the options give."""
    independence = state.independence
    pooled_by = independence.pooled_dim if independence else None
    if pooled_by and state.abilities.has_distribution and not state.options.gap:
        yield Finding(
            f"The pooled samples are taken as independent. If those of one {pooled_by} are alike, "
            f"the fit will be far too sure of itself: pass groups={pooled_by!r}. If they are not, "
            "say so with groups=False.",
            NotHeldOutWarning,
            code="pooled_as_independent",
            data={"dim": pooled_by},
        )
    if state.sample_kind.are_windows and state.timing.is_all_year and not state.abilities.has_tail:
        yield Finding(
            "The windows are from all round the year, and this method fits one relation to all "
            "seasons. Use method='auto', or keep one season's windows with to_curves(season=).",
            MethodWarning,
            code="one_relation_all_year",
        )
    yield _too_few_years(state)
    yield _daily_cycle(state)
    if state.options.gap and not state.timing.is_ranked:
        yield _out_of_order(state, "gap", may_descend=True)
    if state.options.method == "auto" and state.options.kernel != Options.kernel:
        yield Finding(
            "kernel shapes the local fits, of which method='auto' has none. Leave it out.",
            code="unused_kernel",
        )
    for dim in state.layout.grid:
        if looks_like_members(state.dataset, dim):
            yield Finding(
                f"{dim!r} looks like the members of an ensemble, and was taken as part of the "
                f"curve, so their order will change the forecast. Pass member_dim={dim!r} "
                "(--member-dim).",
                code="members_as_curve",
                data={"dim": dim},
            )


def review_results(state: State, may_compute: bool) -> Iterator[Finding | None]:
    """Yield the findings that the results give. Unless `may_compute`, only labels are used."""
    if state.independence and not state.independence.is_declared:
        yield overlap_findings.find_overlapping_dates(
            state
        ) or overlap_findings.find_overlapping_values(state, may_compute)
    yield _response_among_predictors(state, may_compute)
    if may_compute:
        yield _find_gaps(state)
        yield _find_coarser_cells(state)
        yield _bad_values(state)
        yield narrow_tails(state)
        yield marked(state.shown(state.dataset["marker"]), "The curves or y")
        yield find_negative_estimates(state, state.dataset["fitted"])
        yield unidentified_effects(state)
        yield range_findings.find_shifts_past_bounds(state)
    n_samples = state.fewest_samples() if may_compute else state.n_samples
    yield find_rare_levels(state, state.options.tau, n_samples)


class FitReview:
    """A review hands out each finding about a fit once, as soon as it can be known.

    Every such finding follows from the stored model. So a lazy model gives the eager fit's findings
    once it is computed, and a reopened one when it is first asked. A caller that saves a lazy fit
    passes the reopened state to the same review, with `may_compute`, and gets the remaining ones.
    """

    def __init__(self, told_codes: Iterable[str] = ()) -> None:
        self.told_codes = set(told_codes)
        self._has_seen_labels = False
        self._has_seen_results = False

    def take_new(self, state: State, may_compute: bool = False) -> list[Finding]:
        """Return the findings not yet handed out. A lazy state is read only if `may_compute`."""
        may_compute = may_compute or not state.is_lazy
        if self._has_seen_results or (self._has_seen_labels and not may_compute):
            return []
        found = [*_review_labels(state), *review_results(state, may_compute)]
        new = [finding for finding in found if finding and finding.code not in self.told_codes]
        self.told_codes.update(finding.code for finding in new)
        self._has_seen_labels = True
        self._has_seen_results = may_compute
        return new


def note_observed_ahead(state: State, scores: xr.Dataset) -> xr.Dataset:
    """Return scores that say so, if their model was trained on observed values ahead."""
    note = state.observed_ahead_note
    return scores if note is None else scores.assign_attrs(comment=note)


def review_scores(state: State, scores: xr.Dataset) -> Iterator[Finding | None]:
    """Yield the findings about what `validate` gave."""
    saved = state.regression.estimator
    settings = state.regression.settings
    if state.retired_as or saved.recipe(settings) != saved.refitting_estimator().recipe(settings):
        yield Finding(
            "This model was saved by an earlier release. validate refits each fold with the "
            "present method='auto', so it scores a new fit, and not this model's own answers.",
            code="validated_as_new_fit",
        )
    lost = [dim for dim in state.options.share_across if dim not in state.layout.cell]
    if lost:
        yield Finding(
            f"This model was cut from a map that shared across {lost}, and its folds cannot share "
            "with the cells that are gone. Validate the whole map, and select from the scores.",
            code="cut_from_shared_map",
            data={"dims": lost},
        )
    if scores.attrs["forward"] and not state.timing.is_ranked:
        yield _out_of_order(state, "forward=True", may_descend=False)
    if state.is_lazy:
        return
    fitted = has_result(state.dataset.variables["status"].values)
    count = int(np.sum(fitted & (scores.variables["n_held_out"].values == 0)))
    if count:
        yield Finding(
            f"No fold had enough samples to train on{describe_cells(state, count)}, so the scores "
            "are NaN. Use more folds.",
            MissingDataWarning,
            code="no_fold_fitted",
            data={"n_cells": count},
        )

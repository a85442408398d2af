"""This module compares every predictor of a fit with the samples' time of issue.

A window's last step ends at the time of issue, and the outcome notes which windows it follows. No
predictor may cover anything later, whatever its step, zone or labels, unless it was made with
`after`.
"""

import numpy as np
import xarray as xr

from .._align.dim_roles import Input, Layout
from .._align.result_coords import Labelled
from .._findings import Finding, NotHeldOutWarning, warn
from .._time.calendar_numbers import moment_text
from .._time.period_pairing import Pairing
from .._time.sample_dates import SampleDates, rule_from_attributes
from .._time.window_times import BY_ISSUE, Windows, is_lag, lag_offsets
from .._time.zones import clock_shift, describe_zone, find_zone_doubt


def _mask_late_steps(
    curves: xr.DataArray, entry: Input, own: Windows, issuing: Windows
) -> xr.DataArray:
    """Mask the lags at which any of these windows ends after its time of issue."""
    issued = issuing._replace(ends=own.ends).last_steps()
    shift = clock_shift(own.utc_offset, issuing.utc_offset)
    has_hours = min(own.step.days, issuing.step.days) < 1
    name = "the curves" if entry.name is None else entry.title
    warn(find_zone_doubt(issuing.utc_offset, own.utc_offset, name, 1, has_hours))
    ends = own.last_steps().end + shift
    excess = np.ravel(ends - issued.end)
    if excess.max() <= 0:
        return curves

    worst = int(excess.argmax())
    dim = next(dim for dim in curves.dims if is_lag(dim, curves[dim].variable))
    one = own._replace(ends=xr.Variable((), np.ravel(own.ends.values)[worst]))
    starts = one.find_step_starts(lag_offsets(curves[dim].variable))
    is_late = own.step.add_to(starts, issued.calendar) + shift > np.ravel(issued.end)[worst]
    if not is_late.any():
        return curves
    zones = ""
    if shift:
        zones = (
            f" Its times are in {describe_zone(own.utc_offset)}, and the outcome's in "
            f"{describe_zone(issuing.utc_offset)}."
        )
    subject = "A curve" if entry.name is None else entry.title
    found = (
        f"{subject} reaches beyond the time of issue: for the forecast of "
        f"{moment_text(np.ravel(issued.end)[worst], issued.calendar)}, its last step of "
        f"{own.step} ends at {moment_text(np.ravel(ends)[worst], issued.calendar)}.{zones}"
    )
    cure = "Make the outcome with after= the windows that end last."
    if is_late.all():
        raise ValueError(f"{found} None of its steps is known by then. {cure}")
    steps = "step was" if is_late.sum() == 1 else f"{is_late.sum()} steps were"
    warn(
        Finding(
            f"{found} Its last {steps} left out. {cure}",
            NotHeldOutWarning,
            code="beyond_time_of_issue",
            data={"name": entry.name, "n_steps": int(is_late.sum())},
        )
    )
    return curves.copy(data=curves.variable.where(xr.Variable(dim, ~is_late)).data)


def _find_concurrent_curves(arrays: dict[Input, xr.DataArray], rule: Pairing) -> Finding | None:
    """Find yearly or daily curves that overlap an outcome which follows the other curves.

    They are not left out, since a study of causes may mean them.
    """
    overlaps = {}
    for entry, curves in arrays.items():
        dates = SampleDates(curves.coords.variables, entry.grid, rule)
        covered = dates.curves()
        outcomes = dates.outcomes()
        if covered and outcomes:
            overlaps[entry] = covered.text(0) if np.any(covered.end > outcomes.start) else None
    late = {entry: text for entry, text in overlaps.items() if text}
    if not late or len(late) == len(overlaps):
        return None
    entry, text = next(iter(late.items()))
    return Finding(
        f"{entry.title} covers {text}, and is not over when its outcome starts, though other "
        "curves are. A forecast could not know it. End its season before the outcome's.",
        NotHeldOutWarning,
        code="beyond_time_of_issue",
        data={"name": entry.name},
    )


def keep_known_at_issue(data: Labelled, y: xr.DataArray, layout: Layout) -> Labelled:
    """Return the predictors without the steps that end after the time of issue.

    Those steps are masked in every sample, so the model also ignores them in new data.
    """
    arrays: dict[Input, xr.DataArray] = {}
    names = {str(name): name for name in data} if isinstance(data, xr.Dataset) else {}
    for entry in layout.given:
        if entry.grid and entry.ahead is None:
            arrays[entry] = data if isinstance(data, xr.DataArray) else data[names[str(entry.name)]]
    rule = rule_from_attributes(y.attrs)
    if isinstance(rule, Pairing):
        warn(_find_concurrent_curves(arrays, rule))
        return data

    issuing = None
    for entry, curves in arrays.items():
        own = None if BY_ISSUE in curves.attrs else Windows.from_curves(curves)
        if own is None:
            continue
        # An outcome that notes no rule is taken to follow the first windows.
        noted = SampleDates(curves.coords.variables, entry.grid, rule).find_issuing_windows()
        issuing = issuing or noted or own
        known = _mask_late_steps(curves, entry, own, issuing)
        if known is not curves:
            is_alone = isinstance(data, xr.DataArray)
            data = known if is_alone else data.assign({names[str(entry.name)]: known.variable})
    return data

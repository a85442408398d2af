"""This module cuts curves over the time that follows each window.

Their source is a series, whose values count as observed, or an archive of forecasts.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._align.input_arrays import numeric
from .._findings import Finding, MissingDataWarning, warn
from .._read.source_files import copy_origins
from .._read.time_coordinate import time_axis
from .._time import hindcasts, lead_periods
from .._time.calendar_numbers import (
    DAY,
    DAYS_A_MONTH,
    SHORTEST_MONTH,
    day_text,
    moment_text,
    unit_length_in_days,
)
from .._time.forecast_starts import lead_lengths
from .._time.hindcasts import Hindcast
from .._time.horizons import Horizon, Horizons
from .._time.periods import Periods
from .._time.sample_dates import rule_from_attributes
from .._time.series_steps import SeriesSteps
from .._time.step_pattern import pattern_to_attributes
from .._time.time_axis import TimeAxis, read_bounds
from .._time.window_times import AHEAD, AHEAD_SOURCE, Length, Windows
from .._time.zones import clock_shift, find_zone_doubt
from ..core.arrays import Ints
from . import lead_findings
from .cut_curves import gather
from .cut_windows import (
    SAMPLE,
    label_offsets,
    label_samples,
    read_steps,
    require_one_step,
    take_runs,
)
from .make_responses import check_calendars

_ENTRY = "xextremile_start_and_lead"


class Reach(NamedTuple):
    """A horizon that lasts until the longest of some outcomes ends."""

    rules: list[Horizon]

    def find_seconds(self, windows: Windows) -> Ints:
        """Return its length after each window, with any wait for an outcome's first step."""
        issued = windows.last_steps().flat()
        return np.max([rule.periods_from(issued).end for rule in self.rules], axis=0) - issued.end


def _label_ahead(
    curves: xr.DataArray, step: Length, source: str, attrs: dict[str, Any]
) -> xr.DataArray:
    """Label the steps ahead, and note where their values come from."""
    note = {AHEAD_SOURCE: source}
    attrs = {"long_name": "time from the window's last step"} | attrs | note
    labels = label_offsets(AHEAD, np.arange(1, curves.sizes[AHEAD] + 1), step, attrs)
    return curves.assign_coords({AHEAD: labels}).assign_attrs(note)


def _count_steps_to_reach(steps: SeriesSteps, windows: Windows, reach: Reach) -> int:
    """Count the steps ahead of a series that cover the outcomes of every window."""
    issued = steps.find_issue_times(windows)
    before = steps.find_newest_complete(issued - 1)
    if steps.pattern is not None:  # No step need be running at the time of issue.
        before = steps.find_first_ahead(windows) - 2
    counts = steps.find_newest_complete(issued + reach.find_seconds(windows) - 1) - before
    return max(int(counts.max()), 1)


def _count_leads_to_reach(firsts: Ints, ends: Ints, step: Length, calendar: str) -> int:
    """Count the leads, from those that start at `firsts`, that cover the time until `ends`."""
    count = 1
    while (step.add_to(firsts, calendar, count) < ends).any():
        count += 1
    return count


def _cut_series(
    series: xr.DataArray, windows: Windows, horizon: Any, dim: str, noted: Any
) -> xr.DataArray:
    """Take the steps of a series from the first that has not begun at each time of issue."""
    values, steps = read_steps(series, dim, 1 if isinstance(horizon, Reach) else horizon, noted)
    require_one_step(steps)
    check_calendars(windows.last_steps(), steps.axis)
    warn(*steps.find_doubts(windows, "the series" if series.name is None else repr(series.name)))
    if isinstance(horizon, Reach):
        horizon = _count_steps_to_reach(steps, windows, horizon)
    firsts = steps.find_first_ahead(windows)
    cut = take_runs(values, steps, firsts, steps.count_steps("horizon", horizon), AHEAD)
    curves = label_samples(cut, values, [steps.axis.dim], windows.time, windows.ends)
    return _label_ahead(curves, steps.step, "observed", pattern_to_attributes(steps.pattern))


def _find_lead_periods(archive: Hindcast, starts: TimeAxis) -> Periods:
    """Return the period of each start and lead, as (start, lead)."""
    lead = archive.array[archive.lead].variable
    unit = 1.0 if lead.dtype.kind == "m" else unit_length_in_days(str(lead.attrs.get("units", "")))
    seconds = np.round(DAY * lead_lengths(lead)).astype(int)
    spacing = int(np.diff(np.sort(seconds)).min()) if lead.size > 1 else DAY
    if unit is not None and spacing < DAY:  # Leads of hours count from the start's own hour.
        bounds = read_bounds(archive.array, archive.lead)
        if bounds is not None:
            edges = seconds + np.round(DAY * unit * bounds).astype(int)
        elif lead_periods.is_accumulated(archive):
            edges = np.array([seconds - spacing, seconds])
        else:
            edges = np.array([seconds, seconds + spacing])
        origins = starts.stamp[:, None]
        return Periods(origins + edges[0], origins + edges[1], starts.calendar)

    leads, ambiguity = lead_periods.read(archive, None)
    dates = xr.Variable(archive.start, np.asarray(starts.index))
    periods = leads.periods(dates, lead, starts.calendar)
    assert periods is not None
    if ambiguity:
        warn(
            Finding(
                f"The first lead on {archive.lead!r} of the first start was taken as "
                f"{periods.text(0)}. To change that, give the leads CF bounds and use open_series.",
                code="ambiguous_leads",
                data={"dim": archive.lead},
            )
        )
    return periods


def _find_lead_step(periods: Periods) -> Length:
    """Return the length of the shortest lead's period."""
    seconds = int(np.min(periods.end - periods.start))
    is_even = np.ptp(periods.end - periods.start) == 0 and seconds % (30 * DAY) > 0
    if seconds < SHORTEST_MONTH * DAY or is_even:
        return Length(seconds, in_months=False)
    return Length(round(seconds / DAY / DAYS_A_MONTH), in_months=True)


def _match_leads(periods: Periods, rows: Ints, moments: Ints) -> Ints:
    """Find the lead of each row's start that covers each of its (row, step) moments, or -1."""
    found = np.full(moments.shape, -1)
    for lead in range(periods.start.shape[1]):
        start = periods.start[rows, lead, None]
        end = periods.end[rows, lead, None]
        found[(start <= moments) & (moments < end)] = lead
    return found


def _skip_running_leads(periods: Periods, rows: Ints, moments: Ints) -> Ints:
    """Move each moment that lies within a lead of its row's start to the end of that lead."""
    leads = _match_leads(periods, rows, moments[:, None])[:, 0]
    is_running = (leads >= 0) & (periods.start[rows, leads] < moments)
    return np.where(is_running, periods.end[rows, leads], moments)


def _count_leads(horizon: Any, step: Length) -> int:
    """Convert a horizon to a number of leads, and refuse one that is not whole."""
    length = Length.parse("horizon", horizon, step)
    if length.in_months != step.in_months or length.size % step.size:
        raise ValueError(
            f"horizon={horizon!r} is not a whole number of the leads' steps, which are {step} "
            f"long. Give a number of them, such as horizon={math.ceil(length.days / step.days)}."
        )
    return length.size // step.size


def _find_newest_starts(starts: TimeAxis, windows: Windows) -> tuple[Ints, Ints]:
    """Return the times of issue on the starts' clock, and the newest start by each, or -1."""
    times = windows.last_steps().flat().end + clock_shift(windows.utc_offset, starts.utc_offset)
    order = np.argsort(starts.stamp)
    newest = np.searchsorted(starts.stamp[order], times, side="right") - 1
    return times, np.where(newest >= 0, order[newest], -1)


def describe_newest_run(source: xr.DataArray, after: xr.DataArray) -> Finding | None:
    """Say which run of an archive the newest window's curve ahead comes from, and how old it is.

    A run is stale if it is older than a day, a lead's step and the usual time between starts.
    """
    archive = hindcasts.find_archive(source)
    windows = Windows.from_curves(after)
    if windows is None or archive is None:
        return None
    starts = time_axis(archive.array, archive.start)
    times, rows = _find_newest_starts(starts, windows)
    start = int(starts.stamp[rows[times.argmax()]])
    age = int(times.max()) - start
    when = f"{Length(age, in_months=False)} before the" if age else "at the"
    used = (
        f"The newest forecast takes {source.name!r} from the run that started at "
        f"{moment_text(start, starts.calendar)}, {when} time of issue."
    )
    data = {"name": str(source.name), "age_in_days": age / DAY}
    spacings = np.diff(np.sort(starts.stamp))
    usual = np.quantile(spacings, 0.5, method="lower") if spacings.size else 0
    lead_step = np.diff(np.sort(lead_lengths(source[archive.lead].variable)))[:1]
    if age <= max(DAY, usual, *DAY * lead_step):
        return Finding(used, code="run_used", data=data)
    return Finding(
        f"{used} That run is stale, so the forecast may be worse than it says. Check whether the "
        "files of --ahead-file lack a newer one.",
        MissingDataWarning,
        code="stale_run",
        data=data,
    )


def _cut_archive(archive: Hindcast, windows: Windows, horizon: Any) -> xr.DataArray:
    """Take each curve from the newest start that is not after its time of issue."""
    values = archive.array
    lead = str(archive.lead)
    starts = time_axis(values, archive.start)
    issued = windows.last_steps().flat()
    check_calendars(issued, starts)
    periods = _find_lead_periods(archive, starts)
    step = _find_lead_step(periods)
    has_hours = min(step.days, windows.step.days) < 1
    seconds = DAY if step.in_months else min(step.size, DAY)
    warn(
        find_zone_doubt(windows.utc_offset, starts.utc_offset, "the starts", seconds, has_hours),
        lead_periods.find_running_totals(archive),
    )

    times, rows = _find_newest_starts(starts, windows)
    # As in a series, the curve starts with the first step that has not begun.
    firsts = _skip_running_leads(periods, rows, times)
    if isinstance(horizon, Reach):
        ends = times + horizon.find_seconds(windows)
        horizon = _count_leads_to_reach(firsts, ends, step, issued.calendar)
    moments = step.add_to(firsts[:, None], issued.calendar, np.arange(_count_leads(horizon, step)))
    leads = np.where(rows[:, None] >= 0, _match_leads(periods, rows, moments), -1)
    if (leads < 0).all():
        raise ValueError(
            f"No forecast of {values.name!r} that had started by a time of issue reaches beyond "
            f"it. Its starts run from {starts.index.min()} to {starts.index.max()}, and the last "
            f"window ends on {day_text(issued.last_day[-1], issued.calendar)}. Check the files."
        )
    if ((leads[:, 1:] == leads[:, :-1]) & (leads[:, 1:] >= 0)).any():
        raise ValueError(
            f"The leads on {lead!r} cover periods of different lengths within the horizon. Bring "
            "them to one step first, or use a shorter horizon."
        )
    warn(
        lead_findings.find_waits(firsts - times),
        lead_findings.find_late_leads(archive, periods, rows, firsts),
        lead_findings.find_starts_within_days(archive, starts, step, rows),
    )
    source = np.where(leads >= 0, rows[:, None] * values.sizes[lead] + leads, -1)
    entries = values.variable.chunk({lead: -1}) if values.chunks else values.variable
    entries = entries.stack({_ENTRY: (archive.start, lead)})
    cut = gather(xr.DataArray(entries), _ENTRY, source, (SAMPLE, AHEAD))
    curves = label_samples(cut, values, [archive.start, lead], windows.time, windows.ends)
    return _label_ahead(curves, step, "forecast", {})


def find_reach(y: xr.DataArray) -> Reach:
    """Return the horizon of curves ahead that are to cover these outcomes."""
    rule = rule_from_attributes(y.attrs)
    if not isinstance(rule, Horizon | Horizons):
        raise ValueError("--ahead needs windows and their outcomes. Give --window and --horizon.")
    return Reach(list(rule.rules.values()) if isinstance(rule, Horizons) else [rule])


def cut_ahead(
    source: xr.DataArray, after: xr.DataArray, horizon: Any, dim: str, noted: Any = None
) -> xr.DataArray:
    """Cut a curve over the `horizon` that follows each window. `noted` is as in `read_steps`."""
    windows = Windows.from_curves(after)
    if windows is None:
        raise ValueError(
            f"after must be windows, and has the dims {list(after.dims)}. Cut them with "
            "to_curves(window=) (--window)."
        )
    values = numeric(source, "The series")
    archive = hindcasts.find_archive(values)
    if archive is not None:
        return copy_origins(_cut_archive(archive, windows, horizon), source)
    return copy_origins(_cut_series(values, windows, horizon, dim, noted), source)

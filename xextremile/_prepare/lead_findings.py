"""This module finds curves ahead whose steps do not follow on from the time of issue.

In each function, `rows` holds the number of each curve's run in the archive, or -1 for none.
"""

import numpy as np

from .._findings import Finding, MissingDataWarning
from .._time.calendar_numbers import DAY
from .._time.hindcasts import Hindcast
from .._time.periods import Periods
from .._time.time_axis import TimeAxis
from .._time.window_times import Length
from ..core.arrays import Ints


def find_waits(waits: Ints) -> Finding | None:
    """Find curves that start some seconds after their time of issue, as a step was running."""
    if not waits.any():
        return None
    return Finding(
        f"In {np.count_nonzero(waits)} of {waits.size} curves ahead, a step of the run had begun "
        f"before the time of issue. It was left out, so they lack up to the first "
        f"{Length(int(waits.max()), in_months=False)}. To avoid that, use only runs whose steps "
        "start at the times of issue, or use shorter steps.",
        code="steps_ahead_had_begun",
        data={"count": int(np.count_nonzero(waits))},
    )


def find_late_leads(
    archive: Hindcast, periods: Periods, rows: Ints, firsts: Ints
) -> Finding | None:
    """Find curves that start before the first lead of their run, whose leads may mark ends."""
    count = np.count_nonzero((rows >= 0) & (firsts < periods.start.min(axis=1)[rows]))
    if not count:
        return None
    lead = archive.lead
    return Finding(
        f"In {count} of {rows.size} curves ahead, the first step is missing, because the leads on "
        f"{lead!r} begin later: the first lead of the first start was taken as {periods.text(0)}. "
        "If a lead marks the end of its step, subtract one step from the leads, or give an amount "
        f"the attribute cell_methods='{lead}: sum'.",
        MissingDataWarning,
        code="leads_begin_late",
        data={"count": int(count)},
    )


def find_starts_within_days(
    archive: Hindcast, starts: TimeAxis, step: Length, rows: Ints
) -> Finding | None:
    """Find runs that start during a day, though their leads were taken as calendar days."""
    seconds = starts.stamp[rows[rows >= 0]] % DAY
    count = int(np.count_nonzero(seconds))
    if step.days < 1 or step.in_months or not count:
        return None
    return Finding(
        f"The leads on {archive.lead!r} were taken as calendar days, but {count} "
        f"of {rows.size} curves ahead come from runs that start during a day. If their steps count "
        f"from that hour, those curves are up to {Length(int(seconds.max()), in_months=False)} "
        "later than they seem. Use only the runs of 00:00, or leads of less than a day.",
        code="starts_within_days",
        data={"count": count},
    )

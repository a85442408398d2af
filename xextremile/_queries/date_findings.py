"""This module makes the findings that the dates and the leads of new samples give.

They need no values.
"""

import numpy as np
import pandas as pd
import xarray as xr

from .._findings import ExtrapolationWarning, Finding
from .._time.calendar_numbers import DAY, DAYS_A_YEAR, MONTH_SLACK, clock_text
from .._time.forecast_starts import AfterStart, is_lead, lead_lengths
from .._time.sample_dates import dated_label
from .._time.time_axis import TimeAxis
from .._time.window_times import Windows
from .._time.zones import clock_shift, describe_zone
from ..core.arrays import Floats
from .request import Request

_SAME_DATE = 20  # In days. Lagged starts lie nearer than this, and those of another month do not.
_MOST_LISTED = 6


def _days_to_nearest(new: Floats, known: Floats) -> Floats:
    """Return the days from each new time of year to the nearest known one."""
    known = np.unique(known)
    around = np.concatenate([known[-1:] - 1, known, known[:1] + 1])
    after = np.searchsorted(around, new)
    return DAYS_A_YEAR * np.minimum(around[after] - new, new - around[after - 1])


def other_dates(request: Request) -> Finding | None:
    """Find new samples from a time of year that no training sample is near."""
    state = request.state
    label = request.state.timing.label
    name = label and dated_label(request.dates.labels, request.samples, label)
    known = state.dates.time_of_year(label, False)
    new = request.dates.time_of_year(name, False)
    if known is None or new is None:
        return None
    is_other = _days_to_nearest(new.values.ravel(), known.values) > _SAME_DATE
    if not is_other.any():
        return None
    months = np.unique(TimeAxis.from_coordinate(state.dates.labels[label]).month)
    date = (
        TimeAxis.from_coordinate(request.dates.labels[name])
        .index[is_other.argmax()]
        .strftime("%Y-%m-%d")
    )
    what = "starts" if state.sample_kind.are_starts else "samples"
    return Finding(
        f"{is_other.sum()} new {what}, such as {date}, are from another time of year than the "
        f"model's, whose {label!r} is in the months {months.tolist()}. Fit a model on {what} from "
        "that time of year.",
        ExtrapolationWarning,
        code="other_time_of_year",
        data={"count": int(is_other.sum())},
    )


def other_hours(request: Request) -> Finding | None:
    """Find new windows that end at a time of day at which no training window does."""
    known = Windows.find(request.state.dates.labels)
    new = Windows.find(request.dates.labels)
    if known is None or new is None or known.step.days >= 1:
        return None
    if clock_shift(known.utc_offset, new.utc_offset):
        return Finding(
            f"The new windows' times are in {describe_zone(new.utc_offset)}, and the model's in "
            f"{describe_zone(known.utc_offset)}, so their times of day differ. Convert the series "
            "to the model's time zone with tz_convert.",
            ExtrapolationWarning,
            code="other_zone",
        )
    hours = np.unique(known.last_steps().start % DAY)
    new_hours = np.ravel(new.last_steps().start % DAY)
    is_other = ~np.isin(new_hours, hours)
    if not is_other.any():
        return None
    listed = ", ".join(map(clock_text, hours[:_MOST_LISTED].tolist()))
    return Finding(
        f"{is_other.sum()} new windows end at another time of day than the model's, such as "
        f"{clock_text(int(new_hours[is_other][0]))}, where the model's last steps start at "
        f"{listed}. A daily cycle then shifts the answer. Fit a model for that hour.",
        ExtrapolationWarning,
        code="other_time_of_day",
        data={"count": int(is_other.sum())},
    )


def _listed(leads: xr.Variable) -> str:
    return ", ".join(map(str, pd.Index(np.ravel(leads))[:_MOST_LISTED]))


def other_leads(request: Request) -> Finding | None:
    """Find new data at a lead that the model, or some of its cells, was not fitted at."""
    labels, grid, rule = request.state.dates
    cells = request.state.layout.cell
    in_months = isinstance(rule, AfterStart) and rule.leads and rule.leads.unit != "day"
    leads = {
        name: coord for name, coord in labels.items() if is_lead(name, coord) and name not in grid
    }
    for name, known in leads.items():
        slack = MONTH_SLACK if in_months and known.dtype.kind == "m" else 0
        for new in (array[name].variable for array in request.new if name in array.coords):
            lengths = np.ravel(lead_lengths(new))[:, None], np.ravel(lead_lengths(known))
            is_same = np.isclose(*lengths, rtol=1e-4, atol=slack)
            # One lead's data would be handed to the cells of every lead.
            is_spread = name in cells and not new.ndim
            if not (is_same.all() if is_spread else is_same.any(axis=1).all()):
                return Finding(
                    f"The new data are at the lead {_listed(new)}, and the model was fitted at "
                    f"{_listed(known)}. Select the same {name!r} on both, or fit at this lead.",
                    ExtrapolationWarning,
                    code="other_lead",
                    data={"name": str(name)},
                )
    return None


def review_dates(request: Request) -> list[Finding | None]:
    """Return all the findings that the labels of new samples give."""
    return [other_dates(request), other_hours(request), other_leads(request)]

"""This module works out which period each lead of a hindcast covers.

Bounds come first, then what the metadata or the user say, then the spacing.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from .._findings import Finding
from .._parallel.block_jobs import is_lazy
from ..core.arrays import Floats
from .calendar_numbers import (
    DAYS_A_MONTH,
    DAYS_A_YEAR,
    MONTH_SLACK,
    SHORTEST_MONTH,
    fractional_months,
    unit_length_in_days,
)
from .cell_methods import find_method
from .forecast_starts import Leads, Unit, lead_lengths
from .hindcasts import Hindcast
from .time_axis import TimeAxis, is_date, read_bounds

MARKS = {"start": 0.0, "middle": 0.5, "end": 1.0}  # The share of its period that is before a lead.
_UP_TO_THE_STEP = "accum", "avg", "max", "min"  # GRIB's kinds of step that end their period.
_SHORTEST_MEAN = 5  # In days. Leads that are this far apart are means, and closer ones are days.
_EXAMINED_STARTS = 5  # Amounts for each step hardly ever rise through so many forecasts.
_MONTH_LONG = (
    "They are a month or more apart, and may mark ends or middles. Say what the leads mark, with "
    "lead_marks='start', 'middle' or 'end' (--lead-marks)."
)
_SPACED_OUT = (
    "The leads are several of their units apart, and each was taken to last one. Give their "
    "length as the attribute 'pointwidth' of their coordinate."
)
_ALONE = (
    "One lead alone does not show how long its period is, and lead_marks cannot say that. If it is "
    "a mean of several days, pair all the leads first, and pick this one afterwards."
)


class LeadReading(NamedTuple):
    """A reading gives the period of each lead, and any reason to be unsure of it."""

    leads: Leads
    ambiguity: str | None = None  # Why they might be read otherwise, and the cure.


def _lead_coordinate(hindcast: Hindcast) -> xr.Variable:
    """Return the coordinate that holds the leads."""
    return hindcast.array.coords.variables[hindcast.lead]


def _days_per_unit(hindcast: Hindcast) -> float:
    """Return the length in days of the unit that the leads are counted in."""
    lead = _lead_coordinate(hindcast)
    if lead.dtype.kind == "m":
        return 1
    days = unit_length_in_days(str(lead.attrs.get("units", "")))
    if days is not None:
        return days
    if not is_date(hindcast.array[hindcast.start].variable):
        return DAYS_A_YEAR
    raise ValueError(
        f"Cannot tell how long the leads on {hindcast.lead!r} are. Give them units, as in "
        f"hindcast[{hindcast.lead!r}].attrs['units'] = 'months', or pass season=."
    )


def _build_leads(hindcast: Hindcast, first: Floats, after: Floats, unit: Unit) -> Leads:
    """Record the leads' periods, and refuse those that are not whole days or months."""
    ends = np.array([first, after])
    if unit != "month of the lead":
        if not np.allclose(ends, np.round(ends), atol=1e-3) or (after <= first).any():
            raise ValueError(
                f"The leads on {hindcast.lead!r} are not whole days or months. Average the "
                "hindcast to such steps, say what they mark with lead_marks, or pass season=."
            )
        ends = np.round(ends).astype(int)
    lengths = np.ravel(lead_lengths(_lead_coordinate(hindcast)))
    return Leads(str(hindcast.lead), lengths.tolist(), ends[0].tolist(), ends[1].tolist(), unit)


def is_accumulated(hindcast: Hindcast) -> bool:
    """Tell whether the metadata say that each value is a statistic of the time up to its lead."""
    attrs = hindcast.array.attrs
    standard_name = _lead_coordinate(hindcast).attrs.get("standard_name", "forecast_period")
    is_summed = find_method(attrs.get("cell_methods"), (hindcast.lead, standard_name)) == "sum"
    return is_summed or attrs.get("GRIB_stepType") in _UP_TO_THE_STEP


def _guess_mark(leads: Floats) -> float:
    """Guess what the leads mark where nothing says it: halves are middles, the rest starts."""
    return MARKS["middle"] if (leads % 1).any() else MARKS["start"]


def _infer_period_length(leads: Floats, shortest_mean: float) -> float:
    """Infer how long the leads' periods are.

    Uneven leads, such as days 1, 3 and 7, are single steps.
    """
    steps = np.diff(np.unique(leads))
    if not steps.size:
        return 1
    is_even = np.allclose(steps, steps[0])
    are_means = steps.min() >= shortest_mean and not (steps % steps.min()).any()
    is_month_long = steps.min() >= SHORTEST_MONTH
    return float(steps.min() if is_even or are_means or is_month_long else min(steps.min(), 1))


def _fall_on_months(hindcast: Hindcast, days: Floats, share_of_month: float) -> bool:
    """Tell whether durations lead from the starts to this part of a month: 0 for its first day.

    A file of several start dates lists all their leads together, so each need suit only some.
    """
    starts = hindcast.array[hindcast.start].variable
    if not is_date(starts) or days.max() < SHORTEST_MONTH / 2:
        return False
    axis = TimeAxis.from_coordinate(starts)
    months = fractional_months(axis.day_number[:, None] + days, axis.calendar) - share_of_month
    misses = np.abs(months - np.round(months)) * DAYS_A_MONTH
    # Multiples of 30 days come near months without being any.
    is_near = misses <= (0 if (days % 30 == 0).all() else MONTH_SLACK) + 1e-6
    are_apart = len(days) <= 2 or np.ptp(days) >= SHORTEST_MONTH
    return bool(are_apart and is_near.any(axis=0).all() and is_near.any(axis=1).all())


def _read_calendar_months(
    hindcast: Hindcast, days: Floats, mark: float | None
) -> LeadReading | None:
    """Read durations as calendar months. It gives None if they do not stand for those."""
    is_from_grib = any(str(key).startswith("GRIB_") for key in hindcast.array.attrs)
    if mark is None and is_from_grib:  # cfgrib gives a monthly mean the step at which it ends.
        mark = MARKS["end"]
    if mark is None and len(days) == 1:
        return None
    ambiguity = _MONTH_LONG if mark is None and days.min() > 0 else None
    mark = _guess_mark(days) if mark is None else mark
    width = (
        1
        if is_from_grib
        else _infer_period_length(np.round(days / DAYS_A_MONTH - mark % 1), np.inf)
    )
    if not _fall_on_months(hindcast, days, mark * width % 1):
        return None
    first = np.full(days.shape, -mark * width)
    return LeadReading(_build_leads(hindcast, first, first + width, "month of the lead"), ambiguity)


def _read_runs_of_days(hindcast: Hindcast, days: Floats, mark: float | None) -> LeadReading:
    """Read durations as runs of whole days."""
    width = _infer_period_length(days, _SHORTEST_MEAN)
    ambiguity = None
    if len(days) == 1:
        may_be_a_mean = any(2 * days.item() % length == 0 for length in (5, 7))
        ambiguity = (
            _ALONE if days.item() and (may_be_a_mean or days.item() >= SHORTEST_MONTH) else None
        )
    elif mark is None and width >= SHORTEST_MONTH and days.min() > 0:
        ambiguity = _MONTH_LONG
    first = days - width * (_guess_mark(days) if mark is None else mark)
    after = first + width
    if is_accumulated(hindcast) and mark == MARKS["end"] and len(days) > 1:
        order = np.argsort(days)
        first[order[1:]] = days[order[:-1]]  # However uneven, each goes on from the one before.
    return LeadReading(_build_leads(hindcast, first, after, "day"), ambiguity)


def read(hindcast: Hindcast, marks: str | None) -> LeadReading:
    """Work out the period of each lead. `marks` is what the user says that they mark."""
    lead = _lead_coordinate(hindcast)
    numbers = np.ravel(lead_lengths(lead) if lead.dtype.kind == "m" else lead.values) * 1.0
    if hindcast.lead == "forecastMonth":
        return LeadReading(_build_leads(hindcast, numbers - 1, numbers, "whole month"))

    days_a_unit = _days_per_unit(hindcast)
    unit: Unit = "month" if days_a_unit > SHORTEST_MONTH else "day"
    size = round(days_a_unit / DAYS_A_MONTH) if unit == "month" else days_a_unit
    leads = size * numbers
    bounds = read_bounds(hindcast.array, hindcast.lead)
    if bounds is not None:
        first, after = leads + size * bounds.reshape(2, -1)
        return LeadReading(_build_leads(hindcast, first, after, unit))

    width = size * float(lead.attrs.get("pointwidth") or 0)
    mark = None
    if marks is not None:
        mark = MARKS[marks]
    elif width:  # The IRI library gives the middle.
        mark = MARKS["middle"]
    elif is_accumulated(hindcast):
        mark = MARKS["end"]
    if days_a_unit <= 1 and not width:
        return _read_calendar_months(hindcast, leads, mark) or _read_runs_of_days(
            hindcast, leads, mark
        )
    ambiguity = (
        _SPACED_OUT if marks and not width and _infer_period_length(numbers, np.inf) > 1 else None
    )
    width = width or size  # A lead in weeks or in months lasts one of them.
    first = leads - width * (_guess_mark(numbers) if mark is None else mark)
    return LeadReading(_build_leads(hindcast, first, first + width, unit), ambiguity)


def find_running_totals(hindcast: Hindcast) -> Finding | None:
    """Find accumulations that have not been taken apart. Of lazy ones, a corner is computed."""
    array = hindcast.array
    dim = hindcast.lead
    if array.attrs.get("GRIB_stepType") != "accum" or array.sizes.get(dim, 0) < 3:
        return None
    if is_lazy(array):
        corner = {other: sizes[0] for other, sizes in array.variable.chunksizes.items()}
        corner[hindcast.start] = max(corner[hindcast.start], _EXAMINED_STARTS)
        array = array.isel({other: slice(size) for other, size in corner.items() if other != dim})
    in_order = array.variable.isel({dim: np.argsort(_lead_coordinate(hindcast).values)})
    rises = np.diff(in_order.values, axis=array.get_axis_num(dim))
    if (rises < 0).any() or not (rises > 0).any():
        return None
    return Finding(
        f"The hindcast never falls along {dim!r}, so it seems accumulated from its start, but "
        "each lead was paired with its own step. Subtract the lead before from each, as in "
        f"x - x.shift({dim}=1, fill_value=0).",
        code="running_totals",
        data={"dim": dim},
    )

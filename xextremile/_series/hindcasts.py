"""Finding a hindcast's start dates, and reading which period each of its leads covers.

Bounds come first, then what the metadata or the user say, then the spacing.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._dates.axis import is_date
from .._dates.calendar import DAYS_A_MONTH, DAYS_A_YEAR, MONTH_SLACK, SHORTEST_MONTH, in_days
from .._dates.starts import START_NAMES, Leads, dates_of, is_called, is_lead, lead_lengths
from .._findings import Finding
from .._parallel.jobs import is_lazy
from ..core.arrays import Floats
from .times import bounds_of

MARKS = {"start": 0.0, "middle": 0.5, "end": 1.0}  # The share of its period that is before a lead.
_UP_TO_THE_STEP = "accum", "avg", "max", "min"  # GRIB's kinds of step that end their period.
_SHORTEST_MEAN = 5  # In days. Leads that are this far apart are means, and closer ones are days.
_SAY_WHICH = "Say what the leads mark, with lead_marks='start', 'middle' or 'end' (--lead-marks)."


class Reading(NamedTuple):
    leads: Leads
    doubt: str | None = None  # Why they might be read otherwise, and the cure.


class Hindcast(NamedTuple):
    array: xr.DataArray
    start: str  # The name of its dim of start dates.
    lead: str | None  # That of its leads, of which one may have been picked.

    @property
    def _leads(self) -> xr.Variable:
        return self.array.coords.variables[self.lead]

    def _unit(self) -> float:
        """The length of the leads' unit, in days."""
        if self._leads.dtype.kind == "m":
            return 1
        unit = in_days(str(self._leads.attrs.get("units", "")))
        if unit is None and not is_date(self.array[self.start].variable):
            return DAYS_A_YEAR
        if unit is None:
            raise ValueError(
                f"Cannot tell how long the leads on {self.lead!r} are. Give them units, as in "
                f"hindcast[{self.lead!r}].attrs['units'] = 'months', or pass season=."
            )
        return unit

    def _are_whole_months(self, days: Floats) -> bool:
        """Whether durations lead from the first of one month to the firsts of others."""
        months = np.round(days / DAYS_A_MONTH)
        is_near = np.abs(days - months * DAYS_A_MONTH) <= MONTH_SLACK + months / 2 * _is_360(self)
        is_30_days = len(days) > 2 and (days % 30 == 0).all() and not _is_360(self)
        starts_on_the_first = (dates_of(self.array[self.start].variable)[2] == 1).all()
        is_spaced = np.diff(np.unique(months)).size or len(days) <= 2
        is_whole = (days % 1 == 0).all() and (days[months == 0] == 0).all() and months.max() > 0
        return bool(
            is_near.all() and is_whole and is_spaced and starts_on_the_first and not is_30_days
        )

    def _stated_mark(self, in_months: bool) -> float | None:
        attrs = self.array.attrs
        if float(self._leads.attrs.get("pointwidth") or 0):  # The IRI library gives the middle.
            return MARKS["middle"]
        is_from_grib = any(str(key).startswith("GRIB_") for key in attrs)
        is_summed = f"{self.lead}: sum" in str(attrs.get("cell_methods"))
        is_a_duration = self._leads.dtype.kind == "m" or self._unit() <= 1
        if is_summed or attrs.get("GRIB_stepType") in _UP_TO_THE_STEP:
            return MARKS["end"]
        return MARKS["end"] if is_from_grib and in_months and is_a_duration else None

    def _as_leads(self, first: Floats, after: Floats, unit: str) -> Leads:
        ends = np.array([first, after])
        if not np.allclose(ends, np.round(ends), atol=1e-3) or (after <= first).any():
            raise ValueError(
                f"The leads on {self.lead!r} are not whole days or months. Average the hindcast to "
                "such steps, or pass season=."
            )
        first_and_after = np.round(ends).astype(int).tolist()
        lengths = np.ravel(lead_lengths(self._leads)).tolist()
        return Leads(str(self.lead), lengths, first_and_after[0], first_and_after[1], unit)

    def read_leads(self, marks: str | None) -> Reading:
        lead = self._leads
        numbers = np.ravel(lead_lengths(lead) if lead.dtype.kind == "m" else lead.values) * 1.0
        if self.lead == "forecastMonth":
            return Reading(self._as_leads(numbers - 1, numbers, "whole month"))
        unit = self._unit()
        in_months = unit > SHORTEST_MONTH
        unit = round(unit / DAYS_A_MONTH) if in_months else unit
        values = numbers * unit
        if (bounds := bounds_of(self.array, self.lead)) is not None:
            first, after = values + unit * bounds.reshape(2, -1)
            return Reading(self._as_leads(first, after, "month" if in_months else "day"))

        width, doubt = unit * float(lead.attrs.get("pointwidth") or 0), None
        if unit <= 1 and not in_months and not width and self._are_whole_months(values):
            is_alone = len(values) == 1 and self._stated_mark(True) is None and marks is None
            values, in_months = (
                (values, False) if is_alone else (np.round(values / DAYS_A_MONTH), True)
            )
            if values.min() > 0:
                doubt = f"They are whole months, and none is 0, so they may mark ends. {_SAY_WHICH}"
        mark = self._stated_mark(in_months) if marks is None else MARKS[marks]
        doubt = doubt if mark is None else None
        if not width:
            is_one_unit = unit > 1 or (in_months and marks is None)
            width = max(unit, 1) if is_one_unit else _spacing(values, in_months)
            if (
                len(values) == 1
                and width == 1
                and not in_months
                and not (values % 5 * (values % 7)).any()
            ):
                doubt = doubt or _ALONE
        if mark is None:
            mark = MARKS["middle"] if (values % 1).any() else MARKS["start"]
        first = values - mark * width
        return Reading(self._as_leads(first, first + width, "month" if in_months else "day"), doubt)

    def running_totals(self) -> Finding | None:
        """Find accumulations that have not been taken apart. Lazy ones are not looked at."""
        is_summed = self.array.attrs.get("GRIB_stepType") == "accum"
        if not is_summed or is_lazy(self.array) or self.array.sizes.get(self.lead, 0) < 3:
            return None
        rises = self.array.variable.isel({self.lead: np.argsort(self._leads.values)}).values
        rises = np.diff(rises, axis=self.array.get_axis_num(self.lead))
        if (rises < 0).any() or not (rises > 0).any():
            return None
        return Finding(
            f"The hindcast never falls along {self.lead!r}, so it seems accumulated from its "
            f"start, but each lead was paired with its own step. Take .diff({self.lead!r}) first."
        )


_ALONE = (
    "One lead alone does not show how long its period is, and lead_marks cannot say that. If it is "
    "a mean of several days, pair all the leads first, and pick this one afterwards."
)


def _is_360(hindcast: Hindcast) -> bool:
    return getattr(hindcast.array.get_index(hindcast.start), "calendar", None) == "360_day"


def _spacing(leads: Floats, in_months: bool) -> float:
    """The length of the leads' periods. Uneven ones, such as days 1, 3 and 7, are single steps."""
    steps = np.diff(np.unique(leads))
    if not steps.size:
        return 1
    is_even = np.allclose(steps, steps[0])
    are_means = not in_months and steps.min() >= _SHORTEST_MEAN and not (steps % steps.min()).any()
    return float(steps.min() if is_even or are_means else min(steps.min(), 1))


def _is_years(coord: xr.Variable) -> bool:
    if coord.dtype.kind not in "iuf" or "units" in coord.attrs:
        return False
    return bool(((coord.values % 1 == 0) & (abs(coord.values - 2000) < 500)).all())


def find(array: xr.DataArray) -> Hindcast | None:
    """None if it has no dim of start dates."""
    coords: dict[Any, xr.Variable] = dict(array.coords.variables)
    dims = [str(dim) for dim in array.dims if dim in array.xindexes]
    dated = [dim for dim in dims if is_date(coords[dim])]
    named = [dim for dim in dims if is_called(dim, coords[dim], START_NAMES)]
    starts = [dim for dim in named if dim in dated or _is_years(coords[dim])] or dated
    if len(starts) != 1:
        return None
    picked = [name for name, coord in coords.items() if not coord.ndim]
    leads = [name for name in (*dims, *picked) if is_lead(name, coords[name])]
    return Hindcast(array, starts[0], next(iter(leads), None))

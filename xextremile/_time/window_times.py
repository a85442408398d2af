"""A window is the last steps of a series. Its last step ends at the time of issue."""

import contextlib
import re
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Ints
from .calendar_numbers import DAY, DAYS_A_MONTH, month_numbers, month_starts
from .periods import Periods
from .step_pattern import StepPattern, pattern_from_attributes
from .time_axis import TimeAxis, is_date
from .value_periods import first_months
from .zones import offset_from_attributes

LAG = "lag"
# The attribute of the lags that says how far a label lies into its step, in the units of the step.
# Only steps of several days or months have it, and only if their periods are known.
INTO_STEP = "xextremile_label_into_step"
# The attribute of windows that were cut to end by the times of issue of others, whose labels they
# have. It is on the array and on its lags.
BY_ISSUE = "xextremile_ends_by_issue"
AHEAD = "ahead"
# The attribute of curves ahead, on the array and on its grid: "observed" or "forecast".
AHEAD_SOURCE = "xextremile_ahead"
_MONTHS = re.compile(r"\s*(\d*)\s*(MS|ME|M|months?|QS|QE|YS|YE|Y|years?)\s*")


def is_count(value: Any) -> bool:
    """Tell whether a length is a number of steps. NumPy counts its durations among integers."""
    return isinstance(value, Integral) and not isinstance(value, bool | np.timedelta64)


class Length(NamedTuple):
    """A length is a stretch of time, in whole months or in seconds."""

    size: int
    in_months: bool

    @classmethod
    def parse(cls, name: str, value: Any, step: "Length") -> "Length":
        """Parse a number of steps, or text such as "60D" and "12MS"."""
        length = None
        match = _MONTHS.fullmatch(value) if isinstance(value, str) else None
        unit = np.datetime_data(value.dtype)[0] if isinstance(value, np.timedelta64) else None
        if is_count(value):
            length = cls(int(value) * step.size, step.in_months)
        elif match:
            months = {"m": 1, "q": 3, "y": 12}[match[2][0].lower()]
            length = cls(int(match[1] or 1) * months, True)
        elif unit in ("M", "Y"):
            length = cls(int(value.astype("timedelta64[M]").astype(int)), True)
        elif not (
            isinstance(value, float | bool) or unit == "generic" or str(value).strip().isdigit()
        ):
            lacks_a_count = isinstance(value, str) and value[:1].isalpha()
            with contextlib.suppress(ValueError, TypeError):
                duration = pd.Timedelta("1" + value if lacks_a_count else value)
                length = cls(int(duration.total_seconds()), False)
        if length is None or length.size < 1:
            raise ValueError(
                f"{name} must be a positive number of time steps, or text such as '60D', '6h' or "
                f"'12MS'; got {value!r}."
            )
        return length

    @property
    def days(self) -> float:
        return self.size * DAYS_A_MONTH if self.in_months else self.size / DAY

    def __str__(self) -> str:
        if self.in_months:
            return "1 month" if self.size == 1 else f"{self.size} months"
        if self.days < 1:
            return f"{24 * self.days:g} h"
        return "1 day" if self.days == 1 else f"{self.days:g} days"

    def add_to(self, seconds: Ints, calendar: str, times: Any = 1) -> Ints:
        """Return the moments that lie so many of these lengths later."""
        if not self.in_months:
            return seconds + times * self.size
        months = month_numbers(seconds // DAY, calendar)
        within = seconds - DAY * month_starts(months, calendar)
        first, after = (month_starts(months + times * self.size + n, calendar) for n in (0, 1))
        return np.minimum(DAY * first + within, DAY * after)


def is_lag(name: Any, coord: xr.Variable) -> bool:
    """Tell whether a coordinate holds durations up to 0, or whole months up to 0."""
    if coord.ndim != 1 or coord.size < 2:
        return False
    is_named = LAG in str(name)
    if coord.dtype.kind == "m":
        last = coord.values.max()
        return bool(last == np.timedelta64(0, "s") or (is_named and last < np.timedelta64(0, "s")))
    return is_named and coord.dtype.kind == "i" and bool(coord.values.max() <= 0)


def lag_offsets(lag: xr.Variable) -> Ints:
    """Return the lags as numbers of seconds, or of months."""
    return lag.values // np.timedelta64(1, "s") if lag.dtype.kind == "m" else lag.values


def find_lag_step(lag: xr.Variable) -> Length:
    """Return the smallest step between lags."""
    return Length(int(np.diff(np.sort(lag_offsets(lag))).min()), lag.dtype.kind != "m")


def find_end_coordinate(labels: Mapping[Any, xr.Variable]) -> str | None:
    """Name the coordinate that dates the windows. A dim's own comes first, and then "time"."""
    names = [
        str(name)
        for name, coord in labels.items()
        if coord.ndim < 2 and is_date(coord) and not str(name).endswith(("_first_day", "_last_day"))
    ]
    return min(names, key=lambda name: (labels[name].dims != (name,), name != "time"), default=None)


def _read_into_step(attrs: Mapping[Any, Any]) -> int | None:
    """Read the attribute `INTO_STEP` as a plain number."""
    return int(attrs[INTO_STEP]) if INTO_STEP in attrs else None


class Windows(NamedTuple):
    """This record holds what the labels of some windows say about their times."""

    time: str  # The name of the labels of their last steps.
    ends: xr.Variable
    step: Length
    first_lag: int  # In the units of the step.
    last_lag: int
    into_step: int | None = None  # See `INTO_STEP`.
    utc_offset: int | None = None
    pattern: StepPattern | None = None

    @classmethod
    def find(cls, labels: Mapping[Any, xr.Variable]) -> "Windows | None":
        """Recognise windows by their labels. It gives None unless there are lags and dates."""
        lags = [
            coord for name, coord in labels.items() if coord.dims == (name,) and is_lag(name, coord)
        ]
        time = find_end_coordinate(labels) if lags else None
        if time is None:
            return None
        lags = [lag for lag in lags if BY_ISSUE not in lag.attrs] or lags
        # Of windows with different steps, the coarsest ends last.
        coarsest = max(lags, key=lambda lag: find_lag_step(lag).days)
        step = find_lag_step(coarsest)
        alike = [lag_offsets(lag) for lag in lags if find_lag_step(lag).in_months == step.in_months]
        offsets = np.concatenate(alike)
        return cls(
            time=time,
            ends=labels[time],
            step=step,
            first_lag=int(offsets.min()),
            last_lag=int(offsets.max()),
            into_step=_read_into_step(coarsest.attrs),
            utc_offset=offset_from_attributes(labels[time].attrs),
            pattern=pattern_from_attributes(coarsest.attrs),
        )

    @classmethod
    def from_curves(cls, curves: xr.DataArray) -> "Windows | None":
        """Describe the windows of one array.

        In a Dataset the coordinates have the first variable's attributes, so its own come first.
        """
        windows = cls.find(curves.coords.variables)
        if windows and INTO_STEP in curves.attrs:
            windows = windows._replace(into_step=_read_into_step(curves.attrs))
        offset = offset_from_attributes(curves.attrs)
        if windows and offset is not None:
            windows = windows._replace(utc_offset=offset)
        return windows

    @property
    def are_dated_exactly(self) -> bool:
        """Tell whether the last steps' periods are known, and not just the likeliest reading."""
        is_plain = self.step.size <= (1 if self.step.in_months else DAY)
        return is_plain or self.into_step is not None

    def last_steps(self) -> Periods:
        """Return the period of each window's last step."""
        axis = TimeAxis.from_coordinate(self.ends)
        if not self.step.in_months:
            start = axis.stamp - axis.seconds % min(self.step.size, DAY) - (self.into_step or 0)
        elif self.into_step is None:
            start = DAY * month_starts(first_months(axis, self.step.size), axis.calendar)
        else:
            start = DAY * month_starts(axis.month_number - self.into_step, axis.calendar)
        start = start.reshape(self.ends.shape)
        return Periods(start, self.step.add_to(start, axis.calendar), axis.calendar, self.ends.dims)

    def find_step_starts(self, lags: Any) -> Ints:
        """Return the start of each window's steps at these lags, which make a last axis."""
        last = self.last_steps()
        start = last.start[..., None]
        if self.pattern is None:
            return Length(1, self.step.in_months).add_to(start, last.calendar, lags)
        return self.pattern.find_starts(self.pattern.find_numbers(start) + lags // self.step.size)

    def periods(self) -> Periods:
        """Return the period that each whole window covers."""
        last = self.last_steps()
        starts = self.find_step_starts(np.array([self.first_lag, self.last_lag]))
        end = self.step.add_to(starts[..., 1], last.calendar)
        return last._replace(start=starts[..., 0], end=end)

"""Windows, which are the last steps of a series up to some time, and the time that follows."""

import re
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Ints
from .axis import TimeAxis, is_date
from .calendar import DAY, DAYS_A_MONTH, month_numbers, month_starts
from .periods import Periods

LAG = "lag"
_MONTHS = re.compile(r"\s*(\d*)\s*(MS|ME|M|months?|QS|QE|YS|YE|Y|years?)\s*")


class Length(NamedTuple):
    """A stretch of time, in whole months or in seconds."""

    size: int
    in_months: bool

    @classmethod
    def parse(cls, name: str, value: Any, step: "Length") -> "Length":
        """From a number of steps, or from text such as "60D" and "12MS"."""
        length = None
        if isinstance(value, Integral) and not isinstance(value, bool):
            length = cls(int(value) * step.size, step.in_months)
        elif isinstance(value, str) and (match := _MONTHS.fullmatch(value)):
            months = {"m": 1, "q": 3, "y": 12}[match[2][0].lower()]
            length = cls(int(match[1] or 1) * months, True)
        elif not isinstance(value, float | bool) and not str(value).strip().isdigit():
            text = isinstance(value, str) and value[:1].isalpha()
            try:
                length = cls(
                    int(pd.Timedelta("1" + value if text else value).total_seconds()), False
                )
            except (ValueError, TypeError):
                length = None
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
            return f"{self.size} month{'s' * (self.size != 1)}"
        return (
            f"{self.days:g} day{'s' * (self.days != 1)}"
            if self.days >= 1
            else f"{24 * self.days:g} h"
        )

    def after(self, seconds: Ints, calendar: str, times: int = 1) -> Ints:
        """The moments that lie so many of these lengths later."""
        if not self.in_months:
            return seconds + times * self.size
        months = month_numbers(seconds // DAY, calendar)
        within = seconds - DAY * month_starts(months, calendar)
        first, after = (month_starts(months + times * self.size + n, calendar) for n in (0, 1))
        return np.minimum(DAY * first + within, DAY * after)


def is_lag(name: Any, coord: xr.Variable) -> bool:
    """Whether it holds durations up to 0, or whole months up to 0."""
    if coord.ndim != 1 or coord.size < 2:
        return False
    is_named = LAG in str(name)
    if coord.dtype.kind == "m":
        last = coord.values.max()
        return bool(last == np.timedelta64(0, "s") or (is_named and last < np.timedelta64(0, "s")))
    return is_named and coord.dtype.kind == "i" and bool(coord.values.max() <= 0)


def lag_offsets(lag: xr.Variable) -> Ints:
    """In seconds, or in months."""
    return lag.values // np.timedelta64(1, "s") if lag.dtype.kind == "m" else lag.values


class Windows(NamedTuple):
    """What the labels of some windows say."""

    time: str  # The name of the labels of their last steps.
    ends: xr.Variable
    step: Length
    first_lag: int  # In the units of the step.
    last_lag: int

    @classmethod
    def find(cls, labels: Mapping[Any, xr.Variable]) -> "Windows | None":
        lags = [own for name, own in labels.items() if own.dims == (name,) and is_lag(name, own)]
        dated = (
            [name for name, own in labels.items() if own.ndim < 2 and is_date(own)] if lags else []
        )
        dated = [name for name in dated if not str(name).endswith(("_first_day", "_last_day"))]
        if not dated:
            return None
        time = min(dated, key=lambda name: (labels[name].dims != (name,), name != "time"))
        # Of windows with different steps, the coarsest ends last.
        steps = [
            Length(int(np.diff(np.sort(lag_offsets(own))).min()), own.dtype.kind != "m")
            for own in lags
        ]
        step = max(steps, key=lambda own: own.days)
        alike = [
            lag_offsets(a)
            for a, b in zip(lags, steps, strict=True)
            if b.in_months == step.in_months
        ]
        offsets = np.concatenate(alike)
        return cls(str(time), labels[time], step, int(offsets.min()), int(offsets.max()))

    def last_steps(self) -> Periods:
        """The period of each window's last step: the month, the day or the part of a day."""
        axis = TimeAxis.of(self.ends)
        if self.step.in_months:
            start = DAY * month_starts(axis.month_number, axis.calendar)
        else:
            start = axis.stamp - axis.seconds % min(self.step.size, DAY)
        start = start.reshape(self.ends.shape)
        return Periods(start, self.step.after(start, axis.calendar), axis.calendar, self.ends.dims)

    def periods(self) -> Periods:
        last, unit = self.last_steps(), Length(1, self.step.in_months)
        return last._replace(
            start=unit.after(last.start, last.calendar, self.first_lag),
            end=unit.after(last.end, last.calendar, self.last_lag),
        )


class Horizon(NamedTuple):
    """A window's outcome starts with the step after its last one."""

    length: Length

    def periods(self, labels: Mapping[Any, xr.Variable]) -> Periods | None:
        if (windows := Windows.find(labels)) is None:
            return None
        last = windows.last_steps()
        return last._replace(start=last.end, end=self.length.after(last.end, last.calendar))

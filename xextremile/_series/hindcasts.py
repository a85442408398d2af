"""Pairing a hindcast's start dates, and its leads, with the periods of an observed series."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._labelled.labels import index_of
from .._labelled.units import in_days
from ..core.arrays import Floats, Ints
from . import seasons
from .pairing import Periods
from .seasons import SeasonArgument
from .times import TimeAxis, day_numbers, edges

_STARTS = "init", "S", "start", "start_date", "init_time", "reftime", "forecast_reference_time"
_LEADS = "lead", "L", "step", "lead_time", "leadtime", "forecast_period", "forecastMonth"
_SHORTEST_MONTH = 28


class Hindcast(NamedTuple):
    array: xr.DataArray
    start: str  # The names of its dims.
    lead: str | None

    def _starts(self) -> tuple[Ints, Ints, Ints]:
        """Years, months and days. A start that is only a year is its first day."""
        index = self.array.get_index(self.start)
        if index.dtype.kind in "iuf":
            ones = np.ones(len(index), dtype=int)
            return np.asarray(index, dtype=int), ones, ones
        axis = TimeAxis(self.start, index)
        return axis.year, axis.month, axis.day

    def of_season(self, season: SeasonArgument, lag: int, calendar: str) -> Periods:
        """The first such season that begins on or after each start, in the series' calendar."""
        period, (year, month, day) = seasons.parse(season), self._starts()
        has_begun = 100 * month + day > 100 * period.first.month + period.first.day
        return Periods(*edges(period, year + has_begun + lag, calendar), calendar)

    def _leads(self) -> tuple[Floats, float, bool]:
        """The leads, their width, and whether both are in months and not in days."""
        lead = self.array[self.lead]
        units, width = str(lead.attrs.get("units", "")), lead.attrs.get("pointwidth")
        if lead.dtype.kind == "m":
            values, unit = lead.values / np.timedelta64(1, "D"), 1.0
        elif self.lead == "forecastMonth":  # Copernicus counts the start's own month as 1.
            return lead.values - 1.0, 1, True
        else:
            is_yearly = self.array[self.start].dtype.kind in "iuf"
            values, unit = lead.values.astype(float), in_days(units or "year" * is_yearly) or 0
        if not unit:
            raise ValueError(
                f"Cannot tell how long the leads on {self.lead!r} are. Give them units, as in "
                f"hindcast[{self.lead!r}].attrs['units'] = 'months', or pass season=."
            )
        in_months = unit > _SHORTEST_MONTH
        unit = round(unit / 30.44) if in_months else unit
        step = 1 if in_months or len(values) < 2 else np.diff(np.sort(values)).min()
        own = float(width or 0) or step
        if ((values % 1).any() and in_months) or float(
            width or 0
        ):  # The IRI library gives a period's middle.
            values = values - own / 2
        return values * unit, max(own * unit, 1 if len(values) < 2 else 0), in_months

    def of_leads(self, calendar: str) -> Periods:
        """For each start and then each lead, the period that the forecast is valid for."""
        (year, month, day), (leads, width, in_months) = self._starts(), self._leads()
        if not np.allclose([*leads, width], np.round([*leads, width]), atol=1e-3):
            raise ValueError(
                f"The leads on {self.lead!r} are not whole days or months. Average the hindcast to "
                "such steps, or pass season=."
            )
        ends = np.round([leads, leads + width]).astype(int)[:, None]
        year, month, day = (own[:, None] for own in (year, month, day))
        if in_months:
            days = [
                day_numbers(year.repeat(len(leads)), (month + own).ravel(), 1, calendar)
                for own in ends
            ]
        else:
            days = [
                (day_numbers(year[:, 0], month[:, 0], day[:, 0], calendar)[:, None] + own).ravel()
                for own in ends
            ]
        return Periods(days[0], days[1], calendar)

    def of_the_next_year(self, calendar: str) -> Periods:
        year, month, day = self._starts()
        return Periods(
            day_numbers(year, month, day, calendar),
            day_numbers(year + 1, month, day, calendar),
            calendar,
        )


def _is_called(array: xr.DataArray, dim: Any, names: tuple[str, ...]) -> bool:
    return dim in array.coords and (dim in names or array[dim].attrs.get("standard_name") in names)


def find(array: xr.DataArray) -> Hindcast | None:
    """None if it has no dim of start dates."""
    dims = [str(dim) for dim in array.dims if dim in array.xindexes]
    dated = [d for d in dims if isinstance(index_of(array, d), pd.DatetimeIndex | xr.CFTimeIndex)]
    is_years = {
        d
        for d in dims
        if array[d].dtype.kind in "iuf"
        and "units" not in array[d].attrs
        and ((array[d].values % 1 == 0) & (abs(array[d].values - 2000) < 500)).all()
    }
    starts = [d for d in dims if _is_called(array, d, _STARTS) and d in (*dated, *is_years)]
    leads = [d for d in dims if _is_called(array, d, _LEADS) or array[d].dtype.kind == "m"]
    starts = starts or dated
    return Hindcast(array, starts[0], next(iter(leads), None)) if len(starts) == 1 else None

"""Reducing a time series to one number for each curve."""

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from .._labelled.axes import named_like
from .._labelled.coords import description, merge_coords
from .._labelled.dims import dims_of
from .._labelled.inputs import numeric
from .._labelled.labels import index_of, span
from .._labelled.state import PAIRING, START
from ..core.arrays import Flags
from . import seasons
from .hindcasts import Hindcast
from .origins import keeping_origins
from .pairing import Pairing, Periods
from .periods import gather, require_whole_months
from .seasons import SeasonArgument
from .tallies import WITHIN, over_periods
from .times import SINCE_START, TimeAxis, time_axis

STATISTICS = ("max", "min", "mean", "sum")
# The share of a period that a maximum, minimum or mean may lack. Station records seldom have every
# day. With a tenth gone, nine periods in ten still have their true extreme.
MOST_MISSING = 0.1
_PERIOD = "xextremile_period"


def _check_fine_enough(axis: TimeAxis, season: seasons.Season | None, periods: Periods) -> None:
    if axis.is_monthly and season is not None:
        require_whole_months(season)
    length = np.max(periods.end - periods.start)
    if axis.step > 1.1 * length:  # The slack allows for months of unequal length.
        raise ValueError(
            f"The series has a value every {axis.step} days, so it says nothing of a period of "
            f"{length}. Use finer data, or a longer season."
        )


def _days_in_season(season: SeasonArgument, periods: Periods) -> Flags:
    dates = periods.first_days()
    month, day = np.array([(date.month, date.day) for date in dates]).T
    return seasons.in_season(season, month, day)


def summarise(
    series: xr.DataArray,
    statistic: str,
    curves: xr.DataArray,
    pairing: Pairing,
    *,
    dim: str = "time",
    days: SeasonArgument = None,
    most_missing: float = MOST_MISSING,
    trim: bool = False,
) -> xr.DataArray:
    """The statistic of each curve's period. For daily curves, only `days` get a value.

    With `trim`, curves at either end whose period the series does not touch are left out.
    """
    values = numeric(series, "The series")
    axis, sample = time_axis(values, dim), "date" if pairing.season is None else "year"
    periods = pairing.periods(curves, axis.calendar)
    _check_fine_enough(axis, pairing.season, periods)
    is_wanted = _days_in_season(days, periods) if pairing.season is None else True
    result, attrs, is_touched = over_periods(
        values, axis, periods, statistic, sample, most_missing, is_wanted
    )
    coords = merge_coords([(values, dims_of(values, [axis.dim]))], [sample])
    response = xr.DataArray(result, coords, name=values.name, attrs=attrs)
    response.attrs[PAIRING] = pairing.to_json()
    response = response.assign_coords({sample: curves[sample].variable})
    if trim:
        touched = np.flatnonzero(is_touched)
        if not touched.size:
            raise ValueError(
                f"The response has no times in the periods wanted, such as {periods.text(0)}: it "
                f"has {span(axis.index)}. Check the season and the files."
            )
        response = response.isel({sample: slice(touched[0], touched[-1] + 1)})
    return keeping_origins(response, series)


def _with_dates(series: xr.DataArray, dim: str) -> xr.DataArray:
    """Times that are only years are put in the middle of each."""
    index = index_of(series, dim) if dim in series.dims else None
    if (
        index is None
        or index.dtype.kind not in "iuf"
        or not (0 < index.min() <= index.max() < 9999)
    ):
        return series
    return series.assign_coords(
        {dim: [cftime.datetime(int(year), 7, 1, calendar="noleap") for year in index]}
    )


def _one_a_year(
    values: xr.DataArray, axis: TimeAxis, periods: Periods
) -> tuple[xr.Variable, Flags]:
    """Such a series already holds each period's value, and its stamp must lie in that period."""
    is_inside = (periods.start[:, None] <= axis.day_number) & (
        axis.day_number < periods.end[:, None]
    )
    if (is_inside.sum(axis=1) > 1).any():
        raise ValueError(
            "The series has one value a year, and a period holds several. Use shorter periods."
        )
    source = np.where(is_inside.any(axis=1), is_inside.argmax(axis=1), -1)
    found = gather(values, axis.dim, source[:, None], (_PERIOD, WITHIN))
    return found.isel({WITHIN: 0}), source >= 0


def for_hindcast(
    series: xr.DataArray,
    statistic: str | None,
    hindcast: Hindcast,
    season: SeasonArgument,
    lag: int,
    dim: str,
    most_missing: float = MOST_MISSING,
) -> xr.DataArray:
    """One value for each start date, or without a season, for each start date and lead."""
    dim = "year" if dim == "time" and dim not in series.dims and "year" in series.dims else dim
    values = named_like(_with_dates(numeric(series, "The series"), dim), hindcast.array)
    axis, dims = time_axis(values, dim), [hindcast.start]
    if season is not None:
        periods = hindcast.of_season(season, lag, axis.calendar)
    elif lag or (hindcast.lead is None and not axis.is_yearly):
        raise ValueError(
            "Say which period follows each start date, with season= (--response-season)."
        )
    elif hindcast.lead is not None:
        periods, dims = hindcast.of_leads(axis.calendar), [hindcast.start, hindcast.lead]
    else:
        periods = hindcast.of_the_next_year(axis.calendar)
    if axis.is_yearly:
        (found, is_touched), attrs = _one_a_year(values, axis, periods), description(values, "y")
    elif statistic is None:
        raise ValueError(
            "The response has several values a year. Add --response-statistic max, min, mean or "
            "sum."
        )
    else:
        _check_fine_enough(axis, None if season is None else seasons.parse(season), periods)
        found, attrs, is_touched = over_periods(
            values, axis, periods, statistic, _PERIOD, most_missing
        )
    if not is_touched.any():
        raise ValueError(
            f"The series has no times in the periods wanted, such as {periods.text(0)}: it has "
            f"{span(axis.index)}. Check the season, or leave it out to go by the leads."
        )
    found = found.transpose(_PERIOD, ...)
    data = found.data.reshape((*(hindcast.array.sizes[d] for d in dims), *found.shape[1:]))
    coords = merge_coords([(values, dims_of(values, [axis.dim]))], dims)
    first, starts = int(is_touched.argmax()), hindcast.array.get_index(hindcast.start)
    start = str(starts[first * len(starts) // len(is_touched)]).removesuffix(" 00:00:00")
    example = f"the start {start} goes with {attrs['long_name']} over {periods.text(first)}"
    attrs |= {START: hindcast.start, "comment": example}
    response = xr.DataArray(
        xr.Variable((*dims, *found.dims[1:]), data), coords, name=values.name, attrs=attrs
    )
    return keeping_origins(
        response.assign_coords({d: hindcast.array[d].variable for d in dims}), series
    )


def relabel(
    series: xr.DataArray, covered: seasons.Season | None, dim: str, lag: int | None
) -> xr.DataArray:
    """A series that has one value a year, or a day, under the labels of its curves.

    Each value goes with the curve of its own year or day, or with a `lag`, with an earlier one.
    Its date is kept as the coordinate `response_date`.
    """
    axis = stamps = time_axis(series, dim)
    if covered is not None and (days := series[axis.dim].attrs.get(SINCE_START)):
        # What must come after a curve is the start of the period, and not its middle.
        axis = TimeAxis(axis.dim, axis.index - pd.Timedelta(days=days))
    if covered is None:
        sample, days = "date", 0 if lag is None else 1 + lag
        labels = np.asarray(axis.index.floor("D").shift(-days, "D"))
    elif lag is not None:
        ends = 100 * covered.last.month + covered.last.day
        years = (ends - 100 * axis.month - axis.day) // 1200 + 1
        sample, labels = "year", axis.year - years - lag
    elif covered.crosses_new_year:
        sample, labels = "year", covered.unwrap(stamps.year, stamps.month, stamps.day)[0]
    else:
        sample, labels = "year", stamps.year
    if len(np.unique(labels)) < len(labels):
        raise ValueError(
            f"The response has several values per {'day' if covered is None else 'year'}, but must "
            "have one per curve. Add --response-statistic max, min, mean or sum."
        )
    dates = [date.strftime("%Y-%m-%d") for date in axis.index]
    coords = {sample: labels, "response_date": (sample, dates)}
    return series.rename({axis.dim: sample}).assign_coords(coords)

"""This module matches further curves and covariates to a first set of curves, sample by sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._align.coordinate_labels import find_dim_index, same, span
from .._align.dim_roles import select_dims
from .._align.label_matching import conform, match, take_entries
from .._findings import warn
from .._read.source_files import copy_origins
from .._read.time_coordinate import index_by_time, time_axis
from .._time import period_pairing
from .._time.calendar_numbers import DAY, day_numbers, to_dates
from .._time.time_axis import TimeAxis
from .._time.window_times import Windows
from ..core.arrays import Ints
from . import make_responses
from .cut_windows import read_steps
from .cutting_rules import Cutting

YEAR = "year"


def find_years(curves: xr.DataArray, sample_dims: Sequence[str]) -> xr.DataArray | None:
    """Return each sample's year. For dates, it includes the part of the year that has passed."""
    attrs = {"long_name": "calendar year", "units": "year"}
    if YEAR in curves.coords:
        return curves[YEAR].astype(float).drop_attrs(deep=False).assign_attrs(attrs)
    for dim in sample_dims:
        if hasattr(find_dim_index(curves, dim), "year"):
            return curves[dim].dt.decimal_year.drop_attrs(deep=False).assign_attrs(attrs)
    return None


def _take_entries(array: xr.DataArray, dim: str, found: Ints, labels: xr.DataArray) -> xr.DataArray:
    """Take the entries `found` along `dim`, under new labels. -1 gives a missing value."""
    sample = labels.dims[0]
    moved = take_entries(array, dim, found, {}).rename({dim: sample} if dim != sample else {})
    return copy_origins(moved.assign_coords({sample: labels.variable}), array)


def _take_matches(
    series: xr.DataArray, dim: str, found: Ints, labels: xr.DataArray
) -> xr.DataArray:
    """Take the entries that match the curves, and refuse a series that matches none."""
    if (found < 0).all():
        raise ValueError(
            f"{series.name!r} has no value for any curve: it has {span(series.get_index(dim))}, "
            f"and the curves {span(labels.to_index())}. Check the files."
        )
    return _take_entries(series, dim, found, labels)


def _match_by_keys(
    series: xr.DataArray, dim: str, keys: Any, wanted: Any, labels: Any
) -> xr.DataArray:
    """Take the entry of the series whose key equals each wanted one."""
    places = {key: place for place, key in enumerate(np.asarray(keys).tolist())}
    found = np.array([places.get(key, -1) for key in np.asarray(wanted).tolist()])
    return _take_matches(series, dim, found, labels)


def _date_years(series: xr.DataArray, calendar: str) -> xr.DataArray:
    """Put a series that is labelled by plain years on the first days of those years."""
    starts = DAY * day_numbers(series[YEAR].values.astype(int), 1, 1, calendar)
    return series.assign_coords({YEAR: to_dates(starts, calendar)})


def _take_newest_known(
    series: xr.DataArray, dim: str, windows: Windows, labels: xr.DataArray
) -> xr.DataArray:
    """Take, for each window, the newest value that is complete at its time of issue.

    The mean of the month in which a window ends would hold some of its outcome.
    """
    series, steps = read_steps(series, dim)
    make_responses.check_calendars(windows.last_steps(), steps.axis)
    warn(*steps.find_doubts(windows, repr(series.name)))
    newest = steps.find_newest_complete(steps.find_issue_times(windows))
    return _take_matches(series, steps.axis.dim, steps.find_positions(newest), labels)


def _date_keys(times: TimeAxis, like: TimeAxis) -> Ints:
    """Write dates as YYYYMMDD, with zero for the parts that a series `like` this one lacks."""
    month = 0 if like.is_yearly else times.month
    day = 0 if like.is_monthly else times.day
    return 10000 * times.year + 100 * month + day


def match_to_curves(series: xr.DataArray, curves: xr.DataArray, cutting: Cutting) -> xr.DataArray:
    """Take a covariate's value in each curve's year, month or day, or its mean over the curve.

    A window gets the newest value that is known at its end.
    """
    time = cutting.find_time_dim(series)
    windows = Windows.from_curves(curves) if cutting.wanted else None
    sample = windows.time if windows else "date"
    dates = TimeAxis(sample, curves.get_index(sample)) if sample in curves.dims else None
    if windows and time is None and YEAR in series.xindexes:
        yearly = _date_years(series, windows.last_steps().calendar)
        return _take_newest_known(yearly, YEAR, windows, curves[sample])
    if dates is not None and time is None and YEAR in series.xindexes:
        return _match_by_keys(series, YEAR, series[YEAR], dates.year, curves[sample])
    if time is None or (time in curves.dims and not windows):
        return series
    series = index_by_time(series, time)
    if windows:
        return _take_newest_known(series, time, windows, curves[sample])
    axis = time_axis(series, time)
    if dates is None and axis.is_yearly and YEAR in curves.dims:
        return _match_by_keys(series, axis.dim, axis.year, curves[YEAR], curves[YEAR])
    if dates is not None and not axis.several_a_day:
        keys = _date_keys(axis, axis)
        wanted = _date_keys(dates, axis)
        return _match_by_keys(series, axis.dim, keys, wanted, curves[sample])
    own_period = period_pairing.pair_within_year(period_pairing.find_curve_season(curves), None)
    return make_responses.summarise(series, "mean", curves, own_period, dim=time)


def _match_samples(array: xr.DataArray, first: xr.DataArray, dim: str) -> xr.DataArray:
    """Put an array on the samples that the first curves have along `dim`."""
    matched = match(first, array, dim, repr(array.name))
    if matched is None:
        return conform(array, first, [dim], repr(array.name), exact=False)
    if (matched.found < 0).all():
        raise ValueError(
            f"{first.name!r} and {array.name!r} share no {dim!r}: "
            f"{matched.sides('the curves', repr(array.name))}. Check the files."
        )
    return _take_entries(array, dim, matched.found, first[dim])


def join_predictors(
    arrays: Mapping[str, xr.DataArray], samples: Sequence[str], cells: Sequence[str]
) -> xr.Dataset:
    """Join arrays in one Dataset, on the samples of the first.

    A curve's grid dim is renamed if another curve has other labels on it.
    """
    first = next(iter(arrays.values()))
    together = xr.Dataset()
    for name, array in arrays.items():
        for dim in set(samples) & set(array.dims) & set(first.dims):
            array = _match_samples(array, first, dim)
        array = conform(array, together, cells, repr(name), exact=True)
        for dim in select_dims(array, [*samples, *cells]):
            if dim in together.dims and not same(together.get_index(dim), array.get_index(dim)):
                array = array.rename({dim: f"{name}_{dim}"})
        # Scalars such as a sensor's height differ between variables, and describe no result.
        new = {
            key: coord.variable
            for key, coord in array.coords.items()
            if key not in together.coords and (key in array.dims or key not in arrays)
            if coord.ndim or array is first or not together.data_vars
        }
        together = together.assign_coords(new)
        # A variable cannot share its name with a dim.
        together[f"{name}_value" if name in array.dims else name] = array.variable
    return together

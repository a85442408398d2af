"""This module finds a hindcast's start dates and its leads."""

from typing import Any, NamedTuple

import xarray as xr

from .forecast_starts import START_NAMES, is_called, is_lead
from .time_axis import is_date, is_years


class Hindcast(NamedTuple):
    """A hindcast is an array of past forecasts, with the names of its starts and its leads."""

    array: xr.DataArray
    start: str  # The name of its dim of start dates.
    lead: str | None  # That of its leads, of which one may have been picked.


def find(array: xr.DataArray) -> Hindcast | None:
    """Recognise an array as a hindcast. It gives None if there is no dim of start dates."""
    coords: dict[Any, xr.Variable] = dict(array.coords.variables)
    dims = [str(dim) for dim in array.dims if dim in array.xindexes]
    dated = [dim for dim in dims if is_date(coords[dim])]
    named = [dim for dim in dims if is_called(dim, coords[dim], START_NAMES)]
    starts = [dim for dim in named if dim in dated or is_years(coords[dim])] or dated
    if len(starts) != 1:
        return None
    picked = [name for name, coord in coords.items() if not coord.ndim]
    leads = [name for name in (*dims, *picked) if is_lead(name, coords[name])]
    return Hindcast(array, starts[0], next(iter(leads), None))


def find_archive(array: xr.DataArray) -> Hindcast | None:
    """Recognise forecasts with a dim of leads. A single run may have its start as a scalar."""
    if find(array) is None:
        dates = [name for name, coord in array.coords.items() if is_date(coord.variable)]
        picked = [name for name in dates if not array[name].ndim]
        named = [name for name in picked if is_called(name, array[name].variable, START_NAMES)]
        if len(named or picked) == 1:
            array = array.expand_dims(named or picked)
    archive = find(array)
    return archive if archive is not None and archive.lead in array.dims else None

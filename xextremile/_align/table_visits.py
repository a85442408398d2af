"""This module keeps a table's column as it was measured, for a model to put on its own grid.

`from_table` must guess from one table which columns are curves, and where their grid lies. For new
samples the model knows both, and then nobody's estimate depends on who else is in the table.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Floats, Ints
from .calendar_alignment import FROM_TABLE
from .dim_roles import Input, Layout

VISITS = "xextremile_visits"  # In a variable's encoding, which arithmetic drops.


@dataclass(frozen=True, eq=False)
class Visits:
    sample: str
    grid: str
    ids: pd.Index
    rows: Ints  # Each visit's place among the ids.
    times: Floats
    values: Floats
    labels: Floats  # The grid that the table got.

    def on(self, labels: Floats) -> Floats:
        """Return (sample, point) means of the values nearest to each label, within half a step."""
        margins = np.diff(labels)[[0, -1]] / 2 if len(labels) > 1 else np.zeros(2)
        is_near = (self.times >= labels[0] - margins[0]) & (self.times <= labels[-1] + margins[1])
        places = np.searchsorted((labels[1:] + labels[:-1]) / 2, self.times)
        means = pd.Series(self.values).where(is_near).groupby([self.rows, places]).mean()
        curves = np.full((len(self.ids), len(labels)), np.nan)
        curves[means.index.get_level_values(0), means.index.get_level_values(1)] = means
        return curves

    def labelled(self, labels: xr.Variable, like: xr.DataArray) -> xr.DataArray:
        coords = {self.sample: self.ids, self.grid: labels}
        curves = xr.DataArray(self.on(labels.values), coords, name=like.name, attrs=like.attrs)
        return curves.sel({self.sample: like[self.sample]})

    def are_still(self, array: xr.DataArray) -> bool:
        """Say whether the array is as `from_table` made it, for all or some of the samples."""
        if self.sample not in array.coords or not np.isin(array[self.sample], self.ids).all():
            return False
        made = self.labelled(xr.Variable(self.grid, self.labels), array).variable
        made = made if self.grid in array.dims else made.mean(self.grid)
        return made.sizes == array.sizes and np.allclose(
            made, array.transpose(*made.dims), rtol=1e-12, atol=0, equal_nan=True
        )


def _column(array: xr.DataArray, entry: Input, model: xr.Dataset) -> xr.DataArray:
    """Return a column of new samples as the curve or the covariate that it was in the fit."""
    visits = array.encoding.get(VISITS)
    if len(entry.grid) == 1 and visits and entry.grid[0] == visits.grid:
        grid = model[visits.grid].variable
        if FROM_TABLE in grid.attrs and visits.are_still(array):
            return visits.labelled(grid, array)
    for dim in () if entry.grid else [d for d in array.dims if FROM_TABLE in array[d].attrs]:
        if not (array.max([dim]) > array.min([dim])).any():
            return array.max([dim], keep_attrs=True)
    return array


def regrid_table_columns(new: Any, layout: Layout, model: xr.Dataset) -> Any:
    """Return new predictors, with any that came from a table as the model needs them."""
    if isinstance(new, xr.DataArray):
        return _column(new, layout.given[0], model)
    is_table = isinstance(new, xr.Dataset) and any(
        FROM_TABLE in c.attrs for c in new.coords.values()
    )
    if not is_table or not all(entry.name in new.variables for entry in layout.given):
        return new
    return xr.Dataset(
        {entry.name: _column(new[entry.name], entry, model) for entry in layout.given}
    )

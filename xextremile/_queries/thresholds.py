"""This module checks and aligns the values of y that a user asks about."""

from typing import Any

import numpy as np
import xarray as xr

from .._align import axis_comparison
from .._align.input_arrays import numeric
from .._align.label_matching import conform
from .._align.result_coords import check_free
from .._align.units import check_units, dequantified
from .._fit.fitted_state import CATEGORIES, State


def prepare_thresholds(state: State, at: Any) -> xr.DataArray:
    """Return thresholds in the units of y, at the model's cells."""
    response = state.attrs("response")
    if hasattr(at, "magnitude"):  # A pint quantity.
        given = xr.DataArray(attrs={"units": str(at.units)})
        check_units(given, response.get("units"), "the thresholds")
        at = at.magnitude
    if not isinstance(at, xr.DataArray):
        values = np.asarray(at)
        if values.ndim > 1 or not values.size or values.dtype.kind not in "iuf":
            raise ValueError(
                f"at must be a number, a flat list of numbers or a DataArray; got {at!r}."
            )
        labels = xr.Variable(("at",) * values.ndim, values, response)
        check_free(state.layout.cell, ["at"])
        at = xr.DataArray(labels, {"at": labels})
    check_units(dequantified(at), response.get("units"), "the thresholds")
    at = axis_comparison.named_like(state.internal(numeric(at, "at")), state.dataset["status"])
    return conform(at, state.dataset, state.layout.cell, "at", exact=False)


def label_terciles(result: Any, dim: str) -> Any:
    """Return the result with the names of the terciles as its labels on `dim`."""
    return result.assign_coords({dim: (dim, list(CATEGORIES), {"long_name": "tercile"})})

"""This module keeps answers in the order that their horizons imply.

A longer period never has a lower maximum, a higher minimum or a smaller sum of amounts. Each
horizon is fitted on its own, so its answers can cross another's. Sorting them mends that, and
never moves them further from any truth that has the order (Chernozhukov, Fernandez-Val and
Galichon, 2009, Biometrika 96).
"""

import numpy as np
import xarray as xr

from .._align.result_coords import outcome_statistic
from .._fit.fitted_state import State
from .._parallel.block_jobs import is_lazy
from .._time.horizons import Horizons
from ..core.arrays import Floats

_DIRECTIONS = {"max": 1, "sum": 1, "min": -1}
_ROUNDING = 1e-6  # Sums of the same values in single precision may differ by this share.


def _sort_known(values: Floats) -> Floats:
    """Sort along the last axis, and leave each NaN in its place."""
    places = np.argsort(np.isnan(values), axis=-1, kind="stable")
    result = np.empty_like(values)
    np.put_along_axis(result, places, np.sort(values, axis=-1), axis=-1)
    return result


def find_horizon_dim(state: State) -> str | None:
    """Name the cell dim that lists a model's horizons, if it has one."""
    rule = state.dates.rule
    return rule.dim if isinstance(rule, Horizons) and rule.dim in state.layout.cell else None


def keep_horizon_order(
    state: State, values: xr.Variable, *, reverse: bool = False, given: xr.DataArray | None = None
) -> xr.Variable:
    """Sort quantiles, extremiles or members across the horizons that a model holds.

    It changes nothing unless the statistic implies an order, and the cell's training outcomes all
    have it, which sums of anomalies do not. With `reverse`, the values are chances of staying below
    a threshold. Answers to levels or thresholds that are `given` by horizon are not comparable.
    """
    rule = state.dates.rule
    dim = find_horizon_dim(state)
    y = state.dataset.variables["response"]
    direction = _DIRECTIONS.get(outcome_statistic(y.attrs) or "")
    if dim is None or dim not in values.dims or direction is None:
        return values
    assert isinstance(rule, Horizons)
    lengths = [horizon.length.days for horizon in rule.select_rules(state.dates.labels)]
    if len(lengths) < 2 or (given is not None and dim in given.dims):
        return values

    rising = np.argsort(lengths)[::direction]
    lower = y.isel({dim: rising[:-1]})
    higher = y.isel({dim: rising[1:]})
    is_crossed = lower - higher > _ROUNDING * abs(lower)
    is_ordered = ~is_crossed.any([dim, *state.layout.sample])

    order = rising[::-1] if reverse else rising
    in_order = values.isel({dim: order})
    in_order = xr.apply_ufunc(
        _sort_known,
        in_order.chunk({dim: -1}) if is_lazy(in_order) else in_order,
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[values.dtype],
    )
    return in_order.isel({dim: np.argsort(order)}).where(is_ordered, values).transpose(*values.dims)

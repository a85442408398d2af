"""This module labels the slopes of a model's effects, with their bands."""

import numpy as np
import xarray as xr

from .._align.result_coords import merge_coords
from .._align.units import divided
from .fitted_state import State


def slopes(state: State, confidence: float) -> xr.Dataset:
    from scipy.special import ndtri

    effects = dict(state.options.effects)
    if not effects:
        raise ValueError(
            "This model has no effects. Fit it with method='auto' and effects={'name': 'shift'}."
        )
    dim = state.layout.own_dim("effect")
    variables = state.dataset.variables
    covariance = variables["effect_covariance"].transpose(state.layout.own_dim("effect_pair"), ...)
    slope = variables["effect_slope"].transpose(dim, *covariance.dims[1:])
    error = xr.Variable(slope.dims, covariance[:: len(effects) + 1].data) ** 0.5
    slope = slope.where(error.notnull())  # See `answer_findings.unidentified_effects`.
    y_attrs = state.attrs("response")
    is_scale = "scale" in effects.values()
    changed = f"the logarithm of {y_attrs['long_name']}" if is_scale else y_attrs["long_name"]
    name = f"change in {changed} for each unit"
    per = {state.attrs(e.variable).get("units") for e in state.layout.inputs if e.name in effects}
    attrs = y_attrs | {"long_name": name} | ({"units": "1"} if is_scale else {})
    attrs = divided(attrs, per) if len(per) == 1 else {"long_name": name}
    parts = {"slope": (slope.dims, slope.data, attrs)}
    for side, sign in (("lower", -1), ("upper", 1)):
        end = slope + sign * ndtri((1 + confidence) / 2) * error
        title = f"{side} {100 * confidence:g}% confidence bound for the {name}"
        parts[f"slope_{side}"] = end.dims, end.data, attrs | {"long_name": title}
    coords = merge_coords([(state.dataset, state.layout.cell)], [dim])
    return state.shown(xr.Dataset(parts, coords).assign_coords({dim: np.array([*effects])}))

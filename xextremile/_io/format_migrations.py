"""This module brings a model of an older format up to date, one version at a time.

A migration sees the decoded Dataset before anything has validated it. It spells out what its
version meant, and must never be edited to follow later defaults.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from .._fit.fitted_state import SETTINGS

_RUNGS_OF_1 = [*(f"bandwidth {i}" for i in range(1, 8)), "global"]
_LINEAR_OF_1 = {"n_bandwidths": 7, "ridge": 0.1, "global_bonus": 3.5, "cost_per_term": 0.4}
_SCALE_OF_1 = {"ridge": 5.0, "bonus": 1.0}
_LOCATION_CANDIDATES_OF_1 = [
    {"name": "linear", "parameters": _LINEAR_OF_1},
    {"name": "linear by scores", "parameters": _LINEAR_OF_1 | {"cost": 1.0}},
    {"name": "quadratic", "parameters": _LINEAR_OF_1 | {"ridge": 0.3, "cost": 0.2, "reach": 3.0}},
]
_SCALE_CANDIDATES_OF_1 = [
    {
        "name": "scale by scores",
        "parameters": _SCALE_OF_1 | {"n_bandwidths": 7, "constant_bonus": 1.0},
    },
    {"name": "scale by mean", "parameters": _SCALE_OF_1},
    {"name": "scale by size", "parameters": _SCALE_OF_1},
]
_RECIPE_OF_1 = {
    "first_guess": [_LOCATION_CANDIDATES_OF_1[:1]],
    "location": [_LOCATION_CANDIDATES_OF_1],
    "scale": [_SCALE_CANDIDATES_OF_1],
    "residuals": {"n_bandwidths": 7, "global_bonus": 2.0},
}


def _members_of_1(candidates: list[Any], subsets: list[int]) -> list[str]:
    """Name the members of format 1's candidates, in the order in which they were stored."""
    return [
        f"{candidate['name']}: {size} terms, {rung}"
        for candidate, count in zip(candidates, subsets, strict=True)
        for size in range(count)
        for rung in _RUNGS_OF_1
    ]


def _axes_of_1(method: str, n_scores: int) -> dict[str, list[str]]:
    """Label the axes that format 1 stored by position, eight entries for each subset of terms."""
    if method == "quantile":
        return {"term": ["intercept", *(f"score {i + 1}" for i in range(n_scores))]}
    if method != "location_scale":
        return {}
    subsets = [1 + n_scores, 1 + n_scores, 10]
    return {
        "location_candidate": _members_of_1(_LOCATION_CANDIDATES_OF_1, subsets),
        "scale_candidate": _members_of_1(_SCALE_CANDIDATES_OF_1, [3, 2, 2]),
        "shape_candidate": _RUNGS_OF_1,
    }


def _from_1(dataset: xr.Dataset) -> xr.Dataset:
    """Convert format 1 to format 2, which has several predictors, bounds and named axes."""
    described = json.loads(dataset.attrs[SETTINGS])
    method = described["options"]["method"]
    curves = {"name": None, "variable": "curves", "grid": described.pop("grid_dims")}
    described["predictors"] = [curves | {"categories": None}]
    described["estimator"] = _RECIPE_OF_1 if method == "location_scale" else {}
    # Its scores were found with text labels as equal steps, and it knew no bounds.
    described["grid_by_labels"] = False
    if method != "quantile":
        described["options"]["bounds"] = [None, None]
        for name, end in {"lower_bound": "least", "upper_bound": "greatest"}.items():
            if name in dataset.variables:
                dataset = dataset.rename({name: f"input_{name}"})
            none = xr.full_like(dataset.variables["status"], np.nan, dtype=float)
            dataset[name] = xr.Variable(
                none.dims, none.data, {"long_name": f"{end} possible value"}
            )
    axes = _axes_of_1(method, dataset.sizes[described["component_dim"]])
    return dataset.assign_coords(axes).assign_attrs({SETTINGS: json.dumps(described)})


def _from_2(dataset: xr.Dataset) -> xr.Dataset:
    """Convert format 2 to format 3, in which the earlier `auto` is a retired estimator."""
    described = json.loads(dataset.attrs[SETTINGS])
    described["longitudes_wrap"] = False
    if described["options"]["method"] == "auto":
        described["retired_as"] = "auto of format 2"
    return dataset.assign_attrs({SETTINGS: json.dumps(described)})


def _from_3(dataset: xr.Dataset) -> xr.Dataset:
    """Convert format 3 to format 4, which knows dates, markers and resolutions."""
    described = json.loads(dataset.attrs[SETTINGS])
    # It read no dates. Its `auto` knew no rounding, and followed a curve however far it went.
    described |= {"timing": {}, "fitted_in_format": 3}
    zeros: dict[str, type] = {"marker": np.int32, "checksum": np.int32}
    if "sample_weight" in dataset:
        described["estimator"] |= {"limits_extrapolation": False, "n_effects": 0}
        zeros["resolution"] = float
    for name, dtype in zeros.items():
        if name in dataset.coords:
            dataset = dataset.rename({name: f"input_{name}"})
        values = xr.zeros_like(dataset.variables["status"], dtype=dtype)
        dataset[name] = xr.Variable(values.dims, values.data, {"long_name": name})
    return dataset.assign_attrs({SETTINGS: json.dumps(described)})


def _from_4(dataset: xr.Dataset) -> xr.Dataset:
    """Convert format 4 to format 5."""
    described = json.loads(dataset.attrs[SETTINGS])
    described.setdefault("fitted_in_format", 4)
    if "marker" in dataset:
        dataset["marker"] = dataset.variables["marker"].astype(float)
    is_seasonal = "feature_cycle" in dataset
    if "views" in described["estimator"]:
        mean_form = "seasonal" if is_seasonal else "kernel"
        described["estimator"] |= {"mean_form": mean_form}
    # The bands of its seasonal fits took the variance of the mean as it was stored.
    if is_seasonal:
        ones = xr.ones_like(dataset.variables["kernel_unit"])
        dataset["dependence"] = xr.Variable(ones.dims, ones.data, {"long_name": "dependence"})
    return dataset.assign_attrs({SETTINGS: json.dumps(described)})


_STEPS: dict[int, Callable[[xr.Dataset], xr.Dataset]] = {
    1: _from_1,
    2: _from_2,
    3: _from_3,
    4: _from_4,
}


def migrate(dataset: xr.Dataset, version: int) -> xr.Dataset:
    """Apply every migration from this version to the present one."""
    while version in _STEPS:
        dataset = _STEPS[version](dataset)
        version = version + 1
    return dataset

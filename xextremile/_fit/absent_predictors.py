"""This module names the predictors that some training samples lack altogether."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from .._align.dim_roles import Layout


def describe_absences(
    variables: Mapping[Any, xr.Variable], layout: Layout, max_missing: float
) -> str:
    """Say in how many samples each predictor is absent, or return "" if none ever is.

    Only samples that have y and another predictor count. It computes what is lazy.
    """
    if len(layout.given) < 2:
        return ""
    absent = [
        variables[entry.variable].isnull().all(entry.grid).compute() for entry in layout.given
    ]
    lacks_all = absent[0]
    for is_absent in absent[1:]:
        lacks_all = lacks_all & is_absent
    counts = variables["response"].notnull().compute() & ~lacks_all

    sentences = []
    for entry, is_absent in zip(layout.given, absent, strict=True):
        count = int((counts & is_absent).values.sum())
        if count and entry.grid:
            sentences.append(
                f"The curve {entry.name!r} has no values in {count} samples. If its dates differ "
                "from the others', cut all with the same dates: windows with every= count from "
                "their first, so cut this one without it, and select the others' times."
            )
        elif count:
            sentences.append(f"The covariate {entry.name!r} is missing (NaN) in {count} samples.")
    has_gaps = any(
        (
            counts
            & ~is_absent
            & _misses_too_much(variables[entry.variable], entry.grid, max_missing)
        ).values.any()
        for entry, is_absent in zip(layout.given, absent, strict=True)
        if sentences and entry.grid
    )
    if has_gaps:
        sentences.append(f"Others miss more than max_missing={max_missing} of a curve.")
    return " ".join(sentences)


def _misses_too_much(curves: xr.Variable, grid: Any, max_missing: float) -> xr.Variable:
    """Flag the curves that lack more than this share of their points."""
    return (curves.isnull().mean(grid) > max_missing).compute()

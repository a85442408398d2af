"""This module merges the values of times that several files hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._findings import Finding, warn
from ..core.arrays import Ints

OVERLAPS = "error", "last"


def _conflict_error(name: Any, where: str, files: Sequence[str]) -> ValueError:
    """Build the error for files that give one time different values."""
    return ValueError(
        f"{' and '.join(files)} hold {name!r} for {where}, with different values. Give one of "
        "them. If the later file revises the earlier, pass overlap='last' (--overlap last). If "
        "they are members of an ensemble, pass concat_dim='member' (--concat-dim)."
    )


def _count_differences(earlier: xr.Variable, later: xr.Variable, time: str) -> Ints:
    """Count, for each time, the values that both variables have and that differ."""
    differs = (earlier != later) & earlier.notnull() & later.notnull()
    return differs.sum(set(earlier.dims) - {time}).values


def merge_repeated_times(
    series: xr.DataArray, time: str, files: Sequence[str], sources: Ints, overlap: str
) -> xr.DataArray:
    """Keep each time once.

    A missing value gives way to a known one. `sources` has each time's place among `files`.
    """
    times = series.get_index(time)
    if times.is_unique:
        return series
    codes = pd.factorize(times)[0]
    by_file = np.argsort(sources, kind="stable")
    repeated = by_file[times.duplicated(keep=False)[by_file]]
    version = pd.Series(repeated).groupby(codes[repeated]).cumcount().to_numpy()
    first = repeated[version == 0]
    merged = series.variable.isel({time: first})
    n_revised = 0
    for number in range(1, version.max() + 1):
        rows = repeated[version == number]
        found = pd.Index(codes[rows]).get_indexer(codes[first])
        rows = np.where(found < 0, -1, rows[found])
        later = series.variable.isel({time: np.where(rows < 0, first, rows)})
        later = later.where(xr.Variable(time, rows >= 0))
        # The first time alone spares reading files that differ throughout.
        counts = _count_differences(merged.isel({time: [0]}), later.isel({time: [0]}), time)
        if overlap == "last" or not counts.any():
            counts = _count_differences(merged, later, time)
        if counts.any():
            i = first[np.argmax(counts > 0)]
            j = rows[np.argmax(counts > 0)]
            if sources[i] == sources[j]:  # They may be samples. Cutting into curves refuses them.
                return series
            if overlap != "last":
                raise _conflict_error(
                    series.name, str(times[i]), [files[sources[i]], files[sources[j]]]
                )
        merged = later.fillna(merged)
        n_revised = n_revised + counts.sum()
    if n_revised:
        warn(
            Finding(
                f"{n_revised} values of {series.name!r} were revised by later files.",
                code="revised_values",
                data={"count": int(n_revised)},
            )
        )
    once = np.setdiff1d(np.arange(len(times)), repeated)
    parts = series.isel({time: once}), series.isel({time: first}).copy(data=merged.data)
    whole = xr.concat(parts, time, coords="minimal", compat="override", join="exact")
    return whole.isel({time: np.argsort([*once, *first])})

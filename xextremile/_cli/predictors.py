"""Reading the predictors that the flags name, for `fit` and for `predict`."""

import argparse
from collections.abc import Sequence
from typing import Any

import xarray as xr

from .._labelled.dims import dims_of
from .._series import covariates, feeds
from .._series.cutting import Cutting
from .._series.reading import Archive
from . import shared


class Sources:
    """The inputs, and the files of covariates."""

    def __init__(
        self, arguments: argparse.Namespace, reading: dict[str, Any], inputs: Sequence[str]
    ) -> None:
        self.arguments = arguments
        self.inputs = Archive(inputs, **reading)
        # A covariate such as global warming has neither the inputs' members nor their group.
        shared_rules = {key: reading[key] for key in reading.keys() - {"concat_dim", "group"}}
        files = arguments.covariate_file
        self.others = [Archive(files, **shared_rules)] if files else []

    def series(self, name: str) -> xr.DataArray:
        return shared.read(self.inputs, name, self.arguments)

    def covariate(
        self, name: str, curves: xr.DataArray, cutting: Cutting, samples: Sequence[str]
    ) -> xr.DataArray:
        if name == covariates.YEAR and (years := covariates.year_of(curves, samples)) is not None:
            return years
        for archive in (*self.others, self.inputs):
            if archive.holds(name):
                series = shared.read(archive, name, self.arguments)
                if as_of := getattr(self.arguments, "as_of", None):
                    series = feeds.before(series, cutting, as_of)
                return covariates.for_each_curve(series, curves, cutting)
        known = sorted({n for archive in (*self.others, self.inputs) for n in archive.names})
        raise ValueError(
            f"There is no covariate {name!r} among {known}. If it is in another file, name that "
            "with --covariate-file."
        )

    def beside(
        self,
        curves: dict[str, xr.DataArray],
        names: Sequence[str],
        cutting: Cutting,
        samples: Sequence[str],
        cells: Sequence[str],
    ) -> xr.DataArray | xr.Dataset:
        """The curves with these covariates. One curve alone stays a DataArray."""
        first = next(iter(curves.values()))
        if len(curves) == 1 and not names:
            return first
        if both := sorted(set(curves) & set(names)):
            raise ValueError(f"{both[0]!r} is among both --curves and --covariates. Keep one.")
        found = {name: self.covariate(name, first, cutting, samples) for name in names}
        for name, array in found.items():
            extra = dims_of(array, [*samples, *cells])
            if longer := [dim for dim in extra if array.sizes[dim] > 1]:
                raise ValueError(
                    f"The covariate {name!r} has the dims {longer}, which are neither samples nor "
                    "cells. Reduce it over them, or pass it with --curves."
                )
            found[name] = array.squeeze(extra, drop=True)
        return covariates.side_by_side(curves | found, samples, cells)

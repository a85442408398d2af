"""This module reads the series, covariates and responses that a recipe names from their files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import xarray as xr

from .._align.dim_roles import select_dims
from .._findings import Finding, warn
from .._read.archives import Archive
from .._time.zones import offset_from_attributes
from . import curves_ahead, latest_data, match_covariates
from .cutting_rules import Cutting
from .data_recipe import ReadingRules, given_fields

AHEAD_SUFFIX = "_ahead"  # A variable may give both a window and a curve ahead.


@dataclass(frozen=True)
class InputFiles:
    """These are the files or patterns that hold the data, and the chunks to read them in."""

    inputs: tuple[str, ...]
    covariates: tuple[str, ...] = ()  # They are searched before the inputs.
    ahead: tuple[str, ...] = ()  # Without any, the variables ahead are in the inputs.
    response: tuple[str, ...] = ()  # Without any, the response is in the inputs.
    chunks: Mapping[str, int] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all the files."""
        return (*self.inputs, *self.response, *self.covariates, *self.ahead)

    def check_chunks(self, dims: Sequence[Any]) -> None:
        """Refuse chunks that are empty, or that lie along none of these dims."""
        wrong = [dim for dim, size in self.chunks.items() if size < 1 or dim not in dims]
        if wrong:
            known = list(dict.fromkeys(dims))
            raise ValueError(
                f"--chunks needs positive sizes for dims among {known}; check {wrong}."
            )


class Sources:
    """This class opens each group of input files when it is first needed, and reads from it."""

    def __init__(self, files: InputFiles, reading: ReadingRules, as_of: str | None = None) -> None:
        self.files = files
        self.reading = reading
        self.as_of = as_of  # Covariates are read only as far as they were known on this date.
        self._series: dict[str, xr.DataArray] = {}
        self.runs: list[Finding | None] = []  # Which run of an archive each variable ahead took.

    @cached_property
    def inputs(self) -> Archive:
        """The files that hold the curves."""
        return Archive(self.files.inputs, **given_fields(self.reading))

    @cached_property
    def _covariate_archives(self) -> list[Archive]:
        """The files that may hold a covariate, in the order in which they are searched."""
        if not self.files.covariates:
            return [self.inputs]
        # A covariate such as global warming has neither the inputs' members nor their group.
        reading = self.reading._replace(concat_dim=None, group=None)
        return [Archive(self.files.covariates, **given_fields(reading)), self.inputs]

    def _read(self, archive: Archive, name: str) -> xr.DataArray:
        """Read a variable. Chunks that would decompress values repeatedly wait for the staging."""
        is_wasteful = archive.would_split_compressed(name, self.files.chunks)
        return archive.read(name, None if is_wasteful else self.files.chunks)

    def read_series(self, name: str) -> xr.DataArray:
        """Read a variable of the inputs, only once even if it gives both the curves and y."""
        if name not in self._series:
            self._series[name] = self._read(self.inputs, name)
        return self._series[name]

    def read_response(self, name: str) -> xr.DataArray:
        """Read the variable that the response is made from."""
        if not self.files.response:
            return self.read_series(name)
        return self._read(Archive(self.files.response, **given_fields(self.reading)), name)

    @cached_property
    def _ahead_archive(self) -> Archive:
        """The files that hold the variables ahead."""
        if not self.files.ahead:
            return self.inputs
        reading = self.reading._replace(concat_dim=None, group=None)
        return Archive(self.files.ahead, **given_fields(reading))

    def read_ahead(
        self, name: str, windows: xr.DataArray, cutting: Cutting, horizon: Any, noted: Any = None
    ) -> xr.DataArray:
        """Read a variable beyond the windows' times of issue. `as_of` does not cut it off."""
        archive = self._ahead_archive
        if not archive.holds(name):
            raise ValueError(
                f"There is no variable {name!r} for the curves ahead among {archive.names}. Name "
                "it with --ahead, and its files with --ahead-file."
            )
        source = self._read(archive, name)
        curves = curves_ahead.cut_ahead(source, windows, horizon, cutting.time_dim or "time", noted)
        self.runs.append(curves_ahead.describe_newest_run(source, windows))
        return curves

    def read_covariate(
        self, name: str, curves: xr.DataArray, cutting: Cutting, samples: Sequence[str]
    ) -> xr.DataArray:
        """Read a covariate, and match it to the curves by date."""
        years = (
            match_covariates.find_years(curves, samples) if name == match_covariates.YEAR else None
        )
        if years is not None:
            return years
        for archive in self._covariate_archives:
            if archive.holds(name):
                series = self._read(archive, name)
                if self.as_of:
                    warn(latest_data.find_unfinished_year(series, curves, cutting, self.as_of))
                    offset = offset_from_attributes(curves.attrs)
                    series = latest_data.select_known_values(series, cutting, self.as_of, offset)
                return match_covariates.match_to_curves(series, curves, cutting)
        known = sorted({held for archive in self._covariate_archives for held in archive.names})
        raise ValueError(
            f"There is no covariate {name!r} among {known}. If it is in another file, name that "
            "with --covariate-file."
        )

    def assemble_predictors(
        self,
        curves: dict[str, xr.DataArray],
        covariate_names: Sequence[str],
        cutting: Cutting,
        samples: Sequence[str],
        cells: Sequence[str],
    ) -> xr.DataArray | xr.Dataset:
        """Put the curves and the covariates in one Dataset. One curve alone stays a DataArray."""
        first = next(iter(curves.values()))
        if len(curves) == 1 and not covariate_names:
            return first
        both = sorted(set(curves) & set(covariate_names))
        if both:
            raise ValueError(f"{both[0]!r} is among both --curves and --covariates. Keep one.")
        predictors = dict(curves)
        for name in covariate_names:
            covariate = self.read_covariate(name, first, cutting, samples)
            extra = select_dims(covariate, [*samples, *cells])
            longer = [dim for dim in extra if covariate.sizes[dim] > 1]
            if longer:
                raise ValueError(
                    f"The covariate {name!r} has the dims {longer}, which are neither samples nor "
                    "cells. Reduce it over them, or pass it with --curves."
                )
            predictors[name] = covariate.squeeze(extra, drop=True)
        return match_covariates.join_predictors(predictors, samples, cells)

"""From the files named on the command line to curves and responses."""

import glob
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from .. import _files
from .._blocks.chunks import Cost, Loop, plan
from .._blocks.dims import dims_of
from .._periods import months_of


def expand(patterns: Sequence[str]) -> list[str]:
    """Patterns that the shell left alone are expanded here."""
    return [path for pattern in patterns for path in sorted(glob.glob(pattern)) or [pattern]]


def _open(name: str) -> xr.Dataset:
    path = _files.local_path(name)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {name}. Check the path.")
    if path.is_dir():
        _files.require_zarr()
    how = {"engine": "zarr", "consolidated": False} if path.is_dir() else {"engine": "netcdf4"}
    try:
        return xr.open_dataset(path, decode_timedelta=False, **how)
    except (OSError, ValueError, KeyError) as error:
        raise ValueError(
            f"{name} cannot be read as NetCDF or Zarr ({error}). Check the file."
        ) from error


class Source:
    """Some files, each of which holds part of a variable or none of it."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self.datasets = [_open(name) for name in expand(patterns)]
        self.names = sorted({str(name) for dataset in self.datasets for name in dataset.data_vars})

    def read(self, name: str, chunks: Mapping[str, int] | None = None) -> xr.DataArray:
        pieces = [dataset[name] for dataset in self.datasets if name in dataset.variables]
        if not pieces:
            raise ValueError(
                f"There is no variable {name!r} in the input. Choose from {self.names}."
            )
        pieces = [
            piece.chunk({dim: (chunks or {}).get(str(dim), -1) for dim in piece.dims})
            for piece in pieces
        ]
        if all(_same_labels(piece, pieces[0]) for piece in pieces):
            if any(not piece.equals(pieces[0]) for piece in pieces[1:]):
                raise ValueError(
                    f"Several files hold {name!r} for the same labels, with different values. "
                    "Give one of them."
                )
            return pieces[0]
        try:
            combined = xr.combine_by_coords(
                [piece.to_dataset() for piece in pieces],
                data_vars="minimal",
                coords="minimal",
                compat="override",
                join="exact",
                combine_attrs="drop_conflicts",
            )
        except ValueError as error:
            raise ValueError(f"The files with {name!r} do not join up: {error}") from error
        if len(units := {piece.attrs.get("units") for piece in pieces}) > 1:
            raise ValueError(
                f"The files give {name!r} in different units: {units}. Convert them first."
            )
        return combined[name]


def _same_labels(a: xr.DataArray, b: xr.DataArray) -> bool:
    return a.sizes == b.sizes and all(a.get_index(dim).equals(b.get_index(dim)) for dim in a.dims)


def cell_chunks(array: xr.DataArray, cells: Sequence[str]) -> dict[str, int]:
    """Chunks that hold every value of a bounded number of cells."""
    sizes = {str(dim): size for dim, size in array.sizes.items() if dim in cells}
    per_cell = array.size / max(math.prod(sizes.values()), 1)
    chunks = plan(Loop(sizes, {}, {}), Cost(per_cell / 2), {}, lazy=True)
    return {dim: pieces[0] for dim, pieces in chunks.items()}


class Cutting(NamedTuple):
    """How a time series becomes curves. A model remembers it, for `predict`."""

    period: str | None = None
    season: str | None = None
    start_month: int | None = None
    time_dim: str | None = None

    @property
    def wanted(self) -> bool:
        return (self.period, self.season, self.start_month) != (None, None, None)

    def curves(self, series: xr.DataArray) -> xr.DataArray:
        if not self.wanted:
            return series
        return series.extremile.to_curves(
            self.time_dim or "time",
            self.period or "year",
            season=self.season,
            start_month=self.start_month,
        )

    def _year_start(self) -> int:
        """The month from which a response belongs to the next curve."""
        first, n_months = months_of(self.season, self.start_month)
        return first if first + n_months > 13 else 1

    def response(
        self, y: xr.DataArray, statistic: str | None, season: str | None, max_missing: float
    ) -> xr.DataArray:
        """One value for each curve, labelled like the curves."""
        time = self.time_dim or "time"
        if season and not statistic:
            raise ValueError("--response-season needs --response-statistic, such as max.")
        if not self.wanted or time not in y.dims:
            if statistic:
                raise ValueError(
                    f"--response-statistic needs --period, and a response with the dim {time!r}."
                )
            return y
        if statistic:
            return self._statistic(y, statistic, season, max_missing)
        if self.period == "day":
            dim, labels = "date", y[time].dt.floor("D").values
        else:
            dim, labels = "year", (y[time].dt.year - (y[time].dt.month < self._year_start())).values
        if len(np.unique(labels)) < len(labels):
            raise ValueError(
                f"The response has several values per {self.period or 'year'}, but must have "
                "one per curve. Add --response-statistic max, min, mean or sum."
            )
        return y.rename({time: dim}).assign_coords({dim: labels})

    def _statistic(
        self, y: xr.DataArray, statistic: str, season: str | None, max_missing: float
    ) -> xr.DataArray:
        periods = (self._replace(season=season, start_month=None) if season else self).curves(y)
        across, within = dims_of(periods, dims_of(y))
        if season and months_of(season, None)[0] < self._year_start():
            periods = periods.assign_coords(year=periods["year"] - 1)
        # The maximum or the sum of half a year would be a wrong number, not a noisy one.
        counts, expected = periods.count(within), periods.notnull().any(across).sum(within)
        complete = (counts >= (1 - max_missing) * expected) & (counts > 0)
        neutral = {"max": -np.inf, "min": np.inf}.get(statistic, np.nan)  # Spares all-NaN warnings.
        values = getattr(periods.astype(float).fillna(neutral), statistic)(within)
        name = f"{statistic} of {y.attrs.get('long_name', y.name)}"
        return values.where(complete).assign_attrs(y.attrs | {"long_name": name})

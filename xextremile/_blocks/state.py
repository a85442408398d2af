"""The fitted state: one Dataset, which is also the file format."""

import dataclasses
import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..core import fitting
from ..core.batches import Settings
from ..core.fit import Field
from ..core.grid import Axis, Grid
from ..core.options import Options
from ..core.status import Status, count_by_status, explain_failure, has_result
from .chunks import Loop
from .dims import Layout, dims_of, size_of
from .inputs import BASIS_DIM
from .labels import grid_axis, positions
from .schedule import PER_CELL, PER_SET, Dims, Operand, Output, is_lazy

SETTINGS = "xextremile_settings"
INPUTS = ("curves", "response", "weights", "basis")


def describe(options: Options, layout: Layout, component_dim: str, scalar_tau: bool) -> str:
    return json.dumps(
        {
            "options": vars(options),
            "sample_dims": layout.sample,
            "grid_dims": layout.grid,
            "component_dim": component_dim,
            "scalar_tau": scalar_tau,
            "grid_by_labels": True,
        }
    )


def field_attrs(name: str, field: Field) -> dict[str, Any]:
    attrs: dict[str, Any] = {"long_name": field.long_name}
    if name == "status":
        attrs["flag_values"] = np.array(list(Status), dtype=field.dtype)
        attrs["flag_meanings"] = " ".join(status.name.lower() for status in Status)
    return attrs


@dataclasses.dataclass(frozen=True)
class Schema:
    """How the core's axes map to one fit's dims."""

    settings: Settings
    layout: Layout
    component_dim: str
    sizes: Mapping[Any, int]

    @property
    def n_samples(self) -> int:
        return int(np.prod([self.sizes[dim] for dim in self.layout.sample]))

    def dims(self, axis: str) -> Dims:
        special = {"sample": self.layout.sample, "grid": self.layout.grid}
        return special.get(axis, (self.component_dim if axis == "component" else axis,))

    def outputs(self, fields: Mapping[str, Field]) -> dict[str, Output]:
        own = fitting.axis_sizes(self.settings, self.n_samples)

        def sizes(axis: str) -> dict[str, int]:
            given = axis in ("sample", "grid")
            return {dim: self.sizes[dim] if given else own[axis] for dim in self.dims(axis)}

        return {
            name: Output({d: n for axis in field.axes for d, n in sizes(axis).items()}, field.dtype)
            for name, field in fields.items()
        }

    def order(self, field: Field) -> Dims:
        """A field's dims as users see them: the level first, and the cells last."""
        axes = sorted(field.axes, key=lambda axis: axis != "tau")
        return (*(dim for axis in axes for dim in self.dims(axis)), *self.layout.cell)

    def operands(
        self, variables: Mapping[Any, xr.Variable], fields: Mapping[str, Field]
    ) -> dict[str, Operand]:
        """The given fields, then the inputs of the fit."""
        sample, grid = self.layout.sample, self.layout.grid
        roles = {name: (PER_CELL, tuple(map(self.dims, f.axes))) for name, f in fields.items()} | {
            "curves": (PER_SET, (sample, grid)),
            "response": (PER_CELL, (sample,)),
            "weights": (PER_SET, (grid,)),
            "basis": (PER_SET, ((BASIS_DIM,), grid)),
            "cdf_bandwidth": (PER_CELL, (sample,)),
        }
        return {name: Operand(variables[name], *roles[name]) for name in roles if name in variables}

    def loop(
        self, operands: Mapping[str, Operand], queries: Mapping[str, int] | None = None
    ) -> Loop:
        """Cell dims along which nothing curve-like varies share one set of curves."""
        curve_like = [o.variable for o in operands.values() if o.leading[:2] != PER_CELL]
        varying = {dim for variable in curve_like for dim in variable.dims}
        return Loop(
            {dim: self.sizes[dim] for dim in self.layout.cell if dim in varying},
            {dim: self.sizes[dim] for dim in self.layout.cell if dim not in varying},
            dict(queries or {}),
        )


def grid_of(array: xr.DataArray | xr.Dataset, dims: Dims) -> Grid:
    return Grid(tuple(grid_axis(array, dim) for dim in dims))


class State:
    """A state Dataset, read back into options and a schema."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset
        described = json.loads(dataset.attrs[SETTINGS])
        self.options = Options(**described["options"])
        self.scalar_tau: bool = described["scalar_tau"]
        self.component_dim: str = described["component_dim"]
        self.grid_by_labels: bool = described.get("grid_by_labels", False)
        self.layout = Layout(
            tuple(described["sample_dims"]),
            tuple(described["grid_dims"]),
            dims_of(dataset.variables["status"]),
        )

    @property
    def is_lazy(self) -> bool:
        return is_lazy(self.dataset.variables["status"])

    @property
    def n_cells(self) -> int:
        return size_of(self.dataset, self.layout.cell)

    @cached_property
    def schema(self) -> Schema:
        grid = grid_of(self.dataset, self.layout.grid)
        if not self.grid_by_labels:  # Such a model was fitted with text labels as equal steps.
            grid = Grid(tuple(Axis(positions(self.dataset, dim)) for dim in self.layout.grid))
        settings = Settings(self.options, grid, self.dataset.sizes[self.component_dim])
        return Schema(settings, self.layout, self.component_dim, self.dataset.sizes)

    def attrs(self, name: str) -> dict[str, Any]:
        attrs = self.dataset.variables[name].attrs
        return {key: attrs[key] for key in ("long_name", "units") if key in attrs}

    def why_nothing_fitted(self) -> str | None:
        """None if some cell has a result. It computes the statuses if they are lazy."""
        if has_result(status := self.dataset.variables["status"].values).any():
            return None
        report = {name: self.dataset.variables[name].values for name in fitting.REPORT}
        cause = explain_failure(report, self.schema.settings.min_samples, self.options.max_missing)
        return f"No cell could be fitted ({count_by_status(status)}). {cause}"

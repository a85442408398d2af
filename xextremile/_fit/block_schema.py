"""This module maps the core's axes and operands to one fit's dims and variables."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import Layout
from .._align.input_arrays import BASIS_DIM
from .._align.result_coords import UNIT_ATTRIBUTES
from .._align.units import mark_difference, squared
from .._parallel.block_jobs import PER_CELL, PER_SET, Dims, Operand, Output
from .._parallel.chunk_sizes import Cost, Loop
from ..core.engine.fit_inputs import Settings
from ..core.engine.pipelines import Pipeline
from ..core.engine.stages import Field
from ..core.status import Status
from . import network_hubs

GROUPS = "sample_group"
_DIFFERENCES = ("crps", "resolution")  # These fields are distances between values of y.
_SEASONAL_TERMS = 300  # About those of two branches, with their scales.


def field_attrs(name: str, field: Field, y_attrs: dict[str, Any]) -> dict[str, Any]:
    attrs: dict[str, Any] = {"long_name": field.long_name}
    if name == "status":
        attrs["flag_values"] = np.array(list(Status), dtype=field.dtype)
        attrs["flag_meanings"] = " ".join(status.name.lower() for status in Status)
    if field.power_of_y == 2:
        return attrs | squared(y_attrs)
    if field.power_of_y == 1:
        attrs |= {key: y_attrs[key] for key in UNIT_ATTRIBUTES if key in y_attrs}
    return mark_difference(attrs) if name in _DIFFERENCES else attrs


@dataclasses.dataclass(frozen=True)
class Schema:
    """A schema maps the core's axes to one fit's dims."""

    pipeline: Pipeline
    layout: Layout
    component_dim: str
    sizes: Mapping[Any, int]
    date_operands: Mapping[str, Operand] = dataclasses.field(default_factory=dict)

    @property
    def settings(self) -> Settings:
        return self.pipeline.settings

    @property
    def n_samples(self) -> int:
        return math.prod(self.sizes[dim] for dim in self.layout.sample)

    @property
    def n_cells(self) -> int:
        return math.prod(self.sizes[dim] for dim in self.layout.cell)

    def dims(self, axis: str) -> Dims:
        special = {"sample": self.layout.sample, "grid": self.layout.grid}
        return special.get(
            axis, (self.component_dim if axis == "component" else self.layout.own_dim(axis),)
        )

    def outputs(self, fields: Mapping[str, Field], **more: int) -> dict[str, Output]:
        axis_sizes = self.pipeline.axis_sizes(self.n_samples) | more

        def sizes(axis: str) -> dict[str, int]:
            given = axis in ("sample", "grid")
            return {dim: self.sizes[dim] if given else axis_sizes[axis] for dim in self.dims(axis)}

        return {
            name: Output({d: n for axis in field.axes for d, n in sizes(axis).items()}, field.dtype)
            for name, field in fields.items()
        }

    def cost(self, outputs: Mapping[str, Output], n_fits: int = 1) -> Cost:
        n = self.n_samples
        stored = sum(math.prod(output.sizes.values()) for output in outputs.values())
        # A sample meets all the others, except in a seasonal fit, where it meets the terms.
        pairs = n * (min(n, _SEASONAL_TERMS) if self.settings.options.seasonal else n)
        n_points = self.settings.features.size + math.prod(self.settings.network_shape)
        return Cost(per_set=n * n_points, per_cell=n_fits * pairs / 4 + stored)

    def labelled(
        self, found: Mapping[str, xr.Variable], fields: Mapping[str, Field], y_attrs: dict[str, Any]
    ) -> dict[str, xr.Variable]:
        """Give fields their attributes, and put the level first and the cells last."""
        variables = {}
        for name, field in fields.items():
            axes = sorted(field.axes, key=lambda axis: axis != "tau")
            order = (*(dim for axis in axes for dim in self.dims(axis)), *self.layout.cell)
            variable = found[name] if found[name].dims == order else found[name].transpose(*order)
            variable.attrs = field_attrs(name, field, y_attrs)
            variables[name] = variable
        return variables

    def operands(
        self, variables: Mapping[Any, xr.Variable], fields: Mapping[str, Field]
    ) -> dict[str, Operand]:
        """Return the given fields and the fit's inputs, under the names that the core reads."""
        sample = self.layout.sample
        operands = {
            name: Operand(variables[name], PER_CELL, tuple(map(self.dims, field.axes)))
            for name, field in fields.items()
        }
        for i, entry in enumerate(self.layout.inputs):
            values = variables[entry.variable]
            lacking = {dim: self.sizes[dim] for dim in sample if dim not in values.dims}
            if lacking:
                values = values.set_dims(lacking | dict(values.sizes))
            operands[f"predictor_{i}"] = Operand(values, PER_SET, (sample, entry.grid))
            if entry.weights in variables:
                operands[f"weights_{i}"] = Operand(variables[entry.weights], PER_SET, (entry.grid,))
        operands["response"] = Operand(variables["response"], PER_CELL, (sample,))
        if "basis" in variables:
            operands["basis"] = Operand(
                variables["basis"], PER_SET, ((BASIS_DIM,), self.layout.grid)
            )
        if self.settings.options.cdf_bandwidth_given:
            operands["cdf_bandwidth"] = Operand(variables["cdf_bandwidth"], PER_CELL, (sample,))
        if GROUPS in variables:
            operands["groups"] = Operand(variables[GROUPS], (), (sample,))
        return (
            operands | dict(self.date_operands) | network_hubs.training_operands(variables, sample)
        )

    def loop(
        self, operands: Mapping[str, Operand], queries: Mapping[str, int] | None = None
    ) -> Loop:
        """Return the dims to loop over. Cell dims along which no predictor varies share one set."""
        curve_like = [o.variable for o in operands.values() if o.leading[:2] != PER_CELL]
        varying = {dim for variable in curve_like for dim in variable.dims}
        if self.settings.has_outline:  # Each cell has its own curves, even if they are not read.
            varying = set(self.layout.cell)
        return Loop(
            sets={dim: self.sizes[dim] for dim in self.layout.cell if dim in varying},
            responses={dim: self.sizes[dim] for dim in self.layout.cell if dim not in varying},
            queries=dict(queries or {}),
        )

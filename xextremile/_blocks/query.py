"""Asking a fitted state about new curves."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..core import answers, fitting, fpca
from ..core.arrays import Arrays
from .align import conform, onto_grid
from .chunks import Cost
from .coords import (
    Labelled,
    check_free,
    derived,
    grid_units,
    labelled_result,
    merge_coords,
)
from .dims import dims_of, size_of
from .inputs import numeric, require_data_array
from .schedule import PER_ANSWER, PER_QUERY, Dims, Job, Operand, Output, run
from .state import State, field_attrs
from .units import check_units, dequantified, divided


def _model_operands(state: State) -> dict[str, Operand]:
    fields = fpca.FIELDS | dict(fitting.estimator(state.options.method).FIELDS)
    return state.schema.operands(state.dataset.variables, fields)


def _model_cost(state: State) -> Cost:
    n, settings = state.schema.n_samples, state.schema.settings
    return Cost(per_set=n * settings.grid.size, per_cell=n * (4 + settings.n_scores))


class Question:
    """New curves, aligned with a model's grid and cells."""

    def __init__(self, state: State, new: Any) -> None:
        new, layout = numeric(require_data_array(new, "new"), "new"), state.layout
        if missing := [dim for dim in layout.grid if dim not in new.dims]:
            raise ValueError(
                f"The new curves lack the grid dims {missing}: they have {list(new.dims)}. Pass "
                "whole curves, with the dim names of the training curves."
            )
        check_units(new, state.attrs("curves").get("units"), "the new curves")
        for dim in layout.grid:
            new = onto_grid(new, state.dataset, dim)
        self.state = state
        self.new = conform(new, state.dataset, layout.cell, "the new curves", exact=True)
        self.dims = tuple(dict.fromkeys([*dims_of(new, layout.grid), *layout.cell]))

    def ask(
        self,
        name: str,
        function: Callable[..., Arrays],
        own: dict[str, int],
        *,
        on_grid: bool = False,
        at: xr.DataArray | None = None,
        refits: int = 0,
    ) -> xr.DataArray:
        """`function`'s result, with its `own` dims first."""
        state, schema, layout = self.state, self.state.schema, self.state.layout
        grid = {dim: schema.sizes[dim] for dim in layout.grid if on_grid}
        sources: list[tuple[Labelled, Dims]] = [
            (state.dataset, (*layout.cell, *grid)),
            (self.new, dims_of(self.new, layout.grid)),
        ]
        coords = merge_coords(sources, list(own))
        operands = _model_operands(state)
        operands["new"] = Operand(self.new.variable, PER_QUERY, (layout.grid,))
        if at is not None:
            operands["at"] = Operand(at.variable, PER_ANSWER, (tuple(own),))
        n, cost = schema.n_samples, _model_cost(state)
        cost = cost._replace(
            per_cell=cost.per_cell + refits * n * n / 4,
            per_query=schema.settings.grid.size,
            per_answer=(1 + refits) * (math.prod((own | grid).values()) + n / 4),
        )
        job = Job(
            name, partial(function, settings=schema.settings), {"result": Output(own | grid)}, cost
        )
        queries = {dim: self.new.sizes[dim] for dim in self.dims if dim not in layout.cell}
        result = run(job, operands, schema.loop(operands, queries))["result"]
        return labelled_result(result, (*own, *self.dims, *grid), coords, name, {})


def predict(state: State, new: Any, levels: tuple[float, ...]) -> xr.DataArray:
    function = partial(answers.predict, levels=levels)
    result = Question(state, new).ask(state.options.kind, function, {"tau": len(levels)})
    return result.assign_attrs(
        derived(f"conditional {state.options.kind}", state.attrs("response"))
    )


def derivative(state: State, new: Any, levels: tuple[float, ...]) -> xr.DataArray:
    function = partial(answers.derivative, levels=levels)
    result = Question(state, new).ask("derivative", function, {"tau": len(levels)}, on_grid=True)
    per = [state.attrs("curves").get("units")]
    if "weights" in state.dataset:
        per.append(state.attrs("weights").get("units"))
    else:
        per += [grid_units(state.dataset, dim) for dim in state.layout.grid]
    attrs = derived(f"functional derivative of the {state.options.kind}", state.attrs("response"))
    return result.assign_attrs(divided(attrs, per))


def cdf(state: State, new: Any, at: Any) -> xr.DataArray:
    question, response = Question(state, new), state.attrs("response")
    if not isinstance(at, xr.DataArray):
        values = np.asarray(at)
        if values.ndim > 1 or not values.size or values.dtype.kind not in "iuf":
            raise ValueError(
                f"at must be a number, a flat list of numbers or a DataArray; got {at!r}."
            )
        labels = xr.Variable(("at",) * values.ndim, values, response)
        check_free(question.dims, ["at"])
        at = xr.DataArray(labels, {"at": labels})
    check_units(dequantified(at), response.get("units"), "the thresholds")
    at = conform(numeric(at, "at"), state.dataset, state.layout.cell, "at", exact=False)
    at = conform(at, question.new, dims_of(question.new, state.layout.cell), "at", exact=False)
    own = {dim: at.sizes[dim] for dim in dims_of(at, question.dims)}
    result = question.ask("cdf", answers.cdf, own, at=at)
    result = result.assign_coords(merge_coords([(at, own), (result, question.dims)]))
    name = f"conditional probability that {response['long_name']} is at most the threshold"
    return result.assign_attrs(long_name=name, units="1")


def interval(state: State, new: Any, levels: tuple[float, ...], **how: Any) -> xr.Dataset:
    from ..core import bootstrap

    n_series = size_of(state.dataset, state.layout.sample[1:])
    resampling, sides = bootstrap.Resampling(n_series=n_series, **how), "confidence_bound"
    function = partial(bootstrap.interval, levels=levels, resampling=resampling)
    own = {"tau": len(levels), sides: 2}
    bounds = Question(state, new).ask("interval", function, own, refits=resampling.n_resamples)
    what = f"{100 * resampling.confidence:g}% confidence bound for the conditional extremile"
    return xr.Dataset(
        {
            side: bounds.isel({sides: i}).assign_attrs(
                derived(f"{side} {what}", state.attrs("response"))
            )
            for i, side in enumerate(["lower", "upper"])
        }
    )


def components(state: State) -> xr.Dataset:
    """The FPCA as users see it. A state from FPCA alone holds it; a model's follows from it."""
    schema, dataset = state.schema, state.dataset
    if state.options.method == "fpca":
        variables = {name: dataset.variables[name] for name in (*fpca.DESCRIPTION, "status")}
    else:
        operands, cost = _model_operands(state), _model_cost(state)
        cost = cost._replace(
            per_cell=cost.per_cell + (1 + schema.settings.n_scores) * schema.settings.grid.size
        )
        function = partial(answers.components, settings=schema.settings)
        job = Job("components", function, schema.outputs(fpca.DESCRIPTION), cost)
        variables = run(job, operands, schema.loop(operands))
        for name, field in fpca.DESCRIPTION.items():
            variables[name] = variables[name].transpose(*schema.order(field))
            variables[name].attrs = field_attrs(name, field)
    dims = (*state.layout.sample, *state.layout.grid, *state.layout.cell, state.component_dim)
    result = xr.Dataset(variables, merge_coords([(dataset, dims)], list(variables)))
    result["mean"].attrs = derived("mean", state.attrs("curves"))
    return result

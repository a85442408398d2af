"""Asking a fitted state about new curves."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._parallel.chunks import Cost
from .._parallel.graphs import run
from .._parallel.jobs import PER_ANSWER, PER_QUERY, Dims, Job, Operand, Output, is_lazy
from ..core.evaluation.resampling import Resampling
from ..core.options import Levels
from ..core.pipelines import answers
from ..core.pipelines.novelty import Note
from . import predictors
from .align import conform, onto_grid
from .coords import Labelled, check_free, derived, grid_units, labelled_result, merge_coords
from .dims import Input, dims_of
from .inputs import numeric
from .state import State
from .units import check_units, dequantified, divided

_POINT = "xextremile_point"  # All the predictors' points in a row, until a derivative is split.
_NOTES = {
    Note.OUTSIDE: "whether the predictors lie beyond the training data",
    Note.UNFINISHED: "whether the end of a curve was filled in",
}


def _aligned(state: State, entry: Input, new: xr.DataArray) -> xr.DataArray:
    label = "the new curves" if entry.name is None else f"the new {entry.name!r}"
    new = predictors.as_numbers(new, entry, "new" if entry.name is None else label)
    if missing := [dim for dim in entry.grid if dim not in new.dims]:
        raise ValueError(
            f"T{label[1:]} lack the grid dims {missing}: they have {list(new.dims)}. Pass "
            "whole curves, with the dim names of the training curves."
        )
    if extra := [dim for dim in dims_of(new, entry.grid) if dim in state.layout.grid]:
        raise ValueError(
            f"T{label[1:]} has the dims {extra} of another predictor's grid. Reduce it."
        )
    check_units(new, state.attrs(entry.variable).get("units"), label)
    for dim in entry.grid:
        new = onto_grid(new, state.dataset, dim)
    return conform(new, state.dataset, state.layout.cell, label, exact=True)


class Question:
    """New predictors, aligned with a model's grids and cells. Answering also finds the `notes`."""

    notes: xr.Variable

    def __init__(self, state: State, new: Any, wanted: Note = Note.UNFINISHED) -> None:
        layout = state.layout
        pairs = zip(layout.inputs, predictors.arrays_of(new, layout), strict=True)
        self.state, self.wanted = state, wanted
        self.new = [_aligned(state, entry, array) for entry, array in pairs]
        self.sizes = {d: n for a in self.new for d, n in a.sizes.items() if d not in layout.grid}
        self.dims: Any = tuple(dict.fromkeys([*self.sizes, *layout.cell]))

    def coords(self, grid: Dims = (), reserved: Any = ()) -> xr.Coordinates:
        layout = self.state.layout
        sources: list[tuple[Labelled, Dims]] = [(self.state.dataset, (*layout.cell, *grid))]
        sources += [(array, dims_of(array, layout.grid)) for array in self.new]
        return merge_coords(sources, list(reserved))

    def compute(
        self,
        name: str,
        question: answers.Question | None,
        own: dict[str, int],
        *,
        at: xr.DataArray | None = None,
        refits: int = 0,
    ) -> xr.Variable:
        """The answers, each with the dims `own`."""
        state, schema, layout = self.state, self.state.schema, self.state.layout
        check_free(self.dims, own)
        operands = state.operands(state.regression.kept)
        for i, (entry, array) in enumerate(zip(layout.inputs, self.new, strict=True)):
            operands[f"new_{i}"] = Operand(array.variable, PER_QUERY, (entry.grid,))
        if at is not None:
            operands["at"] = Operand(at.variable, PER_ANSWER, (tuple(own),))
        n, n_points = schema.n_samples, schema.settings.features.size
        cost = Cost(
            per_set=n * n_points,
            per_cell=n * (4 + schema.settings.n_scores) + refits * n * n / 4,
            per_query=n_points,
            per_answer=(1 + refits) * (math.prod(own.values()) + n / 4),
        )
        warns = question is not None and any(is_lazy(o.variable) for o in operands.values())
        asking = answers.Asking(question, tuple(own.values()), refits > 0, self.wanted, warns)
        outputs = {"result": Output(own), "notes": Output({}, np.int8)}
        job = Job(name, partial(answers.answer, state.regression, asking), outputs, cost)
        queries = {dim: self.sizes[dim] for dim in self.dims if dim not in layout.cell}
        found = run(job, operands, schema.loop(operands, queries))
        self.notes = found["notes"]
        return found["result"]

    def noted(self, note: Note) -> xr.DataArray:
        if not hasattr(self, "notes"):
            self.compute("notes", None, {})
        found = self.notes.copy(data=self.notes.data & int(note) > 0)
        name = str(note.name).lower()
        return labelled_result(found, self.dims, self.coords(), name, {"long_name": _NOTES[note]})

    def ask(
        self, name: str, question: answers.Question, own: dict[str, int], **how: Any
    ) -> xr.DataArray:
        """The same, labelled, with the dims `own` first."""
        result = self.compute(name, question, own, **how)
        return labelled_result(result, (*own, *self.dims), self.coords(reserved=own), name, {})


def predict(question: Question, levels: Levels) -> xr.DataArray:
    state = question.state
    result = question.ask(state.kind, partial(answers.predict, levels=levels), {"tau": len(levels)})
    return result.assign_attrs(derived(f"conditional {state.kind}", state.attrs("response")))


def quantile(question: Question, probabilities: Levels) -> xr.DataArray:
    state, ask = question.state, partial(answers.quantile, levels=probabilities)
    result = question.ask("outcome", ask, {"quantile": len(probabilities)})
    labels = xr.Variable("quantile", np.array(probabilities), {"long_name": "probability"})
    attrs = derived("conditional quantile", state.attrs("response"))
    return result.assign_coords(quantile=labels).assign_attrs(attrs)


def _derivative_attrs(state: State, entry: Input) -> dict[str, Any]:
    per = [state.attrs(entry.variable).get("units")]
    if entry.weights in state.dataset:
        per.append(state.attrs(entry.weights).get("units"))
    else:
        per += [grid_units(state.dataset, dim) for dim in entry.grid]
    what = "functional derivative" if entry.grid else "slope"
    what = "effect of each category on" if entry.categories else f"{what} of"
    attrs = state.attrs("response")
    return divided(attrs | {"long_name": f"{what} the {state.kind} of {attrs['long_name']}"}, per)


def derivative(question: Question, levels: Levels) -> xr.DataArray | xr.Dataset:
    state, features = question.state, question.state.schema.settings.features
    own = {"tau": len(levels), _POINT: features.size}
    slopes = question.compute("derivative", partial(answers.derivative, levels=levels), own)
    parts = {}
    for entry, columns in zip(state.layout.inputs, features.columns, strict=True):
        grid = {dim: state.dataset.sizes[dim] for dim in entry.grid}
        coords = question.coords(entry.grid, ["tau"])
        if entry.categories:
            grid = {f"{entry.name}_category": len(entry.categories)}
            coords = coords.assign({next(iter(grid)): list(entry.categories)})
        data = slopes.data[..., columns].reshape(*slopes.shape[:-1], *grid.values())
        variable = xr.Variable((*slopes.dims[:-1], *grid), data)
        order, attrs = ("tau", *question.dims, *grid), _derivative_attrs(state, entry)
        parts[entry.name] = labelled_result(variable, order, coords, "derivative", attrs)
    return xr.Dataset(parts) if state.layout.is_dataset else parts[None]


def cdf(question: Question, at: Any) -> xr.DataArray:
    state, response = question.state, question.state.attrs("response")
    if hasattr(at, "magnitude"):  # A pint quantity.
        check_units(
            xr.DataArray(attrs={"units": str(at.units)}), response.get("units"), "the thresholds"
        )
        at = at.magnitude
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
    for array in question.new:
        at = conform(at, array, dims_of(array, state.layout.cell), "at", exact=False)
    own = {dim: at.sizes[dim] for dim in dims_of(at, question.dims)}
    result = question.ask("cdf", answers.cdf, own, at=at)
    result = result.assign_coords(merge_coords([(at, own), (result, question.dims)]))
    name = f"conditional probability that {response['long_name']} is at most the threshold"
    return result.assign_attrs(long_name=name, units="1")


def interval(question: Question, levels: Levels, resampling: Resampling) -> xr.Dataset:
    sides = "confidence_bound"
    state = question.state
    ask = partial(answers.interval, levels=levels, resampling=resampling)
    own = {"tau": len(levels), sides: 2}
    refits = resampling.n_resamples if state.abilities.resamples_by_refitting else 1
    bounds = question.ask("interval", ask, own, refits=refits)
    what = f"{100 * resampling.confidence:g}% confidence bound for the conditional extremile"
    return xr.Dataset(
        {
            side: bounds.isel({sides: i}).assign_attrs(
                derived(f"{side} {what}", state.attrs("response"))
            )
            for i, side in enumerate(["lower", "upper"])
        }
    )


def known_outcomes(state: State, new: Any) -> xr.DataArray | None:
    """y for the new curves that are training samples, by their labels and their values."""
    question, stored = Question(state, new), state.dataset
    first, sample = question.new[0], state.layout.sample
    if not all(dim in stored.xindexes and dim in first.coords for dim in sample):
        return None
    if not all(stored.indexes[dim].is_unique for dim in sample):
        return None
    labels = {dim: np.atleast_1d(first[dim].values) for dim in sample}
    known = stored[["response", *(entry.variable for entry in state.layout.inputs)]].reindex(labels)
    known = known.isel({dim: 0 for dim in sample if dim not in first.dims})
    y = known["response"]
    for entry, array in zip(state.layout.inputs, question.new, strict=True):
        ours = known[entry.variable].variable
        y = y.where(((ours == array.variable) | ours.isnull()).all(entry.grid))
    return y

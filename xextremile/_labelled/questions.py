"""New predictors, lined up with a model and put to its cells."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._parallel.chunks import Cost
from .._parallel.graphs import run
from .._parallel.jobs import PER_ANSWER, PER_QUERY, Dims, Job, Operand, Output, is_lazy
from ..core.pipelines import answers
from ..core.pipelines.novelty import Note
from . import predictors
from .align import conform, onto_grid
from .coords import Labelled, check_free, labelled_result, merge_coords
from .dims import Input, dims_of
from .state import State
from .units import check_units

_NOTES = {
    Note.OUTSIDE: "whether the predictors lie beyond the training data",
    Note.UNFINISHED: "whether the end of a curve was filled in",
}
_NO_PREDICTORS = (
    "A climatology has no predictors. Leave the first argument out, as in .quantile(q=0.99)."
)
SIDES = "confidence_bound"


def no_predictor() -> xr.Dataset:
    """What a climatology is fitted on: a category that never differs."""
    return xr.Dataset({"nothing": ((), "")})


def _aligned(state: State, entry: Input, new: xr.DataArray) -> xr.DataArray:
    label = "the new curves" if entry.name is None else f"the new {entry.name!r}"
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
        new = onto_grid(new, state.dataset, dim, may_lack=state.options.fill == "conditional")
    return conform(new, state.dataset, state.layout.cell, label, exact=True)


class Question:
    """New predictors, aligned with a model's grids and cells. Answering also finds the `notes`."""

    notes: xr.Variable

    def __init__(self, state: State, new: Any, wanted: Note = Note.UNFINISHED) -> None:
        layout = state.layout
        if state.is_climatology != (new is None):
            raise TypeError(
                _NO_PREDICTORS
                if state.is_climatology
                else "Pass the new curves, as in model.predict(new)."
            )
        arrays = predictors.arrays_of(
            no_predictor() if new is None else new, layout, state.options.member_dim, "new"
        )
        pairs = zip(layout.inputs, arrays, strict=True)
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
            operands["at"] = Operand(
                at.variable, PER_ANSWER, (tuple(d for d in own if d != SIDES),)
            )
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

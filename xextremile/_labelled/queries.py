"""Asking a fitted state about new curves."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._parallel.jobs import Dims
from ..core.evaluation.resampling import Resampling
from ..core.options import Levels
from ..core.pipelines import answers
from . import axes
from .align import conform
from .coords import check_free, derived, grid_units, labelled_result, merge_coords
from .dims import Input, dims_of
from .inputs import numeric
from .questions import SIDES, Question
from .state import CATEGORIES, State
from .units import check_units, dequantified, divided

_POINT = "xextremile_point"  # All the predictors' points in a row, until a derivative is split.


def predict(question: Question, levels: Levels) -> xr.DataArray:
    state = question.state
    result = question.ask(state.kind, partial(answers.predict, levels=levels), {"tau": len(levels)})
    return result.assign_attrs(derived(f"conditional {state.kind}", state.attrs("response")))


def quantile(question: Question, probabilities: Levels) -> xr.DataArray:
    state, ask = question.state, partial(answers.quantile, levels=probabilities)
    result = question.ask("outcome", ask, {"quantile": len(probabilities)})
    return _as_quantiles(state, result, probabilities)


def _as_quantiles(state: State, result: xr.DataArray, probabilities: Levels) -> xr.DataArray:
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


def _by_predictor(
    question: Question,
    values: xr.Variable,
    lead: Dims,
    name: str,
    attrs_of: Callable[[Input], dict[str, Any]],
) -> Any:
    """Values along all the points, which come last, as an array on each predictor's own grid."""
    state, parts = question.state, {}
    for entry, columns in zip(
        state.layout.given, state.schema.settings.features.columns, strict=False
    ):
        grid = {dim: state.dataset.sizes[dim] for dim in entry.grid}
        coords = question.coords(entry.grid, lead)
        if entry.categories:
            grid = {f"{entry.name}_category": len(entry.categories)}
            coords = coords.assign({next(iter(grid)): list(entry.categories)})
        data = values.data[..., columns].reshape((*values.shape[:-1], *grid.values()))
        variable, order = (
            xr.Variable((*values.dims[:-1], *grid), data),
            (*lead, *question.dims, *grid),
        )
        parts[entry.name] = labelled_result(variable, order, coords, name, attrs_of(entry))
    return xr.Dataset(parts) if state.layout.is_dataset else parts[None]


def _along_points(question: Question, levels: Levels) -> dict[str, int]:
    if question.state.is_climatology:
        raise TypeError("A climatology has no predictors, and so no derivative.")
    return {"tau": len(levels), _POINT: question.state.schema.settings.features.size}


def derivative(question: Question, levels: Levels) -> xr.DataArray | xr.Dataset:
    ask = partial(answers.derivative, levels=levels)
    slopes = question.compute("derivative", ask, _along_points(question, levels))
    return _by_predictor(
        question, slopes, ("tau",), "derivative", partial(_derivative_attrs, question.state)
    )


def as_thresholds(state: State, at: Any) -> xr.DataArray:
    """In the units of y, and at the model's cells."""
    response = state.attrs("response")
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
        check_free(state.layout.cell, ["at"])
        at = xr.DataArray(labels, {"at": labels})
    check_units(dequantified(at), response.get("units"), "the thresholds")
    at = axes.named_like(state.internal(numeric(at, "at")), state.dataset["status"])
    return conform(at, state.dataset, state.layout.cell, "at", exact=False)


def _at_thresholds(
    question: Question, at: Any, name: str, ask: answers.Question, more: dict[str, int]
) -> xr.DataArray:
    state = question.state
    if not isinstance(at, xr.DataArray):
        check_free(question.dims, ["at"])
    at = as_thresholds(state, at)
    for array in question.new:
        at = conform(at, array, dims_of(array, state.layout.cell), "at", exact=False)
    own = {dim: at.sizes[dim] for dim in dims_of(at, question.dims)}
    result = question.ask(name, ask, own | more, at=at, refits=len(more))
    result = result.assign_coords(merge_coords([(at, own), (result, question.dims)]))
    what = state.attrs("response")["long_name"]
    return result.assign_attrs(
        long_name=f"conditional probability that {what} is at most the threshold", units="1"
    )


def cdf(question: Question, at: Any) -> xr.DataArray:
    return _at_thresholds(question, at, "cdf", answers.cdf, {})


def with_categories(result: Any, dim: str) -> Any:
    return result.assign_coords({dim: (dim, list(CATEGORIES), {"long_name": "tercile"})})


def terciles(question: Question) -> xr.DataArray:
    dim, of_y = question.state.layout.own_dim("category"), question.state.attrs("response")
    found = question.ask("terciles", answers.terciles, {dim: len(CATEGORIES) + 2})
    queries = dims_of(found, [dim, *question.state.layout.cell])
    edges = (
        found.variable[3:].max(queries) if queries else found.variable[3:]
    )  # Unusable ones are NaN.
    coords = {
        f"{side}_edge": xr.Variable(
            edges.dims[1:], edges.data[i], derived(f"{side} tercile edge", of_y)
        )
        for i, side in enumerate(["lower", "upper"])
    }
    attrs = {"long_name": f"probability of each tercile of {of_y['long_name']}", "units": "1"}
    return with_categories(found[:3], dim).assign_coords(coords).assign_attrs(attrs)


def _as_ends(
    bounds: xr.DataArray, resampling: Resampling, prefix: str = ""
) -> dict[str, xr.DataArray]:
    what = f"{100 * resampling.confidence:g}% confidence bound for the {bounds.attrs['long_name']}"
    return {
        prefix + side: bounds.isel({SIDES: i}).assign_attrs(long_name=f"{side} {what}")
        for i, side in enumerate(["lower", "upper"])
    }


def interval(question: Question, levels: Levels, resampling: Resampling) -> xr.Dataset:
    state, ask = question.state, partial(answers.interval, levels=levels, resampling=resampling)
    refits = resampling.n_resamples if state.abilities.resamples_by_refitting else 1
    bounds = question.ask("interval", ask, {"tau": len(levels), SIDES: 2}, refits=refits)
    attrs = derived("conditional extremile", state.attrs("response"))
    return xr.Dataset(_as_ends(bounds.assign_attrs(attrs), resampling))


def quantile_interval(
    question: Question, probabilities: Levels, resampling: Resampling
) -> xr.Dataset:
    ask = partial(answers.quantile_interval, levels=probabilities, resampling=resampling)
    bounds = question.ask("interval", ask, {"quantile": len(probabilities), SIDES: 2}, refits=1)
    return xr.Dataset(_as_ends(_as_quantiles(question.state, bounds, probabilities), resampling))


def chance_interval(question: Question, at: Any, resampling: Resampling) -> xr.Dataset:
    ask = partial(answers.chance_interval, resampling=resampling)
    return xr.Dataset(
        _as_ends(_at_thresholds(question, at, "interval", ask, {SIDES: 2}), resampling)
    )


def derivative_interval(question: Question, levels: Levels, resampling: Resampling) -> xr.Dataset:
    ask = partial(answers.derivative_interval, levels=levels, resampling=resampling)
    bounds = question.compute(
        "interval", ask, _along_points(question, levels) | {SIDES: 2}, refits=1
    )
    attrs = partial(_derivative_attrs, question.state)
    parts = _by_predictor(
        question, bounds.transpose(..., _POINT), ("tau", SIDES), "derivative", attrs
    )
    if isinstance(parts, xr.DataArray):
        return xr.Dataset(_as_ends(parts, resampling))
    each = (_as_ends(part, resampling, f"{name}_") for name, part in parts.items())
    return xr.Dataset({name: array for ends in each for name, array in ends.items()})


def complete(question: Question) -> Any:
    """The filled curves, and along `SIDES` their standard deviations."""
    state = question.state
    found = question.compute(
        "complete", answers.completed, {SIDES: 2, _POINT: state.schema.settings.features.size}
    )
    parts = _by_predictor(
        question, found, (SIDES,), "curves", lambda entry: state.attrs(entry.variable)
    )
    return (
        parts[[entry.name for entry in state.layout.given if entry.grid]]
        if state.layout.is_dataset
        else parts
    )


def transform(question: Question) -> Any:
    state, settings = question.state, question.state.schema.settings
    own = {_POINT: len(settings.features.curves), state.component_dim: settings.n_scores}
    found = question.ask("scores", answers.scores, own).assign_attrs(
        long_name="principal component scores"
    )
    found = found.assign_coords({state.component_dim: state.dataset[state.component_dim].variable})
    cells = [dim for dim in question.dims if dim in state.layout.cell]
    found = found.transpose(
        _POINT, *dims_of(found, [_POINT, state.component_dim, *cells]), state.component_dim, *cells
    )
    parts = {state.layout.inputs[number].name: found[number] for number in settings.features.curves}
    return xr.Dataset(parts) if state.layout.is_dataset else parts[None]


def known_outcomes(state: State, new: Any) -> xr.DataArray | None:
    """y for the new curves that are training samples, by their labels and their values."""
    if state.is_climatology:
        return None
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
    return state.shown(y)

"""The scores of a saved fit, or of forecasts that it issued, on samples that came later."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._dates.axis import is_date, is_years
from .._dates.samples import rule_of
from .._findings import Finding, NotHeldOutWarning
from .._labelled import axes, held_out, timing
from .._labelled.align import match, taken
from .._labelled.inputs import numeric
from .._labelled.units import check_units, dequantified
from .._parallel.jobs import PER_CELL, PER_SET, Job, Operand, is_lazy
from ..core.curves.fill_values import markers
from ..core.pipelines.cross_validation import Later
from . import checks
from .request import Request, at_the_cells
from .running import Answers, ask

_TRAINED = "xextremile_trained_"  # The training samples' dims make way for the new samples'.


class Issued(NamedTuple):
    """Forecasts along the new samples and the cells, and first along their levels."""

    estimates: xr.DataArray  # Along `tau`.
    law: xr.DataArray | None  # Quantiles, with their probabilities as labels.


def _outcomes(request: Request, observed: Any) -> tuple[xr.DataArray, list[Finding]]:
    """`observed` at the model's cells and at the new samples. Those that it lacks are NaN."""
    state = request.state
    if not isinstance(observed, xr.DataArray):
        raise TypeError("observed must be a DataArray, with the labels of the new samples.")
    check_units(dequantified(observed), state.attrs("response").get("units"), "observed")
    y = axes.named_like(state.internal(numeric(observed, "observed")), state.dataset["status"])
    y, findings = at_the_cells(state, y, "observed")
    if set(y.dims) != set(request.dims):
        raise ValueError(
            f"observed has the dims {list(y.dims)}, and needs those of the new samples and the "
            f"cells: {list(request.dims)}. Select or reduce the others."
        )
    for dim in request.samples:
        owner = next(array for array in request.new if dim in array.dims)
        if matched := match(owner, y, dim, "observed"):
            if (matched.found < 0).all():
                sides = matched.sides("the new curves", "observed")
                raise ValueError(f"The new curves and observed share no {dim!r}: {sides}.")
            y = taken(y, dim, matched.found, {})
    return y, findings


def _other_period(request: Request, observed: xr.DataArray) -> Finding | None:
    ours, rule = request.dates.outcomes(), rule_of(observed.attrs)
    theirs = rule and request.dates._replace(rule=rule).outcomes()
    if not (ours and theirs) or all(
        np.array_equal(*edges) for edges in zip(ours[:2], theirs[:2], strict=True)
    ):
        return None
    return Finding(
        f"observed covers other days than the model predicts: {theirs.text(0)}, and not "
        f"{ours.text(0)}. Make it with the same to_response as in the fit.",
        code="other_period",
    )


def _from_the_time_of_training(request: Request) -> int:
    """How many new outcomes overlap a training one. Without their periods, the labels tell."""
    state = request.state
    known = timing.Outcomes.of(state.dates, state.sample_sizes)
    if known and (new := timing.Outcomes.of(request.dates, request.samples)):
        n_begun = np.searchsorted(np.sort(known.start), new.end)
        n_over = np.searchsorted(np.sort(known.end), new.start, "right")
        return int(np.sum(n_begun > n_over))
    dim = state.layout.sample[0]
    of_training, labels = state.dates.labels.get(dim), request.dates.labels.get(dim)
    if of_training is None or labels is None or not (is_date(labels) or is_years(labels)):
        return 0
    return int(pd.Index(np.ravel(labels)).isin(of_training.values).sum())


def _trained_on(request: Request, is_known: Any) -> Finding | None:
    """Find new samples that have a training curve, or an outcome from the time of training."""
    count = _from_the_time_of_training(request)
    if not is_lazy(is_known):
        count = max(count, int(is_known.any(set(is_known.dims) - request.samples.keys()).sum()))
    if not count:
        return None
    return Finding(
        f"{count} of the scored samples are ones that the model was trained on, or overlap those, "
        "so the scores are too good. Select later samples (--years), or use validate.",
        NotHeldOutWarning,
        code="scored_on_training",
        data={"count": count},
    )


def of_curves(answers: Answers, written: Mapping[str, Any] | None = None) -> list[Finding | None]:
    """The findings of any query. For scores, even one training sample is named."""
    findings = filter(None, answers.findings(written))
    others = [finding for finding in findings if finding.category is not NotHeldOutWarning]
    return [*others, _trained_on(answers.request, (written or answers.flags)["in_training"])]


def _set_apart(operand: Operand, dims: Any) -> Operand:
    def renamed(names: Any) -> Any:
        return tuple(_TRAINED + dim if dim in dims else dim for dim in names)

    variable = xr.Variable(renamed(operand.variable.dims), operand.variable.data)
    return operand._replace(variable=variable, axes=tuple(map(renamed, operand.axes)))


def _of_samples(
    request: Request, labels: xr.Dataset
) -> tuple[dict[str, Operand], dict[str, Operand], int]:
    """Operands of the training samples and of the new ones, and the gap between new outcomes."""
    state, sizes, dims = request.state, request.samples, tuple(request.samples)
    of_known, of_new = state.operands(state.regression.kept), {}
    for i, (entry, array) in enumerate(zip(state.layout.inputs, request.new, strict=True)):
        values = array.variable.set_dims(sizes | dict(array.sizes))
        of_new[f"new_{i}"] = Operand(values, PER_SET, (dims, entry.grid))
    of_new |= {f"new_{name}": operand for name, operand in request.of_dates().items()}
    known = held_out.site_labels(state.dataset, state.sample_sizes)
    new = held_out.site_labels(labels, sizes)
    if ways := [name for name in known if name in new]:
        of_sites = [known[name] for name in ways]
        of_known["sites"] = held_out.as_sites(of_sites, of_sites, state.sample_sizes)
        of_new["new_sites"] = held_out.as_sites([new[name] for name in ways], of_sites, sizes)
    position, gap = xr.Variable(dims[0], np.arange(sizes[dims[0]])).set_dims(sizes), 0
    if outcomes := timing.Outcomes.of(request.dates, sizes):
        position = xr.Variable(dims, outcomes.ranks.reshape(*sizes.values()))
        gap = 0 if outcomes.are_apart_within(outcomes.ranks) else outcomes.gap_needed()
    return (
        of_known,
        of_new | {"new_position": Operand(position, (), (dims,))},
        gap if outcomes else state.options.gap,
    )


def score(
    request: Request, observed: Any, at: Any, issued: Issued | None = None
) -> tuple[xr.Dataset, list[Finding | None]]:
    """The scores, and what the user should hear of them."""
    state = request.state
    if state.is_climatology and isinstance(observed, xr.DataArray):
        sizes = {
            d: n for d, n in state.internal(observed).sizes.items() if d not in state.layout.cell
        }
        coords = {dim: observed[dim].variable for dim in sizes if dim in observed.coords}
        request = request.with_arrays([request.new[0].expand_dims(sizes).assign_coords(coords)])
    if not request.samples:
        raise ValueError(
            "Scores need a dim of new samples. Select with a list, as in .sel(year=[2024])."
        )
    (y, findings), dims = _outcomes(request, observed), tuple(request.samples)
    labels = xr.Dataset(coords=request.coords()).assign(xextremile_sizes=y.variable)
    of_known, operands, gap = _of_samples(request, labels)
    operands |= {
        name: _set_apart(operand, state.layout.sample) for name, operand in of_known.items()
    }
    regression, y_values = state.regression, y.variable
    said = [*findings, _other_period(request, observed)]
    if issued is None:
        said += of_curves(ask(request, {}))
    else:
        levels = tuple(issued.estimates["tau"].values.tolist())
        settings = replace(regression.settings, options=replace(state.options, tau=levels))
        regression = replace(regression, settings=settings)
        y_values = y_values.where(issued.estimates.variable[0].notnull())
        operands["issued"] = Operand(issued.estimates.variable, PER_CELL, (dims, ("tau",)))
        if issued.law is not None:
            knot = str(issued.law.dims[0])
            operands["issued_law"] = Operand(issued.law.variable, PER_CELL, (dims, (knot,)))
            operands["issued_knots"] = Operand(
                issued.law[knot].variable.to_base_variable(), (), ((knot,),)
            )
        said.append(_trained_on(request, xr.Variable((), False)))
    operands["observed"] = Operand(y_values, PER_CELL, (dims,))
    later = Later(
        regression, at is not None, gap, lacks_law=issued is not None and issued.law is None
    )
    job = Job("score", later.run, {}, state.schema.cost({}))
    scores = held_out.scores_of(
        state, later, operands, at, (labels, dims), job, "the training samples"
    )
    if not is_lazy(y):
        marks = markers(y.transpose(..., *dims).values.reshape(-1, y.size // state.n_cells))
        said.append(checks.marked(xr.DataArray(marks.min()), "The observed values"))
    return request.shown(scores), said

"""This query estimates how the outcome differs between two worlds: new curves, and a baseline for
each.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import select_dims
from .._align.result_coords import assign_levels, derived, merge_coords, tau_coordinate
from .._align.units import mark_difference
from .._diagnostics import answer_findings, range_findings
from .._findings import ExtrapolationWarning, Finding, MethodWarning
from .._fit.fitted_state import State
from .._parallel.block_jobs import PER_ANSWER, Operand, is_lazy
from ..core.argument_checks import one_of
from ..core.engine import world_comparison
from ..core.engine.resampling import Resampling
from . import cdf, predict
from .query import PAIRED_DRAWS, PREDICTORS, Query
from .request import Request

_STATISTIC = "xextremile_statistic"
_END = "xextremile_end"
_ENDS = "", "_lower", "_upper"
_CHECKS = (
    answer_findings.unidentified_effects,
    range_findings.find_seasonal_effects,
    range_findings.find_scaled_zeros,
    range_findings.find_dependent_samples,
)


def paired(new: Request, baseline: Request) -> tuple[Request, Request]:
    """Match the two requests by their labels.

    Results carry the labels of `new`, and any further dims.
    """
    arrays = [new.matched(array, "the baseline") for array in baseline.new]
    others = [dim for dim in baseline.samples if dim not in new.samples]
    first = new.new[0].drop_vars(others, errors="ignore")
    for dim in others:
        owner = next(array for array in arrays if dim in array.dims)
        first = first.expand_dims({dim: owner.sizes[dim]})
        first = first.assign_coords({dim: owner[dim].variable} if dim in owner.coords else {})
    rest = [array.drop_vars(others, errors="ignore") for array in new.new[1:]]
    matched = baseline.replace_arrays(arrays)
    matched.network_measures = [
        new.matched(own, "the baseline") for own in baseline.network_measures
    ]
    return new.replace_arrays([first, *rest]), matched


def _differ(a: xr.Variable, b: xr.Variable) -> bool:
    if is_lazy(a) or is_lazy(b):
        return not (is_lazy(a) and is_lazy(b) and a.data.name == b.data.name)
    return bool((abs(a - b) > 0).any())


def _not_an_effect(new: Request, baseline: Request) -> Finding | None:
    effects = dict(new.state.options.effects)
    names = [
        entry.name
        for entry, a, b in zip(new.state.layout.given, new.new, baseline.new, strict=False)
        if not entry.grid and entry.name not in effects and _differ(a.variable, b.variable)
    ]
    if not names:
        return None
    return Finding(
        f"The two worlds differ in {names[0]!r}, which was not named in effects. Its slope was "
        "shrunk towards zero, as suits a forecast, so the change may be far too small. Fit with "
        f"effects={{{names[0]!r}: 'shift'}}, or 'scale'.",
        MethodWarning,
        code="not_an_effect",
        data={"names": names},
    )


def _impossible(state: State, result: xr.Dataset) -> Finding | None:
    count = int((result["baseline_chance"] == 0).sum())
    if not count:
        return None
    return Finding(
        f"{count} events are impossible in the baseline: they lie beyond a bound or the end of its "
        "fitted tail. Their probability_ratio is infinite, or NaN where the new chance is 0 too. "
        "Report probability_ratio_lower.",
        ExtrapolationWarning,
        code="impossible_in_baseline",
        data={"count": count},
    )


def _find_rare_chances(side: str, state: State, result: xr.Dataset) -> Finding | None:
    chances = xr.concat([result["chance"], result["baseline_chance"]], _END, coords="minimal")
    return answer_findings.find_rare_chances(state, 1 - chances if side == "upper" else chances)


def _attrs(state: State, side: str) -> dict[str, dict[str, Any]]:
    y_attrs = state.attrs("response")
    event = "at least" if side == "upper" else "at most"
    chance = f"chance that {y_attrs['long_name']} is {event} the threshold"
    unit = "year" if state.has_one_sample_a_year else "1"
    return {
        "change": mark_difference(derived("change in the extremile", y_attrs)),
        "chance": {"long_name": chance, "units": "1"},
        "baseline_chance": {"long_name": f"baseline {chance}", "units": "1"},
        "return_period": {"long_name": "return period, in samples", "units": unit},
        "probability_ratio": {"long_name": "chance over baseline chance", "units": "1"},
        "intensity_change": mark_difference(derived("change in an equally rare value", y_attrs)),
    }


def query(
    request: Request, baseline: Request, tau: Any, at: Any, side: str, resampling: Resampling
) -> Query:
    """Declare the comparison of two requests, which must be `paired`."""
    state = request.state
    side = one_of("side", side, ("upper", "lower"))
    levels, is_scalar = predict.chosen_levels(state, tau)
    at = None if at is None else cdf.thresholds(request, at)
    at_sizes = {} if at is None else {dim: at.sizes[dim] for dim in select_dims(at, request.dims)}
    n_events = 0 if at is None else int(np.prod([*at_sizes.values()]))

    def label_events(values: xr.Variable, number: int, attrs: dict[str, Any]) -> xr.DataArray:
        part = values[len(levels) + number * n_events :][:n_events]
        part = xr.Variable(
            (*at_sizes, *part.dims[1:]), part.data.reshape((*at_sizes.values(), *part.shape[1:]))
        )
        result = request.labelled(part, "", attrs)
        return result.assign_coords(merge_coords([(at, tuple(at_sizes)), (result, request.dims)]))

    def label(values: xr.Variable) -> xr.Dataset:
        parts = {}
        described = _attrs(state, side)
        names = ["change", *world_comparison.EVENT_STATISTICS] if n_events else ["change"]
        for number, name in enumerate(names):
            for end, suffix in enumerate(_ENDS):
                own_values = values.isel({_END: end}).transpose(_STATISTIC, ...)
                attrs = dict(described[name])
                if suffix:
                    side_name = suffix.removeprefix("_")
                    bound = f"{side_name} {100 * resampling.confidence:g}% confidence bound"
                    attrs["long_name"] = f"{bound} for the {attrs['long_name']}"
                if number:
                    parts[name + suffix] = label_events(own_values, number - 1, attrs)
                else:
                    changes = own_values[: len(levels)]
                    changes = xr.Variable(("tau", *changes.dims[1:]), changes.data)
                    parts[name + suffix] = assign_levels(
                        request.labelled(changes, name, attrs), tau_coordinate(levels), is_scalar
                    )
        return xr.Dataset(parts)

    chance_checks = (
        *answer_findings.DISTRIBUTION_CHECKS,
        _impossible,
        partial(_find_rare_chances, side),
    )
    return Query(
        evaluate=partial(
            world_comparison.compare, levels=levels, is_upper=side == "upper", resampling=resampling
        ),
        sizes={
            _STATISTIC: len(levels) + len(world_comparison.EVENT_STATISTICS) * n_events,
            _END: len(_ENDS),
        },
        label=label,
        needs=(PREDICTORS, PAIRED_DRAWS),
        operands={} if at is None else {"at": Operand(at.variable, PER_ANSWER, (tuple(at_sizes),))},
        levels={"tau": levels},
        checks=(*_CHECKS, *(chance_checks if n_events else ())),
        by_labels=_not_an_effect(request, baseline),
        baseline=baseline,
        refits=1,
    )

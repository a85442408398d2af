"""This module defines the record that declares a query."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import xarray as xr

from .._findings import Finding
from .._fit.fitted_state import State
from .._parallel.block_jobs import Operand
from ..core.arrays import Floats
from ..core.options import Levels
from .request import Request

Check: TypeAlias = Callable[[State, Any], Finding | None]  # Of a labelled result. It may compute.


class Ability(NamedTuple):
    """An ability is what a query needs of a model, with what to say if the model lacks it."""

    holds_for: Callable[[State], bool]
    refusal: str
    error: type[Exception] = ValueError


DISTRIBUTION = Ability(
    lambda state: state.abilities.has_distribution,
    "A quantile model has no intervals and no CDF. Leave that out, or fit with method='auto'.",
)
ALL_BANDS = Ability(
    lambda state: state.abilities.has_tail and not state.retired_as,
    "This model has intervals for extremiles only. For others, fit again with method='auto'.",
)
PAIRED_DRAWS = Ability(
    ALL_BANDS.holds_for, "This model cannot compare. Fit again with method='auto' and effects=."
)
CURVES = Ability(
    lambda state: bool(state.layout.grid),
    "This model has no curves, and so nothing to complete or transform.",
)
PREDICTORS = Ability(
    lambda state: not state.is_climatology,
    "A climatology has no predictors, and so no derivative.",
    TypeError,
)


class Query(NamedTuple):
    """A query declares one question about some new curves."""

    # From an estimator, a fit, new curves and the operands, to (set, response, query, *sizes).
    evaluate: Callable[..., Floats]
    sizes: dict[str, int]  # The dims that each answer has.
    label: Callable[[xr.Variable], Any]  # From those values to what the user gets.
    needs: tuple[Ability, ...] = ()
    operands: Mapping[str, Operand] = {}  # Further arrays, with a value for each answer.
    levels: Mapping[str, Levels] = {}  # By their argument's name. The samples must support them.
    checks: tuple[Check, ...] = ()
    by_labels: Finding | None = None  # What is known without any values.
    baseline: Request | None = None  # Other new curves, which `evaluate` gets under that name.
    needs_training_curves: bool = True  # Without them, it is answered from a model's outline.
    refits: int = 0  # Its cost, in fits. With any, it may get one set of curves at a time.

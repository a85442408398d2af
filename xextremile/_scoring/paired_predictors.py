"""This module gives each of two models its own predictors, out of the new data of both."""

from typing import Any, NamedTuple

import xarray as xr

from .._align.dim_roles import Input
from .._fit.fitted_state import State
from .shared_samples import are_same_numbers, order_samples

_CURE = (
    "Pass a Dataset with a variable for each. If they have the same name, fit each model on a "
    'Dataset that names it, as in curves.to_dataset(name="anomaly").'
)


class _Trained(NamedTuple):
    """This is one predictor of a model, as it was in training."""

    entry: Input
    values: xr.DataArray

    @property
    def description(self) -> str:
        """Return its long name, which is its name if it had none."""
        return str(self.values.attrs["long_name"])


def _list_predictors(state: State) -> list[_Trained]:
    if state.is_climatology:
        return []
    return [_Trained(entry, state.dataset[entry.variable]) for entry in state.layout.given]


def _are_one_quantity(first: _Trained, second: _Trained) -> bool:
    """Say whether two predictors had the same values wherever their grids overlap."""
    if set(first.values.dims) != set(second.values.dims):
        return False
    try:
        ours, theirs = xr.align(first.values, second.values, join="inner", copy=False)
    except ValueError:  # Grids of two sizes that have no labels cannot be compared.
        return first.description == second.description
    if not ours.size:
        return first.description == second.description
    if ours.chunks and theirs.chunks and ours.data.name == theirs.data.name:
        return True
    is_missing = ours.variable.isnull() | theirs.variable.isnull()
    return bool((are_same_numbers(ours.variable, theirs.variable) | is_missing).all())


def _find_variable(new: xr.Dataset, wanted: _Trained, others: list[_Trained]) -> str:
    """Return the name in `new` of a predictor. One that was a DataArray is known by its looks."""
    if wanted.entry.name is not None:
        return wanted.entry.name
    for other in others:
        if other.entry.name is not None and _are_one_quantity(wanted, other):
            return other.entry.name
    names = [
        str(name)
        for name, array in new.items()
        if wanted.description in (name, array.attrs.get("long_name"))
    ]
    if wanted.description in names:
        return wanted.description
    if len(names) != 1:
        raise ValueError(
            f"Cannot tell which of {list(new)} is the predictor {wanted.description!r} of one "
            f"model. Give that variable the name {wanted.description!r}."
        )
    return names[0]


def _refuse_mixed(first: _Trained, second: _Trained, source: str) -> None:
    if not _are_one_quantity(first, second):
        raise ValueError(
            f"The two models were trained on different predictors, {first.description!r} and "
            f"{second.description!r}, and {source} cannot be both. {_CURE}"
        )


def _take_variables(new: xr.Dataset, state: State, names: list[str]) -> Any:
    """Return what a model takes. It picks from a Dataset by itself, if it was fitted on one."""
    if state.layout.is_dataset or names[0] not in new:
        return new
    return new[names[0]]


def split_predictors(state: State, rival: State, new: Any) -> tuple[Any, Any]:
    """Return the new predictors of each model. The rival must be at the cells of `state`.

    One array serves both only if they were trained on the same values of it. To see that, lazy
    training predictors are read, unless they are the very same array.
    """
    ours = _list_predictors(state)
    theirs = _list_predictors(order_samples(rival, state))
    if not isinstance(new, xr.Dataset):
        if isinstance(new, xr.DataArray) and len(ours) == len(theirs) == 1:
            _refuse_mixed(ours[0], theirs[0], "one DataArray")
        return new, new
    our_names = [_find_variable(new, each, theirs) for each in ours]
    their_names = [_find_variable(new, each, ours) for each in theirs]
    for name, predictor in zip(our_names, ours, strict=True):
        if name in their_names:
            _refuse_mixed(predictor, theirs[their_names.index(name)], f"the variable {name!r}")
    return _take_variables(new, state, our_names), _take_variables(new, rival, their_names)

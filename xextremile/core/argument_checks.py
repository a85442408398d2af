"""These functions check single arguments.

Each returns the value in its plain form, or says what is wrong.
"""

import math
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

Bounds: TypeAlias = tuple[float | None, float | None]


class LaterReleaseError(ValueError):
    """A file holds something that this release does not know."""

    def __str__(self) -> str:
        return (
            f"It has {self.args[0]}, which this release does not know. Upgrade xextremile, if a "
            "later release saved it. A model that was edited cannot be opened."
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _plain(value: Any) -> Any:
    """Return a NumPy scalar or an array without dims, such as a fit's diagnostic, as a Python
    value.
    """
    return np.asarray(value).item() if getattr(value, "shape", None) == () else value


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def whole_number(name: str, value: Any, least: int) -> int:
    value = _plain(value)
    if not (_is_number(value) and value >= least and float(value).is_integer()):
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    value = _plain(value)
    if not (_is_number(value) and 0 < value < math.inf):
        raise ValueError(f"{name} must be a positive, finite number; got {value!r}.")
    return float(value)


def not_negative(name: str, value: Any) -> float:
    value = _plain(value)
    if not (_is_number(value) and 0 <= value < math.inf):
        raise ValueError(f"{name} must be 0 or a positive, finite number; got {value!r}.")
    return float(value)


def open_share(name: str, value: Any) -> float:
    value = _plain(value)
    if not (_is_number(value) and 0 < value < 1):
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.9; got {value!r}.")
    return float(value)


def share(name: str, value: Any) -> float:
    value = _plain(value)
    if not (_is_number(value) and 0 <= value <= 1):
        raise ValueError(f"{name} must be a share from 0 to 1 (0.1 for 10%); got {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(_plain(value), bool):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def bounds(name: str, value: Any) -> Bounds:
    ends = [_plain(end) for end in value] if isinstance(value, tuple | list | np.ndarray) else []
    if len(ends) == 2 and all(end is None or _is_number(end) for end in ends):
        lower = -math.inf if ends[0] is None else float(ends[0])
        upper = math.inf if ends[1] is None else float(ends[1])
        if lower < upper:
            return (None if math.isinf(lower) else lower), (None if math.isinf(upper) else upper)
    raise ValueError(
        "bounds must be (lower, upper), each a number or None and the lower one less, such as "
        f"(0, None); got {value!r}."
    )


def count_or_share(name: str, value: Any) -> int | float:
    value = _plain(value)
    if _is_number(value) and isinstance(value, Integral) and int(value) >= 1:
        return int(value)
    if _is_number(value) and 0 < value < 1:
        return float(value)
    raise ValueError(
        "n_components must be a count such as 3, or a share of variance below 1 such as 0.95; "
        f"got {value!r}."
    )


def effects(name: str, value: Any) -> tuple[tuple[str, str], ...]:
    """Return pairs of a covariate's name and the kind of its effect."""
    try:
        pairs = tuple((str(key), kind) for key, kind in dict(value or {}).items())
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a dict such as {{'warming': 'shift'}}; got {value!r}."
        ) from None
    kinds = {one_of(f"The effect of {key!r}", kind, ("shift", "scale")) for key, kind in pairs}
    if len(kinds) > 1:
        raise ValueError(f"All {name} of a fit are of one kind. Use 'shift' for all, or 'scale'.")
    return pairs


def names(name: str, value: Any) -> tuple[str, ...]:
    """Return one name, several or None, as a tuple."""
    if value is None:
        return ()
    return tuple(dict.fromkeys(value)) if isinstance(value, list | tuple) else (str(value),)

"""A fit is a list of stages, each of which can be shared out, and the fields that they find."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Arrays
from .fit_context import Fit


class Field(NamedTuple):
    """An array that a model keeps for each cell."""

    long_name: str
    axes: tuple[str, ...] = ()  # "sample" comes first if it is there.
    dtype: type = np.float64
    per_set: bool = False  # It depends on the curves alone, and in a Fit has no response axis.
    is_diagnostic: bool = False  # Users see it in `model.diagnostics`.
    power_of_y: int = 0  # Its units are those of y to this power; with 0 it is given none.


class Part(NamedTuple):
    """One of several equal shares of a stage's work."""

    number: int = 0
    total: int = 1

    def share(self, size: int) -> slice:
        """Return this part's slice of `size` things."""
        return slice(size * self.number // self.total, size * (self.number + 1) // self.total)


class Stage(NamedTuple):
    """One step of a fit: `scan` each part, perhaps on different workers, then `merge` them."""

    scan: Callable[[Fit, Part], Any]
    merge: Callable[[Fit, list[Any]], Arrays]
    finds: tuple[str, ...]
    may_keep: tuple[str, ...] = ()  # Work that later stages reuse if it is there.

    def finish(self, fit: Fit, parts: list[Any]) -> Fit:
        """Merge what the parts gave, and add it to the fit."""
        found = self.merge(fit, parts)
        if found.keys() - self.may_keep != set(self.finds):
            raise RuntimeError(f"A stage declares {sorted(self.finds)} but found {sorted(found)}.")
        return fit.add_fields(found)


def whole_stage(find: Callable[[Fit], Arrays], finds: Iterable[str]) -> Stage:
    """Make a stage that cannot be shared out, so that its first part does it all."""
    return Stage(scan=partial(_run_in_first_part, find), merge=_first, finds=tuple(finds))


def _run_in_first_part(find: Callable[[Fit], Arrays], fit: Fit, part: Part) -> Arrays | None:
    return None if part.number else find(fit)


def _first(fit: Fit, parts: list[Arrays]) -> Arrays:
    return parts[0]


def advance(fit: Fit, stages: Iterable[Stage]) -> Fit:
    """Run the stages here, each in one part."""
    for stage in stages:
        fit = stage.finish(fit, [stage.scan(fit, Part())])
    return fit

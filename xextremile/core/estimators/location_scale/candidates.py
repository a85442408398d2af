"""What a candidate is, and how a saved model names one.

A candidate is a frozen dataclass whose fields are its parameters. It may have several members,
such as one for each bandwidth; each member gets its own share in the average.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...arrays import Floats
from ...engine.fit_context import CurveBlock, Fit
from ...engine.fit_inputs import Settings


class Problem(NamedTuple):
    """What is to be smoothed. The arrays are (set, response, sample)."""

    fit: Fit
    target: Floats
    precision: Floats  # A weight for each sample.
    location: Floats | None = None  # When the target is the scale: the held-out mean.


class Place(NamedTuple):
    """Where a problem is to be estimated."""

    queries: CurveBlock
    location: Floats | None = (
        None  # When the target is the scale: the mean, (set, response, query).
    )


class Smoother(ABC):
    """A candidate that is fitted to one problem."""

    log_prior: Floats  # Broadcasts to (set, response, member). -inf rules a member out.
    n_components: Any = 0  # For the diagnostics: what each member draws on.
    n_neighbors: Any = 0

    @abstractmethod
    def values(self, place: Place) -> Floats:
        """Return (set, response, query, member) values, without the samples that a query leaves
        out.
        """

    @abstractmethod
    def slopes(self, place: Place, shares: Floats, of_location: Floats | None) -> Floats:
        """Return the gradient of the sum with these (set, response, member) shares.

        It is (set, response, query, point).

        The points are the scaled curves, then the covariates. `of_location` has the mean's slopes.
        """

    def variances(self, place: Place) -> Floats:
        """Return the variances of the values at new curves, in variances of the noise."""
        return np.zeros(self.values(place).shape)


class Candidate(ABC):
    """A family of fits.

    A subclass with a name, as `class Mine(Candidate, name="mine")`, can be saved.
    """

    name: ClassVar[str]
    _by_name: ClassVar[dict[str, type["Candidate"]]] = {}

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            cls.name = name
            Candidate._by_name[name] = cls

    @abstractmethod
    def members(self, settings: Settings) -> list[str]:
        """Return a label for each member."""

    @abstractmethod
    def smoother(self, problem: Problem) -> Smoother: ...

    def only_global(self) -> "Candidate | None":
        """Return it without the members whose cost grows with the square of the samples."""
        return self


class Smoothers(Smoother):
    """Some candidates fitted to one problem, with their members side by side."""

    def __init__(self, chosen: Sequence[Candidate], problem: Problem) -> None:
        sizes = {candidate: len(candidate.members(problem.fit.settings)) for candidate in chosen}
        self.sizes = [size for size in sizes.values() if size]
        self.each = [candidate.smoother(problem) for candidate, size in sizes.items() if size]
        self.cells = problem.target.shape[:2]
        self.log_prior = self.joined("log_prior")

    def joined(self, attribute: str) -> Floats:
        """Join one value for each member, as (set, response, member)."""
        found = np.empty((*self.cells, sum(self.sizes)))
        start = 0
        for smoother, size in zip(self.each, self.sizes, strict=True):
            found[..., start : start + size] = getattr(smoother, attribute)
            start += size
        return found

    def values(self, place: Place) -> Floats:
        return np.concatenate([smoother.values(place) for smoother in self.each], axis=-1)

    def variances(self, place: Place) -> Floats:
        return np.concatenate([smoother.variances(place) for smoother in self.each], axis=-1)

    def slopes(self, place: Place, shares: Floats, of_location: Floats | None = None) -> Floats:
        pairs = zip(self.each, np.split(shares, np.cumsum(self.sizes)[:-1], axis=-1), strict=True)
        return np.sum(
            [smoother.slopes(place, of_smoother, of_location) for smoother, of_smoother in pairs],
            axis=0,
        )


def describe(candidate: Any) -> dict[str, Any]:
    """Describe candidates as JSON, for a saved model."""
    return {"name": candidate.name, "parameters": dataclasses.asdict(candidate)}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def restore(description: dict[str, Any]) -> Candidate:
    """Rebuild saved candidates. Only known ones can be named, so a file runs no code of its own."""
    parameters = {key: _frozen(value) for key, value in description["parameters"].items()}
    return Candidate._by_name[description["name"]](**parameters)


def labels(candidates: Sequence[Candidate], settings: Settings) -> list[str]:
    found = [f"{c.name}: {member}" for c in candidates for member in c.members(settings)]
    if len(set(found)) < len(found):
        raise ValueError("Two candidates have the same name and members. Make their labels differ.")
    return found

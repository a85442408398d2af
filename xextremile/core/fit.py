"""A fit in progress, and the pieces from which an estimator is built."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .arrays import Arrays, Floats, Ints, divide
from .batches import Batch, Settings
from .options import Options


@dataclass(frozen=True)
class Fit:
    """A batch and what has been found about it so far."""

    batch: Batch
    settings: Settings
    found: Arrays = field(default_factory=dict)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.found[name]

    def adding(self, found: Arrays) -> "Fit":
        return Fit(self.batch, self.settings, self.found | found)

    @property
    def options(self) -> Options:
        return self.settings.options

    @cached_property
    def inverse_sd(self) -> Floats:
        """One over each component's standard deviation, as (set, 1, component)."""
        return divide(1.0, np.sqrt(self["eigenvalues"]))[:, None]

    def design_of(self, scores: Floats) -> Floats:
        """The terms of a linear fit: a one, then the scores in standard deviations."""
        return np.concatenate([np.ones((*scores.shape[:2], 1)), scores * self.inverse_sd], axis=-1)

    @cached_property
    def design(self) -> Floats:
        return self.design_of(self["scores"])


@dataclass(frozen=True)
class Queries:
    """Curves at which to estimate."""

    measure: Callable[[], Floats]  # Called only if an estimator needs distances.
    design: Floats  # (set, query, term)
    own: Ints  # (set, query): the training curve to leave out, or -1

    @cached_property
    def squared(self) -> Floats:
        """(set, query, sample): squared distances to the training curves."""
        return self.measure()

    @property
    def are_training(self) -> bool:
        return bool((self.own >= 0).all())


class Part(NamedTuple):
    """One of several equal shares of a stage's work."""

    number: int = 0
    total: int = 1

    def of(self, size: int) -> slice:
        return slice(size * self.number // self.total, size * (self.number + 1) // self.total)


class Stage(NamedTuple):
    """One step of a fit: `scan` each part, perhaps on different workers, then `merge` them."""

    scan: Callable[[Fit, Part], Any]
    merge: Callable[[Fit, list[Any]], Arrays]


def advance(fit: Fit, stages: list[Stage]) -> Fit:
    """Run the stages here, each in one part."""
    for stage in stages:
        fit = fit.adding(stage.merge(fit, [stage.scan(fit, Part())]))
    return fit


class Field(NamedTuple):
    """An array that a model keeps for each cell."""

    long_name: str
    axes: tuple[str, ...] = ()  # "sample" comes first if it is there.
    dtype: type = np.float64
    per_set: bool = False  # It depends on the curves alone, and in a Fit has no response axis.


class Estimator(Protocol):
    """What a module offers in order to be run on cells. Its values are in standard units of y."""

    FIELDS: Mapping[str, Field]
    AXES: Mapping[str, Callable[[Settings], int]]  # The sizes of the fields' own axes.

    def stages(self, options: Options) -> list[Stage]:
        """The tuning, which finds the fields."""

    def predict(self, fit: Fit, queries: Queries, levels: tuple[float, ...]) -> Floats:
        """(set, response, query, level)"""

    def slopes(self, fit: Fit, queries: Queries, levels: tuple[float, ...]) -> Floats:
        """(set, response, query, level, component), per standard deviation of each score"""

    def distribution(self, fit: Fit, queries: Queries) -> tuple[Floats, Floats]:
        """Ascending values and the CDF at them, to broadcast to (set, response, query, sample)"""


CHOICES = {
    "n_neighbors": Field("number of neighbours (k)", dtype=np.int32),
    "n_components": Field("number of components (K)", dtype=np.int32),
    "cv_error": Field("leave-one-out mean squared error of the mean"),
    "cdf_bandwidth": Field("bandwidth of the conditional CDF", ("sample",)),
}

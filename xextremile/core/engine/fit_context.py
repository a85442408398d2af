"""What an estimator is handed: a fit in progress, and the curves at which to estimate."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..arrays import Arrays, Floats, Ints, divide
from ..options import Options
from .batches import Batch
from .fit_inputs import Donors, Settings

Kept = TypeVar("Kept")


class Memo(dict[Hashable, Any]):
    """A cache of work that is costly to repeat. It is never saved, nor sent to another worker."""

    def keep(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """Return what is cached under this key, and make it first if it is not."""
        if key not in self:
            self[key] = make()
        return self[key]

    def __reduce__(self) -> Any:
        return Memo, ()


class Cell(NamedTuple):
    """The place of one cell in a batch."""

    set: int
    response: int

    @property
    def slices(self) -> tuple[slice, slice]:
        """The index that picks this cell from (set, response, ...) values, and keeps both axes."""
        return slice(self.set, self.set + 1), slice(self.response, self.response + 1)


@dataclass(frozen=True)
class Fit:
    """A batch and what has been found about it so far."""

    batch: Batch
    settings: Settings
    found: Arrays = field(default_factory=dict)
    memo: Memo = field(default_factory=Memo)  # Of things that depend on the batch alone.
    donors: Donors | None = None

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.found[name]

    def add_fields(self, found: Arrays) -> "Fit":
        """Return a copy that also holds these fields."""
        return replace(self, found=self.found | found)

    def select_sets(self, sets: Ints) -> "Fit":
        """Return the fit of some of the sets, which are in ascending order."""
        if len(sets) == len(self.batch.sets):
            return self
        found = {name: values[sets] for name, values in self.found.items()}
        donors = None if self.donors is None else self.donors.select_cells(sets)
        return Fit(self.batch.select_sets(sets), self.settings, found, donors=donors)

    @cached_property
    def when_finished(self) -> Memo:
        """A cache for work that depends on the fields, which a copy with more fields does
        not get.
        """
        return Memo()

    @property
    def options(self) -> Options:
        return self.settings.options

    @property
    def n_covariates(self) -> int:
        return self.batch.covariates.shape[2]

    @property
    def norms(self) -> Floats:
        """The squared norms of the training curves, as (set, sample)."""
        return self["outline_norm"] if "outline_norm" in self.found else self.batch.norms

    @cached_property
    def inverse_sd(self) -> Floats:
        """One over each component's standard deviation, as (set, 1, component)."""
        return divide(1.0, np.sqrt(self["eigenvalues"]))[:, None]

    def build_design(self, scores: Floats, covariates: Floats) -> Floats:
        """Return the terms of a linear fit: a one, the whitened covariates, the standardised
        scores.
        """
        ones = np.ones((*scores.shape[:2], 1))
        terms = ones, covariates @ self.batch.whitening, scores * self.inverse_sd
        return np.concatenate(terms, axis=-1)

    @property
    def design(self) -> Floats:
        return self.memo.keep(
            "design", lambda: self.build_design(self["scores"], self.batch.covariates)
        )

    @property
    def bounds(self) -> Floats:
        """The lower and the upper bound of y in its own units, as (set, response, 2)."""
        return np.stack([self["lower_bound"], self["upper_bound"]], axis=-1)

    @property
    def standard_bounds(self) -> Floats:
        return self.batch.standardised(self.bounds[:, :, None])[:, :, 0]

    @property
    def bounds_for_atoms(self) -> Floats:
        """The bounds in standard units, but none for a constant response, which would sit
        on both.
        """
        return np.where(self.batch.y_scale > 0, self.standard_bounds, np.nan)


@dataclass(frozen=True)
class CurveBlock:
    """Curves at which to estimate, scaled like the batch's. All arrays lead with (set, query)."""

    curves: Floats
    covariates: Floats
    make_design: Callable[[], Floats]  # Called only if an estimator needs scores.
    own: Ints  # The training sample that each query is, or -1.
    list_left_out: Callable[[], Ints]  # Called only if an estimator needs `left_out`.
    measure: Callable[[], Floats]  # Called only if an estimator needs distances.
    variances: Floats | None = None  # As in `NewCurves`.
    time_of_year: Floats | None = None
    network: Floats | None = None
    lasting: Memo = field(default_factory=Memo)  # For small results, which outlive the block.
    memo: Memo = field(default_factory=Memo)

    @cached_property
    def design(self) -> Floats:
        return self.make_design()

    @cached_property
    def left_out(self) -> Ints:
        """The training samples that each query must not use, its own first, padded with -1."""
        return self.list_left_out()

    @property
    def count(self) -> int:
        return self.own.shape[1]

    @cached_property
    def are_training(self) -> bool:
        return bool((self.own >= 0).all())

    @cached_property
    def squared(self) -> Floats:
        """Squared distances to the training curves, by `out_of_reach`, as (set, query, sample)."""
        return self.out_of_reach(self.measure())

    def out_of_reach(self, squared: Floats) -> Floats:
        """Make the distances infinite to the samples that are left out with the query's own.

        Its own stays at zero: the paper counts it among the neighbours, and in the CDF.
        """
        if self.left_out.shape[2] == 1:
            return squared
        squared = squared.copy()
        others = self.left_out[..., 1:]
        listed = np.nonzero(others >= 0)
        sets, queries, _ = listed
        squared[sets, queries, others[listed]] = np.inf
        return squared

    def pick_own_samples(self, values: Floats) -> Floats:
        """Pick the entries of training queries from (set, response, sample, ...) values."""
        own = self.own.reshape(len(self.own), 1, self.count, *[1] * (values.ndim - 3))
        return np.take_along_axis(values, own, axis=2)

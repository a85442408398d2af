"""The predictors of a fit, laid side by side as the points of one long vector."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Ints
from .grid import Axis, Grid


@dataclass(frozen=True)
class Predictor:
    """A curve or field on its grid, or a covariate. A category has one point for each value."""

    grid: Grid
    is_curve: bool = True
    n_categories: int = 0
    is_spread: bool = False  # Of an ensemble. It may inform the scale, and never the mean.
    # The curve covers the time after the issue, so its start is the present.
    is_ahead: bool = False

    @classmethod
    def covariate(cls, n_categories: int = 0, is_spread: bool = False) -> "Predictor":
        size = max(n_categories, 1)
        axis = Axis(np.arange(float(size)), widths=np.ones(size), has_order=False)
        return cls(Grid((axis,)), is_curve=False, n_categories=n_categories, is_spread=is_spread)

    @property
    def is_number(self) -> bool:
        """Whether it is a covariate whose size may move the mean."""
        return not (self.is_curve or self.n_categories or self.is_spread)

    def points(self, values: Any) -> Any:
        """Turn (set, sample, point) values into points.

        A category's code becomes its indicators.
        """
        if not self.n_categories:
            return values
        return np.where(np.isnan(values), np.nan, values == np.arange(self.n_categories))


@dataclass(frozen=True)
class Features:
    """All the predictors of a fit. The curves come first, and then the covariates."""

    predictors: tuple[Predictor, ...]

    @cached_property
    def columns(self) -> list[slice]:
        """Each predictor's points."""
        edges = [0, *accumulate(predictor.grid.size for predictor in self.predictors)]
        return list(map(slice, edges[:-1], edges[1:]))

    @property
    def size(self) -> int:
        return self.columns[-1].stop

    @cached_property
    def n_curve_points(self) -> int:
        return sum(predictor.grid.size for predictor in self.predictors if predictor.is_curve)

    @property
    def n_covariate_points(self) -> int:
        return self.size - self.n_curve_points

    @cached_property
    def is_in_the_mean(self) -> Flags:
        """Whether the mean may use each point of the covariates."""
        covariates = (p for p in self.predictors if not p.is_curve)
        return np.array(
            [not p.is_spread for p in covariates for _ in range(p.grid.size)], dtype=bool
        )

    @cached_property
    def covariate_owners(self) -> Ints:
        """For each point of the covariates, the number of its predictor."""
        sizes = [predictor.grid.size for predictor in self.predictors]
        return np.repeat(np.arange(len(sizes)), sizes)[self.n_curve_points :]

    @property
    def curves(self) -> range:
        """The numbers of the predictors that are curves."""
        return range(sum(predictor.is_curve for predictor in self.predictors))

    @property
    def is_one_curve(self) -> bool:
        return len(self.predictors) == 1 and self.predictors[0].is_curve

    @cached_property
    def _grids(self) -> list[tuple[Grid, slice]]:
        return [(p.grid, columns) for p, columns in zip(self.predictors, self.columns, strict=True)]

    def join(self, values: Sequence[Any]) -> Any:
        """Join the predictors' values into one (set, sample, point) array."""
        parts = [p.points(part) for p, part in zip(self.predictors, values, strict=True)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def fillable(self, missing: Flags, present: Flags, max_missing: float) -> Flags:
        """Flag the samples that have enough of every predictor."""
        each = [grid.fillable(missing[:, i], present[i], max_missing) for grid, i in self._grids]
        return np.logical_and.reduce(each)

    def fill(self, points: Floats, present: Flags) -> Floats:
        """Interpolate the gaps in each predictor. They are never filled from another one."""
        return np.hstack(
            [grid.fill(points[:, columns], present[columns]) for grid, columns in self._grids]
        )

"""Candidates that are least squares on the first few of some terms, locally and globally."""

import functools
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints, divide
from ...compiled.lanes import WIDTH, deal_into_lanes
from ...compiled.smoothers import candidate_fits
from ...engine import fpca
from ...engine.fit_context import Fit
from ...engine.fit_inputs import Settings
from ...options import KERNELS
from . import neighborhoods
from .candidates import Candidate, Place, Problem, Smoother
from .neighborhoods import Ladder

_CONSTANT = 1e-9  # A term whose spread is under this share of its size is only rounding.
_STEP = 2.0**-10  # For central differences, which are exact for linear and quadratic terms.
# A linear fit of the scale can fall below zero. It is held above this share of the local mean at
# the same bandwidth, and above this share of the overall mean.
_FLOOR_OF_LOCAL_MEAN = 0.4
_FLOOR = 0.05
_NO_SHARES = np.empty((0,) * 5)


class Ingredients(NamedTuple):
    """What terms are made of. Each is (set, response or 1, curve, any)."""

    covariates: Floats  # Whitened.
    scores: Floats  # In standard deviations; zero for components that are not to be used.
    location: Floats  # The fitted mean, if the target is the scale.
    extras: Floats  # The candidate's own projections of the predictors.


@dataclass(frozen=True)
class NestedFits(Candidate):
    """A candidate whose members are the leading subsets of its terms, at each rung of a ladder."""

    @property
    @abstractmethod
    def ladder(self) -> Ladder: ...

    @abstractmethod
    def terms(self, fit: Fit, at: Ingredients) -> Floats:
        """Return the terms without the constant, as (set, response or 1, curve, term)."""

    @abstractmethod
    def components(self, settings: Settings) -> Ints:
        """For each leading subset, from the empty one on, the components that it draws on."""

    @abstractmethod
    def log_prior(self, size: Any) -> Any:
        """Return the (subset, rung) log priors, given the (subset, 1) numbers of terms."""

    @abstractmethod
    def penalties(self) -> Floats:
        """Return the ridge at each rung, in units of one observation."""

    def projection(self, fit: Fit) -> Floats | None:
        """Return the (set, point, extra) matrix from curves and covariates
        to `Ingredients.extras`.
        """
        return None

    def members(self, settings: Settings) -> list[str]:
        return list(_labels(len(self.components(settings)), self.ladder))

    def smoother(self, problem: Problem) -> Smoother:
        return _NestedSmoother(self, problem)


@functools.lru_cache(maxsize=256)  # Every stage of every batch counts them.
def _labels(n_subsets: int, ladder: Ladder) -> tuple[str, ...]:
    return tuple(f"{size} terms, {rung}" for size in range(n_subsets) for rung in ladder.rungs)


def only(allowed: Any) -> Floats:
    """Return a log prior that rules out the rest."""
    return np.where(allowed, 0.0, -np.inf)


class _NestedSmoother(Smoother):
    def __init__(self, candidate: NestedFits, problem: Problem) -> None:
        fit = problem.fit
        batch = problem.fit.batch
        self.candidate = candidate
        self.problem = problem
        self.fit = fit
        self.is_scale = problem.location is not None
        # Every fit of the mean has the constant and all the covariates.
        self.n_fixed = 1 if self.is_scale else 1 + fit.n_covariates
        self.projection = candidate.projection(fit)

        design = self._design(self._ingredients(fit.design, batch, problem.location))
        index = np.arange(design.shape[3])
        spread = _standard_deviations(design)
        spread[..., 0] = 1
        usable = (spread > _CONSTANT * np.abs(design[:, :, :1])) & (index <= batch.n // 2)
        self.scaling = divide(1.0, spread * usable)  # To unit variance; an unusable term to zero.
        self.design = design * self.scaling
        self.n_terms = np.maximum(1 + np.max(index * usable, axis=(1, 2, 3)), self.n_fixed)

        usable[..., : self.n_fixed] = True
        usable = usable[..., self.n_fixed - 1 :]
        log_prior = candidate.log_prior(np.arange(usable.shape[3])[:, None]) + only(usable).mT
        self.log_prior = _flatten(log_prior)
        counts = neighborhoods.neighbor_counts(candidate.ladder, batch.n)
        self.n_components = candidate.components(fit.settings).repeat(len(counts))
        self.n_neighbors = np.tile(counts, usable.shape[3])

    def _ingredients(self, design: Floats, source: Any, location: Floats | None) -> Ingredients:
        nothing = design[:, None, :, :0]
        extras = nothing
        if self.projection is not None:
            points = np.concatenate([source.curves, source.covariates], axis=-1)
            extras = (points @ self.projection)[:, None]
        return Ingredients(
            covariates=design[:, None, :, 1 : 1 + self.fit.n_covariates],
            scores=fpca.usable_scores(self.fit, design)[:, None],
            location=nothing if location is None else location[..., None],
            extras=extras,
        )

    def _locate(self, place: Place) -> Ingredients:
        return self._ingredients(place.queries.design, place.queries, place.location)

    def _design(self, at: Ingredients) -> Floats:
        terms = self.candidate.terms(self.fit, at)
        cells = self.problem.target.shape[:2]
        n_curves = terms.shape[2]
        design = np.ones((*cells, n_curves, self.n_fixed + terms.shape[3]))
        design[..., 1 : self.n_fixed] = at.covariates[..., : self.n_fixed - 1]
        design[..., self.n_fixed :] = terms
        return design

    def _design_at(self, place: Place) -> Floats:
        own = place.queries.own
        is_all_in_order = (
            own.shape[1] == self.fit.batch.n and (own == np.arange(own.shape[1])).all()
        )
        return self.design if is_all_in_order else self._design(self._locate(place)) * self.scaling

    def _fits(self, place: Place, output: int, shares: Floats | None = None) -> Floats:
        """Return one of the kernel's outputs, as (set, response, query, last term, rung)."""
        queries = place.queries
        ladder = self.candidate.ladder
        squared = np.empty((*queries.own.shape, 0))
        if ladder.n_local:
            squared = neighborhoods.squared_distances(self.fit, queries, ladder)
        radii = queries.memo.keep(
            ladder, lambda: neighborhoods.unbounded(self.fit, queries, ladder)
        )
        query_design = self._design_at(place)
        results = []
        for rungs, used in deal_into_lanes(radii.shape[2]):
            found = candidate_fits(
                squared,
                queries.left_out,
                radii[..., rungs],
                query_design,
                self.design,
                self.n_terms,
                self.problem.target,
                self.problem.precision,
                self.candidate.penalties()[None, rungs],
                KERNELS.index(self.fit.options.kernel),
                _NO_SHARES if shares is None else shares[..., rungs] * (np.arange(WIDTH) < used),
                output == _VARIANCES,
            )
            results.append(found[output][..., :used])
        return results[0] if len(results) == 1 else np.concatenate(results, axis=-1)

    def _split_by_subset(self, place: Place, output: int) -> Floats:
        return self._fits(place, output)[..., self.n_fixed - 1 :, :]

    def values(self, place: Place) -> Floats:
        values = self._split_by_subset(place, _VALUES)
        return _flatten(np.maximum(values, _floor(values)) if self.is_scale else values)

    def variances(self, place: Place) -> Floats:
        return _flatten(self._split_by_subset(place, _VARIANCES))

    def slopes(self, place: Place, shares: Floats, of_location: Floats | None) -> Floats:
        n_rungs = self.candidate.ladder.n_local + 1
        by_subset = shares.reshape(*shares.shape[:2], 1, -1, n_rungs)
        by_term = np.zeros((*shares.shape[:2], place.queries.count, self.design.shape[3], n_rungs))
        by_term[..., self.n_fixed - 1 :, :] = by_subset
        if self.is_scale:
            values = self._split_by_subset(place, _VALUES)
            by_term *= values > _floor(values)
        coefficients = self._fits(place, _COEFFICIENTS, by_term).sum(axis=-1) * self.scaling
        along = self._ingredient_slopes(self._locate(place), coefficients)
        slopes = fpca.expand_slopes(self.fit, np.concatenate([along.covariates, along.scores], -1))
        if of_location is not None:
            slopes += along.location * of_location
        if self.projection is not None:
            slopes += along.extras @ self.projection.mT[:, None]
        return slopes

    def _ingredient_slopes(self, at: Ingredients, coefficients: Floats) -> Ingredients:
        found = []
        for name, values in at._asdict().items():
            slopes = np.zeros((*coefficients.shape[:3], values.shape[3]))
            for k, move in enumerate(_STEP * np.eye(values.shape[3])):
                ahead = self._design(at._replace(**{name: values + move}))
                behind = self._design(at._replace(**{name: values - move}))
                slopes[..., k] = np.vecdot(coefficients, ahead - behind) / (2 * _STEP)
            found.append(slopes)
        return Ingredients(*found)


_VALUES, _COEFFICIENTS, _VARIANCES = range(3)


def _standard_deviations(design: Floats) -> Floats:
    """Return them over the samples, from products, since `std` is slow along an inner axis."""
    average = np.full((1, design.shape[2]), 1 / design.shape[2])
    return np.sqrt(average @ np.square(design - average @ design))


def _floor(scales: Floats) -> Floats:
    return np.maximum(_FLOOR_OF_LOCAL_MEAN * scales[..., :1, :], _FLOOR)


def _flatten(by_subset: Floats) -> Floats:
    return by_subset.reshape(*by_subset.shape[:-2], by_subset.shape[-2] * by_subset.shape[-1])

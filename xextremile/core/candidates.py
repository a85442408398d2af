"""The smoothers that the location-scale method averages.

A family is a list of terms and a way to measure distance. Its candidates are every leading subset
of those terms, each fitted at seven bandwidths and globally. A candidate's log prior favours the
simple ones, which matters when the data cannot tell candidates apart.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, Ints, divide
from .compiled.lanes import WIDTH
from .compiled.smoothers import candidate_fits
from .fit import Fit, Queries
from .neighborhoods import (
    BY_SCORES,
    FOR_LOCATION,
    FOR_SCALE,
    GLOBAL,
    squared_distances,
    unbounded,
    usable_scores,
)
from .options import KERNELS

_QUADRATIC_RANGE = 3.0  # In standard deviations. Beyond it a fit goes on as a straight line.
_NO_SHARES = np.empty((0,) * 5)


class Point(NamedTuple):
    """What terms are made of. Both arrays lead with (set, response, curve)."""

    scores: Floats  # In standard deviations; zero for components that are not to be used.
    location: Floats  # The fitted mean.


class Family(NamedTuple):
    terms: Callable[[Fit, Point], Floats]  # Without the constant.
    components: Callable[[int], Ints]  # For K scores: how many each leading subset draws on.
    ladder: int | None  # Its bandwidths; None for global fits only.
    ridge: Floats  # For each lane, in units of one observation.
    log_prior: Callable[[Any], Any]  # From the number of terms, shaped (term, 1), to lanes.


def _leading(point: Point, count: int) -> Floats:
    z = point.scores[..., :count]
    return np.concatenate([z, np.zeros((*z.shape[:-1], count - z.shape[-1]))], axis=-1)


def _quadratic(fit: Fit, point: Point) -> Floats:
    z = _leading(point, 3)
    a, b, c = np.moveaxis(z.clip(-_QUADRATIC_RANGE, _QUADRATIC_RANGE), -1, 0)
    return np.stack([z[..., 0], a * a, z[..., 1], b * b, a * b, z[..., 2], c * c, a * c, b * c], -1)


def _size(fit: Fit, point: Point) -> Floats:
    return np.sqrt(point.scores**2 @ fit["eigenvalues"][:, None, :, None])


def _only(allowed: Any) -> Floats:
    return np.where(allowed, 0.0, -np.inf)


LINEAR = Family(
    lambda fit, point: point.scores,
    lambda n_scores: np.arange(1 + n_scores),
    FOR_LOCATION,
    0.1 * ~GLOBAL,
    lambda size: 3.5 * GLOBAL - 0.4 * size,
)
LOCATION = (
    LINEAR,
    # Where one component holds nearly all variance, as in spectra, it alone decides which whole
    # curves are close. Distances between standardised scores let the others count.
    LINEAR._replace(ladder=BY_SCORES, log_prior=lambda size: _only(~GLOBAL) - 1 - 0.4 * size),
    Family(
        _quadratic,
        lambda n_scores: np.array([0, 1, 1, 2, 2, 2, 3, 3, 3, 3]),
        FOR_LOCATION,
        np.full(WIDTH, 0.3),
        lambda size: LINEAR.log_prior(size) - 0.2 + _only(size >= 2),
    ),
)
_ALONG_ONE_TERM = Family(
    lambda fit, point: point.location[..., None],
    lambda n_scores: np.array([0, n_scores]),
    None,
    np.full(WIDTH, 5.0),
    lambda size: 1 + _only(GLOBAL & (size == 1)),
)
SCALE = (
    Family(
        lambda fit, point: _leading(point, 2),
        lambda n_scores: np.arange(3),
        FOR_SCALE,
        np.full(WIDTH, 5.0),
        lambda size: GLOBAL * (1.0 + (size == 0)),
    ),
    _ALONG_ONE_TERM,
    _ALONG_ONE_TERM._replace(terms=_size),
)


def count(families: tuple[Family, ...], n_scores: int) -> int:
    return WIDTH * sum(len(family.components(n_scores)) for family in families)


def point_of(fit: Fit, design: Floats, location: Floats | None = None) -> Point:
    scores = usable_scores(fit, design)[:, None]
    return Point(scores, np.zeros(scores.shape[:3]) if location is None else location)


class _Design(NamedTuple):
    training: Floats  # (set, response, sample, term)
    scaling: Floats  # (set, response, 1, term): gives unit variance, or zero to an unusable term
    log_prior: Floats  # (set, response, term, lane)
    n_terms: Ints  # (set,)


class Smoother:
    """Some families' candidates, fitted to one target."""

    def __init__(
        self,
        fit: Fit,
        families: tuple[Family, ...],
        training: Point,
        target: Floats,
        precision: Floats,
    ) -> None:
        self.fit, self.families, self.training = fit, families, training
        self.target, self.precision = target, precision
        self.designs = [self._design(family) for family in families]

    def _terms(self, family: Family, point: Point) -> Floats:
        terms = family.terms(self.fit, point)
        design = np.ones((*self.target.shape[:2], terms.shape[2], 1 + terms.shape[3]))
        design[..., 1:] = terms
        return design

    def _design(self, family: Family) -> _Design:
        design = self._terms(family, self.training)
        size, spread = np.arange(design.shape[3]), design.std(axis=2, keepdims=True)
        spread[..., 0] = 1
        usable = (spread > 1e-9 * np.abs(design[:, :, :1])) & (size <= self.fit.batch.n // 2)
        scaling = divide(1.0, spread * usable)
        log_prior = family.log_prior(size[:, None]) + _only(usable).mT
        return _Design(design * scaling, scaling, log_prior, 1 + np.max(size * usable, (1, 2, 3)))

    @property
    def log_prior(self) -> Floats:
        """(set, response, candidate)"""
        return _flatten([design.log_prior for design in self.designs])

    def _fits(
        self, queries: Queries, radii: Floats, at: Point, shares: list[Floats]
    ) -> list[tuple[Floats, Floats]]:
        results = []
        for family, design, share in zip(self.families, self.designs, shares, strict=True):
            ladder = family.ladder
            results.append(
                candidate_fits(
                    squared_distances(self.fit, queries, ladder or FOR_LOCATION),
                    queries.own,
                    np.full_like(radii[:, :, 0], np.inf)
                    if ladder is None
                    else unbounded(radii[:, :, ladder]),
                    self._terms(family, at) * design.scaling,
                    design.training,
                    design.n_terms,
                    self.target,
                    self.precision,
                    family.ridge[None],
                    KERNELS.index(self.fit.options.kernel),
                    share,
                )
            )
        return results

    def values(self, queries: Queries, radii: Floats, at: Point) -> Floats:
        """Each candidate's value, as (set, response, query, candidate)."""
        fits = self._fits(queries, radii, at, [_NO_SHARES] * len(self.families))
        return _flatten([values for values, _ in fits])

    def gradient(
        self, queries: Queries, radii: Floats, at: Point, shares: Floats, along: Floats
    ) -> Floats:
        """The slopes of the average with these `shares`, as (set, response, query, component).

        `along` holds the slopes of the location, on which some terms depend.
        """
        edges = np.cumsum([design.training.shape[3] for design in self.designs])[:-1]
        shares = np.broadcast_to(shares, (*along.shape[:3], shares.shape[3]))
        by_family = np.split(shares.reshape(*shares.shape[:3], -1, WIDTH), edges, axis=3)
        fits = self._fits(queries, radii, at, by_family)
        gradient, step = np.zeros(along.shape), 2.0**-10
        for family, design, (_, by_lane) in zip(self.families, self.designs, fits, strict=True):
            coefficients = by_lane.sum(axis=-1) * design.scaling
            for k, move in enumerate(step * np.eye(along.shape[3])):
                # Central differences are exact for linear and quadratic terms.
                ahead = self._terms(family, Point(at.scores + move, at.location + along @ move))
                behind = self._terms(family, Point(at.scores - move, at.location - along @ move))
                gradient[..., k] += np.vecdot(coefficients, ahead - behind) / (2 * step)
        return gradient


def _flatten(by_family: list[Floats]) -> Floats:
    joined = np.concatenate(by_family, axis=-2)
    return joined.reshape(*joined.shape[:-2], joined.shape[-2] * WIDTH)

"""The smoothers that the location-scale method averages.

A family is a list of terms and a way to measure distance. Its candidates are every leading subset
of those terms, each fitted at seven bandwidths and globally. A candidate's log prior favours the
simple ones, which matters when the data cannot tell candidates apart.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from . import fpca
from .arrays import Floats, Ints, divide
from .compiled.lanes import WIDTH
from .compiled.smoothers import candidate_fits
from .compiled.weighting import square_distances
from .fit import Fit, Queries
from .options import KERNELS

_MOST_NEIGHBORS = 2000  # Bounds the cost per query; the global candidates still use every curve.
_QUADRATIC_RANGE = 3.0  # In standard deviations. Beyond it a fit goes on as a straight line.
_GLOBAL = np.arange(WIDTH) == WIDTH - 1
_NO_SHARES = np.empty((0,) * 5)


class Point(NamedTuple):
    """What terms are made of. Both arrays lead with (set, response, curve)."""

    scores: Floats  # In standard deviations; zero for components that are not to be used.
    location: Floats  # The fitted mean.


class Family(NamedTuple):
    terms: Callable[[Fit, Point], Floats]  # Without the constant.
    components: Callable[[int], Ints]  # For K scores: how many each leading subset draws on.
    metric: str | None  # "curves", "scores", or None for global fits only.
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
    "curves",
    0.1 * ~_GLOBAL,
    lambda size: 3.5 * _GLOBAL - 0.4 * size,
)
LOCATION = (
    LINEAR,
    # Where one component holds nearly all variance, as in spectra, it alone decides which whole
    # curves are close. Distances between standardised scores let the others count.
    LINEAR._replace(metric="scores", log_prior=lambda size: _only(~_GLOBAL) - 1 - 0.4 * size),
    Family(
        _quadratic,
        lambda n_scores: np.array([0, 1, 1, 2, 2, 2, 3, 3, 3, 3]),
        "curves",
        np.full(WIDTH, 0.3),
        lambda size: LINEAR.log_prior(size) - 0.2 + _only(size >= 2),
    ),
)
_ALONG_ONE_TERM = Family(
    lambda fit, point: point.location[..., None],
    lambda n_scores: np.array([0, n_scores]),
    None,
    np.full(WIDTH, 5.0),
    lambda size: 1 + _only(_GLOBAL & (size == 1)),
)
SCALE = (
    Family(
        lambda fit, point: _leading(point, 2),
        lambda n_scores: np.arange(3),
        "curves",
        np.full(WIDTH, 5.0),
        lambda size: _GLOBAL * (1.0 + (size == 0)),
    ),
    _ALONG_ONE_TERM,
    _ALONG_ONE_TERM._replace(terms=_size),
)


def count(families: tuple[Family, ...], n_scores: int) -> int:
    return WIDTH * sum(len(family.components(n_scores)) for family in families)


@functools.lru_cache(maxsize=256)
def neighbor_counts(smallest: float, n: int) -> Ints:
    """k for each lane, in geometric steps. The global lane counts all other curves."""
    most = min(n - 1, _MOST_NEIGHBORS)
    return np.append(np.geomspace(min(smallest, most), most, WIDTH - 1).round(), n - 1).astype(int)


def point_of(fit: Fit, design: Floats, location: Floats | None = None) -> Point:
    usable = np.arange(fit.settings.n_scores) < fpca.available_components(fit)[:, None]
    scores = (design[..., 1:] * usable[:, None])[:, None]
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
        counts: Ints,
    ) -> None:
        self.fit, self.families, self.training = fit, families, training
        self.target, self.precision, self.counts = target, precision, counts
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

    def _neighborhood(
        self, metric: str | None, queries: Queries, at: Point
    ) -> tuple[Floats, Ints, Floats]:
        """Squared distances, the nearest curves in any order, and each lane's squared radius."""
        squared, radii = queries.squared, np.full((*queries.own.shape, WIDTH), np.inf)
        if metric is None:
            return squared, np.empty((*queries.own.shape, 0), dtype=np.intp), radii
        if metric == "scores":
            a, b = at.scores[:, 0], self.training.scores[:, 0]
            squared = square_distances(a @ b.mT, np.vecdot(a, a), np.vecdot(b, b))
        if self.fit.batch.n > (reach := _MOST_NEIGHBORS + 1):
            nearest = np.argpartition(squared, reach - 1, axis=-1)[..., :reach]
            ranked = np.sort(np.take_along_axis(squared, nearest, axis=-1), axis=-1)
        else:
            nearest = np.broadcast_to(np.arange(self.fit.batch.n), squared.shape).copy()
            ranked = np.sort(squared, axis=-1)
        radii[..., :-1] = ranked[..., self.counts[:-1]]
        return squared, nearest, radii

    def _fits(
        self, queries: Queries, at: Point, shares: list[Floats]
    ) -> list[tuple[Floats, Floats]]:
        metrics = {family.metric for family in self.families}
        near = {metric: self._neighborhood(metric, queries, at) for metric in metrics}
        results = []
        for family, design, share in zip(self.families, self.designs, shares, strict=True):
            squared, nearest, radii = near[family.metric]
            results.append(
                candidate_fits(
                    squared,
                    nearest,
                    queries.own,
                    radii,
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

    def values(self, queries: Queries, at: Point) -> Floats:
        """Each candidate's value, as (set, response, query, candidate)."""
        fits = self._fits(queries, at, [_NO_SHARES] * len(self.families))
        return _flatten([values for values, _ in fits])

    def gradient(self, queries: Queries, at: Point, shares: Floats, along: Floats) -> Floats:
        """The slopes of the average with these `shares`, as (set, response, query, component).

        `along` holds the slopes of the location, on which some terms depend.
        """
        edges = np.cumsum([design.training.shape[3] for design in self.designs])[:-1]
        shares = np.broadcast_to(shares, (*along.shape[:3], shares.shape[3]))
        by_family = np.split(shares.reshape(*shares.shape[:3], -1, WIDTH), edges, axis=3)
        fits, gradient, step = self._fits(queries, at, by_family), np.zeros(along.shape), 2.0**-10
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

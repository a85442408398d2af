"""Conditional distributions of y. Arrays broadcast to (set, response, query, any)."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..arrays import Floats, Ints, divide
from ..options import Levels
from . import bounds
from .levels import distortion, draws

_ROUNDING = 1e-12  # Of a sum of probabilities.
_EPSILON = np.finfo(float).eps


class Distribution(Protocol):
    """The distribution of y at each of some queries."""

    def cdf(self, at: Floats) -> Floats:
        """Return P(Y <= at)."""

    def quantile(self, probabilities: Floats) -> Floats:
        """Return the least value at which the CDF reaches each probability."""

    def extremiles(self, levels: Levels) -> Floats: ...

    def clip_to(self, limits: Floats) -> Self:
        """Move what lies beyond the (set, response, 2) limits onto them."""

    def to_steps(self) -> "Steps":
        """Return it as a step function, for sums over the whole distribution such as scores."""


def _row_starts(values: Floats) -> Ints:
    """Return where each row starts in the flattened values, to avoid slow `take_along_axis`."""
    rows = values.shape[:-1]
    return values.shape[-1] * np.arange(math.prod(rows)).reshape(*rows, 1)


def _take(values: Floats, index: Ints) -> Floats:
    return values.take(index if values.ndim == 1 else _row_starts(values) + index)


def count_up_to(ascending: Floats, at: Floats) -> Ints:
    """Do `searchsorted(side="right")` in every row at once, which NumPy does not offer."""
    if ascending.ndim == 1:
        return np.searchsorted(ascending, at, side="right") * ~np.isnan(at)
    size = ascending.shape[-1]
    flat = ascending.ravel()
    before = _row_starts(ascending) - 1
    count = np.zeros(np.broadcast_shapes(before.shape, at.shape), dtype=np.intp)
    for step in 2 ** np.arange(size.bit_length())[::-1]:
        ahead = np.minimum(count + step, size)
        count = np.where(flat.take(before + ahead) <= at, ahead, count)
    return count


def never_crossing(extremiles: Floats, levels: Levels) -> Floats:
    """Keep extremiles from falling as tau rises, which only rounding could make them do."""
    for lower, higher in pairwise(np.argsort(levels)):
        np.maximum(extremiles[..., lower], extremiles[..., higher], out=extremiles[..., higher])
    return extremiles


class Steps(NamedTuple):
    """A distribution whose probability all lies on some values."""

    values: Floats  # Ascending.
    probabilities: Floats  # The CDF at them.

    def cdf(self, at: Floats) -> Floats:
        count = count_up_to(self.values, at)
        return np.where(count > 0, _take(self.probabilities, np.maximum(count - 1, 0)), 0)

    def quantile(self, probabilities: Floats) -> Floats:
        count = count_up_to(self.probabilities, probabilities - _ROUNDING)
        return _take(self.values, np.minimum(count, self.values.shape[-1] - 1))

    def extremiles(self, levels: Levels) -> Floats:
        gaps = np.diff(self.values)
        below = self.probabilities[..., :-1].clip(0, 1)
        areas = [np.vecdot(gaps, 1 - distortion(below, tau)) for tau in levels]
        return self.values[..., :1] + np.stack(areas, axis=-1)

    def clip_to(self, limits: Floats) -> "Steps":
        return self._replace(values=bounds.clip(self.values, limits))

    def to_steps(self) -> "Steps":
        return self


def _mean_distortion(probabilities: Floats, tau: float) -> Floats:
    """Return the mean of K_tau between each two neighbouring probabilities."""
    tail = probabilities if tau >= 0.5 else 1 - probabilities
    power = draws(tau) + 1
    top = np.maximum(tail[..., :-1], tail[..., 1:])
    # The integral is a difference of two powers. Where knots lie close, as in a far tail, that
    # would be mostly rounding, so it is taken relative to the larger one.
    width = divide(np.abs(np.diff(tail)), top).clip(_EPSILON, 1 - _EPSILON)
    mean = top ** draws(tau) * -np.expm1(power * np.log1p(-width)) / (power * width)
    return mean if tau >= 0.5 else 1 - mean


@lru_cache(maxsize=256)
def _shared_weights_above(probabilities: bytes, tau: float) -> Floats:
    return 1 - _mean_distortion(np.frombuffer(probabilities), tau)


def _weights_above(probabilities: Floats, tau: float) -> Floats:
    """Return the extremile's weight above each rise. It is cached for knots that all rows share."""
    if probabilities.ndim == 1:
        return _shared_weights_above(probabilities.astype(float).tobytes(), tau)
    return 1 - _mean_distortion(probabilities, tau)


class Knots(NamedTuple):
    """A distribution whose quantile function is linear between knots, and flat beyond them."""

    values: Floats  # Ascending. Equal ones enclose an atom.
    probabilities: Floats  # Strictly ascending.

    def cdf(self, at: Floats) -> Floats:
        count = count_up_to(self.values, at)
        inner = _interpolate(self.values, self.probabilities, count, at)
        return np.where(count == 0, 0, np.where(count == self.values.shape[-1], 1, inner))

    def quantile(self, probabilities: Floats) -> Floats:
        count = count_up_to(self.probabilities, probabilities)
        return _interpolate(self.probabilities, self.values, count, probabilities)

    def extremiles(self, levels: Levels) -> Floats:
        # Summed by parts: each rise of the quantile function counts by the weight above it.
        rises = np.diff(self.values)
        areas = [np.vecdot(rises, _weights_above(self.probabilities, tau)) for tau in levels]
        return never_crossing(self.values[..., :1] + np.stack(areas, axis=-1), levels)

    def mean_and_spread(self) -> tuple[Floats, Floats]:
        """Return the mean and the `spread`, which both follow from the extremiles of two draws."""
        lowest, highest = np.split(self.extremiles((1 - 0.5**0.5, 0.5**0.5)), 2, axis=-1)
        return (lowest + highest) / 2, (highest - lowest) * math.gamma(1.5)

    def spread(self) -> Floats:
        """Return the standard deviation of a normal distribution with the same extremiles of two,
        as (..., 1).
        """
        return self.mean_and_spread()[1]

    def clip_to(self, limits: Floats) -> "Knots":
        return self._replace(values=bounds.clip(self.values, limits))

    def to_steps(self) -> Steps:
        """Give each knot the probability that is nearer to it than to its neighbours."""
        edges = (self.probabilities[..., 1:] + self.probabilities[..., :-1]) / 2
        return Steps(self.values, np.concatenate([edges, np.ones_like(edges[..., :1])], axis=-1))


def _interpolate(xs: Floats, ys: Floats, count: Ints, x: Floats) -> Floats:
    """Interpolate linearly at x, which `count` of the xs do not exceed."""
    right = count.clip(1, xs.shape[-1] - 1)
    x_left = _take(xs, right - 1)
    x_right = _take(xs, right)
    y_left = _take(ys, right - 1)
    y_right = _take(ys, right)
    share = divide(x.clip(x_left, x_right) - x_left, x_right - x_left)
    return y_left + share * (y_right - y_left)

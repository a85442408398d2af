"""Ways to look at a curve. Each turns (set, curve, point) values into features.

The values are centred, and scaled so that their dot products are integrals. What a kind of view
means is part of the file format. To add one, write its function and list it in `KINDS`.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ....arrays import Floats, divide
from ....compiled.peaks import summaries

_CONSTANT = 1e-9  # Of the curves' spread: a summary that varies less is only rounding.
_RELIABLE = 1e-10  # Of the largest variance: a smaller component's direction is mostly rounding.


class View(NamedTuple):
    """A way to look at a predictor. A file lists its own, so these are parameters of the model."""

    name: str
    kind: str
    arguments: tuple[float, ...] = ()
    width: float = 0  # If positive, the kernel is exp(-squared distance / width), and not linear.
    is_rooted: bool = False  # It sees the fourth root of a skewed curve.

    def rooted(self) -> "View":
        """Return the same view of the predictor's fourth root."""
        return self._replace(name=f"{self.name}, of the root", is_rooted=True)


class Curve(NamedTuple):
    """What a view may know of one predictor. Points are in ascending order."""

    training: Floats  # (set, inducing point, point)
    along: Floats  # (point,): from 0 at the start to 1 at the end.
    roots: Floats  # (set, 1, point): of the integration weights.
    usual: Floats  # (set, 1, point): the mean curve less its own mean, without the roots.
    directions: Floats  # (set, component, point): the principal ones, or zero.


class FeatureMap(Protocol):
    """The map from a curve to the features of one view."""

    def extract(self, x: Floats) -> Floats:
        """Return the features, as (set, curve, feature)."""

    def pull_back(self, x: Floats, slopes: Floats) -> Floats:
        """Turn (set, curve, any, feature) slopes along the features into slopes along
        the points.
        """

    def sensitivity(self, x: Floats) -> Floats:
        """Return the sum of the features' squared slopes, as (set, curve, point)."""
        count = self.extract(x[:, :1]).shape[2]
        each = np.broadcast_to(np.eye(count), (*x.shape[:2], count, count))
        return np.sum(self.pull_back(x, each) ** 2, axis=2)


class Faded(FeatureMap):
    """The whole curve, times exp(-rate * the time to its end). At rate 0 it is as it is."""

    def __init__(self, curve: Curve, rate: float) -> None:
        self.rate = rate
        self.factors = np.exp(rate * (curve.along - 1))

    def extract(self, x: Floats) -> Floats:
        return x * self.factors if self.rate else x

    def pull_back(self, x: Floats, slopes: Floats) -> Floats:
        return slopes * self.factors

    def sensitivity(self, x: Floats) -> Floats:
        return np.broadcast_to(self.factors**2, x.shape)


class Sums(FeatureMap):
    """Weighted sums of the points."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix  # (set, feature, point)

    def extract(self, x: Floats) -> Floats:
        return x @ self.matrix.mT

    def pull_back(self, x: Floats, slopes: Floats) -> Floats:
        return slopes @ self.matrix[:, None]


def total(curve: Curve, rate: float) -> Sums:
    """Return the integral of the faded curve."""
    return Sums(curve.roots * np.exp(rate * (curve.along - 1)))


def memory(curve: Curve, power: float) -> Sums:
    """Return the sum of the values over (1 + their age) to a power, which forgets fast and then
    slowly.

    Age is the distance from the end, in mean steps of the grid.
    """
    age = (1 - curve.along) * (len(curve.along) - 1)
    return Sums(curve.roots * (1 + age) ** -power)


def fades(curve: Curve, *memories: float) -> Sums:
    """Return the sums of the values times exp(-age / memory), for some memories in steps of the
    grid.
    """
    age = (1 - curve.along) * (len(curve.along) - 1)
    return Sums(curve.roots * np.exp(-age / np.array(memories)[:, None]))


def segments(curve: Curve, count: float) -> Sums:
    """Return the sums over `count` equal parts of the curve, or over each point if it has fewer."""
    size = len(curve.along)
    parts = np.arange(size) * min(int(count), size) // size
    return Sums(curve.roots * (parts == np.arange(int(count))[:, None]))


def last(curve: Curve) -> Sums:
    """Return the last value that has any weight."""
    has_weight = curve.roots > 0
    return Sums(1.0 * has_weight * (np.cumsum(has_weight[..., ::-1], axis=-1)[..., ::-1] == 1))


def waves(curve: Curve, count: float) -> Sums:
    """Return integrals against cosines, damped by 1 + k^2, which favours smooth coefficient
    functions.

    Only models of format 3 use it.
    """
    k = np.arange(min(count, len(curve.along)))[:, None]
    return Sums(curve.roots * np.cos(np.pi * k * curve.along) / (1 + k**2))


def shape(curve: Curve, count: float) -> Sums:
    """Return integrals against the first cosines. They ignore the level, and so any trend in it."""
    k = np.arange(1, min(count + 1, max(len(curve.along), 2)))[:, None]
    return Sums(curve.roots * np.cos(np.pi * k * curve.along))


def scores(curve: Curve, count: float, evening: float) -> Sums:
    """Return the leading principal scores, each over its standard deviation to the
    power `evening`.
    """
    directions = curve.directions[:, : int(count)]
    variances = np.mean((curve.training @ directions.mT) ** 2, axis=1)[..., None]
    is_reliable = variances > _RELIABLE * variances.max(axis=1, keepdims=True)
    return Sums(divide(directions, is_reliable * variances ** (evening / 2)))


class Differences(FeatureMap):
    """The curve's slope between neighbouring points, which takes a spectrum's baseline away."""

    def __init__(self, curve: Curve) -> None:
        self.unscale = divide(1.0, curve.roots)
        self.factors = np.diff(curve.along) ** -0.5

    def extract(self, x: Floats) -> Floats:
        return np.diff(x * self.unscale) * self.factors

    def pull_back(self, x: Floats, slopes: Floats) -> Floats:
        return -np.diff(slopes * self.factors, prepend=0, append=0) * self.unscale[:, None]

    def sensitivity(self, x: Floats) -> Floats:
        squares = np.pad(self.factors**2, 1)
        return np.broadcast_to((squares[:-1] + squares[1:]) * self.unscale**2, x.shape)


class Peaks(FeatureMap):
    """The level, the roughness and the extremes of running means, each standardised."""

    def __init__(self, curve: Curve) -> None:
        self.unscale = divide(1.0, curve.roots)
        self.usual = curve.usual
        self.n_widths = len(curve.along).bit_length() - 1
        known = self._summaries(curve.training)
        self.training = curve.training
        self.centre = known.mean(axis=1, keepdims=True)
        spread = known.std(axis=1, keepdims=True)
        varies = spread > _CONSTANT * spread.max(axis=2, keepdims=True)
        self.factors = divide(1.0, spread * varies)
        self.of_training = (known - self.centre) * self.factors

    def _summaries(self, x: Floats) -> Floats:
        values = x * self.unscale
        values += self.usual
        by_curve = summaries(values.reshape(-1, x.shape[2]), self.n_widths)
        return by_curve.reshape(*x.shape[:2], by_curve.shape[1])

    def extract(self, x: Floats) -> Floats:
        if x is self.training:
            return self.of_training
        return (self._summaries(x) - self.centre) * self.factors

    def pull_back(self, x: Floats, slopes: Floats) -> Floats:
        """Pull the slopes back. Where running means tie for an extreme, they share its slope."""
        values = x * self.unscale + self.usual
        size = x.shape[2]
        rounding = _CONSTANT * np.abs(values).max(axis=-1, keepdims=True)
        steps = np.sign(np.diff(values)) * (np.abs(np.diff(values)) > rounding)
        spread = values.std(axis=-1, keepdims=True)
        rows = [
            np.full(x.shape, 1 / size),
            divide(
                values - values.mean(axis=-1, keepdims=True), size * spread * (spread > rounding)
            ),
            -np.diff(steps, prepend=0, append=0) / (size - 1),
        ]
        for width in (2**k for k in range(self.n_widths)):
            means = _running_means(values, width)
            for side in (means, -means):
                wins = side >= side.max(axis=-1, keepdims=True) - rounding
                shares = wins / wins.sum(axis=-1, keepdims=True)
                rows.append(
                    _running_means(np.pad(shares, [(0, 0), (0, 0), (width - 1,) * 2]), width)
                )
        return (slopes * self.factors[:, None]) @ np.stack(rows, axis=2) * self.unscale[:, None]


def _running_means(values: Floats, width: int) -> Floats:
    sums = np.pad(values.cumsum(axis=-1), [(0, 0), (0, 0), (1, 0)])
    return (sums[..., width:] - sums[..., :-width]) / width


KINDS: dict[str, Callable[..., FeatureMap]] = {
    "faded": Faded,
    "total": total,
    "memory": memory,
    "fades": fades,
    "segments": segments,
    "last": last,
    "waves": waves,
    "shape": shape,
    "scores": scores,
    "steps": Differences,
    "peaks": Peaks,
}

"""Ways to look at a curve. Each turns (set, curve, point) values into features.

The values are centred, and scaled so that their dot products are integrals. What a kind of view
means is part of the file format. To add one, write its function and list it in `KINDS`.
"""

from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ....arrays import Floats, divide
from ....compiled.peaks import summaries

_CONSTANT = 1e-9  # Of the curves' spread: a summary that varies less is only rounding.
_RELIABLE = 1e-10  # Of the largest variance: a smaller component's direction is mostly rounding.

_FADED_OUT = 3  # A weight of exp(-3) leaves a quarter of a percent of the variance.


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


class Curve(Protocol):
    """What a view may know of one predictor. Points are in ascending order."""

    along: Floats  # (point,): from 0 at the start to 1 at the end.
    roots: Floats  # (set, 1, point): of the integration weights.
    usual: Floats  # (set, 1, point): the mean curve less its own mean, without the roots.
    n_inducing: int

    @property
    def directions(self) -> Floats:
        """The principal directions, or zero, as (set, component, point)."""

    @property
    def scores(self) -> Floats:
        """The training curves' scores along those, as (set, inducing point, component)."""

    @property
    def peak_scaling(self) -> Floats:
        """What `scale_peaks` gives for the training curves."""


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


class ScoreSums(Sums):
    """The leading principal scores, each times a (set, component) factor.

    A model keeps the scores of its training curves, so their features cost nothing.
    """

    def __init__(self, curve: Curve, factors: Floats) -> None:
        self.factors = factors[:, None]
        self.directions = curve.directions[:, : factors.shape[1]]
        self.scores = curve.scores[..., : factors.shape[1]]

    @cached_property
    def matrix(self) -> Floats:  # type: ignore[override]
        return self.factors.mT * self.directions

    @property
    def of_training(self) -> Floats:
        """The features of the inducing points."""
        return self.factors * self.scores

    def extract(self, x: Floats) -> Floats:
        return x @ self.directions.mT * self.factors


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


def recent(curve: Curve, rate: float, count: float) -> Sums:
    """Return the faded curve in `count` parts, which are shortest at its end.

    The parts' ends lie at ages that grow geometrically, as far as the fading leaves any weight.
    """
    age = (1 - curve.along) * (len(curve.along) - 1)
    oldest = max(_FADED_OUT / rate * age[0], count)
    edges = np.geomspace(1, 1 + oldest, int(count) + 1)[1:-1] - 1
    # A part that is shorter than one step would be empty.
    edges = np.maximum(edges, np.arange(1, count) - 0.5)
    is_in_part = np.searchsorted(edges, age) == np.arange(int(count))[:, None]
    weights = curve.roots * is_in_part * np.exp(rate * (curve.along - 1))
    return Sums(divide(weights, np.linalg.norm(curve.roots * is_in_part, axis=2, keepdims=True)))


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


def scores(curve: Curve, count: float, evening: float) -> ScoreSums:
    """Return the leading scores, each over its standard deviation to the power `evening`."""
    leading = curve.scores[..., : int(count)]
    variances = np.einsum("sic,sic->sc", leading, leading) / leading.shape[1]
    is_reliable = variances > _RELIABLE * variances.max(axis=1, keepdims=True)
    return ScoreSums(curve, divide(1.0, is_reliable * variances ** (evening / 2)))


def smooth_steps(curve: Curve, most: float, samples_each: float) -> Sums:
    """Return integrals of the curve's slope against cosines, which take a baseline away.

    There is one cosine for `samples_each` inducing points, and no more than `most`.
    """
    count = min(int(most), int(curve.n_inducing / samples_each) + 1, len(curve.along) - 1)
    k = np.arange(count)[:, None]
    middles = (curve.along[1:] + curve.along[:-1]) / 2
    cosines = np.cos(np.pi * k * middles) * np.where(k > 0, np.sqrt(2), 1)
    # Summation by parts turns weights of the steps into weights of the values.
    return Sums(divide(-np.diff(cosines, prepend=0, append=0), curve.roots))


class Differences(FeatureMap):
    """The curve's slope between neighbouring points. Only older models use it."""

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


def count_peak_summaries(n_points: int) -> int:
    """Return how many summaries `summarise_peaks` gives for a curve of this many points."""
    return 3 + 2 * (n_points.bit_length() - 1)


def summarise_peaks(x: Floats, roots: Floats, usual: Floats) -> Floats:
    """Return the level, the roughness and the extremes of running means: (set, curve, summary)."""
    values = x * divide(1.0, roots)
    values += usual
    by_curve = summaries(values.reshape(-1, x.shape[2]), x.shape[2].bit_length() - 1)
    return by_curve.reshape(*x.shape[:2], by_curve.shape[1])


def scale_peaks(known: Floats) -> Floats:
    """Return the centres and the factors that standardise summaries, as (set, 2, summary)."""
    spread = known.std(axis=1)
    varies = spread > _CONSTANT * spread.max(axis=1, keepdims=True)
    return np.stack([known.mean(axis=1), divide(1.0, spread * varies)], axis=1)


class Peaks(FeatureMap):
    """The level, the roughness and the extremes of running means, each standardised."""

    def __init__(self, curve: Curve) -> None:
        self.roots = curve.roots
        self.unscale = divide(1.0, curve.roots)
        self.usual = curve.usual
        self.n_widths = len(curve.along).bit_length() - 1
        self.centre, self.factors = np.split(curve.peak_scaling, 2, axis=1)

    def standardise(self, found: Floats) -> Floats:
        """Turn the summaries of some curves into their features."""
        return (found - self.centre) * self.factors

    def extract(self, x: Floats) -> Floats:
        return self.standardise(summarise_peaks(x, self.roots, self.usual))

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
    "recent": recent,
    "last": last,
    "waves": waves,
    "shape": shape,
    "scores": scores,
    "smooth steps": smooth_steps,
    "steps": Differences,
    "peaks": Peaks,
}


class _FlatCurve:
    """A curve of some length that holds no data."""

    def __init__(self, n_points: int, n_inducing: int) -> None:
        self.n_inducing = n_inducing
        self.along = np.linspace(0, 1, n_points)
        self.roots = np.ones((1, 1, n_points))
        self.usual = np.zeros((1, 1, n_points))
        self.directions = np.zeros((1, 1, n_points))
        self.scores = np.zeros((1, 1, 1))
        self.peak_scaling = np.zeros((1, 2, count_peak_summaries(n_points)))


@cache
def count_own_features(view: View, n_points: int, n_inducing: int) -> int:
    """Return how many features a view gives, or zero if they follow from the principal scores."""
    if n_points == 1:  # Only the curve as it is can then be used.
        return int(view.kind == "faded")
    curve = _FlatCurve(n_points, n_inducing)
    features = KINDS[view.kind](curve, *view.arguments)
    return 0 if isinstance(features, ScoreSums) else features.extract(curve.usual).shape[2]

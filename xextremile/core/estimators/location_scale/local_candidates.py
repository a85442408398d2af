"""The least-squares candidates for the mean and for the scale.

Log priors favour the simple members, which matters when the data cannot tell them apart. The
defaults were tuned on the five simulated scenarios.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...engine.fit_context import Fit
from ...engine.fit_inputs import Settings
from .candidates import Candidate
from .neighborhoods import Ladder
from .nested_fits import Ingredients, NestedFits, only


def _leading(scores: Floats, count: int) -> Floats:
    """Return the first scores, padded with zeros if there are too few."""
    missing = max(count - scores.shape[-1], 0)
    return np.concatenate([scores[..., :count], np.zeros((*scores.shape[:-1], missing))], axis=-1)


@dataclass(frozen=True)
class Linear(NestedFits, name="linear"):
    """Fits that are linear in the first K scores, for every K."""

    n_bandwidths: int = 7
    ridge: float = 0.1  # Steadies a local fit that has few neighbours.
    global_bonus: float = 3.5  # One global member stands against seven local ones that are alike.
    cost_per_term: float = 0.4

    @property
    def ladder(self) -> Ladder:
        return Ladder("mean", self.n_bandwidths)

    def only_global(self) -> Candidate | None:
        return None if self.ladder.by_scores else replace(self, n_bandwidths=0)

    def terms(self, fit: Fit, at: Ingredients) -> Floats:
        return at.scores

    def components(self, settings: Settings) -> Ints:
        return np.arange(1 + settings.n_scores)

    def log_prior(self, size: Any) -> Any:
        return self.global_bonus * self.ladder.is_global - self.cost_per_term * size

    def penalties(self) -> Floats:
        return self.ridge * ~self.ladder.is_global


@dataclass(frozen=True)
class LinearByScores(Linear, name="linear by scores"):
    """Linear fits whose distances are between standardised scores.

    Where one component holds nearly all variance, as in spectra, it alone decides which whole
    curves are close. This lets the others count.
    """

    cost: float = 1.0  # Whole curves are the natural first choice.

    @property
    def ladder(self) -> Ladder:
        return Ladder("mean", self.n_bandwidths, by_scores=True)

    def log_prior(self, size: Any) -> Any:
        # Its global members would repeat those of `Linear`.
        return only(~self.ladder.is_global) - self.cost - self.cost_per_term * size


@dataclass(frozen=True)
class Quadratic(Linear, name="quadratic"):
    """Fits that are quadratic in up to three scores."""

    ridge: float = 0.3  # Squares have long tails, so the global fit is steadied too.
    cost: float = 0.2
    reach: float = 3.0  # In standard deviations. Beyond it a fit goes on as a straight line.

    def terms(self, fit: Fit, at: Ingredients) -> Floats:
        z = _leading(at.scores, 3)
        a, b, c = np.moveaxis(z.clip(-self.reach, self.reach), -1, 0)
        of_first = z[..., 0], a * a
        of_second = z[..., 1], b * b, a * b
        of_third = z[..., 2], c * c, a * c, b * c
        return np.stack([*of_first, *of_second, *of_third], axis=-1)

    def components(self, settings: Settings) -> Ints:
        return np.array([0, 1, 1, 2, 2, 2, 3, 3, 3, 3])

    def log_prior(self, size: Any) -> Any:
        has_a_square = size >= 2
        return super().log_prior(size) - self.cost + only(has_a_square)

    def penalties(self) -> Floats:
        return np.full(self.n_bandwidths + 1, self.ridge)


@dataclass(frozen=True)
class ForTheScale(NestedFits):
    """What the candidates for the scale have in common."""

    ridge: float = 5.0  # Absolute residuals are very noisy.
    bonus: float = 1.0  # The log prior of a global fit. A local one has none.

    @property
    def ladder(self) -> Ladder:
        return Ladder("scale", 0)

    def components(self, settings: Settings) -> Ints:
        return np.array([0, settings.n_scores])

    def log_prior(self, size: Any) -> Any:
        # The constant belongs to `ScaleByScores`.
        return self.bonus + only(size > 0)

    def penalties(self) -> Floats:
        return np.full(self.ladder.n_local + 1, self.ridge)


@dataclass(frozen=True)
class ScaleByScores(ForTheScale, name="scale by scores"):
    """A scale that is constant, or linear in up to two scores."""

    n_bandwidths: int = 7
    constant_bonus: float = 1.0  # On top of `bonus`.

    @property
    def ladder(self) -> Ladder:
        return Ladder("scale", self.n_bandwidths)

    def only_global(self) -> Candidate:
        return replace(self, n_bandwidths=0)

    def terms(self, fit: Fit, at: Ingredients) -> Floats:
        return _leading(at.scores, 2)

    def components(self, settings: Settings) -> Ints:
        return np.arange(3)

    def log_prior(self, size: Any) -> Any:
        is_constant = size == 0
        return self.ladder.is_global * (self.bonus + self.constant_bonus * is_constant)


@dataclass(frozen=True)
class ScaleByMean(ForTheScale, name="scale by mean"):
    """A scale that is linear in the fitted mean, as for amounts."""

    def terms(self, fit: Fit, at: Ingredients) -> Floats:
        return at.location


@dataclass(frozen=True)
class ScaleBySize(ForTheScale, name="scale by size"):
    """A scale that is linear in the distance from the mean curve."""

    def terms(self, fit: Fit, at: Ingredients) -> Floats:
        return np.sqrt(at.scores**2 @ fit["eigenvalues"][:, None, :, None])


@dataclass(frozen=True)
class ScaleByCovariates(ForTheScale, name="scale by covariates"):
    """A scale that is linear in all the covariates."""

    def terms(self, fit: Fit, at: Ingredients) -> Floats:
        return at.covariates

    def components(self, settings: Settings) -> Ints:
        return np.zeros(1 + settings.features.n_covariate_points, dtype=int)

    def members(self, settings: Settings) -> list[str]:
        return super().members(settings) if settings.features.n_covariate_points else []

    def log_prior(self, size: Any) -> Any:
        return self.bonus + only(size > 0) - np.log(max(size.max(), 1))

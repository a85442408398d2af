"""The yardstick is a plain model of y's mean and spread, which has no options.

An extremile's loss weighs each outcome by its rank given the predictors, and a test of the spread
needs the errors that are left after the mean. Neither may depend on the model that is judged, so
both come from here. The yardstick is three ridge regressions:

1. y on all the points of the predictors;
2. what that leaves, on smooth terms of their leading principal components;
3. the logarithm of the size of what is left then, on the same terms.
"""

from typing import NamedTuple

import numpy as np

from .. import annual_cycle
from ..arrays import Floats, divide
from ..engine.fit_context import CurveBlock, Fit

# Ridge penalties, over the largest variance. They run from an exact fit to no fit at all.
_PENALTIES = np.logspace(-6, 3, 19)
_ROUNDING = 1e-10  # A variance, over the largest, that is only rounding.
_N_BENT = 4  # Components with smooth terms. They give 18 terms, which 30 samples can still bear.
_N_HARMONICS = 4  # Enough for a wet season.
_SMALLEST_ERROR = 0.3  # In mean errors. It is added before the logarithm, which zero would wreck.
_WIDEST_LOG_SPREAD = 2.0  # So that no far curve has a spread of next to nothing.
_LEAST_FREEDOM = 1e-3  # Of one less a leverage, which is zero for a sample that is fitted exactly.


class RidgeFit(NamedTuple):
    """This is a ridge regression of (set, response, sample) targets."""

    centre: Floats  # (set, response, 1)
    coefficients: Floats  # (set, response, component)
    residuals: Floats
    leverage: Floats

    def predict(self, components: Floats) -> Floats:
        """Return the values at (set, query, component) components."""
        return self.centre + self.coefficients @ components.mT


class Ridge:
    """This holds the principal components of (set, sample, term) terms, and regresses on them."""

    def __init__(self, terms: Floats) -> None:
        self.mean = terms.mean(axis=1, keepdims=True)
        self.centred = terms - self.mean
        is_wide = terms.shape[2] > terms.shape[1]
        gram = self.centred @ self.centred.mT if is_wide else self.centred.mT @ self.centred
        variances, vectors = np.linalg.eigh(gram)
        variances = variances[:, ::-1]
        vectors = np.ascontiguousarray(vectors[..., ::-1])
        is_real = variances > _ROUNDING * variances[:, :1]
        self.variances = np.where(is_real, variances, 0)
        self.shares = divide(self.variances, self.variances[:, :1])
        # The components are (set, sample, component). Each has the norm one, or is zero.
        if is_wide:
            self.components = vectors * is_real[:, None]
        else:
            self.components = divide(self.centred @ vectors, np.sqrt(self.variances)[:, None])

    def project(self, terms: Floats) -> Floats:
        """Return the components of new (set, query, term) terms."""
        loadings = divide(self.centred.mT @ self.components, self.variances[:, None])
        return (terms - self.mean) @ loadings

    def fit(self, targets: Floats) -> RidgeFit:
        """Regress the targets, and average over the penalties by their marginal likelihood."""
        centre = targets.mean(axis=-1, keepdims=True)
        centred = targets - centre
        along = centred @ self.components
        kept = self.shares[:, None] / (self.shares[:, None] + _PENALTIES[:, None])
        total = np.vecdot(centred, centred)[..., None]
        unexplained = (1 - divide(along**2 @ kept.mT, total)).clip(_ROUNDING)
        complexity = -np.log1p(-kept).sum(axis=-1)[:, None]
        evidence = -((targets.shape[2] - 1) * np.log(unexplained) + complexity) / 2
        weights = np.exp(evidence - evidence.max(axis=-1, keepdims=True))
        shrinkage = weights @ kept / weights.sum(axis=-1, keepdims=True)
        coefficients = shrinkage * along
        residuals = centred - coefficients @ self.components.mT
        return RidgeFit(centre, coefficients, residuals, shrinkage @ (self.components**2).mT)


def smooth_terms(linear: Ridge, components: Floats) -> Floats:
    """Return bounded terms of up to the third degree in the leading components."""
    standard = components[..., :_N_BENT] * np.sqrt(linear.components.shape[1])
    bounded = 2 * np.tanh(standard / 2)
    # A minor component is less likely to matter, so its terms are smaller and shrink more.
    damped = bounded * linear.shares[:, None, :_N_BENT] ** 0.25
    first, second = np.triu_indices(bounded.shape[2])
    products = damped[..., first] * damped[..., second]
    return np.concatenate([2 * damped, products, damped * (bounded**2 - 1.5)], axis=-1)


def equalise_errors(residuals: Floats, leverage: Floats) -> Floats:
    """Scale residuals to one variance, since a fit comes closest to its outlying samples."""
    return residuals / np.sqrt((1 - leverage).clip(_LEAST_FREEDOM))


class Yardstick:
    """This is the yardstick of one batch's training samples."""

    def __init__(self, fit: Fit) -> None:
        batch = fit.batch
        self.batch = batch
        points = batch.points(batch.curves, batch.covariates)
        self.unit = np.sqrt(np.vecdot(points, points).mean(axis=1))[:, None, None]
        season = self._season_terms(batch.time_of_year, batch.n)
        self.linear = Ridge(np.concatenate([divide(points, self.unit), season], axis=-1))
        self.smooth = Ridge(self._smooth_terms(self.linear.components, season))
        self.line = self.linear.fit(batch.y)
        self.bend = self.smooth.fit(self.line.residuals)
        sizes = np.abs(equalise_errors(self.bend.residuals, self.line.leverage))
        relative = divide(sizes, sizes.mean(axis=-1, keepdims=True))
        self.log_spread = self.smooth.fit(np.log(relative + _SMALLEST_ERROR))

    def _season_terms(self, time_of_year: Floats | None, n_samples: int) -> Floats:
        known = self.batch.time_of_year
        if known is None:
            return np.zeros((len(self.batch.sets), n_samples, 0))
        if time_of_year is None:  # Samples without dates get the mean of all seasons.
            usual = self._season_terms(known, self.batch.n).mean(axis=1, keepdims=True)
            return usual.repeat(n_samples, axis=1)
        waves = annual_cycle.harmonics(time_of_year, _N_HARMONICS)[..., 1:]
        return waves / np.arange(1, _N_HARMONICS + 1).repeat(2)

    def _smooth_terms(self, components: Floats, season: Floats) -> Floats:
        return np.concatenate([smooth_terms(self.linear, components), 2 * season], axis=-1)

    def standard_errors(self, queries: CurveBlock, y: Floats) -> Floats:
        """Return how far (set, response, query, 1) outcomes are above their mean, in spreads."""
        points = divide(self.batch.points(queries.curves, queries.covariates), self.unit)
        season = self._season_terms(queries.time_of_year, queries.count)
        linear = self.linear.project(np.concatenate([points, season], axis=-1))
        smooth = self.smooth.project(self._smooth_terms(linear, season))
        mean = self.line.predict(linear) + self.bend.predict(smooth)
        log_spread = self.log_spread.predict(smooth) - self.log_spread.centre
        # What was added before the logarithm flattens its slopes by about this factor.
        log_spread *= 1 + 1.5 * _SMALLEST_ERROR
        spread = np.exp(log_spread.clip(-_WIDEST_LOG_SPREAD, _WIDEST_LOG_SPREAD))
        errors = self.batch.standardised(y)[..., 0] - mean
        return (self.batch.y_unit * errors / spread)[..., None]

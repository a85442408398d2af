"""The yardstick is a plain model of y's mean and spread, which has no options.

An extremile's loss weighs each outcome by its rank given the predictors, and a test of the spread
needs the errors that are left after the mean. Neither may depend on the model that is judged, so
both come from here. The yardstick is three ridge regressions:

1. y on all the points of the predictors;
2. what that leaves, on smooth terms of their leading principal components;
3. the logarithm of the size of what is left then, on the same terms.

Where y is skewed, as river flows are, one shape of errors does not fit high and low samples alike.
So the same is also fitted on logarithmic scales, and the scale with the better likelihood is used.
"""

from typing import NamedTuple

import numpy as np

from .. import annual_cycle
from ..arrays import Arrays, Floats, divide
from ..engine.fit_context import CurveBlock, Fit

# Ridge penalties, over the largest variance. They run from an exact fit to no fit at all.
_PENALTIES = np.logspace(-6, 3, 19)
_ROUNDING = 1e-10  # A variance, over the largest, that is only rounding.
_N_BENT = 4  # Components with smooth terms. They give 18 terms, which 30 samples can still bear.
_N_HARMONICS = 4  # Enough for a wet season.
_SMALLEST_ERROR = 0.3  # In mean errors. It is added before the logarithm, which zero would wreck.
_WIDEST_LOG_SPREAD = 2.0  # So that no far curve has a spread of next to nothing.
_LEAST_FREEDOM = 1e-3  # Of one less a leverage, which is zero for a sample that is fitted exactly.
_OUTER_SHARE = 0.025  # The quantiles that show a skew leave out this share on each side.
_MOST_LOPSIDED = 50  # One side's reach over the other's. Tied zeros would make it infinite.
_LEAST_LOPSIDED = 1.5  # A logarithm changes too little below this to be worth a second fit.
_LOG_SCALE_COST = 3.0  # In log likelihood. Its bend was fitted, and chance should not choose it.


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


class LogScale:
    """This is the shifted logarithm that makes each row of values symmetric about its median.

    It is a straight line for a row that is nearly symmetric already.
    """

    def __init__(self, values: Floats) -> None:
        shares = [_OUTER_SHARE, 0.5, 1 - _OUTER_SHARE]
        low, self.median, high = np.quantile(values, shares, axis=-1, keepdims=True)
        long_reach = np.maximum(high - self.median, self.median - low)
        short_reach = np.minimum(high - self.median, self.median - low)
        ratio = divide(long_reach, np.maximum(short_reach, long_reach / _MOST_LOPSIDED))
        self.is_bent = ratio > _LEAST_LOPSIDED
        self.ratio = np.where(self.is_bent, ratio, 1)
        self.bend = np.sign(high + low - 2 * self.median) * divide(self.ratio - 1, long_reach)

    def slope(self, values: Floats) -> Floats:
        """Return the scale's derivative. It stops growing at the short side's quantile."""
        return 1 / np.maximum(1 + self.bend * (values - self.median), 1 / self.ratio)

    def apply(self, values: Floats) -> Floats:
        """Return values on this scale, which goes on straight where its slope stops growing."""
        slope = self.slope(values)
        stretched = 1 + self.bend * (values - self.median)
        logarithm = stretched * slope - 1 - np.log(slope)
        return np.where(self.is_bent, logarithm / np.where(self.is_bent, self.bend, 1), values)


class Errors(NamedTuple):
    """These say where (set, response, sample) outcomes lie under a yardstick."""

    standard: Floats  # How far each is above its mean, in spreads.
    log_score: Floats  # Minus the log density of each, up to a constant. Lower is better.


def _score_errors(errors: Floats, spread: Floats) -> Errors:
    """Score errors by a logistic density, which one outlier cannot rule as it would a normal."""
    standard = errors / spread
    # A logistic variable has the mean size 2 log 2, and the spread is the errors' mean size.
    size = 2 * np.log(2) * np.abs(standard)
    return Errors(standard, size + 2 * np.log1p(np.exp(-size)) + np.log(spread))


class _MeanAndSpread:
    """These are the three regressions of y on (set, sample, point) points."""

    def __init__(self, points: Floats, season: Floats, y: Floats) -> None:
        centred = points - points.mean(axis=1, keepdims=True)
        self.unit = np.sqrt(np.vecdot(centred, centred).mean(axis=1))[:, None, None]
        self.linear = Ridge(self._linear_terms(points, season))
        self.smooth = Ridge(self._smooth_terms(self.linear.components, season))
        self.line = self.linear.fit(y)
        self.bend = self.smooth.fit(self.line.residuals)
        sizes = np.abs(equalise_errors(self.bend.residuals, self.line.leverage))
        relative = divide(sizes, sizes.mean(axis=-1, keepdims=True))
        self.log_spread = self.smooth.fit(np.log(relative + _SMALLEST_ERROR))
        # These are about the errors that each sample would have if it were left out.
        freedom = (1 - self.line.leverage) * (1 - self.bend.leverage)
        errors = self.bend.residuals / freedom.clip(_LEAST_FREEDOM)
        spread = self._relative_spread(self.smooth.components)
        self.usual_error = np.abs(errors / spread).mean(axis=-1, keepdims=True).clip(_ROUNDING)
        self.training_errors = _score_errors(errors, self.usual_error * spread)

    def _linear_terms(self, points: Floats, season: Floats) -> Floats:
        return np.concatenate([divide(points, self.unit), season], axis=-1)

    def _smooth_terms(self, components: Floats, season: Floats) -> Floats:
        return np.concatenate([smooth_terms(self.linear, components), 2 * season], axis=-1)

    def _relative_spread(self, smooth: Floats) -> Floats:
        log_spread = self.log_spread.predict(smooth) - self.log_spread.centre
        # What was added before the logarithm flattens its slopes by about this factor.
        log_spread *= 1 + 1.5 * _SMALLEST_ERROR
        return np.exp(log_spread.clip(-_WIDEST_LOG_SPREAD, _WIDEST_LOG_SPREAD))

    def find_errors(self, points: Floats, season: Floats, y: Floats) -> Errors:
        """Return the errors of new samples."""
        linear = self.linear.project(self._linear_terms(points, season))
        smooth = self.smooth.project(self._smooth_terms(linear, season))
        mean = self.line.predict(linear) + self.bend.predict(smooth)
        return _score_errors(y - mean, self.usual_error * self._relative_spread(smooth))


class _LogMeanAndSpread:
    """These are the same regressions, with y and each skewed point on its `LogScale`."""

    def __init__(self, points: Floats, season: Floats, y: Floats) -> None:
        self.y_scale = LogScale(y)
        self.point_scale = LogScale(points.mT)
        points = self.point_scale.apply(points.mT).mT
        self.model = _MeanAndSpread(points, season, self.y_scale.apply(y))
        self.training_errors = self._restore_density(self.model.training_errors, y)

    def _restore_density(self, errors: Errors, y: Floats) -> Errors:
        return errors._replace(log_score=errors.log_score - np.log(self.y_scale.slope(y)))

    def find_errors(self, points: Floats, season: Floats, y: Floats) -> Errors:
        """Return the errors of new samples."""
        points = self.point_scale.apply(points.mT).mT
        errors = self.model.find_errors(points, season, self.y_scale.apply(y))
        return self._restore_density(errors, y)


class Yardstick:
    """This is the yardstick of one batch's training samples."""

    def __init__(self, fit: Fit) -> None:
        batch = fit.batch
        self.batch = batch
        points = batch.all_points
        season = self._season_terms(batch.time_of_year, batch.n)
        self.has_predictors = (points != points[:, :1]).any(axis=(1, 2))[:, None, None]
        self.plain = _MeanAndSpread(points, season, batch.y)
        self.logarithmic = None
        is_bent = LogScale(batch.y).is_bent
        self.bent_sets = np.flatnonzero(is_bent.any(axis=(1, 2)))
        if self.bent_sets.size:
            sets = self.bent_sets
            self.logarithmic = _LogMeanAndSpread(points[sets], season[sets], batch.y[sets])
            plain_scores = self.plain.training_errors.log_score[sets]
            gain = plain_scores - self.logarithmic.training_errors.log_score
            is_likelier = gain.sum(axis=-1, keepdims=True) > _LOG_SCALE_COST
            self.is_logarithmic = is_bent[sets] & is_likelier

    def _season_terms(self, time_of_year: Floats | None, n_samples: int) -> Floats:
        known = self.batch.time_of_year
        if known is None:
            return np.zeros((len(self.batch.sets), n_samples, 0))
        if time_of_year is None:  # Samples without dates get the mean of all seasons.
            usual = self._season_terms(known, self.batch.n).mean(axis=1, keepdims=True)
            return usual.repeat(n_samples, axis=1)
        waves = annual_cycle.harmonics(time_of_year, _N_HARMONICS)[..., 1:]
        return waves / np.arange(1, _N_HARMONICS + 1).repeat(2)

    def judge(self, queries: CurveBlock, y: Floats) -> Arrays:
        """Return the records of (set, response, query, 1) outcomes, which are shaped like them.

        A yardstick without predictors has no score.
        """
        points = self.batch.points(queries.curves, queries.covariates)
        season = self._season_terms(queries.time_of_year, queries.count)
        standard_y = self.batch.standardised(y)[..., 0]
        errors = self.plain.find_errors(points, season, standard_y)
        if self.logarithmic is not None:
            sets = self.bent_sets
            log_errors = self.logarithmic.find_errors(points[sets], season[sets], standard_y[sets])
            for values, of_logarithm in zip(errors, log_errors, strict=True):
                values[sets] = np.where(self.is_logarithmic, of_logarithm, values[sets])
        score = np.where(self.has_predictors, errors.log_score + np.log(self.batch.y_unit), np.nan)
        return {"yardstick_error": errors.standard[..., None], "yardstick_score": score[..., None]}

"""Covariates whose effect is estimated: y = y0 + b'z for a shift, and y0 * exp(b'z) for a scale.

z is measured from its training mean. The rest of the model is fitted to y0 and never sees z, so it
neither shrinks the effect nor widens its spread along it. Without effects, nothing here changes
any number.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from ....arrays import Floats, divide
from ....distributions.open_bounds import OpenBounds
from ....distributions.quantile_functions import Knots
from ....engine import fpca
from ....engine.batches import Varying
from ....engine.fit_context import Cell, CurveBlock, Fit, Memo
from ....engine.resampling import Resampling
from ....engine.stages import advance

_ALL = slice(None)
# In records. A factor is followed freely up to here, which is well beyond most return levels.
_FREE_GROWTH = 2.0


def _slow_down(values: Floats, zero: Floats, record: Floats) -> Floats:
    """Let scaled values far beyond the record level off, as the logarithm of b'z does."""
    free = _FREE_GROWTH * (record - zero)
    ratio = np.maximum(divide(values - zero, free), 1)
    return np.where(ratio > 1, zero + free * (1 + np.log1p(np.log(ratio))), values)


class Effects:
    """The way from a fit of y to the fit of y0, and back. Each has its own standard units."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.points = list(fit.settings.effect_points)
        self.is_scale = "scale" in dict(fit.options.effects).values()

    @property
    def factors(self) -> Floats:
        """The (set, 1, effect) factors by which the batch has scaled z."""
        first = self.fit.settings.features.n_curve_points
        return self.fit.batch.scaling.factors[:, None, first:][..., self.points]

    def values(self, covariates: Floats) -> Floats:
        """Return z, as (set, query, effect)."""
        return divide(covariates[..., self.points], self.factors)

    def _total(self, covariates: Floats) -> Floats:
        """Return b'z, as (set, response, query)."""
        return self.fit["effect_slope"] @ self.values(covariates).mT

    def _hidden(self, curves: Floats, covariates: Floats) -> dict[str, Floats]:
        """Set the effects' covariates to zero, wherever a batch holds them."""
        covariates = covariates.copy()
        covariates[..., self.points] = 0
        stand_in = self.fit.batch.varying is Varying.COVARIATES
        return {"curves": covariates if stand_in else curves, "covariates": covariates}

    @cached_property
    def adjusted(self) -> Fit:
        """The fit of y0. It is smooth, and has no bound but the zero of a scaled amount."""
        if not self.points:
            return self.fit
        fit = self.fit
        batch = self.fit.batch
        total = self._total(batch.covariates)
        none = np.full(batch.responses.shape, np.nan)
        y0 = batch.raw_y * np.exp(-total) if self.is_scale else batch.raw_y - total
        batch = replace(batch, raw_y=y0, **self._hidden(batch.curves, batch.covariates))  # type: ignore[arg-type]
        zeros = np.zeros(none.shape)
        found = {
            "lower_bound": zeros if self.is_scale else none,
            "upper_bound": none,
            "resolution": zeros,
        }
        options = replace(fit.options, effects=(), resolution=0)
        settings = replace(fit.settings, options=options, effect_points=())
        adjusted = Fit(batch, settings, fit.found | found, donors=fit.donors)
        if batch.varying is Varying.COVARIATES:  # They stand in for the curves, and have changed.
            return advance(adjusted, [fpca.STAGE])
        return adjusted

    def hide(self, queries: CurveBlock) -> CurveBlock:
        """Return the queries as the fit of y0 sees them."""
        if not self.points:
            return queries
        fit = self.adjusted
        seen = self._hidden(queries.curves, queries.covariates)

        def design() -> Floats:
            return fit.build_design(fpca.project_curves(fit, seen["curves"]), seen["covariates"])

        return replace(queries, make_design=design, memo=Memo(), **seen)  # type: ignore[arg-type]

    def per_point(self, sizes: Floats) -> Floats:
        """Turn (set, response, effect) slopes along z into those of `move` along the points."""
        per_point = divide(sizes, self.factors)
        return per_point if self.is_scale else per_point / self.fit.batch.y_unit

    def _line(self, queries: CurveBlock, move: float) -> tuple[Floats, Floats]:
        """Return the intercept and the slope of y in y0, in their standard units.

        Both are (set, response, query, 1).
        """
        ours = self.fit.batch
        theirs = self.adjusted.batch
        total = self._total(queries.covariates)
        shift = 0 if self.is_scale else total + move * ours.y_unit
        scale = np.exp(total + move) if self.is_scale else np.ones(total.shape)
        intercept = (scale * theirs.y_centre + shift - ours.y_centre) / ours.y_unit
        return intercept[..., None], (scale * theirs.y_scale / ours.y_unit)[..., None]

    @cached_property
    def _open_bounds(self) -> OpenBounds:
        """The bounds that no training y reached, which a shift must not carry y onto."""
        y = self.fit.batch.y
        limits = self.fit.bounds_for_atoms
        if self.is_scale or self.fit.settings.as_format_4:
            limits = np.full(limits.shape, np.nan)
        return OpenBounds.find(y, limits).start_at_extremes(y)

    def restore(
        self,
        values: Floats,
        queries: CurveBlock,
        cells: tuple[slice, slice] = (_ALL, _ALL),
        rows: slice = _ALL,
        move: float = 0.0,
    ) -> Floats:
        """Turn (set, response, query, ...) values of y0 into values of y.

        The values may be those of only some cells and queries, which `cells` and `rows` pick.
        `move` is added to b'z, and for a shift it is in standard units.
        """
        if not self.points:
            return values
        intercept, slope = (term[cells][:, :, rows] for term in self._line(queries, move))
        flat = values.reshape(*values.shape[:3], -1)
        restored = intercept + slope * flat
        if self.is_scale and not self.fit.settings.as_format_4:
            # Rounding must not move a zero, or the chance of exactly zero would be lost.
            is_zero = flat <= self.adjusted.batch.standardised(np.zeros(1))[cells]
            zero = self.fit.batch.standardised(np.zeros(1))[cells]
            record = self.fit.batch.y.max(axis=-1)[cells][..., None, None]
            restored = np.where(is_zero, zero, _slow_down(restored, zero, record))
        return self._open_bounds.select(cells).squeeze(restored).reshape(values.shape)

    def restore_distribution(self, distribution: Knots, queries: CurveBlock) -> Knots:
        """Turn a distribution of y0 into that of y."""
        return distribution._replace(values=self.restore(distribution.values, queries))

    @property
    def covariance(self) -> Floats:
        """The slopes' (set, response, effect, effect) covariance, zero for a constant covariate."""
        flat = np.nan_to_num(self.fit["effect_covariance"])
        return flat.reshape(*flat.shape[:2], len(self.points), -1)

    def perturb(
        self, draws: Floats, cell: Cell, covariates: Floats, resampling: Resampling
    ) -> Floats:
        """Move (resample, query, level) draws of y0 in one cell by the slopes' errors."""
        if not self.points:
            return draws
        # Evenly spaced normal scores give steadier bands than random ones.
        rng = np.random.default_rng([resampling.seed, 2])
        count = len(draws)
        scores = special.ndtri((np.arange(count) + 0.5) / count)
        normal = np.array([rng.permutation(scores) for _ in self.points]).T
        variances, axes = np.linalg.eigh(self.covariance[cell])
        errors = normal * np.sqrt(variances.clip(0)) @ axes.T
        moves = (errors @ self.values(covariates)[cell.set].T)[..., None]
        centre = self.adjusted.batch.y_centre[cell]
        unit = self.adjusted.batch.y_unit[cell]
        if self.is_scale:
            return (draws + centre / unit) * np.exp(moves) - centre / unit
        return draws + moves / unit

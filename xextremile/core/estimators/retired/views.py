"""Ways of looking at a curve before a kernel compares two. Each is a linear map."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, divide
from ...engine import fpca
from ...engine.batches import Varying
from ...engine.fit_context import Fit

_NEGLIGIBLE = 1e-12  # Of the largest variance.
_MOST_COMPONENTS = 200
_MOST_UNMUTED = 12  # The rest would barely count, and without them the kernel costs almost nothing.


class View(NamedTuple):
    """It gives the training curves unit total variance."""

    factors: Floats  # (set, 1, point)
    matrix: Floats | None = None  # (set, point, any)

    def of(self, curves: Floats) -> Floats:
        return curves * self.factors if self.matrix is None else curves @ self.matrix

    def back(self, slopes: Floats) -> Floats:
        """Slopes (set, any, any) in this view, as slopes along the curves."""
        return slopes * self.factors if self.matrix is None else slopes @ self.matrix.mT


def _variances(fit: Fit) -> Floats:
    curves = fit.batch.curves
    return fit.memo.keep("point variances", lambda: np.mean(curves**2, axis=1, keepdims=True))


def progress(fit: Fit) -> list[tuple[slice, Floats]]:
    """For each curve on one ordered axis: its points, and their places from 0 to 1."""
    features, found = fit.settings.features, []
    for predictor, own in zip(features.predictors, features.columns, strict=True):
        axes = predictor.grid.axes
        if fit.batch.varying is Varying.CURVES and len(axes) == 1 and axes[0].has_order:
            x = np.where(fit.batch.scaling.present[:, own], axes[0].positions, np.nan)
            x = x - np.nanmin(x, axis=1, keepdims=True)
            found.append((own, np.nan_to_num(divide(x, np.nanmax(x, axis=1, keepdims=True)))))
    return found


def damped(fit: Fit, rate: float) -> View:
    """Each curve fades exponentially from its end; with a negative rate, from its start."""
    variances = _variances(fit)
    factors = np.ones(variances.shape)
    for own, along in progress(fit) if rate else []:
        fading = np.exp(rate * (along[:, None] - (rate > 0)))
        before, after = (np.sum(variances[..., own] * f**2, -1, keepdims=True) for f in (1, fading))
        factors[..., own] = fading * np.sqrt(divide(before, after))
    return View(factors * np.sqrt(divide(1.0, variances.sum(axis=-1, keepdims=True))))


def evened(fit: Fit, power: float) -> View:
    """Scores over this power of their standard deviations.

    A positive power makes the small components count, and a negative one mutes them.
    """
    variances, directions = fit.memo.keep(
        "principal axes", partial(fpca.principal_axes, fit, _MOST_COMPONENTS, _NEGLIGIBLE)
    )
    if power < 0:
        variances, directions = variances[..., -_MOST_UNMUTED:], directions[..., -_MOST_UNMUTED:]
    factors = divide(1.0, variances ** (power / 2)) if power > 0 else variances ** (-power / 2)
    total = np.sum(variances * factors**2, axis=-1, keepdims=True)
    return View(factors, directions * factors * np.sqrt(divide(1.0, total)))

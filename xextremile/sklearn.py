"""This module offers the package as a scikit-learn regressor. It needs the ``sklearn`` extra."""

import warnings
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ._api.fit_methods import FitMethods
from ._extras import require
from ._findings import NotHeldOutWarning
from .core.engine.fit_inputs import FEWEST_SAMPLES

require("sklearn", "sklearn", "ExtremileRegressor", package="scikit-learn")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["ExtremileRegressor"]


class ExtremileRegressor(RegressorMixin, BaseEstimator):
    """Predict one extremile of y, or its quantiles, from curves.

    Each curve is a row of X, at evenly spaced points.

    Parameters
    ----------
    tau : float
        The level. At 0.5 it predicts the mean. ``score`` is the R squared, which suits only that
        level.
    method, n_components, max_components, max_missing, fill, bounds
        As in :meth:`xextremile.ExtremileAccessor.fit`. NaN in X is a gap. The default of
        `max_components` is 10.

    Attributes
    ----------
    model_ : xextremile.ExtremileModel
        For chances and intervals. Its curves have the dims ``sample`` and ``point``.

    Examples
    --------
    >>> import xextremile as xe
    >>> from xextremile.sklearn import ExtremileRegressor
    >>> data = xe.simulate("strong", seed=0)
    >>> X, y = data.curves.values, data.response.values
    >>> regressor = ExtremileRegressor().fit(X[10:], y[10:])
    >>> bool(regressor.score(X[:10], y[:10]) > 0.9)
    True
    >>> regressor.predict(X[:10], quantiles=[0.05, 0.95]).shape
    (10, 2)
    """

    def __init__(
        self,
        tau: float = 0.5,
        method: str = "auto",
        *,
        n_components: int | float | None = None,
        max_components: int = 10,
        max_missing: float | None = None,
        fill: str = "interpolate",
        bounds: tuple[float | None, float | None] | None = None,
    ) -> None:
        self.tau = tau
        self.method = method
        self.n_components = n_components
        self.max_components = max_components
        self.max_missing = max_missing
        self.fill = fill
        self.bounds = bounds

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to (sample, point) curves and their outcomes."""
        checks = {"ensure_all_finite": "allow-nan", "ensure_min_samples": FEWEST_SAMPLES}
        X, y = validate_data(self, X, y, y_numeric=True, **checks)
        if np.ndim(self.tau):
            raise ValueError(
                f"tau must be one level; got {self.tau!r}. For several, use model_.predict."
            )
        curves = xr.DataArray(X, dims=("sample", "point"))
        outcomes = xr.DataArray(y, dims="sample")
        self.model_ = FitMethods(curves).fit(outcomes, **self.get_params())
        return self

    def predict(self, X: Any, quantiles: ArrayLike | None = None) -> np.ndarray:
        """Return the extremile at each row, or else the `quantiles` of y.

        One probability gives a value for each row. A list gives a column for each probability.
        """
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, ensure_all_finite="allow-nan")
        curves = xr.DataArray(X, dims=("sample", "point"))
        # scikit-learn's users hold samples out by its own means.
        with warnings.catch_warnings(action="ignore", category=NotHeldOutWarning):
            if quantiles is None:
                return self.model_.predict(curves).values
            return self.model_.quantile(curves, quantiles).transpose("sample", ...).values

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

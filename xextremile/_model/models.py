"""The two kinds of fitted model, and opening a saved one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._io import models
from .._io.paths import PathLike
from .._labelled import queries
from .._labelled.coords import Labelled
from .._labelled.questions import Question
from ..core.distributions.levels import check_levels
from ..core.evaluation.resampling import Resampling
from ..core.options import flag, open_share, whole_number
from . import reviews
from .base import Model


class QuantileModel(Model):
    """Linear quantile regressions, from :meth:`ExtremileAccessor.fit_quantile`.

    Examples
    --------
    >>> import xextremile as xe
    >>> data = xe.simulate("A", seed=0)
    >>> data.curves.extremile.fit_quantile(data.response, tau=[0.1, 0.9]).fitted.dims
    ('tau', 'sample')
    """


class ExtremileModel(Model):
    """Conditional extremiles, from :meth:`ExtremileAccessor.fit`.

    Examples
    --------
    >>> import xextremile as xe
    >>> data = xe.simulate("A", seed=0)
    >>> data.curves.extremile.fit(data.response, tau=[0.1, 0.9]).fitted.dims
    ('tau', 'sample')
    """

    def cdf(
        self, new: Labelled | None = None, at: xr.DataArray | ArrayLike | None = None
    ) -> xr.DataArray:
        """The conditional distribution function: the probability that y is at most `at`.

        Parameters
        ----------
        new
            As in :meth:`predict`.
        at : float, sequence of float or DataArray
            Thresholds in the units of y. A sequence becomes the dim ``at``. A DataArray is matched
            by label to the cells and the new curves, so each may have its own threshold.

        Returns
        -------
        xarray.DataArray
            With the dims of `at` in place of ``tau``.

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=0.9)
        >>> model.cdf(data.curves[0], at=[-5, 0, 5]).round(1).values
        array([0. , 0.5, 1. ])
        """
        reviews.review_distribution(self._state)
        question = self._question(new)
        chances = queries.cdf(question, at)
        reviews.review_new_curves(question)
        reviews.review_chances(self._state, chances)
        return self._state.shown(chances)

    def terciles(self, new: Labelled | None = None) -> xr.DataArray:
        """The chances that y is below normal, normal and above normal.

        The two edges split each cell's training values of y into thirds. A value on an edge
        belongs to the category below it. So where most seasons are dry and both edges are zero,
        "below" is the chance of a dry season, "normal" has none, and "above" has the rest.

        Parameters
        ----------
        new
            As in :meth:`predict`.

        Returns
        -------
        xarray.DataArray
            With the dim ``category`` in place of ``tau``, and the coordinates ``lower_edge`` and
            ``upper_edge``.

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> curves, december = sst.sel(month=slice(1, 8)), sst.sel(month=12)
        >>> model = curves[:40].extremile.fit(december, tau=0.5, method="auto")
        >>> model.terciles(curves.sel(year=1997)).idxmax("category").item()
        'above'
        """
        reviews.review_distribution(self._state)
        question = self._question(new)
        chances = queries.terciles(question)
        reviews.review_new_curves(question)
        return self._state.shown(chances)

    def quantile(self, new: Labelled | None = None, q: ArrayLike | None = None) -> xr.DataArray:
        """Where the outcome will fall: the inverse of :meth:`cdf`.

        Parameters
        ----------
        new
            As in :meth:`predict`.
        q : float or sequence of float
            Probabilities strictly between 0 and 1.

        Returns
        -------
        xarray.DataArray
            With the dim ``quantile`` in place of ``tau``.

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> curves, december = sst.sel(month=slice(1, 8)), sst.sel(month=12)
        >>> model = curves.extremile.fit(december, tau=0.9, method="auto")
        >>> model.quantile(curves.sel(year=2009), q=[0.05, 0.95]).round().values
        array([22., 25.])
        """
        found = self._at_probabilities(queries.quantile, new, q)
        reviews.review_signs(self._state, found)
        return self._state.shown(found)

    def _at_probabilities(self, ask: Callable[..., Any], new: Any, q: Any, **how: Any) -> Any:
        question, probabilities = self._question(new), check_levels(q, "q")
        reviews.review_distribution(self._state)
        reviews.check_levels(self._state, probabilities, name="q")
        found = ask(question, probabilities, **how)
        reviews.review_new_curves(question)
        return found.isel(quantile=0) if np.ndim(q) == 0 else found

    def interval(
        self,
        new: Labelled | None = None,
        level: float = 0.9,
        *,
        tau: ArrayLike | None = None,
        q: ArrayLike | None = None,
        at: xr.DataArray | ArrayLike | None = None,
        derivative: bool = False,
        n_resamples: int = 200,
        seed: int | None = 0,
        block_length: int | None = None,
    ) -> xr.Dataset:
        """Confidence intervals for extremiles, quantiles, chances or derivatives.

        These are **not prediction intervals**. They say how well the estimate is known, not where
        a future y will fall. With "auto" they include the doubt about the tails' shapes, and cost
        a few fits. With the other methods they are symmetric about the estimate, and each resample
        costs a fit.

        Parameters
        ----------
        new, tau
            As in :meth:`predict`.
        level : float
            The confidence level of each interval on its own.
        q, at, derivative : optional
            In place of extremiles: the quantiles of :meth:`quantile`, the chances of :meth:`cdf`,
            or the :meth:`derivative` at the fitted levels. Give at most one of these and `tau`.
            They need ``method="auto"`` or a climatology.
        n_resamples : int
            The number of resamples, at least 2.
        seed : int or None
            The same seed gives the same intervals, for any chunking. None draws a fresh one.
        block_length : int, optional
            For serially dependent samples: resample residuals in runs of this length along the
            first sample dim, in its stored order. By default twice the fit's `gap` and one more.
            Groups are resampled whole, and then count as one each.

        Returns
        -------
        xarray.Dataset
            ``lower`` and ``upper``, each shaped like the estimate. The derivative of a Dataset
            of predictors has ``<name>_lower`` and ``<name>_upper`` for each.

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", n=100, seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=0.9, method="auto")
        >>> bounds = model.interval(data.curves[0], level=0.9)
        >>> bool(bounds.lower < model.predict(data.curves[0]) < bounds.upper)
        True
        """
        length = 2 * self._state.options.gap + 1
        if block_length is not None:
            length = whole_number("block_length", block_length, 1)
        if block_length is not None and length > (most := max(1, self._state.n_samples // 2)):
            raise ValueError(
                f"block_length={length} is over half of the samples. Use at most {most}."
            )
        fresh_seed = int(np.random.default_rng().integers(2**63))
        resampling = Resampling(
            confidence=open_share("level", level),
            n_resamples=whole_number("n_resamples", n_resamples, 2),
            block_length=length,
            seed=fresh_seed if seed is None else whole_number("seed", seed, 0),
        )
        state, given = (
            self._state,
            {"tau": tau, "q": q, "at": at, "derivative": flag("derivative", derivative) or None},
        )
        chosen = [name for name, value in given.items() if value is not None]
        if len(chosen) > 1:
            raise ValueError(f"{' and '.join(chosen)} exclude each other. Ask for one at a time.")
        if set(chosen) - {"tau"} and (state.retired_as or not state.abilities.has_tail):
            raise ValueError(
                f"This model has intervals for extremiles only. For {chosen[0]}, fit again with "
                "method='auto'."
            )
        if derivative:
            return self._at_levels(
                queries.derivative_interval, Question(state, new), None, resampling=resampling
            )
        if at is not None:
            question = self._question(new)
            ends = queries.chance_interval(question, at, resampling)
            reviews.review_new_curves(question)
            return state.shown(ends)
        if q is not None:
            ends = self._at_probabilities(queries.quantile_interval, new, q, resampling=resampling)
        else:
            ends = self._at_levels(
                queries.interval, self._question(new), tau, resampling=resampling
            )
        reviews.review_signs(state, ends["lower"])
        return state.shown(ends)


def open_model(path: PathLike, chunks: Any = None) -> ExtremileModel | QuantileModel:
    """Open a saved model. Opening a file never runs code from it.

    Parameters
    ----------
    path : str or path
        A NetCDF file, a Zarr store, or the fsspec URL of one.
    chunks : dict, optional
        By default the model is read into memory. Give ``{}`` or sizes for the cell dims, as in
        :func:`xarray.open_dataset`, to read it lazily.

    Returns
    -------
    ExtremileModel or QuantileModel

    Examples
    --------
    >>> import tempfile
    >>> import xextremile as xe
    >>> data = xe.simulate("A", seed=0)
    >>> model = data.curves.extremile.fit(data.response, tau=0.9)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.to_netcdf(f"{folder}/model.nc")
    ...     xe.open_model(f"{folder}/model.nc").fitted.equals(model.fitted)
    True
    """
    state = models.load_model(path, chunks)
    return (QuantileModel if state.kind == "quantile" else ExtremileModel)(state.dataset)

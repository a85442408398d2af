"""This module defines the two kinds of fitted model, and opens saved ones."""

from functools import partial
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from .._align.result_coords import Labelled
from .._fit import effect_slopes
from .._fit.fitted_state import State
from .._io import model_files
from .._io.output_paths import PathLike
from .._queries import cdf, compare, ensemble, intervals, quantile, terciles
from .._queries.request import Request
from ..core.argument_checks import flag, open_share
from .fitted_model import FittedModel


class QuantileModel(FittedModel):
    """This model holds linear quantile regressions, from :meth:`ExtremileAccessor.fit_quantile`.

    Examples
    --------
    >>> import xextremile as xe
    >>> data = xe.simulate("A", seed=0)
    >>> data.curves.extremile.fit_quantile(data.response, tau=[0.1, 0.9]).fitted.dims
    ('tau', 'sample')
    """


class ExtremileModel(FittedModel):
    """This model gives conditional extremiles, from :meth:`ExtremileAccessor.fit`.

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
        """Return the conditional distribution function: the probability that y is at most `at`.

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
        return self._ask(new, partial(cdf.query, at=at))

    def terciles(self, new: Labelled | None = None) -> xr.DataArray:
        """Return the chances that y is below normal, normal and above normal.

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
        >>> model = curves.drop_sel(year=1972).extremile.fit(december, tau=0.5, method="auto")
        >>> model.terciles(curves.sel(year=1972)).idxmax("category").item()
        'above'
        """
        return self._ask(new, terciles.query)

    def quantile(
        self, new: Labelled | None = None, q: xr.DataArray | ArrayLike | None = None
    ) -> xr.DataArray:
        """Return quantiles of the outcome, which are the inverse of :meth:`cdf`.

        Parameters
        ----------
        new
            As in :meth:`predict`.
        q : float, sequence of float or DataArray
            Probabilities strictly between 0 and 1. A DataArray along the cells or the new curves
            is matched to them by label, and keeps any other dims.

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
        return self._ask(new, partial(quantile.query, q=q))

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
        """Return confidence intervals for extremiles, quantiles, chances or derivatives.

        These are **not prediction intervals**. They say how well the estimate is known, not where
        a future y will fall. With "auto" they include the uncertainty of the tails' shapes, and
        cost a few fits. With the other methods they are symmetric about the estimate, and each
        resample costs a fit.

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
        given = {"tau": tau, "q": q, "at": at}
        chosen = [name for name, value in given.items() if value is not None]
        if flag("derivative", derivative):
            chosen.append("derivative")
        if len(chosen) > 1:
            raise ValueError(f"{' and '.join(chosen)} exclude each other. Ask for one at a time.")
        resampling = intervals.make_resampling(self._state, level, n_resamples, seed, block_length)
        if derivative:
            return self._ask(new, partial(intervals.derivative_query, resampling=resampling))
        if q is not None:
            return self._ask(new, partial(intervals.quantile_query, q=q, resampling=resampling))
        if at is not None:  # The chances themselves are asked for too, for their findings.
            band = partial(intervals.chance_query, at=at, resampling=resampling)
            return self._ask(new, band, partial(cdf.query, at=at))
        return self._ask(new, partial(intervals.extremile_query, tau=tau, resampling=resampling))

    def effects(self, level: float = 0.9) -> xr.Dataset:
        """Return the slopes of the covariates that the fit named in `effects`.

        Parameters
        ----------
        level : float
            The confidence level of the bands.

        Returns
        -------
        xarray.Dataset
            ``slope``, ``slope_lower`` and ``slope_upper``, along the dim ``effect`` and the cells.
            For a scale, the slope is that of the logarithm of y.

        Examples
        --------
        >>> import xarray as xr
        >>> import xextremile as xe
        >>> height = xe.datasets.berkeley_growth().height
        >>> children = xr.Dataset({"is_boy": height.sex == "male"})
        >>> adult = height.sel(age=18, drop=True)
        >>> model = children.extremile.fit(adult, method="auto", effects={"is_boy": "shift"})
        >>> round(model.effects().slope.item())  # In cm.
        14
        """
        slopes = effect_slopes.slopes(self._state, open_share("level", level))
        self._warn()
        return slopes

    def compare(
        self,
        new: Labelled,
        baseline: Labelled,
        tau: ArrayLike | None = None,
        at: xr.DataArray | ArrayLike | None = None,
        side: str = "upper",
        level: float = 0.9,
        *,
        seed: int | None = 0,
    ) -> xr.Dataset:
        """Estimate how the outcome differs between new predictors and a baseline, such as a cooler
        world.

        The bands come from draws that both worlds share, so what they have in common cancels. A
        covariate in which they differ should have been named in the fit's `effects`.

        Parameters
        ----------
        new, baseline
            As in :meth:`predict`. They are matched by label, and broadcast.
        tau : float or sequence of float, optional
            The levels of the extremiles. By default the fitted ones.
        at : float, sequence of float or DataArray, optional
            Events, as thresholds of y in :meth:`cdf`.
        side : {"upper", "lower"}
            Whether an event is y at least `at`, or at most.
        level : float
            The confidence level of the bands.
        seed : int or None
            The seed of their draws, as in :meth:`interval`.

        Returns
        -------
        xarray.Dataset
            ``change``: each extremile less the baseline's. With `at`: ``chance``,
            ``baseline_chance``, ``return_period`` (one over the chance, in samples),
            ``probability_ratio`` and ``intensity_change`` (`at` less the value that is as rare in
            the baseline). Each has ``_lower`` and ``_upper``.

        Examples
        --------
        >>> import xarray as xr
        >>> import xextremile as xe
        >>> height = xe.datasets.berkeley_growth().height
        >>> children = xr.Dataset({"is_boy": height.sex == "male"})
        >>> adult = height.sel(age=18, drop=True)
        >>> model = children.extremile.fit(adult, method="auto", effects={"is_boy": "shift"})
        >>> odds = model.compare(xr.Dataset({"is_boy": 1}), xr.Dataset({"is_boy": 0}), at=175)
        >>> bool(odds.probability_ratio_lower > 3)
        True
        """
        request, other = compare.paired(Request(self._state, new), Request(self._state, baseline))
        resampling = intervals.make_resampling(self._state, level, seed=seed)
        return self._answer(
            request, lambda request: compare.query(request, other, tau, at, side, resampling)
        )

    def ensemble(
        self, new: Labelled | None = None, members: int = 100, seed: int | None = 0
    ) -> xr.DataArray:
        """Draw possible outcomes that go together across the cells as the held-out errors did.

        Each cell's members follow its own :meth:`quantile`. Use them for an areal mean, or for the
        chance that many cells are extreme at once. Samples with different labels are independent.

        Parameters
        ----------
        new
            As in :meth:`predict`.
        members : int
        seed : int or None
            The same seed gives the same members, for any chunking. None draws a fresh one.

        Returns
        -------
        xarray.DataArray
            With the dim ``member`` in place of ``tau``.

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> later = sst.sel(month=[11, 12]).rename(month="target")
        >>> model = sst.sel(month=slice(1, 8)).extremile.fit(later, method="auto")
        >>> dict(model.ensemble(sst.sel(year=2009), members=50).sizes)
        {'member': 50, 'target': 2}
        """
        return self._ask(new, lambda request: ensemble.query(request, members, seed))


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
    return model_from_state(model_files.load_model(path, chunks))


def model_from_state(state: State) -> ExtremileModel | QuantileModel:
    return (QuantileModel if state.kind == "quantile" else ExtremileModel)(state.dataset)

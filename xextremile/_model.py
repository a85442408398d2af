"""Fitted models."""

from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from . import _warnings
from ._blocks import query
from ._blocks.coords import tau_coordinate
from ._blocks.state import State
from ._collection import Collection
from ._io import models
from ._io.paths import PathLike
from ._plot import ModelPlots
from ._series.origins import origins
from ._summary import summarise
from .core.levels import check_levels
from .core.options import open_share, whole_number

Result = TypeVar("Result", xr.DataArray, xr.Dataset)

_DIAGNOSTICS = (
    "status",
    "n_samples",
    "n_filled",
    "n_dropped",
    "n_neighbors",
    "n_components",
    "cv_error",
    "cdf_bandwidth",
    "crossing_rate",
    "spread_ratio",
)


class Model(Collection):
    """What every fitted model offers."""

    def __init__(self, dataset: xr.Dataset) -> None:
        super().__init__(dataset)
        self._state = State(dataset)

    def __repr__(self) -> str:
        return summarise(self._state, f"xextremile.{type(self).__name__}")

    @property
    def fitted(self) -> xr.DataArray:
        """The values at the training curves, as ``(tau, *samples, *cells)``.

        Extremiles leave each curve out of its own fit; quantiles do not.
        """
        fitted = self._dataset["fitted"].copy(deep=False)
        return fitted.isel(tau=0) if self._state.scalar_tau else fitted

    @property
    def diagnostics(self) -> xr.Dataset:
        """For each cell: its ``status``, what was chosen, and checks on the fit."""
        names = [name for name in _DIAGNOSTICS if name in self._dataset.data_vars]
        return self._dataset[names].copy(deep=True).drop_attrs(deep=False)

    @property
    def fpca(self) -> xr.Dataset:
        """The components of each cell's curves, as in :meth:`ExtremileAccessor.fpca`."""
        return query.components(self._state)

    @property
    def plot(self) -> ModelPlots:
        """Pictures: ``extremiles``, ``derivative``, ``fpca`` and ``diagnostics``."""
        return ModelPlots(self, self._state)

    def _at_levels(
        self, ask: Callable[..., Result], new: Any, tau: ArrayLike | None, **how: Any
    ) -> Result:
        state = self._state
        levels = state.options.tau if tau is None else check_levels(tau)
        if state.options.kind == "quantile" and (others := set(levels) - set(state.options.tau)):
            raise ValueError(
                f"This quantile model was fitted at tau={list(state.options.tau)} only. Each level "
                f"is its own regression, so call fit_quantile again for {sorted(others)}."
            )
        _warnings.check_levels(state, levels)
        result = ask(state, new, levels, **how).assign_coords(
            tau=tau_coordinate(levels, state.options.kind)
        )
        scalar = state.scalar_tau if tau is None else np.ndim(tau) == 0
        return result.isel(tau=0) if scalar else result

    def predict(self, new: xr.DataArray, tau: ArrayLike | None = None) -> xr.DataArray:
        """The estimates at new curves.

        Parameters
        ----------
        new : DataArray
            Curves that cover the training grid. Cell dims are matched by label, and any other
            dims list the curves. A curve with too many gaps gives NaN.
        tau : float or sequence of float, optional
            Levels other than the fitted ones; nothing is tuned again. A quantile model offers
            only the levels that it was fitted at.

        Returns
        -------
        xarray.DataArray
            With dims ``(tau, *other dims of new, *other cells)``.

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=0.9)
        >>> dict(model.predict(data.curves[:4], tau=[0.2, 0.8]).sizes)
        {'tau': 2, 'sample': 4}
        """
        estimates = self._at_levels(query.predict, new, tau)
        _warnings.review_estimates(self._state, estimates)
        return estimates

    def derivative(self, new: xr.DataArray, tau: ArrayLike | None = None) -> xr.DataArray:
        r"""The functional derivative at new curves: the local slopes, expanded in the basis.

        A small change :math:`\delta` in the curve changes the estimate by about
        :math:`\int \beta(s) \delta(s) ds`, where :math:`\beta` is the result.

        Parameters
        ----------
        new, tau
            As in :meth:`predict`.

        Returns
        -------
        xarray.DataArray
            With the dims of :meth:`predict`, then the grid dims.

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=[0.5, 0.9])
        >>> dict(model.derivative(data.curves[0]).sizes)
        {'tau': 2, 's': 100}
        """
        return self._at_levels(query.derivative, new, tau)

    def _select(self, how: str, indexers: Mapping[str, Any], **options: Any) -> Self:
        status = self._dataset["status"]
        if others := [name for name in indexers if name not in (*status.dims, *status.xindexes)]:
            raise ValueError(
                f"A model can be cut only along its cell dims {list(status.dims)}, not {others}. "
                "Select from its results, or fit again on a subset."
            )
        return type(self)(getattr(self._dataset, how)(indexers, **options))

    def sel(self, *, method: str | None = None, **labels: Any) -> Self:
        """The model for some of the cells, picked by label.

        Parameters
        ----------
        method : str, optional
            For example "nearest", as in :meth:`xarray.Dataset.sel`.
        **labels
            Labels on the cell dims.

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> later = sst.sel(month=[11, 12]).rename(month="target")
        >>> model = sst.sel(month=slice(1, 4)).extremile.fit(later, tau=0.9)
        >>> model.sel(target=12).fitted.dims
        ('year',)
        """
        return self._select("sel", labels, method=method)

    def isel(self, **positions: Any) -> Self:
        """The model for some of the cells, picked by position.

        Parameters
        ----------
        **positions
            Positions on the cell dims.

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> later = sst.sel(month=[11, 12]).rename(month="target")
        >>> model = sst.sel(month=slice(1, 4)).extremile.fit(later, tau=0.9)
        >>> model.isel(target=0).fitted.dims
        ('year',)
        """
        return self._select("isel", positions)

    def compute(self, **options: Any) -> Self:
        """The model with everything computed and in memory, the training curves included.

        Parameters
        ----------
        **options
            Passed to :func:`dask.compute`.

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0).chunk()
        >>> data.curves.extremile.fit(data.response, tau=0.9).compute().fitted.chunks is None
        True
        """
        return type(self)(self._dataset.compute(**options))

    def persist(self, **options: Any) -> Self:
        """The model computed, but still in dask chunks; on a cluster they stay on the workers.

        Parameters
        ----------
        **options
            Passed to :func:`dask.persist`.

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0).chunk()
        >>> data.curves.extremile.fit(data.response, tau=0.9).persist().fitted.chunks
        ((200,),)
        """
        return type(self)(self._dataset.persist(**options))

    def to_netcdf(self, path: PathLike) -> None:
        """Save the model as a NetCDF file, for :func:`open_model`.

        A lazy model is computed as it is written. An existing file is replaced only once the new
        one is complete.

        Parameters
        ----------
        path : str or path
            A file on a local or shared file system.

        Examples
        --------
        >>> import tempfile
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     data.curves.extremile.fit(data.response, tau=0.9).to_netcdf(f"{folder}/model.nc")
        """
        models.save_model(self._dataset, path, "netcdf", origins(self._dataset))

    def to_zarr(self, path: PathLike) -> None:
        """Save the model as a Zarr store, as :meth:`to_netcdf` does. Needs the ``zarr`` extra.

        Parameters
        ----------
        path : str or path
            A folder on a local or shared file system.

        Examples
        --------
        >>> import tempfile
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     data.curves.extremile.fit(data.response, tau=0.9).to_zarr(f"{folder}/model.zarr")
        """
        models.save_model(self._dataset, path, "zarr", origins(self._dataset))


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

    def cdf(self, new: xr.DataArray, at: xr.DataArray | ArrayLike) -> xr.DataArray:
        """The conditional distribution function: the probability that y is at most `at`.

        Parameters
        ----------
        new : DataArray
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
        return query.cdf(self._state, new, at)

    def interval(
        self,
        new: xr.DataArray,
        level: float = 0.9,
        *,
        tau: ArrayLike | None = None,
        n_resamples: int = 200,
        seed: int | None = 0,
        block_length: int | None = None,
    ) -> xr.Dataset:
        """Bootstrap confidence intervals for the extremiles at new curves.

        These are **not prediction intervals**. They say how well the extremile is known, not where
        a future y will fall. They are symmetric about the estimate, and allow for its bias. Each
        resample repeats the tuning, so the cost is close to that of `n_resamples` fits.

        Parameters
        ----------
        new, tau
            As in :meth:`predict`.
        level : float
            The confidence level of each interval on its own.
        n_resamples : int
            The number of resamples, at least 2.
        seed : int or None
            The same seed gives the same intervals, for any chunking. None draws a fresh one.
        block_length : int, optional
            For serially dependent samples: resample residuals in runs of this length along the
            first sample dim, in its stored order.

        Returns
        -------
        xarray.Dataset
            ``lower`` and ``upper``, each shaped like :meth:`predict`.

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", n=100, seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=0.9, method="location_scale")
        >>> bounds = model.interval(data.curves[0], level=0.9)
        >>> bool(bounds.lower < model.predict(data.curves[0]) < bounds.upper)
        True
        """
        length = 1 if block_length is None else whole_number("block_length", block_length, 1)
        if length > (most := max(1, self._state.schema.n_samples // 2)):
            raise ValueError(
                f"block_length={length} is over half of the samples. Use at most {most}."
            )
        return self._at_levels(
            query.interval,
            new,
            tau,
            confidence=open_share("level", level),
            n_resamples=whole_number("n_resamples", n_resamples, 2),
            block_length=length,
            seed=np.random.SeedSequence().entropy
            if seed is None
            else whole_number("seed", seed, 0),
        )


def open_model(path: PathLike, chunks: Any = None) -> ExtremileModel | QuantileModel:
    """Open a saved model. Opening a file never runs code from it.

    Parameters
    ----------
    path : str or path
        A NetCDF file or a Zarr store.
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
    return (QuantileModel if state.options.kind == "quantile" else ExtremileModel)(state.dataset)

"""This module treats a model as data: it picks cells, computes the model and saves it."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import xarray as xr

from .._diagnostics.fit_findings import FitReview
from .._findings import Finding, warn
from .._fit.fitted_state import State
from .._io import model_files
from .._io.output_paths import PathLike
from .._read.source_files import origins


def _rebuild(
    data: Any,
    kind: type,
    told_codes: Iterable[str],
    finish: Callable[..., xr.Dataset],
    arguments: Any,
    **options: Any,
) -> Any:
    return kind(finish(data, *arguments, **options), told_codes)


def _merge_indexers(given: Any, keywords: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the cells that were picked, either by a dict or by keywords, as xarray allows."""
    if given is None:
        return keywords
    if keywords or not isinstance(given, Mapping):
        raise TypeError("Pick cells with one dict, as in {'site': ...}, or with keywords alone.")
    return given


class StoredModel:
    """A model is wholly described by one Dataset, and is a dask collection if that is."""

    def __init__(self, dataset: xr.Dataset, told_codes: Iterable[str] = ()) -> None:
        self._dataset = dataset
        self._state = State(dataset)
        self._review = FitReview(told_codes)

    def _warn(self, *findings: Finding | None) -> None:
        """Warn of these findings, and of any about the fit that the user has not yet heard."""
        warn(*self._review.take_new(self._state), *findings)

    def _replace_dataset(self, dataset: xr.Dataset) -> Self:
        """Return this model with other data. It does not repeat the warnings that were given."""
        return type(self)(dataset, self._review.told_codes)

    def __reduce__(self) -> tuple[type, tuple[xr.Dataset]]:
        return type(self), (self._dataset,)

    def __dask_graph__(self) -> Any:
        return self._dataset.__dask_graph__()

    def __dask_keys__(self) -> Any:
        return self._dataset.__dask_keys__()

    def __dask_layers__(self) -> Any:
        return self._dataset.__dask_layers__()

    def __dask_tokenize__(self) -> Any:
        return type(self).__name__, self._dataset.__dask_tokenize__()

    @property
    def __dask_optimize__(self) -> Any:
        return self._dataset.__dask_optimize__

    @property
    def __dask_scheduler__(self) -> Any:
        return self._dataset.__dask_scheduler__

    def __dask_postcompute__(self) -> Any:
        return _rebuild, (
            type(self),
            sorted(self._review.told_codes),
            *self._dataset.__dask_postcompute__(),
        )

    def __dask_postpersist__(self) -> Any:
        return _rebuild, (
            type(self),
            sorted(self._review.told_codes),
            *self._dataset.__dask_postpersist__(),
        )

    def _select(self, how: str, indexers: Mapping[str, Any], **options: Any) -> Self:
        status = self._dataset["status"]
        ours = {given: dim for dim, given in self._state.aliases.items()}
        indexers = {ours.get(name, name): value for name, value in indexers.items()}
        others = [name for name in indexers if name not in (*status.dims, *status.xindexes)]
        if others:
            raise ValueError(
                f"A model can be cut only along its cell dims {list(status.dims)}, not {others}. "
                "Select from its results, or fit again on a subset."
            )
        return self._replace_dataset(getattr(self._dataset, how)(indexers, **options))

    def sel(
        self,
        indexers: Mapping[str, Any] | None = None,
        /,
        *,
        method: str | None = None,
        **labels: Any,
    ) -> Self:
        """Return the model for some of the cells, picked by label.

        Parameters
        ----------
        indexers : dict, optional
            Labels by dim, in place of keywords.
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
        return self._select("sel", _merge_indexers(indexers, labels), method=method)

    def isel(self, indexers: Mapping[str, Any] | None = None, /, **positions: Any) -> Self:
        """Return the model for some of the cells, picked by position.

        Parameters
        ----------
        indexers : dict, optional
            Positions by dim, in place of keywords.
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
        return self._select("isel", _merge_indexers(indexers, positions))

    def compute(self, **options: Any) -> Self:
        """Return the model with everything computed and in memory, the training curves included.

        It gives the warnings about the fit that a lazy fit could not yet give.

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
        computed = self._replace_dataset(self._dataset.compute(**options))
        computed._warn()
        return computed

    def persist(self, **options: Any) -> Self:
        """Compute the model but keep it in dask chunks, which on a cluster stay on the workers.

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
        return self._replace_dataset(self._dataset.persist(**options))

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
        model_files.save_model(self._dataset, path, "netcdf", origins(self._dataset))

    def to_zarr(self, path: PathLike) -> None:
        """Save the model as a Zarr store, as :meth:`to_netcdf` does.

        Parameters
        ----------
        path : str or path
            A folder, or an fsspec URL such as ``"s3://bucket/model.zarr"``. A store at a URL
            cannot be opened until it is complete, and never replaces anything.

        Examples
        --------
        >>> import tempfile
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     data.curves.extremile.fit(data.response, tau=0.9).to_zarr(f"{folder}/model.zarr")
        """
        model_files.save_model(self._dataset, path, "zarr", origins(self._dataset))

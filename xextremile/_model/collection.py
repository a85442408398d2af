"""What lets `dask.compute`, `dask.persist` and pickle take a model."""

from collections.abc import Callable
from typing import Any

import xarray as xr


def _rebuild(
    data: Any, kind: type, finish: Callable[..., xr.Dataset], arguments: Any, **options: Any
) -> Any:
    return kind(finish(data, *arguments, **options))


class Collection:
    """An object that is wholly described by one Dataset, and is a dask collection if that is."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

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
        return _rebuild, (type(self), *self._dataset.__dask_postcompute__())

    def __dask_postpersist__(self) -> Any:
        return _rebuild, (type(self), *self._dataset.__dask_postpersist__())

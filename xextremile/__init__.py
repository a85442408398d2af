"""Extremile scalar-on-function regression for xarray.

Importing the package adds the ``.extremile`` accessor to every DataArray and Dataset.
"""

from . import datasets
from ._accessors.arrays import ExtremileAccessor
from ._accessors.fitting import DatasetAccessor
from ._findings import (
    ExtrapolationWarning,
    ExtremileWarning,
    MethodWarning,
    MissingDataWarning,
    NotHeldOutWarning,
)
from ._io.staging import staged
from ._model.models import ExtremileModel, QuantileModel, open_model
from ._series.reading import open_series
from ._series.tables import from_table
from ._simulation import simulate
from ._version import __version__
from .core.distributions.levels import tau_for_maximum, tau_for_minimum

__all__ = [
    "DatasetAccessor",
    "ExtrapolationWarning",
    "ExtremileAccessor",
    "ExtremileModel",
    "ExtremileWarning",
    "MethodWarning",
    "MissingDataWarning",
    "NotHeldOutWarning",
    "QuantileModel",
    "__version__",
    "datasets",
    "from_table",
    "open_model",
    "open_series",
    "simulate",
    "staged",
    "tau_for_maximum",
    "tau_for_minimum",
]

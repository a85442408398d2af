"""Extremile scalar-on-function regression for xarray.

Importing the package adds the ``.extremile`` accessor to every DataArray and Dataset.
"""

from . import datasets
from ._api.array_accessor import ExtremileAccessor
from ._api.fit_methods import DatasetAccessor
from ._api.model_classes import ExtremileModel, QuantileModel, open_model
from ._api.simulation import simulate
from ._findings import (
    ExtrapolationWarning,
    ExtremileWarning,
    MethodWarning,
    MissingDataWarning,
    NotHeldOutWarning,
)
from ._io.staging import staged
from ._read.archives import open_series
from ._read.long_tables import from_table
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

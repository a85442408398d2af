"""The estimators, by the name that `method` takes."""

from ..protocol import Estimator
from .averaging.auto import Auto
from .averaging.location_scale import LocationScale
from .local_linear import LocalLinear
from .quantile import QuantileRegression

ESTIMATORS: dict[str, Estimator] = {
    "local_linear": LocalLinear(),
    "location_scale": LocationScale(),
    "auto": Auto(),
    "quantile": QuantileRegression(),
}

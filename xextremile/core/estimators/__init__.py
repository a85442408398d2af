"""The estimators, by the name that `method` takes."""

from ..engine.protocol import Estimator
from .local_linear import LocalLinear
from .location_scale.estimator import LocationScale
from .quantile import QuantileRegression
from .retired.estimator import Auto

ESTIMATORS: dict[str, Estimator] = {
    "local_linear": LocalLinear(),
    "location_scale": LocationScale(),
    "auto": Auto(),
    "quantile": QuantileRegression(),
}

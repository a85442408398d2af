"""The estimators, by the name that `method` takes."""

from ..engine.estimator_protocol import Estimator
from .auto.estimator import Auto
from .local_linear import LocalLinear
from .location_scale.estimator import LocationScale
from .quantile import QuantileRegression

ESTIMATORS: dict[str, Estimator] = {
    "local_linear": LocalLinear(),
    "location_scale": LocationScale(),
    "auto": Auto(),
    "climatology": Auto(),
    "quantile": QuantileRegression(),
}


def named(name: str) -> Estimator:
    """Return the estimator that has this name."""
    if name == "auto of format 2":
        from .retired.estimator import RetiredAuto

        return RetiredAuto()
    return ESTIMATORS[name]

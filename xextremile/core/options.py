"""The options of a fit, checked once."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

Levels: TypeAlias = tuple[float, ...]
Bounds: TypeAlias = tuple[float | None, float | None]

METHODS = ("local_linear", "location_scale", "auto")
CLIMATOLOGY = "climatology"  # `auto` with no predictor.
FILLS = ("interpolate", "conditional")
KERNELS = ("uniform", "triangular", "epanechnikov", "biweight", "triweight", "gaussian")
SOLVERS = ("statsmodels", "exact")
_OF_ONE_BANDWIDTH = ("n_neighbors", "bandwidth", "scale_bandwidth", "kappa", "cdf_bandwidth_given")
# The options that a method has no use for, and so refuses.
_UNUSED = {"location_scale": _OF_ONE_BANDWIDTH, "auto": (*_OF_ONE_BANDWIDTH, "cdf_kernel")}


@dataclass(frozen=True)
class Options:
    """Every choice that is not an array. `DataArray.extremile.fit` documents them."""

    method: str = "local_linear"
    tau: Levels = ()
    n_components: int | float | None = None
    max_components: int = 10
    n_neighbors: int | None = None
    bandwidth: float | None = None
    scale_bandwidth: bool = True
    kernel: str = "epanechnikov"
    cdf_kernel: str = "epanechnikov"
    cdf_bandwidth_given: bool = False
    kappa: float = 1.0
    max_missing: float = 0.1
    gap: int = 0
    bounds: Bounds | None = None  # None looks for them in y.
    solver: str = "statsmodels"
    share_across: tuple[str, ...] = ()
    member_dim: str | None = None
    fill: str = "interpolate"

    def __post_init__(self) -> None:
        checked = {
            "method": one_of("method", self.method, (*METHODS, "quantile", CLIMATOLOGY)),
            "tau": tuple(self.tau),
            "n_components": _count_or_share(self.n_components),
            "max_components": whole_number("max_components", self.max_components, 1),
            "scale_bandwidth": flag("scale_bandwidth", self.scale_bandwidth),
            "kernel": one_of("kernel", self.kernel, KERNELS),
            "cdf_kernel": one_of("cdf_kernel", self.cdf_kernel, KERNELS),
            "kappa": positive_number("kappa", self.kappa),
            "max_missing": _share("max_missing", self.max_missing),
            "gap": whole_number("gap", self.gap, 0),
            "bounds": _bounds(self.bounds),
            "share_across": tuple(self.share_across),
            "fill": one_of("fill", self.fill, FILLS),
            "solver": one_of("solver", self.solver, SOLVERS),
        }
        if self.n_neighbors is not None:
            checked["n_neighbors"] = whole_number("n_neighbors", self.n_neighbors, 3)
        if self.bandwidth is not None:
            checked["bandwidth"] = positive_number("bandwidth", self.bandwidth)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._check_combination()

    def _check_combination(self) -> None:
        unused = _UNUSED.get(self.method, ())
        if given := [
            n.removesuffix("_given") for n in unused if getattr(self, n) != getattr(Options, n)
        ]:
            raise ValueError(
                f"{' and '.join(given)} cannot be used with method={self.method!r}, which "
                "averages over candidates. Leave that out, or use method='local_linear'."
            )
        if self.share_across and self.method not in ("auto", CLIMATOLOGY):
            raise ValueError(
                f"share_across cannot be used with method={self.method!r}, which fits each cell "
                "alone. Use method='auto'."
            )
        if self.n_neighbors is not None and self.bandwidth is not None:
            raise ValueError("n_neighbors and bandwidth both set the bandwidth. Give only one.")
        if self.cdf_bandwidth_given and self.kappa != Options.kappa:
            raise ValueError("kappa only steers the choice of cdf_bandwidth. Give only one.")
        if self.n_neighbors and self.n_neighbors < (needed := (self.fixed_components or 1) + 2):
            raise ValueError(
                f"n_neighbors={self.n_neighbors} is too few for n_components={self.n_components}. "
                f"Use at least {needed} neighbours, or fewer components."
            )

    @property
    def fixed_components(self) -> int | None:
        """n_components if it is a count."""
        return self.n_components if isinstance(self.n_components, int) else None


def most_missing(given: float | None, fill: str) -> float:
    if given is not None:
        return given
    return 1.0 if fill == "conditional" else Options.max_missing


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _plain(value: Any) -> Any:
    """A NumPy scalar or an array without dims, such as a fit's diagnostic, as a Python value."""
    return np.asarray(value).item() if getattr(value, "shape", None) == () else value


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def whole_number(name: str, value: Any, least: int) -> int:
    value = _plain(value)
    if not (_is_number(value) and value >= least and float(value).is_integer()):
        raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    value = _plain(value)
    if not (_is_number(value) and 0 < value < math.inf):
        raise ValueError(f"{name} must be a positive, finite number; got {value!r}.")
    return float(value)


def open_share(name: str, value: Any) -> float:
    value = _plain(value)
    if not (_is_number(value) and 0 < value < 1):
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.9; got {value!r}.")
    return float(value)


def _share(name: str, value: Any) -> float:
    value = _plain(value)
    if not (_is_number(value) and 0 <= value <= 1):
        raise ValueError(f"{name} must be a share from 0 to 1 (0.1 for 10%); got {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(_plain(value), bool):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def _bounds(value: Any) -> Bounds | None:
    if value is None:
        return None
    ends = [_plain(end) for end in value] if isinstance(value, tuple | list | np.ndarray) else []
    if len(ends) == 2 and all(end is None or _is_number(end) for end in ends):
        lower = -math.inf if ends[0] is None else float(ends[0])
        upper = math.inf if ends[1] is None else float(ends[1])
        if lower < upper:
            return (None if math.isinf(lower) else lower), (None if math.isinf(upper) else upper)
    raise ValueError(
        "bounds must be (lower, upper), each a number or None and the lower one less, such as "
        f"(0, None); got {value!r}."
    )


def _count_or_share(value: Any) -> int | float | None:
    value = _plain(value)
    if value is None:
        return None
    if _is_number(value) and isinstance(value, Integral) and int(value) >= 1:
        return int(value)
    if _is_number(value) and 0 < value < 1:
        return float(value)
    raise ValueError(
        "n_components must be a count such as 3, or a share of variance below 1 such as 0.95; "
        f"got {value!r}."
    )

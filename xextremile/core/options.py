"""This module declares the options of a fit.

Each is declared here once, and the command's flags follow from that.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from . import argument_checks
from .argument_checks import Bounds

Levels: TypeAlias = tuple[float, ...]

METHODS = ("local_linear", "location_scale", "auto")
CLIMATOLOGY = "climatology"  # `auto` with no predictor.
FILLS = ("interpolate", "conditional")
KERNELS = ("uniform", "triangular", "epanechnikov", "biweight", "triweight", "gaussian")
SOLVERS = ("statsmodels", "exact")
_ANY = (*METHODS, "quantile", CLIMATOLOGY)
_PAPER = ("local_linear",)
_LOCAL = ("local_linear", "location_scale")
_AUTO = ("auto", CLIMATOLOGY)
_USUAL_MAX_MISSING = 0.1
USUAL_MAX_COMPONENTS = 10


class Declaration(NamedTuple):
    """A declaration holds what there is to know of an option, besides its default."""

    help: str | None  # None if the command has no such flag.
    metavar: str | tuple[str, ...]  # What the flag takes. The command parses it by this.
    check: Callable[[str, Any], Any] | None  # It is not called for a default.
    choices: tuple[str, ...] | None
    methods: tuple[str, ...]  # The others refuse it.


def _option(
    default: Any,
    help: str | None = None,
    metavar: str | tuple[str, ...] = "NAME",
    check: Callable[[str, Any], Any] | None = None,
    *,
    choices: tuple[str, ...] | None = None,
    methods: tuple[str, ...] = _ANY,
) -> Any:
    check = partial(argument_checks.one_of, choices=choices) if choices and not check else check
    declared = Declaration(help, metavar, check, choices, methods)
    return field(default=default, metadata={"declared": declared})


def _whole_number_check(least: int) -> Callable[[str, Any], int]:
    return partial(argument_checks.whole_number, least=least)


@dataclass(frozen=True)
class Arguments:
    """These are the options that name dims or are arrays. They are checked against the data."""

    sample_dim: Any = _option(None, "the dims that list the curves", "DIM ...")
    grid_dim: Any = _option(None, "the dims along a curve", "DIM ...")
    weights: Any = _option(None, "a variable of IN with integration weights", "VAR")
    basis: Any = _option(None, "a variable of IN with functions to use in place of FPCA", "VAR")
    cdf_bandwidth: Any = _option(None, "a number, or a variable of IN", "H|VAR")
    groups: Any = _option(
        None, "a sample dim or variable whose equals are left out together; or 'none'"
    )


@dataclass(frozen=True)
class Options:
    """These are the other options, which a model stores.

    `DataArray.extremile.fit` documents them.
    """

    method: str = _option(
        "local_linear",
        "best: auto",
        check=partial(argument_checks.one_of, choices=_ANY),
        choices=(*METHODS, "quantile"),
    )
    tau: Levels = _option((), check=lambda _, levels: tuple(levels))
    n_components: int | float | None = _option(
        None, "a count, or a share of variance", "K", argument_checks.count_or_share
    )
    max_components: int | None = _option(  # None leaves it to the plan of the fit.
        None,
        "the most that may be chosen; default: 10, or 3 for seasonal windows",
        "N",
        _whole_number_check(1),
    )
    n_neighbors: int | None = _option(
        None, "a fixed number of neighbours", "N", _whole_number_check(3), methods=_PAPER
    )
    bandwidth: float | None = _option(
        None, "one bandwidth for all curves", "X", argument_checks.positive_number, methods=_PAPER
    )
    scale_bandwidth: bool = _option(
        True, "widen it towards the tails", "", argument_checks.flag, methods=_PAPER
    )
    kernel: str = _option("epanechnikov", "of the local fit", choices=KERNELS)
    cdf_kernel: str = _option(
        "epanechnikov", "of the conditional CDF", choices=KERNELS, methods=_LOCAL
    )
    cdf_bandwidth_given: bool = _option(False, methods=_PAPER)
    kappa: float = _option(
        1.0,
        "larger gives wider CDF bandwidths",
        "X",
        argument_checks.positive_number,
        methods=_PAPER,
    )
    max_missing: float = _option(
        None,
        "share of a curve; default: 0.1, or 1 with --fill conditional",
        "X",
        argument_checks.share,
    )
    gap: int = _option(0, "also leave out N neighbours on each side", "N", _whole_number_check(0))
    bounds: Bounds | None = _option(  # None looks for them in y.
        None, "of y; either may be 'none'", ("LOWER", "UPPER"), argument_checks.bounds
    )
    solver: str = _option("statsmodels", "for --method quantile", choices=SOLVERS)
    share_across: tuple[str, ...] = _option(
        (),
        "cell dims whose cells learn from each other",
        "DIM ...",
        argument_checks.names,
        methods=_AUTO,
    )
    network: tuple[str, ...] = _option(
        (),
        "cell dims whose cells use each other's recent values",
        "DIM ...",
        argument_checks.names,
        methods=("auto",),
    )
    member_dim: str | None = _option(None, "the dim of an ensemble's members", "DIM")
    fill: str = _option("interpolate", "how gaps are filled", choices=FILLS)
    resolution: float | None = _option(  # None looks for it in y.
        None,
        "the step to which y is rounded; 0 for none",
        "X",
        argument_checks.not_negative,
        methods=_AUTO,
    )
    seasonal: bool | None = _option(  # A fit settles it. None means: for windows.
        None,
        "change with the time of year; default: for windows",
        "",
        argument_checks.flag,
        methods=_AUTO,
    )
    effects: tuple[tuple[str, str], ...] = _option(
        (),
        "covariates whose effect is estimated",
        "NAME=KIND ...",
        argument_checks.effects,
        methods=("auto",),
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            declared = option.metadata["declared"]
            if declared.check and value is not option.default:
                value = declared.check(option.name, value)
                object.__setattr__(self, option.name, value)
            if (
                self.method not in declared.methods
                and value != option.default
                and (value or option.default)
            ):
                raise ValueError(
                    f"{option.name.removesuffix('_given')} cannot be used with "
                    f"method={self.method!r}. Leave it out, or use method={declared.methods[0]!r}."
                )
        if self.max_missing is None:
            most = 1.0 if self.fill == "conditional" else _USUAL_MAX_MISSING
            object.__setattr__(self, "max_missing", most)
        if "scale" in dict(self.effects).values():  # A negative y is then out of bounds.
            lower, upper = self.bounds or (None, None)
            object.__setattr__(self, "bounds", (max(lower or 0.0, 0.0), upper))
        self._check_combination()

    def _check_combination(self) -> None:
        if self.n_neighbors is not None and self.bandwidth is not None:
            raise ValueError("n_neighbors and bandwidth both set the bandwidth. Give only one.")
        if self.cdf_bandwidth_given and self.kappa != Options.kappa:
            raise ValueError("kappa only steers the choice of cdf_bandwidth. Give only one.")
        needed = (self.fixed_components or 1) + 2
        if self.n_neighbors and self.n_neighbors < needed:
            raise ValueError(
                f"n_neighbors={self.n_neighbors} is too few for n_components={self.n_components}. "
                f"Use at least {needed} neighbours, or fewer components."
            )

    @property
    def fixed_components(self) -> int | None:
        """Return `n_components` if it is a count, and None otherwise."""
        return self.n_components if isinstance(self.n_components, int) else None


# Every option by its name: its default, and its declaration.
DECLARED: dict[str, tuple[Any, Declaration]] = {
    option.name: (option.default, option.metadata["declared"])
    for option in (*fields(Arguments), *fields(Options))
}


def split(keywords: Mapping[str, Any]) -> tuple[Options, Arguments]:
    """Split the keywords of a fit, and check them as far as can be done without the data."""
    arguments = Arguments(
        **{option.name: keywords.get(option.name) for option in fields(Arguments)}
    )
    others = {name: value for name, value in keywords.items() if name not in vars(arguments)}
    return Options(**others, cdf_bandwidth_given=arguments.cdf_bandwidth is not None), arguments

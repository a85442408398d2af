"""This module declares the command's flags and their help."""

import argparse
import re
from typing import Any, NoReturn

from .._prepare.make_responses import STATISTICS
from .._read.repeated_times import OVERLAPS
from .._time.lead_periods import MARKS
from .._time.seasons import SeasonArgument
from .._version import __version__
from ..core.options import DECLARED


class _Parser(argparse.ArgumentParser):
    """This parser reports a wrong flag in one line."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xextremile: error: {message}. See '{self.prog} --help'.\n")


def count_or_share(text: str) -> int | float:
    """Read a whole number as a count, and any other number as a share."""
    return int(text) if text.isdigit() else float(text)


def steps_or_length(text: str) -> int | str:
    """Read a whole number as a count of steps, and keep text such as "60D"."""
    return int(text) if text.isdigit() else text


def number_or_name(text: str) -> float | str:
    """Read a number, or else keep the text as the name of a variable."""
    try:
        return float(text)
    except ValueError:
        return text


def number_or_none(text: str) -> float | None:
    """Read a number, or the word "none"."""
    return None if text.lower() == "none" else float(text)


def name_and_kind(text: str) -> tuple[str, str]:
    """Split text such as "warming=shift"."""
    name, kind = text.split("=")
    return name, kind


def chunk_size(text: str) -> tuple[str, int]:
    """Split text such as "lat=10"."""
    dim, size = text.split("=")
    return dim, int(size)


def season(text: str) -> SeasonArgument:
    """Read a season as months, as a first and a last date, or as initials."""
    parts = re.split(r"[,:\s]+", text.strip())
    if all(part.isdigit() for part in parts):
        return [int(part) for part in parts]
    return parts if len(parts) > 1 else text


# How the value of an option's flag is read, by what its declaration says that it takes.
_PARSING: dict[Any, dict[str, Any]] = {
    "DIM ...": {"nargs": "+", "metavar": "DIM"},
    "NAME=KIND ...": {"nargs": "+", "type": name_and_kind, "metavar": "NAME=KIND"},
    "N": {"type": int},
    "X": {"type": float},
    "K": {"type": count_or_share},
    "H|VAR": {"type": number_or_name},
    ("LOWER", "UPPER"): {"type": number_or_none, "nargs": 2},
    "": {"action": argparse.BooleanOptionalAction, "metavar": None},
}
FIT_OPTIONS = [name for name, (_, declared) in DECLARED.items() if declared.help]


def _add_option(group: Any, name: str) -> None:
    """Add the flag for one option of `fit`, from that option's declaration."""
    default, declared = DECLARED[name]
    how = {"metavar": declared.metavar} | _PARSING.get(declared.metavar, {})
    if declared.choices:
        how = {"choices": declared.choices}
    how = {key: value for key, value in how.items() if value is not None}
    shown = f"; default: {default}" if default else ""
    group.add_argument(f"--{name.replace('_', '-')}", help=f"{declared.help}{shown}", **how)


def _add_running_flags(command: argparse.ArgumentParser) -> Any:
    """Add the output and the choice of a cluster, and return the group of the latter."""
    command.add_argument(
        "-o", "--output", required=True, help="a table if .csv, Zarr if .zarr or a URL, else NetCDF"
    )
    running = command.add_argument_group("running (by default, on this machine's threads)")
    where = running.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="start a LocalCluster of N processes"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a running dask scheduler")
    return running


def _add_shared_flags(command: argparse.ArgumentParser, inputs: str = "+") -> Any:
    """Add the flags that every subcommand takes, and return the group of those that cut."""
    command.add_argument(
        "inputs", nargs=inputs, metavar="IN", help="NetCDF files, Zarr stores or their URLs"
    )
    running = _add_running_flags(command)
    running.add_argument(
        "--chunks", type=chunk_size, nargs="+", metavar="DIM=N", help="chunks to read"
    )
    running.add_argument(
        "--scratch",
        metavar="FOLDER",
        help="for a temporary copy of large inputs; default: the output's folder",
    )
    reading = command.add_argument_group("reading")
    reading.add_argument("--concat-dim", metavar="DIM", help="put files side by side, as members")
    reading.add_argument(
        "--covariate-file", nargs="+", metavar="FILE", help="where covariates are, if not in IN"
    )
    reading.add_argument(
        "--ahead",
        action="append",
        metavar="VAR ...",
        help="series or forecasts to use over the time that follows each window",
    )
    reading.add_argument(
        "--ahead-file", nargs="+", metavar="FILE", help="where those are, if not in IN"
    )
    reading.add_argument(
        "--ignore-valid-range", action="store_const", const=True, help="keep values outside it"
    )
    reading.add_argument(
        "--overlap", choices=OVERLAPS, help="last: later files revise earlier ones"
    )
    reading.add_argument("--group", help="the group that holds the variables")
    reading.add_argument(
        "--years", type=int, nargs=2, metavar=("FIRST", "LAST"), help="only these years' curves"
    )
    cutting = command.add_argument_group("cutting a time series into curves")
    cutting.add_argument("--period", choices=["year", "day"], help="one curve per year or per day")
    cutting.add_argument("--season", type=season, help="such as DJF, or 6 7, or 06-15 08-25")
    cutting.add_argument(
        "--start-month", type=int, metavar="M", help="the month that starts a year"
    )
    length: Any = {"type": steps_or_length, "metavar": "LENGTH"}
    cutting.add_argument("--window", **length, help="cut windows, such as 60D or 12MS or 30 steps")
    cutting.add_argument("--every", **length, help="the time between windows; default: one step")
    cutting.add_argument("--time-dim", metavar="DIM", help="default: time")
    return cutting


def _add_thresholds(command: Any, flag: str, what: str) -> None:
    """Add a flag that takes thresholds, and the flag that names their file."""
    command.add_argument(
        flag,
        type=number_or_name,
        nargs="+",
        metavar="Y|VAR",
        help=f"{what}: numbers, or one variable",
    )
    command.add_argument(
        f"{flag}-file", metavar="FILE", help="the file with that variable, which may differ by cell"
    )


def _add_response_flags(command: argparse.ArgumentParser, cutting: Any, is_required: bool) -> None:
    """Add the flags that say how the response is made."""
    command.add_argument(
        "--response", required=is_required, metavar="VAR", help="the variable with y"
    )
    command.add_argument(
        "--response-file", nargs="+", metavar="FILE", help="where y is, if not in IN"
    )
    cutting.add_argument(
        "--response-statistic",
        choices=STATISTICS,
        help="reduces a response series to one number per period",
    )
    cutting.add_argument(
        "--response-season", type=season, metavar="SEASON", help="default: the curves' season"
    )
    cutting.add_argument(
        "--response-after",
        action="store_true",
        help="take the first such period after the curve ends; default: that of the same year",
    )
    cutting.add_argument(
        "--response-lag",
        type=int,
        metavar="N",
        help="as --response-after, but N periods later; for windows, N steps",
    )
    cutting.add_argument(
        "--horizon",
        type=steps_or_length,
        action="append",
        metavar="LENGTH ...",
        help="how long a window's outcome lasts; several give the dim horizon",
    )
    cutting.add_argument("--lead-marks", choices=MARKS, help="what a lead marks of its period")


def _add_model_flags(command: argparse.ArgumentParser, inputs: str) -> Any:
    """Add the flags of a subcommand that applies a saved model to data."""
    command.add_argument("model", metavar="MODEL", help="a saved model")
    cutting = _add_shared_flags(command, inputs)
    cutting.description = "By default, as when the model was fitted."
    command.add_argument(
        "--curves", action="append", metavar="VAR ...", help="default: the variables of the fit"
    )
    command.add_argument(
        "--covariates", action="append", metavar="VAR ...", help="the same; both in the fit's order"
    )
    command.add_argument(
        "--plot", metavar="FILE", help="also draw the result, as .png, .pdf or .svg"
    )
    return cutting


def build_parser() -> argparse.ArgumentParser:
    """Build the parser of all the subcommands."""
    root = _Parser(prog="xextremile", description="Extremile scalar-on-function regression.")
    root.add_argument("--version", action="version", version=f"xextremile {__version__}")
    commands = root.add_subparsers(dest="command", required=True)

    fit = commands.add_parser("fit", help="fit a model in every cell, and save it")
    cutting = _add_shared_flags(fit)
    fit.add_argument(
        "--curves", required=True, action="append", metavar="VAR ...", help="variables with curves"
    )
    fit.add_argument(
        "--covariates",
        action="append",
        metavar="VAR ...",
        help="variables with one value for each curve, or series to average over it, or 'year'",
    )
    _add_response_flags(fit, cutting, is_required=True)
    fit.add_argument("--tau", type=float, nargs="+", default=[0.5], help="levels; default: 0.5")
    options = fit.add_argument_group("options of the fit (by default, chosen from the data)")
    for name in FIT_OPTIONS:
        _add_option(options, name)

    predict = commands.add_parser("predict", help="apply a saved model to new curves")
    _add_model_flags(predict, "+")
    predict.add_argument("--latest", action="store_true", help="only the newest window or curve")
    predict.add_argument("--as-of", metavar="DATE", help="the same, from the data known by then")
    predict.add_argument("--members", type=int, metavar="N", help="add an ensemble; see --seed")
    worlds = predict.add_argument_group("comparing with a baseline, at the level of --interval")
    worlds.add_argument("--baseline", nargs="+", metavar="FILE", help="the predictors that differ")
    _add_thresholds(worlds, "--at", "events whose chances are compared")
    worlds.add_argument("--side", choices=["upper", "lower"], help="of the events; default: upper")
    predict.add_argument("--tau", type=float, nargs="+", help="default: the fitted levels")
    _add_thresholds(predict, "--cdf", "add the chance that y is at most these")
    predict.add_argument(
        "--quantile",
        type=float,
        nargs="+",
        metavar="Q",
        help="add the quantiles at these probabilities",
    )
    predict.add_argument(
        "--terciles", action="store_const", const=True, help="add the chances of the three terciles"
    )
    bounds = predict.add_argument_group("bootstrap confidence intervals")
    bounds.add_argument("--interval", type=float, metavar="LEVEL", help="add bounds, such as 0.9")
    bounds.add_argument("--n-resamples", type=int, metavar="N", help="default: 200")
    bounds.add_argument("--block-length", type=int, metavar="N", help="for dependent samples")
    bounds.add_argument("--seed", type=int, help="default: 0")

    validate = commands.add_parser(
        "validate", help="score a saved model on folds of its training data, or on later data"
    )
    _add_response_flags(validate, _add_model_flags(validate, "*"), is_required=False)
    validate.add_argument(
        "--issued", nargs="+", metavar="FILE", help="score these outputs of predict"
    )
    validate.add_argument("--folds", type=int, metavar="N", help="default: 5")
    validate.add_argument("--forward", action="store_true", help="train on earlier folds only")
    validate.add_argument(
        "--against", metavar="MODEL", help="a model of the same samples, in climatology's place"
    )
    validate.add_argument(
        "--significance", action="store_true", help="also test whether the curves matter"
    )
    _add_thresholds(validate, "--at", "also score the chance that y is at most these")
    return root

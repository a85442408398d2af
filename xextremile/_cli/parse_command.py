"""This module turns the words of a command line into a record, and refuses flags that clash."""

import argparse
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._findings import Finding, warn
from .._io.output_paths import is_zarr_store
from .._prepare.cutting_rules import Cutting, ResponseRule
from .._prepare.data_recipe import DataRecipe, ReadingRules
from .._prepare.input_sources import InputFiles
from .._prepare.make_responses import MOST_MISSING
from .._prepare.new_data import SampleSelection
from ..core.argument_checks import whole_number
from .command_records import (
    Cluster,
    Command,
    Destination,
    FitCommand,
    PredictCommand,
    ThresholdSource,
    ValidateCommand,
)
from .flags import FIT_OPTIONS, build_parser

_DEFAULT_FOLDS = 5
_LIST_FLAGS = "--curves", "--covariates", "--ahead", "--horizon"
_NEGATIVE_NUMBER = re.compile(r"-((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE)


def _join_seasons(words: Sequence[str]) -> list[str]:
    """Make one word of "--season 6 7 8". A list flag would swallow the files that follow it."""
    joined: list[str] = []
    for word in words:
        is_season = len(joined) > 1 and joined[-2] in ("--season", "--response-season")
        if (
            is_season
            and re.fullmatch(r"[\d,-]+", joined[-1])
            and re.fullmatch(r"\d\d?(-\d\d?)?", word)
        ):
            joined[-1] += f",{word}"
        else:
            joined.append(word)
    return joined


def _is_input(word: str) -> bool:
    """Tell whether a word names a file, a store or a pattern, and not a variable."""
    if os.path.isdir(word):  # Archives name their folders after their variables.
        return is_zarr_store(word)
    return os.path.exists(word) or bool(re.search(r"[/\\*?\[]|\.(nc4?|zarr)$", word))


def _repeat_name_flags(words: Sequence[str]) -> list[str]:
    """Repeat the flag in "--curves tas pr". A list flag would swallow the files that follow."""
    flagged: list[str] = []
    for word in words:
        follows = len(flagged) > 1 and flagged[-2] in _LIST_FLAGS
        if follows and not word.startswith("-") and not _is_input(word):
            flagged.append(flagged[-2])
        flagged.append(word)
    return flagged


def _protect_negative_numbers(words: Sequence[str]) -> list[str]:
    """Put a space before a number such as -1e-3, which argparse would take for a flag."""
    return [f" {word}" if _NEGATIVE_NUMBER.fullmatch(word) else word for word in words]


def _collect_given(flags: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Return the values of those of these flags that were given."""
    return {name: getattr(flags, name) for name in names if getattr(flags, name) is not None}


def _read_shared_fields(flags: argparse.Namespace, words: Sequence[str]) -> dict[str, Any]:
    """Build the fields that every command has."""
    files = InputFiles(
        inputs=tuple(flags.inputs),
        covariates=tuple(flags.covariate_file or ()),
        ahead=tuple(flags.ahead_file or ()),
        response=tuple(getattr(flags, "response_file", None) or ()),
        chunks=dict(flags.chunks or ()),
    )
    plot = getattr(flags, "plot", None)
    return {
        "files": files,
        "destination": Destination(flags.output, plot, flags.scratch, tuple(words)),
        "cluster": Cluster(flags.workers, flags.scheduler),
    }


def _read_years(flags: argparse.Namespace) -> tuple[int, int] | None:
    """Return the first and the last year that are wanted, if they are given."""
    return (flags.years[0], flags.years[1]) if flags.years else None


def _read_pairing(flags: argparse.Namespace) -> ResponseRule:
    """Build the rule that makes one outcome for each curve."""
    lag = 0 if flags.response_after else None
    if flags.response_lag is not None:
        lag = whole_number("--response-lag", flags.response_lag, 0)
    max_missing = getattr(flags, "max_missing", None)
    horizons = flags.horizon or [None]
    return ResponseRule(
        statistic=flags.response_statistic,
        season=flags.response_season,
        lag=lag,
        most_missing=MOST_MISSING if max_missing is None else min(max_missing, MOST_MISSING),
        lead_marks=flags.lead_marks,
        horizon=horizons if len(horizons) > 1 else horizons[0],
    )


def _read_recipe(flags: argparse.Namespace) -> DataRecipe:
    """Build the recipe, as far as the flags give it."""
    recipe = DataRecipe(
        curves=tuple(flags.curves or ()),
        covariates=tuple(flags.covariates or ()),
        ahead=tuple(flags.ahead or ()),
        reading=ReadingRules(**_collect_given(flags, ReadingRules._fields)),
        cutting=Cutting(**_collect_given(flags, Cutting._fields)),
    )
    if flags.command == "predict":
        return recipe
    return replace(recipe, response=flags.response, pairing=_read_pairing(flags))


def _build_fit(flags: argparse.Namespace, words: Sequence[str]) -> FitCommand:
    """Build the record of ``xextremile fit``."""
    if flags.ahead_file and not flags.ahead:
        raise ValueError("--ahead-file needs --ahead, with the names of its variables.")
    options = _collect_given(flags, FIT_OPTIONS)
    if options.get("groups", "").lower() in ("none", "false"):
        options["groups"] = False
    if "effects" in options:
        options["effects"] = dict(options["effects"])
    return FitCommand(
        recipe=_read_recipe(flags),
        years=_read_years(flags),
        tau=tuple(flags.tau),
        options=options,
        **_read_shared_fields(flags, words),
    )


def _build_predict(flags: argparse.Namespace, words: Sequence[str]) -> PredictCommand:
    """Build the record of ``xextremile predict``."""
    resampling = _collect_given(flags, ["n_resamples", "block_length", "seed"])
    is_resampled = flags.interval is not None or flags.baseline
    idle = set(resampling) if flags.members is None else set(resampling) - {"seed"}
    if idle and not is_resampled:
        raise ValueError("--n-resamples, --block-length and --seed need --interval, such as 0.9.")
    if not flags.baseline and _collect_given(flags, ["at", "at_file", "side"]):
        raise ValueError("--at and --side need --baseline. For plain chances, use --cdf.")
    return PredictCommand(
        model=flags.model,
        changes=_read_recipe(flags),
        selection=SampleSelection(_read_years(flags), flags.latest, flags.as_of),
        tau=tuple(flags.tau) if flags.tau else None,
        quantiles=tuple(flags.quantile or ()),
        cdf=ThresholdSource("--cdf", tuple(flags.cdf or ()), flags.cdf_file),
        terciles=bool(flags.terciles),
        members=flags.members,
        baseline=tuple(flags.baseline or ()),
        events=ThresholdSource("--at", tuple(flags.at or ()), flags.at_file),
        side=flags.side or "upper",
        confidence_level=flags.interval,
        resampling=resampling,
        **_read_shared_fields(flags, words),
    )


def _build_validate(flags: argparse.Namespace, words: Sequence[str]) -> ValidateCommand:
    """Build the record of ``xextremile validate``."""
    command = ValidateCommand(
        model=flags.model,
        changes=_read_recipe(flags),
        years=_read_years(flags),
        issued=tuple(flags.issued or ()),
        folds=_DEFAULT_FOLDS if flags.folds is None else flags.folds,
        forward=flags.forward,
        against=flags.against,
        significance=flags.significance,
        events=ThresholdSource("--at", tuple(flags.at or ()), flags.at_file),
        **_read_shared_fields(flags, words),
    )
    if command.issued and not command.has_later_data:
        raise ValueError("--issued needs the files with the outcomes, after the model's name.")
    if command.issued and command.against:
        raise ValueError("--against compares models, and --issued scores files. Give only one.")
    if command.significance and command.has_later_data:
        raise ValueError("--significance tests the training data. Leave the files out.")
    if command.years and not command.has_later_data:
        # It has always been accepted here, so a script that gives it must keep running.
        message = "--years selects later data, and has no effect on folds of the training data."
        warn(Finding(message, code="idle_years"))
    if command.has_later_data and (flags.folds is not None or flags.forward):
        raise ValueError("--folds and --forward split the training data. Leave the files out.")
    return command


def parse_command(words: Sequence[str]) -> Command:
    """Parse the words that follow ``xextremile``."""
    parser = build_parser()
    prepared = _protect_negative_numbers(_repeat_name_flags(_join_seasons(words)))
    flags, rest = parser.parse_known_args(prepared)
    # Argparse closes an optional list at the first flag, though files may follow that.
    if rest and (flags.command != "validate" or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    flags.inputs = [*flags.inputs, *rest]
    if flags.command == "fit":
        return _build_fit(flags, words)
    if flags.command == "predict":
        return _build_predict(flags, words)
    return _build_validate(flags, words)

"""Reading the data that a saved model is applied to, as the flags say or as in its fit."""

import argparse
from collections.abc import Sequence
from typing import Any, NamedTuple

import xarray as xr

from .._dates.windows import Windows
from .._labelled.dims import Input, Layout, dims_of
from .._labelled.state import State
from .._series import covariates, feeds
from .._series.cutting import Cutting, within_years
from .._series.reading import Archive
from . import shared
from .predictors import Sources


def _curves_variable(archive: Archive, state: State) -> str:
    grid = set(state.layout.grid)
    names = {name for name in archive.names if grid <= archive.dims_of(name)}
    if len(candidates := names or set(archive.names)) != 1:
        raise ValueError(
            f"Say which variable holds the curves, with --curves and one of {archive.names}."
        )
    return candidates.pop()


def _names(arguments: argparse.Namespace, state: State, archive: Archive) -> list[Any]:
    """The variables that hold the curves, and those that hold the covariates."""
    recipe, inputs = shared.recipe_of(state), state.layout.given
    curves = [entry.name for entry in inputs if entry.grid]
    covariates = [entry.name for entry in inputs if not entry.grid]
    if not state.layout.is_dataset:  # A hindcast may have no grid.
        curves, covariates = [None], []
    if not state.layout.is_dataset and not (arguments.curves or recipe.get("curves")):
        curves = [_curves_variable(archive, state)]
    found = []
    for flag, fitted in {"curves": curves, "covariates": covariates}.items():
        names = getattr(arguments, flag) or recipe.get(flag) or fitted
        names = [names] if isinstance(names, str) else names
        if len(names) != len(fitted):
            raise ValueError(
                f"The model has {len(fitted)} {flag}, and --{flag} names {len(names)}. Give one "
                "for each, in the order of the fit, or leave the flag out."
            )
        # The fit's own names, in any order, mean themselves.
        of_the_fit = recipe.get(flag) or fitted
        found.append(
            list(of_the_fit) if state.layout.is_dataset and set(names) == set(of_the_fit) else names
        )
    return found


class NewData(NamedTuple):
    predictors: Any
    first_curves: xr.DataArray
    cutting: Cutting
    last_observed: xr.DataArray | None
    is_stale: xr.DataArray | None  # Only with --as-of.


def reading_of(arguments: argparse.Namespace, state: State) -> dict[str, Any]:
    return shared.recipe_of(state).get("reading", {}) | shared.given(arguments, shared.READING)


def cutting_of(arguments: argparse.Namespace, state: State) -> Cutting:
    """That of the fit, changed by the flags. A model from Python tells its windows' length."""
    given, noted = shared.given(arguments, Cutting._fields), shared.recipe_of(state).get("cutting")
    if noted is None and (windows := Windows.find(state.dates.labels)):
        noted = {"window": (windows.last_lag - windows.first_lag) // windows.step.size + 1}
    replaces = Cutting(**given)._replace(every=None).wanted
    return Cutting(**given if replaces else (noted or {}) | given)


def read(arguments: argparse.Namespace, state: State, files: Sequence[str]) -> NewData:
    layout, sources = state.layout, Sources(arguments, reading_of(arguments, state), files)
    of_curves, of_covariates = _names(arguments, state, sources.inputs)
    if not of_curves:  # A model of covariates alone, which only Python can fit.
        of_curves, of_covariates = of_covariates[:1], of_covariates[1:]
    series = {name: sources.series(name) for name in of_curves}
    first, grid = series[of_curves[0]], layout.inputs[0].grid
    shared.check_chunks(arguments, [*first.dims, *layout.cell])
    cutting = Cutting(**shared.given(arguments, Cutting._fields))
    if not set(grid) <= set(first.dims):
        cutting = cutting_of(arguments, state)
    as_of, latest = getattr(arguments, "as_of", None), getattr(arguments, "latest", False)
    if as_of and not cutting.wanted:
        raise ValueError("--as-of needs time series, and these data are curves. Use --latest.")
    if as_of or (latest and cutting.window is not None):
        series = feeds.up_to(series, cutting, as_of)
    only_last = bool(as_of or latest)
    curves = {name: cutting.curves(array, only_last) for name, array in series.items()}
    first = curves[of_curves[0]]
    samples = dims_of(first, (*grid, *layout.cell, state.options.member_dim or ""))
    if arguments.years:
        first = curves[of_curves[0]] = within_years(first, arguments.years, samples)
    if only_last:
        first = curves[of_curves[0]] = feeds.newest(first, samples)
    new = sources.beside(curves, of_covariates, cutting, samples, layout.cell)
    if isinstance(new, xr.Dataset):
        new = xr.Dataset(
            {
                e.name: _on_grid(a, e, layout, samples)
                for e, a in zip(layout.given, new.values(), strict=True)
            }
        )
    kept = [*samples, *layout.cell]
    if not cutting.wanted:
        return NewData(new, first, cutting, feeds.last_point(first, grid, kept), None)
    last_observed, is_stale = feeds.last_observed(series, curves, cutting, only_last, kept, as_of)
    return NewData(new, first, cutting, last_observed, is_stale)


def _on_grid(array: xr.DataArray, entry: Input, layout: Layout, samples: Any) -> xr.DataArray:
    """Grid dims that two curves would share were given names of their own, perhaps otherwise."""
    grid = dims_of(array, [*samples, *layout.cell])
    is_renamed = len(grid) == len(entry.grid) == 1 and entry.grid[0].endswith(grid[0])
    return array.rename({grid[0]: entry.grid[0]}) if is_renamed and grid != entry.grid else array


def baseline(arguments: argparse.Namespace, state: State, new: NewData) -> Any:
    """The predictors in the files of --baseline. Those that they lack are the new data's own."""
    archive = Archive(arguments.baseline, **reading_of(arguments, state))
    of_curves, of_covariates = _names(arguments, state, archive)
    entries = dict(zip([*of_curves, *of_covariates], state.layout.given, strict=True))
    if all(map(archive.holds, of_curves or of_covariates)):
        own_files = argparse.Namespace(**vars(arguments))
        own_files.covariate_file = (
            None if any(map(archive.holds, of_covariates)) else arguments.covariate_file
        )
        return read(own_files, state, arguments.baseline).predictors
    if not (names := list(filter(archive.holds, of_covariates))):
        raise ValueError(
            f"The baseline has {archive.names}, and none of the model's {list(entries)}. Give it "
            "the covariates that differ, or all the predictors."
        )
    changed = {}
    for name in names:
        series = shared.read(archive, name, arguments)
        changed[entries[name].name] = covariates.for_each_curve(
            series, new.first_curves, new.cutting
        )
    return new.predictors.assign(changed)

"""This module prepares the data that a saved model is applied to, by the recipe of its fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import xarray as xr

from .._align.axis_comparison import place_names
from .._align.dim_roles import Input, Layout, select_dims
from .._align.label_matching import match, take_entries
from .._findings import Finding
from .._fit.fitted_state import State
from .._read.archives import Archive
from .._time.window_times import AHEAD_SOURCE
from . import latest_data, match_covariates
from .cutting_rules import Cutting, select_years
from .data_recipe import DataRecipe
from .input_sources import AHEAD_SUFFIX, InputFiles, Sources


@dataclass(frozen=True)
class SampleSelection:
    """A selection says which samples of the new data are wanted. By default all are."""

    years: tuple[int, int] | None = None  # The first and the last.
    latest: bool = False
    as_of: str | None = None  # The newest sample that was known on this date.

    @property
    def only_newest(self) -> bool:
        """Whether only the newest sample is wanted."""
        return self.latest or bool(self.as_of)


class NewData(NamedTuple):
    """These are the predictors for a saved model, with how far each station's data reach."""

    predictors: Any
    first_curves: xr.DataArray
    cutting: Cutting
    last_observed: xr.DataArray | None
    is_stale: xr.DataArray | None  # It is known only for a selection with `as_of`.
    findings: Sequence[Finding | None] = ()  # How new the data and the runs of an archive are.


def _guess_curves_variable(archive: Archive, state: State) -> str:
    """Find the only variable that can hold the curves of a model that does not name them."""
    grid = set(state.layout.grid)
    on_the_grid = {name for name in archive.names if grid <= archive.list_dims(name)}
    candidates = on_the_grid or set(archive.names)
    if len(candidates) != 1:
        raise ValueError(
            f"Say which variable holds the curves, with --curves and one of {archive.names}."
        )
    return candidates.pop()


def _choose_names(kind: str, given: Sequence[str], fitted: Sequence[Any]) -> list[str]:
    """Choose the variables that stand for the fit's curves or covariates, in the fit's order."""
    # The fit's own names, in any order, mean themselves.
    if not given or sorted(given) == sorted(map(str, fitted)):
        return list(fitted)
    if len(given) != len(fitted):
        raise ValueError(
            f"The model has {len(fitted)} {kind}, and --{kind} names {len(given)}. Give one "
            "for each, in the order of the fit, or leave the flag out."
        )
    return list(given)


def _split_inputs(layout: Layout) -> tuple[list[Input], list[Input]]:
    """Return a model's predictors that are known at the time of issue, and its curves ahead."""
    ahead = [entry for entry in layout.given if entry.grid and entry.ahead]
    return [entry for entry in layout.given if entry not in ahead], ahead


def _find_variables(
    state: State, changes: DataRecipe, archive: Archive
) -> tuple[list[str], list[str]]:
    """Name the variables that hold the curves, and those that hold the covariates."""
    stored = DataRecipe.from_model(state)
    if state.layout.is_dataset:
        curves = [entry.name for entry in _split_inputs(state.layout)[0] if entry.grid]
        others = [entry.name for entry in state.layout.given if not entry.grid]
    else:  # The one predictor counts as curves, though a hindcast may have no grid.
        named = stored.curves or changes.curves
        curves = [named[0] if named else _guess_curves_variable(archive, state)]
        others = []
    return (
        _choose_names("curves", changes.curves, stored.curves or curves),
        _choose_names("covariates", changes.covariates, stored.covariates or others),
    )


def _rename_grid(array: xr.DataArray, entry: Input, layout: Layout, samples: Any) -> xr.DataArray:
    """Give a curve's grid dim the name that it got in the fit, where two curves had shared one."""
    grid = select_dims(array, [*samples, *layout.cell])
    if entry.ahead:  # Forecasts may bring a dim of members too.
        grid = tuple(dim for dim in grid if AHEAD_SOURCE in array[dim].attrs)
    is_renamed = len(grid) == len(entry.grid) == 1 and entry.grid[0].endswith(grid[0])
    return array.rename({grid[0]: entry.grid[0]}) if is_renamed and grid != entry.grid else array


def _read_grid_attributes(state: State, entry: Input) -> dict[Any, Any]:
    """Return what a model notes on a predictor's grid, such as the steps that its windows count."""
    grids = [state.dataset[dim].attrs for dim in entry.grid if dim in state.dataset.coords]
    return {key: value for attrs in grids for key, value in attrs.items()}


def _read_curves_ahead(
    state: State, sources: Sources, changes: DataRecipe, windows: xr.DataArray, cutting: Cutting
) -> dict[str, xr.DataArray]:
    """Read each of a model's curves ahead, with as many steps as in its fit."""
    entries = _split_inputs(state.layout)[1]
    fitted = [str(entry.name).removesuffix(AHEAD_SUFFIX) for entry in entries]
    curves = {}
    for name, entry in zip(_choose_names("ahead", changes.ahead, fitted), entries, strict=True):
        dim = next(dim for dim in entry.grid if AHEAD_SOURCE in state.dataset[dim].attrs)
        n_steps = state.dataset.sizes[dim]
        noted = _read_grid_attributes(state, entry)
        cut = sources.read_ahead(name, windows, cutting, n_steps, noted)
        is_observed = cut.attrs[AHEAD_SOURCE] == "observed"
        if entry.ahead == "forecast" and is_observed and not sources.files.ahead:
            raise ValueError(
                f"The model was trained on forecasts of {name!r}, and the inputs hold only a plain "
                "series of it, which would tell the model the future. Name the files of the "
                "forecasts with --ahead-file."
            )
        curves[name + AHEAD_SUFFIX] = cut
    return curves


def _take_stations(array: xr.DataArray, first: xr.DataArray, cells: Sequence[str]) -> xr.DataArray:
    """Return further curves at the named stations of the first. One that they lack gets NaN."""
    for dim in (dim for dim in cells if dim in array.dims and dim in first.dims):
        if place_names(array, dim) is None or place_names(first, dim) is None:
            continue
        matched = match(first, array, dim, repr(array.name))
        if matched and (matched.found >= 0).any():
            coords = {key: own.variable for key, own in first.coords.items() if own.dims == (dim,)}
            array = take_entries(array, dim, matched.found, coords)
    return array


def read_new_data(
    state: State, files: InputFiles, changes: DataRecipe, selection: SampleSelection
) -> NewData:
    """Read and cut the predictors as in the model's fit, except where `changes` says otherwise."""
    layout = state.layout
    recipe = DataRecipe.from_model(state).apply_changes(changes)
    sources = Sources(files, recipe.reading, selection.as_of)
    curve_names, covariate_names = _find_variables(state, changes, sources.inputs)
    if not curve_names:  # A model of covariates alone, which only Python can fit.
        curve_names = [covariate_names.pop(0)]
    series = {name: sources.read_series(name) for name in curve_names}
    first_series = series[curve_names[0]]
    files.check_chunks([*first_series.dims, *layout.cell])

    past, ahead = _split_inputs(layout)
    if not past:
        raise ValueError("This model has no windows to give the time of issue. Ask it in Python.")
    grid = past[0].grid
    are_curves_already = set(grid) <= set(first_series.dims)
    cutting = changes.cutting if are_curves_already else recipe.cutting
    if selection.as_of and not cutting.wanted:
        raise ValueError("--as-of needs time series, and these data are curves. Use --latest.")
    if selection.as_of or (selection.latest and cutting.window is not None):
        series = latest_data.truncate_series(series, cutting, selection.as_of)
    noted = [_read_grid_attributes(state, entry) for entry in past]
    curves = cutting.cut_together(series, selection.only_newest, noted)

    first = curves[curve_names[0]]
    samples = select_dims(first, (*grid, *layout.cell, state.options.member_dim or ""))
    if selection.years:
        first = select_years(first, selection.years, samples)
    if selection.only_newest:
        first = latest_data.select_newest(first, samples)
    curves[curve_names[0]] = first

    all_curves = curves | _read_curves_ahead(state, sources, changes, first, cutting)
    all_curves = {name: _take_stations(own, first, layout.cell) for name, own in all_curves.items()}
    predictors = sources.assemble_predictors(
        all_curves, covariate_names, cutting, samples, layout.cell
    )
    if isinstance(predictors, xr.Dataset):
        entries = [*past[: len(curves)], *ahead, *past[len(curves) :]]
        pairs = zip(entries, predictors.values(), strict=True)
        predictors = xr.Dataset(
            {entry.name: _rename_grid(array, entry, layout, samples) for entry, array in pairs}
        )
    kept = [*samples, *layout.cell]
    if not cutting.wanted:
        return NewData(
            predictors, first, cutting, latest_data.find_last_point(first, grid, kept), None
        )
    last_observed, is_stale = latest_data.find_last_observed(
        series, curves, cutting, selection.only_newest, kept, selection.as_of, noted
    )
    late = latest_data.find_late_issue(series[curve_names[0]], cutting, selection.as_of, noted[0])
    return NewData(predictors, first, cutting, last_observed, is_stale, [late, *sources.runs])


def read_baseline(
    state: State, files: InputFiles, changes: DataRecipe, selection: SampleSelection, new: NewData
) -> Any:
    """Read the predictors of a baseline. Those that its inputs lack are the new data's own."""
    sources = Sources(files, DataRecipe.from_model(state).apply_changes(changes).reading)
    archive = sources.inputs
    curve_names, covariate_names = _find_variables(state, changes, archive)
    past = _split_inputs(state.layout)[0]
    entries = dict(zip([*curve_names, *covariate_names], past, strict=True))
    held_covariates = [name for name in covariate_names if archive.holds(name)]
    if all(archive.holds(name) for name in curve_names or covariate_names):
        if held_covariates:
            files = replace(files, covariates=())
        return read_new_data(state, files, changes, selection).predictors
    if not held_covariates:
        raise ValueError(
            f"The baseline has {archive.names}, and none of the model's {list(entries)}. Give it "
            "the covariates that differ, or all the predictors."
        )
    changed = {}
    for name in held_covariates:
        series = sources.read_series(name)
        changed[entries[name].name] = match_covariates.match_to_curves(
            series, new.first_curves, new.cutting
        )
    return new.predictors.assign(changed)


def read_outcomes(
    state: State, files: InputFiles, changes: DataRecipe, curves: xr.DataArray, cutting: Cutting
) -> xr.DataArray:
    """Read the outcomes of these curves, made as in the fit unless `changes` says otherwise."""
    recipe = DataRecipe.from_model(state).apply_changes(changes)
    if recipe.response is None:
        raise ValueError(
            "This model does not say how its outcomes were made. Give --response, and the flags "
            "that fit would take for it, such as --response-statistic."
        )
    variable = Sources(files, recipe.reading).read_response(recipe.response)
    return recipe.pairing.prepare(variable, curves, cutting)

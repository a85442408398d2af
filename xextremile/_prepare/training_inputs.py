"""This module follows a recipe from the input files to the arguments of a fit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from .._align.dim_roles import select_dims
from .._fit.fit_plan import resolve_roles
from .._read.archives import Archive
from .curves_ahead import find_reach
from .cutting_rules import describe_pair, select_years
from .data_recipe import DataRecipe
from .input_sources import AHEAD_SUFFIX, InputFiles, Sources


class TrainingData(NamedTuple):
    """These are the arguments of ``predictors.extremile.fit(y, **options)``, read from files."""

    predictors: Any
    y: xr.DataArray
    options: dict[str, Any]
    cell_dims: tuple[str, ...]
    example: str  # One curve's dates and its response's, in words.


def _spell_as_flags(sample: Sequence[str], grid: Sequence[str]) -> str:
    """Write sample dims and grid dims as a user of the command would type them."""
    return f"--sample-dim {' '.join(sample)} --grid-dim {' '.join(grid)}"


def _read_array_options(options: Mapping[str, Any], archive: Archive) -> dict[str, Any]:
    """Replace each option that names a variable of the inputs by that variable."""
    found = dict(options)
    for name in ("weights", "basis", "cdf_bandwidth"):
        if isinstance(found.get(name), str):
            found[name] = archive.read(found[name]).compute()
    if found.get("groups") in archive.names:  # Else it names a dim or a coordinate.
        found["groups"] = archive.read(found["groups"]).compute()
    return found


def read_training_data(
    files: InputFiles, recipe: DataRecipe, years: tuple[int, int] | None, options: Mapping[str, Any]
) -> TrainingData:
    """Read, cut and pair the variables of a recipe. `options` are the given keywords of `fit`."""
    assert recipe.response is not None
    sources = Sources(files, recipe.reading)
    options = _read_array_options(options, sources.inputs)
    series = {name: sources.read_series(name) for name in recipe.curves}
    response = sources.read_response(recipe.response)
    files.check_chunks([dim for array in (*series.values(), response) for dim in array.dims])

    cutting = recipe.cutting
    curves = cutting.cut_together(series)
    first_name = recipe.curves[0]
    first = curves[first_name]
    y = recipe.pairing.prepare(response, first, cutting)

    # The other predictors are joined to the first curves, so those curves' roles are needed first.
    sample_dim = options.get("sample_dim")
    grid_dim = options.get("grid_dim")
    if cutting.wanted:  # The cutting has made these two dims, so they need not be named.
        sample_dim = sample_dim or cutting.sample_dim(first)
        grid_dim = grid_dim or [select_dims(first, select_dims(series[first_name]))[-1]]
    if grid_dim and len(curves) > 1:
        grid_dim = [dim for dim in grid_dim if dim in first.dims]
    member_dim = options.get("member_dim")
    if recipe.ahead and member_dim not in first.dims:  # Only the forecasts ahead have members.
        member_dim = None
    roles = resolve_roles(
        first,
        y,
        sample_dim=sample_dim,
        grid_dim=grid_dim,
        member_dim=member_dim,
        share_across=options.get("share_across"),
        spell=_spell_as_flags,
    )
    layout = roles.layout
    if years:
        first = select_years(first, years, layout.sample)
        curves[first_name] = first
    dated_dim = cutting.sample_dim(first) if cutting.wanted else layout.sample[0]
    example = describe_pair(first, roles.y, dated_dim)

    for name in recipe.ahead:
        curves[name + AHEAD_SUFFIX] = sources.read_ahead(name, first, cutting, find_reach(y))
    predictors = sources.assemble_predictors(
        curves, recipe.covariates, cutting, layout.sample, layout.cell
    )
    grid = select_dims(predictors, [*layout.sample, *layout.cell, options.get("member_dim", "")])
    options["sample_dim"] = layout.sample
    options["grid_dim"] = (grid if isinstance(predictors, xr.Dataset) else layout.grid) or None
    if roles.share_across:
        options["share_across"] = roles.share_across
    return TrainingData(predictors, roles.y, options, layout.cell, example)

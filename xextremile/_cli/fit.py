"""``xextremile fit``."""

import argparse
import inspect
import json
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import xarray as xr

from .._accessors.fitting import FitMethods
from .._dates.samples import START
from .._findings import ExtrapolationWarning
from .._io import atomic, models
from .._io.paths import PathLike
from .._labelled import ensembles
from .._labelled.dims import Layout, dims_of
from .._labelled.predictors import layout_of
from .._labelled.training import with_outcome_dims
from .._model import reviews
from .._series.cutting import Cutting, Response, describe_pair, within_years
from .._series.reading import Archive
from .._series.responses import MOST_MISSING
from ..core.checks import whole_number
from . import outputs, shared
from .arguments import FIT_OPTIONS
from .predictors import Sources
from .running import runner

_PAIR = "xextremile_pair"  # The attribute that holds one curve's dates and its response's.


def _as_flags(sample: Sequence[str], grid: Sequence[str]) -> str:
    return f"--sample-dim {' '.join(sample)} --grid-dim {' '.join(grid)}"


def _method_and_options(arguments: argparse.Namespace, archive: Archive) -> tuple[str, Any]:
    """The name of the accessor's method, and its keywords."""
    options = shared.given(arguments, FIT_OPTIONS)
    for name in ("weights", "basis", "cdf_bandwidth"):
        if isinstance(options.get(name), str):
            options[name] = archive.read(options[name]).compute()
    if options.get("groups", "").lower() in ("none", "false"):
        options["groups"] = False
    elif options.get("groups") in archive.names:
        options["groups"] = archive.read(options["groups"]).compute()
    chosen, name = options.get("method", "local_linear"), "fit"
    if chosen == "quantile":
        del options["method"]
        name = "fit_quantile"
    allowed = inspect.signature(getattr(FitMethods, name)).parameters
    if extra := [option.replace("_", "-") for option in options if option not in allowed]:
        raise ValueError(f"--{extra[0]} does not apply to --method {chosen}. Leave it out.")
    return name, options


def response_of(arguments: argparse.Namespace) -> Response:
    lag = 0 if arguments.response_after else None
    if arguments.response_lag is not None:
        lag = whole_number("--response-lag", arguments.response_lag, 0)
    allowed = getattr(arguments, "max_missing", None)
    allowed = MOST_MISSING if allowed is None else allowed
    return Response(
        statistic=arguments.response_statistic,
        season=arguments.response_season,
        lag=lag,
        most_missing=min(allowed, MOST_MISSING),
        lead_marks=arguments.lead_marks,
        horizon=arguments.horizon,
    )


def _require_results(written: PathLike) -> None:
    if reason := models.load_model(written, {}).why_nothing_fitted():
        raise ValueError(f"{reason} Nothing was written.")


class _Data(NamedTuple):
    predictors: Any
    y: xr.DataArray
    layout: Layout  # Of the first curves.
    pair: str


def _read(
    arguments: argparse.Namespace,
    sources: Sources,
    outcomes: Archive,
    cutting: Cutting,
    options: dict[str, Any],
) -> _Data:
    series = {name: sources.series(name) for name in arguments.curves}
    y = series.get(arguments.response) if outcomes is sources.inputs else None
    y = shared.read(outcomes, arguments.response, arguments) if y is None else y
    shared.check_chunks(arguments, [dim for a in (*series.values(), y) for dim in a.dims])
    curves = {name: cutting.curves(array) for name, array in series.items()}
    name = arguments.curves[0]
    y = response_of(arguments).of(y, curves[name], cutting)

    sample, grid = options.get("sample_dim"), options.get("grid_dim")
    if cutting.wanted:
        sample = sample or cutting.sample_dim(curves[name])
        grid = grid or [dims_of(curves[name], dims_of(series[name]))[-1]]
    if grid and len(curves) > 1:
        grid = [dim for dim in grid if dim in curves[name].dims]
    sample = sample or y.attrs.get(START)
    members, one = options.get("member_dim"), curves[name]
    if members is not None:
        y = ensembles.checked(one, y, members)
        one = one.isel({members: 0}, drop=True)
    y, across = with_outcome_dims(y, grid or (), options.get("share_across", ()))
    options.update({"share_across": across} if across else {})
    layout = layout_of(one, y, sample, grid, _as_flags, members is not None or START in y.attrs)
    if arguments.years:
        curves[name] = within_years(curves[name], arguments.years, layout.sample)
    pair = describe_pair(
        curves[name], y, cutting.sample_dim(curves[name]) if cutting.wanted else layout.sample[0]
    )
    names = arguments.covariates or []
    return _Data(
        sources.beside(curves, names, cutting, layout.sample, layout.cell), y, layout, pair
    )


def _fit(data: _Data, method: str, tau: Sequence[float], options: dict[str, Any]) -> xr.Dataset:
    grid = dims_of(
        data.predictors, [*data.layout.sample, *data.layout.cell, options.get("member_dim", "")]
    )
    options = options | {"sample_dim": data.layout.sample}
    options["grid_dim"] = (
        grid if isinstance(data.predictors, xr.Dataset) else data.layout.grid
    ) or None
    # Levels beyond the sample are named later, once the usable samples are known.
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        return getattr(FitMethods(data.predictors), method)(data.y, tau, **options)._dataset


def run(arguments: argparse.Namespace) -> None:
    files = [*arguments.inputs, *(arguments.response_file or []), *(arguments.covariate_file or [])]
    form = shared.checked_output(arguments, files)
    reading = shared.given(arguments, shared.READING)
    sources = Sources(arguments, reading, arguments.inputs)
    outcomes = sources.inputs
    if arguments.response_file:
        outcomes = Archive(arguments.response_file, **reading)
    method, options = _method_and_options(arguments, sources.inputs)
    cutting = Cutting(**shared.given(arguments, Cutting._fields))
    data = _read(arguments, sources, outcomes, cutting, options)
    print(f"For example, {data.pair}.", flush=True)
    recipe = {
        "curves": arguments.curves,
        "covariates": arguments.covariates or [],
        "cutting": cutting._asdict(),
        "reading": reading,
        "response": arguments.response,
        "pairing": response_of(arguments)._asdict(),
    }

    def check_options() -> None:
        one_cell = {dim: slice(1) for dim in data.layout.cell}
        if not any(isinstance(value, xr.DataArray) for value in options.values()):
            few = [a.isel(one_cell, missing_dims="ignore") for a in (data.predictors, data.y)]
            with warnings.catch_warnings(action="ignore"):
                _fit(data._replace(predictors=few[0], y=few[1]), method, arguments.tau, options)

    with (
        runner(arguments.workers, arguments.scheduler) as compute,
        shared.by_cells(
            arguments, [data.predictors, data.y], data.layout.cell, compute, check_options
        ) as (predictors, y),
    ):
        dataset = _fit(data._replace(predictors=predictors, y=y), method, arguments.tau, options)
        dataset = dataset.assign_attrs({shared.RECIPE: json.dumps(recipe), _PAIR: data.pair})
        stored = models.encode_model(dataset.assign_attrs(outputs.of_command(arguments, files)))
        atomic.write(stored, arguments.output, form, run=compute, check=_require_results)

    state = models.load_model(arguments.output, {})
    shared.report(state, arguments.output)
    shared.tell(
        reviews.of_fit(state, may_compute=True),
        printed=[reviews.gaps(state.dataset, state.options), reviews.narrow_tails(state)],
    )

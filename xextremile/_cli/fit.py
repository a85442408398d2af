"""``xextremile fit``."""

import argparse
import inspect
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from .. import _warnings
from .._accessor import ExtremileAccessor
from .._blocks.dims import dims_of, infer_layout
from .._io import atomic, models
from .._series.cutting import Cutting, Response, describe_pair, within_years
from .._series.reading import Archive
from .._series.responses import MOST_MISSING
from ..core.options import whole_number
from . import shared
from .arguments import FIT_OPTIONS
from .running import runner

_PAIR = "xextremile_pair"  # The attribute that holds one curve's dates and its response's.


def _as_flags(sample: Sequence[str], grid: Sequence[str]) -> str:
    return f"--sample-dim {' '.join(sample)} --grid-dim {' '.join(grid)}"


def _method_and_options(arguments: argparse.Namespace, archive: Archive) -> tuple[str, Any]:
    """The name of the accessor's method, and its keywords."""
    options = shared.given(arguments, list(FIT_OPTIONS))
    for name in ("weights", "basis", "cdf_bandwidth"):
        if isinstance(options.get(name), str):
            options[name] = archive.read(options[name]).compute()
    if str(options.get("groups")).lower() in ("none", "false"):
        options["groups"] = False
    elif options.get("groups") in archive.names:
        options["groups"] = archive.read(options["groups"]).compute()
    if options.get("method") != "quantile":
        return "fit", options
    del options["method"]
    allowed = inspect.signature(ExtremileAccessor.fit_quantile).parameters
    if extra := [name.replace("_", "-") for name in options if name not in allowed]:
        raise ValueError(f"--{extra[0]} does not apply to --method quantile. Leave it out.")
    return "fit_quantile", options


def _response(arguments: argparse.Namespace) -> Response:
    lag = 0 if arguments.response_after else None
    if arguments.response_lag is not None:
        lag = whole_number("--response-lag", arguments.response_lag, 0)
    allowed = MOST_MISSING if arguments.max_missing is None else arguments.max_missing
    return Response(
        statistic=arguments.response_statistic,
        season=arguments.response_season,
        lag=lag,
        most_missing=min(allowed, MOST_MISSING),
    )


def _require_results(written: Path) -> None:
    if reason := models.load_model(written, {}).why_nothing_fitted():
        raise ValueError(f"{reason} Nothing was written.")


def run(arguments: argparse.Namespace) -> None:
    form = shared.checked_output(arguments, [*arguments.inputs, *(arguments.response_file or [])])
    reading = shared.given(arguments, ["concat_dim", "group"])
    archive = Archive(arguments.inputs, **reading)
    outcomes = Archive(arguments.response_file, **reading) if arguments.response_file else archive
    method, options = _method_and_options(arguments, archive)
    cutting = Cutting(**shared.given(arguments, Cutting._fields))

    series = shared.read(archive, arguments.curves, arguments)
    is_same = outcomes is archive and arguments.response == arguments.curves
    y: xr.DataArray = series if is_same else shared.read(outcomes, arguments.response, arguments)
    shared.check_chunks(arguments, [*series.dims, *y.dims])
    curves = cutting.curves(series)
    if cutting.wanted:
        options.setdefault("sample_dim", cutting.sample_dim)
        options.setdefault("grid_dim", dims_of(curves, dims_of(series))[1])
    y = _response(arguments).of(y, curves, cutting)
    layout = infer_layout(curves, y, options.get("sample_dim"), options.get("grid_dim"), _as_flags)
    if arguments.years:
        curves = within_years(curves, arguments.years, layout.sample)

    with warnings.catch_warnings():  # It is given below, once the usable samples are known.
        warnings.filterwarnings("ignore", _warnings.BEYOND_THE_SAMPLE)
        model = getattr(ExtremileAccessor(curves), method)(y, arguments.tau, **options)
    pair = describe_pair(curves, y, cutting.sample_dim if cutting.wanted else layout.sample[0])
    print(f"For example, {pair}.", flush=True)
    recipe = {"curves": arguments.curves, "cutting": cutting._asdict(), "reading": reading}
    dataset = model._dataset.assign_attrs({shared.RECIPE: json.dumps(recipe), _PAIR: pair})
    with runner(arguments.workers, arguments.scheduler) as compute:
        stored = models.encode_model(dataset)
        atomic.write(stored, arguments.output, form, run=compute, check=_require_results)

    state = models.load_model(arguments.output, {})
    shared.report(state, arguments.output)
    if gaps := _warnings.gaps(state.dataset, state.options.max_missing):
        print(gaps)
    _warnings.check_levels(state, state.options.tau, _warnings.fewest_samples(state))

"""``xextremile fit`` and ``xextremile predict``."""

import argparse
import inspect
import json
import signal
import sys
import threading
from collections.abc import Sequence
from typing import Any

import xarray as xr

from .. import _files, _storage
from .._accessor import ExtremileAccessor
from .._blocks.dims import infer_layout
from .._blocks.state import State
from .._model import ExtremileModel, open_model
from .._warnings import NARROW_SPREAD, narrow_cells
from ..core.options import Options
from ..core.status import count_by_status, has_result
from .arguments import FIT_OPTIONS, parser
from .reading import Cutting, Source, cell_chunks, expand
from .running import runner

_RECIPE = "xextremile_command"  # The attribute in which a model notes how its curves were made.


def _given(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _as_flags(sample: Sequence[str], grid: Sequence[str]) -> str:
    return f"--sample-dim {' '.join(sample)} --grid-dim {' '.join(grid)}"


def _output_form(arguments: argparse.Namespace, sources: Sequence[str]) -> str:
    path = _files.local_path(arguments.output)
    if path in map(_files.local_path, expand(sources)):
        raise ValueError(f"{arguments.output} is also an input. Write to another name.")
    form = "zarr" if path.suffix == ".zarr" else "netcdf"
    _files.check_target(path, form)
    return form


def _chunks(
    arguments: argparse.Namespace, series: xr.DataArray, cells: Sequence[str]
) -> dict[str, int]:
    given = dict(arguments.chunks or [])
    if bad := [dim for dim, size in given.items() if size < 1 or dim not in (*series.dims, *cells)]:
        raise ValueError(
            f"--chunks needs positive sizes for dims among {list(series.dims)}; check {bad}."
        )
    return given or cell_chunks(series, cells)


def _report(state: State, path: str) -> int:
    status = state.dataset["status"].values
    print(f"Wrote {path}. {status.size} cell{'s' * (status.size != 1)}: {count_by_status(status)}.")
    if narrow := narrow_cells(state):
        print(
            f"{narrow} of them have a spread_ratio under {NARROW_SPREAD}, so their tails are too "
            "narrow. Use --method location_scale."
        )
    if not has_result(status).any():
        raise ValueError(
            "No cell could be fitted. Check the input's missing values and --max-missing."
        )
    return 0


def _fit(arguments: argparse.Namespace) -> int:
    form = _output_form(arguments, [*arguments.inputs, *(arguments.response_file or [])])
    source, cutting = Source(arguments.inputs), Cutting(**_given(arguments, Cutting._fields))
    responses = Source(arguments.response_file) if arguments.response_file else source
    options, fit = _given(arguments, list(FIT_OPTIONS)), ExtremileAccessor.fit
    if options.get("method") == "quantile":
        fit = ExtremileAccessor.fit_quantile  # type: ignore[assignment]
        del options["method"]
        if extra := [name for name in options if name not in inspect.signature(fit).parameters]:
            raise ValueError(
                f"--{extra[0].replace('_', '-')} does not apply to --method quantile. Leave it out."
            )
    for name in ("weights", "basis", "cdf_bandwidth"):
        if isinstance(options.get(name), str):
            options[name] = source.read(options[name]).compute()

    def read(chunks: dict[str, int]) -> tuple[xr.DataArray, xr.DataArray]:
        y = cutting.response(
            responses.read(arguments.response, chunks),
            arguments.response_statistic,
            arguments.response_season,
            options.get("max_missing", Options.max_missing),
        )
        return cutting.curves(source.read(arguments.curves, chunks)), y

    if cutting.wanted:
        options.setdefault("sample_dim", "date" if cutting.period == "day" else "year")
    curves, y = read({})
    if cutting.wanted:
        original = source.read(arguments.curves).dims
        options.setdefault("grid_dim", [dim for dim in curves.dims if dim not in original][1])
    cells = infer_layout(
        curves, y, options.get("sample_dim"), options.get("grid_dim"), _as_flags
    ).cell
    curves, y = read(_chunks(arguments, source.read(arguments.curves), cells))
    dataset = fit(ExtremileAccessor(curves), y, arguments.tau, **options)._dataset
    recipe = json.dumps({"curves": arguments.curves, "cutting": cutting._asdict()})
    with runner(arguments.workers, arguments.scheduler) as run:
        _files.write(
            _storage.encode_model(dataset.assign_attrs({_RECIPE: recipe})),
            arguments.output,
            form,
            run,
        )
    return _report(_storage.load_model(arguments.output, {}), arguments.output)


def _curves_variable(source: Source, state: State) -> str:
    grid = set(state.layout.grid)
    names = {
        str(n) for data in source.datasets for n, v in data.data_vars.items() if grid <= set(v.dims)
    }
    if len(candidates := names or set(source.names)) != 1:
        raise ValueError(
            f"Say which variable holds the curves, with --curves and one of {source.names}."
        )
    return candidates.pop()


def _predict(arguments: argparse.Namespace) -> int:
    form = _output_form(arguments, [arguments.model, *arguments.inputs])
    model, source = open_model(arguments.model, chunks={}), Source(arguments.inputs)
    state = model._state
    recipe = json.loads(state.dataset.attrs.get(_RECIPE, "{}"))
    name = arguments.curves or recipe.get("curves") or _curves_variable(source, state)
    series, cutting = source.read(name), Cutting(**_given(arguments, Cutting._fields))
    if not cutting.wanted and not set(state.layout.grid) <= set(series.dims):
        cutting = Cutting(**recipe.get("cutting", {}) | _given(arguments, ["time_dim"]))
    new = cutting.curves(source.read(name, _chunks(arguments, series, state.layout.cell)))
    result = (
        model.predict(new, arguments.tau)
        .to_dataset()
        .assign(status=model.diagnostics["status"].variable)
    )
    bootstrap = _given(arguments, ["n_resamples", "block_length", "seed"])
    if arguments.interval is not None:
        if not isinstance(model, ExtremileModel):
            raise ValueError("A quantile model has no intervals. Leave --interval out.")
        result = result.assign(
            model.interval(new, arguments.interval, tau=arguments.tau, **bootstrap)
        )
    elif bootstrap:
        raise ValueError("--n-resamples, --block-length and --seed need --interval, such as 0.9.")
    with runner(arguments.workers, arguments.scheduler) as run:
        _files.write(_storage.encode(result)[0], arguments.output, form, run)
    return _report(state, arguments.output)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = parser().parse_args(argv)
    if argv is None and threading.current_thread() is threading.main_thread():
        # A batch system ends a job with SIGTERM. Unwinding removes the partial file.
        signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        return _fit(arguments) if arguments.command == "fit" else _predict(arguments)
    except (ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError) as error:
        print(f"xextremile: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130

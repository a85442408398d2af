"""Handing results over: as NetCDF or Zarr, as a table, and as a picture."""

import argparse
import shlex
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.base import is_dask_collection

from .._io import atomic, cf, paths, provenance, tables
from .._io.blocks import Runner
from .._labelled.state import State
from .._plot.drawing import pyplot
from .._series.reading import expand
from ..core.status import Status
from . import shared

_PICTURES = ".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff"
_DOTS_PER_INCH = 150


def is_table(arguments: argparse.Namespace) -> bool:
    return arguments.output.lower().endswith(".csv")


def _check_file(target: str, inputs: Sequence[str]) -> None:
    paths.check_apart(target, inputs)
    paths.check_target(paths.local_path(target), "netcdf")


def check(arguments: argparse.Namespace, inputs: Sequence[str]) -> None:
    """Refuse now, before any work, a target that would be refused later."""
    if is_table(arguments):
        _check_file(arguments.output, expand(inputs))
    else:
        shared.checked_output(arguments, inputs)
    if arguments.plot:
        if Path(arguments.plot).suffix.lower() not in _PICTURES:
            raise ValueError(f"--plot {arguments.plot} must end in one of {', '.join(_PICTURES)}.")
        pyplot()
        _check_file(arguments.plot, expand(inputs))


def of_command(arguments: argparse.Namespace, inputs: Sequence[str]) -> dict[str, str]:
    words = map(provenance.without_secrets, arguments.words)
    return provenance.of_call(shlex.join(["xextremile", *words]), expand(inputs))


def traced(
    results: xr.Dataset, state: State, arguments: argparse.Namespace, inputs: Sequence[str]
) -> xr.Dataset:
    """With the attributes that say where its numbers came from."""
    attrs = results.attrs | of_command(arguments, inputs)
    saved_id = state.dataset.attrs.get(provenance.MODEL_ID)
    attrs[provenance.MODEL_ID] = saved_id or provenance.model_id(state.dataset)
    attrs["training_period"] = provenance.training_period(state)
    # Folds and issued forecasts read no curves but the model's own.
    if "checksum" not in results and "curves_checksum" in state.dataset.attrs:
        attrs["curves_checksum"] = state.dataset.attrs["curves_checksum"]
    return results.assign_attrs(attrs | provenance.history(attrs))


class Table(NamedTuple):
    """How results become a table."""

    rows: Sequence[str]  # The dims.
    left_out: Sequence[str] = ()
    names: Mapping[str, str] = {}


def _write_table(results: xr.Dataset, state: State, layout: Table, target: str) -> None:
    shown = results.drop_vars(layout.left_out, errors="ignore")
    if "status" in shown:
        words = np.array([status.name.lower() for status in Status], dtype=object)
        shown["status"] = shown["status"].copy(data=words[shown["status"].values, ...])
    if "last_observed" in shown:
        numbers = shown.variables["last_observed"]
        times = xr.decode_cf(xr.Dataset({"times": numbers})).variables["times"]
        shown["last_observed"] = times.where(numbers.notnull())  # cftime has no NaT of its own.
    constants = {
        "units": state.attrs("response").get("units", ""),
        "issued": results.attrs["date_created"],
        "model_id": results.attrs[provenance.MODEL_ID],
    }
    table = tables.as_table(shown, layout.rows, layout.names, constants)
    atomic.write_file(target, lambda path: tables.write(table, path))


def deliver(
    results: xr.Dataset,
    title: str,
    state: State,
    arguments: argparse.Namespace,
    compute: Runner,
    review: Callable[[xr.Dataset], object],
    table: Table,
) -> None:
    """Compute and write. `review` sees the values first, and may raise."""
    if is_table(arguments):
        results = compute(results) if is_dask_collection(results) else results
        review(results)
        return _write_table(results, state, table, arguments.output)

    def check_written(written: paths.PathLike) -> None:
        with shared.reopened(written) as dataset:
            review(dataset)

    stored, form = cf.encode(results, title)[0], paths.form_of(arguments.output)
    return atomic.write(stored, arguments.output, form, run=compute, check=check_written)


def picture(target: str, attrs: Mapping[Any, Any], draw: Callable[[], object]) -> None:
    """Save what `draw` puts on a new figure. It needs no screen."""
    plt = pyplot()
    before, suffix = set(plt.get_fignums()), Path(target).suffix.lower()[1:]
    text = f"{attrs['history']}; model_id {attrs[provenance.MODEL_ID]}"
    metadata = {
        "png": {"Description": text},
        "svg": {"Description": text},
        "pdf": {"Subject": text},
    }
    more = {"metadata": metadata[suffix]} if suffix in metadata else {}
    try:
        plt.figure(layout="constrained")
        draw()
        atomic.write_file(
            target, lambda path: plt.savefig(path, format=suffix, dpi=_DOTS_PER_INCH, **more)
        )
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
    print(f"Wrote {target}.")

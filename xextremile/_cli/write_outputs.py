"""This module writes the command's results as NetCDF or Zarr, as a table, and as a picture."""

import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.base import is_dask_collection

from .._align.result_coords import check_free
from .._fit.fitted_state import State
from .._io import (
    atomic_writes,
    cf_encoding,
    csv_tables,
    manifest,
    open_outputs,
    output_paths,
    provenance,
    staging,
)
from .._io.block_writes import Runner
from .._plot.drawing import pyplot
from .._read.archives import expand
from ..core.status import Status
from .command_records import Command, Destination, FitCommand

_PICTURES = ".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff"
_DOTS_PER_INCH = 150


def _check_file(target: str, inputs: Sequence[str]) -> None:
    """Refuse a target for a table or a picture that is an input, or that cannot be written."""
    output_paths.check_apart(target, inputs)
    output_paths.check_target(output_paths.local_path(target), "netcdf")


def check_destination(command: Command) -> None:
    """Refuse now, before any work, a target that would be refused later."""
    destination = command.destination
    inputs = expand(command.input_names)
    if destination.is_table and not isinstance(command, FitCommand):
        _check_file(destination.path, inputs)
    else:
        form = output_paths.infer_format(destination.path)
        output_paths.check_apart(destination.path, inputs)
        atomic_writes.check_writable(destination.path, form)
    if destination.scratch:
        staging.check_room(destination.scratch, 0)
    if destination.plot:
        if Path(destination.plot).suffix.lower() not in _PICTURES:
            raise ValueError(
                f"--plot {destination.plot} must end in one of {', '.join(_PICTURES)}."
            )
        pyplot()
        _check_file(destination.plot, inputs)


def describe_command(command: Command) -> dict[str, str]:
    """Return the attributes that record the command line and its input files."""
    words = map(provenance.remove_secrets, command.destination.words)
    return provenance.describe_call(shlex.join(["xextremile", *words]), expand(command.input_names))


def _rename_clashing_coords(array: xr.DataArray, reserved: Collection[str]) -> xr.DataArray:
    """Keep each coordinate that has a reserved name as ``input_<name>``, as a model does."""
    check_free(array.dims, reserved)
    for name in [str(name) for name in array.coords if name in reserved]:
        free_name = csv_tables.find_free_name(name, reserved)
        is_kept_already = free_name in array.coords and array[free_name].variable.equals(
            array[name].variable
        )
        if is_kept_already:
            array = array.drop_vars(name)
        else:
            array = array.rename(
                {name: csv_tables.find_free_name(name, [*reserved, *array.coords])}
            )
    return array


def combine_results(
    variables: Mapping[Any, xr.DataArray | xr.Variable], reserved: Collection[str] = ()
) -> xr.Dataset:
    """Put results in one Dataset. The user's coordinates give way to their names and `reserved`."""
    names = {*variables, *reserved}
    combined = dict(variables)
    for name, result in variables.items():
        if isinstance(result, xr.DataArray):
            combined[name] = _rename_clashing_coords(result, names)
    return xr.Dataset(combined)


def add_provenance(results: xr.Dataset, state: State, command: Command) -> xr.Dataset:
    """Add the attributes that say where the numbers came from."""
    attrs = results.attrs | describe_command(command)
    saved_id = state.dataset.attrs.get(provenance.MODEL_ID)
    attrs[provenance.MODEL_ID] = saved_id or provenance.model_id(state.dataset)
    attrs["training_period"] = provenance.training_period(state)
    # Folds and issued forecasts read no curves but the model's own.
    if "checksum" not in results.data_vars and "curves_checksum" in state.dataset.attrs:
        attrs["curves_checksum"] = state.dataset.attrs["curves_checksum"]
    return results.assign_attrs(attrs | provenance.history(attrs))


class TableLayout(NamedTuple):
    """A table's layout says which dims are its rows, and which variables it omits or renames."""

    rows: Sequence[str]  # The dims.
    left_out: Sequence[str] = ()
    names: Mapping[str, str] = {}


def _write_table(results: xr.Dataset, state: State, layout: TableLayout, target: str) -> None:
    """Write results as a CSV table, with statuses in words and times as dates."""
    shown = results.drop_vars(layout.left_out, errors="ignore")
    if "status" in shown.data_vars:
        words = np.array([status.name.lower() for status in Status], dtype=object)
        shown["status"] = shown["status"].copy(data=words[shown["status"].values, ...])
    if "last_observed" in shown.data_vars:
        numbers = shown.variables["last_observed"]
        times = xr.decode_cf(xr.Dataset({"times": numbers})).variables["times"]
        shown["last_observed"] = times.where(numbers.notnull())  # cftime has no NaT of its own.
    constants = {
        "units": state.attrs("response").get("units", ""),
        "issued": results.attrs["date_created"],
        "model_id": results.attrs[provenance.MODEL_ID],
    }
    table = csv_tables.build_table(shown, layout.rows, layout.names, constants)
    atomic_writes.write_file(target, lambda path: csv_tables.write(table, path))


def deliver(
    results: xr.Dataset,
    title: str,
    state: State,
    destination: Destination,
    compute: Runner,
    review: Callable[[xr.Dataset], object],
    table: TableLayout,
) -> None:
    """Compute the results and write them. `review` sees the values first, and may raise."""
    if destination.is_table:
        results = compute(results) if is_dask_collection(results) else results
        review(results)
        return _write_table(results, state, table, destination.path)

    def check_written(written: output_paths.PathLike) -> None:
        with open_outputs.open_raw(open_outputs.resolve_place(written)) as stored:
            review(manifest.read_verified(stored, str(written), lazy=True))

    stored = cf_encoding.encode(results, title)[0]
    form = output_paths.infer_format(destination.path)
    return atomic_writes.write(stored, destination.path, form, run=compute, check=check_written)


def save_picture(target: str, attrs: Mapping[Any, Any], draw: Callable[[], object]) -> None:
    """Save what `draw` puts on a new figure. It needs no screen."""
    plt = pyplot()
    before = set(plt.get_fignums())
    suffix = Path(target).suffix.lower()[1:]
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
        atomic_writes.write_file(
            target, lambda path: plt.savefig(path, format=suffix, dpi=_DOTS_PER_INCH, **more)
        )
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
    print(f"Wrote {target}.")

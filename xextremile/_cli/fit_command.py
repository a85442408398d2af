"""``xextremile fit`` reads the training data, fits as Python does, and saves the model."""

import inspect
import warnings
from functools import partial

import xarray as xr

from .._api.fit_methods import FitMethods
from .._findings import ExtrapolationWarning
from .._io import atomic_writes, model_files, output_paths
from .._prepare.training_inputs import TrainingData, read_training_data
from . import run_reports, write_outputs
from .cluster_runner import runner, stage_by_cells
from .command_records import FitCommand

_EXAMPLE_PAIR = "xextremile_pair"  # The attribute that holds one curve's dates and its response's.


def _is_quantile_fit(command: FitCommand) -> bool:
    """Tell whether the command stands for `fit_quantile`, and not for `fit`."""
    return command.options.get("method") == "quantile"


def _check_options_apply(command: FitCommand) -> None:
    """Refuse a flag that the chosen method of the accessor has no keyword for."""
    function = FitMethods.fit_quantile if _is_quantile_fit(command) else FitMethods.fit
    keywords = {"method", *inspect.signature(function).parameters}
    method = command.options.get("method", "local_linear")
    for name in command.options:
        if name not in keywords:
            flag = name.replace("_", "-")
            raise ValueError(f"--{flag} does not apply to --method {method}. Leave it out.")


def _fit_lazily(command: FitCommand, data: TrainingData) -> xr.Dataset:
    """Call the accessor as a user would, and return the model's Dataset."""
    accessor = FitMethods(data.predictors)
    options = dict(data.options)
    # Levels beyond the sample are named later, once the usable samples are known.
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        if _is_quantile_fit(command):
            del options["method"]
            return accessor.fit_quantile(data.y, command.tau, **options)._dataset
        return accessor.fit(data.y, command.tau, **options)._dataset


def _rehearse(command: FitCommand, data: TrainingData) -> None:
    """Set up the fit of one cell, so that a wrong option is refused before the data are copied."""
    if any(isinstance(value, xr.DataArray) for value in data.options.values()):
        return  # Such an option may have a value for each cell.
    one_cell = dict.fromkeys(data.cell_dims, slice(1))
    predictors = data.predictors.isel(one_cell, missing_dims="ignore")
    y = data.y.isel(one_cell, missing_dims="ignore")
    with warnings.catch_warnings(action="ignore"):
        _fit_lazily(command, data._replace(predictors=predictors, y=y))


def _require_results(path: output_paths.PathLike) -> None:
    """Refuse a written model in which no cell was fitted."""
    reason = model_files.load_model(path, {}).why_nothing_fitted()
    if reason:
        raise ValueError(f"{reason} Nothing was written.")


def run(command: FitCommand, written: list[str]) -> int:
    """Fit a model, save it, and return the exit status."""
    write_outputs.check_destination(command)
    _check_options_apply(command)
    path = command.destination.path
    data = read_training_data(command.files, command.recipe, command.years, command.options)
    print(f"For example, {data.example}.", flush=True)

    arrays = [data.predictors, data.y]
    rehearse = partial(_rehearse, command, data)
    with (
        runner(command.cluster.workers, command.cluster.scheduler) as compute,
        stage_by_cells(command, arrays, data.cell_dims, compute, rehearse) as (predictors, y),
    ):
        dataset = _fit_lazily(command, data._replace(predictors=predictors, y=y))
        attrs = command.recipe.to_attributes() | write_outputs.describe_command(command)
        stored = model_files.encode_model(
            dataset.assign_attrs(attrs | {_EXAMPLE_PAIR: data.example})
        )
        atomic_writes.write(
            stored, path, output_paths.infer_format(path), run=compute, check=_require_results
        )
        written.append(path)

    state = model_files.load_model(path, {})
    run_reports.print_statuses(state, path)
    if state.observed_ahead_note:
        print(state.observed_ahead_note)
    run_reports.tell_fit_findings(state)
    return 0

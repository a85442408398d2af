"""``xextremile predict``."""

import argparse
import json
import warnings
from pathlib import Path

import xarray as xr

from .. import _warnings
from .._blocks.dims import dims_of
from .._blocks.state import State
from .._io import atomic, cf
from .._model import ExtremileModel, Model, open_model
from .._series.cutting import Cutting, response_periods, within_years
from .._series.reading import Archive
from . import shared
from .running import runner


def _curves_variable(archive: Archive, state: State) -> str:
    grid = set(state.layout.grid)
    names = {name for name in archive.names if grid <= archive.dims_of(name)}
    if len(candidates := names or set(archive.names)) != 1:
        raise ValueError(
            f"Say which variable holds the curves, with --curves and one of {archive.names}."
        )
    return candidates.pop()


def _new_curves(arguments: argparse.Namespace, state: State) -> xr.DataArray:
    """Read and cut as the flags say, or else as when the model was fitted."""
    recipe = json.loads(state.dataset.attrs.get(shared.RECIPE, "{}"))
    reading = recipe.get("reading", {}) | shared.given(arguments, ["concat_dim", "group"])
    archive = Archive(arguments.inputs, **reading)
    name = arguments.curves or recipe.get("curves") or _curves_variable(archive, state)
    series = shared.read(archive, name, arguments)
    shared.check_chunks(arguments, [*series.dims, *state.layout.cell])
    cutting = Cutting(**shared.given(arguments, Cutting._fields))
    if not cutting.wanted and not set(state.layout.grid) <= set(series.dims):
        cutting = Cutting(**recipe.get("cutting", {}) | shared.given(arguments, ["time_dim"]))
    new = cutting.curves(series)
    if arguments.years:
        dims = dims_of(new, (*state.layout.grid, *state.layout.cell))
        new = within_years(new, arguments.years, dims)
    return new


def _answers(arguments: argparse.Namespace, model: Model, new: xr.DataArray) -> xr.Dataset:
    result = model.predict(new, arguments.tau).to_dataset()
    result["status"] = model.diagnostics["status"].variable
    result["outside"] = model.outside(new)
    bootstrap = shared.given(arguments, ["n_resamples", "block_length", "seed"])
    if bootstrap and arguments.interval is None:
        raise ValueError("--n-resamples, --block-length and --seed need --interval, such as 0.9.")
    if not isinstance(model, ExtremileModel):
        if flags := shared.given(arguments, ["interval", "cdf"]):
            raise ValueError(
                f"A quantile model has no intervals and no CDF. Leave --{next(iter(flags))} out."
            )
        return result
    if arguments.interval is not None:
        result.update(model.interval(new, arguments.interval, tau=arguments.tau, **bootstrap))
    if arguments.cdf:
        result["cdf"] = model.cdf(new, arguments.cdf)
    return result


def _add_periods(result: xr.Dataset, new: xr.DataArray, state: State) -> str | None:
    """Add the days that each prediction is for, and describe the last in words."""
    attrs = state.dataset["response"].attrs
    if (periods := response_periods(new, attrs)) is None:
        return None
    dim = "date" if "date" in new.dims else "year"
    for name, days in {"first": periods.first_days(), "last": periods.last_days()}.items():
        described = {"long_name": f"{name} day of the period that the prediction is for"}
        result[f"response_{name}_day"] = xr.Variable(dim, days, described)
    label = new.get_index(dim)[-1]
    return (
        f"The prediction at {dim} {label} is for the {attrs['long_name']} over {periods.text(-1)}."
    )


def _review(state: State, written: xr.Dataset) -> list[str]:
    """What to say of the predictions. If there are none, it raises."""
    unusable, total = _warnings.count_unusable(written[state.kind], written["status"])
    if unusable == total:
        raise ValueError(f"{_warnings.unusable(state, unusable, total)} Nothing was written.")
    messages = [_warnings.unusable(state, unusable, total)] * bool(unusable)
    outside = _warnings.extrapolated(int(written["outside"].sum()), total)
    return [*messages, f"{outside} The variable 'outside' says which."]


def run(arguments: argparse.Namespace) -> None:
    form = shared.checked_output(arguments, [arguments.model, *arguments.inputs])
    model = open_model(arguments.model, chunks={})
    state = model._state
    if reason := state.why_nothing_fitted():
        raise ValueError(f"{arguments.model} has nothing to predict with. {reason}")
    new = _new_curves(arguments, state)
    with warnings.catch_warnings():  # It is given below, by the usable samples.
        warnings.filterwarnings("ignore", _warnings.BEYOND_THE_SAMPLE)
        result = _answers(arguments, model, new)
    period = _add_periods(result, new, state)
    messages: list[str] = []

    def check(written: Path) -> None:
        with shared.reopened(written) as dataset:
            messages.extend(_review(state, dataset))

    with runner(arguments.workers, arguments.scheduler) as compute:
        stored, _ = cf.encode(result, "xextremile predictions")
        atomic.write(stored, arguments.output, form, run=compute, check=check)
    shared.report(state, arguments.output)
    for message in filter(None, [period, *messages]):
        print(message)
    if arguments.cdf:
        _warnings.warn(_warnings.blurred_cdf(state))
    levels = arguments.tau or state.options.tau
    _warnings.check_levels(state, levels, _warnings.fewest_samples(state))

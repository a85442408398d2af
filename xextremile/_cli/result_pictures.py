"""This module draws the picture that suits the command's results, for ``--plot``."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr

from .._api.model_classes import model_from_state
from .._fit.fitted_state import State
from .._plot import drawing as draw
from .._plot import label_text
from .._prepare.latest_data import select_newest
from .._queries.horizon_order import find_horizon_dim
from .._queries.request import Request, align_cells
from .._time.window_times import Windows
from .command_records import PredictCommand

_MOST_PANELS = 12
_PANEL_INCHES = 5.0, 3.2


def _add_panels(state: State, sizes: dict[str, int]) -> list[tuple[Any, Any, Any]]:
    """Add a panel for each cell, and return each cell's model, position and axes."""
    n_panels = math.prod(sizes.values())
    figure = draw.pyplot().gcf()
    columns = min(n_panels, 2 if n_panels < 5 else 3)
    rows = -(-n_panels // columns)
    if n_panels > 1:
        figure.set_size_inches(columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1])
    panels = []
    for number, at in enumerate(np.ndindex(*sizes.values())):
        place = dict(zip(sizes, at, strict=True))
        ax = figure.add_subplot(rows, columns, number + 1)
        labels = (label_text.value(state.dataset.get_index(dim)[i]) for dim, i in place.items())
        ax.set_title(", ".join(labels), loc="left", fontsize="medium")
        panels.append((model_from_state(state).isel(**place), place, ax))
    return panels


def _select_newest_sample(state: State, new: Any) -> Any:
    """Select the newest sample of the predictors, with its cells in the model's order."""
    for dim in Request(state, new).samples:
        new = select_newest(new, [dim]).squeeze(dim)
    if isinstance(new, xr.Dataset):
        return new.map(lambda array: align_cells(state, array, "the curves")[0], keep_attrs=True)
    return align_cells(state, new, "the curves")[0]


def draw_predictions(state: State, new: Any, baseline: Any, command: PredictCommand) -> None:
    """Draw a comparison or a forecast for each of a few cells, or else the estimates."""
    model = model_from_state(state)
    fanned = find_horizon_dim(state) if baseline is None else None  # It shares one panel.
    sizes = {dim: state.dataset.sizes[dim] for dim in state.layout.cell if dim != fanned}
    is_few = math.prod(sizes.values()) <= _MOST_PANELS
    is_forecast = Windows.find(state.dates.labels) is not None and state.abilities.has_distribution
    with warnings.catch_warnings(action="ignore"):  # The command has given them.
        is_one_line = not state.layout.cell and len(Request(state, new).samples) < 2
        if is_one_line and baseline is None and not is_forecast:
            model.plot.extremiles(new, tau=command.tau)
            return
        new = _select_newest_sample(state, new)
        if is_few and (baseline is not None or is_forecast):
            other = None if baseline is None else _select_newest_sample(state, baseline)
            for of_cell, place, ax in _add_panels(state, sizes):
                pair = [a.isel(place, missing_dims="ignore") for a in (new, other) if a is not None]
                if other is None:
                    of_cell.plot.forecast(*pair, ax=ax)
                else:
                    at = next(iter(command.events.numbers), None)
                    of_cell.plot.comparison(*pair, at=at, side=command.side, ax=ax)
        else:
            first = dict.fromkeys(state.layout.cell[:-2], 0)
            model.isel(**first).plot.extremiles(
                new.isel(first, missing_dims="ignore"), tau=command.tau
            )


def draw_scores(state: State, scores: xr.Dataset) -> None:
    """Draw the skill of each cell, or the calibration where the cells form no line or map."""
    plots = model_from_state(state).plot
    (plots.skill if 0 < len(state.layout.cell) < 3 else plots.calibration)(scores)

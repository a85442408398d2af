"""This module draws pictures of a fit's diagnostics."""

from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import select_dims
from .._fit.fitted_state import State
from ..core.status import Status
from . import drawing as draw
from . import label_text, map_drawing


def draw_fitted_levels(ax: Any, state: State, style: dict[str, Any]) -> list[Any]:
    data = state.dataset[["fitted", "response"]].compute()
    fitted = data["fitted"].sortby("tau")
    middle = fitted.sel(tau=0.5, method="nearest")
    x = middle.values.ravel()
    y = data["response"].transpose(*middle.dims).values.ravel()
    artists = [draw.outcomes(ax, x, y)]
    levels = draw.split_levels(fitted, state.kind)
    for (name, values), colour in zip(levels.items(), draw.level_colours(len(levels)), strict=True):
        look = {"color": colour, "marker": ".", "linestyle": "none", "label": name}
        artists += draw.line(ax, x, values.values.ravel(), **look | draw.canonical(style))
    attrs = state.attrs("response")
    along = f"fitted {label_text.level(middle.tau.item(), state.kind)}"
    ax.set(xlabel=label_text.label(attrs | {"long_name": along}), ylabel=label_text.label(attrs))
    draw.legend(ax)
    return artists


def draw_diagnostic(ax: Any, values: xr.DataArray, style: dict[str, Any]) -> Any:
    title = label_text.plain(values.name)
    meanings = [status.name.lower() for status in Status]
    if not map_drawing.is_wanted(values, ax, style):
        x = draw.abscissa(ax, values, select_dims(values)[0])
        ax.set(title=title, ylabel=label_text.label(values.attrs))
        if title == "status":
            ax.set_yticks(range(len(meanings)), meanings)
        look = {"marker": "o", "linestyle": "none", "color": draw.COLOURS[0]} | draw.canonical(
            style
        )
        return draw.line(ax, x, values, **look)[0]
    if title != "status":
        return map_drawing.draw_maps(ax, {title: values}, label_text.label(values.attrs), style)[0]
    from matplotlib.colors import BoundaryNorm, ListedColormap

    colours = ListedColormap([*draw.COLOURS, "0.6", "#F0E442"])
    look = {"cmap": colours, "norm": BoundaryNorm(np.arange(colours.N + 1) - 0.5, colours.N)}
    mesh = map_drawing.draw_maps(ax, {title: values}, "", look | style)[0]
    mesh.colorbar.set_ticks(range(len(meanings)), labels=meanings)
    return mesh

"""Pictures of a fit's diagnostics."""

from typing import Any

import numpy as np
import xarray as xr

from .._labelled.dims import dims_of
from .._labelled.state import State
from ..core.status import Status
from . import drawing as draw


def against_fitted(ax: Any, state: State, style: dict[str, Any]) -> list[Any]:
    data = state.dataset[["fitted", "response"]].compute()
    fitted = data["fitted"].sortby("tau")
    middle = fitted.sel(tau=0.5, method="nearest")
    x, y = middle.values.ravel(), data["response"].transpose(*middle.dims).values.ravel()
    artists = [draw.outcomes(ax, x, y)]
    for name, values in draw.by_level(fitted).items():
        look = {
            "color": draw.level_colour(values.tau.item()),
            "marker": ".",
            "linestyle": "none",
            "label": name,
        }
        artists += draw.line(ax, x, values.values.ravel(), **look | draw.canonical(style))
    attrs = state.attrs("response")
    along = f"fitted {state.kind} at $\\tau$ = {middle.tau.item():.4g}"
    ax.set(xlabel=draw.label(attrs | {"long_name": along}), ylabel=draw.label(attrs))
    ax.legend(fontsize="small", ncols=1 + len(artists) // 6)
    return artists


def across_cells(ax: Any, values: xr.DataArray, style: dict[str, Any]) -> Any:
    title, meanings = str(values.name), [status.name.lower() for status in Status]
    if values.ndim == 1:
        x = draw.abscissa(ax, values, dims_of(values)[0])
        ax.set(title=title, ylabel=draw.label(values.attrs))
        if title == "status":
            ax.set_yticks(range(len(meanings)), meanings)
        look = {"marker": "o", "linestyle": "none", "color": draw.COLOURS[0]} | draw.canonical(
            style
        )
        return draw.line(ax, x, values, **look)[0]
    if title != "status":
        look = {
            "cmap": "viridis",
            "center": False,
            "cbar_kwargs": {"label": draw.label(values.attrs)},
        }
        return draw.draw_map(ax, values, title, **look | style)
    colours = [*draw.COLOURS, "0.6", "#F0E442"]
    edges = np.arange(len(meanings) + 1) - 0.5
    mesh = draw.draw_map(ax, values, title, levels=edges, colors=colours, cbar_kwargs={"label": ""})
    mesh.colorbar.set_ticks(range(len(meanings)), labels=meanings)
    return mesh

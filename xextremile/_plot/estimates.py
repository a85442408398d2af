"""Pictures of what a model says about new curves."""

from typing import Any

import numpy as np
import xarray as xr

from .._labelled.dims import dims_of
from .._parallel.jobs import Dims
from ..core.arrays import Floats
from . import drawing as draw

_SAMPLE_POINTS = 12


def lines(
    ax: Any,
    kind: str,
    result: xr.DataArray,
    x: str,
    bounds: xr.Dataset | None,
    style: dict[str, Any],
) -> list[Any]:
    across = next(iter(dims_of(result, [x])), None)
    positions, artists = draw.abscissa(ax, result, x), []
    for i in range(result.sizes[across] if across else 1):
        pick = {across: i} if across else {}
        name, colour = kind, draw.COLOURS[i % len(draw.COLOURS)]
        if across:
            value = result.get_index(across)[i]
            prefix = "$\\tau$" if across == "tau" else across
            name = f"{prefix} = {draw.tick_text(value)}" + ", quantile" * (kind == "quantile")
            colour = draw.level_colour(value) if across == "tau" else colour
        look: dict[str, Any] = {
            "color": colour,
            "label": name,
            "linestyle": "--" if kind == "quantile" else "-",
        }
        look |= {"marker": "o", "markersize": 3} if len(positions) <= 20 else {}
        look |= draw.canonical(style)
        artists += draw.line(ax, positions, result.isel(pick), **look)
        if bounds is not None:
            side = bounds.sel(tau=result.tau).isel(pick)
            artists.append(draw.band(ax, positions, side.lower, side.upper, look["color"]))
    ax.set_ylabel(draw.label(result.attrs))
    ax.legend(fontsize="small")
    return artists


def add_outcomes(ax: Any, result: xr.DataArray, y: Any, x: str) -> None:
    """As points along the samples, or as a star above the middle of each curve's line."""
    if y is None:
        return
    estimate = result.isel(tau=0, missing_dims="ignore")
    y = y.reindex_like(estimate).broadcast_like(estimate).compute()
    if y.isnull().all():
        return
    if x != "tau":
        draw.outcomes(ax, draw.abscissa(ax, result, x), y.values)
    else:
        for i, value in enumerate(np.ravel(y)):
            colour = draw.COLOURS[i % len(draw.COLOURS)]
            label = None if i else "observed"
            ax.scatter(0.5, value, marker="*", s=90, color=colour, label=label, zorder=3)
    ax.legend(fontsize="small")


def on_grid(
    ax: Any,
    grid: Dims,
    functions: dict[str, xr.DataArray],
    colours: list[Any],
    style: dict[str, Any],
) -> list[Any]:
    if len(grid) > 2:
        raise ValueError(
            f"A map cannot show the grid dims {list(grid)}. Plot a slice of the result instead."
        )
    if len(grid) == 2:
        return draw.maps(ax, functions, signed=True, **style)
    ax, artists = draw.axes(ax), []
    ax.axhline(0, color="0.8", linewidth=0.8)
    for i, (name, function) in enumerate(functions.items()):
        columns = function.transpose(*grid, ...).values.reshape(function.sizes[grid[0]], -1)
        look = {"color": colours[i % len(colours)]} | draw.canonical(style)
        lines = draw.line(ax, draw.abscissa(ax, function, grid[0]), columns, **look)
        lines[0].set_label(look.get("label", name))
        artists += lines
    ax.set_ylabel(draw.label(function.attrs))
    ax.legend(fontsize="small")
    return artists


def _own_extremes(y: Floats, is_maximum: bool) -> tuple[Floats, Floats]:
    """Numbers of draws from a sample, up to all of it, and their expected extremes."""
    from ..core.distributions.tails import maximum_weights

    ordered = np.sort(y[np.isfinite(y)])[:: 1 if is_maximum else -1]
    draws = np.unique(np.geomspace(1, len(ordered), _SAMPLE_POINTS).round().astype(int))
    return draws, np.array([ordered @ maximum_weights(len(ordered), int(r)) for r in draws])


def against_draws(
    ax: Any, extremes: xr.Dataset, y: xr.DataArray, trusted: float, style: dict[str, Any]
) -> list[Any]:
    """`extremes` has an `estimate` on (curve, draws), and may have a `lower` and an `upper`."""
    artists, draws, extreme = [], extremes["draws"].values, extremes.attrs["extreme"]
    for i, name in enumerate(extremes["curve"].values):
        own = extremes.isel(curve=i)
        look = {"color": draw.COLOURS[i % len(draw.COLOURS)], "label": name} | draw.canonical(style)
        artists += draw.line(ax, draws, own["estimate"], **look)
        if "lower" in own:
            artists.append(draw.band(ax, draws, own["lower"], own["upper"], look["color"]))
    if y.notnull().any():
        points = draw.outcomes(ax, *_own_extremes(y.values.ravel(), extreme == "maximum"))
        points.set_label("training sample, whatever the curve")
        artists.append(points)
    if draws.max() > trusted:
        ax.axvspan(trusted, draws.max(), color="0.92", zorder=0, label="not to be trusted")
    name = f"expected {extreme} of {y.attrs['long_name']}"
    ax.set(xscale="log", xlabel="number of draws", ylabel=draw.label(y.attrs | {"long_name": name}))
    ax.legend(fontsize="small")
    return artists

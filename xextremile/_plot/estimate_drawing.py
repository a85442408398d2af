"""This module draws pictures of what a model says about new curves."""

from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import select_dims
from .._parallel.block_jobs import Dims
from ..core.arrays import Floats
from . import drawing as draw
from . import label_text, map_drawing

_SAMPLE_POINTS = 12


def _label_level_axis(ax: Any, result: xr.DataArray, kind: str, dim: str) -> Any:
    levels = draw.abscissa(ax, result, dim)
    if dim != "at":
        shown = np.sort(levels)[:: 1 + (len(levels) - 1) // 5]
        ax.set_xticks(
            shown,
            [
                label_text.level(level, "quantile" if dim == "quantile" else kind, short=True)
                for level in shown
            ],
        )
        ax.set_xlabel(
            "extremile level (expected min or max of n draws)"
            if (dim, kind) == ("tau", "extremile")
            else "quantile"
        )
    return levels


def lines(
    ax: Any,
    kind: str,
    result: xr.DataArray,
    x: str,
    bounds: xr.Dataset | None,
    style: dict[str, Any],
) -> list[Any]:
    """Draw a result as lines.

    The result leads with its levels, and may have one more dim. Either can be `x`.
    """
    level = str(result.dims[0])
    across = next(iter(select_dims(result, [x])), None)
    positions = (
        _label_level_axis(ax, result, kind, x) if x == level else draw.abscissa(ax, result, x)
    )
    names = [kind]
    colours = list(draw.COLOURS)
    if across == level:
        names = list(draw.split_levels(result, kind, level))
        colours = draw.level_colours(len(result))
    elif across:
        suffix = ", quantiles" if kind == "quantile" else ""
        names = [
            f"{label_text.plain(across)} {label_text.value(label)}{suffix}"
            for label in result.get_index(across)
        ]
    are_apart = x != level and result.get_index(x).inferred_type == "string"
    artists = []
    for i, name in enumerate(names):
        pick = {across: i} if across else {}
        look: dict[str, Any] = {"color": colours[i % len(colours)], "label": name}
        look["linestyle"] = "none" if are_apart else "--" if kind == "quantile" else "-"
        look |= {"marker": "o", "markersize": 3} if len(positions) <= 20 or are_apart else {}
        look |= draw.canonical(style)
        artists += draw.line(ax, positions, result.isel(pick), **look)
        if bounds is not None:
            side = bounds.sel({level: result[level]}).isel(pick)
            artists.append(
                draw.band(ax, positions, side.lower, side.upper, look["color"], are_apart)
            )
    return artists


def add_outcomes(ax: Any, result: xr.DataArray, y: Any, x: str) -> None:
    """Draw the outcomes as points along the samples, or as a line across all levels."""
    if y is None:
        return
    estimate = result[0]
    y = y.reindex_like(estimate).broadcast_like(estimate).compute()
    if y.isnull().all():
        return
    if x != result.dims[0]:
        draw.outcomes(ax, draw.abscissa(ax, result, x), y.values)
        return
    for i, value in enumerate(np.ravel(y)):
        colour = draw.COLOURS[i % len(draw.COLOURS)]
        label = None if i else "observed"
        ax.axhline(value, color=colour, linestyle=":", linewidth=1.2, label=label, gid="observed")


def draw_functions(
    ax: Any,
    grid: Dims,
    functions: dict[str, xr.DataArray],
    label: str,
    colours: list[Any],
    style: dict[str, Any],
    bands: list[xr.Dataset] | None = None,
) -> list[Any]:
    if len(grid) > 2:
        raise ValueError(
            f"A map cannot show the grid dims {list(grid)}. Plot a slice of the result instead."
        )
    first = next(iter(functions.values()))
    if len(grid) == 2 or (first.ndim == 1 and map_drawing.is_wanted(first, ax, style)):
        if bands:
            raise ValueError(
                "A map cannot show a band. Leave interval out, and map model.interval."
            )
        return map_drawing.draw_maps(ax, functions, label, style, signed=True)
    ax = draw.axes(ax)
    artists = []
    ax.axhline(0, color="0.8", linewidth=0.8)
    x = draw.abscissa(ax, first, grid[0])

    def columns(function: xr.DataArray) -> Floats:
        return function.transpose(*grid, ...).values.reshape(len(x), -1)

    for i, (name, function) in enumerate(functions.items()):
        look = {"color": colours[i % len(colours)]} | draw.canonical(style)
        lines = draw.line(ax, x, columns(function), **look)
        lines[0].set_label(look.get("label", name))
        artists += lines
        for ends in (
            zip(columns(bands[i].lower).T, columns(bands[i].upper).T, strict=True) if bands else ()
        ):
            artists.append(draw.band(ax, x, ends[0], ends[1], look["color"]))
    ax.set_ylabel(label)
    draw.legend(ax)
    return artists


def completed(
    ax: Any, filled: xr.DataArray, margin: xr.DataArray, level: float, style: dict[str, Any]
) -> list[Any]:
    """Draw one completed curve. Its `margin` is zero where it was observed."""
    x = draw.abscissa(ax, filled, str(filled.dims[0]))
    is_known = margin.values == 0
    look = {"color": draw.COLOURS[0], "label": "completed"} | draw.canonical(style)
    artists = draw.line(ax, x, filled, **look)
    artists.append(draw.band(ax, x, filled - margin, filled + margin, look["color"]))
    artists[-1].set_label(f"{label_text.percent(level)} band")
    artists.append(draw.outcomes(ax, x[is_known], filled.values[is_known]))
    ax.set_ylabel(label_text.label(filled.attrs))
    draw.legend(ax)
    return artists


def _own_extremes(y: Floats, is_maximum: bool) -> tuple[Floats, Floats]:
    """Return numbers of draws from a sample, up to all of it, and their expected extremes."""
    from ..core.estimators.auto.answer.tails import maximum_weights

    ordered = np.sort(y[np.isfinite(y)])[:: 1 if is_maximum else -1]
    draws = np.unique(np.geomspace(1, len(ordered), _SAMPLE_POINTS).round().astype(int))
    return draws, np.array([ordered @ maximum_weights(len(ordered), int(r)) for r in draws])


def draw_extremes(
    ax: Any, extremes: xr.Dataset, y: xr.DataArray, trusted: float, style: dict[str, Any]
) -> list[Any]:
    """Draw expected extremes against the number of draws.

    `extremes` has an `estimate` on (curve, draws), and may have a `lower` and an `upper`.
    """
    artists = []
    draws = extremes["draws"].values
    extreme = extremes.attrs["extreme"]
    for i, name in enumerate(extremes["curve"].values):
        curve = extremes.isel(curve=i)
        look = {"color": draw.COLOURS[i % len(draw.COLOURS)], "label": name} | draw.canonical(style)
        artists += draw.line(ax, draws, curve["estimate"], **look)
        if "lower" in curve:
            artists.append(draw.band(ax, draws, curve["lower"], curve["upper"], look["color"]))
    if y.notnull().any():
        points = draw.outcomes(ax, *_own_extremes(y.values.ravel(), extreme == "maximum"))
        points.set_label("from the training values alone")
        artists.append(points)
    if draws.max() > trusted:
        ax.axvspan(trusted, draws.max(), color="0.92", zorder=0, label="not to be trusted")
    ax.set(
        xscale="log",
        xlabel=f"expected {extreme} of this many draws",
        ylabel=label_text.label(y.attrs),
    )
    ax.xaxis.set_major_formatter("{x:,g}")
    draw.legend(ax)
    return artists

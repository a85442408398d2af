"""This module draws axes, lines and legends, in colours that suit colour-blind readers."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._extras import require
from .._time.calendar_numbers import CALENDAR, days_before
from . import label_text

# Okabe and Ito's palette.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MONTHS = "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"
_MOST_TICKS = 12


def pyplot() -> Any:
    return require("matplotlib.pyplot", "plot", "Plotting")


def axes(ax: Any) -> Any:
    if ax is None and not pyplot().get_fignums():
        pyplot().figure(layout="constrained")
    return pyplot().gca() if ax is None else ax


def level_colours(count: int) -> list[Any]:
    """Return colours from dark to light, short of a yellow that white paper would hide."""
    return list(pyplot().get_cmap("viridis")(np.linspace(0.05, 0.8, count) if count > 1 else [0.3]))


def _name_the_dates(ax: Any, days: xr.DataArray) -> None:
    before = days_before(days.attrs[CALENDAR])
    first = days.values.min()
    last = days.values.max()
    in_a_month = (1,) if last - first > 100 else (1, 15) if last - first > 40 else (1, 8, 15, 22)
    dates = {before[m] + day: f"{day} {_MONTHS[m % 12]}" for m in range(24) for day in in_a_month}
    shown = [day for day in dates if first <= day <= last]
    shown = shown[:: 1 + len(shown) // 9]
    ax.set_xticks(shown, [dates[day] for day in shown])
    ax.set_xlabel("")


def abscissa(ax: Any, array: xr.DataArray, dim: str) -> Any:
    """Label the x axis for `dim`, and return positions that matplotlib can take."""
    index = array.get_index(dim)
    attrs = array[dim].attrs
    is_repeated = attrs.get("units") == attrs.get("long_name", dim)
    ax.set_xlabel(label_text.label(attrs | ({"units": ""} if is_repeated else {}), dim))
    if CALENDAR in attrs:
        _name_the_dates(ax, array[dim])
    elif dim == "month" and index.dtype.kind in "iu" and 0 < index.min() <= index.max() <= 24:
        ax.set_xticks(index, [_MONTHS[(month - 1) % 12] for month in index])
        ax.set_xlabel("")
    if index.dtype.kind in "iufM":
        return np.asarray(index)
    if index.dtype.kind == "m":
        ax.set_xlabel(label_text.label(attrs | {"units": "day"}, dim))
        return np.asarray(index / pd.Timedelta(days=1))
    positions = np.arange(len(index))
    shown = positions[:: -(-len(index) // _MOST_TICKS)]
    ax.set_xticks(shown, [label_text.value(index[i]) for i in shown], rotation=30, ha="right")
    return positions


def line(ax: Any, x: Any, y: Any, **style: Any) -> list[Any]:
    order = np.argsort(x)
    return list(ax.plot(np.asarray(x)[order], np.asarray(y)[order], **style))


def band(ax: Any, x: Any, lower: Any, upper: Any, colour: Any, apart: bool = False) -> Any:
    """Draw a band. With `apart`, as for stations, each has a bar of its own."""
    order = np.argsort(x)
    x, lower, upper = (np.asarray(values)[order] for values in (x, lower, upper))
    if len(x) == 1 or apart:
        return ax.vlines(x, lower, upper, color=colour, alpha=0.6)
    return ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)


def legend(ax: Any) -> None:
    """Draw the legend in a strip that is made for it above the data, so that it hides none."""
    count = len(ax.get_legend_handles_labels()[1])
    if not count:
        return
    room = ax.get_window_extent()
    for columns in range(min(count, 4), 0, -1):
        box = ax.legend(
            loc="upper left", fontsize="small", ncols=columns, frameon=False, columnspacing=1
        ).get_window_extent()
        if box.width < 0.95 * room.width:
            break
    share = min(0.05 + 1.15 * box.height / room.height, 0.6)
    ax.autoscale(axis="y")
    low, high = ax.get_ylim()
    ax.set_ylim(low, low + (high - low) / (1 - share))


def canonical(style: dict[str, Any]) -> dict[str, Any]:
    """Return line keywords under their long names, so that ls= overrides our linestyle=."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return normalize_kwargs(style, Line2D)


def outcomes(ax: Any, x: Any, y: Any) -> Any:
    return ax.scatter(x, y, s=14, facecolors="none", edgecolors="0.3", label="observed", zorder=3)


def split_levels(result: xr.DataArray, kind: str, dim: str = "tau") -> dict[str, xr.DataArray]:
    """Split a result by level, under the levels' names.

    Levels whose names would be equal are told apart by their numbers.
    """
    labels = result.get_index(dim)
    if dim in ("tau", "quantile"):
        names = [
            label_text.level(level, "quantile" if dim == "quantile" else kind) for level in labels
        ]
    else:
        unit = label_text.plain(label_text.units(result[dim].attrs.get("units")))
        names = [f"at most {label_text.value(threshold)} {unit}".strip() for threshold in labels]
    if len(set(names)) < len(names):
        names = [f"{name} ({label})" for name, label in zip(names, labels, strict=True)]
    return {name: result.isel({dim: i}) for i, name in enumerate(names)}

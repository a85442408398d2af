"""Lines and maps from labelled arrays, in colours that are safe for colour-blind readers."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._extras import require

# Okabe and Ito's palette.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MAP_COLUMNS = 3


def pyplot() -> Any:
    return require("matplotlib.pyplot", "plot", "Plotting")


def axes(ax: Any) -> Any:
    return pyplot().gca() if ax is None else ax


def level_colour(tau: float) -> Any:
    return pyplot().get_cmap("viridis")(0.92 * tau)


def label(attrs: dict[Any, Any], fallback: Any = "") -> str:
    units = f" [{attrs['units']}]" if attrs.get("units") not in (None, "1") else ""
    return textwrap.fill(f"{attrs.get('long_name', fallback)}{units}", 32)


def tick_text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def abscissa(ax: Any, array: xr.DataArray, dim: str) -> Any:
    """Label the x axis for `dim`, and return positions that matplotlib can take."""
    index = array.get_index(dim)
    ax.set_xlabel(label(array[dim].attrs, dim))
    if index.dtype.kind in "iufM":
        return np.asarray(index)
    if index.dtype.kind == "m":
        ax.set_xlabel(label(array[dim].attrs | {"units": "day"}, dim))
        return np.asarray(index / pd.Timedelta(days=1))
    positions = np.arange(len(index))
    shown = positions[:: -(-len(index) // 8)]
    ax.set_xticks(
        shown, [str(index[i]).removesuffix(" 00:00:00") for i in shown], rotation=30, ha="right"
    )
    return positions


def line(ax: Any, x: Any, y: Any, **style: Any) -> list[Any]:
    order = np.argsort(x)
    return list(ax.plot(np.asarray(x)[order], np.asarray(y)[order], **style))


def band(ax: Any, x: Any, lower: Any, upper: Any, colour: Any) -> Any:
    order = np.argsort(x)
    x, lower, upper = (np.asarray(values)[order] for values in (x, lower, upper))
    if len(x) == 1:
        return ax.vlines(x, lower, upper, color=colour, alpha=0.5)
    return ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)


def panels(ax: Any, count: int) -> list[Any]:
    if ax is not None:
        given = list(np.ravel(ax))
        if len(given) != count:
            raise ValueError(
                f"There are {count} maps to draw and {len(given)} axes. Pass one for each map, "
                "leave ax out, or ask for fewer, as with tau=0.9."
            )
        return given
    if count == 1:
        return [axes(None)]
    columns = 2 if count == 4 else min(count, _MAP_COLUMNS)
    rows = -(-count // columns)
    figure = pyplot().figure(figsize=(4.2 * columns + 0.8, 3.2 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, 1 + i) for i in range(count)]


def by_level(result: xr.DataArray) -> dict[str, xr.DataArray]:
    return {f"$\\tau$ = {field.tau.item():.4g}": field for field in result}


def canonical(style: dict[str, Any]) -> dict[str, Any]:
    """Line keywords under their long names, so that ls= overrides our linestyle=."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return normalize_kwargs(style, Line2D)


def outcomes(ax: Any, x: Any, y: Any) -> Any:
    return ax.scatter(x, y, s=14, facecolors="none", edgecolors="0.3", label="observed", zorder=3)


def as_mesh(field: xr.DataArray) -> xr.DataArray:
    """With east to the right, and ordered numbers on both axes."""
    if str(field.dims[0]).lower().startswith(("lon", "x")):
        field = field.T
    for dim in field.dims:
        if field.get_index(dim).dtype.kind in "iuf":
            field = field.sortby(dim)
        else:
            field = field.drop_vars(field.xindexes.get_all_coords(dim))
    return field


def draw_map(ax: Any, field: xr.DataArray, title: str, **style: Any) -> Any:
    mesh = as_mesh(field).plot.pcolormesh(ax=ax, **style)
    ax.set_title(title)
    return mesh


def maps(ax: Any, fields: dict[str, xr.DataArray], *, signed: bool, **style: Any) -> list[Any]:
    """One titled map for each field, on one colour scale."""
    values = np.stack([field.values for field in fields.values()])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0, 1)
    reach = max(-low, high)
    scale = (
        {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}
        if signed
        else {"vmin": low, "vmax": high, "cmap": "viridis"}
    )
    targets, style = panels(ax, len(fields)), scale | style | {"add_colorbar": False}
    if "norm" in style:
        del style["vmin"], style["vmax"]
    meshes = [
        draw_map(target, field, title, **style)
        for target, (title, field) in zip(targets, fields.items(), strict=True)
    ]
    attrs = next(iter(fields.values())).attrs
    beyond = int(low < meshes[0].norm.vmin) + 2 * int(high > meshes[0].norm.vmax)
    extend = ("neither", "min", "max", "both")[beyond]
    targets[0].figure.colorbar(meshes[0], ax=targets, label=label(attrs), extend=extend)
    return meshes

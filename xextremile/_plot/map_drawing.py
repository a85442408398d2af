"""This module draws maps of grids and of stations, on plain axes or on cartopy's."""

import logging
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._align.coordinate_labels import is_latitude, is_longitude
from .._extras import require
from . import drawing as draw
from . import label_text

_MAP_COLUMNS = 3
_NO_VALUE = "0.8"  # White would look like zero on a scale from blue to red.
_COASTLINES = "natural_earth/physical/ne_110m_coastline.shp", "gshhs/c/GSHHS_c_L1.shp"
_DEBIAN_DATA = "/usr/share/cartopy/data"


def _positions(field: xr.DataArray) -> list[xr.DataArray] | None:
    """Return a field's longitudes and latitudes, if it has both."""
    found = [
        [
            field[name]
            for name, coord in field.coords.variables.items()
            if coord.dims and test(name, coord)
        ]
        for test in (is_longitude, is_latitude)
    ]
    return [entry[0] for entry in found] if all(found) else None


def has_stations(field: xr.DataArray) -> bool:
    return field.ndim == 1 and _positions(field) is not None


def is_wanted(field: xr.DataArray, ax: Any, style: dict[str, Any]) -> bool:
    """Say whether to draw a map.

    A grid is always a map. Stations are one on a projection, and else stand side by side.
    """
    is_projected = {"subplot_kws", "transform"} & style.keys() or hasattr(
        np.ravel(ax)[0], "coastlines"
    )
    return field.ndim == 2 or (has_stations(field) and bool(is_projected))


def panels(ax: Any, count: int, style: dict[str, Any]) -> list[Any]:
    """Return axes for so many maps. It takes `subplot_kws` out of the style."""
    keywords = style.pop("subplot_kws", None) or {}
    if ax is not None:
        if keywords:
            raise ValueError("subplot_kws makes new axes, so it cannot be used with ax. Give one.")
        given = list(np.ravel(ax))
        if len(given) != count:
            raise ValueError(
                f"There are {count} maps to draw and {len(given)} axes. Pass one for each map, "
                "leave ax out, or ask for fewer, as with tau=0.9."
            )
        return given
    if count == 1 and not keywords:
        return [draw.axes(None)]
    columns = 2 if count == 4 else min(count, _MAP_COLUMNS)
    rows = -(-count // columns)
    size = None if count == 1 else (3.6 * columns + 0.8, 3.2 * rows)
    figure = draw.pyplot().figure(figsize=size, layout="compressed")
    return [figure.add_subplot(rows, columns, 1 + i, **keywords) for i in range(count)]


@cache
def _outlines(file: Path) -> list[Any]:
    from cartopy.io.shapereader import Reader

    # The reader logs a complaint about which way the rings turn, which is nothing to an outline.
    log = logging.getLogger("shapefile")
    was_disabled = log.disabled
    log.disabled = True
    try:
        return [shape.boundary if shape.area else shape for shape in Reader(str(file)).geometries()]
    finally:
        log.disabled = was_disabled


def _add_coastlines(ax: Any) -> None:
    """Add coastlines if cartopy has them on this machine. A plot should not start a download."""
    import cartopy
    from cartopy.feature import ShapelyFeature

    folders = cartopy.config["pre_existing_data_dir"], cartopy.config["data_dir"], _DEBIAN_DATA
    files = (Path(folder, "shapefiles", name) for name in _COASTLINES for folder in folders)
    file = next((file for file in files if file.exists()), None)
    if file:
        look = {"facecolor": "none", "edgecolor": "0.2", "linewidth": 0.6, "zorder": 2}
        ax.add_feature(ShapelyFeature(_outlines(file), cartopy.crs.PlateCarree(), **look))


def _arrange_mesh(field: xr.DataArray) -> xr.DataArray:
    """Arrange a field with east to the right, and ordered numbers on both axes."""
    first = field.dims[0]
    if str(first).lower().startswith(("x", "rlon", "grid_lon")) or is_longitude(
        first, field[first].variable
    ):
        field = field.T
    for dim in field.dims:
        if field.get_index(dim).dtype.kind in "iuf":
            field = field.sortby(dim)
        else:
            field = field.drop_vars(field.xindexes.get_all_coords(dim))
    return field


def _is_rotated(field: xr.DataArray) -> bool:
    """Say whether a field's axes declare themselves as anything but true degrees."""
    names = [str(field[dim].attrs.get("standard_name", dim)) for dim in field.dims]
    return any(name.startswith(("grid_l", "projection_", "rlat", "rlon")) for name in names)


def _rotated_pole(field: xr.DataArray) -> Any:
    for attrs in (coord.attrs for coord in field.coords.values()):
        if attrs.get("grid_mapping_name") == "rotated_latitude_longitude":
            pole = attrs["grid_north_pole_longitude"], attrs["grid_north_pole_latitude"]
            rotated = require("cartopy.crs", "maps", "A projected map").RotatedPole
            return rotated(*pole, attrs.get("north_pole_grid_longitude", 0))
    raise ValueError(
        f"{list(field.dims)} are not latitude and longitude, and the cells have no such "
        "coordinates. Pass their cartopy projection as transform=."
    )


class Canvas:
    """A canvas holds one map's axes, and where the cells of a field lie on them."""

    def __init__(self, ax: Any, title: str, style: dict[str, Any]) -> None:
        self.ax = ax
        self.is_projected = hasattr(ax, "coastlines")
        self.placing = {"transform": style["transform"]} if "transform" in style else {}
        self.has_transform = "transform" in style
        if self.is_projected:
            degrees = require("cartopy.crs", "maps", "A projected map").PlateCarree()
            self.placing = {"transform": degrees} | self.placing
            _add_coastlines(ax)
        ax.set_title(title, fontsize="medium")

    def _coordinates(self, field: xr.DataArray) -> list[xr.DataArray]:
        in_degrees = type(self.placing.get("transform")).__name__ in ("PlateCarree", "Geodetic")
        positions = _positions(field)
        if self.is_projected and not (positions or self.has_transform) and _is_rotated(field):
            self.placing["transform"] = _rotated_pole(field)
        if positions and (field.ndim == 1 or in_degrees):
            return positions
        return [field[dim] for dim in reversed(field.dims)]

    def _label_axes(self, x: xr.DataArray, y: xr.DataArray) -> None:
        """Label plain axes, and give a degree the same length on both."""
        x_name = x.name
        y_name = y.name
        if is_longitude(x.name, x.variable) and is_latitude(y.name, y.variable):
            x_name = "longitude"
            y_name = "latitude"
            self.ax.set_aspect("equal")
        self.ax.set_xlabel(label_text.label(x.attrs, x_name))
        self.ax.set_ylabel(label_text.label(y.attrs, y_name))

    def colour(self, field: xr.DataArray, **style: Any) -> Any:
        field = _arrange_mesh(field) if field.ndim == 2 else field
        x, y = self._coordinates(field)
        style |= self.placing
        if not self.is_projected:
            self._label_axes(x, y)
        if field.ndim == 2:
            self.ax.set_facecolor(_NO_VALUE)
            style |= {"x": x.name, "y": y.name, "add_colorbar": False, "add_labels": False}
            return field.plot.pcolormesh(ax=self.ax, **style)
        self.ax.margins(0.15)
        look = {"s": 60, "edgecolors": "0.3", "linewidths": 0.4, "zorder": 3} | style
        return self.ax.scatter(x, y, c=field, **look)

    def dots(self, marked: xr.DataArray, label: str) -> Any:
        marked = _arrange_mesh(marked) if marked.ndim == 2 else marked
        x, y = (
            coord.broadcast_like(marked).transpose(*marked.dims).values[marked.values]
            for coord in self._coordinates(marked)
        )
        look = {"s": 9, "color": "black", "edgecolors": "white", "linewidths": 0.3, "zorder": 4}
        return self.ax.scatter(x, y, label=label, **look, **self.placing)


def colour_bar(
    mesh: Any, targets: list[Any], values: Any, label: str, style: dict[str, Any]
) -> Any:
    """Draw a colour bar, with pointed ends where the colours saturate."""
    known = np.asarray(values)[np.isfinite(values)]
    extend = "min" if (known < mesh.norm.vmin).any() else "neither"
    if (known > mesh.norm.vmax).any():
        extend = "both" if extend == "min" else "max"
    look = {"ax": targets, "label": label, "extend": extend}
    return targets[0].figure.colorbar(mesh, **look | style)


def _explain_dots(dots: Any) -> None:
    """Add a legend for the dots at the foot of their figure."""
    figure = dots.axes.figure
    engine = figure.figure.get_layout_engine()
    makes_room = type(engine).__name__ == "ConstrainedLayoutEngine"
    place = "outside lower center" if makes_room else "lower center"
    figure.legend(handles=[dots], loc=place, frameon=False, fontsize="small", markerscale=1.5)


def draw_maps(
    ax: Any,
    fields: dict[str, xr.DataArray],
    label: str,
    style: dict[str, Any],
    *,
    signed: bool = False,
    marks: dict[str, xr.DataArray] | None = None,
    mark_label: str = "",
) -> list[Any]:
    """Draw one titled map for each field. The colours span all their values.

    `marks` flags, under a field's title, the cells that get a dot.
    """
    values = np.stack([field.values for field in fields.values()]).astype(float)
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    if signed or style.get("center") == 0:
        scale = {"vmin": -max(-low, high), "vmax": max(-low, high), "cmap": "RdBu_r"}
    else:
        scale = {"vmin": low, "vmax": high, "cmap": "viridis"}
    style = ({"cmap": scale["cmap"]} if {"norm", "levels"} & style.keys() else scale) | style
    style = {key: value for key, value in style.items() if key != "center"}
    targets = panels(ax, len(fields), style)
    bar_style = style.pop("cbar_kwargs", {})
    has_bar = style.pop("add_colorbar", True)
    meshes = []
    dots = []
    for target, (title, field) in zip(targets, fields.items(), strict=True):
        canvas = Canvas(target, title, style)
        meshes.append(canvas.colour(field, **style))
        if marks and title in marks:
            dots.append(canvas.dots(marks[title].transpose(*field.dims), mark_label))
    if has_bar:
        colour_bar(meshes[0], targets, values, label, bar_style)
    if dots:
        _explain_dots(dots[0])
    return [*meshes, *dots]

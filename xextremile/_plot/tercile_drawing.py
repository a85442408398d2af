"""This module draws pictures of tercile forecasts."""

from typing import Any

import numpy as np
import xarray as xr

from . import drawing as draw
from . import map_drawing
from .score_drawing import PASSING, describe_dots, passing

NAMES = "below normal", "near normal", "above normal"
# Browns, greys and blue-greens, from ColorBrewer's BrBG, darker as the chance rises.
_SHADES = (
    ("#f6e8c3", "#dfc27d", "#bf812d", "#7f4909"),
    ("#ededed", "#cccccc", "#969696", "#525252"),
    ("#c7eae5", "#80cdc1", "#35978f", "#01564e"),
)
_EDGES = 33, 40, 50, 60, 100  # In per cent.
_FEWEST_IN_A_BIN = 10


def likeliest(
    ax: Any, chances: xr.DataArray, scores: xr.Dataset | None, style: dict[str, Any]
) -> list[Any]:
    """Draw a map with a layer for each category, which shows where that one is the likeliest."""
    from matplotlib.colors import BoundaryNorm, ListedColormap

    style = dict(style)
    (ax,) = map_drawing.panels(ax, 1, style)
    canvas = map_drawing.Canvas(ax, "" if scores is None else describe_dots(scores), style)
    winner = chances.fillna(0).argmax(str(chances.dims[0]))
    artists = []
    for number, (name, shades) in enumerate(zip(NAMES, _SHADES, strict=True)):
        look = {
            "cmap": ListedColormap(shades),
            "norm": BoundaryNorm(_EDGES, len(shades), clip=True),
        }
        artists.append(canvas.colour(100 * chances[number].where(winner == number), **look | style))
        bottom = -0.06 if canvas.is_projected else -0.22  # Plain axes have labels below them.
        bar = ax.inset_axes([0.02 + 0.34 * number, bottom, 0.28, 0.03])
        ax.figure.colorbar(artists[-1], cax=bar, orientation="horizontal", label=f"{name} [%]")
        bar.tick_params(labelsize="x-small")
        bar.xaxis.label.set_fontsize("small")
    return artists if scores is None else [*artists, canvas.dots(passing(scores), PASSING)]


def bars(ax: Any, chances: xr.DataArray, style: dict[str, Any]) -> list[Any]:
    look = {"color": [shades[2] for shades in _SHADES]} | style
    found = ax.bar(NAMES, 100 * chances.values, **look)
    ax.axhline(100 / 3, color="0.3", linestyle=":", label="climatology")
    ax.set_ylabel("chance [%]")
    draw.legend(ax)
    return list(found)


def reliability(ax: Any, scores: xr.Dataset, style: dict[str, Any]) -> list[Any]:
    artists = ax.plot([0, 1], [0, 1], color="0.7", linewidth=1, label="reliable")
    outcome = scores["tercile_outcome"]
    for number, (name, marker) in enumerate(zip(NAMES, "vo^", strict=True)):
        chances = scores["tercile_probability"][number].transpose(*outcome.dims).values
        known = ~np.isnan(chances)
        chances = chances[known]
        happened = outcome.values[known] == number
        n_bins = int(np.clip(np.sqrt(len(chances)) / 2, 3, 10))
        bins = np.minimum(chances * n_bins, n_bins - 1).astype(int)
        counts = np.bincount(bins, minlength=n_bins)
        shown = counts >= min(_FEWEST_IN_A_BIN, max(counts.max(), 1))
        x, y = (
            np.bincount(bins, weights, n_bins)[shown] / counts[shown]
            for weights in (chances, happened)
        )
        look = {"color": _SHADES[number][2], "marker": marker, "label": name} | draw.canonical(
            style
        )
        artists += ax.plot(x, y, **look)
    ax.set(xlabel="forecast chance", ylabel="observed frequency", yticks=np.linspace(0, 1, 6))
    draw.legend(ax)
    return artists

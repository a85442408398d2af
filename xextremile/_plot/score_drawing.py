"""This module draws pictures of held-out scores."""

from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import select_dims
from .._fit.fitted_state import State
from ..core.scoring.significance import FALSE_DISCOVERY_RATE, discoveries
from . import drawing as draw
from . import label_text, map_drawing

PASSING = f"skill at a false discovery rate of {FALSE_DISCOVERY_RATE:.0%}"
_BY_LEVEL = "held_out", "tail_skill", "quantile_skill", "exceedance", "expected_exceedance"


def select_cells(state: State, scores: Any) -> xr.Dataset:
    """Compute the scores at the cells that the model has or was cut to."""
    if not isinstance(scores, xr.Dataset) or "held_out" not in scores:
        raise TypeError("scores must be the Dataset that model.validate() returns.")
    status = state.shown(state.dataset["status"])
    labels = {dim: status[dim] for dim in scores["p_value"].dims if dim in status.coords}
    scores = scores.sel({d: label for d, label in labels.items() if d in scores.xindexes})
    if dict(scores["p_value"].sizes) != dict(status.sizes):
        raise ValueError(
            f"The scores have the cells {dict(scores['p_value'].sizes)} and the model "
            f"{dict(status.sizes)}. Select the same cells of both."
        )
    if "tau" not in scores.dims:
        by_level = [name for name in _BY_LEVEL if name in scores]
        scores = scores.drop_vars([*by_level, "tau"]).assign(scores[by_level].expand_dims("tau"))
    return scores.squeeze(
        [d for d in status.dims if status.sizes[d] == 1 and status.ndim > 2]
    ).compute()


def headline(scores: xr.Dataset) -> xr.DataArray:
    if "crps_skill" in scores:
        return scores["crps_skill"].assign_attrs(long_name="CRPS skill")
    return scores["quantile_skill"].mean("tau").assign_attrs(long_name="mean quantile skill")


def passing(scores: xr.Dataset) -> xr.DataArray:
    return scores["p_value"].copy(data=discoveries(scores["p_value"].values))


def skill_map(ax: Any, scores: xr.Dataset, style: dict[str, Any]) -> list[Any]:
    skill = headline(scores)
    # Skill has no lower limit, and a few bad cells must not wash out the rest.
    reach = max(float(skill.fillna(0).max()), 0.1)
    look: dict[str, Any] = (
        {"cmap": "RdBu_r"} | ({} if "norm" in style else {"vmin": -reach, "vmax": reach}) | style
    )
    (ax,) = map_drawing.panels(ax, 1, look)
    canvas = map_drawing.Canvas(ax, describe_dots(scores), look)
    bar_style = look.pop("cbar_kwargs", {})
    has_bar = look.pop("add_colorbar", True)
    mesh = canvas.colour(skill, **look)
    if has_bar:
        map_drawing.colour_bar(mesh, [ax], skill, skill.long_name, bar_style)
    return [mesh, canvas.dots(passing(scores), PASSING)]


def describe_dots(scores: xr.Dataset) -> str:
    """Return a map's title. A reader must not hunt for dots that are not there."""
    return f"dots: {PASSING}" if passing(scores).any() else f"no cell has {PASSING}"


def skill_by_cell(ax: Any, scores: xr.Dataset, style: dict[str, Any]) -> list[Any]:
    skill = headline(scores)
    x = draw.abscissa(ax, skill, select_dims(skill)[0])
    passed = discoveries(scores["p_value"].values)
    ax.axhline(0, color="0.8", linewidth=0.8)
    look = {"marker": "o", "linestyle": "none", "color": draw.COLOURS[0]} | draw.canonical(style)
    artists = ax.plot(x[passed], skill[passed], **look | {"label": PASSING})
    artists += ax.plot(
        x[~passed], skill[~passed], **look | {"fillstyle": "none", "label": "no clear skill"}
    )
    ax.set_ylabel(skill.long_name)
    draw.legend(ax)
    return artists


def held_out_and_outcomes(
    ax: Any, state: State, scores: xr.Dataset, style: dict[str, Any]
) -> list[Any]:
    held_out = scores["held_out"]
    y = state.dataset["response"].compute()
    dim = state.layout.sample[0]
    x = xr.DataArray(draw.abscissa(ax, y, dim), dims=dim).broadcast_like(y).transpose(*y.dims)
    artists = [draw.outcomes(ax, x.values.ravel(), y.values.ravel())]
    levels = draw.split_levels(held_out, state.kind)
    for (name, values), colour in zip(levels.items(), draw.level_colours(len(levels)), strict=True):
        look = {"color": colour, "label": name}
        look |= {"marker": ".", "linestyle": "none"} if y.ndim > 1 else {"linewidth": 1.2}
        flat = values.transpose(*y.dims).values.ravel()
        artists += draw.line(ax, x.values.ravel(), flat, **look | draw.canonical(style))
    skill = headline(scores)
    ax.set_title(f"held out: {skill.long_name} {skill.item():.2f}", fontsize="medium")
    ax.set_ylabel(label_text.label(state.attrs("response")))
    draw.legend(ax)
    return artists


def calibration(ax: Any, scores: xr.Dataset, style: dict[str, Any]) -> list[Any]:
    artists = ax.plot([0, 1], [0, 1], color="0.7", linewidth=1, label="calibrated")
    if "pit" in scores:
        pit = scores["pit"].values.ravel()
        shares = np.linspace(0, 1, 101)
        below = np.searchsorted(np.sort(pit), shares, side="right") / max(np.isfinite(pit).sum(), 1)
        look = {"color": draw.COLOURS[0], "label": "whole distribution"} | draw.canonical(style)
        artists += ax.plot(shares, below, **look)
    counts = scores["n_held_out"]
    cells = select_dims(scores["p_value"])
    expected, found = (
        1 - scores[name].weighted(counts).mean(cells) if cells else 1 - scores[name]
        for name in ("expected_exceedance", "exceedance")
    )
    artists += ax.plot(expected, found, "o", color=draw.COLOURS[1], label="fitted levels")
    ax.set(xlabel="probability that the model gives", ylabel="share of outcomes at or below")
    ax.set_yticks(np.linspace(0, 1, 6))
    draw.legend(ax)
    return artists

"""Pictures of held-out scores."""

from typing import Any

import numpy as np
import xarray as xr

from .._labelled.dims import dims_of
from .._labelled.state import State
from ..core.evaluation.significance import FALSE_DISCOVERY_RATE, discoveries
from . import drawing as draw

_PASSING = f"passes a false discovery rate of {FALSE_DISCOVERY_RATE:.0%}"


def for_cells_of(state: State, scores: Any) -> xr.Dataset:
    """The scores, computed, at the cells that the model has or was cut to."""
    if not isinstance(scores, xr.Dataset) or "held_out" not in scores:
        raise TypeError("scores must be the Dataset that model.validate() returns.")
    status = state.dataset["status"]
    labels = {dim: status[dim] for dim in scores["p_value"].dims if dim in status.coords}
    scores = scores.sel({d: label for d, label in labels.items() if d in scores.xindexes})
    if dict(scores["p_value"].sizes) != dict(status.sizes):
        raise ValueError(
            f"The scores have the cells {dict(scores['p_value'].sizes)} and the model "
            f"{dict(status.sizes)}. Select the same cells of both."
        )
    if "tau" not in scores.dims:
        by_level = [
            name for name in scores if name not in ("pit", "p_value", "crps_skill", "n_held_out")
        ]
        scores = scores.drop_vars([*by_level, "tau"]).assign(scores[by_level].expand_dims("tau"))
    return scores.compute()


def headline(scores: xr.Dataset) -> xr.DataArray:
    if "crps_skill" in scores:
        return scores["crps_skill"].assign_attrs(long_name="CRPS skill")
    return scores["quantile_skill"].mean("tau").assign_attrs(long_name="mean quantile skill")


def skill_map(ax: Any, scores: xr.Dataset, style: dict[str, Any]) -> list[Any]:
    skill = headline(scores)
    # Skill has no lower limit, and a few bad cells must not wash out the rest.
    reach = max(float(skill.fillna(0).max()), 0.1)
    look = {
        "cmap": "RdBu_r",
        "vmin": -reach,
        "vmax": reach,
        "cbar_kwargs": {"label": skill.long_name},
    }
    mesh = draw.draw_map(ax, skill, f"dotted: {_PASSING}", **look | style)
    passed = draw.as_mesh(
        skill.copy(data=discoveries(scores["p_value"].transpose(*skill.dims).values))
    )
    rows, columns = np.nonzero(passed.values)
    y, x = (passed[dim].values for dim in passed.dims)
    return [mesh, ax.scatter(x[columns], y[rows], s=4, color="black", linewidths=0, label=_PASSING)]


def skill_by_cell(ax: Any, scores: xr.Dataset, style: dict[str, Any]) -> list[Any]:
    skill = headline(scores)
    x, passed = draw.abscissa(ax, skill, dims_of(skill)[0]), discoveries(scores["p_value"].values)
    ax.axhline(0, color="0.8", linewidth=0.8)
    look = {"marker": "o", "linestyle": "none", "color": draw.COLOURS[0]} | draw.canonical(style)
    artists = ax.plot(x[passed], skill[passed], **look | {"label": _PASSING})
    artists += ax.plot(
        x[~passed], skill[~passed], **look | {"fillstyle": "none", "label": "does not"}
    )
    ax.set_ylabel(skill.long_name)
    ax.legend(fontsize="small")
    return artists


def held_out_and_outcomes(
    ax: Any, state: State, scores: xr.Dataset, style: dict[str, Any]
) -> list[Any]:
    held_out, y = scores["held_out"], state.dataset["response"].compute()
    dim = state.layout.sample[0]
    x = xr.DataArray(draw.abscissa(ax, y, dim), dims=dim).broadcast_like(y).transpose(*y.dims)
    artists = [draw.outcomes(ax, x.values.ravel(), y.values.ravel())]
    for name, values in draw.by_level(held_out).items():
        look = {"color": draw.level_colour(values.tau.item()), "label": name}
        look |= {"marker": ".", "linestyle": "none"} if y.ndim > 1 else {"linewidth": 1.2}
        flat = values.transpose(*y.dims).values.ravel()
        artists += draw.line(ax, x.values.ravel(), flat, **look | draw.canonical(style))
    skill = headline(scores)
    ax.set_title(
        f"held out: {skill.long_name} {skill.item():.2f}, p = {scores['p_value'].item():.2g}"
    )
    ax.set_ylabel(draw.label(state.attrs("response")))
    ax.margins(y=0.25)  # Else the legend hides the record, which is what a reader looks for.
    ax.legend(fontsize="small", ncols=min(len(artists), 2))
    return artists


def calibration(ax: Any, scores: xr.Dataset, style: dict[str, Any]) -> list[Any]:
    artists = ax.plot([0, 1], [0, 1], color="0.7", linewidth=1, label="calibrated")
    if "pit" in scores:
        pit = scores["pit"].values.ravel()
        shares = np.linspace(0, 1, 101)
        below = np.searchsorted(np.sort(pit), shares, side="right") / max(np.isfinite(pit).sum(), 1)
        look = {"color": draw.COLOURS[0], "label": "whole distribution"} | draw.canonical(style)
        artists += ax.plot(shares, below, **look)
    counts, cells = scores["n_held_out"], dims_of(scores["p_value"])
    expected, found = (
        1 - scores[name].weighted(counts).mean(cells) if cells else 1 - scores[name]
        for name in ("expected_exceedance", "exceedance")
    )
    artists += ax.plot(expected, found, "o", color=draw.COLOURS[1], label="fitted levels")
    ax.set(
        xlabel="probability that the model gives", ylabel="share of held-out outcomes at or below"
    )
    ax.set_aspect("equal")
    ax.legend(fontsize="small")
    return artists

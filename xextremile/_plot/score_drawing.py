"""This module draws pictures of held-out scores."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._align.dim_roles import select_dims
from .._fit.fitted_state import State
from ..core.scoring.significance import FALSE_DISCOVERY_RATE, discoveries
from . import drawing as draw
from . import label_text, map_drawing

PASSING = f"significant skill (false discovery rate {FALSE_DISCOVERY_RATE:.0%})"
SIGNIFICANT = f"a link to the mean (false discovery rate {FALSE_DISCOVERY_RATE:.0%})"
_LEAST_REACH = 0.1  # Of the colours, so that skills of next to nothing stay pale.
_BY_LEVEL = (
    "held_out",
    "tail_skill",
    "quantile_skill",
    "exceedance",
    "expected_exceedance",
    "extremile_skill",
    "extremile_bias",
    "extremile_bias_lower",
    "extremile_bias_upper",
)


def _at_model_cells(state: State, results: xr.Dataset, cells: Any) -> xr.Dataset:
    """Compute results, whose cell dims are `cells`, at those that the model has or was cut to."""
    status = state.shown(state.dataset["status"])
    labels = {dim: status[dim] for dim in cells if dim in status.coords}
    results = results.sel({d: label for d, label in labels.items() if d in results.xindexes})
    sizes = {dim: results.sizes[dim] for dim in cells if dim in results.dims}
    if sizes != dict(status.sizes):
        raise ValueError(
            f"The scores have the cells {sizes} and the model {dict(status.sizes)}. Select the "
            "same cells of both."
        )
    return results.squeeze(
        [d for d in status.dims if status.sizes[d] == 1 and status.ndim > 2]
    ).compute()


def select_cells(state: State, scores: Any) -> xr.Dataset:
    """Compute the scores at the cells that the model has or was cut to."""
    if not isinstance(scores, xr.Dataset) or "held_out" not in scores:
        raise TypeError("scores must be the Dataset that model.validate() returns.")
    if "tau" not in scores.dims:
        by_level = [name for name in _BY_LEVEL if name in scores]
        scores = scores.drop_vars([*by_level, "tau"]).assign(scores[by_level].expand_dims("tau"))
    return _at_model_cells(state, scores, scores["p_value"].dims)


def significant_cells(
    state: State, significance: Any, curve: str | None = None, by_part: bool = False
) -> xr.DataArray:
    """Flag the cells in which a curve moves the mean: this `curve`, or else any."""
    aspect, predictor, part = map(state.layout.own_dim, ("aspect", "predictor", "part"))
    if not isinstance(significance, xr.Dataset) or aspect not in significance.coords:
        raise TypeError("significance must be the Dataset that model.significance() returns.")
    cells = select_dims(significance["p_value"], [aspect, predictor, part])
    p_values = _at_model_cells(state, significance, cells)["p_value"].sel({aspect: "mean"})
    if part in p_values.dims and not by_part:
        p_values = p_values.min(part)  # They already allow for their number.
    if predictor in p_values.dims and curve is not None:
        p_values = p_values.sel({predictor: curve})
    elif predictor in p_values.dims:  # Bonferroni's rule allows for the number of curves.
        p_values = (p_values.min(predictor) * p_values.sizes[predictor]).clip(max=1)
    if part not in p_values.dims:
        return p_values.copy(data=discoveries(p_values.values))
    p_values = p_values.transpose(part, ...)
    return p_values.copy(data=np.stack([discoveries(of_part) for of_part in p_values.values]))


def headline(state: State, scores: xr.Dataset) -> xr.DataArray:
    """Return the one skill that a picture shows."""
    name = "crps_skill" if "crps_skill" in scores else "quantile_skill"
    if state.abilities.ranks_raw_y and "extremile_skill" in scores:
        name = "extremile_skill"  # Its CDF is not what its extremiles are read from.
    tested = scores["p_value"].attrs.get("paired_test_of")
    name = tested or name
    if name == "crps_skill":
        return scores[name].assign_attrs(long_name="CRPS skill")
    long_name = name.replace("_", " ") + (" against the other model" if tested else "")
    if scores.sizes["tau"] > 1:
        long_name += ", averaged over levels"
    return scores[name].mean("tau").assign_attrs(long_name=long_name)


def passing(scores: xr.Dataset) -> xr.DataArray:
    return scores["p_value"].copy(data=discoveries(scores["p_value"].values))


class Marks(NamedTuple):
    """These are the cells that a picture marks, with what marked and unmarked cells have."""

    cells: xr.DataArray
    meaning: str = PASSING
    opposite: str = "no clear skill"
    title_without_dots: str = ""  # For a test that does not judge what the colours show.

    @property
    def title(self) -> str:
        """Return a map's title. A reader must not hunt for dots that are not there."""
        if self.cells.any():
            return f"dots: {self.meaning}"
        return self.title_without_dots or f"no cell has {self.meaning}"


def choose_marks(state: State, scores: xr.Dataset, significance: Any) -> Marks:
    """Return the marks for a picture of skill."""
    skill = headline(state, scores)
    if significance is not None:
        cells = significant_cells(state, significance).transpose(*skill.dims)
        return Marks(cells, SIGNIFICANT, "no clear link")
    cells = passing(scores) & (skill > 0)
    if skill.name == "extremile_skill" and not scores["p_value"].attrs.get("paired_test_of"):
        # The default method's p-value is of its CDF, and says nothing of the extremiles shown.
        return Marks(cells, f"a CDF with {PASSING}", "other cells", "held-out extremile skill")
    return Marks(cells)


def _colour_reach(skill: xr.DataArray) -> float:
    """Return how far the colours of a map of skill run on each side of zero."""
    known = skill.values[np.isfinite(skill.values)]
    if not known.size:
        return _LEAST_REACH
    # Skill has no lower limit, and a few bad cells must not wash out the rest. So the colours end
    # at Tukey's fence for outliers, and pass -1 only if most cells are that bad.
    low, median, high = np.quantile(known, [0.25, 0.5, 0.75])
    lowest = max(known.min(), low - 1.5 * (high - low), min(-1, 2 * median))
    return float(max(known.max(), -lowest, _LEAST_REACH))


def skill_map(ax: Any, skill: xr.DataArray, marks: Marks, style: dict[str, Any]) -> list[Any]:
    reach = _colour_reach(skill)
    look: dict[str, Any] = (
        {"cmap": "RdBu_r"} | ({} if "norm" in style else {"vmin": -reach, "vmax": reach}) | style
    )
    (ax,) = map_drawing.panels(ax, 1, look)
    canvas = map_drawing.Canvas(ax, marks.title, look)
    bar_style = look.pop("cbar_kwargs", {})
    has_bar = look.pop("add_colorbar", True)
    mesh = canvas.colour(skill, **look)
    if has_bar:
        map_drawing.colour_bar(mesh, [ax], skill, skill.long_name, bar_style)
    return [mesh, canvas.dots(marks.cells, marks.meaning)]


def describe_dots(scores: xr.Dataset) -> str:
    """Return the title of a map whose dots mark held-out skill."""
    return Marks(passing(scores)).title


def skill_by_cell(ax: Any, skill: xr.DataArray, marks: Marks, style: dict[str, Any]) -> list[Any]:
    x = draw.abscissa(ax, skill, select_dims(skill)[0])
    passed = marks.cells.values
    ax.axhline(0, color="0.8", linewidth=0.8)
    look = {"marker": "o", "linestyle": "none", "color": draw.COLOURS[0]} | draw.canonical(style)
    artists = ax.plot(x[passed], skill[passed], **look | {"label": marks.meaning})
    artists += ax.plot(
        x[~passed], skill[~passed], **look | {"fillstyle": "none", "label": marks.opposite}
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
    skill = headline(state, scores)
    ax.set_title(f"held out: {skill.long_name} {skill.item():.2f}", fontsize="medium")
    ax.set_ylabel(label_text.label(state.attrs("response")))
    draw.legend(ax)
    return artists


def _draw_bias(ax: Any, state: State, scores: xr.Dataset) -> None:
    """Draw the bias at each level in an inset, below the diagonal."""
    names = ["extremile_bias_lower", "extremile_bias", "extremile_bias_upper"]
    cells = select_dims(scores["p_value"])
    lower, bias, upper = (scores[name].mean(cells) if cells else scores[name] for name in names)
    levels = scores["tau"].values
    inset = ax.inset_axes((0.66, 0.09, 0.31, 0.22))
    inset.axhline(0, color="0.7", linewidth=1)
    inset.vlines(levels, lower, upper, color=draw.COLOURS[1])
    inset.plot(levels, bias, "o", color=draw.COLOURS[1], markersize=4)
    shown = np.sort(levels)[:: 1 + (len(levels) - 1) // 3]
    inset.set_xticks(shown, [label_text.value(float(level)) for level in shown])
    inset.set_xlim(0, 1)
    inset.tick_params(labelsize="x-small")
    label = label_text.label(state.attrs("response") | {"long_name": "bias by level"})
    inset.set_title(label, fontsize="small", pad=3)


def calibration(ax: Any, state: State, scores: xr.Dataset, style: dict[str, Any]) -> list[Any]:
    artists = ax.plot([0, 1], [0, 1], color="0.7", linewidth=1, label="calibrated")
    if "pit" in scores:
        pit = scores["pit"].values.ravel()
        shares = np.linspace(0, 1, 101)
        below = np.searchsorted(np.sort(pit), shares, side="right") / max(np.isfinite(pit).sum(), 1)
        name = "conditional CDF" if state.abilities.ranks_raw_y else "whole distribution"
        look = {"color": draw.COLOURS[0], "label": name} | draw.canonical(style)
        artists += ax.plot(shares, below, **look)
    counts = scores["n_held_out"]
    cells = select_dims(scores["p_value"])
    expected, found = (
        1 - scores[name].weighted(counts).mean(cells) if cells else 1 - scores[name]
        for name in ("expected_exceedance", "exceedance")
    )
    label = "fitted levels"
    xlabel = "probability that the model gives"
    if state.abilities.ranks_raw_y:
        # Its CDF is too wide just where its extremiles are too narrow, so it would excuse them.
        expected = scores["tau"]
        label = "extremiles, at their level"
        xlabel += ", or level"
    artists += ax.plot(expected, found, "o", color=draw.COLOURS[1], label=label)
    if "extremile_bias" in scores:
        _draw_bias(ax, state, scores)
    ax.set(xlabel=xlabel, ylabel="share of outcomes at or below")
    ax.set_yticks(np.linspace(0, 1, 6))
    draw.legend(ax)
    return artists

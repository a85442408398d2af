"""This module defines ``model.plot``. Matplotlib is imported only when something is drawn."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._align.dim_roles import select_dims
from .._align.result_coords import Labelled
from .._queries import complete
from .._queries.derivative import describe_density
from .._queries.request import Request
from ..core.argument_checks import one_of, open_share
from ..core.distributions.levels import TRUSTED_REACH, tau_for_maximum, tau_for_minimum
from . import (
    derivative_maps,
    estimate_drawing,
    label_text,
    map_drawing,
    score_drawing,
    tercile_drawing,
)
from . import drawing as draw
from .fit_plots import pick
from .outlook_plots import OutlookPlots

_LINE_POINTS = 30


def _ensure_dim(result: Any, dim: str = "tau") -> Any:
    return (result if dim in result.dims else result.expand_dims(dim)).transpose(dim, ...).compute()


def _one_field(result: xr.DataArray) -> xr.DataArray:
    """Return a result that leads with its levels, less any dims of length one that would spoil a
    map.
    """
    others = result.dims[1:]
    return (
        result.squeeze([dim for dim in others if result.sizes[dim] == 1])
        if len(others) > 2
        else result
    )


class ModelPlots(OutlookPlots):
    """These methods draw a model, and are reached as ``model.plot``. They need the ``plot`` extra.

    Each method draws on `ax`, or on the current axes, and returns a list of the artists that it
    made. Several maps get a new figure, unless `ax` has one axes for each. Other keywords go to
    matplotlib. A lazy model is computed as far as the picture needs.

    Every map takes ``subplot_kws`` and ``transform``, as xarray's do. With a cartopy projection
    (the ``maps`` extra), stations become a map too, and coastlines are drawn if cartopy's are
    already on the machine. Otherwise call ``ax.coastlines()``, which downloads them.

    Examples
    --------
    >>> import xextremile as xe
    >>> data = xe.simulate("A", seed=0)
    >>> lines = data.curves.extremile.fit(data.response, tau=[0.1, 0.9]).plot.fpca()
    """

    def extremiles(
        self,
        new: Labelled | None = None,
        *,
        tau: ArrayLike | None = None,
        q: ArrayLike | None = None,
        at: ArrayLike | None = None,
        x: str | None = None,
        interval: float | xr.Dataset | None = None,
        quantiles: Any = None,
        observed: xr.DataArray | bool = True,
        ax: Any = None,
        **style: Any,
    ) -> list[Any]:
        """Draw the estimates at new curves: lines, or on a grid of cells one map for each level.

        Parameters
        ----------
        new, tau
            As in :meth:`ExtremileModel.predict`.
        q, at : float or sequence of float, optional
            Draw quantiles, or the chances of at most these values, in place of extremiles.
        x : str, optional
            "tau" gives one line for each curve, and the curves' dim one line for each level. By
            default the first for up to seven curves. If y is a curve, its dim.
        interval : float or Dataset, optional
            Draw confidence bands: at this level, or from :meth:`ExtremileModel.interval`.
        quantiles : QuantileModel, optional
            Add that model's quantiles as dashed lines.
        observed : DataArray or bool
            The outcomes to show. By default those of any new curves that are training curves.
        ax : matplotlib axes, optional

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=[0.1, 0.5, 0.9])
        >>> other = data.curves.extremile.fit_quantile(data.response, tau=[0.1, 0.5, 0.9])
        >>> len(model.plot.extremiles(data.curves[:2], quantiles=other))
        4
        """
        draw.pyplot()
        model = self._model
        state = self._state
        level, result, asked = self._estimates(new, tau, q, at)
        cells = select_dims(state.shown(state.dataset["status"]))
        dims = select_dims(result, [level])
        label = label_text.label(
            {"long_name": "chance"} if level == "at" else state.attrs("response")
        )
        is_map = set(dims) <= set(cells) and map_drawing.is_wanted(result[0], ax, style)
        if is_map and interval is None and quantiles is None:
            return map_drawing.draw_maps(
                ax, draw.split_levels(result, state.kind, level), label, style
            )
        if len(dims) > 1:
            raise pick(cells, select_dims(result, [level, *cells]))
        if interval is not None and not isinstance(interval, xr.Dataset):
            if state.kind == "quantile":
                raise ValueError("A quantile model has no intervals. Leave interval out.")
            interval = model.interval(new, interval, **asked)
        shared = {state.aliases.get(dim, dim) for dim in state.options.share_across}
        is_few = not dims or (result.sizes[dims[0]] <= len(draw.COLOURS) and dims[0] not in shared)
        x = one_of("x", x or (level if is_few else dims[0]), (level, *dims))
        ax = draw.axes(ax)
        bounds = None if interval is None else _ensure_dim(interval, level)
        artists = estimate_drawing.lines(ax, state.kind, result, x, bounds, style)
        if observed is not False and level != "at":
            y = Request(state, new).known_outcomes() if observed is True else observed
            estimate_drawing.add_outcomes(ax, result, y, x)
        if quantiles is not None:
            artists += quantiles.plot.extremiles(new, x=x, observed=False, ax=ax, **style)
            if x == "tau":  # The two kinds share their levels, and not their names.
                ax.set_xticks(
                    result.tau.values, [label_text.value(label) for label in result.get_index(x)]
                )
                ax.set_xlabel("level")
        ax.set_ylabel(label)
        draw.legend(ax)
        return artists

    def _estimates(
        self, new: Any, tau: Any, q: Any, at: Any
    ) -> tuple[str, xr.DataArray, dict[str, Any]]:
        """Return the estimates' first dim, the estimates, and the argument that asks for them."""
        asked = {name: v for name, v in {"tau": tau, "q": q, "at": at}.items() if v is not None}
        if len(asked) > 1 or (asked.keys() - {"tau"} and self._state.kind == "quantile"):
            raise ValueError("Give only one of tau, q and at. A quantile model takes only tau.")
        level, ask = (
            ("quantile", "quantile")
            if "q" in asked
            else ("at", "cdf")
            if "at" in asked
            else ("tau", "predict")
        )
        return level, _one_field(_ensure_dim(getattr(self._model, ask)(new, **asked), level)), asked

    def terciles(
        self,
        new: Labelled | None = None,
        *,
        scores: xr.Dataset | None = None,
        ax: Any = None,
        **style: Any,
    ) -> list[Any]:
        """Draw the likeliest tercile and its chance on a map, or for one cell the three chances.

        Parameters
        ----------
        new
            As in :meth:`ExtremileModel.predict`, with one curve for each cell.
        scores : Dataset, optional
            From :meth:`ExtremileModel.validate`. Cells with held-out skill then get dots.
        ax : matplotlib axes, optional

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=0.5, method="auto")
        >>> below, normal, above = model.plot.terciles(data.curves[0])
        """
        draw.pyplot()
        if not self._state.abilities.has_distribution:
            raise ValueError("A quantile model has no terciles. Use fit(method='auto').")
        chances = self._model.terciles(new).squeeze().compute()
        cells = self._state.layout.cell
        if chances.ndim == 1:
            return tercile_drawing.bars(draw.axes(ax), chances, style)
        others = select_dims(chances[0], cells)
        if others or not (chances.ndim == 3 or map_drawing.has_stations(chances[0])):
            raise pick(cells, others)
        scores = (
            None if scores is None else score_drawing.select_cells(self._state, scores).squeeze()
        )
        return tercile_drawing.likeliest(ax, chances, scores, style)

    def completed(
        self,
        new: Labelled,
        *,
        interval: float = 0.9,
        curve: str | None = None,
        ax: Any = None,
        **style: Any,
    ) -> list[Any]:
        """Draw one curve with its gaps filled, and a band for what the filled values may be.

        Parameters
        ----------
        new
            One curve, as in :meth:`ExtremileModel.predict`, for one cell.
        interval : float
            The share of values that the band should hold, were they normal.
        curve : str, optional
            Which one, if the model has several.
        ax : matplotlib axes, optional

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> model = sst[:, :8].extremile.fit(sst[:, -1], 0.5, method="auto", fill="conditional")
        >>> line, band, known = model.plot.completed(sst[-1, :4])
        """
        from scipy.special import ndtri

        entry = self._curve(curve)
        state = self._state
        if state.options.fill != "conditional":
            raise ValueError("Only a conditional fill has a band. Fit with fill='conditional'.")
        found = self._model._ask(new, complete.query)
        filled, spread = (found if entry.name is None else found[entry.name]).compute()
        if filled.ndim > 1:
            raise pick(state.layout.cell, select_dims(filled, [*entry.grid, *state.layout.cell]))
        margin = ndtri((1 + open_share("interval", interval)) / 2) * spread
        return estimate_drawing.completed(draw.axes(ax), filled, margin, interval, style)

    def extremes(
        self,
        new: Labelled | None = None,
        *,
        draws: ArrayLike | None = None,
        extreme: str = "maximum",
        interval: float | None = 0.9,
        ax: Any = None,
        **style: Any,
    ) -> list[Any]:
        """Draw the expected extreme against the number of draws, with a line for each new curve.

        Circles show the same for draws from the training outcomes, up to the record itself.

        Parameters
        ----------
        new
            As in :meth:`ExtremileModel.predict`, for one cell.
        draws : sequence of float, optional
            By default from one to as many as the method can be trusted for.
        extreme : {"maximum", "minimum"}
        interval : float or None
            The level of the confidence bands.
        ax : matplotlib axes, optional

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> curves, december = sst.sel(month=slice(1, 8)), sst.sel(month=12)
        >>> model = curves.extremile.fit(december, tau=0.9, method="auto")
        >>> line, band, sample = model.plot.extremes(curves.sel(year=2009))
        """
        draw.pyplot()
        model = self._model
        state = self._state
        if not state.abilities.has_distribution:
            raise ValueError("A quantile model has no expected extremes. Use fit(method='auto').")
        if state.layout.cell:
            raise pick(state.layout.cell)
        trusted = state.fewest_samples() * (TRUSTED_REACH if state.abilities.has_tail else 1)
        counts = np.geomspace(1, trusted, _LINE_POINTS) if draws is None else np.unique(draws)
        is_maximum = one_of("extreme", extreme, ("maximum", "minimum")) == "maximum"
        tau = (tau_for_maximum if is_maximum else tau_for_minimum)(counts)
        found = model.predict(new, tau).to_dataset(name="estimate")
        if interval is not None:
            found.update(model.interval(new, interval, tau=tau))
        dims = select_dims(found, ["tau"])
        if len(dims) > 1:
            raise pick((), dims)
        names = [
            f"{label_text.plain(dim)} {label_text.value(label)}"
            for dim in dims
            for label in found.get_index(dim)
        ]
        by_curve = {
            name: (("draws", "curve"), array.values.reshape(len(counts), -1))
            for name, array in found.compute().items()
        }
        coords = {"draws": counts, "curve": names or ["fitted"]}
        extremes = xr.Dataset(by_curve, coords, {"extreme": extreme})
        y = state.dataset["response"].compute()
        return estimate_drawing.draw_extremes(draw.axes(ax), extremes, y, trusted, style)

    def derivative(
        self,
        new: Labelled,
        *,
        tau: ArrayLike | None = None,
        curve: str | None = None,
        interval: float | None = None,
        parts: Mapping[str, slice] | None = None,
        significance: xr.Dataset | None = None,
        ax: Any = None,
        **style: Any,
    ) -> list[Any]:
        """Draw the functional derivative along the grid: a line, or for a field a map, for each
        level.

        A map of curves gets one map for each level and each part of the curve. It shows how far
        the estimate moves if the curve rises by one unit throughout that part.

        Parameters
        ----------
        new, tau
            As in :meth:`ExtremileModel.predict`.
        curve : str, optional
            Which one, if the model has several.
        interval : float, optional
            Draw confidence bands at this level. They are for the fitted levels of "auto".
        parts : mapping, optional
            For a map of curves: names, each with a slice of the grid's labels. By default those
            of `significance`, or else three equal parts.
        significance : Dataset, optional
            From :meth:`ExtremileModel.significance`. Cells in which the part moves the mean get
            dots, at a false discovery rate of 10%. A test without parts puts them on one more map,
            of the whole curve.
        ax : matplotlib axes, optional

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=[0.1, 0.5, 0.9])
        >>> len(model.plot.derivative(data.curves[0]))
        3
        """
        draw.pyplot()
        entry = self._curve(curve)
        result = self._model.derivative(new, tau)
        result = result if entry.name is None else result[entry.name]
        grid = entry.grid
        cells = self._state.layout.cell
        others = select_dims(result, ["tau", *grid, *cells])
        if cells and len(grid) == 1 and len(cells) <= 2:
            result = result.squeeze([dim for dim in others if result.sizes[dim] == 1])
            if select_dims(result, ["tau", *grid, *cells]):
                raise pick(cells, others)
            if map_drawing.is_wanted(self._state.dataset["status"], ax, style):
                if interval is not None:
                    raise ValueError("A map cannot show a band. Leave interval out.")
                return derivative_maps.draw_parts(
                    ax, self._state, entry, _ensure_dim(result), parts, significance, style
                )
        if cells or (others and len(grid) > 1):
            raise pick(cells, others)
        if parts is not None or significance is not None:
            raise ValueError("parts and significance are for a map of curves. Leave them out.")
        result = _ensure_dim(result)
        bands = None
        if interval is not None:
            ends = self._model.interval(new, interval, derivative=True)
            ends = (
                ends
                if entry.name is None
                else ends.rename({f"{entry.name}_{side}": side for side in ("lower", "upper")})
            )
            if not np.isin(result.tau, ends.tau).all():
                raise ValueError("A derivative has bands at the fitted levels only. Leave tau out.")
            ends = _ensure_dim(ends[["lower", "upper"]])
            bands = [ends.sel(tau=level) for level in result.tau.values]
        long_name = f"effect on the outcome{describe_density(self._state, entry)}"
        label = label_text.label(result.attrs | {"long_name": long_name})
        functions = draw.split_levels(result, self._state.kind)
        return estimate_drawing.draw_functions(
            ax, grid, functions, label, draw.level_colours(len(result)), style, bands
        )

"""``model.plot``. Matplotlib is imported only when something is drawn."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._blocks.dask.jobs import Dims
from .._blocks.dims import dims_of
from .._blocks.queries import known_outcomes
from .._blocks.state import State
from ..core.options import one_of, whole_number
from ..core.status import Status, has_result
from . import drawing as draw
from . import validation

_MAPPED_DIAGNOSTICS = ("status", "n_components", "crossing_rate", "spread_ratio")


def _with_tau_dim(result: Any) -> Any:
    return (result if "tau" in result.dims else result.expand_dims("tau")).compute()


def _pick(cells: Dims, others: Dims = ()) -> ValueError:
    cures = [f"one cell, as in model.isel({', '.join(f'{dim}=0' for dim in cells)}).plot"] * bool(
        cells
    )
    cures += [f"fewer curves, as in new.isel({others[0]}=0)"] if others else []
    return ValueError(
        f"One picture cannot show the dims {[*others, *cells]}. Pick {', or '.join(cures)}. "
        "model.sel picks by label; select the same cell of any new curves."
    )


class ModelPlots:
    """Pictures of a model, reached as ``model.plot``. They need the ``plot`` extra.

    Each method draws on `ax`, or on the current axes, and returns a list of the artists that it
    made. Several maps get a new figure, unless `ax` has one axes for each. Other keywords go to
    matplotlib. A lazy model is computed as far as the picture needs.

    Examples
    --------
    >>> import xextremile as xe
    >>> data = xe.simulate("A", seed=0)
    >>> lines = data.curves.extremile.fit(data.response, tau=[0.1, 0.9]).plot.fpca()
    """

    def __init__(self, model: Any, state: State) -> None:
        self._model, self._state = model, state

    def extremiles(
        self,
        new: xr.DataArray,
        *,
        tau: ArrayLike | None = None,
        x: str | None = None,
        interval: float | xr.Dataset | None = None,
        quantiles: Any = None,
        observed: xr.DataArray | bool = True,
        ax: Any = None,
        **style: Any,
    ) -> list[Any]:
        """The estimates at new curves: lines, or on a grid of cells one map for each level.

        Parameters
        ----------
        new, tau
            As in :meth:`ExtremileModel.predict`.
        x : str, optional
            "tau" gives one line for each curve, and the curves' dim one line for each level. By
            default the first for up to seven curves.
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
        result, cells = self._model.predict(new, tau), self._state.layout.cell
        dims = dims_of(result, ["tau"])
        if len(dims) == 2 and set(dims) == set(cells) and interval is None and quantiles is None:
            return draw.maps(ax, draw.by_level(_with_tau_dim(result)), signed=False, **style)
        if len(dims) > 1:
            raise _pick(cells, dims_of(result, ["tau", *cells]))
        if interval is not None and not isinstance(interval, xr.Dataset):
            if self._state.kind == "quantile":
                raise ValueError("A quantile model has no intervals. Leave interval out.")
            interval = self._model.interval(new, interval, tau=tau)
        few = not dims or result.sizes[dims[0]] <= len(draw.COLOURS)
        x = one_of("x", x or ("tau" if few else dims[0]), ("tau", *dims))
        ax, bounds = draw.axes(ax), None if interval is None else _with_tau_dim(interval)
        artists = self._estimates(ax, _with_tau_dim(result), x, bounds, style)
        if observed is not False:
            y = known_outcomes(self._state, new) if observed is True else observed
            _add_outcomes(ax, result, y, x)
        if quantiles is not None:
            artists += quantiles.plot.extremiles(new, x=x, observed=False, ax=ax, **style)
            ax.set_ylabel(draw.label(self._state.attrs("response")))
            ax.set_xlabel("level" if x == "tau" else ax.get_xlabel())
        return artists

    def _estimates(
        self,
        ax: Any,
        result: xr.DataArray,
        x: str,
        bounds: xr.Dataset | None,
        style: dict[str, Any],
    ) -> list[Any]:
        kind, across = self._state.kind, next(iter(dims_of(result, [x])), None)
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

    def skill(self, scores: xr.Dataset, *, ax: Any = None, **style: Any) -> list[Any]:
        """Held-out skill across the cells, or for one cell its predictions and outcomes.

        Cells that beat climatology at a false discovery rate of 10% are marked.

        Parameters
        ----------
        scores : Dataset
            From :meth:`ExtremileModel.validate`.
        ax : matplotlib axes, optional

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> model = sst.sel(month=slice(1, 8)).extremile.fit(sst.sel(month=12), tau=[0.1, 0.9])
        >>> artists = model.plot.skill(model.validate())
        """
        cells = self._state.layout.cell
        if len(cells) > 2:
            raise _pick(cells)
        ax, scores = draw.axes(ax), validation.for_cells_of(self._state, scores)
        if not cells:
            return validation.held_out_and_outcomes(ax, self._state, scores, style)
        return (validation.skill_map if len(cells) == 2 else validation.skill_by_cell)(
            ax, scores, style
        )

    def calibration(self, scores: xr.Dataset, *, ax: Any = None, **style: Any) -> list[Any]:
        """How often held-out outcomes fall below a value, against how often the model says.

        All cells are pooled. A curve flatter than the diagonal means that the model is too sure.

        Parameters
        ----------
        scores : Dataset
            From :meth:`ExtremileModel.validate`.
        ax : matplotlib axes, optional

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> model = sst.sel(month=slice(1, 8)).extremile.fit(sst.sel(month=12), tau=[0.1, 0.9])
        >>> artists = model.plot.calibration(model.validate())
        """
        return validation.calibration(
            draw.axes(ax), validation.for_cells_of(self._state, scores), style
        )

    def derivative(
        self, new: xr.DataArray, *, tau: ArrayLike | None = None, ax: Any = None, **style: Any
    ) -> list[Any]:
        """The functional derivative along the grid: a line, or for a field a map, for each level.

        Parameters
        ----------
        new, tau
            As in :meth:`ExtremileModel.predict`.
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
        result = self._model.derivative(new, tau)
        grid, cells = self._state.layout.grid, self._state.layout.cell
        others = dims_of(result, ["tau", *grid, *cells])
        if cells or (others and len(grid) > 1):
            raise _pick(cells, others)
        result = _with_tau_dim(result)
        colours = [draw.level_colour(level) for level in result.tau.values]
        return self._on_grid(ax, draw.by_level(result), colours, style)

    def fpca(self, n_components: int = 3, *, ax: Any = None, **style: Any) -> list[Any]:
        """The leading eigenfunctions with their shares of variance: lines, or for a field maps.

        Parameters
        ----------
        n_components : int
            The most to draw.
        ax : matplotlib axes, optional

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> len(data.curves.extremile.fit(data.response, tau=0.9).plot.fpca(2))
        2
        """
        draw.pyplot()
        model, cells, dataset = self._model, self._state.layout.cell, self._state.dataset
        if set(cells) & set(dataset["curves"].dims):
            raise _pick(cells)
        if cells:  # They share their curves; the fullest cell has left out the fewest.
            counts = dataset["n_samples"].values
            model = model.isel(
                **dict(zip(cells, np.unravel_index(counts.argmax(), counts.shape), strict=True))
            )
        components, dim = model.fpca.compute(), self._state.component_dim
        shares = components["explained_variance_ratio"].values[
            : whole_number("n_components", n_components, 1)
        ]
        functions = {
            f"$\\phi_{{{i + 1}}}$ ({share:.0%} of variance)": components["eigenfunctions"].isel(
                {dim: i}
            )
            for i, share in enumerate(shares)
            if share > 0
        }
        if not functions:
            raise ValueError("This cell has no components: see its status in model.diagnostics.")
        return self._on_grid(ax, functions, list(draw.COLOURS), style)

    def _on_grid(
        self, ax: Any, functions: dict[str, xr.DataArray], colours: list[Any], style: dict[str, Any]
    ) -> list[Any]:
        grid = self._state.layout.grid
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

    def diagnostics(self, name: str | None = None, *, ax: Any = None, **style: Any) -> list[Any]:
        """For one model, y and the fitted levels against the middle one. For cells, a diagnostic.

        Parameters
        ----------
        name : str, optional
            For cells: one variable of ``model.diagnostics``. By default status, n_components,
            crossing_rate and spread_ratio, or on a single `ax` the last of them.
        ax : matplotlib axes, optional

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=[0.1, 0.5, 0.9])
        >>> artists = model.plot.diagnostics()
        """
        draw.pyplot()
        cells = self._state.layout.cell
        if not cells:
            if name is not None:
                raise ValueError(
                    "name picks what to show across cells, and this model has none. Leave it out."
                )
            return self._against_fitted(draw.axes(ax), style)
        if len(cells) > 2:
            raise _pick(cells)
        found = self._model.diagnostics.drop_vars("cdf_bandwidth", errors="ignore")
        names = [n for n in _MAPPED_DIAGNOSTICS if n in found]
        if name is not None or (ax is not None and np.size(ax) == 1):
            names = [one_of("name", name or names[-1], tuple(found.data_vars))]
        found = found[list({"status", *names})].compute()
        for choice in {"n_neighbors", "n_components"} & set(names):  # Zero where none was made.
            found[choice] = found[choice].where(has_result(found["status"].values))
        targets = draw.panels(ax, len(names))
        return [
            _across_cells(target, found[n], style) for target, n in zip(targets, names, strict=True)
        ]

    def _against_fitted(self, ax: Any, style: dict[str, Any]) -> list[Any]:
        data = self._state.dataset[["fitted", "response"]].compute()
        fitted = data["fitted"].sortby("tau")
        middle = fitted.sel(tau=0.5, method="nearest")
        x, y = middle.values.ravel(), data["response"].transpose(*middle.dims).values.ravel()
        artists = [draw.outcomes(ax, x, y)]
        for name, values in draw.by_level(fitted).items():
            look = {
                "color": draw.level_colour(values.tau.item()),
                "marker": ".",
                "linestyle": "none",
                "label": name,
            }
            artists += draw.line(ax, x, values.values.ravel(), **look | draw.canonical(style))
        attrs = self._state.attrs("response")
        along = f"fitted {self._state.kind} at $\\tau$ = {middle.tau.item():.4g}"
        ax.set(xlabel=draw.label(attrs | {"long_name": along}), ylabel=draw.label(attrs))
        ax.legend(fontsize="small", ncols=1 + len(artists) // 6)
        return artists


def _add_outcomes(ax: Any, result: xr.DataArray, y: Any, x: str) -> None:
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


def _across_cells(ax: Any, values: xr.DataArray, style: dict[str, Any]) -> Any:
    title, meanings = str(values.name), [status.name.lower() for status in Status]
    if values.ndim == 1:
        x = draw.abscissa(ax, values, dims_of(values)[0])
        ax.set(title=title, ylabel=draw.label(values.attrs))
        if title == "status":
            ax.set_yticks(range(len(meanings)), meanings)
        look = {"marker": "o", "linestyle": "none", "color": draw.COLOURS[0]} | draw.canonical(
            style
        )
        return draw.line(ax, x, values, **look)[0]
    if title != "status":
        look = {
            "cmap": "viridis",
            "center": False,
            "cbar_kwargs": {"label": draw.label(values.attrs)},
        }
        return draw.draw_map(ax, values, title, **look | style)
    edges = np.arange(len(meanings) + 1) - 0.5
    mesh = draw.draw_map(
        ax, values, title, levels=edges, colors=list(draw.COLOURS), cbar_kwargs={"label": ""}
    )
    mesh.colorbar.set_ticks(range(len(meanings)), labels=meanings)
    return mesh

"""``model.plot``. Matplotlib is imported only when something is drawn."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._labelled.coords import Labelled
from .._labelled.dims import Input, dims_of
from .._labelled.queries import known_outcomes
from .._labelled.state import State
from .._parallel.jobs import Dims
from ..core.distributions.levels import TRUSTED_REACH, tau_for_maximum, tau_for_minimum
from ..core.options import one_of, whole_number
from ..core.status import has_result
from . import diagnostics, estimates, validation
from . import drawing as draw

_LINE_POINTS = 30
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

    def _curve(self, name: str | None) -> Input:
        curves = {str(entry.name): entry for entry in self._state.layout.inputs if entry.grid}
        if not curves:
            raise ValueError("This model has no curves. model.derivative gives its slopes.")
        only = next(iter(curves)) if len(curves) == 1 else None
        return curves[one_of("curve", name or only, tuple(curves))]

    def extremiles(
        self,
        new: Labelled,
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
        artists = estimates.lines(ax, self._state.kind, _with_tau_dim(result), x, bounds, style)
        if observed is not False:
            y = known_outcomes(self._state, new) if observed is True else observed
            estimates.add_outcomes(ax, result, y, x)
        if quantiles is not None:
            artists += quantiles.plot.extremiles(new, x=x, observed=False, ax=ax, **style)
            ax.set_ylabel(draw.label(self._state.attrs("response")))
            ax.set_xlabel("level" if x == "tau" else ax.get_xlabel())
        return artists

    def extremes(
        self,
        new: Labelled,
        *,
        draws: ArrayLike | None = None,
        extreme: str = "maximum",
        interval: float | None = 0.9,
        ax: Any = None,
        **style: Any,
    ) -> list[Any]:
        """The expected extreme against the number of draws, with a line for each new curve.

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
        model, state = self._model, self._state
        if not state.abilities.has_distribution:
            raise ValueError("A quantile model has no expected extremes. Use fit(method='auto').")
        if state.layout.cell:
            raise _pick(state.layout.cell)
        trusted = state.fewest_samples() * (TRUSTED_REACH if state.abilities.has_tail else 1)
        counts = np.geomspace(1, trusted, _LINE_POINTS) if draws is None else np.unique(draws)
        is_maximum = one_of("extreme", extreme, ("maximum", "minimum")) == "maximum"
        tau = (tau_for_maximum if is_maximum else tau_for_minimum)(counts)
        found = model.predict(new, tau).to_dataset(name="estimate")
        if interval is not None:
            found.update(model.interval(new, interval, tau=tau))
        if len(dims := dims_of(found, ["tau"])) > 1:
            raise _pick((), dims)
        names = [
            f"{dim} = {draw.tick_text(label)}" for dim in dims for label in found.get_index(dim)
        ]
        by_curve = {
            name: (("draws", "curve"), array.values.reshape(len(counts), -1))
            for name, array in found.compute().items()
        }
        coords = {"draws": counts, "curve": names or ["at this curve"]}
        extremes = xr.Dataset(by_curve, coords, {"extreme": extreme})
        y = state.dataset["response"].compute()
        return estimates.against_draws(draw.axes(ax), extremes, y, trusted, style)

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
        self,
        new: Labelled,
        *,
        tau: ArrayLike | None = None,
        curve: str | None = None,
        ax: Any = None,
        **style: Any,
    ) -> list[Any]:
        """The functional derivative along the grid: a line, or for a field a map, for each level.

        Parameters
        ----------
        new, tau
            As in :meth:`ExtremileModel.predict`.
        curve : str, optional
            Which one, if the model has several.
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
        entry, result = self._curve(curve), self._model.derivative(new, tau)
        result = result if entry.name is None else result[entry.name]
        grid, cells = entry.grid, self._state.layout.cell
        others = dims_of(result, ["tau", *grid, *cells])
        if cells or (others and len(grid) > 1):
            raise _pick(cells, others)
        result = _with_tau_dim(result)
        colours = [draw.level_colour(level) for level in result.tau.values]
        return estimates.on_grid(ax, grid, draw.by_level(result), colours, style)

    def fpca(
        self, n_components: int = 3, *, curve: str | None = None, ax: Any = None, **style: Any
    ) -> list[Any]:
        """The leading eigenfunctions with their shares of variance: lines, or for a field maps.

        Parameters
        ----------
        n_components : int
            The most to draw.
        curve : str, optional
            Which one, if the model has several.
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
        entry = self._curve(curve)
        if set(cells) & set(dataset[entry.variable].dims):
            raise _pick(cells)
        if cells:  # They share their curves; the fullest cell has left out the fewest.
            counts = dataset["n_samples"].values
            model = model.isel(
                **dict(zip(cells, np.unravel_index(counts.argmax(), counts.shape), strict=True))
            )
        components = model.fpca if entry.name is None else model.fpca[entry.name].dataset
        components, dim = components.compute(), self._state.component_dim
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
        return estimates.on_grid(ax, entry.grid, functions, list(draw.COLOURS), style)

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
            return diagnostics.against_fitted(draw.axes(ax), self._state, style)
        if len(cells) > 2:
            raise _pick(cells)
        found = self._model.diagnostics.drop_vars("cdf_bandwidth", errors="ignore")
        names = [n for n in _MAPPED_DIAGNOSTICS if n in found]
        if name is not None or (ax is not None and np.size(ax) == 1):
            names = [one_of("name", name or names[-1], tuple(found.data_vars))]
        found = found[list({"status", *names})].compute()
        for choice in {"n_neighbors", "n_components"} & set(names):  # Zero where none was made.
            found[choice] = found[choice].where(has_result(found["status"].values))
        fields = [found[n] for n in names]
        if "predictor" in fields[0].dims:
            fields = [
                own.rename(f"{name}: {own.predictor.item()}")
                for own in fields[0].transpose("predictor", ...)
            ]
        pairs = zip(draw.panels(ax, len(fields)), fields, strict=True)
        return [diagnostics.across_cells(target, field, style) for target, field in pairs]

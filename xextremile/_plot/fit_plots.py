"""This module has the pictures of ``model.plot`` that are about the fit itself."""

from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import Input, select_dims
from .._fit.fitted_state import State
from .._parallel.block_jobs import Dims
from ..core.argument_checks import one_of, whole_number
from ..core.status import has_result
from . import diagnostic_drawing, estimate_drawing, map_drawing, score_drawing, tercile_drawing
from . import drawing as draw

_MAPPED_DIAGNOSTICS = ("status", "n_components", "crossing_rate", "spread_ratio")


def pick(cells: Dims, others: Dims = ()) -> ValueError:
    """Return the error for dims that one picture cannot show, with how to pick from them."""
    cures = []
    if cells:
        first_cell = ", ".join(f"{dim}=0" for dim in cells)
        cures.append(f"one cell, as in model.isel({first_cell}).plot")
    if others:
        cures.append(f"fewer curves, as in new.isel({others[0]}=0)")
    return ValueError(
        f"One picture cannot show the dims {[*others, *cells]}. Pick {', or '.join(cures)}. "
        "model.sel picks by label; select the same cell of any new curves."
    )


class FitPlots:
    def __init__(self, model: Any, state: State) -> None:
        self._model = model
        self._state = state

    def _curve(self, name: str | None) -> Input:
        curves = {str(entry.name): entry for entry in self._state.layout.inputs if entry.grid}
        if not curves:
            raise ValueError("This model has no curves. model.derivative gives its slopes.")
        only = next(iter(curves)) if len(curves) == 1 else None
        return curves[one_of("curve", name or only, tuple(curves))]

    def skill(
        self,
        scores: xr.Dataset,
        *,
        significance: xr.Dataset | None = None,
        ax: Any = None,
        **style: Any,
    ) -> list[Any]:
        """Draw held-out skill across the cells, or for one cell its predictions and outcomes.

        Cells that beat climatology at a false discovery rate of 10% are marked. For the default
        method, that test judges its CDF and not its extremiles, and the picture says so.

        The skill is that of the extremiles for the default method, and else that of the whole
        distribution. Scores that were made with `against` show the skill of their paired test.

        Parameters
        ----------
        scores : Dataset
            From :meth:`ExtremileModel.validate`.
        significance : Dataset, optional
            From :meth:`ExtremileModel.significance`. The marks then go to the cells in which a
            curve moves the mean.
        ax : matplotlib axes, optional

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> model = sst.sel(month=slice(1, 8)).extremile.fit(sst.sel(month=12), tau=[0.1, 0.9])
        >>> artists = model.plot.skill(model.validate())
        """
        scores = score_drawing.select_cells(self._state, scores)
        cells = select_dims(scores["p_value"])
        if cells[2:]:
            raise pick(cells)
        if significance is not None and not cells:
            raise ValueError("significance marks cells, and this model has none. Leave it out.")
        if cells:
            skill = score_drawing.headline(self._state, scores)
            marks = score_drawing.choose_marks(self._state, scores, significance)
            if map_drawing.is_wanted(skill, ax, style):
                return score_drawing.skill_map(ax, skill, marks, style)
            return score_drawing.skill_by_cell(draw.axes(ax), skill, marks, style)
        return score_drawing.held_out_and_outcomes(draw.axes(ax), self._state, scores, style)

    def reliability(self, scores: xr.Dataset, *, ax: Any = None, **style: Any) -> list[Any]:
        """Draw how often each tercile came, against the held-out chance that it was given.

        All cells are pooled, and chances that were given fewer than ten times are left out.

        Parameters
        ----------
        scores : Dataset
            From :meth:`ExtremileModel.validate`.
        ax : matplotlib axes, optional

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=0.5, method="auto")
        >>> diagonal, below, normal, above = model.plot.reliability(model.validate())
        """
        scores = score_drawing.select_cells(self._state, scores)
        if "tercile_probability" not in scores:
            raise ValueError("A quantile model has no terciles. Use fit(method='auto').")
        return tercile_drawing.reliability(draw.axes(ax), scores, style)

    def calibration(self, scores: xr.Dataset, *, ax: Any = None, **style: Any) -> list[Any]:
        """Draw how often held-out outcomes fall below a value, against how often the model says.

        All cells are pooled. A curve flatter than the diagonal means that the model is too sure.
        An inset shows the bias of the extremiles, with its interval, averaged over the cells.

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
        return score_drawing.calibration(
            draw.axes(ax), self._state, score_drawing.select_cells(self._state, scores), style
        )

    def fpca(
        self, n_components: int = 3, *, curve: str | None = None, ax: Any = None, **style: Any
    ) -> list[Any]:
        """Draw the leading eigenfunctions with their shares of variance: lines, or for a field
        maps.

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
        model = self._model
        cells = self._state.layout.cell
        dataset = self._state.dataset
        entry = self._curve(curve)
        if set(cells) & set(dataset[entry.variable].dims):
            raise pick(cells)
        if cells:  # They share their curves; the fullest cell has left out the fewest.
            counts = dataset["n_samples"].values
            model = model.isel(
                **dict(zip(cells, np.unravel_index(counts.argmax(), counts.shape), strict=True))
            )
        components = model.fpca if entry.name is None else model.fpca[entry.name].dataset
        components = components.compute()
        dim = self._state.component_dim
        shares = components["explained_variance_ratio"].values[
            : whole_number("n_components", n_components, 1)
        ]
        functions = {
            f"component {i + 1} ({share:.0%} of variance)": components["eigenfunctions"].isel(
                {dim: i}
            )
            for i, share in enumerate(shares)
            if share > 0
        }
        if not functions:
            raise ValueError("This cell has no components: see its status in model.diagnostics.")
        return estimate_drawing.draw_functions(
            ax, entry.grid, functions, "principal component", list(draw.COLOURS), style
        )

    def diagnostics(self, name: str | None = None, *, ax: Any = None, **style: Any) -> list[Any]:
        """Draw y and the fitted levels against the middle level, or for many cells a diagnostic.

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
            return diagnostic_drawing.draw_fitted_levels(draw.axes(ax), self._state, style)
        if len(cells) > 2:
            raise pick(cells)
        found = self._model.diagnostics.drop_vars("cdf_bandwidth", errors="ignore")
        names = [n for n in _MAPPED_DIAGNOSTICS if n in found]
        if name is not None or (ax is not None and np.size(ax) == 1):
            names = [one_of("name", name or names[-1], tuple(found.data_vars))]
        found = found[list({"status", *names})].compute()
        for choice in {"n_neighbors", "n_components"} & set(names):  # Zero where none was made.
            found[choice] = found[choice].where(has_result(found["status"].values))
        fields = [found[n] for n in names]
        extra = select_dims(fields[0], select_dims(found["status"]))
        if extra:  # Predictors, or views.
            fields = [
                field.rename(f"{name}: {field[extra[0]].item()}")
                for field in fields[0].transpose(*extra, ...)
            ]
        pairs = zip(map_drawing.panels(ax, len(fields), style), fields, strict=True)
        return [diagnostic_drawing.draw_diagnostic(target, field, style) for target, field in pairs]

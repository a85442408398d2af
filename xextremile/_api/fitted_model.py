"""This module has the methods that every fitted model offers."""

from collections.abc import Callable, Mapping
from functools import partial
from html import escape
from types import MappingProxyType
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from .._align.result_coords import Labelled
from .._diagnostics import fit_findings
from .._fit import principal_components
from .._fit.fitted_state import State
from .._plot.model_plots import ModelPlots
from .._queries import complete, derivative, predict, transform
from .._queries.query import Query
from .._queries.query_engine import ask
from .._queries.request import Request
from .._scoring import curve_significance, held_out_scores, later_scores
from ..core.argument_checks import flag, whole_number
from ..core.engine.estimator_protocol import IMPORTANCES
from .model_summary import collect_settings, format_html, format_text
from .stored_model import StoredModel

_ABOUT_PREDICTORS = {
    "n_neighbors",
    "n_components",
    "n_filled",
    "n_dropped",
    "warp_share",
    "borrowed_evidence",
    *IMPORTANCES,
}


def _rival_state(against: Any) -> State | None:
    """Return the state of the model that was passed as `against`, if one was."""
    if against is None:
        return None
    if not isinstance(against, FittedModel):
        raise TypeError(
            f"against must be a fitted model, and not a {type(against).__name__}. Pass what fit, "
            "fit_quantile or open_model returns."
        )
    return against._state


class FittedModel(StoredModel):
    """This class has the methods that every fitted model offers."""

    def __repr__(self) -> str:
        text = format_text(self._state, f"xextremile.{type(self).__name__}")
        note = self._state.observed_ahead_note
        return text if note is None else f"{text}\n{note}"

    def _repr_html_(self) -> str:
        html = format_html(self._state, f"xextremile.{type(self).__name__}")
        note = self._state.observed_ahead_note
        return html if note is None else f"{html}<p>{escape(note)}</p>"

    @property
    def tau(self) -> tuple[float, ...]:
        """Return the fitted levels as a tuple, even if there is only one."""
        return self._state.options.tau

    @property
    def method(self) -> str:
        """Return the fit's method, or "quantile" or "climatology" for those kinds of model."""
        return self._state.options.method

    @property
    def sizes(self) -> Mapping[str, int]:
        """Return the lengths of the sample dims, the grid dims and the cell dims."""
        state = self._state
        dims = (*state.layout.sample, *state.layout.grid, *state.layout.cell)
        return MappingProxyType({dim: state.dataset.sizes[dim] for dim in dims})

    @property
    def settings(self) -> Mapping[str, Any]:
        """Return each option of the fit, with the value that was used.

        None stands for an option that was not used, or that each cell chose for itself. Those
        choices are in :attr:`diagnostics`.
        """
        return MappingProxyType(collect_settings(self._state))

    @property
    def fitted(self) -> xr.DataArray:
        """Return the values at the training curves, as ``(tau, *samples, *cells)``.

        Extremiles leave each curve out of its own fit; quantiles do not.
        """
        fitted = self._dataset["fitted"].copy(deep=False)
        return self._state.shown(
            fitted.isel(tau=0) if self._state.scalar_tau else fitted, self._state.dates
        )

    @property
    def diagnostics(self) -> xr.Dataset:
        """Return each cell's ``status``, the settings that were chosen, and checks on the fit."""
        names = [name for name, f in self._state.regression.fields.items() if f.is_diagnostic]
        if self._state.is_climatology:
            names = [name for name in names if name not in _ABOUT_PREDICTORS]
        found = self._dataset[names].copy(deep=True).drop_attrs(deep=False)
        inputs = self._state.layout.inputs
        axes = self._state.regression.axes
        own_dim = self._state.layout.own_dim
        if "mean_importance" in found:
            found.coords[own_dim("predictor")] = [entry.name for entry in inputs]
        if "view" in axes:
            numbered = (label.removeprefix("predictor_").split(": ") for label in axes["view"])
            found.coords[own_dim("view")] = [
                view if len(inputs) == 1 else f"{inputs[int(number)].name}: {view}"
                for number, view in numbered
            ]
        return self._state.shown(found)

    @property
    def fpca(self) -> Any:
        """Return the components of each cell's curves, as in :meth:`ExtremileAccessor.fpca`.

        For a Dataset of predictors it is a DataTree, with a node for each curve.
        """
        if not self._state.layout.grid and not self._state.layout.is_dataset:
            raise ValueError("This model has no curves, and so no components.")
        found: Any = principal_components.model_components(self._state)
        return xr.DataTree.from_dict(found) if self._state.layout.is_dataset else found[None]

    @property
    def plot(self) -> ModelPlots:
        """Draw pictures: ``extremiles``, ``skill``, ``calibration``, ``derivative`` and more."""
        return ModelPlots(self, self._state)

    def _ask(self, new: Any, *declarations: Callable[[Request], Query]) -> Any:
        """Answer the queries about new curves, and return the result of the first.

        It warns of what any of them finds.
        """
        return self._answer(Request(self._state, new), *declarations)

    def _answer(self, request: Request, *declarations: Callable[[Request], Query]) -> Any:
        """Do the same for new curves that are already lined up with the model."""
        queries = {f"query_{i}": declare(request) for i, declare in enumerate(declarations)}
        answers = ask(request, queries)
        self._warn(*answers.findings())
        return answers.results["query_0"]

    def predict(self, new: Labelled | None = None, tau: ArrayLike | None = None) -> xr.DataArray:
        """Return the estimates at new curves.

        Parameters
        ----------
        new : DataArray or Dataset
            Curves that cover the training grid, or a Dataset with the variables of the fit. Cell
            dims are matched by label, and any other dims list the curves. A curve with too many
            gaps gives NaN. A climatology takes none.
        tau : float or sequence of float, optional
            Levels other than the fitted ones; nothing is tuned again. A quantile model offers
            only the levels that it was fitted at.

        Returns
        -------
        xarray.DataArray
            With dims ``(tau, *other dims of new, *other cells)``.

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=0.9)
        >>> dict(model.predict(data.curves[:4], tau=[0.2, 0.8]).sizes)
        {'tau': 2, 'sample': 4}
        """
        return self._ask(new, partial(predict.query, tau=tau))

    def complete(self, new: Labelled) -> Any:
        """Return new curves on the training grid, with their gaps filled as the model fills them.

        Parameters
        ----------
        new
            As in :meth:`predict`.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            With the dims of :meth:`predict` but for ``tau``, then the grid dims. A Dataset of
            predictors gives a Dataset of its curves.

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> curves, december = sst.sel(month=slice(1, 8)), sst.sel(month=12)
        >>> model = curves.extremile.fit(december, tau=0.9, method="auto", fill="conditional")
        >>> model.complete(curves.sel(year=1997, month=slice(1, 5))).sizes["month"]
        8
        """
        return self._ask(new, complete.query).isel({complete.MOMENT: 0})

    def transform(self, new: Labelled) -> Any:
        """Return the scores of new curves on the principal components in :attr:`fpca`.

        Parameters
        ----------
        new
            As in :meth:`predict`. Gaps are filled first.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            With the dims that list the new curves, then ``component``, then the cells. A Dataset
            of predictors gives a Dataset, with the scores of each curve.

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=0.9)
        >>> model.transform(data.curves[:3]).dims
        ('sample', 'component')
        """
        return self._ask(new, transform.query)

    def outside(self, new: Labelled) -> xr.DataArray:
        """Say whether new curves lie beyond the training data, where an estimate is an
        extrapolation.

        That is so if a curve is farther from all training curves than any of those is from the
        rest, or if its mean level, one of its first two scores or a covariate is beyond the
        training range by over a twentieth of it. Any eager query warns of such curves.
        ``method="auto"`` mostly estimates those distances from the principal components.

        Parameters
        ----------
        new
            As in :meth:`predict`. An unusable curve, or a cell without a model, gives False.

        Returns
        -------
        xarray.DataArray
            Booleans, with the dims of :meth:`predict` but for ``tau``.

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> curves, december = sst.sel(month=slice(1, 8)), sst.sel(month=12)
        >>> model = curves.sel(year=slice(1950, 1980)).extremile.fit(december, tau=0.9)
        >>> model.outside(curves.sel(year=[1982, 1983])).values
        array([False,  True])
        """
        answers = ask(Request(self._state, new), {}, flagged=True)
        self._warn()
        return answers.flag("outside")

    def validate(
        self,
        folds: int = 5,
        forward: bool = False,
        *,
        at: xr.DataArray | ArrayLike | None = None,
        against: "FittedModel | None" = None,
    ) -> xr.Dataset:
        """Score the model on samples that it has not seen.

        The samples are split into folds. Each is predicted by a model that is fitted afresh on
        the others, with its own FPCA, tuning and sharing. A skill is ``1 - score / reference``,
        where the reference is the score of climatology, the training folds' own distribution of
        y. So 1 is perfect, and 0 or less is no better than climatology. Where samples are pooled
        from sites, the reference is each site's own climatology if that is better.

        Parameters
        ----------
        folds : int
            The number of runs along the first sample dim. Groups stay whole, and the `gap` next to
            a run is not trained on.
        forward : bool
            Train on earlier folds only, as a forecast would. The first fold is then not predicted.
        at : float, sequence of float or DataArray, optional
            Also score the chance that y is at most these thresholds, which may differ by cell.
        against : model, optional
            Another model of the same samples. It is fitted on the same folds, and takes
            climatology's place in each skill that both can give. ``p_value`` is then a paired test
            of whether this model is better: by the extremile's loss, or by the quantile score if
            either is a quantile model. Both use this model's groups and gap, or the other's if
            this one has none.

        Returns
        -------
        xarray.Dataset
            ``held_out`` and ``pit`` for each sample. For each cell ``crps``, ``crps_skill``,
            ``p_value`` and ``n_held_out``, and at each level ``tail_skill``, ``quantile_skill``,
            ``exceedance`` and ``expected_exceedance``. For terciles, ``tercile_probability``,
            ``tercile_outcome``, ``rps_skill`` and ``roc_area``. With `at`, ``held_out_cdf`` and
            ``brier_skill``. What :meth:`predict` returns is judged by ``extremile_skill`` and by
            ``extremile_bias``, the estimate less the truth, whose 90% interval runs from
            ``extremile_bias_lower`` to ``extremile_bias_upper``. The attributes ``scored`` and
            ``reference`` say what a variable judges, and against what. A quantile model lacks the
            variables that need extremiles or a distribution.

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> curves, december = sst.sel(month=slice(1, 8)), sst.sel(month=12)
        >>> scores = curves.extremile.fit(december, tau=0.9, method="auto").validate()
        >>> round(scores.crps_skill.item(), 1), scores.p_value.item() < 0.05
        (0.3, True)
        """
        n_folds = whole_number("folds", folds, 2)
        rival = _rival_state(against)
        scores = held_out_scores.validate(self._state, n_folds, flag("forward", forward), at, rival)
        findings = list(fit_findings.review_scores(self._state, scores))
        if rival is not None:
            findings += fit_findings.review_scores(rival, scores)
        self._warn(*findings)
        return fit_findings.note_observed_ahead(self._state, scores)

    def score(
        self,
        new: Labelled | None,
        observed: xr.DataArray,
        at: xr.DataArray | ArrayLike | None = None,
        *,
        against: "FittedModel | None" = None,
    ) -> xr.Dataset:
        """Score the model as it is on data that came after the fit.

        The reference for each skill is the climatology of the training samples, and the terciles
        have the model's own edges.

        Parameters
        ----------
        new
            As in :meth:`predict`, with a dim of samples. A climatology takes None.
        observed : DataArray
            Their outcomes, matched by label. Samples that have none yet are left out.
        at, against
            As in :meth:`validate`. If the models have different predictors, `new` is a Dataset from
            which each takes its own by name.

        Returns
        -------
        xarray.Dataset
            What :meth:`validate` gives.

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> curves, december = sst.sel(month=slice(1, 8)), sst.sel(month=12)
        >>> model = curves.sel(year=slice(1999)).extremile.fit(december, method="auto")
        >>> scores = model.score(curves.sel(year=slice(2000, None)), december)
        >>> scores.n_held_out.item(), scores.crps_skill.item() > 0
        (11, True)
        """
        scored = later_scores.score_curves(self._state, new, observed, at, _rival_state(against))
        self._warn(*scored.findings)
        return fit_findings.note_observed_ahead(self._state, scored.scores)

    def significance(
        self, parts: Mapping[str, Any] | None = None, n_resamples: int = 999, seed: int | None = 0
    ) -> xr.Dataset:
        """Test whether the curves move the mean of y, and whether they move its spread.

        This is a permutation test of the training data, so it does not depend on the method or
        its tuning. Covariates and the time of year are held fixed. Groups are permuted whole, and
        windows in blocks. The spread's test is of the errors that are left after the mean.

        Each curve, and each part, is tested on its own. So one that only goes together with the
        true cause is significant too. To see what it adds, use :meth:`validate` with `against`.

        Parameters
        ----------
        parts : mapping, optional
            Names, each with a slice of the grid's labels. Their p-values allow for their number.
            On a field, or for curves on different grids, a part maps dims to slices.
        n_resamples : int
            The number of permutations, at least 19. No p-value is below ``1 / (n_resamples + 1)``.
        seed : int or None
            The same seed gives the same p-values, for any chunking. None draws a fresh one.

        Returns
        -------
        xarray.Dataset
            ``p_value``, along ``aspect`` ("mean", "spread"), ``predictor`` if there are several
            curves, ``part`` if there are `parts`, and the cells. It is NaN where a cell has no
            fit, or where y or the curve never varies.

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> model = sst.sel(month=slice(1, 8)).extremile.fit(sst.sel(month=12), method="auto")
        >>> tested = model.significance(parts={"January": slice(1, 1), "summer": slice(6, 8)})
        >>> (tested.p_value.sel(aspect="mean") < 0.05).values
        array([False,  True])
        """
        tested = curve_significance.significance(self._state, parts, n_resamples, seed)
        self._warn()
        return tested

    def derivative(self, new: Labelled, tau: ArrayLike | None = None) -> Any:
        r"""Return the functional derivative at new curves: the local slopes, expanded in the basis.

        A small change :math:`\delta` in the curve changes the estimate by about
        :math:`\int \beta(s) \delta(s) ds`, where :math:`\beta` is the result.

        Parameters
        ----------
        new, tau
            As in :meth:`predict`.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            With the dims of :meth:`predict`, then the grid dims. A Dataset of predictors gives a
            Dataset, with a slope for each covariate and an effect for each category.

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=[0.5, 0.9])
        >>> dict(model.derivative(data.curves[0]).sizes)
        {'tau': 2, 's': 100}
        """
        return self._ask(new, partial(derivative.query, tau=tau))

"""Fitted models."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._io import models
from .._io.paths import PathLike
from .._labelled import components, held_out, queries
from .._labelled.coords import Labelled, tau_coordinate, with_levels
from .._labelled.queries import Question
from .._plot.model_plots import ModelPlots
from ..core.distributions.levels import check_levels
from ..core.evaluation.resampling import Resampling
from ..core.options import flag, open_share, whole_number
from ..core.pipelines.novelty import Note
from . import reviews
from .stored import StoredModel
from .summary import as_html, as_text


class Model(StoredModel):
    """What every fitted model answers."""

    def __repr__(self) -> str:
        return as_text(self._state, f"xextremile.{type(self).__name__}")

    def _repr_html_(self) -> str:
        return as_html(self._state, f"xextremile.{type(self).__name__}")

    @property
    def fitted(self) -> xr.DataArray:
        """The values at the training curves, as ``(tau, *samples, *cells)``.

        Extremiles leave each curve out of its own fit; quantiles do not.
        """
        fitted = self._dataset["fitted"].copy(deep=False)
        return fitted.isel(tau=0) if self._state.scalar_tau else fitted

    @property
    def diagnostics(self) -> xr.Dataset:
        """For each cell: its ``status``, what was chosen, and checks on the fit."""
        names = [name for name, f in self._state.regression.fields.items() if f.is_diagnostic]
        found = self._dataset[names].copy(deep=True).drop_attrs(deep=False)
        inputs, axes = self._state.layout.inputs, self._state.regression.axes
        if "predictor" in found.dims and "predictor" in axes:
            found.coords["predictor"] = [entry.name for entry in inputs]
        if "view" in axes:
            numbered = (label.removeprefix("predictor_").split(": ") for label in axes["view"])
            found.coords["view"] = [
                view if len(inputs) == 1 else f"{inputs[int(number)].name}: {view}"
                for number, view in numbered
            ]
        return found

    @property
    def fpca(self) -> Any:
        """The components of each cell's curves, as in :meth:`ExtremileAccessor.fpca`.

        For a Dataset of predictors it is a DataTree, with a node for each curve.
        """
        found: Any = components.of_model(self._state)
        return xr.DataTree.from_dict(found) if self._state.layout.is_dataset else found[None]

    @property
    def plot(self) -> ModelPlots:
        """Pictures: ``extremiles``, ``skill``, ``calibration``, ``derivative`` and more."""
        return ModelPlots(self, self._state)

    def _question(self, new: Any, also: Note = Note.SEEN) -> Question:
        return Question(self._state, new, Note.SEEN | also)

    def _at_levels(
        self, ask: Callable[..., Any], question: Question, tau: ArrayLike | None, **how: Any
    ) -> Any:
        state = self._state
        levels = state.options.tau if tau is None else check_levels(tau)
        if not state.abilities.has_distribution and (
            others := set(levels) - set(state.options.tau)
        ):
            raise ValueError(
                f"This quantile model was fitted at tau={list(state.options.tau)} only. Each level "
                f"is its own regression, so call fit_quantile again for {sorted(others)}."
            )
        reviews.check_levels(state, levels)
        result = ask(question, levels, **how)
        reviews.review_new_curves(question)
        scalar = state.scalar_tau if tau is None else np.ndim(tau) == 0
        return with_levels(result, tau_coordinate(levels, state.kind), scalar)

    def predict(self, new: Labelled, tau: ArrayLike | None = None) -> xr.DataArray:
        """The estimates at new curves.

        Parameters
        ----------
        new : DataArray or Dataset
            Curves that cover the training grid, or a Dataset with the variables of the fit. Cell
            dims are matched by label, and any other dims list the curves. A curve with too many
            gaps gives NaN.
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
        estimates = self._at_levels(queries.predict, self._question(new, Note.OUTSIDE), tau)
        reviews.review_estimates(self._state, estimates)
        return estimates

    def outside(self, new: Labelled) -> xr.DataArray:
        """Whether new curves lie beyond the training data, where an estimate is an extrapolation.

        That is so if a curve is farther from all training curves than any of those is from the
        rest, or if its mean level, one of its first two scores or a covariate is beyond the
        training range by over a twentieth of it. An eager :meth:`predict` warns of such curves.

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
        return Question(self._state, new, Note.OUTSIDE).noted(Note.OUTSIDE)

    def validate(self, folds: int = 5, forward: bool = False) -> xr.Dataset:
        """Score the model on samples that it has not seen.

        Each fold fits everything afresh, FPCA and tuning too. Skill is one less the ratio of the
        model's score to that of the training folds' own distribution of y: 1 is perfect, and 0 or
        less is no better than climatology.

        Parameters
        ----------
        folds : int
            The number of runs along the first sample dim. Groups stay whole, and the `gap` next to
            a run is not trained on.
        forward : bool
            Train on earlier folds only, as a forecast would. The first fold is then not predicted.

        Returns
        -------
        xarray.Dataset
            ``held_out`` and ``pit`` for each sample. For each cell ``crps_skill``, ``p_value`` and
            ``n_held_out``, and at each level ``tail_skill``, ``quantile_skill``, ``exceedance``
            and ``expected_exceedance``. A quantile model lacks those that need a distribution.

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> curves, december = sst.sel(month=slice(1, 8)), sst.sel(month=12)
        >>> scores = curves.extremile.fit(december, tau=0.9, method="auto").validate()
        >>> round(scores.crps_skill.item(), 1), scores.p_value.item() < 0.05
        (0.2, True)
        """
        n_folds = whole_number("folds", folds, 2)
        scores = held_out.validate(self._state, n_folds, flag("forward", forward))
        reviews.review_scores(self._state, scores)
        return scores

    def derivative(self, new: Labelled, tau: ArrayLike | None = None) -> Any:
        r"""The functional derivative at new curves: the local slopes, expanded in the basis.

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
        return self._at_levels(queries.derivative, Question(self._state, new), tau)


class QuantileModel(Model):
    """Linear quantile regressions, from :meth:`ExtremileAccessor.fit_quantile`.

    Examples
    --------
    >>> import xextremile as xe
    >>> data = xe.simulate("A", seed=0)
    >>> data.curves.extremile.fit_quantile(data.response, tau=[0.1, 0.9]).fitted.dims
    ('tau', 'sample')
    """


class ExtremileModel(Model):
    """Conditional extremiles, from :meth:`ExtremileAccessor.fit`.

    Examples
    --------
    >>> import xextremile as xe
    >>> data = xe.simulate("A", seed=0)
    >>> data.curves.extremile.fit(data.response, tau=[0.1, 0.9]).fitted.dims
    ('tau', 'sample')
    """

    def cdf(self, new: Labelled, at: xr.DataArray | ArrayLike) -> xr.DataArray:
        """The conditional distribution function: the probability that y is at most `at`.

        Parameters
        ----------
        new
            As in :meth:`predict`.
        at : float, sequence of float or DataArray
            Thresholds in the units of y. A sequence becomes the dim ``at``. A DataArray is matched
            by label to the cells and the new curves, so each may have its own threshold.

        Returns
        -------
        xarray.DataArray
            With the dims of `at` in place of ``tau``.

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=0.9)
        >>> model.cdf(data.curves[0], at=[-5, 0, 5]).round(1).values
        array([0. , 0.5, 1. ])
        """
        reviews.review_distribution(self._state)
        question = self._question(new)
        chances = queries.cdf(question, at)
        reviews.review_new_curves(question)
        reviews.review_chances(self._state, chances)
        return chances

    def quantile(self, new: Labelled, q: ArrayLike) -> xr.DataArray:
        """Where the outcome will fall: the inverse of :meth:`cdf`.

        Parameters
        ----------
        new
            As in :meth:`predict`.
        q : float or sequence of float
            Probabilities strictly between 0 and 1.

        Returns
        -------
        xarray.DataArray
            With the dim ``quantile`` in place of ``tau``.

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> curves, december = sst.sel(month=slice(1, 8)), sst.sel(month=12)
        >>> model = curves.extremile.fit(december, tau=0.9, method="auto")
        >>> model.quantile(curves.sel(year=2009), q=[0.05, 0.95]).round().values
        array([22., 25.])
        """
        probabilities = check_levels(q, "q")
        reviews.review_distribution(self._state)
        reviews.check_levels(self._state, probabilities, name="q")
        question = self._question(new)
        found = queries.quantile(question, probabilities)
        reviews.review_new_curves(question)
        reviews.review_signs(self._state, found)
        return found.isel(quantile=0) if np.ndim(q) == 0 else found

    def interval(
        self,
        new: Labelled,
        level: float = 0.9,
        *,
        tau: ArrayLike | None = None,
        n_resamples: int = 200,
        seed: int | None = 0,
        block_length: int | None = None,
    ) -> xr.Dataset:
        """Bootstrap confidence intervals for the extremiles at new curves.

        These are **not prediction intervals**. They say how well the extremile is known, not where
        a future y will fall. With "auto" they include the doubt about the tails' shapes, and cost
        a few fits. With the other methods they are symmetric about the estimate, and each resample
        costs a fit.

        Parameters
        ----------
        new, tau
            As in :meth:`predict`.
        level : float
            The confidence level of each interval on its own.
        n_resamples : int
            The number of resamples, at least 2.
        seed : int or None
            The same seed gives the same intervals, for any chunking. None draws a fresh one.
        block_length : int, optional
            For serially dependent samples: resample residuals in runs of this length along the
            first sample dim, in its stored order. By default twice the fit's `gap` and one more.
            Groups are resampled whole, and then count as one each.

        Returns
        -------
        xarray.Dataset
            ``lower`` and ``upper``, each shaped like :meth:`predict`.

        Examples
        --------
        >>> import xextremile as xe
        >>> data = xe.simulate("A", n=100, seed=0)
        >>> model = data.curves.extremile.fit(data.response, tau=0.9, method="auto")
        >>> bounds = model.interval(data.curves[0], level=0.9)
        >>> bool(bounds.lower < model.predict(data.curves[0]) < bounds.upper)
        True
        """
        length = 2 * self._state.options.gap + 1
        if block_length is not None:
            length = whole_number("block_length", block_length, 1)
        if block_length is not None and length > (most := max(1, self._state.n_samples // 2)):
            raise ValueError(
                f"block_length={length} is over half of the samples. Use at most {most}."
            )
        fresh_seed = int(np.random.default_rng().integers(2**63))
        resampling = Resampling(
            confidence=open_share("level", level),
            n_resamples=whole_number("n_resamples", n_resamples, 2),
            block_length=length,
            seed=fresh_seed if seed is None else whole_number("seed", seed, 0),
        )
        ends = self._at_levels(queries.interval, self._question(new), tau, resampling=resampling)
        reviews.review_signs(self._state, ends["lower"])
        return ends


def open_model(path: PathLike, chunks: Any = None) -> ExtremileModel | QuantileModel:
    """Open a saved model. Opening a file never runs code from it.

    Parameters
    ----------
    path : str or path
        A NetCDF file, a Zarr store, or the fsspec URL of one.
    chunks : dict, optional
        By default the model is read into memory. Give ``{}`` or sizes for the cell dims, as in
        :func:`xarray.open_dataset`, to read it lazily.

    Returns
    -------
    ExtremileModel or QuantileModel

    Examples
    --------
    >>> import tempfile
    >>> import xextremile as xe
    >>> data = xe.simulate("A", seed=0)
    >>> model = data.curves.extremile.fit(data.response, tau=0.9)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.to_netcdf(f"{folder}/model.nc")
    ...     xe.open_model(f"{folder}/model.nc").fitted.equals(model.fitted)
    True
    """
    state = models.load_model(path, chunks)
    return (QuantileModel if state.kind == "quantile" else ExtremileModel)(state.dataset)

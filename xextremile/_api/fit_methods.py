"""This module offers `fit` and `fit_quantile` on the accessors."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._align.dim_roles import DimArgument
from .._align.result_coords import Labelled
from .._fit.cell_fitting import run_fit
from .._fit.fit_plan import plan_fit
from .._io import provenance
from .._read.source_files import note_origins, origins
from ..core.argument_checks import Bounds, one_of
from ..core.distributions.levels import check_levels
from ..core.options import DECLARED, METHODS, split
from .model_classes import ExtremileModel, QuantileModel

ModelType = TypeVar("ModelType", ExtremileModel, QuantileModel)


def _is_default(name: str, value: Any) -> bool:
    """Say whether the history of a model may leave this argument out of the call."""
    return value is None or (isinstance(value, str | int | float) and value == DECLARED[name][0])


def fit_model(
    model_type: type[ModelType], call: str, data: Labelled, y: Any, **keywords: Any
) -> ModelType:
    """Plan and run the fit that the public method named `call` was asked for."""
    tau = keywords["tau"]
    options, arguments = split(keywords | {"tau": check_levels(tau)})
    plan = plan_fit(data, y, options, arguments, np.ndim(tau) == 0, call)
    dataset = run_fit(plan)

    input_files = origins(data, y)
    note_origins(dataset.variables["response"], input_files)
    passed = {name: value for name, value in keywords.items() if not _is_default(name, value)}
    history = provenance.describe_call(provenance.call_text(call, passed), input_files)
    dataset.attrs.update(history)
    model = model_type(dataset)
    model._warn()
    return model


class FitMethods:
    """These methods fit a model, for the accessors of both DataArrays and Datasets."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def fit(
        self,
        y: xr.DataArray | ArrayLike,
        tau: ArrayLike = 0.5,
        *,
        sample_dim: DimArgument = None,
        grid_dim: DimArgument = None,
        method: str = "local_linear",
        n_components: int | float | None = None,
        max_components: int | None = None,
        n_neighbors: int | None = None,
        bandwidth: float | None = None,
        scale_bandwidth: bool = True,
        kernel: str = "epanechnikov",
        cdf_kernel: str = "epanechnikov",
        cdf_bandwidth: xr.DataArray | ArrayLike | None = None,
        kappa: float = 1,
        weights: xr.DataArray | ArrayLike | None = None,
        basis: xr.DataArray | ArrayLike | None = None,
        max_missing: float | None = None,
        groups: Any = None,
        gap: int = 0,
        bounds: Bounds | None = None,
        share_across: DimArgument = None,
        member_dim: str | None = None,
        fill: str = "interpolate",
        resolution: float | None = None,
        seasonal: bool | None = None,
        effects: Mapping[str, str] | None = None,
        network: DimArgument = None,
    ) -> ExtremileModel:
        r"""Fit the conditional extremiles of `y` given these curves.

        The extremile at level :math:`\tau` is :math:`E[Y J_\tau(F(Y|x)) \mid X = x]`: the mean at
        0.5, and above it the expected maximum of :math:`\ln(1/2) / \ln\tau` draws. Every dim that
        is neither a sample nor a grid dim is a cell dim, with one model per cell.

        Parameters
        ----------
        y : DataArray, pandas.Series or array_like
            One number per curve. It is aligned with the curves by label.
        tau : float or sequence of float
            Levels strictly between 0 and 1. A fitted model answers at any others too.
        sample_dim : str or sequence of str, optional
            The dims that list the curves. By default, the only dim that `y` has too.
        grid_dim : str or sequence of str, optional
            The dims along a curve. By default, the only dim that `y` lacks.
        method : {"local_linear", "location_scale", "auto"}
            Use "auto": it is the most accurate, and has tails that reach beyond the sample. New
            fits of it may improve between releases. "local_linear" is Battagliola and Bladt's
            estimator. "location_scale" averages local fits; its numbers never change. Only
            "local_linear" takes `n_neighbors`, `bandwidth`, `scale_bandwidth`, `cdf_bandwidth`
            and `kappa`, and "auto" has no use for `kernel` and `cdf_kernel`.
        n_components : int or float, optional
            The number of components, or the share of variance that they are to hold. By default
            it is chosen by leave-one-out error. In "auto" it limits the views that use scores.
        max_components : int, optional
            The most that a search or a share of variance may choose. The default, None, means 10,
            or 3 for a seasonal fit of windows without `n_components`.
        n_neighbors : int, optional
            The bandwidth at a curve is the distance to this many neighbours. By default it is
            chosen by leave-one-out error.
        bandwidth : float, optional
            One bandwidth for all curves, in place of `n_neighbors`.
        scale_bandwidth : bool
            Whether to widen the bandwidth towards the tails.
        kernel, cdf_kernel : str
            The kernels of the local fit and of the conditional CDF: "epanechnikov", "uniform",
            "triangular", "biweight", "triweight" or "gaussian".
        cdf_bandwidth : float or DataArray, optional
            The CDF's bandwidth, for all samples or for each. By default chosen from the data.
        kappa : float
            The weight of variance against bias in that choice. Larger gives wider bandwidths.
        weights : DataArray or array_like, optional
            Integration weights over the grid dims, such as cell areas, in place of the trapezoid
            rule. NaN leaves a point out.
        basis : DataArray or array_like, optional
            Functions on the grid, most important first, in place of the principal components.
            They are orthonormalised in order.
        max_missing : float, optional
            The share of a curve that may be filled. A curve that misses more is left out. By
            default 0.1, or with ``fill="conditional"`` all but one value.
        groups : str, DataArray, array_like or False, optional
            Samples that share a label are left out together, in tuning, `fitted`, `validate` and
            `interval`. Give a sample dim, a coordinate or the labels. False says that the samples
            are independent. With several sample dims, "auto" groups by the first. It also holds
            out together the samples whose outcomes from :meth:`to_response` overlap.
        gap : int
            Also leave out this many neighbours on each side along the first sample dim, as for
            overlapping windows.
        bounds : (lower, upper), optional
            The values that y cannot pass; either may be None. By default the smallest or largest y
            is a bound if a tenth of the samples, and at least three, equal it, and
            rounding does not explain that.
        share_across : str or sequence of str, optional
            Cell dims whose cells learn from each other which views of the curve matter and how
            heavy the tails are, as far as they prove alike. It needs "auto". If y is itself a
            curve, name its dim; that may have the name of the curves' grid dim.
        member_dim : str, optional
            The dim of an ensemble's members. Their mean is the predictor, and with "auto" their
            spread may inform the scale. New data may have more or fewer members.
        fill : {"interpolate", "conditional"}
            How gaps are filled. "conditional" completes a curve from what the training curves
            show, which suits unfinished and sparse ones. With "auto", the distribution of y then
            widens by what is not known of the curve; with the other methods it does not.
        resolution : float, optional
            The step to which y is rounded, such as 1 for counts. Chances then allow for ties, and
            quantiles are values that can occur. By default it is found from y; 0 says that y is
            smooth. It needs "auto".
        seasonal : bool, optional
            Let the mean, the spread and the relation change with the time of year. By default it
            is on for windows. It needs "auto", and samples that have dates.
        effects : dict, optional
            Covariates whose effect is to be estimated without shrinking, for
            :meth:`ExtremileModel.compare`, such as ``{"warming": "shift"}``. With "shift", y moves
            by slope times covariate. With "scale", it is multiplied by the exponential of that, and
            may not be negative. All are of one kind. It needs "auto".
        network : str or sequence of str, optional
            Cell dims along which each cell may also use the other cells' recent values, such as the
            gauges upstream. They are used only where held-out years show a gain, which
            ``diagnostics.network_gain`` gives. Of a large map, 64 evenly picked series are used.
            A station that is silent or absent is estimated from the rest. It needs "auto", and
            windows.

        Returns
        -------
        ExtremileModel

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> curves, december = sst.sel(month=slice(1, 8)), sst.sel(month=12)
        >>> model = curves.extremile.fit(december, tau=[0.1, 0.5, 0.9], method="auto")
        >>> model.predict(curves.sel(year=2009)).round().values
        array([22., 24., 25.])
        """
        one_of("method", method, METHODS)
        return fit_model(
            ExtremileModel,
            "fit",
            self._data,
            y,
            tau=tau,
            sample_dim=sample_dim,
            grid_dim=grid_dim,
            method=method,
            n_components=n_components,
            max_components=max_components,
            n_neighbors=n_neighbors,
            bandwidth=bandwidth,
            scale_bandwidth=scale_bandwidth,
            kernel=kernel,
            cdf_kernel=cdf_kernel,
            cdf_bandwidth=cdf_bandwidth,
            kappa=kappa,
            weights=weights,
            basis=basis,
            max_missing=max_missing,
            groups=groups,
            gap=gap,
            bounds=bounds,
            share_across=share_across,
            member_dim=member_dim,
            fill=fill,
            resolution=resolution,
            seasonal=seasonal,
            effects=effects,
            network=network,
        )

    def fit_quantile(
        self,
        y: xr.DataArray | ArrayLike,
        tau: ArrayLike = 0.5,
        *,
        sample_dim: DimArgument = None,
        grid_dim: DimArgument = None,
        n_components: int | float = 0.95,
        max_components: int | None = None,
        weights: xr.DataArray | ArrayLike | None = None,
        basis: xr.DataArray | ArrayLike | None = None,
        max_missing: float | None = None,
        groups: Any = None,
        gap: int = 0,
        solver: str = "statsmodels",
        member_dim: str | None = None,
        fill: str = "interpolate",
    ) -> QuantileModel:
        """Fit linear quantile regressions of `y` on the scores of these curves, for comparison.

        Each level is its own regression, with an intercept.

        Parameters
        ----------
        y, tau, sample_dim, grid_dim, weights, basis, max_missing, member_dim, fill
            As in :meth:`fit`.
        n_components : int or float
            The number of components, or the share of variance that they are to hold.
        max_components : int, optional
            The most that a share of variance may choose. The default, None, means 10.
        groups, gap
            As in :meth:`fit`. Only `validate` leaves samples out.
        solver : {"statsmodels", "exact"}
            statsmodels' ``QuantReg``, which iterates to a tolerance, or a compiled simplex method,
            which finds the least loss exactly and is the one to use on maps.

        Returns
        -------
        QuantileModel

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> curves, december = sst.sel(month=slice(1, 8)), sst.sel(month=12)
        >>> model = curves.extremile.fit_quantile(december, tau=[0.1, 0.5, 0.9])
        >>> model.predict(curves.sel(year=1997)).round(1).values
        array([23.5, 24.7, 27.1])
        """
        n_components = 0.95 if n_components is None else n_components
        return fit_model(
            QuantileModel,
            "fit_quantile",
            self._data,
            y,
            tau=tau,
            sample_dim=sample_dim,
            grid_dim=grid_dim,
            n_components=n_components,
            max_components=max_components,
            weights=weights,
            basis=basis,
            max_missing=max_missing,
            groups=groups,
            gap=gap,
            solver=solver,
            member_dim=member_dim,
            fill=fill,
            method="quantile",
        )


class DatasetAccessor(FitMethods):
    """This accessor fits on several predictors, and is reached as ``dataset.extremile``.

    Every data variable is a predictor. One with grid dims, by default those that y lacks, is a
    curve on its own grid. One without is a covariate: a number, a boolean or a category (text).
    Variables broadcast over cells and samples, and the model's queries take a Dataset with the
    same ones. The arguments are those of :class:`ExtremileAccessor`; `weights` may be a dict by
    name, and `basis` needs a single curve. A Dataset that has a variable called "extremile" gives
    that variable, as for any other name.

    Examples
    --------
    >>> import xarray as xr
    >>> import xextremile as xe
    >>> height = xe.datasets.berkeley_growth().height
    >>> children = xr.Dataset({"early": height.sel(age=slice(10)), "is_boy": height.sex == "male"})
    >>> model = children.extremile.fit(height.sel(age=18, drop=True), tau=0.5, method="auto")
    >>> 11 < model.derivative(children.isel(child=0)).is_boy.item() < 14  # In cm.
    True
    """


def _variable_or_accessor(dataset: xr.Dataset) -> Any:
    return dataset["extremile"] if "extremile" in dataset.variables else DatasetAccessor(dataset)


# `register_dataset_accessor` would hide the variable that `simulate` and the command give.
xr.Dataset.extremile = property(_variable_or_accessor)  # type: ignore[attr-defined]

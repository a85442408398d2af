"""This module defines the ``.extremile`` accessor."""

from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._align.dim_roles import DimArgument, count_entries, named, select_dims
from .._align.predictors import no_predictor
from .._align.result_coords import assign_levels, merge_coords, tau_coordinate
from .._align.units import dequantified
from .._diagnostics import answer_findings, fit_findings
from .._findings import warn
from .._fit import principal_components
from .._parallel.block_jobs import is_lazy
from ..core.argument_checks import Bounds, flag, names, positive_number, whole_number
from ..core.distributions.levels import check_levels
from ..core.options import CLIMATOLOGY, Arguments, Options
from . import reduce_and_smooth
from .cutting_methods import CuttingMethods
from .fit_methods import FitMethods, fit_model
from .model_classes import ExtremileModel


@xr.register_dataarray_accessor("extremile")
class ExtremileAccessor(FitMethods, CuttingMethods):
    """This accessor offers extremile methods on a DataArray, reached as ``array.extremile``.

    Every method is lazy when given dask arrays, and none changes its inputs.

    Examples
    --------
    >>> import xextremile as xe
    >>> december = xe.datasets.el_nino().sst.sel(month=12)
    >>> round(december.extremile.reduce(0.9).item(), 1)
    24.3
    """

    def __init__(self, array: xr.DataArray) -> None:
        super().__init__(array)
        self._array = array

    def climatology(
        self,
        tau: ArrayLike = 0.5,
        *,
        sample_dim: DimArgument = None,
        share_across: DimArgument = None,
        groups: Any = None,
        gap: int = 0,
        bounds: Bounds | None = None,
        resolution: float | None = None,
    ) -> ExtremileModel:
        """Fit the distribution of these values alone, with the tails of ``method="auto"``.

        It gives return levels and expected extremes, with bands. The model has no predictors, so
        its methods take no new curves.

        Parameters
        ----------
        tau, share_across, groups, gap, bounds, resolution
            As in :meth:`fit`.
        sample_dim : str or sequence of str, optional
            The dims that list the values, such as the years. By default the only dim that
            `share_across` does not name.

        Returns
        -------
        ExtremileModel

        Examples
        --------
        The December temperature that is passed once in 100 years:

        >>> import xextremile as xe
        >>> model = xe.datasets.el_nino().sst.sel(month=12).extremile.climatology()
        >>> round(model.quantile(q=0.99).item())
        26
        """
        y = self._array
        shared = names("share_across", share_across)
        samples = named(sample_dim, "sample_dim", y, "y") or select_dims(y, shared)
        if sample_dim is None and len(samples) != 1:
            raise ValueError(
                f"Cannot tell which of the dims {list(y.dims)} list the samples. Name them with "
                "sample_dim=."
            )
        nothing = no_predictor().expand_dims({dim: y.sizes[dim] for dim in samples})
        nothing = nothing.assign_coords(merge_coords([(y, samples)]))
        return fit_model(
            ExtremileModel,
            "climatology",
            nothing,
            y,
            tau=tau,
            sample_dim=samples,
            share_across=share_across,
            groups=groups,
            gap=gap,
            bounds=bounds,
            resolution=resolution,
            method=CLIMATOLOGY,
        )

    def fpca(
        self,
        *,
        sample_dim: DimArgument = None,
        grid_dim: DimArgument = None,
        n_components: int = 10,
        weights: xr.DataArray | ArrayLike | None = None,
        max_missing: float | None = None,
        fill: str = "interpolate",
    ) -> xr.Dataset:
        """Compute the functional principal components of these curves.

        Eigenfunctions are orthonormal under the integration weights, and each one's largest value
        is positive. Components beyond the rank of the curves are zero.

        Parameters
        ----------
        sample_dim, grid_dim : str or sequence of str, optional
            As in :meth:`fit`. One may be left out if only one dim remains for it.
        n_components : int
            The most components to return.
        weights, max_missing, fill
            As in :meth:`fit`.

        Returns
        -------
        xarray.Dataset
            ``mean``, ``eigenfunctions``, ``eigenvalues``, ``explained_variance_ratio``,
            ``scores``, and each cell's ``status``.

        Examples
        --------
        >>> import xextremile as xe
        >>> components = xe.datasets.el_nino().sst.extremile.fpca(sample_dim="year")
        >>> components.explained_variance_ratio[:2].round(2).values
        array([0.74, 0.15])
        """
        most = whole_number("n_components", n_components, 1)
        options = Options(max_components=most, max_missing=cast(float, max_missing), fill=fill)
        found, report = principal_components.decompose_curves(
            self._array, options, Arguments(sample_dim, grid_dim, weights)
        )
        if not is_lazy(report["status"]):
            warn(fit_findings.gaps(report, options))
        return found

    def smooth(
        self,
        dim: str,
        *,
        derivative: int = 0,
        grid: ArrayLike | None = None,
        penalty: float | None = None,
    ) -> xr.DataArray:
        r"""Smooth each curve with a cubic spline, or take that spline's derivative.

        The spline minimises :math:`\sum_j (x_j - f(s_j))^2 + \lambda \int f''(s)^2 ds`. NaN is
        skipped. The result is NaN outside the range that a curve covers, and for a curve that has
        under four values or an infinite one.

        Parameters
        ----------
        dim : str
            The dim along the curves. Time is measured in days.
        derivative : {0, 1, 2}
            The order of the derivative.
        grid : array_like, optional
            Where to evaluate, within the range of `dim`. By default at its own points.
        penalty : float, optional
            :math:`\lambda`. By default each curve's is chosen by generalised cross-validation.

        Returns
        -------
        xarray.DataArray

        Examples
        --------
        >>> import xextremile as xe
        >>> height = xe.datasets.berkeley_growth().height
        >>> velocity = height.extremile.smooth("age", derivative=1, grid=[2, 5, 10])
        >>> velocity.mean("child").round(1).values
        array([10.3,  6.9,  5.9])
        """
        if not isinstance(dim, str) or dim not in self._array.dims:
            raise ValueError(
                f"dim={dim!r} must name one dim. Choose from {list(self._array.dims)}."
            )
        if derivative not in (0, 1, 2):
            raise ValueError(
                f"derivative must be 0, 1 or 2 for a cubic spline; got {derivative!r}."
            )
        penalty = None if penalty is None else positive_number("penalty", penalty)
        return reduce_and_smooth.smooth(self._array, dim, int(derivative), grid, penalty)

    def reduce(
        self, tau: ArrayLike, dim: DimArgument = None, *, extrapolate: bool = False
    ) -> xr.DataArray:
        r"""Return the unconditional extremile, shaped like :meth:`xarray.DataArray.quantile`.

        It is :math:`\sum_i y_{(i)} [K_\tau(i/n) - K_\tau((i-1)/n)]` over the sorted values. NaN is
        skipped; an infinite value gives NaN.

        Parameters
        ----------
        tau : float or sequence of float
            Levels strictly between 0 and 1.
        dim : str or sequence of str, optional
            The dims to reduce. By default all.
        extrapolate : bool
            Smooth the sample and give it extreme-value tails, as ``method="auto"`` does with its
            residuals. That reaches to 20 times as many draws as there are values. A smallest or
            largest value that a tenth of them share is kept as a bound.

        Returns
        -------
        xarray.DataArray

        Examples
        --------
        The expected maximum of two throws of a die is 161 / 36:

        >>> import xarray as xr
        >>> import xextremile as xe
        >>> die = xr.DataArray([1, 2, 3, 4, 5, 6], dims="face")
        >>> round(36 * die.extremile.reduce(xe.tau_for_maximum(2)).item(), 9)
        161.0
        """
        everything: Any = dim is None or dim is ...
        dims = (
            select_dims(self._array) if everything else named(dim, "dim", self._array, "the array")
        )
        levels = check_levels(tau)
        result = reduce_and_smooth.reduce(
            self._array, levels, dims, flag("extrapolate", extrapolate)
        )
        count = count_entries(self._array, dims)
        if not is_lazy(result):
            counts = dequantified(self._array).variable.count(dims).values
            count = int(counts[counts > 0].min(initial=count))
        warn(answer_findings.too_many_draws(levels, count, extrapolate, "extrapolate=True", "tau"))
        return assign_levels(result, tau_coordinate(levels), np.ndim(tau) == 0)

"""The ``.extremile`` accessor."""

from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._dates import pairing
from .._dates.seasons import SeasonArgument
from .._dates.windows import Windows
from .._findings import warn
from .._labelled import components, transforms
from .._labelled.coords import merge_coords, tau_coordinate, with_levels
from .._labelled.dims import DimArgument, dims_of, named, size_of
from .._labelled.inputs import require_data_array
from .._labelled.predictors import no_predictor
from .._labelled.units import dequantified
from .._model import reviews
from .._model.models import ExtremileModel
from .._parallel.jobs import is_lazy
from .._queries import checks
from .._series import hindcasts, responses, windows
from .._series.cutting import Cutting, Response
from ..core.checks import Bounds, flag, names, one_of, positive_number, whole_number
from ..core.distributions.levels import check_levels
from ..core.options import CLIMATOLOGY, Arguments, Options
from .fitting import FitMethods


@xr.register_dataarray_accessor("extremile")
class ExtremileAccessor(FitMethods):
    """Extremile methods on a DataArray, reached as ``array.extremile``.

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
        given = dict(locals())
        y, shared = self._array, names("share_across", share_across)
        samples = named(sample_dim, "sample_dim", y, "y") or dims_of(y, shared)
        if sample_dim is None and len(samples) != 1:
            raise ValueError(
                f"Cannot tell which of the dims {list(y.dims)} list the samples. Name them with "
                "sample_dim=."
            )
        nothing = no_predictor().expand_dims({dim: y.sizes[dim] for dim in samples})
        nothing = nothing.assign_coords(merge_coords([(y, samples)]))
        given |= {"y": y, "method": CLIMATOLOGY, "sample_dim": samples}
        return ExtremileModel(FitMethods(nothing)._fit("climatology", given))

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
        """Functional principal components of these curves.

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
        found, report = components.of_curves(
            self._array, options, Arguments(sample_dim, grid_dim, weights)
        )
        if not is_lazy(report["status"]):
            warn(reviews.gaps(report, options))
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
        return transforms.smooth(self._array, dim, int(derivative), grid, penalty)

    def reduce(
        self, tau: ArrayLike, dim: DimArgument = None, *, extrapolate: bool = False
    ) -> xr.DataArray:
        r"""The unconditional extremile, shaped like :meth:`xarray.DataArray.quantile`.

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
        dims = dims_of(self._array) if everything else named(dim, "dim", self._array, "the array")
        levels = check_levels(tau)
        result = transforms.reduce(self._array, levels, dims, flag("extrapolate", extrapolate))
        count = size_of(self._array, dims)
        if not is_lazy(result):
            counts = dequantified(self._array).variable.count(dims).values
            count = int(counts[counts > 0].min(initial=count))
        warn(checks.too_many_draws(levels, count, extrapolate, "extrapolate=True", "tau"))
        return with_levels(result, tau_coordinate(levels), np.ndim(tau) == 0)

    def to_curves(
        self,
        dim: str = "time",
        period: str = "year",
        *,
        season: SeasonArgument = None,
        start_month: int | None = None,
        window: int | str | None = None,
        every: int | str | None = None,
    ) -> xr.DataArray:
        """Cut a time series into one curve per year, season or day, or into windows.

        Calendar dates line up across years, and what the series lacks is NaN. A calendar with
        leap years has a place for 29 February in every year, so 1 March is always day 61.

        A curve that runs across New Year is labelled with the year in which it starts, and its
        days or months go on counting: a winter has the months 12, 13 and 14.

        Parameters
        ----------
        dim : str
            The time dim, with datetime or cftime labels in any CF calendar. If there is no
            "time", the only dim with such labels. Zoned times are taken in local standard time.
        period : {"year", "day"}
            "year" gives ``(year, dayofyear)``, or ``(year, month)`` for a series with at most one
            value a month. Weekly and other coarse series keep their own step. "day" gives
            ``(date, hour)``.
        season : str, list of int or pair of str, optional
            The part of the year to keep: the initials of months ("JJA"), their numbers (``[3]``),
            or a first and a last date (``("06-15", "08-25")``).
        start_month : int, optional
            The month in which a twelve-month curve starts, such as 10 for a water year.
        window : int or str, optional
            Cut windows of this length: a number of time steps, or text such as "60D" or "12MS".
            Each is labelled by its last step along `dim`, and has the dim ``lag``. Only whole
            windows are made, and `season` keeps those that end in it.
        every : int or str, optional
            The time from one window to the next, counted from the first. By default one step.

        Returns
        -------
        xarray.DataArray
            With the two new dims in place of `dim`.

        Examples
        --------
        >>> import numpy as np
        >>> import xarray as xr
        >>> import xextremile
        >>> time = xr.date_range("2000-12-01", "2003-02-28", calendar="noleap", use_cftime=True)
        >>> series = xr.DataArray(np.zeros(time.size), {"time": time})
        >>> dict(series.extremile.to_curves("time", season="DJF").sizes)
        {'year': 3, 'dayofyear': 90}
        >>> dict(series.extremile.to_curves(window="60D", every="5D").sizes)
        {'time': 153, 'lag': 60}
        """
        one_of("period (for a season, pass season='DJF' or the like)", period, ("year", "day"))
        return Cutting(period, season, start_month, dim, window, every).curves(self._array)

    def to_response(
        self,
        statistic: str,
        after: xr.DataArray,
        *,
        season: SeasonArgument = None,
        lag: int = 0,
        dim: str = "time",
        horizon: int | str | None = None,
        lead_marks: str | None = None,
    ) -> xr.DataArray:
        """Reduce a time series to one value for each curve, over the period that follows it.

        The value is NaN where the series does not reach from the period's start to its end. A sum
        is also NaN with any gap, and the others if over a tenth of the values are missing.
        Means, and sums of rates, weigh each value by the time that it covers.

        Parameters
        ----------
        statistic : {"max", "min", "mean", "sum"}
        after : DataArray
            Curves as :meth:`to_curves` labels them. Each gets the first period that starts after
            it ends: for daily curves, the next day. Or a hindcast, with a dim of start dates. Each
            start gets the first `season` that begins on or after it. Without `season`, each lead
            gets the period that it is valid for. Dims of latitude and longitude take the
            hindcast's names, and a series with one value a year is taken as it is.
        season : str, list of int or pair of str, optional
            The period, as in :meth:`to_curves`. By default the curves' own part of the year. For
            daily curves, days outside it get NaN.
        lag : int
            Skip this many periods: years, or for daily curves days.
        dim : str
            The time dim.
        horizon : int or str, optional
            For windows, in place of `season` and `lag`: how long the outcome lasts, from the step
            after the window's last. A number of this series' steps, or text such as "7D".
        lead_marks : {"start", "middle", "end"}, optional
            Which moment of its period a hindcast's lead gives. It is needed only where neither
            bounds nor attributes say so. By default it is the start.

        Returns
        -------
        xarray.DataArray
            With the curves' ``year`` or ``date``, or the hindcast's dims, in place of `dim`.

        Examples
        --------
        The winter that follows the autumn of 2000 lies in 2001:

        >>> import xarray as xr
        >>> import xextremile
        >>> time = xr.date_range("2000-01-01", "2002-12-31")
        >>> series = xr.DataArray(time.year, {"time": time})
        >>> autumn = series.extremile.to_curves(season="OND")
        >>> series.extremile.to_response("max", after=autumn, season="JFM").values
        array([2001., 2002.,   nan])
        """
        one_of("statistic", statistic, responses.STATISTICS)
        after, lag = require_data_array(after, "after"), whole_number("lag", lag, 0)
        if lead_marks is not None:
            one_of("lead_marks", lead_marks, tuple(hindcasts.MARKS))
        Response(statistic, season, lag, lead_marks=lead_marks, horizon=horizon).check(after)
        series = self._array
        if found := Windows.find(after.coords.variables):
            return windows.over_horizon(series, statistic, found, horizon, dim)
        if not pairing.is_cut(after) and (hindcast := hindcasts.find(after)):
            return responses.for_hindcast(series, statistic, hindcast, season, lag, dim, lead_marks)
        paired = responses.following(after, season, lag)
        return responses.summarise(series, statistic, after, paired, dim=dim, days=season)

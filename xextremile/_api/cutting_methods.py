"""This module offers `to_curves` and `to_response` on the accessor."""

import xarray as xr

from .._align.input_arrays import require_data_array
from .._prepare import make_responses
from .._prepare.cutting_rules import Cutting, ResponseRule
from .._time import lead_periods
from .._time.seasons import SeasonArgument
from ..core.argument_checks import one_of, whole_number


class CuttingMethods:
    _array: xr.DataArray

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
        return Cutting(period, season, start_month, dim, window, every).cut(self._array)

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
        one_of("statistic", statistic, make_responses.STATISTICS)
        after = require_data_array(after, "after")
        lag = whole_number("lag", lag, 0)
        if lead_marks is not None:
            one_of("lead_marks", lead_marks, tuple(lead_periods.MARKS))
        rule = ResponseRule(statistic, season, lag, lead_marks=lead_marks, horizon=horizon)
        return rule.pair(self._array, after, dim)

"""This module offers `to_curves` and `to_response` on the accessor."""

from collections.abc import Sequence

import xarray as xr

from .._align.input_arrays import require_data_array
from .._prepare import curves_ahead, make_responses
from .._prepare.cutting_rules import Cutting, ResponseRule
from .._time import lead_periods, seasons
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
        after: xr.DataArray | None = None,
        horizon: int | str | None = None,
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
        after : DataArray, optional
            Windows. Cut a curve over the time that follows each of them, along the dim ``ahead``.
            This array is then a series, or an archive of forecasts with a dim of starts and one of
            leads. From an archive, each curve comes from the newest start that is not after the
            time of issue, which is the end of the window's last step.
        horizon : int or str, optional
            With `after`: how far ahead the curves reach, as a number of steps or text such as "7D".
            They start with the first step that has not begun at the time of issue.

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
        >>> recent = series.extremile.to_curves(window="60D", every="5D")
        >>> dict(series.extremile.to_curves(after=recent, horizon="7D").sizes)
        {'time': 153, 'ahead': 7}
        """
        one_of("period (for a season, pass season='DJF' or the like)", period, ("year", "day"))
        cutting = Cutting(period, season, start_month, dim, window, every)
        if after is None and horizon is None:
            return cutting.cut(self._array)
        if after is None or horizon is None or cutting != Cutting("year", time_dim=dim):
            raise ValueError(
                "Curves ahead need both after and horizon, and take their dates from the windows "
                "in after. Leave period, season, start_month, window and every out."
            )
        return curves_ahead.cut_ahead(self._array, require_data_array(after, "after"), horizon, dim)

    def to_response(
        self,
        statistic: str,
        after: xr.DataArray | None = None,
        *,
        season: SeasonArgument = None,
        lag: int = 0,
        dim: str = "time",
        horizon: int | str | Sequence[int | str] | None = None,
        lead_marks: str | None = None,
        start_month: int | None = None,
    ) -> xr.DataArray:
        """Reduce a time series to one value for each curve, over the period that follows it.

        Without `after`, it gives one value for each whole year or season, such as the maximum of
        each water year. A period across New Year is labelled with the year in which it starts.

        The value is NaN where the series does not reach from the period's start to its end. A sum
        is also NaN with any gap, and the others if over a tenth of the values are missing.
        Means, and sums of rates, weigh each value by the time that it covers.

        Parameters
        ----------
        statistic : {"max", "min", "mean", "sum"}
        after : DataArray, optional
            Curves as :meth:`to_curves` labels them. Each gets the first period that starts after
            it ends: for daily curves, the next day. Or a hindcast, with a dim of start dates. Each
            start gets the first `season` that begins on or after it. Without `season`, each lead
            gets the period that it is valid for. Dims of latitude and longitude take the
            hindcast's names, and a series with one value a year is taken as it is.
        season : str, list of int or pair of str, optional
            The period, as in :meth:`to_curves`. By default the curves' own part of the year. For
            daily curves, days outside it get NaN.
        lag : int
            Skip this many periods: years, for daily curves days, and for windows steps of this
            series. The value on day 7 is ``lag=6, horizon=1``.
        dim : str
            The time dim.
        horizon : int, str or list of them, optional
            For windows, in place of `season`: how long the outcome lasts, from this series' first
            step that has not begun when the window ends. A number of this series' steps, or text
            such as "7D". A list gives the dim ``horizon``.
        lead_marks : {"start", "middle", "end"}, optional
            Which moment of its period a hindcast's lead gives. It is needed only where neither
            bounds nor attributes say so. By default it is the start.
        start_month : int, optional
            Without `after`: the month in which each year starts, such as 10 for a water year.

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

        Only two water years are whole:

        >>> series.extremile.to_response("max", start_month=10).year.values
        array([2000, 2001])
        """
        one_of("statistic", statistic, make_responses.STATISTICS)
        if after is None:
            if lag or horizon is not None or lead_marks is not None:
                raise ValueError("lag, horizon and lead_marks count from curves. Give after too.")
            period = seasons.parse(season, start_month)
            return make_responses.summarise_whole_periods(self._array, statistic, period, dim)
        if start_month is not None:
            raise ValueError("With after, give the period as season, and leave start_month out.")
        after = require_data_array(after, "after")
        lag = whole_number("lag", lag, 0)
        if lead_marks is not None:
            one_of("lead_marks", lead_marks, tuple(lead_periods.MARKS))
        rule = ResponseRule(statistic, season, lag, lead_marks=lead_marks, horizon=horizon)
        return rule.pair(self._array, after, dim)

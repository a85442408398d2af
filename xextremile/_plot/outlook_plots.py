"""This module draws pictures of one forecast, and of two worlds."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import Input, select_dims
from .._align.result_coords import Labelled
from .._align.units import same_units
from .._fit.fitted_state import State
from .._queries.horizon_order import find_horizon_dim
from .._queries.request import Request
from .._time.sample_dates import PAIRING
from .._time.window_times import Windows, is_lag
from ..core.argument_checks import one_of, open_share
from ..core.arrays import Floats
from ..core.distributions.levels import TRUSTED_REACH
from . import drawing as draw
from . import fan_drawing as fan
from . import label_text, usual_range
from .fit_plots import FitPlots, pick

_LINE_POINTS = 40
_SHORTEST_PERIOD = 1.2


def _single(result: xr.DataArray, cells: Any, level_dim: str, *kept: str) -> xr.DataArray:
    """Return a result for one cell and one sample, along its own dim and any that are `kept`."""
    own = [level_dim, *kept]
    result = result.squeeze([dim for dim in select_dims(result, own) if result.sizes[dim] == 1])
    others = select_dims(result, own)
    if others:
        raise pick(
            tuple(dim for dim in others if dim in cells), select_dims(result, [level_dim, *cells])
        )
    return result.compute()


def _select_observed(
    request: Request, observed: xr.DataArray, windows: Windows | None
) -> xr.DataArray:
    """Select what came at the model's cell, and with `windows`, after that window."""
    known = request.state.dataset
    picked = {
        dim: known[dim].values
        for dim in observed.dims
        if dim in known.coords and dim not in request.state.layout.sample
    }
    if windows is not None and windows.time in observed.dims:
        picked[windows.time] = np.ravel(windows.ends.values)
    try:
        return observed.sel(picked)
    except KeyError as error:
        raise ValueError(f"observed lacks this forecast's labels on {list(picked)}.") from error


def _is_source_of_outcome(state: State, entry: Input) -> bool:
    """Tell by their names whether y is a statistic of this predictor's series, as "max of q" is."""
    series = state.attrs(entry.variable)["long_name"]
    return state.attrs("response")["long_name"].partition(" of ")[2] == series


class OutlookPlots(FitPlots):
    def forecast(
        self,
        new: Labelled,
        *,
        observed: xr.DataArray | None = None,
        curve: str | None = None,
        history: int | None = None,
        ax: Any = None,
        **style: Any,
    ) -> list[Any]:
        """Draw the recent series, the range that is expected, and the usual one for the season.

        One horizon is drawn as a box over its period. Several make a fan, which shows the range of
        each at the date on which it ends. The usual range is that of the training outcomes within
        about 15 days of the same date, in any year.

        Parameters
        ----------
        new
            One window for one cell, as in :meth:`ExtremileModel.predict`.
        observed : DataArray, optional
            What came: outcomes from ``to_response``, which are
            drawn as dots, or the series itself, which is drawn on to the end of the forecast.
        curve : str, optional
            Which series to show, if the model has several. By default it is the series that the
            outcome was made from, or else the first.
        history : int, optional
            How many of the window's last steps to draw. By default, the picture goes back about
            four times as far as the forecast goes ahead.
        ax : matplotlib axes, optional

        Examples
        --------
        >>> import xarray as xr
        >>> import xextremile as xe
        >>> values = xe.datasets.el_nino().sst.values.ravel()
        >>> sst = xr.DataArray(values, {"time": xr.date_range("1950", periods=732, freq="MS")})
        >>> recent = sst.extremile.to_curves(window=12)
        >>> peak = sst.extremile.to_response("max", after=recent, horizon=3)
        >>> artists = recent[:-1].extremile.fit(peak, method="auto").plot.forecast(recent[-1])
        """
        draw.pyplot()
        state = self._state
        request = Request(self._state, new)
        windows = Windows.find(request.dates.labels)
        outcomes = request.dates.outcomes()
        if windows is None or outcomes is None or not state.abilities.has_distribution:
            raise ValueError(
                "This picture needs a model of windows, from to_curves(window=), "
                "to_response(horizon=) and fit. For others, use plot.extremiles."
            )
        cells = state.layout.cell
        horizon_dim = find_horizon_dim(state)
        fanned = [] if horizon_dim is None else [horizon_dim]

        def by_horizon(quantiles: xr.DataArray) -> Floats:
            single = _single(quantiles, cells, "quantile", *fanned)
            return single.transpose("quantile", ...).values.reshape(len(fan.RANGES), -1)

        expected = by_horizon(self._model.quantile(new, fan.RANGES))
        usual = partial(usual_range.query, q=fan.RANGES)
        normal = by_horizon(self._model._ask(new, usual))
        past = [own for own in state.layout.inputs if own.grid and not own.ahead]
        sources = [own for own in past if _is_source_of_outcome(state, own)]
        entry = (sources or past)[0] if curve is None else self._curve(curve)
        lag = next((dim for dim in entry.grid if is_lag(dim, state.dataset.variables[dim])), None)
        if lag is None:
            raise ValueError(f"curve must name windows, such as {past[0].name!r}; got {curve!r}.")
        series = _single(request.new[state.layout.inputs.index(entry)], cells, lag)

        y_attrs = state.attrs("response")
        of_series = state.attrs(entry.variable)
        ax = draw.axes(ax)
        # A total, or another quantity, cannot share the series' axis.
        is_total = y_attrs["long_name"].startswith("sum of")
        is_other = bool(sources) and entry not in sources
        has_same_units = same_units(y_attrs.get("units"), of_series.get("units"))
        is_alike = has_same_units and not is_total and not is_other
        of_past = ax if is_alike else ax.twinx()
        name = f"observed {of_series['long_name']}" if is_other else "observed"
        look = {"color": "0.15", "label": name} | draw.canonical(style)
        times = fan.find_window_times(windows, series[lag].variable)
        shown = fan.choose_recent_steps(times, outcomes, history)
        artists = draw.line(of_past, times[shown], series.values[shown], **look)
        artists += fan.draw_ranges(ax, outcomes, expected, normal)
        if observed is not None and PAIRING in observed.attrs:
            came = _select_observed(request, observed, windows)
            came = _single(came.expand_dims("outcome"), cells, "outcome", *fanned)
            artists += fan.draw_outcomes(ax, outcomes, came.values.ravel())
        elif observed is not None:
            came = _select_observed(request, observed, None)
            artists += fan.draw_later_series(of_past, came, windows, outcomes)
        fan.mark_time_of_issue(ax, times.max())
        fan.label_dates(ax, outcomes.calendar)
        ax.set_ylabel(label_text.label(y_attrs))
        of_past.set_ylabel(label_text.label(of_series))
        whole = outcomes.merge_along(outcomes.dims)
        title = f"{label_text.name(y_attrs)},\n{whole.text(0)}"
        title += "\nno forecast" if np.isnan(expected).all() else ""
        ax.set_title(label_text.plain(title), loc="right", fontsize="small")
        draw.legend(ax)
        return artists

    def comparison(
        self,
        new: Labelled,
        baseline: Labelled,
        *,
        at: float | None = None,
        side: str = "upper",
        interval: float | None = 0.9,
        ax: Any = None,
        **style: Any,
    ) -> list[Any]:
        """Draw the return levels of two worlds, with an event marked where it meets each.

        Parameters
        ----------
        new, baseline, side
            As in :meth:`ExtremileModel.compare`, for one cell and one sample.
        at : float, optional
            The event.
        interval : float or None
            The level of each world's confidence band.
        ax : matplotlib axes, optional

        Examples
        --------
        >>> import xarray as xr
        >>> import xextremile as xe
        >>> height = xe.datasets.berkeley_growth().height
        >>> children = xr.Dataset({"is_boy": height.sex == "male"})
        >>> adult = height.sel(age=18, drop=True)
        >>> model = children.extremile.fit(adult, method="auto", effects={"is_boy": "shift"})
        >>> boy, girl = xr.Dataset({"is_boy": 1}), xr.Dataset({"is_boy": 0})
        >>> artists = model.plot.comparison(boy, girl, at=178)
        """
        draw.pyplot()
        model = self._model
        state = self._state
        ax = draw.axes(ax)
        if not state.abilities.has_tail:
            raise ValueError("This model cannot compare. Fit with method='auto' and effects=.")
        is_upper = one_of("side", side, ("upper", "lower")) == "upper"
        periods = np.geomspace(
            _SHORTEST_PERIOD, TRUSTED_REACH * state.fewest_samples(), _LINE_POINTS
        )
        q = 1 - 1 / periods if is_upper else 1 / periods
        artists = []
        one = partial(_single, cells=state.layout.cell, level_dim="quantile")
        for name, world, colour in (
            ("new", new, draw.COLOURS[1]),
            ("baseline", baseline, draw.COLOURS[0]),
        ):
            levels = one(model.quantile(world, q)).values
            artists += ax.plot(
                periods, levels, **{"color": colour, "label": name} | draw.canonical(style)
            )
            if interval is not None:
                ends = model.interval(world, open_share("interval", interval), q=q)
                artists.append(
                    draw.band(ax, periods, one(ends["lower"]), one(ends["upper"]), colour)
                )
            if at is not None and levels.min() <= float(at) <= levels.max():
                order = np.argsort(levels)
                crossing = np.exp(np.interp(float(at), levels[order], np.log(periods[order])))
                artists += ax.plot(crossing, float(at), "o", color=colour)
        if at is not None:
            artists.append(ax.axhline(float(at), color="0.2", linestyle=":", label="the event"))
        unit = "years" if state.has_one_sample_a_year else "samples"
        ax.set(
            xscale="log",
            xlabel=f"return period [{unit}]",
            ylabel=label_text.label(state.attrs("response")),
        )
        draw.legend(ax)
        return artists

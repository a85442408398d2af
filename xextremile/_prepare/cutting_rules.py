"""These two records say how a series becomes curves, and how another becomes their response."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._align.coordinate_labels import find_dim_index, span
from .._findings import Finding, warn
from .._read.time_coordinate import find_time_dim
from .._time import hindcasts, period_pairing
from .._time.calendar_numbers import day_text
from .._time.horizons import HORIZON
from .._time.sample_dates import START, SampleDates, rule_from_attributes
from .._time.seasons import SeasonArgument
from .._time.window_times import Windows
from . import cut_windows, horizon_outcomes, make_responses
from .cut_curves import to_curves


class Cutting(NamedTuple):
    """A cutting holds the arguments of `to_curves`. With none, the input already holds curves."""

    period: str | None = None
    season: SeasonArgument = None
    start_month: int | None = None
    time_dim: str | None = None
    window: int | str | None = None
    every: int | str | None = None

    @property
    def wanted(self) -> bool:
        """Tell whether any cutting is asked for."""
        return self._replace(time_dim=None) != Cutting()

    def sample_dim(self, curves: xr.DataArray) -> str:
        """Name the dim that lists the curves that this cutting makes."""
        if self.window is not None:
            return str(self.find_time_dim(curves))
        return "date" if self.period == "day" else "year"

    def find_time_dim(self, series: xr.DataArray) -> str | None:
        """Find the time dim of a series, if it has one."""
        return find_time_dim(series, self.time_dim or "time")

    def cut(
        self,
        series: xr.DataArray,
        only_last: bool = False,
        noted: Mapping[Any, Any] | None = None,
        issuing: Windows | None = None,
    ) -> xr.DataArray:
        """Cut a series into curves or windows. The last three arguments are `to_windows`'."""
        if not self.wanted:
            return series
        dim = self.time_dim or "time"
        period = self.period or "year"
        if self.window is None and self.every is None:
            return to_curves(series, dim, period, self.season, self.start_month)
        if self.window is None:
            raise ValueError("every is the step between windows. Give window too, such as '60D'.")
        if period != "year" or self.start_month is not None:
            raise ValueError("A window may end at any time. Leave period and start_month out.")
        season = None if only_last else self.season
        return cut_windows.to_windows(
            series, dim, self.window, self.every, season, only_last, noted, issuing
        )

    def cut_together(
        self,
        series: Mapping[str, xr.DataArray],
        only_last: bool = False,
        noted: Sequence[Mapping[Any, Any]] = (),
    ) -> dict[str, xr.DataArray]:
        """Cut several series. The first one's windows set the times of issue for the others.

        `noted` has the attributes of a model's lags for each series, which say how it counts steps.
        """
        curves: dict[str, xr.DataArray] = {}
        issuing = None
        for number, (name, array) in enumerate(series.items()):
            curves[name] = self.cut(array, only_last, noted[number] if noted else None, issuing)
            issuing = issuing or Windows.from_curves(curves[name])
        return curves


class ResponseRule(NamedTuple):
    """This rule says how a series becomes one number for each curve."""

    statistic: str | None = None
    season: SeasonArgument = None
    lag: int | None = None  # As in `to_response`. None pairs within the curve's own year or day.
    most_missing: float = make_responses.MOST_MISSING
    lead_marks: str | None = None
    horizon: Any = None  # A length, or a list of them.

    def check(self, curves: xr.DataArray) -> None:
        """Refuse what does not apply to these curves."""
        is_windows = Windows.find(curves.coords.variables) is not None
        if is_windows and self.season is not None:
            raise ValueError(
                "The outcome of a window follows it. Give horizon, and leave season out. To keep "
                "some windows only, give season when you cut them."
            )
        if self.horizon is not None and not is_windows:
            raise ValueError(
                "horizon applies to windows only. Cut them with window=, or give season."
            )
        is_hindcast = not (is_windows or period_pairing.is_cut(curves))
        if self.lead_marks is not None and not is_hindcast:
            raise ValueError("lead_marks applies to the leads of a hindcast only. Leave it out.")

    def pair(
        self, series: xr.DataArray, curves: xr.DataArray, dim: str, must_overlap: bool = False
    ) -> xr.DataArray:
        """Reduce a series to one outcome for each curve. `to_response` and the command both do so.

        With `must_overlap`, it refuses a series that misses every yearly or daily curve's period.
        """
        self.check(curves)
        found = Windows.from_curves(curves)
        if found:
            if not self.statistic:
                raise ValueError("--horizon needs --response-statistic, such as max.")
            return horizon_outcomes.reduce_horizons(
                series, self.statistic, found, self.horizon, self.lag or 0, dim, self.most_missing
            )
        hindcast = None if period_pairing.is_cut(curves) else hindcasts.find(curves)
        if hindcast:
            return make_responses.summarise_for_hindcast(
                series,
                self.statistic,
                hindcast,
                self.season,
                self.lag or 0,
                dim,
                self.lead_marks,
                self.most_missing,
            )
        return self._pair_with_periods(series, curves, dim, must_overlap)

    def _pair_with_periods(
        self, series: xr.DataArray, curves: xr.DataArray, dim: str, must_overlap: bool
    ) -> xr.DataArray:
        """Make the outcomes of yearly or daily curves."""
        covered = period_pairing.find_curve_season(curves)
        if not self.statistic:
            self._refuse_idle_season()
            y = make_responses.relabel(series, covered, dim, self.lag)
            if self.lag is None and _is_stamped_too_early(y, curves):
                _warn_of_overlap(describe_pair(curves, y))
            return y
        if self.lag is None:
            rule = period_pairing.pair_within_year(covered, self.season)
        else:
            rule = make_responses.find_following_period(curves, self.season, self.lag)
        y = make_responses.summarise(
            series,
            self.statistic,
            curves,
            rule,
            dim=dim,
            days=self.season,
            most_missing=self.most_missing,
            must_overlap=must_overlap,
        )
        if not period_pairing.is_forecast(covered, rule):
            _warn_of_overlap(describe_pair(curves, y))
        return y

    def _refuse_idle_season(self) -> None:
        """Refuse a season over which no statistic is taken."""
        if self.season is not None and not self.statistic:
            raise ValueError("--response-season needs --response-statistic, such as max.")

    def _needs_pairing(self, time: str, curves: xr.DataArray, cutting: Cutting) -> bool:
        """Tell whether a variable along `time` is a series, and not y itself."""
        if cutting.wanted or self.horizon is not None:
            return True
        is_asked = bool(self.statistic) or self.lag is not None or self.season is not None
        hindcast = None if period_pairing.is_cut(curves) else hindcasts.find(curves)
        if time in curves.dims:
            return is_asked and hindcast is not None and hindcast.lead is not None
        return is_asked or hindcast is not None

    def prepare(
        self, variable: xr.DataArray, curves: xr.DataArray, cutting: Cutting
    ) -> xr.DataArray:
        """Make y from a file's variable, which is either a series to pair or y already."""
        time = cutting.find_time_dim(variable)
        if time is not None and self._needs_pairing(time, curves, cutting):
            return self.pair(variable, curves, time, must_overlap=True)
        self.check(curves)
        self._refuse_idle_season()
        if self.statistic or self.lag is not None:
            flag = "--response-statistic" if self.statistic else "--response-after"
            raise ValueError(
                f"{flag} needs --period, and a response with the dim "
                f"{cutting.time_dim or 'time'!r}."
            )
        return variable


def _warn_of_overlap(pair: str) -> None:
    """Warn that a response does not come after its curve."""
    warn(
        Finding(
            f"The response does not come after its curve: {pair}. For the first such period after "
            "the curve, add --response-after.",
            code="response_not_after_curve",
            data={"pair": pair},
        )
    )


def _find_sample_dates(curves: xr.DataArray, y: xr.DataArray) -> SampleDates:
    """Work out the dates of the curves and of their outcomes."""
    grid = [dim for dim in curves.dims if dim not in y.dims]
    rule = rule_from_attributes(y.attrs) or (
        period_pairing.Pairing(None, 0) if "response_date" in y.coords else None
    )
    labels = dict(curves.coords.variables)
    if HORIZON in y.coords:
        labels[HORIZON] = y[HORIZON].variable
    return SampleDates(labels, grid, rule)


def _pick_example_curve(curves: xr.DataArray, y: xr.DataArray, dim: str) -> xr.DataArray:
    """Pick the last curve but one that has a response. The very last is often incomplete."""
    shared = np.flatnonzero(curves.get_index(dim).isin(y.get_index(dim)))
    return curves.isel({dim: shared[-2:][:1] if shared.size else [0]})


def _is_stamped_too_early(y: xr.DataArray, curves: xr.DataArray) -> bool:
    """Tell whether a ready-made response is dated before the end of its curve."""
    dim = y["response_date"].dims[0]
    curve = _pick_example_curve(curves, y, str(dim))
    stamps = y["response_date"].reindex({dim: curve[dim]}, fill_value="9999")
    covered = _find_sample_dates(curve, y).curves()
    if covered is None:
        return False
    return bool(stamps.item() <= day_text(np.ravel(covered.last_day)[0], covered.calendar))


def describe_pair(curves: xr.DataArray, y: xr.DataArray, sample_dim: str | None = None) -> str:
    """Describe one curve and its response, with their dates where they have any."""
    if START in y.attrs:
        return y.attrs["comment"]
    dim = sample_dim or ("date" if "date" in curves.dims else "year")
    curve = _pick_example_curve(curves, y, dim)
    label = f"{dim} {curve.get_index(dim)[0]}"
    what = y.attrs.get("long_name", y.name)
    dates = _find_sample_dates(curve, y)
    outcomes = dates.outcomes()
    if "response_date" in y.coords:
        response = f"{what} dated {y['response_date'].reindex({dim: curve[dim]}).item()}"
    elif outcomes:
        n_horizons = y.sizes.get(HORIZON, 1) if HORIZON in outcomes.dims else 1
        response = f"the {what} over {outcomes.merge_along([HORIZON]).text(0)}"
        if n_horizons > 1:
            response += f", at the longest of {n_horizons} horizons"
    else:
        response = f"{what} of {label}"
    covered = dates.curves()  # Curves that were not cut from a series have labels, but no dates.
    return f"the curve of {covered.text(0) if covered else label} goes with {response}"


def select_years(curves: xr.DataArray, period: Sequence[int], dims: Sequence[str]) -> xr.DataArray:
    """Select the curves of these years, along the first of `dims` that has years or dates."""
    first, last = period
    for dim in dims:
        index: Any = find_dim_index(curves, dim) if dim in curves.dims else None
        if hasattr(index, "year") or (index is not None and ("year" in dim or dim == "init")):
            years = np.asarray(getattr(index, "year", index))
            chosen = np.flatnonzero((years >= first) & (years <= last))
            if not chosen.size:
                raise ValueError(
                    f"No curve lies in the years {first} to {last}: {dim!r} has {span(index)}."
                )
            return curves.isel({dim: chosen})
    raise ValueError(f"--years needs a sample dim of years or dates, and {list(dims)} has none.")

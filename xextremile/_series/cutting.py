"""A recipe that turns series into curves and responses. A model remembers it, for `predict`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._findings import Finding, warn
from .._labelled.labels import index_of, span
from .._labelled.state import PAIRING, START
from . import hindcasts, pairing, periods, responses
from .seasons import SeasonArgument
from .times import find_time_dim


class Cutting(NamedTuple):
    """The arguments of `to_curves`. With none of them, the input already holds curves."""

    period: str | None = None
    season: SeasonArgument = None
    start_month: int | None = None
    time_dim: str | None = None

    @property
    def wanted(self) -> bool:
        return (self.period, self.season, self.start_month) != (None, None, None)

    @property
    def sample_dim(self) -> str:
        return "date" if self.period == "day" else "year"

    def time_of(self, series: xr.DataArray) -> str | None:
        return find_time_dim(series, self.time_dim or "time")

    def curves(self, series: xr.DataArray) -> xr.DataArray:
        if not self.wanted:
            return series
        dim, period = self.time_dim or "time", self.period or "year"
        return periods.to_curves(series, dim, period, self.season, self.start_month)


class Response(NamedTuple):
    """How a series becomes one number for each curve."""

    statistic: str | None = None
    season: SeasonArgument = None
    lag: int | None = None  # As in `to_response`. None pairs within the curve's own year or day.
    most_missing: float = responses.MOST_MISSING

    def of(self, series: xr.DataArray, curves: xr.DataArray, cutting: Cutting) -> xr.DataArray:
        time = cutting.time_of(series)
        is_asked = bool(self.statistic) or self.lag is not None or self.season is not None
        hindcast = None if cutting.wanted or pairing.is_cut(curves) else hindcasts.find(curves)
        if hindcast and time and (time not in curves.dims or (is_asked and hindcast.lead)):
            return responses.for_hindcast(
                series,
                self.statistic,
                hindcast,
                self.season,
                self.lag or 0,
                time,
                self.most_missing,
            )
        if self.season is not None and not self.statistic:
            raise ValueError("--response-season needs --response-statistic, such as max.")
        if time is None or (not cutting.wanted and time in curves.dims):
            if self.statistic or self.lag is not None:
                flag = "--response-statistic" if self.statistic else "--response-after"
                raise ValueError(
                    f"{flag} needs --period, and a response with the dim "
                    f"{cutting.time_dim or 'time'!r}."
                )
            return series
        if not (cutting.wanted or self.statistic or self.lag is not None):
            return series
        covered = pairing.span_of(curves)
        if not self.statistic:
            y = responses.relabel(series, covered, time, self.lag)
            if self.lag is None and _stamped_too_early(y, curves):
                _warn_of_overlap(describe_pair(curves, y))
            return y
        if self.lag is None:
            paired = pairing.same_year(covered, self.season)
        else:
            paired = pairing.following(covered, self.season, self.lag)
        y = responses.summarise(
            series,
            self.statistic,
            curves,
            paired,
            dim=time,
            days=self.season,
            most_missing=self.most_missing,
            trim=True,
        )
        if not pairing.is_forecast(covered, paired):
            _warn_of_overlap(describe_pair(curves, y))
        return y


def _warn_of_overlap(pair: str) -> None:
    warn(
        Finding(
            f"The response does not come after its curve: {pair}. For the first such period after "
            "the curve, add --response-after."
        )
    )


def curve_periods(curves: xr.DataArray) -> pairing.Periods:
    own = pairing.Pairing(pairing.span_of(curves), 0)
    return own.periods(curves, pairing.calendar_of(curves))


def response_periods(curves: xr.DataArray, attrs: dict[str, Any]) -> pairing.Periods | None:
    """The period that each curve's response covers, if the response's `attrs` tell."""
    if PAIRING not in attrs:
        return None
    paired = pairing.Pairing.from_json(attrs[PAIRING])
    if ("date" if paired.season is None else "year") not in curves.xindexes:
        return None
    return paired.periods(curves, pairing.calendar_of(curves))


def _last_shared(curves: xr.DataArray, y: xr.DataArray, dim: str) -> xr.DataArray:
    """The last curve but one that has a response. The very last is often incomplete."""
    shared = np.flatnonzero(curves.get_index(dim).isin(y.get_index(dim)))
    return curves.isel({dim: shared[-2:][:1] if shared.size else [0]})


def _stamped_too_early(y: xr.DataArray, curves: xr.DataArray) -> bool:
    dim = y["response_date"].dims[0]
    curve = _last_shared(curves, y, str(dim))
    stamps = y["response_date"].reindex({dim: curve[dim]}, fill_value="9999")
    return bool(stamps.item() <= curve_periods(curve).text(0)[-10:])


def describe_pair(curves: xr.DataArray, y: xr.DataArray, sample_dim: str | None = None) -> str:
    """One curve and its response, with their dates where they have any."""
    if START in y.attrs:
        return y.attrs["comment"]
    dim = sample_dim or ("date" if "date" in curves.dims else "year")
    curve = _last_shared(curves, y, dim)
    label = f"{dim} {curve.get_index(dim)[0]}"
    what = y.attrs.get("long_name", y.name)
    if (covered := response_periods(curve, y.attrs)) is not None:
        response = f"the {what} over {covered.text(0)}"
    elif "response_date" in y.coords:
        response = f"{what} dated {y['response_date'].reindex({dim: curve[dim]}).item()}"
    else:
        response = f"{what} of {label}"
    try:
        return f"the curve of {curve_periods(curve).text(0)} goes with {response}"
    except ValueError:  # Curves that were not cut from a series have labels, but no dates.
        return f"the curve of {label} goes with {response}"


def within_years(curves: xr.DataArray, period: Sequence[int], dims: Sequence[str]) -> xr.DataArray:
    """The curves of these years, along the first of `dims` that has years or dates."""
    first, last = period
    for dim in dims:
        index: Any = index_of(curves, dim) if dim in curves.dims else None
        if hasattr(index, "year") or (index is not None and ("year" in dim or dim == "init")):
            years = np.asarray(getattr(index, "year", index))
            chosen = np.flatnonzero((years >= first) & (years <= last))
            if not chosen.size:
                raise ValueError(
                    f"No curve lies in the years {first} to {last}: {dim!r} has {span(index)}."
                )
            return curves.isel({dim: chosen})
    raise ValueError(f"--years needs a sample dim of years or dates, and {list(dims)} has none.")

"""This module reduces a time series to one number for each curve."""

from typing import Any

import numpy as np
import xarray as xr

from .._align.axis_comparison import named_like
from .._align.coordinate_labels import span
from .._align.dim_roles import select_dims
from .._align.input_arrays import numeric
from .._align.result_coords import description, merge_coords
from .._findings import Finding, warn
from .._read.source_files import copy_origins
from .._read.time_coordinate import drop_strays, time_axis
from .._time import lead_periods, period_pairing, seasons, value_periods
from .._time.calendar_numbers import (
    DAY,
    are_alike,
    day_numbers,
    month_numbers,
    month_starts,
    to_dates,
)
from .._time.forecast_starts import AfterStart, split_start_dates
from .._time.hindcasts import Hindcast
from .._time.period_pairing import Pairing
from .._time.periods import Periods
from .._time.sample_dates import START, SampleDates, rule_to_attributes
from .._time.seasons import SeasonArgument
from .._time.time_axis import TimeAxis, bounds_names
from ..core.arrays import Flags
from . import yearly_values
from .cut_curves import require_whole_months
from .period_statistics import find_cells_that_stop, is_spanned, reduce_periods

STATISTICS = ("max", "min", "mean", "sum")
# The share of a period that a maximum, minimum or mean may lack. Station records seldom have every
# day. With a tenth gone, nine periods in ten still have their true extreme.
MOST_MISSING = 0.1
_PERIOD = "xextremile_period"


def check_fine_enough(axis: TimeAxis, season: seasons.Season | None, periods: Periods) -> None:
    """Refuse a series whose step is longer than the periods that are wanted."""
    if axis.is_monthly and season is not None:
        require_whole_months(season)
    length = np.max(periods.end - periods.start) / DAY
    step = (
        value_periods.find_coverage(axis).step
        if axis.bounds is not None or axis.several_a_day
        else axis.step
    )
    if step > 1.1 * length:  # The slack allows for months of unequal length.
        raise ValueError(
            f"The series has a value every {step:.3g} days, so it says nothing of a period of "
            f"{length:.3g}. Use finer data, or a longer season. Ready-made values for that period "
            "need CF bounds, which open_series reads."
        )


def check_calendars(periods: Periods, axis: TimeAxis) -> None:
    """Refuse a series whose calendar differs from the curves'."""
    if not are_alike(periods.calendar, axis.calendar):
        raise ValueError(
            f"The curves are in the {periods.calendar} calendar and the other series in "
            f"{axis.calendar}. Give them the same with convert_calendar."
        )


def _days_in_season(season: SeasonArgument, periods: Periods) -> Flags:
    """Tell which periods start in the season."""
    months = month_numbers(periods.first_day, periods.calendar)
    days = periods.first_day - month_starts(months, periods.calendar) + 1
    return seasons.is_in_season(season, months % 12 + 1, days)


def find_following_period(curves: xr.DataArray, season: SeasonArgument, lag: int) -> Pairing:
    """Find the first such period after each curve. It warns if an overlap puts that off a year."""
    covered = period_pairing.find_curve_season(curves)
    first = period_pairing.pair_with_next_period(covered, season, 0)
    if season is not None and not lag and period_pairing.is_put_off(covered, first):
        dates = SampleDates(curves.coords.variables, curves.dims, first)
        inputs = dates.curves()
        outcomes = dates.outcomes()
        assert inputs is not None
        assert outcomes is not None
        warn(
            Finding(
                f"The season overlaps the end of the curve, so the outcome is a year later: the "
                f"curve of {inputs.text(0)} goes with {outcomes.text(0)}. For the same year, end "
                "the curve before the season starts.",
                code="outcome_a_year_later",
            )
        )
    return first._replace(offset=first.offset + lag)


def summarise(
    series: xr.DataArray,
    statistic: str,
    curves: xr.DataArray,
    paired: Pairing,
    *,
    dim: str = "time",
    days: SeasonArgument = None,
    most_missing: float = MOST_MISSING,
    must_overlap: bool = False,
) -> xr.DataArray:
    """Take the statistic of each curve's period. For daily curves, only `days` get a value.

    With `must_overlap`, it refuses a series that touches none of the periods.
    """
    values, axis = drop_strays(numeric(series, "The series"), dim)
    sample = "date" if paired.season is None else "year"
    paired = paired._replace(calendar=axis.calendar)
    periods = paired.periods(curves.coords.variables)
    if periods is None:
        raise ValueError(f"The curves' dim {sample!r} has no dates. Cut them with to_curves.")
    check_calendars(periods, axis)
    if axis.is_yearly and axis.bounds is not None:
        result, is_touched = yearly_values.take_period_values(values, axis, periods, sample)
        attrs = description(values, "y")
    else:
        check_fine_enough(axis, paired.season, periods)
        is_wanted = _days_in_season(days, periods) if paired.season is None else True
        result, attrs, is_touched = reduce_periods(
            values, axis, periods, statistic, sample, most_missing, is_wanted
        )
    coords = merge_coords([(values, select_dims(values, [axis.dim]))], [sample])
    response = xr.DataArray(
        result, coords, name=values.name, attrs=attrs | rule_to_attributes(paired)
    )
    response = response.assign_coords({sample: curves[sample].variable})
    if must_overlap and not is_touched.any():
        raise ValueError(
            f"The response has no times in the periods wanted, such as {periods.text(0)}: it "
            f"has {span(axis.index)}. Check the season and the files."
        )
    return copy_origins(response, series)


def summarise_whole_periods(
    series: xr.DataArray, statistic: str, season: seasons.Season, dim: str
) -> xr.DataArray:
    """Take the statistic of each year's season, from the first whole one to the last."""
    values, axis = drop_strays(numeric(series, "The series"), dim)
    years = np.arange(axis.year.min() - 1, axis.year.max() + 1)
    periods = Periods.from_days(*season.edges(years, axis.calendar), axis.calendar)
    check_fine_enough(axis, season, periods)
    whole = years[is_spanned(axis, periods)]
    if not whole.size:
        raise ValueError(
            f"The series has {span(axis.index)}, which holds no whole period, such as "
            f"{periods.text(1)}. Choose a shorter season, or use a longer series."
        )
    name = "year in which the period starts" if season.crosses_new_year else "year"
    labels = xr.Variable("year", np.arange(whole[0], whole[-1] + 1), {"long_name": name})
    frame = xr.DataArray(labels.values, {"year": labels}, "year")
    response = summarise(values, statistic, frame, Pairing(season, 0), dim=dim)
    periods = Periods.from_days(*season.edges(labels.values, axis.calendar), axis.calendar)
    stops = find_cells_that_stop(values, axis, periods, "year")
    response = response.copy(data=response.variable.where(~stops).data)
    return copy_origins(response, series)


def _find_hindcast_rule(
    hindcast: Hindcast, season: SeasonArgument, lag: int, marks: str | None, axis: TimeAxis
) -> AfterStart:
    """Find the rule that pairs a hindcast with a series. It warns if the leads are ambiguous."""
    if season is None and (lag or (hindcast.lead is None and not axis.is_yearly)):
        raise ValueError(
            "Say which period follows each start date, with season= (--response-season)."
        )
    period = None if season is None else seasons.parse(season)
    rule = AfterStart(hindcast.start, None, period, lag, axis.calendar)
    labels = hindcast.array.coords.variables
    ambiguity = None
    try:
        if hindcast.lead is not None:
            covered, ambiguity = lead_periods.read(hindcast, marks)
            rule = rule._replace(leads=covered)
    except ValueError:
        if season is None:  # With a season, the leads are only the curve's grid.
            raise
    if season is not None:
        warn(None if lag else _find_unreached_seasons(rule, labels))
        return rule
    periods = rule.lead_periods(labels)
    if periods is not None:
        start = _start_text(hindcast, 0)
        chosen = (
            f"The first lead on {hindcast.lead!r} of the start {start} was taken as "
            f"{periods.text(0)}."
        )
        warn(
            Finding(f"{chosen} {ambiguity}", code="ambiguous_leads", data={"dim": hindcast.lead})
            if ambiguity
            else None,
            lead_periods.find_running_totals(hindcast),
        )
    return rule


def _start_text(hindcast: Hindcast, number: int) -> str:
    """Write one start date as text."""
    return str(hindcast.array.get_index(hindcast.start)[number]).removesuffix(" 00:00:00")


def _find_unreached_seasons(rule: AfterStart, labels: Any) -> Finding | None:
    """Find starts whose season begins after all their leads, or had begun and so is next year's."""
    wanted = rule.periods(labels)
    covered = rule.lead_periods(labels)
    assert wanted is not None
    assert rule.season is not None
    year, month, day = split_start_dates(labels[rule.start])
    if covered is None:
        is_beyond = rule.season.holds(month, day) & (
            wanted.first_day > day_numbers(year, month, day, rule.calendar)
        )
    else:
        is_beyond = wanted.start >= covered.merge_along(covered.dims[1:]).end
    if not is_beyond.any():
        return None
    i = int(is_beyond.argmax())
    return Finding(
        f"For {is_beyond.sum()} starts, the first such season after the start lies beyond every "
        f"lead: the start {year[i]}-{month[i]:02}-{day[i]:02} goes with {wanted.text(i)}. Leave "
        "those starts out, or choose a season that their leads reach.",
        code="season_beyond_leads",
        data={"count": int(is_beyond.sum())},
    )


def summarise_for_hindcast(
    series: xr.DataArray,
    statistic: str | None,
    hindcast: Hindcast,
    season: SeasonArgument,
    lag: int,
    dim: str,
    marks: str | None,
    most_missing: float = MOST_MISSING,
) -> xr.DataArray:
    """Make one value for each start date, or without a season, for each start date and lead."""
    dim = "year" if dim == "time" and dim not in series.dims and "year" in series.dims else dim
    values = named_like(
        yearly_values.date_plain_years(numeric(series, "The series"), dim), hindcast.array
    )
    values, axis = drop_strays(values, dim)
    rule = _find_hindcast_rule(hindcast, season, lag, marks, axis)
    shaped = rule.periods(hindcast.array.coords.variables)
    assert shaped is not None
    periods = shaped.flat()
    dims = list(shaped.dims)
    if axis.is_yearly:
        found, is_touched = yearly_values.take_period_values(values, axis, periods, _PERIOD)
        attrs = description(values, "y")
    elif statistic is None:
        raise ValueError(
            "The response has several values a year. Add --response-statistic max, min, mean or "
            "sum."
        )
    else:
        check_fine_enough(axis, rule.season, periods)
        found, attrs, is_touched = reduce_periods(
            values, axis, periods, statistic, _PERIOD, most_missing
        )
    if not is_touched.any():
        raise ValueError(
            f"The series has no times in the periods wanted, such as {periods.text(0)}: it has "
            f"{span(axis.index)}. Check the season, or leave it out to go by the leads."
        )
    found = found.transpose(_PERIOD, ...)
    data = found.data.reshape((*shaped.start.shape, *found.shape[1:]))
    coords = merge_coords([(values, select_dims(values, [axis.dim]))], dims)
    first = int(is_touched.argmax())
    start = _start_text(hindcast, first * len(shaped.start) // len(is_touched))
    example = f"the start {start} goes with {attrs['long_name']} over {periods.text(first)}"
    attrs |= {START: hindcast.start, "comment": example} | rule_to_attributes(rule)
    response = xr.DataArray(
        xr.Variable((*dims, *found.dims[1:]), data), coords, name=values.name, attrs=attrs
    )
    labelled = list(dims)
    if season is None and hindcast.lead:
        labelled.append(hindcast.lead)
    return copy_origins(
        response.assign_coords({d: hindcast.array[d].variable for d in labelled}), series
    )


def relabel(
    series: xr.DataArray, covered: seasons.Season | None, dim: str, lag: int | None
) -> xr.DataArray:
    """Give a series that has one value a year, or a day, the labels of its curves.

    Each value goes with the curve of its own year or day, or with a `lag`, with an earlier one.
    Its date is kept as the coordinate `response_date`.
    """
    stamps = time_axis(series, dim)
    axis = stamps
    if covered is not None and axis.bounds is not None:
        # What must come after a curve is the start of the period, and not its middle.
        starts = axis.stamp + np.round(DAY * axis.bounds[0]).astype(int)
        axis = TimeAxis.from_coordinate(xr.Variable("time", to_dates(starts, axis.calendar)))
        series = series.drop_vars(bounds_names(stamps.dim))
    if covered is None:
        sample = "date"
        days = 0 if lag is None else 1 + lag
        labels = np.asarray(axis.index.floor("D").shift(-days, "D"))
    elif lag is not None:
        ends = 100 * covered.last.month + covered.last.day
        years = (ends - 100 * axis.month - axis.day) // 1200 + 1
        sample = "year"
        labels = axis.year - years - lag
    elif covered.crosses_new_year:
        sample = "year"
        labels = covered.unwrap(stamps.year, stamps.month, stamps.day)[0]
    else:
        sample = "year"
        labels = stamps.year
    if len(np.unique(labels)) < len(labels):
        raise ValueError(
            f"The response has several values per {'day' if covered is None else 'year'}, but must "
            "have one per curve. Add --response-statistic max, min, mean or sum."
        )
    dates = [date.strftime("%Y-%m-%d") for date in axis.index]
    coords = {sample: labels, "response_date": (sample, dates)}
    return series.rename({stamps.dim: sample}).assign_coords(coords)

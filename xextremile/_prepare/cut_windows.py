"""This module cuts a time series into windows, and reduces it over the time that follows each."""

from typing import Any

import numpy as np
import xarray as xr

from .._align.coordinate_labels import span
from .._align.dim_roles import select_dims
from .._align.input_arrays import numeric
from .._align.result_coords import merge_coords
from .._findings import Finding, warn
from .._read.source_files import copy_origins
from .._read.time_coordinate import time_axis
from .._time import seasons, value_periods
from .._time.calendar_numbers import DAY, month_numbers, month_starts, to_dates
from .._time.periods import Periods
from .._time.sample_dates import rule_to_attributes
from .._time.seasons import SeasonArgument
from .._time.time_axis import TimeAxis
from .._time.value_periods import Coverage
from .._time.window_times import INTO_STEP, LAG, Horizon, Length, Windows
from ..core.arrays import Ints
from .cut_curves import gather
from .make_responses import MOST_MISSING, check_calendars, check_fine_enough
from .period_statistics import GIVE_BOUNDS, reduce_periods

_END = "xextremile_window"  # The windows' dim, until the series' own time dim has gone.


def _find_step(covered: Coverage) -> Length:
    """Return the series' step, in months or in seconds."""
    if covered.months:
        return Length(covered.months, in_months=True)
    return Length(round(covered.step * DAY), in_months=False)


def _step_numbers(axis: TimeAxis, covered: Coverage) -> Ints:
    """Count each value's steps since the first, including the steps that the series lacks."""
    change = value_periods.describe_changing_step(axis, covered)
    if change:
        raise ValueError(f"{change} Bring the series to one step first, with .resample.")
    start, end = covered.periods[:2]
    if axis.weekdays is not None:
        days = axis.business_days(start // DAY)
        return days - days[0]
    absent = np.round((start[1:] - end[:-1]) / (covered.step * DAY)).clip(0).astype(int)
    return np.cumsum([0, *(1 + absent)])


def _count_steps(name: str, value: Any, step: Length, axis: TimeAxis) -> int:
    """Convert a length to a number of the series' steps, and refuse one that is not whole."""
    length = Length.parse(name, value, step)
    if length.in_months != step.in_months or length.size % step.size:
        example = f"{3 * step.size}MS" if step.in_months else f"{3 * step.days:g}D"
        example = f"{72 * step.days:g}h" if step.days < 1 else example
        raise ValueError(
            f"{name}={value!r} is not a whole number of the series' steps, which are {step} long. "
            f"Give a number of steps, or text such as {example!r}."
        )
    if axis.weekdays is not None and not isinstance(value, int | np.integer):
        raise ValueError(f"The series has business days, so give {name} as a number of them.")
    return length.size // step.size


def _label_ends(axis: TimeAxis, source: Ints, ends: Ints, step: Length) -> Any:
    """Find the times of the steps `ends`. One that the series lacks is counted on from the last."""
    known = np.maximum.accumulate(np.where(source >= 0, np.arange(len(source)), 0))[ends]
    labels = np.array(axis.index[source[known]])
    is_absent = source[ends] < 0
    if is_absent.any():
        earlier = source[known][is_absent]
        steps = (ends - known)[is_absent]
        moments = axis.stamp[earlier] + steps * step.size
        if step.in_months:
            months = axis.month_number[earlier] + steps * step.size
            first, after = (month_starts(months + n, axis.calendar) for n in (0, 1))
            day = axis.day.max() if axis.day.min() > 27 else axis.day[earlier]
            moments = DAY * np.minimum(first + day - 1, after - 1) + axis.seconds[earlier]
        labels[is_absent] = to_dates(moments, axis.calendar, use_cftime=labels.dtype == object)
    return labels


def _describe_label_offset(axis: TimeAxis, covered: Coverage, step: Length) -> dict[str, int]:
    """Return the attribute `INTO_STEP`, where the windows need one and one number can say it."""
    starts = covered.periods.first_day
    if step.in_months:
        offsets = axis.month_number[covered.order] - month_numbers(starts, axis.calendar)
    else:
        offsets = DAY * (axis.day_number[covered.order] - starts)
    is_even = step.in_months or np.ptp(covered.lengths[:-1]) == 0  # The last may be cut short.
    is_long = step.size > (1 if step.in_months else DAY)
    is_exact = covered.is_known and is_even and np.ptp(offsets[:-1]) == 0
    return {INTO_STEP: int(offsets[0])} if is_long and is_exact else {}


def _label_lags(size: int, step: Length, attrs: dict[str, Any]) -> xr.Variable:
    """Build the ``lag`` coordinate, which counts back from each window's last step."""
    lags = step.size * np.arange(1 - size, 1)
    attrs = {"long_name": "time to the window's last step"} | attrs
    if step.in_months:
        return xr.Variable(LAG, lags, attrs | {"units": "month"})
    return xr.Variable(LAG, lags.astype("timedelta64[s]").astype("timedelta64[ns]"), attrs)


def to_windows(
    series: xr.DataArray,
    dim: str,
    window: Any,
    every: Any,
    season: SeasonArgument,
    only_last: bool = False,
) -> xr.DataArray:
    """Cut a series into windows of one length, each labelled by its last step."""
    values = numeric(series, "The series")
    axis = time_axis(values, dim)
    covered = value_periods.find_coverage(axis)
    step = _find_step(covered)
    numbers = _step_numbers(axis, covered)
    source = np.full(numbers[-1] + 1, -1)
    source[numbers] = covered.order
    if len(source) < 2:
        raise ValueError(f"The series has {span(axis.index)}, and a window needs several.")
    size = _count_steps("window", window, step, axis)
    if not 2 <= size <= len(source):
        raise ValueError(
            f"window={window!r} is {size} steps, and must be from 2 to the series' {len(source)}: "
            f"it has {span(axis.index)}. Use another window, or a longer series."
        )
    stride = 1 if every is None else _count_steps("every", every, step, axis)
    ends = np.array([len(source) - 1]) if only_last else np.arange(size - 1, len(source), stride)
    ends = ends if axis.weekdays is None else ends[source[ends] >= 0]
    times = xr.Variable(axis.dim, _label_ends(axis, source, ends, step), series[axis.dim].attrs)
    dates = TimeAxis.from_coordinate(times)
    is_kept = seasons.is_in_season(season, dates.month, dates.day)
    if not is_kept.any():
        raise ValueError("No window ends in that season. Check the season and the dates.")
    positions = source[ends[is_kept, None] + np.arange(1 - size, 1)]
    cut = gather(values, axis.dim, positions, (_END, LAG))
    dims = [axis.dim if name == _END else name for name in cut.dims]
    coords = merge_coords([(values, select_dims(values, [axis.dim]))], [LAG])
    result = xr.DataArray(xr.Variable(dims, cut.data), coords, name=values.name, attrs=values.attrs)
    times.attrs.pop("bounds", None)
    lags = _label_lags(size, step, _describe_label_offset(axis, covered, step))
    return copy_origins(result.assign_coords({axis.dim: times[is_kept], LAG: lags}), series)


def _find_horizon_periods(windows: Windows, rule: Horizon, axis: TimeAxis, horizon: Any) -> Periods:
    """Find the period after each window.

    Where steps are uneven, as business days are, the series' own steps are counted.
    """
    wanted = rule.periods_after(windows).flat()
    covered = value_periods.find_coverage(axis)
    check_calendars(wanted, axis)
    stamps = axis.stamp[covered.order]
    last = TimeAxis.from_coordinate(windows.ends).stamp
    place = np.searchsorted(stamps, last).clip(max=len(stamps) - 1)
    # Where a window's last step is a value of this series, its own period is known.
    is_own = (stamps[place] == last) & (_find_step(covered) == windows.step)
    if not (is_own.any() or windows.are_dated_exactly):
        warn(
            Finding(
                f"The windows' steps of {windows.step} do not say on which day each ends. The "
                f"first window's outcome was taken as {wanted.text(0)}. {GIVE_BOUNDS}",
                code="ambiguous_window_ends",
            )
        )
    start = np.where(is_own, covered.periods.end[place], wanted.start)
    end = rule.length.add_to(start, wanted.calendar)
    if isinstance(horizon, int | np.integer) and covered.is_steady:
        numbers = _step_numbers(axis, covered)
        final = np.searchsorted(numbers, numbers[place] + horizon).clip(max=len(stamps) - 1)
        is_counted = is_own & (numbers[final] == numbers[place] + horizon)
        end = np.where(is_counted, covered.periods.end[final], end)
    return wanted._replace(start=start, end=end)


def reduce_horizons(
    series: xr.DataArray,
    statistic: str,
    windows: Windows,
    horizon: Any,
    dim: str,
    most_missing: float = MOST_MISSING,
) -> xr.DataArray:
    """Take the statistic over the time that follows each window."""
    if horizon is None:
        raise ValueError("Say how long the outcome of a window lasts, with horizon= (--horizon).")
    values = numeric(series, "The series")
    axis = time_axis(values, dim)
    rule = Horizon(Length.parse("horizon", horizon, _find_step(value_periods.find_coverage(axis))))
    periods = _find_horizon_periods(windows, rule, axis, horizon)
    check_fine_enough(axis, None, periods)
    found, attrs, _ = reduce_periods(values, axis, periods, statistic, _END, most_missing)
    if windows.ends.ndim:
        found = xr.Variable(
            [windows.ends.dims[0] if d == _END else d for d in found.dims], found.data
        )
    else:
        found = found.isel({_END: 0})
    coords = merge_coords([(values, select_dims(values, [axis.dim]))], select_dims(windows.ends))
    attrs |= rule_to_attributes(rule)
    response = xr.DataArray(found, coords, name=values.name, attrs=attrs)
    return copy_origins(response.assign_coords({windows.time: windows.ends}), series)

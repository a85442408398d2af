"""This module cuts a time series into windows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._align.coordinate_labels import span
from .._align.dim_roles import select_dims
from .._align.input_arrays import numeric
from .._align.result_coords import merge_coords
from .._findings import warn
from .._parallel.lazy_take import Runs, take
from .._parallel.memory_limit import find_memory_limit
from .._read.source_files import copy_origins
from .._read.time_coordinate import drop_strays, keep_opening_hours
from .._time import seasons, value_periods
from .._time.calendar_numbers import DAY, month_numbers, month_starts, to_dates
from .._time.seasons import SeasonArgument
from .._time.series_steps import SeriesSteps
from .._time.step_pattern import STEPS, find_pattern, pattern_from_attributes, pattern_to_attributes
from .._time.time_axis import TimeAxis, bounds_names
from .._time.window_times import BY_ISSUE, INTO_STEP, LAG, Length, Windows, is_count
from .._time.zones import UTC_OFFSET, clock_shift, offset_to_attributes
from ..core.arrays import Flags, Ints
from .cut_curves import gather, point_gaps_nearby
from .make_responses import check_calendars

SAMPLE = "xextremile_window"  # The windows' dim, until the series' own time dim has gone.


def read_steps(
    series: xr.DataArray, dim: str, length: Any = 1, noted: Mapping[Any, Any] | None = None
) -> tuple[xr.DataArray, SeriesSteps]:
    """Return a series without its stray times, and the steps by which a `length` of it is counted.

    A whole number counts the series' own steps. Text such as "2D" counts every hour, also of the
    night. The attributes that a model has `noted` on its lags say it in place of the stamps.
    """
    is_noted = noted is not None and STEPS in noted
    pattern = pattern_from_attributes(noted) if is_noted else None
    series, axis = drop_strays(keep_opening_hours(series, dim), dim, pattern)
    covered = value_periods.find_coverage(axis)
    if not is_noted:
        pattern = find_pattern(covered, length if is_count(length) else None)
        if pattern is not None and pattern.length < DAY and not is_count(length):
            pattern = None
    elif pattern is not None and pattern.length != round(covered.step * DAY):
        raise ValueError(
            f"The model's steps are {pattern}, each of {Length(pattern.length, False)}, and "
            f"{series.name!r} has a value every {covered.step:.3g} days. Use .resample first."
        )
    return series, SeriesSteps(axis, covered, pattern)


def require_one_step(steps: SeriesSteps) -> None:
    """Refuse a record whose step changes."""
    change = value_periods.describe_changing_step(steps.axis, steps.covered)
    if change:
        raise ValueError(f"{change} Bring the series to one step first, with .resample.")


def _check_memory(values: xr.DataArray, dim: str, n_windows: int, width: int) -> None:
    """Refuse windows that cannot be held. Of a lazy series, a fit holds one cell's at a time."""
    n_cells = math.prod(values.sizes[own] for own in select_dims(values, [dim]))
    is_lazy = values.chunks is not None
    size = (1 if is_lazy else n_cells) * n_windows * width * values.dtype.itemsize
    limit = find_memory_limit()
    if size > limit:
        lazily = "" if is_lazy or n_cells == 1 else ", or chunk the series along its other dims"
        raise ValueError(
            f"{n_windows:,} windows of {width:,} steps would take {size / 1e9:,.1f} GB"
            f"{' in each cell' if is_lazy else ''}, and this machine has {limit / 1e9:,.1f} GB. "
            f"Cut fewer with every= (--every), or shorter ones{lazily}."
        )


def take_runs(
    values: xr.DataArray, steps: SeriesSteps, firsts: Ints, width: int, grid: str
) -> xr.Variable:
    """Take `width` steps from each of the steps `firsts`. Those that the series lacks are NaN.

    The dims `SAMPLE` and `grid` replace that of time. No table of all the positions is built.
    """
    dim = steps.axis.dim
    _check_memory(values, dim, len(firsts), width)
    firsts = firsts.clip(-width, steps.size)
    source = steps.find_positions(np.arange(firsts.min(), firsts.max() + width))
    starts = firsts - firsts.min()
    axis = values.get_axis_num(dim)
    dims = (*values.dims[:axis], SAMPLE, grid, *values.dims[axis + 1 :])
    if values.chunks is None:
        line = gather(values, dim, source[None], (SAMPLE, grid)).isel({SAMPLE: 0}).data
        views = np.lib.stride_tricks.sliding_window_view(line, width, axis)
        views = np.moveaxis(views, -1, axis + 1)
        return xr.Variable(dims, views[(slice(None),) * axis + (starts,)])
    runs = xr.Variable(
        dims, take(values.data, Runs(point_gaps_nearby(source), starts, width), axis)
    )
    if (source >= 0).all():
        return runs
    import dask.array as da

    is_known = take(da.from_array(source >= 0), Runs(np.arange(len(source)), starts, width), 0)
    chunks = runs.data.chunks[axis : axis + 2]
    return runs.where(xr.Variable((SAMPLE, grid), is_known.rechunk(chunks)))


def label_samples(
    found: xr.Variable, values: xr.DataArray, used: Any, time: str, ends: xr.Variable
) -> xr.DataArray:
    """Label values along `SAMPLE` with the windows' `ends`, and the cells of their series.

    `used` names the series' dims that they replace.
    """
    if ends.ndim:
        dims = [ends.dims[0] if dim == SAMPLE else dim for dim in found.dims]
        found = xr.Variable(dims, found.data)
    else:
        found = found.isel({SAMPLE: 0})
    values = values.drop_vars([name for dim in used for name in bounds_names(dim)], errors="ignore")
    cells = select_dims(values, used)
    coords = merge_coords([(values, cells)], select_dims(found, cells))
    attrs = {key: own for key, own in values.attrs.items() if key != UTC_OFFSET}
    return xr.DataArray(found, coords, name=values.name, attrs=attrs).assign_coords({time: ends})


def label_offsets(dim: str, numbers: Ints, step: Length, attrs: dict[str, Any]) -> xr.Variable:
    """Build the coordinate of a grid whose points lie so many steps from a window's last."""
    offsets = step.size * numbers
    if step.in_months:
        return xr.Variable(dim, offsets, attrs | {"units": "month"})
    return xr.Variable(dim, offsets.astype("timedelta64[s]").astype("timedelta64[ns]"), attrs)


def _label_ends(steps: SeriesSteps, ends: Ints) -> Any:
    """Find the times of the steps `ends`. One that the series lacks is counted on from the last."""
    axis = steps.axis
    step = steps.step
    places = np.searchsorted(steps.numbers, ends, side="right") - 1
    labels = np.array(axis.index[steps.covered.order[places]])
    is_absent = steps.numbers[places] < ends
    if is_absent.any():
        earlier = steps.covered.order[places][is_absent]
        counts = (ends - steps.numbers[places])[is_absent]
        moments = axis.stamp[earlier] + counts * step.size
        if step.in_months:
            months = axis.month_number[earlier] + counts * step.size
            first, after = (month_starts(months + n, axis.calendar) for n in (0, 1))
            day = axis.day.max() if axis.day.min() > 27 else axis.day[earlier]
            moments = DAY * np.minimum(first + day - 1, after - 1) + axis.seconds[earlier]
        labels[is_absent] = to_dates(moments, axis.calendar, use_cftime=labels.dtype == object)
    return labels


def _describe_label_offset(steps: SeriesSteps) -> dict[str, int]:
    """Return the attribute `INTO_STEP`, where the windows need one and one number can say it."""
    axis = steps.axis
    covered = steps.covered
    step = steps.step
    starts = covered.periods.first_day
    if step.in_months:
        offsets = axis.month_number[covered.order] - month_numbers(starts, axis.calendar)
    else:
        offsets = DAY * (axis.day_number[covered.order] - starts)
    is_long = step.size > (1 if step.in_months else DAY)
    if not is_long or len(offsets) < 2:
        return {}
    is_even = step.in_months or np.ptp(covered.lengths[:-1]) == 0  # The last may be cut short.
    is_settled = covered.is_known or not step.in_months  # A week's reading has been said.
    is_exact = is_settled and is_even and np.ptp(offsets[:-1]) == 0
    return {INTO_STEP: int(offsets[0])} if is_exact else {}


def _choose_ends(steps: SeriesSteps, size: int, every: Any) -> Ints:
    """Number the last steps of the windows, which are `every` apart from the first whole one."""
    ends = np.arange(size - 1, steps.size)
    stride = 1 if every is None else steps.count_steps("every", every)
    if steps.pattern is not None and not is_count(every) and every is not None:
        starts = steps.pattern.find_starts(ends + steps.first_in_pattern)
        ends = ends[(starts - starts[0]) % (stride * steps.step.size) == 0]
    else:
        ends = ends[::stride]
    return ends if steps.pattern is None else ends[steps.find_positions(ends) >= 0]


def _choose_own_samples(
    steps: SeriesSteps, window: Any, every: Any, season: SeasonArgument, only_last: bool
) -> tuple[Ints, Any]:
    """Return the numbers and the times of the last steps of a series' own windows."""
    size = steps.count_steps("window", window)
    if size > steps.size:
        raise ValueError(
            f"window={window!r} is {size} steps, and must be from 2 to the series' {steps.size}: "
            f"it has {span(steps.axis.index)}. Use another window, or a longer series."
        )
    ends = _choose_ends(steps, size, every)
    ends = np.array([steps.size - 1]) if only_last else ends
    times = _label_ends(steps, ends)
    dates = TimeAxis.from_coordinate(xr.Variable(SAMPLE, times))
    is_kept = seasons.is_in_season(season, dates.month, dates.day)
    if not is_kept.any():
        raise ValueError("No window ends in that season. Check the season and the dates.")
    return ends[is_kept], times[is_kept]


def _find_known_ends(steps: SeriesSteps, issuing: Windows) -> Ints:
    """Number the step that holds each label of other windows, or the newest one known by then."""
    check_calendars(issuing.last_steps(), steps.axis)
    shift = clock_shift(issuing.utc_offset, steps.axis.utc_offset)
    labels = TimeAxis.from_coordinate(issuing.ends).stamp + shift
    known = steps.find_newest_complete(steps.find_issue_times(issuing))
    return np.minimum(steps.find_newest_complete(labels) + 1, known)


def to_windows(
    series: xr.DataArray,
    dim: str,
    window: Any,
    every: Any,
    season: SeasonArgument,
    only_last: bool = False,
    noted: Mapping[Any, Any] | None = None,
    issuing: Windows | None = None,
) -> xr.DataArray:
    """Cut a series into windows of one length, each labelled by its last step.

    With `only_last`, it cuts only the newest. `noted` is as in `read_steps`. With `issuing`, it
    cuts a window for each of those, under their labels, which ends by their time of issue.
    """
    values, steps = read_steps(numeric(series, "The series"), dim, window, noted)
    require_one_step(steps)
    axis = steps.axis
    name = "the series" if series.name is None else repr(series.name)
    if steps.size < 2:
        raise ValueError(f"The series has {span(axis.index)}, and a window needs several.")
    size = steps.count_steps("window", window)
    if size < 2:
        raise ValueError(f"window={window!r} is 1 step, and must be from 2 up. Use a longer one.")

    is_whole: Flags = np.ones(1, dtype=bool)
    notes: dict[str, Any] = {}
    if issuing is None:
        warn(steps.find_label_doubt(name))
        ends, labels = _choose_own_samples(steps, window, every, season, only_last)
        attrs = {key: own for key, own in series[axis.dim].attrs.items() if key != "bounds"}
        zone = offset_to_attributes(axis.utc_offset)
        time = axis.dim
        times = xr.Variable(time, labels, attrs | zone)
        notes |= _describe_label_offset(steps)
    else:
        warn(*steps.find_doubts(issuing, name))
        ends = _find_known_ends(steps, issuing)
        # A feed that is late still gives the newest window, whose end is then a gap.
        is_whole = (ends >= size - 1) & (only_last | (ends < steps.size))
        zone = {}
        time = issuing.time
        times = issuing.ends
        notes[BY_ISSUE] = 1

    cut = take_runs(values, steps, ends + 1 - size, size, LAG)
    cut = cut if is_whole.all() else cut.where(xr.Variable(SAMPLE, is_whole))
    attrs = {"long_name": "time to the window's last step"} | pattern_to_attributes(steps.pattern)
    lags = label_offsets(LAG, np.arange(1 - size, 1), steps.step, attrs | notes)
    result = label_samples(cut, values, [axis.dim], time, times).assign_coords({LAG: lags})
    return copy_origins(result.assign_attrs(notes | zone), series)

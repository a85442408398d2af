"""This module reduces a time series over the time that follows each window."""

from typing import Any

import numpy as np
import xarray as xr

from .._align.dim_roles import select_dims
from .._align.input_arrays import numeric
from .._findings import Finding, warn
from .._read.source_files import copy_origins
from .._time.calendar_numbers import DAY
from .._time.horizons import HORIZON, Horizon, Horizons, horizon_keys
from .._time.periods import Periods
from .._time.sample_dates import rule_to_attributes
from .._time.series_steps import SeriesSteps
from .._time.step_grid import find_grid
from .._time.window_times import Length, Windows, is_count
from .._time.zones import clock_shift
from ..core.arrays import Flags
from .cut_windows import SAMPLE, label_samples, read_steps
from .make_responses import check_calendars, check_fine_enough
from .period_statistics import GIVE_BOUNDS, reduce_periods


def _find_periods(steps: SeriesSteps, windows: Windows, rule: Horizon, horizon: Any) -> Periods:
    """Find the period after each window, on the series' clock.

    Where a window's last step is a value of this series, its own period is known, and so are those
    of the steps that follow. That matters where steps are uneven, as thirds of months are.
    """
    covered = steps.covered
    issued = steps.find_issue_times(windows)
    places, is_own = steps.find_own_steps(windows)
    if rule.pattern is None:
        issued = np.where(is_own, covered.periods.end[places], issued)
    wanted = rule._replace(shift=0).periods_from(Periods(issued, issued, steps.axis.calendar))
    if not (is_own.any() or windows.are_dated_exactly):
        warn(
            Finding(
                f"The windows' steps of {windows.step} do not say on which day each ends. The "
                f"first window's outcome was taken as {wanted.text(0)}. {GIVE_BOUNDS}",
                code="ambiguous_window_ends",
            )
        )
    if not (is_count(horizon) and covered.is_steady):
        return wanted
    edges = []
    for edge, count in [(wanted.start, rule.skipped), (wanted.end, rule.skipped + horizon)]:
        numbers = steps.numbers[places] + count
        final = np.searchsorted(steps.numbers, numbers).clip(max=len(steps.numbers) - 1)
        is_counted = is_own & (steps.numbers[final] == numbers)
        edges.append(np.where(is_counted, covered.periods.end[final], edge))
    return wanted._replace(start=edges[0], end=edges[1])


def _find_usable(steps: SeriesSteps, windows: Windows, rule: Horizon, wanted: Periods) -> Flags:
    """Flag the outcomes whose values all begin after the time of issue, and warn of others.

    Without a grid, the start of the next long step cannot be told from a window's label. So a
    window that ends within such a step has no outcome either.
    """
    covered = steps.covered
    starts = covered.periods.start
    ends = covered.periods.end
    places, is_own = steps.find_own_steps(windows)
    issued = np.where(is_own, ends[places], steps.find_issue_times(windows))
    running = (np.searchsorted(starts, issued) - 1).clip(0)
    is_split = ~is_own & (starts[running] < issued) & (issued < ends[running])
    is_lost = is_split
    if rule.grid is not None or covered.step <= 1 or not windows.are_dated_exactly:
        is_lost = is_split & (covered.anchor[running] >= wanted.start)
    # A day that is read from 09:00 to 09:00 still counts as that day.
    is_put_off = is_split & (rule.grid is not None) & ((covered.step > 1) | (issued % DAY > 0))
    is_named = is_lost if is_lost.any() else is_put_off
    if not is_named.any():
        return ~is_lost

    first = int(is_named.argmax())
    found = (
        f"The values do not add up to the time that follows {is_named.sum()} of the windows, which "
        f"end within a step of the series, such as {covered.periods.text(running[first])}."
    )
    cure = "Choose windows that end with the series' steps, or use finer data."
    if is_lost.any() and (is_lost | (issued < starts[0]) | (issued >= ends[-1])).all():
        raise ValueError(f"{found} {cure}")
    result = f"That step was left out, so the outcome covers {wanted.text(first)}."
    code = "outcome_from_next_step"
    if is_lost.any():
        result = "Those are NaN."
        code = "misfit_periods_dropped"
    warn(Finding(f"{found} {result} {cure}", code=code, data={"count": int(is_named.sum())}))
    return ~is_lost


def _make_rule(
    steps: SeriesSteps, windows: Windows, horizon: Any, lag: int, dims: tuple[str, ...]
) -> Horizon:
    """Build the rule that dates one horizon's outcomes."""
    if lag and steps.pattern is not None and not is_count(horizon):
        raise ValueError(
            f"lag counts the series' steps, which are {steps.pattern}. Give horizon as a number of "
            "them too."
        )
    are_own_windows = steps.find_own_steps(windows)[1].any()
    return Horizon(
        length=Length.parse("horizon", horizon, steps.step),
        step=steps.step,
        skipped=lag,
        pattern=steps.pattern if is_count(horizon) else None,
        shift=clock_shift(windows.utc_offset, steps.axis.utc_offset),
        window_step=windows.step,
        into_step=windows.into_step,
        utc_offset=windows.utc_offset,
        dims=dims,
        grid=None if are_own_windows else find_grid(steps.covered),
    )


def _label_horizons(horizons: list[Any], rules: list[Horizon]) -> xr.Variable:
    """Label horizons as they were given: by numbers of steps, by durations, or else by text."""
    lengths = [rule.length for rule in rules]
    if not lengths or len(set(lengths)) < len(lengths):
        raise ValueError(f"horizon must list one or more different lengths; got {horizons!r}.")
    if all(map(is_count, horizons)):
        labels = np.array(horizons, dtype=int)
    elif any(length.in_months for length in lengths):
        labels = np.array(list(map(str, horizons)))
    else:
        seconds = np.array([length.size for length in lengths], dtype="timedelta64[s]")
        labels = seconds.astype("timedelta64[ns]")
    return xr.Variable(HORIZON, labels, {"long_name": "length of the outcome's period"})


def reduce_horizons(
    series: xr.DataArray,
    statistic: str,
    windows: Windows,
    horizon: Any,
    lag: int,
    dim: str,
    most_missing: float,
) -> xr.DataArray:
    """Take the statistic over the time that follows each window, for one horizon or a list."""
    if horizon is None:
        raise ValueError("Say how long the outcome of a window lasts, with horizon= (--horizon).")
    values, steps = read_steps(numeric(series, "The series"), dim)
    axis = steps.axis
    check_calendars(windows.last_steps(), axis)
    warn(*steps.find_doubts(windows, "the series" if series.name is None else repr(series.name)))

    is_list = np.ndim(horizon) > 0
    horizons = list(getattr(horizon, "values", horizon)) if is_list else [horizon]
    dims = (*select_dims(values, [axis.dim]), *select_dims(windows.ends))
    rules = [_make_rule(steps, windows, own, lag, dims) for own in horizons]
    labels = _label_horizons(horizons, rules)
    outcomes = []
    for own, rule in zip(horizons, rules, strict=True):
        periods = _find_periods(steps, windows, rule, own)
        check_fine_enough(axis, None, periods)
        is_usable = _find_usable(steps, windows, rule, periods)
        found, attrs, _ = reduce_periods(
            values, axis, periods, statistic, SAMPLE, most_missing, is_usable
        )
        outcomes.append(found)

    if is_list:
        found = xr.Variable.concat(outcomes, HORIZON).transpose(..., HORIZON)
        by_label = dict(zip(horizon_keys(labels), rules, strict=True))
        attrs |= rule_to_attributes(Horizons(HORIZON, by_label))
    else:
        attrs |= rule_to_attributes(rules[0])
    response = label_samples(found, values, [axis.dim], windows.time, windows.ends)
    response.attrs = attrs
    return copy_origins(response.assign_coords({HORIZON: labels} if is_list else {}), series)

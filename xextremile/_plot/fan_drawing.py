"""This module draws the parts of a forecast on an axis of dates.

Times are days since 1970, which is also how matplotlib counts dates. A value stands at the end
of its step, as each horizon of a fan does, so a window ends where its forecast begins.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._prepare.cut_windows import read_steps
from .._time.calendar_numbers import DAY, are_alike, day_numbers, day_text
from .._time.periods import Periods
from .._time.step_pattern import pattern_from_attributes
from .._time.window_times import Windows, find_lag_step, lag_offsets
from .._time.zones import clock_shift
from ..core.arrays import Floats, Ints
from . import drawing as draw

RANGES = [0.1, 0.25, 0.5, 0.75, 0.9]
_MOST_TICKS = 6
_HORIZONS_OF_HISTORY = 4  # The forecast then takes a fifth of the width.
_FEWEST_STEPS = 7  # Fewer would not show where the series was heading.
_MEDIAN_COLOUR = "#003350"  # It stands out on both shades of the expected range.
# Ticks that are years, months, days, hours, minutes or seconds apart.
_DATE_FORMATS = ["%Y", "%b\n%Y", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
_MARGIN = 0.15  # Of a box's width. So much of the usual range shows on either side of it.


def _to_days(seconds: Any, calendar: str) -> Floats:
    """Convert moments to places on the axis."""
    return np.ravel(seconds) / DAY - day_numbers(1970, 1, 1, calendar)


def find_window_times(windows: Windows, lag: xr.Variable) -> Floats:
    """Return the places of one window's values."""
    step = find_lag_step(lag)
    if step != windows.step:
        pattern = pattern_from_attributes(lag.attrs)
        windows = windows._replace(step=step, into_step=None, pattern=pattern)
    starts = windows.find_step_starts(lag_offsets(lag))
    calendar = windows.last_steps().calendar
    return _to_days(step.add_to(starts, calendar), calendar)


def choose_recent_steps(times: Floats, outcomes: Periods, history: int | None) -> Ints:
    """Return the positions of the window's steps to draw. A long window would dwarf a forecast."""
    if history is None:
        ahead = _to_days(outcomes.end, outcomes.calendar).max() - times.max()
        is_recent = times >= times.max() - _HORIZONS_OF_HISTORY * ahead
        history = max(int(is_recent.sum()), _FEWEST_STEPS)
    elif not isinstance(history, int | np.integer) or history < 1:
        raise ValueError(f"history must be a whole number of steps, at least 1; got {history!r}.")
    return np.argsort(times)[-history:]


def mark_time_of_issue(ax: Any, time: float) -> None:
    """Draw a vertical line where the window ends."""
    ax.axvline(time, color="0.4", linestyle=":", linewidth=1, label="time of issue")


def _place_outcomes(outcomes: Periods) -> Floats:
    """Return where each outcome stands: in the middle of a box, or at its end in a fan."""
    moments = outcomes.middle if np.size(outcomes.end) == 1 else outcomes.end
    return _to_days(moments, outcomes.calendar)


def draw_ranges(ax: Any, outcomes: Periods, expected: Floats, normal: Floats) -> list[Any]:
    """Draw the usual range, and over it the expected ones and the median.

    Both hold (level, horizon) quantiles at `RANGES`. The shortest horizon spans its whole period.
    """
    ends = _to_days(outcomes.end, outcomes.calendar)
    order = np.argsort(ends)
    columns = [order[0], *order]
    times = np.array([_to_days(outcomes.start, outcomes.calendar).min(), *ends[order]])
    lowest, low, median, high, highest = expected[:, columns]
    band = partial(ax.fill_between, linewidth=0)
    colour = draw.COLOURS[0]
    wider = times
    line: dict[str, Any] = {"marker": ".", "markevery": slice(1, None)}
    if len(ends) == 1:
        wider = times + np.array([-_MARGIN, _MARGIN]) * np.ptp(times)
        line = {}
    return [
        band(wider, normal[0, columns], normal[-1, columns], color="0.85", label="usual, 80%"),
        band(times, lowest, highest, color=colour, alpha=0.35, label="expected, 80%"),
        band(times, low, high, color=colour, alpha=0.6, label="expected, 50%"),
        *ax.plot(
            times, median, color=_MEDIAN_COLOUR, solid_capstyle="butt", label="median", **line
        ),
    ]


def draw_outcomes(ax: Any, outcomes: Periods, values: Floats) -> list[Any]:
    """Mark the outcome that came for each horizon."""
    return ax.plot(_place_outcomes(outcomes), values, "o", color=draw.COLOURS[1], label="what came")


def draw_later_series(
    ax: Any, series: xr.DataArray, windows: Windows, outcomes: Periods
) -> list[Any]:
    """Draw a series on from the window's last step, to the end of the last outcome."""
    series, steps = read_steps(series, "time")
    others = [dim for dim in series.dims if dim != steps.axis.dim and series.sizes[dim] > 1]
    if others:
        raise ValueError(f"observed has the dims {others}. Select one series.")
    ends = steps.covered.periods.end + clock_shift(steps.axis.utc_offset, windows.utc_offset)
    is_shown = (ends > np.min(windows.last_steps().start)) & (ends <= np.max(outcomes.end))
    values = series.isel({steps.axis.dim: steps.covered.order[is_shown]}).values.ravel()
    times = _to_days(ends[is_shown], outcomes.calendar)
    return ax.plot(times, values, color=draw.COLOURS[1], label="what came")


def label_dates(ax: Any, calendar: str) -> None:
    """Label the axis with dates. Matplotlib knows only the standard calendar."""
    from matplotlib import dates, ticker

    if are_alike(calendar, "standard"):
        ax.xaxis_date()
        locator = dates.AutoDateLocator(minticks=3, maxticks=_MOST_TICKS + 2)
        ax.xaxis.set_major_locator(locator)
        # A tick that starts a month is written like its neighbours, and midnight as its date.
        at_starts = [*_DATE_FORMATS[:3], "%d %b", *_DATE_FORMATS[4:]]
        formatter = dates.ConciseDateFormatter(
            locator, formats=_DATE_FORMATS, zero_formats=at_starts, show_offset=False
        )
        ax.xaxis.set_major_formatter(formatter)
        return
    origin = int(day_numbers(1970, 1, 1, calendar))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(_MOST_TICKS - 2, integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter(lambda day, _: day_text(origin + int(np.floor(day)), calendar))

"""This module takes a statistic of a series over each of some periods."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._align.rates import accumulated, parse_rate
from .._align.result_coords import description
from .._findings import Finding, MissingDataWarning, warn
from .._time import value_periods
from .._time.calendar_numbers import DAY, DAYS_A_MONTH
from .._time.periods import Periods
from .._time.series_steps import SeriesSteps
from .._time.step_pattern import StepPattern, find_pattern
from .._time.time_axis import TimeAxis
from .._time.value_periods import Coverage
from ..core.arrays import Flags, Floats, Ints
from ..core.curves.fill_values import is_fill_value, markers, strongest_marker
from .cut_curves import gather

_LONGEST_HOLIDAY = 5  # In steps. A longer break at a period's edge means that the series stops.
WITHIN = "time_in_period"
_TALLY = "xextremile_tally"
_TALLIES = 4  # The numbers that `_tally` gives.
_EVEN = 1e-3  # Lengths that differ by less, as whole seconds may, count alike.
# Overlapping periods are gathered in batches of about this many values, or twice the series'.
_VALUES_IN_A_BATCH = 250_000
GIVE_BOUNDS = "If the values cover other periods, give their file CF bounds and use open_series."


class _PeriodValues(NamedTuple):
    """These are the values that count for each period."""

    begin: Ints  # The place of its first value, in the order of time.
    stop: Ints  # The place after its last.
    expected: Floats  # How many it should have. Infinite if the series starts or stops within it.
    is_cut_across: Flags  # A value lies partly inside it, and partly outside.
    absent_before: Floats  # The steps that the series lacks at the period's start.
    absent_after: Floats  # Those at its end.


def _elapsed_days(pattern: StepPattern | None, seconds: Ints) -> Floats:
    """Convert times to days. The weekends or nights that a series skips do not count."""
    if pattern is None:
        return seconds / DAY
    if pattern.length == DAY:  # A day that is read from 09:00 to 09:00 still counts as that day.
        return 1.0 * pattern.count_before(seconds // DAY * DAY)
    numbers = pattern.find_numbers(seconds)
    within = np.minimum(seconds - pattern.find_starts(numbers), pattern.length)
    return (numbers * pattern.length + within) / DAY


def _assign_to_periods(covered: Coverage, wanted: Periods) -> _PeriodValues:
    """Find the values that count for each period, and how many there should be."""
    pattern = find_pattern(covered)
    begin, stop = (np.searchsorted(covered.anchor, edge) for edge in (wanted.start, wanted.end))
    first = begin.clip(max=len(covered.anchor) - 1)
    last = (stop - 1).clip(0)

    start, end = (_elapsed_days(pattern, edge) for edge in covered.periods[:2])
    lengths = np.maximum(end - start, 1 / DAY)
    absent = np.round((start[1:] - end[:-1]) / lengths[:-1]).clip(0)  # In steps, after each value.
    breaks = np.array([np.inf, *absent, np.inf])
    absent_so_far = np.cumsum([0, *absent])
    lead_in = start[first] - _elapsed_days(pattern, wanted.start)
    lead_out = _elapsed_days(pattern, wanted.end) - end[last]
    # An absent value at an edge is lacking only if its anchor would have been inside.
    phase = (_elapsed_days(pattern, covered.anchor) - start) / lengths
    before = np.floor(lead_in / lengths[first] + phase[first] + 1e-6).clip(0, breaks[first])
    after = np.ceil(lead_out / lengths[last] - phase[last] - 1e-6).clip(0, breaks[last + 1])

    expected = stop - begin + before + after + absent_so_far[last] - absent_so_far[first]
    stops = (before > 0) & (breaks[first] >= _LONGEST_HOLIDAY)
    stops |= (after > 0) & (breaks[last + 1] >= _LONGEST_HOLIDAY)
    expected = np.where(stops | (stop == begin), np.inf, expected)
    misfit = np.maximum(np.abs(lead_in) * (before == 0), np.abs(lead_out) * (after == 0))
    # A day that is read from 09:00 to 09:00 still counts as that day, but none is a part of a day.
    are_whole_days = (wanted.start % DAY == 0) & (wanted.end % DAY == 0)
    least = np.where(are_whole_days, min(covered.step, 1), 1 / DAY)
    is_cut_across = np.isfinite(expected) & (misfit > least - 1e-6)
    return _PeriodValues(begin, stop, expected, is_cut_across, before, after)


def is_spanned(axis: TimeAxis, periods: Periods) -> Flags:
    """Tell for which periods a series reaches from the start to the end."""
    return np.isfinite(_assign_to_periods(value_periods.find_coverage(axis), periods).expected)


def find_cells_that_stop(
    values: xr.DataArray, axis: TimeAxis, periods: Periods, sample: str
) -> xr.Variable:
    """Flag, for each period, the cells whose own record has not started or has stopped at an edge.

    NaN counts as a time that is absent, so a cell's result does not depend on the others' times.
    """
    covered = value_periods.find_coverage(axis)
    members = _assign_to_periods(covered, periods)
    steps = SeriesSteps(axis, covered, find_pattern(covered))
    first = steps.numbers.take(members.begin, mode="clip") - members.absent_before
    last = steps.numbers.take(members.stop - 1, mode="clip") + members.absent_after
    around = np.arange(1 - _LONGEST_HOLIDAY, _LONGEST_HOLIDAY)
    stops = xr.Variable((), False)
    for edge in (first, last):
        source = steps.find_positions(edge.astype(int)[:, None] + around)
        is_absent = gather(values, axis.dim, source, (sample, WITHIN)).isnull()
        for start in range(_LONGEST_HOLIDAY):
            run = is_absent.isel({WITHIN: slice(start, start + _LONGEST_HOLIDAY)})
            stops = stops | run.all(WITHIN)
    return stops


def _check_fit(covered: Coverage, wanted: Periods, members: _PeriodValues) -> Flags:
    """Warn of periods whose edges cut through values, and flag those that can have no outcome."""
    if not members.is_cut_across.any():
        return members.is_cut_across
    number = int(members.is_cut_across.argmax())
    used = covered.periods._replace(
        start=covered.periods.start[members.begin[[number]]],
        end=covered.periods.end[members.stop[[number]] - 1],
    )
    verb = "cover" if covered.is_known else "seem to cover"
    found = (
        f"The values do not add up to {members.is_cut_across.sum()} of the periods wanted: for "
        f"{wanted.text(number)}, they {verb} {used.text(0)}."
    )
    cure = "Choose periods that start and end with the values, or use finer data."
    if not covered.is_known:
        cure = f"{cure} {GIVE_BOUNDS}"
    if not (covered.is_known and covered.months):
        warn(
            Finding(
                f"{found} They were used. {cure}",
                code="misfit_periods_used",
                data={"count": int(members.is_cut_across.sum())},
            )
        )
        return np.zeros_like(members.is_cut_across)
    if members.is_cut_across.sum() == np.isfinite(members.expected).sum():
        raise ValueError(f"{found} {cure}")
    warn(
        Finding(
            f"{found} Those are NaN. {cure}",
            code="misfit_periods_dropped",
            data={"count": int(members.is_cut_across.sum())},
        )
    )
    return members.is_cut_across


def _weight_by_length(
    values: xr.Variable, statistic: str, weights: xr.Variable, units: str, covered: Coverage
) -> tuple[xr.Variable, str]:
    """Weight values of unequal lengths so that they add up, and say how in a sentence."""
    rate = parse_rate(units)
    if statistic == "mean":
        is_known = values.notnull()
        weights = weights * is_known.sum(WITHIN) / weights.where(is_known).sum(WITHIN).clip(_EVEN)
    elif statistic != "sum":
        return (
            values,
            "An extreme of finer values tends to be more extreme. Use .resample for one step.",
        )
    elif rate is None:
        return values, f"The units {units!r} are no rate, so the values are added as amounts."
    elif covered.months and DAYS_A_MONTH <= rate[1] <= covered.step + 1:
        return values, ""  # So much a month is that month's amount, however long it is.
    return values * weights, "Each value counts by its own interval."


def _tally(values: Any, with_sum: bool) -> Floats:
    """Replace the last axis by its count, its sum, its largest and its smallest value."""
    total = np.nansum(values, axis=-1, dtype=float) if with_sum else np.zeros(values.shape[:-1])
    extremes = np.fmax.reduce(values, axis=-1), np.fmin.reduce(values, axis=-1)
    return np.stack([np.sum(~np.isnan(values), axis=-1), total, *extremes], axis=-1)


def _tally_chunks(values: xr.Variable, with_sum: bool) -> xr.Variable:
    """Tally each chunk in turn, so that a period of a large map is never held whole."""
    values = values.transpose(..., WITHIN)
    if values.chunks is None:
        return xr.Variable(values.dims, _tally(values.data, with_sum))
    chunks = (*values.chunks[:-1], (_TALLIES,) * len(values.chunks[-1]))
    tallies = values.data.map_blocks(
        _tally, with_sum, chunks=chunks, meta=np.empty((0,) * values.ndim)
    )
    return xr.Variable(values.dims, tallies.rechunk({-1: -1}))


def _merge_tallies(tallies: Floats) -> Floats:
    """Combine the tallies of several chunks, which follow one another along the last axis."""
    counts, totals, highs, lows = (tallies[..., i::_TALLIES] for i in range(_TALLIES))
    merged = [
        counts.sum(axis=-1),
        totals.sum(axis=-1),
        np.fmax.reduce(highs, axis=-1),
        np.fmin.reduce(lows, axis=-1),
    ]
    return np.stack(merged, axis=-1)


def _find_hidden_marker(
    statistic: str, extremes: Floats, cells: Ints, labels: dict[Any, Any]
) -> Finding | None:
    """Find a value such as -999 among the (..., period, 2) extremes, since a sum would hide it."""
    found = strongest_marker([markers(extremes[..., 0]), markers(extremes[..., 1])])
    if not found.any():
        return None
    first = np.flatnonzero(found)[0]
    marker = np.ravel(found)[first]
    place = np.unravel_index(np.ravel(cells)[first], [len(index) for index in labels.values()])
    names = [f"{dim}={labels[dim][i]}" for dim, i in zip(labels, place, strict=True)]
    where = f" (at {', '.join(names)})" if names else ""
    return Finding(
        f"The series{where} holds {marker:.7g}, which went into its {statistic}. If it marks "
        f"missing data, mask it first, as in x.where(~np.isclose(x, {marker:.7g})).",
        MissingDataWarning,
        code="marker_in_statistic",
        data={"marker": float(marker)},
    )


def _reduce(
    statistic: str, labels: dict[Any, Any], tallies: Floats, needed: Floats, cells: Ints
) -> Floats:
    """Turn (..., period, tally) values into the statistic.

    It is NaN with fewer than `needed` values. `cells` numbers the cells, which have these `labels`.
    """
    count, total, largest, smallest = np.moveaxis(tallies, -1, 0)
    mean = total / np.maximum(count, 1)
    result = {"max": largest, "min": smallest, "sum": total, "mean": mean}[statistic]
    if statistic in ("mean", "sum"):
        warn(_find_hidden_marker(statistic, tallies[..., 2:], cells, labels))
    # A fill value is passed on whole, for the fit to report. A mean would disguise it.
    for extreme in (largest, smallest):
        result = np.where(is_fill_value(extreme), extreme, result)
    return np.where(count >= needed, result, np.nan)


def _describe_statistic(series: xr.DataArray, statistic: str, step: float) -> dict[str, Any]:
    """Return the long name and the units of a statistic of the series."""
    attrs = description(series, "y")
    attrs["long_name"] = f"{statistic} of {attrs['long_name']}"
    if statistic == "sum" and "units" in attrs:
        attrs["units"] = accumulated(attrs["units"], step)
    return attrs


def _tally_periods(
    values: xr.DataArray,
    axis: TimeAxis,
    covered: Coverage,
    members: _PeriodValues,
    statistic: str,
    sample: str,
) -> xr.Variable:
    """Tally the values of each period, a batch of periods at a time, since they may overlap."""
    width = max(int(np.max(members.stop - members.begin)), 1)
    n_times = len(covered.order)
    n_cells = max(values.size // n_times, 1) if values.chunks is None else 1
    batch_size = max(max(2 * n_times, _VALUES_IN_A_BATCH // n_cells) // width, 1)
    shares = covered.lengths / covered.step
    units = str(values.attrs.get("units", ""))
    batches = []
    outcome = None
    for first in range(0, len(members.begin), batch_size):
        batch = slice(first, first + batch_size)
        places = members.begin[batch, None] + np.arange(width)
        is_member = places < members.stop[batch, None]
        places = places.clip(max=n_times - 1)
        source = np.where(is_member, covered.order[places], -1)
        by_period = gather(values, axis.dim, source, (sample, WITHIN))
        weights = np.where(is_member, shares[places], np.nan)
        if (np.abs(weights - 1) > _EVEN).any():
            lengths = xr.Variable((sample, WITHIN), weights)
            by_period, outcome = _weight_by_length(by_period, statistic, lengths, units, covered)
        merged = xr.apply_ufunc(
            _merge_tallies,
            _tally_chunks(by_period, with_sum=statistic in ("sum", "mean")),
            input_core_dims=[[WITHIN]],
            output_core_dims=[[_TALLY]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {_TALLY: _TALLIES}},
        )
        batches.append(merged)
    change = value_periods.describe_changing_step(axis, covered)
    if change and outcome is not None:
        warn(Finding(f"{change} {outcome}", code="changing_step", data={"dim": axis.dim}))
    return xr.Variable.concat(batches, sample)


def reduce_periods(
    values: xr.DataArray,
    axis: TimeAxis,
    periods: Periods,
    statistic: str,
    sample: str,
    most_missing: float,
    is_wanted: Any = True,
) -> tuple[xr.Variable, dict[str, Any], Flags]:
    """Return the statistic along `sample`, its attributes, and which periods hold any time."""
    covered = value_periods.find_coverage(axis)
    members = _assign_to_periods(covered, periods)
    members = members._replace(is_cut_across=members.is_cut_across & is_wanted)
    expected = np.where(
        is_wanted & ~_check_fit(covered, periods, members), members.expected, np.inf
    )
    share = 1 if statistic == "sum" else 1 - most_missing
    tallies = _tally_periods(values, axis, covered, members, statistic, sample)

    labels = {dim: values.get_index(dim) for dim in values.dims if dim != axis.dim}
    shape = [len(index) for index in labels.values()]
    cells = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    tallies = tallies.transpose(*labels, sample, _TALLY)
    result = xr.apply_ufunc(
        partial(_reduce, statistic, labels),
        tallies,
        xr.Variable(sample, share * expected - 1e-9),
        xr.Variable(list(labels), cells),
        input_core_dims=[[_TALLY], [], []],
        dask="parallelized",
        output_dtypes=[float],
    )
    result = result.transpose(*(sample if dim == axis.dim else dim for dim in values.dims))
    attrs = _describe_statistic(values, statistic, covered.step)
    return result, attrs, members.stop > members.begin

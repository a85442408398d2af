"""This module finds from the samples' dates which are held out together, and their time of year."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._align.dim_roles import Layout
from .._align.result_coords import Labelled
from .._parallel.block_jobs import Dims, Operand, is_lazy
from .._time.calendar_numbers import DAYS_A_YEAR
from .._time.forecast_starts import AfterStart
from .._time.sample_dates import START, SampleDates, dated_label, rule_from_attributes
from .._time.window_times import Windows
from ..core.arrays import Floats, Ints
from ..core.options import Options

# Samples within this many days of the year have one climatology. Those beyond the second number
# span more than a season, and their terciles too are those of the time of year.
_ONE_DATE = 20
_ONE_SEASON = 100
_LARGEST_GROUP = 0.2  # Of the samples. A longer run of overlapping outcomes is a chain of windows.


class Timing(NamedTuple):
    """The timing says how a model reads the dates of samples. It is stored with the settings."""

    label: str | None = None  # The coordinate that dates them.
    by_outcome: bool = False  # The time of year is that of the outcome, and not of the label.
    varies: bool = False  # Their times of year differ.
    is_all_year: bool = False
    is_ranked: bool = False  # `gap` counts outcomes in the order of time, and not positions.


def _labels_at_hand(coords: Mapping[Any, xr.Variable]) -> dict[Any, xr.Variable]:
    """Return the coordinates that can date samples, without computing any."""
    return {name: coord for name, coord in coords.items() if coord.ndim < 2 and not is_lazy(coord)}


class SampleKind(NamedTuple):
    """Samples are windows of a series, the starts of a hindcast, or neither."""

    window_dim: str | None  # The coordinate that holds the last step of each window.
    start_dim: str | None  # The one that holds a hindcast's start dates.

    @classmethod
    def from_labels(
        cls, coords: Mapping[Any, xr.Variable], y_attrs: Mapping[Any, Any]
    ) -> "SampleKind":
        """Read the kind from the coordinates of the predictors and y, and from y's attributes."""
        windows = Windows.find(_labels_at_hand(coords))
        return cls(windows.time if windows else None, y_attrs.get(START))

    @property
    def are_windows(self) -> bool:
        return self.window_dim is not None

    @property
    def are_starts(self) -> bool:
        return self.start_dim is not None


def read_sample_dates(
    labels: Labelled | xr.Coordinates, layout: Layout, y_attrs: Mapping[Any, Any]
) -> SampleDates:
    coords = labels.variables if isinstance(labels, xr.Coordinates) else labels.coords.variables
    return SampleDates(_labels_at_hand(coords), layout.grid, rule_from_attributes(y_attrs))


def _days_spanned(times_of_year: Floats) -> float:
    """Return the shortest part of the year that holds them all."""
    ascending = np.unique(times_of_year)
    return DAYS_A_YEAR * (1 - np.diff(ascending, append=ascending[0] + 1).max())


def find(dates: SampleDates, layout: Layout, y_attrs: Mapping[Any, Any]) -> Timing:
    label = dated_label(dates.labels, layout.sample, y_attrs.get(START))
    outcomes = dates.outcomes()
    if label is None:
        return Timing()
    # Outcomes that differ by cell, as those of leads do, keep their distance from the label.
    by_outcome = (
        START in y_attrs and outcomes is not None and set(outcomes.dims) <= set(layout.sample)
    )
    times = dates.time_of_year(label, by_outcome)
    days = 0 if times is None else _days_spanned(times.values)
    return Timing(str(label), by_outcome, bool(days > _ONE_DATE), bool(days > _ONE_SEASON))


def is_seasonal(options: Options, timing: Timing, kind: SampleKind) -> bool:
    """Say whether a fit changes with the time of year.

    Samples from one date have no use for that.
    """
    if options.seasonal and timing.label is None:
        raise ValueError(
            "seasonal=True needs samples that have dates. Give the sample dim a coordinate of "
            "dates, or cut windows with to_curves(window=)."
        )
    by_default = options.method == "auto" and kind.are_windows
    return timing.varies and (by_default if options.seasonal is None else options.seasonal)


def _dates_and_leads(dates: SampleDates, dims: Any) -> list[Any]:
    """Return the samples' own dates and leads, as far as they lie along these dims."""
    rule = dates.rule if isinstance(dates.rule, AfterStart) else None
    names = [dated_label(dates.labels, dims, rule and rule.start)]
    names += [rule.leads.name] if rule and rule.leads else []
    coords = (dates.labels[name] for name in names if name in dates.labels)
    return [coord.values for coord in coords if coord.dims == dims]


class OutcomePeriods(NamedTuple):
    """These are the periods of the samples' outcomes, flat and in the order of the samples."""

    start: Ints
    end: Ints
    label: Ints  # Samples of one label, such as several sites in a year, have the same number.

    @classmethod
    def from_dates(cls, dates: SampleDates, sizes: Mapping[Any, int]) -> "OutcomePeriods | None":
        """Find the periods from the dates.

        Where they differ by cell, take the cell with the longest.
        """
        periods = dates.outcomes()
        if periods is None or not set(periods.dims) & sizes.keys():
            return None
        start, end = (xr.Variable(periods.dims, edge) for edge in periods[:2])
        for dim in set(periods.dims) - sizes.keys():
            longest = {dim: (end - start).mean(set(start.dims) - {dim}).argmax(dim)}
            start = start.isel(longest)
            end = end.isel(longest)
        numbers = np.arange(start.size).reshape(start.shape)
        if start.ndim == 1:  # A stacked dim repeats its labels.
            keys = [start.values, end.values, *_dates_and_leads(dates, start.dims)]
            numbers = pd.MultiIndex.from_arrays(keys).factorize()[0]
        label = start.copy(data=numbers)
        return cls(*(array.set_dims(dict(sizes)).values.ravel() for array in (start, end, label)))

    @property
    def ranks(self) -> Ints:
        return np.unique(self.start, return_inverse=True)[1]

    def runs(self) -> Ints:
        """Number each run of outcomes that overlap one another, in the order of time."""
        order = np.argsort(self.start, kind="stable")
        is_apart = self.start[order][1:] >= np.maximum.accumulate(self.end[order])[:-1]
        return np.cumsum([0, *is_apart])[np.argsort(order)]

    def gap_needed(self) -> int:
        """Return the most ranks by which two overlapping outcomes differ, but at least 1."""
        last = np.searchsorted(np.unique(self.start), self.end) - 1
        return max(int((last - self.ranks).max()), 1)

    def are_apart_within(self, groups: Ints) -> bool:
        """Say whether no two outcomes overlap unless they have the same number in `groups`."""
        return _is_nested(self.runs(), groups)

    def are_within(self, gap: int, positions: Ints) -> bool:
        """Say whether overlapping outcomes lie within `gap` positions of each other."""
        order = np.lexsort([positions, self.start])
        last = np.searchsorted(self.start[order], self.end[order]) - 1
        return bool(np.abs(positions[order][last] - positions[order]).max() <= gap)


def _is_nested(inner: Ints, outer: Ints) -> bool:
    return len(np.unique(np.stack([inner, outer]), axis=1).T) == len(np.unique(inner))


class OverlapRule(NamedTuple):
    """This rule says how overlapping outcomes are held out together: by groups, or by a gap."""

    groups: Ints | None = None
    gap: int = 0


def choose_overlap_rule(
    outcomes: OutcomePeriods | None, groups: Ints | None, gap: int, n_series: int
) -> OverlapRule | None:
    """Return what to add to the groups and the gap, or None if they keep overlaps together."""
    if outcomes is None or outcomes.are_apart_within(outcomes.label):
        return None
    if groups is not None and outcomes.are_apart_within(groups):
        return None
    if gap and outcomes.are_within(gap, np.arange(len(outcomes.start)) // n_series):
        return None
    runs = outcomes.runs()
    are_short = np.bincount(runs).max() <= _LARGEST_GROUP * len(runs)
    if are_short and not gap and (groups is None or _is_nested(groups, runs)):
        return OverlapRule(groups=runs)
    return OverlapRule(gap=max(gap, outcomes.gap_needed()))


def find_overlap_rule(
    groups: xr.Variable | None, dates: SampleDates, sizes: dict[str, int], gap: int
) -> OverlapRule | None:
    """Return what a fit must add to its groups and gap to keep overlapping outcomes together."""
    numbers = None if groups is None else groups.transpose(*sizes).values.ravel()
    n_series = math.prod(list(sizes.values())[1:])
    return choose_overlap_rule(OutcomePeriods.from_dates(dates, sizes), numbers, gap, n_series)


def operands(
    dates: SampleDates, timing: Timing, layout: Layout, sizes: Mapping[Any, int]
) -> dict[str, Operand]:
    """Return what the core needs to know of the dates of samples with these sizes."""
    samples: Dims = tuple(sizes)
    found = {}
    times = time_of_year(dates, timing, samples) if timing.varies else None
    if times is not None:
        found["time_of_year"] = Operand(times.set_dims(dict(sizes)), (), (samples,))
    outcomes = OutcomePeriods.from_dates(dates, sizes) if timing.is_ranked else None
    if outcomes:
        ranks = xr.Variable(samples, outcomes.ranks.reshape(*sizes.values()))
        found["position"] = Operand(ranks, (), (samples,))
    for number, entry in enumerate(layout.inputs):
        days = dates.find_absent_leap_days(entry.grid[0]) if len(entry.grid) == 1 else None
        if days is not None and set(days.dims) <= {*samples, *entry.grid}:
            days = days.set_dims(dict(sizes) | dict(days.sizes))
            found[f"no_such_day_{number}"] = Operand(days, (), (samples, entry.grid))
    return found


def time_of_year(dates: SampleDates, timing: Timing, dims: Dims) -> xr.Variable | None:
    """Return the time of year of samples along `dims`. None if their labels do not give it."""
    times = dates.time_of_year(dated_label(dates.labels, dims, timing.label), timing.by_outcome)
    return times if times is not None and set(times.dims) <= set(dims) else None

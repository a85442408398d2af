"""A horizon is the period of a window's outcome. It is counted from the time of issue."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core.arrays import Ints
from .periods import Periods
from .step_grid import StepGrid
from .step_pattern import StepPattern
from .window_times import Length, Windows, find_end_coordinate

HORIZON = "horizon"


class Horizon(NamedTuple):
    """An outcome lasts for `length`, from its series' first step that has not begun when issued.

    It starts `skipped` steps later than that, if there are any.
    The rule notes how the windows' labels gave that time, so other predictors cannot move it.
    Formats before 5 noted only the length.
    """

    length: Length
    step: Length | None = None  # That of the outcome's series.
    skipped: int = 0
    pattern: StepPattern | None = None  # If it is given, only its steps count towards the length.
    shift: int = 0  # The seconds by which the series' clock is ahead of the windows'.
    window_step: Length | None = None
    into_step: int | None = None
    utc_offset: int | None = None
    dims: tuple[str, ...] | None = None  # Those that the outcome had when it was made.
    grid: StepGrid | None = None  # It is given if a window may end within a step of the series.

    @classmethod
    def from_json(cls, noted: Mapping[str, Any]) -> "Horizon":
        """Rebuild a rule from its stored form."""
        fields = dict(noted)
        for name in ("length", "step", "window_step"):
            fields[name] = fields.get(name) and Length(*fields[name])
        fields["pattern"] = StepPattern.from_json(fields.get("pattern"))
        fields["grid"] = fields.get("grid") and StepGrid(*fields["grid"])
        return cls(**fields)

    def find_windows(self, labels: Mapping[Any, xr.Variable]) -> Windows | None:
        """Describe the last steps that the outcomes follow, if the labels have dates."""
        if self.window_step is None:
            return Windows.find(labels)
        time = find_end_coordinate(labels)
        if time is None:
            return None
        return Windows(time, labels[time], self.window_step, 0, 0, self.into_step, self.utc_offset)

    def periods_from(self, issued: Periods) -> Periods:
        """Return the outcomes' periods, for times of issue that are the ends of these periods."""
        start = issued.end
        if self.pattern is not None:
            first = self.pattern.count_before(start + self.shift) + self.skipped
            last = first + self.length.size // self.pattern.length - 1
            start = self.pattern.find_starts(first) - self.shift
            end = self.pattern.find_starts(last) + self.pattern.length - self.shift
            return issued._replace(start=start, end=end)
        if self.grid is not None and self.step is not None:
            first = self.grid.count_before(start + self.shift, issued.calendar) + self.skipped
            start = self.grid.find_starts(first, issued.calendar) - self.shift
            n_steps, rest = divmod(self.length.size, self.step.size)
            if not (rest or self.length.in_months):
                end = self.grid.find_starts(first + n_steps, issued.calendar) - self.shift
                return issued._replace(start=start, end=end)
        elif self.step is not None and self.skipped:
            start = self.step.add_to(start, issued.calendar, self.skipped)
        return issued._replace(start=start, end=self.length.add_to(start, issued.calendar))

    def periods(self, labels: Mapping[Any, xr.Variable]) -> Periods | None:
        """Return the period of each outcome, or None if the labels are not those of windows."""
        windows = self.find_windows(labels)
        return windows and self.periods_from(windows.last_steps())


def horizon_keys(labels: xr.Variable) -> list[str]:
    """Write the labels of horizons as text that does not depend on their precision."""
    values = np.ravel(labels.values)
    if values.dtype.kind == "m":
        values = values // np.timedelta64(1, "s")
    return [str(value) for value in values.tolist()]


class Horizons(NamedTuple):
    """Outcomes of several horizons lie along a dim, and each label has its own rule."""

    dim: str
    rules: dict[str, Horizon]  # By `horizon_keys`.

    def to_json(self) -> dict[str, Any]:
        """Return the form in which the rules are stored."""
        return {"dim": self.dim, "rules": {key: rule._asdict() for key, rule in self.rules.items()}}

    @classmethod
    def from_json(cls, noted: Mapping[str, Any]) -> "Horizons":
        """Rebuild the rules from their stored form."""
        rules = {key: Horizon.from_json(rule) for key, rule in noted["rules"].items()}
        return cls(noted["dim"], rules)

    def find_windows(self, labels: Mapping[Any, xr.Variable]) -> Windows | None:
        """Describe the last steps that all the outcomes follow."""
        return next(iter(self.rules.values())).find_windows(labels)

    def select_rules(self, labels: Mapping[Any, xr.Variable]) -> list[Horizon]:
        """Return the rule of each horizon among the labels, or none if any is unknown."""
        keys = horizon_keys(labels[self.dim]) if self.dim in labels else []
        return [self.rules[key] for key in keys] if set(keys) <= self.rules.keys() else []

    def periods(self, labels: Mapping[Any, xr.Variable]) -> Periods | None:
        """Return the period of each window and horizon, if the labels tell it."""
        windows = self.find_windows(labels)
        rules = self.select_rules(labels)
        if windows is None or not rules:
            return None
        issued = windows.last_steps()
        each = [rule.periods_from(issued) for rule in rules]
        dims = labels[self.dim].dims
        if not dims:
            return each[0]
        start: Ints = np.stack([periods.start for periods in each], axis=-1)
        end: Ints = np.stack([periods.end for periods in each], axis=-1)
        if dims == issued.dims:  # They were stacked, so each sample has one horizon.
            return issued._replace(start=start.diagonal(), end=end.diagonal())
        return Periods(start, end, issued.calendar, (*issued.dims, *dims))

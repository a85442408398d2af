"""Outcomes that come in whole steps, such as counts and whole degrees.

Such an outcome is taken as a smooth one, rounded to the nearest step.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import FLOAT32_ROUNDING, Floats, divide

_MOST_DIVISIONS = 4  # The nearest two values of a small sample may be some steps apart.
_MOST_STEPS = 1000  # Across the range of y. A finer step changes no answer.
FINEST = 0.1  # Of the spread. Then no value has a chance above 4%.
_LOOSEST = 0.01  # Of a step. Values that were stored less exactly show no step.
_STRAY = 0.25  # Of a given step. Converted units, rounded again, stray less.
_SLACK = 1e-3  # Of a step, by which a threshold may miss the value that it means.


def _tidied(steps: Floats, slack: Floats) -> Floats:
    """Round a step that is nearly a short decimal, such as 0.1, to that decimal."""
    short = np.array([float(f"{step:.3g}") for step in steps.ravel()]).reshape(steps.shape)
    return np.where(np.abs(short - steps) <= slack, short, steps)


def find(y: Floats) -> Floats:
    """Find the step to which each row's values were rounded, or zero. NaN is skipped."""
    ascending = np.sort(y, axis=-1)
    above = ascending - ascending[..., :1]
    size = np.fmax.reduce(np.abs(y), axis=-1, keepdims=True)
    gaps = np.diff(ascending)
    extent = np.fmax.reduce(above, axis=-1, keepdims=True)
    error = FLOAT32_ROUNDING * size
    steps = np.zeros(extent.shape)
    has_ties = (gaps <= error).any(axis=-1, keepdims=True)
    if not has_ties.any():
        return steps[..., 0]
    nearest = gaps.min(axis=-1, keepdims=True, initial=np.inf, where=gaps > error)
    for divisions in range(_MOST_DIVISIONS, 0, -1):
        count = np.round(divide(divisions * extent, nearest))
        step = divide(extent, count)
        off = np.fmax.reduce(
            np.abs(above - step * np.round(divide(above, step))), -1, keepdims=True
        )
        fits = (off <= 2 * error) & (error < _LOOSEST * step) & (count <= _MOST_STEPS)
        steps = np.where(fits & has_ties, step, steps)
    # Any two values are some step apart, so those must be neighbouring whole numbers.
    has_two = np.sum(gaps > error, axis=-1, keepdims=True) < 2
    steps = np.where(has_two, (extent == 1) & (ascending[..., :1] % 1 == 0), steps)
    return _tidied(steps, divide(2 * error * steps, extent))[..., 0]


def check_step(y: Floats, step: float) -> Floats:
    """Check that the values keep to a given step, and return it for each row."""
    if step:
        steps = (y - y[..., :1]) / step
        off = np.abs(steps - np.round(steps))
        if off.max() > _STRAY:
            raise ValueError(
                f"y does not keep to resolution={step}: it has the value "
                f"{y.flat[off.argmax()]:.6g}. Give the step to which it was rounded, or leave "
                "resolution out to have it found."
            )
    return np.full(y.shape[:-1], float(step))


def choose_steps(y: Floats, resolution: float | None) -> Floats:
    """Return the step that was given, or else the one that is found."""
    return find(y) if resolution is None else check_step(y, resolution)


def drop_fine_steps(steps: Floats, spreads: Floats) -> Floats:
    """Set to zero each step that is too small, beside the spread, to change an answer."""
    return np.where(steps < FINEST * spreads, 0, steps)


class Resolution(NamedTuple):
    """The values that a rounded y can take. Both fields are (set, response, 1, 1), in y's units."""

    step: Floats  # Zero for a smooth outcome.
    origin: Floats  # Any of its values.

    def rounded(self, values: Floats) -> Floats:
        """Round to the nearest value that y can take."""
        if not self.step.any():
            return values
        nearest = self.origin + self.step * np.round(divide(values - self.origin, self.step))
        return np.where(self.step > 0, nearest, values)

    def edge(self, at: Floats, strictly: bool) -> Floats:
        """Return the smooth value up to which the outcome is at most `at`, or else below it."""
        if not self.step.any():
            return at
        steps = divide(np.where(np.isfinite(at), at - self.origin, 0), self.step)
        steps = np.floor(steps + (-_SLACK if strictly else _SLACK)) + 0.5
        return np.where((self.step > 0) & np.isfinite(at), self.origin + self.step * steps, at)


def read_resolution(fields: Mapping[str, Floats], y: Floats) -> Resolution:
    """Read the resolution of a fit, which only `auto` stores.

    The origin is zero wherever y can take that value.
    """
    step = fields.get("resolution", np.zeros(y.shape[:2]))[..., None]
    least = y.min(axis=-1, keepdims=True)
    to_zero = divide(least, step)
    has_zero = np.abs(to_zero - np.round(to_zero)) < _LOOSEST
    return Resolution(step[..., None], np.where(has_zero, 0, least)[..., None])

"""This module compares the clocks of two series.

Times are kept in each series' local standard time, since days and seasons go by that. A series
that knows its zone also has an offset from UTC, by which its times are instants.
"""

from typing import Any

from .._findings import Finding

UTC_OFFSET = "xextremile_utc_offset"  # The attribute of times that are local ones.


def offset_text(seconds: int) -> str:
    """Write an offset from UTC, such as "-07:00"."""
    hours, minutes = divmod(abs(seconds) // 60, 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def offset_from_attributes(attrs: Any) -> int | None:
    """Read the seconds by which some times are ahead of UTC, or None if they do not say."""
    if UTC_OFFSET not in attrs:
        return None
    text = str(attrs[UTC_OFFSET])
    seconds = 3600 * int(text[1:3]) + 60 * int(text[4:6])
    return -seconds if text[0] == "-" else seconds


def offset_to_attributes(seconds: int | None) -> dict[str, str]:
    """Return the attribute that notes an offset, if there is one."""
    return {} if seconds is None else {UTC_OFFSET: offset_text(seconds)}


def clock_shift(source: int | None, target: int | None) -> int:
    """Return the seconds to add to a time on one clock, for the same instant on another.

    Times without a zone are taken to be on the other's clock.
    """
    return 0 if source is None or target is None else target - source


def describe_zone(offset: int | None) -> str:
    """Name a clock in a message."""
    return "no stated zone" if offset is None else f"UTC{offset_text(offset)}"


def find_zone_doubt(
    windows: int | None, series: int | None, name: str, step: int, has_hours: bool
) -> Finding | None:
    """Find two clocks that cannot simply be paired by the instant.

    `step` is the series' own, in seconds. `has_hours` says that either has several values a day.
    """
    if clock_shift(windows, series) % step:
        outcome = "They were paired by the instant, and so their steps do not start together."
    elif has_hours and (windows is None) != (series is None) and (windows or series):
        outcome = "Both were taken to be on the same clock."
    else:
        return None
    return Finding(
        f"The windows' times are in {describe_zone(windows)}, and those of {name} in "
        f"{describe_zone(series)}. {outcome} To change that, give both the same time zone, with "
        "the index's tz_localize and tz_convert.",
        code="different_zones",
    )

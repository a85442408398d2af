"""This module recognises the units of a rate, whose sum over time is an amount.

UDUNITS reduces "mm/day" to a speed, and so forgets the amount and the unit of time. So the units
are split into their factors here, by its grammar, and it is asked only about single names.
"""

import re

from .._time.calendar_numbers import DAY, unit_length_in_days
from .units import udunits_spelling

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺·", "0123456789-+ ")
_POWER = r"(?:\^?\(([-+]?\d+)\)|\^?([-+]?\d+))?"
_TOKEN = re.compile(
    rf"(?P<divide>/|\b(?i:per)\b)|(?P<open>\()|(?P<number>\d+\.?\d*(?:[eE][-+]?\d+)?)"
    rf"|(?P<name>\)|(?:[^\W\d]|[%°])+(?:\d+[^\W\d]+)*){_POWER}"
)
_RATES = "W", "m s-1", "m3 s-1"  # Some names, such as mW and knot, hold their "per second".

Factors = list[tuple[str, int]]


def _split_into_factors(units: str) -> Factors:
    """Split units into names or numbers with their powers, as "kg/(m2 s)" into kg, m-2 and s-1."""
    groups: list[Factors] = [[]]
    signs = [1]  # For each open group, -1 if its next factor divides.
    for token in _TOKEN.finditer(udunits_spelling(units).translate(_SUPERSCRIPTS)):
        if token["divide"]:
            signs[-1] = -1
            continue
        if token["open"]:
            groups.append([])
            signs.append(1)
            continue
        factors = [(token["number"] or token["name"], 1)]
        if token["name"] == ")":
            if len(groups) == 1:
                return []
            factors = groups.pop()
            signs.pop()
        power = signs[-1] * int(token[5] or token[6] or 1)
        groups[-1] += [(name, own * power) for name, own in factors]
        signs[-1] = 1
    return groups[0]


def _convert_one(name: str, unit: str) -> float | None:
    """Return one of `name` in another unit, or None if UDUNITS is absent or cannot convert it."""
    try:
        import cf_units

        with cf_units.suppress_errors():
            # UDUNITS also converts a unit to its reciprocal, so the ratio must be a plain number.
            ratio = cf_units.Unit(name) / cf_units.Unit(unit)
            return float(ratio.convert(1.0, "1")) if ratio.is_dimensionless() else None
    except (ImportError, ValueError):
        return None


def _length_in_days(name: str) -> float | None:
    """Return the length of a unit of time, or None for any other name."""
    # S, H and A are electric units, and "ms-1" is nearly always a speed that lost its space.
    if name in ("S", "H", "A", "ms"):
        return None
    return unit_length_in_days(name) or _convert_one(name, "day")


def _join_factors(factors: Factors) -> str:
    """Write factors as units."""
    parts = []
    for name, power in factors:
        if name[0].isdigit():
            parts.append(f"{float(name) ** power:.9g}")
        else:
            parts.append(name if power == 1 else f"{name}{power}")
    return " ".join(part for part in parts if part != "1")


def parse_rate(units: str) -> tuple[str, float] | None:
    """Return the units of a rate's amount and its unit of time in days, or None for no rate."""
    factors = _split_into_factors(units)
    for place, (name, power) in enumerate(factors):
        days = _length_in_days(name) if power == -1 else None
        if days:
            return _join_factors(factors[:place] + factors[place + 1 :]), days
    for place, (name, power) in enumerate(factors):
        if power == 1 and (name == "W" or any(_convert_one(name, rate) for rate in _RATES)):
            amount = [("J", 1)] if name == "W" else [(name, 1), ("s", 1)]
            return _join_factors(factors[:place] + amount + factors[place + 1 :]), 1 / DAY
    return None


def accumulated(units: str, step: float) -> str:
    """Return the units of a sum of values that are `step` days apart. A rate's sum is an amount."""
    rate = parse_rate(units)
    if rate is None:
        return units
    factor = f"{step / rate[1]:.9g}"
    return (rate[0] if factor == "1" else f"{factor} {rate[0]}").strip() or "1"

"""This module writes labels as people say and print them.

A user's text is never read as mathematics.
"""

import math
import re
import textwrap
from typing import Any

from ..core.distributions.levels import draws

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SIGNS = {
    r"deg(?:rees?)?[ _]?C(?:elsius)?|[cC]elsius": "°C",
    r"deg(?:rees?)?[ _]?F(?:ahrenheit)?": "°F",
    r"degrees?_?(?:north|N)": "°N",
    r"degrees?_?(?:east|E)": "°E",
}
_STATISTICS = {"max": "highest", "min": "lowest", "mean": "mean", "sum": "total"}
_NO_UNITS = "", "1", "unitless", "dimensionless"
_WIDTH = 38  # In characters: as long as an axis of a small panel.


def plain(text: Any) -> str:
    """Escape a user's text.

    Matplotlib takes a dollar for mathematics, and hides a legend entry that starts with "_".
    """
    return re.sub("^_", " _", str(text).replace("$", r"\$"))


def units(text: Any) -> str:
    """Write units as people print them, such as "°C per month" for "degC (month)-1"."""
    text = re.sub(r" \(([^()]*)\)-1", r" per \1", str(text or "")).replace(" per 1", "")
    for spellings, sign in _SIGNS.items():
        text = re.sub(rf"\b(?:{spellings})\b", sign, text)
    text = re.sub(
        r"(?<=[a-zA-Z)])(?:\^|\*\*)?(-?\d)\b", lambda m: m[1].translate(_SUPERSCRIPTS), text
    )
    text = re.sub(r"^\((\S+)\)", r"\1", text)
    return "" if text in _NO_UNITS else text


def name(attrs: dict[Any, Any], fallback: Any = "") -> str:
    text = str(attrs.get("long_name", fallback))
    return re.sub(r"^(max|min|mean|sum) of ", lambda m: f"{_STATISTICS[m[1]]} ", text)


def label(attrs: dict[Any, Any], fallback: Any = "") -> str:
    unit = units(attrs.get("units")).replace(" ", "\N{NO-BREAK SPACE}")
    text = f"{name(attrs, fallback)} [{unit}]" if unit else name(attrs, fallback)
    return plain(textwrap.fill(text, _WIDTH))


def value(label: Any) -> str:
    return plain(
        f"{label:.4g}" if isinstance(label, float) else str(label).removesuffix(" 00:00:00")
    )


def percent(probability: float) -> str:
    return f"{100 * probability:.4g}%"


def _round_level(tau: float) -> str:
    """Write a level to two digits of its distance from 0 or 1, or to three decimals if exact."""
    decimals = 1 - math.floor(math.log10(min(tau, 1 - tau)))
    if round(tau, 3) == tau:
        decimals = 3
    return f"{tau:.{decimals}f}".rstrip("0")


def level(tau: float, kind: str = "extremile", short: bool = False) -> str:
    """Name a level by number and in words, such as "level 0.9 (expected max of 6.6 draws)"."""
    if kind == "quantile":
        if tau == 0.5:
            return "median"
        return percent(tau) if short else f"{percent(tau)} quantile"
    level_text = _round_level(tau)
    if tau == 0.5:
        return f"{level_text}\nmean" if short else f"level {level_text} (mean)"
    count = draws(tau)
    side = "max" if tau > 0.5 else "min"
    number = f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
    if short:
        return f"{level_text}\n{side} of {number}"
    return f"level {level_text} (expected {side} of {number} draws)"

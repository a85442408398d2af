"""This module compares and derives `units` attributes.

Labels may be converted, and data never are.
"""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from .._time.calendar_numbers import unit_length_in_days

# It matches a unit of temperature, alone or as a factor. A bare C or F is a coulomb or a farad.
_TEMPERATURE = re.compile(
    r"(?<![A-Za-z])"
    r"(?:m?K|[℃℉]|°\s?[CFKR]|(?i:deg(?:rees?)?[ _]?[CFKR]))(?![A-Za-z])"
    r"|(?i:kelvin|celsius|fahrenheit)"
)


def udunits_spelling(units: str) -> str:
    """Mend spellings that UDUNITS misreads: pint's "meter ** 2", "mb", and "degrees C"."""
    units = re.sub(r"\bmb\b", "mbar", units)
    units = re.sub(r"\s*\*\*\s*", "^", units.strip())
    return re.sub(r"(?i)^deg(?:rees?)?[ _]?(?=[CKF]$|celsius|kelvin|fahr)", "degree_", units)


def same_units(a: Any, b: Any) -> bool:
    """Say whether these are spellings of one unit. No units agree with any."""
    a, b = (udunits_spelling("" if units is None else str(units)) for units in (a, b))
    if not a or not b or a == b:
        return True
    try:
        import cf_units  # It has no wheel for Linux on ARM, where only equal spellings pass.

        with cf_units.suppress_errors():
            return bool(cf_units.Unit(a) == cf_units.Unit(b))
    except (ImportError, ValueError):
        return a.lower() == b.lower()


def converted(labels: Any, units: Any, wanted: Any, name: Hashable) -> Any:
    """Return a coordinate's labels in other units. Units that nobody knows are taken as equal."""
    if same_units(units, wanted):
        return labels
    days = unit_length_in_days(str(units).strip())
    unit = unit_length_in_days(str(wanted).strip())
    if days and unit:
        return labels * (days / unit)
    try:
        import cf_units

        with cf_units.suppress_errors():
            one, other = (cf_units.Unit(udunits_spelling(str(u))) for u in (units, wanted))
    except (ImportError, ValueError):
        return labels
    if one.is_convertible(other) and not (one.is_dimensionless() and "1" in (units, wanted)):
        return one.convert(np.asarray(labels, dtype=float), other)
    if one.is_dimensionless() or other.is_dimensionless():
        return labels
    raise ValueError(
        f"{name!r} is in {wanted!r} on one side and in {units!r} on the other, and those units "
        "cannot be converted. Give both the same coordinate."
    )


def check_units(array: xr.DataArray, expected: Any, label: str) -> None:
    found = array.attrs.get("units")
    if not same_units(found, expected):
        raise ValueError(
            f"The units of {label} are {found!r}, and the model's are {expected!r}. Convert the "
            f"values, or if only the name is wrong, use .assign_attrs(units={expected!r})."
        )


def is_quantity(variable: xr.Variable) -> bool:
    """Say whether it holds a pint quantity."""
    # `.data` would read a file that is still closed. `_data` is private, and may go.
    return hasattr(variable._data if hasattr(variable, "_data") else variable.data, "magnitude")


def dequantified(array: xr.DataArray) -> xr.DataArray:
    """Return a pint quantity as a plain array with a `units` attribute."""
    if hasattr(array, "pint") and any(
        type(i).__name__ == "PintIndex" for i in array.xindexes.values()
    ):
        return array.pint.dequantify()
    if not is_quantity(array.variable):
        return array
    return array.copy(data=array.data.magnitude).assign_attrs(units=str(array.data.units))


def mark_difference(attrs: dict[str, Any]) -> dict[str, Any]:
    """Return attributes for a change or an error, which say so if the units hold a temperature.

    That is CF's `units_metadata`. It keeps a reader from adding 273.15 to a change in degC.
    """
    attrs = {key: value for key, value in attrs.items() if key != "units_metadata"}
    if _TEMPERATURE.search(str(attrs.get("units", ""))):
        attrs["units_metadata"] = "temperature: difference"
    return attrs


def divided(attrs: dict[str, Any], by: Iterable[str | None]) -> dict[str, Any]:
    """Return the attributes of a slope: the units are divided by those of `by` that are known."""
    divisors = [f"({units})-1" for units in by if units]
    if "units" not in attrs or not divisors:
        return mark_difference(attrs)
    return mark_difference(attrs | {"units": " ".join([attrs["units"], *divisors])})


def squared(attrs: dict[str, Any]) -> dict[str, Any]:
    return mark_difference({"units": f"({attrs['units']})2"}) if "units" in attrs else {}

"""This module dates outcomes of several horizons that were joined by `xarray.concat`.

The joined array keeps only its first part's attributes. So the other horizons are read from the
labels of the new dim, if the first label agrees with the first part.
"""

import re

import xarray as xr

from .._align.result_coords import Labelled
from .._findings import Finding, warn
from .._time.calendar_numbers import DAY
from .._time.horizons import HORIZON, Horizon, Horizons, horizon_keys
from .._time.sample_dates import rule_from_attributes, rule_to_attributes
from .._time.window_times import Length

_NAMES = re.compile(r"h|.*(horizon|lead|ahead|day|hour|step|month|week|length).*", re.IGNORECASE)


def _read_lengths(labels: xr.Variable, name: str, rule: Horizon) -> list[Length] | None:
    """Read labels as horizons, or return None unless the first is the rule's own."""
    assert rule.step is not None
    is_number = labels.dtype.kind in "iu"
    if is_number and not _NAMES.fullmatch(name):
        return None
    values = list(labels.values) if labels.dtype.kind == "m" else labels.values.tolist()
    for unit in (rule.step, Length(DAY, False), Length(3600, False)):
        try:
            lengths = [Length.parse(name, value, unit) for value in values]
        except ValueError:
            return None
        if lengths[0] == rule.length and len(set(lengths)) == len(lengths):
            return lengths
    return None


def label_joined_horizons(y: xr.DataArray, predictors: Labelled) -> xr.DataArray:
    """Return y with a rule for each horizon, if it has gained a dim that lists horizons."""
    rule = rule_from_attributes(y.attrs)
    if not isinstance(rule, Horizon) or rule.dims is None:
        return y
    gained = [str(dim) for dim in y.dims if dim not in (*rule.dims, *predictors.dims)]
    for dim in (dim for dim in gained if y.sizes[dim] > 1):
        labels = y[dim].variable
        lengths = _read_lengths(labels, dim, rule) if dim in y.coords else None
        if lengths is None:
            is_named = labels.dtype.kind in "OSUT" and not re.search(r"\d", str(labels.values[0]))
            if not _NAMES.fullmatch(dim) and (is_named or y.ndim <= len(rule.dims)):
                continue  # It lists variables or places, or was only renamed.
            outcome = f"All were dated as the first, whose horizon is {rule.length}."
        else:
            outcome = f"Its labels were read as horizons, up to {max(lengths)}."
        if lengths is None or (dim != HORIZON and labels.dtype.kind in "iu"):
            warn(
                Finding(
                    f"y was joined along {dim!r}, which keeps only the first part's dates. "
                    f"{outcome} For several horizons, pass to_response a list as horizon.",
                    code="joined_horizons",
                    data={"dim": dim},
                )
            )
        if lengths is not None:
            rules = [rule._replace(length=length) for length in lengths]
            joined = Horizons(dim, dict(zip(horizon_keys(labels), rules, strict=True)))
            return y.assign_attrs(rule_to_attributes(joined))
    return y

"""Results become a CSV table, with a row for each cell and sample and a column for each level."""

import csv
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._time.time_axis import is_date
from .cf_encoding import find_stacked_dims

_FORMULA = re.compile(r"(?=[=+\-@\t\r\n])")  # What a spreadsheet would take for the start of one.
_MOST_ROWS = 50_000_000  # The table is built in memory.


def _escape_text(value: Any) -> Any:
    """Escape text that a spreadsheet would run as a formula."""
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value


def _to_plain_values(variable: xr.Variable) -> xr.Variable:
    """Write dates, durations and labels as text, and flags as 0 or 1."""
    values = np.ravel(variable.values)
    if values.dtype.kind == "b":
        return variable.astype(int)
    if values.dtype.kind in "iuf":
        return variable
    is_known = pd.notna(values)
    if values.dtype.kind == "M" or is_date(variable) or values.dtype.kind == "m":
        index = pd.Index(values) if values.dtype.kind in "Mm" else values
        texts = [str(value) if known else "" for value, known in zip(index, is_known, strict=True)]
        if all(text.endswith(" 00:00:00") for text in texts if text):
            texts = [text.removesuffix(" 00:00:00") for text in texts]
        values = np.array(texts, dtype=object)
    return xr.Variable(
        variable.dims, np.array([_escape_text(v) for v in values], object).reshape(variable.shape)
    )


def _format_level(value: Any) -> str:
    """Write a level as the end of a column's name."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _split_into_columns(
    name: str, array: xr.DataArray, rows: Sequence[str]
) -> dict[str, xr.Variable]:
    """Make a column for each level, such as "quantile_0.9".

    Beside each `cdf` it puts the chance of exceeding.
    """
    levels = [dim for dim in array.dims if dim not in rows]
    columns = {}
    for at in np.ndindex(*(array.sizes[dim] for dim in levels)):
        place = dict(zip(levels, at, strict=True))
        suffix = "".join(f"_{_format_level(array.get_index(dim)[i])}" for dim, i in place.items())
        column = array.variable.isel(place)
        columns[name + suffix] = column
        if name == "cdf":
            columns[f"exceedance{suffix}"] = 1 - column
    return columns


def find_free_name(name: str, taken: Collection[Any]) -> str:
    """Name a coordinate of the user's that must give way to a column or a variable of ours."""
    while name in taken:
        name = f"input_{name}"
    return name


def build_table(
    results: xr.Dataset, rows: Sequence[str], names: Mapping[str, str], constants: Mapping[str, str]
) -> pd.DataFrame:
    """Lay out the labels and dates, the variables under their `names`, and the `constants`."""
    sizes = {dim: results.sizes[dim] for dim in rows}
    count = int(np.prod([*sizes.values()]))
    if count > _MOST_ROWS:
        raise ValueError(
            f"The table would have {count} rows. Write a NetCDF file, or select fewer."
        )
    stacked = [dim for dim in find_stacked_dims(results) if dim in rows]
    results = results.reset_index(stacked)
    labels = {dim: results[dim].variable.to_base_variable() for dim in rows if dim not in stacked}
    for name, coord in results.coords.variables.items():
        if set(coord.dims) <= set(rows) and "grid_mapping_name" not in coord.attrs:
            labels.setdefault(str(name), coord.to_base_variable())
    ours: dict[str, xr.Variable] = {}
    for name, array in results.data_vars.items():
        ours |= _split_into_columns(names.get(str(name), str(name)), array, rows)
    ours |= {name: xr.Variable((), np.array(text, object)) for name, text in constants.items()}
    columns = {}
    for name, label in labels.items():
        columns[find_free_name(name, [*ours, *labels]) if name in ours else name] = label
    columns |= ours
    flat = {
        _escape_text(name): _to_plain_values(column).set_dims(sizes).values.ravel()
        for name, column in columns.items()
    }
    return pd.DataFrame(flat)


def write(table: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV that spreadsheets read rightly."""
    # The byte order mark tells Excel that this is UTF-8. Quotes mark ids such as 007 as text.
    table.to_csv(path, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)

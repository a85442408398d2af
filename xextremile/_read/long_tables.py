"""This module turns a long table, with one row for each visit, into curves."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._align.calendar_alignment import FROM_TABLE
from .._align.table_visits import VISITS, Visits
from .._findings import Finding, warn
from ..core.argument_checks import whole_number

_FAR_SHARE = 0.02  # At each end. A time is far if it lies their whole span beyond the others.


def _read_numbers(table: pd.DataFrame, column: Any) -> pd.Series:
    """Read a column as numbers, with durations in days. It refuses dates and text."""
    values = table[column]
    if values.dtype.kind == "m":
        return values / pd.Timedelta(days=1)
    if values.dtype.kind == "M":
        raise TypeError(
            f"The column {column!r} holds dates, where numbers belong. Use the time since each "
            "sample's start, or drop the column."
        )
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    texts = values[numbers.isna() & values.notna()]
    if len(texts):
        raise TypeError(
            f"The column {column!r} holds text such as {texts.iloc[0]!r}, where numbers belong. "
            "Convert it, replace such entries by NaN, or drop the column."
        )
    return numbers


def _find_near_duplicates(values: pd.Series) -> str | None:
    """Name two entries that differ only in type, case or spaces, if there are any."""
    if values.dtype.kind in "iufbmM":
        return None
    seen: dict[str, Any] = {}
    for value in values.dropna().unique():
        key = str(value).strip().casefold().removesuffix(".0")
        other = seen.setdefault(key, value)
        if other is not value:
            return f"{other!r} and {value!r}"
    return None


def _check_table(table: Any, sample: Any, grid: Any) -> None:
    """Refuse a table that cannot be made into curves, and say why."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"table must be a pandas DataFrame, not a {type(table).__name__}.")
    if isinstance(sample, list) or isinstance(grid, list):
        raise TypeError(
            "sample and grid each name one column. Join several into one first, as in "
            "table.assign(id=table.station.astype(str) + '_' + table.year.astype(str))."
        )
    repeated = table.columns[table.columns.duplicated()].tolist()
    if repeated:
        raise ValueError(f"The table has the column {repeated[0]!r} twice. Rename one.")
    if sample == grid:
        raise ValueError(f"The column {sample!r} cannot be both sample and grid. Name two columns.")
    for column in (sample, grid):
        if column not in table:
            raise ValueError(
                f"The table has no column {column!r}. Choose from {list(table.columns)}."
            )
        if table[column].isna().any():
            raise ValueError(
                f"The column {column!r} has missing values. Drop those rows, with "
                f".dropna(subset={column!r})."
            )
    if table.empty:
        raise ValueError(
            f"The table is empty: it has no rows for {sample!r} and {grid!r}. Check how it was "
            "selected."
        )
    clash = _find_near_duplicates(table[sample])
    if clash:
        raise ValueError(
            f"The column {sample!r} has the ids {clash}, which differ only in type, case or "
            "spaces. Spell each id one way, as with .astype(str).str.strip().str.upper()."
        )
    if table.shape[1] < 3:
        raise ValueError(
            f"The table has no column of values beside {sample!r} and {grid!r}. Add one."
        )


def _choose_grid(times: pd.Series, count: int) -> np.ndarray:
    """Choose the times themselves as the grid, or evenly spaced ones if they are too many."""
    if not np.isfinite(times).all():
        raise ValueError(f"The column {times.name!r} has infinite values. Drop those rows.")
    labels = np.unique(times)
    if len(labels) <= count:
        return labels
    low, high = np.quantile(times, [_FAR_SHARE, 1 - _FAR_SHARE], method="nearest")
    is_far = (labels < 2 * low - high) | (labels > 2 * high - low)
    if is_far.any():
        warn(
            Finding(
                f"The column {times.name!r} has {labels[is_far][:5].tolist()}, far from its other "
                f"values, most of which are from {low:g} to {high:g}. That crowds those into few "
                "points. Correct or drop such rows.",
                code="far_visit_times",
                data={"column": str(times.name)},
            )
        )
    return np.linspace(labels[0], labels[-1], count)


def _is_constant(values: pd.Series, rows: np.ndarray) -> bool:
    """Tell whether a column is constant within each sample.

    A measurement that no sample repeats does not count as constant.
    """
    by_sample = values.groupby(rows, observed=True)
    is_number = values.dtype.kind == "f" or (values.dtype.kind in "iu" and values.nunique() > 2)
    is_shown = by_sample.count().max() > 1 or not is_number
    return bool(by_sample.nunique().max() <= 1 and is_shown)


def from_table(table: pd.DataFrame, *, sample: str, grid: str, points: int = 50) -> xr.Dataset:
    """Turn a long table, with one row for each visit, into curves and covariates.

    A column that is constant within each sample becomes a covariate. Any other becomes a curve,
    with NaN where a sample has no visit. Fit such curves with ``fill="conditional"``.

    Parameters
    ----------
    table : pandas.DataFrame
    sample : str
        The column that says whose row it is, such as a patient's number.
    grid : str
        The column with the time of the visit, as a number or a duration.
    points : int
        If there are more different times than this, each goes to the nearest of this many evenly
        spaced ones. Values that share a time are averaged.

    Returns
    -------
    xarray.Dataset
        With the dims `sample` and `grid`. Durations become days.

    Examples
    --------
    >>> import pandas as pd
    >>> import xextremile as xe
    >>> table = pd.DataFrame({"id": [1, 1, 2], "day": [0, 7, 7], "weight": [3.1, 3.4, 2.9]})
    >>> xe.from_table(table, sample="id", grid="day").weight.values
    array([[3.1, 3.4],
           [nan, 2.9]])
    """
    _check_table(table, sample, grid)
    times = _read_numbers(table, grid)
    labels = _choose_grid(times, whole_number("points", points, 2))
    rows, samples = pd.factorize(table[sample], sort=True)
    attrs = {FROM_TABLE: 1} | ({"units": "day"} if table[grid].dtype.kind == "m" else {})
    found = xr.Dataset(coords={sample: np.asarray(samples), grid: (grid, labels, attrs)})
    for column in table.columns.drop([sample, grid]):
        if table[column].isna().all():
            raise ValueError(
                f"The column {column!r} is empty. Drop it, with .drop(columns={column!r})."
            )
        clash = _find_near_duplicates(table[column])
        if clash:
            raise ValueError(f"The column {column!r} has both {clash}. Spell each entry one way.")
        is_constant = _is_constant(table[column], rows)
        if is_constant:
            found[column] = sample, table[column].groupby(rows, observed=True).first().to_numpy()
        if not is_constant or table[column].dtype.kind in "biuf":
            values = _read_numbers(table, column).to_numpy()
            visits = Visits(sample, grid, pd.Index(samples), rows, times.to_numpy(), values, labels)
            if not is_constant:
                found[column] = (sample, grid), visits.on(labels)
            found.variables[column].encoding[VISITS] = visits
    return found

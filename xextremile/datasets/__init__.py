"""Two small real data sets that ship with the package."""

from importlib import resources

import numpy as np
import pandas as pd
import xarray as xr

__all__ = ["berkeley_growth", "el_nino"]


def _table(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(name).open(encoding="utf-8") as file:
        return pd.read_csv(file, comment="#", index_col=0)


def berkeley_growth() -> xr.Dataset:
    """Heights of 39 boys and 54 girls at 31 ages from 1 to 18, from the Berkeley Growth Study.

    Returns
    -------
    xarray.Dataset
        ``height (child, age)`` in cm, with the coordinate ``sex`` ("male" or "female").

    References
    ----------
    Tuddenham, R. D. and Snyder, M. M. (1954). Physical growth of California boys and girls from
    birth to eighteen years. University of California Publications in Child Development 1, 183-364.

    Examples
    --------
    >>> import xextremile as xe
    >>> dict(xe.datasets.berkeley_growth().height.sizes)
    {'child': 93, 'age': 31}
    """
    table = _table("berkeley_growth.csv")
    sex = table.pop("sex")
    attrs = {"long_name": "height", "units": "cm"}
    return xr.Dataset(
        {"height": (("child", "age"), table.to_numpy(dtype=float, copy=True), attrs)},
        {
            "child": np.array(table.index, dtype=str),
            "sex": ("child", np.array(sex, dtype=str)),
            "age": (
                "age",
                np.array(table.columns, dtype=float),
                {"long_name": "age", "units": "year"},
            ),
        },
        {"source": "Berkeley Growth Study (Tuddenham and Snyder, 1954)"},
    )


def el_nino() -> xr.Dataset:
    """Monthly sea surface temperature in the Nino 1+2 region (0-10 S, 90-80 W), 1950 to 2010.

    The data are NOAA's ERSST.V3B, in the public domain, as distributed with statsmodels.

    Returns
    -------
    xarray.Dataset
        ``sst (year, month)`` in degrees Celsius.

    Examples
    --------
    >>> import xextremile as xe
    >>> xe.datasets.el_nino().sst.sel(year=1950, month=1).item()
    23.11
    """
    table = _table("el_nino.csv")
    attrs = {"long_name": "Nino 1+2 sea surface temperature", "units": "degC"}
    return xr.Dataset(
        {"sst": (("year", "month"), table.to_numpy(dtype=float, copy=True), attrs)},
        {"year": np.array(table.index), "month": np.arange(1, 13)},
        {"source": "NOAA National Weather Service, ERSST.V3B (public domain)"},
    )

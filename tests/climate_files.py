"""The climate files that the manual uses: the real ones if they are at hand, or else stand-ins."""

import os
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from cases import weather

_NAMED = os.environ.get("XEXTREMILE_CLIMATE_FILES")
FOLDER = Path(_NAMED).resolve() if _NAMED else None

PLACES = {"location": ["Vancouver", "Kugluktuk", "Amos"]}
MAP = {"lat": np.arange(42.0, 63, 4), "lon": np.arange(282.5, 303, 5)}
# Name: the first and the last year, the cells, and the temperature's name.
FILES = {
    "ahccd_1950-2013.nc": (1950, 2013, PLACES, "tasmax"),
    "CanESM2_1950-2100.nc": (1950, 2100, PLACES, "tasmax"),
    "tas.sresb1.giss_model_e_r.run1.atm.da.nc": (2046, 2065, MAP, "tas"),
}


def stand_in(first, last, cells, name):
    """Noise whose summers warm by 4 K a century, and rain on half of the days."""
    heat = weather(str(first), f"{last}-12-31", calendar="noleap", **cells)
    rain = (heat.shift(time=9, fill_value=0) - 285).clip(0).assign_attrs(units="mm/d")
    heat += 0.04 * (heat.time.dt.year - first) * (heat.time.dt.season != "MAM")
    return xr.Dataset({name: heat, "pr": rain})


def stations():
    places = np.random.default_rng(0).uniform(size=(2, 11))
    rain = np.exp(weather("1979", "2008-12-31", site=list("abcdefghijk")) - 285).rename("pr")
    return rain.assign_coords(lat=("site", 48 + 6 * places[0]), lon=("site", 6 + 8 * places[1]))


def rivers():
    """Rivers that drain their rain over some days, with just the years that the manual needs."""
    sites = ["01144000", *(f"020000{number}" for number in range(10, 22))]
    heat = weather("2000", "2012-12-31", site=sites)
    rain = np.exp(heat.roll(time=99) - 285).assign_attrs(units="mm/day")
    flow = rain.rolling(time=5, min_periods=1).mean().assign_attrs(units="mm/day")
    return xr.Dataset({"q": flow, "pr": rain, "tas": heat})


def pacific():
    return weather("1970", "2003-03", "MS", lat=[-1.0, 1], lon=[238.0, 240]).rename("ssta")


def drought():
    warming, (nino, noise) = np.linspace(0, 1, 44), np.random.default_rng(0).normal(size=(2, 44))
    series = {"gmst": warming, "nino": nino, "spei": noise - warming - nino.clip(0)}
    return xr.Dataset(
        {name: ("year", own) for name, own in series.items()}, {"year": range(1980, 2024)}
    )


def seasonal(months):
    """Forecasts that start so many months after 1960, as the IRI Data Library writes them."""
    coords = {
        "S": ("S", months, {"units": "months since 1960-01-01", "calendar": "360"}),
        "L": ("L", [2.5], {"units": "months", "pointwidth": 3.0}),
        "Y": ("Y", [10.0, 20], {"units": "degree_north"}),
        "X": ("X", [70.0, 80], {"units": "degree_east"}),
    }
    return xr.DataArray(
        np.random.default_rng(0).gamma(5, size=(len(months), 1, 2, 2)), coords, list(coords), "prec"
    )


STAND_INS = {name: partial(stand_in, *layout) for name, layout in FILES.items()} | {
    "germany_daily.nc": stations,
    "camels_east_daily.nc": rivers,
    "pacific_ssta_monthly.nc": pacific,
    "amazon_drought.nc": drought,
    "cfsv2_hcst.nc": partial(seasonal, 272 + 12 * np.arange(38)),
    "cfsv2_fcst.nc": partial(seasonal, [740]),
    "observed_rainfall.nc": lambda: weather(
        "1982-12", "2019-12", "12MS", LATITUDE=[10.0, 20], LONGITUDE=[70.0, 80]
    ).rename("rf"),
}


def provide(text):
    """Put the files that this text names in the current folder."""
    for name, make in STAND_INS.items():
        if name in text and FOLDER and (FOLDER / name).exists():
            shutil.copyfile(FOLDER / name, name)
        elif name in text:
            make().to_netcdf(name)

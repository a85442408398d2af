"""The climate files that the manual uses: the real ones if they are at hand, or else stand-ins."""

import os
import shutil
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


def provide(text):
    """Put the files that this text names in the current folder."""
    for name, layout in FILES.items():
        if name in text and FOLDER:
            shutil.copyfile(FOLDER / name, name)
        elif name in text:
            stand_in(*layout).to_netcdf(name)

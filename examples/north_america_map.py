"""One model for each grid cell, lazily and from disk to disk.

The data are 240 yearly mean temperatures over North America, from the Met Office's model under the
A1B scenario. A curve is a cell's last ten years, and the outcome is the next year's departure from
their mean. Needs the ``examples`` extra, and saves north_america_model.nc and north_america_map.png
in the current folder.
"""

from pathlib import Path

import cartopy.crs as ccrs
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xextremile as xe

path = Path(iris_sample_data.path, "A1B_north_america.nc")
tas = xr.open_dataset(path).air_temperature.reset_coords(drop=True)
tas = tas[:, ::2, ::2]  # Every other cell keeps this example short.
tas = tas.chunk(latitude=5)  # Each chunk holds all the years of some cells.
tas = tas.assign_coords(time=tas.time.dt.year.values).rename(time="year")

years = tas.year.values[10:]
lags = np.arange(-10, 0)
earlier = xr.DataArray(years[:, None] + lags, {"year": years, "lag": lags})
decades = tas.rename(year="earlier").sel(earlier=earlier, drop=True)
normal = decades.mean("lag")
curves = decades - normal
departure = (tas - normal).assign_attrs(long_name="anomaly", units="K")

# The levels of the expected coldest and warmest of ten years.
levels = [xe.tau_for_minimum(10), xe.tau_for_maximum(10)]
model = curves.extremile.fit(departure, levels, sample_dim="year", method="auto")
model.to_netcdf("north_america_model.nc")  # The work happens here, a chunk at a time.

model = xe.open_model("north_america_model.nc")
print(model)
model.plot.extremiles(
    curves.isel(year=-1), center=0, subplot_kws={"projection": ccrs.PlateCarree()}
)
plt.savefig("north_america_map.png", dpi=130, bbox_inches="tight")
print("Saved north_america_map.png")

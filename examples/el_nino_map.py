"""One predictor for a whole map: how cold or warm may the Pacific be next winter?

The curves are sea temperatures off Peru from January to August. The outcome is the Pacific's
temperature anomaly in the November to March that follows. Needs the ``examples`` extra, and saves
el_nino_map.png in the current folder.
"""

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import xarray as xr
from eofs.examples import example_data_path

import xextremile as xe

curves = xe.datasets.el_nino().sst.sel(month=slice(1, 8))

winters = xr.load_dataset(example_data_path("sst_ndjfm_anom.nc")).sst
# A winter is stamped with its January, and follows the curve of the year before.
winters = winters.assign_coords(time=winters.time.dt.year.values - 1).rename(time="year")
winters.attrs = {"long_name": "winter anomaly", "units": "K"}

levels = [0.1, 0.5, 0.9]
model = curves.extremile.fit(winters, levels, method="auto", share_across=("latitude", "longitude"))
print(model)

pacific = {"projection": ccrs.PlateCarree(central_longitude=180)}
figure, rows = plt.subplots(2, 3, figsize=(12, 5.4), subplot_kw=pacific, layout="constrained")
for year, row in zip([1997, 1988], rows, strict=True):
    model.plot.extremiles(curves.sel(year=year), ax=row, vmin=-5, vmax=5, cmap="RdBu_r")
    for ax in row:
        ax.set_title(f"after {year}\n{ax.get_title()}", fontsize="medium")
figure.savefig("el_nino_map.png", dpi=100)
print("Saved el_nino_map.png")

"""How cold or warm may the Pacific be next winter, given the sea off Peru from January to August?

This fits the paper's estimator, ``auto`` and quantile regression in every cell of a map, and prints
their skill on held-out years. It needs the ``examples`` extra, and saves pacific_extremiles.png in
the current folder.
"""

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import pandas as pd
from eofs.examples import example_data_path

import xextremile as xe

curves = xe.datasets.el_nino().sst.sel(month=slice(1, 8))

winters = xe.open_series(example_data_path("sst_ndjfm_anom.nc"), "sst")
winters = winters.assign_attrs(long_name="winter anomaly", units="K")
# A winter is stamped with its January, and follows the curve of the year before.
winters = winters.assign_coords(time=winters.time.dt.year.values - 1).rename(time="year")

# The maps are drawn for the La Niña of 1988, so that year is left out of the fits.
new = curves.sel(year=1988)
curves = curves.drop_sel(year=1988)

levels = [0.1, 0.5, 0.9]
models = {
    "the paper's estimator": curves.extremile.fit(winters, tau=levels),
    "auto": curves.extremile.fit(winters, tau=levels, method="auto"),
    "quantile regression": curves.extremile.fit_quantile(winters, tau=levels, solver="exact"),
}

skills = {}
for name, model in models.items():
    scores = model.validate().sel(latitude=slice(-10, 10), longitude=slice(180, None))
    # Quantile regression gives no extremiles, so only the quantiles' skill covers all three.
    kinds = [kind for kind in ("extremile_skill", "quantile_skill") if kind in scores]
    skills[name] = {kind: float(scores[kind].mean().compute()) for kind in kinds}
table = pd.DataFrame(skills).T
print("Held-out skill in the equatorial Pacific east of 180° (0 is climatology, 1 is perfect):")
print(table.round(2).to_string(na_rep="-"))

pacific = {"projection": ccrs.PlateCarree(central_longitude=180)}
figure, rows = plt.subplots(4, 3, figsize=(12, 10.5), subplot_kw=pacific, layout="constrained")
colours = {"vmin": -2.5, "vmax": 2.5, "cmap": "RdBu_r"}
for (name, model), row in zip(models.items(), rows[:3], strict=True):
    model.plot.extremiles(new, ax=row, **colours)
    for ax in row:
        ax.set_title(f"{name}\n{ax.get_title()}", fontsize="medium")
left, middle, right = rows[3]
winters.sel(year=1988).plot(ax=middle, transform=ccrs.PlateCarree(), add_colorbar=False, **colours)
middle.set_title("what came", fontsize="medium")
middle.set_facecolor(rows[0, 0].get_facecolor())  # Land is grey, as in the maps above.
left.remove()
right.remove()
figure.suptitle("Sea temperature from November 1988 to March 1989, predicted in August")
figure.savefig("pacific_extremiles.png", dpi=120)
print("Saved pacific_extremiles.png")

"""How warm may the sea off Peru get in the next three months, given the last twelve?

One model serves every month of the year. It is fitted to 1950 to 1989, and scored on the years
after. Needs the ``plot`` extra, and saves forecast.png in the current folder.
"""

import warnings

import matplotlib.pyplot as plt
import xarray as xr

import xextremile as xe

by_year = xe.datasets.el_nino().sst
months = xr.date_range("1950", periods=by_year.size, freq="MS")
sst = xr.DataArray(by_year.values.ravel(), {"time": months}, attrs=by_year.attrs)

recent = sst.extremile.to_curves(window="12MS")
peak = sst.extremile.to_response("max", after=recent, horizon="3MS")
model = recent.sel(time=slice("1989-09")).extremile.fit(peak, method="auto")

# The El Niño of 1997 was beyond anything in the training years. Those months are scored too.
warnings.simplefilter("ignore", xe.ExtrapolationWarning)
scores = model.score(recent.sel(time=slice("1990", None)), peak)
print(f"From 1990 to 2010, its error is {scores.crps_skill:.0%} below that of climatology.")

model.plot.forecast(recent.sel(time="1997-06-01"), observed=sst)
plt.savefig("forecast.png", dpi=100)
print("Saved forecast.png: the forecast from June 1997, as a great El Niño began.")

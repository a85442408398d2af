"""The hottest day of summer in a warming climate, with and without a covariate.

Run ``python examples/warming.py CanESM2_1950-2100.nc``. That file is from the Canadian Centre for
Climate Modelling and Analysis, by way of Ouranosinc/xclim-testdata. Needs the ``plot`` extra, and
saves warming.png in the current folder.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import xarray as xr

import xextremile as xe

warnings.simplefilter("ignore", xe.ExtrapolationWarning)  # That is the point here.

tasmax = xe.open_series(sys.argv[1], "tasmax").compute()
spring = tasmax.sel(location="Vancouver").extremile.to_curves(season="MAM")
hottest = tasmax.sel(location="Vancouver").extremile.to_response("max", after=spring, season="JJA")

# The warming so far: all three places over the last 20 years, against the record's start.
yearly = tasmax.mean("location").groupby("time.year").mean()
warming = yearly.rolling(year=20, min_periods=1).mean().shift(year=1) - yearly[:20].mean()
warming.attrs = {"long_name": "warming", "units": "K"}
both = xr.Dataset({"spring": spring, "warming": warming}).dropna("year")
hottest.attrs["long_name"] = "hottest day"

choices = {"spring": both[["spring"]], "spring and warming": both}
figure, axes = plt.subplots(1, 3, figsize=(14, 4.6), layout="constrained")
for ax, (name, data) in zip(axes, choices.items(), strict=False):
    model = data.extremile.fit(hottest, tau=[0.1, 0.5, 0.9], method="auto")
    scores = model.validate(forward=True)
    model.plot.skill(scores, ax=ax)
    ax.set(title=f"{name}: skill {scores.crps_skill:.2f}")
    early = data.sel(year=slice(2020)).extremile.fit(hottest, [0.5, 0.9], method="auto")
    mean, high = early.predict(data.sel(year=slice(2071, 2100)))
    print(
        f"{name}: skill {scores.crps_skill:.2f}, over 0.9: {scores.exceedance[-1]:.0%}. Trained to "
        f"2020: bias {(mean - hottest).mean():.1f} K, over 0.9: {(hottest > high).mean():.0%}."
    )

# At each level of warming, a spring that is typical of it.
levels = [
    both.where(abs(warming - level) < 0.5).mean("year").assign(warming=level) for level in (1, 4)
]
worlds = xr.concat(levels, xr.DataArray(["+1 K", "+4 K"], dims="world", name="world"))
once_a_century = xe.tau_for_maximum(100)
table = model.interval(worlds, tau=once_a_century).assign(
    estimate=model.predict(worlds, once_a_century)
)
print(table.reset_coords(drop=True).to_pandas().round(1))
print(model.diagnostics.mean_importance.to_pandas().round(2))
model.plot.extremes(worlds, ax=axes[2])
figure.savefig("warming.png", dpi=100)
print("Saved warming.png")

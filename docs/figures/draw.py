"""Redraw the manual's pictures: ``python docs/figures/draw.py``. Needs the ``examples`` extra."""

import os
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy import stats

import xextremile as xe

HERE = Path(__file__).resolve().parent
BLUE, ORANGE = "#0072B2", "#D55E00"


def extremile_and_quantile() -> None:
    law, tau, y = stats.gamma(2), xe.tau_for_maximum(10), np.linspace(0, 12, 400)
    shares = (np.arange(100_000) + 0.5) / 100_000
    values = xr.DataArray(law.ppf(shares))
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")

    left.plot(y, law.pdf(y), color="0.5", label="one draw")
    left.plot(y, 10 * law.cdf(y) ** 9 * law.pdf(y), color="black", label="the largest of ten")
    left.axvline(law.ppf(tau), color=BLUE, linestyle="--", label="its median: the quantile")
    left.axvline(values.extremile.reduce(tau), color=ORANGE, label="its mean: the extremile")
    left.set(xlabel="y", ylabel="density", title=f"Both at level $\\tau$ = {tau:.3f}")
    left.legend()

    stretch = xr.DataArray(np.linspace(1, 3, 9), dims="stretch")
    heavier = values.where(values < law.ppf(0.98), values * stretch)
    right.plot(stretch, heavier.quantile(tau, "dim_0"), "--", color=BLUE, label="quantile")
    right.plot(stretch, heavier.extremile.reduce(tau, "dim_0"), color=ORANGE, label="extremile")
    right.set(xlabel="factor on the worst 2% of outcomes", ylabel="y")
    right.set_title("Only the extremile sees the worst cases")
    right.legend()
    figure.savefig("extremile.png", dpi=100)


def curves_to_extremiles() -> None:
    sst = xe.datasets.el_nino().sst
    curves, december = sst.sel(month=slice(1, 8)), sst.sel(month=12, drop=True)
    years, colours = [1988, 1997], [BLUE, ORANGE]
    levels = np.arange(1, 10) / 10
    model = curves.extremile.fit(december.drop_sel(year=years), levels, method="location_scale")
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")

    left.plot(curves.month, curves.T, color="0.8", linewidth=0.8)
    for year, colour in zip(years, colours, strict=True):
        left.plot(curves.month, curves.sel(year=year), color=colour, linewidth=2.5, label=str(year))
    left.set(xlabel="month", ylabel="sea temperature off Peru [°C]", title="Given this curve ...")
    left.legend()

    model.plot.extremiles(curves.sel(year=years), interval=0.9, ax=right)
    right.set(ylabel="December temperature [°C]", title="... how low or high may December go?")
    figure.savefig("overview.png", dpi=100)


if __name__ == "__main__":
    os.chdir(HERE)
    extremile_and_quantile()
    curves_to_extremiles()
    for example in ("berkeley_growth", "el_nino_map", "north_america_map"):
        runpy.run_path(str(HERE.parents[1] / "examples" / f"{example}.py"), run_name="__main__")
    Path("north_america_model.nc").unlink()

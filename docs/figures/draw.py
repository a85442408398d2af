"""Redraw the manual's pictures: ``python docs/figures/draw.py [NAME...]``.

A name is that of a page, such as ``tutorial``, of an example, such as ``warming``, or ``sketches``
for the two pictures that are drawn here. Without names, all are drawn.

It needs the ``test`` extra, and XEXTREMILE_CLIMATE_FILES set to the climate files' folder.
"""

import calendar
import contextlib
import doctest
import os
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy import stats

import xextremile as xe

HERE = Path(__file__).resolve().parent
BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)
BLUE = "#0072B2"
ORANGE = "#D55E00"
# The examples that draw something, with their arguments.
EXAMPLES = {
    "pacific_extremiles": [],
    "el_nino_map": [],
    "north_america_map": [],
    "berkeley_growth": [],
    "warming": ["CanESM2_1950-2100.nc"],
}


def extremile_and_quantile() -> None:
    distribution = stats.gamma(2)
    tau = xe.tau_for_maximum(10)
    y = np.linspace(0, 12, 400)
    shares = (np.arange(100_000) + 0.5) / 100_000
    values = xr.DataArray(distribution.ppf(shares))
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")

    left.plot(y, distribution.pdf(y), color="0.5", label="one draw")
    left.plot(
        y,
        10 * distribution.cdf(y) ** 9 * distribution.pdf(y),
        color="black",
        label="the largest of ten",
    )
    left.axvline(
        distribution.ppf(tau), color=BLUE, linestyle="--", label="its median: the quantile"
    )
    left.axvline(values.extremile.reduce(tau), color=ORANGE, label="its mean: the extremile")
    left.set(xlabel="y", ylabel="density", title="The maximum of ten has a median and a mean")
    left.legend()

    stretch = xr.DataArray(np.linspace(1, 3, 9), dims="stretch")
    heavier = values.where(values < distribution.ppf(0.98), values * stretch)
    right.plot(stretch, heavier.quantile(tau, "dim_0"), "--", color=BLUE, label="quantile")
    right.plot(stretch, heavier.extremile.reduce(tau, "dim_0"), color=ORANGE, label="extremile")
    right.set(xlabel="factor on the worst 2% of outcomes", ylabel="y")
    right.set_title("Only the extremile sees the worst cases")
    right.legend()
    figure.savefig("extremile.png", dpi=130)


def curves_to_extremiles() -> None:
    sst = xe.datasets.el_nino().sst
    curves = sst.sel(month=slice(1, 8))
    december = sst.sel(month=12, drop=True)
    years = [1988, 2009]
    colours = [BLUE, ORANGE]
    levels = [0.1, 0.3, 0.5, 0.7, 0.9]
    model = curves.extremile.fit(december.drop_sel(year=years), levels, method="auto")
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")

    left.plot(curves.month, curves.T, color="0.8", linewidth=0.8)
    for year, colour in zip(years, colours, strict=True):
        left.plot(curves.month, curves.sel(year=year), color=colour, linewidth=2.5, label=str(year))
    left.set_xticks(range(1, 9), calendar.month_abbr[1:9])
    left.set(ylabel="sea temperature off Peru [°C]", title="Given this curve ...")
    left.legend(loc="lower left")

    model.plot.extremiles(curves.sel(year=years), interval=0.9, observed=december, ax=right)
    right.set(ylabel="December temperature [°C]", title="... how low or high may December go?")
    figure.savefig("overview.png", dpi=130)


def draw_page(page: Path) -> None:
    """Run a page's own code, so that its pictures are what that code draws."""
    names = {}
    count = 0
    plt.close("all")
    for kind, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        exec(doctest.script_from_examples(code) if kind == "pycon" else code, names)
        if plt.get_fignums():
            count += 1
            plt.savefig(f"{page.stem.lower()}_{count}.png", dpi=130, bbox_inches="tight")
            plt.close("all")


def draw_example(name: str, *arguments: str) -> None:
    sys.argv[1:] = arguments
    runpy.run_path(str(HERE.parents[1] / "examples" / f"{name}.py"), run_name="__main__")


def main() -> None:
    pages = {
        page.stem.lower(): page
        for page in (*HERE.parent.glob("*.md"), HERE.parents[1] / "README.md")
        if f"figures/{page.stem.lower()}_1.png" in page.read_text(encoding="utf-8")
    }
    names = sys.argv[1:] or ["sketches", *EXAMPLES, *pages]
    files = Path(os.environ["XEXTREMILE_CLIMATE_FILES"]).resolve().glob("*.nc")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for file in files:
            Path(file.name).symlink_to(file)
        for name in names:
            if name == "sketches":
                extremile_and_quantile()
                curves_to_extremiles()
            elif name in EXAMPLES:
                draw_example(name, *EXAMPLES[name])
            else:
                draw_page(pages[name])
            for picture in Path().glob("*.png"):
                shutil.move(picture, HERE / picture.name)


if __name__ == "__main__":
    main()

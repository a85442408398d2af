"""How tall may a child grow? Extremiles of height at 18, given growth from age 1 to 10.

This is section 5 of Battagliola and Bladt, "Extremile scalar-on-function regression". It prints the
extremiles, and if matplotlib is installed saves the paper's two figures in the current folder.
"""

from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import xarray as xr

import xextremile as xe

LEVELS = np.arange(1, 10) / 10
PROFILES = ["mean - 5 phi_1", "mean", "mean + 5 phi_1"]


class Group(NamedTuple):
    velocity: xr.DataArray
    profiles: xr.DataArray
    model: xe.ExtremileModel


def analyse(height: xr.DataArray) -> Group:
    # One penalty for all children: chosen child by child, it leaves some velocities very rough.
    ages = np.linspace(1, 10, 100)
    velocity = height.extremile.smooth("age", derivative=1, grid=ages, penalty=0.1)
    velocity.attrs = {"long_name": "growth velocity", "units": "cm/year"}
    adult = height.sel(age=18, drop=True).assign_attrs(long_name="height at 18")
    model = velocity.extremile.fit(adult, tau=LEVELS)

    first = model.fpca.eigenfunctions.sel(component=1, drop=True)
    first = first / np.linalg.norm(first)  # The scale on which the paper's 5 phi_1 is drawn.
    steps = xr.DataArray([-5, 0, 5], {"profile": PROFILES})
    return Group(velocity, model.fpca["mean"] + steps * first, model)


def print_extremiles(name: str, group: Group) -> None:
    share = group.model.fpca.explained_variance_ratio.sel(component=1).item()
    print(f"\n{name}: extremiles of height at 18 in cm (phi_1 holds {share:.0%} of the variance)")
    extremiles = group.model.predict(group.profiles).transpose("profile", "tau")
    print(extremiles.to_pandas().round(1).to_string())


def draw(groups: dict[str, Group]) -> None:
    import matplotlib.pyplot as plt

    curves, panels = plt.subplots(
        2, 2, figsize=(9, 6), sharex=True, sharey="row", layout="constrained"
    )
    heights, sides = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    colours = ["#0072B2", "black", "#D55E00"]
    for (name, group), (top, bottom), side in zip(groups.items(), panels.T, sides, strict=True):
        age = group.velocity.age
        top.plot(age, group.velocity.T, color="0.6", linewidth=0.6)
        top.plot(age, group.profiles.sel(profile="mean"), "k--")
        for label, colour in zip(PROFILES, colours, strict=True):
            look = {"color": colour, "linestyle": "--" if label == "mean" else "-"}
            look["label"] = label.replace("phi_1", r"$\phi_1$")
            profile = group.profiles.sel(profile=label)
            bottom.plot(age, profile, **look)
            group.model.plot.extremiles(profile, ax=side, **look)
        top.set_title(f"{name} (n = {group.velocity.sizes['child']})")
        bottom.set_xlabel("age [year]")
        bottom.legend()
        side.axvline(0.5, ymax=0.8, color="0.4", linestyle=":")  # It ends below the legend.
        side.set_title(name)
    for ax in panels[:, 0]:
        ax.set_ylabel("growth velocity [cm/year]")
    curves.savefig("berkeley_velocities.png", dpi=110)
    heights.savefig("berkeley_extremiles.png", dpi=110)
    print("\nSaved berkeley_velocities.png and berkeley_extremiles.png")


def main() -> None:
    height = xe.datasets.berkeley_growth().height
    sexes = {"Boys": "male", "Girls": "female"}
    groups = {name: analyse(height[height.sex == sex]) for name, sex in sexes.items()}
    for name, group in groups.items():
        print_extremiles(name, group)
    if find_spec("matplotlib"):
        draw(groups)
    else:
        print('\nFor the figures, install the plot extra: pip install ".[plot]"')


if __name__ == "__main__":
    main()

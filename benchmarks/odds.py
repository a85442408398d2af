"""Probability ratios and members: ``python benchmarks/odds.py [ratios] [members]``."""

import sys
import warnings

import numpy as np
import xarray as xr
from common import print_table
from map_tasks import HELD_BACK
from scipy import stats

import xextremile  # noqa: F401  (registers the accessor)

warnings.simplefilter("ignore")

# The law of today, the kind of effect, and its slope. The first four informed the tails' prior.
CASES = {
    "GEV heat, no trend": (stats.genextreme(0.2, 30, 1.5), "shift", 0),
    "GEV heat": (stats.genextreme(0.2, 30, 1.5), "shift", 1),
    "normal heat": (stats.norm(30, 1.5), "shift", 1),
    "GEV rain": (stats.genextreme(-0.1, 40, 10), "scale", 0.14),
    "logistic heat": (stats.logistic(30, 0.9), "shift", 1),
    "Weibull rain": (stats.weibull_min(1.8, 0, 40), "scale", 0.14),
}


def ratios() -> None:
    """A 20-year event from 50 years that warm by 1 K, against a world that is 1.2 K cooler."""
    warming = xr.DataArray(np.linspace(-1, 0, 50), dims="year")
    rows = []
    for name, (law, kind, slope) in CASES.items():
        y = xr.DataArray(law.rvs((50, 400), random_state=1), dims=("year", "run"))
        at = law.isf(0.05)
        y = y + slope * warming if kind == "shift" else y * np.exp(slope * warming)
        truth = 0.05 / law.sf(at + 1.2 * slope if kind == "shift" else at * np.exp(1.2 * slope))
        model = warming.to_dataset(name="w").extremile.fit(
            y, sample_dim="year", method="auto", effects={"w": kind}
        )
        odds = model.compare(xr.Dataset({"w": 0.0}), xr.Dataset({"w": -1.2}), at=at)
        covers = (odds.probability_ratio_lower <= truth) & (truth <= odds.probability_ratio_upper)
        rows.append([name, *np.round([truth, odds.probability_ratio.median(), covers.mean()], 2)])
    print_table(("probability ratio", "truth", "median", "90% bands cover"), rows)


def members() -> None:
    rows = {}
    for name, task in HELD_BACK.items():
        case = next(iter(task()))
        held = []
        curves, y = (xr.DataArray(own, dims=("site", "year", "point")[: own.ndim]) for own in case)
        curves = curves.assign_coords(year=curves.year)
        fold = np.arange(y.shape[1]) // 3 % 5
        for out in fold == np.arange(5)[:, None]:
            model = curves[:, ~out].extremile.fit(y[:, ~out], sample_dim="year", method="auto")
            ends = model.ensemble(curves[:, out], 200).mean("site").quantile([0.05, 0.95], "member")
            held += [
                *((ends[0] < y[:, out].mean("site")) & (y[:, out].mean("site") < ends[1])).values
            ]
        rows[name] = np.mean(held)
    rows["mean"] = np.mean([*rows.values()])
    print_table(("map", "areal means in the 90% range"), ([n, f"{v:.2f}"] for n, v in rows.items()))


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ["ratios", "members"]:
        {"ratios": ratios, "members": members}[chosen]()

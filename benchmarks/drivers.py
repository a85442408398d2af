"""The weather ahead and the other sites: ``python benchmarks/drivers.py [TASK ...]``.

Each task trains on every second day of the first 70% of its record, and forecasts the rest at six
sites. The peer is the regression of `windows.py`, given the same inputs: summaries of the weather
ahead, or a ridge on the other sites' last values.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr
from common import print_table
from peers import PROBABILITIES, WORST_CASE_HEADER, geometric_mean, mean_scores, worst_cases
from real_tasks import climate_file
from windows import by_hand, rooted

import xextremile  # noqa: F401  (registers the accessor)

warnings.simplefilter("ignore")

_N_SCORED = 6


class Task(NamedTuple):
    file: str
    names: list[str]  # The outcome is a statistic of the first.
    horizon: int
    statistic: str = "max"
    ahead: tuple[str, ...] = ()  # As they were observed, which flatters ours and the peer alike.
    network: bool = False


RIVERS = "camels_east_daily", ["q", "pr", "tas"]
DEVELOPMENT = {
    "flow tomorrow": Task(*RIVERS, 1),
    "flow tomorrow, weather known": Task(*RIVERS, 1, ahead=("pr", "tas")),
    "flood in 3 days, weather known": Task(*RIVERS, 3, ahead=("pr", "tas")),
    "Danube tomorrow, all gauges": Task("danube_flow_daily", ["q"], 1, network=True),
    "heat tomorrow, all stations": Task("germany_daily", ["tasmax"], 1, network=True),
}
HELD_BACK = {
    "flood in a week, rain known": Task(*RIVERS, 7, ahead=("pr",)),
    "low flow in a fortnight, weather known": Task(*RIVERS, 14, "min", ahead=("pr", "tas")),
    "Danube in 3 days, all gauges": Task("danube_flow_daily", ["q"], 3, network=True),
    "rain tomorrow, all stations": Task("germany_daily", ["pr", "tas"], 1, network=True),
}


def summarise_ahead(ahead: xr.Dataset) -> list[np.ndarray]:
    """Return the mean, the largest, the first and the last value ahead, each as (site, time)."""
    arrays = [own.transpose("site", "time", "ahead") for own in ahead.values()]
    return [
        rooted(summary, power=0.5)
        for own in arrays
        for summary in (own.mean("ahead"), own.max("ahead"), own[..., 0], own[..., -1])
    ]


def over_the_peer(task: Task) -> list[float]:
    series = xr.load_dataset(climate_file(f"{task.file}.nc"))[task.names]
    series = series.sel(time=slice("1970", "2009")) if "danube" in task.file else series
    series = series.dropna("site").transpose("site", "time").astype(float)
    scored = np.linspace(0, series.sizes["site"] - 1, _N_SCORED).astype(int)
    if not task.network:
        series = series.isel(site=scored)
        scored = np.arange(_N_SCORED)
    past = series.map(lambda own: own.extremile.to_curves(window=60, every=2))
    past = past.isel(time=slice(-task.horizon))
    timing = {"after": past[task.names[0]], "horizon": task.horizon}
    y = series[task.names[0]].extremile.to_response(task.statistic, **timing)
    ahead = xr.Dataset({f"{n}_ahead": series[n].extremile.to_curves(**timing) for n in task.ahead})
    step = np.arange(y.sizes["time"])
    known = step < 0.7 * len(step) - task.horizon
    later = step >= 0.7 * len(step)

    # The fit is lazy, so only the scored sites are fitted, though all are in the network.
    predictors = past.merge(ahead)
    training = predictors.isel(time=known).chunk(site=1)
    model = training.extremile.fit(y, method="auto", network="site" if task.network else None)
    ours = model.isel(site=scored).compute().quantile(predictors.isel(time=later), PROBABILITIES)
    ours = ours.transpose("site", "time", ...).values

    others = None
    if task.network:
        others = np.concatenate([rooted(own.isel(lag=-1)) for own in past.values()]).T
    further = [values[scored] for values in summarise_ahead(ahead)]
    peer = by_hand(past.isel(site=scored), y.isel(site=scored), known, further, others)[:, later]
    came = y.values[scored][:, later]
    scores = [geometric_mean(mean_scores(own, came)) for own in (ours, peer)]
    is_held = (ours[..., 9:11].mean(-1) <= came) & (came <= ours[..., 89:91].mean(-1))
    return [*(scores[0] / scores[1]), is_held.mean(), *worst_cases(ours, came, peer)]


if __name__ == "__main__":
    for title, tasks in {"development": DEVELOPMENT, "held back": HELD_BACK}.items():
        chosen = [name for name in tasks if name in sys.argv[1:] or not sys.argv[1:]]
        header = title, "CRPS", "level 0.95", "the 80% range holds", *WORST_CASE_HEADER
        print_table(header, ([n, *np.round(over_the_peer(tasks[n]), 3)] for n in chosen))

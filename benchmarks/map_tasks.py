"""Real tasks on maps and networks of stations, with 20 to 50 years. A task is some maps.

`DEVELOPMENT` informed the design of `method="auto"`. `HELD_BACK` did not, and must not.
README.md names the source of each file; set XEXTREMILE_CLIMATE_FILES to their folder.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from real_tasks import climate_file

_LEAST_PRESENT = 0.97  # Of a site's curves. The rest take the site's mean for that point.
ERAS = slice(0, 40), slice(85, 125)  # Of the climate divisions' 128 years.


class Map(NamedTuple):
    curves: np.ndarray  # (site, year, point)
    y: np.ndarray  # (site, year)


Maps = Iterator[Map]
Years = Callable[[], np.ndarray]  # Gives (site, year, day or month).


def whole_years(series: xr.DataArray) -> np.ndarray:
    dates = series.time.dt
    series = series.isel(time=((dates.month != 2) | (dates.day != 29)).values)
    steps = 365 if len(np.unique(series.time.dt.day)) > 20 else 12
    years = series.time.dt.year.values
    is_whole = np.bincount(years)[years] == steps
    by_site = series.transpose(..., "time").values[..., is_whole].astype(float)
    return by_site.reshape(-1, is_whole.sum() // steps, steps)


@functools.cache
def read(file: str, name: str) -> np.ndarray:
    series = xr.load_dataset(climate_file(file))[name]
    if file.startswith("danube"):
        series = series.sel(time=slice("1960", "2009"))
    if file.startswith("pacific"):
        series = series.isel(lat=slice(None, None, 4), lon=slice(None, None, 9))
    return whole_years(series)


def two_years(file: str, name: str, years: slice = slice(None)) -> np.ndarray:
    """Each year followed by the next."""
    values = read(file, name)
    return np.concatenate([values[:, :-1], values[:, 1:]], axis=-1)[:, years]


def some_sites(curves: np.ndarray, y: np.ndarray, most: int) -> Map:
    is_usable = np.isfinite(curves).mean(axis=(1, 2)) > _LEAST_PRESENT
    usable = np.flatnonzero(is_usable & (y.std(axis=1) > 0))
    sites = usable[np.linspace(0, len(usable) - 1, min(most, len(usable))).astype(int)]
    usual = np.nanmean(curves[sites], axis=1, keepdims=True)
    return Map(np.where(np.isnan(curves[sites]), usual, curves[sites]), y[sites])


def ahead(
    of_curves: Years,
    starts: Iterable[int],
    length: int,
    outcome: tuple[int, int],
    statistic: Any = np.max,
    of_outcome: Years | None = None,
    most: int = 48,
) -> Maps:
    """A curve of `length` steps from each start, and a statistic of the steps in `outcome`.

    Those are counted from the curve's end, so (0, 3) is the next three.
    """
    curves = of_curves()
    values = (of_outcome or of_curves)()
    for start in starts:
        end = start + length
        y = statistic(values[..., end + outcome[0] : end + outcome[1]], axis=-1)
        yield some_sites(curves[..., start:end], y, most)


def divisions(curve: str, start: int, outcome: tuple[int, int], statistic: Any, y: str) -> Maps:
    for era in ERAS:
        of_curves, of_y = (partial(two_years, "us_climdiv_monthly.nc", n, era) for n in (curve, y))
        yield from ahead(of_curves, [start], 12, outcome, statistic, of_y)


def control_runs() -> Maps:
    for run in ("ccsm3", "cesm104"):
        years = partial(two_years, f"control_{run}_eqpac_monthly.nc", "tas", slice(100, 140))
        yield from ahead(years, [2], 8, (1, 4), most=20)


def germany(name: str) -> Years:
    return partial(read, "germany_daily.nc", name)


def camels(name: str) -> Years:
    return partial(read, "camels_east_daily.nc", name)


danube = partial(read, "danube_flow_daily.nc", "q")
pacific = partial(read, "pacific_ssta_monthly.nc", "ssta")
pacific_twice = partial(two_years, "pacific_ssta_monthly.nc", "ssta")
snow = partial(read, "snw_day_CanESM5_historical_r1i1p1f1_gn_19910101-20101231.nc", "snw")
model_heat = partial(read, "tas.sresb1.giss_model_e_r.run1.atm.da.nc", "tas")

DEVELOPMENT: dict[str, Callable[[], Maps]] = {
    "hottest of 3 days": partial(ahead, germany("tasmax"), (20, 140, 260), 30, (0, 3), most=30),
    "hottest of a month": partial(ahead, germany("tasmax"), (60, 240), 90, (0, 30), most=30),
    "wettest of a season": partial(ahead, germany("pr"), (60, 200), 60, (0, 90), most=30),
    "Danube, a week": partial(ahead, danube, (0, 120, 240), 60, (0, 7)),
    "Danube, a month": partial(ahead, danube, (30, 200), 90, (0, 30)),
    "Pacific December": partial(ahead, pacific, [0], 8, (3, 4)),
    "Pacific spring": partial(ahead, pacific_twice, [0], 12, (2, 5)),
    "summer drought": partial(divisions, "pdsi", 4, (1, 4), np.min, "pdsi"),
    "summer heat": partial(divisions, "tas", 5, (0, 3), np.max, "tas"),
    "July heat from rain": partial(divisions, "pr", 6, (0, 1), np.max, "tas"),
    "flood from rain": partial(
        ahead, camels("pr"), (120, 240), 90, (-85, 0), of_outcome=camels("q"), most=24
    ),
    "low flow": partial(ahead, camels("q"), [120], 90, (0, 60), np.min, most=24),
}
HELD_BACK: dict[str, Callable[[], Maps]] = {
    "coldest of a week": partial(ahead, germany("tasmin"), (0, 270), 45, (0, 7), np.min, most=24),
    "hot days from rain": partial(
        ahead, germany("pr"), [90], 90, (0, 30), of_outcome=germany("tasmax"), most=30
    ),
    "runoff from rain": partial(
        ahead, camels("pr"), (60, 200), 120, (-90, 0), np.mean, camels("q"), most=24
    ),
    "next flood": partial(ahead, camels("q"), (20, 250), 45, (0, 10), most=24),
    "Danube, low water": partial(ahead, danube, [170], 120, (0, 45), np.min),
    "drought from rain": partial(divisions, "pr", 6, (0, 2), np.min, "pdsi"),
    "Pacific summer": partial(ahead, pacific_twice, [7], 9, (1, 4), np.mean),
    "control runs": control_runs,
    "snow": partial(ahead, snow, (0, 40), 40, (0, 20), most=15),
    "model heat": partial(ahead, model_heat, (30, 180), 30, (0, 5), most=15),
}

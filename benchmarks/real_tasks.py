"""Real prediction tasks. A task is some cases, each a curve, further predictors and y.

`DEVELOPMENT` informed the design of `method="auto"`. `HELD_BACK` did not, and must not.
The climate files are from Ouranosinc/xclim-testdata; set XEXTREMILE_CLIMATE_FILES to their folder.
"""

import os
from collections.abc import Callable, Iterator
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import xextremile as xe


class Case(NamedTuple):
    curves: np.ndarray  # (sample, point)
    y: np.ndarray
    more: dict[str, np.ndarray]  # Further predictors: (sample,) or (sample, point).


Cases = Iterator[Case]


def complete(curves: Any, y: Any, **more: Any) -> Case:
    arrays = [np.asarray(array, dtype=float) for array in (curves, y, *more.values())]
    kept = np.all([np.isfinite(a).reshape(len(a), -1).all(axis=1) for a in arrays], axis=0)
    curves, y, *others = (array[kept] for array in arrays)
    return Case(curves, y, dict(zip(more, others, strict=True)))


def climate_file(pattern: str) -> Path:
    return Path(os.environ.get("XEXTREMILE_CLIMATE_FILES", "climate_files"), pattern)


def climate(pattern: str, name: str) -> xr.DataArray:
    return xe.open_series(climate_file(pattern), name).compute()


def fdars(name: str) -> pd.DataFrame:
    with resources.files("fdars").joinpath(f"data/{name}.csv").open() as file:
        return pd.read_csv(file, index_col=0)


def winters(file: str, name: str) -> xr.DataArray:
    from eofs.examples import example_data_path

    field = xe.open_series(example_data_path(file), name).squeeze(drop=True).compute()
    return field.assign_coords(time=field.time.dt.year.values)


def evenly_picked(field: xr.DataArray, count: int) -> np.ndarray:
    """(cell, time), from the cells that have no gaps."""
    cells = field.values.reshape(len(field), -1).T
    cells = cells[np.isfinite(cells).all(axis=1)]
    return cells[((np.arange(count) + 0.5) * len(cells) / count).astype(int)]


def windows(series: Any, past: int, future: int, stride: int) -> tuple[np.ndarray, np.ndarray]:
    both = np.lib.stride_tricks.sliding_window_view(np.asarray(series), past + future)[::stride]
    return both[:, :past], both[:, past:]


def el_nino(last: int, target: int) -> Cases:
    sst = xe.datasets.el_nino().sst
    yield complete(sst[:, :last], sst.sel(month=target))


def teleconnection() -> Cases:
    pacific = winters("sst_ndjfm_anom.nc", "sst").sel(time=slice(2011))
    curves = xe.datasets.el_nino().sst.sel(year=pacific.time - 1)[:, :8]
    return (complete(curves, y, year=pacific.time) for y in evenly_picked(pacific, 15))


def field() -> Cases:
    pacific = winters("sst_ndjfm_anom.nc", "sst")
    height = winters("hgt_djf.nc", "z").sel(time=pacific.time)
    curves = pacific.stack(point=pacific.dims[1:]).dropna("point")
    return (complete(curves, y, year=pacific.time) for y in evenly_picked(height, 8))


def next_year(file: str) -> Cases:
    import iris_sample_data

    for series in evenly_picked(
        xe.open_series(Path(iris_sample_data.path, file), "air_temperature"), 4
    ):
        past, future = windows(series, 10, 1, 1)
        yield complete(past, future[:, 0], year=np.arange(len(past)))


def canada() -> Cases:
    rain = np.log(fdars("canadian_weather_precip").sum())
    yield complete(fdars("canadian_weather").T, rain, latitude=fdars("canadian_weather_meta").lat)


def tecator(content: str) -> Cases:
    table = fdars("tecator")
    yield complete(table.filter(like="ch"), table[content])


def growth(age: int) -> Cases:
    height = xe.datasets.berkeley_growth().height
    yield complete(height.sel(age=slice(age)), height.sel(age=18), sex=height.sex == "male")


def warming() -> Cases:
    heat, rain = (climate("CanESM2_1950-2100.nc", name) for name in ("tasmax", "pr"))
    for place in heat.location.values:
        spring, wet = (
            s.sel(location=place).extremile.to_curves(season="MAM") for s in (heat, rain)
        )
        y = heat.sel(location=place).extremile.to_response("max", spring, season="JJA")
        yield complete(spring, y, rain=wet, year=spring.year)


def stations(name: str, past: int, future: int, stride: int) -> Cases:
    other = {"tasmax": "pr", "pr": "tasmax"}[name]
    both = (climate("ahccd_1950-2013.nc", variable) for variable in (name, other))
    for series, companion in zip(*both, strict=True):
        curves, after = windows(series, past, future, stride)
        more = {other: windows(companion, past, future, stride)[0], "year": np.arange(len(curves))}
        yield complete(curves, after.max(axis=1), **more)


def river() -> Cases:
    curves, after = windows(climate("q_sim.nc", "q_obs")[:, 0], 30, 7, 7)
    yield complete(
        curves, after.max(axis=1), rain=windows(climate("q_sim.nc", "precip"), 30, 7, 7)[0]
    )


def gridded(pattern: str, name: str, past: int, future: int, stride: int) -> Cases:
    for series in evenly_picked(climate(pattern, name), 4):
        curves, after = windows(series, past, future, stride)
        phase = 2 * np.pi * stride * np.arange(len(curves)) / 365
        yield complete(curves, after.max(axis=1), sine=np.sin(phase), cosine=np.cos(phase))


def statsmodels_series(data: str, column: str, past: int, future: int, stride: int) -> Cases:
    from statsmodels import datasets

    series = getattr(datasets, data).load_pandas().data[column].interpolate()
    curves, after = windows(series, past, future, stride)
    yield complete(curves, after.max(axis=1), date=np.arange(len(curves)))


def last_of_a_spectrum(name: str, known: int, target: int) -> Cases:
    values = fdars(name).select_dtypes("number").values
    yield complete(values[:, :known], values[:, target])


def canada_by_rain() -> Cases:
    coldest = fdars("canadian_weather").min()
    yield complete(
        fdars("canadian_weather_precip").T, coldest, latitude=fdars("canadian_weather_meta").lat
    )


def wettest_day() -> Cases:
    for rain in climate("CanESM2_1950-2100.nc", "pr").transpose("location", ...):
        summer = rain.extremile.to_curves(season="JJA")
        yield complete(
            summer, rain.extremile.to_response("max", summer, season="SON"), year=summer.year
        )


def between_sites(file: str, curve: str, outcome: str, statistic: Any) -> Cases:
    """Each site is a sample, with its usual year as the curve."""
    data = xr.load_dataset(climate_file(file))
    usual = data.groupby("time.dayofyear").mean().isel(dayofyear=slice(365)).transpose("site", ...)
    yield complete(usual[curve], statistic(usual[outcome].values, axis=1), latitude=data.lat)


def eggs() -> Cases:
    flies = xr.load_dataset(climate_file("medfly.nc")).isel(subject=slice(None, None, 8))
    yield complete(flies.nEggs, flies.nEggsRemain)


DEVELOPMENT: dict[str, Callable[[], Cases]] = {
    "El Nino, December": partial(el_nino, 8, 12),
    "El Nino, August": partial(el_nino, 5, 8),
    "teleconnection": teleconnection,
    "field": field,
    "next year": partial(next_year, "A1B_north_america.nc"),
    "Canada": canada,
    "Tecator, fat": partial(tecator, "fat"),
    "Tecator, protein": partial(tecator, "protein"),
    "growth to 10": partial(growth, 10),
    "growth to 13": partial(growth, 13),
    "warming": warming,
    "stations, 30 days' heat": partial(stations, "tasmax", 60, 30, 90),
    "stations, 3 days' heat": partial(stations, "tasmax", 30, 3, 53),
    "stations, rain": partial(stations, "pr", 30, 1, 53),
    "river": river,
    "Canada, coldest day": canada_by_rain,
    "carbon dioxide": partial(statsmodels_series, "co2", "co2", 52, 8, 11),
    "snow": partial(gridded, "snw_day_*.nc", "snw", 30, 7, 37),
    "model heat": partial(gridded, "tas.sresb1.*.nc", "tas", 20, 5, 37),
    "inflation": partial(statsmodels_series, "macrodata", "infl", 12, 2, 1),
    "output": partial(statsmodels_series, "macrodata", "realgdp", 12, 2, 1),
}
HELD_BACK: dict[str, Callable[[], Cases]] = {
    "El Nino, October": partial(el_nino, 6, 10),
    "next year, another scenario": partial(next_year, "E1_north_america.nc"),
    "Tecator, moisture": partial(tecator, "moisture"),
    "wettest day": wettest_day,
    "sunspots": partial(statsmodels_series, "sunspots", "SUNACTIVITY", 15, 2, 1),
    "Nile": partial(statsmodels_series, "nile", "volume", 10, 1, 1),
    "phonemes": partial(last_of_a_spectrum, "phoneme", 80, 100),
    "sonar": partial(last_of_a_spectrum, "sonar", 25, 28),
    "Germany, coldest day": partial(between_sites, "germany_daily.nc", "pr", "tasmin", np.min),
    "catchments' runoff": partial(between_sites, "camels_east_daily.nc", "tas", "q", np.mean),
    "eggs": eggs,
}

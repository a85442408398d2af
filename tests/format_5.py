"""The models in `data/format_5`, and their answers to every query but `validate`.

Running this file with version 0.5.0 saved them. Never run it again.
"""

import numpy as np
import xarray as xr
from cases import DATA, DIMS, river, walks
from format_4_queries import answers_in, save_cases

FOLDER = DATA / "format_5"
MODELS = "network", "horizons", "scale", "low_flows"
AUTO = {"tau": [0.2, 0.9], "method": "auto"}


def window_cases():
    """The flow is no straight line in the rain, and the lower gauge follows the upper."""
    base = river("1990", "1996-12-31", site=["upper", "lower"])
    rain = base.copy(data=np.random.default_rng(1).gamma(0.5, size=base.shape)).rename("rain")
    upstream = base.sel(site="upper", drop=True).roll(time=1)
    flow = (base + upstream) * (2 + np.sin(4 * rain))
    recent = flow.rename("flow").extremile.to_curves(window=6, every=2)
    timing = {"after": recent, "horizon": 1}
    ahead = rain.extremile.to_curves(**timing)
    predictors = xr.Dataset({"recent": recent, "rain": ahead})
    tomorrow = flow.extremile.to_response("max", **timing)
    peaks = flow.extremile.to_response("max", after=recent, horizon=[1, 5], lag=1)
    new = predictors.sel(time="1996").isel(time=[10, 50, 90, 130])
    new["recent"] = new.recent * xr.DataArray([1, 1, 0.2, 6], dims="time")
    network = predictors.sel(time=slice("1995")).extremile.fit(tomorrow, network="site", **AUTO)
    horizons = recent.sel(time=slice("1992"), site="upper").extremile.fit(
        peaks.sel(site="upper"), **AUTO
    )
    return {
        "network": (network, new, tomorrow),
        "horizons": (horizons, new[["recent"]].sel(site="upper"), peaks.sel(site="upper")),
    }


def yearly_cases():
    curves, y = walks(34, 6, lat=2)
    predictors = xr.Dataset({"curve": curves, "trend": ("year", np.linspace(-1, 0.2, 34))})
    past = predictors.isel(year=slice(29))
    new = predictors.isel(year=slice(29, None))
    new = new * xr.DataArray([1, 1, 1, 2, 40], dims="year")
    rain = np.exp(0.8 * y + predictors.trend)
    scale = past.extremile.fit(rain, effects={"trend": "scale"}, **AUTO, **DIMS)
    low_flows = past.curve.extremile.fit(rain, bounds=(0, None), **AUTO, **DIMS)
    return {"scale": (scale, new, rain), "low_flows": (low_flows, new[["curve"]], rain)}


def answers(name):
    return answers_in(FOLDER, name)


if __name__ == "__main__":
    save_cases(FOLDER, window_cases() | yearly_cases())

"""The models in `data/format_4_queries`, and their answers to every query but `validate`.

Running this file with commit b105c71 saved them. Never run it again.
"""

import warnings

import numpy as np
import xarray as xr
from cases import DATA, DIMS, river, walks

import xextremile as xe

FOLDER = DATA / "format_4_queries"
MODELS = "windows", "window_counts", "yes_or_no", "shift", "scale", "shared", "low_flows"


def window_cases():
    flow = river("1990", "1995-12-31", site=["upper", "lower"])
    recent = flow.extremile.to_curves(window="12D", every="8D")
    peak = flow.extremile.to_response("max", after=recent, horizon="20D")
    high_days = (1.0 * (flow > 12)).extremile.to_response("sum", after=recent, horizon="7D")
    trend = recent.time.copy(data=np.linspace(-1, 0, recent.sizes["time"])).drop_attrs()
    predictors = xr.Dataset({"recent": recent, "trend": trend})
    past = predictors.sel(time=slice("1994"))
    new = predictors.sel(time="1995").isel(time=[6, 14, 22, 30, 38])
    new["recent"] = new.recent * xr.DataArray([1, 1, 1, 0.2, 6], dims="time")
    auto = {"tau": [0.2, 0.9], "method": "auto", "sample_dim": "time"}
    shared = past.extremile.fit(peak, share_across="site", bounds=(0, None), **auto)
    counts = past.recent.extremile.fit(high_days, bounds=(0, 7), **auto)
    return {
        "windows": (shared, new, peak),
        "window_counts": (counts, new[["recent"]], high_days),
    }


def yearly_cases():
    curves, y = walks(34, 6, lat=3)
    predictors = xr.Dataset({"curve": curves, "trend": ("year", np.linspace(-1, 0.2, 34))})
    past = predictors.isel(year=slice(29))
    new = predictors.isel(year=slice(29, None))
    new["curve"] = new.curve * xr.DataArray([1, 1, 1, 2, 5], dims="year")
    auto = {"tau": [0.2, 0.9], "method": "auto", **DIMS}
    warmer = y + 2 * predictors.trend
    snow = (y + 0.8 - predictors.trend).clip(0)
    happened = 1.0 * (y > 0.3)
    rain = np.exp(0.8 * y)
    shift = past.extremile.fit(warmer, effects={"trend": "shift"}, share_across="lat", **auto)
    scale = past.extremile.fit(snow, effects={"trend": "scale"}, **auto)
    shared = past.curve.extremile.fit(rain, share_across="lat", **auto)
    low_flows = rain.isel(year=slice(29)).extremile.climatology(
        0.1, sample_dim="year", bounds=(0, None)
    )
    return {
        "yes_or_no": (past.curve.extremile.fit(happened, **auto), new[["curve"]], happened),
        "shift": (shift, new, warmer),
        "scale": (scale, new, snow),
        "shared": (shared, new[["curve"]], rain),
        "low_flows": (low_flows, xr.Dataset(), rain.isel(year=slice(29, None))),
    }


def ask_everything(model, new, observed):
    q = [0.01, 0.5, 0.99]
    at = [0, 1, 9]
    few = {"n_resamples": 12}
    found = {
        "fitted": model.fitted,
        "diagnostics": model.diagnostics,
        "predict": model.predict(new),
        "cdf": model.cdf(new, at),
        "quantile": model.quantile(new, q),
        "terciles": model.terciles(new),
        "interval": model.interval(new, **few),
        "quantile_interval": model.interval(new, q=q, **few),
        "cdf_interval": model.interval(new, at=at, **few),
        "members": model.ensemble(new, 4),
        "score": model.score(new, observed),
    }
    if new is None:
        return found
    return found | {
        "derivative": model.derivative(new),
        "derivative_interval": model.interval(new, derivative=True),
        "outside": model.outside(new),
        "complete": model.complete(new),
        "transform": model.transform(new),
        "compare": model.compare(new, 0.5 * new, at=at[1:]),
    }


def answers_in(folder, name):
    model = xe.open_model(folder / f"{name}.nc")
    data = xr.load_dataset(folder / f"{name}_new.nc", decode_timedelta=True)
    new = data.drop_vars("observed")
    if len(new) < 2:
        new = next(iter(new.values()), None)
    with warnings.catch_warnings(action="ignore"):
        found = ask_everything(model, new, data.observed)
        if name in ("shift", "scale"):
            found["effects"] = model.effects()
    flat = {}
    for query, result in found.items():
        variables = result if isinstance(result, xr.Dataset) else {"": result}
        for part, values in variables.items():
            flat[f"{name}.{query}.{part}"] = np.ravel(values).astype(float)
    return flat


def answers(name):
    return answers_in(FOLDER, name)


def save_cases(folder, cases):
    folder.mkdir()
    expected = xr.Dataset()
    for name, (model, new, observed) in cases.items():
        model.to_netcdf(folder / f"{name}.nc")
        if len(new):
            observed = observed.reindex_like(new)
        new.assign(observed=observed).to_netcdf(folder / f"{name}_new.nc")
        found = answers_in(folder, name)
        expected.update({key: (f"n_{len(v)}", v) for key, v in found.items()})
    expected.to_netcdf(folder / "expected.nc", format="NETCDF3_64BIT")


if __name__ == "__main__":
    save_cases(FOLDER, window_cases() | yearly_cases())

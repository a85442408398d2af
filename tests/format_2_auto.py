"""The `auto` models in `data/format_2_auto`: one for each regime of that format's method.

Running this file at commit b967004 saved them, with their answers. Never run it again.
"""

import warnings

import numpy as np
import xarray as xr
from cases import DATA, members, walks
from frozen import LEVELS

import xextremile as xe

FOLDER = DATA / "format_2_auto"


def curved(n):
    """Over 400 samples a kernel was taken at anchors, and over 2,000 local fits were left out."""
    data = xe.simulate("curved", n, 6, seed=n)
    return data.curves.astype("float32"), data.response, {"max_components": 3}


def grouped():
    curves, y = (array[0] for array in members(0.6, 12, 1))
    return curves, y, {"sample_dim": ("year", "member")}


def warped():
    curves, y = walks(40, 10, seed=2)
    return np.exp(curves / 2), np.exp(y), {}


def bounded():
    curves, y = walks(60, 8, seed=3)
    return curves, (y - 0.3).clip(0, 2), {"bounds": (0, 2), "gap": 2}


def with_a_trend(n):
    heat, y = walks(n, 8, seed=4)
    time = heat.year - 1980.0
    wind = walks(n, 4, seed=5)[0].rename(day="level")
    data = xr.Dataset({"heat": heat + 2 * time / n, "wind": wind, "time": time})
    return data, y + 4 * time / n + np.sin(wind[:, -1].drop_vars("level")), {"max_components": 4}


MODELS = {
    "curved_40": lambda: curved(40),
    "curved_450": lambda: curved(450),
    "curved_2100": lambda: curved(2100),
    "grouped": grouped,
    "warped": warped,
    "bounded": bounded,
    "trend_50": lambda: with_a_trend(50),
    "trend_420": lambda: with_a_trend(420),
}


def answers(model, name):
    predictors = MODELS[name]()[0]
    first = next(dim for dim in ("sample", "year") if dim in predictors.dims)
    new = 1.1 * predictors.isel({first: [0, 3, -1]}) + 0.1
    with warnings.catch_warnings(action="ignore"):
        found = {"predict": model.predict(new), "outside": model.outside(new), **model.diagnostics}
        found["fitted"] = model.fitted.isel({first: slice(8)})
        slopes = model.derivative(new)
        slopes = slopes if isinstance(slopes, xr.Dataset) else {"curve": slopes}
        found |= {f"derivative_{key}": values for key, values in slopes.items()}
        found["far"] = model.predict(new, xe.tau_for_maximum(500))
        found["cdf"] = model.cdf(new, [0, 0.5, 2])
        found["quantile"] = model.quantile(new, [0.02, 0.6])
        found |= dict(model.interval(new, n_resamples=12))
    return {f"{name}.{key}": np.ravel(values).astype(float) for key, values in found.items()}


if __name__ == "__main__":
    FOLDER.mkdir()
    expected = xr.Dataset()
    for name, make in MODELS.items():
        predictors, y, options = make()
        path = FOLDER / f"{name}.nc"
        predictors.extremile.fit(y, LEVELS[:2], method="auto", **options).to_netcdf(path)
        found = answers(xe.open_model(path), name)
        expected.update({key: (f"size_{len(v)}", v) for key, v in found.items()})
    expected.to_netcdf(FOLDER / "expected.nc")

"""The models in `data/format_2`, and the new data that they are asked about.

Running this file saved them, with their answers. Never run it again once the format is released.
"""

import warnings

import numpy as np
import xarray as xr
from cases import DATA, DIMS, ESTIMATORS, walks
from frozen import LEVELS

import xextremile as xe

FOLDER = DATA / "format_2"
# Name: the method, the predictors, and options.
MODELS = {
    "auto": ("auto", "curve", {"gap": 1}),
    "auto_dataset": ("auto", ["curve", "warming", "kind"], {"groups": np.arange(24) // 2}),
    "location_scale": ("location_scale", ["curve", "warming"], {"max_components": 3}),
    "local_linear": ("local_linear", "curve", {"bounds": (0, None)}),
    "quantile": ("quantile", ["curve", "kind"], {"solver": "exact"}),
}


def training_data():
    """The cells are ordinary, skewed with dry years, without data, and with equal curves."""
    curves, y = walks(24, 6, seed=5, lat=4)
    y += 8 + 0.1 * (y.year - 1980)
    y[:, 1] = (np.exp(y[:, 1] - 9) - 0.3).clip(0)
    y[:, 2], curves[..., 3] = np.nan, 1.0
    kind = np.array(["neutral", "warm", "cold"] * 8)
    return xr.Dataset({"curve": curves, "warming": y.year - 1980.0, "kind": ("year", kind)}), y


def answers(name):
    model, new = xe.open_model(FOLDER / f"{name}.nc"), xr.load_dataset(FOLDER / "new.nc")
    new = new[MODELS[name][1]]
    with warnings.catch_warnings(action="ignore"):
        found = {"fitted": model.fitted, "predict": model.predict(new)}
        found |= {"outside": model.outside(new), **model.diagnostics}
        slopes = model.derivative(new)
        slopes = slopes if isinstance(slopes, xr.Dataset) else {"curve": slopes}
        found |= {f"derivative_{key}": values for key, values in slopes.items()}
        if isinstance(model, xe.ExtremileModel):
            found["far"] = model.predict(new, xe.tau_for_maximum(200))
            found["cdf"] = model.cdf(new, [0, 1, 9])
            found["quantile"] = model.quantile(new, [0.02, 0.6])
            found |= dict(model.interval(new, n_resamples=12))
    return {f"{name}.{key}": np.ravel(values).astype(float) for key, values in found.items()}


if __name__ == "__main__":
    data, y = training_data()
    new = data.isel(year=[0, 4, 23])
    new.assign(curve=0.9 * new.curve + 0.1, warming=new.warming + 5).to_netcdf(FOLDER / "new.nc")
    expected = xr.Dataset()
    for name, (method, predictors, options) in MODELS.items():
        model = ESTIMATORS[method](data[predictors], y, LEVELS, **DIMS, **options)
        model.to_netcdf(FOLDER / f"{name}.nc")
        expected.update({key: (f"size_{len(v)}", v) for key, v in answers(name).items()})
    expected.to_netcdf(FOLDER / "expected.nc")

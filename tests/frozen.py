"""What the first release computed, and the cases that it computed it for.

Run with commit 450dc29 on the path, this file wrote `data/frozen.nc`. Never run it again.
"""

import warnings

import numpy as np
import xarray as xr
from cases import DATA, DIMS, ESTIMATORS, walks

import xextremile as xe

LEVELS = [0.1, 0.5, 0.9]


def with_gaps():
    curves, y = walks(40, lat=4)
    curves[3, 4], y[5, 1], curves[..., 2], y[:, 3] = np.nan, np.nan, 1.0, 2.0
    return curves, y, DIMS


def shared_curves():
    curves, y = walks(25, 40, seed=1, lat=3)
    return curves.isel(lat=0, drop=True), y, {"n_components": 3}


def a_field():
    curves, y = walks(35, 5, seed=2, lat=4)
    return curves, y.mean("lat"), {"grid_dim": ("day", "lat"), "weights": 1 + curves.lat}


def pooled():
    curves, y = walks(20, seed=3, member=3)
    return curves, y, {"sample_dim": ("year", "member")}


def curved():
    data = xe.simulate("curved", 300, 15, seed=4)
    return data.curves.rename(sample="year"), data.response.rename(sample="year"), {}


CASES = {case.__name__: case for case in (with_gaps, shared_curves, a_field, pooled, curved)}


def answers(model, new):
    found = {"fitted": model.fitted, "predict": model.predict(new)}
    found |= {"derivative": model.derivative(new), "scores": model.fpca.scores}
    found |= dict(model.diagnostics)
    if hasattr(model, "cdf"):
        found["cdf"] = model.cdf(new, [-1, 0.3, 2])
        found |= dict(model.interval(new, n_resamples=12, block_length=2, seed=3))
    return found


def fresh(case, method):
    curves, y, options = CASES[case]()
    with warnings.catch_warnings(action="ignore"):
        return answers(ESTIMATORS[method](curves, y, LEVELS, **options), 0.9 * curves[:3] + 0.1)


def saved(name):
    new = xr.load_dataset(DATA / "format_1" / "expected.nc").new
    if name == "text_grid":
        new = new.assign_coords(day=[f"v{99 - i}" for i in range(new.sizes["day"])])
    with warnings.catch_warnings(action="ignore"):
        return answers(xe.open_model(DATA / "format_1" / f"{name}.nc"), new)


RELEASED = ("local_linear", "location_scale", "quantile")
RUNS = {f"{c}-{m}": (fresh, c, m) for c in CASES for m in RELEASED}
RUNS |= {f"saved-{name}": (saved, name) for name in (*RELEASED, "text_grid", "bounded")}

if __name__ == "__main__":
    flat = {
        f"{run}.{name}": np.ravel(values).astype(float)
        for run, (function, *arguments) in RUNS.items()
        for name, values in function(*arguments).items()
    }
    variables = {name: (f"size_{len(values)}", values) for name, values in flat.items()}
    xr.Dataset(variables).to_netcdf(DATA / "frozen.nc")

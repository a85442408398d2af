"""The models in `data/format_3_auto`: `auto` as commit 75922e4 saved it, with every query.

Running this file with that commit saved them, with their answers. Never run it again.
"""

import warnings

import numpy as np
import xarray as xr
from cases import DATA, DIMS, walks
from format_2 import training_data

import xextremile as xe

FOLDER = DATA / "format_3_auto"
MODELS = "alone", "shared", "several", "filled", "members", "bounded", "counts", "climatology"


def cases():
    """Name: the model, and new data. Some of those lie far outside the training curves."""
    (data, y), auto = training_data(), {"tau": [0.2, 0.9], "method": "auto", **DIMS}
    data["wet"] = np.exp(data.curve / 2)
    gappy = data.wet.where(np.random.default_rng(0).random(data.wet.shape) > 0.2)
    members = walks(24, 3, member=4)[0]
    new = data.isel(year=[0, 4]).assign(curve=lambda d: 3 * d.curve, wet=lambda d: d.wet**2)
    two, dry = {"lat": [0, 1]}, (y - 9).clip(0, 1.5)
    return {
        "alone": (data.wet[two].extremile.fit(y[two], gap=1, **auto), new.wet[two]),
        "shared": (data.wet.extremile.fit(y, share_across="lat", **auto), new.wet),
        "several": (data[two].extremile.fit(y[two], groups=np.arange(24) // 2, **auto), new[two]),
        "filled": (
            gappy[two].extremile.fit(y[two], fill="conditional", **auto),
            new.wet[two][:, :4],
        ),
        "members": (members.extremile.fit(y[two], member_dim="member", **auto), 1.1 * members[:2]),
        "bounded": (
            data.curve[two].extremile.fit(dry[two], bounds=(0, 1.5), **auto),
            new.curve[two],
        ),
        "counts": (data.curve[two].extremile.fit(y[two].round(), **auto), new.curve[two]),
        "climatology": (y.extremile.climatology(0.9, share_across="lat"), None),
    }


def answers(name, path=None):
    model, new = xe.open_model(path or FOLDER / f"{name}.nc"), None
    if name != "climatology":
        new = xr.load_dataset(FOLDER / f"{name}_new.nc")
        new = new if name == "several" else new[next(iter(new))]
    q, at, few = [0.1, 0.5, 0.99], [0, 1, 9], {"n_resamples": 12}
    with warnings.catch_warnings(action="ignore"):
        found = {"fitted": model.fitted, "predict": model.predict(new), **model.diagnostics}
        found |= {"cdf": model.cdf(new, at), "quantile": model.quantile(new, q)}
        found |= {"terciles": model.terciles(new), "edge": model.terciles(new).upper_edge}
        found |= {"interval": model.interval(new, **few)}
        found |= {"q": model.interval(new, q=q, **few), "at": model.interval(new, at=at, **few)}
        if new is not None:
            found |= {"derivative": model.derivative(new), "outside": model.outside(new)}
            found |= {"slopes": model.interval(new, derivative=True)}
            found |= {"complete": model.complete(new), "transform": model.transform(new)}
    parts = {k: v if isinstance(v, xr.Dataset) else {"": v} for k, v in found.items()}
    return {
        f"{name}.{key}.{part}": np.ravel(values).astype(float)
        for key, own in parts.items()
        for part, values in own.items()
    }


if __name__ == "__main__":
    FOLDER.mkdir()
    expected = xr.Dataset()
    for name, (model, new) in cases().items():
        model.to_netcdf(FOLDER / f"{name}.nc")
        if new is not None:
            new.to_netcdf(FOLDER / f"{name}_new.nc")
        expected.update({key: (f"n_{len(v)}", v) for key, v in answers(name).items()})
    expected.to_netcdf(FOLDER / "expected.nc", format="NETCDF3_64BIT")

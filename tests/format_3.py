"""The models in `data/format_3`, one for each thing that the format can hold.

Running this file saved them, with their answers. Never run it again once the format is released.
"""

import warnings

import numpy as np
import xarray as xr
from cases import DATA, DIMS, walks
from format_2 import training_data

import xextremile as xe

FOLDER = DATA / "format_3"
MODELS = "shared", "several", "filled", "members", "anchored", "climatology", "local_linear"


def cases():
    """Name: the model, and new data."""
    (data, y), auto = training_data(), {"tau": [0.2, 0.9], "method": "auto", **DIMS}
    data["wet"] = np.exp(data.curve / 2)
    gappy = data.wet.where(np.random.default_rng(0).random(data.wet.shape) > 0.2)
    members, many = walks(24, 3, member=4)[0], xe.simulate("curved", 520, 6, seed=0)
    new = data.isel(year=[0, 4]).assign(curve=lambda d: d.curve + 0.1, wet=lambda d: 1.1 * d.wet)
    return {
        "shared": (data.wet.extremile.fit(y, share_across="lat", **auto), new.wet),
        "several": (data.extremile.fit(y, groups=np.arange(24) // 2, **auto), new),
        "filled": (gappy.extremile.fit(y, fill="conditional", **auto), new.wet[:, :4]),
        "members": (members.extremile.fit(y, member_dim="member", **auto), 1.1 * members[:2]),
        "anchored": (
            many.curves.extremile.fit(many.response, 0.9, method="auto"),
            0.9 * many.curves[:2],
        ),
        "climatology": (y.extremile.climatology(0.9, share_across="lat"), None),
        "local_linear": (data.curve.extremile.fit(y, 0.9, **DIMS), new.curve),
    }


def answers(name):
    model, path = xe.open_model(FOLDER / f"{name}.nc"), FOLDER / f"{name}_new.nc"
    new = None if name == "climatology" else xr.load_dataset(path)
    new = new if name in ("several", "climatology") else new[next(iter(new))]
    with warnings.catch_warnings(action="ignore"):
        found = {"fitted": model.fitted, "predict": model.predict(new), **model.diagnostics}
        found |= {"cdf": model.cdf(new, [0, 1, 9]), "terciles": model.terciles(new)}
        found |= dict(model.interval(new, n_resamples=12))
        if new is not None:
            slopes = model.derivative(new)
            found["derivative"] = slopes.wet if name == "several" else slopes
            found["outside"] = model.outside(new)
        if name != "local_linear":
            found["band"] = model.interval(new, at=9, n_resamples=12).upper
    return {f"{name}.{key}": np.ravel(values).astype(float) for key, values in found.items()}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    expected = xr.Dataset()
    for name, (model, new) in cases().items():
        model.to_netcdf(FOLDER / f"{name}.nc")
        if new is not None:
            new.to_netcdf(FOLDER / f"{name}_new.nc")
        expected.update({key: (f"{key}_n", values) for key, values in answers(name).items()})
    expected.to_netcdf(FOLDER / "expected.nc", format="NETCDF3_64BIT")

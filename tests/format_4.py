"""The models in `data/format_4`: what this format added, with every query.

Running this file with version 0.4.0 saved them, with their answers. Never run it again.
"""

import warnings

import numpy as np
import xarray as xr
from cases import DATA, DIMS, river, walks

import xextremile as xe

FOLDER = DATA / "format_4"
MODELS = "seasonal", "effects", "counts"


def cases():
    """Name: the model, and new data. Some of those lie far outside the training curves."""
    flow = river("1990", "1994-12-31")
    windows = flow.extremile.to_curves(window="20D", every="10D")
    peak = flow.extremile.to_response("max", after=windows, horizon="15D")
    (curves, y), auto = walks(24, 6, lat=3), {"tau": [0.2, 0.9], "method": "auto"}
    data = xr.Dataset({"curve": curves, "trend": ("year", np.linspace(-1, 0, 24))})
    amounts, new = np.exp(0.4 * y + 0.3 * data.trend), 3 * data.isel(year=[0, 4])
    scaled = {"effects": {"trend": "scale"}, "share_across": "lat"}
    return {
        "seasonal": (windows.extremile.fit(peak, **auto), (windows[[3, 20]] ** 1.3).to_dataset()),
        "effects": (data.extremile.fit(amounts, **scaled, **auto, **DIMS), new),
        "counts": (curves.extremile.fit((y + 1).round().clip(0), **auto, **DIMS), new[["curve"]]),
    }


def answers(name):
    model, new = (
        xe.open_model(FOLDER / f"{name}.nc"),
        xr.load_dataset(FOLDER / f"{name}_new.nc", decode_timedelta=True),
    )
    new = new if name == "effects" else new[next(iter(new))]
    q, at, few = [0.1, 0.5, 0.99], [0, 1, 9], {"n_resamples": 12}
    with warnings.catch_warnings(action="ignore"):
        found = {"fitted": model.fitted, "predict": model.predict(new), **model.diagnostics}
        found |= {"cdf": model.cdf(new, at), "quantile": model.quantile(new, q)}
        found |= {"terciles": model.terciles(new), "edge": model.terciles(new).upper_edge}
        found |= {"interval": model.interval(new, **few), "members": model.ensemble(new, 4)}
        found |= {"q": model.interval(new, q=q, **few), "at": model.interval(new, at=at, **few)}
        found |= {"derivative": model.derivative(new), "outside": model.outside(new)}
        found |= {"slopes": model.interval(new, derivative=True)}
        found |= {"compare": model.compare(new, 0.5 * new, at=at[1:])}
        found |= {"effects": model.effects()} if name == "effects" else {}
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
        new.to_netcdf(FOLDER / f"{name}_new.nc")
        expected.update({key: (f"n_{len(v)}", v) for key, v in answers(name).items()})
    expected.to_netcdf(FOLDER / "expected.nc", format="NETCDF3_64BIT")

"""The models in `data/format_5_outline`, which answer without their training curves.

Running this file with version 0.5.0 saved them. Never run it again.
"""

import numpy as np
import xarray as xr
from cases import DATA, DIMS, river, walks
from format_4_queries import answers_in, save_cases

FOLDER = DATA / "format_5_outline"
MODELS = "views", "windows"
AUTO = {"tau": [0.2, 0.9], "method": "auto"}


def views_case():
    """One curve is skewed, so that the views of its root are stored too."""
    curves, y = walks(34, 12, lat=2)
    rain = np.exp(curves[::-1].assign_coords(year=curves.year) / 2)
    predictors = xr.Dataset({"heat": curves, "rain": rain, "trend": ("year", np.arange(34.0))})
    flow = np.exp(y / 2) + rain.max("day")
    model = predictors.isel(year=slice(29)).extremile.fit(flow, **AUTO, **DIMS)
    return model, predictors.isel(year=slice(29, None)), flow


def windows_case():
    flow = river("1990", "1993-12-31").rename("flow")
    recent = flow.extremile.to_curves(window=6, every=7)
    peaks = flow.extremile.to_response("max", after=recent, horizon=3)
    model = recent.sel(time=slice("1992")).extremile.fit(peaks, **AUTO)
    return model, recent.sel(time="1993").isel(time=[3, 15, 27, 39]).to_dataset(), peaks


def answers(name):
    return answers_in(FOLDER, name)


if __name__ == "__main__":
    save_cases(FOLDER, {"views": views_case(), "windows": windows_case()})

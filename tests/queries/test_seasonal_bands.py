"""The bands of a seasonal fit, against the errors that it really makes."""

import numpy as np
import pandas as pd
import xarray as xr


def test_overlapping_horizons_count_their_dependence_once():
    time = pd.date_range("1990", "1997-12-31")
    values = np.random.default_rng(1).normal(size=(time.size, 16))
    noise = xr.DataArray(values, {"time": time, "site": range(16)})
    recent = noise.extremile.to_curves(window=6, every=3)
    y = noise.extremile.to_response("mean", after=recent, horizon=30)
    model = recent.extremile.fit(y, method="auto")
    new = 0 * recent.isel(time=[150, 400, 600])
    band = model.interval(new, n_resamples=100)
    # The true mean is zero, and 90% of normal errors lie in a range of 3.29 standard deviations.
    needed = 3.29 * np.sqrt((model.predict(new) ** 2).mean())
    assert 0.7 < (band.upper - band.lower).median() / needed < 1.4

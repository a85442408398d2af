"""Layouts and options are drawn at random, and the command must then do just what Python does."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xextremile as xe

# These say how a model was called for, and so must differ.
PROVENANCE = {
    "history",
    "date_created",
    "input_files",
    "xextremile_call",
    "xextremile_command",
    "xextremile_pair",
    "xextremile_manifest",
}
SITES = ["a", "b", "c"]
TAU = [0.3, 0.8]


@dataclass
class Case:
    """A file's contents, the flags that prepare them, and the same preparation in Python."""

    stored: xr.Dataset
    flags: str
    predictors: object
    y: xr.DataArray
    options: dict = field(default_factory=dict)
    implied: dict = field(default_factory=dict)  # The command knows these from its cutting.


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def daily_weather(rng, years):
    time = pd.date_range("1990", f"{1989 + years}-12-31", unit="ns")  # As a file is read.
    cycle = 3 * np.cos(2 * np.pi * time.dayofyear.values / 365.25)[:, None]
    values = 20 + cycle + rng.normal(size=(2, time.size, 3))
    coords = {"time": time, "site": SITES}
    return xr.Dataset({"t": (list(coords), values[0]), "p": (list(coords), values[1])}, coords)


def ready_made_curves(rng, dim, labels):
    coords = {"year": np.arange(1980, 2010), dim: labels, "day": np.arange(8.0)}
    x = xr.DataArray(rng.normal(size=(30, len(labels), 8)).cumsum(-1), coords)
    y = 20 + 0.5 * x.isel(day=-1, drop=True) + rng.normal(size=(30, len(labels)))
    if rng.random() < 0.5:
        x[3, 0, 4] = np.nan
    return xr.Dataset({"x": x, "y": y, "warming": ("year", rng.normal(size=30))})


def draw_cells(rng):
    data = ready_made_curves(rng, "site", SITES)
    case = Case(data, "--curves x --response y", data.x, data.y, {"sample_dim": "year"})
    if rng.random() < 0.5:
        case.flags += " --covariates warming"
        case.predictors = data[["x", "warming"]]
    return case


def draw_pooled(rng):
    data = ready_made_curves(rng, "site", SITES)
    options = {"sample_dim": ["year", "site"]} | pick(rng, {}, {}, {"groups": "year"})
    return Case(data, "--curves x --response y", data.x, data.y, options)


def draw_members(rng):
    data = ready_made_curves(rng, "member", [1, 2, 3, 4])
    data["y"] = data.y.mean("member")
    return Case(data, "--curves x --response y", data.x, data.y, {"member_dim": "member"})


def draw_seasons(rng):
    data = daily_weather(rng, years=22)
    season = pick(rng, "MAM", "DJF", "ON")
    later = pick(rng, "JJA", "JFM")
    statistic = pick(rng, "max", "min", "mean", "sum")
    lag = pick(rng, 0, 1)
    curves = data.t.extremile.to_curves(season=season)
    y = data.p.extremile.to_response(statistic, after=curves, season=later, lag=lag)
    flags = (
        f"--curves t --season {season} --response p --response-season {later} "
        f"--response-statistic {statistic} --response-lag {lag}"
    )
    return Case(data, flags, curves, y, implied={"sample_dim": "year"})


def draw_windows(rng):
    data = daily_weather(rng, years=4)
    names = pick(rng, ["t"], ["t", "p"])
    every = pick(rng, "10D", "15D")
    horizon = pick(rng, "5D", "30D")
    windows = data[names].map(lambda v: v.extremile.to_curves(window="10D", every=every))
    y = data.t.extremile.to_response("max", after=windows.t, horizon=horizon)
    flags = (
        f"--curves {' '.join(names)} --window 10D --every {every} --response t "
        f"--response-statistic max --horizon {horizon}"
    )
    options = pick(rng, {}, {}, {"sample_dim": ["time", "site"]})
    return Case(data, flags, windows if len(names) > 1 else windows.t, y, options)


LAYOUTS = [draw_pooled, draw_windows, draw_seasons, draw_cells, draw_members]
METHODS = ["auto", "local_linear", "auto", "location_scale", "auto", "quantile"]


def draw_options(rng, case, method):
    offered = [{"gap": 1}, {"max_components": 10}, {"n_components": 2}]
    if "groups" not in case.options:
        offered.append({"groups": False})
    if method != "quantile":
        offered.append({"bounds": [0, None]})
    if method == "local_linear":
        offered += [{"kernel": "gaussian"}, {"scale_bandwidth": False}]
    if method == "auto":
        offered.append({"resolution": 0})
        if "site" in case.y.dims and "site" not in case.options.get("sample_dim", ""):
            offered += [{"share_across": "site"}, {"share_across": "site"}]
        if "--window" in case.flags:
            offered.append({"seasonal": False})
        if "warming" in case.flags:
            offered.append({"effects": {"warming": "shift"}})
    options = {"solver": "exact"} if method == "quantile" else {}
    for option in offered:
        if rng.random() < 0.3:
            options |= option
    return case.options | options


def as_flag(name, value):
    flag = name.replace("_", "-")
    if value is False and name != "groups":
        return f"--no-{flag}"
    if isinstance(value, dict):
        value = [f"{key}={kind}" for key, kind in value.items()]
    return f"--{flag} {' '.join(map(str, value if isinstance(value, list) else [value]))}"


def fit_in_python(case, method, options):
    accessor = case.predictors.extremile
    if method == "quantile":
        return accessor.fit_quantile(case.y, TAU, **case.implied | options)
    return accessor.fit(case.y, TAU, method=method, **case.implied | options)


def messages(caught):
    ours = [entry for entry in caught if issubclass(entry.category, xe.ExtremileWarning)]
    return {" ".join(str(entry.message).split()) for entry in ours}


def assert_same_file(one, other):
    found = xr.load_dataset(one, decode_times=False, decode_timedelta=False)
    expected = xr.load_dataset(other, decode_times=False, decode_timedelta=False)
    xr.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)
    for name in expected.variables:
        np.testing.assert_equal(found[name].attrs, expected[name].attrs)
    for name in (found.attrs.keys() | expected.attrs.keys()) - PROVENANCE:
        assert found.attrs[name] == expected.attrs[name], name


@pytest.mark.parametrize(
    "seed", [seed if seed < 5 else pytest.param(seed, marks=pytest.mark.slow) for seed in range(60)]
)
def test_the_command_and_python_give_the_same_model_warnings_and_answers(seed, command):
    rng = np.random.default_rng(seed)
    method = METHODS[seed % len(METHODS)]
    with warnings.catch_warnings(record=True, action="always") as caught:
        case = LAYOUTS[seed % len(LAYOUTS)](rng)
        options = draw_options(rng, case, method)
        model = fit_in_python(case, method, options)
    model.to_netcdf("python.nc")

    case.stored.to_netcdf("data.nc")
    flags = [as_flag(name, value) for name, value in options.items()]
    said = command(
        f"fit data.nc {case.flags} {' '.join(flags)} --method {method} --tau 0.3 0.8 -o command.nc"
    )
    findings = {
        line.removeprefix("xextremile: warning: ")
        for line in said.splitlines()
        if not line.startswith(("For example, ", "Wrote "))
    }
    assert findings == messages(caught)
    assert_same_file("command.nc", "python.nc")

    with warnings.catch_warnings(record=True, action="always") as caught:
        expected = model.predict(case.predictors)
    said = command("predict command.nc data.nc -o answers.nc")
    found = xr.load_dataset("answers.nc")[expected.name].transpose(*expected.dims)
    np.testing.assert_allclose(found, expected, rtol=1e-7)
    assert all(message in said for message in messages(caught))

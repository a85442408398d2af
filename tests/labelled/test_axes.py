"""Two axes are the same only if they mean the same."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import DIMS, ESTIMATORS, SUMMER, assert_close, assert_values, walks, weather

import xextremile as xe

NAMES = {
    "text": {"name": ["Aa", "Bb", "Cc"]},
    "characters": {"name": np.array([b"Aa ", b"Bb ", b"Cc "])},
    "positions": {"lat": [1.0, 2, 3], "lon": [350.0, 5, 20]},
}


def stations(kind):
    coords = {"station": [0, 1, 2]} | {k: ("station", v) for k, v in NAMES[kind].items()}
    return [array.assign_coords(coords) for array in walks(station=3)]


def renumbered(array):
    return array.isel(station=[2, 0, 1]).assign_coords(station=[0, 1, 2])


@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize(
    ("ours", "theirs"), [("text", "text"), ("text", "characters"), ("positions",) * 2]
)
def test_stations_go_by_what_names_them(ours, theirs, scratch):
    (curves, y), (new, other_y) = stations(ours), map(renumbered, stations(theirs))
    expected, model = (curves.extremile.fit(own, 0.8, **DIMS) for own in (y, other_y))
    assert_values(model.fitted, expected.fitted)
    assert_values(model.predict(new[:3]), expected.predict(curves[:3]))
    time = {"year": pd.date_range("2000", periods=30).values}
    curves.assign_coords(time)[:10].to_netcdf("a.nc")
    new.assign_coords(time)[10:].to_netcdf("b.nc")
    assert_values(xe.open_series("?.nc", "tas"), curves)


@pytest.mark.parametrize(
    ("kind", "change"),
    [("text", {"name": ["Aa", "Bb", "Dd"]}), ("positions", {"lat": [1.0, 2, 4]})],
)
def test_equal_numbers_of_other_places_are_refused(kind, change):
    curves, y = stations(kind)
    with pytest.raises(ValueError, match=f"by '{next(iter(change))}'.*model.sel"):
        curves.extremile.fit(
            y.assign_coords({k: ("station", v) for k, v in change.items()}), 0.8, **DIMS
        )


def test_equal_indices_with_other_latitudes_are_refused():
    curves, y = walks(y=2, x=2)
    lat = xr.DataArray([[1.0, 1], [2, 2]], dims=("y", "x"))
    with pytest.raises(ValueError, match="'lat' coordinate differs"):
        curves.assign_coords(lat=lat).extremile.fit(y.assign_coords(lat=lat + 1), 0.8, **DIMS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.parametrize(
    "lon", [[-20.1, -10, 0, 10, 20], [160, 170, 180.1, 190, 200], [0, 72, 144, 216, 288]]
)
def test_longitudes_in_either_convention(lon, method):
    curves, y = (array.assign_coords(lon=np.array(lon, float)) for array in walks(lon=5))
    east, both = (
        [a.assign_coords(lon=(a.lon + s) % 360 - s).sortby("lon") for a in (curves, y)]
        for s in (0, 180)
    )
    fit = ESTIMATORS[method]
    assert_values(
        fit(east[0], both[1], 0.8, **DIMS).predict(both[0][:3]),
        fit(*east, 0.8, **DIMS).predict(east[0][:3]),
    )
    fields = [fit(own[0], y.mean("lon"), 0.8, grid_dim=("day", "lon")) for own in (east, both)]
    assert_values(fields[0].predict(both[0][:3]), fields[1].predict(east[0][:3]), 1e-6)


def test_a_grid_in_other_units_is_converted_or_refused():
    curves, y = walks()

    def labelled(factor, units):
        return curves.assign_coords(day=("day", factor * curves.day.values, {"units": units}))

    forms = (
        labelled(1, "days"),
        labelled(24, "hours"),
        curves.assign_coords(day=pd.to_timedelta(curves.day.values, "D")),
    )
    for known in forms:
        model = known.extremile.fit(y, 0.8)
        for new in forms:
            assert_values(model.predict(new[:3]), curves.extremile.fit(y, 0.8).predict(curves[:3]))
    with pytest.raises(ValueError, match=r"'days'.*'m'"):
        forms[0].extremile.fit(y, 0.8).predict(labelled(1, "m"))


@pytest.mark.slow
def test_finer_data_for_a_daily_model_names_resample():
    fine = weather(freq="6h")
    daily = fine.resample(time="D").mean().extremile.to_curves(season="MAM")
    model = daily.extremile.fit(daily.mean("dayofyear"), 0.8, method="auto")
    with pytest.raises(ValueError, match="resample"):
        model.predict(fine.extremile.to_curves(season="MAM"))


@pytest.mark.parametrize(
    ("units", "statistic", "expected"),
    [("mm h-1", "sum", [2208, 2208]), ("mm", "sum", [736, 2208]), ("K", "mean", [1, 1])],
)
def test_a_record_whose_step_changes(units, statistic, expected):
    time = pd.date_range("1990", "1994-07-15", freq="3h").append(
        pd.date_range("1994-07-15 01:00", "1996", freq="h")
    )
    series = xr.DataArray(np.ones(len(time)), {"time": time}, attrs={"units": units})
    with pytest.warns(UserWarning, match="5 of 7 years, from 1990 to 1994"):
        spring = series.extremile.to_curves(season="MAM")
    with pytest.warns(UserWarning, match="step of 'time' changes"):
        y = series.extremile.to_response(statistic, after=spring, season="JJA")
    factor = 3 if y.units == "3 mm" else 1
    assert_values(factor * y[[0, 5]], expected)
    assert expected[0] - 1e-9 <= factor * y[4] <= expected[1] + 1e-9


@pytest.mark.slow
def test_yearly_bounds_that_overlap_the_curve_are_seen(command):
    weather().to_netcdf("a.nc")
    edges = (pd.date_range("1980", "2000", freq="YS") - pd.Timestamp("1980")).days.values * 1.0
    time = "time", (edges[1:] + edges[:-1]) / 2, {"units": "days since 1980-01-01", "bounds": "b"}
    xr.Dataset(
        {
            "y": ("time", 1980 + np.arange(20.0)),
            "b": (("time", "two"), np.c_[edges[:-1], edges[1:]]),
        },
        {"time": time},
    ).to_netcdf("y.nc")
    line = "fit a.nc --curves tas --season MAM --response y --response-file y.nc --tau 0.5 -o m.nc"
    assert "does not come after" in command(line)
    command(f"{line} --response-after")
    y = xr.load_dataset("m.nc").response
    assert (y == y.year + 1).all()


def test_a_value_between_gaps_and_off_the_grid_is_used():
    curves, y = walks()
    model = curves.extremile.fit(y, 0.5, max_missing=1)
    new = xr.DataArray([0.0, 2.0], {"day": [0, 5.2]}).reindex(day=np.union1d(curves.day, [5.2]))
    with pytest.warns(UserWarning, match="unfinished"):
        assert model.complete(new).sel(day=5) == 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_one_series_in_any_form_gives_one_fit(seed, command):
    rng = np.random.default_rng(seed)
    series = weather("1980", "1991-12-31", station=[0, 1, 2]).round(2) + np.array([0, 10, 20])
    series = series.rename("tas").assign_coords(
        name=("station", list("abc")), lon=("station", [-5.0, 3, 170])
    )
    spring = series.extremile.to_curves(season="MAM")
    y = series.extremile.to_response("max", after=spring, season="JJA")
    expected = spring.extremile.fit(y, 0.8, sample_dim="year", method="auto").fitted
    for number, rows in zip(
        rng.permutation(3),
        np.split(np.arange(len(series)), np.sort(rng.integers(9, 4000, 2))),
        strict=True,
    ):
        part = series[rows[:: rng.choice([1, -1])], rng.permutation(3)].assign_coords(
            station=[0, 1, 2]
        )
        part = part.assign_coords(lon=part.lon % 360) if rng.random() < 0.5 else part
        unit, per_day = [("days", 1), ("hours", 24)][rng.integers(2)]
        start = (part.time.values - np.datetime64("1900")) / np.timedelta64(1, "D") * per_day
        time = (
            "time",
            start + per_day * rng.choice([0, 0.5, 1]),
            {"units": f"{unit} since 1900-01-01", "bounds": "b"},
        )
        data = (
            part.transpose(*rng.permutation(part.dims).tolist())
            .to_dataset()
            .assign_coords(time=time)
        )
        data["b"] = ("time", "two"), start[:, None] + [0, per_day]
        packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 290.0, "_FillValue": -32767}
        form = str(rng.choice(["NETCDF4", "NETCDF3_64BIT"]))
        data.to_netcdf(
            f"t{number}.nc", format=form, encoding={"tas": packing if rng.random() < 0.5 else {}}
        )
    command(f"fit t0.nc t1.nc t2.nc {SUMMER} --response-after --method auto -o m.nc")
    found = xe.open_model("m.nc").fitted[0]
    order = np.argsort(found["name"].values.astype(str))
    assert_close(xr.DataArray(found.values[:, order]), xr.DataArray(expected.values), 1e-6)


def test_millibars_are_hectopascals():
    curves, y = walks()
    model = curves.assign_coords(day=curves.day.assign_attrs(units="hPa")).extremile.fit(y)
    in_mb = curves.assign_coords(day=curves.day.assign_attrs(units="mb"))
    assert_close(model.predict(0.5 * in_mb), model.predict(0.5 * curves))

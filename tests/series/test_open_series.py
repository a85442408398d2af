"""Files as archives store them."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from cases import SUMMER, assert_close, assert_values, dated, nothing_computed, weather

import xextremile as xe

pytestmark = pytest.mark.usefixtures("scratch")


def opened(*pieces, **options):
    for i, piece in enumerate(pieces):
        piece.to_netcdf(f"part_{i}.nc")
    return xe.open_series("part_*.nc", "tas", **options)


def test_it_is_lazy_and_takes_files_in_any_order():
    series = weather(end="1982", lat=[1.0, 2.0])
    with nothing_computed():
        found = opened(series[400:], series[:400].T)
    assert_close(found, series, 0)
    assert found.attrs == {"units": "K"}


@pytest.mark.slow
@pytest.mark.parametrize(("freq", "period"), [("MS", "year"), ("D", "year"), ("3h", "day")])
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_times_at_the_end_of_their_bounds(freq, period, calendar):
    series = dated("2001", "2003", freq, calendar)
    edges = series.time.values
    data = series[:-1].to_dataset().assign(bnds=(("time", "two"), np.c_[edges[:-1], edges[1:]]))
    data["time"] = ("time", edges[1:], {"bounds": "bnds"})
    data.time.encoding["units"] = "hours since 2000-01-01"
    found = opened(data).extremile.to_curves(period=period)
    assert_close(found, series[:-1].extremile.to_curves(period=period), 0)


@pytest.mark.parametrize(
    ("dtype", "attrs", "expected"),
    [
        ("f4", {}, [1, 5, 9]),
        ("i2", {"scale_factor": 0.5}, [0.5, 2.5, 4.5]),
        ("f8", {"valid_range": [2.0, 8.0]}, [np.nan, 5, np.nan]),
        ("i4", {"valid_min": 2}, [np.nan, 5, 9]),
        ("i2", {"scale_factor": 10.0, "valid_max": np.int16(5)}, [10, 50, np.nan]),
        ("i2", {"scale_factor": 10.0, "valid_range": [20.0, 99.0]}, [np.nan, 50, 90]),
        ("f4", {"missing_value": np.float32(5)}, [1, np.nan, 9]),
    ],
)
def test_every_kind_of_missing_value(dtype, attrs, expected):
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("x", 4)
        variable = file.createVariable("tas", dtype, "x")
        variable[:3] = [1, 5, 9]
        variable.setncatts(attrs)
    np.testing.assert_array_equal(xe.open_series("in.nc", "tas"), [*expected, np.nan])


@pytest.fixture
def stations():
    series = weather(end="1981", site=range(3)).drop_vars("site")
    return series.assign_coords(name=("site", ["A", "B", "C"]), lat=("site", [1.0, 2.0, 3.0]))


@pytest.mark.parametrize("form", ["coordinates", "index", "numbered", "unlisted"])
def test_stations_in_another_order_are_matched(stations, form):
    shape = {
        "coordinates": lambda part: part,
        "index": lambda part: part.swap_dims(site="name"),
        "numbered": lambda part: part.assign_coords(site=[1, 2, 3]),
        "unlisted": lambda part: part.reset_coords(),
    }[form]
    found = opened(shape(stations[:100]), shape(stations[100:, [2, 0, 1]]))
    np.testing.assert_array_equal(found, stations)


@pytest.mark.parametrize("dim", ["site", "name"])
def test_named_stations_are_joined_on_their_union(stations, dim):
    early, late = stations[:100], stations[100:].assign_coords(name=("site", ["A", "B", "D"]))
    joined = opened(*(part.swap_dims(site=dim) for part in (early, late))).swap_dims({dim: "name"})
    assert_values(joined.sel(name="A"), stations[:, 0])
    assert_values(joined.sel(name="C"), stations[:, 2].where(np.arange(len(stations)) < 100))
    assert_values(joined.sel(name="D"), stations[:, 2].where(np.arange(len(stations)) >= 100))


def test_later_files_revise_but_never_with_a_gap(stations):
    revised = stations[90:] + 1
    revised[0] = np.nan
    with pytest.raises(ValueError, match="overlap='last'"):
        opened(stations[:100], revised)
    with pytest.warns(xe.ExtremileWarning, match="27 values"):
        joined = xe.open_series("part_*.nc", stations.name, overlap="last")
    assert_values(joined, xr.concat([stations[:91], revised[1:]], "time"))


def test_a_ragged_array_is_not_taken_for_one_series(scratch):
    attrs = {"units": "days since 2000-01-01", "standard_name": "time"}
    variables = {
        "tas": ("obs", np.arange(6.0), {"coordinates": "time"}),
        "time": ("obs", np.arange(6.0), attrs),
        "row_size": ("station", [3, 3], {"sample_dimension": "obs"}),
    }
    xr.Dataset(variables).to_netcdf("ragged.nc")
    with pytest.raises(ValueError, match="ragged"):
        xe.open_series("ragged.nc", "tas")


def test_other_places_are_refused(stations):
    early, late = stations[:100], stations[100:]
    grid = weather(end="1981", y=[0, 1], x=[0, 1]).assign_coords(lat=(("y", "x"), np.eye(2)))
    for first, second in [
        (early.drop_vars("name"), late[:, :2].drop_vars("name")),
        (early[:, 0], late[:, 1]),
        (grid[:100], grid[100:].assign_coords(lat=grid.lat + 1)),
    ]:
        with pytest.raises(ValueError, match=r"part_0.nc.*part_1.nc"):
            opened(first, second)


def test_rounding_tiles_and_equal_repeats():
    series = weather(end="1981", lat=[0.1, 0.2, 0.3, 0.4])
    rounded = series.assign_coords(lat=series.lat.astype("float32"))
    found = opened(series[:200, :2], rounded[199:, :2], series[:, 2:])
    assert_close(found, series, 0)


def test_unequal_repeats_name_the_files():
    series = weather(end="1981")
    with pytest.raises(ValueError, match=r"part_0.nc and part_1.nc.*1980-07-18"):
        opened(series[:200], series[199:] + 1)


def test_units_must_agree_but_not_their_spelling():
    series = weather(end="1981")
    assert_close(opened(series[:9], series[9:].assign_attrs(units="kelvin")), series)
    with pytest.raises(ValueError, match="different units"):
        opened(series[:9], series[9:].assign_attrs(units="degC"))


@pytest.mark.parametrize("label", ["none", "scalar", "attribute"])
def test_one_file_for_each_member(label):
    series = weather(end="1981", member=[7, 3])
    pieces = []
    for member in (7, 3):
        for times in (slice(100), slice(100, None)):
            piece = series[times].sel(member=member, drop=label != "scalar").to_dataset()
            pieces.append(piece.assign_attrs({"member": member} if label == "attribute" else {}))
    expected = series.drop_vars("member") if label == "none" else series
    assert_close(opened(*pieces, concat_dim="member"), expected, 0)
    with pytest.raises(ValueError, match="--concat-dim"):
        opened(*pieces)


def test_names_that_look_like_patterns():
    weather(end="1981").to_netcdf("run[1].nc")
    (weather(end="1981") + 1).to_netcdf("run1.nc")
    assert_close(xe.open_series("run[1].nc", "tas"), weather(end="1981"), 0)


@pytest.mark.parametrize("start", [1660, 2250, 2400])
def test_dates_beyond_datetime64(start):
    series = dated(f"{start}-01-01", f"{start + 29}-12-31", "MS", "proleptic_gregorian")
    found = opened(series[:120], series[120:240], series[240:])
    assert_close(found.extremile.to_curves(), series.extremile.to_curves(), 0)


@pytest.mark.parametrize("calendar", ["standard", "360", "noleap"])
@pytest.mark.parametrize("phase", [0, 0.5])
def test_months_since(calendar, phase):
    attrs = {"units": "months since 1960-01-01", "calendar": calendar}
    time = xr.Variable("time", np.arange(-12, 600) + phase, attrs)
    found = opened(xr.DataArray(np.arange(612), {"time": time}, name="tas")).extremile.to_curves()
    assert found.year[0] == 1959
    np.testing.assert_array_equal(found, np.arange(612).reshape(51, 12))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_the_command_reads_groups_members_and_valid_time(command):
    series = weather(member=[0, 1]).rename(time="valid_time")
    for member in (0, 1):
        series[:, member].to_netcdf(f"run_{member}.nc", group="atmos")
    assert "--group" in command(f"fit run_*.nc {SUMMER} -o m.nc", 1)
    command(f"fit run_*.nc {SUMMER} --group atmos --concat-dim member -o m.nc")
    command("predict m.nc run_*.nc -o out.nc")
    curves = series.extremile.to_curves(season="MAM")
    y = series.extremile.to_response("max", curves, season="JJA")
    expected = curves.extremile.fit(y, [0.8], sample_dim="year").predict(curves)
    assert_close(xr.load_dataset("out.nc").extremile, expected)

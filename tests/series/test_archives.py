"""Files as archives write them."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import SUMMER, assert_values, dated, weather

import xextremile as xe

pytestmark = pytest.mark.usefixtures("scratch")
DAYS = {"units": "days since 2000-01-01"}


def write(values, times=None, time=DAYS, bounds=None, form="NETCDF3_CLASSIC", length=None, **attrs):
    with netCDF4.Dataset("a.nc", "w", format=form) as file:
        file.createDimension("time", length)
        stamps = np.arange(len(values)) if times is None else times
        file.createVariable("time", "f8", ("time",)).setncatts(time)
        file["time"][: len(stamps)] = stamps
        if bounds is not None:
            file.createDimension("two", 2)
            file.createVariable("b", "f8", ("time", "two"))[:] = bounds
            file["time"].bounds = "b"
        variable = file.createVariable("v", values.dtype, ("time",))
        variable.set_auto_maskandscale(False)
        variable[:] = values
        variable.setncatts(attrs)


def read(**options):
    return xe.open_series("a.nc", "v", **options)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("length", [None, 51])
def test_a_netcdf_3_file_that_lacks_one_value_is_refused(form, length):
    write(np.arange(51, dtype="i2"), form=form, length=length)
    assert read()[-1] == 50
    os.truncate("a.nc", os.path.getsize("a.nc") - 3)
    with pytest.raises(ValueError, match=r"a\.nc.*cut short"):
        read()


@pytest.mark.parametrize(
    ("dtype", "marker"), [("f4", -99.9), ("f8", np.float32(-99.9)), ("f4", "-99.9"), ("i2", "-99")]
)
def test_a_missing_value_of_another_type(dtype, marker):
    write(np.array([1, -99.9, 3]).astype(dtype), missing_value=marker)
    np.testing.assert_array_equal(read(), [1, np.nan, 3])


def test_unsigned_bytes_by_their_valid_range():
    write(np.array([1, 130, 255], "u1").view("i1"), valid_range=np.array([0, 250], "i2"))
    np.testing.assert_array_equal(read(), [1, 130, np.nan])


def test_a_stale_valid_range_is_named_and_can_be_ignored(command):
    weather().assign_attrs(valid_range=[-90.0, 50.0]).to_netcdf("a.nc")
    with pytest.warns(UserWarning, match=r"valid_range.*ignore_valid_range"):
        xe.open_series("a.nc", "tas")
    assert "1 ok" in command(f"fit a.nc {SUMMER} --ignore-valid-range -o m.nc")


@pytest.mark.parametrize(
    ("how", "message", "kept"),
    [
        ({"times": [0, 1]}, "have no time", [0, 1]),
        ({"bounds": [[0, 0], [0, 1], [1, 2]]}, "cover no time", [1, 2]),
        (
            {"bounds": np.ma.masked_equal([[0, 1], [9, 9], [2, 3]], 9)},
            "have fill values as time",
            [0, 1, 2],
        ),
    ],
)
def test_faulty_records(how, message, kept):
    write(np.arange(3.0), **how)
    with pytest.warns(UserWarning, match=f"1 records of a.nc {message}"):
        series = read()
    assert series.values.tolist() == kept
    assert series.time.dt.day.values.tolist() == [1, 2, 3][: len(kept)]


@pytest.mark.parametrize(
    ("times", "units"),
    [
        ([0, 31], "days since 2000-01-01 00:00:00 +01:00"),
        ([0, 744], "hours since 2000-01-01T00:00:00-0330"),
        ([0, 31], "days since 2000-1-1 +9"),
        ([20000101, 20000201], "day as %Y%m%d.%f"),
        ([200001, 200002], "month as %Y%m.%f"),
    ],
)
def test_local_and_spelt_out_times(times, units):
    write(np.zeros(2), times, {"units": units})
    assert read().indexes["time"].tolist() == pd.to_datetime(["2000-01-01", "2000-02-01"]).tolist()


FORMS = {
    "WRF": lambda s: [
        p.rename(time="Time").drop_vars("Time").assign_coords(XTIME=("Time", p.time.values))
        for p in (s[:9], s[9:])
    ],
    "numbers": lambda s: [s.assign_coords(time=s.values.astype(int)).rename(time="date")],
    "scalars": list,
    "ERA5": lambda s: [s[:9], s[9:].rename(time="valid_time")],
    "versions": lambda s: [
        xr.concat(
            [s.where(s.time.dt.year < 2001), s.where(s.time.dt.year > 2000)],
            pd.Index([1, 5], name="expver"),
        )
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_other_ways_to_hold_time(form):
    series = dated("2000", "2001-12", "MS")
    for number, part in enumerate(FORMS[form](series)):
        part.to_netcdf(f"t{number}.nc")
    assert_values(
        xe.open_series("t*.nc", "tas").extremile.to_curves(), series.extremile.to_curves()
    )


def test_versions_that_disagree_are_refused():
    series = dated("2000", "2001-12", "MS")
    xr.concat([series, series + 1], pd.Index([1, 5], name="expver")).to_netcdf("a.nc")
    with pytest.raises(ValueError, match=r"'expver' in a\.nc overlap"):
        xe.open_series("a.nc", "tas").compute()


def test_other_formats_are_named():
    Path("a.grib").write_bytes(b"GRIB" + bytes(99))
    Path("a.csv").write_text("time,v\n2000-01-01,1\n")
    with zipfile.ZipFile("a.nc", "w") as archive:
        archive.write("a.csv")
    for name, words in {"a.nc": "zip", "a.grib": "GRIB.*cfgrib", "a.csv": "CSV.*read_csv"}.items():
        with pytest.raises(ValueError, match=f"{name}.*{words}"):
            xe.open_series(name, "v")


def test_a_librarys_error_names_the_file(command):
    write(np.zeros(2), time={"units": "fortnights since the flood"})
    with pytest.raises(ValueError, match=r"a\.nc.*fortnights"):
        read()
    weather().to_netcdf("b.nc", encoding={"tas": {"zlib": True}})
    data = bytearray(Path("b.nc").read_bytes())
    data[-9000:-8000] = bytes(1000)
    Path("b.nc").write_bytes(data)
    assert "'tas' in b.nc" in command(f"fit b.nc {SUMMER} -o m.nc", status=1)


@pytest.mark.slow
def test_we_are_good_neighbours_to_netcdf4_and_numba():
    series = weather(station=["a", "b"])
    xr.Dataset({"rain": series, "flow": series}).to_netcdf("a.nc")
    script = """
import gc, numba, xextremile as xe
rain = xe.open_series("a.nc", "rain")
for _ in range(5):
    xe.open_series("a.nc", "flow").max().compute()
    gc.collect()
import xextremile.core.compiled.jit
nameless = {}
exec("def f(x): return x + 1", nameless)
assert numba.njit(nameless["f"])(1) == 2
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_season_of_large_maps_is_read_without_its_whole_year():
    for year in (2001, 2002):
        days = pd.date_range(f"{year}-01-01", f"{year}-12-31")
        maps = np.zeros((len(days), 100, 200), dtype="i1")
        stored = {"v": {"zlib": True, "complevel": 1, "chunksizes": (10, 100, 200)}}
        archive = xr.Dataset({"v": (("time", "y", "x"), maps)}, {"time": days})
        archive.to_netcdf(f"{year}.nc", encoding=stored)
    lengths = xe.open_series("200?.nc", "v").chunksizes["time"]
    assert max(lengths) < 60
    assert lengths[0] % 10 == 0  # A stored chunk is decompressed only once.

"""The files that we write, against IOOS's compliance-checker."""

import json
import warnings

import netCDF4
import numpy as np
import pytest
import xarray as xr
from cases import SUMMER, weather
from cf_units import Unit
from compliance_checker.runner import CheckSuite, ComplianceChecker

PROJECTION = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": 25.0,
    "longitude_of_central_meridian": 265.0,
    "latitude_of_projection_origin": 25.0,
}


def errors(path):
    with warnings.catch_warnings(action="ignore"):
        CheckSuite.load_all_available_checkers()
        _, crashed = ComplianceChecker.run_checker(
            path, ["cf:1.11"], 0, "normal", output_filename="report.json", output_format="json"
        )
    with open("report.json") as report:
        checks = json.load(report)["cf:1.11"]["high_priorities"]
    return [message for check in checks for message in check["msgs"]] + ["crashed"] * crashed


def write_projected_map(path):
    data = weather(y=[0.0, 1e4], x=[0.0, 1e4, 2e4]).to_dataset()
    for dim, name in {"y": "latitude", "x": "longitude"}.items():
        axis = {"standard_name": f"projection_{dim}_coordinate", "units": "m", "axis": dim.upper()}
        data[dim].attrs = axis | {"bounds": f"{dim}_bounds"}
        units = "degrees_north" if dim == "y" else "degrees_east"
        degrees = 25 + np.arange(6.0).reshape(2, 3)
        data.coords[name[:3]] = ("y", "x"), degrees, {"standard_name": name, "units": units}
    data.tas.attrs |= {"grid_mapping": "crs", "cell_measures": "area: areacella"}
    data.assign(crs=xr.DataArray(np.int32(0), attrs=PROJECTION)).to_netcdf(path)


@pytest.mark.slow
def test_a_model_and_a_projected_map(command, method):
    write_projected_map("in.nc")
    assert errors("in.nc")
    command(f"fit in.nc {SUMMER} --method {method} -o model.nc")
    extras = "" if method == "quantile" else "--cdf 287 --interval 0.9 --n-resamples 5"
    command(f"predict model.nc in.nc {extras} -o map.nc")
    for path in ("model.nc", "map.nc"):
        assert errors(path) == []
        with netCDF4.Dataset(path) as file:
            assert file["status"].grid_mapping == "crs"
            assert file["crs"].standard_parallel == 25
            assert "_FillValue" not in file["lat"].ncattrs() + file["tau"].ncattrs()


@pytest.mark.slow
def test_stations_with_names(command):
    weather(station=["Montréal", "Amos"]).to_netcdf("in.nc")
    command(f"fit in.nc {SUMMER} -o model.nc")
    command("predict model.nc in.nc -o out.nc")
    assert errors("model.nc") == errors("out.nc") == []
    assert xr.load_dataset("out.nc").extremile.sel(station="Montréal").notnull().all()


@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_results_have_their_true_units():
    curves = weather().extremile.to_curves(season="MAM")
    y = xr.DataArray(np.arange(20.0), {"year": curves.year}, attrs={"units": "mm"})
    model = curves.extremile.fit(y, 0.8)
    assert Unit(model.derivative(curves).units) == Unit("mm / K / day")
    assert Unit(model.diagnostics.cv_error.units) == Unit("mm2")
    area = xr.ones_like(curves.dayofyear).assign_attrs(units="m2")
    weighted = curves.extremile.fit(y, 0.8, weights=area)
    assert Unit(weighted.derivative(curves).units) == Unit("mm / K / m2")

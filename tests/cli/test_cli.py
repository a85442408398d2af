import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from cases import DIMS, ESTIMATORS, assert_close, walks

import xextremile as xe
from xextremile._cli.main import main

FIT = "fit in.nc --curves tas --response peak --tau 0.1 0.9 --sample-dim year"


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    curves, y = walks(lat=3)
    y[:, 0] = np.nan
    dataset = xr.merge([curves, y]).assign(width=1 + curves.day)
    dataset.to_netcdf("in.nc")
    return dataset


def run(command):
    assert main(command.split()) == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_fit_then_predict(data, method, suffix, capsys):
    data.to_zarr("in.zarr", consolidated=False)
    run(f"{FIT.replace('in.nc', f'in.{suffix}')} --method {method} -o model.{suffix}")
    assert "3 cells: 2 ok, 1 no_data" in capsys.readouterr().out
    run(f"predict model.{suffix} in.nc -o out.{suffix}")
    expected = ESTIMATORS[method](data.tas, data.peak, [0.1, 0.9], **DIMS).predict(data.tas)
    assert_close(xr.load_dataset(f"out.{suffix}")[expected.name], expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_options_and_a_response_from_another_file(data):
    data.peak[::-1].rename("other").to_netcdf("y.nc")
    flags = "--kernel gaussian --n-components 0.9 --no-scale-bandwidth --weights width --kappa 2"
    run(f"{FIT} {flags} --response other --response-file y.nc --chunks lat=1 -o model.nc")
    options = {"kernel": "gaussian", "n_components": 0.9, "scale_bandwidth": False, "kappa": 2}
    model = data.tas.extremile.fit(data.peak, [0.1, 0.9], weights=data.width, **options, **DIMS)
    assert_close(xe.open_model("model.nc").fitted, model.fitted)
    run("predict model.nc in.nc --tau 0.7 --interval 0.8 --n-resamples 9 -o out.nc")
    bounds = model.interval(data.tas, 0.8, tau=[0.7], n_resamples=9)
    assert_close(xr.load_dataset("out.nc").upper, bounds.upper)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.MethodWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
@pytest.mark.parametrize(
    ("curves_season", "response_season", "lag"), [("MAM", "JJA", 0), ("DJF", "JJA", 1)]
)
def test_daily_files_are_cut_into_curves(curves_season, response_season, lag):
    time = xr.date_range("1990", "2009-12-31", calendar="noleap", use_cftime=True)
    values = np.random.default_rng(0).normal(size=(len(time), 2))
    series = xr.DataArray(values, {"time": time, "lat": [0, 1]}, name="tas")
    for decade in ("199", "200"):
        series.sel(time=slice(f"{decade}0", f"{decade}9")).to_netcdf(f"day_{decade}.nc")
    run(
        f"fit day_*.nc --curves tas --period year --season {curves_season} --response tas "
        f"--response-statistic max --response-season {response_season} --tau 0.8 -o model.nc"
    )
    run("predict model.nc day_200.nc -o out.nc")
    y = series[series.time.dt.season == response_season].groupby("time.year").max()
    curves = series.extremile.to_curves(season=curves_season)
    y = y.assign_coords(year=y.year - lag).reindex(year=curves.year)
    model = curves.extremile.fit(y, [0.8], sample_dim="year")
    days = ["response_first_day", "response_last_day"]  # This y was made by hand, and has none.
    assert_close(xe.open_model("model.nc").fitted.drop_vars(days), model.fitted)
    predicted = xr.load_dataset("out.nc").extremile.sel(year=[2004])
    assert predicted.response_first_day.dt.strftime("%Y-%m-%d") == f"{2004 + lag}-06-01"
    assert_close(predicted.drop_vars(days), model.predict(curves.sel(year=[2004])))


def test_the_summary_counts_cells_with_narrow_tails(capsys):
    xr.concat([xe.simulate(name, n_grid=60) for name in ("strong", "A")], "run").to_netcdf("s.nc")
    run("fit s.nc --curves curves --response response --sample-dim sample --tau 0.1 -o model.nc")
    assert "1 of them have a spread_ratio under 0.6" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (FIT.replace("in.nc", "absent.nc"), "no file absent.nc"),
        (FIT.replace("in.nc", "text.nc"), "cannot be read"),
        (FIT.replace("tas", "pr"), "Choose from ['peak', 'tas', 'width']"),
        (FIT.removesuffix("--sample-dim year"), "--sample-dim year --grid-dim day"),
        (f"{FIT} --tau 90", "strictly between"),
        (f"{FIT} --period year", "name the time dim"),
        (f"{FIT} --method quantile --kappa 2", "--kappa does not apply"),
        (f"{FIT} --method location_scale --kappa 2", "kappa cannot be used"),
        (f"{FIT} --chunks lon=2", "--chunks needs"),
        (f"{FIT} --workers 0", "at least 1"),
        (f"{FIT} -o in.nc", "also an input"),
        (f"{FIT} -o absent/model.nc", "folder does not exist"),
        ("predict text.nc in.nc", "cannot be read as a model"),
    ],
)
def test_bad_input_gives_one_line_and_no_file(command, message, tmp_path, capsys):
    (tmp_path / "text.nc").write_text("not NetCDF")
    assert main((command if " -o " in command else f"{command} -o out.nc").split()) == 1
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert {path.name for path in tmp_path.iterdir()} == {"in.nc", "text.nc"}


def test_a_bad_flag_gives_one_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", "in.nc"])
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="It needs a pseudo-terminal.")
@pytest.mark.parametrize("where", ["", "--workers 2"])
def test_a_terminal_shows_progress(data, where):
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "xextremile", *f"{FIT} {where} -o model.nc".split()]
    subprocess.run(command, stderr=terminal, check=True)
    assert "Completed" in os.read(screen, 2**16).decode()
    os.close(screen)
    os.close(terminal)
    expected = data.tas.extremile.fit(data.peak, [0.1, 0.9], **DIMS).fitted
    assert_close(xe.open_model("model.nc").fitted, expected)

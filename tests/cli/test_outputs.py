"""Flags take effect, outputs lose nothing of the user's, and the exit status tells the truth."""

import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import river, walks

import xextremile as xe
from xextremile._cli import result_pictures
from xextremile._cli.main import main

FIT = "fit in.nc --curves tas --response peak --sample-dim year --method auto -o model.nc"
SITES = ["Łódź", "\n=1+1"]


def stations(**coords):
    data = xr.merge(walks(site=2)).assign_coords(site=SITES)
    return data.assign_coords({name: ("site", values) for name, values in coords.items()})


@pytest.fixture
def fitted(command):
    stations().to_netcdf("in.nc")
    command(FIT)


def test_the_seed_applies_to_a_comparison(fitted, command):
    stations().assign(tas=lambda data: data.tas + 1).to_netcdf("other.nc")
    found = []
    for seed in (1, 1, 2):
        flags = f"--latest --baseline other.nc --n-resamples 20 --seed {seed}"
        command(f"predict model.nc in.nc {flags} -o out.nc")
        found.append(xr.load_dataset("out.nc").change_lower.values)
    assert np.array_equal(found[0], found[1])
    assert not np.allclose(found[0], found[2])


@pytest.mark.slow
def test_years_select_issued_forecasts(command):
    river(site=["a", "b"]).sel(time=slice("1995")).to_netcdf("flow.nc")
    command(
        "fit flow.nc --curves flow --window 10D --every 10D --years 1990 1993 --response flow "
        "--response-statistic max --horizon 5D --method auto -o model.nc"
    )
    for date in ("1994-03-01", "1995-03-01", "1995-06-01"):
        command(f"predict model.nc flow.nc --as-of {date} -o week_{date}.nc")
    for flags, count in {"": 3, "--years 1995 1995": 2, "--years 1990 1994": 1}.items():
        command(f"validate model.nc flow.nc --issued week_*.nc {flags} -o scores.nc")
        assert (xr.load_dataset("scores.nc").n_held_out == count).all()


def test_years_on_folds_are_said_to_have_no_effect(fitted, command):
    assert "no effect on folds" in command("validate model.nc --years 1980 1990 -o scores.nc")


@pytest.mark.slow
@pytest.mark.parametrize("call", ["predict model.nc in.nc --latest", "validate model.nc in.nc"])
def test_a_stations_coordinates_are_kept_beside_our_names(call, command):
    names = ["status", "units", "model_id", "issued", "outside", "stale", "last_observed"]
    stations(**{name: [f"{name} 1", f"{name} 2"] for name in names}).to_netcdf("in.nc")
    command(FIT)
    command(f"{call} -o out.nc")
    command(f"{call} -o out.csv")
    written = xr.load_dataset("out.nc")
    table = pd.read_csv("out.csv")
    for name in names:
        for output in (written.coords, table):
            kept = output[f"input_{name}" if f"input_{name}" in output else name]
            assert kept.values.tolist() == [f"{name} 1", f"{name} 2"]
    assert (table.model_id == written.attrs["model_id"]).all()
    assert written["outside"].dtype.kind in "bi"


def test_a_label_that_starts_with_a_line_feed_stays_text(fitted, command):
    command("predict model.nc in.nc --latest -o out.csv")
    assert pd.read_csv("out.csv").site.tolist() == ["Łódź", "'\n=1+1"]


def test_negative_numbers_may_have_any_spelling(fitted, command):
    command("predict model.nc in.nc --cdf -2E+1 -5. -1e-3 -o out.nc")
    assert xr.load_dataset("out.nc")["at"].values.tolist() == [-20, -5, -0.001]
    command(f"{FIT} --bounds -1e3 none")


@pytest.mark.slow
@pytest.mark.parametrize("call", ["predict model.nc in.nc", "validate model.nc"])
@pytest.mark.parametrize("error", [OSError, KeyError])
def test_a_failed_picture_is_not_status_1(fitted, command, monkeypatch, call, error):
    def fail(*arguments):
        raise error("no picture")

    monkeypatch.setattr(result_pictures, "draw_predictions", fail)
    monkeypatch.setattr(result_pictures, "draw_scores", fail)
    Path("out.csv").write_text("last week's")
    assert "out.csv was written" in command(f"{call} --plot out.png -o out.csv", status=4)
    assert len(pd.read_csv("out.csv")) > 1
    assert not Path("out.png").exists()


def test_a_log_in_a_windows_code_page_escapes_other_letters(fitted, monkeypatch):
    data = stations()
    data.tas.loc[{"year": 2009, "site": "Łódź"}] = np.nan
    data.to_netcdf("new.nc")
    log = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", log)
    assert main(["predict", "model.nc", "new.nc", "--latest", "-o", "out.nc"]) == 3
    log.seek(0)
    assert r"\u0141ód\u017a" in log.read()
    assert log.errors == "strict"


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_the_advice_for_a_table_works_as_written(command, separator):
    flow = river(site=["a", "b"]).sel(time=slice("1993"))
    flow.to_dataframe().reset_index().to_csv("flow.csv", sep=separator, index=False)
    flags = (
        "--curves flow --window 9 --every 9 --response flow --response-statistic max --horizon 5"
    )
    said = command(f"fit flow.csv {flags} -o model.nc", status=1)
    exec(re.search("`(.*)`", said)[1], {})
    command(f"fit flow.nc {flags} -o model.nc")
    np.testing.assert_allclose(xe.open_series("flow.nc", "flow").transpose(*flow.dims), flow)


def test_a_zarr_3_store_at_a_url_with_an_at_sign_is_recorded(command):
    data = stations().drop_vars("site")
    data.to_zarr("run@2020/in.zarr", zarr_format=3, consolidated=False)
    url = f"file://{Path('run@2020/in.zarr').resolve().as_posix()}"
    command(FIT.replace("in.nc", url))
    recorded = json.loads(xr.load_dataset("model.nc").input_files)[0]
    assert recorded["path"] == url
    assert pd.Timestamp(recorded["modified"]).year > 2020

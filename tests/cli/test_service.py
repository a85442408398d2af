"""The command in weekly service: feeds, tables, pictures and provenance."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_close, assert_values, river

import xextremile as xe
from xextremile._cli.main import main
from xextremile._io import provenance

SITES = ["007", "=1+1", "Köln"]
FLOW = river(site=SITES)
FIT = (
    "--curves flow --window 20D --every 5D --response flow --response-statistic max "
    "--horizon 7D --method auto --tau 0.9"
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    FLOW.sel(time=slice("2003")).to_netcdf(folder / "past.nc")
    assert main(f"fit {folder}/past.nc {FIT} -o {folder}/model.nc".split()) == 0
    return folder / "model.nc"


@pytest.fixture
def model(saved, scratch):
    Path("model.nc").write_bytes(saved.read_bytes())
    return xe.open_model("model.nc")


def feed(last="2004-03-10"):
    return FLOW.sel(time=slice("2004", last)).copy()


def newest(series):
    return series.extremile.to_curves(window="20D").isel(time=[-1])


@pytest.mark.slow
def test_latest_takes_the_newest_window_and_says_its_dates(model, command):
    feed().reindex(time=pd.date_range("2004", "2004-12-31")).to_netcdf("new.nc")
    said = command("predict model.nc new.nc --latest --plot forecast.svg -o out.nc")
    assert "2004-03-11 to 2004-03-17" in said
    assert said.splitlines()[-1] == "The newest sample has an answer in 3 of 3 cells."
    written = xr.load_dataset("out.nc")
    assert_values(written.extremile[0], model.predict(newest(feed()))[0])
    assert (written.last_observed == np.datetime64("2004-03-10")).all()
    assert written.model_id in Path("forecast.svg").read_text()


@pytest.mark.slow
def test_late_silent_absent_and_new_stations(model, command):
    late = feed()
    late[-2:, 0] = np.nan
    late.to_netcdf("late.nc")
    said = command("predict model.nc late.nc --latest -o out.nc")
    assert "site=007, which were filled in. The stations end on different days" in said
    assert "with exit status 3, use --as-of" in said
    written = xr.load_dataset("out.nc").isel(time=0)
    assert written.n_filled.values.tolist() == [2, 0, 0]
    assert written.last_observed.dt.day.values.tolist() == [8, 10, 10]

    said = command("predict model.nc late.nc --as-of 2004-03-10 --plot out.png -o out.nc", status=3)
    assert "2 of 3 cells. There is none for site=007." in said
    assert xr.load_dataset("out.nc").extremile.isnull().values.ravel().tolist() == [
        True,
        False,
        False,
    ]
    before = Path("out.nc").read_bytes()
    assert "stale" in command("predict model.nc late.nc --as-of 2004-03-20 -o out.nc", status=1)
    assert Path("out.nc").read_bytes() == before

    feed().assign_coords(site=["007", "weir", "Köln"]).to_netcdf("other.nc")
    said = command("predict model.nc other.nc -o out.csv", status=3)
    assert "['=1+1'] are not in" in said
    assert "no site ['weir']" in said
    table = pd.read_csv("out.csv", dtype={"site": str})
    assert table.groupby("site")["extremile_0.9"].count().to_dict() == {
        "007": 11,
        "'=1+1": 0,
        "Köln": 11,
    }
    assert table.last_observed.isna().sum() == 11


@pytest.mark.slow
def test_as_of_ignores_later_data(model, command):
    feed("2004-12-31").to_netcdf("new.nc")
    command("predict model.nc new.nc --as-of 2004-02-29 -o out.nc")
    assert_values(xr.load_dataset("out.nc").extremile, model.predict(newest(feed("2004-02-29"))))
    assert "such as 2024" in command(
        "predict model.nc new.nc --as-of 2004-02-30 -o out.nc", status=1
    )


@pytest.mark.slow
def test_a_table_is_tidy_and_safe(model, command):
    feed().to_netcdf("new.nc")
    command("predict model.nc new.nc --latest --quantile 0.1 0.9 --cdf 12 --terciles -o out.csv")
    table, new = pd.read_csv("out.csv", dtype={"site": str}), newest(feed())
    assert table.site.tolist() == ["007", "'=1+1", "Köln"]
    assert list(table)[:2] == ["site", "time"]
    assert list(table)[-3:] == ["units", "issued", "model_id"]
    assert_values(table["quantile_0.1"], model.quantile(new, 0.1)[0])
    assert_values(table["exceedance_12"], 1 - model.cdf(new, 12)[0])
    assert_values(table["tercile_probability_above"], model.terciles(new)[2, 0])
    row = table.iloc[0][["response_last_day", "last_observed", "status", "units", "model_id"]]
    assert row.tolist() == [
        "2004-03-17",
        "2004-03-10",
        "ok",
        "m3 s-1",
        xr.load_dataset("model.nc").model_id,
    ]


@pytest.mark.parametrize(
    "line",
    [
        "predict absent.nc new.nc -o out.xlsx",
        "predict absent.nc new.nc -o out.nc --plot a.nc",
        f"fit new.nc {FIT} -o model.csv",
    ],
)
def test_other_formats_are_refused_before_any_work(line, command):
    feed().to_netcdf("new.nc")
    said = command(line, status=1)
    assert "must end in" in said or "names the format" in said
    assert os.listdir() == ["new.nc"]


@pytest.mark.slow
def test_files_say_where_they_came_from(model, command):
    feed().to_netcdf("new.nc")
    (1.01 * feed()).assign_attrs(FLOW.attrs).to_netcdf("revised.nc")
    for name, more in ("new", ""), ("new", "--chunks site=1"), ("revised", ""):
        command(f"predict model.nc {name}.nc {more} -o {name}{len(more)}.nc")
    fitted, one, chunked, revised = (
        xr.load_dataset(f"{n}.nc").attrs for n in ("model", "new0", "new15", "revised0")
    )
    assert f"xextremile {xe.__version__}: xextremile predict model.nc new.nc" in one["history"]
    assert "--window 20D" in fitted["history"]
    assert json.loads(one["input_files"])[1]["size"] == os.path.getsize("new.nc")
    assert one["curves_checksum"] == chunked["curves_checksum"] != revised["curves_checksum"]
    assert one["model_id"] == fitted["model_id"]
    assert one["training_period"].startswith("1990-01-01 to 200")


@pytest.mark.slow
def test_python_models_say_so_too(scratch):
    FLOW.to_netcdf("flow.nc")
    flow, ids = xe.open_series("flow.nc", "flow"), []
    spring = flow.extremile.to_curves(season="MAM")
    for statistic in "max", "max", "min":
        y = flow.extremile.to_response(statistic, after=spring)
        spring.extremile.fit(y, 0.8, sample_dim="year").to_netcdf("model.nc")
        attrs = xr.load_dataset("model.nc").attrs
        ids.append(attrs["model_id"])
    assert ids[0] == ids[1] != ids[2]
    assert attrs["history"].endswith("fit(tau=0.8, sample_dim='year')")
    assert json.loads(attrs["input_files"])[0]["path"].endswith("flow.nc")


def test_secrets_are_left_out():
    text = "fit s3://key:se/c@ret@bucket/a.zarr https://host/a.zarr?token=abc -o b.nc"
    assert provenance.remove_secrets(text) == "fit s3://bucket/a.zarr https://host/a.zarr -o b.nc"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*lie outside the training data")  # A few do by chance.
def test_later_data_are_scored_as_in_python(model, command):
    later = feed("2005-12-31")
    later.to_netcdf("later.nc")
    command("validate model.nc --at 12 --plot skill.png -o scores.nc later.nc")
    command("validate model.nc later.nc -o scores.csv")
    curves = later.extremile.to_curves(window="20D", every="5D")
    expected = model.score(curves, later.extremile.to_response("max", after=curves, horizon=7), 12)
    assert_values(xr.load_dataset("scores.nc").brier_skill[0], expected.brier_skill)
    assert_values(pd.read_csv("scores.csv").crps, expected.crps)


KILLED_AT_THE_RENAME = """
import os, pathlib, sys
from xextremile._cli.main import main
pathlib.Path.replace = lambda *_: os.kill(os.getpid(), 9)
main(sys.argv[1:])
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
def test_a_year_of_weekly_runs(model, command):
    """Each week's file repeats some days with revised values. One station falls silent."""
    days, known = pd.date_range("2004-02-01", periods=52, freq="7D"), feed("2004-01-31")
    forecasts, contents = [], {}
    for week, day in enumerate(days, start=1):
        fresh = FLOW.sel(time=slice(day - pd.Timedelta(days=9), day)).copy()
        fresh[-3:] *= 1.1  # Provisional, until next week's file.
        is_silent = 30 <= week < 33
        fresh = fresh.isel(site=[0, 2]) if is_silent else fresh
        known.to_netcdf(f"archive_{week}.nc")
        fresh.to_netcdf(f"feed_{week}.nc")
        known = fresh.combine_first(known).assign_attrs(FLOW.attrs)
        files = f"archive_{week}.nc feed_{week}.nc"
        line = (
            f"predict model.nc {files} --overlap last --as-of {day.date()} -o issued_{week:02}.nc"
        )
        forecasts.append(model.predict(newest(known)))
        command(line, status=3 * int(is_silent or forecasts[-1].isnull().any()))
        name = f"issued_{week:02}.nc"
        assert_values(xr.load_dataset(name).extremile, forecasts[-1])
        contents[name] = Path(name).read_bytes()
        if week == 20:
            killed = subprocess.run(
                [sys.executable, "-c", KILLED_AT_THE_RENAME, *line.split()], capture_output=True
            )
            assert killed.returncode == -9
    assert contents == {name: Path(name).read_bytes() for name in contents}

    feed("2005-12-31").to_netcdf("final.nc")
    command("validate model.nc final.nc --issued issued_*.nc -o scores.nc")
    scores = xr.load_dataset("scores.nc")
    issued = xr.concat([xr.load_dataset(n) for n in contents], "time", "minimal")
    peaks = FLOW.rolling(time=7).max().shift(time=-7).sel(time=days)
    errors = peaks - issued.distribution.interp(probability=(np.arange(500) + 0.5) / 500)
    crps = 2 * (errors * (errors.probability - (errors < 0))).mean(["probability", "time"])
    assert_close(scores.crps.reset_coords(drop=True), crps.reset_coords(drop=True), 0.01)
    assert_values(scores.held_out, xr.concat(forecasts, "time"))


def test_issued_quantiles_are_scored_without_the_whole_law(model, command):
    feed("2005-12-31").to_netcdf("later.nc")
    command("predict model.nc later.nc --quantile 0.1 0.9 -o issued.nc")
    assert "their quantiles are scored" in command(
        "validate model.nc later.nc --issued issued.nc -o scores.nc"
    )
    issued = xr.load_dataset("issued.nc").outcome
    peaks = feed("2005-12-31").rolling(time=7).max().shift(time=-7)
    assert_values(
        xr.load_dataset("scores.nc").exceedance,
        (peaks > issued).where(peaks.notnull()).mean("time").T,
    )


@pytest.mark.slow
def test_later_curves_are_checked_and_traced_as_in_predict(model, command):
    later = feed("2005-12-31")
    later[100:130, 0] = np.nan
    later[300, 1] = -999
    later.to_netcdf("later.nc")
    said = command("validate model.nc later.nc -o scores.nc")
    assert "new curves are unusable" in said
    assert "hold -999 (at " in said
    assert "site==1+1" in said
    command("predict model.nc later.nc -o out.nc")
    fitted, scored, predicted = (xr.load_dataset(f"{n}.nc") for n in ("model", "scores", "out"))
    assert fitted.curves_checksum != scored.curves_checksum == predicted.curves_checksum


@pytest.mark.slow
def test_a_table_from_files_whose_stations_and_values_differ(model, command):
    feed("2004-02-29").to_netcdf("a.nc")
    revised = (feed().sel(time=slice("2004-02-20", None)) + 1).assign_attrs(FLOW.attrs)
    revised.assign_coords(site=["007", "weir", "Köln"]).to_netcdf("b.nc")
    command("predict model.nc a.nc b.nc --overlap last --latest -o out.csv", status=3)
    expected = model.predict(newest(revised))[0, 0].where([True, False, True])
    assert_values(pd.read_csv("out.csv")["extremile_0.9"], expected)
    said = command("validate model.nc a.nc b.nc --overlap last -o scores.csv")
    assert said.count("were revised") == 1


@pytest.mark.slow
def test_a_model_in_zarr_gives_netcdf_without_a_warning(model, command):
    model.to_zarr("model.zarr")
    feed().to_netcdf("new.nc")
    assert "endian" not in command("predict model.zarr new.nc -o out.nc")


def test_other_weights_make_another_model(scratch):
    spring, ids = FLOW.sel(site="007").extremile.to_curves(season="MAM"), set()
    for power in 1, 2:
        weights = spring.dayofyear.astype(float) ** power
        spring.extremile.fit(spring.max("dayofyear"), weights=weights).to_netcdf("model.nc")
        ids.add(xr.load_dataset("model.nc").model_id)
    assert len(ids) == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*'monthly' is missing")  # Until the first month is over.
def test_a_window_gets_no_covariate_from_its_own_future(command):
    flow = FLOW.sel(site="007", drop=True)
    flow.to_netcdf("flow.nc")
    monthly = flow.resample(time="MS").mean().rename("monthly")
    monthly.to_netcdf("monthly.nc")
    command(f"fit flow.nc {FIT} --covariates monthly --covariate-file monthly.nc -o model.nc")
    for day, month in ("2004-03-10", "2004-02-01"), ("2004-03-31", "2004-03-01"):
        command(f"predict model.nc flow.nc --covariate-file monthly.nc --as-of {day} -o out.nc")
        known = {"flow": newest(flow.sel(time=slice(day))), "monthly": monthly.loc[month].item()}
        expected = xe.open_model("model.nc").predict(xr.Dataset(known))
        assert_values(xr.load_dataset("out.nc").extremile, expected)
    stored = xr.load_dataset("model.nc").predictor_1.sel(time="2000-06")
    assert (stored[:-1] == monthly.loc["2000-05-01"].item()).all()


@pytest.mark.slow
def test_each_window_of_a_long_feed_names_its_own_last_value(model, command):
    gappy = feed("2004-12-31")
    gappy[3::4, 0] = np.nan
    gappy.to_netcdf("new.nc")
    command("predict model.nc new.nc -o out.nc")
    written = xr.load_dataset("out.nc")
    assert written.time[-1] - written.time[0] > np.timedelta64(256, "D")  # More than a byte counts.
    for site in SITES:
        seen = gappy.sel(site=site).dropna("time").time
        expected = seen.sel(time=written.time.values, method="pad")
        np.testing.assert_array_equal(written.last_observed.sel(site=site), expected)


@pytest.mark.slow
def test_a_feed_that_is_late_everywhere_is_named(model, command):
    feed().to_netcdf("new.nc")
    for date in ("2004-03-10", "2004-03-11T23:00"):
        assert "was due" not in command(f"predict model.nc new.nc --as-of {date} -o out.nc")
    said = command("predict model.nc new.nc --as-of 2004-03-11 -o out.nc")
    assert "the forecast that was due at 2004-03-11 00:00" in said


@pytest.mark.slow
def test_a_marker_is_named_by_its_date(model, command):
    marked = feed()
    marked[-3, 0] = -999
    marked.to_netcdf("new.nc")
    assert "time=2004-03-10" in command("predict model.nc new.nc --latest -o out.nc")

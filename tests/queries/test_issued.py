"""Scoring forecasts from the files in which they were issued."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from cases import assert_close

import xextremile as xe
from xextremile._cli.main import main
from xextremile._io.model_files import load_model
from xextremile._scoring.issued_forecasts import score_issued


@pytest.fixture
def data(tmp_path, monkeypatch):
    """Dry spells in "days", with a quantile model of the first forty years."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    coords = {"year": np.arange(1970, 2020), "month": np.arange(1, 7), "site": ["a", "b"]}
    x = xr.DataArray(rng.normal(size=(50, 6, 2)), coords)
    y = (20 + 3 * x.mean("month") + rng.normal(size=(50, 2))).assign_attrs(units="days")
    data = xr.Dataset({"x": x, "y": y})
    data.to_netcdf("data.nc")
    flags = "--curves x --response y --sample-dim year --years 1970 2009 --tau 0.2 0.8"
    assert not main(f"fit data.nc {flags} --method quantile --solver exact -o model.nc".split())
    return data


def issue(target, years="2010 2019"):
    assert not main(f"predict model.nc data.nc --years {years} -o {target}".split())
    return target


def scores_of(files, outcomes, **options):
    return score_issued(load_model("model.nc", None), files, outcomes, **options)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["all.nc", "all.zarr", "memory://issued/week_1"])
def test_issued_forecasts_score_as_the_model_does(data, target):
    scores, findings = scores_of([issue(target)], data.y)
    expected = xe.open_model("model.nc").score(data.x[40:], data.y)
    assert not any(findings)
    for name in ("held_out", "quantile_skill", "exceedance", "p_value"):
        assert_close(scores[name].variable, expected[name].variable)


def test_years_select_forecasts_and_the_outcomes_get_their_labels(data):
    files = [issue("early.nc", "2010 2014"), issue("late.nc", "2014 2019")]
    asked = []

    def outcomes(labels):
        asked.append(labels)
        return data.y

    scores, findings = scores_of(files, outcomes, years=(2013, 2016))
    assert asked[0].year.values.tolist() == [2013, 2014, 2015, 2016]
    assert asked[0].month.equals(data.month)
    assert scores.n_held_out.values.tolist() == [4, 4]
    assert [(one.code, one.data) for one in findings if one] == [("issued_again", {"count": 1})]


def change_a_value(name):
    stored = xr.load_dataset(name, decode_timedelta=False)
    stored["quantile"].values[0] += 1
    stored.to_netcdf(name)


DAMAGE = {
    "empty.nc": lambda name: Path(name).write_bytes(b""),
    "short.nc": lambda name: Path(name).write_bytes(Path(name).read_bytes()[:3000]),
    "changed.nc": change_a_value,
    "other.nc": lambda name: xr.Dataset({"a": 1}).to_netcdf(name),
    "lost.zarr": lambda name: next(Path(name, "quantile").glob("0*")).unlink(),
    "absent.nc": lambda name: Path(name).unlink(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DAMAGE)
def test_the_bad_file_is_named(data, name):
    files = [issue("good.nc", "2010 2014"), issue(name, "2015 2019")]
    DAMAGE[name](name)
    with pytest.raises((ValueError, FileNotFoundError), match=name):
        scores_of(files, data.y)

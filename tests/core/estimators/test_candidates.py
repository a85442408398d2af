"""The core takes new candidates, and a saved model keeps its own."""

import json
from dataclasses import dataclass, replace

import numpy as np
import oracle
import pytest
import xarray as xr
from cases import DIMS, assert_close, assert_values, walks
from oracle_location_scale import LocationScale as PlainLocationScale

import xextremile as xe
from xextremile.core.engine.stages import Field, Stage
from xextremile.core.estimators import ESTIMATORS
from xextremile.core.estimators.location_scale import local_candidates
from xextremile.core.estimators.location_scale.candidates import Candidate, Smoother
from xextremile.core.estimators.location_scale.estimator import MEAN_AND_SCALE, LocationScale


@dataclass(frozen=True)
class OnePoint(Candidate, name="one point"):
    """Least squares on the curve's value at one point."""

    point: int

    def members(self, settings):
        return [f"point {self.point}"]

    def smoother(self, problem):
        return OnePointSmoother(problem, self.point)


class OnePointSmoother(Smoother):
    log_prior = 0.0

    def __init__(self, problem, point):
        self.point, self.y = point, problem.target
        self.x = problem.fit.batch.curves[..., point]

    def slope(self, queries):
        used = (queries.left_out[..., None] != np.arange(self.x.shape[1])).all(axis=2)
        return (self.y * self.x[:, None]) @ used.mT / (self.x[:, None] ** 2 @ used.mT)

    def values(self, place):
        return (self.slope(place.queries) * place.queries.curves[:, None, :, self.point])[..., None]

    def slopes(self, place, shares, of_location):
        direction = np.eye(place.queries.curves.shape[2])[self.point]
        return (shares * self.slope(place.queries))[..., None] * direction


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_a_toy_candidate_needs_no_other_file(monkeypatch, tmp_path):
    curves, _ = walks(40, 30, lat=2)
    y = 3 * curves[:, 17].drop_vars("day")
    team = (*MEAN_AND_SCALE.location[0], OnePoint(17))
    with monkeypatch.context() as patch:
        estimator = LocationScale(replace(MEAN_AND_SCALE, location=(team,)))
        patch.setitem(ESTIMATORS, "location_scale", estimator)
        curves.extremile.fit(y, 0.5, method="location_scale", **DIMS).to_netcdf(tmp_path / "m.nc")
    shares = xr.load_dataset(tmp_path / "m.nc").location_shares
    assert_values(shares.sel(location_candidate="one point: point 17"), [1, 1])
    model = xe.open_model(tmp_path / "m.nc")
    assert_values(model.predict(2 * curves), 2 * y)
    assert_values(model.derivative(curves[0]).sel(lat=0), 3 * np.eye(30)[17])


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 11])
def test_any_number_of_bandwidths(count, monkeypatch):
    def resized(teams):
        change = {"n_bandwidths": count}
        return (tuple(replace(c, **change) if "n_bandwidths" in vars(c) else c for c in teams[0]),)

    model = replace(
        MEAN_AND_SCALE, **{role: resized(t) for role, t in vars(MEAN_AND_SCALE).items()}
    )
    monkeypatch.setitem(ESTIMATORS, "location_scale", LocationScale(model, n_bandwidths=count))
    data = xe.simulate("curved", 40, 14)
    fitted = data.curves.extremile.fit(data.response, [0.2, 0.9], method="location_scale")
    weights = oracle.trapezoid(data.s.values)
    plain = PlainLocationScale(data.curves.values, data.response.values, weights, count)
    assert_values(
        fitted.predict(data.curves[:3] / 2), plain.predict(data.curves.values[:3] / 2, [0.2, 0.9])
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.NotHeldOutWarning")
def test_a_saved_model_outlives_a_change_of_candidates(monkeypatch, tmp_path):
    curves, y = walks()
    model = curves.extremile.fit(y, 0.9, method="location_scale")
    expected = model.predict(curves)
    model.to_netcdf(tmp_path / "model.nc")
    later = replace(MEAN_AND_SCALE, location=((local_candidates.Quadratic(ridge=9.0),),))
    monkeypatch.setitem(ESTIMATORS, "location_scale", LocationScale(later))
    stored = xr.load_dataset(tmp_path / "model.nc").assign_attrs(xextremile_format_version=2)
    del stored.attrs["xextremile_manifest"]  # Files of format 2 have none, and may be edited.
    stored.isel(location_candidate=slice(None, None, -1)).to_netcdf(tmp_path / "reversed.nc")
    for name in ("model.nc", "reversed.nc"):
        assert_close(xe.open_model(tmp_path / name).predict(curves), expected, 1e-14)

    settings = json.loads(stored.xextremile_settings)
    settings["estimator"]["location"][0][0]["name"] = "os.system"
    stored.assign_attrs(xextremile_settings=json.dumps(settings)).to_netcdf(tmp_path / "odd.nc")
    with pytest.raises(ValueError, match=r"damaged.*os\.system"):
        xe.open_model(tmp_path / "odd.nc")


def test_a_field_that_is_misspelt_or_never_found_is_an_error(monkeypatch):
    class Misspelling(LocationScale):
        def stages(self, settings):
            extra = Stage(lambda fit, part: None, lambda fit, parts: {"skil": 0}, finds=("skill",))
            return [*super().stages(settings), extra]

    class Forgetful(LocationScale):
        def fields(self, settings):
            return super().fields(settings) | {"skill": Field("skill")}

    curves, y = walks()
    for estimator in (Misspelling(), Forgetful()):
        monkeypatch.setitem(ESTIMATORS, "location_scale", estimator)
        with pytest.raises(RuntimeError, match="skill"):
            curves.extremile.fit(y, 0.9, method="location_scale")

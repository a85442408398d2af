"""Answers and warnings that must not depend on names, on numbers of curves or on the command."""

import tracemalloc
import warnings

import numpy as np
import pytest
import xarray as xr
from cases import DIMS, assert_close, walks

import xextremile as xe


def test_an_ensemble_with_one_known_member_is_answered_or_explained():
    curves, y = walks(31, member=4)
    model = curves[:30].extremile.fit(y.mean("member"), method="auto", member_dim="member")
    with pytest.warns(xe.MissingDataWarning, match="1 of 1 new curves are unusable"):
        assert model.quantile(curves[30].where(curves.member == 0), q=0.5).isnull()


def test_the_command_says_that_training_curves_are_not_held_out(command):
    curves, y = walks()
    curves.extremile.fit(y).to_netcdf("model.nc")
    curves.to_netcdf("curves.nc")
    with warnings.catch_warnings(action="always"):
        assert "not held out" in command("predict model.nc curves.nc -o out.nc")


@pytest.mark.parametrize("ask", ["cdf", "interval"])
def test_a_chance_beyond_the_trusted_tail_is_named(ask):
    curves, y = walks()
    model = curves.extremile.fit(y, method="auto")
    with pytest.warns(xe.ExtrapolationWarning, match="chances lie beyond"):
        getattr(model, ask)(0 * curves[0], at=50)


@pytest.mark.parametrize(
    ("name", "is_a_site"),
    [("enso_composite", False), ("relocation", False), ("site_id", True), ("station", True)],
)
def test_only_a_coordinate_that_names_sites_changes_the_reference(name, is_a_site):
    curves, y = walks(40)
    side = ("year", np.arange(40) % 2)
    y = y + 5 * side[1]
    plain, named = (
        curves.assign_coords({own: side}).extremile.fit(y).validate().crps_skill.item()
        for own in ("phase", name)
    )
    assert (named < plain - 0.5) if is_a_site else (named == plain)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_bands_of_chances_are_worked_out_a_few_curves_at_a_time():
    curves, y = walks()
    model, new = curves.extremile.fit(y, method="auto"), walks(600, seed=1)[0]
    tracemalloc.start()
    ends = model.interval(new, at=1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    all_draws = 600 * 200 * 161 * 8  # Curves, resamples, knots and bytes.
    assert peak < all_draws / 3
    assert_close(ends.lower[-3:], model.interval(new[-3:], at=1.0).lower)


def test_tau_is_the_mean_by_default():
    curves, y = walks()
    xr.testing.assert_identical(
        curves.extremile.fit(y, **DIMS).fitted, curves.extremile.fit(y, 0.5).fitted
    )

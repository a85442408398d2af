"""Untidy tables of visits, and new ones that would be read otherwise than the training one."""

import numpy as np
import pandas as pd
import pytest
from cases import assert_close

import xextremile as xe


def table(n=40, seed=0):
    rng, ids = np.random.default_rng(seed), np.arange(n).repeat(5)
    level = rng.normal(size=n)
    rows = {"id": ids, "day": rng.uniform(0, 100, 5 * n), "age": rng.integers(30, 70, n)[ids]}
    visits = pd.DataFrame(rows | {"w": level[ids] + rng.normal(0, 0.3, 5 * n)})
    return visits, pd.Series(level).rename_axis("id")


def curves(visits):
    return xe.from_table(visits, sample="id", grid="day")


def fit(visits, y):
    return curves(visits).extremile.fit(y, method="auto", fill="conditional")


@pytest.mark.filterwarnings("ignore::xextremile.MissingDataWarning")
@pytest.mark.filterwarnings("ignore:The column 'day'")
def test_nobody_depends_on_the_others():
    model, new = fit(*table()), table(20, seed=1)[0]
    first_visit, unchanged = new[:1].assign(id=50), new[:5].assign(id=51, w=0.3)
    everyone = model.predict(
        curves(pd.concat([new, first_visit, unchanged, new[:1].assign(id=52, day=2000)]))
    )
    for some in new, first_visit, unchanged, new[new.id == 3]:
        assert_close(model.predict(curves(some)), everyone.sel(id=some.id.unique()))


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_curves_that_were_edited_are_taken_as_they_are():
    model, new = fit(*table()), curves(table(20, seed=1)[0])
    before = model.predict(new)
    new["w"].values += 1
    assert (model.predict(new) - before).mean() > 0.5


def test_a_far_time_is_named():
    visits = table()[0]
    visits.loc[5, "day"] = 9999
    with pytest.warns(xe.ExtremileWarning, match="9999"):
        curves(visits)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"id": lambda t: t.id.astype(object).where(t.index != 1, "0")}, "0 and '0'"),
        ({"id": lambda t: t.id.map("p{}".format).where(t.index != 1, "P0")}, "'p0' and 'P0'"),
        ({"sex": lambda t: np.where(t.index == 3, "f", "F")}, "'F' and 'f'"),
        ({"remarks": np.nan}, "'remarks' is empty"),
    ],
)
def test_untidy_columns_are_named(change, words):
    with pytest.raises(ValueError, match=words):
        curves(table()[0].assign(**change))


def test_outcomes_need_ids_and_the_sample_is_one_column():
    visits, y = table()
    with pytest.raises(ValueError, match="y has no ids"):
        fit(visits.assign(id=visits.id + 100), y.reset_index(drop=True))
    with pytest.raises(TypeError, match="each name one column"):
        xe.from_table(visits, sample=["id", "age"], grid="day")

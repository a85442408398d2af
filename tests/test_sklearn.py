"""The wrapper for scikit-learn."""

import numpy as np
import pytest
from cases import assert_values, walks
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator

from xextremile.sklearn import ExtremileRegressor


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_regressor_passes_scikit_learns_checks():
    check_estimator(ExtremileRegressor())


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_the_regressor_in_a_search_over_a_pipeline():
    curves, y = walks(40)
    pipeline = make_pipeline(FunctionTransformer(np.negative), ExtremileRegressor())
    search = GridSearchCV(pipeline, {"extremileregressor__tau": [0.5, 0.95]}, cv=3).fit(
        curves.values, y.values
    )
    assert_values(
        search.predict(curves.values[:3]),
        curves.extremile.fit(y, 0.5, method="auto").predict(curves[:3]),
    )


@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
def test_the_regressor_gives_quantiles_through_a_pipeline():
    curves, y = walks(40)
    pipeline = make_pipeline(FunctionTransformer(), ExtremileRegressor())
    pipeline.fit(curves.values[3:], y.values[3:])
    expected = curves[3:].extremile.fit(y, 0.5, method="auto").quantile(curves[:3], [0.1, 0.8])
    assert_values(pipeline.predict(curves.values[:3], quantiles=[0.1, 0.8]), expected.T)
    assert_values(pipeline.predict(curves.values[:3], quantiles=0.8), expected[1])

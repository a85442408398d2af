import pytest
from cases import ESTIMATORS


@pytest.fixture(params=ESTIMATORS)
def method(request):
    return request.param


@pytest.fixture(params=[False, True], ids=["eager", "lazy"])
def lazy(request):
    return request.param


@pytest.fixture
def fit(method, lazy):
    """Fits with each estimator, eagerly and lazily."""

    def run(curves, y, tau=(0.2, 0.5, 0.9), **options):
        curves = curves.chunk(dict.fromkeys(curves.dims, 16)) if lazy else curves
        return ESTIMATORS[method](curves, y, tau, **options)

    return run

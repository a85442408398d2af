import gc

import pytest
from cases import ESTIMATORS

from xextremile._cli.main import main


def pytest_collection_finish():
    """The libraries' objects never become garbage, and looking through them is slow."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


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


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(scratch, capsys):
    """Runs the command, checks its exit status, and returns all that it printed."""

    def run(line, status=0):
        found = main(line.split())
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return run

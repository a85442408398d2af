"""The package's shape, and how it behaves in a new process."""

import ast
import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter

import pytest
from cases import ROOT, walks

import xextremile as xe


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)


def test_only_the_intended_names_are_public():
    def public(thing):
        return {name for name in dir(thing) if not name.startswith("_")}

    shared = "complete compute derivative diagnostics fitted fpca isel outside persist plot"
    shared += " predict score sel transform to_netcdf to_zarr validate"
    shared += " method settings significance sizes tau"
    of_laws = "cdf compare effects ensemble interval quantile terciles"
    assert public(xe) - {"sklearn"} == {*xe.__all__, "core"} - {"__version__"}
    assert public(xe.QuantileModel) == set(shared.split())
    assert public(xe.ExtremileModel) == {*shared.split(), *of_laws.split()}
    assert public(xe.ExtremileAccessor) == {
        "climatology",
        "fit",
        "fit_quantile",
        "fpca",
        "reduce",
        "smooth",
        "to_curves",
        "to_response",
    }


def imports():
    """Pairs of modules, as tuples of names: one in the package, and one that it imports."""
    for path in (ROOT / "xextremile").rglob("*.py"):
        own, tree = path.relative_to(ROOT).with_suffix("").parts, ast.parse(path.read_text())
        for_types = [n for n in tree.body if "if TYPE_CHECKING" in ast.unparse(n)]
        for node in ast.walk(ast.Module([n for n in tree.body if n not in for_types], [])):
            if isinstance(node, ast.Import):
                yield from ((own, tuple(alias.name.split("."))) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                start = own[: -node.level] + (tuple(node.module.split(".")) if node.module else ())
                yield from ((own, (*start, alias.name)) for alias in node.names)


@pytest.mark.slow
def test_the_files_and_folders_in_any_folder_import_in_no_circle():
    needs = defaultdict(set)
    for own, other in imports():
        depth = 1 + sum(own[: i + 1] == other[: i + 1] for i in range(len(own)))
        if other[0] == "xextremile":
            needs[own[:depth]].add(other[:depth])
    assert len(needs) > 80
    TopologicalSorter(needs).prepare()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("imported", "allowed"),
    [
        ("xarray|pandas|dask", r"xextremile\.(?!core)"),
        ("matplotlib|cartopy", r"xextremile\._plot"),
        (r"xextremile\.(?!core)", r"xextremile\.(?!core)"),
        (r".*\.retired", r"xextremile\.core\.estimators\.(retired|__init__)"),
    ],
)
def test_imports_stay_in_their_layer(imported, allowed):
    users = {".".join(own) for own, other in imports() if re.match(imported, ".".join(other))}
    assert users
    assert not [name for name in users if not re.match(allowed, name)]


def test_heavy_libraries_wait_until_they_are_used():
    code = "import sys, xarray; old = {*sys.modules}; import xextremile; print(*{*sys.modules}-old)"
    loaded = set(python(code, check=True).stdout.split())
    assert "xextremile" in loaded
    assert not loaded & {"numba", "statsmodels", "matplotlib", "scipy", "dask.array", "distributed"}


@pytest.mark.parametrize(
    ("module", "extra", "use"),
    [
        ("matplotlib.pyplot", "plot", lambda model: model.plot.fpca()),
        ("zarr", "zarr", lambda model: model.to_zarr("unwritten.zarr")),
    ],
)
def test_a_missing_extra_is_named(module, extra, use, monkeypatch):
    model = walks()[0].extremile.fit(walks()[1], 0.9)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"xextremile\[{extra}\]"):
        use(model)


FIRST_FIT = """
import xextremile as xe
data = xe.simulate("A", 30)
print(xe.__file__, data.curves.extremile.fit(data.response, 0.9).fitted.sum().item())
"""


def check_first_fit(output):
    data = xe.simulate("A", 30)
    expected = data.curves.extremile.fit(data.response, 0.9).fitted.sum().item()
    assert float(output.split()[-1]) == pytest.approx(expected)


@pytest.mark.slow
def test_it_works_where_nothing_can_be_cached(tmp_path):
    copy = tmp_path / "xextremile"
    shutil.copytree(ROOT / "xextremile", copy, ignore=shutil.ignore_patterns("__pycache__"))
    # Files in the way of the cache folders stop even an administrator, as permissions would not.
    blocked = copy / "core" / "compiled" / "__pycache__"
    blocked.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    run = python(FIRST_FIT, cwd=tmp_path, env=os.environ | homes, check=True)
    assert run.stdout.startswith(str(copy))
    assert run.stderr.count("compiling") == 1
    check_first_fit(run.stdout)


@pytest.mark.slow
def test_processes_that_start_at_once_leave_a_sound_cache(tmp_path):
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    command = [sys.executable, "-c", FIRST_FIT]
    racing = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) for _ in "ab"]
    for process in racing:
        check_first_fit(process.communicate()[0])
    later = python(FIRST_FIT, check=True, **options)
    assert "compiling" not in later.stderr
    check_first_fit(later.stdout)


@pytest.mark.slow
def test_a_damaged_or_full_cache_only_costs_time(tmp_path):
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "check": True}
    code = """
import numpy as np
from xextremile.core.compiled.weighting import square_distances
print(square_distances(np.ones((1, 1, 1)), np.ones((1, 1)), np.full((1, 1), 4.0)).item())
"""
    full = "import os\ndef full(*a): raise OSError(28, 'No space left')\nos.replace = full"
    assert python(full + code, **options).stdout == "3.0\n"
    python(code, **options)
    for suffix in ("nbc", "nbi"):
        next(tmp_path.rglob(f"*.{suffix}")).write_bytes(b"rubbish")
        assert python(code, **options).stdout == "3.0\n"
    assert "compiling" not in python(code, **options).stderr

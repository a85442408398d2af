"""The code in the README and the manual runs, and prints what they say it does."""

import doctest
import re
import shlex

import climate_files
import matplotlib.pyplot as plt
import pytest
from cases import ROOT

import xextremile as xe
from xextremile._cli.main import main
from xextremile._plot.model_plots import ModelPlots

BLOCK = re.compile(r"^```(python|pycon|bash)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """All but the shell commands that install or measure, which `.ci/run` and people run."""
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(kind, code) for kind, code in found if kind != "bash" or code.startswith("xextremile")]


def as_case(page):
    """The tutorial fits the paper's estimator to a map on which it warns, and says so."""
    narrow = pytest.mark.filterwarnings("ignore:The fitted tails are too narrow")
    marks = [narrow] if page.name == "tutorial.md" else []
    return pytest.param(page, id=page.name, marks=marks)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::xextremile.ExtrapolationWarning")
@pytest.mark.parametrize("page", [as_case(page) for page in PAGES if blocks(page)])
def test_code_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    climate_files.provide("".join(code for _, code in blocks(page)))
    names = {}
    for kind, code in blocks(page):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        elif kind == "pycon":
            test = doctest.DocTestParser().get_doctest(code, names, page.name, page.name, 0)
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
            assert runner.run(test, clear_globs=False).failed == 0
            names = test.globs
        else:
            for line in code.replace("\\\n", "").splitlines():
                assert main(shlex.split(line)[1:]) == 0
        plt.close("all")


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text(encoding="utf-8")))
    assert linked == {page.name for page in PAGES[1:]} - {"index.md", "plots.md"}


def test_the_reference_lists_every_public_name():
    listed = (ROOT / "docs/api.md").read_text(encoding="utf-8").split()
    assert set(xe.__all__) - set(listed) == {"__version__", "datasets"}


def test_the_reference_lists_every_plot():
    text = (ROOT / "docs/plots.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"automethod:: plot\.(\w+)", text))
    assert listed == {name for name in dir(ModelPlots) if not name.startswith("_")}


def test_the_gallery_shows_every_example():
    text = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    shown = set(re.findall(r"\.\./examples/(\w+\.py)", text))
    assert shown == {script.name for script in (ROOT / "examples").glob("*.py")}

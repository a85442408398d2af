"""The scripts in examples/, run as a user would."""

import ast
import re
import runpy
import subprocess
import sys

import climate_files
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import ROOT

EXAMPLES = ROOT / "examples"


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def has_a_picture(name):
    return plt.imread(f"{name}.png")[..., :3].std() > 0.05


@pytest.mark.slow
def test_berkeley_growth_agrees_with_the_paper(capsys):
    run("berkeley_growth")
    rows = [row.split()[-9:] for row in capsys.readouterr().out.splitlines() if row[:4] == "mean"]
    boys, girls = np.array(rows, dtype=float).reshape(2, 3, 9)
    assert boys[1, 4] == pytest.approx(180, abs=1)
    assert girls[2, [0, 4, 8]] == pytest.approx([162, 168, 174], abs=1)
    assert has_a_picture("berkeley_velocities")
    assert has_a_picture("berkeley_extremiles")


@pytest.mark.slow
def test_the_first_example_prints_the_table_in_the_readme():
    table = run("pacific_extremiles")["table"]
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("\N{MINUS SIGN}", "-")
    stated = [float(cell) for cell in re.findall(r"\| (-?0\.\d\d) (?=\|)", readme)]
    found = table.values[np.isfinite(table.values)]
    assert found == pytest.approx(stated, abs=0.01)
    assert has_a_picture("pacific_extremiles")


@pytest.mark.slow
def test_the_forecast_has_skill_on_later_years():
    scores = run("forecast")["scores"]
    assert scores.crps_skill > 0.3
    assert scores.p_value < 0.05
    assert has_a_picture("forecast")


@pytest.mark.slow
def test_a_warm_summer_off_peru_means_a_warm_equator():
    names = run("el_nino_map")
    winters = names["model"].predict(names["curves"].sel(year=[1988, 1997]), tau=0.5)
    cold, warm = winters.sel(latitude=2.5, longitude=232.5).values
    assert cold < 0 < 1 < warm
    assert has_a_picture("el_nino_map")


@pytest.mark.slow
def test_north_america_has_its_share_of_years_between_the_levels():
    names = run("north_america_map")
    (low, high), y = names["model"].fitted, names["departure"]
    # For normal noise, 88% lies between the expected extremes of ten draws.
    assert float(((low < y) & (y < high)).mean()) == pytest.approx(0.88, abs=0.03)
    assert has_a_picture("north_america_map")


@pytest.mark.slow
def test_warming_is_carried_forward_only_with_the_covariate(monkeypatch, capsys):
    climate_files.provide(name := "CanESM2_1950-2100.nc")
    monkeypatch.setattr(sys, "argv", ["warming.py", name])
    table = run("warming")["table"]
    without, with_warming = map(float, re.findall(r"bias (\S+) K", capsys.readouterr().out))
    assert without < -3
    assert abs(with_warming) < abs(without) / 3
    assert table.upper[0] < table.lower[1]
    assert has_a_picture("warming")


@pytest.mark.slow
def test_the_quick_study_prints_every_table():
    command = [sys.executable, EXAMPLES / "paper_study.py", "--quick"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    tables = [part for part in done.stdout.split("\n\n") if part.startswith("|")]
    assert [len(table.splitlines()) - 2 for table in tables] == [7, 7, 7, 2, 1]
    errors = np.array(re.findall(r"([\d.]+) \(", tables[0]), dtype=float)
    assert errors.size == 63
    assert 2 < errors.mean() < 10
    assert "100% Completed" in done.stderr


def test_the_benchmarks_import_only_what_their_neighbours_define():
    """They take too long to run here, so a renamed function would otherwise go unnoticed."""
    trees = {path.stem: ast.parse(path.read_text()) for path in (ROOT / "benchmarks").glob("*.py")}

    def defined(tree):
        nodes = list(ast.walk(tree))
        assigned = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        return assigned | {n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.ClassDef)}

    wanted = [
        (node.module, alias.name)
        for tree in trees.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module in trees
        for alias in node.names
    ]
    assert wanted
    assert [pair for pair in wanted if pair[1] not in defined(trees[pair[0]])] == []

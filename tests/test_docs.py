"""The code in the manual runs, and its links lead somewhere."""

import re
import runpy
import shutil
import sys
from functools import partial, partialmethod
from pkgutil import resolve_name

from mpi4py import MPI

import numpy as np
import pytest

import dolfinx_repod as repod
from dolfinx_repod import reduction
from dolfinx_repod.cases import burgers
from dolfinx_repod.training.keywords import DEFAULTS
from tests.equations.staggered import route
from tests.launch import ROOT, run
from tests.models import ALONE, burgers_model, burgers_path

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    """Runs a page's Python on this rank alone, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setattr(repod, "check", partial(repod.check, tolerance=1e-2, **ALONE))
    monkeypatch.setattr(repod, "solve", partial(repod.solve, **ALONE))
    export = partialmethod(repod.Solution.to_dolfinx, MPI.COMM_SELF)
    monkeypatch.setattr(repod.Solution, "to_dolfinx", export)

    def run_blocks(page, first=None, **budget):
        real, shared = repod.train, burgers_model()

        def train(law, tolerance=None):
            if law is burgers.law:
                return shared
            return real(law, **{"tolerance": tolerance, **budget, **ALONE})

        monkeypatch.setattr(repod, "train", train)
        blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
        (tmp_path / "page.py").write_text("\n".join(blocks[:first]).replace("_WORLD", "_SELF"))
        return runpy.run_path(str(tmp_path / "page.py"))

    return run_blocks


def test_readme(run_page):
    names = run_page("README.md", tolerance=2e-2)
    assert 0 < names["solution"].error_estimate < 4e-2


def test_how_to(run_page):
    names = run_page("docs/how-to.md")
    assert names["fit"].x == pytest.approx([1.15, 0.3], abs=1e-4)
    assert len(names["good"]) == 1 and names["report"].worst < 0.01
    assert repod.error(names["fitted"].solve([1.15, 0.3]), names["solution"]) < 2e-2
    # Before the characteristics meet, each carries its value from the bottom.
    steady = repod.solve(names["ramp"], [1.5])
    assert steady(0.25 + 0.2, 0.2).item() == pytest.approx(1.0, abs=0.01)


def test_runs_on_a_mesh(run_page):
    names = run_page("docs/meshes.md")
    assert np.abs(names["own"] - names["run_solver"](0.1, 0.8)).mean() < 0.01
    assert names["force"] == pytest.approx([-3.2 * np.sqrt(0.99), 0], abs=0.03)
    assert names["hydrograph"].max() == pytest.approx(200 * 2 * 2.2 * 0.75, rel=0.02)
    assert names["chance"][[0, -1]] == pytest.approx([0.75, 0.04], abs=0.05)
    assert names["mine"].x.array == pytest.approx(2.2 * names["functions"][0].x.array, abs=1e-6)


def test_a_fenicsx_mesh_gives_the_oblique_jump(run_page, tmp_path):
    names = run_page(
        "docs/own-mesh.md", 1, tolerance={"h": 5e-2}, samples=3, registration=False, max_cells=400
    )
    # Ippen's (1951) relations give the depth 1.548 behind a turn of 8.53 degrees at Froude 3.19.
    assert names["solution"]["h"]([5, 28], [10, 4]) == pytest.approx([1, 1.548], abs=0.02)
    assert (tmp_path / "jump.png").stat().st_size > 5_000


def test_the_tutorial_matches_an_independent_solver(run_page):
    names = run_page("docs/tutorial.md")

    def inflow(t):
        return 30 + 215 * names["hydrograph"](t)

    x, t, truth = route(names["sections"], [0.06, 0.031, 0.06], inflow, 1e-3, 4 * 3600)
    level = names["solution"]["level"]
    assert level.max(x) == pytest.approx(truth.max(axis=0), abs=0.02)
    assert np.abs(level(x, t[::20, None]) - truth[::20]).mean() < 0.01
    assert np.all(np.diff(names["peaks"][::50]) > 0)


def test_the_first_demo_prints_its_errors_and_draws(tmp_path):
    copy = shutil.copy(ROOT / "demos/burgers.py", tmp_path)
    command = [sys.executable, copy, "--model", burgers_path()]
    printed = run(command, cwd=tmp_path, timeout=200).stdout
    assert float(re.search(r"mean +(\S+) +\S+ +\S+\n\nfull", printed)[1]) < 3e-3
    assert (tmp_path / "burgers.png").stat().st_size > 10_000


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
    links = re.findall(r"\]\(([^)#:]+)[)#]", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_names_every_option_and_public_name():
    text = (ROOT / "docs/reference.md").read_text()
    names = [*DEFAULTS, *repod.__all__, *reduction.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []


def test_the_functions_that_the_method_names_exist():
    text = (ROOT / "docs/method.md").read_text()
    names = re.findall(r"`(\w+(?:/\w+)+)\.py:([\w.]+)`", text)
    assert len(names) > 10
    for module, name in names:
        assert callable(resolve_name(f"dolfinx_repod.{module.replace('/', '.')}:{name}"))

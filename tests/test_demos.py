"""Demos and benchmarks use public names alone, and a demo can be copied away from the rest."""

import ast
import re
import runpy
import shutil
from importlib import import_module

import pytest

import dolfinx_repod as repod
from dolfinx_repod import reduction
from tests.launch import ROOT

SCRIPTS = sorted(path for name in ("demos", "benchmarks") for path in (ROOT / name).rglob("*.py"))
EXPORTS = {(): [*repod.__all__, "__version__"], ("reduction",): reduction.__all__}
LAWS = [
    ("burgers.py", "law", "burgers"),
    ("calibration.py", "law", "shallow_water"),
    ("shallow_water.py", "law", "shallow_water"),
    ("shock_reflection.py", "law", "shock_reflection"),
    ("sod.py", "law", "sod"),
    ("ramp.py", "law", "ramp"),
    ("bump.py", "law", "bump"),
    ("cylinder.py", "law", "cylinder"),
    ("uncertainty.py", "law", "shallow_water"),
    ("paper/laws.py", "burgers", "burgers"),
    ("paper/laws.py", "shallow_water", "shallow_water"),
]


def is_public(name):
    """Whether a dotted name that starts with the package is one that it promises."""
    parts = tuple(name.split(".")[1:])
    if parts in EXPORTS or parts[0] in ("cases", "equations"):
        return not any(part.startswith("_") for part in parts)
    home = parts[:1] if parts[:1] in EXPORTS else ()
    return parts[len(home)] in EXPORTS[home]


def find_private(source):
    """The private names in some code: imported, reached by dots, or spelt in a string."""
    nodes, names, aliases = list(ast.walk(ast.parse(source))), [], {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            home = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            aliases.update({one.asname or one.name: home + one.name for one in node.names})
            names += [home + one.name for one in node.names]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            names += re.findall(r"dolfinx_repod(?:\.\w+)+", node.value)
    hidden = []
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).split("(")[0].partition(".")
            names.append(f"{aliases.get(first, first)}.{rest}")
            if re.match(r"_(?!_)", node.attr) and ast.unparse(node.value) != "self":
                hidden.append(node.attr)
    ours = (name for name in names if name.split(".")[0] == "dolfinx_repod")
    return hidden + [name for name in ours if not is_public(name)]


@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: str(path.relative_to(ROOT)))
def test_a_script_uses_nothing_private(path):
    assert find_private(path.read_text()) == []


@pytest.mark.parametrize(
    "source",
    [
        "import dolfinx_repod.domain.domain",
        "from dolfinx_repod import spaces",
        "from dolfinx_repod.reduction import basis",
        "from dolfinx_repod.reduction.basis import build_basis",
        "from dolfinx_repod.cases.exact import _bisect",
        "from dolfinx_repod import reduction as r; r.basis.predict",
        "import dolfinx_repod as repod; repod.online.model",
        "import_module('dolfinx_repod.training.solve')",
        "self.model._surrogate",
    ],
)
def test_a_private_name_is_noticed(source):
    assert find_private(source)


@pytest.mark.parametrize(("script", "name", "case"), LAWS)
def test_a_copied_demo_states_the_law_that_it_is_compared_with(script, name, case, tmp_path):
    names = runpy.run_path(shutil.copy(ROOT / "demos" / script, tmp_path))
    assert re.search("∂|div", names["__doc__"])
    ours, theirs = names[name], import_module(f"dolfinx_repod.cases.{case}").law
    assert ours is not theirs and (ours.bounds == theirs.bounds).all()
    assert (ours._statement.problem.domain.bounds == theirs._statement.problem.domain.bounds).all()
    for part in ("flux", "source", "initial", "sides"):
        assert getattr(ours._statement, part) == getattr(theirs._statement, part)

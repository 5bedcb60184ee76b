"""Every hint to install names a command that works. The package itself is on no index."""

import re
import shlex

from tests.launch import ROOT

PROJECT = (ROOT / "pyproject.toml").read_text()
OFFERED = {
    "pip": PROJECT + (ROOT / "benchmarks/requirements.txt").read_text(),
    "conda": (ROOT / "environment.yml").read_text(),
}
FILES = [ROOT / "README.md", *ROOT.glob("dolfinx_repod/**/*.py"), *ROOT.glob("demos/**/*.py")]
FILES += ROOT.glob("docs/*.md")


def find_hints():
    """Each file, tool and word that a hint asks for."""
    for path in FILES:
        text = re.sub(r"""['"]\n +f?['"]""", "", path.read_text())  # a string over several lines
        words = r"""(?: +(?:"[^"\s]+"|'[^'\s]+'|[\w.=<>{}\[\]-]+))+"""
        for tool, rest in re.findall(rf"\b(pip|conda) install({words})", text):
            rest = rest.replace("-c conda-forge", "").replace("--upgrade", "")
            yield from ((path.name, tool, word) for word in shlex.split(rest))


def is_offered(tool, word):
    if extras := re.fullmatch(r"\.(?:\[(.*)\])?", word):
        return all(f"\n{extra} = [" in PROJECT for extra in re.findall(r"\w+", extras[1] or ""))
    word = re.sub(r"\{.*", "", word)
    # A hint for Numba must carry its bounds, since an untested series may not work.
    listed = re.search(rf"""(^|- |"){re.escape(word)}""", OFFERED[tool], re.MULTILINE)
    return bool(listed) and word != "numba" and "repod" not in word


def test_hints_name_only_the_checkout_or_what_the_project_depends_on():
    hints = list(find_hints())
    assert {"model.py", "__init__.py", "fit_pyclaw.py"} <= {name for name, _, _ in hints}
    assert [hint for hint in hints if not is_offered(*hint[1:])] == []


def test_the_hint_for_training_brings_all_that_it_needs():
    needed = re.findall(r'"([a-z]+)', re.search(r"\ntrain = (.*)", PROJECT)[1])
    hinted = " ".join(word for name, _, word in find_hints() if name == "__init__.py")
    assert needed and [name for name in needed if name not in hinted] == []

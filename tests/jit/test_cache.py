"""The cache of machine code: what renames an entry, and what a bad folder costs."""

import importlib
import os
import re
import sys
import time
from pathlib import Path

import pytest

pytest.importorskip("numba")

from numba.core import config  # noqa: E402

from dolfinx_repod import jit  # noqa: E402
from dolfinx_repod.jit import cache, dispatchers, emitter, sources  # noqa: E402
from dolfinx_repod.jit.routines import Routine, compile_routines  # noqa: E402
from dolfinx_repod.symbolic.formula import variable  # noqa: E402
from tests.jit.damage import DAMAGES  # noqa: E402

FILES = {
    "__init__": "",
    "loop": """
from dolfinx_repod.jit.dispatchers import compile_cached
from .middle import (
    offset,
    SCALE,
)

@compile_cached()
def answer(x):
    return SCALE * x + offset()
""",
    "middle": "from . import deep\nSCALE, offset = deep.SCALE, deep.offset\n",
    "deep": "from numba import njit\nSCALE = 2\n@njit\ndef offset():\n    return 100\n",
    "unrelated": "",
}


class Package:
    """A small package with a cached function, imported afresh as by a new process."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, text in FILES.items():
            self.write(name, text)

    def write(self, name, text):
        (self.folder / f"{name}.py").write_text(text)

    def forget(self):
        for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
            del sys.modules[name]
        sources._read_module.cache_clear()

    def load(self):
        self.forget()
        jit.imported_at = time.time()
        importlib.import_module("toy.unrelated")
        return importlib.import_module("toy.loop")

    def run(self, loop=None):
        """The answer, and whether it had to be compiled."""
        answer = (loop or self.load()).answer
        return answer(1), bool(answer.stats.cache_misses)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "dolfinx_repod"


@pytest.fixture
def toy(tmp_path, folder, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(jit, "imported_at", jit.imported_at)
    package = Package(tmp_path / "toy")
    assert package.run() == (102, True)
    yield package
    package.forget()


def test_only_an_edit_to_what_is_imported_compiles_again(toy):
    toy.write("unrelated", "SCALE = 7")
    assert toy.run() == (102, False)
    toy.write("deep", FILES["deep"].replace("100", "200"))
    assert toy.run() == (202, True)
    toy.write("deep", FILES["deep"].replace("= 2", "= 3"))
    assert toy.run() == (103, True)


def test_a_constant_that_is_set_at_run_time_is_in_the_key(toy):
    loop = toy.load()
    loop.SCALE = 5
    assert toy.run(loop) == (105, True) and toy.run() == (102, False)


def test_old_code_is_not_kept_under_a_file_edited_since_the_import(toy):
    loop = toy.load()
    toy.write("deep", FILES["deep"].replace("100", "200"))
    os.utime(toy.folder / "deep.py", (time.time(),) * 2)  # the file system's clock is coarse
    assert [toy.run(loop)[0], toy.run()[0]] == [102, 202]


@pytest.mark.parametrize(
    "change",
    [
        (dispatchers.numba, "__version__", "0.1"),
        (dispatchers.llvmlite, "__version__", "0.1"),
        (config, "BOUNDSCHECK", 1),
        (cache, "_describe_machine", lambda: ("another processor",)),
    ],
)
def test_other_tools_compile_again(toy, change, monkeypatch):
    monkeypatch.setattr(*change)
    assert toy.run() == (102, True)


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_bad_entry_costs_only_time(toy, folder, damage):
    (entry,) = folder.iterdir()
    can_mend = DAMAGES[damage](entry)
    assert toy.run() == (102, True) and toy.run() == (102, not can_mend)
    assert not list(folder.parent.rglob(".partial-*"))


def test_an_entry_under_anothers_name_is_not_read(folder):
    first, second = cache.Entry("code", 1), cache.Entry("code", 2)
    first.write(b"one")
    assert first.read() == b"one"
    next(folder.iterdir()).rename(folder / f"{second.name}.bin")
    assert second.read() is None


def test_a_generated_kernel_is_keyed_by_its_formulas_and_its_emitter(folder, monkeypatch):
    def count_hits(factor):
        monkeypatch.setattr(emitter, "_compiled", {})
        compile_routines([Routine([factor * variable("a")], ["a"])])
        (kernel,) = emitter._compiled.values()
        return kernel.cache_hits

    assert [count_hits(factor) for factor in (2.5, 2.5, 3.5)] == [0, 1, 0]
    monkeypatch.setattr(emitter, "FLAGS", ())
    assert count_hits(2.5) == 0


@pytest.mark.parametrize(
    "name", ["sources.finite_volume.compiled.stepping", "compiled.online.solving", "jit.routines"]
)
def test_the_closure_is_what_a_parser_finds(name):
    grimp = pytest.importorskip("grimp", reason="it comes with import-linter")
    graph = grimp.build_graph("dolfinx_repod", cache_dir=None, exclude_type_checking_imports=True)
    module = importlib.import_module(f"dolfinx_repod.{name}").__name__
    closure = set(sources.find_closure(module))
    for importer in closure:
        for imported in graph.find_modules_directly_imported_by(importer) - closure:
            # Only an import inside a function may be left out: compiled code cannot see its names.
            for detail in graph.get_import_details(importer=importer, imported=imported):
                with open(sys.modules[importer].__file__) as file:
                    assert file.readlines()[detail["line_number"] - 1].startswith(" ")
    assert closure <= {module, *graph.find_upstream_modules(module)}


def test_nothing_uses_numbas_own_cache():
    paths = Path(jit.__file__).parents[1].rglob("*.py")
    switched_on = re.compile(r"\(.*\bcache=(?!False)")
    assert [path for path in paths if switched_on.search(path.read_text())] == []

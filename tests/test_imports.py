"""No files import each other in a cycle, not even inside a function or for a type checker."""

from graphlib import TopologicalSorter

import pytest

grimp = pytest.importorskip("grimp", reason="it comes with import-linter")


def test_the_modules_have_an_order():
    graph = grimp.build_graph("dolfinx_repod", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # a CycleError names the files
    assert order.index("dolfinx_repod.bindings.pymor_models") < order.index(
        "dolfinx_repod.online.model"
    )

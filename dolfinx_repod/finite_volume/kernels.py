"""Write a `Program` as Python, and compile it with Numba into a cache that processes share.

The text holds only numbered variables, numbers and the operations below, never a user's name.
"""

from __future__ import annotations

import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numpy as np

from ..storage.container import atomic
from ..symbolic.formula import Formula, sort_nodes
from ..symbolic.piecewise import Piecewise
from ..types import Array
from .program import Entry, Loop, Program

_OPERATIONS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "pow": "{0} ** {1}",
    "min": "select({0} < {1}, {0}, {1})",
    "max": "select({0} > {1}, {0}, {1})",
    "less": "select({0} < {1}, 1.0, 0.0)",
    "where": "select({0} != 0.0, {1}, {2})",
    "abs": "abs({0})",
    "ln": "math.log({0})",
}
"""Every other operation has its own name in `math`."""

_HEADER = """\
import math
from math import inf, nan

from numba import cfunc

from {package}.primitives import STEP, OPTIONS, look_up, select


@cfunc(STEP, **OPTIONS)
def step(old, new, work, uniforms, layout, ghosts):
    pitch, first, last = layout[0], layout[1], layout[2]
"""


def write_source(program: Program) -> tuple[str, Array]:
    """The text of the step, and the numbers of its tables, which follow the uniforms in memory.

    `layout` holds a row's length, the first and the last cell, each axis's stride, and where each
    side's cells start in `ghosts`.
    """
    dimension = len(program.system.axes)
    lines = [f"{name} = uniforms[{k}]" for k, name in enumerate(program.uniforms)]
    lines += [f"stride{axis} = layout[{3 + axis}]" for axis in range(dimension)]
    tables: dict[Piecewise, int] = {}
    numbers = [np.zeros(0)]
    for loop in program.loops:
        for node in sort_nodes(loop.assignments.values()):
            if node.op == "lookup" and node.data not in tables:
                tables[node.data] = len(program.uniforms) + sum(map(len, numbers))
                numbers += [node.data.breaks, node.data.coefficients.T.ravel()]
        if loop.side is None:
            lines.append("for i in range(first, last + 1):")
        else:
            start = 3 + dimension + loop.side
            lines += [f"for k in range(layout[{start}], layout[{start + 1}]):", "    i = ghosts[k]"]
        lines += [f"    {line}" for line in _write_body(program, loop, tables, len(lines))]
    header = _HEADER.format(package=__package__)
    return header + "".join(f"    {line}\n" for line in lines), np.concatenate(numbers)


def _address(entry: Entry) -> str:
    bank, row, (axis, cells) = entry
    return f"{bank}[{row} * pitch" + (f" + {cells} * stride{axis}" if cells else "") + " + i]"


def _write_body(
    program: Program, loop: Loop, tables: dict[Piecewise, int], first: int
) -> Iterator[str]:
    """One line for each node, with variables numbered from `first`, and then the stores."""
    names: dict[Formula, str] = {}
    for number, node in enumerate(sort_nodes(loop.assignments.values()), first):
        operands = [names[operand] for operand in node.operands]
        if node.op == "constant":
            names[node] = f"({node.data!r})"
            continue
        if node.op == "input":
            text = (
                _address(program.entries[node.data]) if node.data in program.entries else node.data
            )
        elif node.op == "lookup":
            order, pieces = node.data.coefficients.shape
            table = f"{tables[node.data]}, {pieces}, {order}, {bool(node.data.vanishes)}"
            text = f"look_up(uniforms, {table}, {operands[0]})"
        else:
            text = _OPERATIONS.get(node.op, f"math.{node.op}({{0}})").format(*operands)
        names[node] = f"v{number}"
        yield f"v{number} = {text}"
    for entry, formula in loop.assignments.items():
        yield f"{_address(entry)} = {names[formula]}"


@cache
def compile_step(source: str) -> Any:
    """The compiled function. Numba keeps its machine code beside the text, for the next process."""
    primitives = Path(__file__).with_name("primitives.py").read_bytes()
    name = f"repod_step_{hashlib.sha256(source.encode() + primitives).hexdigest()[:32]}"
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dolfinx_repod"
    path = folder / f"{name}.py"
    if not path.exists() or path.read_text() != source:
        folder.mkdir(parents=True, exist_ok=True)
        with atomic(path) as temporary:
            temporary.write_text(source)
            os.utime(temporary, (0, 0))  # Numba compiles again if the date changes
    # LLVM vectorises a loop only after checking that no two rows overlap, and a system has many.
    llvmlite.binding.set_option("", "--vectorize-memory-check-threshold=4096")
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification is not None and specification.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module.step

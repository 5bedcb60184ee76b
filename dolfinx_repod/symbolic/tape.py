"""Evaluate formulas on arrays, and store them as data."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from ..errors import InputError, blame
from ..types import Array, Tree
from .formula import Formula, Table, apply, as_formula, lookup, sort_nodes, variable
from .layers import Layers
from .operations import OPERATIONS
from .piecewise import Piecewise
from .surfaces import Surface

Value = Array | float
_Step = tuple[Callable[..., Value], int, int, int, int]


class Tape:
    """Formulas flattened to a list of NumPy calls.

    `prepare` does all that needs none of the `varying` inputs, once; `run` does the rest.
    """

    def __init__(self, outputs: Sequence[Formula], varying: Collection[str] = ()) -> None:
        nodes, kept = sort_nodes(outputs), set(outputs)
        last_use = {operand: node for node in nodes for operand in node.operands}
        slot: dict[Formula, int] = {}
        free: list[int] = []
        self._start: list[Value] = []
        self._inputs: tuple[list[tuple[int, str]], ...] = ([], [])
        self._steps: tuple[list[_Step], ...] = ([], [])
        for node in nodes:
            late = not node.inputs.isdisjoint(varying)
            # Overwriting a slot frees its array, which keeps the work inside the cache.
            free += [
                slot[operand]
                for operand in dict.fromkeys(node.operands)
                if last_use[operand] is node
                and operand.operands
                and operand not in kept
                and not operand.inputs.isdisjoint(varying)
            ]
            if late and node.operands and free:
                slot[node] = free.pop()
            else:
                slot[node] = len(self._start)
                self._start.append(node.data if node.op == "constant" else np.nan)
            if node.op == "input":
                self._inputs[late].append((slot[node], node.data))
            elif node.operands:
                function = node.data or OPERATIONS[node.op][1]
                a, b, c = [*(slot[operand] for operand in node.operands), -1, -1][:3]
                self._steps[late].append((function, slot[node], a, b, c))
        self._outputs = [slot[output] for output in outputs]

    def _execute(self, late: bool, slots: list[Value], values: Mapping[str, Value]) -> list[Value]:
        for target, name in self._inputs[late]:
            slots[target] = values[name]
        for function, target, a, b, c in self._steps[late]:
            if b < 0:
                slots[target] = function(slots[a])
            elif c < 0:
                slots[target] = function(slots[a], slots[b])
            else:
                slots[target] = function(slots[a], slots[b], slots[c])
        return slots

    def prepare(self, values: Mapping[str, Value]) -> list[Value]:
        """Evaluate all that reads no varying input; the result is for `run`."""
        return self._execute(False, self._start.copy(), values)

    def run(self, prepared: list[Value], values: Mapping[str, Value]) -> list[Value]:
        """One array or number for each output."""
        slots = self._execute(True, prepared.copy(), values)
        return [slots[index] for index in self._outputs]

    def __call__(self, values: Mapping[str, Value]) -> Array:
        """The outputs on a leading axis, each broadcast to the shape of all the values."""
        arrays = {name: np.asarray(value)[()] for name, value in values.items()}
        shape = np.broadcast_shapes(*{array.shape for array in arrays.values()})
        result = np.empty((len(self._outputs), *shape))
        with np.errstate(all="ignore"):
            for index, output in enumerate(self.run(self.prepare(arrays), arrays)):
                result[index] = output
        return result


def evaluate(outputs: Sequence[Formula], values: Mapping[str, Value]) -> Array:
    """The formulas at the inputs `values`, which broadcast together: (outputs, ...)."""
    return Tape(outputs)(values)


def formulas_to_tree(outputs: Sequence[Formula]) -> Tree:
    """The graph as arrays with a row for each node, operands first."""
    nodes = sort_nodes(outputs)
    index = {node: position for position, node in enumerate(nodes)}
    operands = np.full((len(nodes), 3), -1)
    for row, node in zip(operands, nodes, strict=True):
        row[: len(node.operands)] = [index[operand] for operand in node.operands]
    bounded = [index[node] for node in nodes if node.op == "lookup" and node.data.bounded]
    return {
        "operations": " ".join(f"${n.data}" if n.op == "input" else n.op for n in nodes),
        "operands": operands,
        "constants": np.array([node.data if node.op == "constant" else 0.0 for node in nodes]),
        "outputs": np.array([index[output] for output in outputs], dtype=int),
        "tables": {str(index[n]): n.data.to_tree() for n in nodes if isinstance(n.data, Table)},
        # Optional, and beside the tables, so that every reader of format 1 opens the file.
        **({"bounded": np.array(bounded)} if bounded else {}),
    }


def _read_table(tree: Tree, position: int, op: str) -> Table:
    with blame(f"the table of formula node {position}"):
        if (stored := tree["tables"].get(str(position))) is None:
            raise InputError("it is missing")
        if op == "lookup":
            return Piecewise.from_tree(stored, position in np.ravel(tree.get("bounded", [])))
        return Layers.from_tree(stored) if op == "layers" else Surface.from_tree(stored)


def formulas_from_tree(tree: Tree, allowed: Collection[str]) -> list[Formula]:
    """Rebuild stored formulas, which may read the `allowed` inputs and earlier nodes alone."""
    nodes: list[Formula] = []
    operations = tree["operations"].split()
    count = len(operations)
    if (tree["operands"].shape, tree["constants"].shape) != ((count, 3), (count,)):
        raise InputError("a formula's arrays have the wrong shape")
    rows = zip(operations, tree["operands"], tree["constants"], strict=True)
    for position, (op, indices, constant) in enumerate(rows):
        if indices.max() >= position:
            raise InputError(f"formula node {position} uses a later node")
        operands = [nodes[index] for index in indices if index >= 0]
        if op == "constant":
            nodes.append(as_formula(constant))
        elif op.startswith("$") and op[1:] in allowed:
            nodes.append(variable(op[1:]))
        elif (op, len(operands)) in (("lookup", 1), ("layers", 2), ("surface", 2)):
            nodes.append(lookup(_read_table(tree, position, op), *operands))
        elif op in OPERATIONS and OPERATIONS[op][0] == len(operands):
            nodes.append(apply(op, *operands))
        else:
            raise InputError(f"formula node {position} is the unknown operation {op!r}")
    if np.any((tree["outputs"] < 0) | (tree["outputs"] >= count)):
        raise InputError("a formula's output is no node")
    return [nodes[index] for index in tree["outputs"]]

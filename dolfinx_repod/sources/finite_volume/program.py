"""One time step as data: loops over a grid, each of which assigns formulas to rows of numbers.

A row has one number for each cell of the grid, including one layer of ghost cells. Whatever a
formula computes from position, time and parameters alone is taken out of the loops, and evaluated
once for each run by NumPy. It is averaged over each cell or time step, so that data narrower than
those still deliver their whole amount.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Literal, NamedTuple

from ...symbolic.formula import (
    ONE,
    ZERO,
    Formula,
    apply,
    rebuild,
    replace_nodes,
    sort_nodes,
    variable,
)
from .system import System

Shift = tuple[int, int]
"""An axis a and a number of cells along it; or d + a and a number of laps round a periodic one."""

HERE: Shift = (0, 0)
CELL = -1
"""The place of data that are averaged over a cell. Place a ≥ 0 is its high face along axis a."""

INADMISSIBLE = 1e300
"""The rate of a cell whose state is not admissible."""
SLOPE_ROW = 0
"""The scratch row that multiplies each cell's slopes: 1, or 0 where a step is done again."""

START, STAGE, FINISH = range(3)
"""The phases of a step. Without diffusion there is only the first."""
STEP_LENGTH, STAGE_WEIGHTS, LEAST_RATE, PER_COUNT, PER_STEP = 0, slice(1, 6), 6, 7, 8
"""The first uniforms: dt; the weights of a stage of diffusion; for local steps, the least rate and
one over the cells along an axis; and 1/Δx for each axis, which is 1 on a shape."""

_MOST_CASES = 16
"""Each case of a side is compiled. Conditions beyond these go by the majority of a face."""

Bank = Literal["old", "new", "work"]


class Entry(NamedTuple):
    """A row's number in the cell that lies `shift` and `further` away from a loop's own.

    The banks "old" and "new" hold the two time levels, and change places after each step.
    """

    bank: Bank
    row: int
    shift: Shift = HERE
    further: Shift = HERE


class Loop(NamedTuple):
    """`assignments` in every cell, or in the ghost cells of the `side` 2·axis + end."""

    assignments: dict[Entry, Formula]
    side: int | None = None
    phase: int = START


@dataclass(eq=False)
class Program:
    """The `loops` of a step, and what their inputs stand for.

    `entries` are read from rows. `uniforms` are the same in every cell: the scheme's, and then the
    law's `constants` and `signals` (functions of time) in the order of first use. `data` are
    functions of position, and `metric` the names of a shape's, by the row of the bank "work" that
    holds them, each with its place. A time level has `levels` rows.
    """

    system: System
    loops: list[Loop] = field(default_factory=list)
    entries: dict[str, Entry] = field(default_factory=dict)
    uniforms: list[str] = field(default_factory=list)
    constants: dict[Formula, int] = field(default_factory=dict)
    signals: dict[Formula, int] = field(default_factory=dict)
    data: dict[int, tuple[Formula, int]] = field(default_factory=dict)
    metric: dict[int, tuple[str, int]] = field(default_factory=dict)
    levels: int = 0
    diffuses: bool = False
    rows: dict[Hashable, int] = field(default_factory=dict)

    def add_uniform(self) -> Formula:
        self.uniforms.append(f"c{len(self.uniforms)}")
        return variable(self.uniforms[-1])

    def work(self, label: Hashable, shift: Shift = HERE) -> Entry:
        """An entry of the scratch row with this label, which is made on first use."""
        return Entry("work", self.rows.setdefault(label, len(self.rows)), shift)

    def read(self, entry: Entry) -> Formula:
        shifts = sorted(shift for shift in (entry.shift, entry.further) if shift[1])
        name = f"{entry.bank}{entry.row}{shifts}"
        self.entries[name] = entry
        return variable(name)

    def evaluate(
        self, formulas: Sequence[Formula], state: Sequence[Formula], place: int, shift: Shift = HERE
    ) -> list[Formula]:
        """The law's `formulas` at `state`, with their data read at `place` of a shifted cell.

        The gradient, if they read it, follows the state.
        """
        inputs = dict(zip(chain(self.system.state, *self.system.gradient), state))
        new: dict[Formula, Formula] = {}

        def convert(node: Formula) -> Formula:
            return new[node] if node in new else self._hoist(node, place, shift)

        for node in sort_nodes(formulas):
            if self._is_data(node):
                continue
            if node.op == "input" and node.data in inputs:
                new[node] = inputs[node.data]
            elif node.op == "input" and node.data in self.system.named:
                new[node] = self._hoist(self.system.named[node.data], place, shift)
            elif node.op == "input":
                entry = self.work((node.data, place), shift)
                self.metric[entry.row] = node.data, place
                new[node] = self.read(entry)
            elif node.op == "where" and self._is_data(node.operands[0]):
                # The average of a switch is a fraction, so the majority decides.
                share = convert(apply("where", node.operands[0], 1.0, 0.0))
                new[node] = apply(
                    "where", apply("less", 0.5, share), *map(convert, node.operands[1:])
                )
            else:
                new[node] = rebuild(node, [convert(operand) for operand in node.operands])
        return [convert(formula) for formula in formulas]

    def split_cases(self, formulas: Sequence[Formula]) -> dict[tuple[Formula, ...], Formula]:
        """What the formulas become under their conditions on position, with each case's flag."""
        cases, waiting = dict[tuple[Formula, ...], Formula](), deque([(tuple(formulas), ONE)])
        while waiting:
            case, flag = waiting.popleft()
            switch = self._find_switch(case)
            if switch is None or len(cases) + len(waiting) + 1 >= _MOST_CASES:
                cases[case] = cases.get(case, ZERO) + flag
                continue
            for value, holds in ((ONE, switch), (ZERO, 1 - switch)):
                fixed = replace_nodes(case, partial(_fix_node, switch, value))
                waiting.append((tuple(fixed), flag * holds))
        return cases

    def _find_switch(self, formulas: Sequence[Formula]) -> Formula | None:
        """The outermost condition on position in a choice that cannot be averaged as data."""
        for node in reversed(sort_nodes(formulas)):
            if node.op == "where" and not self._is_data(node):
                flag = node.operands[0]
                if self._is_data(flag) and not flag.inputs.isdisjoint(self.system.axes):
                    return flag
        return None

    def _is_data(self, node: Formula) -> bool:
        """Whether it is a function of position alone or of time alone, besides the parameters."""
        system = self.system
        separate = system.time not in node.inputs or node.inputs.isdisjoint(system.axes)
        return separate and node.inputs <= {*system.axes, system.time, *system.parameters}

    def _hoist(self, node: Formula, place: int, shift: Shift) -> Formula:
        if node.op == "constant":
            return node
        if not node.inputs.isdisjoint(self.system.axes):
            entry = self.work((node, place), shift)
            self.data[entry.row] = node, place
            return self.read(entry)
        known = self.signals if self.system.time in node.inputs else self.constants
        if node not in known:
            known[node] = len(self.uniforms)
            self.add_uniform()
        return variable(self.uniforms[known[node]])


def _fix_node(target: Formula, value: Formula, node: Formula, _: object) -> Formula | None:
    return value if node is target else None

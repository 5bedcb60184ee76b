"""What the loops on a mesh read: rows of their own record and of linked ones, and wave speeds."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from ....symbolic.formula import ONE, ZERO, Formula, variable
from ....symbolic.matrices import Vector, bound_spectrum, multiply
from ..program import CELL, HERE, Shift
from ..stencil import bound_waves
from ..system import Side, System
from .program import FACE, OWN_FACE, MeshProgram

NOW, LEAST_RATE, SLACKS = range(3)
"""The uniforms: the time, a steady law's least rate, and each field's slack in the limiter."""
Rows = dict[Hashable, Formula]


class Stencil:
    """The rows and uniforms of a `system` with these `sides`, on cells with so many `slots`.

    A run in time keeps the greatest and least of the `watched` quantities. The field that is
    `vanishing`, if any, is kept from running out. A scalar in time `is_bounded` by its neighbours.
    """

    def __init__(
        self, system: System, sides: Sequence[Side], slots: int, watched: Sequence[Formula]
    ) -> None:
        self.system, self.sides, self.watched = system, sides, watched
        self.program, self.fields = MeshProgram(system), range(len(system.state))
        self.slots, self.evaluate = range(slots), self.program.evaluate
        self.around = range(slots + 1)
        uniforms = [self.program.add_uniform() for _ in range(SLACKS + len(self.fields))]
        (self.now, self.least_rate), self.slacks = uniforms[:SLACKS], uniforms[SLACKS:]
        normal = [variable("nx"), variable("ny")]
        self.flux = multiply(list(zip(*system.fluxes)), normal)
        self.viscous = multiply(list(zip(*system.diffusion)), normal)
        self.spectrum = bound_spectrum(self.flux, system.state, system.paired)
        self.vanishing: int | None = None
        self.is_bounded = len(self.fields) == 1 and not system.steady

    def _get(self, label: Hashable, shift: Shift = HERE) -> Formula:
        return self.program.read(self.program.work(label, shift))

    def _list(self, label: str, shift: Shift = HERE) -> list[Formula]:
        return [self._get((label, k), shift) for k in self.fields]

    def _measure(self, name: str, shift: Shift = HERE) -> Formula:
        """A row of the geometry's `metric`."""
        return self.evaluate([variable(name)], [], FACE if shift[0] else CELL, shift)[0]

    def _vector(self, name: str, shift: Shift = HERE) -> list[Formula]:
        return [self._measure(f"{z}_{name}", shift) for z in "xy"]

    def _normal(self) -> list[Formula]:
        return [self._measure(name, OWN_FACE) for name in ("nx", "ny")]

    def _pace(self, shift: Shift = HERE) -> Formula:
        """The cell's time for each unit of the clock."""
        return self._get("pace", shift) if self.system.steady else ONE

    def _bound_waves(self, state: Vector, face: Shift = OWN_FACE) -> list[Formula]:
        """The slowest and fastest speed along a face's normal, and whether they are real."""
        return bound_waves(*self.evaluate(self.spectrum, state, FACE, face))

    def _owe(self, half: Shift, start: Formula) -> list[Formula]:
        """What has left through a half, since its cell's step began at the `start`."""
        rates = self._list("rate", half)
        owed = [ZERO] * len(rates) if self.system.steady else self._list("owed", half)
        return [a + (self.now - start) * rate for a, rate in zip(owed, rates)]

"""A law as formulas in the user's units, and the states that its data take.

The form is ∇·F(u) = S(u), equation (8) of Taddei and Zhang (2020), for D fields and P parameters.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..geometry.domain import SIDES
from ..geometry.problem import Problem
from ..symbolic.formula import Formula, jacobian, names, substitute
from ..symbolic.tape import evaluate
from ..types import Array

_SAMPLES = 2000
"""Samples of the data. More would find narrower faults, and make stating a law slower."""
_STRETCH, _MARGIN = 1.2, 0.1
"""Samples are drawn from (-0.1, 1.1) and clipped, so that some lie on faces and in corners."""


@dataclass(frozen=True, eq=False)
class Statement:
    """∂F_x/∂x + ∂F_y/∂y = S, in the inputs u0, …, x, y and mu0, …; y is time if unsteady.

    A side is its state, or None if open. `initial` is the state at the first time; it is only a
    guess if the law `settles` to a steady start first, or is steady.
    """

    problem: Problem
    flux: tuple[list[Formula], list[Formula]]
    source: list[Formula]
    sides: dict[str, list[Formula] | None]
    initial: list[Formula] | None
    settles: bool = False
    positive: tuple[str, ...] = ()
    """The quantities that cannot be negative."""
    vanishing: tuple[str, ...] = ()
    """Those of them, such as a depth, without which the flux has no value; see `positivity`."""
    dried: list[Formula] | None = None
    """The state with nothing left moving where one of those has vanished."""
    start_errors: Array | None = None
    """The mean absolute error (D,) of an `initial` that was computed as a steady flow."""

    @property
    def steady(self) -> bool:
        return self.problem.domain.steady

    @property
    def state(self) -> list[str]:
        """The names of the inputs that hold the state: u0, u1, …."""
        return names("u", len(self.source))

    def is_data(self, formulas: list[Formula]) -> bool:
        """Whether the formulas ignore the state inside."""
        return all(formula.inputs.isdisjoint(self.state) for formula in formulas)

    def place(self, side: str) -> dict[str, float]:
        """The coordinate that is constant on a side."""
        axis, end = SIDES[side]
        return {"xy"[axis]: float(self.problem.domain.bounds[axis, end])}

    def guess(self) -> list[Formula]:
        """A rough state everywhere: the initial one, or that of the first side with full data."""
        if self.initial is not None:
            return self.initial
        for name, side in self.sides.items():
            if side is not None and self.is_data(side):
                return substitute(side, self.place(name))
        raise InputError("no side prescribes every field, so the law needs guess(x, y, mu)")

    def inputs(self, points: Array, mu: Array, state: Array | None = None) -> dict[str, Array]:
        """Inputs from `points` (..., 2) in the unit square, `mu` (..., P), `state` (..., D)."""
        return self.problem.inputs(points, mu, state)

    def data_samples(self) -> dict[str, dict[str, Array]]:
        """Sample the data, at random positions and parameters.

        Returns, for "initial" and each side that is not open, the formulas' inputs by name, each
        (n,). The state among them is the one that those data prescribe.
        """
        rng = np.random.default_rng(0)
        unit = np.clip(_STRETCH * rng.random((_SAMPLES, 2 + len(self.problem.box))) - _MARGIN, 0, 1)
        mu = self.problem.box.from_unit(unit[:, 2:])
        samples = {}
        for name, side in {"initial": self.guess(), **self.sides}.items():
            if side is None:
                continue
            values = self.inputs(unit[:, :2], mu)
            place = {} if name == "initial" else self.place(name)
            values.update({key: np.full(len(unit), value) for key, value in place.items()})
            for formulas in (self.guess(), side):
                values.update(zip(self.state, evaluate(formulas, values), strict=True))
            samples[name] = values
        return samples

    def flux_jacobians(self, values: dict[str, Array]) -> Array:
        """∂F_d/∂u for both axes d, at inputs of shape (n,): (2, n, D, D)."""
        count = len(self.state)
        flat = evaluate(jacobian([*self.flux[0], *self.flux[1]], self.state), values)
        return flat.reshape(2, count, count, -1).transpose(0, 3, 1, 2)

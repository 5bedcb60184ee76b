"""Fields and derived quantities q(u, x, μ) from the sum of modes u, and their chain rule.

The background and the floors are part of q. Where u is NaN, as on land or outside a shape, so is q.
"""

from __future__ import annotations

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..domain.problem import Problem
from ..errors import InputError
from ..symbolic import formula
from ..symbolic.table_reads import TableReads
from ..symbolic.tape import Tape
from ..types import Array

_OVERSHOOT = 0.01
"""The share of a table's range by which a computed state may overrun it, as it rings at a front."""
_cache: WeakKeyDictionary[Problem, dict[tuple[str, ...], Reader]] = WeakKeyDictionary()


class Reader:
    """Reads the quantities `names` of a problem. It is `plain` if they are sums of modes.

    A ratio has the value `dry`, if that is given, on dry ground.
    The methods take `mu` (P, …), `state` (D, …) and scaled `points` (2 or 3, …), which broadcast.
    """

    def __init__(self, problem: Problem, names: tuple[str, ...], dry: float | None = None) -> None:
        self.names, self._domain = names, problem.domain
        self.plain = problem.is_plain and set(names) <= set(problem.fields)
        self._fields = [problem.fields.index(name) for name in names] if self.plain else []
        self._formulas = [problem.formula_of(name, dry) for name in names]
        self._state = formula.names("u", len(problem.fields))
        self._mu = formula.names("mu", len(problem.box))

    @staticmethod
    def of(problem: Problem, *names: str) -> Reader:
        """One for all solutions of a problem, since making a tape costs more than a query."""
        readers = _cache.setdefault(problem, {})
        if not all(isinstance(name, str) for name in names) or names not in readers:
            known = list(problem.quantities)
            for name in names:
                if not isinstance(name, str) or name not in known:
                    raise InputError(
                        f"there is no field {name!r}; there are {', '.join(known)}. "
                        "For one solution of a batch, use solution.row(index)"
                    )
            readers[names] = Reader(problem, names)
        return readers[names]

    @cached_property
    def _tape(self) -> Tape:
        return Tape(self._formulas)

    @cached_property
    def reads(self) -> TableReads:
        state = self._state
        return TableReads(
            self._formulas, lambda n: 0.0 if n.inputs.isdisjoint(state) else _OVERSHOOT
        )

    @cached_property
    def _partials(self) -> Tape:
        """The first quantity's derivatives by each field, and then by each parameter."""
        return Tape(formula.jacobian(self._formulas[:1], [*self._state, *self._mu]))

    @cached_property
    def _gradient(self) -> Tape:
        return Tape(formula.jacobian(self._formulas[:1], self._domain.inputs))

    def _inputs(self, mu: Array, state: Array, points: Array) -> dict[str, Array]:
        if self._domain.periodic:  # cells are cut at the join only roughly
            points = points.clip(0, 1)
        places = [low + (high - low) * z for (low, high), z in zip(self._domain.bounds, points)]
        absent = np.isnan(state[0])
        if absent.any():  # no table is read there
            places = [np.where(absent, np.nan, place) for place in places]
        names = [*self._state, *self._mu, *self._domain.inputs]
        values = dict(zip(names, [*state, *mu, *places], strict=True))
        self.reads.check(values, f" in {', '.join(self.names)}")
        return values

    def __call__(self, mu: Array, state: Array, points: Array) -> Array:
        """The quantities, on a first axis."""
        if self.plain:
            return state[self._fields]
        values = self._tape(self._inputs(mu, state, points))
        np.copyto(values, np.nan, where=np.isnan(state[0]))
        return values

    def differentiate(
        self, mu: Array, state: Array, points: Array, changes: Array, moves: Array | None = None
    ) -> Array:
        """The first quantity's derivatives (P, …), given those of the state, `changes` (P, D, …).

        If the points move too, `moves` (P, 2, …) holds their physical derivatives.
        """
        if self.plain:
            return changes[:, self._fields[0]]
        inputs = self._inputs(mu, state, points)
        by_state, by_mu = np.split(self._partials(inputs), [len(state)])
        total = (by_state * changes).sum(axis=1) + by_mu
        if moves is None:
            return total
        return total + (self._gradient(inputs)[: moves.shape[1]] * moves).sum(axis=1)

"""What every stage works with: the law and its marcher, the ranks, the store and the clock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import NumericalError
from ...finite_volume.runs import Runs
from ...law.statement import Statement
from ...symbolic.tape import formulas_to_tree
from ...types import Array, Tree
from ..clock import Clock
from ..cluster.store import Store, digest
from ..cluster.team import Team
from ..solver import Scheme


@dataclass(frozen=True, eq=False)
class Workspace:
    """`failures` has the cause for each parameter that was not solved. Calls are collective."""

    law: Statement
    runs: Runs
    team: Team
    store: Store
    clock: Clock
    failures: dict[tuple[float, ...], str] = field(default_factory=dict)

    @classmethod
    def open(cls, scheme: Scheme, team: Team, store: Store, clock: Clock) -> Workspace:
        """Compile the marcher of the scheme's law."""
        guess = scheme.guess if scheme.options.guess else None
        runs = Runs(scheme.law, scheme.data_scales, clock.check, guess)
        return cls(scheme.law, runs, team, store, clock)

    def report(self, text: str) -> None:
        self.team.say(f"{self.clock.elapsed():5.0f} s  {text}")

    def attempt(
        self, task: Callable[[int], Any], mu: Array, label: str, grouped: bool = False
    ) -> dict[int, Any]:
        """`task(row)` for each row of `mu` (n, P) where it succeeds; the others are noted."""

        def guarded(row: int) -> Any:
            try:
                return task(row)
            except NumericalError as error:
                return error

        results = self.team.map(guarded, range(len(mu)), label, grouped)
        for point, result in zip(mu, results):
            if isinstance(result, NumericalError):
                self.failures[tuple(point)] = str(result)
        return {k: r for k, r in enumerate(results) if not isinstance(r, NumericalError)}

    def require(self, solved: int, asked: int) -> None:
        """With under half of the parameters, no model could speak for the box."""
        if solved < max(1, asked / 2):
            cause = list(self.failures.values())[-1]
            several = f"{asked - solved} of {asked} solves failed. In the last, "
            raise NumericalError(cause if asked == 1 else several + cause)

    @cached_property
    def _law_name(self) -> str:
        system, box = self.runs.system, self.law.problem.box
        sides = [f for pair in system.sides for side in pair for f in side.state or ()]
        fluxes = [f for flux in system.fluxes for f in flux]
        viscous = [f for flux in self.law.diffusion for f in flux]
        formulas = [*fluxes, *viscous, *system.source, *sides, *system.initial, *system.positive]
        formulas += [system.water.bed] if system.water else []
        start = self.runs.start(box.from_unit(np.full(len(box), 0.5)), 8)
        return digest(formulas_to_tree(formulas), self.law.problem.to_tree(), start)

    def name(self, kind: str, *parts: Any) -> str:
        """The store's name for a result that depends on the law and on these `parts`."""
        return f"{kind}-{digest(self._law_name, parts)}"

    def recall(self, name: str, compute: Callable[[], Tree]) -> Tree:
        """The stored result, or else one that all ranks `compute` together, which is stored."""
        found = self.team.once(lambda: self.store.get(name))
        if found is None:
            tree = compute()
            self.team.once(lambda: self.store.put(name, tree))
            found = self.team.once(lambda: tree)  # the first rank's, so that all agree to the bit
        return found

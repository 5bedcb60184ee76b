"""What every stage works with: the law and its marcher, the ranks, the store and the clock."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

from mpi4py import MPI

import numpy as np

from ..domain.problem import Problem
from ..errors import NumericalError
from ..law.positivity import add_floors
from ..law.scales import Scales
from ..law.statement import Statement
from ..parallel import Item, ParallelMap, Result
from ..sources.finite_volume.runs import Runs
from ..types import Array, Tree
from .answers import Answer
from .clock import Clock
from .cluster.store import Store, digest
from .cluster.team import Team


@dataclass(frozen=True, eq=False)
class Workspace:
    """`failures` has the cause for each parameter that was not solved. Calls are collective."""

    law: Statement
    scales: Scales
    runs: Runs
    team: Team
    store: Store
    clock: Clock
    failures: dict[tuple[float, ...], str] = field(default_factory=dict)
    has_fine_runs = True
    """Whether the `runs` can judge DG, or take its place. Otherwise they only start it."""

    @classmethod
    def open(
        cls,
        law: Statement,
        scales: Scales,
        team: Team,
        store: Store,
        clock: Clock,
        guess: Callable[[Array, Array], Array] | None = None,
    ) -> Workspace:
        """Compile the law's marcher. The `scales` are those of its data."""
        return cls(law, scales, Runs(law, scales, clock.check, guess), team, store, clock)

    @cached_property
    def problem(self) -> Problem:
        """The law's, with what it calls positive kept so."""
        return add_floors(self.law, dict.fromkeys(self.law.positive, 0.0))

    def march(self, mu: Array, cells: int) -> Answer:
        """The run on `cells`. It is made when it is read."""
        read, record = partial(self.runs.read, mu, cells), partial(self.runs.record, mu, cells)
        return Answer.of_run(self.problem, mu, read, record)

    def share_out(self, label: str) -> ParallelMap:
        """The team's map, which stops if time is out."""

        def mapper(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
            def watched(item: Item) -> Result:
                with self.clock.watch():
                    return function(item)

            return self.team.map(watched, items, label)

        return mapper

    def report(self, text: str) -> None:
        self.team.say(f"{self.clock.elapsed():5.0f} s  {text}")

    def attempt(
        self, task: Callable[[int], Result], mu: Array, label: str, grouped: bool = False
    ) -> dict[int, Result]:
        """`task(row)` for each row of `mu` (n, P) where it succeeds; the others are noted."""

        def guarded(row: int) -> Result | NumericalError:
            self.clock.check(self.team.group if grouped else MPI.COMM_SELF)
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
        """All of the law, and the user's guess, which picks among steady flows."""
        box = self.law.problem.box
        return digest(self.law, self.runs.start(box.from_unit(np.full(len(box), 0.5)), 8))

    def name(self, kind: str, *parts: object) -> str:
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

    def recall_alone(self, name: str, compute: Callable[[], Tree]) -> Tree:
        """As `recall`, within one rank's task."""
        found = self.store.get(name)
        if found is None:
            self.store.put(name, found := compute())
        return found

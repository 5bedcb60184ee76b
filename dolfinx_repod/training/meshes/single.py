"""Runs on a law's own mesh as solutions. They are the truth on that mesh, so they have no error."""

from __future__ import annotations

import math

from ...errors import NumericalError
from ...law.sides import review_sides
from ...law.statement import Statement
from ...types import Array
from ..clock import Clock
from ..cluster.store import Store
from ..cluster.team import Team
from ..result import Result
from .marching import MeshWork


def solve_on_mesh(
    law: Statement, mu: Array, team: Team, store: Store
) -> tuple[Statement, list[Result | str]]:
    """The law of the solutions, and for each row of `mu` (n, P) its own or why it failed."""
    work = MeshWork.on_mesh(law, team, store, Clock(math.inf))

    def attempt(point: Array) -> Result | str:
        try:
            member = work.open_member(work.record(point))
        except NumericalError as error:
            return str(error)
        sides = review_sides(work.law, work.scales, [(point, lambda at: member.tabulate(at)[0])])
        errors = dict.fromkeys(law.problem.quantities, 0.0)
        floors = dict.fromkeys(law.positive, 0.0)
        return Result(member, 0.0, errors, floors=floors, ill_posed=tuple(sides.ill_posed))

    return work.law, team.map(attempt, list(mu), "solving")

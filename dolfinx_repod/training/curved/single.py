"""Solves of a steady law on a mesh, by DG."""

from __future__ import annotations

from collections.abc import Callable

from ...law.statement import Statement
from ...online.surrogate import Surrogate
from ...types import Array
from ..clock import Clock
from ..cluster.store import Store
from ..cluster.team import Team
from ..options import Options
from ..result import Result
from ..source import Unsuitable
from ..triangles.single import solve_on_triangles
from .choosing import asks_for_dg, try_dg
from .meshing import CurvedMesher
from .scheme import CurvedScheme


def solve_within_walls(
    law: Statement,
    mu: Array,
    options: Options,
    team: Team,
    store: Store,
    clocks: Callable[[int], Clock],
    like: Surrogate | None,
) -> tuple[Statement, list[Result | str]] | str:
    """As `solve_on_triangles`, after the law on its curved domain; or why DG does not suit."""

    def solve(curved: Statement) -> tuple[Statement, list[Result | str]]:
        kinds = CurvedScheme, CurvedMesher
        found = solve_on_triangles(curved, mu, options, team, store, clocks, like, kinds)
        for cause in () if asks_for_dg(options) else (z for z in found if isinstance(z, str)):
            raise Unsuitable(cause)
        return curved, found

    return try_dg(law, options, solve)

"""Which full models a law has, by the kind of its domain. `train`, `solve` and `check` ask here."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NoReturn

from ..domain.domain import Domain
from ..domain.meshes.domain import MeshDomain
from ..errors import InputError, spell
from ..law.scales import Scales
from ..law.statement import Statement
from ..online.interface import TrainedModel
from ..online.surrogate import Surrogate
from ..reduction.budget import CHECK_TIGHTER, DEFAULT_TOLERANCE
from ..types import Array
from .clock import Clock
from .cluster.store import Store
from .cluster.team import Team
from .curved.choosing import is_for_dg, try_dg
from .curved.single import solve_within_walls
from .curved.source import LawOnCurves
from .grids.options import check_options
from .grids.single import choose_check_tolerance, solve_on_grids
from .grids.source import LawOnGrids
from .marched import LawSource
from .meshes.options import check_mesh_options, explain_choice
from .meshes.single import solve_on_mesh
from .meshes.source import LawOnMesh
from .options import Options
from .result import Result
from .triangles.single import solve_on_triangles
from .triangles.source import LawOnTriangles

Trained = tuple[Surrogate, Scales]
Train = Callable[[Callable[..., LawSource], Statement], Trained]
"""Runs the driver on a kind of source of a law."""
Task = tuple[Array, Options, Team, Store, Callable[[int], Clock]]
Solved = tuple[Statement, list[Result | str]]
"""The law of the solutions, and each row's own or why it failed."""


class OnTriangles:
    """A box or a shape with one or two axes has DG, or the marcher's runs on DG's triangles."""

    def follow(
        self, like: TrainedModel, options: dict[str, object]
    ) -> tuple[TrainedModel | None, dict[str, object]]:
        """The model whose mesh and map a solve takes, and the options that go with it."""
        return like, options

    def check_options(self, law: Statement, options: Options) -> None:
        """Refuse those that the full model lacks, and warn of those that it does not read."""

    def choose_check_tolerance(self, estimate: float) -> float:
        """That of the solves which judge a model with this `estimate`."""
        return min(estimate, DEFAULT_TOLERANCE) / CHECK_TIGHTER

    def train(self, law: Statement, options: Options, run: Train) -> Trained:
        return run(LawOnTriangles, law)

    def solve(self, law: Statement, task: Task, like: Surrogate | None) -> Solved:
        return law, solve_on_triangles(law, *task, like)


class OnGrids(OnTriangles):
    """A box in (x, y, t) is marched."""

    def follow(self, like: TrainedModel, options: dict[str, object]) -> NoReturn:
        raise InputError(
            "a law in x, y and t is solved by finite volumes, and only DG has "
            f"{spell('like')}; leave it out"
        )

    def check_options(self, law: Statement, options: Options) -> None:
        check_options(options)

    def choose_check_tolerance(self, estimate: float) -> float:
        return choose_check_tolerance(estimate)

    def train(self, law: Statement, options: Options, run: Train) -> Trained:
        return run(LawOnGrids, law)

    def solve(self, law: Statement, task: Task, like: Surrogate | None) -> Solved:
        return law, solve_on_grids(law, *task)


class OnMesh(OnTriangles):
    """A steady law on a mesh goes to DG first. Any other is marched on the mesh's cells."""

    def follow(
        self, like: TrainedModel, options: dict[str, object]
    ) -> tuple[TrainedModel | None, dict[str, object]]:
        if getattr(like, "info", {}).get("full_model", {}).get("name") == "finite_volume":
            return None, {"full_model": "finite_volume", **options}  # on the same mesh, then
        return like, options

    def check_options(self, law: Statement, options: Options) -> None:
        if not is_for_dg(law, options):
            check_mesh_options(law.problem, options)

    def train(self, law: Statement, options: Options, run: Train) -> Trained:
        by_dg: Trained | str = explain_choice(law.problem)
        if is_for_dg(law, options):
            by_dg = try_dg(law, options, partial(run, LawOnCurves))
        return run(partial(LawOnMesh, reason=by_dg), law) if isinstance(by_dg, str) else by_dg

    def solve(self, law: Statement, task: Task, like: Surrogate | None) -> Solved:
        mu, options, team, store, _ = task
        by_dg = solve_within_walls(law, *task, like) if is_for_dg(law, options) else ""
        return solve_on_mesh(law, mu, team, store) if isinstance(by_dg, str) else by_dg


def find_kind(domain: Domain) -> OnTriangles:
    if isinstance(domain, MeshDomain):
        return OnMesh()
    return OnGrids() if domain.has_frames else OnTriangles()

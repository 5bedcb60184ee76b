"""A law's finite-volume solutions on its mesh, or on another with the same sides."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from typing import NamedTuple, cast

import numpy as np

from ....domain.meshes.domain import MeshDomain
from ....domain.meshes.mesh import Mesh
from ....law.scales import Scales
from ....law.statement import Statement
from ....rounding import round_to_one_digit
from ....symbolic.formula import ZERO, Formula, apply, variable
from ....symbolic.tape import evaluate
from ....types import Array
from ..describing import describe_on_mesh
from ..marcher import Breakdown
from ..program import INADMISSIBLE
from ..runs import explain_breakdown
from ..settling import settle
from .geometry import Geometry
from .marcher import MeshMarcher
from .run import MeshRun

_FILM = 1e-3
"""Under this share of the depth's scale, a ratio such as a speed counts in no extreme."""


class RunEnvelope(NamedTuple):
    """What all the steps of a run show, in each of the mesh's n cells.

    `max` and `min` have the extremes (n,) of every field and derived quantity, by name. `arrival`
    (n,) is when the depth, or else the first field, first reached a level, or NaN. `balance` has
    that field's integral at the "first" and "last" time, and what the "sides" and "source" added.
    """

    max: dict[str, Array]
    min: dict[str, Array]
    arrival: Array
    balance: dict[str, float]


class MeshRuns:
    """Runs of a `law` on a mesh, whose data have the `scales`. `tick` is as for `MeshMarcher`.

    A `mesh` that is left out is the law's own, as the parameter shapes it. Fields are whole, with
    any background.
    """

    def __init__(
        self, law: Statement, scales: Scales, tick: Callable[[], None] = lambda: None
    ) -> None:
        self.law, self._scales, self._tick = law, scales, tick
        self._domain = cast(MeshDomain, law.problem.domain)
        self._system, self._sides = describe_on_mesh(law, scales)
        self._compile = lru_cache(2)(self._build_marcher)

    @cached_property
    def _spreading(self) -> float:
        """The steps that diffusion adds to a wave's, for each cell along an axis."""
        if not self.law.diffusion:
            return 0.0
        rate = self.law.measure_diffusivity().max() / self._domain.lengths.prod()
        return min(2 * float(rate) * self._system.period[1], 0.5)

    def _list_watched(self) -> list[Formula]:
        problem, water = self.law.problem, self._system.water
        formulas = [problem.formula_of(name) for name in problem.quantities]
        if water is None:
            return formulas
        depth = self.law.state[water.depth]
        film = round_to_one_digit(_FILM * self._scales.fields[water.depth])
        deep = apply("less", film, variable(depth))
        carried = set(self.law.state) - {depth}
        return [
            apply("where", deep, f, 0.0) if depth in f.inputs and f.inputs & carried else f
            for f in formulas
        ]

    def _build_marcher(self, mesh: Mesh) -> MeshMarcher:
        geometry = Geometry(mesh, list(self.law.sides), self._domain.joined)
        return MeshMarcher(self._system, self._sides, self._list_watched(), geometry, self._tick)

    def _open(self, mu: Array, mesh: Mesh | None, level: float = np.inf) -> tuple[MeshRun, Array]:
        """A run, and the background (D, n) that its means lack."""
        marcher = self._compile(mesh or self._domain.deform(mu).mesh)
        x, y = marcher.geometry.mesh.centres.T
        values = {"x": x, "y": y, **dict(zip(self.law.parameters, mu))}
        rest = evaluate(self.law.problem.background or [ZERO] * len(self.law.state), values)
        return MeshRun(marcher, mu, level - rest[0]), rest

    def settle(
        self, mu: Array, mesh: Mesh | None = None, start: Array | None = None, slack: float = 1.0
    ) -> Array:
        """The steady flow's means (n, D), from the guess or a `start` (n, D).

        What is left to change may be `slack` times the usual.
        """
        mesh = mesh or self._domain.deform(mu).mesh
        run, _ = self._open(mu, mesh)

        def cross(state: Array) -> Array:
            run.restart(state)
            return run.frame(round(2 * run.width * (1 + self._spreading * run.width)))

        first, centres = run.frame(0), mesh.centres
        first = first if start is None else start.T
        with self._explaining(mu):
            return settle(cross, first, self._scales.fields, run.width / slack, centres).T

    def record(
        self, mu: Array, times: Array, mesh: Mesh | None = None, level: float = np.inf
    ) -> tuple[Array, RunEnvelope]:
        """The means (n, times, D) at rising shares of the period, and the whole run's envelope."""
        (run, rest), names = self._open(mu, mesh, level), list(self.law.problem.quantities)
        frames = np.empty((rest.shape[1], len(times), len(rest)), np.float32)
        with self._explaining(mu):
            for index, time in enumerate(times):
                frames[:, index] = (run.frame(time) + rest).T
            rows = [(kind, k) for kind in ("max", "min") for k in range(len(names))]
            *extremes, arrival = run.read([*rows, "arrival"], 1.0)
        arrival = np.where(arrival < INADMISSIBLE, arrival + self._system.period[0], np.nan)
        greatest, least = dict(zip(names, extremes)), dict(zip(names, extremes[len(names) :]))
        return frames, RunEnvelope(greatest, least, arrival, run.measure_balance())

    def read(self, mu: Array, points: Array) -> Array:
        """The fields (k, D) at unit `points` (k, 2 or 3). One outside reads the nearest place."""
        stencil = self._domain.sites.build_stencil(self._domain.find_places(points.T)[0])
        if self.law.steady:
            return stencil @ self.settle(mu)
        (run, rest), values = self._open(mu, None), np.empty((len(points), len(self.law.state)))
        order = points[:, -1].argsort()
        times, starts = np.unique(points[order, -1], return_index=True)
        with self._explaining(mu):
            for time, rows in zip(times.clip(0, 1), np.split(order, starts[1:])):
                part = stencil[rows]
                cells = np.unique(part.indices)
                values[rows] = part[:, cells] @ (run.frame(time, cells) + rest[:, cells]).T
        return values

    @contextmanager
    def _explaining(self, mu: Array) -> Iterator[None]:
        """Turn a `Breakdown` into an error in the user's terms."""
        try:
            yield
        except Breakdown as stop:
            where = [*stop.place, stop.time][: len(self._domain.axes)]
            raise explain_breakdown(self.law, mu, stop, where, stop.state) from None

"""March: the error of the runs on any grid, the frames that they need, and the finest that fits.

The error follows from three grids, as in ../survey.py. A run keeps so many frames that a
front moves about one cell from each to the next. That speed is (Σ |∂ₜu|² / Σ |∇u|²)^½, in which the
fronts outweigh all else. This stage is ours.
"""

from __future__ import annotations

import bisect
import itertools
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...domain.pixels import cell_centres
from ...errors import spell
from ...law.scales import estimate_scales
from ...law.statement import Statement
from ...parameters.designs import kronecker_sequence
from ...reduction.grids.runs import MOST_VALUES, GridRun
from ...spaces.protocol import Space
from ...symbolic.tape import evaluate
from ...types import Array
from ..answers import Outputs
from ..clock import Clock
from ..cluster.store import Store
from ..cluster.team import Team
from ..marched import choose_floors
from ..options import Options
from ..readings import Reading
from ..survey import Plan, Survey, survey_law
from ..workspace import Workspace
from .options import is_given

DEFAULT_TOLERANCE = 5e-2
"""Halving the error at a shock takes eight times the work, and 1e-2 would seldom fit in memory."""

POINTS = kronecker_sequence(np.arange(40_000), 3, 0.5)
"""For an L¹ norm on the cube. About a thousand lie in a front, so it is good to a few percent."""

_FIRST_CELLS, _ROUGH_CELLS, _FEWEST_CELLS = 128, 64, 16
"""Along the longer axis: the finest of the first three grids, a first look's, and the least."""
_FEWEST_FRAMES = 16


@dataclass(frozen=True, eq=False)
class Marching:
    """Runs as grids. Fronts cross the share `speed` of the longer axis during a run."""

    work: Workspace
    survey: Survey
    speed: float

    def list_lines(self, cells: int) -> list[Array]:
        """The points, along each axis of the cube, of a run on `cells` along the longer one."""
        frames = max(_FEWEST_FRAMES, math.ceil(self.speed * cells))
        return [*map(cell_centres, self.work.runs.grid(cells)), np.linspace(0, 1, frames + 1)]

    def march(self, mu: Array, cells: int) -> GridRun:
        self.work.clock.check()
        lines = self.list_lines(cells)
        frames = np.empty((len(lines[2]), len(self.work.law.state), *map(len, lines[:2])), "f4")
        for index, frame in enumerate(self.work.runs.frames(mu, cells, lines[2])):
            frames[index] = frame
        return GridRun(lines, frames.transpose(2, 3, 0, 1))

    def read(self, mu: Array, cells: int) -> Reading:
        """A run at the `POINTS`. The store has no name for an output, so keeps none with one."""
        work, tolerance = self.work, self.survey.tolerance
        if tolerance.outputs.names:
            return tolerance.read(work.march(mu, cells), POINTS)
        name = work.name("reading", mu, cells, len(POINTS))
        read = partial(tolerance.read, work.march(mu, cells), POINTS)
        return Reading(**work.recall_alone(name, lambda: read()._asdict()))


def survey_grids(
    law: Statement, mu: Array, options: Options, team: Team, store: Store, clock: Clock
) -> Marching:
    """Compile the law's marcher, and survey it at the parameters `mu` (n, P)."""
    work = Workspace.open(law, estimate_scales(law), team, store, clock)
    held = options.tolerance, Outputs(options.outputs), DEFAULT_TOLERANCE
    plan = Plan(_FIRST_CELLS, POINTS[:4096], lambda _: POINTS, *held, False)
    survey = survey_law(work, mu, plan)
    speed = work.team.once(lambda: _measure_speed(work, survey))
    return _limit_cells(Marching(work, survey, speed), options)


def find_floors(
    marching: Marching, space: Space, mu: Array, alpha: Array, a: Array
) -> dict[str, float]:
    """As `choose_floors`, from the members `alpha` (n, N) and `a` (n, M) at `mu` (n, P)."""
    work, survey = marching.work, marching.survey

    def find_least(row: int) -> Array:
        state, problem = space.tabulate(alpha[[row]], a[[row]], POINTS.T)[0], work.law.problem
        values = evaluate([*problem.quantities.values()], problem.inputs(POINTS, mu[row], state))
        return np.fmin.reduce(values, axis=1)

    least = np.fmin.reduce(work.team.map(find_least, range(len(mu))))
    return choose_floors(work, survey, least, least)


def _measure_speed(work: Workspace, survey: Survey) -> float:
    """The fastest field's, from rough runs whose frames follow even the fastest wave."""
    cells = min(_ROUGH_CELLS, survey.cells)
    counts = np.array(work.runs.grid(cells))
    fastest = max(1.0, float((survey.scales.speeds[:2] * counts).max() / cells))
    times, fields = np.linspace(0, 1, math.ceil(fastest * cells) + 1), len(work.law.state)
    in_time, in_space = np.zeros((2, fields))
    for mu in survey.probes:
        for before, after in itertools.pairwise(work.runs.frames(mu, cells, times)):
            in_time += np.square(after - before).sum(axis=(1, 2))
            in_space += sum(np.square(np.diff(after, axis=k)).sum(axis=(1, 2)) for k in (1, 2))
    # A field that is zero, or constant but for rounding, has no fronts.
    varies = np.isnan(survey.tolerance.divisors[:fields])
    varies &= in_time > (1e-9 * survey.scales.fields) ** 2 * counts.prod() * len(times)
    ratios = np.sqrt(in_time / (in_space + 1e-300))[varies]
    return fastest * min(1.0, float(ratios.max(initial=0.0)))


def _limit_cells(marching: Marching, options: Options) -> Marching:
    """With the finest grid whose runs fit in memory, in time, and in `max_cells` if it is given."""
    fields = len(marching.work.law.state)

    def find_most(limit: float, axes: int) -> int:
        def count(cells: int) -> int:
            return math.prod(map(len, marching.list_lines(cells)[:axes]))

        return _FEWEST_CELLS + bisect.bisect(range(_FEWEST_CELLS + 1, 2**14), limit, key=count)

    limits = {marching.work.runs.finest: marching.work.clock.ceiling}
    limits[find_most(MOST_VALUES / fields, 3)] = "no finer run fits in memory"
    if is_given(options, "max_cells"):
        most = options.mesh.max_cells
        limits[find_most(most, 2)] = f"{spell('max_cells')}={most} is reached"
    survey = replace(marching.survey, most_cells=min(limits), ceiling=limits[min(limits)])
    return replace(marching, survey=survey)
